"""All the roots for any components, each followed along a path from a start where they are known.

A product form needs a coupling equation f(w, x) = 0, with x minus the sum of its eigenvalues, and has
K roots w in the unit disc for each multiset. The paths solve

    (1 - s) f(w, x) + s scale (w**K - w0**K) = 0,    s from 1 to 0.

On |w| = 1 eigenvalues have no positive real part, and then the two terms cannot cancel: no root
leaves the disc, and none enters. For a generic complex w0 no two paths meet before s = 0. Eigenvalues
may swap places around a branch point, so they are never sorted, but carried along with w.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise, Operand
from numeric.precision.perturbation import Perturb
from numeric.separation.roots.couplings import Coupling
from numeric.separation.roots.spectra import Spectrum

_STARTS = (0.31 + 0.17j, -0.23 + 0.37j, 0.11 - 0.53j)
_STRIDES = (0.25, 0.1, 0.03)
"""A step moves w, and each eigenvalue, by at most this share of its distance from the nearest singularity."""


class Collision(Imprecise):
    """Some paths came to their ends, and meet there as far as these bits can tell."""


class Part(NamedTuple):
    """A group of like components in each product form.

    ``labels[j, b]`` of them take eigenvalue b in product form j. ``values`` are the spectrum's
    parameters, each with two last axes of length one.
    """

    spectrum: Spectrum
    labels: Array
    values: Sequence[Array]


class Point(NamedTuple):
    """For each product form, w and all the eigenvalues of each group."""

    w: Array
    eigenvalues: list[Array]

    def only(self, some: Array) -> Point:
        return Point(self.w[some], [e[some] for e in self.eigenvalues])

    def converted(self, A: Arithmetic) -> Point:
        return Point(A.convert(self.w), [A.convert(e) for e in self.eigenvalues])

    def where(self, keep: Array, other: Point) -> Point:
        pairs = zip(self.eigenvalues, other.eigenvalues, strict=True)
        return Point(np.where(keep, self.w, other.w), [np.where(keep[..., None], a, b) for a, b in pairs])

    def moved(self, A: Arithmetic, step: Point, length: Array | None = None) -> Point:
        if length is not None:
            step = Point(step.w * length, [e * length[..., None] for e in step.eigenvalues])
        pairs = zip(self.eigenvalues, step.eigenvalues, strict=True)
        return Point(A.midpoint(self.w + step.w), [A.midpoint(a + b) for a, b in pairs])


class Paths:
    """The equations of all the product forms, in one arithmetic."""

    def __init__(self, A: Arithmetic, parts: Sequence[Part], coupling: Coupling) -> None:
        self.A, self.parts, self.coupling = A, parts, coupling

    def rate(self, eigenvalues: Sequence[Array]) -> Array:
        """Return x, minus the sum of the eigenvalues that each product form uses."""
        pairs = zip(self.parts, eigenvalues, strict=True)
        return np.negative(sum((e * part.labels).sum(-1) for part, e in pairs))

    def _differences(self, e: Array) -> Array:
        """Return ``e[b] - e[others]`` along a new last axis."""
        size = e.shape[-1]
        return e[..., None] - e[..., (np.arange(size)[:, None] + np.arange(1, size)) % size]

    def eigen_steps(self, part: Part, e: Array, w: Array) -> tuple[Array, Array]:
        """Return Weierstrass's correction of all eigenvalues at fixed w, and their derivatives in w."""
        value, in_w = part.spectrum.kernels.equation(self.A, e, w[..., None], *part.values)
        in_e = self._differences(e).prod(-1)
        return -value / in_e, -in_w / in_e

    def _linearised(self, point: Point) -> tuple[Sequence[Array], Sequence[Array], Array, Operand, Operand]:
        """Return the eigenvalues' corrections and derivatives by group, and then f, df/dw and df/dx."""
        pairs = zip(self.parts, point.eigenvalues, strict=True)
        shifts, slopes = zip(*(self.eigen_steps(part, e, point.w) for part, e in pairs), strict=True)
        f, f_w, f_x = self.coupling.residual(self.A, point.w, self.A.midpoint(self.rate(point.eigenvalues)))
        return shifts, slopes, f, f_w, f_x

    def last_step(self, point: Point, perturb: Perturb) -> Point:
        """Take one step of Newton's method at s = 0, and move each perturbed run's root by its error.

        At a root the residual is a small multiple of a rounding, and may be the same one in all runs. So w
        is moved by one rounding of the residual's terms over its slope, and the eigenvalues move with it.
        """
        A = self.A

        def each(e: Array) -> Array:
            return A.midpoint(np.stack([perturb(column) for column in np.moveaxis(e, -1, 0)], -1))

        point = Point(A.midpoint(perturb(point.w)), [each(e) for e in point.eigenvalues])
        shifts, slopes, f, f_w, f_x = self._linearised(point)
        slope = f_w + f_x * self.rate(slopes)
        sizes = [
            A.abs(e / point.w[..., None]) + A.abs(d) for e, d in zip(point.eigenvalues, slopes, strict=True)
        ]
        roundings = 1 + (A.abs(f_w) - A.abs(f_x) * self.rate(sizes)) / A.abs(slope)  # rate() negates its sum
        w = A.midpoint(perturb(point.w - (f + f_x * self.rate(shifts)) / slope, A.eps * roundings / 2))
        parts = zip(point.eigenvalues, shifts, slopes, strict=True)
        return Point(w, [each(e + shift + (w - point.w)[..., None] * d) for e, shift, d in parts])

    def steps(self, point: Point, s: Operand = 0, w0: Operand = 0) -> tuple[Point, Point]:
        """Return Newton's correction of a point on the paths at ``s``, and the tangent towards 0."""
        w, K = point.w, self.coupling.order
        shifts, slopes, f, f_w, f_x = self._linearised(point)
        start, start_w = self.coupling.scale * (w**K - w0**K), self.coupling.scale * K * w ** (K - 1)
        slope = (1 - s) * (f_w + f_x * self.rate(slopes)) + s * start_w
        correction = -((1 - s) * (f + f_x * self.rate(shifts)) + s * start) / slope
        tangent = (start - f) / slope
        return (
            Point(
                correction,
                [shift + correction[..., None] * d for shift, d in zip(shifts, slopes, strict=True)],
            ),
            Point(tangent, [tangent[..., None] * d for d in slopes]),
        )

    def size(self, point: Point, step: Point) -> Array:
        """Return a step's size relative to the distance to 0, to the circle, or to another eigenvalue."""
        A = self.A
        radius = A.abs(point.w)
        share = A.midpoint(A.abs(step.w) / (radius * A.abs(1 - radius)))
        for e, de in zip(point.eigenvalues, step.eigenvalues, strict=True):
            if e.shape[-1] > 1:
                shares = A.midpoint(A.abs(de) / A.abs(self._differences(e)).min(-1))
                share = np.maximum(share, shares.max(-1))
        return np.where(A.finite(share), share, A.ratio(10**30))

    def _spectrum_at(self, part: Part, w: Array) -> Array:
        """Return a group's eigenvalues at given w, by Weierstrass's iteration from a spiral."""
        A, size = self.A, part.spectrum.size
        constant = part.spectrum.kernels.equation(A, 0 * w[..., None], w[..., None], *part.values)[0]
        radius = A.power(A.abs(constant), A.ratio(1, size))
        e = A.midpoint(radius * (A.convert((0.37 + 0.97j) ** np.arange(size)) - 1.1))
        for _ in range((100 + A.bits) * (1 + size)):
            shift = self.eigen_steps(part, e, w)[0]
            e = A.midpoint(e + shift)
            room = A.abs(self._differences(e)).min(-1) if size > 1 else A.abs(e)
            if not (A.abs(shift) > A.midpoint(room * 1e-6 + A.abs(e) * A.eps * 64)).any():
                break
        return e

    def start(self, w0: Array) -> Point:
        """Return the point at s = 1. Roots are ordered by multiset, and then by root of unity."""
        A, K = self.A, self.coupling.order
        w = A.complex(w0 * A.unit_roots(K))
        turns = np.arange(len(self.parts[0].labels)) % K
        eigenvalues = [self._spectrum_at(part, w)[..., turns, :] for part in self.parts]
        batch = np.shape(self.steps(Point(w[turns], eigenvalues))[0].w)
        return Point(
            np.broadcast_to(w[turns], batch), [np.broadcast_to(e, (*batch, e.shape[-1])) for e in eigenvalues]
        )

    def only(self, some: Array) -> Paths:
        """Return the equations of some of the product forms."""
        return Paths(self.A, [part._replace(labels=part.labels[some]) for part in self.parts], self.coupling)

    def follow(self, attempt: int) -> tuple[Point, Array, Array]:
        """Follow the paths to s = 0. Return their ends, the s that each got to, and w0."""
        A = self.A
        w0 = A.convert(np.complex128(_STARTS[attempt]) ** (1 / self.coupling.order))
        point = self.start(w0)
        for _ in range(64 * (point.w.ndim == 1)):
            # In light traffic all roots are tiny. Start near their size, which saves many steps.
            sizes = A.abs(self.coupling.residual(A, 0 * point.w, A.midpoint(self.rate(point.eigenvalues)))[0])
            if not 0 < sizes.max() < A.abs(w0**self.coupling.order / 10**6):
                break
            size = A.abs(A.power(sizes.max(), A.ratio(1, self.coupling.order)))
            w0 = A.midpoint(w0 / A.abs(w0) * A.sqrt(size * A.abs(w0)))
            point = self.start(w0)
        return *self.resume(point, np.full(point.w.shape, A.ratio(1), A.dtype), w0, _STRIDES[attempt]), w0

    def resume(self, point: Point, s: Array, w0: Array, stride: float) -> tuple[Point, Array]:
        """Follow the paths from a point on them. Return their ends, and the s that each got to."""
        A, strides = self.A, np.full(point.w.shape, stride)
        tangent = self.steps(point, s, w0)[1]
        for _ in range(int((150 + 4 * A.bits) / stride)):
            going = np.asarray(s > 0, bool) & (strides > 1e-4)
            if (going.sum(-1) <= self.coupling.vanishing).all():
                break
            length = np.minimum(s, A.midpoint(strides / (self.size(point, tangent) + A.eps)))
            length = np.where(going, length, A.ratio(0))
            target = A.midpoint(s - length)
            predicted = point.moved(A, tangent, length)
            first = self.steps(predicted, target, w0)[0]
            predicted = predicted.moved(A, first)
            second, onward = self.steps(predicted, target, w0)
            missed, left = (np.asarray(self.size(point, step), float) for step in (first, second))
            good = going & (missed < stride / 2) & (left < missed / 4 + stride / 100)
            point, tangent = predicted.moved(A, second).where(good, point), onward.where(good, tangent)
            s = np.where(good, target, s)
            strides = np.where(good, np.minimum(stride, 2 * strides), strides / 3)
        return point, s

    def polish(self, point: Point) -> tuple[Point, Array]:
        """Run Newton's method at s = 0 to full precision. Return the point, and which roots converged."""
        A = self.A
        # Until it tells apart the roots that a split has made, Newton's method converges only linearly.
        for _ in range(8 + A.bits.bit_length() + self.coupling.split_bits):
            step = self.steps(point)[0]
            converged = np.asarray(self.size(point, step) < A.midpoint(A.sqrt(A.eps) / 64), bool)
            point = point.moved(A, step)
            if converged.all():
                break
        return point, converged & np.asarray(A.abs(point.w) < 1, bool)

    def distinct(self, point: Point) -> Array:
        """Say, for each point of a batch, whether no product form was found twice.

        Equal w alone is harmless. Product forms with equal w have the same eigenvalues, and differ if
        they use different multisets of them.
        """
        A = self.A
        log_w = FLOAT.convert(A.log(point.w))
        near = np.triu(np.abs(np.expm1(log_w[..., :, None] - log_w[..., None, :])) < 1e-7, 1)
        *batch, one, other = np.nonzero(near)
        same = np.asarray(
            A.abs(point.w[(*batch, one)] / point.w[(*batch, other)] - 1) < A.midpoint(A.sqrt(A.eps)), bool
        )
        for part, e in zip(self.parts, point.eigenvalues, strict=True):
            *batch, one, other = (index[same] for index in (*batch, one, other))
            match = A.abs(e[(*batch, one)][:, :, None] - e[(*batch, other)][:, None, :]).argmin(-1)
            same = (part.labels[one] == np.take_along_axis(part.labels[other], match, -1)).all(-1)
        good = np.ones(point.w.shape, bool)
        good[tuple(index[same] for index in (*batch, one))] = False
        return np.asarray(good.all(-1))


