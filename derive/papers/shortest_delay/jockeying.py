"""Sections 5 and 8: the matrices of the walk with jockeying, and their characteristic polynomials."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import sympy

from derive.methods.compensation import walk
from derive.methods.compensation.series import f, p
from derive.methods.compensation.walk import alpha, gamma, lam
from derive.methods.recurrences import Banded, Recurrence
from derive.papers.shortest_delay import balance
from derive.papers.shortest_delay.setting import LARGEST_SHOWN, Setting, matrix_named, named
from derive.papers.wording import counted
from derive.proofs import checked, defined, equation, proved, residual, vanishes
from derive.steps import Evidence, Step
from derive.values import Expr

x, u = sympy.symbols("x u", zero=False)
k = sympy.Symbol("k", integer=True)
h = sympy.Function("h")
ORDERS = range(1, 10)

BAND = Banded(k, {-1: 1, 0: -x, 1: 1}, corner={(2, 1): 2})
"""H_k - x I. The step on the matrices H checks that the transitions give this pattern."""

_LAST_ENTRIES = {"odd": {(0, 0): 1 - x}, "even": {(-1, 0): 2}}
"""Where H+ - x I differs from that pattern, counted from its last row and column, for odd and even r."""


@cache
def symmetric_matrix(order: int) -> Expr:
    """Return G(gamma) of (5.10), for the product form g_n gamma**(2m + n)."""
    gaps = range(order + 1)
    matrix = walk.strip_matrix(order, True, lambda m, n: f[n] * alpha**m, [f[gap] for gap in gaps])
    rows, columns = (sympy.diag(*(gamma ** (gap - shift) for gap in gaps)) for shift in (order, 0))
    return sympy.ImmutableMatrix(rows * matrix.subs(alpha, gamma**2) * columns).expand()


def _gives_the_balance_equations(s: Setting, order: int, stated: Expr) -> Evidence:
    matrix = matrix_named("G", stated)

    def outcomes() -> Iterator[bool]:
        for gap, row in enumerate(matrix * sympy.Matrix([f[gap] for gap in range(order + 1)])):
            outflow = balance.net_outflow(s.walk.steps, (order, gap), order, True)
            inserted = outflow.replace(
                lambda part: part.is_Indexed and part.base == p,
                lambda part: f[part.indices[1]] * gamma ** (2 * part.indices[0] + part.indices[1]),
            )
            yield sympy.expand(inserted + row * gamma ** (order + gap)) == 0
        yield from (symmetric_matrix(other)[::-1, ::-1] == symmetric_matrix(other) for other in ORDERS)

    return checked(
        outcomes(),
        f"exactly, against the balance equations for r = {order}, and the symmetry for r = {ORDERS[0]} to "
        f"{ORDERS[-1]}",
    )


def _symmetric_rows(order: int, sign: int) -> Expr:
    """Return a basis of the rows a with a_j = sign * a_{r-j}."""
    size = order // 2 + 1 if sign > 0 else (order + 1) // 2
    return sympy.Matrix(size, order + 1, lambda a, b: 1 if a == b else sign * int(a + b == order))


def _diagonal(order: int, sign: int) -> Expr:
    return -(2 + lam) * gamma**order + sign * lam


@cache
def reduced_matrix(order: int, sign: int) -> Expr:
    """Return H+ or H-: G on the rows with a_j = sign * a_{r-j}, less its diagonal, over gamma**(r + 1)."""
    rows = _symmetric_rows(order, sign)
    rest = (rows * symmetric_matrix(order))[:, : rows.rows] - _diagonal(order, sign) * sympy.eye(rows.rows)
    return sympy.ImmutableMatrix(rest / gamma ** (order + 1)).expand()


def _reductions(order: int) -> list[tuple[str, int, int]]:
    """Return the name, r and the sign of each reduced matrix.

    For odd r, H- is left out: it gives the negatives of the gamma from H+, and so the same alpha.
    """
    return [("H_odd^+", order, 1)] if order % 2 else [("H_even^+", order, 1), ("H^-", order, -1)]


def _has_pattern(order: int) -> Iterator[bool]:
    size = order // 2 + 1
    expected = sympy.Matrix(BAND.matrix(size))
    if order % 2 == 0:
        yield reduced_matrix(order, -1) == BAND.matrix(size - 1).subs(x, 0)
    for (a, b), entry in _LAST_ENTRIES["odd" if order % 2 else "even"].items():
        expected[a - 1, b - 1] = entry
    # For r = 1 the doubled entry falls on the diagonal.
    yield reduced_matrix(order, 1) == expected.subs(x, 0) * (2 if order == 1 else 1)


def _reduce_the_matrix(reductions: Sequence[tuple[str, int, int]], *stated: Expr) -> Evidence:
    def outcomes() -> Iterator[bool]:
        for (name, order, sign), relation in zip(reductions, stated, strict=True):
            rows, reduced = _symmetric_rows(order, sign), matrix_named(name, relation)
            acting = gamma ** (order + 1) * reduced * rows + _diagonal(order, sign) * rows
            yield (rows * symmetric_matrix(order) - acting).expand().is_zero_matrix is True
        yield from (same for order in ORDERS for same in _has_pattern(order))

    return checked(outcomes(), f"exactly, against G, and the pattern for r = {ORDERS[0]} to {ORDERS[-1]}")


@cache
def recurrence() -> Recurrence:
    """Return the recurrence for h_k, the characteristic polynomial of H_k, from k = 1 on."""
    found = BAND.determinants(h)
    return replace(found, initial=found.initial[1:], start=1)


@cache
def _determinant(size: Expr) -> Expr:
    return sympy.expand(BAND.matrix(int(size)).det("berkowitz"))


def _holds_for_the_determinants(first: Expr, second: Expr, rule: Expr) -> Evidence:
    cases = [residual(rule).subs(k, size) for size in range(3, 9)]
    return proved(
        [
            defined(first, h(1)) - _determinant(1),
            defined(second, h(2)) - _determinant(2),
            defined(rule, h(k)) - BAND.last_row(h),
            *(case.replace(h, _determinant) for case in cases),
        ],
        "by Laplace's expansion with k a symbol; the determinants for k = 1 to 8 give the same",
    )


def plus_polynomial(parity: str) -> Expr:
    """Return the characteristic polynomial of H+, of order k + 1, in terms of h_k and h_{k-1}."""
    return BAND.last_row(h, _LAST_ENTRIES[parity]).subs(k, k + 1)


def _plus_letter(parity: str) -> Expr:
    return sympy.Symbol(f"h_{parity}^+")


def _are_characteristic_polynomials(odd: Expr, even: Expr) -> Evidence:
    def holds(order: int) -> bool:
        stated = defined(odd, _plus_letter("odd")) if order % 2 else defined(even, _plus_letter("even"))
        shifted = reduced_matrix(order, 1) - x * sympy.eye(order // 2 + 1)
        return vanishes(stated.subs(k, order // 2).replace(h, _determinant) - shifted.det("berkowitz"))

    return checked(map(holds, ORDERS[3:]), f"exactly, for r = {ORDERS[3]} to {ORDERS[-1]}")


def chebyshev(index: Expr) -> Expr:
    """Return the closed form of h_k."""
    return 2 * (-1) ** index * sympy.chebyshevt(index, x / 2, evaluate=False)


def _in_u(expr: Expr) -> Expr:
    """Put x = u + 1/u, at which Chebyshev's polynomials are by definition sums of two powers."""

    def by_definition(index: Expr, argument: Expr) -> Expr:
        if argument != x / 2:
            return sympy.chebyshevt(index, argument, evaluate=False)
        return (u**index + u**-index) / 2

    return expr.replace(sympy.chebyshevt, by_definition).subs(x, u + 1 / u)


