"""Sections 3 to 5: the r**c different products, and Theorems 1 and 2, equations (14)-(17)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.checks import Complexes, numbered, roots_of_unity
from derive.papers.erlang.examples import ErlangExample, Vectors, check
from derive.papers.erlang.products import divisor, factors_at, parametrised, roots_inside
from derive.papers.erlang.reduction import product_form
from derive.papers.erlang.setting import PAPER, Setting
from derive.papers.wording import counted
from derive.proofs import equation
from derive.statements import UnreadableError
from derive.steps import Step
from derive.values import Expr

Products = Complexes
"""One row (beta_-1, beta_0, beta_1, ..., beta_c) for each product."""


def _products(
    example: ErlangExample, firsts: Iterable[complex], choices: list[tuple[complex, ...]]
) -> Products:
    """Return the products of Lemma 5 for these x_-1 and these choices of (x_1, ..., x_c)."""
    found, rows = parametrised(example.setting, divisor(example.setting)), []
    for first, others in product(firsts, choices):
        units = {-1: first, **dict(enumerate(others, 1))}
        rows += [factors_at(example, found, root, units) for root in roots_inside(example, found, units)]
    return np.array(rows)


def count(s: Setting) -> Expr:
    """Return r**c, the number of products, written as a power."""
    return sympy.Pow(s.r, s.c, evaluate=1 in (s.r, s.c))


def _labelling(s: Setting) -> Expr:
    m, x = s.letters.index("m"), s.letters.indexed("x")
    turn = sympy.exp(2 * sympy.pi * sympy.I * m / s.k) if divisor(s) != 1 else 1
    return sympy.Tuple(equation(x[1], 1), equation(x[-1], turn), equation(s.letters.symbol("J"), count(s)))


def _arrival_units(example: ErlangExample) -> list[complex]:
    return roots_of_unity(example.k)[: math.gcd(example.k, example.r)]


@lru_cache(maxsize=16)
def labelled(example: ErlangExample) -> Products:
    """Return the products with x_1 = 1 and with one of the first d roots of unity for x_-1."""
    rest = product(roots_of_unity(example.r), repeat=example.c - 1)
    return _products(example, _arrival_units(example), [(1, *others) for others in rest])


@lru_cache(maxsize=16)
def _each_occurs_once(example: ErlangExample) -> bool:
    choices = list(product(roots_of_unity(example.r), repeat=example.c))
    chosen, tolerance = labelled(example), 10.0**-checks.DIGITS
    return all(
        np.sum(np.all(np.abs(chosen - row) < tolerance * np.abs(row), axis=1)) == 1
        for row in _products(example, roots_of_unity(example.k), choices)
    )


def _labelling_holds(example: ErlangExample, statement: Expr) -> Iterator[bool]:
    letters = example.setting.letters
    for m, first in enumerate(_arrival_units(example)):
        known = {letters.index("m"): m, letters.indexed("x"): {-1: first, 1: 1}.__getitem__}
        yield example.holds(statement, known | {letters.symbol("J"): len(labelled(example))})
    yield _each_occurs_once(example)


def powers(products: Products, vectors: Vectors) -> Complexes:
    """Return the value of each product (a column) in each state (a row)."""
    return np.asarray(np.prod(products[None] ** vectors[:, None], axis=2))


def _fitted(example: ErlangExample, terms: Complexes, multiples: Vectors | int = 1) -> Complexes:
    """Return the weights with which the columns add up to multiples of the saturated probabilities."""
    exact = np.array([example.probability(tuple(vector)) for vector in example.saturated.tolist()])
    weights = checks.fitted(terms, multiples * exact)
    if weights is None:
        raise UnreadableError(f"no single set of weights gives the Markov chain of {example.description}")
    return weights


@lru_cache(maxsize=16)
def weights(example: ErlangExample) -> Complexes:
    """Return the a_j of Theorem 1, fitted to the Markov chain. No statement has a part in the fit."""
    return _fitted(example, powers(labelled(example), example.saturated))


def _terms(s: Setting, products: Products, a: Complexes, first: int = 1) -> dict[Expr, Any]:
    """Return the values of ``beta[i, j]`` and ``a[j]``, with the products labelled from ``first``."""
    row = numbered(products, first)
    return {
        s.letters.indexed("beta"): lambda i, j: numbered(row(j), -1)(i),
        s.letters.indexed("a"): numbered(a, first),
    }


def solution(example: ErlangExample) -> dict[Expr, Any]:
    """Return the values of the factors and weights of Theorem 1."""
    return _terms(example.setting, labelled(example), weights(example))


def theorem_1(s: Setting) -> Expr:
    """Return (14)."""
    p, n, _, _ = s.notation
    return equation(p(n), sympy.Sum(s.letters.indexed("a")[s.j] * product_form(s, s.j), (s.j, 1, count(s))))


def aggregated_form(s: Setting, label: Expr) -> Expr:
    """Return one term of Theorem 2."""
    a, beta, n = (s.letters.indexed(name) for name in ("a", "beta", "n"))
    product = beta[-1, label] ** n[-1] * beta[0, label] ** n[0] * beta[1, label] ** s.over_servers(n[s.i])
    return a[label] * product * s.letters.function("C")(label, s.notation.nbar)


def _theorem_2(s: Setting) -> Expr:
    (p, n, _, _), l, m = s.notation, s.letters.index("l"), s.letters.index("m")
    counts, x, z = (s.letters.indexed(name) for name in "sxz")
    terms = s.letters.index("L")
    orderings = sympy.factorial(s.c, evaluate=False) / sympy.Product(sympy.factorial(counts[m]), (m, 1, s.r))
    generating = sympy.Product(sympy.Sum(x[s.i, l] ** m * z[m], (m, 1, s.r)), (s.i, 1, s.c))
    return sympy.Tuple(
        equation(orderings * p(n), sympy.Sum(aggregated_form(s, l), (l, 1, terms))),
        equation(s.letters.function("G")(l, s.letters.symbol("z")), generating),
        equation(terms, sympy.binomial(s.c + s.r - 1, s.r - 1, evaluate=False)),
    )


def aggregated(example: ErlangExample, products: Products, units: Products, first: int) -> dict[Expr, Any]:
    """Return the letters of Theorem 2 in the saturated states, for one product of each class.

    Row l of ``units`` is (x_1, ..., x_c). C is summed over the orderings of the servers, one by one.
    """
    s, vectors = example.setting, example.saturated
    stages = np.array(list(product(range(1, example.r + 1), repeat=example.c)))
    is_ordering = np.all(np.sort(vectors[:, None, 2:]) == np.sort(stages)[None], axis=2)
    table = is_ordering @ powers(units, stages)  # C, with a row for each state and a column for each l
    common = powers(products[:, :3], np.column_stack([vectors[:, :2], vectors[:, 2:].sum(axis=1)]))
    a = _fitted(example, common * table, is_ordering.sum(axis=1))
    columns = dict(enumerate(table.T[:, :, None], first))

    def coefficient(label: int, states: Vectors) -> Complexes:
        if not np.array_equal(states, vectors):
            raise UnreadableError("the check has C in the state nbar alone")
        return np.asarray(columns[label])

    return example.at(vectors) | _terms(s, products, a, first) | {s.letters.function("C"): coefficient}


@lru_cache(maxsize=16)
def _letters_of_theorem_2(example: ErlangExample) -> dict[Expr, Any]:
    letters = example.setting.letters
    chosen: list[Complexes] = []
    keys: list[Complexes] = []
    for row in labelled(example):
        # Products are equal up to the servers' order when the polynomials with their factors as roots are.
        key = np.concatenate([[row[0]], np.poly(row[2:] / abs(row[2])), [abs(row[2])]])
        if not any(np.allclose(key, other, rtol=1e-9, atol=1e-9) for other in keys):
            chosen.append(row)
            keys.append(key)
    products = np.array(chosen)
    units = products[:, 2:] / products[:, [2]]
    stages = np.array(list(product(range(1, example.r + 1), repeat=example.c)))
    point = np.random.default_rng(0).uniform(1, 2, example.r)
    generating = np.prod(point[stages - 1], axis=1) @ powers(units, stages)
    return aggregated(example, products, units, 1) | {
        letters.index("L"): len(products),
        letters.indexed("x"): numbered(units.T),
        letters.indexed("z"): numbered(point),
        letters.symbol("z"): 1,
        letters.function("G"): lambda l, z: generating[l - 1] * z**example.c,
    }


def _theorem_2_holds(example: ErlangExample, statement: Expr) -> bool:
    known, letters = _letters_of_theorem_2(example), example.setting.letters
    labels = {letters.index("l"): range(1, known[letters.index("L")] + 1)}
    return example.holds(statement, known, labels)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the labelling and the two theorems."""
    labels = (
        "Many choices of the roots of unity give the same product form, so some of them can be fixed. Each "
        f"choice that is left gives {counted(s.r / divisor(s), 'root')} gamma in the unit disc, and each "
        "product form then occurs once."
    )
    if s.r == 1:
        labels = "With exponential service, all roots in the unit disc give the same product form."
    forms = "one product form" if s.r == 1 else "a combination of linearly independent product forms"
    yield Step(
        "labelling",
        _labelling(s),
        labels,
        f"{PAPER}, end of section 3, and Lemma 7",
        check(s, _labelling, _labelling_holds, "every product form has exactly one label"),
        rests_on=["lemma_4", "lemma_5"],
    )
    yield Step(
        "theorem_1",
        theorem_1(s),
        f"With {s.all_busy}, the probabilities are {forms}. The balance equations of the states in which "
        "nobody waits, and the total mass, fix the rest.",
        f"{PAPER}, Theorem 1, (14), and Lemma 6",
        check(
            s,
            theorem_1,
            lambda example, statement: example.holds(
                statement, example.at(example.saturated) | solution(example)
            ),
            "one set of weights gives the Markov chain's solution",
        ),
        rests_on=["labelling"],
    )
    if 1 not in (s.c, s.r):
        yield Step(
            "theorem_2",
            _theorem_2(s),
            "Product forms that differ only in the order of the servers have the same weight, which leaves "
            "L terms. The sum counts every ordering of the servers.",
            f"{PAPER}, Theorem 2, (16) and (17); the copy consulted omits the number of orderings",
            check(s, _theorem_2, _theorem_2_holds, "one set of L weights gives the Markov chain's solution"),
            rests_on=["theorem_1"],
        )
