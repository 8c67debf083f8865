"""Taylor models: the first terms of a matrix function's Laurent series in h, and a bound on all the others.

A ``Series`` stands for the sum of a[k] h**k over k >= ``low``. Below ``order`` its ``terms`` hold the true
coefficients. For the others, the sum of norm(a[k]) r**(k - order) is at most ``tail``, where r is the radius
of the ``Disc``. That stays true when r shrinks, so an operation that needs a smaller disc just takes it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from operator import add

from flint import arb, arb_mat, arb_poly, fmpq, fmpq_mat

from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor import matrices
from numeric.certificates.taylor.matrices import Matrix

ENDLESS = 10**9
"""The order of a polynomial, all of whose coefficients are known."""

_MOST_SHRINKINGS, _MOST_SIGN_STEPS = 400, 24
_ZERO = arb(0)


@dataclass
class Disc:
    """The complex h with abs(h) <= ``radius``, on which series keep up to ``length`` terms.

    Results are read at the real h of the disc. If it is ``one_sided`` they are read at h > 0 alone, and
    series may then have a pole at 0. ``spend`` is told of work before it is done, in about milliseconds.
    """

    radius: float
    length: int
    one_sided: bool = False
    spend: Callable[[float], None] = lambda _: None

    def shrink_until(self, condition: Callable[[], bool], factor: float = 0.85) -> None:
        """Reduce the radius until a condition holds."""
        for _ in range(_MOST_SHRINKINGS):
            if condition():
                return
            self.radius *= factor
        raise Unproved("the remainder of a series could not be bounded")

    def pay(self, products: float, rows: int, inner: int, columns: int) -> None:
        """Pay for some products of matrices."""
        self.spend(products * (0.002 + rows * (inner + 3) * columns * 3.5e-5))

    def constant(self, value: Matrix | fmpq | arb | int) -> Series:
        """Return a matrix, or a number as a matrix of one entry."""
        if isinstance(value, arb):
            value = arb_mat([[value]])
        elif isinstance(value, fmpq | int):
            value = fmpq_mat([[value]])
        return Series(self, (value.nrows(), value.ncols()), [value])


def total(parts: Iterable[Matrix], shape: tuple[int, int]) -> Matrix:
    """Return a sum of matrices, which may be empty."""
    return reduce(add, parts, fmpq_mat(*shape))


def beyond(order: int, *factors: Series) -> arb:
    """Bound the terms of a product from h**order on, as ``tail`` does. Its own order must be no lower."""
    majorant = math.prod((factor.majorant for factor in factors), start=arb_poly([1]))
    skipped, radius = order - sum(factor.low for factor in factors), arb(factors[0].disc.radius)
    rest = arb_poly(majorant.coeffs()[max(skipped, 0) :])
    return (rest(radius) * radius ** max(-skipped, 0)).upper()


class Series:
    """A Taylor model of a matrix function. A number is a matrix of one entry."""

    def __init__(
        self,
        disc: Disc,
        shape: tuple[int, int],
        terms: Sequence[Matrix],
        low: int = 0,
        order: int = ENDLESS,
        tail: arb = _ZERO,
    ) -> None:
        first, last = 0, len(terms)
        while first < last and matrices.is_zero(terms[first]):
            first += 1
        while first < last and matrices.is_zero(terms[last - 1]):
            last -= 1
        if not tail.is_finite():
            raise Unproved("the remainder of a series could not be bounded")
        self.disc, self.shape, self.terms, self.tail = disc, shape, terms[first:last], tail.upper()
        self.order = ENDLESS if tail == 0 else order
        self.low = low + first if self.terms else self.order

    @property
    def is_zero(self) -> bool:
        """Whether the function is known to be zero."""
        return self.low == ENDLESS

    def __getitem__(self, k: int) -> Matrix:
        """Return the coefficient of h**k, for a k below the order."""
        if k >= self.order:
            raise Unproved("too many terms of a series cancel")
        return self.terms[k - self.low] if 0 <= k - self.low < len(self.terms) else fmpq_mat(*self.shape)

    @cached_property
    def majorant(self) -> arb_poly:
        """The norms of the coefficients from ``low`` on, with the tail in the place of its first term."""
        self.disc.spend(len(self.terms) * (0.005 + 5e-4 * math.prod(self.shape)))
        norms = list(map(matrices.norm, self.terms))
        if self.order != ENDLESS:
            norms += [_ZERO] * (self.order - self.low - len(norms)) + [self.tail]
        return arb_poly(norms)

    def norm(self) -> arb:
        """Bound the sum of norm(a[k]) r**k. The norm of a product is at most the product of the norms."""
        return _ZERO if self.is_zero else beyond(0, self) if self.low >= 0 else arb("inf")

    def at(self, point: Fraction) -> arb:
        """Enclose the value of a number at a point of the disc."""
        h = arb(fmpq(point.numerator, point.denominator))
        known = sum((arb(term[0, 0]) * h**k for k, term in enumerate(self.terms, self.low)), _ZERO)
        return known + (self.tail * h**self.order * arb(0, 1) if self.order != ENDLESS else 0)

    def cut(self, length: int) -> Series:
        """Return the same function with fewer terms."""
        if len(self.terms) <= length:
            return self
        order = self.low + length
        return Series(self.disc, self.shape, self.terms[:length], self.low, order, beyond(order, self))

    def shifted(self, power: int) -> Series:
        """Return the product with h**power."""
        return Series(self.disc, self.shape, self.terms, self.low + power, self.order + power, self.tail)

    def __neg__(self) -> Series:
        return Series(self.disc, self.shape, [-a for a in self.terms], self.low, self.order, self.tail)

    def __add__(self, other: Series) -> Series:
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        low = min(self.low, other.low)
        order = min(self.order, other.order, low + self.disc.length)
        last = min(order, max(each.low + len(each.terms) for each in (self, other)))
        self.disc.pay(last - low, self.shape[0], 0, self.shape[1])
        terms = [self[k] + other[k] for k in range(low, last)]
        return Series(self.disc, self.shape, terms, low, order, beyond(order, self) + beyond(order, other))

    def __sub__(self, other: Series) -> Series:
        return self + -other

    def __mul__(self, other: Series) -> Series:
        """Return the product of matrices, or that of a number on the left with a matrix."""
        scales = self.shape == (1, 1)
        shape = other.shape if scales else (self.shape[0], other.shape[1])
        if self.is_zero or other.is_zero:
            return Series(self.disc, shape, [])
        count = min(self.order - self.low, other.order - other.low, self.disc.length)
        a, b = [term[0, 0] for term in self.terms] if scales else self.terms, other.terms
        pairs = [range(max(k - len(b) + 1, 0), min(k + 1, len(a))) for k in range(count)]
        self.disc.pay(sum(map(len, pairs)), shape[0], self.shape[1], shape[1])
        if scales and not all(isinstance(term, fmpq_mat) for term in self.terms):
            terms = [total((_scaled(a[i], b[k - i]) for i in pairs[k]), shape) for k in range(count)]
        else:
            terms = [total((a[i] * b[k - i] for i in pairs[k]), shape) for k in range(count) if pairs[k]]
        low = self.low + other.low
        return Series(self.disc, shape, terms, low, low + count, beyond(low + count, self, other))

    def __truediv__(self, number: Series) -> Series:
        return number.inverse() * self

    def inverse(self) -> Series:
        """Return the inverse. The disc shrinks until it holds no other pole than one at its centre."""
        disc, size, unit = self.disc, self.shape[0], self
        transform = disc.constant(matrices.identity(size))
        for _ in range(disc.length if disc.one_sided else 0):
            if not (unit.terms and isinstance(head := unit.terms[0], fmpq_mat) and head.rank() < size):
                break
            step = _raising_rank(disc, head)
            unit, transform = step * unit, step * transform
        if not unit.terms or (unit.low and not disc.one_sided):
            raise Unproved("a divisor may be zero, or a matrix singular")
        found = unit.shifted(-unit.low)._inverse_of_unit().shifted(-unit.low)
        return found if unit is self else found * transform

    def _inverse_of_unit(self) -> Series:
        """If A B = I + E for the first terms B of the inverse, the others are -B E (I + E)**-1."""
        disc, a, size = self.disc, self.terms, self.shape[0]
        count = min(self.order, disc.length) if len(a) > 1 or self.order != ENDLESS else 1
        disc.pay(4 + count * (min(len(a), count / 2) + 1), size, size, size)
        b = [matrices.inverse(a[0])]
        minus = -b[0]
        for k in range(1, count):
            b.append(minus * total((a[i] * b[k - i] for i in range(1, min(k + 1, len(a)))), self.shape))
        first = Series(disc, self.shape, b)
        disc.shrink_until(lambda: bool(8 * beyond(count, self, first) * arb(disc.radius) ** count < 1))
        return Series(disc, self.shape, b, 0, count, first.norm() * beyond(count, self, first) * 8 / 7)

    def derivative(self) -> Series:
        """Return the derivative in h, on a slightly smaller disc: j (15/16)**j is below 6 for every j."""
        self.disc.radius *= 15 / 16
        terms = [term * (self.low + j) for j, term in enumerate(self.terms)]
        tail = self.tail * (abs(self.order) + 6)
        return Series(self.disc, self.shape, terms, self.low - 1, self.order - 1, tail)

    def widened(self, error: arb, low: int) -> Series:
        """Add an unknown function that has a norm of at most ``error``, and no terms below h**low."""
        radius, order, zero = arb(self.disc.radius), low + self.disc.length, fmpq_mat(*self.shape)
        terms = [matrices.widened(zero, error / radius**k) for k in range(low, order)]
        return self + Series(self.disc, self.shape, terms, low, order, error / radius**order)

    def starting_with(self, term: Matrix, power: int) -> Series:
        """Return the same function, with the exact value of its first coefficient, that of h**power."""
        if self.low != power or not self.terms or not isinstance(term, fmpq_mat):
            return self
        if not arb_mat(self.terms[0]).contains(arb_mat(term)):
            raise Unproved("the heavy-traffic limit is not that of the series")
        return Series(self.disc, self.shape, [term, *self.terms[1:]], self.low, self.order, self.tail)

    def positive_within(self) -> float:
        """Return a radius within which a number is proved positive at each h that is read, or else 0."""
        if not self.terms or (self.low and not self.disc.one_sided):
            return 0.0
        return min(self._positive_until(side) for side in ((1,) if self.disc.one_sided else (1, -1)))

    def _positive_until(self, side: int) -> float:
        """Step out from 0. In each step the value at its start outweighs all that may change."""
        polynomial = arb_poly([arb(term[0, 0]) * side**k for k, term in enumerate(self.terms)])
        power, radius = 0 if self.order == ENDLESS else self.order - self.low, self.disc.radius
        reached = 0.0
        for _ in range(_MOST_SIGN_STEPS):
            value, *slopes = polynomial(arb_poly([reached, 1])).coeffs()
            change = arb_poly([0, *map(abs, slopes)])
            ends = (reached + (radius - reached) / 2**j for j in range(1, 12 if reached else 300))
            for end in (radius, *ends):
                if value > change(arb(end) - reached) + self.tail * arb(end) ** power:
                    reached = end
                    break
            else:
                break
            if reached == radius:
                break
        return reached


def _scaled(factor: fmpq | arb, matrix: Matrix) -> Matrix:
    return arb_mat(matrix) * factor if isinstance(factor, arb) else matrix * factor


def _raising_rank(disc: Disc, head: fmpq_mat) -> Series:
    """Return the row operations that clear some rows of a singular leading term, and divide those by h."""
    size, rank = head.nrows(), head.rank()
    beside = [
        [*row, *unit] for row, unit in zip(head.tolist(), matrices.identity(size).tolist(), strict=True)
    ]
    rows, blank = [row[size:] for row in fmpq_mat(beside).rref()[0].tolist()], [[0] * size]
    terms = [fmpq_mat(blank * rank + rows[rank:]), fmpq_mat(rows[:rank] + blank * (size - rank))]
    return Series(disc, (size, size), terms, -1)
