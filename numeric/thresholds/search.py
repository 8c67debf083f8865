"""Where a claim holds along one symbol: a walk over the stable values, with a closer look where it changes.

Each inequality of the claim is followed by its margin, a signed measure of the gap between its sides. A sign
counts only when the errors of the quantities cannot reverse it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import count, islice, pairwise

import sympy

from derive.errors import InputError, PrecisionError, UnsupportedError
from derive.progress import doing
from derive.values import Expr
from numeric.claims.budget import OverBudget
from numeric.claims.comparison import Judge
from numeric.claims.reading import Link
from numeric.thresholds.values import Values, uneven

_TIE_DIGITS = 300
"""Sides that agree to so many digits, beyond those that the claim's constants need, may be equal."""

_WORK, _SOLVES = 20_000, 60
"""A walk may take this much work, and as much again as so many solves at its start."""

_SHARE_AFTER = 0.1
"""The share of that work which a walk may still take once there is an answer."""

_VALUES_AFTER = 10
_MOST_LOOKS, _RETREATS, _STARTS = 40, 5, 10

_NO_SIDE = (InputError, UnsupportedError)
"""What a quantity raises where it has no value: a moment that is infinite, or a transform that diverges."""


def shown(x: Fraction, digits: int = 10) -> str:
    """Write a value for a message: one next to 1 by its distance from 1."""
    if 0 < 1 - x < 1e-5:
        return f"1 - {shown(1 - x, digits)}"
    return str(x) if x.denominator == 1 else f"{float(x):.{digits}g}"


