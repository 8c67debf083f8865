"""Sections 3 to 5: the r**c different products, and Theorems 1 and 2, equations (14)-(17)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.papers import checks
from derive.papers.checks import roots_of_unity
from derive.papers.erlang import balance
from derive.papers.erlang.products import (
    divisor,
    parametrised,
    product_form,
    roots_inside,
)
from derive.papers.erlang.setting import PAPER, Setting, tried
from derive.proofs import equation
from derive.steps import Step
from derive.values import Expr

Products = NDArray[np.complex128]
"""One row (beta_-1, beta_0, beta_1, ..., beta_c) for each product."""


def _products(s: Setting, firsts: Iterable[complex], choices: list[tuple[complex, ...]]) -> Products:
    found, rows = parametrised(s, divisor(s)), []
    for first, others in product(firsts, choices):
        units = {-1: first, **dict(enumerate(others, 1))}
        for root in roots_inside(s, found, units):
            known = {found.unknown: root, s.letters.indexed("x"): units.get}
            rows.append(
                [checks.value(found.factors[min(i + 1, 2)], known | {s.i: i}) for i in range(-1, s.c + 1)]
            )
    return np.array(rows)


def _labelling(s: Setting) -> tuple[Expr, Expr, Expr]:
    m, x = s.letters.index("m"), s.letters.indexed("x")
    turn = sympy.exp(2 * sympy.pi * sympy.I * m / s.k) if divisor(s) != 1 else 1
    return equation(x[1], 1), equation(x[-1], turn), equation(s.letters.symbol("J"), _power(s))


def _power(s: Setting) -> Expr:
    return sympy.Pow(s.r, s.c, evaluate=1 in (s.r, s.c))


@lru_cache(maxsize=8)
def labelled(s: Setting) -> Products:
    """Return the products of a trial that the labelling picks."""
    server, arrival, _ = _labelling(s)
    firsts = [checks.value(arrival.rhs, {s.letters.index("m"): m}) for m in range(divisor(s))]
    rest = product(roots_of_unity(s.r), repeat=int(s.c) - 1)
    return _products(s, firsts, [(complex(server.rhs), *others) for others in rest])


def _each_once(s: Setting) -> Iterator[bool]:
    everything = _products(s, roots_of_unity(s.k), list(product(roots_of_unity(s.r), repeat=int(s.c))))
    chosen = labelled(s)
    yield len(chosen) == _labelling(s)[2].rhs.doit()
    for row in everything:
        yield int(np.sum(np.all(np.abs(chosen - row) < 10.0**-checks.DIGITS * np.abs(row), axis=1))) == 1


def factors_of(s: Setting, products: Products, first: int = 1) -> dict[Any, Any]:
    """Return the value of ``beta[i, j]``, with the products labelled from ``first``."""
    return {s.letters.indexed("beta"): lambda i, j: products[j - first, i + 1]}


def spans(s: Setting, statement: Expr, known: Mapping[Any, Any], count: int, first: int = 1) -> bool:
    """Say whether exactly one choice of the ``count`` weights a_j makes a statement hold for the chain."""
    (p, nbar, _, _), letters = balance.Notation.of(s), s.letters
    states = s.chain.saturated
    vectors = np.array([s.vector(state) for state in states])
    known = {
        **known,
        nbar: vectors,
        p: lambda _: np.array([[s.chain.probability[state]] for state in states]),
        letters.indexed("n"): lambda i: vectors[:, [i + 1]],
        letters.indexed("s"): lambda m: np.sum(vectors[:, 2:] == m, axis=1, keepdims=True),
        letters.indexed("a"): lambda j: np.eye(count)[j - first],
    }
    return (
        checks.fitted(checks.value(statement.rhs, known), checks.value(statement.lhs, known).ravel())
        is not None
    )


def theorem_1(s: Setting) -> Expr:
    """Return (14)."""
    (p, n, _, _), j = balance.Notation.of(s), s.letters.index("j")
    return equation(p(n), sympy.Sum(s.letters.indexed("a")[j] * product_form(s, j), (j, 1, _power(s))))


def _theorem_1_holds(s: Setting) -> Iterator[bool]:
    known = factors_of(s, labelled(s)) | {_power(s): int(s.r**s.c)}
    yield spans(s, theorem_1(s), known, len(labelled(s)))


def aggregated_form(s: Setting, label: Expr) -> Expr:
    """Return one term of Theorem 2."""
    a, beta, n = (s.letters.indexed(name) for name in ("a", "beta", "n"))
    powers = beta[-1, label] ** n[-1] * beta[0, label] ** n[0] * beta[1, label] ** s.over_servers(n[s.i])
    return a[label] * powers * s.letters.function("C")(label, balance.Notation.of(s).n)


def _theorem_2(s: Setting) -> tuple[Expr, Expr, Expr]:
    (p, n, _, _), l, m = balance.Notation.of(s), s.letters.index("l"), s.letters.index("m")
    counts, x, z = (s.letters.indexed(name) for name in "sxz")
    terms = s.letters.index("L")
    orderings = sympy.factorial(s.c, evaluate=False) / sympy.Product(sympy.factorial(counts[m]), (m, 1, s.r))
    generating = sympy.Product(sympy.Sum(x[s.i, l] ** m * z[m], (m, 1, s.r)), (s.i, 1, s.c))
    return (
        equation(orderings * p(n), sympy.Sum(aggregated_form(s, l), (l, 1, terms))),
        equation(s.letters.function("G")(l, s.letters.symbol("z")), generating),
        equation(terms, sympy.binomial(s.c + s.r - 1, s.r - 1, evaluate=False)),
    )


def _theorem_2_holds(s: Setting) -> Iterator[bool]:
    claim, generating, count = _theorem_2(s)
    classes: defaultdict[Any, list[Any]] = defaultdict(list)
    for row in labelled(s):
        # Products are equal up to the servers' order when the polynomials with their factors as roots are.
        key = np.concatenate([row[:2], np.poly(row[2:])])
        classes[next((known for known in classes if np.allclose(known, key, atol=1e-11)), tuple(key))].append(
            row
        )
    products = np.array([rows[0] for rows in classes.values()])
    units = {s.letters.indexed("x"): lambda i, l: products[l - 1, i + 1] / products[l - 1, 2]}

    def coefficients(l: int, vectors: Any) -> Any:
        known = units | {s.letters.index("l"): l}
        table = checks.coefficients(generating.rhs, known, s.letters.indexed("z"), int(s.r), int(s.c))
        return table[tuple(np.sum(vectors[:, 2:] == m, axis=1, keepdims=True) for m in range(1, s.r + 1))]

    known = factors_of(s, products) | {count.lhs: len(products), s.letters.function("C"): coefficients}
    yield len(products) == count.rhs.doit()
    yield spans(s, claim, known, len(products))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the labelling and the two theorems."""
    yield Step(
        "labelling",
        sympy.Tuple(*_labelling(s)),
        "Many choices of the roots of unity give the same product. Fix x_1, and keep the first d values of "
        f"x_{{-1}}{', 0 <= m < d' * (divisor(s) != 1)}. Each choice has r/d roots gamma in the unit disc, "
        "and each product then occurs once. Label them j = 1, ..., J.",
        f"{PAPER}, end of section 3, and Lemma 7",
        lambda: tried(s.samples(), _each_once, "every product of Lemma 5 has exactly one label"),
    )
    yield Step(
        "theorem_1",
        theorem_1(s),
        "With all servers busy, the probabilities are a combination of these products, which are linearly "
        "independent. The third balance equation and those with idle servers fix the weights a_j.",
        f"{PAPER}, Theorem 1, (14), and Lemma 6",
        lambda: tried(s.samples(), _theorem_1_holds, "one set of weights gives the Markov chain's solution"),
    )
    if 1 not in (s.c, s.r):
        yield Step(
            "theorem_2",
            sympy.Tuple(*_theorem_2(s)),
            "Products that differ only in the order of the servers have the same weight, which leaves L "
            "terms. Here s_m servers have m stages left, and C is the coefficient in G of the product of "
            "all z_m to the powers s_m. The sum counts every ordering of the servers; the copy consulted "
            "omits their number.",
            f"{PAPER}, Theorem 2, (16) and (17)",
            lambda: tried(
                s.samples(), _theorem_2_holds, "one set of L weights gives the Markov chain's solution"
            ),
        )
