"""The product forms of groups of components, in any arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from math import comb, prod
from typing import NamedTuple

import numpy as np

from derive.errors import UnsupportedError
from derive.processes.configurations import multisets
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.precision.perturbation import Perturb
from numeric.separation.roots import explicit
from numeric.separation.roots.centred import CentredVectors, centre
from numeric.separation.roots.couplings import Coupling, Renewal
from numeric.separation.roots.spectra import Spectrum
from numeric.separation.roots.tracking import Collision, Part, Paths, Point, matching, track
from numeric.separation.roots.vectors import aggregate, kronecker, order_of_factors
from numeric.steady_state import TermTable

_MANY_FORMS = 60


class Inputs(NamedTuple):
    """A coupling, and each spectrum's parameters: scalars, or arrays that end in an axis of 1."""

    coupling: Coupling
    values: Sequence[Sequence[Array]]


@dataclass
class Modes:
    """The product forms ``w**n * vectors[j]``, along the last axis of ``x`` and ``log_w``.

    ``x`` is minus the sum of a product form's eigenvalues, and ``labels[j]`` counts how many components of
    each group take each eigenvalue. The last ``len(conjugates)`` product forms stand for their complex
    conjugates too, whose labels are ``conjugates``. If paths were followed, ``eigenvalues`` has an array for
    each group, with the axes (..., product form, eigenvalue).
    """

    arithmetic: Arithmetic
    x: Array
    log_w: Array
    labels: Array
    conjugates: Array
    find_vectors: Callable[[], Array]
    real_vectors: bool = False
    eigenvalues: Sequence[Array] = ()
    collided: bool = False
    erlang: explicit.CyclicGroup | None = None
    """The one group of Erlang servers, where it pays not to form the vectors of every perturbed copy."""
    centred: CentredVectors | None = None
    """The one group of other servers, where a change of basis keeps the digits of a sum in float64."""

    def terms(self, weights: Array) -> TermTable:
        """Return every product form with its weight, or refuse if the law has other terms too."""
        if self.collided:
            raise UnsupportedError(
                "in this model some roots or eigenvalues coincide, so its distribution may hold terms such "
                "as n w**n beside product forms; its roots and all its other quantities are available"
            )
        labels = [tuple(label) for label in (*self.labels.tolist(), *self.conjugates.tolist())]
        whole = self.with_conjugates
        return TermTable(whole(self.w), whole(weights, 2), [whole(self.x)], labels)

    @cached_property
    def w(self) -> Array:
        """The ratio from one level to the next."""
        return self.arithmetic.midpoint(self.arithmetic.exp(self.log_w))

    @cached_property
    def gap(self) -> Array:
        """1 - w."""
        return self.arithmetic.midpoint(-self.arithmetic.expm1(self.log_w))

    @property
    def condition_probes(self) -> list[Array]:
        """The sum of 1/|1 - w|, if paths were followed. Explicit roots have passed a stricter test."""
        return [(1 / self.arithmetic.abs(self.gap)).sum(-1)] if self.eigenvalues else []

    @cached_property
    def vectors(self) -> Array:
        """The axes are (..., product form, configuration with every component present)."""
        return self.find_vectors()

    @cached_property
    def _y(self) -> Array:
        assert self.erlang is not None
        return self.erlang.ratio(self.arithmetic, self.log_w)

    def sums(self) -> Array:
        """Return each vector's sum over the configurations."""
        A = self.arithmetic
        if self.centred:
            return self.centred.sums()
        return self.erlang.in_arithmetic(A).sums(self._y) if self.erlang else self.vectors.sum(-1)

    def combination(self, weights: Array, copies: slice) -> Array:
        """Return the real part of ``weights @ vectors[copies]``."""
        A = self.arithmetic
        if self.centred:
            return self.centred.combination(weights, copies)
        if self.erlang:
            return self.erlang.in_arithmetic(A).combination(self._y[copies], weights)
        return A.real_matmul(weights, self.vectors[copies])

    def unperturbed_vectors(self, A: Arithmetic) -> Array:
        """Return the first copy of the vectors, in an arithmetic that is no finer than their own."""
        if self.centred:
            return self.centred.whole()
        if not self.erlang:
            return A.convert(self.vectors[0])
        return self.erlang.in_arithmetic(A).whole(self._y[0])

    def real_rows(self, A: Arithmetic, rows: Array) -> Array:
        """Given a row for each product form, return the rows that real unknowns multiply."""
        if not self.real_vectors or not A.is_complex(rows):
            return rows
        count, pairs = rows.shape[-2], len(self.conjugates)
        found = A.empty((*rows.shape[:-2], count + pairs, rows.shape[-1]), A.dtype)
        found[..., :count, :] = A.real(rows)
        np.negative(A.imag(rows[..., count - pairs :, :]), out=found[..., count:, :])
        return found

    def from_real(self, unknowns: Array) -> Array:
        """Return the coefficients that those unknowns stand for. Of a sum with them, take the real part."""
        A, pairs = self.arithmetic, len(self.conjugates)
        if not pairs:
            return unknowns
        found = A.complex(unknowns[..., :-pairs])
        found[..., -pairs:] += A.i * unknowns[..., -pairs:]
        return found

    def with_conjugates(self, x: Array, share: int = 1) -> Array:
        """Append the entries of the conjugate product forms to ``x``, along its last axis.

        A weight that stands for a pair is twice that of each, and is split with a ``share`` of 2.
        """
        if not len(self.conjugates):
            return x
        first = x.shape[-1] - len(self.conjugates)
        paired = x[..., first:] / share
        return np.concatenate([x[..., :first], paired, self.arithmetic.conj(paired)], -1)


