"""The product forms under Markovian arrivals: for each multiset, as many as the determinant has roots z.

For exponential servers they are eigenvalues. Otherwise the roots of one multiset are found together by
Aberth's iteration, and if that fails they are followed along paths. No way is sure to reach every root. But
no more roots exist, so none is missing if all that are found are different.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from derive.laws.phase_type import PhaseLaw
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Array, Imprecise, Operand
from numeric.precision.perturbation import Perturb
from numeric.separation.markovian.arrivals import MarkovianNumbers
from numeric.separation.markovian.pairs import Pairs, conjugate_pairs
from numeric.separation.roots import explicit
from numeric.separation.roots.modes import Inputs, Modes, Separation, all_labels
from numeric.separation.roots.spectra import CyclicSpectrum, server_spectrum
from numeric.separation.roots.tracking import Paths, Point
from numeric.separation.roots.vectors import kronecker

_STAGES = (1, 4, 16)
"""In how many stages the decay rates go from one common value to their own, in each attempt."""

_TILT = 1 + 0.1j
"""The common value is not real, so that two real roots can turn into a conjugate pair."""

_TYPICAL = -1
"""The value of log w at which the common value is the mean of the decay rates."""

_NEAR_ONE = 0.04
"""A root nearer to 1 than this loses three digits or more to the false root."""

Rates: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From log w, with the axes (root of a multiset, multiset), to the decay rates and their derivatives."""


class _Unpaired(Modes):
    """Product forms that are not sorted into conjugate pairs, although each conjugate is among them.

    The real part plus the imaginary part of each is then a real basis.
    """

    def real_rows(self, A: Arithmetic, rows: Array) -> Array:
        return A.real(rows) + A.imag(rows)

    def from_real(self, unknowns: Array) -> Array:
        return unknowns * (1 - self.arithmetic.i)


def _arrivals(inputs: Inputs) -> MarkovianNumbers:
    assert isinstance(inputs.coupling, MarkovianNumbers)
    return inputs.coupling


def _aberth(A: Arithmetic, log_w: Array, x: Array, slope: Array, arrivals: MarkovianNumbers) -> Array:
    """Return the step in log w. It is taken in g = 1/w - 1, with the false root x = 0 divided out."""
    g, each = A.expm1(-log_w), np.arange(len(log_w))
    x_in_g, others = -slope / (1 + g), (1 / (g[:, None] - g[each[:, None] - each[1:]])).sum(1)
    value, in_x, in_g = arrivals.determinant(x, g)
    change = value / (value * (others + x_in_g / x) - in_g - in_x * x_in_g)
    step = A.midpoint(-A.log1p(change / (1 + g)))
    leaves_the_disc = np.asarray(A.midpoint(A.real(log_w + step)) >= 0, bool)
    return np.where(leaves_the_disc, step - A.real(step + log_w / 2), step) if leaves_the_disc.any() else step