def _solves_the_recurrence(stated: Expr) -> Evidence:
    closed_form = defined(stated, h(k))
    residuals = recurrence().residuals(lambda index: closed_form.xreplace({k: index}))
    return proved(map(_in_u, residuals), "by induction, with x = u + 1/u")


@cache
def factored_polynomials() -> tuple[Expr, ...]:
    """Return the characteristic polynomials at x = u + 1/u: of H+ for odd r, and of H+ and H- for even r."""
    power = sympy.Dummy()

    def factored(polynomial: Expr) -> Expr:
        plain = sympy.expand(_in_u(polynomial.replace(h, chebyshev)) * u**k / (-1) ** k)
        factors = sympy.factor(plain.subs(u ** (2 * k), power)).subs(power, u ** (2 * k))
        return sympy.powsimp((-1) ** k * factors / u**k)

    polynomials = plus_polynomial("odd"), plus_polynomial("even"), h(k)
    return tuple(equation(polynomial, factored(polynomial)) for polynomial in polynomials)


def _follow_from_the_closed_form(*stated: Expr) -> Evidence:
    return proved((_in_u(residual(row).replace(h, chebyshev)) for row in stated), "from the closed form")


def _orders_shown(order: int | None) -> list[int]:
    """Return the model's own r if it is small, and else one of the same parity, or one of each."""
    if order is None:
        return [LARGEST_SHOWN - 1, LARGEST_SHOWN]
    return [order if order <= LARGEST_SHOWN else LARGEST_SHOWN - order % 2]


