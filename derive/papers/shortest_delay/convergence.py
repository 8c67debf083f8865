"""Section 6: the index N of Definition 6.3, and the proof that it is at most r + 1."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.methods.compensation.walk import lam, r, z
from derive.papers.shortest_delay.limits import A, C, V, j, limit_polynomial, limit_weight
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import cited, equation, positive, proved, rests_on
from derive.steps import Evidence, Step
from derive.values import Expr

k, S = sympy.Symbol("k", integer=True), sympy.Function("S")
_CONJECTURE = "section 10, where N <= r + 1 is a conjecture"


def rate() -> Expr:
    """Return R_j(k), the factor from a node to its child j in the states with m + n = k."""
    return abs(C[j]) * abs(A[j] / A[0]) ** (k - r)


def _weight_bound() -> Evidence:
    """Write 4 |denominator|**2 - (its value at -1)**2 |numerator|**2 as a sum of terms of one sign."""
    top, bottom = sympy.fraction(limit_weight())
    real, imaginary = sympy.symbols("a b", real=True)

    def square(part: Expr) -> Expr:
        return sympy.expand(
            part.subs(z, real + sympy.I * imaginary) * part.subs(z, real - sympy.I * imaginary)
        )

    margin = sympy.expand(4 * square(bottom) - bottom.subs(z, -1) ** 2 * square(top))
    on_disc = 1 + real, 1 - real**2 - imaginary**2
    factors = sympy.factor(margin.coeff(real, 1)), sympy.factor(-margin.coeff(imaginary, 2))
    more = sympy.Dummy(nonnegative=True)
    return proved(
        [
            margin - sum(factor * part for factor, part in zip(factors, on_disc, strict=True)),
            *(positive(sympy.expand(factor.subs(r, 1 + more))) for factor in factors),
            positive(sympy.factor(2 / (3 * r) - limit_weight().subs(z, -1))),
            positive(sympy.factor(limit_weight().subs(z, -1))),
        ],
        "the difference of the squares is a positive combination of 1 + Re z and 1 - |z|^2",
    )


def _large_root_bound() -> Evidence:
    polynomial, (top, bottom) = limit_polynomial(), sympy.fraction(limit_weight())
    over, under, spare = sympy.symbols("a b c", positive=True)
    more = sympy.Dummy(integer=True, nonnegative=True)
    return proved(
        [
            positive(sympy.factor(-polynomial.subs(z, 2)).subs(2**r, 2 + more)),
            positive(polynomial.subs(z, 2 + lam).expand()),
            top - (z - 1),
            # The denominator is positive, since the load r lambda/2 is below 1, and it is less than z.
            positive(sympy.expand(bottom.subs(z, 2 + over).subs(lam, (2 - spare) / r))),
            positive(sympy.expand((z - bottom).subs(z, 2 + lam - under))),
        ],
        "the polynomial changes sign between 2 and 2 + lambda, where the denominator of V lies between 0 "
        "and z",
    )


def _index_bound() -> Evidence:
    """Each of the r terms is below the bound on V, over that on V(A_0), times 1/A_0."""
    bound = r * (2 / (3 * r)) / ((A[0] - 1) / A[0]) / A[0]
    over = sympy.Dummy(positive=True)
    return proved(
        [
            *rests_on(_weight_bound(), _large_root_bound()),
            rate().subs(k, r + 1) - abs(C[j]) * abs(A[j] / A[0]),
            bound - 2 / (3 * (A[0] - 1)),
            positive(sympy.factor(sympy.Rational(2, 3) - bound.subs(A[0], 2 + over))),
        ],
        "from the two bounds before it, with |A_j| < 1 and C_j = V(A_j)/V(A_0)",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the index N and its bound."""
    v = limit_weight()
    yield s.step(
        "convergence_index",
        [equation(S(k), sympy.Sum(rate(), (j, 1, r)))],
        "Each level of a tree is in the end S(m + n) times the one above for n >= r, and S(m + r) times for "
        "n < r. The series converges absolutely where that is below 1. N is the least k >= r with S(k) < 1.",
        "Theorem 6.1, Definition 6.3",
        lambda: cited("the paper's comparison with a geometric tree, its Lemma 6.4"),
    )
    yield s.step(
        "weight_bound",
        [
            sympy.Le(abs(V(z)), sympy.factor(v.subs(z, -1)), evaluate=False),
            sympy.Lt(sympy.factor(v.subs(z, -1)), 2 / (3 * r), evaluate=False),
        ],
        "On the unit disc, which holds A_1, ..., A_r, the Möbius map V is largest at -1.",
        _CONJECTURE,
        _weight_bound,
    )
    yield s.step(
        "large_root_bound",
        [
            sympy.Lt(*pair, evaluate=False)
            for pair in ((2, A[0]), (A[0], 2 + lam), ((A[0] - 1) / A[0], V(A[0])))
        ],
        "The large root lies in a short interval, and on it V is not small.",
        _CONJECTURE,
        _large_root_bound,
    )
    middle = 2 / (3 * (A[0] - 1))
    yield s.step(
        "index_bound",
        [
            sympy.Lt(S(r + 1), middle, evaluate=False),
            sympy.Lt(middle, sympy.Rational(2, 3), evaluate=False),
            sympy.Le(sympy.Symbol("N", integer=True), r + 1, evaluate=False),
        ],
        "So the series converges in every state with m >= 1, or with n > r.",
        _CONJECTURE,
        _index_bound,
    )
