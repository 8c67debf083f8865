"""Section 3: compensation on the horizontal boundary (Lemma 3.3), and its solution by folding."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import sympy

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.series import e, horizontal_solution, ys
from derive.methods.compensation.walk import OfState, Region, alpha, beta, lam, m, n, r, y
from derive.papers.shortest_delay.setting import LARGEST_SHOWN, Setting, named
from derive.proofs import checked, equation, proved, residual, rests_on, vanishes
from derive.steps import Evidence, Step
from derive.values import Expr

betas = sympy.IndexedBase("beta")
d = sympy.Symbol("d")


def system() -> list[Expr]:
    """Return the horizontal conditions on alpha**m e_n: for 1 < n <= r, n = 1 and n = 0."""
    return [
        equation(
            *(sympy.powsimp(sympy.expand_power_exp(flow).subs(m, r)) for flow in region.flows(_separated))
        )
        for region in (walk.STRIP, walk.NEAR_HORIZONTAL, walk.HORIZONTAL)
    ]


def _separated(m: Expr, n: Expr) -> Expr:
    return alpha**m * e[n]


@cache
def matrices(order: int) -> tuple[Expr, Expr]:
    """Return A(alpha) and C(alpha, beta) of Lemma 3.3."""

    def p(m: Expr, n: Expr) -> Expr:
        return alpha**m * (e[n] if n < order else d * beta ** (n - order))

    both = sympy.Matrix(walk.strip_matrix(order, False, p, [*(e[gap] for gap in range(order)), d]))
    both[-1, -1] -= formulas.kernel().subs(r, order) / (alpha**order * beta)
    return sympy.ImmutableMatrix(both[:, :-1]), sympy.ImmutableMatrix(both[:, -1]).expand()


def _matrices_hold(order: int) -> Iterator[bool]:
    A, C = matrices(order)
    rows = A * sympy.Matrix([e[gap] for gap in range(order)]) + C * d * beta**order
    between, one, zero = (residual(row).subs(r, order) for row in system())
    tail = {e[gap]: d * beta**gap for gap in range(order, 2 * order + 2)}
    for gap, row in enumerate([zero, one, *(between.subs(n, gap) for gap in range(2, order + 1))]):
        rest = formulas.kernel().subs(r, order) * d * beta ** (order - 1) if gap == order else 0
        yield vanishes(row.xreplace(tail) + rows[gap] * alpha**gap + rest)


def unit_term(region: Region) -> OfState:
    """Return the term for one root y that folds onto the states n = r alone, as alpha**m."""
    first, between, last = (part.subs(r, region.order) for part in formulas.folded())

    def p(m: Expr, gap: Expr) -> Expr:
        if region.holds(gap >= r):
            return alpha**m * (y * alpha) ** (gap - region.order) / last
        return -(alpha**m) * (first if region.holds(gap < 1) else between.subs(n, gap)) / last

    return p


def _on_last_line(region: Region, m: Expr, gap: Expr) -> Expr:
    return alpha**m if region.holds(gap >= r) else 0


def _folding_residuals() -> Iterator[Expr]:
    """A unit term leaves the same imbalance whatever its root y is: that of its fold, with jockeying."""
    for region in walk.strip(jockeying=False):
        own = region.imbalance(unit_term(region))
        folded = region._replace(jockeying=True).imbalance(partial(_on_last_line, region))
        yield (own - folded).subs(lam, walk.solved_for(lam, formulas.in_y()).subs(r, region.order))


@cache
def folding() -> Evidence:
    """Prove that the difference of two unit terms balances the horizontal boundary."""
    return proved(
        _folding_residuals(), "for every r and n = 0, ..., r, a term's imbalance is that of its fold"
    )


def unit_values() -> list[Expr]:
    """Return a unit term over alpha**m: at n = r, at n = 0, and between them."""
    region = walk.strip(jockeying=False)[-1]
    return [unit_term(region)(0, gap) for gap in (r, 0, n)]


def _solution_holds() -> Evidence:
    tails = [value.subs(y, ys[0]) for value in unit_values()]
    added = [value.subs(y, ys[1]) for value in unit_values()]
    differences = [-added[0], tails[1] - added[1], tails[2] - added[2]]
    return proved(
        [
            *(
                stated - found / tails[0]
                for stated, found in zip(horizontal_solution(), differences, strict=True)
            ),
            *rests_on(folding()),
        ],
        "for every r and n = 0, ..., r, each root's part leaves the imbalance of its fold, and the folds "
        "cancel",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the horizontal system and its solution."""
    regions = [walk.STRIP, walk.NEAR_HORIZONTAL, walk.HORIZONTAL][s.order == 1 :]
    rows = system()[s.order == 1 :]
    yield s.step(
        "horizontal_system",
        rows,
        "To compensate alpha^m beta_0^n on the horizontal boundary, take alpha^m e_n, where e_n = beta_0^n "
        "+ d beta_1^n for n >= r and beta_1 is another root for the same alpha. That leaves r + 1 "
        f"equations for e_0, ..., e_{{r-1}} and d: those of {'1 < n <= r, ' * (s.order != 1)}n = 1 and n = "
        "0.",
        "(3.4), Lemma 3.3",
        lambda: proved(
            (
                at.imbalance(_separated) + residual(row) * alpha ** (m - r)
                for at, row in zip(regions, rows, strict=True)
            ),
            "each is a balance equation over alpha^(m-r)",
        ),
    )
    shown = s.order if s.order and s.order <= LARGEST_SHOWN else 3
    yield s.step(
        "horizontal_matrices",
        [named(name, matrix) for name, matrix in zip("AC", matrices(shown), strict=True)],
        f"In matrices, here for r = {shown}, the system is A e + C(beta_1) d beta_1^r + C(beta_0) beta_0^r "
        "= 0. The characteristic equation has shortened the last entry of C.",
        "Lemma 3.3",
        lambda: checked(_matrices_hold(shown), f"exactly, row by row, for r = {shown}"),
    )
    ratio, first, between = horizontal_solution()
    yield s.step(
        "horizontal_compensation",
        [
            equation(d * betas[1] ** r, betas[0] ** r * ratio),
            equation(e[0], betas[0] ** r * first),
            *[equation(e[n], betas[0] ** r * between)] * (s.order != 1),
        ],
        "Folding n modulo 2r, up to its sign and at a fixed work 2m + n, turns the walk into the one with "
        "jockeying. A term that folds to zero therefore solves the system, also where it is singular. Here "
        "y_i = beta_i/alpha and 0 < n < r.",
        "",
        _solution_holds,
    )
