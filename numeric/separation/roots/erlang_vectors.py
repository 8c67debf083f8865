"""The vectors of the product forms of Erlang servers (Adan et al. 1992, Theorem 2).

With r stages and ``y**r = w``, the entry for configuration i is ``y**degree[i]`` times a constant. The table
of constants holds no rates, so a sum over the vectors need not form them for each perturbed copy, nor for
each point of a sweep. Rotating a multiset of roots of unity by z multiplies its constants by ``z**degree``,
and reflecting it conjugates them. So one row is computed for each orbit of up to 2r multisets.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derive.processes.configurations import multisets
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.roots.vectors import aggregate, order_of_factors


def unit_roots(A: Arithmetic, stages: int) -> Array:
    """Return the roots of unity, as real numbers if they all are."""
    roots = A.unit_roots(stages)
    return roots if stages > 2 else A.real(roots)


def _powers(y: Array, count: int) -> Array:
    """Return the first powers of y along a new first axis, by repeated squaring."""
    powers, known = np.empty((count, *y.shape), y.dtype), 1
    powers[0] = y * 0 + 1
    while (more := min(known, count - known)) > 0:
        powers[known : known + more] = powers[:more] * y
        known, y = known + more, y * y
    return powers


class _Orbits(NamedTuple):
    """Multiset j is ``labels[orbit[j]]``, rotated by ``turns[j]`` and then perhaps ``reflected``."""

    labels: Array
    orbit: Array
    turns: Array
    reflected: Array


def _orbits(labels: Array) -> _Orbits:
    stages, known, found = labels.shape[1], dict[tuple[int, ...], tuple[int, int, bool]](), []
    for place, label in enumerate(labels):
        roots = np.repeat(np.arange(stages), label)
        if tuple(roots.tolist()) not in known:
            for sign in (-1, 1):
                images = np.sort(sign * (roots + np.arange(stages)[:, None]) % stages).tolist()
                known |= {tuple(images[turn]): (place, turn, sign < 0) for turn in reversed(range(stages))}
        found.append(known[tuple(roots.tolist())])
    first, turns, reflected = np.array(found).T
    kept, orbit = np.unique(first, return_inverse=True)
    return _Orbits(labels[kept], orbit, turns, reflected.astype(bool))


class Constants:
    """The constants of one multiset in each orbit. ``powers`` are those of z in one server's eigenvector."""

    def __init__(self, A: Arithmetic, labels: Array, powers: Sequence[int]) -> None:
        stages = labels.shape[1]
        self.arithmetic, self.orbits = A, _orbits(labels)
        self.degrees = np.array(multisets(stages, int(labels[0].sum()))) @ np.array(powers)
        self.columns = [np.flatnonzero(self.degrees == d) for d in range(self.degrees.max() + 1)]
        """The configurations of each degree."""
        with A:
            self.roots = unit_roots(A, stages)
            vectors = self.roots[np.outer(np.arange(stages), powers) % stages] / stages
            each = np.broadcast_to(vectors, (len(self.orbits.labels), *vectors.shape))
            self.rows = aggregate(A, each, order_of_factors(self.orbits.labels))
            self.totals = np.stack([self.rows[:, some].sum(1) for some in self.columns], -1)

    def spread(self, rows: Array, degrees: Array) -> Array:
        """Return a row for each multiset from one for each orbit, given the degree of each column."""
        _, orbit, turns, reflected = self.orbits
        with self.arithmetic as A:
            found = rows[orbit] * self.roots[np.outer(turns, degrees) % len(self.roots)]
            found[reflected] = A.conj(found[reflected])
        return found


class ErlangVectors:
    """The vectors in an arithmetic no finer than the constants. y has the axes (..., product form)."""

    def __init__(self, A: Arithmetic, constants: Constants) -> None:
        self.A, self._constants, self._columns = A, constants, constants.columns

    @cached_property
    def _table(self) -> Array:
        return self.A.convert(self._constants.spread(self._constants.rows, self._constants.degrees))

    @cached_property
    def _totals(self) -> Array:
        return self.A.convert(self._constants.spread(self._constants.totals, np.arange(len(self._columns))))

    def whole(self, y: Array) -> Array:
        """Return the vectors. y may be of a finer arithmetic."""
        # In the transposes, a sweep's points stay along memory.
        powers = self.A.convert(_powers(y.T, len(self._columns)))[self._constants.degrees]
        return (powers * self._table.T.reshape(*powers.shape[:2], *[1] * (y.ndim - 1))).T

    def sums(self, y: Array) -> Array:
        """Return the sum of each vector's entries, by Horner's rule."""
        found = y * 0 + self._totals[:, -1]
        for total in self._totals.T[-2::-1]:
            found = self.A.midpoint(found * y + total)
        return found

    def combination(self, y: Array, weights: Array) -> Array:
        """Return the real part of the product of ``weights`` and the matrix whose rows are the vectors."""
        A = self.A
        found = A.zeros((*weights.shape[:-1], len(self._constants.degrees)))
        by_orbit = None if A.hardware else self._by_orbit(y, weights)
        for degree, columns in enumerate(self._columns):
            if by_orbit is None:
                weights = A.midpoint(weights * y[..., None, :]) if degree else weights
                found[..., columns] = A.real_matmul(weights, self._table[:, columns])
            else:
                found[..., columns] = A.real_matmul(by_orbit[..., degree], self._constants.rows[:, columns])
        return found

    def _by_orbit(self, y: Array, weights: Array) -> Array:
        """Return what multiplies an orbit's constants of each degree, with the last axes (orbit, degree)."""
        A, (labels, orbit, turns, reflected) = self.A, self._constants.orbits
        z = np.where(reflected, A.conj(y), y) * self._constants.roots[turns]
        powers = np.moveaxis(_powers(z, len(self._columns)), 0, -1)
        weights = np.where(reflected, A.conj(weights), weights)
        members = (orbit == each for each in range(len(labels)))
        return np.stack([A.matmul(weights[..., some], powers[..., some, :]) for some in members], -2)
