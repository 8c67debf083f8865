"""The formulas that the solver evaluates, each computed from the walk's transitions for a symbolic r.

``derive.papers.shortest_delay`` states them as steps, and proves them.
"""

from __future__ import annotations

from functools import cache

import sympy

from derive.methods.compensation.walk import (
    HORIZONTAL,
    INTERIOR,
    ORIGIN,
    VERTICAL,
    Region,
    alpha,
    beta,
    m,
    n,
    product_form,
    r,
    solved_for,
    y,
    z,
)
from derive.values import Expr


@cache
def kernel() -> Expr:
    """Return the polynomial (3.1), whose zeros are the product forms that balance the interior."""
    return sympy.expand(INTERIOR.imbalance(product_form) / product_form(m - r, n - 1))


@cache
def in_y() -> Expr:
    """Return the kernel for a given alpha, in y = beta/alpha: the equation (8.3)."""
    return sympy.expand(kernel().subs(beta, y * alpha) / alpha ** (r + 1))


@cache
def in_z() -> Expr:
    """Return the kernel for a given beta, in z = alpha/beta: the equation (6.17)."""
    return sympy.expand(kernel().subs(alpha, z * beta) / beta ** (r + 1))


@cache
def z_power() -> Expr:
    """Return z**r as the kernel gives it in terms of z: the r-th power of G in (8.4)."""
    return solved_for(z**r, in_z())


@cache
def vertical_weight() -> Expr:
    """Return V(z). The r + 1 product forms with one beta balance the vertical boundary in these proportions.

    The null vector of a Vandermonde system has the entries 1/P'(z), where P has the nodes as its roots.
    """
    return sympy.cancel((z - 1) * z ** (r - 1) / sympy.expand(in_z().diff(z)))


@cache
def vertical_recursion() -> tuple[Expr, Expr, Expr]:
    """Return (first, near, far) such that u(1) = first u(0) and u(m + 1) = near u(m) + far u(m - r).

    Then u(m) alpha**m beta**n, with u = 0 below 0, balances every state with n > r: it is the sum of
    Lemma 3.2, found without its other roots.
    """
    u = sympy.Function("u")

    def following(region: Region) -> Expr:
        residual = region.imbalance(lambda m, n: u(m) * product_form(m, n)) / product_form(*region.state)
        return sympy.expand(solved_for(u(region.state[0] + 1), residual).subs(beta, y * alpha))

    step = following(INTERIOR)
    return following(VERTICAL).coeff(u(0)), step.coeff(u(m)), step.coeff(u(m - r))


def _images(first: Expr) -> Expr:
    """Sum the product form over the states with the work of (m, n) and the gaps first, first + 2r, ..."""

    def at(gap: Expr) -> Expr:
        return sympy.powsimp(
            sympy.expand((alpha ** ((n - gap) / 2) * beta ** (gap - r)).subs(beta, y * alpha))
        )

    return at(first) / (1 - sympy.powsimp(at(first + 2 * r) / at(first)))


@cache
def folded() -> tuple[Expr, Expr, Expr]:
    """Return what alpha**m beta**(n - r), on the states with n >= r, folds onto (m, n), over alpha**m.

    The results are for n = 0, for 0 < n < r and for n = r, in alpha and y = beta/alpha. Folding keeps the
    work 2m + n and takes n modulo 2r, up to its sign. It turns the walk into the one with jockeying.
    """
    return _images(2 * r + n).subs(n, 0), _images(2 * r - n) + _images(2 * r + n), _images(n).subs(n, r)


def standing_wave(gap: Expr, order: Expr = r) -> Expr:
    """Return f_n of (5.7) at n = ``gap``, for alpha = z beta with z**r = beta**r.

    Both beta and z are then roots of the kernel for that alpha. At the two ends, a state is its own image.
    """
    return z**gap if gap in (0, order) else z**gap + beta**gap


@cache
def idle_flow() -> tuple[Expr, Expr]:
    """Return the drift of h = 1/product form that an idle server withholds, over h(0, n).

    The results are for n = 0 and for n > 0. They are the sources in the equation for a generating function.
    """

    def h(m: Expr, n: Expr) -> Expr:
        return 1 / product_form(m, n)

    def withheld(busy: Region, idle: Region) -> Expr:
        return sympy.expand(busy.drift(h) / h(*busy.state) - idle.drift(h) / h(*idle.state))

    return withheld(HORIZONTAL, ORIGIN), withheld(INTERIOR, VERTICAL)


@cache
def pole_slope() -> Expr:
    """Return the derivative of the interior drift of x**(2m + n)/product form, at x = 1, over its value."""
    x = sympy.Dummy(positive=True)

    def h(m: Expr, n: Expr) -> Expr:
        return x ** (2 * m + n) / product_form(m, n)

    return sympy.expand(INTERIOR.drift(h) / h(m, n)).diff(x).subs(x, 1).subs(alpha, z * beta).expand()
