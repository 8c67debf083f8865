"""The numbered formulas, written out for two arrival stages and three service stages."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import sympy
from sympy import Product, Sum

from derive.values import Expr
from numeric.audits.findings import Item
from numeric.audits.statements import Claims, formula

n, j, s, w, x, theta, ibar, J, rate = sympy.symbols("n j s w x theta ibar J lambdabar")
i, delta, z, D, nu = map(sympy.IndexedBase, ("i", "delta", "z", "D", "nu"))
P, R, U, H = map(sympy.Function, "PRUH")

_STAGES = (1, 2, 3)
_claim = partial(formula, model="C2/C3/s")


def _letters(name: str, count: int, *last: int) -> dict[int, Expr | int]:
    return dict(enumerate([*sympy.symbols(f"{name}1:{count + 1}"), *last], start=1))


lam, p, mu, q = _letters("lambda", 2), _letters("p", 1, 1), _letters("mu", 3), _letters("q", 2, 1)


def _transform(rates: dict[int, Expr | int], exits: dict[int, Expr | int], at: Expr) -> Expr | int:
    """Return the sum in (8)."""
    onward = [(1 - exits[r]) * rates[r] / (at + rates[r]) for r in rates]
    return sum(exits[l] * rates[l] / (at + rates[l]) * math.prod(onward[: l - 1]) for l in rates)


_arrivals, _services = partial(_transform, lam, p), partial(_transform, mu, q)


def _served(above: Callable[[Expr], Expr], level: Callable[[Expr], Expr]) -> Expr | int:
    """Return the servers' flow into a configuration, from the level above and from its own."""
    return (
        q[1] * mu[1] * i[1] * above(ibar)
        + sum(q[j] * mu[j] * (i[j] + 1) * above(ibar + delta[j] - delta[1]) for j in _STAGES[1:])
        + sum((1 - q[j]) * mu[j] * (i[j] + 1) * level(ibar + delta[j] - delta[j + 1]) for j in _STAGES)
    )


def _busy() -> Expr | int:
    return sum(i[j] * mu[j] for j in _STAGES)


def _balance(l: int, stage_above: int) -> Claims:
    arrived = (
        sum(p[r] * lam[r] * P(n - 1, r, ibar) for r in lam) if l == 1 else (1 - p[1]) * lam[1] * P(n, 1, ibar)
    )
    served = _served(partial(P, n + 1, stage_above), partial(P, n, l))
    return {l - 1: (P(n, l, ibar) * (lam[l] + _busy()), arrived + served)}


def _separation() -> Claims:
    return {
        2: (D[2] * lam[2] - (1 - p[1]) * lam[1] * D[1], -x * D[2]),
        3: (_served(lambda there: w * R(there), R) - R(ibar) * _busy(), -x * R(ibar)),
    }


def _generating_function() -> Claims:
    u = U(*(z[j] for j in _STAGES))
    drift = [mu[j] * z[j] - w * z[1] * q[j] * mu[j] - (1 - q[j]) * mu[j] * z[j + 1] for j in _STAGES]
    return {0: (sum(u.diff(z[j]) * drift[j - 1] for j in _STAGES), x * u)}


def _matrix(exits: Sequence[Expr | int]) -> Claims:
    rows = [[0, -(1 - q[1]) * mu[1], 0], [0, 0, -(1 - q[2]) * mu[2]], [0, 0, 0]]
    matrix = sympy.Matrix(rows) + sympy.diag(*mu.values())
    matrix[:, 0] -= sympy.Matrix([w * chance * mu[j] for j, chance in zip(_STAGES, exits, strict=True)])
    return {0: (sympy.Symbol("A"), matrix)}


def _recurrence() -> Claims:
    rates, exits = sympy.IndexedBase("mu"), sympy.IndexedBase("q")
    reach = Product((1 - exits[j]) * rates[j], (j, 1, n - 1))
    return {1: (H(n), (rates[n] - theta) * H(n - 1) - w * exits[n] * rates[n] * reach)}


def _determinant() -> Claims:
    rates, exits = ({r: sympy.IndexedBase(name)[r] for r in _STAGES} for name in ("mu", "q"))
    return {
        0: (H(n), (1 - w * _transform(rates, exits, -theta)) * math.prod(rates[r] - theta for r in _STAGES))
    }


