"""Sparse square matrices in any arithmetic.

Systems are solved by iterative refinement (``numeric.precision.refinement``). With python-flint, a small
one that is too stiff for that is solved as a dense matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.precision.refinement import FloatSolver, correction, factor

_LEAK = 1e-13
"""The chance of leaving that each step is given, so that a generator can be factored."""

_FLOOR = 1e-200
_LARGEST_DENSE = 1200


def gather(A: Arithmetic, places: Array, values: Array, size: int) -> Array:
    """Return the sums of the values at each of ``size`` places, along the last axis."""
    if values.dtype == np.float64 and values.ndim == 1:
        return np.bincount(places, values, size).astype(float, copy=False)
    if values.dtype == np.float64 and values.ndim == 2:
        flat = np.arange(len(values))[:, None] * size + places
        return gather(FLOAT, flat.ravel(), values.ravel(), len(values) * size).reshape(len(values), size)
    total = np.full((*values.shape[:-1], size), A.ratio(0), values.dtype)
    if len(places):
        order = np.argsort(places, kind="stable")
        used, starts = np.unique(places[order], return_index=True)
        total[..., used] = np.add.reduceat(values[..., order], starts, -1)
    return A.midpoint(total)


class Guess(NamedTuple):
    """A steady state in floats, to be multiplied by ``scale``, and the solve in floats that gave it."""

    row: Array
    scale: Array
    rough: FloatSolver


class Sparse:
    """The matrix with ``values`` at ``(rows, columns)``. Entries at one place add up."""

    def __init__(self, A: Arithmetic, size: int, *blocks: tuple[Array, Array, Array]) -> None:
        self.A, self.size = A, size
        flat = ([np.ravel(part) for part in np.broadcast_arrays(*block)] for block in blocks)
        rows, columns, values = map(np.concatenate, zip(*flat, strict=True))
        order = np.argsort(columns, kind="stable")
        self.rows, self.columns, self.values = rows[order], columns[order], values[order]

    def after(self, x: Array) -> Array:
        """Return the rows ``x`` times this matrix."""
        return gather(self.A, self.columns, x[..., self.rows] * self.values, self.size)

    def dense(self) -> Array:
        """Return the whole matrix."""
        places = self.rows * self.size + self.columns
        return gather(self.A, places, self.values, self.size**2).reshape(self.size, self.size)

    def _factor(self, values: Array, shift: float = 0) -> FloatSolver:
        """Return the map from a float row to it times the inverse of ``values - shift``."""
        matrix = scipy.sparse.csc_array((FLOAT.convert(values), (self.columns, self.rows)), (self.size,) * 2)
        shifted = matrix - shift * scipy.sparse.eye_array(self.size, format="csc")
        # Pivots on the diagonal keep all terms of one sign, and with that the digits of small entries.
        return factor(
            shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def _refine(self, x: Array, right: Array, rough: FloatSolver, scale: Array) -> Array:
        """Improve ``x`` until each equation holds to a few roundings of its own terms."""
        A = self.A
        errors = []
        for _ in range(12 + A.bits // 8):
            terms = x[self.rows] * self.values
            residual = A.midpoint(right - gather(A, self.columns, terms, self.size))
            room = gather(A, self.columns, A.abs(terms), self.size)
            if (A.abs(residual) <= A.midpoint(64 * A.eps * room)).all():
                return x
            size = A.abs(residual / scale).max()
            errors.append(size)
            if len(errors) > 12 and not size < A.midpoint(errors[-12] / 1000):
                break
            x = A.midpoint(x + correction(A, rough, residual / scale) * scale)
        raise Imprecise("the boundary equations are too stiff for their size")

    def _or_else(self, sparse: Callable[[], Array], dense: Callable[[], Array]) -> Array:
        try:
            return sparse()
        except Imprecise:
            if self.A.hardware or self.size > _LARGEST_DENSE:
                raise
            return dense()

    @cached_property
    def _inverse(self) -> FloatSolver:
        return self._factor(self.values)

    def divide(self, right: Array) -> Array:
        """Return the row ``right`` times the inverse."""
        A = self.A
        return self._or_else(
            lambda: self._refine(0 * right, right, self._inverse, A.ratio(1)),
            lambda: A.solve_refined(self.dense().T, right[:, None])[:, 0],
        )

    def null_row(self, guesses: list[Guess]) -> Array:
        """Return a multiple of the steady state, if this is the generator of a chain with diagonal -1.

        ``guesses`` keeps the factors from one solve of a chain for the next.
        """

        def iterate() -> Array:
            with suppress(Imprecise):
                if guesses:
                    return self._improve(guesses[0])
            guesses[:] = [self._inverse_iteration()]
            return self._improve(guesses[0])

        return self._or_else(iterate, self._normalised_solve)

    def _improve(self, guess: Guess) -> Array:
        # Each run has its own distant start, so the runs differ if the iteration does not converge.
        A, scale = self.A, self.A.convert(guess.scale)
        offsets = A.perturb(A.convert(np.random.default_rng(A.bits).uniform(1, 2, self.size)), 1 / 16)
        start = A.midpoint(scale * A.convert(guess.row) * offsets)
        return self._refine(start, A.zeros(self.size), guess.rough, scale)

    def _inverse_iteration(self) -> Guess:
        A = self.A
        scale = A.zeros(self.size) + 1
        for _ in range(1 if A.hardware else 40):
            rough = self._factor(self.values * scale[self.rows] / scale[self.columns], _LEAK)
            row = np.ones(self.size)
            for _ in range(24):
                row = rough(row)
                row /= row[np.abs(row).argmax()]
            if not (np.abs(row) < _FLOOR).any():
                return Guess(row, scale, rough)
            scale = A.midpoint(scale * A.convert(np.maximum(np.abs(row), _FLOOR)))
        raise Imprecise("the probabilities span too many orders of magnitude")

    def _normalised_solve(self) -> Array:
        system = self.dense().T
        system[0] = self.A.ratio(1)
        return self.A.solve_refined(system, self.A.eye(self.size)[:, :1])[:, 0]


def sparse_steady_state(
    A: Arithmetic, size: int, sources: Array, targets: Array, rates: Array, guesses: list[Guess]
) -> Array:
    """Return a multiple of the steady state of an irreducible chain, by way of its jump chain."""
    leaving, each = gather(A, sources, rates, size), np.arange(size)
    jumps = Sparse(A, size, (sources, targets, rates / leaving[sources]), (each, each, A.ratio(-1)))
    return jumps.null_row(guesses) / leaving
