"""The equilibrium distribution (Theorems 5.1 and 6.2) in one arithmetic, and the measures that follow."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.routing import ShortestDelay, jobs
from numeric.arithmetic import FLOAT, Arithmetic, Array, Hardware
from numeric.compensation import boundary, tree
from numeric.compensation.truncation import Decay, Truncation, nodes, unknowns, work
from numeric.compensation.waiting import ErlangWait
from numeric.compensation.walk import Walk, bits_below_one, kernels
from numeric.forms import Form, Problem, TermTable
from numeric.kernels.formula import Formula
from numeric.mixtures import GeometricMixture

_SLACK_BITS = 4
"""The series is cut where its error is this many bits above a rounding."""

_QUICK, _BULK_BITS = Hardware(), 42
"""In light traffic, the first try has a nearer line. It does for the bulk, and its twins show where not."""

APPROXIMATE = "solution.truncated_series(depth, n_bar) gives the paper's approximation for any two values"


def option(value: Any, name: str, least: int) -> int | None:
    """Return a whole number that the user may have left out."""
    if value is None:
        return None
    given = values.exact(value, name)
    if not given.is_Integer or given < least:
        raise InputError(f"{name} must be an integer, {least} or more, not {values.show(given)}")
    return int(given)


def a_state(state: Any) -> tuple[int, int]:
    """Return a user's state as two integers."""
    pair = values.entries(state, "a state (m, n)")
    counts = [values.exact(count, "an entry of a state (m, n)") for count in pair]
    if len(counts) != 2 or not all(count.is_Integer and count >= 0 for count in counts):
        raise InputError(
            "a state is a pair (m, n) of integers, 0 or more: the phases of work in the shorter line, "
            f"and how many more the longer holds; not {state!r}"
        )
    return int(counts[0]), int(counts[1])


class RoutingProblem(Problem):
    """A ``ShortestDelay`` model, with the user's ``depth`` and ``n_bar`` if there are any."""

    model: ShortestDelay
    own_twins = True
    solution: ClassVar[str] = "numeric.compensation.solution:RoutingSolution"

    def __init__(
        self, model: ShortestDelay, max_terms: int, depth: Any = None, n_bar: Any = None, **others: Any
    ) -> None:
        super().__init__(model, max_terms)
        if others:
            raise InputError(f"ShortestDelay takes the options depth and n_bar, but no {next(iter(others))}")
        self.r = int(model.service.k)
        self.limit(nodes(self.r, 0), "starting values")
        self.depth, self.n_bar = option(depth, "depth", 0), option(n_bar, "n_bar", self.r)
        if model.jockeying and (depth, n_bar) != (None, None):
            raise InputError(
                "with jockeying the solution is a finite sum, so there is no depth or n_bar to set"
            )
        self.limit_solve(self.depth or 0, self.n_bar or self.r)
        # In light traffic a probability can lie below the terms that sum to it by the square of the load.
        self.spare_bits = 2 * bits_below_one(model.load)
        if self.spare_bits > 60:
            self.hardware = ()
        elif self.spare_bits and not model.jockeying and (depth, n_bar) == (None, None):
            self.hardware = (_QUICK, FLOAT)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.max_terms, self.depth, self.n_bar)

    @property
    def kernels(self) -> Mapping[str, Formula]:
        return kernels(self.r)._asdict()

    def form(self, arithmetic: Arithmetic) -> RoutingForm:
        return RoutingForm(self, arithmetic)

    def truncation(self, decay: Decay, A: Arithmetic) -> Truncation:
        """Return a truncation whose error is as small as a rounding, or is shown by the twins."""
        if A is _QUICK:
            return decay.for_bulk(_BULK_BITS + self.spare_bits)
        bits = A.bits - _SLACK_BITS
        if self.n_bar is None:
            return decay.cheapest(bits) if self.depth is None else decay.for_depth(self.depth, bits)
        if self.depth is not None:
            given = decay.truncation(self.depth, self.n_bar)
            return given if A.hardware or given.bits >= bits else decay.for_depth(self.depth, bits)
        if found := decay.for_line(self.n_bar, bits):
            self.limit_trees(found.depth, f" (which n_bar = {self.n_bar} needs, and a larger one would not)")
            return found
        raise InputError(
            f"with n_bar = {self.n_bar} the series shrinks too slowly for any digits to be promised: "
            f"raise it or leave it out. {APPROXIMATE}"
        )

    def limit_trees(self, depth: int, why: str = "") -> None:
        """Refuse trees that are too large."""
        self.limit(depth, f"levels in its trees{why}")
        self.limit(nodes(self.r, depth), f"nodes in its trees of depth {depth}{why}", per_term=100)

    def limit_solve(self, depth: int, n_bar: int) -> None:
        """Refuse a truncation that is too much work."""
        self.limit_trees(depth)
        self.limit(unknowns(self.r, n_bar), "equations below n_bar", per_term=100)
        self.limit(work(self.r, depth, n_bar), f"operations at depth {depth} and n_bar = {n_bar}", 100_000)


