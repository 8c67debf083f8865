"""The transforms of the service, wait and sojourn at all points of a sweep: see ``general_service.wait``.

Each factor that is 1 at s = 0 is kept as its distance from 1, so that heavy traffic costs few digits.
Arguments have the axes (point, argument), and results have the copies before those.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval

from derive.laws.general import Deterministic, Empirical, Gamma, Uniform
from derive.laws.phase_type import Erlang
from numeric.precision.arithmetic import FLOAT, Array
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.general_service.measures import gaps as phases
from numeric.separation.general_service.measures.base import Waits
from numeric.separation.general_service.measures.quadrature import Rule, Rules
from numeric.separation.general_service.service import service_of

_EXPLICIT = Gamma | Deterministic | Uniform

_DAMPED = 42
"""exp(-s x) is negligible where Re s x is past this."""

_TURN = 2.4
"""The most by which Im s x may grow from one node to the next. It must be well below pi."""

_MOST_NODES, _BLOCK = 60_000, 16
_NARROW, _HARMONICS = 0.2, 2.5


def _power(gain: Array, exponent: int) -> Array:
    """Return (1 + gain)**exponent - 1."""
    found = gain
    for bit in bin(exponent)[3:]:
        found = found * (2 + found)
        found = found + gain * (1 + found) if bit == "1" else found
    return found


def _of_uniform(s: Array) -> Array:
    """Return (1 - exp(-s))/s - 1, from its series where that cancels."""
    found, near = -BATCHED.expm1(-s) / s - 1, np.abs(s) < 1
    found[near] = polyval(-s[near], [0, *(1 / math.factorial(n) for n in range(2, 21))])
    return found


class ServiceTransform:
    """B*(s) - 1 in the units of ``Waits``, stacked with its distance to a rule of twice the step."""

    def __init__(self, waits: Waits) -> None:
        self._law, self._mean, self._shapes = waits.process.service, waits.servers, waits.rule.shape[:, 0]
        self._lines: dict[tuple[float, complex, int], Array] = {}

    def _shape(self, points: Array) -> Array:
        return self._shapes[points if len(self._shapes) > 1 else 0 * points]

    def _rule(self, shape: float, s: Array) -> Rule:
        """Return a rule whose nodes follow the oscillations of exp(-s x) until they are damped."""
        rules = Rules(self._law, np.array([[shape]]), _MOST_NODES)
        (nodes,), (weights,), _ = rule = rules.at_step(rules.widest_step)
        if not rules.is_exact:
            felt = np.minimum(_DAMPED + np.log(weights[1:] + weights[:-1]), _DAMPED) / nodes[:-1]
            frequency = np.where(s.real[:, None] < felt, np.abs(s.imag)[:, None], 0).max(0)
            turns = (frequency * np.diff(nodes)).max() / _TURN
            rule = rules.at_step(rules.widest_step / turns) if turns > 1 else rule
        nodes = rule.nodes[0]
        kept = np.arange(min(int(np.searchsorted(nodes, _DAMPED / s.real.min())) + 1, len(nodes)))
        return Rule(
            nodes[kept], *(np.add.reduceat(w[0], kept) for w in (rule.weights, rule.doubts * FLOAT.eps))
        )

    def at(self, points: Array, s: Array) -> Array:
        """Return the values at any s in the right half-plane."""
        found, shapes = np.zeros((2, *s.shape), complex), self._shape(points)
        if isinstance(self._law, Gamma):
            found[0] = BATCHED.expm1(-shapes[:, None] * BATCHED.log1p(s / shapes[:, None]))
        elif isinstance(self._law, Deterministic):
            found[0] = BATCHED.expm1(-self._mean * s)
        elif isinstance(self._law, Uniform):
            low = BATCHED.expm1((shapes[:, None] / 2 - 1) * s)
            found[0] = low + (1 + low) * _of_uniform(shapes[:, None] * s)
        else:
            # The first arguments are the least damped, and need the most nodes.
            edges = [0, *(4**j for j in range(2, 16) if 4**j < s.shape[1] / 2), s.shape[1]]
            for place, shape in enumerate(shapes):
                for some in map(slice, edges, edges[1:]):
                    nodes, *columns = self._rule(shape, s[place, some])
                    found[:, place, some] = columns @ BATCHED.expm1(-nodes[:, None] * s[place, some])
        return found

    def on_lines(self, points: Array, s: Array) -> Array:
        """Return the values at equal steps up a vertical line. Points may share the same line."""
        if isinstance(self._law, _EXPLICIT) and len(self._shapes) > 1:
            return self.at(points, s)
        found = np.empty((2, *s.shape), complex)
        for place, (shape, second) in enumerate(
            zip(self._shape(points).tolist(), s[:, 1].tolist(), strict=True)
        ):
            if (key := (shape, second, s.shape[1])) not in self._lines:
                self._lines[key] = self._line(points[place], shape, s[place])
            found[:, place] = self._lines[key]
        return found

    def _line(self, point: int, shape: float, s: Array) -> Array:
        """exp(-s x) is a product of two factors, each of which serves many s."""
        if isinstance(self._law, _EXPLICIT):
            return self.at(np.array([point]), s[None])[:, 0]
        nodes, *columns = self._rule(shape, s[[3 * len(s) // 4]])  # past that, the window leaves little
        near, far = (BATCHED.expm1(-x[:, None] * nodes) for x in (s[:_BLOCK], s[::_BLOCK] - s[0]))
        return np.array([(far @ (w * (1 + near)).T + near @ w).ravel() for w in columns])

    @cached_property
    def periodic(self) -> tuple[Array, Array]:
        """For each point, a frequency past which B* only fades, and about the longest service time.

        B* of a service time that is nearly constant, or on a lattice, comes back to 1 at that period.
        """
        law, rules = self._law, Rules(self._law, self._shapes[:, None])
        rule = rules.at_step(rules.widest_step)
        period = 1.0
        if isinstance(law, Empirical):
            period = float(delays.unit / law.mean) if (delays := service_of(law).delays) else 0
        frequency = np.full(len(self._shapes), _HARMONICS * 2 * math.pi) / (period * self._mean)
        if isinstance(law, Deterministic | Empirical | Uniform):
            return frequency, rule.nodes[:, -1] * self._mean
        return np.where(rule.second_moment[0][:, 0] < 1 + _NARROW, frequency, 0), 2 + 0 * frequency


class Transform:
    """The Laplace transform of the tail of the wait, or ``with_service`` of the sojourn."""

    def __init__(self, waits: Waits, service: ServiceTransform, with_service: bool) -> None:
        self.waits, self.service, self.with_service = waits, service, with_service
        arrival = waits.process.arrival
        # A stage is a whole gap, or an exponential part of it. At -s, its transform is 1 plus its mean
        # times s prod(1 - s/zero) / prod(1 - s/pole).
        self.stages = int(arrival.phases) if isinstance(arrival, Erlang) or arrival.phases == 1 else 1
        self._count = self.stages * waits.servers
        if self.stages == arrival.phases:
            self.mean = 1 / (self.stages * waits.load)
            self._poles, self._zeros = self.mean, self.mean[..., :0]
        else:
            gaps = phases.PhaseGaps(waits)
            start, moves, exits = gaps.parts
            self.mean, size = gaps.summary[0], -moves[0].min((-2, -1))[:, None]
            poles, zeros = (
                np.sort(-phases.eigenvalues(x), -1)
                for x in (moves, moves + exits[..., None] * start[..., None, :])
            )
            self._poles, self._zeros = 1 / waits.shaken(poles, size), 1 / waits.shaken(zeros[..., 1:], size)
        self._roots, drift = 1 / waits.roots, self._count * self.mean
        self._drift = waits.shaken(drift - waits.servers, drift[0] + waits.servers)

    def tail(self, copies: slice, points: Array, s: Array, service: Array) -> Array:
        """Return some copies of the transform, given the values of the ``ServiceTransform``."""

        def product(inverses: Array, first: Array) -> Array:
            for inverse in np.moveaxis(inverses[copies][:, points, None], -1, 0):
                first = first * (1 - inverse * s)
            return first

        lack = service[0]
        if copies.stop != 1:
            sizes = 2 * np.abs(lack) + np.abs(s * (1 + lack)) * self.waits.servers
            doubt = self.waits.shaken(np.zeros(1), np.ones(1) / FLOAT.eps) * service[1]
            lack = self.waits.shaken(lack, sizes) + doubt
        degree, over = self._poles.shape[-1], 1 / product(self._poles, np.ones(1))
        gaps = _power(product(self._zeros, self.mean[copies][:, points] * s * over), self._count)
        rest = gaps + lack * (1 + gaps)
        if (c := self.waits.servers) > 1:  # B* may be tiny where the transform of c gaps is huge
            value = BATCHED.exp(-c * s)
            value = value if copies.stop == 1 else self.waits.rounded(value, 2 + c * np.abs(s))
            rest = np.where(np.abs(value) < 0.5, (1 + gaps) * value - 1, rest)
        found = self._drift[copies][:, points] * s / rest
        for stage in range(self._count):  # in turn, since either product alone might overflow
            found = product(self._roots[..., stage * degree : (stage + 1) * degree], found * over)
        return (1 - (found * (1 + lack) if self.with_service else found)) / s

    def highest_frequency(self, points: Array, t: Array, nats: float) -> Array:
        """Return how far up a pole that is felt at t may hide: see ``Wait.highest_frequency``.

        Each stage holds an exponential time whose rate is at most the sum of the poles.
        """
        frequency, longest = (np.broadcast_to(x, self.mean.shape[1])[points] for x in self.service.periodic)
        rate = (1 / self._poles[0, points]).real.sum(-1)
        damping = nats / np.maximum(t - longest if self.with_service else t, 0)
        bound = rate * np.sqrt(np.expm1(2 * damping * longest / self._count))
        resonance = 2 * rate if self._poles.shape[-1] > 2 else 0
        return np.where(frequency > 0, np.minimum(frequency + resonance, bound), 0)
