"""Lemmas 3.1 and 4.1: the product forms that balance the interior, and where their factors lie."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import sympy

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.walk import alpha, beta, lam, m, n, product_form, r, solved_for, y, z
from derive.papers.shortest_delay.inequalities import slack, violation
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import defined, equation, less, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr

roots = sympy.IndexedBase("z")
i = sympy.Symbol("i", integer=True)


def characteristic_equation() -> Expr:
    """Return (3.1), with the flow out on the left."""
    flows = walk.INTERIOR.flows(product_form)
    out, into = (sympy.expand(flow / product_form(m - r, n - 1)) for flow in flows)
    return equation(sympy.factor(out), sympy.powsimp(into))


def _balances_the_interior(stated: Expr) -> Evidence:
    return proved(
        [walk.INTERIOR.imbalance(product_form) + residual(stated) * product_form(m - r, n - 1)],
        "put in the balance equations of the model's moves, the product form leaves a multiple of this "
        "equation",
    )


def _ratios_balance_the_interior(in_y: Expr, in_z: Expr) -> Evidence:
    def rate(stated: Expr) -> Expr:
        return defined(equation(sympy.numer(sympy.together(residual(stated))), 0), lam)

    imbalance = sympy.expand(walk.INTERIOR.imbalance(product_form) / product_form(m, n))
    return proved(
        [
            imbalance.subs(beta, y * alpha).expand().subs(lam, rate(in_y)),
            imbalance.subs(alpha, z * beta).expand().subs(lam, rate(in_z)),
        ],
        "with lambda from either equation, the product form balances the interior",
    )


def slope() -> Expr:
    """Return P'(z)/z**(r - 1), where P is the polynomial (6.17). It is linear in z."""
    return sympy.expand(formulas.in_z().diff(z) / z ** (r - 1))


def _rouche_margin(polynomial: Expr, variable: Expr, power: Expr, small: Expr) -> Expr:
    """Return by how much, at least, the term in ``variable**power`` exceeds all others on the unit circle.

    The parameter ``small`` lies in the unit disc. In the result it stands for its own modulus.
    """
    margin = sympy.S.Zero
    leading = polynomial.subs(small, 0).coeff(variable**power).subs(variable, 0)
    for term in sympy.Add.make_args(sympy.expand(polynomial - leading * variable**power)):
        margin -= abs(term.subs({variable: 1, small: 1})) * (small if term.has(small) else 1)
    return abs(leading) + margin


def _bernoulli_margin() -> Expr:
    """Return by how much, at least, |z|**(r + 1) is too large where P'(z) = 0 for P(z) to be 0 too.

    Bernoulli's inequality gives |z|**(r + 1) >= 1 + (r + 1)(|z| - 1). Here beta stands for its modulus.
    """
    stationary = solved_for(z, slope())
    least = abs(stationary.subs(beta, 0)) - abs(stationary.diff(beta)) * beta
    needed = sympy.cancel((z * formulas.z_power()).subs(z, stationary))
    return 1 + (r + 1) * (least - 1) - abs(needed)


@cache
def _roots_are_located() -> list[int]:
    """Return zeros if the conditions of Rouché's theorem hold and the roots z are simple."""
    share = slack(strict=False)
    in_disc = dict.fromkeys((alpha, beta), share / (1 + share))
    margins = (
        _rouche_margin(formulas.in_y(), y, sympy.S.One, alpha),
        _rouche_margin(formulas.in_z(), z, r, beta),
        _bernoulli_margin(),
    )
    degree_is_r_plus_one = slope().diff(z) - (r + 1)
    return [degree_is_r_plus_one, *(violation(less(0, margin), in_disc) for margin in margins)]


def _moduli_follow(*bounds: Expr) -> Evidence:
    moduli = {abs(y): 1 / (1 + slack()), abs(roots[i]): 1 / (1 + slack()), abs(roots[0]): 1 + slack()}
    return proved(
        [*_roots_are_located(), *(violation(bound, moduli) for bound in bounds)],
        "for every r, the terms in y and in z^r outweigh the others on the unit circle, as Rouché's theorem "
        "requires, and by Bernoulli's inequality no root z is a root of the derivative",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the characteristic equation and the location of its roots."""
    yield s.step(
        "characteristic_equation",
        [characteristic_equation()],
        "The product form alpha^m beta^n balances the states with m >= r and n > r just when this holds.",
        "Lemma 3.1, (3.1)",
        _balances_the_interior,
        ["inner_balance"],
    )
    iteration = sympy.factor((formulas.in_y() + (2 + lam) * y).expand() / (2 + lam))
    yield s.step(
        "ratios",
        [equation(y, sympy.powsimp(iteration)), equation(z**r, formulas.z_power())],
        "This is the characteristic equation in the two ratios. Iterated from 0, the first form gives the "
        "small root beta for a given alpha. The second gives the small roots alpha for a given beta.",
        "(6.17), (8.3), (8.4)",
        _ratios_balance_the_interior,
        ["characteristic_equation"],
    )
    yield s.step(
        "small_roots",
        [abs(y) < 1, abs(roots[i]) < 1, abs(roots[0]) > 1],
        "For |alpha| < 1 the characteristic equation has just one root y inside the unit circle. For "
        "|beta| < 1 its roots z are simple: z_0 lies outside the unit circle, and inside it lie just z_1, "
        "..., z_r.",
        "Lemma 4.1",
        _moduli_follow,
        ["ratios"],
    )
