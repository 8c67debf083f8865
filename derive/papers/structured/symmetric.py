"""Sections 4 and 5: identical components, (4.1) and (4.4), and the aggregated solution (5.1), (5.2)."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import sympy

from derive.papers.structured.assumptions import compared
from derive.papers.structured.equations import branch, discriminant, trace
from derive.papers.structured.setting import PAPER, Setting
from derive.proofs import checked, cited, equation, proved, residual, vanishes
from derive.steps import Step
from derive.values import Expr

_ORDERS = range(1, 5)


def forms(s: Setting) -> tuple[Expr, Expr]:
    """Return (4.1) and (4.4)."""
    (plane,), eta = s.planes, s.letters.symbol("eta")
    square, right = discriminant(s, plane), trace(s, plane)
    return equation(eta * sympy.sqrt(square), right), equation(eta**2 * square, right**2)


def _symmetric_forms(s: Setting) -> Iterator[Step]:
    (plane,), eta, (first, squared) = s.planes, s.letters.symbol("eta"), forms(s)
    mean = equation(eta, -s.total(lambda _: s.x[s.own(plane)]) / plane.copies)
    yield Step(
        "symmetric_equation",
        sympy.Tuple(first, mean),
        "Identical components enter through the mean of their signs alone.",
        f"{PAPER}, (4.1)",
        lambda: proved(
            [s.total(lambda _: branch(s, plane)) / plane.copies + residual(first).subs(*mean.args)],
            "the characteristic equation's terms are linear in x_i, and this is their mean",
        ),
    )
    yield Step(
        "squared_equation",
        squared,
        "Squaring removes the square root, and joins the equations for eta and -eta.",
        f"{PAPER}, (4.4)",
        lambda: proved(
            [residual(squared) + residual(first) * residual(first).subs(eta, -eta)],
            "it is the product of the equations for eta and for -eta",
        ),
    )


def _distinct_factors(s: Setting) -> Step:
    """Test Assumption 4.1. It fails at a common root of both sides of (4.1)."""
    (plane,), name, source = (
        s.planes,
        "assumption_distinct_factors",
        f"{PAPER}, Assumption 4.1 and Example 4.3",
    )
    sides = discriminant(s, plane), trace(s, plane)
    holds, meaning = (
        compared(sympy.Ne, sides[0], 0),
        "at each root other than 0, the two values of beta_i differ",
    )
    if s.undefined or not all(move.rate.is_Rational for move in plane.chain.moves):
        reason = f"Assumption 4.1 is assumed, since the rates as given do not decide it: {meaning}."
        return Step(name, holds, reason, source, lambda: cited("a condition on the rates"))

    def collisions() -> list[Expr]:
        common = sympy.gcd(*(sympy.Poly(side, s.ratio) for side in sides)).terms_gcd()[1].sqf_part()
        return [root for root in common.all_roots() if abs(root.evalf(30)) < 1] if common.degree() else []

    if not (found := collisions()):
        what = "the symmetric equation's sides have no common root inside the unit circle but 0"
        reason = f"Assumption 4.1 holds: {meaning}."
        return Step(name, holds, reason, source, lambda: proved([sympy.Integer(len(collisions()))], what))
    return Step(
        name,
        sympy.Tuple(equation(s.ratio, found[0]), *(equation(side, 0) for side in sides)),
        f"Assumption 4.1 does not hold. It asks that {meaning}. This root solves the equation for all signs "
        f"with one and the same product, so solutions with a polynomial in n_0 may be needed beside the "
        f"product forms.",
        source,
        lambda: proved(
            (side.subs(s.ratio, found[0]) for side in sides),
            "both sides of the symmetric equation vanish there",
        ),
    )


def _aggregated(s: Setting, count: Expr) -> Step:
    omega, u, l = s.letters.function("omega"), s.letters.index("u"), s.letters.index("l")
    plus, minus, m = s.letters.symbol("beta_{+}"), s.letters.symbol("beta_{-}"), s.m

    def entry(copies: Expr) -> Expr:
        ways = sympy.binomial(u, l) * sympy.binomial(copies - u, m - l)
        return sympy.Sum(ways * plus**l * minus ** (m - l), (l, 0, m))

    def outcomes() -> Iterator[bool]:
        for copies in _ORDERS:
            for signs, ones in itertools.product(range(copies + 1), repeat=2):
                chosen = itertools.combinations([plus] * signs + [minus] * (copies - signs), ones)
                written = entry(copies).subs({u: signs, m: ones}).doit()
                yield vanishes(written - sum(sympy.Mul(*factors) for factors in chosen))

    return Step(
        "aggregated_vector",
        equation(omega(m), entry(count)),
        "Sum the product over the states in which m identical components are in state 1. Here u of them have "
        "x_i = 1 and the factor beta_{+}, and the others have beta_{-}.",
        f"{PAPER}, (5.1)",
        lambda: checked(
            outcomes(), f"against the sum over the states, exactly, for 1 to {_ORDERS[-1]} components"
        ),
    )


def over_forms(s: Setting, term: Expr) -> Expr:
    """Return the sum of a term over the product forms j."""
    return sympy.Sum(term, (s.j, 1, s.letters.index("J")))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of sections 4 and 5."""
    if s.symmetric:
        yield from _symmetric_forms(s)
        yield _distinct_factors(s)
    counts = [
        p.copies for p in s.planes if s.two_states and p.chain.size == 2 and (s.symmetric or p.copies != 1)
    ]
    if counts:
        yield _aggregated(s, counts[0] if len(set(counts)) == 1 else s.letters.index("c"))
    yield Step(
        "root_count",
        equation(s.letters.index("J"), s.reach * s.width),
        "A level has this many aggregated states, times K. So many roots beta_0 lie inside the unit circle, "
        "counted with their multiplicity. Under Assumption 2.1(v) none of them is 0.",
        f"{PAPER}, Corollary 3.5, Lemma 4.5 and Remark 4.7",
        lambda: cited("Rouché's theorem; for any components, the size of Neuts's rate matrix"),
    )
    gamma, omega, level = s.letters.indexed("gamma"), s.letters.indexed("omega"), s.n[0]
    yield Step(
        "equilibrium",
        equation(
            s.letters.function("p")(level, s.m),
            over_forms(s, gamma[s.j] * s.beta[0, s.j] ** level * omega[s.j, s.m]),
        ),
        "If the J product forms are independent, the equilibrium is a combination of them. The aggregated "
        "states of a level are numbered by m, and the weights gamma_j follow from the boundary equations.",
        f"{PAPER}, Lemma 3.1, (1.1) and (5.2)",
        lambda: cited("Foster's theorem on absolutely convergent solutions of the balance equations"),
    )
