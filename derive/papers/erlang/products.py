"""Section 3: the products of powers that satisfy (1) and (2). Lemmas 3 to 5, equations (9)-(13)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.checks import Complexes, numbered, roots_of_unity
from derive.papers.erlang import reduction
from derive.papers.erlang.examples import ErlangExample, check
from derive.papers.erlang.setting import PAPER, Setting
from derive.proofs import citing, defined, equation, established, residual
from derive.statements import UnreadableError, same, substituted
from derive.steps import Evidence, Step
from derive.values import Expr

REDUCES = "with these factors, the balance equations with jobs waiting reduce to the last equation"

Factors = tuple[Expr, Expr, Expr]
"""The factors beta_-1, beta_0 and beta_i."""


class Parametrised(NamedTuple):
    """The factors in terms of one unknown, and the equation that the unknown solves."""

    unknown: Expr
    factors: Factors
    equation: Expr


def unit(s: Setting, component: Expr | int) -> Expr:
    """Return the root of unity x_i of a component, which is 1 if it has one stage."""
    return sympy.S.One if (s.k if component == -1 else s.r) == 1 else s.letters.indexed("x")[component]


def with_factors(s: Setting, expr: Expr, factors: Factors) -> Expr:
    """Put the factors for the letters beta."""
    beta = s.letters.indexed("beta")

    def factor(entry: Expr) -> Expr:
        (i,) = entry.indices
        return factors[i + 1] if i in (-1, 0) else factors[2].subs(s.i, i)

    return expr.replace(lambda part: part.is_Indexed and part.base == beta, factor)


def parametrised(s: Setting, d: Expr | None = None) -> Parametrised:
    """Return (9)-(12) in alpha, or given d = gcd(k, r), Lemma 5 and (13) in gamma = alpha**d."""
    unknown = s.letters.symbol("alpha" if d is None else "gamma")
    k, r = (s.k, s.r) if d is None else (s.k / d, s.r / d)
    factors = (unit(s, -1) / unknown**r, unknown ** (k * s.r), unit(s, s.i) * unknown**k)
    six = reduction.lemma_2(s)[0]
    terms = (
        term.replace(sympy.Sum, lambda term, _: s.over_servers(term) if term.has(s.i) else s.c * term)
        for term in sympy.Add.make_args(with_factors(s, six.rhs, factors))
    )
    right = sympy.Add(*(sympy.powsimp(term * unknown**r) for term in terms))
    return Parametrised(unknown, factors, equation(six.lhs * unknown**r, right))


def collected(s: Setting, expr: Expr) -> Expr:
    """Collect the powers in each term, and use that x_-1**k = 1 and x_i**r = 1."""
    x, integers = s.letters.indexed("x"), s.integers

    def reduced(base: Expr, exponent: Expr) -> Expr:
        exponent = sympy.expand(exponent)
        if not (base.is_Indexed and base.base == x and exponent.is_integer):
            return base**exponent
        order = s.whole(s.k if base.indices == (-1,) else s.r)
        if order.is_Integer:
            return base ** (exponent % order if exponent.is_Integer else exponent)
        rest = exponent.subs(order, 0)
        return base ** (rest if sympy.expand((exponent - rest) / order).is_integer else exponent)

    # Powers of products are split only where the exponent is an integer, so no branch is lost.
    split = sympy.expand_power_base(s.whole(expr))
    joined = sympy.powsimp(split, deep=True, combine="exp").replace(sympy.Pow, reduced)
    return joined.xreplace({integer: order for order, integer in integers.items()})


def left_of_the_balance(s: Setting, factors: Factors) -> list[Expr]:
    """Put the product with these factors in (1) and (2), for any nu_i, and return what is left of each."""
    return [collected(s, with_factors(s, residual(e), factors)) for e in reduction.lemma_1(s)]


def is_the_condition(relation: Expr, left: Sequence[Expr]) -> bool:
    """Say whether a relation says that each of the expressions ``left`` is zero, and says no more."""
    return all(same(relation, equation(rest, 0)) for rest in left)


def stated(s: Setting, found: Parametrised) -> list[Expr]:
    """Return the three factors as equations."""
    beta = s.letters.indexed("beta")
    return [equation(beta[i], factor) for i, factor in zip((-1, 0, s.i), found.factors, strict=True)]


def read_factors(s: Setting, relations: Sequence[Expr]) -> Factors:
    """Return the factors that three equations give."""
    beta = s.letters.indexed("beta")
    arrival, level, server = (defined(e, beta[i]) for e, i in zip(relations, (-1, 0, s.i), strict=True))
    return arrival, level, server


def exponents(
    s: Setting, factors: Factors, unknown: Expr, units: Sequence[Expr | int] | None = None
) -> list[Expr]:
    """Return the power of the unknown in each factor, which must be that power times its root of unity."""
    found = []
    for factor, root in zip(factors, units or (unit(s, -1), sympy.S.One, unit(s, s.i)), strict=True):
        base, exponent = sympy.powsimp(factor / root).as_base_exp()
        if base != unknown or exponent.has(unknown, s.i, sympy.Indexed):
            raise UnreadableError(f"{factor} is not {root} times a power of {unknown}")
        found.append(exponent)
    return found


def divisor(s: Setting) -> Expr:
    """Return d = gcd(k, r), or a letter for it."""
    if 1 in (s.k, s.r) or (s.k.is_Integer and s.r.is_Integer):
        return sympy.gcd(s.k, s.r)
    return s.letters.symbol("d", positive=True, integer=True)


def roots_inside(example: ErlangExample, found: Parametrised, units: dict[int, complex]) -> list[complex]:
    """Return the roots in the unit disc of an example's equation, for these roots of unity."""
    letters = example.setting.letters
    z, known = letters.indexed("z"), {**example.known, letters.indexed("x"): units.get}
    polynomial = residual(found.equation).xreplace({found.unknown: z[1]})
    coefficients = checks.coefficients(polynomial, known, z, 1, example.k + example.r)
    coefficients[np.abs(coefficients) < 1e-12 * np.abs(coefficients).max()] = 0
    return [complex(root) for root in np.roots(coefficients[::-1]) if abs(root) < 1 - 1e-9]


