"""Section 6: Assumption 6.2, the first-passage law (6.3), and the waits, among them (6.22).

Without jumps up, a product form keeps its shape and decays exponentially. Each law is therefore a sum over
the product forms, with the weights gamma_j of the equilibrium. The laws are linear in those weights, so a
check may choose them freely.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.errors import UnsupportedError
from derive.papers.checks import Complexes, agree, confirm_formula, numbered, on_examples
from derive.papers.structured.assumptions import Assumptions
from derive.papers.structured.examples import ProcessExample, own_example, smaller_example
from derive.papers.structured.setting import PAPER, Setting
from derive.papers.structured.symmetric import over_product_forms
from derive.processes.groups import flow, serves, steady_jumps
from derive.processes.levels import LevelProcess
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess
from derive.proofs import equation
from derive.steps import Evidence, Step
from derive.values import Expr

_TIMES = 0, 0.5, 2
"""The times of a check, in units of the mean time for the level to fall by one."""


def _poisson_arrivals(s: Setting) -> Step:
    tests, relations = Assumptions(s), []
    for plane in s.planes:
        if plane.functions:
            a, b, c, d = (move.rate for move in plane.chain.moves)
            relations += [equation(a, 0), equation(d, 0), equation(b, c)]
            continue
        for jump in sorted({move.jump for move in plane.chain.moves if move.jump > 0}):
            rates = dict.fromkeys(((n, n) for n in range(plane.chain.size)), sympy.S.Zero)
            for move in (move for move in plane.chain.moves if move.jump == jump):
                rates[move[:2]] = rates.get(move[:2], 0) + move.rate
            named = {ends: tests.letter(plane, f"Lambda_{jump}", rate, *ends) for ends, rate in rates.items()}
            first = named.pop((0, 0))
            relations += [equation(rate, first if i == j else 0) for (i, j), rate in named.items()]
            if not named:
                relations.append(equation(first, rates[0, 0]))
    meaning = "a component makes its jumps up at the same rates in all its states, and stays in its state"
    return tests.step(
        "assumption_poisson_jumps",
        "6.2",
        meaning,
        relations,
        "So their formula for the first-passage time does not apply.",
    )


def _jumps_up_are_poisson(s: Setting) -> bool:
    return all(steady_jumps(chain) is not None for chain, _ in s.groups)


def _decay(s: Setting) -> Expr:
    """Return minus the exponent of (6.3): the arrivals' eigenvalue, which cancels that of the service."""
    root = s.beta[0, s.j]
    if s.undefined:
        return sympy.Sum(s.letters.indexed("lambda")[s.k] * (root**-s.k - 1), (s.k, 1, s.reach))
    rates = (
        (k, count * rate) for chain, count in s.groups for k, rate in (steady_jumps(chain) or {}).items()
    )
    return sympy.Add(*(rate * (root**-k - 1) for k, rate in rates))


def _mass(s: Setting, weight: Expr | int = 1) -> Expr:
    """Return the sum over the states m of omega_{j,m} times a weight."""
    return sympy.Sum(s.letters.indexed("omega")[s.j, s.m] * weight, (s.m, 0, s.width - 1))


def _mixture(s: Setting, factor: Expr | int, decay: Expr, weight: Expr | int = 1) -> Expr:
    """Return the sum over j of gamma_j * factor * exp(-decay t)/(1 - beta_{0,j}), times ``_mass``."""
    gamma = s.letters.indexed("gamma")[s.j]
    return over_product_forms(
        s, gamma * factor / (1 - s.beta[0, s.j]) * sympy.exp(-decay * s.t) * _mass(s, weight)
    )


def _job_rate(s: Setting) -> Expr:
    """Return the mean number of jobs that arrive in a unit of time, or a letter if it is not known."""
    if s.model is None or (s.process and s.process.arrival_rate is not None):
        return flow(s.groups, 1)
    return s.letters.symbol("Lambda")


def _wait(s: Setting, law: Expr) -> Expr:
    return equation(s.letters.function("F_W")(s.t), law)


def first_passage(s: Setting) -> Expr:
    """Return (6.3)."""
    return equation(s.letters.function("F")(s.t), _mixture(s, 1, _decay(s)))


def _share_of_jobs(s: Setting) -> Expr:
    """Return the share of jobs that start to wait in a state, over its probability, for product form j."""
    root = s.beta[0, s.j]
    return _decay(s) * root / ((1 - root) * _job_rate(s))


def batch_wait(s: Setting) -> Expr:
    """Return P(W > t) for an arbitrary job of a Poisson batch."""
    return _wait(s, _mixture(s, _share_of_jobs(s), _decay(s)))