def _from_floats(paths: Paths) -> tuple[Point, Array] | None:
    """Follow each path in float64 as far as that goes, and take only the rest of it with more bits.

    The floats only give a start: the roots are accepted if they all converge with more bits, and differ.
    """
    A, coupling = paths.A, paths.coupling.in_floats()
    if coupling is None:
        return None
    parts = [part._replace(values=[FLOAT.convert(x) for x in part.values]) for part in paths.parts]
    try:
        with FLOAT:
            point, s, w0 = Paths(FLOAT, parts, coupling).follow(0)
    except Imprecise:
        return None
    # If no path arrives, the roots may be far below the range of floats, and need a start near their size.
    if s.all() or not all(np.isfinite(x).all() for x in (point.w, *point.eigenvalues)):
        return None
    point, left = point.converted(A), s != 0
    if left.sum() > coupling.vanishing:
        ends, s = paths.only(left).resume(point.only(left), A.convert(s[left]), A.convert(w0), _STRIDES[0])
        for whole, part in zip((point.w, *point.eigenvalues), (ends.w, *ends.eigenvalues), strict=True):
            whole[left] = part
        left[left.copy()] = np.asarray(s > 0, bool)
    if left.sum() != coupling.vanishing:
        return None
    kept = np.flatnonzero(~left)
    point, converged = paths.only(kept).polish(point.only(kept))
    return (point, kept) if converged.all() and paths.only(kept).distinct(point) else None


