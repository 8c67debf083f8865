"""The checks of a queue whose arrival law is not phase-type."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import mpmath

from derive.laws.general import Deterministic, Empirical, Uniform
from numeric.crosscheck.busy_period import Counts
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.phase_arrivals.checks import QueueChecks
from numeric.crosscheck.phase_arrivals.roots import Characteristic
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, bits_for
from numeric.crosscheck.renewal.chain import EmbeddedChain, Means, gaps_of
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.renewal.precise import BoundedGaps, Roots, Spectral
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Undecided

MOST_STATES = 2000
"""The limit on the configurations of the levels 0 .. c."""

MOST_TRANSFORM_WORK = 100_000
"""The limit on the roots times the cost of one value of the transform."""

_METHOD = "the chain embedded at arrivals"


def embedded_chains(
    load: Number,
    gaps: Gaps,
    roots: Roots,
    in_floats: Callable[[int | None], object],
    with_means: Callable[[Means], object],
) -> list[Reference]:
    """Return the ways to solve a chain that is embedded at arrivals, in the order in which to try them."""
    floats, bits = Reference(_METHOD, in_floats, load), bits_for(CHAIN_DIGITS, load)
    spectral = Reference(_METHOD, lambda _: with_means(Spectral(gaps, roots)), load, 2 * bits + 32)
    if load > 0.99:  # the iteration in float64 would take long
        return [spectral, floats]
    if load < 0.3 and isinstance(gaps.law, Deterministic | Empirical | Uniform):
        return [floats, Reference(_METHOD, lambda _: with_means(BoundedGaps(gaps.law)), load, bits), spectral]
    return [floats, spectral]


class RenewalChecks(QueueChecks):
    """The checks of a queue, with the chain embedded at arrivals in the place of the continuous one."""

    most_sampled = 60
    sampled_per_layer = 8

    @cached_property
    def _gaps(self) -> Gaps:
        return gaps_of(self.queue.arrival)

    @property
    def counts(self) -> Counts:
        return self._gaps.counts

    @cached_property
    def characteristic(self) -> Characteristic:
        if self._gaps.cost * self.configurations[-1] > MOST_TRANSFORM_WORK:
            raise Undecided(f"this transform at {self.configurations[-1]:,} roots is too much for mpmath")
        return Characteristic(self.queue, max(self.subject.digits, CHAIN_DIGITS), self._gaps)

    def balance_checks(self) -> Plan:
        """There are none, since the state is no Markov chain in continuous time."""
        return ()

    def description(self) -> Outcome:
        if self.transitions.process.gaps != self.queue.arrival:
            return Outcome("failed", None, "process() has another law of the gaps than the model")
        return super().description()

    def solve_in_floats(self, seed: int | None) -> object:
        if (states := sum(self.configurations)) > MOST_STATES:
            raise Undecided(f"the chain's boundary has {states:,} states, past the limit of {MOST_STATES:,}")
        return self.with_busy_period(EmbeddedChain(self.queue, seed), seed)

    def _solve_with(self, means: Means) -> object:
        means.afford(sum(self.configurations))
        return self.with_busy_period(EmbeddedChain(self.queue, means=means), None, precise=True)

    @cached_property
    def _all_references(self) -> list[Reference]:
        def roots() -> tuple[list[mpmath.mpc], list[mpmath.mpc]]:
            equation = Characteristic(self.queue, mpmath.mp.dps // 2, self._gaps)
            return equation.roots, equation.decay_rates

        return embedded_chains(self.subject.load, self._gaps, roots, self.solve_in_floats, self._solve_with)

    def references(self, digits: int) -> list[Reference]:
        return self._all_references
