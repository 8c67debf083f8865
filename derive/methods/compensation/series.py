"""The terms of the series for p(m, n), their coefficients, and the sum for the waiting time."""

from __future__ import annotations

import sympy

from derive.methods.compensation import formulas
from derive.methods.compensation.walk import alpha, beta, m, n, r, y, z
from derive.proofs import equation
from derive.values import Expr

p, e, f, ys = map(sympy.IndexedBase, "pefy")
w, zeta = sympy.Symbol("w"), sympy.Symbol("zeta", zero=False)
t, nu = sympy.symbols("t nu", positive=True)
D = sympy.Symbol("D", integer=True, nonnegative=True)
F = sympy.Function("F")


def horizontal_solution() -> tuple[Expr, Expr, Expr]:
    """Solve the system of Lemma 3.3, which compensates alpha**m beta_0**n on the horizontal boundary.

    The results are d (beta_1/beta_0)**r, and e_0 and e_n over beta_0**r, in y_i = beta_i/alpha.
    """
    (first_0, between_0, last_0), (first_1, between_1, last_1) = (
        [part.subs(y, ys[root]) for part in formulas.folded()] for root in (0, 1)
    )

    def difference(at_0: Expr, at_1: Expr) -> Expr:
        return last_0 * (
            sympy.powsimp(sympy.expand(sympy.cancel(at_1 / last_1) - sympy.cancel(at_0 / last_0)))
        )

    return -last_0 / last_1, difference(first_0, first_1), difference(between_0, between_1)


def root_terms() -> list[Expr]:
    """Return the equations for the weight w = d_0 beta_0**r, for e_0 and for e_n, at the root of a tree."""
    first, between, last = formulas.folded()
    return [equation(w, f[r] / last), equation(e[0], f[0] - w * first), equation(e[n], f[n] - w * between)]


def coefficient(last: Expr) -> Expr:
    """Return k(alpha) in terms of p(0, 0), ..., p(0, ``last``), for alpha = z zeta.

    The generating function of p(m, n) cos(pi j n/r) by the work has a pole at 1/gamma, and this is its
    residue. The squares of the cosines sum to nu r/2, where nu is 2 if z = zeta and 1 otherwise.
    """
    at_origin, elsewhere = (flow.subs(alpha, z * beta) for flow in formulas.idle_flow())

    def both(part: Expr) -> Expr:
        return part.subs(beta, zeta) + part.subs({beta: z, z: zeta}, simultaneous=True)

    source = both(at_origin) * p[0, 0] + sympy.Sum(both(elsewhere / beta**n) * p[0, n], (n, 1, last))
    return -source / (nu * r * formulas.pole_slope().subs(beta, zeta))


def tail_sum() -> Expr:
    """Return B(alpha) of (7.6). Summing over m first leaves a geometric series for each Poisson term."""
    before = F(D, t) * alpha**D / (1 - alpha)
    after = alpha / (1 - alpha) * sympy.exp((alpha - 1) * t) * (1 - F(D, alpha * t))
    return equation(sympy.Sum(F(m, t) * alpha**m, (m, D, sympy.oo)), before + after)
