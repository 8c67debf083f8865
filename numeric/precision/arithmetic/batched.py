"""Float64 for very many small matrices, where a call into BLAS for each would cost more than its work.

Arrays keep their usual axes, but the points of the batch lie next to each other in memory. NumPy
preserves that layout, so every operation becomes a few long loops over the points.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

from numeric.precision.arithmetic.hardware import FLOAT, Hardware
from numeric.precision.arithmetic.interface import Array

LARGEST_MATRIX = 24
"""Past this order, BLAS is the faster."""

FEWEST_POINTS = 200
"""The batch must be the longest axis of every array, and long enough to pay."""

_WORTH_BLAS = 500
"""From this many multiplications in a product, a call for each point is the faster."""


def _empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """Return an array whose longest axis is the one that runs along memory."""
    axis = shape.index(max(shape))
    found: Array = np.empty((*shape[:axis], *shape[axis + 1 :], shape[axis]), dtype)
    return found.transpose(*range(axis), -1, *range(axis, len(shape) - 1))


def _points_last(x: Array) -> Array:
    """Take the axes (..., point, row, column) to (..., row, column, point)."""
    return x.swapaxes(-1, -3).swapaxes(-2, -3)


def _points_first(x: Array) -> Array:
    return x.swapaxes(-2, -3).swapaxes(-1, -3)


def _complex(real: Array, imag: Array) -> Array:
    found = np.empty_like(real, complex)
    found.real, found.imag = real, imag
    return found


def _turned(z: Array) -> tuple[Array, Array]:
    """Return cos - 1 and sin of the imaginary part, from the half angle."""
    tangent = np.tan(z.imag * 0.5)
    sine = 2 * tangent / (1 + tangent * tangent)
    return -tangent * sine, sine


class Batched(Hardware):
    """Complex functions go through the real ones, for which NumPy has vector instructions."""

    @staticmethod
    def exp(z: Array) -> Array:
        if not np.iscomplexobj(z):
            return np.exp(z)
        (cosine, sine), size = _turned(z), np.exp(z.real.copy("K"))
        return _complex(size * (1 + cosine), size * sine)

    @staticmethod
    def expm1(z: Array) -> Array:
        if not np.iscomplexobj(z):
            return np.expm1(z)
        (cosine, sine), grown = _turned(z), np.expm1(z.real.copy("K"))
        size = 1 + grown
        return _complex(grown + size * cosine, size * sine)

    @staticmethod
    def log1p(z: Array) -> Array:
        if not np.iscomplexobj(z):
            return np.log1p(z)
        x, y = z.real.copy("K"), z.imag.copy("K")
        if x.min(initial=0) < -0.5:
            return Hardware.log1p(z)
        return _complex(0.5 * np.log1p(x * (2 + x) + y * y), np.arctan2(y, 1 + x))

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        found = _empty(shape if isinstance(shape, tuple) else (shape,))
        found.fill(0)
        return found

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return _empty(shape, dtype)

    def midpoint(self, x: Array) -> Array:
        """Return ``x`` with its points along memory again, which broadcasting may have undone."""
        if not np.ndim(x) or x.strides[x.shape.index(max(x.shape))] <= 16:
            return x
        found = _empty(x.shape, x.dtype)
        found[...] = x
        return found

    def matmul(self, a: Array, b: Array) -> Array:
        if a.ndim == 2 and b.ndim > 2:
            return self.matmul(b.swapaxes(-1, -2), a.T).swapaxes(-1, -2)
        if b.ndim == 2 and a.ndim > 2:  # one matrix for all points: the points become BLAS's columns
            columns = _points_last(self.midpoint(a))
            if columns.dtype == complex and b.dtype == float and columns.strides[-1] == 16:
                return _points_first((b.T @ columns.view(float)).view(complex))
            return _points_first(b.T @ columns)
        if a.ndim > 2 and a.shape[-2] * a.shape[-1] * b.shape[-1] > _WORTH_BLAS:
            shape = *np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1]
            return np.matmul(a, b, out=_empty(shape, np.result_type(a, b)))
        return np.einsum("...ij,...jk->...ik", self.midpoint(a), self.midpoint(b))

    def real_matmul(self, a: Array, b: Array) -> Array:
        if not (a.ndim > 2 and b.ndim == 2 and a.dtype == b.dtype == complex and a.strides[-3] == 16):
            return super().real_matmul(a, b)
        both, count = np.concatenate([b.real.T, b.imag.T]) @ _points_last(a).view(float), b.shape[1]
        return _points_first(both[..., :count, ::2] - both[..., count:, 1::2])

    def invert(self, a: Array, upper: bool = False) -> Array:
        """Gauss-Jordan elimination in place, with no row swaps."""
        found = self.midpoint(a).copy("K")
        for j in range(a.shape[-1]):
            rows, columns = (slice(j + 1), slice(j, None)) if upper else (slice(None), slice(None))
            pivot = 1 / found[..., j, j]
            column = found[..., rows, j].copy("K")
            found[..., rows, j] = column[..., j] = 0
            found[..., j, j] = 1
            found[..., j, columns] *= pivot[..., None]
            found[..., rows, columns] -= column[..., None] * found[..., j, None, columns]
        return found

    def mean_times(self, moves: Array, exits: Array) -> Array:
        """Gauss-Jordan elimination, with the rate of leaving for a later state or an exit as the pivot."""
        if moves.ndim < 3:
            return FLOAT.mean_times(moves, exits)
        size = moves.shape[-1]
        table = np.empty((size, size + 1, *moves.shape[:-2]))
        found, products = table.transpose(*range(2, table.ndim), 0, 1), np.empty_like(table)
        found[..., :size], found[..., size] = moves, exits
        for j, row in enumerate(table):
            column = table[:, j, None].copy()
            table[:, j] = column[j] = 0
            row[j] = 1
            row /= np.add.reduce(row[j + 1 :])
            table += np.multiply(column, row, out=products)
        return found[..., :size]

    def solver(self, a: Array) -> Callable[[Array], Array]:
        """Factor with the row swaps of the middle point. Where they are poor, the error estimate says so."""
        if a.ndim != 3 or not np.isfinite(a[len(a) // 2]).all():
            return super().solver(a)
        order = np.argsort(scipy.linalg.lu(a[len(a) // 2], p_indices=True)[0])
        lu, size = self.midpoint(a[:, order]), a.shape[-1]
        for j in range(1, size):  # Crout's order, which writes each entry once
            lu[:, j:, j - 1] /= lu[:, j - 1, j - 1, None]
            lu[:, j:, j] -= np.einsum("pik,pk->pi", lu[:, j:, :j], lu[:, :j, j])
            lu[:, j, j + 1 :] -= np.einsum("pk,pki->pi", lu[:, j, :j], lu[:, :j, j + 1 :])

        def solve(b: Array) -> Array:
            x = self.midpoint(b[:, order]).astype(np.result_type(lu, b), copy=False)
            for j in range(1, size):
                x[:, j] -= np.einsum("pi,pik->pk", lu[:, j, :j], x[:, :j])
            for j in reversed(range(size)):
                x[:, j] -= np.einsum("pi,pik->pk", lu[:, j, j + 1 :], x[:, j + 1 :])
                x[:, j] /= lu[:, j, j, None]
            return x

        return solve


BATCHED = Batched()
