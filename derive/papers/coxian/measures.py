"""Sections 2.7 and 3: the solution (27), the laws (31)-(34) and the measures (38)-(40)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.coxian import generating, roots, separation
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.coxian.trial import Trial, samples, tried
from derive.papers.small_queue import State
from derive.proofs import equation
from derive.steps import Evidence, Step
from derive.values import Expr


def _over_roots(s: Setting, term: Expr) -> Expr:
    """Return the sum over the roots of B_j times a term in w and x."""
    j, letters = s.letters.index("j"), s.letters
    labelled = term.xreplace({s.w: letters.indexed("w")[j], s.x: letters.indexed("x")[j]})
    return sympy.Sum(letters.indexed("B")[j] * labelled, (j, 1, letters.index("J")))


def _configuration(s: Setting) -> Expr:
    return s.letters.function("R")(s.letters.index("j"), s.letters.symbol("ibar"))


def solution(s: Setting) -> Expr:
    """Return (27)."""
    n, l, j = map(s.letters.index, "nlj")
    term = s.letters.indexed("D")[l, j] * _configuration(s) * s.w**n
    return equation(s.letters.function("P")(n, l, s.letters.symbol("ibar")), _over_roots(s, term))


def _per_root(s: Setting) -> tuple[Expr, Expr, Expr]:
    """Return the sum of a root's R, and its factors at any time and just before an arrival."""
    total, arrivals = separation.stage_sums(s)
    return (
        s.letters.indexed("G")[s.letters.index("j")],
        total.rhs,
        arrivals.rhs / s.letters.symbol("lambdabar"),
    )


def laws(s: Setting) -> list[Expr]:
    """Return (31), (33) and (34)."""
    n, function = s.letters.index("n"), s.letters.function
    everyone, any_time, at_arrival = _per_root(s)
    return [
        equation(function("P")(n), _over_roots(s, everyone * any_time * s.w**n)),
        equation(
            function("P^-")(n, s.letters.symbol("ibar")),
            _over_roots(s, sympy.powsimp(_configuration(s) * at_arrival * s.w**n)),
        ),
        equation(function("P^-")(n), _over_roots(s, sympy.powsimp(everyone * at_arrival * s.w**n))),
        equation(function("P^+")(n), function("P^-")(n)),
    ]


def measures(s: Setting) -> list[Expr]:
    """Return (38), (39) and (40), by summing the laws over n >= s."""
    everyone, any_time, at_arrival = _per_root(s)
    series = 1 / (1 - s.w)
    terms = {
        "L_q": any_time * s.w * series.diff(s.w),
        "P_busy": any_time * series,
        "P_wait": at_arrival * series,
    }
    return [
        equation(s.letters.symbol(name), _over_roots(s, sympy.powsimp(everyone * term * s.w**s.servers)))
        for name, term in terms.items()
    ]


@lru_cache(maxsize=8)
def _fitted(t: Trial) -> dict[Any, Any] | None:
    """Return the values of a trial's letters, with the one set of weights that gives the chain's solution."""
    s, found, states = t.setting, roots.roots_of(t), t.chain.saturated
    indexed, function = s.letters.indexed, s.letters.function
    r = [generating.coefficients(t, root.w, root.powers) for root in found]
    d = [separation.stage_weights(t, root.x) for root in found]
    known = t.known | {
        s.letters.index("J"): len(found),
        s.letters.symbol("lambdabar"): float(t.rate),
        indexed("w"): lambda j: found[j - 1].w,
        indexed("x"): lambda j: found[j - 1].x,
        indexed("D"): lambda l, j: d[j - 1][l - 1],
        indexed("G"): lambda j: r[j - 1].sum(),
        function("R"): lambda j, servers: r[j - 1][tuple(servers)],
    }
    jobs, phase, servers = (np.array(column) for column in zip(*states, strict=True))
    everywhere = {
        s.letters.index("n"): jobs,
        s.letters.index("l"): phase + 1,
        s.letters.symbol("ibar"): servers.T,
    }
    rows = checks.value(
        solution(s).rhs, known | everywhere | {indexed("B"): lambda j: np.eye(len(found))[:, [j - 1]]}
    )
    weights = checks.fitted(rows.T, [t.chain.probability[state] for state in states]) if found else None
    return None if weights is None else known | {indexed("B"): lambda j: weights[j - 1]}


def _from_the_chain(t: Trial) -> dict[Any, Any]:
    """Return the left sides of the laws and the measures."""
    letters, servers = t.setting.letters, t.chain.servers
    any_time, before, after = map(t.chain.number, (0, 1, -1))

    def at_arrival(n: int, busy: Any = None) -> float:
        if busy is None:
            return float(before[n])
        exits = enumerate(t.arrival.laws[0].exit_rates)
        return float(sum(rate * t.chain.probability[State(n, l, busy)] for l, rate in exits) / t.rate)

    return {
        letters.function("P"): any_time.__getitem__,
        letters.function("P^-"): at_arrival,
        letters.function("P^+"): after.__getitem__,
        letters.symbol("L_q"): np.dot(any_time[servers:], np.arange(len(any_time) - servers)),
        letters.symbol("P_busy"): any_time[servers:].sum(),
        letters.symbol("P_wait"): before[servers:].sum(),
    }


def _against_the_chain(s: Setting, claims: Callable[[Setting], list[Expr]]) -> Evidence:
    def hold(t: Trial) -> Iterator[bool]:
        if (fitted := _fitted(t)) is None:
            yield False
            return
        known, stated = fitted | _from_the_chain(t), claims(t.setting)
        for state in t.chain.states(t.chain.servers)[:3] + t.chain.states(t.chain.top)[-3:]:
            here = {s.letters.index("n"): state.jobs, s.letters.symbol("ibar"): state.servers}
            yield from (checks.holds(claim, known | here) for claim in stated)

    return tried(samples(s), hold, "against the Markov chain")


def steps(s: Setting) -> Iterator[Step]:
    """Yield the solution, its laws and its measures."""
    yield Step(
        "solution",
        solution(s),
        "With all servers busy, the probabilities are a combination of the J products. The balance equations "
        "with idle servers or with nobody waiting, and the total mass, fix the weights B_j.",
        f"{PAPER}, (27), (29) and (30)",
        lambda: tried(
            samples(s),
            lambda t: [_fitted(t) is not None],
            "one set of weights gives the Markov chain's solution",
        ),
    )
    yield Step(
        "number_in_system",
        sympy.Tuple(*laws(s)),
        "Sum over the phases, with all servers busy. This gives the number of jobs at any time, just "
        "before an arrival (-) and just after a departure (+). Here G_j is U at z = 1, and lambdabar is "
        "the arrival rate.",
        f"{PAPER}, (31)-(34)",
        lambda: _against_the_chain(s, laws),
    )
    yield Step(
        "measures",
        sympy.Tuple(*measures(s)),
        "Geometric series give the mean queue length, the share of time with all servers busy, and the "
        "chance of waiting, which sums the law at arrivals. By Little's law the mean wait is L_q over the "
        "arrival rate.",
        f"{PAPER}, (38)-(40)",
        lambda: _against_the_chain(s, measures),
    )
