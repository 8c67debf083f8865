"""The chain at arrivals where R is below the range of float64, since a service hardly ever outlasts a gap.

Products of wide matrices would take too long in extended floats, and none is needed. Nothing that matters
comes down from above the top level, so the step of the servers is sparse. The chain forgets its start within
a few arrivals, so its law follows from one arrival to the next.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import EXTENDED, FLOAT, Array
from numeric.separation.renewal.embedded.boundary import Boundary, step_of
from numeric.separation.renewal.embedded.levels import Levels, smallest
from numeric.separation.renewal.embedded.series import AFTER, AT_END, AT_END_ERROR, DURING, Coefficients

_AT_ONCE = 32
_SPARE_ARRIVALS = 8
_NEGLIGIBLE = 1e-20


class Light(NamedTuple):
    """R in extended floats, the levels up to the top, and the relative error for each level."""

    ratio: Array
    low: Boundary
    each: Array


class _Sparse:
    """A sparse matrix in extended floats. On small ones, SciPy's takes twice as long for a product."""

    def __init__(self, matrix: Array) -> None:
        rows, self._columns = ((matrix != 0) | np.eye(len(matrix), dtype=bool)).nonzero()
        self._entries = EXTENDED.convert(matrix[rows, self._columns])
        self._firsts = np.searchsorted(rows, np.arange(len(matrix)))

    def __matmul__(self, x: Array) -> Array:
        entries = self._entries if x.ndim == 1 else self._entries[:, None]
        return np.add.reduceat(x[self._columns] * entries, self._firsts)


def _partial_sums(step: _Sparse, x: Array, rows: Array) -> Iterator[tuple[int, Array, Array]]:
    """Yield ever more terms K, with the sums of ``rows[j, k] step**k x`` over k < K, and ``step**K x``."""
    sums, terms = EXTENDED.zeros((len(rows), len(x))), EXTENDED.zeros((_AT_ONCE, len(x)))
    for count in range(_AT_ONCE, rows.shape[-1] + 1, _AT_ONCE):
        for k in range(_AT_ONCE):
            terms[k], x = x, step @ x
        sums = sums + rows[:, count - _AT_ONCE : count].dot(terms)
        yield count, sums, x


def _rate_matrix(within: Array, rows: Array) -> Array | None:
    """Return R as if no job came down to the top level, or None unless that is right to all digits.

    Such jobs add at most R to a step. The spread of the row sums of R measures how much that can be magnified
    by starting in a slower configuration, and a row may be smaller than the largest by as much again.
    """
    step, size = _Sparse(within), len(within)
    for count, sums, power in _partial_sums(step, EXTENDED.zeros(size) + 1, rows[[AT_END]]):
        least, most = sums.min(), sums.max()
        if most > smallest(FLOAT):
            return None
        if least > smallest(EXTENDED) and rows[DURING, count - 1] * power.max() < _NEGLIGIBLE * least:
            break
    else:
        return None
    if most * (most / least) ** 2 * rows.shape[-1] > _NEGLIGIBLE:
        return None
    ratio = EXTENDED.zeros((size, size))
    for chance in rows[AT_END, count - 1 :: -1]:
        ratio = step @ ratio
        ratio.flat[:: size + 1] += chance
    return ratio


def in_light_traffic(levels: Levels, coefficients: Coefficients) -> Light | None:
    """Solve a queue without batches from coefficients in extended floats, or return None."""
    rows = coefficients.first(coefficients.enough(most=8 * int(levels.rate)))
    if (ratio := _rate_matrix(levels.each[-1].within, rows)) is None:
        return None
    each, wanted = levels.each, rows[[AT_END, DURING, AFTER, AT_END_ERROR]]
    edges = np.array([0, *accumulate(level.within.shape[-1] for level in each)])
    step, left = _Sparse(step_of(each).T), EXTENDED.zeros(edges[-1])
    left[: edges[1]] = each[0].entering[0]
    for _ in range(len(each) + _SPARE_ARRIVALS):
        for count, sums, power in _partial_sums(step, left, wanted):
            # Jobs only leave, so what is on a level and above it bounds all that can still be on that level.
            totals, above = np.add.reduceat(sums, edges[:-1], -1), power[::-1].cumsum()[::-1][edges[:-1]]
            if not (rows[[DURING, AFTER], count - 1, None] * above > _NEGLIGIBLE * totals[:2]).any():
                break
        else:
            return None
        empty = sums[[DURING, AFTER], : edges[1]] @ each[0].down
        found = [empty[0], *np.split(sums[AT_END], edges[1:-1])]
        before, left = (
            left,
            np.concatenate([x @ level.entering for x, level in zip(found, each, strict=False)]),
        )
        left /= left.sum()
        if (np.abs(left - before) <= FLOAT.eps / 4 * left).all():
            break
    else:
        return None
    if not (empty[0, 0] > 0.999 and totals[AT_END].min() > smallest(EXTENDED)):
        return None
    arrival, time = np.concatenate([empty, sums[:2]], -1)
    cut, unknown = np.array(_NEGLIGIBLE), np.array(np.inf)
    low = Boundary(arrival, time / levels.rate, np.zeros(len(time)), left[edges[-2] :], cut, unknown)
    return Light(ratio, low, np.asarray((totals[-1] / totals[AT_END]).max() + FLOAT.eps * levels.rate, float))
