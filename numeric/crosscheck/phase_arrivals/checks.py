"""The checks of a queue with phase-type arrivals, and the sizes up to which each is run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from derive.values import exact
from numeric.crosscheck.agreement import Numbers, agreement, compare_roots, judge, mp
from numeric.crosscheck.balance import check_balance
from numeric.crosscheck.checks import CHAIN_DIGITS, MEASURES, Checks, against_floats, typical_times
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.crosscheck.phase_arrivals.configurations import level_sizes
from numeric.crosscheck.phase_arrivals.roots import Characteristic
from numeric.crosscheck.phase_arrivals.transitions import Transitions
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject, Undecided

MOST_CHAIN_WORK = 1850**3
"""The limit on the cube of the states of a level, with a share for the boundary."""

MOST_STATES = 300_000
"""The limit on the states that are listed."""

MOST_PRECISE_WORK = 4e7
"""The limit on the multiplications of the solution with many digits, counted at 50 digits."""


class QueueChecks(Checks):
    """The checks of one queue. Other arrivals override ``method`` and the five members after it."""

    method = "by cyclic reduction in float64"

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.servers = int(subject.model.servers)
        self.configurations = level_sizes(self.model)

    @property
    def phases(self) -> int:
        """The arrival phases, which multiply the states of a level."""
        return int(self.model.arrival.phases)

    @cached_property
    def characteristic(self) -> Characteristic:
        return Characteristic(self.model, max(self.subject.digits, CHAIN_DIGITS))

    def solve_chain(self, seed: int | None) -> Any:
        """Return the chain's steady state, or with a seed a twin of it."""
        sizes = [self.phases * count for count in self.configurations]
        if sizes[-1] ** 3 + sum(size**3 + 10**6 for size in sizes) // 20 > MOST_CHAIN_WORK:
            raise Undecided(
                f"the chain is too large to solve: {len(sizes):,} levels of up to {sizes[-1]:,} states"
            )
        return QueueChain(self.model, seed)

    def sample(self) -> Sequence[Any]:
        """Return the states whose probabilities are checked."""
        return self._transitions.sample()

    def further_checks(self) -> Plan:
        """List the checks that not all renewal arrivals allow."""
        return self.for_both("balance", self.balance)

    def plan(self) -> Plan:
        yield "root count", self.root_count
        yield from self.for_both("roots", self.roots)
        yield from self.for_both("terms", self.terms)
        yield "chain", self._precise_chain
        yield "chain, default", lambda: self.chain(self.subject.default)
        yield from self.for_both("chain states", self.states)
        yield "default digits", self.default_digits
        yield from self.further_checks()

    def _afford(self, digits: int) -> None:
        """Give up if a solve beyond floats would take long. Small weights and probabilities need one."""
        terms = len(self.subject.default.roots)
        boundary = self.phases * sum(min(count, terms) ** 3 for count in self.configurations[:-1])
        if (terms**3 + boundary) * max(1, digits / 100) ** 1.5 > MOST_PRECISE_WORK:
            raise Undecided(f"finding {digits} digits of each of {terms:,} terms would take too long")

    def root_count(self) -> Outcome:
        count, found = self.characteristic.count(), len(self.subject.default.roots)
        detail = f"the argument principle counts {count} inside the unit circle, and the solution has {found}"
        return Outcome("passed" if count == found else "failed", None, detail)

    def roots(self, solution: Any) -> Outcome:
        w = self.characteristic.roots
        return compare_roots(
            solution.roots, w, solution.digits, f"the roots that mpmath finds, {len(w)} in all"
        )

    def terms(self, solution: Any) -> Outcome:
        """Sum the terms here, for the total probability and for measures that the solution gives."""
        self._afford(solution.digits)
        c, rate, time = self.servers, mp(self.model.arrival_rate), self._times[1]
        t = mp(exact(time))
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

    @cached_property
    def _transitions(self) -> Transitions:
        if (count := self.phases * sum(self.configurations)) > MOST_STATES:
            raise Undecided(f"the boundary has {count:,} states, past the limit of {MOST_STATES:,}")
        return Transitions(self.model)

    def balance(self, solution: Any) -> Outcome:
        self._afford(solution.digits)
        transitions, states = self._transitions, self.sample()
        levels = sorted({max(n + jump, 0) for n, _, _ in states for jump in (-1, 0, 1)})
        count = self.phases * (sum(self.configurations) + self.configurations[-1])
        return check_balance(
            states,
            (source for n in levels for source in transitions.states(n)),
            transitions.moves,
            solution.probabilities,
            solution.digits,
            f"{len(states):,} of the {count:,} balance equations with 0 to {self.servers + 1} jobs",
        )

    @cached_property
    def _times(self) -> list[float]:
        """Waits that are short, typical and long."""
        default = self.subject.default
        return typical_times(default.mean_wait, default.prob_wait, (0.1, 1, 5))

    def measures(self, source: Any) -> Numbers:
        """Return the same quantities of a solution or of a chain."""
        c = self.servers
        found = {name: getattr(source, name) for name in MEASURES}
        for name in ("number", "number_at_arrival"):
            law = getattr(source, name)
            found |= {f"{name}.pmf({n})": law.pmf(n) for n in (0, c // 2, c - 1, c, c + 1, c + 2)}
            found |= {f"{name}.sf({c})": law.sf(c), f"{name}.mean()": law.mean()}
        found |= {f"wait.sf({t})": source.wait.sf(t) for t in self._times}
        return found | {"wait.moment(2)": source.wait.moment(2)}

    def default_digits(self) -> Outcome:
        self._afford(self.subject.digits)
        return super().default_digits()

    @cached_property
    def _chain(self) -> Any:
        if mp(1 - self.model.load) < 1e-13:  # the twins would only agree on the same nonsense
            raise Undecided("the chain in float64 is too inexact at a load so close to 1")
        return self.solve_chain(None)

    @cached_property
    def _twins(self) -> list[Any]:
        return [self.solve_chain(seed) for seed in (1, 2)]

    def _against_chain(self, solution: Any, look: Callable[[Any], Numbers], what: str) -> Outcome:
        with np.errstate(all="ignore"):
            expected = look(self._chain)
        # Twins can round alike by chance, but one rounding of the load always moves the results so far.
        shift = 1 + np.finfo(float).eps / mp(1 - self.model.load)
        return against_floats(
            look(solution),
            solution.digits,
            expected,
            lambda: [*map(look, self._twins), {name: x * shift for name, x in expected.items()}],
            f"{len(expected)} {what}, {self.method}",
        )

    def _precise_chain(self) -> Outcome:
        self._afford(self.subject.digits)
        return self.chain(self.subject.precise)

    def chain(self, solution: Any) -> Outcome:
        return self._against_chain(solution, self.measures, "measures")

    def states(self, solution: Any) -> Outcome:
        self._afford(solution.digits)
        states = self.sample()

        def look(source: Any) -> Numbers:
            return {f"probability({s})": p for s, p in zip(states, source.probabilities(states), strict=True)}

        return self._against_chain(solution, look, "state probabilities")
