"""The rate at which a tail falls: the slowest of the terms that are present in a law.

In a matrix law, which terms are present is read from the pattern of the entries. Each communicating class
that the law's row leads to, and that leads to its column, brings its Perron root with a positive weight.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from derive.errors import TooLargeError, UnsupportedError
from derive.processes.components import reached
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise

_LARGEST_CLASS = 2000


def nonzero(x: Array, axes: int = 1) -> Array:
    """Say which entries along the last ``axes`` are not exactly zero, in any of the perturbed copies."""
    return np.asarray((~np.asarray(x == 0, bool)).any(tuple(range(x.ndim - axes))))


def least(A: Arithmetic, rates: Array) -> Array:
    """Return the least real part along the last axis, or NaN if any is NaN."""
    real = A.midpoint(A.real(rates))
    return np.asarray(real.min(-1) + 0 * real.sum(-1))[()]


def slowest(A: Arithmetic, rates: Array, present: Array) -> Array | None:
    """Return the least real part of the rates that are ``present``, or None if none is."""
    found = least(A, rates[..., present]) if present.any() else None
    if A.hardware and (found is None or np.any(found != least(A, rates))):
        raise Imprecise("in floats, a weight of zero may be an underflow")
    return found


def slowest_term(A: Arithmetic, rates: Array, weights: Array) -> Array | None:
    """Return the least real part of the rates whose weights are not zero, or None if all are."""
    if weights.ndim < 3:
        return slowest(A, rates, nonzero(weights))
    found = least(A, rates)  # in a sweep, a point whose slowest term may be absent is given up
    return np.where(np.where(nonzero(weights, 2), rates.real, np.inf).min(-1) == found, found, np.nan)


def perron_root(A: Arithmetic, matrix: Array) -> Array:
    """Return the largest eigenvalue of positive matrices.

    For a positive x it lies between the least and the largest of the ratios (M x)/x (Collatz and Wielandt).
    Repeated squares of M give an x at which these meet, and no step subtracts.
    """
    power, close = matrix, A.midpoint(8 * (4 + matrix.shape[-1]) * A.eps)
    for _ in range(A.bits + 16):
        power = A.midpoint(power / power.sum((-2, -1), keepdims=True))
        x = power.sum(-1, keepdims=True)
        ratios = A.midpoint(A.matmul(matrix, x) / x)[..., 0]
        if not A.finite(ratios).all():
            break
        low, high = ratios.min(-1, keepdims=True), ratios.max(-1, keepdims=True)
        if (A.midpoint(high - low) <= A.midpoint(close * low)).all():
            return A.perturb(high, close / 4)
        power = A.matmul(power, power)
    raise Imprecise("the largest eigenvalue of a positive matrix was not found")


def _reached(links: tuple[Array, Array], starts: Array) -> Array:
    """Return the places to which the ``links``, from sources to targets, lead from some ``starts``."""
    found = reached(np.flatnonzero(starts).tolist(), list(zip(*(end.tolist() for end in links), strict=True)))
    return np.isin(np.arange(len(starts)), list(found))


def _by_class(
    A: Arithmetic,
    entries: tuple[Array, Array, Array],
    row: Array,
    column: Array,
    rate: Callable[[Array], Array],
) -> Array | None:
    """Return the least ``rate`` of the diagonal blocks that are present. Entries at one place add up."""
    from scipy.sparse import csgraph, csr_array  # slow to load, and few solutions need them

    size, kept = row.shape[-1], nonzero(entries[2])
    rows, columns, values = (part[..., kept] for part in entries)
    graph = csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    present = _reached((rows, columns), nonzero(row)) & _reached((columns, rows), nonzero(column))
    classes = csgraph.connected_components(graph, connection="strong")[1]
    inside = np.flatnonzero(classes[rows] == classes[columns])
    rates, found = [], []
    for label in np.unique(classes[rows[inside]]):
        members, own = np.flatnonzero(classes == label), inside[classes[rows[inside]] == label]
        if len(members) > _LARGEST_CLASS:
            raise TooLargeError(f"the decay rate needs an eigenvalue of a matrix of order {len(members):,}")
        if A.hardware or present[members[0]]:
            block = np.full((*values.shape[:-1], len(members), len(members)), A.ratio(0), values.dtype)
            i, j = (np.searchsorted(members, part[own]) for part in (rows, columns))
            np.add.at(block.T, (j, i), values[..., own].T)
            rates.append(rate(A.midpoint(block)))
            found.append(present[members[0]])
    return slowest(A, np.concatenate(rates, -1) if rates else A.zeros(0), np.array(found, bool))


def _checked(A: Arithmetic, block: Array) -> Array:
    """Return a block as real numbers, if no entry off its diagonal is negative or complex."""
    off = block[..., ~np.eye(block.shape[-1], dtype=bool)]
    if not A.finite(block).all():
        raise Imprecise("the matrix of a distribution is not finite")
    if (A.abs(off - A.abs(off)) > A.midpoint(A.abs(block).max() / 2**20)).any():
        raise UnsupportedError("the decay rate needs a form of this distribution without negative entries")
    return A.real(block)


def entries_of(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the rows, the columns and the values of the entries that are not zero."""
    rows, columns = np.nonzero(nonzero(matrix, 2))
    return rows, columns, matrix[..., rows, columns]


def time_decay(
    A: Arithmetic, row: Array, generator: tuple[Array, Array, Array], column: Array
) -> Array | None:
    """Return the decay rate of ``row exp(t G) column``, given the entries of G."""

    def rate(block: Array) -> Array:
        if block.shape[-1] == 1:
            return -A.real(block[..., 0])
        return 1 / perron_root(A, A.invert(-A.perturb(_checked(A, block))))

    return _by_class(A, generator, row, column, rate)


def count_decay(A: Arithmetic, row: Array, odds: Array, column: Array) -> Array | None:
    """Return the decay rate of ``row T**n column``, given the ``odds`` T (I - T)^-1."""

    def rate(block: Array) -> Array:
        return A.log1p(1 / perron_root(A, _checked(A, block)))

    if A.hardware and 0 < odds.shape[-1] <= _LARGEST_CLASS and nonzero(odds, 2).all():  # there is one class
        present = nonzero(row).any() and nonzero(column).any()
        return slowest(A, rate(np.ascontiguousarray(odds)), np.array([present]))
    return _by_class(A, entries_of(odds), row, column, rate)
