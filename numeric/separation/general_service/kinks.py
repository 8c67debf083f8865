"""The laws of the wait and the sojourn as finite sums, where the service transform is a sum of delays.

The transform of the wait is a rational function times the geometric series in A*(-s)**c B*(s). Its n-th term
is delayed by sums of n delays, and only those up to t count at the time t. Each piece is a power series in
1/s, and so a power series in the time since its delay. For M/D/1 this is Erlang's formula. The pieces grow
and cancel, which their radii show.
"""

from __future__ import annotations

import math
from bisect import bisect_right

import sympy
from flint import arb, arb_mat, arb_poly, arb_series, fmpz_mpoly_ctx

from derive import values
from derive.values import Expr
from numeric.precision.arithmetic.multiprecision import series_length
from numeric.separation.general_service.inversion import OutOfReach
from numeric.separation.general_service.service import Delays, S
from numeric.separation.general_service.wait import Wait, coefficients

MOST_COEFFICIENTS = 2e6
"""The limit on the number of pieces times the length of their series, at 128 bits."""

_MOST_PRODUCTS, _DENSE = 2e7, 100_000


class Pieces:
    """The distribution function of the wait, or of the sojourn, in one arithmetic."""

    def __init__(self, wait: Wait, delays: Delays, with_service: bool) -> None:
        self._wait, self._delays, self._with_service = wait, delays, with_service
        self._unit = wait.A.number(delays.unit)
        top, bottom = (sympy.Poly(part, S) for part in sympy.together(delays.factor).as_numer_denom())
        self._top, self._bottom = ([wait.A.number(x) for x in part.all_coeffs()] for part in (top, bottom))
        self._shift = int(bottom.degree() - top.degree())
        """The factor is u**shift top(u) / bottom(u), with u = 1/s."""
        self._integrates = top.is_monomial and bottom.is_monomial
        """Whether the factor is a power of u, as for atoms and uniform laws. It then needs no truncation."""
        self.radius = self._radius()
        self._horizon, self._starts, self._pieces = arb(-1), list[int](), list[arb_poly]()

    def _radius(self) -> arb:
        """Return an |s| beyond which the ratio of the geometric series is at most 5/6 in modulus."""
        gaps, mass = self._wait.gaps, sum(map(abs, self._delays.weights.values()))
        radius = gaps.norm + gaps.gain
        while True:
            radius = (radius * 1.1).mid()
            ratio = (gaps.gain / (radius - gaps.norm)) ** self._wait.power
            if not self._integrates:
                top, bottom = (arb_poly(list(map(abs, p)))(1 / radius) for p in (self._top, self._bottom))
                least = 2 * abs(self._bottom[0]) - bottom
                ratio *= (mass * top / least / radius**self._shift).max(1) if least > 0 else arb("inf")
            if ratio < 5 / 6:
                return radius

    def _length(self, horizon: arb) -> int:
        """Return a number of terms after which Cauchy's estimate is below one rounding, up to the horizon."""
        wait, reach = self._wait, float(self.radius * horizon)
        if not reach < 1e5:
            raise OutOfReach("too many jobs arrive in that time for the finite sum")
        bound = wait.A.bits * math.log(2) + 8 + 3 * (len(wait.roots) + 1)
        length = math.ceil(2 * reach) + 2
        while math.lgamma(length) - (length - 1) * math.log(max(reach, 1e-300)) < bound:
            length += 1 + length // 16
        return length + 1

    def _sums_of_delays(self, last: int, most: int, length: int) -> list[dict[int, int]]:
        """Return the weights of the sums of 0, 1, ..., ``most`` delays that end by ``last``."""
        ring = fmpz_mpoly_ctx.get(("y",), "lex")
        one = ring.from_dict({(j,): weight for j, weight in self._delays.weights.items() if j <= last})
        beyond, power = ring.from_dict({(last + 1,): 1}), ring.constant(1)
        room = MOST_COEFFICIENTS * 128 / self._wait.A.bits / length
        found, starts = list[dict[int, int]](), set[int]()
        while not power.is_zero() and len(found) <= most:
            found.append({int(j): weight for (j,), weight in power.terms()})
            starts.update(found[-1])
            if len(starts) > room or (last > _DENSE and len(power) * len(one) > _MOST_PRODUCTS):
                raise OutOfReach("the distribution has too many kinks before that time for the finite sum")
            power = power * one % beyond
        return found

    def _tabulate(self, horizon: arb, last: int) -> None:
        wait = self._wait
        length = self._length(horizon)
        sums = self._sums_of_delays(last, length // wait.power + 1, length)[self._with_service :]
        length += self._shift * (len(sums) + 1) if self._integrates else 0
        with series_length(length):
            factor = arb_series([0] * self._shift + self._top) / arb_series(self._bottom)
            term, ratio = wait.at_infinity()
            ratio *= factor
            term, rows = term * factor if self._with_service else term, []
            inverses = [1 / arb.fac_ui(j) for j in range(length)]
            for _ in sums:
                rows.append([x * y for x, y in zip(coefficients(term, length), inverses, strict=True)])
                term = term * ratio
        starts = sorted(set().union(*sums))
        weights = arb_mat(len(starts), len(sums), [row.get(j, 0) for j in starts for row in sums])
        table = weights * arb_mat(len(sums), length, [x for row in rows for x in row])
        self._horizon, self._starts, self._pieces = horizon, starts, list(map(arb_poly, table.tolist()))

    def at(self, t: Expr, density: bool) -> arb:
        """Return the distribution function or the density, each as its limit from the right.

        Raises:
            OutOfReach: If the sum is too long.
        """
        A, steps = self._wait.A, t / self._delays.unit
        last = values.floor(steps)
        if not A.number(t) < self._horizon:
            further = steps * sympy.Rational(9, 8) + sympy.Rational(1, 1024)
            self._tabulate(A.number(further) * self._unit, values.floor(further))
        rest, total = A.number(steps - last), arb(0)
        for j, piece in zip(self._starts[: bisect_right(self._starts, last)], self._pieces, strict=False):
            total += (piece.derivative() if density else piece)((last - j + rest) * self._unit)
        return total

    def atoms(self) -> list[tuple[Expr, Expr]]:
        """Return the atoms of the service law in order, each with its chance."""
        unit, weights = self._delays.unit, self._delays.weights
        chance = sympy.limit(self._delays.factor, S, sympy.oo) if not self._shift else sympy.S.Zero
        return [(j * unit, weights[j] * chance) for j in sorted(weights)] if chance != 0 else []