def wait_below_zero(s: Setting) -> Expr:
    """Return P(W > t) for Poisson batches, if a job may also wait in U states below level 0."""
    u, v, count, level = *map(s.letters.index, "uvU"), s.letters.index("l")
    q, among, into = s.letters.function("q"), s.letters.indexed("G"), s.letters.indexed("S")
    root, depth = s.beta[0, s.j], s.process.depth if s.process else 1
    rate = (
        into[0, s.m, u] if depth == 1 else sympy.Sum(root**level * into[level, s.m, u], (level, 0, depth - 1))
    )
    entering = _mixture(s, _share_of_jobs(s) * (1 - root), _decay(s), rate)
    return sympy.Tuple(
        _wait(s, batch_wait(s).rhs + sympy.Sum(q(u, s.t), (u, 1, count))),
        equation(q(u, s.t).diff(s.t), entering + sympy.Sum(q(v, s.t) * among[v, u], (v, 1, count))),
    )


def modulated_wait(s: Setting) -> Expr:
    """Return P(W > t) for jobs that arrive one at a time, at the rate R_m in the state m."""
    root, rate = s.beta[0, s.j], s.letters.indexed("R")[s.m]
    if all(chain.size == 1 for chain, _ in s.groups if serves(chain)):
        decay = sympy.Add(*(m.rate * (1 - root**-m.jump) for m in s.stateless_moves if m.jump < 0))
    else:
        decay = (1 / root - 1) * _mass(s, rate) / _mass(s)
    return _wait(s, _mixture(s, 1 / _job_rate(s), decay, rate))


def modulated_batch_wait(s: Setting) -> Expr:
    """Return P(W > t) for an arbitrary job, if batches of k jobs come at the rate R_{k,m} in the state m."""
    root, rate = s.beta[0, s.j], s.letters.indexed("R")[s.k, s.m]
    growth = sympy.Sum((root**-s.k - 1) * rate, (s.k, 1, s.reach))
    return _wait(s, _mixture(s, root / ((1 - root) * _job_rate(s)), _mass(s, growth) / _mass(s), growth))


def on_off_wait(s: Setting) -> Expr:
    """Return (6.22), whose weights gamma_j are those for the number of jobs as the level."""
    root, sources = s.beta[0, s.j], [chain for chain, _ in s.groups if not serves(chain)]
    sending = sum(move.rate for move in sources[0].moves if move.jump)
    weight = s.m * sending if len(sources) == 1 else s.letters.indexed("R")[s.m]
    return _wait(s, _mixture(s, root / _job_rate(s), (1 - root) * flow(s.groups, -1), weight))


def _has_on_off_sources(process: LevelProcess) -> bool:
    """Say whether sources that send in the second of two states feed one exponential server (Remark 6.5)."""
    *sources, (server, servers) = process.groups
    interrupted = (
        chain.size == 2 and all(move.jump == 0 or (*move[:2], move.jump) == (1, 1, 1) for move in chain.moves)
        for chain, _ in sources
    )
    return isinstance(process, ModulatedProcess) and server.size == 1 and servers == 1 and all(interrupted)


def _waits_below_zero(process: LevelProcess | None) -> bool | None:
    """Say whether a job may wait below level 0, or return None if the process gives no waits.

    For the two kinds of process that may have symbols for their counts, this lists no states.
    """
    if process is None or not process.has_boundary:
        return None
    if isinstance(process, QueueProcess | ModulatedProcess):
        return isinstance(process, ModulatedProcess) and process.groups[-1][0].size > 1
    try:
        return bool(process.checked_waiting.states)
    except UnsupportedError:
        return None


def _in_equilibrium(example: ProcessExample) -> Complexes:
    return example.product_forms.vectors


def _joining(example: ProcessExample) -> Complexes:
    """Return, by product form and by state, the share of all jobs that pass from level 0 to level 1."""
    roots, vectors = example.product_forms
    jumps = ((block, ahead) for k, block in example.blocks.items() for ahead in range(k))
    crossing = np.sum([vectors @ block / roots[:, None] ** ahead for block, ahead in jumps], 0)
    return np.asarray(crossing / example.rise)


def _joining_one_level_higher(example: ProcessExample) -> Complexes:
    return np.asarray(example.product_forms.roots[:, None] * _joining(example))


class _Law(NamedTuple):
    """A law's statement, and the rows (J, states) that the product forms put on level 0 at t = 0."""

    statement: Callable[[Setting], Expr]
    start: Callable[[ProcessExample], Complexes]
    below_zero: bool = False


