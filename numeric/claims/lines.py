"""The search along one line: out to both ends, into each dip of a margin, and to each change of sign."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import sympy
from scipy.optimize import brentq, minimize_scalar

from derive.closed_forms.region import Point
from derive.values import Expr
from numeric.claims.budget import OverBudget
from numeric.claims.comparison import Judge
from numeric.claims.domain import Axis, Chart
from numeric.claims.reading import Link
from numeric.claims.samples import Counterexample, Sample, Samples

Path = Callable[[float, int], Point | None]
"""Gives the point at a coordinate, rounded to a number of digits."""

Line = dict[float, Sample]
"""The samples on a path, by coordinate."""

Bracket = tuple[float, float, float]
"""Three coordinates in order, the middle one with the least margin."""

UNKNOWN = 1e4
"""Stands for the logarithm of a margin that is not known, so that a minimiser turns away from it."""

_FINE = (0.5, 1, 1.5, 2, 2.5, 3, 3.7, 4.5, 5.5, 7, 9, 12, 17.3, 34.5, 69.08)
_COARSE = (1, 2, 3, 4.6, 8.6, 17.3, 34.5, 69.08)
_FAR = (138.16, 276.31, 552.62, 1105.24, 2210.48)
"""Coordinates along a continuous axis. 69.08 stands for 1e30, and each far one squares the one before."""

_ORDERS = (*range(7), 8, 12, 17, 25, 50, 100, 200, 400, 800)
_FAR_ORDERS = (1600, 3200, 6400, 12_800, 25_000, 50_000, 100_000)
_COUNTS = (*range(13), 15, 19, 25, 35, 50, 70, 100, 200, 400, 1000, 3000, 10**4, 10**5, 10**6)
_FAR_COUNTS = (10**9, 10**12, 10**15, 10**18)

_CHEAP = 6
"""A far point is visited if a trend leads there, or if it costs no more than this."""

_RESERVE = 15_000
"""The work that one check may spend on following trends past the rest of its budget."""

_TOUCHING = 20
"""A dip whose margin is below exp(-_TOUCHING) may reach zero."""

_MOST_DIPS, _MOST_SIGN_CHANGES, _MOST_SUBDIVISIONS, _MOST_BISECTIONS = 4, 4, 5, 50


def log_margin(sample: Sample | None, index: int) -> float:
    """Return the logarithm of the size of one margin."""
    value = sample.margins[index] if sample else None
    return UNKNOWN if value is None else math.log(abs(value))


def _heads_for_zero(samples: Sequence[Sample], index: int) -> bool:
    """Say whether the last three margins, carried on as a geometric series, would pass zero."""
    last = [x for sample in samples[-3:] if (x := sample.margins[index]) is not None]
    if len(last) < 3 or len({x > 0 for x in last}) > 1:
        return False
    a, b, c = map(abs, last)
    if not a > b * (1 + 1e-6) > c * (1 + 1e-6) ** 2:
        return False
    ratio = (b - c) / (a - b)
    # A small ratio is that of a margin that vanishes faster than a geometric series, without passing zero.
    return ratio >= 1 or (ratio > 0.2 and (b - c) * ratio / (1 - ratio) > 1.5 * c)


class Lines:
    """Searches along lines, and remembers what the rest of the search and the verdict need of them."""

    def __init__(self, judge: Judge, samples: Samples) -> None:
        self._judge, self._budget, self._samples = judge, judge.budget, samples
        self._indices = range(len(samples.targets))
        self._reserve: float = _RESERVE
        self.dips: list[tuple[int, Sample]] = []
        """The local minima found, each with the index of the target whose margin it is."""
        self.open_trends: dict[Expr, None] = {}
        """The symbols at an end of whose line a link's margin was still heading for zero."""
        self.jumps: list[Point] = []
        """Points at which a difference changes sign, but could not be shown to be zero."""
        self.touches: list[Point] = []
        """Points near which the sides of a strict link all but meet, without crossing."""

    def walk(self, chart: Chart, axis: Axis, fine: bool) -> Line:
        """Visit the points of a grid along an axis, from its middle out to both ends."""
        domain, symbol = self._judge.domain, axis.symbol
        start, line = chart.coordinates(chart.origin)[symbol], Line()

        def points(coordinates: Sequence[float]) -> list[tuple[float, Point | None]]:
            return [(x, chart.at({symbol: x}, 3 if abs(x) < 10 else 1)) for x in coordinates]

        def counts(values: Sequence[Expr]) -> list[tuple[float, Point | None]]:
            return [(axis.coordinate(value), chart.with_values({symbol: value})) for value in values]

        if axis.whole:
            grids = (_ORDERS, _FAR_ORDERS) if symbol in domain.orders else (_COUNTS, _FAR_COUNTS)
            near, far = (counts([sympy.Integer(n) for n in grid if axis.includes(n)]) for grid in grids)
            self._outwards(line, near, far, symbol)
        else:
            # A time has no natural unit, so its grid lies about the origin.
            middle = start if symbol in domain.claim.variables and axis.high is None else 0.0
            for sign in (1, -1):
                near, far = (
                    points([middle + sign * x for x in grid])
                    for grid in ((0, *(_FINE if fine else _COARSE)), _FAR)
                )
                self._outwards(line, near, far, symbol)
            for end in (axis.low, axis.high):  # a range may include its ends
                if end is not None and symbol in domain.model.symbols and symbol != domain.load_symbol:
                    self._samples.affordable(chart.with_values({symbol: axis.sign * end}))
        if all(abs(x - start) > 0.05 for x in line) and (origin := self._samples.affordable(chart.origin)):
            line[start] = origin
        return line

    def _outwards(
        self,
        line: Line,
        near: Sequence[tuple[float, Point | None]],
        far: Sequence[tuple[float, Point | None]],
        symbol: Expr,
    ) -> None:
        """Visit points in turn. Those that are far or costly are visited only while a trend leads to them."""
        seen: list[Sample] = []
        for place, (x, point) in enumerate((*near, *far)):
            try:
                with self._budget.each_at_most(math.inf if place < len(near) else _CHEAP):
                    sample = self._samples(point)
            except OverBudget:
                if not any(_heads_for_zero(seen, index) for index in self._indices):
                    break
                with self._budget.allowing(self._reserve):
                    sample = self._samples.affordable(point)
                    self._reserve = self._budget.left
                if sample is None:
                    break
            if sample:
                line[x] = sample
                seen.append(sample)
        if any(_heads_for_zero(seen, index) for index in range(len(self._judge.domain.claim.links))):
            self.open_trends[symbol] = None

    def refine(self, line: Line, path: Path, whole: bool) -> None:
        """Look closer wherever a margin on a line has a dip or changes sign."""
        for index in self._indices:
            if not whole:
                self._subdivide(line, path, index)
            for bracket in sorted(_dips(line, index), key=lambda xs: log_margin(line[xs[1]], index))[
                :_MOST_DIPS
            ]:
                self._minimise(line, path, index, bracket, whole)
            if whole:
                self._bisect_whole_numbers(line, path, index)
            else:
                self.find_zeros(line, path, index)

    def _visit(self, line: Line, path: Path, x: float, digits: int) -> Sample | None:
        if x not in line and (sample := self._samples.affordable(path(x, digits))):
            line[x] = sample
        return line.get(x)

    def _subdivide(self, line: Line, path: Path, index: int) -> None:
        """Add points where a margin sags below the chord of its neighbours: a steep slope can hide a dip."""
        for _ in range(_MOST_SUBDIVISIONS):
            sags = [
                (u + (w - u) * (b - a) / (c - a) - v, a, b, c)
                for (a, u), (b, v), (c, w) in _triples(line, index)
                if 0.1 < c - a < 4 and not v < min(u, w) and _one_sign(line, (a, b, c), index)
            ]
            sag, a, b, c = max(sags, default=(0, 0, 0, 0))
            if sag < 0.2:
                return
            for x in ((a + b) / 2, (b + c) / 2):
                self._visit(line, path, x, 4)

    def _minimise(self, line: Line, path: Path, index: int, bracket: Bracket, whole: bool) -> None:
        """Find the bottom of a dip by Brent's method. It stops early if the margin changes sign."""
        visited = list(bracket)

        def size(x: float) -> float:
            visited.append(x)
            sample = self._visit(line, path, x, 8)
            if sample and not _one_sign(line, (bracket[1], x), index):
                raise StopIteration
            value = sample.margins[index] if sample else None
            return 1e301 if value is None else abs(value)

        with suppress(StopIteration):
            minimize_scalar(size, bracket, method="brent", options={"xtol": 1e-6, "maxiter": 35})
        best = min(visited, key=lambda x: log_margin(line.get(x), index))
        self.dips.append((index, line[best]))
        if whole or self._strict_link(index) is None or log_margin(line[best], index) > -_TOUCHING:
            return
        for digits in (1, 2, 3, 4):  # the sides may touch at a round number
            self._refute_by_tie(index, self._samples.affordable(path(best, digits)))
        rim = min(log_margin(line[x], index) for x in (bracket[0], bracket[2]))
        if log_margin(line[best], index) < rim - _TOUCHING / 2 and (point := path(best, 6)):
            self.touches.append(point)

    def _strict_link(self, index: int) -> Link | None:
        """Return the link that fails wherever a target is zero, if there is one."""
        links = self._judge.domain.claim.links
        if index < len(links):
            return links[index] if links[index].strict else None
        return self._samples.targets[index].refutes

    def _refute_by_tie(self, index: int, sample: Sample | None) -> None:
        """Raise ``Counterexample`` if a target has no sign at a sample since a strict link's sides agree."""
        if (link := self._strict_link(index)) and sample and sample.margins[index] is None:
            with suppress(OverBudget):
                tie = self._samples.compare(link, sample.point)
                if tie.outcome == "tied" and (found := self._judge.break_tie(tie)).outcome == "fails":
                    raise Counterexample(found)

    def _bisect_whole_numbers(self, line: Line, path: Path, index: int) -> None:
        """Narrow each change of sign of a target to two neighbours, or to a number at which it is zero."""
        for low, high in _sign_changes(line, index):
            for _ in range(_MOST_BISECTIONS):
                middle = _halfway(low, high)
                if (point := path(middle, 0)) in (line[low].point, line[high].point):
                    break
                sample = self._samples.affordable(point)
                if sample is None or sample.margins[index] is None:
                    self._refute_by_tie(index, sample)
                    break
                line[middle] = sample
                low, high = (middle, high) if _one_sign(line, (low, middle), index) else (low, middle)

    def find_zeros(self, line: Line, path: Path, index: int) -> None:
        """Close in on each change of sign of a target. The path must keep every whole number fixed."""
        target = self._samples.targets[index]

        def value(x: float) -> float:
            sample = self._visit(line, path, x, 16)
            return (sample.margins[index] or 0.0) if sample else 0.0

        for low, high in _sign_changes(line, index):
            x = brentq(value, low, high, xtol=1e-14, maxiter=80, disp=False)
            for step in (1e-12, 1e-8):
                ends = [path(x + sign * step * max(1, abs(x) / 10), 14) for sign in (-1, 1)]
                for end in ends:
                    self._samples.affordable(end)
                with suppress(OverBudget):
                    self._samples.refute_by_sign(target, *ends)
            if target.refutes and index < len(self._judge.domain.claim.links) and (point := path(x, 6)):
                self.jumps.append(point)


