"""The checks of a structured model, and the sizes up to which each is run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from derive.errors import UnsupportedError
from numeric.crosscheck.agreement import Numbers, compare, judge, mp
from numeric.crosscheck.balance import check_balance
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.roots import Characteristic
from numeric.crosscheck.structured.transitions import State, process
from numeric.crosscheck.subject import Plan, Subject, Undecided

CHAIN_DIGITS = 10
MOST_CHAIN_WORK = 2500**3
"""The limit on the sum of the cubes of the levels' sizes."""

_SAMPLE = 30
_SCALARS = ("prob_empty", "prob_wait", "mean_wait", "mean_sojourn", "mean_queue", "mean_number")
_COUNTS = ("level", "number", "number_at_arrival", "number_at_departure")
_TIMES = ("first_passage", "first_wait", "wait")


def plan(subject: Subject) -> Plan:
    """List the checks, each for the solution with many digits and for the default one."""
    checks = _Checks(subject)
    yield "root count", checks.root_count
    listed = {"roots": checks.roots}
    bounded = getattr(subject.model, "boundary", ()) is not None
    if bounded:
        listed |= {"balance": checks.balance, "chain": checks.measures, "chain states": checks.states}
    for name, check in listed.items():
        yield name, partial(lambda run: run(subject.precise), check)
        yield f"{name}, default", partial(check, subject.default)
    if bounded:
        yield "default digits", checks.default_digits


class _Checks:
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._process = process(subject.model)
        self._characteristic = Characteristic(subject.model)

    def root_count(self) -> Outcome:
        roots = self._subject.default.roots
        if not len(roots):
            raise Undecided("the solution has no roots, since its level is bounded")
        if max(map(abs, roots)) > 1 - 1e-8:
            roots = self._subject.precise.roots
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
        solution, full = self._subject.default, self._process.full
        typical = 1
        with suppress(UnsupportedError):
            typical = mp(solution.first_passage.mean()) / mp(solution.first_passage.sf(0))
        if not 1e-300 < typical < 1e300:
            raise Undecided("the waits are outside the range of float64")
        times = [float(f"{float(typical) * share:.2g}") for share in (0.1, 1, 4)]
        calls: list[tuple[str, str, float]] = [(law, "moment", 2) for law in _COUNTS + _TIMES]
        calls += [(law, "sf", t) for law in _TIMES for t in times]
        calls += [(law, "sf", n) for law in _COUNTS for n in (0, full + 1)]
        calls += [(law, "pmf", n) for law in _COUNTS for n in (0, 1, full, full + 3)]

        def call(law: str, method: str, argument: float, source: Any) -> Any:
            return getattr(getattr(source, law), method)(argument)

        found: dict[str, Callable[[Any], Any]] = {}
        for name in _SCALARS + _COUNTS + _TIMES:
            with suppress(UnsupportedError):
                getattr(solution, name)
                found |= {f"{law}.{f}({x})": partial(call, law, f, x) for law, f, x in calls if law == name}
                if name in _SCALARS:
                    found[name] = partial(lambda name, source: getattr(source, name), name)
        return found

    def _measures(self, source: Any) -> Numbers:
        return {name: quantity(source) for name, quantity in self._quantities.items()}

    def default_digits(self) -> Outcome:
        default, precise = self._subject.default, self._subject.precise
        found, required = self._measures(default), min(precise.digits, default.digits)
        return compare(
            found, self._measures(precise), required, f"{len(found)} measures of the two solutions"
        )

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

    def measures(self, solution: Any) -> Outcome:
        with np.errstate(all="ignore"):
            expected = self._expected
            return compare(
                self._measures(solution),
                expected,
                min(solution.digits, CHAIN_DIGITS),
                f"{len(expected)} measures, from the chain in float64",
                lambda: [{name: self._quantities[name](twin) for name in expected} for twin in self._twins],
            )

    def states(self, solution: Any) -> Outcome:
        names = [f"probability({self._process.public(state)})" for state in self._sample]

        def look(chain: StructuredChain) -> Numbers:
            return dict(zip(names, map(chain.probability, self._sample), strict=True))

        with np.errstate(all="ignore"):
            expected = look(self._chain)
            return compare(
                dict(zip(names, self._probabilities(solution, self._sample), strict=True)),
                expected,
                min(solution.digits, CHAIN_DIGITS),
                f"{len(names)} state probabilities, from the chain in float64",
                lambda: [look(twin) for twin in self._twins],
            )
