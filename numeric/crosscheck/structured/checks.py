"""The checks of a structured model, and the sizes up to which each is run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import numpy as np

from derive.errors import UnsupportedError
from numeric.crosscheck.agreement import Numbers, judge
from numeric.crosscheck.balance import check_balance
from numeric.crosscheck.checks import MEASURES, Checks, against_floats, typical_times
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.roots import Characteristic
from numeric.crosscheck.structured.transitions import State, process
from numeric.crosscheck.subject import Plan, Subject, Undecided

MOST_CHAIN_WORK = 2500**3
"""The limit on the sum of the cubes of the levels' sizes."""

_SAMPLE = 30
_COUNTS = ("level", "number", "number_at_arrival", "number_at_departure")
_TIMES = ("first_passage", "first_wait", "wait")


class StructuredChecks(Checks):
    """The checks of the roots and, if the model has a boundary, of its probabilities and measures."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._process = process(self.model)
        self._characteristic = Characteristic(self.model)

    def plan(self) -> Plan:
        yield "root count", self.root_count
        yield from self.for_both("roots", self.roots)
        if getattr(self.model, "boundary", ()) is not None:
            yield from self.for_both("balance", self.balance)
            yield from self.for_both("chain", self.chain)
            yield from self.for_both("chain states", self.states)
            yield "default digits", self.default_digits

    def root_count(self) -> Outcome:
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

    def roots(self, solution: Any) -> Outcome:
        digits = self._characteristic.digits(solution.roots, solution.digits)
        return judge(digits, solution.digits, f"{len(digits)} different roots, found again by mpmath")

    @cached_property
    def _sample(self) -> list[State]:
        """States of the lowest layers, and of those on both sides of the last boundary equations."""
        chain, span = self._process, self._process.span
        layers = {
            chain.lowest,
            chain.lowest + 1,
            chain.full // 2,
            chain.full + 2 * span,
            chain.full + 3 * span,
        }
        layers |= {chain.full + step for step in (-2, -1, 0, 1, span - 1, span)}
        listed = (chain.states(layer) for layer in sorted(layers) if layer >= chain.lowest)
        return [state for states in listed for state in states[:: 1 + len(states) // _SAMPLE]]

    def _probabilities(self, solution: Any, states: list[State]) -> Any:
        return solution.probabilities([self._process.public(state) for state in states])

    def balance(self, solution: Any) -> Outcome:
        chain, span = self._process, self._process.span
        layers = {layer + step for layer, _ in self._sample for step in range(-span - 1, span + 2)}
        return check_balance(
            self._sample,
            (state for layer in sorted(layers) if layer >= chain.lowest for state in chain.states(layer)),
            chain.moves,
            partial(self._probabilities, solution),
            solution.digits,
            f"{len(self._sample):,} balance equations, of the boundary and of the interior",
        )

    @cached_property
    def _quantities(self) -> dict[str, Callable[[Any], Any]]:
        """What this model has, of the quantities that a solution and a chain both offer."""
        solution, full = self.subject.default, self._process.full
        mean = chance = 1
        with suppress(UnsupportedError):
            mean, chance = solution.first_passage.mean(), solution.first_passage.sf(0)
        times = typical_times(mean, chance, (0.1, 1, 4))
        calls: list[tuple[str, str, float]] = [(law, "moment", 2) for law in _COUNTS + _TIMES]
        calls += [(law, "sf", t) for law in _TIMES for t in times]
        calls += [(law, "sf", n) for law in _COUNTS for n in (0, full + 1)]
        calls += [(law, "pmf", n) for law in _COUNTS for n in (0, 1, full, full + 3)]

        def call(law: str, method: str, argument: float, source: Any) -> Any:
            return getattr(getattr(source, law), method)(argument)

        found: dict[str, Callable[[Any], Any]] = {}
        for name in MEASURES + _COUNTS + _TIMES:
            with suppress(UnsupportedError):
                getattr(solution, name)
                found |= {f"{law}.{f}({x})": partial(call, law, f, x) for law, f, x in calls if law == name}
                if name in MEASURES:
                    found[name] = attrgetter(name)
        return found

    def measures(self, source: Any) -> Numbers:
        return {name: quantity(source) for name, quantity in self._quantities.items()}

    @cached_property
    def _chain(self) -> StructuredChain:
        chain = self._process
        sizes = [len(chain.states(layer)) for layer in range(chain.lowest, chain.full + 1)]
        work = sum(sum(sizes[n : n + chain.span]) ** 3 for n in range(0, len(sizes), chain.span))
        if work + 30 * (sizes[-1] * chain.span) ** 3 > MOST_CHAIN_WORK:
            raise Undecided(
                f"the chain is too large to solve directly: layers have up to {max(sizes):,} states"
            )
        return StructuredChain(chain)

    @cached_property
    def _twins(self) -> list[StructuredChain]:
        return [StructuredChain(self._process, seed) for seed in (1, 2)]

    @cached_property
    def _expected(self) -> Numbers:
        """The chain's measures, without the tails that would take it too many steps."""
        chain, found = self._chain, {}
        chain.level.moment(1)
        for name, quantity in self._quantities.items():
            with suppress(Undecided):
                found[name] = quantity(chain)
        return found

    def chain(self, solution: Any) -> Outcome:
        with np.errstate(all="ignore"):
            expected = self._expected
        outcome = against_floats(
            self.measures(solution),
            solution.digits,
            expected,
            lambda: [{name: self._quantities[name](twin) for name in expected} for twin in self._twins],
            f"{len(expected)} measures, from the chain in float64",
        )
        left_out = [name for name in self._quantities if name not in expected]
        if left_out and outcome.status == "passed":
            raise Undecided(
                f"{outcome.detail}: they agree, but the chain would take too long for {len(left_out)} more, "
                f"such as {left_out[0]}"
            )
        return outcome

    def states(self, solution: Any) -> Outcome:
        names = [f"probability({self._process.public(state)})" for state in self._sample]

        def look(chain: StructuredChain) -> Numbers:
            return dict(zip(names, map(chain.probability, self._sample), strict=True))

        with np.errstate(all="ignore"):
            expected = look(self._chain)
        return against_floats(
            dict(zip(names, self._probabilities(solution, self._sample), strict=True)),
            solution.digits,
            expected,
            lambda: [look(twin) for twin in self._twins],
            f"{len(names)} state probabilities, from the chain in float64",
        )
