"""Sections 3 and 4: the product forms of the interior, and compensation on the vertical boundary."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.methods import vandermonde
from derive.methods.compensation import formulas, walk
from derive.methods.compensation.walk import Region, alpha, beta, lam, m, n, product_form, r, y, z
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import checked, cited, equation, proved, residual
from derive.steps import Step
from derive.values import Expr

c, roots = sympy.IndexedBase("c"), sympy.IndexedBase("z")
i = sympy.Symbol("i", integer=True)
ORDERS = range(1, 5)


def characteristic_equation() -> Expr:
    """Return (3.1), with the flow out on the left."""
    flows = walk.INTERIOR.flows(product_form)
    out, into = (sympy.expand(flow / product_form(m - r, n - 1)) for flow in flows)
    return equation(sympy.factor(out), sympy.powsimp(into))


def defect(region: Region) -> Expr:
    """Return by how much a product form of the interior fails to balance a region, in terms of z."""
    own = region.imbalance(product_form) - walk.INTERIOR.imbalance(product_form).subs(m, region.state[0])
    return sympy.powsimp(sympy.expand((-own / product_form(*region.state)).subs(alpha, z * beta)))


def conditions() -> list[Expr]:
    """Return (3.2) and (3.3): the defects of r + 1 product forms with one beta must cancel."""
    terms = sympy.powsimp(z**m * defect(walk.NEAR_VERTICAL) / lam), defect(walk.VERTICAL)
    return [equation(sympy.Sum(c[i] * term.subs(z, roots[i]), (i, 0, r)), 0) for term in terms]


def weight(index: Expr, order: Expr) -> Expr:
    """Return c_i of Lemma 3.2, for c_0 = 1.

    In the unknowns c_i/(z_i - 1) the conditions are a Vandermonde system with the nodes 1/z_i, whose
    right-hand side holds the powers of 1/z_0.
    """
    nodes = vandermonde.Family(lambda j: 1 / roots[j], order, index=sympy.Symbol("j", integer=True))
    return -(roots[index] - 1) / (roots[0] - 1) * vandermonde.lagrange(nodes, index, 1 / roots[0])


def weights(order: int) -> list[Expr]:
    """Return c_0 .. c_r, written out."""
    return [
        sympy.S.One,
        *(weight(sympy.Integer(j), sympy.Integer(order)).doit() for j in range(1, order + 1)),
    ]


def is_solution(solution: list[Expr]) -> bool:
    """Say whether c_0 .. c_r meet the conditions, for any roots of (6.17)."""
    order = len(solution) - 1
    from_roots = sympy.Mul(*(-roots[j] for j in range(order + 1)))
    rate = walk.solved_for(lam, formulas.in_z().subs(z, 0) - from_roots)
    near, at_zero = (residual(condition).subs(r, order).doit() for condition in conditions())
    table = {c[j]: value for j, value in enumerate(solution)} | {lam: rate}
    return all(
        _cancels(row.xreplace(table)) for row in (at_zero, *(near.subs(m, j) for j in range(1, order)))
    )


def _cancels(expr: Expr) -> bool:
    field = sympy.QQ.frac_field(*expr.atoms(sympy.Indexed))
    return bool(expr == 0 or field.from_sympy(expr) == 0)


def _matches_v(order: int) -> Iterator[bool]:
    """P'(z_i) is the product of the differences of the roots, which is what ``null_weight`` divides by."""
    nodes = [roots[j] for j in range(order + 1)]
    numerator = sympy.cancel(formulas.vertical_weight() * sympy.expand(formulas.in_z().diff(z)))
    v = [numerator.subs({r: order, z: x}) * vandermonde.null_weight(nodes, j) for j, x in enumerate(nodes)]
    yield from (_cancels(found - own / v[0]) for found, own in zip(weights(order), v, strict=True))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the kernel, its roots, and the vertical compensation."""
    kernel, in_y, in_z = characteristic_equation(), formulas.in_y(), formulas.in_z()
    yield s.step(
        "characteristic_equation",
        [kernel],
        "The product form alpha^m beta^n balances the interior exactly when this holds.",
        "Lemma 3.1, (3.1)",
        lambda: proved(
            [walk.INTERIOR.imbalance(product_form) + residual(kernel) * product_form(m - r, n - 1)],
            "the imbalance of the product form is a multiple of this equation",
        ),
    )
    small_root = equation(y, sympy.powsimp(sympy.factor((in_y + (2 + lam) * y).expand() / (2 + lam))))
    others = equation(z**r, formulas.z_power())
    yield s.step(
        "ratios",
        [small_root, others],
        "This is the same equation in y = beta/alpha and in z = alpha/beta. Iterated from 0, the first gives "
        "the small root beta for a given alpha. The second gives a small root alpha for each r-th root.",
        "(6.17), (8.3), (8.4)",
        lambda: proved(
            [
                (
                    (2 + lam) * residual(small_root) * alpha ** (r + 1)
                    - residual(kernel).subs(beta, y * alpha)
                ),
                in_z.subs(z**r, others.rhs).expand(),
                in_z * beta ** (r + 1) + residual(kernel).subs(alpha, z * beta),
            ],
            "each is the characteristic equation, rescaled",
        ),
    )
    yield s.step(
        "small_roots",
        [abs(y) < 1, abs(roots[i]) < 1, abs(roots[0]) > 1],
        "For 0 < |alpha| < 1 there is exactly one such root y. For 0 < |beta| < 1 there are r simple roots "
        "z_1, ..., z_r inside the unit circle, and one, z_0, outside it.",
        "Lemma 4.1",
        lambda: cited("Rouché's theorem, on the unit circle"),
    )
    regions = [walk.NEAR_VERTICAL, walk.VERTICAL][s.order == 1 :]
    yield s.step(
        "vertical_conditions",
        conditions()[s.order == 1 :],
        "The sum of c_i (z_i beta)^m beta^n over the r + 1 roots for one beta balances the vertical boundary "
        "when this holds"
        + ("." if s.order == 1 else ": the first equation for 0 < m < r, the second for m = 0."),
        "(3.2), (3.3)",
        lambda: proved(
            (
                (at.imbalance(product_form) / product_form(*at.state)).subs(alpha, z * beta)
                + defect(at)
                - in_z / z**r
                for at in regions
            ),
            "each term's imbalance is its part of the sum, plus a multiple of the characteristic equation",
        ),
    )
    orders = f"exactly, with symbols for the roots, for r = {ORDERS[0]} to {ORDERS[-1]}"
    yield s.step(
        "vertical_compensation",
        [equation(c[i], weight(i, r))],
        "The product of the roots gives lambda. In the unknowns c_i/(z_i - 1), with c_0 = 1, the conditions "
        "are then a Vandermonde system in 1/z_1, ..., 1/z_r.",
        "Lemma 3.2",
        lambda: checked((is_solution(weights(order)) for order in ORDERS), orders),
    )
    v = formulas.vertical_weight()
    yield s.step(
        "vertical_weights",
        [equation(c[i], v.subs(z, roots[i]) / v.subs(z, roots[0]))],
        "The products are derivatives of the equation for z at its roots, so each weight needs two roots "
        "only.",
        "",
        lambda: checked((outcome for order in ORDERS for outcome in _matches_v(order)), orders),
    )
