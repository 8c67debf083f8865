"""The checks of a queue whose arrival law is not phase-type."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import mpmath

from derive.laws.general import Deterministic, Empirical, Uniform
from derive.models.queue import Queue
from numeric.crosscheck.busy_period import Counts
from numeric.crosscheck.level_checks import LevelChecks
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.phase_arrivals.checks import QueueChecks
from numeric.crosscheck.phase_arrivals.roots import Characteristic
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, bits_for
from numeric.crosscheck.renewal.chain import EmbeddedChain, Means, gaps_of
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.renewal.precise import BoundedGaps, Spectral
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Undecided

MOST_STATES = 2000
"""The limit on the configurations of the levels 0 .. c."""

MOST_TRANSFORM_WORK = 100_000
"""The limit on the roots times the cost of one value of the transform."""

_METHOD = "the chain embedded at arrivals"


class EmbeddedChecks(LevelChecks):
    """The checks of a queue, with the chain embedded at arrivals in the place of the continuous one."""

    most_sampled = 60
    sampled_per_layer = 8
    queue: Queue

    @abstractmethod
    def _chain(self, seed: int | None, means: Means | None) -> object:
        """Return the steady state: in float64, or with more bits if there are ``means``."""

    @abstractmethod
    def _ratios(self) -> tuple[list[Number], list[Number]]:
        """Return the eigenvalues of the rate matrix at mpmath's precision, and the decay rate of each."""

    @cached_property
    def _gaps(self) -> Gaps:
        return gaps_of(self.queue.gap_law)

    def balance_checks(self) -> Plan:
        """There are none, since the state is no Markov chain in continuous time."""
        return ()

    def description(self) -> Outcome:
        if self.transitions.process.gaps != self.queue.arrival:
            return Outcome(
                "failed", None, "process() and the model have different interarrival distributions"
            )
        return super().description()

    def solve_in_floats(self, seed: int | None) -> Any:
        if (states := sum(self.level_sizes)) > MOST_STATES:
            raise Undecided(f"the chain's boundary has {states:,} states, past the limit of {MOST_STATES:,}")
        return self._chain(seed, None)

    def _solve_with(self, means: Means) -> object:
        means.afford(sum(self.level_sizes))
        return self._chain(None, means)

    @cached_property
    def _all_references(self) -> list[Reference]:
        load, law = self.subject.load, self.queue.gap_law
        in_floats, bits = Reference(_METHOD, self.solve_in_floats, load), bits_for(CHAIN_DIGITS, load)
        spectral = Reference(
            _METHOD, lambda _: self._solve_with(Spectral(self._gaps, self._ratios)), load, 2 * bits + 32
        )
        if load > 0.99:  # the iteration in float64 would take long
            return [spectral, in_floats]
        if load < 0.3 and isinstance(law, Deterministic | Empirical | Uniform):
            bounded = Reference(_METHOD, lambda _: self._solve_with(BoundedGaps(law)), load, bits)
            return [in_floats, bounded, spectral]
        return [in_floats, spectral]

    def references(self, digits: int) -> list[Reference]:
        return self._all_references


class RenewalChecks(EmbeddedChecks, QueueChecks):
    """The checks of such a queue whose jobs arrive one at a time."""

    @property
    def counts(self) -> Counts:
        return self._gaps.counts

    @cached_property
    def characteristic(self) -> Characteristic:
        if self._gaps.cost * self.configurations[-1] > MOST_TRANSFORM_WORK:
            raise Undecided(f"this transform at {self.configurations[-1]:,} roots is too much for mpmath")
        return Characteristic(self.queue, max(self.subject.digits, CHAIN_DIGITS), self._gaps)

    def _chain(self, seed: int | None, means: Means | None) -> object:
        return self.with_busy_period(EmbeddedChain(self.queue, seed, means), seed, precise=means is not None)

    def _ratios(self) -> tuple[list[Number], list[Number]]:
        equation = Characteristic(self.queue, mpmath.mp.dps // 2, self._gaps)
        return equation.roots, equation.decay_rates
