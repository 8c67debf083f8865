"""Roots by Newton's method, for servers whose eigenvalues are explicit in w: Erlang, or two phases.

Each multiset then has its own scalar equation x = phi(x) (Bertsimas 1987, (21) and (26)). Two
multisets cannot end at the same product form, so if every equation is solved, every root is found.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from derive.processes.configurations import multisets
from numeric.precision.arithmetic import EXTENDED, Arithmetic, Array, Flint
from numeric.precision.perturbation import Perturb
from numeric.separation.roots.erlang_vectors import Constants, ErlangVectors, unit_roots
from numeric.separation.roots.spectra import CyclicSpectrum, Spectrum, TwoPhaseSpectrum
from numeric.separation.roots.vectors import aggregate, order_of_factors


def is_explicit(spectrum: Spectrum) -> bool:
    """Say whether this module can find a server's eigenvalues."""
    return isinstance(spectrum, CyclicSpectrum | TwoPhaseSpectrum)


@lru_cache(maxsize=64)
def conjugate_labels(stages: int, count: int) -> Array:
    """Return, for each multiset of roots of unity, the place of its complex conjugate."""
    places = {label: place for place, label in enumerate(multisets(stages, count))}
    return np.array([places[(label[0], *label[:0:-1])] for label in places])


def _finer(A: Arithmetic) -> Arithmetic:
    """Return a finer arithmetic, for constants that are cached and so are never perturbed."""
    return EXTENDED if A.hardware else Flint(-(-(A.bits + 16) // 256) * 256)


class CyclicGroup:
    """Erlang servers. With y**r = w, a vector is ``y**degree`` times a constant (Adan et al., Theorem 2)."""

    def __init__(self, spectrum: CyclicSpectrum, labels: Array) -> None:
        self.stages, self.kernels, self.labels = spectrum.size, spectrum.cyclic, labels
        self.count = int(labels[0].sum())
        self._root_sums: dict[int, Array] = {}
        self._constants: dict[int, Constants] = {}
        self._vectors: dict[tuple[type, int], ErlangVectors] = {}

    def _sums(self, A: Arithmetic) -> Array:
        """Return each multiset's sum of roots of unity."""
        if A.bits not in self._root_sums:
            with Flint(A.bits + 64) as wide:
                used = [np.flatnonzero(label) for label in self.labels]
                roots = unit_roots(wide, self.stages)
                sums = np.array(
                    [(roots[b] * label[b]).sum() for b, label in zip(used, self.labels, strict=True)]
                )
                self._root_sums[A.bits] = A.convert(sums)
        return self._root_sums[A.bits]

    def in_arithmetic(self, A: Arithmetic) -> ErlangVectors:
        """Return what gives the vectors, and sums over them."""
        key = type(A), A.bits
        if key not in self._vectors:
            finer = _finer(A)
            if finer.bits not in self._constants:
                self._constants[finer.bits] = Constants(finer, self.labels, self.kernels.powers)
            self._vectors[key] = ErlangVectors(A, self._constants[finer.bits])
        return self._vectors[key]

    def ratio(self, A: Arithmetic, log_w: Array) -> Array:
        """Return y, the principal root of w."""
        return A.midpoint(A.exp(log_w / self.stages))

    def total(self, A: Arithmetic, log_w: Array, values: Sequence[Array]) -> list[Array]:
        """Return each product form's sum of eigenvalues, and its derivative in log w."""
        return self.kernels.total(
            A, A.expm1(log_w * A.ratio(1, self.stages)), self._sums(A), self.count, *values
        )

    def vectors(self, A: Arithmetic, log_w: Array, values: Sequence[Array], perturb: Perturb) -> Array:
        """Return each product form's vector."""
        return self.in_arithmetic(A).whole(self.ratio(A, log_w))

    def eigenvalues(self, A: Arithmetic, log_w: Array, values: Sequence[Array]) -> Array:
        """Return one server's eigenvalues along a new last axis, in the order of the labels."""
        grown = A.expm1(log_w / self.stages)[..., None]
        return self.kernels.total(A, grown, unit_roots(A, self.stages), 1, *values)[0]

    def single(self, A: Arithmetic, log_w: Array) -> Array:
        """Return each product form's z, the root of w that its one server takes."""
        return self._sums(A) * self.ratio(A, log_w)


class TwoPhaseGroup:
    """Servers with two phases."""

    def __init__(self, spectrum: TwoPhaseSpectrum, labels: Array) -> None:
        self.spectrum = spectrum
        self._near, self._far = labels.T.copy()
        self._order = order_of_factors(labels)

    def total(self, A: Arithmetic, log_w: Array, values: Sequence[Array]) -> list[Array]:
        """Return each product form's sum of eigenvalues, and its derivative in log w."""
        near, far, near_slope, far_slope = self.spectrum.branches(A, log_w, values)
        return [near * self._near + far * self._far, near_slope * self._near + far_slope * self._far]

    def cancellation(self, A: Arithmetic, log_w: Array, values: Sequence[Array]) -> Array:
        """Return how far the terms of the trace exceed the eigenvalues. They round alike in all runs."""
        _, far, near_slope, far_slope = self.spectrum.branches(A, log_w, values)
        return A.midpoint(A.abs(near_slope + far_slope) / A.abs(far))

    def eigenvalues(self, A: Arithmetic, log_w: Array, values: Sequence[Array]) -> Array:
        """Return one server's eigenvalues along a new last axis, in the order of the labels."""
        return np.stack(self.spectrum.branches(A, log_w, values)[:2], -1)

    def vectors(self, A: Arithmetic, log_w: Array, values: Sequence[Array], perturb: Perturb) -> Array:
        """Return each product form's vector."""
        # An entry is an eigenvalue plus a rate. Where those nearly cancel, all runs would round it alike.
        e = np.stack([perturb(e) for e in self.spectrum.branches(A, log_w, values)[:2]], -1)
        vectors = self.spectrum.vectors(A, e, e, [np.asarray(value)[..., None] for value in values])
        return aggregate(A, vectors, self._order)


Group = CyclicGroup | TwoPhaseGroup


def group(spectrum: Spectrum, labels: Array) -> Group:
    """Return the group of servers with an explicit spectrum, whose product forms have these labels."""
    if isinstance(spectrum, CyclicSpectrum):
        return CyclicGroup(spectrum, labels)
    assert isinstance(spectrum, TwoPhaseSpectrum)
    return TwoPhaseGroup(spectrum, labels)
