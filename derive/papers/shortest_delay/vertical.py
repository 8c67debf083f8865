"""Lemma 3.2: compensation on the vertical boundary, by the r + 1 product forms that share one beta.

Throughout, P is the polynomial (6.17) in z = alpha/beta. It is monic, and has the simple roots z_0, ..., z_r.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import sympy

from derive.methods import vandermonde
from derive.methods.compensation import formulas, walk
from derive.methods.compensation.walk import Region, alpha, beta, lam, m, product_form, r, z
from derive.papers.shortest_delay.roots import i, roots, slope
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import defined, equation, proved, residual
from derive.statements import UnreadableError
from derive.steps import Evidence, Step
from derive.values import Expr

c = sympy.IndexedBase("c")
j = sympy.Symbol("j", integer=True)
_REGIONS = walk.NEAR_VERTICAL, walk.VERTICAL


def _imbalance(region: Region) -> Expr:
    """Return the imbalance of the product form with alpha = z beta, over beta**(m + n)."""
    relative = region.imbalance(product_form) / product_form(*region.state)
    return sympy.expand(z ** region.state[0] * sympy.expand(relative).subs(alpha, z * beta))


def defect(region: Region) -> Expr:
    """Return by how much a product form of the interior fails to balance a region, over beta**(m + n)."""
    interior = _imbalance(walk.INTERIOR).subs(m, region.state[0])
    return sympy.powsimp(sympy.expand(interior - _imbalance(region)))


def _total(term: Expr) -> Expr:
    return sympy.Sum(c[i] * term.subs(z, roots[i]), (i, 0, r))


def conditions() -> list[Expr]:
    """Return (3.2) and (3.3): the defects of the r + 1 product forms must cancel."""
    return [equation(_total(term), 0) for term in (defect(walk.NEAR_VERTICAL) / lam, defect(walk.VERTICAL))]


def _conditions_balance(near: Expr, at_zero: Expr) -> Evidence:
    def of_one_root(region: Region) -> Expr:
        return _imbalance(region) - z ** (region.state[0] - r) * formulas.in_z()

    return proved(
        [
            lam * residual(near) + _total(sympy.expand(of_one_root(walk.NEAR_VERTICAL))),
            residual(at_zero) + _total(sympy.expand(of_one_root(walk.VERTICAL))),
        ],
        "each term's imbalance is its part of the sum, plus a multiple of the characteristic equation",
    )


def lagrange_weight() -> Expr:
    """Return c_i of Lemma 3.2, for c_0 = 1.

    In the unknowns c_i/(z_i - 1) the conditions are a Vandermonde system with the nodes 1/z_i, whose
    right-hand side holds the powers of 1/z_0.
    """
    nodes = vandermonde.Family(lambda index: 1 / roots[index], r, index=j)
    return -(roots[i] - 1) / (roots[0] - 1) * vandermonde.lagrange(nodes, i, 1 / roots[0])


def short_weight() -> Expr:
    """Return c_i = V(z_i)/V(z_0)."""
    v = formulas.vertical_weight()
    return v.subs(z, roots[i]) / v.subs(z, roots[0])


def _over_other_roots(factor: Expr) -> Expr:
    """Return the product of a rational function of z_j over j = 1, ..., r without i.

    The product of x - z_j over all roots but x is P'(x), for x = z_0 and for x = z_i.
    """
    if factor.xreplace({roots[j]: z}).has(j):
        raise UnreadableError("the proof needs factors that depend on j through z_j alone")
    result = sympy.S.One
    for part in sympy.Mul.make_args(sympy.factor(factor.xreplace({roots[j]: z}))):
        base, power = part.as_base_exp()
        scale = -base.coeff(z) if base.has(z) else base
        result *= scale ** (power * (r - 1))
        if base.has(z):
            x = sympy.expand(base / scale + z)
            if x not in (roots[0], roots[i]):
                raise UnreadableError(f"the proof has no closed form for the product of {base}")
            other = roots[0] + roots[i] - x
            result *= (x ** (r - 1) * slope().subs(z, x) / (x - other)) ** power
    return result


def _without_products(weight: Expr) -> Expr:
    """Evaluate each pair of products over j = 1, ..., i - 1 and j = i + 1, ..., r."""
    limits: dict[Expr, set[Expr]] = defaultdict(set)
    rest = sympy.S.One
    for part in sympy.Mul.make_args(weight):
        if isinstance(part, sympy.Product):
            limits[part.function].add(part.limits)
        else:
            rest *= part
    if rest.has(sympy.Product) or any(x != {((j, 1, i - 1),), ((j, i + 1, r),)} for x in limits.values()):
        raise UnreadableError("the proof needs products over all j from 1 to r but i")
    return rest * sympy.Mul(*map(_over_other_roots, limits))


def sum_over_roots(numerator: Expr, region: Region) -> Expr:
    """Return the sum of numerator(z)/P'(z) over the roots of P, for all r and m of a region.

    By the residue theorem, z**e/P'(z) sums to 0 for 0 <= e < r, to 1 for e = r, and to -1/P(0) for e = -1.
    """
    total = sympy.S.Zero
    for term in sympy.Add.make_args(sympy.expand(numerator)):
        factor, power = term.as_independent(z, as_Add=False)
        base, exponent = (z, sympy.S.Zero) if power == 1 else sympy.powsimp(power).as_base_exp()
        is_small = sympy.And(exponent >= 0, exponent < r).xreplace(region.inside) is sympy.true
        if base != z or not (is_small or exponent in (r, -1)):
            raise UnreadableError(f"the proof cannot sum {power} over the roots")
        if not is_small:
            total += factor if exponent == r else -factor / formulas.in_z().subs(z, 0)
    return total


def weight_residuals(weight: Expr, at_beta: Expr = beta) -> Iterator[Expr]:
    """Yield what vanishes if c_i = ``weight``, in z_i and z_0, has c_0 = 1 and meets both conditions."""
    large = sympy.Dummy(zero=False)
    own = sympy.factor(sympy.powsimp(weight.xreplace({roots[i]: z, roots[0]: large})))
    if own.has(roots, i, m):
        raise UnreadableError("the proof needs a weight that depends on z_i and z_0 alone")
    yield own.subs(z, large) - 1
    factor, rest = sympy.factor(own * slope().subs(beta, at_beta)).as_independent(z, as_Add=False)
    for region in _REGIONS:
        yield factor * sum_over_roots(rest * z ** (r - 1) * defect(region), region)


def _weights_cancel_the_defects(stated: Expr) -> Evidence:
    weight = defined(stated, c[i])
    products = "the products are values of P', and " if weight.has(sympy.Product) else ""
    return proved(
        weight_residuals(_without_products(weight)),
        f"with r a symbol, {products}each condition is a sum of z^e/P'(z) over the roots of the polynomial "
        "P in z, which the residue theorem gives",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the conditions on the vertical boundary, and their solution."""
    which = "" if s.order == 1 else ": the first equation for 0 < m < r, the second for m = 0"
    yield s.step(
        "vertical_conditions",
        conditions(),
        "The sum of c_i (z_i beta)^m beta^n over all roots for one beta balances the vertical boundary "
        f"when this holds{which}.",
        "(3.2), (3.3)",
        _conditions_balance,
        ["vertical_balance", "ratios"],
        void_for_one_phase=[0],
    )
    yield s.step(
        "vertical_compensation",
        [equation(c[i], lagrange_weight())],
        "With c_0 = 1, the conditions on the vertical boundary are a Vandermonde system in the reciprocals "
        "of z_1, ..., z_r. Lagrange's formula solves it.",
        "Lemma 3.2",
        _weights_cancel_the_defects,
        ["vertical_conditions", "small_roots"],
    )
    yield s.step(
        "vertical_weights",
        [equation(c[i], short_weight())],
        "The products in Lagrange's formula for the weights are derivatives of the characteristic equation "
        "at its roots, so each weight needs two roots only.",
        "",
        _weights_cancel_the_defects,
        ["vertical_conditions", "small_roots"],
    )
