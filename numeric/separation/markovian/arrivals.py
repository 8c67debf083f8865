"""A Markovian arrival process in numbers: its characteristic polynomial, and its part in a product form.

With z = 1/w the arrivals have the matrix D0 + D1 z + D2 z**2 + ... A product form needs it to have the
servers' decay rate x as an eigenvalue, and takes a left eigenvector d of it. The determinant and the adjugate
are exact polynomials. They are written in x and in the z**j - 1, and evaluated from g = z - 1, so that they
keep their relative accuracy next to the false root x = g = 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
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
    span, zero = range(len(matrix)), fmpq_poly(0)
    product, coefficient = [[zero] * len(span) for _ in span], fmpq_poly(1)
    yield [coefficient, *product[0]]
    for step in span:
        for i in span:
            product[i][i] = product[i][i] + coefficient
        vector = [sum((product[i][j] * row[i] for i in span), zero) for j in span]
        product = [[sum((matrix[i][n] * product[n][j] for n in span), zero) for j in span] for i in span]
        coefficient = sum((product[i][i] for i in span), zero) * fmpq(-1, step + 1)
        yield [coefficient, *vector]


def _overshoots(batches: Array, zero: object) -> Array:
    """Return the rates at which batches lead from the K levels below a cut to the K levels above it.

    ``batches`` holds D1, ..., DK. A row is for a level below the cut, nearest first, and a phase. A column is
    for a phase and a level above it, farthest first.
    """
    *copies, reach, phases, _ = batches.shape
    padded = np.concatenate([batches, np.full_like(batches, zero)], -3)
    blocks = padded[..., np.arange(reach)[:, None] + np.arange(reach)[::-1], :, :]
    return np.moveaxis(blocks, -3, -1).reshape(*copies, reach * phases, reach * phases)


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
        rates = np.full((self.reach + 1, chain.size, chain.size), fmpq(0), object)
        for source, target, rate, jump in chain.moves:
            rates[jump, source, target] += fmpq(int(rate.p), int(rate.q))
        unit = max(rates.flat)
        matrix = [[fmpq_poly(list(rates[:, i, j])) / unit for j in span] for i in span]
        for i in span:
            matrix[i][i] -= rates[:, i].sum() / unit
        generic = [fmpq(int(entry.p), int(entry.q)) for entry in generic_row(chain.size)]
        table = list(_characteristic(matrix, generic))[::-1]
        self.degree = max(power[0].degree() for power in table)
        crossing = _overshoots(rates[1:], fmpq(0)).tolist()
        echelon, rank = fmpq_mat([[sum(row), *row] for row in crossing]).rref()
        pivots = [next(j for j, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]
        self.sums = np.hstack([np.ones((len(crossing), 1), int), np.eye(len(crossing), dtype=int)])[:, pivots]
        entries = [
            *rates.flat,
            *(p[j] if j else p(1) for power in table for j in range(rank + 1) for p in power),
        ]
        self.size, self.places = len(entries), np.array([place for place, x in enumerate(entries) if x])
        self.parameters = tuple(sympy.Rational(int(x.p), int(x.q)) for x in (unit, *entries) if x)


class Determinant(NamedTuple):
    """The determinant, and its derivatives in x and in g."""

    value: Array
    in_x: Array
    in_g: Array


def _powers(x: Array, count: int) -> Array:
    """Return 1, x, x**2, ... along a new last axis."""
    powers = np.empty((*x.shape, count), x.dtype)
    powers[..., 0] = 1
    for j in range(1, count):
        powers[..., j] = powers[..., j - 1] * x
    return powers


def _basis(g: Array, powers: Array) -> Array:
    """Return 1, z - 1, z**2 - 1, ... along a new last axis, given the ``powers`` 1, z, ... of z = 1 + g."""
    return np.concatenate([powers[..., :1], g[..., None] * np.cumsum(powers, -1)], -1)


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
        in_x = table[..., 1:, :] * A.integers(np.arange(1, self.phases + 1))[:, None]
        in_g = table[..., 1:] * A.integers(np.arange(1, self.order + 1))
        return np.concatenate([table, np.concatenate([in_x, 0 * in_x[..., :1, :]], -2), in_g], -1)

    def _of_rate(self, x: Array) -> Array:
        return _powers(x / self._unit, self.phases + 1)

    def roots_at(self, x: Array) -> Array:
        """Return each z at which the arrivals have this one eigenvalue, in float64."""
        at_one, *coefficients = self._of_rate(np.asarray(x)) @ self._determinant
        polynomial = np.array([*coefficients[::-1], at_one - sum(coefficients)])
        if not (np.isfinite(polynomial).all() and polynomial[0] and polynomial[-1]):
            raise Imprecise("the arrivals' determinant has left the range of floats")
        return np.roots(polynomial)

    def determinant(self, x: Array, g: Array) -> Determinant:
        """Return the determinant of x I less the arrivals' matrix, up to a constant factor."""
        powers, size = _powers(1 + g, self.order), self.order + 1
        basis = _basis(g, powers)
        terms = self.arithmetic.matmul(self._of_rate(x), self._with_derivatives)
        sums = np.add.reduceat(terms * np.concatenate([basis, basis, powers], -1), [0, size, 2 * size], -1)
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