def _outcomes(s: Setting, law: _Law, statement: Expr, example: ProcessExample) -> Iterator[bool]:
    """Compare a statement, in the letters of ``s``, with the forward equations of the example."""
    (roots, vectors), indexed = example.product_forms, s.letters.indexed
    weights = (1 - roots) * np.arange(1, len(roots) + 1)
    known: dict[Expr, Any] = {
        s.letters.index("J"): len(roots),
        s.letters.symbol("Lambda"): example.rise,
        s.beta: lambda _, j: numbered(roots)(j),
        indexed("gamma"): numbered(weights),
        indexed("omega"): lambda j, m: numbered(vectors)(j)[m],
        indexed("lambda"): lambda k: example.blocks[k][0, 0],
        indexed("R"): lambda *place: example.blocks[place[0] if len(place) > 1 else 1][place[-1]].sum(),
    }
    below = np.zeros(0)
    if law.below_zero:
        into, among = example.rates_below_zero
        below = 1 / np.arange(2, len(among) + 2)
        known[s.letters.index("U")] = len(among)
        known[indexed("S")] = lambda level, m, u: into[level, m, u - 1]
        known[indexed("G")] = numbered(among)
    q, u = s.letters.function("q"), s.letters.index("u")
    for t in np.divide(_TIMES, example.fall):
        waits = example.waits(weights[:, None] * law.start(example), below, t)
        known |= {s.t: t, **{s.letters.function(name)(s.t): waits.survival for name in ("F", "F_W")}}
        known[q] = lambda state, at, t=t, waits=waits: waits.below[state - 1] if at == t else np.nan
        if not law.below_zero:
            yield example.holds(statement, known)
            continue
        tail, forward = statement
        yield example.holds(tail, known)
        sides = [
            [example.value(side, known | {u: state, q(u, s.t).diff(s.t): slope}) for side in forward.args]
            for state, slope in enumerate(waits.slopes, start=1)
        ]
        yield agree(*np.transpose(sides))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of section 6."""
    own = cache(lambda: own_example(s))

    def step(name: str, law: _Law, reason: str, place: str) -> Step:
        shown = law.statement(s)

        def check(statement: Expr) -> Evidence:
            setting, example, what = s, own(), f"against the forward equations at {len(_TIMES)} times"
            if example is None:
                confirm_formula(statement, shown)
                example = smaller_example(s, law.below_zero)
                setting = Setting(None, example.process)
                statement = law.statement(setting)
                what = f"as this model is too large or too extreme, the same formula {what}"
            return on_examples([example], lambda on: _outcomes(setting, law, statement, on), what)

        return Step(name, shown, reason, f"{PAPER}, {place}", check)

    yield _poisson_arrivals(s)
    poisson, below_zero = _jumps_up_are_poisson(s), _waits_below_zero(s.process)
    rate_is_known = s.process is not None and s.process.arrival_rate is not None
    if poisson:
        reason = (
            "Start from the steady state, and allow no more jumps up. Each product form then keeps its "
            "shape and decays exponentially, which gives the time until the level passes below 0."
        )
        if s.undefined:
            reason += " The jumps up are taken to form a compound Poisson process."
        if below_zero is False and rate_is_known:
            reason += " In this queue it is the wait of the first job in a batch."
        yield step("first_passage", _Law(first_passage, _in_equilibrium), reason, "Theorem 6.3, (6.3)")
    if below_zero is None or s.process is None:
        return
    reason = (
        "This is the distribution of the wait, if the steady state is a combination of the product forms."
    )
    if poisson:
        if s.reach != 1:
            reason += " A job also waits for those ahead of it in its batch."
        law = _Law(batch_wait, _joining)
        if below_zero:
            law = _Law(wait_below_zero, _joining, below_zero=True)
            reason += (
                " It may also wait in states below level 0, where q(u, 0) is the fraction of the jobs that "
                "start in state u."
            )
        yield step("waiting_time", law, reason, "(6.3), weighted for an arbitrary job")
    elif _has_on_off_sources(s.process):
        reason += (
            " Here the gamma_j are the weights for the number of jobs in the system as the level n_0. A job "
            "finds a state in proportion to its rate of arrivals, and then waits "
            "for n_0 exponential services. The root 0 adds nothing."
        )
        yield step("waiting_time", _Law(on_off_wait, _joining_one_level_higher), reason, "Remark 6.5, (6.22)")
    elif s.reach == 1 and not below_zero:
        reason += (
            " A job finds the state m in proportion to its rate of arrivals R_m, and then waits until the "
            "level ahead of it falls below 0. The root 0 adds nothing, nor does a product form whose omega "
            "sums to 0."
        )
        yield step("waiting_time", _Law(modulated_wait, _joining), reason, "(6.22), for any sources")
    elif not below_zero and s.process.arrivals_are_independent:
        reason += (
            " A job also waits for those ahead of it in its batch, so it starts from the flow through each "
            "level. A product form whose omega sums to 0 adds nothing."
        )
        yield step("waiting_time", _Law(modulated_batch_wait, _joining), reason, "(6.22), for any batches")
