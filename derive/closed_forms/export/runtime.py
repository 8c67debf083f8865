"""The routines that exported Python carries along. They need nothing of this package.

``evaluation`` uses the same search for roots, elimination and quadrature.
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import mpmath


def exact(x: Any) -> Fraction:
    """Return a real number as a fraction. A float means the decimal that was typed."""
    if hasattr(x, "_mpf_") and not hasattr(x, "is_Rational") and x - x == 0:
        negative, mantissa, exponent, _ = x._mpf_
        return Fraction(-int(mantissa) if negative else int(mantissa)) * Fraction(2) ** int(exponent)
    return Fraction(x if isinstance(x, (int, Fraction)) else str(x))


def in_fractions(formula: Callable[..., Any], *arguments: Any) -> Any:
    """Evaluate a rational formula exactly, and round only the result. Arrays are taken elementwise."""
    if any(getattr(x, "ndim", 0) for x in arguments):
        import numpy

        return numpy.vectorize(lambda *point: in_fractions(formula, *point), otypes=[float])(*arguments)
    if any(getattr(x, "is_Rational", None) is False and not x.is_Float for x in arguments):
        raise TypeError("the arguments must be integers, fractions or floating-point numbers")
    result = Fraction(formula(*map(exact, arguments)))
    one = 1 + sum(0 * x for x in arguments)
    if not isinstance(one, (int, float)) and not hasattr(one, "dtype"):
        return one * result.numerator / result.denominator  # a number of the arguments' own type
    if 0 < abs(result) < 2.3e-308:
        raise ArithmeticError("the result is too small for a float")
    return float(result)


class Ball:
    """A real or complex number that is within ``rad`` of ``mid``."""

    def __init__(self, mid: Any, rad: Any = 0) -> None:
        self.mid, self.rad = mpmath.mpmathify(mid), rad

    def _rounded(self, other: "Ball", mid: Any, rad: Any) -> "Ball":
        whole = not (self.rad or other.rad) and mpmath.isint(self.mid) and mpmath.isint(other.mid)
        return Ball(mid, 0 if whole and abs(mid) < 2**53 else rad + 2 * mpmath.eps * abs(mid))

    def __add__(self, other: Any) -> "Ball":
        y = ball(other)
        return self._rounded(y, self.mid + y.mid, self.rad + y.rad)

    def __mul__(self, other: Any) -> "Ball":
        y = ball(other)
        return self._rounded(y, self.mid * y.mid, abs(self.mid) * y.rad + (abs(y.mid) + y.rad) * self.rad)

    def __truediv__(self, other: Any) -> "Ball":
        y = ball(other)
        if not abs(y.mid) > 2 * y.rad:
            raise ArithmeticError("a divisor cannot be told from zero")
        mid = self.mid / y.mid
        return Ball(mid, 2 * (self.rad + abs(mid) * y.rad) / abs(y.mid) + 4 * mpmath.eps * abs(mid))

    def __pow__(self, other: Any) -> "Ball":
        y, size = ball(other), abs(self.mid)
        if y.rad or not mpmath.isint(y.mid):
            return apply(mpmath.power, self, y)
        n = int(y.mid.real)
        if n <= 0:
            return Ball(1) / self.__pow__(-n) if n else Ball(1)
        if not 2 * n * self.rad < size:
            return Ball(0, (size + self.rad) ** n)
        mid = self.mid**n
        return Ball(mid, 2 * n * (self.rad / size + mpmath.eps * (4 + abs(mpmath.mag(size)))) * abs(mid))

    def __neg__(self) -> "Ball":
        return Ball(mpmath.fneg(self.mid, exact=True), self.rad)

    def __sub__(self, other: Any) -> "Ball":
        return self + -ball(other)

    def __rsub__(self, other: Any) -> "Ball":
        return ball(other) + -self

    def __rtruediv__(self, other: Any) -> "Ball":
        return ball(other) / self

    def __rpow__(self, other: Any) -> "Ball":
        return ball(other) ** self

    __radd__, __rmul__ = __add__, __mul__


def ball(x: Any) -> Ball:
    """Return a ball as it is, and an exact number as a ball."""
    return x if isinstance(x, Ball) else Ball(x)


def apply(f: Callable[..., Any], *arguments: Any) -> Ball:
    """Return f of some small balls. Its values just outside each ball show how far it may move."""
    balls = list(map(ball, arguments))
    mids = [x.mid for x in balls]
    value = f(*mids)
    rad = 16 * mpmath.eps * abs(value)
    for place, x in enumerate(balls):
        if not x.rad:
            continue
        scale = abs(x.mid) if f in (mpmath.power, mpmath.log) else min(1, abs(x.mid))
        if x.rad > 1e-6 * scale and f not in (abs, mpmath.sqrt):
            raise ArithmeticError("the argument of a function has too few digits")
        # A complex step crosses any cut that the ball may lie across.
        step = 2 * (x.rad + mpmath.eps * abs(x.mid)) * (1 + 1j if isinstance(x.mid, mpmath.mpc) else 1)
        rad += max(abs(f(*mids[:place], x.mid + h, *mids[place + 1 :]) - value) for h in (step, -step))
    return Ball(value, rad)


def sqrt(x: Any) -> Ball:
    """Return the principal square root."""
    return apply(mpmath.sqrt, x)


def exp(x: Any) -> Ball:
    """Return the exponential."""
    x = ball(x)
    if not x.rad < 1:
        return Ball(0, mpmath.exp(x.mid.real + 2 * x.rad))
    value = mpmath.exp(x.mid)
    return Ball(value, (2 * x.rad + 4 * mpmath.eps) * abs(value) if x.mid or x.rad else 0)


def sign(x: Any) -> int:
    """Return the sign of a real number."""
    x = ball(x)
    if abs(x.mid.imag) > x.rad or (x.rad and abs(x.mid.real) <= x.rad):
        raise ArithmeticError("two numbers that are compared cannot be told apart")
    return int(mpmath.sign(x.mid.real))


def is_nonnegative(x: Ball) -> bool:
    """Say whether a number is real and 0 or more, as far as its digits show."""
    return bool(abs(x.mid.imag) <= x.rad and x.mid.real >= -x.rad)


def is_positive(x: Ball) -> bool:
    """Say whether a number is real and above 0."""
    return is_nonnegative(x) and sign(x) == 1


def is_whole(x: Ball) -> bool:
    """Say whether a number is an integer, as far as its digits show."""
    return bool(abs(x.mid - mpmath.nint(x.mid.real)) <= x.rad)


def indices(first: Any, last: Any) -> list[Ball]:
    """Return the values of the index of a sum or a product."""
    start, stop = (int(mpmath.nint(ball(end).mid.real)) for end in (first, last + 1))
    if not 0 <= stop - start <= 10**6:
        raise ValueError("a sum or a product is computed with a million terms at most")
    return list(map(Ball, range(start, stop)))


def sum_of(term: Callable[[Ball], Any], first: Any, last: Any) -> Any:
    """Return the sum of some terms."""
    return sum(map(term, indices(first, last)), Ball(0))


def product_of(term: Callable[[Ball], Any], first: Any, last: Any) -> Ball:
    """Return the product of some factors."""
    total = Ball(1)
    for index in indices(first, last):
        total *= term(index)
    return total


def integral_of(f: Callable[[Ball], Ball], first: Any, last: Any) -> Ball:
    """Return an integral. Its radius is an estimate, from the quadrature and from the integrand's radii."""
    start, end, noise = ball(first).mid, ball(last).mid, [mpmath.eps]

    def integrand(t: Any) -> Any:
        value = f(Ball(t))
        noise.append(value.rad * abs(t - start))
        return value.mid

    points = [start, *(start + 4**j for j in range(-2, 4) if start + 4**j < end), end]
    value, error = mpmath.quad(integrand, points, error=True)
    return Ball(value, 1000 * (error + max(noise)))


