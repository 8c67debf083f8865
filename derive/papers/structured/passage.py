"""Section 6: Assumption 6.2, the first-passage law (6.3), and the waits, among them (6.22)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import sympy

from derive.models.on_off import OnOffQueue
from derive.models.queue import Queue
from derive.papers import checks
from derive.papers.structured.assumptions import Assumptions
from derive.papers.structured.setting import PAPER, Setting
from derive.papers.structured.symmetric import over_forms
from derive.papers.structured.trial import Trial, tried
from derive.processes.groups import flow, serves, steady_jumps
from derive.proofs import equation
from derive.steps import Step
from derive.values import Expr

_TIMES = (0, 0.3, 1.1)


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
            relations += [] if named else [equation(first, rates[0, 0])]
    meaning = (
        "a component's matrix Lambda_k of the jumps up by k is a multiple of the identity, for all k > 0"
    )
    return tests.step("assumption_poisson_jumps", "6.2", meaning, relations, "Theorem 6.3 does not apply.")


def _decay(s: Setting) -> Expr:
    """Return minus the exponent of (6.3): the arrivals' eigenvalue, which cancels that of the service."""
    root = s.beta[0, s.j]
    if s.undefined:
        return sympy.Sum(s.letters.indexed("lambda")[s.k] * (root**-s.k - 1), (s.k, 1, s.reach))
    rates = (
        (k, count * rate) for chain, count in s.groups for k, rate in (steady_jumps(chain) or {}).items()
    )
    return sympy.Add(*(rate * (root**-k - 1) for k, rate in rates))


def _mixture(s: Setting, each: Expr, decay: Expr, weight: Expr = 1) -> Expr:
    """Return the sum over the forms of gamma_j (omega_j weight) each exp(-decay t) / (1 - beta_0)."""
    gamma, omega = s.letters.indexed("gamma"), s.letters.indexed("omega")
    mass = sympy.Sum(omega[s.j, s.m] * weight, (s.m, 0, s.width - 1))
    return over_forms(s, gamma[s.j] * each / (1 - s.beta[0, s.j]) * sympy.exp(-decay * s.t) * mass)


def first_passage(s: Setting) -> Expr:
    """Return the right side of (6.3)."""
    return _mixture(s, 1, _decay(s))


def arbitrary_wait(s: Setting) -> Expr:
    """Return P(W > t) for an arbitrary job of a batch."""
    root = s.beta[0, s.j]
    return _mixture(s, _decay(s) * root / ((1 - root) * flow(s.groups, 1)), _decay(s))


def on_off_wait(s: Setting) -> Expr:
    """Return the right side of (6.22). Here the level counts the job in service too."""
    root, sources = s.beta[0, s.j], [chain for chain, _ in s.groups if not serves(chain)]
    sending = sum(move.rate for move in sources[0].moves if move.jump)
    weight = s.m * sending if len(sources) == 1 else s.letters.indexed("R")[s.m]
    return _mixture(s, root / flow(s.groups, 1), (1 - root) * flow(s.groups, -1), weight)


def _law(
    s: Setting, name: str, law: Callable[[Setting], Expr], start: Callable[..., Any], text: str, where: str
) -> Step:
    """Return a law's step. ``start(trial, root, vector)`` is what a form puts on level 0 at t = 0."""
    source = f"{PAPER}, {where}"

    def outcomes(trial: Trial) -> Iterator[bool]:
        own, (roots, vectors) = trial.setting, trial.forms
        up = {k: block for k, block in trial.blocks.items() if k > 0}
        if s.undefined:  # the statement stays as it is, with the stand-in's K and number of states
            own = copy(s)
            own.reach, own.width = trial.setting.reach, trial.setting.width
        indexed = own.letters.indexed
        known: dict[Any, Any] = {
            own.letters.index("J"): len(roots),
            own.beta: lambda _, j: roots[j - 1],
            indexed("gamma"): lambda j: j,
            indexed("omega"): lambda j, m: vectors[j - 1, m],
            indexed("lambda"): lambda k: up[k][0, 0],
            indexed("R"): lambda m: up[1][m].sum(),
        }
        for t in _TIMES:
            expected = trial.survival(partial(start, trial), t) @ np.arange(1, len(roots) + 1)
            yield checks.agree(checks.value(law(own), {**known, own.t: t}), expected)

    left = s.letters.function("F" if name == "first_passage" else "F_W")(s.t)
    what = f"against the backward equations at t = {', '.join(map(str, _TIMES))}"
    return Step(name, equation(left, law(s)), text, source, lambda: tried(s, outcomes, what))


def _crossing(trial: Trial, root: Any, vector: Any) -> Any:
    """Return the jobs that pass from level 0 to level 1, as a share of all jobs."""
    flows = (vector @ block * root**-ahead for k, block in trial.blocks.items() for ahead in range(k))
    return sum(flows) / float(flow(trial.groups, 1))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of section 6."""
    yield _poisson_arrivals(s)
    if all(steady_jumps(chain) is not None for chain, _ in s.groups):
        text = (
            "F(t) is the chance that, from equilibrium and with no more jumps up, no jump has passed below "
            "level 0 by the time t. Without those jumps each product form keeps its shape and decays "
            "exponentially."
        )
        text += " Jumps up by k have the total rate lambda_k." if s.undefined else ""
        text += (
            " In this queue it is the wait of the first job in a batch." if isinstance(s.model, Queue) else ""
        )
        yield _law(
            s, "first_passage", first_passage, lambda _, root, vector: vector, text, "Theorem 6.3, (6.3)"
        )
    if isinstance(s.model, Queue):
        text = (
            "F_W(t) is the chance that an arbitrary job waits longer than t. It also waits for those ahead "
            "of it in its batch, so it starts from the flow through each level, and not from the "
            "equilibrium."
        )
        yield _law(s, "waiting_time", arbitrary_wait, _crossing, text, "(6.3), weighted for an arbitrary job")
    if isinstance(s.model, OnOffQueue):
        text = (
            "F_W(t) is the chance that a job waits longer than t, with n_0 the number of jobs in the "
            "system. A job finds a state in proportion to its rate of arrivals (R_m, for unequal sources), "
            "and then waits for n_0 exponential services. The root 0 adds nothing."
        )
        yield _law(
            s,
            "waiting_time",
            on_off_wait,
            lambda trial, w, v: w * _crossing(trial, w, v),
            text,
            "Remark 6.5, (6.22)",
        )
