"""Sections 2.7 and 3: the solution (27), the laws (31)-(34) and the measures (38)-(40)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy

from derive.methods import geometric_terms
from derive.papers import checks
from derive.papers.checks import numbered
from derive.papers.coxian import generating, separation
from derive.papers.coxian.examples import QueueExample, examples
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.instances import one_term
from derive.papers.small_queue import State
from derive.papers.wording import own
from derive.processes.configurations import Configuration
from derive.proofs import cancelled, confirmed, defined, equation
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
    configurations = s.letters.indexed("G")[s.letters.index("j")]
    return configurations, total.rhs, arrivals.rhs / s.letters.symbol("lambdabar")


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
def _product_forms(t: QueueExample) -> dict[Expr, Any] | None:
    """Return the values of the letters on the right sides, or nothing if no weights fit the chain.

    The weights B_j are fitted without the statement, since they would absorb a wrong factor in it.
    """
    s, states, polynomial = t.setting, t.chain.saturated, generating.product(t.setting).rhs
    r = [generating.coefficients(t, polynomial, root.w, root.powers) for root in t.roots]
    d = [separation.stage_weights(t, root.x) for root in t.roots]
    rows = [
        [d[j][phase] * r[j][servers] * root.w**jobs for j, root in enumerate(t.roots)]
        for jobs, phase, servers in states
    ]
    weights = checks.fitted(rows, [t.chain.probability[state] for state in states]) if t.roots else None
    if weights is None:
        return None
    indexed = s.letters.indexed
    return {
        s.letters.index("J"): len(t.roots),
        s.letters.symbol("lambdabar"): t.rate,
        indexed("B"): numbered(weights),
        indexed("w"): numbered(root.w for root in t.roots),
        indexed("x"): numbered(root.x for root in t.roots),
        indexed("D"): numbered(np.transpose(d)),
        indexed("G"): numbered(array.sum() for array in r),
        s.letters.function("R"): lambda j, servers: numbered(r)(j)[servers],
    }


@lru_cache(maxsize=8)
def _from_the_chain(t: QueueExample) -> dict[Expr, Any]:
    """Return the values of the left sides: the probabilities, the laws and the measures."""
    letters, servers = t.setting.letters, t.chain.servers
    any_time, before, after = map(t.chain.number, (0, 1, -1))
    exits = [float(rate) for rate in t.arrival.laws[0].exit_rates]

    def at_any_time(n: int, l: int = 0, busy: Configuration | None = None) -> float:
        return float(any_time[n]) if busy is None else t.chain.probability[State(n, l - 1, busy)]

    def at_arrival(n: int, busy: Configuration | None = None) -> float:
        if busy is None:
            return float(before[n])
        return sum(rate * at_any_time(n, l, busy) for l, rate in enumerate(exits, 1)) / t.rate

    return {
        letters.function("P"): at_any_time,
        letters.function("P^-"): at_arrival,
        letters.function("P^+"): after.__getitem__,
        letters.symbol("L_q"): t.chain.mean_queue,
        letters.symbol("P_busy"): any_time[servers:].sum(),
        letters.symbol("P_wait"): before[servers:].sum(),
    }


def _holds_in_the_chain(t: QueueExample, statement: Expr) -> bool:
    forms, letters = _product_forms(t), t.setting.letters
    ranges: checks.Ranges = {
        letters.index("n"): range(t.chain.servers, t.chain.top + 1),
        letters.index("l"): range(1, t.arrival.size + 1),
        letters.symbol("ibar"): t.configurations,
    }
    return forms is not None and t.holds(statement, forms | _from_the_chain(t), ranges)


def _against_the_chain(cases: list[QueueExample], statement: Expr) -> Evidence:
    what = "with one set of weights, against the Markov chain"
    return checks.on_examples(cases, lambda t: _holds_in_the_chain(t, statement), what)


@cache
def _geometric_moment(power: int) -> Expr:
    """Return the sum of ``m**power * eta**m`` over m >= 0."""
    m = sympy.Dummy(integer=True, nonnegative=True)
    return geometric_terms.total(m**power * geometric_terms.eta**m, m, 0, sympy.oo)


def _summed_laws(s: Setting, statement: Expr) -> Iterator[Expr]:
    """Sum each root's term of the laws over n >= s, and subtract its term of the stated measure."""
    n, j, last = map(s.letters.index, "njJ")
    any_time, _, at_arrival, _ = (law.rhs for law in laws(s))
    sums = {"L_q": (any_time, 1), "P_busy": (any_time, 0), "P_wait": (at_arrival, 0)}
    for (name, (law, power)), relation in zip(sums.items(), statement, strict=True):
        series = _geometric_moment(power).subs(geometric_terms.eta, s.letters.indexed("w")[j])
        stated = defined(relation, s.letters.symbol(name))
        yield one_term(law.subs(n, s.servers), j, last) * series - one_term(stated, j, last)


def _are_the_measures(s: Setting, statement: Expr) -> Evidence:
    def proof() -> Evidence:
        return cancelled(_summed_laws(s, statement), "each root's term in the distributions is summed")

    cases = [t for t in examples(s, solved=True) if t.has_the_servers]
    return confirmed(proof, _against_the_chain(cases, statement)) if cases else proof()


def steps(s: Setting) -> Iterator[Step]:
    """Yield the solution, its laws and its measures."""
    yield Step(
        "solution",
        solution(s),
        f"With {s.all_busy}, that is for n >= {own(s.servers)}, the probabilities are a combination of the "
        "product forms. The balance equations of the states in which nobody waits, and the total mass, fix "
        "the weights.",
        f"{PAPER}, (27), (29) and (30)",
        lambda statement: _against_the_chain(examples(s, solved=True), statement),
        rests_on=("root_equations",),
    )
    yield Step(
        "number_in_system",
        sympy.Tuple(*laws(s)),
        f"Summing over the phases gives the distribution of the number of jobs for n >= {own(s.servers)}: at "
        f"any time, just before an arrival, and just after a departure.",
        f"{PAPER}, (31)-(34)",
        lambda statement: _against_the_chain(examples(s, solved=True), statement),
        rests_on=("arrival_sums", "solution"),
    )
    yield Step(
        "measures",
        sympy.Tuple(*measures(s)),
        "Summing the distribution of the number of jobs gives geometric series. By Little's law the mean "
        "wait is L_q over the arrival rate.",
        f"{PAPER}, (38)-(40)",
        lambda statement: _are_the_measures(s, statement),
        rests_on=("number_in_system",),
    )