class RootsNotFound(ArithmeticError):
    """The search did not find as many distinct roots as there are."""


def toward_tiny_root(f: Callable[[Any], Any], z: Any) -> Any:
    """Turn a starting point into one of the size of the zeros of f next to 0, if there are any.

    There f(z) is about f(0) + c z**m, on which Newton's method would gain only one bit in each step.
    """
    probe = z / 10**9
    at_zero, once, twice = f(0 * z), f(probe), f(2 * probe)
    if not 0 < 1000 * abs(at_zero) < abs(once) < abs(twice):
        return z
    m = max(1, mpmath.nint(mpmath.log(abs(twice / once), 2)))
    return probe * abs(at_zero / once) ** (1 / m)


def roots_in_disc(
    f: Callable[[Any], Any],
    centre: Any,
    radius: Any,
    count: int,
    excluded: list[Any],
    entire: bool,
    near: Any = (),
) -> list[Any]:
    """Return the ``count`` zeros of f in a disc, by Newton's method with known zeros divided out.

    ``excluded`` lists the zeros on the edge. Only an ``entire`` function is evaluated outside the disc.
    The search starts from the points ``near``, and then from a spiral.
    """
    eps, known, inside = mpmath.sqrt(mpmath.eps), list(excluded), []
    repeats = 0
    for attempt in range(1, 40 * count + 200):
        z = centre + radius * (attempt * 0.7548777 % 1) * mpmath.expjpi(attempt * 1.1396806)
        z /= 10 ** (attempt % 9 if attempt > 2 * count else 0)  # slow phases have roots near 0
        if attempt <= len(near):
            z = near[attempt - 1]
        elif centre == 0 and (attempt <= count or attempt % 2):
            z = toward_tiny_root(f, z)
        for _ in range(100 + 10 * count + mpmath.mp.dps):
            value, h = f(z), z * eps
            slope = (f(z + h) - value) / h - value * mpmath.fsum(1 / (z - root) for root in known)
            if slope == 0 or mpmath.isnan(slope):
                break
            step = value / slope
            if abs(step) <= eps * abs(z) and all(abs(z - root) > 8 * eps * abs(z) for root in known):
                known.append(z - step)
                if abs(z - centre) < radius * (1 - eps):
                    inside.append(z - step)
                break
            shortened = (z - step / 2**halvings for halvings in range(12))
            z = next((new for new in shortened if entire or abs(new - centre) < radius), 0)
            if z == 0 or z in known:
                break
            if any(abs(z - root) <= 8 * eps * abs(z) for root in inside):
                repeats += 1  # a root that was divided out attracts again, so another is very close to it
                break
        if len(inside) == count:
            return inside
        if repeats > count:
            break
    raise RootsNotFound("the roots could not be told apart")