def _one_sign(line: Line, coordinates: Sequence[float], index: int) -> bool:
    return len({value > 0 for x in coordinates if (value := line[x].margins[index]) is not None}) < 2


def _sign_changes(line: Line, index: int) -> list[tuple[float, float]]:
    """Return a few pairs of neighbours at which a target has opposite signs, the least extreme first."""
    known = sorted(x for x in line if line[x].margins[index] is not None)
    changes = (pair for pair in pairwise(known) if not _one_sign(line, pair, index))
    return sorted(changes, key=lambda pair: abs(sum(pair)))[:_MOST_SIGN_CHANGES]


def _halfway(low: float, high: float) -> float:
    """Return the coordinate of the whole number in the middle of those at two coordinates."""
    return math.log((round(math.exp(low)) + round(math.exp(high))) // 2)


def _triples(line: Line, index: int) -> Iterator[tuple[tuple[float, float], ...]]:
    """Yield each three neighbours on a line, as coordinates with the logarithms of their margins."""
    known = sorted((x, size) for x in line if (size := log_margin(line[x], index)) != UNKNOWN)
    return zip(known, known[1:], known[2:], strict=False)


def _dips(line: Line, index: int) -> Iterator[Bracket]:
    """Yield the coordinates of three neighbours whose middle margin is the least, by more than a rounding."""
    for (a, u), (b, v), (c, w) in _triples(line, index):
        if v < min(u, w) and v < max(u, w) - 1e-4 and _one_sign(line, (a, b, c), index):
            yield a, b, c
