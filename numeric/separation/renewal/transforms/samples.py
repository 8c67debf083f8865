"""The transform of a sample, without a pass over the sample for each argument.

Neighbouring gaps share a bin, on which exp(-s t) is its Taylor polynomial to full precision. The sums
of powers in each bin are found once, and then the cost depends on the number of bins alone.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from derive.laws.general import Empirical
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise, ratio_of
from numeric.separation.renewal.transforms.base import Estimate, GapTransform, from_sums

_SPARE_BITS = 40
"""A table has this many more bits than were asked for, and so serves the next precision too."""

_ENTRIES_AT_ONCE = 1 << 20


class _Table(NamedTuple):
    """For ``|z| <= reach``, a bin adds exp(-z centre) times the polynomial ``sums`` at ``-z/reach``."""

    bits: int
    reach: float
    centres: Array
    rough_centres: Array
    sums: Array


class SampleTransform(GapTransform):
    """The mean of exp(-s t) over a sample. Times are in units of a power of two near the mean."""

    def __init__(self, law: Empirical) -> None:
        super().__init__(law)
        top, bottom = ratio_of(law.mean, 53)
        self._unit = Fraction(2) ** (top.bit_length() - bottom.bit_length())
        self._gaps = np.array(law.samples, object)
        rough = self._times(FLOAT)
        order = np.argsort(rough)
        self._gaps, self._rough = self._gaps[order], rough[order]
        self._tables: list[_Table] = []

    def _times(self, A: Arithmetic) -> Array:
        up, down = self._unit.denominator, self._unit.numerator
        ratios = (ratio_of(gap, A.bits) for gap in self._gaps)
        divide = int.__truediv__ if A.hardware else A.ratio
        return np.array([divide(top * up, bottom * down) for top, bottom in ratios], A.dtype)

    def _table(self, A: Arithmetic, reach: float) -> _Table:
        for table in self._tables:
            suits = table.bits == FLOAT.bits if A.hardware else table.bits >= max(A.bits, FLOAT.bits + 1)
            if table.reach >= reach and suits:
                return table
        with FLOAT if A.hardware else Flint(A.bits + _SPARE_BITS) as B:
            table = self._tabulate(B, 2.0 ** math.ceil(math.log2(max(reach, 8)) + 0.5))
        self._tables = sorted([*self._tables, table], key=lambda table: (table.reach, table.bits))
        return table

    def _tabulate(self, A: Arithmetic, reach: float) -> _Table:
        times = self._rough if A.hardware else self._times(A)
        bins, firsts, members = np.unique(np.floor(self._rough * reach / 2), True, True)
        if 4 * len(bins) > len(times) or bins[-1] > 2**40:
            return _Table(
                A.bits, math.inf if len(times) < 64 else reach, times, self._rough, 0 * times[:, None] + 1
            )
        centres = (2 * bins + 1) / reach
        offsets = times * reach - A.convert(2 * bins + 1)[members]
        powers, sums, factorial = 0 * offsets + 1, [], 1
        while factorial.bit_length() < A.bits + 12:
            sums.append(np.add.reduceat(powers, firsts) * A.ratio(1, factorial))
            powers, factorial = powers * offsets, factorial * len(sums)
        return _Table(A.bits, reach, A.convert(centres), centres, A.midpoint(np.stack(sums, 1)))

    def estimate(self, A: Arithmetic, s: Array) -> Estimate:
        unit = A.ratio(*self._unit.as_integer_ratio())
        z = s * unit
        rough = FLOAT.convert(z)
        if not (np.abs(rough) < 1e300).all():
            raise Imprecise("the transform is wanted too far from the scale of the samples")
        table = self._table(A, np.abs(rough).max())
        # Far bins are negligible for a large real part, so like real parts go together.
        horizon = (A.bits + len(self._gaps).bit_length() + 24) * math.log(2) / np.maximum(rough.real, 0)
        needed = np.searchsorted(table.rough_centres, table.rough_centres[0] + horizon, "right")
        sizes = np.ceil(np.log2(needed))
        totals = np.stack([0 * z] * 3)
        for size in np.unique(sizes):
            group = np.flatnonzero(sizes == size)
            for places in np.array_split(
                group, min(len(group), 1 + (len(group) << int(size)) // _ENTRIES_AT_ONCE)
            ):
                totals[:, places] = self._sums(A, table, needed[places].max(), z[places]) / len(self._gaps)
        return from_sums(A, -z * table.centres[0], totals[0], totals[1] * unit, totals[2])

    def _sums(self, A: Arithmetic, table: _Table, bins: int, z: Array) -> Array:
        """Return the sums of exp(-z (t - first centre)), of those times t, and of their moduli."""
        centres, sums = table.centres[:bins], table.sums[:bins]
        factors = A.exp(-z[:, None] * (centres - centres[0]))
        moduli = (A.abs(factors) * sums[:, 0]).sum(1)
        orders = np.arange(sums.shape[1]).astype(A.dtype)
        timed = sums * centres[:, None]
        timed[:, :-1] += sums[:, 1:] * orders[1:] / table.reach
        coefficients = A.matmul(factors, np.concatenate([sums, timed], 1)).reshape(len(z), 2, -1)
        total = coefficients[:, :, -1]
        for j in range(len(orders) - 2, -1, -1):
            total = coefficients[:, :, j] - total * (z[:, None] / table.reach)
        return np.stack([total[:, 0], total[:, 1], moduli])
