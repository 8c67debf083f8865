"""PH/G/1 in float64.

The wait is a geometric sum of ladder heights (Asmussen 2003). Let Q = T + t u be the generator of the arrival
phase while the server is idle, whose eigenvalues are 0 and minus the roots. A ladder height has the defective
density E[h(B - x); B > x] at x, where h(y) = a exp(Q y) t and B is a service time. So with H and K the first
and the second integral of h, P(W > 0) = E[H(B)] and E[W] P(W = 0) = E[K(B)].
"""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from numeric.precision.adaptive import spread
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.general_service.measures import gaps as phases
from numeric.separation.general_service.measures.base import Waits
from numeric.separation.general_service.measures.quadrature import BEYOND, Rule

_SURE = 1e-11
"""A measure from the roots with a larger error than this is found again from the ladder heights."""


class LadderWaits(Waits):
    """One server, and gaps of two phases or more."""

    @cached_property
    def _gaps(self) -> phases.PhaseGaps:
        return phases.gaps_of(self)

    def _transform(self, rule: Rule, s: Array) -> tuple[Array, ...]:
        """The roots for Erlang gaps are in conjugate pairs."""
        count = s.shape[-1]
        if count < 2 or not isinstance(self._gaps, phases.ErlangGaps):
            return rule.transform(s)
        half = rule.transform(s[:, : (count + 1) // 2])
        return tuple(np.concatenate([x, x[:, count // 2 - 1 :: -1].conj()], -1) for x in half)

    @cached_property
    def _solved(self) -> tuple[Rule, Array, Array]:
        """The rule, the roots other than 0, and B* at the roots."""
        gaps, rules = self._gaps, self.rule
        rule = rules.at_step(rules.widest_step)
        s = gaps.guesses(np.ones(1), rule.second_moment[0] - 1)
        # The integrand is bounded in a strip, which narrows as a root nears the imaginary axis.
        strip = phases.flat(np.arctan2(s.real, np.abs(s.imag))) / rules.slope
        step = min(rules.widest_step, 0.09 * np.fmin.reduce(strip, None, initial=2))
        for _ in range(3):
            rule = rule if step == rules.widest_step else rules.at_step(step)
            coarse = rule if rules.is_exact else Rule(rule.nodes[:, ::2], *(2 * x[:, ::2] for x in rule[1:]))
            s = phases.searched(gaps, s, partial(self._transform, coarse), 1e-4)
            value, slope, doubt = self._transform(rule, phases.flat(s))
            sizes = rule.roundings(phases.flat(s))
            if not (doubt > 100 * sizes).any():
                break
            step /= 2
        copies = self.shaken(value, sizes + doubt)
        roots = phases.perturbed_roots(self, gaps, s, copies, slope)
        return rule, roots, copies + slope * (roots - phases.flat(s))

    @property
    def roots(self) -> Array:
        return self._solved[1]

    @cached_property
    def _measures(self) -> Array:
        """P(W > 0) and E[W], along the last axis."""
        rule, roots, values = self._solved
        log_atom, mean = phases.from_roots(self, self._gaps, roots, self.shaken(*rule.second_moment) - 1)
        found = np.concatenate([-np.expm1(log_atom), mean], -1)
        sure = (spread(FLOAT, found) < _SURE).all(-1)
        if len(points := np.flatnonzero(~sure & (log_atom[0, :, 0] > -0.5))):
            found[:, points] = self._from_ladder(points, rule.at(points), roots[:, points], values[:, points])
            found[:, points, 1:] /= np.exp(log_atom[:, points])
        return found

    def _from_ladder(self, points: Array, rule: Rule, roots: Array, values: Array) -> Array:
        """Return E[H(B)] and E[K(B)] at some points: early nodes by uniformization, others by the roots."""
        gaps = self._gaps
        start, moves, exits = (part[:, points] for part in gaps.parts)
        vectors = gaps.vectors(points, roots)
        vectors = np.concatenate([np.ones_like(vectors[..., :1, :]), vectors], -2)
        vectors = self.rounded(vectors.reshape(*roots.shape[:2], -1)).reshape(vectors.shape)
        rows, seen = phases.inverse(vectors).swapaxes(-1, -2), (start[..., None, :] * vectors).sum(-1)
        residues = self.rounded(seen * (rows * exits[..., None, :]).sum(-1), 2)
        seen[..., 1:] *= values
        after = self.shaken(
            (seen[..., None] * rows).sum(-2).real, np.abs(seen[0, ..., None] * rows[0]).sum(-2)
        )
        rate = -moves[0].min((-2, -1))[:, None]
        early = rate * rule.nodes <= gaps.size
        weights = np.stack([rule.weights, rule.doubts])[:, None]
        steps = np.eye(gaps.size) + (moves + exits[..., None] * after[..., None, :]) / rate[..., None]
        found, doubt = self._early(start, steps, exits, rate, rule.nodes, weights * early)
        late = np.where(early, 0, weights)
        for_late, late_doubt, sizes = self._late(residues, roots, rule.nodes, late)
        found = self.rounded(found, 2 * gaps.size) + for_late
        return self.shaken(found, sizes + np.abs(doubt + late_doubt)[0] + rate * (BEYOND / FLOAT.eps))

    @staticmethod
    def _early(start: Array, steps: Array, exits: Array, rate: Array, nodes: Array, weights: Array) -> Array:
        """Return the sums over the nodes before which no more events are expected than there are phases."""
        size = start.shape[-1]
        count = math.ceil(size + 9 * math.sqrt(size) + 12)
        rows = start[..., None, :]
        while rows.shape[-2] < count:
            rows, steps = np.concatenate([rows, rows @ steps], -2), steps @ steps
        once = np.cumsum((rows[..., :count, :] @ exits[..., None])[..., 0], -1) / rate
        twice = np.cumsum(np.concatenate([0 * once[..., :1], once[..., :-1]], -1), -1) / rate
        integrals = np.stack([once, twice], -1)  # at 1, 2, ... events
        # The Poisson probabilities are powers of the nodes, which points may share, times those of the rate.
        last = size / rate.min()
        powers = np.cumprod(np.repeat(np.minimum(nodes / last, 1)[..., None], count, -1), -1)
        factors = np.cumprod(rate * last / np.arange(1, count + 1), -1)
        damped = (weights * np.exp(-rate * nodes))[:, 0].swapaxes(0, 1)
        chances = (damped @ powers).swapaxes(0, 1) * np.where(factors < 1e200, factors, np.nan)
        return np.asarray((chances[:, None, :, None] @ integrals)[..., 0, :])

    @staticmethod
    def _late(residues: Array, roots: Array, nodes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Return the sums over the other nodes, the doubts about them, and the size of their roundings."""
        mass, first, second = ((weights * nodes**n).sum(-1, keepdims=True) for n in range(3))
        terms = np.exp(-roots[0, ..., None] * nodes[:, None])
        value, slope = ((terms @ (weights * nodes**n)[..., None])[..., 0] for n in range(2))
        once = (mass - value + slope * (roots - roots[0])) / roots
        steady, others = residues[..., :1].real, residues[..., 1:]
        found = np.concatenate(
            [
                steady * first + (others * once).real.sum(-1, keepdims=True),
                steady * second / 2 + (others * (first - once) / roots).real.sum(-1, keepdims=True),
            ],
            -1,
        )
        shares = np.abs(others[0] / roots[0])
        size = np.abs(steady[0]) * first[0, 0] + 2 * shares.sum(-1, keepdims=True) * mass[0, 0]
        size += np.abs(others[0]).sum(-1, keepdims=True) * first[0, 0]
        further = size / np.abs(roots[0]).min(-1, keepdims=True) + np.abs(steady[0]) * second[0, 0]
        return found[0], found[1], np.concatenate([size, further], -1)

    @property
    def prob_wait(self) -> Array:
        return self._measures[..., :1]

    @property
    def mean_wait(self) -> Array:
        """All copies share the nodes, and so the rounding of the shape."""
        return self.rounded(self._measures[..., 1:], self.rule.magnification * (self.error / FLOAT.eps / 4))
