"""Section 6: the limits far down a tree, the index N, and the proof that N is at most r + 1."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.papers.shortest_delay import formulas, horizontal
from derive.papers.shortest_delay.setting import Setting
from derive.papers.shortest_delay.walk import alpha, beta, lam, n, r, solved_for, y, z
from derive.proofs import cited, equation, positive, proved, rests_on
from derive.steps import Evidence, Step
from derive.values import Expr

A, C, D, E = map(sympy.IndexedBase, "ACDE")
j, k = sympy.symbols("j k", integer=True)
S, V = sympy.Function("S"), sympy.Function("V")
_CONJECTURE = "section 10, where N <= r + 1 is a conjecture"


def limit_polynomial() -> Expr:
    """Return (6.17) at beta = 0."""
    return sympy.powsimp(sympy.collect(formulas.in_z().subs(beta, 0), z**r))


def limit_weight() -> Expr:
    """Return V(z) at beta = 0."""
    return formulas.vertical_weight().subs(beta, 0)


def horizontal_limits() -> tuple[Expr, Expr, Expr]:
    """Return the limits of d_child/d, and of e_0 and e_n over d beta**r, as alpha goes to 0."""
    inherited, own = horizontal.ys[0], horizontal.ys[1]
    whole = sympy.Dummy(integer=True, positive=True)
    ratio, first, between = (
        sympy.expand(part.subs(n, whole))
        .subs(alpha, 0)
        .subs(whole, n)
        .subs({inherited: 1 / A[j], own: 1 / A[0]})
        for part in horizontal.solution()
    )
    # The child's beta over its parent's is y_1/y_0.
    return ratio * (A[0] / A[j]) ** r, *(
        sympy.powsimp(sympy.powdenest(part, force=True)) for part in (first, between)
    )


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
        "from the two bounds before it, with |A_j| < 1",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the limits, the index N, and its bound."""
    polynomial, v = limit_polynomial(), limit_weight()
    yield s.step(
        "limit_ratios",
        [equation(polynomial, 0)],
        "Far down a tree alpha and beta tend to 0. So a node's beta/alpha tends to 1/A_0, and its "
        "children's alpha over its beta to A_1, ..., A_r. These are the roots z, of which A_0 alone is "
        "outside the unit circle.",
        "Lemma 6.3 (i)",
        lambda: proved(
            [formulas.in_y().subs({alpha: 0, y: 1 / z}) * z ** (r + 1) - polynomial],
            "the equations for y and for z have this same limit",
        ),
    )
    ratio, first, between = horizontal_limits()
    linear = (A[j] - A[0]) / lam
    power = solved_for(z**r, formulas.in_z().subs(beta, 0))
    yield s.step(
        "limit_coefficients",
        [
            equation(V(z), v),
            equation(C[j], V(A[j]) / V(A[0])),
            equation(D[j], ratio),
            equation(E[j, 0], linear),
            *[equation(E[j, n], between)] * (s.order != 1),
        ],
        "For child j, C_j and D_j are the limits of its c and d over its parent's. E_{j,n} is that of "
        "its e_n over the parent's d beta^r, for 0 < n < r.",
        "Lemma 6.3 (ii), (iii)",
        lambda: proved(
            [sympy.expand(first).subs({A[i] ** r: power.subs(z, A[i]) for i in (0, j)}) - linear],
            "the two compensations are continuous at alpha = beta = 0, and the equation for z makes "
            "E_{j,0} linear",
        ),
    )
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
