"""Numerical checks: evaluate a statement in floats, as it is written, on small example models."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import product
from typing import Any, TypeVar

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from derive.proofs import all_hold
from derive.statements import UnreadableError, relations, same
from derive.steps import Evidence
from derive.values import Expr

DIGITS = 9
"""The digits to which the two sides of an equation must agree."""

LOAD = sympy.Rational(7, 10)
"""The load of an example that does not have the model's own rates."""

_MOST_TERMS = 100_000

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ranges = Mapping[Expr, Iterable[Any]]
"""The values that each free index takes."""
Known = Mapping[Expr, Any]
"""Numbers or arrays for symbols and whole expressions; callables for functions and indexed symbols."""

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: lambda base, exponent: _power(base, exponent),
    sympy.exp: lambda x: np.exp(x + 0j),
    sympy.log: lambda x: np.log(x + 0j),
    sympy.Abs: abs,
    sympy.re: np.real,
    sympy.im: np.imag,
    sympy.conjugate: np.conjugate,
    sympy.Min: lambda *values: min(map(_real, values)),
    sympy.Max: lambda *values: max(map(_real, values)),
    sympy.binomial: np.vectorize(lambda n, k: math.comb(_whole(n), _whole(k)) if _whole(k) >= 0 else 0),
    sympy.factorial: np.vectorize(lambda n: math.factorial(_whole(n))),
    sympy.KroneckerDelta: lambda i, j: 1 * (i == j),
}


def _power(base: Any, exponent: Any) -> Any:
    if type(base) is int and type(exponent) is int and 0 <= exponent < 64:
        return base**exponent  # it may be a limit of a sum
    return (base + 0j) ** exponent


def _real(number: Any) -> Any:
    if np.any(np.abs(np.imag(number)) > 10.0**-DIGITS * np.abs(number)):
        raise UnreadableError("it compares numbers that are not real")
    return np.real(number)


def _whole(number: Any) -> int:
    nearest = round(complex(number).real)
    if abs(number - nearest) > 10.0**-DIGITS:
        raise UnreadableError(f"it has {number} where a whole number is needed")
    return nearest


def in_floats(values: Mapping[Expr, Expr]) -> dict[Expr, Any]:
    """Return exact values of symbols as floats, or as integers where they may count something."""
    return {symbol: int(x) if x.is_Integer else float(x) for symbol, x in values.items()}


def numbered(table: Iterable[Any], first: int = 1) -> Callable[..., Any]:
    """Return the values of an indexed symbol, each of whose indices counts from ``first``."""
    rows = list(table)

    def entry(*indices: complex) -> Any:
        found = rows
        for index in map(_whole, indices):
            if not first <= index < first + len(found):
                raise UnreadableError(f"it has the index {index}, for which the check has no value")
            found = found[index - first]
        return found

    return entry


def value(expr: Expr, known: Known) -> Any:
    """Evaluate one side of a relation, as it is written."""
    if expr in known:
        return known[expr]
    if isinstance(expr, sympy.Sum | sympy.Product):
        terms = _terms(expr, known)
        return sum(terms) if isinstance(expr, sympy.Sum) else math.prod(terms)
    if isinstance(expr, sympy.MatrixBase):
        return np.array([[value(entry, known) for entry in row] for row in expr.tolist()])
    if isinstance(expr, sympy.Piecewise):
        return next(value(piece, known) for piece, condition in expr.args if _is_true(condition, known))
    if expr.is_Atom and expr.is_number:
        return int(expr) if expr.is_Integer else complex(expr)
    head, arguments = (expr.base, expr.indices) if expr.is_Indexed else (expr.func, expr.args)
    function = known.get(head) or _FUNCTIONS.get(head)
    if function is None and expr.is_number:
        return complex(expr)
    if function is None:
        raise UnreadableError(f"the check has no value for {expr}")
    return function(*(value(argument, known) for argument in arguments))


def _terms(total: Expr, known: Known) -> list[Any]:
    """Return the terms of a sum, or the factors of a product, over its outermost index."""
    *inner, (index, low, high) = total.limits
    body = total.func(total.function, *inner) if inner else total.function
    indices = range(_whole(value(low, known)), _whole(value(high, known)) + 1)
    if len(indices) > _MOST_TERMS:
        raise UnreadableError(f"{total} has too many terms to check")
    return [value(body, {**known, index: i}) for i in indices]


def _is_true(condition: Expr, known: Known) -> bool:
    if condition in (sympy.true, sympy.false):
        return bool(condition)
    if isinstance(condition, sympy.And | sympy.Or):
        combine = all if isinstance(condition, sympy.And) else any
        return combine(_is_true(part, known) for part in condition.args)
    return bool(condition.func(*(_real(value(side, known)) for side in condition.args)))


def coefficients(polynomial: Expr, known: Known, z: Expr, size: int, degree: int) -> Complexes:
    """Return the array of coefficients of a polynomial in ``z[1], ..., z[size]``.

    They are the discrete Fourier transform of its values at roots of unity.
    """
    grid = np.meshgrid(*[roots_of_unity(degree + 1)] * size, indexing="ij")
    return np.fft.fftn(value(polynomial, {**known, z: lambda j: grid[j - 1]}), norm="forward")


def roots_of_unity(order: Expr | int) -> list[complex]:
    """Return the roots of unity of this order, anticlockwise from 1."""
    return list(np.exp(2j * np.pi * np.arange(int(order)) / int(order)))


