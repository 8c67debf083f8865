"""The search for a counterexample, after the drawn points have given none.

It walks along the axis of each symbol, visits the corners of the domain and points scattered over it, and
then minimises each margin from the best points. Every stage has a budget of its own.

The margin of a relation is log(P/N), where P and -N are the sums of the positive and the negative terms in
the difference of its sides. The search also follows the margin of each part at whose zero the claim has a
pole, a kink or a peak.

A walk keeps the load fixed. As far as is affordable, it goes to within 1e-30 of a finite end, to 1e30, to
counts of 1e6 and to orders of 800. While a margin heads for zero, or points are cheap, it goes on to 1e960 or
1e-960, counts of 1e18 and orders of 100,000. A change of sign along a whole number is bisected.

Explicit closed forms, in balls, take the place of ``solve``. Otherwise an inequality is solved to 10 digits,
and to more where its sides are closer than that. A counterexample is confirmed by ``solve`` to all the
digits, unless the model is too large for that, and then by enclosures where there are any.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, product, zip_longest

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.optimize import minimize

from derive.closed_forms.region import Point
from derive.errors import ProductFormError
from derive.values import Expr
from numeric.claims.budget import OverBudget
from numeric.claims.comparison import Comparison, Judge
from numeric.claims.domain import Chart
from numeric.claims.lines import UNKNOWN, Line, Lines, log_margin
from numeric.claims.samples import Counterexample, Sample, Samples

_WORK, _SOLVES, _MORE_SOLVES = 1000, 15, 30
"""A stage may take this much work, that of some solves besides, and that of more if they are cheap."""

_ORDER_WORK, _CONFIRMING_WORK = 2400, 6000
_MOST_STARTS, _MOST_CORNERS, _SCATTERED = 6, 40, 20
_CORNER, _MODERATE, _FARTHEST_START = 13.8, 5.0, 40.0
"""Coordinates. A corner lies at 1e6 or at 1e-6, or at the load 1 - 1e-6."""

_LARGE = 1000
"""Past this value, a step of one in a whole number is too small to be worth trying."""


class Search:
    """One search. It is deterministic, given the ``seed``; ``effort`` multiplies its budgets."""

    def __init__(self, judge: Judge, digits: int, seed: int, effort: float) -> None:
        self._judge, self._domain, self._budget = judge, judge.domain, judge.budget
        self._random, self._effort = random.Random(seed), effort
        self._work = _WORK * effort
        self.samples = Samples(judge, digits)
        self.lines = Lines(judge, self.samples)
        self._joined: set[tuple[int, tuple[Expr, ...]]] = set()

    def run(
        self, before: Sequence[Comparison], thorough: bool, report: Callable[[str], None]
    ) -> Comparison | None:
        """Return a failure, if one is found from the comparisons made before.

        A search that is not ``thorough`` only walks along the axes and visits the corners.
        """
        domain = self._domain
        base = next((found for found in before if found.outcome == "holds"), before[0]).point
        equality = any(link.sign == "==" for link in domain.claim.links)
        cost = domain.substitution_cost
        if not self._judge.closed_forms:
            cost = self._judge.cost(base, 40 if equality else None)
        self._work += self._effort * min(_MORE_SOLVES * cost, _WORK) + max(self._effort, 1) * _SOLVES * cost
        try:
            with self._budget.allowing(self._work):
                self.samples.adopt(before)
            chart = Chart(domain, base)
            for symbol in domain.symbols:
                report(f"along {symbol.name}")
                if symbol in domain.orders:
                    self._raise_order(chart, symbol)
                else:
                    fine = thorough and len(domain.symbols) < 4
                    self._along(chart, symbol, fine, 2 * self._work / (1 + len(domain.symbols)))
            if len(domain.symbols) > 1:
                report("in the corners")
                self._scatter(chart, thorough)
                if thorough:
                    report("from the best points")
                    self._minimise_margins()
        except Counterexample as found:
            with self._budget.allowing(3 * self._work):
                failure = self._simplified(found.failure)
            with self._budget.allowing(_CONFIRMING_WORK + self._work):
                return self.samples.confirmed(failure)
        return None

    def changes_sign(self, expr: Expr) -> bool:
        """Say whether a part of the claim was seen with both signs, at the same whole numbers."""
        indices = [k for k, target in enumerate(self.samples.targets) if target.expr == expr]
        return any(any(self._opposite_pairs(index)) for index in indices)

    def _along(self, chart: Chart, symbol: Expr, fine: bool, work: float, share: float = 1 / 8) -> None:
        """Search along one axis. No one solve may take more than a ``share`` of the work."""
        axis = chart.axes[symbol]
        with self._budget.allowing(work), self._budget.each_at_most(work * share):
            line = self.lines.walk(chart, axis, fine)
        with self._budget.allowing(work):
            self.lines.refine(line, lambda x, digits: chart.at({symbol: x}, digits), axis.whole)

    def _raise_order(self, chart: Chart, symbol: Expr) -> None:
        """Take one order as far as is affordable. That is furthest at a high load, with the others low."""
        domain = self._domain
        cheapest = {order: chart.axes[order].low for order in domain.orders if order != symbol}
        if domain.load_symbol is not None:
            cheapest[domain.load_symbol] = sympy.Rational(9, 10)
        if (origin := chart.with_values(cheapest)) and domain.contains(origin):
            chart = Chart(domain, origin)
        self._along(chart, symbol, True, self._effort * _ORDER_WORK / len(domain.orders) ** 0.5, share=0.3)

    def _scatter(self, chart: Chart, thorough: bool) -> None:
        """Visit the corners, where several symbols are extreme at once, and then random points."""
        domain, draw = self._domain, self._random
        middle = {
            s: x if s in domain.claim.variables and chart.axes[s].high is None else 0.0
            for s, x in chart.coordinates(chart.origin).items()
        }

        def visit(coordinates: dict[Expr, float]) -> None:
            for _ in range(4):  # with smaller orders, if these cost too much
                with suppress(OverBudget):
                    self.samples(chart.at(coordinates, 2))
                    return
                coordinates = {s: x * 0.6 if s in domain.orders else x for s, x in coordinates.items()}

        def ends(symbol: Expr) -> tuple[float, float]:
            if symbol in domain.whole:
                return 0.0, math.log(200) if symbol in domain.orders else _CORNER
            return middle[symbol] - _CORNER, middle[symbol] + _CORNER

        def anywhere(symbol: Expr) -> float:
            if symbol in domain.whole:
                return 6 * draw.random() ** 2
            return middle[symbol] + draw.triangular(-1, 1) * (_MODERATE + 2)

        if 2 ** len(middle) <= _MOST_CORNERS:
            corners = list(product(*map(ends, middle)))
        else:
            corners = [tuple(draw.choice(ends(s)) for s in middle) for _ in range(_MOST_CORNERS)]
        scattered = [tuple(map(anywhere, middle)) for _ in range(_SCATTERED * len(middle) if thorough else 0)]
        for points in (corners, scattered):
            with self._budget.allowing(self._work / 2), self._budget.each_at_most(self._work / 15):
                for coordinates in points:
                    visit(dict(zip(middle, coordinates, strict=True)))
        with self._budget.allowing(self._work):
            self._join_opposite_signs()

    def _opposite_pairs(self, index: int) -> Iterator[tuple[tuple[Expr, ...], Sample, Sample]]:
        """Yield each set of whole numbers at which a target has both signs, and its least of each sign."""
        least: dict[tuple[Expr, ...], dict[bool, Sample]] = {}
        for sample in sorted(self.samples, key=lambda sample: log_margin(sample, index)):
            if (value := sample.margins[index]) is not None:
                whole = tuple(sample.point[symbol] for symbol in self._domain.whole)
                least.setdefault(whole, {}).setdefault(value > 0, sample)
        return ((whole, both[True], both[False]) for whole, both in least.items() if len(both) == 2)

    def _join_opposite_signs(self) -> None:
        """Look for a zero on the segment between two samples at which a target has opposite signs."""
        for index in range(len(self.samples.targets)):
            pairs = (pair for pair in self._opposite_pairs(index) if (index, pair[0]) not in self._joined)
            for whole, a, b in islice(pairs, 2):
                self._joined.add((index, whole))
                with suppress(OverBudget):
                    self._join(index, a, b)

    def _join(self, index: int, a: Sample, b: Sample) -> None:
        chart = Chart(self._domain, a.point)
        start, end = chart.coordinates(a.point), chart.coordinates(b.point)
        moving = [symbol for symbol in start if start[symbol] != end[symbol]]
        length = max((abs(end[s] - start[s]) for s in moving), default=0)

        def path(x: float, digits: int) -> Point | None:
            return chart.at({s: start[s] + (end[s] - start[s]) * x / length for s in moving}, digits)

        if length:
            line: Line = {0.0: a, length: b}
            self.lines.find_zeros(line, path, index)

    def _minimise_margins(self) -> None:
        """Minimise the margin of each inequality, and of each other target that has shown no zero."""
        links = self._domain.claim.links
        inequalities = [index for index, link in enumerate(links) if link.sign != "=="]
        for index in inequalities:
            left = 2.5 * self._work / math.sqrt(len(inequalities))
            for place, start in enumerate(self._starts(index)):
                with self._budget.allowing(left / 2):
                    best = self._descend(index, start)
                    left = left / 2 + self._budget.left
                if place < 2:  # a valley may lead to an end, or to another dip
                    chart = Chart(self._domain, best.point)
                    for symbol in self._domain.symbols:
                        self._along(chart, symbol, False, self._work / 2 / len(chart.axes), share=0.25)
        others = range(len(links), len(self.samples.targets))
        for index in (index for index in others if not any(self._opposite_pairs(index))):
            for start in self._starts(index)[:1]:
                with self._budget.allowing(self._work / 4 / len(others)):
                    self._descend(index, start)

    def _descend(self, index: int, start: Sample) -> Sample:
        """Minimise a margin from a point, and follow up any change of sign that this meets."""
        with suppress(OverBudget), self._budget.each_at_most(self._work / 15):
            start = self._local_minimum(index, start)
        with self._budget.allowing(self._work / 4):
            self._join_opposite_signs()
        return start

    def _starts(self, index: int) -> list[Sample]:
        """Return a few points with small margins that lie apart.

        Many claims are tight in a limit, without failing there. So the dips and the points with moderate
        values take turns with the points whose margins are the least of all.
        """
        known = sorted(self.samples, key=lambda sample: log_margin(sample, index))
        known = [sample for sample in known if sample.margins[index] is not None]
        if not known:
            return []
        chart = Chart(self._domain, next(iter(self.samples)).point)
        dips = sorted((x for k, x in self.lines.dips if k == index), key=lambda x: log_margin(x, index))

        def within(bound: float) -> Iterator[Sample]:
            return (x for x in known if max(map(abs, chart.coordinates(x.point).values())) <= bound)

        starts: list[tuple[Sample, list[float]]] = []
        for sample in chain(*islice(zip_longest(within(_MODERATE), dips, within(_FARTHEST_START)), 30)):
            if sample and len(starts) < _MOST_STARTS:
                place = list(chart.coordinates(sample.point).values())
                if all(math.dist(place, other) > 1.5 for _, other in starts):
                    starts.append((sample, place))
        return [sample for sample, _ in starts]

    def _local_minimum(self, index: int, start: Sample) -> Sample:
        """Minimise over all symbols, with whole numbers rounded, and then move those by steps of one."""
        domain = self._domain
        continuous = [symbol for symbol in domain.symbols if symbol not in domain.whole]
        best = self._simplex(index, start, domain.symbols, 0.7)
        if domain.whole:
            best = self._simplex(index, best, continuous, 0.1)
        for symbol, step in product(domain.whole, (1, -1)):
            while best.point[symbol] + step >= 0 and best.point[symbol] < _LARGE:
                moved = Chart(domain, best.point).with_values({symbol: best.point[symbol] + step})
                if not (sample := self.samples.affordable(moved)):
                    break
                found = self._simplex(index, sample, continuous, 0.1)
                if not log_margin(found, index) < log_margin(best, index) - 0.05:
                    break
                best = found
        return best

    def _simplex(self, index: int, start: Sample, symbols: Sequence[Expr], size: float) -> Sample:
        """Return the best sample of Nelder and Mead's method, which follows a valley across the axes."""
        if not symbols or self._budget.left < 1:
            return start
        chart, visited = Chart(self._domain, start.point), [start]
        coordinates = chart.coordinates(start.point)
        first = np.clip([coordinates[symbol] for symbol in symbols], -_FARTHEST_START, _FARTHEST_START)
        # Further out each solve is costly, and the walks along the axes follow a trend more cheaply.
        bounds = np.maximum(np.abs(first), _CORNER) + 2

        def objective(x: NDArray[np.float64]) -> float:
            if np.any(np.abs(x) > bounds) or self._budget.left < 1:
                return UNKNOWN
            if sample := self.samples.affordable(chart.at(dict(zip(symbols, x.tolist(), strict=True)), 7)):
                visited.append(sample)
            return log_margin(sample, index)

        minimize(
            objective,
            first,
            method="Nelder-Mead",
            options={
                "initial_simplex": np.vstack([first, first + size * np.eye(len(symbols))]),
                "fatol": 1e-4,  # a margin that varies by so small a share of itself will not reach zero
                "xatol": math.inf,
                "maxfev": 70 * len(symbols),
                "adaptive": len(symbols) > 3,
            },
        )
        return min(visited, key=lambda sample: log_margin(sample, index))

    def _simplified(self, failure: Comparison) -> Comparison:
        """Return a failure with whole numbers as small, and other values as round, as were found."""
        if failure.reason:
            return failure

        def failing(point: Point | None) -> Comparison | None:
            with suppress(ProductFormError):
                if point is not None and self._domain.contains(point):
                    found = self.samples.compare(failure.link, point)
                    return found if found.outcome == "fails" else None
            return None

        with suppress(OverBudget):
            for symbol in sorted(self._domain.symbols, key=lambda symbol: symbol in self._domain.whole):
                chart = Chart(self._domain, failure.point)
                x = chart.coordinates(failure.point)[symbol]
                if not chart.axes[symbol].whole:
                    rounder = (failing(chart.at({symbol: x}, digits)) for digits in range(1, 7))
                    failure = next(filter(None, rounder), failure)
                    continue
                low = chart.axes[symbol].low - 1
                while (high := failure.point[symbol]) - low > 1:
                    middle = (low + high) // 2
                    if found := failing(chart.with_values({symbol: middle})):
                        failure = found
                    else:
                        low = middle
        return failure
