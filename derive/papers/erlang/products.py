"""Section 3: the products of powers that satisfy (1) and (2). Lemmas 1-5, equations (4)-(13)."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.checks import roots_of_unity
from derive.papers.erlang import balance
from derive.papers.erlang.setting import PAPER, Setting, tried
from derive.proofs import cited, equation, proved, residual
from derive.steps import Step
from derive.values import Expr


def product_form(s: Setting, *label: Expr) -> Expr:
    """Return the product of powers, with a label on its factors if one is given."""
    beta, n, i = s.letters.indexed("beta"), s.letters.indexed("n"), s.i
    power = beta[(i, *label)] ** n[i]
    servers = power.subs(i, 1) if s.c == 1 else sympy.Product(power, (i, 1, s.c))
    return beta[(-1, *label)] ** n[-1] * beta[(0, *label)] ** n[0] * servers


def inserted(s: Setting, expr: Expr) -> Expr:
    """Put the product for p and divide by it: a shift by e_i leaves the factor beta_i."""
    (p, n, _, _), beta = balance.Notation.of(s), s.letters.indexed("beta")

    def ratio(state: Expr) -> Expr:
        shift = sympy.expand(state - n)
        return sympy.Mul(*(beta[unit.indices] ** shift.coeff(unit) for unit in shift.atoms(sympy.Indexed)))

    return expr.replace(p, ratio)


def lemma_1(s: Setting) -> tuple[Expr, ...]:
    """Return (4) and (5)."""
    return tuple(equation(inserted(s, e.lhs), inserted(s, e.rhs)) for e in balance.equations(s)[:2])


def lemma_2(s: Setting) -> tuple[Expr, Expr, Expr]:
    """Return (6), (7) and (8): no server in its first stage, or server j alone."""
    nu, j = balance.Notation.of(s).nu, s.letters.index("j") if s.c != 1 else 1
    first = nu[s.i if s.c != 1 else 1]

    def nobody(side: Expr) -> Expr:
        return side.replace(sympy.Sum, lambda term, _: s.over_servers(term.subs(first, 0))).subs(first, 0)

    four, five = lemma_1(s)
    change = four.rhs.replace(sympy.Sum, lambda term, _: term).diff(first).subs(s.i, j)
    six = equation(four.lhs, nobody(four.rhs))
    return six, equation(six.lhs, six.rhs + change), equation(five.lhs, nobody(five.rhs))


class Parametrised(NamedTuple):
    """The factors beta_-1, beta_0 and beta_i in terms of one unknown, and the equation that it solves."""

    unknown: Expr
    factors: tuple[Expr, Expr, Expr]
    equation: Expr


def unit(s: Setting, component: Expr) -> Expr:
    """Return the root of unity x_i of a component, which is 1 if it has one stage."""
    return sympy.S.One if (s.k if component == -1 else s.r) == 1 else s.letters.indexed("x")[component]


def _put(s: Setting, expr: Expr, factors: tuple[Expr, Expr, Expr]) -> Expr:
    beta = s.letters.indexed("beta")

    def factor(entry: Expr) -> Expr:
        (i,) = entry.indices
        return factors[i + 1] if i in (-1, 0) else factors[2].subs(s.i, i)

    return expr.replace(lambda part: part.is_Indexed and part.base == beta, factor)


def parametrised(s: Setting, d: Expr = None) -> Parametrised:
    """Return (9)-(12) in alpha, or given d = gcd(k, r), Lemma 5 and (13) in gamma = alpha**d."""
    unknown = s.letters.symbol("alpha" if d is None else "gamma")
    k, r = (s.k, s.r) if d is None else (s.k / d, s.r / d)
    factors = (unit(s, -1) / unknown**r, unknown ** (k * s.r), unit(s, s.i) * unknown**k)
    six = lemma_2(s)[0]
    terms = (
        term.replace(sympy.Sum, lambda term, _: s.over_servers(term) if term.has(s.i) else s.c * term)
        for term in sympy.Add.make_args(_put(s, six.rhs, factors))
    )
    right = sympy.Add(*(sympy.powsimp(term * unknown**r) for term in terms))
    return Parametrised(unknown, factors, equation(six.lhs * unknown**r, right))


def solves_lemma_2(s: Setting, found: Parametrised, factor: Expr) -> list[Expr]:
    """Return what is left of (6)-(8), given the equation (which is (6) times ``factor``) and x**order = 1."""
    # An identity between powers with integer exponents holds everywhere if it does for positive values.
    positive = {found.unknown: sympy.Dummy(positive=True)}
    six, seven, eight = (_put(s, residual(e), found.factors) for e in lemma_2(s))

    def reduced(expr: Expr) -> Expr:
        orders = {x: s.k if x.indices == (-1,) else s.r for x in expr.atoms(sympy.Indexed)}
        turns = {
            x: sympy.exp(2 * sympy.pi * sympy.I * sympy.Dummy(integer=True) / n) for x, n in orders.items()
        }
        return sympy.powsimp(sympy.expand(s.whole(expr.xreplace(turns).xreplace(positive))))

    return [
        (six * factor - residual(found.equation)).xreplace(positive),
        reduced(seven - six),
        reduced(eight - six),
    ]


def divisor(s: Setting) -> Expr:
    """Return d = gcd(k, r), or a letter for it."""
    if 1 in (s.k, s.r) or (s.k.is_Integer and s.r.is_Integer):
        return sympy.gcd(s.k, s.r)
    return s.letters.symbol("d", positive=True, integer=True)


def roots_inside(s: Setting, found: Parametrised, units: dict[int, complex]) -> list[complex]:
    """Return the roots in the unit disc of a trial's equation, for these roots of unity."""
    known: dict[Any, Any] = {
        **{a: float(b) for a, b in s.trial_rates.items()},
        s.letters.indexed("x"): units.get,
    }
    z = s.letters.indexed("z")
    polynomial = residual(found.equation).xreplace({found.unknown: z[1]})
    coefficients = checks.coefficients(polynomial, known, z, 1, int(s.k + s.r))
    coefficients[np.abs(coefficients) < 1e-12 * np.abs(coefficients).max()] = 0
    return [complex(root) for root in np.roots(coefficients[::-1]) if abs(root) < 1 - 1e-9]


