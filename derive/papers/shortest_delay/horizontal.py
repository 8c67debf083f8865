"""Lemma 3.3: compensation on the horizontal boundary, and its solution by folding.

Folding takes the gap n modulo 2r, up to its sign, and keeps the work 2m + n. It turns the walk into the
one with jockeying. The *fold* of a function of the state is its sum over the states with the same image.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial

import sympy

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.series import e, horizontal_solution, ys
from derive.methods.compensation.walk import Region, alpha, beta, lam, m, n, r, y
from derive.papers.shortest_delay.setting import LARGEST_SHOWN, Setting, matrix_named, named, remainder
from derive.papers.wording import counted, own
from derive.proofs import cancelled, checked, defined, equation, residual
from derive.steps import Evidence, Step
from derive.values import Expr

betas = sympy.IndexedBase("beta")
d = sympy.Symbol("d")
_REGIONS = walk.STRIP, walk.NEAR_HORIZONTAL, walk.HORIZONTAL


def _separated(m: Expr | int, n: Expr | int) -> Expr:
    return alpha**m * e[n]


@cache
def system() -> tuple[Expr, ...]:
    """Return the horizontal conditions on alpha**m e_n: for 1 < n <= r, n = 1 and n = 0."""
    flows = (region.flows(_separated) for region in _REGIONS)
    return tuple(
        equation(*(sympy.powsimp(sympy.expand_power_exp(flow).subs(m, r)) for flow in pair)) for pair in flows
    )


def _system_balances(*rows: Expr) -> Evidence:
    pairs = zip(_REGIONS, rows, strict=True)
    return cancelled(
        (region.imbalance(_separated) + residual(row) * alpha ** (m - r) for region, row in pairs),
        "each is a balance equation over alpha^(m-r)",
    )


@cache
def matrices(order: int) -> tuple[Expr, Expr]:
    """Return A(alpha), of shape (r + 1, r), and the column C(alpha, beta) of Lemma 3.3."""

    def p(m: Expr | int, n: Expr | int) -> Expr:
        return alpha**m * (e[n] if n < order else d * beta ** (n - order))

    both = sympy.Matrix(walk.strip_matrix(order, False, p, [*(e[gap] for gap in range(order)), d]))
    both[-1, -1] -= formulas.kernel().subs(r, order) / (alpha**order * beta)
    return sympy.ImmutableMatrix(both[:, :-1]), sympy.ImmutableMatrix(both[:, -1]).expand()


def _matrices_give_the_system(order: int, *stated: Expr) -> Evidence:
    A, C = (matrix_named(name, relation) for name, relation in zip("AC", stated, strict=True))
    rows = A * sympy.Matrix([e[gap] for gap in range(order)]) + C * d * beta**order
    between, one, zero = (residual(row).subs(r, order) for row in system())
    tail = {e[gap]: d * beta**gap for gap in range(order, 2 * order + 2)}

    def outcomes() -> Iterator[bool]:
        for gap, row in enumerate([zero, one, *(between.subs(n, gap) for gap in range(2, order + 1))]):
            rest = formulas.kernel().subs(r, order) * d * beta ** (order - 1) if gap == order else 0
            yield sympy.expand(row.xreplace(tail) + rows[gap] * alpha**gap + rest) == 0

    return checked(outcomes(), f"exactly, row by row, for r = {order}")


def unit_term(region: Region) -> Callable[[Expr | int, Expr | int], Expr]:
    """Return the term for one root y whose fold is alpha**m on the states with n = r, and 0 elsewhere."""
    first, between, last = (part.subs(r, region.order) for part in formulas.folded())

    def p(m: Expr | int, gap: Expr | int) -> Expr:
        if region.holds(gap >= r):
            return alpha**m * (y * alpha) ** (gap - region.order) / last
        return -(alpha**m) * (first if region.holds(gap < 1) else between.subs(n, gap)) / last

    return p


def _on_last_line(region: Region, m: Expr | int, gap: Expr | int) -> Expr | int:
    return alpha**m if region.holds(gap >= r) else 0


@cache
def folding_faults() -> int:
    """Count the regions in which a unit term does not have the imbalance of its fold, with jockeying."""
    faults = 0
    for region in walk.strip(jockeying=False):
        own = region.imbalance(unit_term(region))
        folded = region._replace(jockeying=True).imbalance(partial(_on_last_line, region))
        rate = walk.solved_for(lam, formulas.in_y()).subs(r, region.order)
        faults += remainder((own - folded).subs(lam, rate))
    return faults


@cache
def unit_values() -> tuple[Expr, ...]:
    """Return a unit term over alpha**m: at n = r, at n = 0, and between them."""
    region = walk.strip(jockeying=False)[-1]
    return tuple(unit_term(region)(0, gap) for gap in (r, 0, n))


def _is_a_difference_of_unit_terms(weight: Expr, first: Expr, between: Expr) -> Evidence:
    """Two unit terms with one alpha have the same imbalance, so their difference has none."""
    inherited, added = ([value.subs(y, ys[root]) for value in unit_values()] for root in (0, 1))
    scale = betas[0] ** r / inherited[0]
    residuals = (
        defined(weight, d) * betas[1] ** r + scale * added[0],
        defined(first, e[0]) - scale * (inherited[1] - added[1]),
        defined(between, e[n]) - scale * (inherited[2] - added[2]),
    )
    return cancelled(
        [*map(remainder, residuals), folding_faults()],
        "for every r and n = 0, ..., r, each root's part leaves the imbalance of its fold, and the folds "
        "cancel",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the horizontal system and its solution."""
    in_strip = "" if s.order == 1 else "1 < n <= r, "
    yield s.step(
        "horizontal_system",
        system(),
        "To compensate alpha^m beta_0^n on the horizontal boundary, take alpha^m e_n, where e_n = beta_0^n "
        f"+ d beta_1^n for n >= r. That leaves r + 1 equations for e_0, ..., e_{{r-1}} and d: those of "
        f"{in_strip}n = 1 and n = 0.",
        "(3.4), Lemma 3.3",
        _system_balances,
        ["horizontal_balance"],
        void_for_one_phase=[0],
    )
    shown = s.order if s.order and s.order <= LARGEST_SHOWN else 3
    yield s.step(
        "horizontal_matrices",
        [named(name, matrix) for name, matrix in zip("AC", matrices(shown), strict=True)],
        f"For jobs of {counted(shown, 'phase')}, the system on the horizontal boundary is A e + C(beta_1) d "
        f"beta_1^{shown} + C(beta_0) beta_0^{shown} = 0. The characteristic equation has shortened the last "
        "entry of C.",
        "Lemma 3.3",
        partial(_matrices_give_the_system, shown),
        ["horizontal_system", "characteristic_equation"],
    )
    unknowns = d * betas[1] ** r, e[0], e[n]
    yield s.step(
        "horizontal_compensation",
        [
            equation(x, betas[0] ** r * value)
            for x, value in zip(unknowns, horizontal_solution(), strict=True)
        ],
        f"Folding n modulo {own(2 * s.walk.phases)}, up to its sign and at a fixed work 2 m + n, turns the "
        "walk into the one with jockeying. A term that folds to zero therefore balances the horizontal "
        "boundary, also where that system is "
        f"singular.{'' if s.order == 1 else ' The last equation is for 0 < n < r.'}",
        "",
        _is_a_difference_of_unit_terms,
        ["horizontal_system", "ratios"],
        void_for_one_phase=[2],
    )