class Search:
    """The ``margins`` of the claim's links at each value that has been tried."""

    def __init__(
        self, judge: Judge, links: tuple[Link, ...], symbol: Expr, values: Values, digits: int
    ) -> None:
        self._judge, self._links, self._symbol = judge, links, symbol
        self.values, self._digits = values, digits
        self.margins: dict[Fraction, tuple[float, ...]] = {}
        self.obstacles: list[str] = []
        """Why a walk ended early."""

    def _point(self, x: Fraction) -> dict[Expr, Expr]:
        return {self._symbol: sympy.Rational(x)}

    def _undecided(self, x: Fraction, reason: str) -> PrecisionError:
        return PrecisionError(f"the claim cannot be decided at {self._symbol.name} = {shown(x)}: {reason}")

    def _compared(self, link: Link, x: Fraction, precisions: Iterator[int | None]) -> float | None:
        """Return the margin at the first precision that decides it, or None if the sides agree at each."""
        strict = Link(link.left, link.sign[0], link.right)
        for digits in precisions:
            found = self._judge.compare(strict, self._point(x), (digits or 30) - 10, [digits])
            if found.outcome in ("holds", "fails") and (found.margin or found.gap == 0):
                return found.margin or 0.0
        if found.outcome != "tied":
            raise self._undecided(x, found.reason or "a side is not real")
        return None

    def _precisions(self, link: Link, x: Fraction, most: int) -> Iterator[int | None]:
        yield from (None, self._digits + 20, 2 * self._digits + 60)
        if most:
            yield most + 2 * self._digits + self._judge.digits_to_resolve(link, self._point(x))

    def _margin(self, link: Link, x: Fraction) -> float:
        """Return a link's margin, which is 0 if its sides are equal.

        Sides that merely converge agree to many digits too. So they count as equal only at a whole number,
        and only if they differ at its neighbours.
        """
        margin = self._compared(link, x, self._precisions(link, x, _TIE_DIGITS))
        if margin is not None:
            return margin
        beside = [y for y in (x - 1, x + 1) if self.values.whole and self.values.is_stable(y)]
        if beside and all(self._compared(link, y, self._precisions(link, y, 0)) for y in beside):
            return 0.0
        raise self._undecided(x, f"its sides agree to over {_TIE_DIGITS} digits")

    def _try(self, x: Fraction) -> None:
        if x not in self.margins:
            if not self.values.is_stable(x):
                raise self._undecided(x, "the model is not valid and stable there")
            doing(f"trying {self._symbol.name} = {shown(x)}")
            self.margins[x] = tuple(self._margin(link, x) for link in self._links)

    def _holds(self, x: Fraction, j: int) -> bool:
        return self.margins[x][j] > 0 or (self.margins[x][j] == 0 and not self._links[j].strict)

    def holds(self, x: Fraction) -> bool:
        """Say whether the whole claim holds at a value that has been tried."""
        return all(self._holds(x, j) for j in range(len(self._links)))

    @property
    def changes(self) -> list[tuple[Fraction, Fraction]]:
        """The neighbouring values between which the claim starts or stops holding."""
        return [(a, b) for a, b in pairwise(sorted(self.margins)) if self.holds(a) != self.holds(b)]

    # A closer look.

    def _unit(self, x: Fraction) -> Fraction:
        """Return the distance at which two values count as neighbours."""
        if self.values.whole:
            return Fraction(1)
        low, high = self.values.low.value, self.values.high
        return min(x - low, high.value - x if high else x) / 10 ** (self._digits + 2)

    def _inside(self, x: Fraction, a: Fraction, b: Fraction) -> Fraction:
        """Return a value next to x that lies well between a and b."""
        if self.values.whole:
            return min(max(Fraction(round(x)), a + 1), b - 1)
        unit = min(self._unit(x), b - a)
        return uneven(min(max(x, a + unit / 3), b - unit / 3), unit / 10)

    def _secant(self, a: Fraction, b: Fraction, j: int) -> Fraction | None:
        at_a, at_b = (Fraction(self.margins[x][j]) for x in (a, b))
        return (a * at_b - b * at_a) / (at_b - at_a) if at_a and at_b and at_a != at_b else None

    def crossing(self, a: Fraction, b: Fraction) -> Fraction:
        """Return the best estimate of where the claim changes between two neighbours."""
        j = next(j for j in range(len(self._links)) if self._holds(a, j) != self._holds(b, j))
        return self._secant(a, b, j) or (a + b) / 2

    def _narrow(self, a: Fraction, b: Fraction, j: int) -> None:
        """Close in on a change of one link by secants, and by bisection where they gain too little."""
        best, widths = [a, b], [2 * (b - a)] * 3
        while b - a > self._unit((a + b) / 2):
            x = self._secant(best[0], best[1], j)
            if x is None or not a <= x <= b or 2 * (b - a) > widths[-3]:
                x = (a + b) / 2
            widths.append(b - a)
            self._try(x := self._inside(x, a, b))
            a, b = (x, b) if self._holds(x, j) == self._holds(a, j) else (a, x)
            best = sorted([x, *best], key=lambda y: abs(self.margins[y][j]))[:2]

    def _dips(self, j: int) -> Iterator[tuple[Fraction, Fraction]]:
        """Yield the intervals beside each value at which a margin comes near to zero and turns back."""
        tried = sorted(self.margins)
        for a, x, b in zip(tried, tried[1:], tried[2:], strict=False):
            if self._holds(a, j) == self._holds(x, j) == self._holds(b, j):
                here, *beside = (abs(self.margins[y][j]) for y in (x, a, b))
                if here < min(beside) and here < 4 * (max(beside) - here):
                    yield from ((y, z) for y, z in ((a, x), (x, b)) if z - y > self._unit(x))

    def _look_closer(self) -> None:
        for j in range(len(self._links)):
            for _ in range(_MOST_LOOKS):
                if not (dips := list(self._dips(j))):
                    break
                for a, b in dips:
                    self._try(self._inside((a + b) / 2, a, b))
            for a, b in pairwise(sorted(self.margins)):
                if self._holds(a, j) != self._holds(b, j):
                    self._narrow(a, b, j)

    # The walk.

    @property
    def _answered(self) -> bool:
        return bool(self.changes) or (self.values.whole and any(map(self.holds, self.margins)))

    def _start(self, walks: list[Iterator[Fraction]]) -> Fraction:
        """Try the first value. If a real one gives the claim no value, go outwards until one does."""
        try:
            self._try(start := next(walks[0]))
        except _NO_SIDE:
            for x in (x for pair in islice(zip(*walks, strict=False), _STARTS) for x in pair if walks[1:]):
                with suppress(*_NO_SIDE):
                    self._try(x)
                    return x
            raise
        return start

    def run(self) -> None:
        """Walk until there is an answer, and then a little further. The side nearest to a change leads."""
        walks, budget = self.values.walks(), self._judge.budget
        start = self._start(walks)
        work = _WORK + _SOLVES * self._judge.cost(self._point(start), None)
        ends, steps_left = dict.fromkeys(walks, start), dict.fromkeys(walks, math.inf)
        work_left = dict.fromkeys(walks, work)
        while ends:
            walk = min(ends, key=lambda each: min(map(abs, self.margins[ends[each]])))
            if self._answered:
                steps_left[walk] = min(steps_left[walk], _VALUES_AFTER) - 1
                work_left[walk] = min(work_left[walk], _SHARE_AFTER * work)
            x = next(walk, None) if steps_left[walk] >= 0 else None
            last = ends.pop(walk)
            with budget.allowing(work_left[walk]):
                if x is not None and self._step(last, x):
                    ends[walk], work_left[walk] = x, budget.left
            self._look_closer()

    def _step(self, last: Fraction, x: Fraction) -> bool:
        """Try the next value. If it is out of reach and there is no answer yet, try some on the way to it."""
        target, reason, retreats = x, "", _RETREATS
        for tries in count(1):
            try:
                self._try(target)
                last = target
            except _NO_SIDE as obstacle:  # this is quick, and a side may grow without bound on the way
                x, retreats = target, _MOST_LOOKS
                reason = f"the claim has no value at {self._symbol.name} = {shown(target)}: {obstacle}"
            except (OverBudget, PrecisionError) as obstacle:
                name = self._symbol.name
                x, reason = target, str(obstacle) or f"{name} = {shown(target)} would take too long"
            if not reason or self._answered or abs(x - last) <= self._unit(x) or tries >= retreats:
                break
            target = self._inside((last + x) / 2, *sorted((last, x)))
        self.obstacles += [reason] if reason else []
        return not reason
