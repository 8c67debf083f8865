"""Transforms with no closed form, by the trapezoidal rule in v = log t.

The path of integration is moved off the real axis and centred on the peak of the integrand. There
little cancels, so a tiny transform keeps its digits, and halving the step doubles them.
Times are in units of the mean: z is s times the mean. In python-flint, where each node is dear, arguments
whose peaks lie close together share a path and its nodes.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy
from flint import acb, acb_mat, arb
from scipy.special import lambertw

from derive.laws.general import Lognormal, Weibull
from derive.values import Expr
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise, Operand
from numeric.separation.renewal.transforms.base import Estimate, GapTransform, from_sums
from numeric.separation.renewal.transforms.nodes import Nodes

_LONGEST_PATH = 1 << 14
_MOST_NODES_PER_BIT = 400
_MOST_RULES = 48

_SPARE_BITS = 40
"""A rule has this many more bits than were asked for, and so serves the next precision too."""


class _Path(NamedTuple):
    """The path ``v = peak + width * (x - bend * exp(-x))`` for real x. A bend shortens a slow left tail."""

    peak: Array
    width: Array
    bend: float = 0

    def at(self, A: Arithmetic, places: Array, x: Array) -> tuple[Array, Array]:
        """Return v and dv/dx, with a row for each of the points at ``places``."""
        peak, width, x = A.convert(self.peak[places, None]), A.convert(self.width[places, None]), A.convert(x)
        bent = self.bend * A.exp(-x) if self.bend else 0 * x
        return peak + width * (x - bent), width * (1 + bent)


class _Cell(NamedTuple):
    """The path that some arguments share, and a bound on their moduli."""

    peak: complex
    width: float
    bend: float
    reach: float

    def path(self, count: int = 1) -> _Path:
        """Return the path for so many arguments."""
        return _Path(np.full(count, self.peak), np.full(count, self.width), self.bend)


class _Rule(NamedTuple):
    """The ends of a path, and the nodes that each step adds between them."""

    bits: int
    low: int
    high: int
    nodes: Callable[[float], Nodes]


def _added(low: int, high: int, step: float) -> Array:
    """Return the x that the trapezoidal rule with this step has beside those of the rule before."""
    return np.arange(low, high, step) if step == 1 / 2 else np.arange(low + step, high, 2 * step)


def _trapezoidal(A: Arithmetic, sums: Callable[[Array, float], Array], count: int, length: int) -> Array:
    """Halve the step until each of ``count`` integrals has settled, and give NaN for one that does not.

    ``sums(places, step)`` gives the rows of ``from_sums`` over the nodes that a step adds.
    """
    places, step = np.arange(count), 1 / 2
    totals, close = sums(places, step) * step, A.power(A.eps, A.ratio(5, 8))
    while len(places) and length / step < _MOST_NODES_PER_BIT * A.bits:
        step /= 2
        change = sums(places, step) * step - totals[:, places] / 2
        totals[:, places] += change
        places = places[~np.asarray(A.abs(change[0]) < A.abs(close * totals[2, places]), bool)]
    if len(places) and not A.hardware:
        raise Imprecise("the integral for the transform of the interarrival distribution did not converge")
    totals[2, places] = np.nan
    return totals


class DensityTransform(GapTransform):
    """The transform of a law that has a density in v."""

    parameters: tuple[Expr, Expr]
    """Where the law of v lies, and its shape."""

    def __init__(self, law: Lognormal | Weibull) -> None:
        super().__init__(law)
        self._rules: dict[_Cell, _Rule] = {}

    @abstractmethod
    def _log_density(self, A: Arithmetic, location: Operand, shape: Operand) -> Callable[[Array], Array]:
        """Return the logarithm of the density of v."""

    @abstractmethod
    def _path(self, z: Array, location: float, shape: float) -> _Path:
        """Return the path of integration in the complex plane for each argument z, in floats."""

    @abstractmethod
    def _turn(self, width: float, shape: float) -> float:
        """Return an angle by which a path of this width can be turned without much cancellation."""

    @cached_property
    def _floats(self) -> list[float]:
        return [float(x) for x in self.parameters]

    def _end(self, z: Array, path: _Path, bits: int, direction: int) -> int:
        """Return a whole x beyond which the integrand is negligible, also when multiplied by t."""
        density, everywhere = self._log_density(FLOAT, *self._floats), np.arange(len(z))
        length = 16
        while length <= _LONGEST_PATH:
            v, dv = path.at(FLOAT, everywhere, direction * np.arange(length, dtype=float))
            height = (
                (density(v) - z[:, None] * np.exp(v)).real + np.log(dv) + np.maximum((v - v[:, :1]).real, 0)
            )
            last = np.flatnonzero((height >= height[:, :1] - bits * np.log(2) - 6).any(0)).max(initial=0)
            if last < length - 1:
                return direction * int(last + 1)
            length *= 4
        raise Imprecise("the interarrival distribution is too wide to integrate")

    def estimate(self, A: Arithmetic, s: Array) -> Estimate:
        mean = A.number(self.law.mean)
        z = s * mean
        rough = FLOAT.convert(z)
        outside = rough.real < 0
        z, rough = np.where(outside, -z, z), np.where(outside, -rough, rough)
        if not np.isfinite(rough).all():
            raise Imprecise("the transform is wanted too far from the scale of the interarrival distribution")
        shift, totals = self._in_floats(A, z, rough) if A.hardware else self._on_shared_nodes(A, z, rough)
        log, slope, lost = from_sums(A, shift, totals[0], totals[1] * mean, totals[2])
        return Estimate(np.where(outside, log * np.nan, log), slope, lost)

    def _in_floats(self, A: Arithmetic, z: Array, rough: Array) -> tuple[Array, Array]:
        """Return the shifts and the sums of ``from_sums``, with a path for each argument."""
        path = self._path(rough, *self._floats)
        low, high = (self._end(rough, path, A.bits, direction) for direction in (-1, 1))
        density = self._log_density(A, *map(A.number, self.parameters))
        peak = A.convert(path.peak)
        shift = density(peak) - z * A.exp(peak)

        def sums(places: Array, step: float) -> Array:
            v, dv = path.at(A, places, _added(low, high, step))
            t = A.exp(v)
            terms = A.exp(density(v) - z[places, None] * t - shift[places, None]) * dv
            return np.stack([terms.sum(1), (terms * t).sum(1), A.abs(terms).sum(1)])

        return shift, _trapezoidal(A, sums, len(z), high - low)

    def _on_shared_nodes(self, A: Arithmetic, z: Array, rough: Array) -> tuple[Array, Array]:
        """The same in python-flint. An argument below the real axis is found from its conjugate."""
        below = rough.imag < 0
        z, rough = np.where(below, A.conj(z), z), np.where(below, rough.conj(), rough)
        path, members = self._path(rough, *self._floats), dict[_Cell, list[int]]()
        for place, (peak, width) in enumerate(zip(path.peak, path.width, strict=True)):
            members.setdefault(self._cell(rough[place], peak, width, path.bend), []).append(place)
        shift = (self._log_density(FLOAT, *self._floats)(path.peak) - rough * np.exp(path.peak)).real
        scale, totals = A.exp(A.convert(-shift)), np.empty((3, len(z)), object)

        def sums(rule: _Rule, group: Array, places: Array, step: float) -> Array:
            nodes, some = rule.nodes(step), group[places]
            moduli = A.convert(nodes.moduli(rough[some], shift[some]))
            return np.vstack([nodes.sums(z[some]) * scale[some], moduli])

        for cell, group in members.items():
            rule = self._rule(cell, rough[group], A.bits)
            totals[:, group] = _trapezoidal(
                A, partial(sums, rule, np.array(group)), len(group), rule.high - rule.low
            )
        return A.convert(shift), np.where(below, A.conj(totals), totals)

    def _cell(self, z: complex, peak: complex, width: float, bend: float) -> _Cell:
        """Round a path to one of a grid. Its turn is rounded up, since exp(-z t) might not fall with less."""
        width = 2.0 ** round(math.log2(width))
        turn = self._turn(width, self._floats[1]) / 2
        peak = complex(
            2 * width * math.floor(peak.real / (2 * width)), -turn * math.ceil(-peak.imag / turn - 1e-9)
        )
        return _Cell(peak, width, bend, 4.0 ** math.ceil(math.log(max(abs(z), 1e-300), 4)))

    def _rule(self, cell: _Cell, z: Array, bits: int) -> _Rule:
        """Return a rule that is fine and long enough for some arguments, which may be one that is known."""
        rule, path = self._rules.pop(cell, None), cell.path(len(z))
        if not (
            rule
            and bits <= rule.bits <= 2 * bits + _SPARE_BITS
            and rule.low <= self._end(z, path, bits, -1)
            and rule.high >= self._end(z, path, bits, 1)
        ):
            bits += _SPARE_BITS
            low, high = (self._end(z, path, bits, direction) for direction in (-1, 1))
            rule = _Rule(bits, low, high, cache(partial(self._nodes, cell, bits, low, high)))
        self._rules = {**dict(list(self._rules.items())[-_MOST_RULES:]), cell: rule}
        return rule

    def _nodes(self, cell: _Cell, bits: int, low: int, high: int, step: float) -> Nodes:
        x, first = _added(low, high, step), np.zeros(1, int)
        (rough,), (steps,) = cell.path().at(FLOAT, first, x)
        logs = self._log_density(FLOAT, *self._floats)(rough) + np.log(steps)
        with Flint(bits) as A:
            (v,), (dv,) = cell.path().at(A, first, x)
            weights = A.exp(self._log_density(A, *map(A.number, self.parameters))(v)) * dv
            return Nodes(A, A.midpoint(A.exp(v)), weights, rough, logs, cell.reach)

    def on_a_line(self, A: Arithmetic, first: acb, step: arb, count: int) -> list[acb]:
        """Return psi at ``first + i k step`` for each k below ``count``, all in the first quadrant.

        One turned ray serves them all. Its terms are geometric in k, so that the sums are a product of two
        matrices. The errors are small only beside psi at the real part, and the radii say so.
        """
        with Flint(A.bits + 16) as B:
            mean, side = B.number(self.law.mean), math.isqrt(count - 1) + 1
            rough = np.array([complex(first * mean)])
            if not 1e-300 < rough[0].real < 1e300:
                raise Imprecise("the transform is wanted too far from the scale of the distribution")
            path = self._path(rough.real + 0j, *self._floats)
            path = path._replace(peak=path.peak - 1j * self._turn(path.width[0], self._floats[1]))
            low, high = (self._end(rough, path, A.bits, direction) for direction in (-1, 1))
            density = self._log_density(B, *map(B.number, self.parameters))

            def sums(x: Array) -> Array:
                """Return the sum of the moduli for k = 0, and then the sums for each k."""
                v, dv = (part[0] for part in path.at(B, np.zeros(1, int), x))
                t = B.exp(v) * mean
                terms, turns = B.midpoint(B.exp(density(v) - t * first) * dv), t * acb(0, -step)
                rows = np.cumprod([terms, *[B.midpoint(B.exp(turns * side))] * (side - 1)], 0)
                columns = np.cumprod([0 * terms + 1, *[B.midpoint(B.exp(turns))] * (side - 1)], 0)
                product = acb_mat(rows.tolist()).mid() * acb_mat(columns.T.tolist()).mid()
                return np.array([B.abs(terms).sum(), *product.entries()[:count]], object)

            h = 1 / 4
            totals, close = sums(np.arange(low, high, h)) * h, arb(2) ** (-5 * A.bits // 8)
            while (high - low) / h < _MOST_NODES_PER_BIT * A.bits:
                change = (sums(np.arange(low + h / 2, high, h)) * h - totals) / 2
                totals, h = totals + change, h / 2
                if all(abs(x) < close * totals[0] for x in change[1:]):
                    error = arb(0, 256 * A.eps * totals[0])
                    return [total.mid() + acb(error, error) for total in totals[1:]]
        raise Imprecise("the integral for the transform did not converge")


class LognormalTransform(DensityTransform):
    """The path runs through the saddle point, which Lambert's function gives."""

    def __init__(self, law: Lognormal) -> None:
        super().__init__(law)
        variance = sympy.log(1 + law.scv)
        self.parameters = (-variance / 2, variance)

    def _log_density(self, A: Arithmetic, location: Operand, shape: Operand) -> Callable[[Array], Array]:
        constant, curvature = -A.log(2 * A.pi * shape) / 2, -1 / (2 * shape)

        def log_density(v: Array) -> Array:
            offset = v - location
            return offset * offset * curvature + constant

        return log_density

    def _path(self, z: Array, location: float, shape: float) -> _Path:
        W = np.asarray(lambertw(z * shape * np.exp(location)))
        return _Path(location - W, np.minimum(np.sqrt(shape / np.abs(1 + W)), 1))

    def _turn(self, width: float, shape: float) -> float:
        return min(np.pi / 4, 2 * width)


class WeibullTransform(DensityTransform):
    """The path shares the angle of z between the two factors that decay, as far as the shape allows."""

    def __init__(self, law: Weibull) -> None:
        super().__init__(law)
        self.parameters = (sympy.log(law.scale / law.mean), law.shape)

    def _log_density(self, A: Arithmetic, location: Operand, shape: Operand) -> Callable[[Array], Array]:
        constant = A.log(shape)

        def log_density(v: Array) -> Array:
            log_hazard = (v - location) * shape
            return log_hazard - A.exp(log_hazard) + constant

        return log_density

    def _path(self, z: Array, location: float, shape: float) -> _Path:
        tilt = np.clip(np.angle(z) / (shape + 1), -np.pi / (4 * shape), np.pi / (4 * shape))
        decay = (z * np.exp(-1j * tilt)).real
        peak = np.minimum(location, np.log(shape / decay))
        curvature = shape**2 * np.exp(shape * (peak - location)) + decay * np.exp(peak)
        return _Path(peak - 1j * tilt, np.minimum(curvature**-0.5, 1), bend=1 / 16)

    def _turn(self, width: float, shape: float) -> float:
        return np.pi / (4 * max(shape, 1))