def enclosed_roots(
    f: Callable[[Ball], Ball],
    centre: Any,
    radius: Any,
    count: int,
    excluded: list[Any],
    entire: bool,
    near: Any = (),
) -> list[Ball]:
    """Return balls around the ``count`` zeros of f in a disc.

    Where f is close to its tangent all around a small circle, it has one zero inside (Rouché's theorem);
    four points of the circle are tested. The circles must lie in the disc and apart from each other.
    """
    centre, radius, found = ball(centre), ball(radius), []
    circles: list[tuple[Any, Any]] = []

    def midpoint(z: Any) -> Any:
        try:
            return f(Ball(z)).mid
        except ArithmeticError:
            return mpmath.nan

    for z in roots_in_disc(midpoint, centre.mid, radius.mid, count, excluded, entire, near):
        value, h = f(Ball(z)), z * mpmath.sqrt(mpmath.eps)
        slope = (midpoint(z + h) - value.mid) / h
        distance = (abs(value.mid) + value.rad) / abs(slope)
        reach = 32 * (distance + mpmath.eps * abs(z))
        gaps = [f(Ball(z + reach * way)) - slope * reach * way for way in (1, 1j, -1, -1j)]
        room = radius - apply(abs, Ball(z) - centre)
        if not (
            all(abs(gap.mid) + gap.rad < abs(slope) * reach / 4 for gap in gaps)
            and room.mid.real - room.rad > reach
            and all(abs(z - other) > reach + its_reach for other, its_reach in circles)
        ):
            raise ArithmeticError("the roots could not be told apart")
        circles.append((z, reach))
        found.append(Ball(z, 2 * distance))
    return found


def solve_linear(size: int, entries: list[tuple[int, int, Any]], modulus: Callable[[Any], Any]) -> list[Any]:
    """Return the balls x with A (x, 1) = 0, given entries (row, column, ball). Rows may be redundant."""
    table: dict[int, dict[int, Any]] = {}
    for number, column, value in entries:
        table.setdefault(number, {})[column] = value
    rows, pivots, zero = list(table.values()), [], type(entries[0][2])(0)
    for column in range(size):
        if not (holders := [row for row in rows if column in row]):
            raise ArithmeticError("the equations for the weights are singular")
        pivot = max(holders, key=lambda row: modulus(row[column]))
        rows = [row for row in rows if row is not pivot]
        scale = -1 / pivot.pop(column)
        pivots.append({other: x * scale for other, x in pivot.items()})
        for row in rows:
            if column in row:
                factor = row.pop(column)
                row.update({other: row.get(other, zero) + factor * x for other, x in pivots[-1].items()})
    solution = [zero + 1] * (size + 1)
    for column in reversed(range(size)):
        solution[column] = sum((x * solution[other] for other, x in pivots[column].items()), zero)
    return solution[:size]


def in_balls(formula: Callable[..., Any], *arguments: Any) -> Any:
    """Evaluate a formula with more and more bits, until it is known to mpmath's precision, or 15 digits."""
    point, wanted = list(map(exact, arguments)), max(mpmath.mp.prec, 53)
    bits = wanted + 30 + 2 * max((x.denominator.bit_length() for x in point), default=0)
    failed_searches = 0
    for doubling in range(8):
        with mpmath.workprec(bits << doubling):
            try:
                balls = (Ball(x.numerator) / x.denominator if x % 1 else Ball(x.numerator) for x in point)
                result, obstacle = ball(formula(*balls)), "too many digits cancel"
            except ArithmeticError as error:
                result, obstacle = Ball(mpmath.nan), str(error)
                failed_searches += isinstance(error, RootsNotFound)
        if (result.rad + abs(result.mid.imag)) * 2**wanted <= abs(result.mid.real):
            with mpmath.workprec(wanted):
                return +result.mid.real
        if failed_searches == 3:
            break
    raise ArithmeticError(f"the formula has no reliable value here: {obstacle}")
