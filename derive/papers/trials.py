"""Trials of a statement: evaluate it in floats as it is written, and say whether its sides agree."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.proofs import checked
from derive.steps import Evidence
from derive.values import Expr

DIGITS = 9
LOAD = sympy.Rational(7, 10)

Sample = TypeVar("Sample")

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: lambda base, exponent: (base + 0j) ** exponent,
    sympy.exp: cmath.exp,
    sympy.Abs: abs,
    sympy.binomial: np.vectorize(lambda n, k: math.comb(n, k) if k >= 0 else 0),
    sympy.factorial: np.vectorize(math.factorial),
    sympy.KroneckerDelta: lambda i, j: int(i == j),
}


def value(expr: Expr, known: Mapping[Any, Any]) -> Any:
    """Evaluate a statement's side as it is written.

    ``known`` gives numbers or arrays for symbols, and callables for functions and subscripted letters.
    """
    if expr in known:
        return known[expr]
    if isinstance(expr, sympy.Sum | sympy.Product):
        *inner, (index, low, high) = expr.limits
        body = expr.func(expr.function, *inner) if inner else expr.function
        terms = (value(body, {**known, index: i}) for i in range(value(low, known), value(high, known) + 1))
        return sum(terms) if isinstance(expr, sympy.Sum) else math.prod(terms)
    if expr.is_Indexed:
        return known[expr.base](*(value(index, known) for index in expr.indices))
    if expr.is_Atom:
        return int(expr) if expr.is_Integer else complex(expr)
    return (known.get(expr.func) or _FUNCTIONS[expr.func])(*(value(part, known) for part in expr.args))


def coefficients(polynomial: Expr, known: Mapping[Any, Any], z: Expr, size: int, degree: int) -> Any:
    """Return the array of coefficients of a polynomial in ``z[1], ..., z[size]``.

    They are the discrete Fourier transform of its values at roots of unity.
    """
    grid = np.meshgrid(*[roots_of_unity(degree + 1)] * size, indexing="ij")
    return np.fft.fftn(value(polynomial, {**known, z: lambda j: grid[j - 1]}), norm="forward")


def roots_of_unity(order: Expr) -> list[complex]:
    """Return them in order, from 1."""
    return list(np.exp(2j * np.pi * np.arange(int(order)) / int(order)))


def agree(found: Any, expected: Any) -> bool:
    """Say whether numbers or arrays agree to ``DIGITS`` digits of the largest entry."""
    return bool(
        np.max(np.abs(np.subtract(found, expected))) <= 10.0**-DIGITS * np.max(np.abs(expected)) < np.inf
    )


def holds(statement: Expr, known: Mapping[Any, Any]) -> bool:
    """Say whether the sides of an equation agree."""
    return agree(value(statement.rhs, known), value(statement.lhs, known))


def fitted(rows: Any, expected: Any) -> NDArray[np.complex128] | None:
    """Return the weights that combine the columns into ``expected``, if there is exactly one such set."""
    sizes = np.linalg.norm(rows, axis=0)
    weights, _, rank, _ = np.linalg.lstsq(np.divide(rows, sizes), np.asarray(expected, dtype=complex))
    unique = rank == len(sizes) < len(expected)
    return np.asarray(weights / sizes) if unique and agree(np.dot(rows, weights / sizes), expected) else None


def arbitrary() -> Callable[[Any], float]:
    """Return a function with no structure: a linear identity that holds for it holds for all."""
    table: defaultdict[Any, float] = defaultdict(np.random.default_rng(0).random)
    return table.__getitem__


def tried(samples: Iterable[Sample], trial: Callable[[Sample], Iterable[bool]], where: str) -> Evidence:
    """Run a trial on each sample. ``where`` says what is tried, and on which."""
    outcomes = (outcome for sample in samples for outcome in trial(sample))
    return checked(outcomes, f"{where}, to {DIGITS} digits")
