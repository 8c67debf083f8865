"""Sums of exponential, geometric and Poisson terms, each with a bound on its own rounding error.

The perturbed runs of a solve may all round such a sum alike, and their spread would then hide its error.
So in hardware floats the bound is added to them as noise. With python-flint the radius of a sum holds it.

``weights`` have the axes (..., term), arguments are flat arrays, and results have the axes (..., argument).
In a sweep, the arguments of an exponential or geometric sum may have a row for each point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from numeric.precision.arithmetic import Arithmetic, Array, Operand
from numeric.precision.perturbation import with_rounding_error

_BLOCK = 1 << 20
"""The most entries in a table of arguments by terms."""

_UNDERFLOW = 1e-290
"""A factor that underflows is wrong by less than a rounding of this number."""


def in_blocks(total: Callable[[Array], Array], arguments: Array, entries: int) -> Array:
    """Apply ``total`` to columns of arguments, so few at a time that its tables stay small."""
    size = max(1, _BLOCK // max(1, entries))
    if arguments.shape[-1] <= size:
        return total(arguments[..., None])
    starts = range(0, arguments.shape[-1], size)
    return np.concatenate([total(arguments[..., start : start + size, None]) for start in starts], -1)


def forward_differences(values: Iterable[int]) -> list[int]:
    """Return the d_j of Newton's series f(n) = sum of d_j C(n, j), from a polynomial's f(0), f(1), ..."""
    row, found = list(values), []
    while row:
        found.append(row[0])
        row = [after - before for before, after in pairwise(row)]
    return found


def running_products(factors: Array, exponents: Array | int = 0) -> tuple[Array, Array]:
    """Return the products of ``factors * 2**exponents`` up to each, over the largest, in the same form."""
    whole = np.rint(np.fmax(np.fmin(np.log2(factors), 2000), -2000).cumsum(-1)).astype(np.int64)
    steps = whole.copy()
    steps[..., 1:] -= whole[..., :-1]
    whole = (steps + exponents).cumsum(-1)
    return np.ldexp(factors, -steps).cumprod(-1), whole - whole.max(-1, keepdims=True)


def exponential_sum(A: Arithmetic, weights: Array, slopes: Array, t: Array, less_one: bool = False) -> Array:
    """Return the real part of the sum of ``weights * exp(slopes * t)``; with ``less_one``, of ``expm1``."""
    weights, slopes = weights[..., None, :], slopes[..., None, :]

    def total(column: Array) -> Array:
        exponents = slopes * column
        factors = A.expm1(exponents) if less_one else A.exp(exponents)
        found = A.real((weights * factors).sum(-1))
        if not A.hardware:
            return found
        # A rounding of the exponent z changes exp(z) by |z| roundings.
        sizes = A.abs(factors)
        sizes = sizes + A.abs(exponents) * (A.abs(factors + 1) if less_one else sizes) + _UNDERFLOW
        return with_rounding_error(A, found, (A.abs(weights) * sizes).sum(-1))

    return in_blocks(total, t, weights.size)


def geometric_sum(A: Arithmetic, weights: Array, log_ratios: Array, n: Array) -> Array:
    """Return the real part of the sum of ``weights * ratios**n``, for whole numbers n of any size."""
    return exponential_sum(A, weights, log_ratios, A.integers(n))


def fraction_sum(A: Arithmetic, weights: Array, offsets: Array, slopes: Operand, x: Array) -> Array:
    """Return the sum of ``weights / (offsets + slopes * x)``, at real or complex x.

    As in the other sums a term may stand for a conjugate pair, so each is averaged with its conjugate.
    """
    parts = [part[..., None, :] for part in np.broadcast_arrays(weights, offsets, slopes)]

    def total(column: Array) -> Array:
        found = size = A.ratio(0)
        for top, offset, slope in (parts, [A.conj(part) for part in parts]):
            bottom = offset + slope * column
            terms = top / bottom
            found = found + terms.sum(-1) / 2
            # Next to a pole, a rounding of x counts for more.
            size = size + (A.abs(terms) * (1 + A.abs(slope * column / bottom))).sum(-1) / 2
        return with_rounding_error(A, found, size)

    return in_blocks(total, x, weights.size)


def power_sum(A: Arithmetic, values: Array, z: Array) -> Array:
    """Return the sum over n of ``values[..., n] * z**n``, at real or complex z."""
    count, values = values.shape[-1], values[..., None, :]

    def total(column: Array) -> Array:
        powers = np.concatenate([0 * column + 1, column], -1)
        while powers.shape[-1] < count:
            powers = A.midpoint(np.concatenate([powers, powers * (powers[:, -1:] * column)], -1))
        powers = powers[:, :count]
        sizes = (A.abs(values) + (_UNDERFLOW if A.hardware else 0)) * A.abs(powers)
        roundings = A.integers(np.arange(1, count + 1))
        return with_rounding_error(A, (values * powers).sum(-1), (sizes * roundings).sum(-1))

    return in_blocks(total, z, values.size)


def poisson_chances(A: Arithmetic, means: Array, count: int) -> Array:
    """Return the Poisson probabilities of 0, ..., count - 1, in a row for each of a column of means."""
    ratios = means / A.integers(np.arange(1, count))
    if A.hardware:  # exp(-mean) may underflow where later probabilities do not
        return np.exp(np.cumsum(np.concatenate([-means, np.log(ratios)], -1)[..., :count], -1))
    return np.cumprod(np.concatenate([A.exp(-means), ratios], -1)[..., :count], -1)


def poisson_sum(A: Arithmetic, values: Array, means: Array) -> Array:
    """Return the sum over j of the real ``values[..., j]`` times the Poisson probability of j."""
    count, values = values.shape[-1], values[..., None, :]

    def total(column: Array) -> Array:
        chances = poisson_chances(A, column, count)
        found = (values * chances).sum(-1)
        if not A.hardware:
            return found
        sizes = (A.abs(values) * (chances + _UNDERFLOW)).sum(-1)
        return with_rounding_error(A, found, sizes * (1 + column[:, 0]))

    return in_blocks(total, means, values.size)
