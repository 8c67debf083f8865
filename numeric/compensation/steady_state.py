"""The equilibrium distribution (Theorems 5.1 and 6.2) in one arithmetic, and the measures that follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang
from derive.processes.quadrant import NO_WAIT_WITH_JOCKEYING, QuadrantWalk, jobs
from numeric.compensation import boundary, tree
from numeric.compensation.truncation import Decay, Truncation
from numeric.compensation.waiting import ErlangWait
from numeric.compensation.walk import Walk
from numeric.mixtures.laws import GeometricMixture
from numeric.precision.arithmetic import Arithmetic, Array, Flint
from numeric.steady_state import SteadyState, TermTable

_FAR = 2**30
"""From this m or n on, a probability is far too small for hardware floats, or loses its digits in them."""


class Limits(Protocol):
    """What a steady state needs of its ``RoutingProblem``."""

    process: QuadrantWalk
    spare_bits: int

    def truncation(self, decay: Decay, A: Arithmetic) -> Truncation: ...
    def limit_solve(self, depth: int, n_bar: int) -> None: ...
    def limit(self, size: int, what: str = ..., per_term: int = ...) -> None: ...


class RoutingSteadyState(SteadyState):
    """The solution in one arithmetic. Given a ``cut``, it is the paper's partial sum of Section 9 instead."""

    def __init__(self, problem: Limits, arithmetic: Arithmetic, cut: Truncation | None = None) -> None:
        self.problem, self.arithmetic, self._cut = problem, arithmetic, cut
        self.process, self.r = problem.process, int(problem.process.phases)
        self.walk = Walk(self.process, arithmetic)
        self.starts = self.walk.starts()
        self.waves = tree.jockeying_terms(self.walk, self.starts)
        self.first = self.waves if self.process.jockeying else tree.small_terms(self.walk, self.waves)
        """The terms at the roots of the trees."""

    @cached_property
    def decay(self) -> Decay:
        """How fast the levels of the trees shrink."""
        return Decay.of(self.walk, self.first)

    @cached_property
    def truncation(self) -> Truncation:
        """Where the series is cut. With jockeying the sum is finite, and n_bar only limits cancellation."""
        if self.process.jockeying:
            return Truncation(0, 2 * self.r + 1)
        found = self._cut or self.problem.truncation(self.decay, self.arithmetic)
        self.problem.limit_solve(found.depth, found.n_bar)
        return found

    @property
    def _distance(self) -> int:
        return self.truncation.n_bar - self.r

    def _series_for(self, truncation: Truncation) -> tree.Series:
        closed_below = 0 if self._cut or self.process.jockeying else truncation.n_bar - self.r
        return tree.Series(self.walk, tree.grow(self.walk, self.first, truncation.depth), closed_below)

    @cached_property
    def _series(self) -> tree.Series:
        return self._series_for(self.truncation)

    @cached_property
    def _unnormalised(self) -> tuple[Array, Array]:
        """The inner probabilities in a table by m and n, and the trees' coefficients, for p(0, 0) = 1."""
        A, (_, n_bar, bits) = self.arithmetic, self.truncation
        inner, coefficients = boundary.solve(self._series, n_bar, 2.0 ** -min(bits, A.bits - 1))
        states = boundary.layout(self.process.steps, self.r, n_bar, self.process.jockeying)
        table = A.zeros((*inner.shape[:-1], self._distance, n_bar))
        table[..., states.m[: states.inner], states.n[: states.inner]] = inner
        return table, coefficients

    @cached_property
    def _phases(self) -> tuple[GeometricMixture, Array]:
        """The law of m, and the sum (6.20) by which it was normalised."""
        A, series, D = self.arithmetic, self._series, self._distance
        (table, coefficients), terms = self._unnormalised, self._series.terms
        k = series.for_terms(coefficients)
        down, tails = series.down(np.arange(D + 1)), k * terms.weight / (1 - terms.beta)
        beyond = tails[..., None] * down[..., :D] * series.beta_powers(np.arange(1, D + 1))[..., ::-1]
        head = A.midpoint(table.sum(-1) + A.real(beyond.sum(-2)))
        weights = A.midpoint((tails + k * terms.strip.sum(-1)) * down[..., D])
        gaps = A.midpoint(-A.expm1(terms.log_alpha))
        total = np.asarray(head.sum(-1) + A.real((weights / gaps).sum(-1)))[..., None]
        head, weights = A.midpoint(head / total), A.midpoint(weights / total)
        return GeometricMixture(A, D, lambda: head, weights, terms.log_alpha), total

    def at(self, m: Array, n: Array) -> Array:
        """Return the probabilities of the states (m, n)."""
        A, (table, coefficients) = self.arithmetic, self._unnormalised
        inner = np.asarray((m < self._distance) & (m + n < self.truncation.n_bar), bool)
        found = A.zeros((*table.shape[:-2], len(m)))
        found[..., inner] = table[..., m[inner].astype(int), n[inner].astype(int)]
        if not inner.all():
            found[..., ~inner] = self._series.combined(coefficients, m[~inner], n[~inner])
        return found / self._phases[1]

    def probabilities(self, states: Sequence[object]) -> Array:
        A, pairs = self.arithmetic, np.array(states, object)
        far = np.asarray(pairs.max(1) >= _FAR, bool)
        if A.hardware:
            return np.where(far, np.nan, self.at(*np.where(far[:, None], 0, pairs).astype(int).T))
        found = A.zeros(len(pairs))
        found[~far] = self.at(*pairs[~far].astype(int).T)
        if far.any():
            # Such powers need more digits of the roots, but not of their coefficients.
            coefficients, total = self._unnormalised[1], self._phases[1]
            with Flint(A.bits + int(pairs.max()).bit_length()) as B:
                series = RoutingSteadyState(self.problem, B)._series_for(self.truncation)
                found[far] = series.combined(coefficients, *pairs[far].T) / total
        return found

    @cached_property
    def arrival_rate(self) -> Array:
        return self.arithmetic.number(self.process.arrival_rate)

    @property
    def prob_empty(self) -> Array:
        return self.at(np.zeros(1, int), np.zeros(1, int))[..., 0]

    @property
    def prob_wait(self) -> Array:
        return self._phases[0].sf(np.zeros(1, int))[..., 0]

    @cached_property
    def wait(self) -> ErlangWait:
        if self.process.jockeying:
            raise UnsupportedError(NO_WAIT_WITH_JOCKEYING)
        A = self.arithmetic
        return ErlangWait(A, self._phases[0], A.number(self.process.phase_rate), self._negligible_bits)

    @property
    def service(self) -> Erlang:
        return Erlang(self.r, self.process.phase_rate)

    @cached_property
    def mean_wait(self) -> Array:
        return self.mean_queue / self.arrival_rate if self.process.jockeying else self.wait.moment(1)

    @cached_property
    def mean_queue(self) -> Array:
        if not self.process.jockeying:
            return self.arrival_rate * self.mean_wait
        # With jockeying, no server is idle while a job waits.
        A, law = self.arithmetic, self.number
        waiting = GeometricMixture(A, law.start - 2, lambda: law.head[..., 2:], law.weights, law.log_ratios)
        return waiting.moment(1)

    @property
    def mean_number(self) -> Array:
        return self.mean_queue + self.r * self.walk.lam[..., 0]

    @property
    def _negligible_bits(self) -> int:
        return self.arithmetic.bits + self.problem.spare_bits

    def _reach(self, log_alpha: Array) -> int:
        """Return how far past r the powers of the largest beta stay visible beside those of sqrt(alpha)."""
        if self.process.jockeying:
            return 0
        A, walk = self.arithmetic, self.walk
        ratio = A.real(A.log(walk.unperturbed(self.first.beta)[0]) - walk.unperturbed(log_alpha) / 2)
        return math.ceil((self._negligible_bits + 8) * math.log(2) / -max(map(float, ratio)))

    @cached_property
    def coefficients(self) -> Array:
        """The k(alpha) of Theorems 5.1 and 6.2, as residues of the folded walk's generating functions.

        The boundary equations give few digits of those with a small alpha, whose terms are tiny at n_bar.
        """
        A, walk, starts = self.arithmetic, self.walk, self.starts
        n = np.arange(self.r + 1 + self._reach(self.first.log_alpha))
        idle, source = self.at(0 * n, n)[..., None, :], A.ratio(0)
        for log_beta, log_z in (starts[:2], starts[1::-1]):
            at_origin, elsewhere, slope = walk.kernels.residue(A, walk.lam, A.exp(log_beta), A.exp(log_z))
            weighted = idle * walk.powers(-log_beta, n)
            source = source + at_origin * weighted[..., 0] + elsewhere * weighted[..., 1:].sum(-1)
        s, t = starts.turns
        return A.midpoint(-A.midpoint(source) / (slope * A.integers(np.where(s == t, 2 * self.r, self.r))))

    @cached_property
    def number(self) -> GeometricMixture:
        """The number of jobs does not change under folding, so far out only the roots' terms are left."""
        A, walk, r, waves = self.arithmetic, self.walk, self.r, self.waves
        lines = (2 if self.process.jockeying else 3) + self._reach(waves.log_alpha[..., :1]) // (2 * r)
        self.problem.limit(
            (lines * r) ** 2, "states in the head of the distribution of the number of jobs", 500
        )

        def head() -> Array:
            m, n = (axis.ravel() for axis in np.indices((lines * r, 2 * lines * r)))
            counts = jobs(m, n, r)
            wanted = (counts < 2 * lines) & ((n <= r) | (not self.process.jockeying))
            p, counts = self.at(m[wanted], n[wanted]), counts[wanted]
            return np.stack([p[..., counts == count].sum(-1) for count in range(2 * lines)], -1)

        # The states with 2 * lines jobs, and those with one more, are then followed by copies r phases up.
        m = np.arange((lines - 1) * r + 1, lines * r + 1)
        down = self.coefficients[..., None] * walk.powers(waves.log_alpha, m)
        across = np.concatenate([waves.strip, waves.weight[..., None]], -1)
        shorter = np.cumsum(down, -1)[..., ::-1]
        longer = np.cumsum(down[..., ::-1], -1)
        even, odd = (
            A.midpoint((shorter * across[..., :-1]).sum(-1)),
            A.midpoint((longer * across[..., 1:]).sum(-1)),
        )
        log_ratio = waves.log_alpha * r / 2
        ratio = A.exp(log_ratio)
        # Terms with the ratios +ratio and -ratio together give the even and the odd numbers their weights.
        weights = np.concatenate([even + odd / ratio, even - odd / ratio], -1) / 2
        log_ratios = np.concatenate([log_ratio, log_ratio + A.pi * A.i], -1)
        return GeometricMixture(A, 2 * lines, head, A.midpoint(weights), A.midpoint(log_ratios))

    @property
    def number_at_arrival(self) -> GeometricMixture:
        """Poisson arrivals see time averages."""
        return self.number

    @property
    def roots(self) -> Array:
        return self.arithmetic.exp(self.first.log_alpha)

    @cached_property
    def terms(self) -> TermTable:
        first = self.first
        factors = [*np.moveaxis(first.strip, -1, 0), first.weight] if self.process.jockeying else [first.beta]
        labels = list(map(tuple, self.starts.turns.T.tolist()))
        return TermTable(self.roots, self.coefficients, factors, labels)