def factors_at(
    example: ErlangExample, found: Parametrised, root: complex, units: dict[int, complex]
) -> Complexes:
    """Return (beta_-1, beta_0, beta_1, ..., beta_c) for a root."""
    s = example.setting
    known = {found.unknown: root, s.letters.indexed("x"): units.get}
    components = range(-1, example.c + 1)
    return np.array([checks.value(found.factors[min(i + 1, 2)], known | {s.i: i}) for i in components])


def _ansatz(s: Setting) -> Expr:
    return equation(s.notation.p(s.notation.nbar), reduction.product_form(s))


def _balances_a_level(example: ErlangExample, statement: Expr) -> Iterator[bool]:
    """Put the product of each root, with all x_i = 1, in the chain's balance equations for n_0 = 1."""
    s, chain, found = example.setting, example.chain, parametrised(example.setting)
    units = dict.fromkeys(range(-1, example.c + 1), 1 + 0j)
    states = [state for jobs in range(example.c, example.c + 3) for state in chain.states(jobs)]
    known = example.at(example.vectors(states))
    for root in roots_inside(example, found, units):
        known[s.letters.indexed("beta")] = numbered(factors_at(example, found, root, units), -1)
        values = example.value(defined(statement, s.notation.p(s.notation.nbar)), known).ravel()
        p = dict(zip(states, values, strict=True))
        outflow = float(example.lam + example.c * example.mu) * np.array(
            [p[state] for state in chain.states(example.c + 1)]
        )
        yield checks.agree(outflow + chain.net_inflow(p.__getitem__, example.c + 1), outflow)


def _count(s: Setting) -> Expr:
    return equation(s.letters.symbol("N"), s.r)


def _counts_hold(example: ErlangExample, statement: Expr) -> Iterator[bool]:
    found = parametrised(example.setting)
    for first in roots_of_unity(example.k):
        for others in combinations_with_replacement(roots_of_unity(example.r), example.c):
            roots = roots_inside(example, found, {-1: first, **dict(enumerate(others, 1))})
            yield all(abs(a - b) > 1e-6 for place, a in enumerate(roots) for b in roots[:place])
            yield example.holds(statement, {example.setting.letters.symbol("N"): len(roots)})


