"""Sections 5 and 8: the walk with jockeying, whose product forms are the feasible starting values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import sympy

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.series import e, f, root_terms, w, zeta
from derive.methods.compensation.walk import Region, alpha, beta, gamma, lam, m, n, r, z
from derive.methods.recurrences import Banded, Recurrence
from derive.papers import checks
from derive.papers.shortest_delay import balance, horizontal
from derive.papers.shortest_delay.setting import LARGEST_SHOWN, Setting, named
from derive.proofs import checked, equation, proved, residual, rests_on, vanishes
from derive.steps import Evidence, Step
from derive.values import Expr

x, u = sympy.symbols("x u", zero=False)
j, k = sympy.symbols("j k", integer=True)
h = sympy.Function("h")
ORDERS = range(1, 10)

BAND = Banded(k, {-1: 1, 0: -x, 1: 1}, corner={(2, 1): 2})
"""H_k - x I. The step on the matrices H checks that the transitions give this pattern."""

_LAST_ENTRIES = {"odd": {(0, 0): 1 - x}, "even": {(-1, 0): 2}}


@cache
def matrix(order: int) -> Expr:
    """Return the matrix of (5.8), for the product form f_n alpha**m."""
    return walk.strip_matrix(order, True, lambda m, n: f[n] * alpha**m, [f[gap] for gap in range(order + 1)])


@cache
def symmetric_matrix(order: int) -> Expr:
    """Return G(gamma) of (5.10), for the product form g_n gamma**(2m + n)."""
    rows = sympy.diag(*(gamma ** (gap - order) for gap in range(order + 1)))
    columns = sympy.diag(*(gamma**gap for gap in range(order + 1)))
    return sympy.ImmutableMatrix(rows * matrix(order).subs(alpha, gamma**2) * columns).expand()


def reduced_matrix(order: int, sign: int) -> Expr:
    """Return H+ or H-: G on the rows with a_j = sign * a_{r-j}, less its diagonal, over gamma**(r + 1)."""
    size = order // 2 + 1 if sign > 0 else (order + 1) // 2
    rows = sympy.Matrix(size, order + 1, lambda a, b: 1 if a == b else sign * int(a + b == order))
    diagonal = -(2 + lam) * gamma**order + sign * lam
    rest = (rows * symmetric_matrix(order))[:, :size] - diagonal * sympy.eye(size)
    return sympy.ImmutableMatrix(rest / gamma ** (order + 1)).expand()


def _reduced(order: int) -> list[Expr]:
    """For odd r, H- gives the negatives of the gamma from H+, and the same alpha."""
    if order % 2:
        return [named("H_odd^+", reduced_matrix(order, 1))]
    return [named("H_even^+", reduced_matrix(order, 1)), named("H^-", reduced_matrix(order, -1))]


def _has_pattern(order: int) -> Iterator[bool]:
    size = order // 2 + 1
    expected = sympy.Matrix(BAND.matrix(size))
    if order % 2 == 0:
        yield reduced_matrix(order, -1) == BAND.matrix(size - 1).subs(x, 0)
    for (a, b), entry in _LAST_ENTRIES["odd" if order % 2 else "even"].items():
        expected[a - 1, b - 1] = entry
    # For r = 1 the doubled entry falls on the diagonal.
    yield reduced_matrix(order, 1) == expected.subs(x, 0) * (2 if order == 1 else 1)


@cache
def recurrence() -> Recurrence:
    """Return the recurrence for h_k, the characteristic polynomial of H_k, from k = 1 on."""
    found = BAND.determinants(h)
    return replace(found, initial=found.initial[1:], start=1)


def plus_polynomial(parity: str) -> Expr:
    """Return the characteristic polynomial of H+, of order k + 1, in terms of h_k and h_{k-1}."""
    return BAND.last_row(h, _LAST_ENTRIES[parity]).subs(k, k + 1)


def _plus_matches(order: int) -> bool:
    terms = {h(index): value for index, value in recurrence().unroll(order).items()}
    stated = plus_polynomial("odd" if order % 2 else "even").subs(k, order // 2).xreplace(terms)
    return vanishes(stated - (reduced_matrix(order, 1) - x * sympy.eye(order // 2 + 1)).det("berkowitz"))


def chebyshev(index: Expr) -> Expr:
    """Return the closed form of h_k."""
    return 2 * (-1) ** index * sympy.chebyshevt(index, x / 2, evaluate=False)


def _in_u(expr: Expr) -> Expr:
    """Put x = u + 1/u, at which Chebyshev's polynomials are by definition sums of two powers."""
    return expr.replace(sympy.chebyshevt, lambda index, _: (u**index + u**-index) / 2).subs(x, u + 1 / u)


