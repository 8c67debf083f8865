"""The roots where they collide, as in Example 4.3, from the exact determinant of the inner equations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from flint import acb_mat, acb_poly, fmpq, fmpq_poly, fmpz_mat

from derive.errors import TooLargeError, UnsupportedError
from derive.processes.components import Chain
from derive.processes.configurations import multisets
from derive.processes.levels import LevelProcess
from derive.progress import eigenvalue_problem
from numeric.mixtures.sums import forward_differences
from numeric.precision.arithmetic import Arithmetic, Array, Flint, Imprecise
from numeric.separation.structured.products import factors
from numeric.separation.structured.tables import Interior, Transitions

_HIGHEST_DEGREE = 320


class Root(NamedTuple):
    """A root of an irreducible ``polynomial``, with the length of its longest Jordan ``chain``."""

    polynomial: Any
    near: Any
    multiplicity: int
    chain: int


def _interpolate(value: Callable[[int], int], degree: int) -> Any:
    """Return the polynomial with these values at 0, 1, ..., by Newton's forward differences."""
    total, binomial = fmpq_poly(0), fmpq_poly(1)
    for n, difference in enumerate(forward_differences(map(value, range(degree + 1)))):
        total += binomial * difference
        binomial *= fmpq_poly([-n, 1]) * fmpq(1, n + 1)
    return total


class Determinant:
    """The determinant of P(w), the sum of Lambda_k w**(K - k), whose roots are those of all of (3.8).

    ``losses`` are further transitions, which leave the repeating levels for good.
    """

    def __init__(self, interior: Interior, losses: Transitions | None = None) -> None:
        self._interior = interior
        self._degree = interior.width * (interior.reach + interior.depth)
        self._lost = losses.sources if losses else ()
        rates = interior.table.exact + (losses.exact if losses else [])
        apart = "the roots of this model coincide or lie too close to follow, and listing them"
        apart = "listing the roots" if losses else apart
        if not all(rate.is_Rational for rate in rates):
            raise UnsupportedError(f"{apart} needs rational rates; the distributions are not affected")
        if self._degree > _HIGHEST_DEGREE:
            raise TooLargeError(
                f"{apart} needs a determinant of degree {self._degree}, past the limit of {_HIGHEST_DEGREE}; "
                f"the distributions are not affected"
            )
        unit = math.lcm(*(rate.q for rate in rates))
        self._rates = [int(rate * unit) for rate in rates]
        self._values: dict[tuple[int, str], Array] = {}

    def _at(self, w: int, bordered: bool) -> int:
        table, m, K = self._interior.table, self._interior.width, self._interior.reach
        matrix = np.random.default_rng(0).integers(1, 2**30, (m + bordered,) * 2).astype(object)
        matrix[:m, :m] = 0
        moving = len(table.sources)
        for i, rate in zip(self._lost, self._rates[moving:], strict=True):
            matrix[i, i] -= rate * w**K
        for i, j, jump, rate in zip(
            table.sources, table.targets, table.jumps, self._rates[:moving], strict=True
        ):
            matrix[i, i] -= rate * w**K
            matrix[i, j] += rate * w ** int(K - jump)
        return int(fmpz_mat(matrix.tolist()).det())

    @cached_property
    def _whole(self) -> Any:
        return _interpolate(lambda w: self._at(w, False), self._degree)

    @cached_property
    def _minimal(self) -> Any:
        """The denominator of a generic entry of P(w)^-1. Each root is in it as often as its longest chain."""
        return self._whole // self._whole.gcd(_interpolate(lambda w: self._at(w, True), self._degree))

    @cached_property
    def roots(self) -> list[Root]:
        """The different roots inside the unit circle, other than 0."""
        chains = {str(factor): power for factor, power in self._minimal.factor()[1]}
        with Flint(self._degree + 2000) as A:
            found = [
                Root(factor, root.mid(), power, chains[str(factor)])
                for factor, power in self._whole.factor()[1]
                for root, _ in factor.complex_roots()
            ]
            found.sort(key=lambda root: A.abs(root.near))
        # Counting, since ergodicity leaves exactly this many inside, and others may lie on the circle.
        counts = np.cumsum([root.multiplicity for root in found])
        inside = found[: np.searchsorted(counts, self._interior.reach * self._interior.width) + 1]
        return [root for root in inside if root.polynomial[0] != 0]

    def value(self, A: Arithmetic, root: Root) -> Any:
        """Return a root as one of python-flint's numbers."""
        if A.hardware:
            raise Imprecise("coinciding roots are found in python-flint only")
        if A.bits <= 2000:
            return (root.near + 0).mid()
        key = A.bits, str(root.polynomial)
        if key not in self._values:
            self._values[key] = A.midpoint(np.array([w for w, _ in root.polynomial.complex_roots()]))
        return self._values[key][A.abs(self._values[key] - root.near).argmin()]

    def values(self, A: Arithmetic) -> Array:
        """Return the ``roots`` as numbers, each as often as it occurs."""
        return np.array([self.value(A, root) for root in self.roots for _ in range(root.multiplicity)])

    def parts(self, A: Arithmetic, roots: list[Root], levels: Callable[[Array], Array]) -> list[Array]:
        """Return for each root w the rows u_k, such that w**n times the sum of n**k u_k is its part of p(n).

        ``levels(n)`` gives p(n). A polynomial in the shift with all the other roots removes their parts.
        """
        values = [self.value(A, root) for root in roots]
        n = np.arange(self._minimal.degree())
        p, found = levels(n), []
        for root, w in zip(roots, values, strict=True):
            others = A.midpoint(
                np.array((acb_poly(self._minimal) // acb_poly([-w, 1]) ** root.chain).coeffs())
            )
            sieve = np.array(
                [np.roll(np.append(others, [0] * (root.chain - 1)), k) for k in range(root.chain)]
            )
            own = np.array([[w ** int(level) * int(level) ** k for k in range(root.chain)] for level in n])
            found.append(A.solve(A.matmul(sieve, own), A.matmul(sieve, p)))
        return found


def _eigen(A: Arithmetic, chain: Chain, w: Any) -> tuple[Array, Array]:
    matrix = A.complex(A.zeros((chain.size, chain.size)))
    for source, target, rate, jump in chain.moves:
        matrix[source, source] -= A.number(rate)
        matrix[source, target] += A.number(rate) * w**-jump
    with eigenvalue_problem(chain.size, A.bits):
        values, left = acb_mat(A.midpoint(matrix).tolist()).eig(left=True, algorithm="approx")
    return A.midpoint(np.array(values)), A.midpoint(np.array(left.tolist()))


def factors_at(A: Arithmetic, process: LevelProcess, w: Any) -> list[tuple[Array, Array]]:
    """Return the factors and labels at a simple root: those of the eigenvalues that sum to zero there."""
    spectra = [_eigen(A, chain, w) for chain, _ in process.groups]
    choices = [np.array(multisets(chain.size, int(count))) for chain, count in process.groups]
    totals = reduce(
        add,
        np.ix_(*((labels * values).sum(-1) for labels, (values, _) in zip(choices, spectra, strict=True))),
    )
    best = np.unravel_index(A.abs(totals).argmin(), np.shape(totals))
    return [
        factors(A, spectra[group][0][None], spectra[group][1][None], choices[group][best[group]][None])
        for group in process.visible
    ]
