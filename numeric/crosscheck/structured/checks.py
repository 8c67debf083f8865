"""The checks of a level process that is not a queue with single arrivals."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import judge
from numeric.crosscheck.checks import points
from numeric.crosscheck.level_checks import LevelChecks
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.roots import Characteristic
from numeric.crosscheck.subject import Plan, Undecided
from numeric.solution import Solution

MOST_CHAIN_WORK = 2500**3
"""The limit on the sum of the cubes of the levels' sizes."""

_COUNTS = ("level", "number", "number_at_arrival", "number_at_departure")
_TIMES = ("first_passage", "first_wait", "wait")


class StructuredChecks(LevelChecks):
    """The checks of the roots and, if the process has a boundary, of its probabilities and measures."""

    typical_time = "first_passage"
    """The law whose mean says at which times to compare the tails."""

    def plan(self) -> Plan:
        yield from super().plan()
        yield "root count", self.root_count
        yield from self.for_both("roots", self.roots)
        if self.transitions.process.has_boundary:
            yield from self.balance_checks()
            yield from self.for_both("chain", self.chain)
            yield from self.for_both("chain states", self.states)
            yield "default digits", self.default_digits

    @cached_property
    def _characteristic(self) -> Characteristic:
        return Characteristic(self.subject.model)

    def root_count(self) -> Outcome:
        """Count the roots in the unit disc by the argument principle."""
        roots = self.subject.default.roots
        if not len(roots):
            raise Undecided("the solution has no roots, since its level is bounded")
        if max(map(abs, roots)) > 1 - 1e-8:
            roots = self.subject.precise.roots
        count = self._characteristic.count(roots)
        detail = (
            f"the argument principle counts {count} roots other than 0, and the solution has {len(roots)}"
        )
        return Outcome("passed" if count == len(roots) else "failed", None, detail)

    def roots(self, solution: Solution) -> Outcome:
        """Find each of the solution's roots again, from a point near it."""
        digits = self._characteristic.digits(solution.roots, solution.digits)
        outcome = judge(digits, solution.digits, f"{len(digits)} different roots, found again by mpmath")
        return outcome._replace(measures={"roots": outcome})

    def further_quantities(self) -> Iterator[Quantity]:
        full = self.transitions.in_service
        yield from points(_COUNTS + _TIMES, "moment", [2])
        yield from points(_COUNTS, "sf", [0, full + 1])
        yield from points(_COUNTS, "pmf", [0, 1, full, full + 3])
        yield from points(_TIMES, "sf", self.typical_times(self.typical_time, (0.1, 1, 4)))
        yield from self.sojourn_and_transforms()

    def solve_in_floats(self, seed: int | None) -> StructuredChain:
        sizes = self.level_sizes
        if sum(size**3 for size in sizes) + 30 * sizes[-1] ** 3 > MOST_CHAIN_WORK:
            raise Undecided(f"the chain is too large to solve: its levels have up to {max(sizes):,} states")
        return StructuredChain(self.transitions, seed)