def _two_stages() -> Claims:
    name = sympy.Symbol("Delta")
    return {
        0: ((s - 2 * j) * sympy.sqrt(name) - s * (mu[1] + mu[2]) + q[1] * s * mu[1] * w + 2 * x, 0),
        1: (name, (mu[2] - mu[1] + w * q[1] * mu[1]) ** 2 + 4 * mu[1] * mu[2] * (1 - q[1]) * w),
    }


def _over_roots(
    place: int, left: Expr, term: Callable[[Expr, Expr], Expr], each: Expr | None = None
) -> Claims:
    """Return a sum of B_j G_j (lambda_1 + x_j) times a term in w_j and x_j."""
    B, G, w, x = (sympy.IndexedBase(name)[j] for name in "BGwx")
    return {place: (left, Sum(B * (G if each is None else each) * (lam[1] + x) * term(w, x), (j, 1, J)))}


def _separation_items() -> Iterator[Item]:
    served = (
        "q_1 mu_1 i_1 P(n+1, 1, i) + sum_{j>1} q_j mu_j (i_j+1) P(n+1, 1, i + d_j - d_1) "
        "+ sum_j (1-q_j) mu_j (i_j+1) P(n, l, i + d_j - d_{j+1})"
    )
    yield _claim(
        "(1)",
        f"for l = 1, (lambda_1 + sum_j i_j mu_j) P(n, 1, i) = sum_r p_r lambda_r P(n-1, r, i) + {served}",
        step="balance_equations",
        claims=partial(_balance, 1, 1),
    )
    yield _claim(
        "(2)",
        f"(lambda_l + sum_j i_j mu_j) P(n, l, i) = (1-p_{{l-1}}) lambda_{{l-1}} P(n, l-1, i) + {served}",
        step="balance_equations",
        claims=partial(_balance, 2, 1),
        correction=(
            "the terms of level n + 1 keep the arrival stage: P(n+1, l, ...)",
            partial(_balance, 2, 2),
        ),
    )
    yield _claim(
        "(5) and (6)",
        "D_l lambda_l - (1-p_{l-1}) lambda_{l-1} D_{l-1} = -x D_l, and the servers' part equals -x R_i",
        step="separation",
        claims=_separation,
    )
    yield _claim(
        "(7)",
        "D_l = D_1 prod_{r<l} (1-p_r) lambda_r/(x + lambda_{r+1})",
        step="arrival_factor",
        claims=lambda: {1: (D[2], (1 - p[1]) * lam[1] / (x + lam[2]))},
    )
    transform = sympy.Function("A^*")(x)
    yield _claim(
        "(8)",
        "w = sum_l p_l lambda_l/(x + lambda_l) prod_{r<l} (1-p_r) lambda_r/(x + lambda_r) = f_Ta(x)",
        step="arrival_factor",
        claims=lambda: {2: (w, transform), 3: (transform, _arrivals(x))},
    )
    yield _claim(
        "(10)",
        "sum_j dU/dz_j (mu_j z_j - w z_1 q_j mu_j - (1-q_j) mu_j z_{j+1}) = x U",
        step="generating_function",
        claims=_generating_function,
    )
    yield _claim(
        "The matrix A_m",
        "its last two rows begin with -w q_1 mu_{m-1} and -w q_1 mu_m",
        step="eigenvalues",
        claims=partial(_matrix, [q[1]] * 3),
        correction=(
            "they begin with -w q_{m-1} mu_{m-1} and -w q_m mu_m",
            partial(_matrix, list(q.values())),
        ),
    )
    yield _claim(
        "Proposition 1, the recurrence",
        "|A_k - theta I| = (mu_k - theta) |A_{k-1} - theta I| - w q_k mu_k prod_{j<k} (1-q_j) mu_j",
        step="determinant_recurrence",
        claims=_recurrence,
        cases=[{n: order} for order in (1, 2, 3, 4)],
    )
    yield _claim(
        "Proposition 1, the determinant",
        "|A_k - theta I| = (1 - w f_Ts(-theta)) prod_j (mu_j - theta)",
        step="proposition_1",
        claims=_determinant,
        cases=[{n: 3}],
    )


