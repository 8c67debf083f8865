"""The number D of events of a Poisson process during an interarrival time, in hardware floats.

Times are in units of the mean interarrival time, so the rate of the events is the mean of D. Every
probability is a sum of positive terms, and keeps its relative accuracy.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from flint import arb
from scipy import special

from derive.laws import general
from derive.laws.base import Law
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array, Flint, Imprecise, Operand

REMAINDER_ERROR = 1e-12
"""The relative error that is allowed for P(D >= K) and E[(D - K)+], which may come from SciPy."""

_COUNTS_AT_ONCE, _NODES_AT_ONCE = 1024, 2048
_NEAR_ONLY = 2048
"""From this count on, Poisson probabilities below ``_LEFT_OUT`` are left out."""

_LEFT_OUT = 1e-38
_MOST_NODES, _MOST_MASSES = 200_000, 1 << 21
_STIRLING = ((1, 12), (-1, 360), (1, 1260), (-1, 1680), (1, 1188), (-691, 360360), (1, 156))


class Table(NamedTuple):
    """P(D = k) for k < K, the error of its quadrature, P(D >= K) and E[(D - K)+].

    Each may have a first axis for the shapes of a sweep.
    """

    chances: Array
    errors: Array
    beyond: Array
    excess: Array


def _reach(mean: Operand, deviations: int = 12) -> Array:
    """Return a count that a Poisson variable exceeds with a probability below 1e-30."""
    return mean + deviations * np.sqrt(mean) + 50


def _floor(count: int) -> Array:
    """Return what ``_mixed_poisson`` may have left out of each probability."""
    return _LEFT_OUT * (np.arange(count) >= _NEAR_ONLY)


def _block(A: Arithmetic) -> int:
    """Return how many counts share one exponential. In extended floats that is dear, and their range wide."""
    return 64 if A.bits > 53 else 16


@lru_cache(maxsize=64)
def _blocks(A: Arithmetic, count: int) -> tuple[Array, Array]:
    """Return the first k of each block, and for each k + j the factor k**k exp(-k) / (k + j)!."""
    k = _block(A) * np.arange(count, dtype=A.dtype)
    series = sum(A.ratio(*pair) / k[1:] ** (2 * j + 1) for j, pair in enumerate(_STIRLING))
    factors = 1 / np.maximum(k[:, None] + np.arange(_block(A)), 1)
    factors[1:, 0] = np.exp(-series) / np.sqrt(2 * A.pi * k[1:])
    return k[:, None], np.cumprod(factors, 1)


def _anchors(counts: Array, means: Array) -> Array:
    """Return the Poisson probabilities of the first k of some blocks, without the factors of ``_blocks``."""
    return np.exp(counts * np.log(means / np.maximum(counts, 1)) + (counts - means))


def _poisson(A: Arithmetic, means: Array, count: int) -> Array:
    """Return the Poisson probability of one count at each mean."""
    block, place = divmod(count, _block(A))
    (k, factors), means = _blocks(A, block + 1), np.maximum(means, 1e-300)
    return _anchors(k[-1], means) * means**place * factors[-1, place]


def _mixed_poisson(A: Arithmetic, means: Array, masses: Array, count: int) -> Array:
    """Return the sums of each row of ``masses`` times the Poisson probabilities of 0, ..., count - 1.

    Within a block of counts these differ by powers of the mean, so the sums are a product of matrices.
    """
    block = _block(A)
    (k, factors), at_once = _blocks(A, -(-count // block)), _COUNTS_AT_ONCE // block
    total, means = A.zeros((len(masses), *factors.shape)), np.maximum(means, 1e-300)
    for start in range(0, len(k), at_once):
        counts, nodes = k[start : start + at_once], np.arange(len(means))
        if start * block >= _NEAR_ONLY:
            nodes = nodes[(counts[0] < _reach(means, 14)) & (means < _reach(counts[-1] + block, 15))]
        for first in range(0, len(nodes), _NODES_AT_ONCE):
            places = nodes[first : first + _NODES_AT_ONCE]
            anchors, powers = _anchors(counts, means[places]), np.vander(means[places], block, True)
            if len(masses) > block:  # the shapes of a sweep share the probabilities themselves
                sums = masses[:, places] @ (anchors.T[..., None] * powers[:, None]).reshape(len(places), -1)
            else:  # in extended floats, dot is several times as quick as matmul
                sums = (masses[:, None, places] * anchors).reshape(-1, len(places)).dot(powers)
            total[:, start : start + at_once] += sums.reshape(len(masses), -1, block)
    return (total * factors).reshape(len(masses), -1)[:, :count]


def _of_atoms(A: Arithmetic, means: Array, masses: Array, count: int) -> Table:
    """Return the table for a mixture of Poisson distributions. Those far above K count as beyond it."""
    near = means <= _reach(count)
    longer = max(count, int(_reach(float(means[near].max(initial=0)))))
    far = masses * ~near
    chances, distant = _mixed_poisson(A, means, np.array([masses * near, far]), longer)
    rest = chances[count:]
    excess = far @ (means - count) + rest @ np.arange(len(rest))
    return Table((chances + distant)[:count], _floor(count), far.sum() + rest.sum(), excess)


class Events(ABC):
    """The distribution of D for one family of laws. ``shape`` picks a member, whatever its mean is."""

    shape: Expr = sympy.S.One

    terms_in_sweeps = 256
    """How long the first table for a row of shapes is, at a low rate. A long one spares a second."""

    @abstractmethod
    def table(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Table:
        """Return the probabilities of the counts below ``count``, for one shape or for a row of them."""

    def _joined(self, A: Arithmetic, parts: Iterable[Array], rate: Array, count: int) -> Table:
        """Return the table for a row of shapes, which is found part by part."""
        tables = [self.table(A, part, rate, count) for part in parts]
        chances, errors, beyond, excess = zip(*tables, strict=True)
        return Table(np.vstack(chances), np.vstack(errors), np.hstack(beyond), np.hstack(excess))


class _Samples(Events):
    """Finitely many times, each with the same probability."""

    def __init__(self, law: general.Deterministic | general.Empirical) -> None:
        self._samples = law.samples if isinstance(law, general.Empirical) else (1,)
        if isinstance(law, general.Empirical) and law.symbols:
            unit = next(gap for gap in law.samples if gap != 0)
            self._samples = tuple(gap / unit for gap in law.samples)
        self.is_scaled = not any(getattr(gap, "free_symbols", ()) for gap in self._samples if law.symbols)
        """Whether any symbols are in a common factor of the samples."""
        self._times = cache(self._in_units)

    def _in_units(self, A: Arithmetic) -> Array:
        times = A.array(self._samples)
        return times / times.mean()

    def table(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Table:
        means = rate * self._times(A)
        return _of_atoms(A, means, np.full(len(means), A.ratio(1, len(means))), count)


@cache
def _gauss_legendre(A: Arithmetic) -> Array:
    """Return 24 nodes on (0, 1), and their weights."""
    with Flint(128):
        pairs = [arb.legendre_p_root(24, j, weight=True) for j in range(24)]
        return A.convert(np.array([[((1 + x) / 2).mid(), (w / 2).mid()] for x, w in pairs], object).T)


class _Uniform(Events):
    """Gauss-Legendre panels, which widen with the distance from the lower end as the Poisson terms do."""

    def __init__(self, law: general.Uniform) -> None:
        width = (law.high - law.low) / (law.high + law.low)
        self.shape = sympy.cancel(width) if law.symbols else width

    def table(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Table:
        if shape.ndim:
            return self._joined(A, shape, rate, count)
        nodes, weights = _gauss_legendre(A)
        length = 2 * shape * rate
        panels = np.arange(max(2, math.isqrt(int(length)) - 1), dtype=A.dtype)
        edges = panels * (panels + 8) / (panels[-1] * (panels[-1] + 8))
        widths = np.diff(edges)[:, None]
        means = (1 - shape) * rate + length * (edges[:-1, None] + widths * nodes)
        return _of_atoms(A, means.ravel(), (widths * weights).ravel(), count)


class _Gamma(Events):
    """D is negative binomial."""

    def __init__(self, law: general.Gamma) -> None:
        self.shape = law.shape

    def table(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Table:
        a, mean, k = np.asarray(shape, np.longdouble), np.longdouble(rate), np.arange(count)
        ratios = (a[..., None] + (k - 1)) / np.maximum(k, 1) * (mean / (a + mean))[..., None]
        ratios[..., 0] = np.exp(-a * np.log1p(mean / a))
        if not ratios[..., 0].min() > np.finfo(np.longdouble).tiny:
            raise Imprecise("the probability of no event is below the range of floats")
        # Of the two shares, the one that is next to 1 would lose the digits of the other.
        share, other, shapes = (np.asarray(x, float) for x in (a / (a + mean), mean / (a + mean), a))
        beyond, tilted = (
            np.where(
                share < other,
                special.betaincc(shapes + j, count - j, share),
                special.betainc(count - j, shapes + j, other),
            )
            for j in (0, 1)
        )
        chances = np.cumprod(ratios, -1).astype(A.dtype)
        return Table(chances, A.zeros(count), beyond, np.maximum(rate * tilted - count * beyond, 0))


class _Density(NamedTuple):
    """A law at the logarithms v of some times: the density of v, P(T > t) and E[(T - t)+]."""

    density: Array
    tail: Array
    excess: Array


class _Integrated(Events):
    """The trapezoidal rule, with steps that are even in log t for short times and in sqrt(t) for long ones.

    Far to the left the steps grow exponentially. Leaving out every other node shows the error. The shapes of
    a sweep share their nodes.
    """

    @abstractmethod
    def _scales(self, shape: float, rate: float) -> tuple[float, float]:
        """Return a v to the left of which the integrand is a power of t or negligible, and its width in v."""

    @abstractmethod
    def _at(self, A: Arithmetic, shape: Array, v: Array) -> _Density: ...

    def table(self, A: Arithmetic, shape: Array, rate: Array, count: int) -> Table:
        knees, widths = zip(*(self._scales(float(x), float(rate)) for x in shape.flat), strict=True)
        knee, width = min(*knees, math.log(count / rate) - 10 / math.sqrt(count)), max(widths)
        last = math.log(_reach(max(count, float(rate))) / rate)
        last += width * math.exp((knee - last) / width)
        step = 0.1 * min(1, *widths) * 50 / A.bits
        offset = 2 * math.log(10 / A.bits / step) - math.log(rate)
        left, right = (math.exp((v - offset) / 2) for v in (knee - 4 * width, last))
        if not 0 < left < right < _MOST_NODES * step:
            raise Imprecise("the interarrival distribution is too narrow or too wide to integrate")
        low, high = (round((x + math.log(-math.expm1(-x))) / step) for x in (left, right))
        if shape.size > 1 and shape.size * (high - low) > _MOST_MASSES:
            return self._joined(A, np.array_split(shape, 2), rate, count)
        u = np.arange(low - 1, high + 2, dtype=A.dtype) * step
        root = np.logaddexp(0, u)
        straight = offset + 2 * np.log(root)
        bend = np.exp((knee - straight) / width)
        v, steps = straight - width * bend, (1 + bend) * (2 * step) * -np.expm1(-root) / root
        law, means = self._at(A, shape[..., None], v), rate * np.exp(v)
        masses = (law.density * steps).reshape(-1, len(v))
        even, odd, ends = (
            _mixed_poisson(A, means[some], masses[:, some], count).reshape(*shape.shape, count)
            for some in np.s_[::2, 1::2, :: len(v) - 1]
        )
        at_count = count * steps * _poisson(A, means, count)
        beyond, excess = law.tail @ at_count, law.excess @ at_count
        chances = even + odd
        coarse = np.abs(even - odd) / np.maximum(chances, np.finfo(A.dtype).tiny)
        return Table(chances, chances * coarse**1.6 + 8 * ends + _floor(count), beyond, rate * excess)


class _Lognormal(_Integrated):
    def __init__(self, law: general.Lognormal) -> None:
        self.shape = law.scv

    def _scales(self, shape: float, rate: float) -> tuple[float, float]:
        variance = math.log1p(shape)
        return -variance / 2 - math.log1p(rate * variance) - 7 * variance**0.5, 2 * variance**0.5

    def _at(self, A: Arithmetic, shape: Array, v: Array) -> _Density:
        deviation = np.sqrt(np.log1p(shape))
        z = v / deviation + deviation / 2
        tail, tilted = special.ndtr(np.array([-z, deviation - z], float))
        density = np.exp(-z * z / 2) / (deviation * np.sqrt(2 * A.pi))
        return _Density(density, tail, np.maximum(tilted - np.exp(v) * tail, 0))


class _Weibull(_Integrated):
    def __init__(self, law: general.Weibull) -> None:
        self.shape = law.shape

    def _scales(self, shape: float, rate: float) -> tuple[float, float]:
        return min(-math.lgamma(1 + 1 / shape), -math.log(rate)) - 2 / shape, 1 / shape

    def _at(self, A: Arithmetic, shape: Array, v: Array) -> _Density:
        with Flint(96) as B:
            log_means = A.convert(np.array([(1 + 1 / x).lgamma().mid() for x in B.convert(shape.ravel())]))
        log_hazard = (v + log_means.reshape(shape.shape)) * shape
        hazard = np.exp(log_hazard)
        excess = special.gammaincc((1 / shape).astype(float), hazard.astype(float))
        return _Density(shape * np.exp(log_hazard - hazard), np.exp(-hazard), excess)


class _Lomax(_Integrated):
    def __init__(self, law: general.Lomax) -> None:
        self.shape = law.shape

    def _scales(self, shape: float, rate: float) -> tuple[float, float]:
        return min(math.log1p(-1 / shape), -math.log(rate)) - 2, 1

    def _at(self, A: Arithmetic, shape: Array, v: Array) -> _Density:
        t = np.exp(v) / (shape - 1)
        tail = np.exp(-shape * np.log1p(t))
        return _Density(shape * t * tail / (1 + t), tail, (1 + t) * tail)


def events_of(law: Law) -> Events | None:
    """Return the events during times of a law; None unless it is one of the named laws."""
    if isinstance(law, general.Deterministic | general.Empirical):
        samples = _Samples(law)
        return samples if samples.is_scaled else None
    if isinstance(law, general.Uniform):
        return _Uniform(law)
    if isinstance(law, general.Gamma):
        return _Gamma(law)
    if isinstance(law, general.Lognormal):
        return _Lognormal(law)
    if isinstance(law, general.Weibull):
        return _Weibull(law)
    return _Lomax(law) if isinstance(law, general.Lomax) else None