def _units(s: Setting) -> list[Expr]:
    return [equation(unit(s, i) ** order, 1) for i, order in ((-1, s.k), (s.i, s.r)) if order != 1]


def _prove_lemma_3(s: Setting, alpha: Expr, statement: Expr) -> Evidence:
    factors, (*units, condition) = read_factors(s, statement[:3]), statement[3:]
    # Whole powers of alpha reach every beta_0, and the roots of unity then give all factors that go with it.
    return established(
        [
            all(s.whole(exponent).is_integer for exponent in exponents(s, factors, alpha)),
            same(sympy.Tuple(*units), sympy.Tuple(*_units(s))),
            is_the_condition(condition, left_of_the_balance(s, factors)),
        ],
        REDUCES,
    )


def _prove_lemma_5(s: Setting, twelve: Parametrised, gamma: Expr, statement: Expr) -> Evidence:
    factors, d = read_factors(s, statement[1:4]), divisor(s)
    pairs = zip(exponents(s, factors, gamma), exponents(s, twelve.factors, twelve.unknown), strict=True)
    return established(
        [
            defined(statement[0], gamma) == twelve.unknown**d,
            all(sympy.expand(d * new - old) == 0 for new, old in pairs),
            is_the_condition(statement[4], left_of_the_balance(s, factors)),
        ],
        f"they are the same factors as in alpha; {REDUCES}",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the product of powers, Lemmas 1 to 5 and the characteristic equation."""
    balances = check(s, _ansatz, _balances_a_level, "such products balance a level of the Markov chain")
    yield Step(
        "product_form",
        _ansatz(s),
        f"With {s.all_busy}, try a product of powers of the entries of the state.",
        f"{PAPER}, section 3",
        citing(f"Theorem 1 of {PAPER} shows that such products are enough", _ansatz(s), balances),
    )
    yield from reduction.steps(s)
    twelve = parametrised(s)
    each = " for each choice of the roots of unity" if _units(s) else ""
    yield Step(
        "lemma_3",
        sympy.Tuple(*stated(s, twelve), *_units(s), twelve.equation),
        "All factors of a product form are powers of one unknown "
        f"alpha{', times roots of unity' if each else ''}. The last equation is what is left of the balance "
        "equations.",
        f"{PAPER}, Lemma 3, (9)-(12)",
        lambda statement: _prove_lemma_3(s, twelve.unknown, statement),
        rests_on=["common_power"],
    )
    meanings = dict(s.meanings)

    def prove_in_own_terms(statement: Expr) -> Evidence:
        left = [rest.xreplace(meanings) for rest in left_of_the_balance(s, twelve.factors)]
        return established(
            [is_the_condition(statement, left)],
            "it is what is left of the model's balance equations when the product is put in",
        )

    yield Step(
        "characteristic_equation",
        substituted(twelve.equation, meanings),
        "A product form balances the states in which jobs wait just when alpha solves this "
        f"equation{'. There is one equation' if each else ''}{each}.",
        f"{PAPER}, (12)",
        prove_in_own_terms,
        rests_on=["stages", "lemma_3"],
    )
    yield Step(
        "lemma_4",
        _count(s),
        "Only the roots of the characteristic equation with |alpha| < 1 give products that can be "
        f"normalised. Rouché's theorem gives their number{each}, and they are simple.",
        f"{PAPER}, Lemma 4 and appendix A",
        check(s, _count, _counts_hold, "by finding the roots for every choice"),
        rests_on=["characteristic_equation"],
    )
    d = divisor(s)
    thirteen = parametrised(s, d)
    reduced = (
        "The numbers of stages have no common divisor, so the equation for alpha cannot be reduced in degree."
        if d == 1
        else "The factors depend on alpha only through its power d, the greatest common divisor of k and r. "
        "That divides the degree of the equation by d."
    )
    yield Step(
        "lemma_5",
        sympy.Tuple(equation(thirteen.unknown, twelve.unknown**d), *stated(s, thirteen), thirteen.equation),
        reduced,
        f"{PAPER}, Lemma 5, (13)",
        lambda statement: _prove_lemma_5(s, twelve, thirteen.unknown, statement),
        rests_on=["lemma_3"],
    )