def count_forms(shape: Sequence[tuple[int, int]]) -> int:
    """Return the number of multisets, given the size and the count of each group."""
    return prod(comb(size + count - 1, min(count, size - 1)) for size, count in shape)


def all_labels(shape: Sequence[tuple[int, int]]) -> tuple[list[Array], Array]:
    """Return each group's label in every multiset, and each label's place among the group's own."""
    own = [np.array(multisets(size, count)) for size, count in shape]
    places = np.indices([len(labels) for labels in own]).reshape(len(own), -1)
    return [labels[place] for labels, place in zip(own, places, strict=True)], places


class _Layout(NamedTuple):
    labels: list[Array]
    joined: Array
    conjugates: Array
    groups: dict[tuple[int, object], explicit.Group]


@lru_cache(maxsize=16)
def _layout(shape: tuple[tuple[int, int], ...], halve: bool) -> _Layout:
    """List the multisets for explicit servers; with ``halve``, only one of each conjugate pair, last."""
    labels, places = all_labels(shape)
    kept = conjugates = np.arange(places.shape[1])
    if halve:
        by_group = [
            explicit.conjugate_labels(*group)[place] for group, place in zip(shape, places, strict=True)
        ]
        conjugates = np.ravel_multi_index(by_group, tuple(places.max(1) + 1))
    paired = kept[kept < conjugates]
    kept = np.concatenate([kept[kept == conjugates], paired])
    joined = np.concatenate(labels, 1)
    return _Layout([group[kept] for group in labels], joined[kept], joined[conjugates[paired]], {})


class _NewtonStep(NamedTuple):
    """A ``step`` relative to x, which is ``gain`` times the residual; and log w at x, with its derivative."""

    step: Array
    gain: Array
    log_w: Array
    log_slope: Array


