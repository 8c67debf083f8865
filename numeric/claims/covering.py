"""The proof of inequalities in one real symbol, by Taylor models on discs that cover its range."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache

import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.region import Point, simplified_load
from derive.errors import ProductFormError
from derive.text.bounded import substitute
from derive.text.derivatives import Diff
from derive.values import Expr, exact, fraction
from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor.series import Disc
from numeric.claims.comparison import NO_VALUE, Judge
from numeric.claims.enclosing import enclosed_sign
from numeric.claims.expansions import Expansion, Expansions
from numeric.claims.intervals import End, Interval, cut, middle
from numeric.claims.models import takes_any_load
from numeric.claims.quantiles import without_quantile
from numeric.claims.reading import Link, quantities
from numeric.claims.verdict import where
from numeric.precision.arithmetic import Flint

_TERMS, _BITS = 24, (320, 960)
_CLOSEST = 1e-6
"""How near the discs go to an end that has no expansion of its own, as a share of the way to it."""

_MOST_KINKS = 4


class NotProved(Exception):
    """The proof stops, for the reason given."""


def _kinks(expr: Expr) -> Iterator[Expr]:
    """Yield the calls of Abs, Min and Max, inner ones first."""
    for part in expr.args:
        yield from _kinks(part)
    if isinstance(expr, sympy.Abs | sympy.Min | sympy.Max):
        yield expr


def _branches(kink: Expr) -> list[tuple[Expr, list[Expr]]]:
    """Return the values that a call may take, each with expressions whose being positive selects it."""
    values = [kink.args[0], -kink.args[0]] if isinstance(kink, sympy.Abs) else list(kink.args)
    sign = -1 if isinstance(kink, sympy.Min) else 1
    return [(value, [sign * (value - other) for other in values if other != value]) for value in values]


def _holds_within(expand: Expansion, link: Link) -> float:
    """Return a radius within which a link holds, and both its sides are real and finite."""
    both = sympy.Tuple(link.left, link.right)
    if kink := next(_kinks(both), None):
        if any(call.has(kink) for call in both.atoms(Diff, AppliedUndef)):
            raise NotProved(f"{kink} is in a derivative or in the argument of a quantity")
        radii, alone = [], [0.0]
        for value, conditions in _branches(kink):
            left, right = both.xreplace({kink: expand.named(value)})
            radius = 0.0
            with suppress(Unproved):
                radius = _holds_within(expand, Link(left, link.sign, right))
            radii.append(radius)
            alone.append(min([radius, *(expand(condition).positive_within() for condition in conditions)]))
        return min(max(min(radii), *alone), expand.disc.radius)
    expand(link.left), expand(link.right)
    difference = expand(link.difference)
    if difference.is_zero and not link.strict:
        return expand.disc.radius
    return difference.positive_within() or ((-difference).positive_within() if link.sign == "!=" else 0.0)


def _short(x: Fraction, distance: float, way: int) -> Fraction:
    """Return a short decimal that lies nearly ``distance`` from x, and no further."""
    unit = Fraction(10) ** (math.floor(math.log10(distance)) - 1)
    return way * math.floor((way * x + Fraction(distance)) / unit) * unit


def _beside(centre: End, side: int, h: float) -> Fraction:
    """Return a short decimal that an expansion about the centre gives at h, or a little before."""
    return (
        _short(-side / Fraction(h), 0.1 / h, -side) if isinstance(centre, float) else _short(centre, h, side)
    )


class Covering:
    """Proves links for all values of ``symbol``, with the claim's other symbols at the values ``fixed``."""

    def __init__(
        self, judge: Judge, links: Sequence[Link], symbol: Expr, fixed: Point, report: Callable[[str], None]
    ) -> None:
        self._judge, self._domain, self._symbol, self._fixed = judge, judge.domain, symbol, fixed
        self._given, self._report = links, report
        bound = (Link(substitute(x.left, fixed), x.sign, substitute(x.right, fixed)) for x in links)
        self._links = [each for link in bound for each in without_quantile(link)]
        self.proved: list[list[End]] = []
        """The ends of the intervals on which the links are proved. They grow as the work goes on."""
        self.cuts: set[End] = set()
        """The ends of the ranges on which the models are valid. Those intervals do not hold them."""
        self.discs = 0
        self.suspects: list[Point] = []
        """Points at which the proof stopped, and at which the claim may be false."""
        self._obstacles: list[str] = []

    def _point(self, x: Fraction | Expr) -> Point:
        return {**self._fixed, self._symbol: exact(x)}

    def _at(self, x: End) -> str:
        return f"{self._symbol} = infinity" if isinstance(x, float) else where({self._symbol: exact(x)})

    def run(self, closed_forms: Mapping[Expr, Expr]) -> None:
        """Prove the links on the whole range, or raise ``NotProved`` after proving what can be."""
        models, sides = self._domain.models_with(self._fixed), sympy.Tuple()
        forms = {substitute(q, self._fixed): substitute(x, self._fixed) for q, x in closed_forms.items()}
        self._expansions = Expansions(models, self._symbol, forms)
        for link in self._links:
            self._expansions.prepare(sides := sympy.Tuple(*sides, link.left, link.right))
        self._quantities = [part for part, _ in quantities(sides)]
        if len(set(_kinks(sides))) > _MOST_KINKS:
            raise NotProved(f"the claim has more than {_MOST_KINKS} calls of Abs, Min and Max")
        slacks = [1 - simplified_load(model) for model in models.values() if not takes_any_load(model)]
        slacks += [1 - symbol for symbol in self._domain.below_one]
        intervals, points = cut(self._symbol, [*slacks, *self._expansions.rates])
        asked = self._domain.claim.over.get(self._symbol)
        first = fraction(asked.low) if asked else -math.inf
        last = fraction(asked.high) if asked and asked.high is not None else math.inf
        for interval in intervals:
            if first < interval.high and last > interval.low:
                self._cover(interval, {-1: max(first, interval.low), 1: min(last, interval.high)})
        for point in filter(self._domain.needs_proof, map(self._point, points)):
            if not all(link.holds_with(enclosed_sign(self._judge, link, point)) for link in self._given):
                self.suspects.append(point)
                self._obstacles.append(f"no enclosure shows it at {self._symbol} = {point[self._symbol]}")
        if self._obstacles:
            raise NotProved(", and ".join(dict.fromkeys(self._obstacles[:2])))

    def _disc(self, centre: End, side: int, radius: float, bits: int) -> tuple[float, float]:
        """Return the radius within which the links hold, and that of the Taylor models.

        With a ``side``, the centre is an end of the range, and only that side of it counts.
        """
        self._report(f"the proof at {self._at(centre)}")
        with Flint(bits):
            disc = Disc(radius, _TERMS, bool(side), self._judge.budget.spend)
            expand = self._expansions.about(disc, centre, side or 1)
            reach = min([*(_holds_within(expand, link) for link in self._links), disc.radius])
            if reach:
                self._compare_with_solve(expand, centre, side or 1, min(reach, disc.radius) / 2)
                self.discs += 1
            else:
                self._stop_if_false(expand, centre, side or 1)
        return reach, disc.radius

    def _stop_if_false(self, expand: Expansion, centre: End, side: int) -> None:
        """Stop if some link is reversed near the centre, and name a point for a counterexample."""
        for link in (link for link in self._links if link.sign != "!="):
            if radius := _holds_within(expand, Link(link.difference, "<", sympy.S.Zero)):
                self.suspects.append(self._point(x := _beside(centre, side, radius / 2)))
                raise NotProved(f"it seems to fail at {self._at(x)}")

    def _compare_with_solve(self, expand: Expansion, centre: End, side: int, h: float) -> None:
        """Stop if the Taylor models are not those of the quantities that ``solve`` gives."""
        x = _beside(centre, side, h)
        offset = -side / x if isinstance(centre, float) else side * (x - centre)
        if not self._domain.is_valid(point := self._point(x)):
            return
        for part in self._quantities:
            ours = expand(part).at(offset)
            with suppress(*NO_VALUE), self._judge.sides(point, None) as sides:
                if not sides(part).ball.real.overlaps(ours):
                    self.proved.clear()
                    raise NotProved(f"solve and the Taylor model disagree on {part} at {self._at(x)}")

    def _inside(self, centre: Fraction, radius: float) -> float:
        """Return the radius within which the links hold about a point inside the range, or note why not."""
        reason = "the sides could not be told apart"
        for bits in _BITS:
            try:
                if reach := self._disc(centre, 0, radius, bits)[0]:
                    return reach
            except Unproved as obstacle:
                reason = str(obstacle)
        self.suspects.append(self._point(centre))
        self._obstacles.append(f"at {self._at(centre)} {reason}")
        return 0.0

    def _from_end(self, end: End, way: int, start: Fraction) -> End:
        """Return how far from an end of the range, on the way to ``start``, its own expansion proves it."""
        radius = (
            1 / (4 * max(abs(float(start)), 1)) if isinstance(end, float) else float(abs(end - start)) / 4
        )
        with suppress(Unproved, ProductFormError):
            reach, left = self._disc(end, way, radius, _BITS[0])
            if reach and left < radius / 4:  # remainders that were bounded on too large a disc are too large
                with suppress(Unproved):
                    reach = max(reach, self._disc(end, way, 3 * left, _BITS[0])[0])
            if reach:
                return _beside(end, way, reach)
        return end

    def _cover(self, interval: Interval, goals: dict[int, End]) -> None:
        """Cover the part of an interval between two ``goals``, from a start inside it out to both."""
        ends = {-1: interval.low, 1: interval.high}
        start = middle(goals[-1], goals[1])
        self.cuts.update(interval)

        @cache
        def room(x: Fraction) -> float:
            """Return the distance to the nearer end, near which the discs have to be small."""
            return float(min(x - interval.low, interval.high - x, 4 * max(abs(x), abs(start)) or 1))

        if not (reach := self._inside(start, 0.6 * room(start))):
            return
        covered: list[End] = [
            max(_short(start, reach, -1), goals[-1]),
            min(_short(start, reach, 1), goals[1]),
        ]
        self.proved.append(covered)
        for way in (way for way in ends if goals[way] == ends[way]):
            goals[way] = self._from_end(ends[way], -way, start)
            if goals[way] != ends[way]:
                self.proved.append(sorted((ends[way], goals[way])))

        def march(way: int) -> Iterator[None]:
            """Add one disc at a time, whose radius is expected to keep its ``share`` of the room."""
            share, place = reach / room(start), max(way, 0)
            while way * (front := Fraction(covered[place])) < way * goals[way]:
                near = room(front) < _CLOSEST * room(start) or abs(front) * _CLOSEST > max(
                    start, -start, Fraction(1)
                )
                if goals[way] == ends[way] and near:
                    self._obstacles.append(f"no expansion shows it next to {self._at(ends[way])}")
                    return
                if share < _CLOSEST:
                    self.suspects.append(self._point(front))
                    self._obstacles.append(
                        f"the proof stops near {self._at(front)}, where the sides may touch, or a formula "
                        f"may divide by zero"
                    )
                    return
                step = share * room(front)
                step = 0.9 * min(step, share * room(front + way * Fraction(step)))
                centre = _short(front, min(step, abs(float(goals[way] - front))), way)
                if not (radius := self._inside(centre, min(0.6, 2 * share) * room(centre))):
                    return
                share = radius / room(centre)
                if radius >= abs(centre - front):
                    covered[place] = sorted([_short(centre, radius, way), goals[way]])[1 - place]
                yield

        marches = [march(-1), march(1)]
        while marches:  # in turns, so that a budget that runs out leaves a range about the start
            marches = [each for each in marches if next(each, False) is None]
