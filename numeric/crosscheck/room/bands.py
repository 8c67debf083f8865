"""A finite chain whose states lie in bands, and that moves only to the next band up or down.

No root and no rate matrix is found. Where the bands are all alike, every second one is eliminated, again and
again. That leaves a few bands with *gaps* of 2**k steps between them, and those are solved directly. The band
in the middle of a gap is a linear function of the two at its ends.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from numeric.crosscheck.levels import stationary
from numeric.crosscheck.matrices import Inverse, Matrix, Powers, product


class Link(NamedTuple):
    """The rates between two bands once those between them are eliminated, and the returns to each."""

    up: Matrix
    down: Matrix
    to_lower: Matrix | int = 0
    to_upper: Matrix | int = 0


def _stay(within: Matrix, *exits: Matrix) -> Inverse:
    """Return the mean times in a band until it is left."""
    matrix = -within
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, sum(rates.sum(1) for rates in exits) - matrix.sum(1))
    return Inverse(matrix)


class Bands:
    """The steady state of the bands 0, ..., ``last``, times a constant.

    Args:
        rates: Gives the rates from one band to another.
        last: The highest band.
        alike: The bands between which the rates repeat. Only its ends are listed.
        rises: Whether the chain drifts upwards. It is eliminated from the end that it seldom reaches.
    """

    def __init__(self, rates: Callable[[int, int], Matrix], last: int, alike: range, rises: bool) -> None:
        steps = max(alike.stop - 1 - alike.start, 0)
        listed = [*range(alike.start + 1)] if steps else [0]
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                listed.append(listed[-1] + (1 << bit))
        listed += range(listed[-1] + 1, last + 1)
        self._middles: list[tuple[Matrix, Matrix]] = []
        """For gaps of 2, 4, ... steps, the matrices that take their lower and upper end to their middle."""
        gaps = self._gaps(rates, alike.start, steps.bit_length()) if steps else []
        links = [
            gaps[(high - low).bit_length() - 1]
            if high - low > 1
            else Link(rates(low, high), rates(high, low))
            for low, high in pairwise(listed)
        ]
        within = [rates(band, band).copy() for band in listed]
        for place, link in enumerate(links):
            within[place] += link.to_lower
            within[place + 1] += link.to_upper
        if rises:
            rows = _solved(within[::-1], [Link(link.down, link.up) for link in links[::-1]])[::-1]
        else:
            rows = _solved(within, links)
        self.rows = dict(zip(listed, rows, strict=True))
        """The weights of the bands that are listed, in order."""

    def _gaps(self, rates: Callable[[int, int], Matrix], band: int, count: int) -> list[Link]:
        within, found = rates(band, band), [Link(rates(band, band + 1), rates(band + 1, band))]
        while len(found) < count:
            up, down, to_lower, to_upper = found[-1]
            stay = _stay(within + to_lower + to_upper, up, down)
            lower, upper = stay.after(up), stay.after(down)
            self._middles.append((lower, upper))
            returns = to_lower + product(lower, down), to_upper + product(upper, up)
            found.append(Link(product(lower, up), product(upper, down), *returns))
        return found

    def listing(self, bands: Iterable[int]) -> dict[int, Matrix]:
        """Return ``rows`` with these bands too, and with those that cut the gaps around them."""
        rows, listed = dict(self.rows), list(self.rows)
        for band in bands:
            while 0 <= band <= listed[-1] and band not in rows:
                place = bisect_left(listed, band)
                low, high = listed[place - 1 : place + 1]
                lower, upper = self._middles[(high - low).bit_length() - 2]
                listed.insert(place, (low + high) // 2)
                rows[listed[place]] = product(rows[low], lower) + product(rows[high], upper)
        return {band: rows[band] for band in listed}

    def in_gaps(
        self, rows: Mapping[int, Matrix], columns: Matrix, factor: Powers, step: int
    ) -> dict[int, Matrix]:
        """Return the sum over each gap of ``row columns factor**(step * j)``, by the band at its lower end.

        Here ``row`` is that of the band j steps above the lower end.
        """
        sums = [(0 * columns, 0 * columns)]  # what the lower and the upper end are multiplied by
        for bit, (lower, upper) in enumerate(self._middles):
            low, high = sums[-1]
            middle = high + factor.after(columns + low, step << bit)
            sums.append(
                (low + product(lower, middle), factor.after(high, step << bit) + product(upper, middle))
            )
        found = {}
        for first, last in pairwise(rows):
            if bit := (last - first).bit_length() - 1:
                found[first] = product(rows[first], sums[bit][0]) + product(rows[last], sums[bit][1])
        return found


def _solved(within: list[Matrix], links: list[Link]) -> list[Matrix]:
    """Eliminate the bands from the last to the first, and return the weights of all."""
    onward, censored = [], within[-1]
    for own, link in zip(within[-2::-1], links[::-1], strict=True):
        onward.append(_stay(censored, link.down).after(link.up))
        censored = own + product(onward[-1], link.down)
    rows = [stationary(censored)]
    for matrix in reversed(onward):
        rows.append(product(rows[-1], matrix))
    return rows