class Separation:
    """Finds the product forms of groups of like components, given as ``(spectrum, count)``.

    Later solves start from the first one's roots, so the order is the same at every precision. With
    ``halve``, one product form of each conjugate pair may stand for both.
    """

    def __init__(self, groups: Sequence[tuple[Spectrum, int]], halve: bool = False) -> None:
        self.spectra = [spectrum for spectrum, _ in groups]
        self._shape = tuple((spectrum.size, count) for spectrum, count in groups)
        self._halve = halve
        self._x: Array | None = None
        self._splitting_bits = 0
        self._tracked: tuple[Point, list[Array]] | None = None

    def inputs(self, A: Arithmetic, coupling: Coupling) -> Inputs:
        """Return the inputs for spectra whose parameters are all numbers."""
        return Inputs(coupling, [[A.number(p) for p in spectrum.parameters] for spectrum in self.spectra])

    def start_from(self, x: Array) -> None:
        """Let Newton's method start here in the next solve, if the eigenvalues are explicit."""
        self._x = x

    def modes(
        self,
        A: Arithmetic,
        inputs: Inputs,
        perturbed: Inputs | None = None,
        perturb: Perturb | None = None,
    ) -> Modes:
        """Return all the product forms, or raise ``Imprecise``. A point of a batch that fails gets NaN.

        Given ``perturbed`` copies of the inputs, the last step of Newton's method is taken for each copy.
        """
        perturb = perturb or A.perturb
        if (
            self._tracked is None
            and isinstance(inputs.coupling, Renewal)
            and all(map(explicit.is_explicit, self.spectra))
        ):
            modes = self._explicit(A, inputs, perturbed or inputs, perturb)
            if modes is not None:
                return modes
            if self._x is not None:
                raise Imprecise("Newton's method did not converge on the roots")
        return self._followed(A, inputs, perturbed or inputs, perturb)

    @cached_property
    def explicit_groups(self) -> list[explicit.Group]:
        """The groups, if all their eigenvalues are explicit. They hold no rates, so solves share them."""
        layout = _layout(self._shape, self._halve)
        groups = []
        for place, (spectrum, labels) in enumerate(zip(self.spectra, layout.labels, strict=True)):
            key = place, getattr(spectrum, "pattern", None)
            if key not in layout.groups:
                layout.groups[key] = explicit.group(spectrum, labels)
            groups.append(layout.groups[key])
        return groups

    def _phi(self, A: Arithmetic, log_w: Array, inputs: Inputs) -> tuple[Array, Array]:
        """Return minus the sum of the eigenvalues, and its derivative in log w."""
        totals = [
            group.total(A, log_w, v) for group, v in zip(self.explicit_groups, inputs.values, strict=True)
        ]
        total, slope = totals[0]
        for more, more_slope in totals[1:]:
            total, slope = total + more, slope + more_slope
        return -total, -slope

    def _newton(self, A: Arithmetic, x: Array, inputs: Inputs) -> _NewtonStep:
        """Return Newton's step on x / phi(x) = 1.

        The false root x = 0 is divided out, and the equation is linear for M/M/c.
        """
        assert isinstance(inputs.coupling, Renewal)
        log_w, log_slope = inputs.coupling.log_transform(A, x)
        phi, slope = self._phi(A, log_w, inputs)
        ratio = phi / x
        gain = ratio / (ratio - slope * log_slope)
        return _NewtonStep(A.midpoint((ratio - 1) * gain), gain, log_w, log_slope)

    def _explicit(self, A: Arithmetic, inputs: Inputs, perturbed: Inputs, perturb: Perturb) -> Modes | None:
        x = A.midpoint(self._phi(A, A.ratio(-1), inputs)[0]) if self._x is None else A.convert(self._x)
        # Convergence is quadratic: two more steps after a near one, or one after a close one, will do.
        near, close = A.ratio(1, 2 ** (A.bits // 4 + 3)), A.ratio(1, 2 ** (A.bits // 2))
        before = near
        for _ in range(40 + A.bits // 4):
            step = self._newton(A, x, inputs).step
            largest = np.fmax.reduce(A.abs(step), None)  # a point of a batch that has failed is ignored
            if largest >= 1:
                # No step may carry x out of the right half plane. Such a step is taken in log x instead,
                # since with heavy-tailed gaps the root lies many orders of magnitude below the start.
                real = A.midpoint(A.real(step))
                in_log = np.where(real < -12, A.ratio(-12), np.where(real < -2, real, A.ratio(-2)))
                step = np.where(real > -1, step, A.expm1(in_log))
            x = A.midpoint(x + x * step)
            # Two steps foretell the size of the next, and often show that it will be a close one.
            if not largest > near or (largest < 8 * near and 16 * largest**3 < close * before**2):
                break
            before = largest
        is_batch, x = np.ndim(x) > 1, A.midpoint(perturb(x))
        step, gain, log_w, log_slope = self._newton(A, x, perturbed)
        gain, plain_log_w = A.abs(gain), log_w if perturbed is inputs else log_w[0]
        # The residual is a small multiple of a rounding, and may be the same one in all runs. So the
        # root is moved by what one rounding of the residual would move it.
        roundings = 1 + gain
        for group, values in zip(self.explicit_groups, inputs.values, strict=True):
            if isinstance(group, explicit.TwoPhaseGroup):
                # The estimate is 20 times the spread, so a sixteenth of this error is enough to show it.
                roundings = roundings + gain * group.cancellation(A, plain_log_w, values) / 16
        root = A.midpoint(perturb(x + x * step, A.eps * roundings))
        x, log_w = root, A.midpoint(perturb(log_w + log_slope * (root - x)))
        found = np.asarray((A.abs(step) < close) & (A.midpoint(A.real(x)) > 0), bool)
        if not found.all():
            if not is_batch:
                noise = np.asarray(A.abs(step) < A.abs(1024 * A.eps * gain), bool)
                if (found | noise | (A.hardware & ~A.finite(step))).all():  # paths would fare no better
                    raise Imprecise("rounding errors keep Newton's method from the roots")
                return None
            x = np.where(found, x, np.nan)
        self._x = x if perturbed is inputs else x[0]
        layout = _layout(self._shape, self._halve)

        def vectors() -> Array:
            pairs = zip(self.explicit_groups, perturbed.values, strict=True)
            return kronecker([group.vectors(A, log_w, values, perturb) for group, values in pairs])

        modes = Modes(A, x, log_w, layout.joined, layout.conjugates, vectors, real_vectors=self._halve)
        group, *others = self.explicit_groups
        costly = perturbed is not inputs and (is_batch or not A.hardware or x.shape[-1] > _MANY_FORMS)
        if costly and not others and isinstance(group, explicit.CyclicGroup):
            modes.erlang = group
        return modes

    def _parts(self, labels: Sequence[Array], inputs: Inputs) -> list[Part]:
        values = ([np.asarray(value)[..., None] for value in group] for group in inputs.values)
        return [Part(*part) for part in zip(self.spectra, labels, values, strict=True)]

    def _locate(self, A: Arithmetic, inputs: Inputs) -> tuple[Point, list[Array]]:
        """Refine the roots of an earlier solve, or else follow the paths. Return them with their labels."""
        if self._tracked is not None:
            point, labels = self._tracked
            point, converged = Paths(A, self._parts(labels, inputs), inputs.coupling).polish(
                point.converted(A)
            )
            if converged.all():
                return point, labels
            if A.hardware:
                raise Imprecise("Newton's method did not converge on the roots")
        labels = [np.repeat(group, inputs.coupling.order, 0) for group in all_labels(self._shape)[0]]
        try:
            point, kept = track(A, self._parts(labels, inputs), inputs.coupling)
        except Collision:
            # Three times the bits asked for: the roots themselves move by a square or cube root of this.
            if inputs.coupling.split(A.bits) is not inputs.coupling and not self._splitting_bits:
                self._splitting_bits = 3 * A.bits
            raise
        labels = [group[kept] for group in labels]
        if self._tracked is None:
            return point, labels
        order = matching(self._tracked, (point, labels))  # numbers from different solves are put together
        return point.only(order), [group[order] for group in labels]

    def _last_step(self, paths: Paths, point: Point, perturb: Perturb) -> Point:
        return paths.last_step(point, perturb)

    def _followed(self, A: Arithmetic, inputs: Inputs, perturbed: Inputs, perturb: Perturb) -> Modes:
        if self._splitting_bits:
            if A.bits < 2 * self._splitting_bits:
                raise Imprecise("coinciding roots take more bits to tell apart")
            # The split shrinks from one precision to the next, so that their comparison shows its effect.
            bits = self._splitting_bits + (A.bits - 2 * self._splitting_bits) // 3
            inputs = inputs._replace(coupling=inputs.coupling.split(bits))
            perturbed = perturbed._replace(coupling=perturbed.coupling.split(bits))
        self._tracked = point, labels = self._locate(A, inputs)
        parts = self._parts(labels, perturbed)
        paths = Paths(A, parts, perturbed.coupling)
        point = self._last_step(paths, point, perturb)
        x = A.midpoint(paths.rate(point.eigenvalues))
        log_w = (
            perturbed.coupling.log_transform(A, x)[0]
            if isinstance(perturbed.coupling, Renewal)
            else A.log(point.w)
        )

        def eigenvectors(group: int) -> Array:
            spectrum, _, values = parts[group]
            return spectrum.vectors(A, point.eigenvalues[group], point.w[..., None], values)

        def vectors() -> Array:
            orders = enumerate(map(order_of_factors, labels))
            return kronecker([aggregate(A, eigenvectors(group), order) for group, order in orders])

        one_solve = A is FLOAT and perturbed is not inputs and x.ndim == 2
        shares = centre(self.spectra[0], self._shape, inputs.values[0]) if one_solve else None
        joined = np.concatenate(labels, 1)
        return Modes(
            A,
            x,
            A.midpoint(log_w),
            joined,
            joined[:0],
            vectors,
            eigenvalues=point.eigenvalues,
            collided=bool(self._splitting_bits),
            centred=None if shares is None else CentredVectors(shares, labels[0], partial(eigenvectors, 0)),
        )