class RoutingForm(Form):
    """The solution in one arithmetic. Given a ``cut``, it is the paper's partial sum of Section 9 instead."""

    def __init__(
        self, problem: RoutingProblem, arithmetic: Arithmetic, cut: Truncation | None = None
    ) -> None:
        self.problem, self.arithmetic, self._cut = problem, arithmetic, cut
        self.model, self.r = problem.model, problem.r
        self.walk = Walk(self.model, arithmetic)
        self.starts = self.walk.starts()
        self.waves = tree.jockeying_terms(self.walk, self.starts)
        self.first = self.waves if self.model.jockeying else tree.small_terms(self.walk, self.waves)
        """The terms at the roots of the trees."""

    @cached_property
    def decay(self) -> Decay:
        """How fast the levels of the trees shrink."""
        return Decay.of(self.walk, self.first)

    @cached_property
    def truncation(self) -> Truncation:
        """Where the series is cut. With jockeying nothing is left out, and inner states only spare digits."""
        if self.model.jockeying:
            return Truncation(0, 2 * self.r + 1)
        found = self._cut or self.problem.truncation(self.decay, self.arithmetic)
        self.problem.limit_solve(found.depth, found.n_bar)
        return found

    @property
    def _distance(self) -> int:
        return self.truncation.n_bar - self.r

    @cached_property
    def _series(self) -> tree.Series:
        lots = tree.grow(self.walk, self.first, self.truncation.depth)
        return tree.Series(self.walk, lots, 0 if self._cut or self.model.jockeying else self._distance)

    @cached_property
    def _unnormalised(self) -> tuple[Array, Array]:
        """The inner probabilities in a table by m and n, and the trees' coefficients, for p(0, 0) = 1."""
        A, (_, n_bar, bits) = self.arithmetic, self.truncation
        inner, coefficients = boundary.solve(self._series, n_bar, 2.0 ** -min(bits, A.bits - 1))
        states = boundary.layout(self.r, n_bar, self.model.jockeying)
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
        head = A.settle(table.sum(-1) + A.real(beyond.sum(-2)))
        weights = A.settle((tails + k * terms.strip.sum(-1)) * down[..., D])
        gaps = A.settle(-A.expm1(terms.log_alpha))
        total = np.asarray(head.sum(-1) + A.real((weights / gaps).sum(-1)))[..., None]
        head, weights = A.settle(head / total), A.settle(weights / total)
        return GeometricMixture(A, D, lambda: head, weights, A.settle(A.exp(terms.log_alpha)), gaps), total

    def at(self, m: Array, n: Array) -> Array:
        """Return the probabilities of the states (m, n)."""
        A, (table, coefficients) = self.arithmetic, self._unnormalised
        inner = np.asarray((m < self._distance) & (m + n < self.truncation.n_bar), bool)
        found = A.zeros((*table.shape[:-2], len(m)))
        found[..., inner] = table[..., m[inner].astype(int), n[inner].astype(int)]
        if not inner.all():
            found[..., ~inner] = self._series.combined(coefficients, m[~inner], n[~inner])
        return found / self._phases[1]

    def probabilities(self, states: Sequence[Any]) -> Array:
        pairs = np.array(states, object)
        return self.at(*(pairs.astype(int) if pairs.max() < 2**53 else pairs).T)

    @cached_property
    def arrival_rate(self) -> Array:
        return self.arithmetic.number(self.model.arrival_rate)

    @property
    def prob_empty(self) -> Array:
        return self.at(np.zeros(1, int), np.zeros(1, int))[..., 0]

    @property
    def prob_wait(self) -> Array:
        return self._phases[0].sf(np.zeros(1, int))[..., 0]

    @cached_property
    def wait(self) -> ErlangWait:
        if self.model.jockeying:
            raise UnsupportedError(self.model.lacks_wait())
        A = self.arithmetic
        return ErlangWait(A, self._phases[0], A.number(self.model.service.rate), self._negligible_bits)

    @cached_property
    def mean_wait(self) -> Array:
        return self.wait.moment(1)

    @cached_property
    def mean_queue(self) -> Array:
        if not self.model.jockeying:
            return self.arrival_rate * self.mean_wait
        # With jockeying, no server is idle while a job waits.
        A, law = self.arithmetic, self.number
        waiting = GeometricMixture(
            A, law.start - 2, lambda: law.head[..., 2:], law.weights, law.ratios, law.gaps
        )
        return waiting.moment(1)

    @property
    def mean_number(self) -> Array:
        return self.mean_queue + 2 * self.arithmetic.number(self.model.load)

    @property
    def _negligible_bits(self) -> int:
        return self.arithmetic.bits + self.problem.spare_bits

    def _reach(self, log_alpha: Array) -> int:
        """Return how far past r the powers of the largest beta stay visible beside those of sqrt(alpha)."""
        if self.model.jockeying:
            return 0
        A, walk = self.arithmetic, self.walk
        ratio = A.real(A.log(walk.untwinned(self.first.beta)[0]) - walk.untwinned(log_alpha) / 2)
        return math.ceil((self._negligible_bits + 8) * math.log(2) / -max(map(float, ratio)))

    @cached_property
    def coefficients(self) -> Array:
        """The k(alpha) of Theorems 5.1 and 6.2, as residues of the folded walk's generating functions.

        The boundary's solution fixes them only as far as they show at n_bar: for a small alpha, little.
        """
        A, walk, starts = self.arithmetic, self.walk, self.starts
        n = np.arange(self.r + 1 + self._reach(self.first.log_alpha))
        idle, source = self.at(0 * n, n)[..., None, :], 0
        for log_beta, log_z in (starts[:2], starts[1::-1]):
            at_origin, elsewhere, slope = walk.kernels.residue(A, walk.lam, A.exp(log_beta), A.exp(log_z))
            weighted = idle * walk.powers(-log_beta, n)
            source = source + at_origin * weighted[..., 0] + elsewhere * weighted[..., 1:].sum(-1)
        s, t = starts.turns
        return A.settle(-A.settle(source) / (slope * walk.integers(self.r * (1 + (s == t)))))

    @cached_property
    def number(self) -> GeometricMixture:
        """The number of jobs does not change under folding, so far out only the roots' terms are left."""
        A, walk, r, waves = self.arithmetic, self.walk, self.r, self.waves
        lines = 2 + self._reach(waves.log_alpha[..., :1]) // (2 * r) + (not self.model.jockeying)
        self.problem.limit((lines * r) ** 2, "states in the head of the law of the number of jobs", 500)

        def head() -> Array:
            m, n = (axis.ravel() for axis in np.indices((lines * r, 2 * lines * r)))
            counts = jobs(m, n, r)
            wanted = (counts < 2 * lines) & ((n <= r) | (not self.model.jockeying))
            p, counts = self.at(m[wanted], n[wanted]), counts[wanted]
            return np.stack([p[..., counts == count].sum(-1) for count in range(2 * lines)], -1)

        # The states with 2 * lines jobs, and those with one more, are then followed by copies r phases up.
        m = np.arange((lines - 1) * r + 1, lines * r + 1)
        down = self.coefficients[..., None] * walk.powers(waves.log_alpha, m)
        across = np.concatenate([waves.strip, waves.weight[..., None]], -1)
        shorter = np.cumsum(down, -1)[..., ::-1]
        longer = np.cumsum(down[..., ::-1], -1)
        even, odd = (
            A.settle((shorter * across[..., :-1]).sum(-1)),
            A.settle((longer * across[..., 1:]).sum(-1)),
        )
        log_ratio = waves.log_alpha * r / 2
        ratio = A.exp(log_ratio)
        parts = (
            ((even + odd / ratio) / 2, (even - odd / ratio) / 2),
            (ratio, -ratio),
            (-A.expm1(log_ratio), 1 + ratio),
        )
        return GeometricMixture(A, 2 * lines, head, *(A.settle(np.concatenate(part, -1)) for part in parts))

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
        factors = [*np.moveaxis(first.strip, -1, 0), first.weight] if self.model.jockeying else [first.beta]
        labels = list(map(tuple, self.starts.turns.T.tolist()))
        return TermTable(self.roots, self.coefficients, factors, labels)
