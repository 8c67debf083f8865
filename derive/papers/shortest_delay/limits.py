"""Lemma 6.3: the limits of the roots and of the coefficients far down a tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import mpmath
import numpy as np
import sympy

from derive.methods.compensation import formulas
from derive.methods.compensation.series import horizontal_solution, ys
from derive.methods.compensation.walk import alpha, beta, lam, n, r, solved_for, y, z
from derive.papers import checks
from derive.papers.shortest_delay import horizontal, vertical
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import equation, proved
from derive.steps import Step
from derive.values import Expr

A, C, D, E = map(sympy.IndexedBase, "ACDE")
j = sympy.Symbol("j", integer=True)
V = sympy.Function("V")
_SMALL = "1e-15"


def limit_polynomial() -> Expr:
    """Return (6.17) at beta = 0."""
    return sympy.powsimp(sympy.collect(formulas.in_z().subs(beta, 0), z**r))


def limit_weight() -> Expr:
    """Return V(z) at beta = 0."""
    return formulas.vertical_weight().subs(beta, 0)


def horizontal_limits() -> tuple[Expr, Expr, Expr]:
    """Return the limits of d_child/d, and of e_0 and e_n over d beta**r, as alpha goes to 0."""
    inherited, own = ys[0], ys[1]
    whole = sympy.Dummy(integer=True, positive=True)
    ratio, first, between = (
        sympy.expand(part.subs(n, whole))
        .subs(alpha, 0)
        .subs(whole, n)
        .subs({inherited: 1 / A[j], own: 1 / A[0]})
        for part in horizontal_solution()
    )
    # The child's beta over its parent's is y_1/y_0.
    return ratio * (A[0] / A[j]) ** r, *(
        sympy.powsimp(sympy.powdenest(part, force=True)) for part in (first, between)
    )


def limit_coefficients() -> list[Expr]:
    """Return V, C_j, D_j, E_{j,0} and E_{j,n}. The equation for z makes E_{j,0} linear."""
    ratio, first, between = horizontal_limits()
    power = solved_for(z**r, formulas.in_z().subs(beta, 0))
    linear = sympy.cancel(sympy.expand(first).subs({A[i] ** r: power.subs(z, A[i]) for i in (0, j)}))
    return [
        equation(V(z), limit_weight()),
        equation(C[j], V(A[j]) / V(A[0])),
        equation(D[j], ratio),
        equation(E[j, 0], linear),
        equation(E[j, n], between),
    ]


def _roots(polynomial: Expr, variable: Expr, known: dict[Any, Any]) -> list[Any]:
    """Return a polynomial's roots at the working precision, the largest first."""
    coefficients = [checks.value(c, known) for c in sympy.Poly(polynomial, variable).all_coeffs()]
    return sorted(mpmath.polyroots(coefficients, maxsteps=500, extraprec=500), key=abs, reverse=True)


def _are_limits(order: int) -> list[bool]:
    """Compensate a term with a small beta on both boundaries, by the paper's own equations."""
    weight, *stated = limit_coefficients()
    outcomes, (system, column) = [], horizontal.matrices(order)
    # The horizontal system spans powers of beta up to r.
    with mpmath.workdps(60 * order):
        small = mpmath.mpf(_SMALL)
        known: dict[Any, Any] = {r: order, lam: mpmath.mpf(2 * checks.LOAD / order), beta: small}
        roots = _roots(formulas.in_z().subs(r, order), z, known)
        known[A] = _in_order_of(roots, _roots(limit_polynomial().subs(r, order), z, known)).__getitem__
        known |= {vertical.roots: roots.__getitem__, V: lambda at: checks.value(weight.rhs, known | {z: at})}
        for child, c in enumerate(vertical.weights(order)[1:], 1):
            here = known | {j: child, alpha: roots[child] * small}
            other = here[alpha] * _roots(formulas.in_y().subs(r, order), y, here)[-1]
            left = _matrix(system.row_join(column * beta**order), here | {beta: other})
            *e, d = mpmath.lu_solve(left, -_matrix(column, here) * small**order)
            found = [
                (0, checks.value(c, here)),
                (0, d),
                *((gap, x / small**order) for gap, x in enumerate(e)),
            ]
            for place, (gap, value) in enumerate(found):
                limit = checks.value(stated[min(place, 3)].rhs, here | {n: gap})
                outcomes.append(checks.agree(complex(limit), complex(value)))
    return outcomes


def _in_order_of(roots: list[Any], limits: list[Any]) -> list[Any]:
    return [limits[int(np.argmin([abs(limit - root) for limit in limits]))] for root in roots]


def _matrix(matrix: Expr, known: dict[Any, Any]) -> Any:
    return mpmath.matrix([[checks.value(entry, known) for entry in row] for row in matrix.tolist()])


def steps(s: Setting) -> Iterator[Step]:
    """Yield the limits."""
    polynomial = limit_polynomial()
    yield s.step(
        "limit_ratios",
        [equation(polynomial, 0)],
        "Far down a tree alpha and beta tend to 0. So a node's beta/alpha tends to 1/A_0, and its "
        "children's alpha over its beta to A_1, ..., A_r. These are the roots z, of which A_0 alone is "
        "outside the unit circle.",
        "Lemma 6.3 (i)",
        lambda: proved(
            [formulas.in_y().subs({alpha: 0, y: 1 / z}) * z ** (r + 1) - polynomial],
            "the equations for y and for z have this same limit",
        ),
    )
    yield s.step(
        "limit_coefficients",
        limit_coefficients()[: 4 if s.order == 1 else 5],
        "For child j, C_j and D_j are the limits of its c and d over its parent's. E_{j,n} is that of "
        "its e_n over the parent's d beta^r, for 0 < n < r.",
        "Lemma 6.3 (ii), (iii)",
        lambda: checks.tried(
            vertical.ORDERS,
            _are_limits,
            f"against the solutions of Lemmas 3.2 and 3.3 at beta = {_SMALL}, for r = "
            f"{vertical.ORDERS[0]} to {vertical.ORDERS[-1]} at load {float(checks.LOAD)}",
        ),
    )
