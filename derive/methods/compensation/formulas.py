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
    """Sum the product form over the states that have the work 2m + n and a gap of first, first + 2r, ..."""

    def at(gap: Expr) -> Expr:
        return sympy.powsimp(
            sympy.expand((alpha ** ((n - gap) / 2) * beta ** (gap - r)).subs(beta, y * alpha))
        )

    return at(first) / (1 - sympy.powsimp(at(first + 2 * r) / at(first)))


@cache
def folded() -> tuple[Expr, Expr, Expr]:
    """Return the sum of alpha**m beta**(n - r) over the states with n >= r that fold onto (m, n).

    Folding keeps the work 2m + n and takes n modulo 2r, up to its sign. It turns the walk into the one with
    jockeying. The results are for n = 0, for 0 < n < r and for n = r. They are divided by alpha**m, and
    written in alpha and y = beta/alpha.
    """
    return _images(2 * r + n).subs(n, 0), _images(2 * r - n) + _images(2 * r + n), _images(n).subs(n, r)


def standing_wave(gap: Expr | int, order: Expr | int = r) -> Expr:
    """Return f_n of (5.7) at n = ``gap``, for alpha = z beta with z**r = beta**r.

    Both beta and z are then roots of the kernel for that alpha, and f_n is the sum of their powers. At n = 0
    and n = r the two powers are equal, and count once.
    """
    return z**gap if gap in (0, order) else z**gap + beta**gap


@cache
def idle_flow() -> tuple[Expr, Expr]:
    """Return the part of the drift of h = alpha**-m beta**-n that is missing at m = 0, over h(0, n).

    It is missing because a server is idle. The results are for n = 0 and for n > 0. They are the boundary
    terms in the equation for the generating function of the probabilities.
    """

    def h(m: Expr | int, n: Expr | int) -> Expr:
        return 1 / product_form(m, n)

    def missing(busy: Region, idle: Region) -> Expr:
        return sympy.expand(busy.drift(h) / h(*busy.state) - idle.drift(h) / h(*idle.state))

    return missing(HORIZONTAL, ORIGIN), missing(INTERIOR, VERTICAL)


@cache
def pole_slope() -> Expr:
    """Return the derivative by x, at 1, of the relative drift of x**(2m + n) alpha**-m beta**-n.

    That drift, in the interior, is the denominator of the generating function. So a residue divides by this.
    """
    x = sympy.Dummy(positive=True)

    def h(m: Expr | int, n: Expr | int) -> Expr:
        return x ** (2 * m + n) / product_form(m, n)

    return sympy.expand(INTERIOR.drift(h) / h(m, n)).diff(x).subs(x, 1).subs(alpha, z * beta).expand()