def agree(found: ArrayLike, expected: ArrayLike) -> bool:
    """Say whether numbers or arrays agree to ``DIGITS`` digits of the largest entry."""
    return bool(
        np.max(np.abs(np.subtract(found, expected))) <= 10.0**-DIGITS * np.max(np.abs(expected)) < np.inf
    )


def holds(statement: Expr, known: Known, ranges: Ranges | None = None) -> bool:
    """Say whether every relation of a statement holds, at all values in ``ranges`` of its free indices."""
    ranges = {index: list(values) for index, values in (ranges or {}).items()}
    outcomes = []
    for relation in relations(statement):
        free = [index for index in ranges if index in relation.free_symbols]
        choices = product(*(ranges[index] for index in free))
        outcomes.append(_holds_at(relation, [{**known, **dict(zip(free, c, strict=True))} for c in choices]))
    return all_hold(outcomes)


def _holds_at(relation: Expr, points: list[Known]) -> bool:
    if not isinstance(relation, sympy.Eq):
        small, large = (_real([value(side, p) for p in points]) for side in (relation.lts, relation.gts))
        margin = 10.0**-DIGITS * np.maximum(np.abs(small), np.abs(large))
        strict = isinstance(relation, sympy.Lt | sympy.Gt)
        return bool(np.all(large - small > margin if strict else large - small >= -margin))
    if 0 not in relation.args:
        pairs = [np.broadcast_arrays(*(value(side, p) for side in relation.args)) for p in points]
        return agree([right for _, right in pairs], [left for left, _ in pairs])
    # A sum that should be zero is compared with its largest term.
    parts = [_summands(relation.lhs - relation.rhs, p) for p in points]
    largest = np.max([np.max(np.abs(term)) for terms in parts for term in terms])
    return bool(np.max([np.max(np.abs(sum(terms))) for terms in parts]) <= 10.0**-DIGITS * largest < np.inf)


def _summands(expr: Expr, known: Known) -> list[Any]:
    if expr.is_Add:
        return [term for part in expr.args for term in _summands(part, known)]
    factor, rest = expr.as_coeff_Mul()
    if isinstance(rest, sympy.Sum):
        return [complex(factor) * term for term in _terms(rest, known)] or [0]
    return [value(expr, known)]


def fitted(rows: ArrayLike, expected: ArrayLike) -> Complexes | None:
    """Return the weights that combine the columns into ``expected``, if there is exactly one such set."""
    rows, expected = np.asarray(rows), np.asarray(expected, dtype=complex)
    sizes = np.linalg.norm(rows, axis=0)
    weights, _, rank, _ = np.linalg.lstsq(rows / sizes, expected)
    unique = rank == len(sizes) < len(expected)
    return np.asarray(weights / sizes) if unique and agree(np.dot(rows, weights / sizes), expected) else None


def arbitrary() -> Callable[[Hashable], float]:
    """Return a function with a fixed random value for each argument.

    A linear identity that holds for such a function holds, almost surely, for every function.
    """
    table: defaultdict[Hashable, float] = defaultdict(np.random.default_rng(0).random)
    return table.__getitem__


class Example:
    """A small model on which statements are checked. A paper's subclass adds the model's Markov chain.

    Attributes:
        description: The model in words, for the step's detail.
        known: A value for each letter.
        ranges: The values that each free index takes.
    """

    def __init__(self, description: str, known: Known | None = None, ranges: Ranges | None = None) -> None:
        self.description = description
        self.known = dict(known or {})
        self.ranges = {index: list(values) for index, values in (ranges or {}).items()}

    def value(self, expr: Expr, more: Known | None = None) -> Any:
        """Evaluate an expression, with ``more`` values beside the known ones."""
        return value(expr, {**self.known, **(more or {})})

    def holds(self, statement: Expr, more: Known | None = None, over: Ranges | None = None) -> bool:
        """Say whether a statement holds at every value of the free indices that ``more`` leaves open.

        ``over`` gives further indices their ranges, or takes the place of the example's own.
        """
        more = more or {}
        ranges = {index: values for index, values in self.ranges.items() if index not in more}
        return holds(statement, {**self.known, **more}, {**ranges, **(over or {})})


def confirm_formula(statement: Expr, formula: Expr) -> None:
    """Refuse a statement other than the model's case of a formula, which is then checked on a smaller model.

    The model's numbers cannot be taken out of a statement again, so it says nothing of any other model.
    """
    if not same(statement, formula):
        raise UnreadableError(
            "this model is too large or too extreme to solve directly, and the statement is not its case of "
            "the formula that can be checked on a smaller one"
        )


AnyExample = TypeVar("AnyExample", bound=Example)


def on_examples(
    examples: Iterable[AnyExample], test: Callable[[AnyExample], bool | Iterable[bool]], what: str
) -> Evidence:
    """Run a test on each example, and say where. The first example on which it fails is named."""
    passed = []
    for example in examples:
        with np.errstate(all="ignore"):  # an overflow or a NaN agrees with nothing
            found = test(example)
            if not all_hold(found if isinstance(found, Iterable) else [found]):
                return Evidence("failed", f"{what}: not so for {example.description}")
        passed.append(example.description)
    if not passed:
        return Evidence("failed", f"{what}: there is no example to check it on")
    return Evidence("checked", f"{what}, to {DIGITS} digits, for {'; '.join(passed)}")
