"""The checks of a random walk in the quarter plane, such as that of ``ShortestDelay``."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import product
from typing import Any

from derive.processes.quadrant import QuadrantWalk
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import agreement, compare_roots, judge, mp
from numeric.crosscheck.balance import check_balance, compare_moves
from numeric.crosscheck.built_in import walk_of
from numeric.crosscheck.checks import Checks, points, round_number
from numeric.crosscheck.compensation import roots
from numeric.crosscheck.compensation.chain import RoutingChain
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, bits_for
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject
from numeric.solution import Solution

State = tuple[int, int]


def _moves(walk: QuadrantWalk, state: State) -> Iterator[tuple[State, Any]]:
    steps = walk.steps(*state, int(walk.phases), walk.relative_rate, walk.jockeying)
    return ((target, rate * walk.phase_rate) for when, rate, target in steps if when)


class RoutingChecks(Checks):
    """The checks of the starting values, of the balance equations, and against the truncated chain."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.walk = walk_of(subject.model)
        self._r = int(self.walk.phases)

    def plan(self) -> Plan:
        yield from super().plan()
        yield from self.for_both("roots", self.roots)
        yield from self.for_both("balance", self.balance)
        yield from self.for_both("idle servers", self.idle)
        yield from self.for_both("chain", self.chain)
        if not self.walk.jockeying:
            yield from self.for_both("small roots", self.small_roots)
        yield "default digits", self.default_digits

    @cached_property
    def _starting_values(self) -> list[Any]:
        return roots.starting_values(self.walk)

    def roots(self, solution: Solution) -> Outcome:
        """Compare the starting values alpha of the series."""
        expected = self._starting_values
        what = f"{len(expected)} starting values, from mpmath's eigenvalues and roots"
        return compare_roots(list(solution.roots), expected, solution.digits, what)

    def small_roots(self, solution: Solution) -> Outcome:
        """Compare the root beta that goes with each starting value."""
        expected = [roots.small_root(self.walk, alpha) for alpha in self._starting_values]
        found = [term.factors[0] for term in solution.terms]
        return compare_roots(found, expected, solution.digits, f"their {len(expected)} roots beta, by mpmath")

    def _exists(self, state: State) -> bool:
        return min(state) >= 0 and not (self.walk.jockeying and state[1] > self._r)

    @property
    def own_load(self) -> Number:
        return mp(self.walk.load)

    def description(self) -> Outcome:
        process = self.subject.model.process()
        assert isinstance(process, QuadrantWalk)
        states = list(filter(self._exists, product((0, 1, 2, self._r + 1), range(2 * self._r + 3))))
        digits = compare_moves(states, partial(_moves, process), partial(_moves, self.walk))
        what = f"the transitions of process() from {len(states):,} states, against the cross-check's own"
        return judge(digits, self.subject.digits, what)

    def _sample(self, solution: Any) -> list[State]:
        """Return states on each boundary and next to it, and on both sides of where the series takes over."""
        r = self._r
        line = 2 * r + 1 if self.walk.jockeying else solution.n_bar
        near = {0, 1, 2, r // 2, r - 1, r, r + 1}
        ms, ns = near | {line - r - 1, line - r, line - 1, line + r}, near | {2 * r + 1, line + r}
        states = {*product(ms, ns), *((m, line - m - step) for m in ms for step in (0, 1))}
        return sorted(filter(self._exists, states))

    def balance(self, solution: Solution) -> Outcome:
        """Put the solution's state probabilities into the balance equations of the sampled states."""
        states, r = self._sample(solution), self._r
        # A move changes the work 2m + n by r or by -1, and m by r at most.
        sources = {
            (other, 2 * (m - other) + n - change)
            for m, n in states
            for other in range(m - r, m + 2)
            for change in (r, -1)
        }
        what = f"{len(states)} balance equations, of the boundaries and of the interior"
        return check_balance(
            states,
            sorted(filter(self._exists, sources)),
            partial(_moves, self.walk),
            solution.probabilities,
            solution.digits,
            what,
        )

    def idle(self, solution: Solution) -> Outcome:
        """Check the normalisation, which the balance equations leave open."""
        found = mp(solution.prob_empty) + 1 - mp(solution.prob_wait)
        what = "the mean number of idle servers is 2 (1 - load)"
        digits = agreement(found, 2 - 2 * self.own_load, scale=1)
        return judge({"their number": digits}, solution.digits - 0.5, what)

    def further_quantities(self) -> Iterator[Quantity]:
        r, mean_service = self._r, self.walk.phases / self.walk.phase_rate
        states = {(0, 1), (1, 0), (0, r), (1, r), (r, 1), (0, r + 1), (2, r - 1)}
        yield from (Quantity("probability", (state,)) for state in sorted(filter(self._exists, states)))
        yield from points(["number"], "pmf", (1, 2, 3))
        yield from points(["wait"], "sf", (round_number(mean_service * share) for share in (1, 3)))
        yield from points(["wait"], "moment", [2])
        yield from self.sojourn_and_transforms([round_number(2 * mean_service)])

    def _reference(self, kept: int, bits: int | None) -> Reference:
        """Return the chain that cuts off what lies ``kept`` digits below the chance of waiting."""

        def solve(run: int | None) -> RoutingChain:
            more = 3 if run else 0
            perturbation = 1e-15 * run if run and not bits else 0
            return RoutingChain(self.subject.model, kept + more, perturbation, precise=bits is not None)

        load = self.subject.load
        return Reference("the truncated chain", solve, load, bits, floor=load**2 / 10 ** (kept - 2))

    @cached_property
    def _all_references(self) -> list[Reference]:
        bits = bits_for(CHAIN_DIGITS, self.subject.load)
        ways = ((CHAIN_DIGITS + 5, None), (CHAIN_DIGITS + 5, bits), (6 * CHAIN_DIGITS, None))
        return [self._reference(*way) for way in ways]

    def references(self, digits: int) -> list[Reference]:
        return self._all_references
