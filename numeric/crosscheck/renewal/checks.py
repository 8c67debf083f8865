"""The checks of any queue, with references for general arrivals; and the busy period."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from derive.laws.phase_type import Erlang
from numeric.crosscheck.agreement import Numbers
from numeric.crosscheck.checks import CHAIN_DIGITS, against_floats
from numeric.crosscheck.phase_arrivals.checks import QueueChecks
from numeric.crosscheck.phase_arrivals.configurations import layers, shape_of
from numeric.crosscheck.phase_arrivals.roots import Characteristic
from numeric.crosscheck.renewal.chain import EmbeddedChain, busy_period_ends, gaps_of
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Undecided

MOST_STATES = 2000
"""The limit on the configurations of the levels 0 .. c."""

MOST_TRANSFORM_WORK = 100_000
"""The limit on the roots times the cost of one value of the transform."""

_STATES_PER_LEVEL = 10
_MARK, _JOBS = 0.1, 16
"""The u of the busy period's transform, and the number served from which on u**N is negligible."""


class RenewalChecks(QueueChecks):
    """The checks of a queue whose arrival law is not phase-type."""

    method = "by the chain embedded at arrivals, in float64"
    _obstacle: Undecided | None = None
    """Why the chain could not be solved. Finding that out takes long, and several checks ask."""

    @property
    def phases(self) -> int:
        return 1

    @cached_property
    def _gaps(self) -> Gaps:
        return gaps_of(self.model.arrival)

    @cached_property
    def characteristic(self) -> Characteristic:
        if self._gaps.cost * self.configurations[-1] > MOST_TRANSFORM_WORK:
            raise Undecided(f"this transform at {self.configurations[-1]:,} roots is too much for mpmath")
        return Characteristic(self.model, max(self.subject.digits, CHAIN_DIGITS), self._gaps)

    def solve_chain(self, seed: int | None) -> EmbeddedChain:
        if (states := sum(self.configurations)) > MOST_STATES:
            raise Undecided(f"the chain's boundary has {states:,} states, past the limit of {MOST_STATES:,}")
        if self._obstacle is None:
            try:
                return EmbeddedChain(self.model, seed)
            except Undecided as obstacle:
                self._obstacle = obstacle
        raise self._obstacle

    def sample(self) -> Sequence[Any]:
        c, found = self.servers, layers(shape_of(self.model))
        levels = {n: list(found[min(n, c)].places) for n in sorted({0, 1, c // 2, c - 1, c, c + 1})}
        return [
            (n, counts)
            for n, level in levels.items()
            for counts in level[:: 1 + len(level) // _STATES_PER_LEVEL]
        ]

    def further_checks(self) -> Plan:
        if self.servers == 1 and isinstance(self.model.groups[0][0], Erlang):
            # The reference has ten digits, and a quadrature for many more would take minutes.
            yield "busy period", lambda: self.busy_period(self.subject.default)

    def busy_period(self, solution: Any) -> Outcome:
        law, period = self.model.groups[0][0], solution.busy_period
        theta, served = float(f"{1 / float(law.mean):.1g}"), np.arange(1, 5)

        def named(chances: Any, transform: Any) -> Numbers:
            found = {f"served.pmf({n})": chance for n, chance in zip(served, chances, strict=True)}
            return found | {f"transform({theta}, {_MARK})": transform}

        def reference(twin: int = 0) -> Numbers:
            k, nu, jobs = int(law.k), float(law.rate) * (1 + twin * 1e-15), _JOBS + twin
            transform = busy_period_ends(self._gaps, k, nu, theta, jobs) @ _MARK ** np.arange(1, jobs + 1)
            return named(busy_period_ends(self._gaps, k, nu, 0, len(served) + twin)[: len(served)], transform)

        with np.errstate(all="ignore"):
            expected = reference()
        return against_floats(
            named(period.served.pmf(served), period.transform(theta, _MARK)),
            solution.digits,
            expected,
            lambda: [reference(1), reference(2)],
            "the number served and the transform, by following the phases from arrival to arrival",
        )
