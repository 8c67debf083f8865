"""The paper's numbered formulas as printed, each compared with the step that derives it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import sympy
from sympy import Matrix, Product, Sum, exp

from derive.values import Expr
from numeric.audits.findings import Item
from numeric.audits.statements import Claims, formula

m, n, r, i, j, k, t, x, y, D, lam, alpha, beta, gamma = sympy.symbols(
    "m n r i j k t x y D lambda alpha beta gamma"
)
p, c, z, A, E = map(sympy.IndexedBase, "pczAE")
h, F = sympy.Function("h"), sympy.Function("F")
kappa = -(2 + lam)


def _model(order: object = "r") -> str:
    return f"ShortestDelay(Exponential(lambda), Erlang({order}, rate=1))"


_claim = partial(formula, model=_model())
_ROOTS = [{r: order, i: root} for order in (1, 2, 3, 4) for root in range(1, order + 1)]


def _balance() -> Iterator[Item]:
    served, arrived, turned = p[m, n + 1] + p[m + 1, n - 1], lam * p[m - r, n + r], lam * p[m - r + n, r - n]
    at_one = p[m, 2] + 2 * p[m + 1, 0] + lam * p[m - r + 1, r - 1]
    printed = {
        "(2.1)": ("inner_balance", 0, (m, n), arrived + served),
        "(2.2)": ("vertical_balance", 0, (m, n), served),
        "(2.3)": ("vertical_balance", 1, (0, n), p[0, n + 1] + p[1, n - 1]),
        "(2.4)": ("horizontal_balance", 0, (m, n), arrived + served + turned),
        "(2.5)": ("horizontal_balance", 1, (m, 1), lam * p[m - r, 1 + r] + at_one),
        "(2.6)": ("horizontal_balance", 2, (m, 0), lam * p[m - r, r] + p[m, 1]),
        "(5.2)": ("jockeying_balance", 0, (m, 0), p[m, 1] + lam * p[m - r, r]),
        "(5.3)": ("jockeying_balance", 1, (m, 1), at_one),
        "(5.4)": ("jockeying_balance", 2, (m, n), served + turned),
        "(5.5)": ("jockeying_balance", 3, (m, r - 1), 2 * p[m, r] + p[m + 1, r - 2] + lam * p[m - 1, 1]),
        "(5.6)": ("jockeying_balance", 4, (m, r), p[m + 1, r - 1] + lam * p[m, 0]),
    }
    for place, (step, row, state, inflow) in printed.items():
        outflow = ((1 if state[0] == 0 else 2) + lam) * p[state]
        yield _equations(place, step, {row: (outflow, inflow)})


def _equations(place: str, step: str, claims: Claims, order: object = "r") -> Item:
    printed = "; ".join(f"{left} = {right}".replace("**", "^") for left, right in claims.values())
    return formula(place, printed, _model(order), step, lambda: claims)


def _lemma_3_2() -> Claims:
    def over_others(own: Expr) -> Expr:
        return Product(own - 1 / z[j], (j, 1, i - 1)) * Product(own - 1 / z[j], (j, i + 1, r))

    return {0: (c[i], -(z[i] - 1) * over_others(1 / z[0]) / ((z[0] - 1) * over_others(1 / z[i])))}


def _lemma_3_3(order: int) -> Claims:
    def entry(row: int, column: int) -> Expr:
        band = {0: kappa, 1: 1, -1: alpha * (2 if row == 1 else 1)}.get(column - row, 0)
        return band * alpha ** (order - row) + lam * int(row + column == order)

    column = [lam * (beta / alpha) ** row + alpha * int(row == order - 1) for row in range(order)]
    return {0: ("A", Matrix(order + 1, order, entry)), 1: ("C", Matrix([*column, -alpha / beta]))}


def _g(order: int) -> Claims:
    def entry(row: int, column: int) -> Expr:
        beside = (abs(row - column) == 1) * (2 if column in (0, order) else 1)
        return (
            beside * gamma ** (order + 1)
            + int(row == column) * kappa * gamma**order
            + lam * int(row + column == order)
        )

    return {0: ("G", Matrix(order + 1, order + 1, entry))}


def _matrices() -> Iterator[Item]:
    for order in (2, 5):
        yield formula(
            f"Lemma 3.3, r = {order}",
            "the matrix A(alpha) and the column C(alpha, beta)",
            _model(order),
            "horizontal_matrices",
            partial(_lemma_3_3, order),
        )
    yield formula("(5.10), r = 5", "the matrix G(gamma)", _model(5), "jockeying_matrix", partial(_g, 5))
    for place, order, row, name, entries in (
        ("(5.16)", 5, 0, "H_odd^+", [[0, 1, 0], [2, 0, 1], [0, 1, 1]]),
        ("(5.21)", 6, 0, "H_even^+", [[0, 1, 0, 0], [2, 0, 1, 0], [0, 1, 0, 2], [0, 0, 1, 0]]),
        ("(5.23)", 6, 1, "H^-", [[0, 1, 0], [2, 0, 1], [0, 1, 0]]),
    ):
        claims: Callable[[], Claims] = partial(dict, {row: (name, Matrix(entries))})
        yield formula(
            f"{place}, r = {order}", f"{name} = {entries}", _model(order), "reduced_matrices", claims
        )


def items() -> Iterator[Item]:
    """Yield the formulas."""
    yield from _balance()
    kernel = lam * beta ** (r + 1) + alpha**r * beta**2 + alpha ** (r + 1)
    yield _equations("(3.1)", "characteristic_equation", {0: ((2 + lam) * alpha**r * beta, kernel)})
    yield _claim(
        "Lemma 3.2",
        "c_i = -(z_i - 1) prod_j (1/z_0 - 1/z_j)/((z_0 - 1) prod_j (1/z_i - 1/z_j)), with z_i = alpha_i/beta",
        step="vertical_compensation",
        claims=_lemma_3_2,
        cases=_ROOTS,
    )
    yield from _matrices()
    sigma = 2 * sympy.cos(sympy.pi * j / r)
    for place, sign, turns in (("(5.17), (5.24)", "+", (0, 2, 4)), ("(5.25)", "-", (1, 3))):
        left = sigma * gamma ** (r + 1) + kappa * gamma**r + (lam if sign == "+" else -lam)
        yield _claim(
            place,
            f"sigma gamma^(r+1) + kappa gamma^r {sign} lambda = 0 for each eigenvalue sigma of H^{sign}",
            step="starting_equation",
            claims=partial(dict, {0: (left, sympy.S.Zero)}),
            cases=[{j: turn} for turn in turns],
        )
    root = sympy.Symbol("z")
    yield _equations("Lemma 6.3 (i)", "limit_ratios", {0: (root**r * (2 + lam), lam + root ** (r + 1))})
    limits = {
        2: (sympy.IndexedBase("D")[j], -((A[0] / A[j]) ** r)),
        3: (E[j, 0], (A[j] - A[0]) / lam),
        4: (E[j, n], -(A[j] ** (n - r) - A[0] ** (n - r))),
    }
    yield _claim(
        "Lemma 6.3 (iii)",
        "d_child/d -> -(A_0/A_j)^r; over d beta^r, e_0 -> (A_j - A_0)/lambda and e_(r-k) -> -(A_j^-k - "
        "A_0^-k)",
        step="limit_coefficients",
        claims=lambda: limits,
    )
    mean = (alpha + D * (1 - alpha)) / (1 - alpha) ** 2 * alpha**D
    yield _equations(
        "(7.5), A(alpha) with D = N - r", "moment_sums", {1: (Sum(m * alpha**m, (m, D, sympy.oo)), mean)}
    )
    tail = (F(D, t) * alpha**D + exp((alpha - 1) * t) * (1 - F(D, alpha * t)) * alpha) / (1 - alpha)
    yield _equations(
        "(7.6), B(alpha) with D = N - r", "tail_sum", {0: (Sum(F(m, t) * alpha**m, (m, D, sympy.oo)), tail)}
    )
    yield _equations("(8.3)", "ratios", {0: (y, (1 + alpha * y**2 + lam * y ** (r + 1)) / (2 + lam))})
    yield _equations("(6.17), (8.4)", "ratios", {1: (root**r, lam / (2 + lam - beta - root))})
    recurrence = {0: (h(1), -x), 1: (h(2), x**2 - 2), 2: (h(k), -x * h(k - 1) - h(k - 2))}
    yield _equations("Section 8, the recurrence for h_k", "determinant_recurrence", recurrence)
    plus = {0: ("h_odd^+", (1 - x) * h(k) - h(k - 1)), 1: ("h_even^+", -x * h(k) - 2 * h(k - 1))}
    yield _equations("Lemma 8.2", "characteristic_polynomials", plus)
