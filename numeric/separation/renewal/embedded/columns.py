"""Power series in the step of all the levels up to the top, a block of columns at a time.

The step only leads down, and it is sparse apart from its last block. Low powers therefore come from sparse
products, and a block of columns takes only as many terms as its own levels need.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from numeric.precision.arithmetic import Array
from numeric.separation.renewal.embedded.series import AFTER

_NARROWEST = 16
_ENTRIES = 6_000_000

_SPARSE = 150
"""An entry of a sparse product takes as long as so many operations of a dense one in float64."""


def blocks_of(edges: Sequence[int]) -> list[int]:
    """Return the first level of each block, given the levels' first states. The top is a block of its own.

    The lowest levels take the most terms, and so have the narrowest blocks.
    """
    firsts = [0]
    for n, edge in enumerate(edges[1:-2], start=1):
        start = edges[firsts[-1]]
        if min(edge - start, 2 * (edges[-2] - edge)) >= max(_NARROWEST, min(start, edges[-1] // 8)):
            firsts.append(n)
    return [*firsts, len(edges) - 2]


def _times(matrix: Array, columns: Array, edges: Sequence[int]) -> Array:
    """Multiply by a matrix that is block lower triangular."""
    found = np.empty(columns.shape, columns.dtype)
    for top, bottom in pairwise(edges):
        np.matmul(matrix[:, top:bottom, :bottom], columns[:, :bottom], out=found[:, top:bottom])
    return found


def _squared(matrix: Array, edges: Sequence[int]) -> Array:
    found = np.zeros(matrix.shape, matrix.dtype)
    for block, (left, right) in enumerate(pairwise(edges)):
        rest = [edge - left for edge in edges[block:]]
        found[:, left:, left:right] = _times(matrix[:, left:, left:], matrix[:, left:, left:right], rest)
    return found


def _low_powers(sparse: csr_array, last: Array, columns: Array, count: int) -> Array:
    """Return the first powers of the step times some columns, with the axes (point, power, entry)."""
    points, states, width = columns.shape
    powers, top = np.empty((points, count, states, width), columns.dtype), last.shape[-1]
    powers[:, 0] = columns
    for k in range(1, count):
        powers[:, k] = (sparse @ powers[:, k - 1].reshape(-1, width)).reshape(columns.shape)
        powers[:, k, -top:] += last @ powers[:, k - 1, -top:]
    return powers.reshape(points, count, -1)


def series_by_columns(step: Array, each: Sequence[Array], edges: Sequence[int]) -> Array:
    """Return the sums of ``power_series``. The columns between two ``edges`` have their own rows in ``each``.

    The series ``AFTER`` is only summed for the first block. The method is that of ``power_series``.
    """
    *batch, size, _ = step.shape
    step, series, top = step.reshape(-1, size, size), each[0].shape[-2], edges[-2]
    dense, usual = size if step.dtype == np.float64 else 10 * size, each[len(each) // 3].shape[-1]
    stride = 1 << max(
        1, round(math.log2(2 * usual * dense / (_SPARSE + 4 * (size - top) ** 2 / size)) / 2 - 0.3)
    )
    high = step
    for _ in range(stride.bit_length() - 1):
        high = _squared(high, edges)
    point, row, column = step.nonzero()
    entries, sums = step[point, row, column], np.zeros((len(step), series, size, size), step.dtype)
    for block, (rows, (left, right)) in enumerate(zip(each, pairwise(edges), strict=True)):
        states, rest, kept = (
            size - left,
            [edge - left for edge in edges[block:]],
            (left <= column) & (column < top),
        )
        places = tuple(point[kept] * states + x[kept] - left for x in (row, column))
        sparse = csr_array((entries[kept], places), (len(step) * states,) * 2)
        wanted = [j for j in range(series) if j != AFTER or not block]
        parts = np.zeros((*rows.shape[:-2], len(wanted), -(-rows.shape[-1] // stride) * stride), step.dtype)
        parts[..., : rows.shape[-1]] = rows[..., wanted, :]
        parts = parts.reshape(*rows.shape[:-2], len(wanted), -1, stride).swapaxes(-2, -3)
        parts = parts.reshape(math.prod(rows.shape[:-2]), -1, stride)
        room = max(_NARROWEST, _ENTRIES // (len(step) * states * max(stride, parts.shape[1])))
        for some in np.array_split(np.arange(right - left), -(-(right - left) // room)):
            units = np.zeros((len(step), states, len(some)), step.dtype)
            units[:, some, some - some[0]] = 1
            terms = parts @ _low_powers(sparse, step[:, top:, top:], units, stride)
            total, *lower = terms.reshape(len(step), -1, len(wanted), states, len(some)).transpose(
                1, 0, 3, 2, 4
            )[::-1]
            for term in lower:
                total = _times(high[:, left:, left:], total.reshape(len(step), states, -1), rest).reshape(
                    term.shape
                )
                total += term
            sums[:, wanted, left:, left + some[0] : left + some[-1] + 1] = total.swapaxes(1, 2)
    return sums.reshape(*batch, series, size, size)
