"""Laws that are not phase-type. They serve for interarrival times and for service times."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Self

import sympy
from sympy.core.function import AppliedUndef

from derive import values
from derive.errors import InputError, PrecisionError, UnsupportedError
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
    """The uniform law on an interval.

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
    """A law that is given by a shape parameter and its mean."""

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
    """The gamma law.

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
    """The law with P(T > t) = exp(-(t/scale)**shape).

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
            raise InputError(f"a Weibull law has no moment of order {n} unless its shape is above {-n}")
        return self.scale**n * sympy.gamma(power)

    def transform(self, s: Expr) -> Expr:
        t = sympy.Dummy("t", positive=True)
        return _integrated(-sympy.exp(-((t / self.scale) ** self.shape)).diff(t), t, s)


class Lomax(_Shaped):
    """The Pareto law with P(T > t) = (1 + t/scale)**-shape.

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
                f"a Lomax law of shape {values.show(self.shape)} has an infinite mean: it must be above 1"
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
    """The lognormal law.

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
        samples: The times, as a list, or as an array or data frame with one column. A gap of zero is a
            joint arrival. Durations become seconds, and timestamps the seconds between them.
        differences: Whether the samples are arrival instants, of which the gaps are to be taken.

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
    """The gaps, exactly. Rational ones are kept as ``Fraction``, which is far lighter than SymPy's."""

    def __init__(self, samples: Samples, *, differences: bool = False) -> None:
        self._store(samples=exact_samples(samples, differences))
        if not any(gap != 0 for gap in self.samples):
            raise InputError("the samples are all zero, but the mean gap must be positive")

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


class Transform(Law):
    """The law that has a given Laplace-Stieltjes transform.

    Args:
        expr: The transform. For a derivation, it may be an undefined function such as ``psi(s)``.
        s: The symbol in which it is written. This is no parameter of the model.
        mean: A name or a value for the mean of an undefined transform. Any other must agree with it.

    Raises:
        InputError: The transform is not 1 at zero, its mean is not finite and positive, or one of a few
            derivatives has the wrong sign. Passing these tests does not prove that it belongs to a law.
        UnsupportedError: SymPy cannot find its limit at zero.

    Example:
        >>> s = sympy.Symbol("s")
        >>> Transform(sympy.exp(-s) / (1 + s), s).mean
        2
    """

    positional: ClassVar[int] = 2
    expr: Expr
    s: Expr

    def __init__(self, expr: Value, s: Expr, *, mean: Value | None = None) -> None:
        if not isinstance(s, sympy.Symbol):
            raise InputError(f"s must be the SymPy symbol in which the transform is written, not {s!r}")
        expr, bound = values.exact(expr, "the transform"), sympy.Symbol(s.name, positive=True)
        if any(other.name == s.name for other in expr.free_symbols - {s}):
            raise InputError(f"the transform has a symbol {s.name} with other assumptions than the one given")
        named = {} if mean is None else {"mean": values.positive(mean, "the mean")}
        self._store(expr=expr.xreplace({s: bound}), s=bound, **named)
        if not self.undefined:
            self._check()

    @property
    def undefined(self) -> bool:
        """Whether the transform holds an undefined function, which serves for derivations only."""
        return bool(self.expr.has(AppliedUndef))

    def _check(self) -> None:
        total = self._at_zero(self.expr)
        if _differ(total, 1):
            raise InputError(
                f"a Laplace transform must be 1 at {self.s} = 0, but this one is {_shown(total)}"
            )
        mean = self.moment(1)
        if mean.has(sympy.oo, -sympy.oo, sympy.zoo):
            raise InputError("this transform has an infinite slope at zero: the law has an infinite mean")
        values.positive(mean, "the mean, which is minus the transform's slope at zero,")
        if _differ(self.mean, mean):
            raise InputError(f"the transform has the mean {values.show(mean)}, not {values.show(self.mean)}")
        if not self.symbols:
            self._check_signs(mean)

    def _check_signs(self, mean: Expr) -> None:
        """Refuse a transform whose first derivatives do not alternate in sign at a few points.

        By Bernstein's theorem all derivatives of a transform do so everywhere, so this can only refute.
        """
        signed = self.expr
        for order in range(4):
            for point in (sympy.Rational(4**j, 67) / mean for j in range(7)):
                value = signed.subs(self.s, point.evalf(30)).evalf(30)
                if value.is_comparable and value < -sympy.Float(1e-12) * mean**order:
                    what = f"its derivative of order {order}" if order else "it"
                    raise InputError(
                        f"this is not the Laplace transform of a law: {what} has the wrong sign "
                        f"at {self.s} = {point.evalf(3)}"
                    )
            signed = -signed.diff(self.s)

    def _at_zero(self, expr: Expr) -> Expr:
        """Return the value of an expression at s = 0, or its limit from the right."""
        value = expr.subs(self.s, 0)
        # A zero times a pole may have passed for zero, so a zero is not trusted either.
        if self.undefined or not (value == 0 or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)):
            return value
        try:
            value = sympy.limit(expr, self.s, 0, "+")
        except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
            value = sympy.nan
        if value.has(sympy.nan, sympy.Limit, sympy.AccumBounds):
            raise UnsupportedError(
                f"SymPy cannot find the limit of {expr} at {self.s} = 0; write it another way"
            )
        return value

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        found = set().union(*(argument.free_symbols for argument in self._arguments.values()))
        return tuple(sorted(found - {self.s}, key=lambda symbol: str(symbol.name)))

    def _replace(self, table: Mapping[Expr, Expr]) -> Self:
        """Substitute for the parameters, renaming ``s`` if a new value has a symbol of that name."""
        table = {symbol: table[symbol] for symbol in self.symbols if symbol in table}
        taken = {symbol.name for value in table.values() for symbol in value.free_symbols}
        if self.s.name not in taken:
            return super()._replace(table)
        taken |= {symbol.name for symbol in self.symbols}
        s = next(sympy.Symbol(name) for j in range(len(taken)) if (name := f"{self.s}{j}") not in taken)
        return type(self)(self.transform(s), s, mean=self._arguments.get("mean"))._replace(table)

    def moment(self, n: int) -> Expr:
        n = moment_order(n)
        if n == 1 and self.undefined and "mean" in self._arguments:
            return self.mean
        return self._at_zero((-1) ** n * self.expr.diff(self.s, n))

    def transform(self, s: Expr) -> Expr:
        s = values.exact(s, "s")
        return sympy.S.One if s == 0 else self.expr.subs(self.s, s)


def _differ(one: Expr, other: Expr | int) -> bool:
    """Say whether two values are known to differ. Symbols pass, and are checked when they get values."""
    difference = one - other
    if not difference.is_number or difference == 0:
        return False
    if difference.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
        return True
    try:
        return not values.is_zero(difference)
    except (PrecisionError, UnsupportedError):  # SymPy knows identities between special functions
        if sympy.simplify(difference) == 0:
            return False
        raise


def _shown(value: Expr) -> str:
    if not value.is_finite:
        return "infinite"
    near_one = values.show(value) == "1.0"
    return f"off by {values.show(value - 1)}: write its numbers exactly" if near_one else values.show(value)


def any_law(mean: Value) -> Transform:
    """Return Kendall's G or GI: a time of the given mean, with the undefined transform psi."""
    s = sympy.Symbol("s", positive=True)
    return Transform(sympy.Function("psi")(s), s, mean=mean)