def factored_polynomials() -> list[Expr]:
    """Return the characteristic polynomials at x = u + 1/u: of H+ for odd r, and of H+ and H- for even r."""
    power = sympy.Dummy()

    def factored(polynomial: Expr) -> Expr:
        plain = sympy.expand(_in_u(polynomial.replace(h, chebyshev)) * u**k / (-1) ** k).subs(
            u ** (2 * k), power
        )
        return sympy.powsimp((-1) ** k * sympy.factor(plain).subs(power, u ** (2 * k)) / u**k)

    return [equation(p, factored(p)) for p in (plus_polynomial("odd"), plus_polynomial("even"), h(k))]


def starting_equation() -> Expr:
    """Return the polynomial in gamma: the kernel at alpha = gamma**2, beta = gamma u, u = exp(i pi j/r)."""
    in_u = sympy.expand(formulas.kernel().subs({alpha: gamma**2, beta: gamma * u}) / (gamma ** (r + 1) * u))
    in_u = sympy.expand(in_u.subs(u**r, (-1) ** j))
    sigma = 2 * sympy.cos(sympy.pi * j / r)
    return sympy.powsimp(sympy.collect(in_u.coeff(u, 0), gamma**r) + sigma * in_u.coeff(u, 1))


def starting_pairs(order: int, rate: float) -> list[tuple[complex, complex]]:
    """Return z and zeta for each starting value alpha = z zeta, from NumPy's roots of the equations."""
    found: list[tuple[complex, complex]] = []
    for turn in range(order + 1):
        polynomial = sympy.Poly(starting_equation().subs({r: order, j: turn, lam: rate}).evalf(), gamma)
        for root in np.roots(np.array(polynomial.all_coeffs(), complex)):
            if abs(root) < 1 - 1e-6 and all(abs(root**2 - a * b) > 1e-9 for a, b in found):
                turned = np.exp(1j * np.pi * turn / order)
                found.append((root / turned, root * turned))
    return found


def _counts_hold(order: int) -> Iterator[bool]:
    rate = 2 * float(checks.LOAD) / order
    pairs = starting_pairs(order, rate)
    yield len(pairs) == order * (order + 1) // 2
    for a, b in pairs:
        entries = [checks.value(entry, {alpha: a * b, lam: rate}) for entry in matrix(order)]
        sizes = np.linalg.svd(np.reshape(entries, (order + 1, -1)), compute_uv=False)
        yield sizes[-1] < 1e-12 * sizes[0]


def _wave_residuals(region: Region) -> list[Expr]:
    def p(m: Expr, gap: Expr) -> Expr:
        return (z * beta) ** m * formulas.standing_wave(gap, region.order)

    rate = walk.solved_for(lam, formulas.in_z()).subs(r, region.order)
    imbalance = sympy.expand(region.imbalance(p) / (z * beta) ** m)
    if region.order == r:
        return [imbalance.subs(beta**r, z**r).subs(lam, rate)]
    return [imbalance.subs(lam, rate).subs(beta, turn * z) for turn in sympy.roots(x**region.order - 1)]


@cache
def _waves() -> Evidence:
    residuals = (found for region in walk.strip(jockeying=True) for found in _wave_residuals(region))
    return proved(residuals, "they balance n = 0, ..., r for every r")


