"""Proposition 1: the characteristic polynomial of A_m, by induction on the number of stages."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.laws.phase_type import Coxian
from derive.methods.recurrences import Banded, Recurrence
from derive.papers.coxian import phases
from derive.papers.coxian.setting import PAPER, Setting
from derive.proofs import checked, equation, proved, vanishes
from derive.steps import Step
from derive.values import Expr

_ORDERS = range(1, 5)


def _law(s: Setting, order: int) -> Coxian:
    mu, q = s.letters.indexed("mu"), s.letters.indexed("q")
    return Coxian([mu[j] for j in range(1, order + 1)], [q[j] for j in range(1, order)])


def _shifted(s: Setting, order: int) -> Expr:
    """Return A_m - theta for a Coxian law."""
    return -_law(s, order).renewal(-1).matrix(s.w) - s.theta * sympy.eye(order)


def recurrence(s: Setting) -> Recurrence:
    """Read the bands off one inner row of the matrix, and expand along the last row."""
    n = s.letters.index("n")
    row = _shifted(s, 4)[2, :]
    first, below, diagonal, above = row.xreplace({entry: entry.base[n] for entry in row.atoms(sympy.Indexed)})
    bands = {d: entry for d, entry in {-1: below, 0: sympy.expand(diagonal), 1: above}.items() if entry != 0}
    return Banded(n, bands, first_column=first).determinants(s.letters.function("H"))


def closed_form(s: Setting, n: Expr) -> Expr:
    """Return the determinant of order n as the paper has it. The sum is B*(-theta) when q_n = 1."""
    mu, q, i, l = (
        s.letters.indexed("mu"),
        s.letters.indexed("q"),
        sympy.Symbol("i", integer=True),
        s.letters.index("l"),
    )
    reach = sympy.Product((1 - q[i]) * mu[i] / (mu[i] - s.theta), (i, 1, l - 1))
    transform = sympy.Sum(q[l] * mu[l] / (mu[l] - s.theta) * reach, (l, 1, n))
    return (1 - s.w * transform) * sympy.Product(mu[i] - s.theta, (i, 1, n))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the recurrence and its solution, if the servers are Coxian."""
    if not all(map(phases.is_coxian, s.service.laws)):
        return
    rule, last = recurrence(s), s.letters.indexed("q")

    def are_determinants() -> Iterator[bool]:
        terms = rule.unroll(_ORDERS[-1])
        return (vanishes(terms[m].subs(last[m], 1) - _shifted(s, m).det(method="berkowitz")) for m in _ORDERS)

    yield Step(
        "determinant_recurrence",
        sympy.Tuple(*rule.conditions, rule.equation),
        "The same holds for a Coxian law of any order, with rates mu_n and exit chances q_n. Its matrix "
        "has a diagonal, a band above it and a first column; expand the leading minor H of order n along "
        "its last row.",
        f"{PAPER}, proof of Proposition 1",
        lambda: checked(are_determinants(), f"exactly, against the determinants up to order {_ORDERS[-1]}"),
    )
    yield Step(
        "proposition_1",
        equation(rule.term(rule.index), closed_form(s, rule.index)),
        "At the last stage q_n = 1, and the sum is the transform B^* of the service time at -theta.",
        f"{PAPER}, Proposition 1",
        lambda: proved(
            rule.residuals(lambda n: closed_form(s, n)), "the base case and the induction step, for all n"
        ),
    )