def _count(s: Setting) -> Expr:
    return equation(s.letters.symbol("N"), s.r)


def _counts_hold(s: Setting) -> Iterator[bool]:
    found = parametrised(s)
    for first in roots_of_unity(s.k):
        for others in combinations_with_replacement(roots_of_unity(s.r), int(s.c)):
            roots = roots_inside(s, found, {-1: first, **dict(enumerate(others, 1))})
            simple = all(abs(a - b) > 1e-6 for place, a in enumerate(roots) for b in roots[:place])
            yield simple and len(roots) == _count(s).rhs


def stated(s: Setting, found: Parametrised) -> list[Expr]:
    """Return the three factors as equations."""
    beta = s.letters.indexed("beta")
    return [equation(beta[i], factor) for i, factor in zip((-1, 0, s.i), found.factors, strict=True)]


def _reduction_steps(s: Setting) -> Iterator[Step]:
    (p, n, e, nu), beta = balance.Notation.of(s), s.letters.indexed("beta")
    yield Step(
        "product_form",
        equation(p(n), product_form(s)),
        "Try a product of powers, one factor for each entry of the state.",
        f"{PAPER}, section 3",
        lambda: cited("a trial solution; Theorem 1 of the paper shows that such products are enough"),
    )
    four, five = lemma_1(s)

    def as_exponentials() -> Iterator[Expr]:
        # The product is the exponential of the state, once e_i stands for the logarithm of beta_i.
        log = sympy.IndexedBase(sympy.Dummy(), real=True)
        for before, after in zip(balance.equations(s), (four, five), strict=False):
            left = residual(before).replace(p, lambda state: sympy.exp(state - n)) - residual(after)
            logs = {x: log[x.indices] for x in left.atoms(sympy.Indexed) if x.base in (e, beta)}
            yield left.xreplace({x: log if x.base == e else sympy.exp(log) for x, log in logs.items()})

    yield Step(
        "lemma_1",
        sympy.Tuple(four, five),
        "Insert the product in the first two balance equations and divide by it. The results must hold for "
        "every choice of the nu_i.",
        f"{PAPER}, Lemma 1, (4) and (5)",
        lambda: proved(as_exponentials(), "inserting the product leaves these equations"),
    )
    six, seven, eight = lemma_2(s)

    def combinations() -> list[Expr]:
        switched = s.over_servers(nu[s.i] * (residual(seven) - residual(six)).subs(s.letters.index("j"), s.i))
        return [residual(four) - residual(six) - switched, residual(five) - residual(eight) - switched]

    yield Step(
        "lemma_2",
        sympy.Tuple(six, seven, eight),
        "It is enough to take no server in its first stage, or server j alone: c + 2 equations in all.",
        f"{PAPER}, Lemma 2, (6)-(8)",
        lambda: proved(combinations(), "Lemma 1 is a linear combination of these, for all nu_i"),
    )
    differences = [residual(other) - residual(six) for other in (seven, eight)]
    powers = [equation(beta[0], _level_factor(difference, beta[0])) for difference in differences]
    yield Step(
        "common_power",
        sympy.Tuple(*powers),
        "Subtract the first equation of Lemma 2 from the second, and from the third. The factors of the "
        "servers differ only by roots of unity.",
        f"{PAPER}, before (9) and (10)",
        lambda: proved(
            (difference.subs(*power.args) for difference, power in zip(differences, powers, strict=True)),
            "both differences vanish",
        ),
    )


