"""Named laws that are not phase-type. They serve for interarrival times and for service times."""

from __future__ import annotations

from collections import defaultdict
from decimal import Decimal
from fractions import Fraction
from typing import ClassVar

import sympy

from derive import values
from derive.errors import InputError
from derive.laws.base import Law, moment_order
from derive.laws.samples import Sample, Samples, exact_samples
from derive.record import to_text
from derive.values import Expr, Value


class Deterministic(Law):
    """A constant time.

    Args:
        mean: The time.

    Raises:
        InputError: It is not positive.

    Example:
        >>> Deterministic(2).transform(1)
        exp(-2)
    """

    positional: ClassVar[int] = 1

    def __init__(self, mean: Value) -> None:
        self._store(mean=values.positive(mean, "the mean"))

    def moment(self, n: int) -> Expr:
        return self.mean**n

    def transform(self, s: Expr) -> Expr:
        return sympy.exp(-self.mean * values.exact(s, "s"))


class Uniform(Law):
    """The uniform distribution on an interval.

    Args:
        low: The lower end, 0 or more.
        high: The upper end.

    Raises:
        InputError: The ends do not satisfy ``0 <= low < high``.

    Example:
        >>> Uniform(0, 2).scv
        1/3
    """

    positional: ClassVar[int] = 2
    low: Expr
    high: Expr

    def __init__(self, low: Value, high: Value) -> None:
        self._store(low=values.nonnegative(low, "low"), high=values.positive(high, "high"))
        if values.at_least(self.low, self.high):
            raise InputError(
                f"low must be below high, but they are {values.show(self.low)} and {values.show(self.high)}; "
                f"Deterministic(mean) gives a constant time"
            )

    def moment(self, n: int) -> Expr:
        n = moment_order(n)
        return sympy.Add(*(self.low**j * self.high ** (n - j) for j in range(n + 1))) / (n + 1)

    def transform(self, s: Expr) -> Expr:
        s = values.exact(s, "s")
        if s == 0:
            return sympy.S.One
        return (sympy.exp(-self.low * s) - sympy.exp(-self.high * s)) / ((self.high - self.low) * s)


class _Shaped(Law):
    """A distribution that is given by a shape parameter and its mean."""

    positional: ClassVar[int] = 1
    shape: Expr

    def __init__(self, shape: Value, *, mean: Value | None = None) -> None:
        if mean is None:
            raise InputError(
                f"{type(self).__name__} needs its mean: write {type(self).__name__}(shape, mean=...)"
            )
        self._store(shape=values.positive(shape, "the shape"), mean=values.positive(mean, "the mean"))


def _integrated(density: Expr, t: Expr, s: Value) -> Expr:
    """Return the transform of a density as an integral, for a law that has no closed form."""
    s = values.exact(s, "s")
    return sympy.S.One if s == 0 else sympy.Integral(sympy.exp(-s * t) * density, (t, 0, sympy.oo))


class Gamma(_Shaped):
    """The gamma distribution.

    Args:
        shape: The shape. The squared coefficient of variation is ``1/shape``.
        mean: The mean.

    Raises:
        InputError: A parameter is missing or not positive.

    Example:
        >>> Gamma(0.5, mean=1).transform(4)
        1/3
    """

    def moment(self, n: int) -> Expr:
        n = moment_order(n)
        return sympy.Mul(*(self.shape + j for j in range(n))) * (self.mean / self.shape) ** n

    def transform(self, s: Expr) -> Expr:
        return (1 + self.mean * values.exact(s, "s") / self.shape) ** -self.shape


class Weibull(_Shaped):
    """The distribution with P(T > t) = exp(-(t/scale)**shape).

    Args:
        shape: The shape. Below 1, the tail is heavier than an exponential one.
        mean: The mean, from which ``scale`` follows.

    Raises:
        InputError: A parameter is missing or not positive.

    Example:
        >>> law = Weibull(0.5, mean=1)
        >>> law.scale, law.scv
        (1/2, 5)
    """

    @property
    def scale(self) -> Expr:
        """The scale that gives the mean."""
        return self.mean / sympy.gamma(1 + 1 / self.shape)

    def moment(self, n: int) -> Expr:
        power = 1 + n / self.shape
        if values.sign(values.exact(n)) == -1 and values.sign(values.exact(power)) != 1:
            raise InputError(
                f"a Weibull distribution has no moment of order {n} unless its shape is above {-n}"
            )
        return self.scale**n * sympy.gamma(power)

    def transform(self, s: Expr) -> Expr:
        t = sympy.Dummy("t", positive=True)
        return _integrated(-sympy.exp(-((t / self.scale) ** self.shape)).diff(t), t, s)


