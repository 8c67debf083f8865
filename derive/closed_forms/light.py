"""Power series in the load, from the balance equations of the first few levels.

A state that takes k arrivals to reach has a probability of order load**k, so each order needs finitely
many states, and solves a sparse system in exact arithmetic.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from derive.closed_forms.equilibrium import ONE, Combination, Unknown, combined, constant
from derive.closed_forms.field import CONSTANT, Element, Field, solve
from derive.closed_forms.measures import TIMES, WITH_SOJOURN, Measures
from derive.closed_forms.mixtures import Mixtures
from derive.closed_forms.series import Expander, Series
from derive.closed_forms.tidy import Tidier
from derive.errors import TooLargeError, UnsupportedError
from derive.methods.compensation.assumptions import confirm
from derive.processes import quadrant
from derive.processes.quadrant import NO_WAIT_WITH_JOCKEYING, QuadrantWalk
from derive.text.quantities import Quantity
from derive.values import Expr

_MOST_STATES = 1500


class PowerSeries:
    """A solution whose values are symbols that ``expander`` knows as series.

    ``orders`` gives each unknown the power at which it may start. States left out start at ``end`` or later.
    """

    def __init__(
        self,
        equations: Sequence[Combination],
        orders: Mapping[Unknown, int],
        load: Expr,
        end: int,
        expander: Expander,
    ) -> None:
        self._field, self._load, self._end, self._expander = Field(), load, end, expander
        rows = [
            self._powers(combination, orders)
            for combination in equations
            if any(key in orders for key in combination)
        ]
        self._orders, self._found = orders, list[dict[Any, Element]]()
        zero = self._field(sympy.S.Zero)
        for order in range(end):
            system = []
            for row in rows:
                earlier = (
                    c * self._found[order - k][key]
                    for (key, k), c in row.items()
                    if key in orders and 0 < k <= order
                )
                system.append({key: c for (key, k), c in row.items() if k == 0})
                system[-1][CONSTANT] = sum(earlier, row.get((CONSTANT, order), zero))
            self._found.append(solve(system, list(orders), self._field))

    def _powers(
        self, combination: Combination, orders: Mapping[Unknown, int]
    ) -> dict[tuple[Any, int], Element]:
        """Split a row by powers of the load, and divide it by the lowest."""
        field, row = self._field, {}
        for key, value in combination.head.items():
            x = field(value)
            *zeros, divisor = field.coefficients(x.bottom, self._load)
            if any(zeros):
                raise ZeroDivisionError
            for k, c in enumerate(field.coefficients(x.top, self._load), orders.get(key, 0) - len(zeros)):
                row[key, k] = c / divisor
        low = min(k for (_, k), c in row.items() if c)
        return {(key, k - low): c for (key, k), c in row.items() if c}

    def total(self, combination: Combination) -> Expr:
        """Return the value of a combination."""
        field, sums = self._field, dict[Expr, dict[int, Element]]()
        for key, value in combination.head.items():
            if key != CONSTANT:
                factor, varying = value.as_independent(self._load, as_Add=False)
                terms = sums.setdefault(varying, {})
                for k, found in enumerate(
                    self._found[: max(self._end - self._orders[key], 0)], self._orders[key]
                ):
                    terms[k] = found[key] * field(factor) + terms.get(k, 0)
        tidy, total = Tidier(field), self._expander(combination.get(CONSTANT, sympy.S.Zero))
        for varying, terms in (sums or {ONE: {}}).items():
            series = Series(self._expander, {k: tidy.element(c) for k, c in terms.items()}, self._end)
            total += series * self._expander(varying)
        self._expander.define(name := sympy.Dummy(), total)
        return name

    def vanishes(self, combination: Combination) -> bool:
        """Say whether a combination is known to be zero."""
        return False

    def series(self, tail: Combination, function: Callable[[Expr, Expr], Expr]) -> Expr:
        """Return 0, since the product forms start at levels that are beyond the order."""
        return sympy.S.Zero


class Truncated(Mixtures):
    """The quantities of a process that is cut off after its first few levels."""

    def _geometric(self, tail: Combination, power: Expr) -> Expr:
        if not power.is_number:
            raise UnsupportedError(
                "in light traffic, the leading power depends on the count: give it a value"
            )
        return sympy.S.Zero

    def decay_rate(self, law: str) -> Expr:
        raise UnsupportedError("a decay rate is expanded only where it has a closed form without named roots")

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        found = super().time(law, t, density)
        if self.blocks:
            raise UnsupportedError("this wait has named decay rates: expand its moments, or prob_wait")
        return found


class Routing(Measures):
    """Shortest expected delay routing, on the states with few jobs."""

    process: QuadrantWalk

    times = WITH_SOJOURN

    def __init__(self, process: QuadrantWalk, load: Expr, end: int, expander: Expander) -> None:
        confirm(process)
        super().__init__(process)
        if not process.phases.is_Integer:
            raise UnsupportedError(f"an expansion needs a number of stages, not {process.phases}")
        r = int(process.phases)
        self._jobs, waiting = {(0, 0): 0}, [(0, 0)]
        flows: dict[tuple[int, int], list[Combination]] = {(0, 0): []}
        while waiting:
            if len(flows) > _MOST_STATES:
                raise TooLargeError("the expansion needs too many states: ask for a lower order")
            state = waiting.pop()
            for when, rate, target in process.steps(*state, r, process.relative_rate, process.jockeying):
                if when:
                    flows[state].append(Combination({Unknown(state): -sympy.S(rate)}))
                    if target not in flows and (jobs := quadrant.jobs(*target, r)) < end:
                        flows[target], self._jobs[target] = [], jobs
                        waiting.append(target)
                    flows.get(target, []).append(Combination({Unknown(state): sympy.S(rate)}))
        orders = {
            Unknown(state): jobs for state, jobs in sorted(self._jobs.items(), key=lambda item: -item[1])
        }
        equations = [
            *map(combined, list(flows.values())[1:]),
            Combination(dict.fromkeys(orders, ONE)) - constant(ONE),
        ]
        self._solution = PowerSeries(equations, orders, load, end, expander)

    def _mean(self, value: Callable[[int, int], Any]) -> Expr:
        return self._solution.total(
            Combination({Unknown(state): sympy.S(value(*state)) for state in self._jobs})
        )

    @property
    def arrival_rate(self) -> Expr:
        return self.process.arrival_rate

    def _mean_queue(self) -> Expr:
        return self._mean(lambda m, n: self._jobs[m, n] - (m > 0) - (m + n > 0))

    def of(self, quantity: Quantity) -> Expr:
        if quantity.path == "mean_wait" and self.process.jockeying:
            return self._mean_queue() / self.arrival_rate
        return super().of(quantity)

    def _refuse_jockeying(self) -> None:
        if self.process.jockeying:
            raise UnsupportedError(NO_WAIT_WITH_JOCKEYING)

    def moment(self, law: str, order: int) -> Expr:
        if law not in TIMES:
            return self._mean(lambda m, n: self._jobs[m, n] ** order)
        self._refuse_jockeying()
        return self._mean(lambda m, _: sympy.rf(m, order)) / self.process.phase_rate**order

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        if t != 0 or density:
            self._refuse_jockeying()
        rate = self.process.phase_rate

        def erlang(ahead: int, _: int) -> Expr:
            m = ahead + (int(self.process.phases) if law == "sojourn" else 0)
            stages = range(max(m - 1, 0) if density else 0, m)
            return sympy.Add(*((rate * t) ** k / sympy.factorial(k) for k in stages)) * (
                rate if density else 1
            )

        return self._mean(erlang) * sympy.exp(-rate * t)

    def transform(self, law: str, s: Expr) -> Expr:
        self._refuse_jockeying()
        return self._mean(lambda m, _: (1 + s / self.process.phase_rate) ** -m)

    def pgf(self, law: str, z: Expr) -> Expr:
        return self._mean(lambda m, n: z ** self._jobs[m, n])

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        if not n.is_Integer:
            raise UnsupportedError(f"an expansion in light traffic needs a number for {n}")
        jobs = self._jobs
        return self._mean(lambda *state: int(jobs[state] > int(n) if beyond else jobs[state] == n))

    def probability(self, state: object) -> Expr:
        if not (isinstance(state, tuple) and len(state) == 2 and all(x.is_Integer and x >= 0 for x in state)):
            raise UnsupportedError(f"an expansion needs a state (m, n) of two whole numbers, not {state}")
        return self._mean(lambda *other: int(other == state))