def track(A: Arithmetic, parts: Sequence[Part], coupling: Coupling) -> tuple[Point, Array]:
    """Return every root, and the places of their labels: all but those of the roots at w = 0.

    In a batch, a point whose roots were not all found gets NaN.
    """
    paths, failure = Paths(A, parts, coupling), Imprecise
    if not A.hardware and (found := _from_floats(paths)):
        return found
    for attempt in range(len(_STARTS)):
        point, s, _ = paths.follow(attempt)
        arrived = np.asarray(s == 0, bool)
        if not A.hardware and (s < A.abs(point.w / 10**12)).all():
            failure = Collision
        if point.w.ndim > 1:
            point, converged = paths.polish(point)
            good = (arrived & converged).all(-1) & paths.distinct(point)
            return Point(np.where(good[..., None], point.w, np.nan), point.eigenvalues), np.arange(
                arrived.shape[-1]
            )
        kept, unfinished = np.flatnonzero(arrived), point.w[~arrived]
        if len(kept) == len(arrived) - coupling.vanishing:
            ends = paths.only(kept)
            point, converged = ends.polish(point.only(kept))
            if converged.all() and ends.distinct(point):
                return point, kept
            unfinished = point.w[~converged]
        # Another start does not help a root that is too near the false root 1, and that is no collision.
        if (A.abs(unfinished - 1) < min(A.ratio(1, 1000), A.ratio(1, 2 ** (A.bits // 8)))).any():
            raise Imprecise("the largest root could not be told from 1")
        if not A.hardware and (attempt == 1 or (failure is Collision and not arrived.all())):
            break
    raise failure("the roots could not be told apart")


def matching(old: tuple[Point, list[Array]], new: tuple[Point, list[Array]]) -> Array:
    """Return the order that puts new product forms, given with their labels, where the old ones were."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    def marks(point: Point, labels: list[Array]) -> Array:
        pairs = zip(point.eigenvalues, labels, strict=True)
        sums = [(FLOAT.convert(e) ** power * used).sum(-1) for e, used in pairs for power in (1, 2)]
        return np.stack([FLOAT.convert(point.w), *sums], -1)

    before, after = marks(*old)[:, None], marks(*new)
    distance = np.abs(before - after) / (np.abs(before) + np.abs(after))
    return linear_sum_assignment(np.nan_to_num(distance).sum(-1))[1]
