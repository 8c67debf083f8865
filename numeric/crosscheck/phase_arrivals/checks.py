"""The checks of a queue with phase-type arrivals, and the sizes up to which each is run."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import mpmath
import numpy as np
import sympy

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.models.queue import Queue
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import agreement, compare_roots, judge, mp
from numeric.crosscheck.busy_period import BusyPeriod, Counts, phase_type_counts
from numeric.crosscheck.checks import points, round_number
from numeric.crosscheck.level_checks import LevelChecks
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.crosscheck.phase_arrivals.configurations import level_sizes
from numeric.crosscheck.phase_arrivals.roots import Characteristic
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, compare
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject, Undecided
from numeric.solution import Solution

MOST_CHAIN_WORK = 1850**3
"""The limit on the cube of the states of a level, with a share for the boundary."""

MOST_PRECISE_WORK = 4e7
"""The limit on the multiplications of the solution with many digits, counted at 50 digits."""


class QueueChecks(LevelChecks):
    """The checks of a queue whose jobs arrive one at a time."""

    def __init__(self, subject: Subject, queue: Queue) -> None:
        super().__init__(subject)
        self.queue, self.servers = queue, int(queue.servers)
        self.configurations = level_sizes(queue)

    def plan(self) -> Plan:
        yield from super().plan()
        yield "root count", self.root_count
        yield from self.for_both("roots", self.roots)
        yield from self.for_both("terms", self.terms)
        yield "chain", self._precise_chain
        yield "chain, default", lambda: self.chain(self.subject.default)
        yield from self.for_both("chain states", self.states)
        yield "default digits", self.default_digits
        yield from self.balance_checks()
        if self._erlang_server:
            # The reference has ten digits, and a quadrature for many more would take minutes.
            yield "busy period", lambda: self.busy_period(self.subject.default)

    @cached_property
    def characteristic(self) -> Characteristic:
        """The cross-check's own characteristic equations."""
        return Characteristic(self.queue, max(self.subject.digits, CHAIN_DIGITS))

    @property
    def counts(self) -> Counts:
        """The law of a Poisson count during a gap between arrivals."""
        assert isinstance(self.queue.arrival, PhaseLaw)
        return partial(phase_type_counts, self.queue.arrival)

    @property
    def _erlang_server(self) -> Erlang | None:
        law = self.queue.groups[0][0]
        return law if self.servers == 1 and isinstance(law, Erlang) else None

    def with_busy_period(self, chain: Any, seed: int | None, precise: bool = False) -> object:
        """Return a solved chain, with a busy period added to it if there is one Erlang server."""
        if service := self._erlang_server:
            chain.busy_period = BusyPeriod(chain, service, self.counts, seed, precise)
        return chain

    def solve_in_floats(self, seed: int | None) -> object:
        sizes = self.level_sizes
        if sizes[-1] ** 3 + sum(size**3 + 10**6 for size in sizes) // 20 > MOST_CHAIN_WORK:
            raise Undecided(
                f"the chain is too large to solve: {len(sizes):,} levels of up to {sizes[-1]:,} states"
            )
        return self.with_busy_period(QueueChain(self.queue, seed), seed)

    def solve_precisely(self, run: int | None) -> object:
        return self.with_busy_period(super().solve_precisely(run), None, precise=True)

    def _afford(self, digits: int) -> None:
        """Give up if the solver would take long beyond floats, which small weights and probabilities need."""
        terms = len(self.subject.default.roots)
        phases = self.transitions.groups[0].size
        boundary = phases * sum(min(count, terms) ** 3 for count in self.configurations[:-1])
        if (terms**3 + boundary) * max(1, digits / 100) ** 1.5 > MOST_PRECISE_WORK:
            raise Undecided(f"finding {digits} digits of each of {terms:,} terms would take too long")

    def root_count(self) -> Outcome:
        """Count the roots in the unit disc by the argument principle."""
        count, found = self.characteristic.count(), len(self.subject.default.roots)
        detail = f"the argument principle counts {count} inside the unit circle, and the solution has {found}"
        return Outcome("passed" if count == found else "failed", None, detail)

    def roots(self, solution: Solution) -> Outcome:
        """Compare the roots with those that the cross-check finds from its own starting points."""
        w = self.characteristic.roots
        return compare_roots(
            solution.roots, w, solution.digits, f"the roots that mpmath finds, {len(w)} in all"
        )

    def terms(self, solution: Solution) -> Outcome:
        """Sum the solution's terms, and compare with its measures. This tests its consistency only."""
        self._afford(solution.digits)
        c, rate, time = self.servers, mp(1 / self.queue.gap_law.mean), self._times[len(self._times) // 2]
        t = mp(time)
        terms = [(mp(term.weight), mp(term.root), mp(term.factors[0])) for term in solution.terms]
        if any(abs(1 - w) < 10 ** mp(2 - solution.digits) for _, w, _ in terms):
            raise Undecided(f"a root is too close to 1 for {solution.digits} digits of it to give the sums")
        idle = sum(map(mp, solution.number.pmf(np.arange(c))))
        sums: dict[str, tuple[Any, Any, Callable[[Any, Any], Any]]] = {
            "the total probability": (1, idle, lambda w, x: 1 / (1 - w)),
            f"number.pmf({c})": (solution.number.pmf(c), 0, lambda w, x: 1),
            f"number.pmf({c + 1})": (solution.number.pmf(c + 1), 0, lambda w, x: w),
            "mean_queue": (solution.mean_queue, 0, lambda w, x: w / (1 - w) ** 2),
            "mean_wait": (solution.mean_wait, 0, lambda w, x: w / (1 - w) ** 2 / rate),
            "prob_wait": (solution.prob_wait, 0, lambda w, x: x * w / (1 - w) ** 2 / rate),
            f"wait.sf({time})": (
                solution.wait.sf(time),
                0,
                lambda w, x: x * w / (1 - w) ** 2 / rate / mpmath.exp(x * t),
            ),
        }
        # Each scale is the error that a result may have when its parts have just the promised digits.
        digits = {}
        for name, (value, start, factor) in sums.items():
            scale = sum(abs(a * factor(w, x)) * (3 + 2 / abs(1 - w) + abs(x * t)) for a, w, x in terms)
            digits[name] = agreement(value, start + sum(a * factor(w, x) for a, w, x in terms), start + scale)
        for j, (_, w, x) in enumerate(terms):
            value, slope = self.characteristic.arrival_transform(x)
            digits[f"w and A*(x) in term {j}"] = agreement(w, value, abs(w) + abs(x * slope))
        return judge(digits, solution.digits, "sums over the terms, relative to their size")

    def balance(self, solution: Solution) -> Outcome:
        self._afford(solution.digits)
        return super().balance(solution)

    def states(self, solution: Solution) -> Outcome:
        self._afford(solution.digits)
        return super().states(solution)

    def default_digits(self) -> Outcome:
        self._afford(self.subject.digits)
        return super().default_digits()

    def _precise_chain(self) -> Outcome:
        self._afford(self.subject.digits)
        return self.chain(self.subject.precise)

    @cached_property
    def _times(self) -> list[sympy.Rational]:
        """Waits that are short, typical and long."""
        return self.typical_times("wait", (0.1, 1, 5))

    def further_quantities(self) -> Iterator[Quantity]:
        c, counts = self.servers, ("number", "number_at_arrival")
        yield from points(counts, "pmf", {0, c // 2, c - 1, c, c + 1, c + 2})
        yield from points(counts, "sf", [c])
        yield from points(counts, "moment", [1])
        yield from points(["wait"], "sf", self._times)
        yield from points(["wait"], "moment", [1, 2])
        yield from self.sojourn_and_transforms()

    def busy_period(self, solution: Solution) -> Outcome:
        """Compare the number served in a busy period, and the transform of its length."""
        theta = round_number(1 / self.queue.groups[0][0].mean, 1)
        quantities = points(["busy_period.served"], "pmf", range(1, 5))
        quantities.append(Quantity("busy_period.transform", (theta, sympy.Rational(1, 10))))
        found = {quantity: quantity.of(solution) for quantity in quantities}
        return compare(found, solution.digits, [self._busy_reference], "values of the busy period")

    @property
    def _busy_reference(self) -> Reference:
        def solve(seed: int | None) -> object:
            return self.with_busy_period(SimpleNamespace(), seed)

        return Reference("following the phases between arrivals", solve, 0)
