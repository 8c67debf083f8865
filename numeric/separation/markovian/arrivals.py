"""A Markovian arrival process in numbers: its characteristic polynomial, and its part in a product form.

With z = 1/w the arrivals have the matrix D0 + D1 z + D2 z**2 + ... A product form needs it to have the
servers' decay rate x as an eigenvalue, and takes a left eigenvector d of it. The determinant and the adjugate
are exact polynomials. They are written in x and in the z**j - 1, and evaluated from g = z - 1, so that they
keep their relative accuracy next to the false root x = g = 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache, reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq, fmpq_mat, fmpq_poly

from derive.processes.components import Chain
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise, Operand
from numeric.separation.phase_arrivals.arrivals import Arrivals
from numeric.separation.roots.modes import Modes
from numeric.separation.roots.spectra import generic_row


def _characteristic(matrix: list[list[fmpq_poly]], row: Sequence[fmpq]) -> Iterator[list[fmpq_poly]]:
    """Yield the coefficients of det(x I - matrix) and of ``row`` times its adjugate, highest power first.

    This is the recursion of Faddeev and LeVerrier. The entries are polynomials, and so are the coefficients.
    """
    span, product, vector = range(len(matrix)), matrix, list(map(fmpq_poly, row))
    yield [fmpq_poly(1), *[fmpq_poly(0)] * len(span)]
    for step in range(1, len(span) + 1):
        coefficient = reduce(add, [product[i][i] for i in span]) / -step
        yield [coefficient, *vector]
        if step < len(span):
            columns = [
                [line[j] + coefficient if i == j else line[j] for i, line in enumerate(product)] for j in span
            ]
            vector = [reduce(add, map(mul, column, row)) for column in columns]
            product = [[reduce(add, map(mul, line, column)) for column in columns] for line in matrix]


@lru_cache(maxsize=16)
def _generic_row(size: int) -> tuple[fmpq, ...]:
    return tuple(fmpq(int(entry.p), int(entry.q)) for entry in generic_row(size))


@lru_cache(maxsize=64)
def _crossings(reach: int, phases: int) -> Array:
    """Return, for each entry of ``_overshoots``, its place among D1, ..., DK laid end to end, or else -1."""
    places = np.arange(reach * phases * phases).reshape(reach, phases, phases)
    padded = np.concatenate([places, np.full_like(places, -1)])
    blocks = padded[np.arange(reach)[:, None] + np.arange(reach)[::-1]]
    return np.moveaxis(blocks, 1, -1).reshape(reach * phases, reach * phases)


def _overshoots(batches: Array, zero: Array) -> Array:
    """Return the rates at which batches lead from the K levels below a cut to the K levels above it.

    ``batches`` holds D1, ..., DK. A row is for a level below the cut, nearest first, and a phase. A column is
    for a phase and a level above it, farthest first.
    """
    *copies, reach, phases, _ = batches.shape
    places = _crossings(reach, phases)
    return np.where(places < 0, zero, batches.reshape(*copies, -1)[..., places])


class Polynomials:
    """What is exact about a component with rational rates that never lowers the level.

    Attributes:
        sums: Columns of zeros and ones that sum over phases and levels above a cut, the first over all of
            them. They are as few as will fix whatever the arrivals bring across the cut.
        degree: The determinant's degree in z. If it is below the number of sums, some roots are 0.
        parameters: The largest rate, which is the polynomials' unit for x; then the entries that are not
            zero, of the matrices of rates and of the polynomials' coefficients.
        places: Where those entries are among all ``size`` entries, laid end to end.
    """

    def __init__(self, chain: Chain) -> None:
        self.phases, self.reach, span = chain.size, chain.reach, range(chain.size)
        k, rates = chain.size, [fmpq(0)] * ((self.reach + 1) * chain.size**2)
        for source, target, rate, jump in chain.moves:
            rates[(jump * k + source) * k + target] += fmpq(int(rate.p), int(rate.q))
        unit = max(rates)
        matrix = [[fmpq_poly(rates[i * k + j :: k * k]) / unit for j in span] for i in span]
        for i, line in enumerate(matrix):
            line[i] -= reduce(add, line)(1)
        table = list(_characteristic(matrix, _generic_row(k)))[::-1]
        self.degree = max(power[0].degree() for power in table)
        batches = [*rates[k * k :], fmpq(0)]
        crossing = [[batches[place] for place in row] for row in _crossings(self.reach, k).tolist()]
        echelon, rank = fmpq_mat([[sum(row), *row] for row in crossing]).rref()
        pivots = [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]
        self.sums = np.array([[int(j in (0, i + 1)) for j in pivots] for i in range(len(crossing))])
        entries = [
            *rates,
            *(p[j] if j else p(1) for power in table for j in range(rank + 1) for p in power),
        ]
        places = [place for place, x in enumerate(entries) if x]
        self.size, self.places = len(entries), np.array(places)
        self.parameters = tuple(
            sympy.Rational(int(x.p), int(x.q)) for x in (unit, *(entries[j] for j in places))
        )


class Determinant(NamedTuple):
    """The determinant, and its derivatives in x and in g."""

    value: Array
    in_x: Array
    in_g: Array


def _powers(x: Array, count: int) -> Array:
    """Return 1, x, x**2, ... along a new last axis."""
    powers = np.empty((*x.shape, count), x.dtype)
    powers[..., 0], powers[..., 1:] = 1, x[..., None]
    return np.multiply.accumulate(powers, -1) if count > 2 else powers


def _basis(g: Array, powers: Array) -> Array:
    """Return 1, z - 1, z**2 - 1, ... along a new last axis, given the ``powers`` 1, z, ... of z = 1 + g."""
    return np.concatenate([powers[..., :1], g[..., None] * np.add.accumulate(powers, -1)], -1)


@lru_cache(maxsize=64)
def _thirds(size: int) -> Array:
    """Return three columns that sum the first ``size`` entries, the next ``size``, and ``size`` - 1 more."""
    return np.eye(3, dtype=complex).repeat([size, size, size - 1], 0)


class MarkovianNumbers(Arrivals):
    """The process in one arithmetic. Its ``values`` are scalars, or have the axes (copy, 1).

    Attributes:
        rates: D0 without its diagonal, and then D1, ..., DK, after the axis of the copies.
    """

    def __init__(self, A: Arithmetic, exact: Polynomials, values: Sequence[Array]) -> None:
        self.arithmetic, self.phases, self.sums = A, exact.phases, A.integers(exact.sums)
        self.order = self.kinds = exact.sums.shape[1]
        self._unit, copies, k = values[0], np.shape(values[0])[:-1], exact.phases
        entries, split = A.zeros((*copies, exact.size)), (exact.reach + 1) * k * k
        entries[..., exact.places] = np.concatenate(values[1:], -1) if copies else values[1:]
        self.rates = entries[..., :split].reshape(*copies, -1, k, k)
        table = entries[..., split:].reshape(*copies, k + 1, self.order + 1, k + 1)
        self._determinant, self._vector = table[..., 0], table[..., 1:].reshape(*copies, -1, k)

    @cached_property
    def more_than(self) -> Array:
        """The rates of the batches of more than 0, 1, ... jobs, with the axes (..., size, phase)."""
        return np.cumsum(self.rates[..., :0:-1, :, :].sum(-1), -2)[..., ::-1, :]

    @cached_property
    def _with_derivatives(self) -> Array:
        """The tables of the determinant, of its derivative in x and of that in g, side by side."""
        A, table = self.arithmetic, self._determinant
        counts, in_x = A.integers(np.arange(1, max(self.phases, self.order) + 1)), A.zeros(table.shape)
        in_x[..., :-1, :] = table[..., 1:, :] * counts[: self.phases, None]
        return np.concatenate([table, in_x, table[..., 1:] * counts[: self.order]], -1)

    def _of_rate(self, x: Array) -> Array:
        return _powers(x / self._unit, self.phases + 1)

    def roots_at(self, x: Array) -> Array:
        """Return each z at which the arrivals have this one eigenvalue, in float64."""
        at_one, *coefficients = self._of_rate(np.asarray(x)) @ self._determinant
        polynomial = np.array([*coefficients[::-1], at_one - sum(coefficients)])
        if not (np.isfinite(polynomial).all() and polynomial[0] and polynomial[-1]):
            raise Imprecise("the arrivals' determinant has left the range of floats")
        return np.roots(polynomial)

    def roots_when_served_at(self, rate: Array) -> Array:
        """Return the ratios w for exponential servers with this total rate, in float64.

        Then x = rate (1 - w), so they are eigenvalues of a companion matrix. Of those, one for each phase
        is on the unit circle or outside it, and any beyond the ``order`` are 0.
        """
        k, top = self.phases, np.concatenate(self.rates / -rate, 1)
        companion = np.eye(top.shape[1], k=-k)
        companion[:k] = top
        companion.reshape(-1)[: k * len(companion) : len(companion) + 1] += 1 - top.sum(1)
        w = np.linalg.eigvals(companion) + 0j
        return w[np.abs(w).argsort()[-k - self.order : -k]]

    def determinant(self, x: Array, g: Array) -> Determinant:
        """Return the determinant of x I less the arrivals' matrix, up to a constant factor."""
        powers, size = _powers(1 + g, self.order), self.order + 1
        basis = _basis(g, powers)
        terms = self.arithmetic.matmul(self._of_rate(x), self._with_derivatives)
        terms = terms * np.concatenate([basis, basis, powers], -1)
        if terms.dtype == np.complex128:  # a product is far quicker than many short sums
            sums = terms @ _thirds(size)
        else:
            sums = np.add.reduceat(terms, [0, size, 2 * size], -1)
        return Determinant(sums[..., 0], sums[..., 1] / self._unit, sums[..., 2])

    def magnitude(self, x: Array, g: Array) -> Array:
        """Return the sum of the moduli of the determinant's terms."""
        A = self.arithmetic
        terms = A.matmul(self._of_rate(A.abs(x)), A.abs(self._determinant))
        return A.midpoint((terms * _basis(A.abs(g), _powers(A.abs(1 + g), self.order))).sum(-1))

    def residual(self, A: Arithmetic, w: Array, x: Array) -> tuple[Array, Operand, Operand]:
        """The determinant is scaled to be a monic polynomial in w."""
        here, lead = self.determinant(x, 1 / w - 1), self.determinant(x, 0 * w - 1)
        factor = w**self.order / lead.value
        in_w = (self.order * here.value - here.in_g / w) / w
        return factor * here.value, factor * in_w, factor * (here.in_x - here.value * lead.in_x / lead.value)

    def shares(self, modes: Modes) -> Array:
        A, z, reach = self.arithmetic, 1 / modes.w, self.rates.shape[-3] - 1

        def products(first: Array, second: Array) -> Array:
            return (first[..., None] * second[..., None, :]).reshape(*z.shape, -1)

        basis = _basis(modes.gap * z, _powers(z, self.order))
        times = A.matmul(products(self._of_rate(modes.x), basis), self._vector)
        crossing = A.matmul(_overshoots(self.rates[..., 1:, :, :], A.ratio(0)), self.sums)
        entering = A.matmul(products(_powers(z, reach + 1)[..., 1:], times), crossing)
        both = np.concatenate([entering, times], -1) / A.abs(entering).sum(-1, keepdims=True)
        return A.midpoint(both).swapaxes(-1, -2)

    def finishing(self, by_phase: Array | Sequence[Array], size: int = 0) -> Array:
        """With a ``size``, only the batches of more than so many jobs count."""
        return (np.asarray(by_phase) * self.more_than[..., size, :].T[..., None]).sum(0)