def _feasible() -> Evidence:
    """On the states n < r the two walks act alike, and folding takes care of the rest."""

    def alike(region: Region) -> Expr:
        def p(m: Expr, gap: Expr) -> Expr:
            return 0 if region.holds(gap >= r) else alpha**m * f[gap]

        return region.imbalance(p) - region._replace(jockeying=True).imbalance(p)

    wanted = zip((w, e[0] - f[0], e[n] - f[n]), horizontal.unit_values(), strict=True)
    stated = {term.lhs: term.rhs for term in root_terms()}
    return proved(
        [
            *((part - f[r] * unit).xreplace(stated).xreplace(stated) for part, unit in wanted),
            *map(alike, walk.strip(jockeying=False)),
            *rests_on(horizontal.folding(), _waves()),
        ],
        "for every r, its imbalance is that of f_n alpha^m with jockeying",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the jockeying model and the starting values."""
    yield balance.jockeying_step(s)
    shown = [s.order] if s.order and s.order <= LARGEST_SHOWN else [6 - s.order % 2] if s.order else [5, 6]
    orders = f"exactly, for r = {ORDERS[0]} to {ORDERS[-1]}"
    yield s.step(
        "jockeying_matrix",
        [named("G", symmetric_matrix(shown[0]))],
        "The product form g_n gamma^(2m+n), with alpha = gamma^2, needs G g = 0. This is G for r = "
        f"{shown[0]}. Turned by half a turn it is the same, so its null vectors are symmetric or "
        "antisymmetric.",
        "(5.8)-(5.12)",
        lambda: checked(
            (symmetric_matrix(o)[::-1, ::-1] == symmetric_matrix(o) for o in ORDERS),
            f"the symmetry, {orders}",
        ),
    )
    yield s.step(
        "reduced_matrices",
        [stated for order in shown for stated in _reduced(order)],
        "On such rows, G is gamma^(r+1) H + ((-2 - lambda) gamma^r + lambda) I with H = H^+, or the same "
        "with -lambda for the last lambda and H = H^-. These are for r = "
        f"{' and r = '.join(map(str, shown))}. For r = 2k H^- is H_k, which has ones beside its diagonal "
        "but for a 2 in its first column.",
        "(5.13)-(5.16), (5.18)-(5.23)",
        lambda: checked((same for order in ORDERS for same in _has_pattern(order)), f"the pattern, {orders}"),
    )
    rule = recurrence()
    yield s.step(
        "determinant_recurrence",
        [*rule.conditions, rule.equation],
        "Expanding along the last row gives the characteristic polynomial h(k) of H_k.",
        "section 8",
        lambda: checked(
            (vanishes(value - BAND.matrix(size).det("berkowitz")) for size, value in rule.unroll(8).items()),
            "exactly, against the determinants, for k = 1 to 8",
        ),
    )
    yield s.step(
        "characteristic_polynomials",
        [equation(sympy.Symbol(f"h_{parity}^+"), plus_polynomial(parity)) for parity in _LAST_ENTRIES],
        "These are the characteristic polynomials of H^+ for r = 2k + 1 and for r = 2k, when k > 1.",
        "Lemma 8.2",
        lambda: checked(map(_plus_matches, ORDERS[3:]), f"exactly, for r = {ORDERS[3]} to {ORDERS[-1]}"),
    )
    yield s.step(
        "chebyshev_form",
        [equation(h(k), chebyshev(k))],
        "For k >= 1, the recurrence is that of Chebyshev's polynomials of the first kind.",
        "",
        lambda: proved(map(_in_u, rule.residuals(chebyshev)), "by induction, with x = u + 1/u"),
    )
    factored = factored_polynomials()
    yield s.step(
        "eigenvalues",
        factored,
        "At x = u + 1/u the three polynomials factor. So the eigenvalues are 2 cos(pi j/r), with even j for "
        "H^+ and odd j for H^-.",
        "",
        lambda: proved(
            (_in_u(residual(row).replace(h, chebyshev)) for row in factored), "from the closed form"
        ),
    )
    start = starting_equation()
    at_u = {sympy.cos(sympy.pi * j / r): (u + 1 / u) / 2, (-1) ** j: u**r}
    yield s.step(
        "characteristic_equation" if s.model.jockeying else "starting_equation",
        [equation(start, 0)],
        "Each eigenvalue, for j = 0, ..., r, gives one equation for gamma.",
        "(5.17), (5.24), (5.25)",
        lambda: proved(
            [
                start.xreplace(at_u) * gamma ** (r + 1) * u
                - formulas.kernel().subs({alpha: gamma**2, beta: gamma * u})
            ],
            "it is the interior's equation at alpha = gamma^2 and beta = gamma u, for u = exp(i pi j/r)",
        ),
    )
    yield s.step(
        "starting_values",
        [equation(alpha, gamma**2), abs(gamma) < 1],
        "Each equation has r such roots, and gamma and -gamma give the same alpha. That makes r(r + 1)/2 "
        "values.",
        "Lemmas 5.2, 5.3 and 5.5",
        lambda: checked(
            (outcome for order in range(1, 6) for outcome in _counts_hold(order)),
            f"their number, and that G is singular to 12 digits, for r = 1 to 5 at load {float(checks.LOAD)}",
        ),
    )
    gaps = [0, *[n] * (s.order != 1), r]
    yield s.step(
        "standing_waves",
        [equation(f[gap], formulas.standing_wave(gap).subs(beta, zeta)) for gap in gaps],
        "With z = gamma exp(-i pi j/r) and zeta = gamma exp(i pi j/r), f_n alpha^m solves the equations with "
        "jockeying. The index n lies strictly between 0 and r.",
        "",
        _waves,
    )
    if not s.model.jockeying:
        yield s.step(
            "feasible_terms",
            root_terms()[: 2 if s.order == 1 else 3],
            "Take w alpha^m beta^(n-r) for n >= r, with the small root beta = y alpha, and e_n alpha^m "
            "below. This folds onto f_n alpha^m, so it needs no horizontal compensation: the starting "
            "values are feasible.",
            "Theorem 5.2, whose proof does not give the terms",
            _feasible,
        )
