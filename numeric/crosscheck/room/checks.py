"""The checks of a queue with a finite room."""

from __future__ import annotations

import random
from collections.abc import Iterator
from functools import cached_property

import mpmath

from derive.global_precision import working_bits
from derive.models.queue import Queue
from derive.processes.room import RoomProcess
from derive.processes.states import State
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import judge, mp
from numeric.crosscheck.balance import check_balance, compare_moves
from numeric.crosscheck.checks import Checks, points, round_number
from numeric.crosscheck.level_checks import MOST_DESCRIBED_STATES, MOST_PRECISE_CHAIN_WORK, MOST_STATES
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, bits_for, compare
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.room.chain import RoomChain, RoomTransitions
from numeric.crosscheck.structured.checks import MOST_CHAIN_WORK
from numeric.crosscheck.subject import Plan, Subject, Undecided
from numeric.solution import Solution

_COUNTS = ("number", "number_at_arrival", "number_at_departure")
_TIMES = ("wait", "first_wait", "sojourn")
_SAMPLED_PER_LAYER = 30
_MOST_EVENTS = 200
"""Unless they are asked for, the tails are compared at times in which no more jobs than this leave."""


class RoomChecks(Checks):
    """The checks of the transitions, of the balance equations, and against the chain."""

    def __init__(self, subject: Subject, queue: Queue) -> None:
        super().__init__(subject)
        self._queue, self._transitions = queue, RoomTransitions(queue)

    def plan(self) -> Plan:
        yield from super().plan()
        yield from self.for_both("balance", self.balance)
        yield from self.for_both("chain", self.chain)
        yield from self.for_both("chain states", self.states)
        yield "default digits", self.default_digits

    @cached_property
    def own_load(self) -> Number:
        with working_bits(mpmath.mp.prec):
            return self._transitions.load()

    def _require_states(self, most: int) -> None:
        if (count := sum(self._transitions.layer_sizes())) > most:
            raise Undecided(f"the levels with idle servers have {count:,} states, past the limit of {most:,}")

    @cached_property
    def _sample(self) -> list[State]:
        """A fixed draw of states: at both ends, where the last server gets busy, and in between."""
        own, draw = self._transitions, random.Random(0)
        self._require_states(MOST_STATES)
        edges = own.lowest, own.lowest + 1, -1, 0, 1, own.span, own.span + 1
        layers = {*edges, own.top // 3, own.top - own.span, own.top - 1, own.top}
        listed = (own.states(layer) for layer in sorted(layers) if own.lowest <= layer <= own.top)
        return [s for states in listed for s in draw.sample(states, min(len(states), _SAMPLED_PER_LAYER))]

    def description(self) -> Outcome:
        self._require_states(MOST_DESCRIBED_STATES)
        own, process = self._transitions, self.subject.model.process()
        assert isinstance(process, RoomProcess)
        if (int(process.capacity), process.unlimited.in_service) != (own.capacity, own.in_service):
            return Outcome("failed", None, "process() and the model's arguments give different capacities")
        what = (
            f"the transitions of process() from {len(self._sample):,} states, against the cross-check's own"
        )
        return judge(compare_moves(self._sample, process.moves, own.moves), self.subject.digits, what)

    def _probabilities(self, solution: Solution, states: list[State]) -> list[Number]:
        return list(solution.probabilities([self._transitions.process.written(state) for state in states]))

    def balance(self, solution: Solution) -> Outcome:
        """Put the solution's state probabilities into the balance equations of the sampled states."""
        own = self._transitions
        near = {layer + step for layer, _ in self._sample for step in range(-own.span, 2)}
        return check_balance(
            self._sample,
            (
                state
                for layer in sorted(near)
                if own.lowest <= layer <= own.top
                for state in own.states(layer)
            ),
            own.moves,
            lambda states: self._probabilities(solution, states),
            solution.digits,
            f"{len(self._sample):,} balance equations, at the lowest, the highest and intermediate levels",
        )

    def states(self, solution: Solution) -> Outcome:
        """Compare the probabilities of the sampled states with the chain."""
        written = map(self._transitions.process.written, self._sample)
        quantities = [Quantity("probability", (state,)) for state in written]
        found = dict(zip(quantities, self._probabilities(solution, self._sample), strict=True))
        return compare(found, solution.digits, self._references(solution.digits), "state probabilities")

    def further_quantities(self) -> Iterator[Quantity]:
        c, capacity = self._transitions.in_service, self._transitions.capacity
        times = _TIMES if self._transitions.span > 1 else _TIMES[::2]
        yield from points(_COUNTS + times, "moment", [2])
        yield from points(_COUNTS, "sf", {0, (c + capacity) // 2})
        yield from points(_COUNTS, "pmf", {0, c, capacity - 1})
        typical = self.typical_times("sojourn", (0.1, 1, 3))
        yield from points(times, "transform", [1 / typical[len(typical) // 2]])
        between = mp(self._queue.load / self._queue.arrival_rate)  # two departures, with all servers busy
        longest = round_number(_MOST_EVENTS * between / max(1, len(self._transitions.states(0)) / 4))
        yield from points(times, "sf", sorted({min(t, longest) for t in typical}))

    @cached_property
    def _work(self) -> float:
        """About how many multiplications the chain takes."""
        own = self._transitions
        *boundary, width = own.layer_sizes()
        return own.span**2 * (
            3 * sum(n**3 for n in boundary) + 10 * own.span * own.top.bit_length() * width**3
        )

    def _in_floats(self, seed: int | None) -> RoomChain:
        self._require_states(MOST_STATES)
        if self._work > 10 * MOST_CHAIN_WORK:
            raise Undecided("the chain is too large to solve")
        return RoomChain(self._transitions, self.subject.load > 1, seed)

    def _precisely(self, run: int | None) -> RoomChain:
        self._require_states(MOST_STATES)
        if self._work * (mpmath.mp.prec / 256) ** 1.5 > MOST_PRECISE_CHAIN_WORK:
            raise Undecided("the chain is too large to solve with more bits")
        return RoomChain(RoomTransitions(self._queue), self.subject.load > 1, precise=True)

    def references(self, digits: int) -> list[Reference]:
        # A rounding of the load counts once for each place, as it does at this load in an unlimited room.
        load = mpmath.fsub(1, mpmath.mpf(1) / (1 + self._transitions.capacity), exact=True)
        floats, bits = Reference("the chain", self._in_floats, load), bits_for(digits, load)
        precise = [Reference("the chain", self._precisely, load, n * bits, digits) for n in (1, 4)]
        if digits <= CHAIN_DIGITS:
            return [floats, *precise]
        return (
            [*precise, floats]
            if 30 * self._work < MOST_PRECISE_CHAIN_WORK
            else self._references(CHAIN_DIGITS)
        )
