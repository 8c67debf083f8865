"""The product forms (3.4) as a basis, aggregated as in (5.1)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy

from derive.errors import UnsupportedError
from derive.laws.reduction import minimal
from derive.processes.components import Chain
from derive.processes.groups import apart_from_arrivals, serves
from derive.processes.levels import LevelProcess
from numeric.mixtures.laws import CountLaw, ExponentialMixture, GeometricMixture, TimeLaw
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.separation.roots.couplings import Balance
from numeric.separation.roots.modes import Modes, Separation
from numeric.separation.roots.spectra import Spectrum, chain_spectrum, server_spectrum
from numeric.separation.structured.basis import Basis
from numeric.separation.structured.tables import Interior

_LARGEST_COMPONENT = 16
"""Past this many states, a component's characteristic polynomial is too ill-conditioned to follow."""


def _spectrum(process: LevelProcess, group: int, chain: Chain) -> Spectrum:
    law = process.laws.get(group)
    if law is not None and minimal(law) == law:
        return server_spectrum(law)
    if chain.size > _LARGEST_COMPONENT:
        raise Imprecise(f"a component has more than {_LARGEST_COMPONENT} states")
    return chain_spectrum(chain)


class Roots:
    """The roots of (3.8) for all combinations of eigenvalues. Raises ``Imprecise`` if some collide."""

    def __init__(self, interior: Interior, arithmetics: Sequence[Arithmetic]) -> None:
        self.interior = interior
        self.groups = apart_from_arrivals(interior.process.groups)
        spectra = (_spectrum(interior.process, group, chain) for group, (chain, _) in enumerate(self.groups))
        self.separation = Separation(
            [(s, int(count)) for s, (_, count) in zip(spectra, self.groups, strict=True)]
        )
        for arithmetic in arithmetics:
            with arithmetic as A:
                self.modes(A)

    def modes(self, A: Arithmetic) -> Modes:
        """Return the roots, the eigenvalues and the vectors in an arithmetic."""
        rates = (count * move.rate / chain.size for chain, count in self.groups for move in chain.moves)
        coupling = Balance(
            self.interior.reach, A.number(sympy.Add(*rates)), len(self.interior.short_solutions)
        )
        return self.separation.modes(A, self.separation.inputs(A, coupling))


def factors(A: Arithmetic, eigenvalues: Array, vectors: Array, labels: Array) -> tuple[Array, Array]:
    """Return a group's beta_i of (3.7), eigenvector after eigenvector, and how many components take each.

    Eigenvalues are put in order of their real parts, the largest first: that is x_i = 1.
    """
    order = np.argsort(A.midpoint(-A.real(eigenvalues) - A.imag(eigenvalues) / 2**20), -1)
    vectors = np.take_along_axis(vectors, order[..., None], 1)
    if (A.abs(vectors[..., 0]) <= A.midpoint(1000 * A.eps * A.abs(vectors).max(-1))).any():
        if A.bits < 200:
            raise Imprecise("an eigenvector starts with a very small entry")
        raise UnsupportedError(
            "Assumption 4.4 does not hold: an eigenvector is zero in a component's state 0, so the terms "
            "have no factors beta_i; the roots and the distributions are not affected"
        )
    return (vectors[..., 1:] / vectors[..., :1]).reshape(len(order), -1), np.take_along_axis(labels, order, 1)


class Products(Basis):
    """T is diagonal. Solutions with the root 0 enter the boundary equations, and nothing after them."""

    def __init__(self, A: Arithmetic, roots: Roots) -> None:
        super().__init__(A, roots.interior)
        self._roots, self._modes = roots, roots.modes(A)
        self.condition_probes = [*self._modes.condition_probes, A.ratio(1)]  # ``weights`` sets the last
        self.ratios, self._gaps = self._modes.w, self._modes.gap
        sizes = np.cumsum([chain.size for chain, _ in roots.groups])
        self._labels = np.split(self._modes.labels, sizes[:-1], 1)

    @cached_property
    def vectors(self) -> Array:
        return self._modes.vectors

    def factors(self) -> list[tuple[Array, Array]]:
        """Return the factors and the labels of each group with two states or more."""
        A, found = self.A, []
        for group in self.interior.process.visible:
            spectrum, eigenvalues = self._roots.separation.spectra[group], self._modes.eigenvalues[group]
            rates = [A.number(parameter) for parameter in spectrum.parameters]
            vectors = spectrum.vectors(A, eigenvalues, self.ratios[:, None], rates)
            found.append(factors(A, eigenvalues, vectors, self._labels[group]))
        return found

    def _levels(self, start: int, count: int) -> Array:
        return np.concatenate(
            [self.ratios[:, None] ** n * self.vectors for n in range(start, start + count)], 1
        )

    @cached_property
    def _first_levels(self) -> Array:
        short = self.A.array(self.interior.short_solutions)
        return np.concatenate([self._levels(0, self.interior.reach), short])

    def continuation(self) -> Array:
        A, later = self.A, self._levels(self.interior.reach, self.interior.depth)
        later = np.concatenate([later, A.zeros((len(self.interior.short_solutions), later.shape[1]))])
        # The product forms come in conjugate pairs, so real part plus imaginary part is a real basis.
        return A.solve_refined(*(A.real(rows) + A.imag(rows) for rows in (self._first_levels, later)))

    def weights(self, first_levels: Array) -> Array:
        generic = first_levels * self.A.convert(np.random.default_rng(0).uniform(-1, 1, len(first_levels)))
        weights, probe = self.A.solve_refined(self._first_levels.T, np.stack([first_levels, generic], 1)).T
        self.condition_probes[-1] = self.A.abs(probe).sum() / first_levels.sum()
        return weights[: len(self.ratios)]

    def onward(self, weights: Array, levels: Array) -> Array:
        return weights * self.A.exp(self._modes.log_w * self.A.integers(levels)[:, None])

    def step(self, column: Array) -> Array:
        return self.ratios * column

    def summed(self, column: Array) -> Array:
        return column / self._gaps

    @cached_property
    def _rates(self) -> Array:
        """The exponents of (6.3), from the servers' eigenvalues: the arrivals' side cancels for small w."""
        parts = zip(self._roots.groups, self._modes.eigenvalues, self._labels, strict=True)
        served = sum((e * labels).sum(-1) for (chain, _), e, labels in parts if serves(chain))
        return self.A.midpoint(np.negative(served))

    def decay(self, column: Array) -> Array:
        return self._rates * column

    @staticmethod
    def _diagonal(values: Array) -> tuple[Array, Array, Array]:
        return np.arange(len(values)), np.arange(len(values)), values

    def decay_entries(self) -> tuple[Array, Array, Array]:
        return self._diagonal(self._rates)

    def power_entries(self, power: int) -> tuple[Array, Array, Array]:
        return self._diagonal(self.ratios**power)

    def count_law(self, head: Array, weights: Array, column: Array) -> CountLaw:
        return GeometricMixture(self.A, len(head), lambda: head, weights * column, self._modes.log_w)

    def time_law(self, weights: Array, column: Array) -> TimeLaw:
        return ExponentialMixture(self.A, weights * column, self._rates)
