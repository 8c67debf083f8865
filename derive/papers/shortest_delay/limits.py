"""Lemma 6.3: the limits of the roots and of the coefficients far down a tree.

The roots z are simple at beta = 0 too, so they are continuous there, and so is every formula in them. Each
limit is therefore the value of a formula at alpha = beta = 0.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import sympy

from derive.methods.compensation import formulas
from derive.methods.compensation.series import horizontal_solution, ys
from derive.methods.compensation.walk import alpha, beta, n, r, solved_for, y, z
from derive.papers.shortest_delay import vertical
from derive.papers.shortest_delay.roots import i, roots
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import defined, equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr

A, C, D, E = map(sympy.IndexedBase, "ACDE")
j = sympy.Symbol("j", integer=True)
V = sympy.Function("V")


def limit_polynomial() -> Expr:
    """Return (6.17) at beta = 0."""
    return sympy.powsimp(sympy.collect(formulas.in_z().subs(beta, 0), z**r))


def limit_weight() -> Expr:
    """Return V(z) at beta = 0."""
    return formulas.vertical_weight().subs(beta, 0)


def _is_the_limit_of_both(stated: Expr) -> Evidence:
    limits = formulas.in_y().subs({alpha: 0, y: 1 / z}) * z ** (r + 1), formulas.in_z().subs(beta, 0)
    return proved(
        (limit - residual(stated) for limit in limits), "the equations for y and for z have this same limit"
    )


@cache
def horizontal_limits() -> tuple[Expr, Expr, Expr]:
    """Return the limits of d_child/d, and of e_0 and e_n over d beta**r, as alpha goes to 0."""
    positive_gap = sympy.Dummy(integer=True, positive=True)
    ratio, first, between = (
        sympy.expand(part.subs(n, positive_gap))
        .subs(alpha, 0)
        .subs({positive_gap: n, ys[0]: 1 / A[j], ys[1]: 1 / A[0]})
        for part in horizontal_solution()
    )
    first, between = (sympy.powsimp(sympy.powdenest(part, force=True)) for part in (first, between))
    return ratio * (A[0] / A[j]) ** r, first, between  # the child's beta over its parent's is y_1/y_0


def _without_powers(expr: Expr) -> Expr:
    """Replace A_0**r and A_j**r by what the equation for z gives for them."""
    power = solved_for(z**r, formulas.in_z().subs(beta, 0))
    return sympy.expand(expr).subs({A[root] ** r: power.subs(z, A[root]) for root in (0, j)})


@cache
def limit_coefficients() -> tuple[Expr, ...]:
    """Return the equations for V, C_j, D_j, E_{j,0} and E_{j,n}."""
    ratio, first, between = horizontal_limits()
    return (
        equation(V(z), limit_weight()),
        equation(C[j], V(A[j]) / V(A[0])),
        equation(D[j], ratio),
        equation(E[j, 0], sympy.cancel(_without_powers(first))),
        equation(E[j, n], between),
    )


def _are_the_limits(function: Expr, weight: Expr, *others: Expr) -> Evidence:
    v = defined(function, V(z))
    c = defined(weight, C[j]).replace(V, lambda root: v.subs(z, root))
    stated = (defined(*pair) for pair in zip(others, (D[j], E[j, 0], E[j, n]), strict=True))
    return proved(
        [
            v - limit_weight(),
            *vertical.weight_residuals(c.xreplace({A[j]: roots[i], A[0]: roots[0]}), at_beta=sympy.S.Zero),
            *(_without_powers(x - limit) for x, limit in zip(stated, horizontal_limits(), strict=True)),
        ],
        "with r a symbol, the C_j meet the vertical conditions at beta = 0, and the others are the "
        "horizontal solution at alpha = 0",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the limits."""
    yield s.step(
        "limit_ratios",
        [equation(limit_polynomial(), 0)],
        "Far down the tree of terms that compensation adds, alpha and beta tend to 0, and the "
        "characteristic equation tends to this one. Its roots are A_0, and inside the unit circle A_1, "
        "..., A_r.",
        "Lemma 6.3 (i)",
        _is_the_limit_of_both,
        ["ratios", "small_roots"],
    )
    yield s.step(
        "limit_coefficients",
        limit_coefficients(),
        "Far down a tree, the coefficients of a term over those of its parent have these "
        f"limits.{'' if s.order == 1 else ' The last is for 0 < n < r.'}",
        "Lemma 6.3 (ii), (iii)",
        _are_the_limits,
        ["limit_ratios", "vertical_weights", "horizontal_compensation"],
        void_for_one_phase=[4],
    )