class Lomax(_Shaped):
    """The Pareto distribution with P(T > t) = (1 + t/scale)**-shape.

    Args:
        shape: The index of the tail. Moments of this order and higher are infinite.
        mean: The mean, from which ``scale`` follows.

    Raises:
        InputError: The shape is not above 1, or the mean is missing or not positive.

    Example:
        >>> law = Lomax(3, mean=1)
        >>> law.moment(2), law.moment(3)
        (4, oo)
    """

    def __init__(self, shape: Value, *, mean: Value | None = None) -> None:
        super().__init__(shape, mean=mean)
        if values.at_least(-self.shape, -1):
            raise InputError(
                f"a Lomax distribution of shape {values.show(self.shape)} has an infinite mean: the shape "
                f"must be above 1"
            )

    @property
    def scale(self) -> Expr:
        """The scale that gives the mean."""
        return self.mean * (self.shape - 1)

    def moment(self, n: int) -> Expr:
        n = moment_order(n)
        finite = sympy.Mul(*(j * self.scale / (self.shape - j) for j in range(1, n + 1)))
        if self.shape.is_number:
            return finite if values.sign(self.shape - n) == 1 else sympy.oo
        return finite if n < 2 else sympy.Piecewise((finite, self.shape > n), (sympy.oo, True))

    def transform(self, s: Expr) -> Expr:
        z = self.scale * values.exact(s, "s")
        if z == 0:
            return sympy.S.One
        # Left to itself, SymPy unrolls a half-integer order into a sum that cancels badly.
        return self.shape * sympy.exp(z) * sympy.expint(self.shape + 1, z, evaluate=False)


class Lognormal(Law):
    """The lognormal distribution.

    Args:
        mean: The mean of the time itself, not of its logarithm.
        scv: The squared coefficient of variation of the time.

    Raises:
        InputError: A parameter is missing or not positive.

    Example:
        >>> Lognormal(2, scv=3).moment(2)
        16
    """

    positional: ClassVar[int] = 1

    def __init__(self, mean: Value, *, scv: Value | None = None) -> None:
        if scv is None:
            raise InputError(
                "Lognormal needs its squared coefficient of variation: write Lognormal(mean, scv=...)"
            )
        self._store(mean=values.positive(mean, "the mean"), scv=values.positive(scv, "scv"))

    @property
    def scv(self) -> Expr:
        return self._arguments["scv"]

    def moment(self, n: int) -> Expr:
        order = values.exact(n, "the order of a moment")
        return self.mean**order * (1 + self.scv) ** (order * (order - 1) / 2)

    def transform(self, s: Expr) -> Expr:
        t, variance = sympy.Dummy("t", positive=True), sympy.log(1 + self.scv)
        bell = sympy.exp(-((sympy.log(t / self.mean) + variance / 2) ** 2) / (2 * variance))
        return _integrated(bell / (t * sympy.sqrt(2 * sympy.pi * variance)), t, s)


class Empirical(Law):
    """Times that are drawn independently from measured ones, each with the same probability.

    Args:
        samples: The times, as a list, or as an array or data frame with one column. An interarrival time of
            zero is a simultaneous arrival. Durations become seconds, and timestamps the seconds between them.
        differences: Whether the samples are arrival instants, whose differences are to be taken.

    Raises:
        InputError: A sample is negative or missing, all are zero, or instants are out of order.

    Warns:
        SampleWarning: The samples are autocorrelated, only rise or fall, or are timestamps.

    Example:
        >>> Empirical([0.5, 2.5, 0]).mean
        1
        >>> Empirical([10, 25, 31], differences=True)
        Empirical([15, 6])
    """

    samples: tuple[Sample, ...]
    """The times, exactly. Rational ones are kept as ``Fraction``, which is far lighter than SymPy's."""

    def __init__(self, samples: Samples, *, differences: bool = False) -> None:
        self._store(samples=exact_samples(samples, differences))
        if not any(gap != 0 for gap in self.samples):
            raise InputError("the samples are all zero, but their mean must be positive")

    def __repr__(self) -> str:
        return f"Empirical([{', '.join(map(_gap_text, self.samples))}])"

    def moment(self, n: int) -> Expr:
        n = moment_order(n)
        # Decimals have few denominators, so nearly all of the sum is in integers.
        tops: dict[int, int] = defaultdict(int)
        others = []
        for gap in self.samples:
            if type(gap) is Fraction:
                tops[gap.denominator] += gap.numerator**n
            else:
                others.append(gap**n)
        rational = sum(Fraction(top, bottom**n) for bottom, top in tops.items())
        return sympy.Add(values.exact(rational), *others) / len(self.samples)

    def transform(self, s: Expr) -> Expr:
        s = values.exact(s, "s")
        return sympy.Add(*(sympy.exp(-s * values.exact(gap)) for gap in self.samples)) / len(self.samples)


def _gap_text(gap: Sample) -> str:
    """Write a gap as a decimal if that is short and exact, and otherwise as a fraction."""
    if type(gap) is not Fraction:
        return to_text(gap)
    if gap.denominator > 1 and gap.numerator.bit_length() < 1000:
        decimal = repr(float(gap))
        if Decimal(decimal).as_integer_ratio() == gap.as_integer_ratio():
            return decimal
    return str(gap)