def _root_items() -> Iterator[Item]:
    def product(first: Callable[[Expr], Expr | int], second: Callable[[Expr], Expr | int]) -> Claims:
        return {0: (first(x) * second(-theta), 1)}

    right = "f_Ta(x) f_Ts(-theta) = 1", partial(product, _arrivals, _services)
    for place, name, transform in (("(13)", "f_Ts", _services), ("(22)", "f_Ta", _arrivals)):
        yield _claim(
            place,
            f"{name}(x) {name}(-theta) = 1",
            step="characteristic_equation",
            claims=partial(product, transform, transform),
            correction=right,
        )
    one_each = sum(nu[j] * sympy.IndexedBase("theta")[j] for j in _STAGES)
    yield _claim(
        "(19) and (20)",
        "U is a product of powers i_j of linear forms in z, with sum_j i_j theta_j = x",
        step="product",
        claims=lambda: {1: (x, one_each)},
    )
    yield _claim(
        "(21) and Theorem 2",
        "sum_j i_j theta_j(x) = x with sum_j i_j = s has C(s+m-1, s) roots",
        step="root_equations",
        claims=lambda: {
            0: (x, one_each),
            1: (sum(nu[j] for j in _STAGES), s),
            3: (J, sympy.binomial(s + 2, s)),
        },
    )
    transform = sympy.Function("A^*")(x)
    yield _claim(
        "(23)",
        "w = f_Ts(x), so the roots must satisfy |f_Ts(x)| < 1",
        step="arrival_factor",
        claims=lambda: {3: (transform, _services(x))},
        correction=("w = f_Ta(x), and |f_Ta(x)| < 1", lambda: {3: (transform, _arrivals(x))}),
    )
    yield formula(
        "Section 2.5, case 3",
        "for C_k/M/s, x = s mu (1 - w)",
        "C2/M/s",
        "exponential_service",
        lambda: {0: (x, s * sympy.Symbol("mu") * (1 - w))},
    )
    yield formula(
        "Section 2.6, m = 2",
        "(s - 2j) sqrt(Delta) - s (mu_1 + mu_2) + q_1 s mu_1 w + 2x = 0, "
        "Delta = (mu_2 - mu_1 + w q_1 mu_1)^2 + 4 mu_1 mu_2 (1 - q_1) w",
        "C2/C2/s",
        "two_phases",
        _two_stages,
    )


def _measure_items() -> Iterator[Item]:
    before, terms = sympy.Function("P^-"), "sum_j B_j G_j(1) (lambda_1 + x_j)"
    queue, busy = sympy.symbols("L_q P_busy")
    laws: dict[str, tuple[str, str, Callable[[], Claims]]] = {
        "(31)": (
            f"P_n = {terms} (1 - w_j) w_j^n/x_j",
            "number_in_system",
            lambda: _over_roots(0, P(n), lambda w, x: (1 - w) * w**n / x),
        ),
        "(33)": (
            "P-_{n,i} = sum_j B_j f(i, w_j) (lambda_1 + x_j) w_j^(n+1)/lambda",
            "number_in_system",
            lambda: _over_roots(1, before(n, ibar), lambda w, x: w ** (n + 1) / rate, R(j, ibar)),
        ),
        "(34)": (
            f"P-_n = P+_n = {terms} w_j^(n+1)/lambda",
            "number_in_system",
            lambda: {
                **_over_roots(2, before(n), lambda w, x: w ** (n + 1) / rate),
                3: (sympy.Function("P^+")(n), before(n)),
            },
        ),
        "(38)": (
            f"E[L_q] = {terms} w_j^(s+1)/(x_j (1 - w_j))",
            "measures",
            lambda: _over_roots(0, queue, lambda w, x: w ** (s + 1) / (x * (1 - w))),
        ),
        "(39)": (
            f"P_busy = {terms} w_j^s/x_j",
            "measures",
            lambda: _over_roots(1, busy, lambda w, x: w**s / x),
        ),
        "(40), the result": (
            f"P(T_q > 0) = {terms} w_j^(s+1)/(lambda (1 - w_j))",
            "measures",
            lambda: _over_roots(2, sympy.Symbol("P_wait"), lambda w, x: w ** (s + 1) / (rate * (1 - w))),
        ),
    }
    for place, (printed, step, claims) in laws.items():
        yield _claim(place, printed, step=step, claims=claims, cases=[{J: 1}, {J: 2}])


def items() -> Iterator[Item]:
    """List the formulas. f_Ta and f_Ts are the transforms of the interarrival and the service time."""
    yield from _separation_items()
    yield from _root_items()
    yield from _measure_items()
