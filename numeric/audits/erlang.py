"""Adan, van de Waarsenburg and Wessels (1992), as printed in the copy consulted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import sympy
from sympy import Product, Sum, binomial

from derive.laws.phase_type import Erlang
from derive.models.queue import Queue
from derive.output.printers import line
from derive.values import Expr
from numeric.audits.findings import Item, Result
from numeric.audits.statements import Claims, derived, formula
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.precision.arithmetic import Array
from numeric.solvers import solve

k, r, c, d, i, j, l, m, lam, mu, alpha, gamma, nbar, C = sympy.symbols(
    "k r c d i j l m lambda mu alpha gamma nbar C"
)
a, beta, e, n, nu, s, x = map(sympy.IndexedBase, ("a", "beta", "e", "n", "nu", "s", "x"))
p = sympy.Function("p")

_MODEL = "Ek/Er/c"
_SERVERS = [{c: count} for count in (1, 2, 3, 4)]
_STAGES = [{r: stages, j: root} for stages in (2, 3, 4) for root in range(1, stages + 1)]
_NEGLIGIBLE = 1e-9

_claim = partial(formula, model=_MODEL)


def _over_servers(term: Expr) -> Expr:
    return Sum(term, (i, 1, c))


def _balance(place: int) -> Claims:
    # The paper's set V of servers in their first stage is written with the indicators nu_i.
    served = _over_servers(nu[i] * p(nbar + e[0] - (r - 1) * e[i]) * mu + (1 - nu[i]) * p(nbar + e[i]) * mu)
    arrived = (
        p(nbar + e[-1]),
        p(nbar - e[0] - (k - 1) * e[-1]),
        _over_servers(nu[i] * p(nbar - (k - 1) * e[-1] - r * e[i])),
    )
    return {place: (p(nbar) * (lam + c * mu), arrived[place] * lam + served)}


def _lemma_1() -> Claims:
    served = _over_servers(nu[i] * beta[0] * mu / beta[i] ** (r - 1) + (1 - nu[i]) * beta[i] * mu)
    return {
        0: (lam + c * mu, beta[-1] * lam + served),
        1: (lam + c * mu, beta[-1] * lam / (beta[0] * beta[-1] ** k) + served),
    }


def _lemma_2() -> Claims:
    served = _over_servers(beta[i] * mu)
    return {
        0: (lam + c * mu, beta[-1] * lam + served),
        1: (lam + c * mu, beta[-1] * lam + beta[0] * mu / beta[j] ** (r - 1) + served - beta[j] * mu),
        2: (lam + c * mu, beta[-1] * lam / (beta[0] * beta[-1] ** k) + served),
    }


def _subtraction() -> Result:
    six, seven, eight = (equation.rhs for equation in derived(_MODEL, "lemma_2"))
    left = [
        sympy.powsimp(sympy.expand((other - six).subs(beta[0], beta[j] ** r))) for other in (eight, seven)
    ]
    return Result(
        left[0] == 0,
        f"(8) - (6) is {sympy.factor(eight - six)}",
        f"beta_0 = beta_j^r leaves {left[0]} of (8) - (6), and {left[1]} of (7) - (6)",
        left[1] == 0,
    )


def _lemma_3() -> Claims:
    return {
        0: (beta[-1], x[-1] / alpha**r),
        1: (beta[0], alpha ** (k * r)),
        2: (beta[i], x[i] * alpha**k),
        5: (alpha**r * (lam + c * mu), x[-1] * lam + alpha ** (r + k) * _over_servers(x[i] * mu)),
    }


def _lemma_5() -> Claims:
    rho, kappa = r / d, k / d
    return {
        1: (beta[-1], x[-1] / gamma**rho),
        2: (beta[0], gamma ** (kappa * r)),
        3: (beta[i], x[i] * gamma**kappa),
        4: (gamma**rho * (lam + c * mu), x[-1] * lam + gamma ** (rho + kappa) * _over_servers(x[i] * mu)),
    }


def _theorem_1() -> Claims:
    term = a[j] * beta[-1, j] ** n[-1] * beta[0, j] ** n[0] * Product(beta[i, j] ** n[i], (i, 1, c))
    return {0: (p(nbar), Sum(term, (j, 1, r**c)))}


def _theorem_2() -> Result:
    """Fit the weights of Theorem 2 to the chain of E_3/E_2/3, with the factors of Lemma 5."""
    chain = QueueChain(Queue(Erlang(3, 3), Erlang(2, 1), servers=3))
    polynomial = np.polynomial.Polynomial
    states = [state for jobs in (3, 4, 5) for state in chain.states(jobs)]
    columns = []
    for negative in range(4):
        # (18) with lambda = 3 and mu = 1 has one root between 0 and 1.
        roots: Array = polynomial([3, 0, -6, 0, 0, 3 - 2 * negative]).roots()
        g = min(root.real for root in roots if abs(root.imag) < _NEGLIGIBLE and root.real > 0)
        coefficients = (polynomial([1, 1]) ** (3 - negative) * polynomial([1, -1]) ** negative).coef
        columns.append(
            [
                g ** (-2 * (3 - phase) + 6 * (jobs - 3) + 3 * (6 - last)) * coefficients[last]
                for jobs, phase, (_, last) in states
            ]
        )
    matrix, multisets = np.array(columns).T, np.array(chain.probabilities(states))
    orderings = np.array([math.comb(3, counts[1]) for _, _, counts in states])

    def misfit(wanted: Array) -> float:
        return float(
            np.linalg.norm(matrix @ np.linalg.lstsq(matrix, wanted)[0] - wanted) / np.linalg.norm(wanted)
        )

    ordered, unordered = misfit(multisets / orderings), misfit(multisets)
    return Result(
        ordered < _NEGLIGIBLE,
        "the sum is the probability of the multiset of stages",
        f"for E_3/E_2/3 at load 2/3, the best weights miss the chain's ordered states by {ordered:.1e}, "
        f"and its multisets by {unordered:.1e}",
        unordered < _NEGLIGIBLE,
    )


def _two_stage_factors(arrival: Expr, server: Expr) -> Claims:
    return {0: (beta[-1], arrival), 1: (beta[0], gamma ** (2 * k)), 2: (beta[i], x[i] * server)}


def _two_stage_coefficient() -> Claims:
    term = binomial(c - l, i) * binomial(l, s[1] - i) * (-1) ** (s[1] - i)
    return {1: (sympy.Function("C")(l, nbar), Sum(term, (i, sympy.Max(0, s[1] - l), sympy.Min(c - l, s[1]))))}


def _boundary_system() -> Result:
    """Put the weights that give the chain of E_2/E_3/1 in the system, with either power."""
    model = Queue(Erlang(2, 1), Erlang(3, 2))
    terms, chain = solve(model).terms, QueueChain(model)
    level, separation = np.array([t.root for t in terms]), np.array([t.factors[0] for t in terms])
    arrival, server = 1 + separation, 1 - separation / 2
    powers = server ** np.arange(1, 4)[:, None]
    last_stage = [chain.probability((1, 1, tuple(row))) for row in np.eye(3, dtype=int)[::-1].tolist()]
    weights = np.linalg.solve(arrival * powers, last_stage)

    def residual(power: int) -> float:
        parts = weights * arrival**power / level * powers[:2]
        return float((abs(parts.sum(1)) / abs(parts).sum(1)).max())

    return Result(
        residual(2) < _NEGLIGIBLE,
        line(derived(_MODEL, "one_server_weights")[0], unicode=False),
        f"with the weights of the chain of E_2/E_3/1 at load 3/4, the sum is {residual(2):.1e} of its terms "
        f"with the power k, and {residual(1):.1e} with the first power",
        residual(1) < _NEGLIGIBLE,
    )


def _weights() -> Claims:
    others = (Product(beta[1, j] - beta[1, i], (i, *ends)) for ends in ((1, j - 1), (j + 1, r)))
    return {1: (a[j], 1 / (C * beta[-1, j] / beta[0, j] * beta[1, j] * math.prod(others)))}


def _general_items() -> Iterator[Item]:
    served = "mu sum_{i in V} p(n + e_0 - (r-1) e_i) + mu sum_{i not in V} p(n + e_i)"
    arrivals = ("p(n + e_-1)", "p(n - e_0 - (k-1) e_-1)", "sum_{i in V} p(n - (k-1) e_-1 - r e_i)")
    for place, arrived in enumerate(arrivals):
        printed = f"(lambda + c mu) p(n) = lambda {arrived} + {served}"
        yield _claim(
            f"({place + 1})",
            printed,
            step="balance_equations",
            claims=partial(_balance, place),
            cases=_SERVERS,
        )
    yield _claim(
        "Lemma 1, (4) and (5)",
        "lambda + c mu = b lambda + mu sum_{i in V} beta_0/beta_i^(r-1) + mu sum_{i not in V} beta_i, "
        "with b = beta_-1 and with b = beta_-1/(beta_0 beta_-1^k)",
        step="lemma_1",
        claims=_lemma_1,
        cases=_SERVERS,
    )
    yield _claim(
        "Lemma 2, (6)-(8)",
        "(4) with V empty, (4) with V = {j}, and (5) with V empty",
        step="lemma_2",
        claims=_lemma_2,
        cases=_SERVERS,
    )
    yield Item(
        "After Lemma 2",
        "subtracting (6) from (8) yields beta_j^r = beta_0",
        _subtraction,
        "subtracting (6) from (7) yields it",
    )
    yield _claim(
        "Lemma 3, (9)-(12)",
        "beta_-1 = x_-1/alpha^r, beta_0 = alpha^(kr), beta_i = x_i alpha^k, "
        "alpha^r (lambda + c mu) = x_-1 lambda + alpha^(r+k) mu sum_i x_i",
        step="lemma_3",
        claims=_lemma_3,
        cases=_SERVERS,
    )
    yield _claim(
        "Lemma 4",
        "(12) has exactly r simple roots inside the unit circle",
        step="lemma_4",
        claims=lambda: {0: (sympy.Symbol("N"), r)},
    )
    yield _claim(
        "Lemma 5, (13)",
        "beta_-1 = x_-1/gamma^rho, beta_0 = gamma^(kappa r), beta_i = x_i gamma^kappa, "
        "gamma^rho (lambda + c mu) = x_-1 lambda + gamma^(rho+kappa) mu sum_i x_i",
        step="lemma_5",
        claims=_lemma_5,
        cases=_SERVERS,
    )
    yield _claim(
        "End of section 3",
        "there are r^c different products",
        step="labelling",
        claims=lambda: {2: (sympy.Symbol("J"), r**c)},
    )
    yield _claim(
        "Theorem 1, (14)",
        "p(n) = sum_{j=1}^{r^c} a_j beta_{-1,j}^n_-1 beta_{0,j}^n_0 ... beta_{c,j}^n_c",
        step="theorem_1",
        claims=_theorem_1,
        cases=[{r: 2, c: 2}, {r: 3, c: 1}],
    )
    yield _claim(
        "(16)",
        "symmetry leaves C(c+r-1, r-1) coefficients",
        step="theorem_2",
        claims=lambda: {2: (sympy.Symbol("L"), binomial(c + r - 1, r - 1))},
    )
    yield Item(
        "Theorem 2, (17)",
        "p(n) = sum_l a_l beta_{-1,l}^n_-1 beta_{0,l}^n_0 beta_{1,l}^(n_1+...+n_c) C_l(n)",
        _theorem_2,
        "the sum is the probability of the multiset of stages; for p(n), divide it by c!/(s_1! ... s_r!)",
    )


def _special_items() -> Iterator[Item]:
    yield _claim(
        "(18)",
        "gamma^2 (lambda + c mu) = lambda + gamma^(2+k) (c - 2l) mu",
        step="two_stages_odd_k",
        claims=lambda: {3: (gamma**2 * (lam + c * mu), lam + gamma ** (2 + k) * (c - 2 * l) * mu)},
    )
    yield _claim(
        "Section 6, the factors of E_k/E_2/c",
        "beta_-1 = gamma^2, beta_0 = gamma^(2k), beta_1 = gamma",
        step="two_stages_odd_k",
        claims=partial(_two_stage_factors, gamma**2, gamma),
        correction=(
            "beta_-1 = gamma^-2, beta_0 = gamma^(2k), beta_1 = gamma^k",
            partial(_two_stage_factors, gamma**-2, gamma**k),
        ),
    )
    yield _claim(
        "Section 6, the coefficients of E_k/E_2/c",
        "C_l(n) = sum_i C(c-l, i) C(l, m-i) (-1)^(m-i), with m = s_1(n)",
        step="two_stages_solution",
        claims=_two_stage_coefficient,
        cases=[{c: 4, l: negative, s[1]: last} for negative in range(5) for last in range(5)],
    )
    yield Item(
        "Before (22)",
        "sum_j a_j beta_{-1,j}^k beta_{0,j}^-1 beta_{1,j}^n_1 = 0",
        _boundary_system,
        "sum_j a_j beta_{-1,j} beta_{0,j}^-1 beta_{1,j}^n_1 = 0",
    )
    yield _claim(
        "(22)",
        "1/a_j = C beta_{-1,j} beta_{0,j}^-1 beta_{1,j} prod_{i != j} (beta_{1,j} - beta_{1,i})",
        step="one_server_weights",
        claims=_weights,
        cases=_STAGES,
    )
    stages = [{r: count} for count in (1, 2, 3, 4)]
    yield _claim(
        "(23)",
        "p(1,0,0) = sum_j a_j beta_{-1,j} beta_{0,j}^-1 beta_{1,j}^r",
        step="one_server_constant",
        claims=lambda: {0: (p(1, 0, 0), Sum(a[j] * beta[-1, j] / beta[0, j] * beta[1, j] ** r, (j, 1, r)))},
        cases=stages,
    )
    yield _claim(
        "(26)",
        "C = k/prod_j (1 - beta_{1,j})",
        step="one_server_constant",
        claims=lambda: {1: (C, k / Product(1 - beta[1, j], (j, 1, r)))},
        cases=stages,
    )


def items() -> Iterator[Item]:
    """List the paper's numbered formulas. It has no tables."""
    yield from _general_items()
    yield from _special_items()