def _level_factor(difference: Expr, level: Expr) -> Expr:
    """Solve ``a + b * level**n = 0``."""
    constant, rest = sympy.expand_mul(difference).as_independent(level, as_Add=True)
    factor, power = rest.as_coeff_exponent(level)
    return sympy.powsimp(-constant / factor) ** (1 / power)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the ansatz, Lemmas 1 to 5 and the characteristic equation."""
    yield from _reduction_steps(s)
    twelve = parametrised(s)
    alpha = twelve.unknown
    units = [equation(unit(s, i) ** order, 1) for i, order in ((-1, s.k), (s.i, s.r)) if order != 1]
    yield Step(
        "lemma_3",
        sympy.Tuple(*stated(s, twelve), *units, twelve.equation),
        "So all factors are powers of one unknown alpha, times roots of unity, and one equation is left.",
        f"{PAPER}, Lemma 3, (9)-(12)",
        lambda: proved(solves_lemma_2(s, twelve, alpha**s.r), "these factors satisfy Lemma 2"),
    )
    meanings = dict(s.meanings)
    own = equation(*(side.xreplace(meanings) for side in twelve.equation.args))
    yield Step(
        "characteristic_equation",
        own,
        "The equation for alpha, in the model's own terms. There is one for each choice of the roots of "
        "unity.",
        f"{PAPER}, (12)",
        lambda: proved(
            [
                (alpha**s.r * _put(s, residual(lemma_2(s)[0]), twelve.factors)).xreplace(meanings)
                - residual(own)
            ],
            "it is the first equation of Lemma 2, times alpha^r",
        ),
    )
    yield Step(
        "lemma_4",
        _count(s),
        "Only roots with |alpha| < 1 give products that can be normalised. Below load 1, Rouché's theorem "
        "gives their number N for each choice of the roots of unity, and they are simple.",
        f"{PAPER}, Lemma 4 and appendix A",
        lambda: tried(s.samples(), _counts_hold, "by finding the roots for every choice"),
    )
    d = divisor(s)
    thirteen = parametrised(s, d)
    gamma = equation(thirteen.unknown, alpha**d)

    def same_equation() -> list[Expr]:
        positive = sympy.Dummy(positive=True)
        in_alpha = residual(thirteen.equation).subs(gamma.lhs, gamma.rhs.subs(alpha, positive))
        return [in_alpha - residual(twelve.equation).subs(alpha, positive)]

    yield Step(
        "lemma_5",
        sympy.Tuple(gamma, *stated(s, thirteen), thirteen.equation),
        f"The factors depend on alpha only through its power d = gcd(k, r){f' = {d}' * d.is_Integer}, which "
        "divides the degree of the equation by d.",
        f"{PAPER}, Lemma 5, (13)",
        lambda: proved(
            same_equation() + solves_lemma_2(s, thirteen, thirteen.unknown ** (s.r / d)),
            "it is the equation for alpha, and these factors satisfy Lemma 2",
        ),
    )
