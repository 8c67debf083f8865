"""Section 6: the index N of Definition 6.3, and the proof that it is at most r + 1.

Each proof first establishes the range of a quantity, with r a symbol. It then shows that the stated
inequalities hold throughout that range.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial

import sympy

from derive.methods.compensation.walk import lam, r, z
from derive.papers.shortest_delay.inequalities import slack, violation
from derive.papers.shortest_delay.limits import (
    A,
    C,
    V,
    horizontal_limits,
    j,
    limit_coefficients,
    limit_polynomial,
    limit_weight,
)
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import defined, equation, less, positive, proved
from derive.steps import Evidence, Step
from derive.values import Expr

k, N = sympy.symbols("k N", integer=True)
S = sympy.Function("S")
_CONJECTURE = "section 10, where N <= r + 1 is a conjecture"

_V_ON_THE_DISC = 2 / (3 * r)
"""The bound from above on |V(A_j)| that the step ``weight_bound`` proves."""

_V_AT_THE_LARGE_ROOT = (A[0] - 1) / A[0]
"""The bound from below on V(A_0) that the step ``large_root_bound`` proves."""


def rate() -> Expr:
    """Return R_j(k), the factor from a node to its child j in the states with m + n = k."""
    return abs(C[j]) * abs(A[j] / A[0]) ** (k - r)


def _sums_the_ratios(stated: Expr) -> Evidence:
    """A child's alpha and beta are both A_j/A_0 times its parent's, in the limit."""
    moduli = {x: sympy.IndexedBase(f"|{x.base}|", positive=True)[x.indices] for x in (C[j], A[j], A[0])}

    def in_moduli(expr: Expr) -> Expr:
        return expr.replace(sympy.Abs, lambda x: abs(x) if x.has(sympy.Add) else abs(x.xreplace(moduli)))

    ratio = abs((C[j] * horizontal_limits()[0] * (A[j] / A[0]) ** k).xreplace(moduli))
    return proved(
        [in_moduli(defined(stated, S(k))) - sympy.Sum(ratio, (j, 1, r))],
        "term j is the modulus of C_j D_j (A_j/A_0)^k, the limit of a child's term over its parent's",
    )


@cache
def _largest_at_minus_one() -> list[Expr | int]:
    """Return what vanishes if |V(z)| <= V(-1) on the unit disc."""
    top, bottom = sympy.fraction(limit_weight())
    real, imaginary = sympy.symbols("a b", real=True)

    def square(part: Expr) -> Expr:
        return part.subs(z, real + sympy.I * imaginary) * part.subs(z, real - sympy.I * imaginary)

    margin = sympy.expand(top.subs(z, -1) ** 2 * square(bottom) - bottom.subs(z, -1) ** 2 * square(top))
    on_disc = 1 + real, 1 - real**2 - imaginary**2
    factors = margin.coeff(real, 1), -margin.coeff(imaginary, 2)
    return [
        margin - sum(factor * part for factor, part in zip(factors, on_disc, strict=True)),
        *(violation(less(0, factor), {}) for factor in (*factors, limit_weight().subs(z, -1))),
    ]


def _bound_the_weight(order: int | None, *bounds: Expr) -> Evidence:
    ranges = {abs(V(z)): limit_weight().subs(z, -1) - slack(strict=False)}
    return proved(
        [*_largest_at_minus_one(), *(violation(bound, ranges, order) for bound in bounds)],
        "for every r, the difference of the squares is a positive combination of 1 + Re z and 1 - |z|^2",
    )


def _large_root() -> Expr:
    """Return any number between 2 and 2 + lambda."""
    return 2 + lam / (1 + slack())


def _bound_the_large_root(order: int | None, *bounds: Expr) -> Evidence:
    polynomial, root = limit_polynomial(), _large_root()
    ranges = {A[0]: root, V(A[0]): limit_weight().subs(z, root)}
    return proved(
        [
            positive(sympy.factor(-polynomial.subs(z, 2)).subs(2**r, 2 + slack(strict=False))),
            positive(polynomial.subs(z, 2 + lam).expand()),
            *(violation(bound, ranges, order) for bound in bounds),
        ],
        "for every r, the polynomial changes sign between 2 and 2 + lambda, and the bounds hold on all of "
        "that interval while the load is below 1",
    )


def _bound_the_index(order: int | None, *bounds: Expr) -> Evidence:
    """Bound each of the r terms of S(r + 1), from the bounds on the roots and on V in earlier steps."""
    root = _large_root()
    at_large_root = _V_AT_THE_LARGE_ROOT.subs(A[0], root)
    small_weight, small_root, large_weight, large_root = (sympy.Dummy(positive=True) for _ in range(4))
    moduli = {V(A[j]): small_weight, V(A[0]): large_weight, A[j]: small_root, A[0]: large_root}
    term = rate().subs(k, r + 1).xreplace({C[j]: defined(limit_coefficients()[1], C[j])}).xreplace(moduli)
    ranges = {
        small_weight: _V_ON_THE_DISC / (1 + slack()),
        small_root: 1 / (1 + slack()),
        large_weight: at_large_root * (1 + slack()),
        large_root: root,
    }
    largest = _V_ON_THE_DISC / (at_large_root * root)
    known = {A[0]: root, S(r + 1): r * largest - slack()}
    # N is the least k >= r with S(k) < 1, so S(r + 1) < 1 leaves it two values.
    return proved(
        [
            violation(less(term, largest), ranges),
            violation(less(S(r + 1), 1), known),
            *(violation(bound, known | {N: index}, order) for bound in bounds for index in (r, r + 1)),
        ],
        "for every r, from the bounds on V and on A_0, with |A_j| < 1 and C_j = V(A_j)/V(A_0)",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the index N and its bound."""
    yield s.step(
        "convergence_index",
        [equation(S(k), sympy.Sum(rate(), (j, 1, r)))],
        "Far down a tree, the moduli of the terms of a node's children sum to S(m + n) times its own, for "
        "n >= r. N is the least k >= r with S(k) < 1.",
        "Definition 6.3",
        _sums_the_ratios,
        ["limit_coefficients"],
    )
    largest = sympy.factor(limit_weight().subs(z, -1))
    yield s.step(
        "weight_bound",
        [sympy.Le(abs(V(z)), largest, evaluate=False), less(largest, _V_ON_THE_DISC)],
        "On the unit disc, which holds A_1, ..., A_r, the Möbius map V is largest at -1.",
        _CONJECTURE,
        partial(_bound_the_weight, s.order),
        ["limit_coefficients"],
    )
    yield s.step(
        "large_root_bound",
        [less(2, A[0]), less(A[0], 2 + lam), less(_V_AT_THE_LARGE_ROOT, V(A[0]))],
        "The large root lies in a short interval, and on it V is not small.",
        _CONJECTURE,
        partial(_bound_the_large_root, s.order),
        ["limit_ratios", "limit_coefficients"],
    )
    middle = 2 / (3 * (A[0] - 1))
    yield s.step(
        "index_bound",
        [less(S(r + 1), middle), less(middle, sympy.Rational(2, 3)), sympy.Le(N, r + 1, evaluate=False)],
        "The bounds on the weights and on the large root keep S(r + 1) below 1, so N is r or r + 1.",
        _CONJECTURE,
        partial(_bound_the_index, s.order),
        ["small_roots", "limit_coefficients", "convergence_index", "weight_bound", "large_root_bound"],
    )
