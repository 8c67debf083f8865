"""The vectors of product forms, in a basis in which their rounding errors do little harm.

The terms of a sum of product forms can be many orders of magnitude larger than the sum. What cancels is
mostly rough, as a function of the configuration, while a mean or a tail depends on it smoothly. But the
rounding errors of entries over the configurations are as large in the smooth part as in the rough one.

So the vectors are formed and added as coefficients of the orthogonal polynomials of a multinomial law near
that of the busy servers (Krawtchouk polynomials). Each degree then has rounding errors of its own size. Only
the sum is taken back to the configurations, by a matrix that is orthogonal with the weights of that law.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from math import comb
from typing import NamedTuple

import numpy as np

from derive.processes.configurations import multisets
from numeric.precision.arithmetic import FLOAT, Array
from numeric.precision.perturbation import standard_noise
from numeric.separation.roots.spectra import ServerSpectrum, Spectrum
from numeric.separation.roots.vectors import aggregate, order_of_factors

_MOST_SERVERS = 20
"""With more servers, the errors of the high degrees outgrow those of the entries over the configurations."""

_FEWEST_FORMS = 30
_FARTHEST = 10
"""The largest chi-squared distance of the saturated servers' law from the multinomial law of the basis."""


def is_centred(size: int, count: int) -> bool:
    """Say whether the change of basis pays for so many servers with ``size`` phases in series."""
    return size > 2 and 2 < count <= _MOST_SERVERS and comb(size + count - 1, count) >= _FEWEST_FORMS


def centre(spectrum: Spectrum, shape: Sequence[tuple[int, int]], values: Sequence[Array]) -> Array | None:
    """Return the chance of each phase in the multinomial law, or None if the basis would not help.

    It lies between a busy server's shares of time and equal chances, since the eigenvectors reach into the
    rare phases. It affects only the rounding errors. Phases in parallel cancel little in any case.
    """
    (size, count), *others = shape
    in_series = isinstance(spectrum, ServerSpectrum) and len(spectrum.pattern.starts) == 1
    if others or not in_series or not is_centred(size, count):
        return None
    times = np.abs(spectrum.vectors(FLOAT, np.zeros(1), np.ones(1), values)[0])
    shares = times**0.25 / (times**0.25).sum()
    return shares if (times**2 / shares).sum() ** count < _FARTHEST else None


class _Monomials(NamedTuple):
    """The ``order_of_factors`` of each monomial, and the products of two halves' monomials that give it.

    The ``products`` are sorted by the monomial that they give, and each monomial's run has a start.
    """

    order: Array
    products: Array
    starts: Array


@lru_cache(maxsize=64)
def _monomials(size: int, count: int) -> _Monomials:
    whole, first, second = (np.array(multisets(size, n)) for n in (count, count // 2, count - count // 2))
    degrees = (first[:, None] + second).reshape(-1, size)
    products = np.lexsort(-degrees.T[::-1])
    starts = np.flatnonzero(np.diff(degrees[products], axis=0, prepend=-1).any(1))
    return _Monomials(order_of_factors(whole), products, starts)


class CentredVectors:
    """One group of like servers, in float64 and with perturbed copies.

    Args:
        shares: The chance of each phase in the multinomial law.
        labels: How many servers take each eigenvector, in each product form.
        eigenvectors: Finds those, with the axes (copy, product form, eigenvector, phase).
    """

    def __init__(self, shares: Array, labels: Array, eigenvectors: Callable[[], Array]) -> None:
        self._labels, self._eigenvectors, self._count = labels, eigenvectors, int(labels[0].sum())
        roots, columns = np.sqrt(shares), np.eye(len(shares))
        columns[:, 0] = roots
        orthogonal = np.linalg.qr(columns)[0]
        orthogonal *= np.sign(orthogonal[0, 0])
        self._into_basis, self._basis = orthogonal / roots[:, None], orthogonal.T * roots

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """The eigenvectors in the new basis, and the order in which they are multiplied."""
        found = self._eigenvectors()
        centred = (found.reshape(-1, len(self._basis)) @ self._into_basis).reshape(found.shape)
        return centred, order_of_factors(self._labels)

    @cached_property
    def _halves(self) -> list[Array]:
        """The vectors of each half of the servers, which are far quicker to form for all the copies.

        The axes are (copy, product form, polynomial), and the first polynomial is 1.
        """
        factors, order = self._factors
        return [aggregate(FLOAT, factors, half) for half in np.split(order, [self._count // 2], 1)]

    @cached_property
    def _back(self) -> Array:
        """A row over the configurations for each polynomial. The first row is the multinomial law."""
        order = _monomials(len(self._basis), self._count).order
        return aggregate(FLOAT, np.tile(self._basis, (len(order), 1, 1)), order)

    def sums(self) -> Array:
        """Return each vector's sum over the configurations."""
        first, second = self._halves
        return first[..., 0] * second[..., 0]

    def whole(self) -> Array:
        """Return the first copy of the vectors, over the configurations."""
        factors, order = self._factors
        return FLOAT.matmul(aggregate(FLOAT, factors[0], order), self._back)

    def combination(self, weights: Array, copies: slice) -> Array:
        """Return the real part of ``weights @ vectors[copies]``.

        All copies share the change of basis, so its error is added to them as noise. It is small beside the
        whole sum, but need not be beside a rare configuration.
        """
        first, second = (half[copies].mT for half in self._halves)
        _, products, starts = _monomials(len(self._basis), self._count)
        # With real and imaginary parts side by side, the real part of a product takes half the work.
        left = np.multiply(weights[..., None, :], first[:, None], dtype=complex, order="C").view(float)
        right = np.conjugate(second, dtype=complex, order="C").view(float)
        pairs = (left.reshape(len(left), -1, left.shape[-1]) @ right.mT).reshape(*left.shape[:2], -1)
        found, law = np.add.reduceat(pairs.take(products, -1), starts, -1) @ self._back, self._back[0]
        bound = np.sqrt(law) * np.linalg.norm(found / np.sqrt(law), axis=-1, keepdims=True)
        return found + bound * standard_noise(53, len(law), 1, False)[copies] * (self._count * FLOAT.eps / 2)
