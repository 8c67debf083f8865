"""The checks of a ``ShortestDelay`` model."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import gammaincc

from derive.models.shortest_delay import ShortestDelay, transitions
from derive.processes.quadrant import jobs
from numeric.crosscheck.agreement import Numbers, agreement, compare_roots, judge, mp
from numeric.crosscheck.balance import check_balance
from numeric.crosscheck.checks import CHAIN_DIGITS, Checks, against_floats
from numeric.crosscheck.compensation import roots
from numeric.crosscheck.compensation.chain import RoutingChain
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject

State = tuple[int, int]


class RoutingChecks(Checks):
    """The checks of the starting values, of the balance equations, and against the truncated chain."""

    model: ShortestDelay

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._r = int(self.model.service.k)

    def plan(self) -> Plan:
        yield from self.for_both("roots", self.roots)
        yield from self.for_both("balance", self.balance)
        yield from self.for_both("idle servers", self.idle)
        yield from self.for_both("chain", self.chain)
        if not self.model.jockeying:
            yield from self.for_both("small roots", self.small_roots)
        yield "default digits", self.default_digits

    @cached_property
    def _starting_values(self) -> list[Any]:
        return roots.starting_values(self.model)

    def roots(self, solution: Any) -> Outcome:
        expected = self._starting_values
        what = f"{len(expected)} starting values, from mpmath's eigenvalues and roots"
        return compare_roots(list(solution.roots), expected, solution.digits, what)

    def small_roots(self, solution: Any) -> Outcome:
        expected = [roots.small_root(self.model, alpha) for alpha in self._starting_values]
        found = [term.factors[0] for term in solution.terms]
        return compare_roots(found, expected, solution.digits, f"their {len(expected)} roots beta, by mpmath")

    def _exists(self, state: State) -> bool:
        return min(state) >= 0 and not (self.model.jockeying and state[1] > self._r)

    def _moves(self, state: State) -> Iterator[tuple[State, Any]]:
        every = transitions(*state, self._r, self.model.relative_rate, self.model.jockeying)
        return ((target, rate) for when, rate, target in every if when)

    def _sample(self, solution: Any) -> list[State]:
        """States on each boundary and next to it, and on both sides of where the series takes over."""
        r = self._r
        line = 2 * r + 1 if self.model.jockeying else solution.n_bar
        near = {0, 1, 2, r // 2, r - 1, r, r + 1}
        ms, ns = near | {line - r - 1, line - r, line - 1, line + r}, near | {2 * r + 1, line + r}
        states = {*product(ms, ns), *((m, line - m - step) for m in ms for step in (0, 1))}
        return sorted(filter(self._exists, states))

    def balance(self, solution: Any) -> Outcome:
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
            self._moves,
            solution.probabilities,
            solution.digits,
            what,
        )

    def idle(self, solution: Any) -> Outcome:
        """The balance equations hold for any multiple of the solution, and this does not."""
        found = mp(solution.prob_empty) + 1 - mp(solution.prob_wait)
        what = "the mean number of idle servers is 2 (1 - load)"
        digits = agreement(found, 2 - 2 * mp(self.model.load), scale=1)
        return judge({"their number": digits}, solution.digits - 0.5, what)

    @cached_property
    def _chain(self) -> RoutingChain:
        return RoutingChain(self.model, CHAIN_DIGITS + 5)

    @cached_property
    def _states(self) -> list[State]:
        r = self._r
        return sorted(filter(self._exists, {(0, 1), (1, 0), (0, r), (1, r), (r, 1), (0, r + 1), (2, r - 1)}))

    @cached_property
    def _times(self) -> list[Any]:
        return [] if self.model.jockeying else [self.model.service.mean * share for share in (1, 3)]

    def measures(self, solution: Any) -> Numbers:
        found: dict[str, Any] = solution.summary()
        found |= {f"number.pmf({n})": solution.number.pmf(n) for n in (1, 2, 3)}
        found |= {f"probability({state})": solution.probability(state) for state in self._states}
        found |= {f"wait.sf({t})": solution.wait.sf(t) for t in self._times}
        return found if self.model.jockeying else found | {"wait.moment(2)": solution.wait.moment(2)}

    def _expected(self, chain: RoutingChain) -> Numbers:
        m, n, p, beyond = chain.states(16 * self._r + 200)
        found: dict[str, Any] = dict(chain.measures)
        found |= {f"number.pmf({count})": p[jobs(m, n, self._r) == count].sum() for count in (1, 2, 3)}
        found |= {f"probability({at})": p[(m == at[0]) & (n == at[1])].sum() for at in self._states}
        for t in self._times:
            # Far beyond the listed states, a job is sure to wait longer than t.
            waits = np.where(m > 0, gammaincc(m, float(t * self.model.service.rate)), 0)
            found[f"wait.sf({t})"] = p @ waits + beyond
        return found

    def chain(self, solution: Any) -> Outcome:
        expected = self._expected(self._chain)
        return against_floats(
            self.measures(solution),
            solution.digits,
            expected,
            lambda: [self._expected(RoutingChain(self.model, CHAIN_DIGITS + 8, 1e-15))],
            f"{len(expected)} measures and probabilities, from the chain in float64",
        )