def _iterated(A: Arithmetic, log_w: Array, rates: Rates, arrivals: MarkovianNumbers) -> Array:
    """Iterate until one more step of Newton's method gives full precision."""
    near = A.ratio(1, 2 ** (A.bits // 3))
    for _ in range(10 + A.bits // 8 + len(log_w)):
        step = _aberth(A, log_w, *rates(log_w), arrivals)
        log_w = A.midpoint(log_w + step)
        if (A.abs(step) < A.abs(near * log_w)).all():
            return log_w
    raise Imprecise("Aberth's iteration did not converge on the roots")


def _search(typical: Array, rates: Rates, arrivals: MarkovianNumbers, stages: int) -> Array:
    """Return log w in float64, given a ``typical`` decay rate of each multiset.

    All multisets start from the same roots, and so from the same branch of each logarithm.
    """
    common = typical.mean() * _TILT
    log_w = np.repeat(-np.log(arrivals.roots_at(common))[:, None], len(typical), 1)
    for share in np.arange(1, stages) / stages:
        x, slope = rates(log_w)
        log_w = log_w + _aberth(FLOAT, log_w, common + (x - common) * share, slope * share, arrivals)
    return _iterated(FLOAT, log_w, rates, arrivals)


class _Carried:
    """``Rates`` in float64 for eigenvalues that are not explicit. Each call moves them on from the last."""

    def __init__(self, laws: Sequence[PhaseLaw], paths: Paths) -> None:
        self._paths, self._matrices = paths, [np.zeros((2, *[int(law.phases)] * 2)) for law in laws]
        for law, matrix in zip(laws, self._matrices, strict=True):
            for source, target, exact, jump in law.renewal(-1).moves:
                matrix[0, source, source] -= (rate := FLOAT.number(exact))
                matrix[-jump, source, target] += rate
        self.point: Point | None = None
        self._slopes: list[Array] = []

    def spectra(self, w: Array) -> list[Array]:
        """Return the eigenvalues of each law's busy server, along a new last axis."""
        found = []
        for silent, restarting in self._matrices:
            matrix = silent + restarting * (w[..., None, None] + 0j)
            if not np.isfinite(matrix).all():
                raise Imprecise("a root has left the range of floats")
            found.append(np.linalg.eigvals(matrix))
        return found

    def __call__(self, log_w: Array) -> tuple[Array, Array]:
        w, paths = np.exp(log_w), self._paths
        if self.point is None:
            near = [np.repeat(e[:, None], w.shape[1], 1) for e in self.spectra(w[:, 0])]
        else:
            change = np.log(w / self.point.w)[..., None] * self.point.w[..., None]
            near = [e + change * d for e, d in zip(self.point.eigenvalues, self._slopes, strict=True)]
        steps = [paths.eigen_steps(part, e, w) for part, e in zip(paths.parts, near, strict=True)]
        self._slopes = [slope for _, slope in steps]
        self.point = Point(w, [e + shift for e, (shift, _) in zip(near, steps, strict=True)])
        return paths.rate(self.point.eigenvalues), paths.rate(self._slopes) * w


class MarkovianSeparation(Separation):
    """Finds the product forms. The first solve must be in float64, and later ones start from its roots."""

    _log_w: Array | None = None
    """The roots for explicit eigenvalues, with the axes (root of a multiset, multiset)."""

    _whole: tuple[Point, list[Array]] | None = None
    """All the roots for other eigenvalues, with their labels."""

    _pairs: Pairs | None = None

    def __init__(self, groups: Sequence[tuple[PhaseLaw, int]]) -> None:
        super().__init__([(server_spectrum(law), count) for law, count in groups])
        self._laws, self._labels = [law for law, _ in groups], all_labels(self._shape)[0]

    def modes(
        self, A: Arithmetic, inputs: Inputs, perturbed: Inputs | None = None, perturb: Perturb | None = None
    ) -> Modes:
        perturbed, perturb = perturbed or inputs, perturb or A.perturb
        if self._log_w is not None:
            rates = partial(self._phi, A, inputs=inputs)
            return self._at(
                A, _iterated(A, A.convert(self._log_w), rates, _arrivals(inputs)), perturbed, perturb
            )
        if all(isinstance(each, CyclicSpectrum) and each.size == 1 for each in self.spectra):
            with suppress(Imprecise):
                return self._from_eigenvalues(inputs, perturbed, perturb)
        search = (
            self._search_explicit if all(map(explicit.is_explicit, self.spectra)) else self._search_carried
        )
        for stages in _STAGES:
            if self._log_w is None and self._whole is None:
                with suppress(Imprecise):
                    search(inputs, stages)
        if self._log_w is not None:
            return self._at(A, self._log_w, perturbed, perturb)
        modes = self._followed(A, inputs, perturbed, perturb)
        if self._pairs is None or self._whole is None:
            return _Unpaired(**vars(modes))
        conjugates = np.concatenate(self._whole[1], 1)[self._pairs.conjugates]
        return replace(modes, conjugates=conjugates, real_vectors=True)

    def _locate(self, A: Arithmetic, inputs: Inputs) -> tuple[Point, list[Array]]:
        """Refine all roots, unless the search has just done so. One of each pair then stands for both."""
        if self._whole is None or A is not FLOAT:
            self._tracked = self._whole
            self._whole = super()._locate(A, inputs)
        (w, eigenvalues), labels = self._whole
        kept = slice(None) if self._pairs is None else self._pairs.kept
        return Point(w[kept], [e[kept] for e in eigenvalues]), [group[kept] for group in labels]

    def _last_step(self, paths: Paths, point: Point, perturb: Perturb) -> Point:
        """Next to the false root w = 1, the servers' equation cancels, and is evaluated in extended floats.

        The arrivals' determinant keeps its relative accuracy there, so its coefficients stay as they are.
        """
        found = paths.last_step(point, perturb)
        if paths.A is FLOAT and len(near := np.flatnonzero(np.abs(1 - point.w) < _NEAR_ONE)):
            parts = self._parts(
                [part.labels[near] for part in paths.parts], self.inputs(EXTENDED, paths.coupling)
            )
            start = point.only(near).converted(EXTENDED)
            finer = Paths(EXTENDED, parts, paths.coupling).last_step(start, perturb).converted(FLOAT)
            found.w[..., near] = perturb(finer.w)
            for e, better in zip(found.eigenvalues, finer.eigenvalues, strict=True):
                e[..., near, :] = better
        return found

    def _from_eigenvalues(self, inputs: Inputs, perturbed: Inputs, perturb: Perturb) -> Modes:
        """Exponential servers need no search, if one step of Newton's method makes eigenvalues exact."""
        total = sum(count * rate for (_, count), (rate,) in zip(self._shape, inputs.values, strict=True))
        log_w = np.log(_arrivals(inputs).roots_when_served_at(FLOAT.convert(total)))[:, None]
        if not log_w.real.max() < 0:
            raise Imprecise("the largest root could not be told from 1")
        modes = self._at(FLOAT, log_w, perturbed, perturb)
        self._keep_explicit(log_w, inputs)
        return modes

    def _search_explicit(self, inputs: Inputs, stages: int) -> None:
        rates = partial(self._phi, FLOAT, inputs=inputs)
        self._keep_explicit(
            _search(rates(FLOAT.ratio(_TYPICAL))[0], rates, _arrivals(inputs), stages), inputs
        )

    def _keep_explicit(self, log_w: Array, inputs: Inputs) -> None:
        def eigenvalues(some: Array) -> list[Array]:
            pairs = zip(self.explicit_groups, inputs.values, strict=True)
            return [group.eigenvalues(FLOAT, log_w.ravel()[some], values) for group, values in pairs]

        self._require_distinct(np.exp(log_w.ravel()), eigenvalues, inputs)
        self._log_w = log_w

    def _search_carried(self, inputs: Inputs, stages: int) -> None:
        paths = Paths(FLOAT, self._parts(self._labels, inputs), inputs.coupling)
        rates = _Carried(self._laws, paths)
        rates(_search(paths.rate(rates.spectra(np.exp([_TYPICAL]))), rates, _arrivals(inputs), stages))
        assert rates.point is not None
        labels = [np.tile(group, (inputs.coupling.order, 1)) for group in self._labels]
        near = Point(rates.point.w.ravel(), [e.reshape(-1, e.shape[-1]) for e in rates.point.eigenvalues])
        point, converged = Paths(FLOAT, self._parts(labels, inputs), inputs.coupling).polish(near)
        if not converged.all():
            raise Imprecise("Newton's method did not converge on the roots")
        self._require_distinct(point.w, lambda some: [e[some] for e in point.eigenvalues], inputs)
        self._whole, self._pairs = (point, labels), conjugate_pairs(point, labels)

    def _require_distinct(
        self, w: Array, eigenvalues: Callable[[Array], list[Array]], inputs: Inputs
    ) -> None:
        """Refuse roots that hold a product form twice. Only those with a close neighbour are compared."""
        marks = np.log(np.abs(w)) + np.sin(np.angle(w) + 1) / np.e
        order = marks.argsort()
        if len(close := (marks[order[1:]] - marks[order[:-1]] < 1e-7).nonzero()[0]):
            some = np.union1d(order[close], order[close + 1])
            parts = self._parts([group[some % len(group)] for group in self._labels], inputs)
            if not Paths(FLOAT, parts, inputs.coupling).distinct(Point(w[some], eigenvalues(some))):
                raise Imprecise("a root was found twice")

    def _at(self, A: Arithmetic, roots: Array, perturbed: Inputs, perturb: Perturb) -> Modes:
        """Take a last step of Newton's method in each perturbed run, and return the product forms."""
        arrivals = _arrivals(perturbed)
        rates = perturbed._replace(values=[[np.asarray(v)[..., None] for v in g] for g in perturbed.values])

        def by_multiset(flat: Array) -> Array:
            return flat.reshape(*flat.shape[:-1], *roots.shape)

        log_w = A.midpoint(perturb(roots.ravel()))
        x, slope = (part.reshape(log_w.shape) for part in self._phi(A, by_multiset(log_w), rates))
        g = A.expm1(-log_w)
        value, in_x, in_g = arrivals.determinant(x, g)
        in_log = in_x * slope - in_g * (1 + g)
        step, size = A.midpoint(-value / in_log), A.abs(log_w)
        if not (A.abs(step) < A.midpoint(size * A.ratio(1, 2 ** (A.bits // 2)))).all():
            raise Imprecise("rounding errors keep Newton's method from the roots")
        # The residual may be the same multiple of a rounding in all runs, so each root is moved by one.
        roundings = 1 + arrivals.magnitude(x, g) / (A.abs(in_log) * size)
        root = A.midpoint(perturb(log_w + step, A.eps * roundings / 2))
        x = A.midpoint(perturb(x + slope * (root - log_w)))

        def vectors() -> Array:
            def each(x: Array, size: Operand | None = None) -> Array:
                return by_multiset(perturb(x.reshape(root.shape), size))

            pairs = zip(self.explicit_groups, rates.values, strict=True)
            found = kronecker([group.vectors(A, by_multiset(root), v, each) for group, v in pairs])
            return found.reshape(*root.shape, -1)

        labels = np.concatenate([np.concatenate(self._labels, 1)] * len(roots))
        return _Unpaired(A, x, root, labels, labels[:0], vectors)