def steps(s: Setting) -> Iterator[Step]:
    """Yield the balance equations with jockeying, their matrices, and the eigenvalues of those."""
    yield balance.jockeying_step(s)
    shown = _orders_shown(s.order)
    yield s.step(
        "jockeying_matrix",
        [named("G", symmetric_matrix(shown[0]))],
        "A product form with jockeying needs G to have a null vector. This is G for jobs of "
        f"{counted(shown[0], 'phase')}. Reversing both its rows and its columns leaves it the same, so its "
        "null vectors are symmetric or antisymmetric.",
        "(5.8)-(5.12)",
        partial(_gives_the_balance_equations, s, shown[0]),
        ["jockeying_balance"],
    )
    reductions = [reduction for order in shown for reduction in _reductions(order)]
    yield s.step(
        "reduced_matrices",
        [named(name, reduced_matrix(order, sign)) for name, order, sign in reductions],
        f"For jobs of {' and '.join(map(str, shown))} phase{'' if shown == [1] else 's'}, G acts on the "
        "symmetric or the antisymmetric rows as a power of gamma times one of these matrices, plus a "
        "multiple of the identity.",
        "(5.13)-(5.16), (5.18)-(5.23)",
        partial(_reduce_the_matrix, reductions),
        ["jockeying_matrix"],
    )
    yield s.step(
        "determinant_recurrence",
        [*recurrence().conditions, recurrence().equation],
        "The reduced matrices with jockeying follow one pattern for every number of phases. Expanding "
        "along the last row gives a recurrence, for k >= 3.",
        "section 8",
        _holds_for_the_determinants,
    )
    yield s.step(
        "characteristic_polynomials",
        [equation(_plus_letter(parity), plus_polynomial(parity)) for parity in _LAST_ENTRIES],
        "The pattern of the reduced matrices with jockeying gives their characteristic polynomials for "
        "every number of phases from 4 on, where k > 1.",
        "Lemma 8.2",
        _are_characteristic_polynomials,
        ["reduced_matrices", "determinant_recurrence"],
    )
    yield s.step(
        "chebyshev_form",
        [equation(h(k), chebyshev(k))],
        "For k >= 1, the recurrence for the characteristic polynomials is that of Chebyshev's polynomials.",
        "",
        _solves_the_recurrence,
        ["determinant_recurrence"],
    )
    yield s.step(
        "eigenvalues",
        factored_polynomials(),
        "The characteristic polynomials of the reduced matrices with jockeying factor in u. So their roots "
        "are 2 cos(pi j/r): with even j for the first two, where r = 1 + 2 k and r = 2 k, and with odd j "
        "for the third, where r = 2 k.",
        "",
        _follow_from_the_closed_form,
        ["chebyshev_form"],
    )
