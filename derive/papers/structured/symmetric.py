"""Sections 4 and 5: identical components, (4.1) and (4.4), and the aggregated solution (5.1), (5.2)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy

from derive.papers.checks import Example, on_examples
from derive.papers.structured.equations import balance_residuals, discriminant, trace
from derive.papers.structured.flows import with_square_roots
from derive.papers.structured.setting import PAPER, Setting
from derive.proofs import citing, defined, equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr

_COUNTS = range(1, 5)
"""The values that a symbol for a number of components takes in a check."""

_MOST_IN_STATE_ONE = 8
_FACTORS = 0.8 + 0.3j, 0.5 - 0.1j


def equations_in_eta(s: Setting) -> tuple[Expr, Expr]:
    """Return (4.1) and (4.4)."""
    (plane,), eta = s.planes, s.letters.symbol("eta")
    square, right = discriminant(s, plane), trace(s, plane)
    return equation(eta * sympy.sqrt(square), right), equation(eta**2 * square, right**2)


def _symmetric_equations(s: Setting) -> Iterator[Step]:
    (plane,), eta, (unsquared, squared) = s.planes, s.letters.symbol("eta"), equations_in_eta(s)

    def balances(statement: Expr) -> Evidence:
        stated, mean = statement
        in_signs = residual(stated).xreplace({eta: defined(mean, eta)})
        return with_square_roots(
            s,
            balance_residuals(s, -plane.copies * in_signs),
            "with this eta, the product leaves a multiple of the equation in the model's balance equations",
        )

    yield Step(
        "symmetric_equation",
        sympy.Tuple(unsquared, equation(eta, -s.total(lambda _: s.x[s.own(plane)]) / plane.copies)),
        "Identical components enter the characteristic equation through the mean of their signs alone.",
        f"{PAPER}, (4.1)",
        balances,
        ["characteristic_equation"],
    )
    yield Step(
        "squared_equation",
        squared,
        "Squaring removes the square root, and joins the equations for eta and -eta.",
        f"{PAPER}, (4.4)",
        lambda statement: with_square_roots(
            s,
            [residual(statement) + residual(unsquared) * residual(unsquared).subs(eta, -eta)],
            "it is the product of the equations for eta and for -eta",
        ),
        ["symmetric_equation"],
    )


def _collisions(s: Setting, square: Expr) -> list[Expr]:
    """Return the roots inside the unit circle, other than 0, that ``square`` shares with the trace."""
    sides = sympy.Poly(square, s.ratio), sympy.Poly(trace(s, s.planes[0]), s.ratio)
    common = sympy.gcd(*sides).terms_gcd()[1].sqf_part()
    return [root for root in common.all_roots() if abs(root.evalf(30)) < 1] if common.degree() else []


def _distinct_factors(s: Setting) -> Step:
    """Return the step for Assumption 4.1, which fails at a common root of both sides of (4.1)."""
    (plane,), name = s.planes, "assumption_distinct_factors"
    source = f"{PAPER}, Assumption 4.1 and Example 4.3"
    sides = discriminant(s, plane), trace(s, plane)
    distinct = sympy.Ne(sides[0], 0, evaluate=False)
    meaning = "at each root other than 0, the two values of beta_i differ"
    if s.undefined or not all(move.rate.is_Rational for move in plane.chain.moves):
        reason = (
            f"Assumption 4.1 of {PAPER} is assumed, since the rates as given do not decide it: {meaning}."
        )
        return Step(name, distinct, reason, source, citing("a condition on the rates", distinct))

    def never_collide(statement: Expr) -> Evidence:
        return proved(
            [residual(statement) - sides[0], len(_collisions(s, residual(statement)))],
            "the symmetric equation's sides have no common root inside the unit circle but 0",
        )

    def collide(statement: Expr) -> Evidence:
        value, *stated = statement
        root = defined(value, s.ratio)
        minimal = sympy.minimal_polynomial(root, s.ratio)
        return proved(
            [
                int(not 0 < abs(root.evalf(30)) < 1),
                *(residual(relation) - side for relation, side in zip(stated, sides, strict=True)),
                *(sympy.rem(residual(relation), minimal, s.ratio) for relation in stated),
            ],
            "both sides of the symmetric equation vanish there",
        )

    if not (found := _collisions(s, sides[0])):
        reason = f"Assumption 4.1 of {PAPER} holds: {meaning}."
        return Step(name, distinct, reason, source, never_collide, ["symmetric_equation"])
    return Step(
        name,
        sympy.Tuple(equation(s.ratio, found[0]), *(equation(side, 0) for side in sides)),
        f"Assumption 4.1 of {PAPER} does not hold. It asks that {meaning}. This root solves the equation "
        "for all signs with one and the same product, so solutions with a polynomial in n_0 may be needed "
        "beside the product forms.",
        source,
        collide,
        ["symmetric_equation"],
    )


def _aggregated_vector(s: Setting, count: Expr) -> Step:
    omega, u, l = s.letters.function("omega"), s.letters.index("u"), s.letters.index("l")
    plus, minus, m = s.letters.symbol("beta_{+}"), s.letters.symbol("beta_{-}"), s.m

    def examples() -> Iterator[Example]:
        for value in _COUNTS if count.free_symbols else _COUNTS[:1]:
            point = dict.fromkeys(count.free_symbols, value)
            copies = sympy.sympify(count.xreplace(point), strict=True)
            if copies.is_Integer and copies > 0:
                known: dict[Expr, object] = {
                    **point,
                    count: int(copies),
                    plus: _FACTORS[0],
                    minus: _FACTORS[1],
                }
                known[sympy.binomial] = lambda n, k: float(math.comb(n, k))
                yield Example(f"{count} = {copies}" if point else f"this model's group of {copies}", known)

    def outcomes(statement: Expr, example: Example) -> Iterator[bool]:
        """Add the components one by one: each is in state 0, or in state 1 with its factor."""
        copies = example.known[count]
        most = min(copies, _MOST_IN_STATE_ONE)
        for signs in {*range(most + 1), copies // 2, copies}:
            sums = np.eye(1, most + 1, dtype=complex)[0]
            for component in range(copies):
                sums[1:] += sums[:-1] * _FACTORS[component >= signs]
            yield from (example.holds(statement, {u: signs, m: k, omega: sums.item}) for k in range(most + 1))

    ways = sympy.binomial(u, l) * sympy.binomial(count - u, m - l)
    return Step(
        "aggregated_vector",
        equation(omega(m), sympy.Sum(ways * plus**l * minus ** (m - l), (l, 0, m))),
        "Sum a product form over the states in which m identical components are in state 1.",
        f"{PAPER}, (5.1)",
        lambda statement: on_examples(
            examples(),
            lambda example: outcomes(statement, example),
            f"against the sum over the states, with m up to {_MOST_IN_STATE_ONE}",
        ),
    )


def over_product_forms(s: Setting, term: Expr) -> Expr:
    """Return the sum of a term over the product forms j."""
    return sympy.Sum(term, (s.j, 1, s.letters.index("J")))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of sections 4 and 5."""
    if s.symmetric:
        yield from _symmetric_equations(s)
        yield _distinct_factors(s)
    counts = {plane.copies for plane in s.planes if s.two_states and (s.symmetric or plane.copies != 1)}
    if counts:
        yield _aggregated_vector(s, counts.pop() if len(counts) == 1 else s.letters.index("c"))
    number = equation(s.letters.index("J"), s.reach * s.width)
    yield Step(
        "root_count",
        number,
        "The number of roots beta_0 inside the unit circle, counted with their multiplicity, is the "
        "largest jump up times the number of states in a level. States that differ only in the order of "
        "identical components count as one.",
        f"{PAPER}, Corollary 3.5, Lemma 4.5 and Remark 4.7",
        citing("Rouché's theorem; for any components, the size of Neuts's rate matrix", number),
        ["ergodicity", "characteristic_equation"],
    )
    gamma, omega, level = s.letters.indexed("gamma"), s.letters.indexed("omega"), s.n[0]
    terms = over_product_forms(s, gamma[s.j] * s.beta[0, s.j] ** level * omega[s.j, s.m])
    combination = equation(s.letters.function("p")(level, s.m), terms)
    yield Step(
        "equilibrium",
        combination,
        "If the product forms are independent, the steady state is a combination of them. The weights "
        "follow from the boundary equations.",
        f"{PAPER}, Lemma 3.1, (1.1) and (5.2)",
        citing("Foster's theorem on absolutely convergent solutions of the balance equations", combination),
        ["characteristic_equation", "root_count"],
    )
