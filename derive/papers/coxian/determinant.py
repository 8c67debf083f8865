"""Proposition 1: the characteristic polynomial of A_m, by induction on the number of stages."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.laws.phase_type import Coxian
from derive.methods.recurrences import Banded, Recurrence, peel
from derive.papers.coxian import phases
from derive.papers.coxian.setting import PAPER, Setting
from derive.proofs import cancelled, defined, equation, residual
from derive.steps import Step
from derive.values import Expr

_HIGHEST_ORDER = 4


def _law(s: Setting, order: int) -> Coxian:
    mu, q = s.letters.indexed("mu"), s.letters.indexed("q")
    return Coxian([mu[j] for j in range(1, order + 1)], [q[j] for j in range(1, order)])


def _shifted(s: Setting, order: int) -> Expr:
    """Return A_m - theta for a Coxian law."""
    return -_law(s, order).renewal(-1).matrix(s.w) - s.theta * sympy.eye(order)


def _bands(s: Setting) -> Banded:
    """Return A_m - theta for any order m, as a banded matrix. Its inner rows are alike, so one gives all."""
    n = s.letters.index("n")
    row = _shifted(s, 4)[2, :]
    first, below, diagonal, above = row.xreplace({entry: entry.base[n] for entry in row.atoms(sympy.Indexed)})
    bands = {d: entry for d, entry in {-1: below, 0: sympy.expand(diagonal), 1: above}.items() if entry != 0}
    return Banded(n, bands, first_column=first)


def recurrence(s: Setting) -> Recurrence:
    """Return the recurrence of the leading minors, by expansion along the last row."""
    return _bands(s).determinants(s.letters.function("H"))


def _recurrence_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    """Compare the statement with the first few minors, and with the expansion along the last column."""
    bands, h, (*conditions, rule) = _bands(s), s.letters.function("H"), statement
    n, i = bands.index, sympy.Symbol("i", integer=True)
    whole = _shifted(s, _HIGHEST_ORDER + 1)
    minors = {h(m): whole[:m, :m].det(method="laplace") if m else 1 for m in range(_HIGHEST_ORDER + 1)}
    yield from (defined(relation, h(m)) - minors[h(m)] for m, relation in enumerate(conditions))
    for m in range(len(conditions), _HIGHEST_ORDER + 1):
        yield residual(rule).subs(n, m).doit().xreplace(minors)
    # In the minor of the entry above the diagonal, the last row has one entry, whose minor is a triangle.
    triangle = sympy.Product(-bands.entry(i, i + 1), (i, 1, n - 2))
    by_column = bands.entry(n, n) * h(n - 1) - bands.entry(n - 1, n) * bands.entry(n, 1) * triangle
    yield bands.entry(n, n - 1)
    yield peel(defined(rule, h(n)) - by_column, n)


def closed_form(s: Setting, n: Expr) -> Expr:
    """Return the determinant of order n as the paper has it. The sum is B*(-theta) when q_n = 1."""
    mu, q = s.letters.indexed("mu"), s.letters.indexed("q")
    i, l = sympy.Symbol("i", integer=True), s.letters.index("l")
    reach = sympy.Product((1 - q[i]) * mu[i] / (mu[i] - s.theta), (i, 1, l - 1))
    transform = sympy.Sum(q[l] * mu[l] / (mu[l] - s.theta) * reach, (l, 1, n))
    return (1 - s.w * transform) * sympy.Product(mu[i] - s.theta, (i, 1, n))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the recurrence and its solution, if the servers are Coxian."""
    if not all(map(phases.is_coxian, s.service.laws)):
        return
    rule = recurrence(s)

    def induction(statement: Expr) -> list[Expr]:
        stated = defined(statement, rule.term(rule.index))
        return rule.residuals(lambda n: stated.subs(rule.index, n))

    yield Step(
        "determinant_recurrence",
        sympy.Tuple(*rule.conditions, rule.equation),
        "For a Coxian distribution of any order, the generator with its departures marked by w has a "
        "diagonal, a band beside it and a first column. Expand a leading minor of its characteristic "
        "determinant along the last row.",
        f"{PAPER}, proof of Proposition 1",
        lambda statement: cancelled(
            _recurrence_residuals(s, statement),
            "it is the expansion along the last column, for all n, and gives the minors of the transitions "
            f"up to order {_HIGHEST_ORDER}",
        ),
    )
    yield Step(
        "proposition_1",
        equation(rule.term(rule.index), closed_form(s, rule.index)),
        "This solves the recurrence for the minors. At the last stage q_n = 1, and the sum is then the "
        "transform of the service time at -theta.",
        f"{PAPER}, Proposition 1",
        lambda statement: cancelled(induction(statement), "the base case and the induction step, for all n"),
        rests_on=("determinant_recurrence",),
    )
