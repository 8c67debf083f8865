"""A kernel's rigorous arithmetic: one point at a time, in exact fractions or python-flint's balls.

A ball always contains the true value. Fractions are kept for as long as they are short, so that zeros, ties
and the limits of sums are exact.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import flint
from flint import acb, acb_poly, arb, fmpq

import derive.balls
from derive.errors import InputError, TooLargeError, UnsupportedError
from numeric.precision.arithmetic import Imprecise

MOST_TERMS = 1_000_000
"""The limit on the terms of sums and products at one point."""

_MOST_EXACT_FACTORS = 2000
_POLES = {"log": 0, "arg": 0, "log1p": -1}


class Undefined(ArithmeticError):
    """The expression has no value at this point."""


_Value: TypeAlias = "fmpq | acb"
_Operator: TypeAlias = "Callable[[Ball, Ball | int], Ball]"


def _operator(operation: Callable[[_Value, _Value], _Value]) -> tuple[_Operator, _Operator]:
    """Return an operator of ``Ball``, and its reflected form."""

    def forward(self: Ball, other: Ball | int) -> Ball:
        return Ball(operation(self.value, other if isinstance(other, int) else other.value))

    return forward, lambda self, other: Ball(operation(other, self.value))


def _divide(top: _Value, bottom: _Value) -> _Value:
    if bottom == 0:
        raise Undefined("it divides by zero")
    return top / bottom


def _comparison(holds: Callable[[int, int], bool]) -> Callable[[Ball, Ball], bool]:
    return lambda self, other: holds((self - other).sign(), 0)


class Ball:
    """A fraction, or a complex ball. Real numbers keep an imaginary part of exactly zero."""

    __slots__ = ("value",)

    def __init__(self, value: _Value | arb | int) -> None:
        if isinstance(value, int | flint.fmpz):
            value = fmpq(value)
        short = isinstance(value, fmpq) and value.height_bits() <= _longest()
        self.value: _Value = value if short else acb(value)

    __add__, __radd__ = _operator(operator.add)
    __sub__, __rsub__ = _operator(operator.sub)
    __mul__, __rmul__ = _operator(operator.mul)
    __truediv__, __rtruediv__ = _operator(_divide)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __neg__(self) -> Ball:
        return Ball(-self.value)

    def __pow__(self, n: int) -> Ball:
        if n < 0:
            return 1 / self**-n
        if self.exact and n * self.value.height_bits() <= _longest():
            return Ball(self.value**n)
        x = self.ball
        if x.imag == 0 and x.real < 0:  # python-flint would go through the complex logarithm
            return Ball((-x) ** n * (-1) ** (n % 2))
        return Ball(x**n)

    @property
    def exact(self) -> bool:
        return isinstance(self.value, fmpq)

    @property
    def ball(self) -> acb:
        return acb(self.value)

    @property
    def whole(self) -> int | None:
        """The number, if it is known to be an integer."""
        if self.exact:
            return int(self.value.p) if self.value.q == 1 else None
        known = self.value.is_exact() and abs(self.value) < 2**1000 and self.value.unique_fmpz()
        return None if known is None or known is False else int(known)

    def real(self) -> fmpq | arb:
        """Return the fraction, or the real ball, of a number that has to be real."""
        if self.exact:
            return self.value
        if self.value.imag != 0:  # for balls, this means that it is sure
            raise Undefined("it orders or rounds a complex number")
        return self.value.real

    def sign(self) -> int:
        x = self.real()
        if not (x > 0 or x < 0 or x == 0):
            raise Imprecise("two numbers that are compared could not be told apart")
        return int(x > 0) - int(x < 0)


def _longest() -> int:
    """Return the number of bits past which a fraction is turned into a ball."""
    return int(4000 + 8 * flint.ctx.prec)


def _shared(function: Callable[..., acb], name: str) -> staticmethod[..., Ball]:
    """Return a function of python-flint's balls as a method of the arithmetic."""

    def method(*arguments: Ball) -> Ball:
        if name in _POLES and arguments[0].whole == _POLES[name]:
            raise Undefined(f"{name} is infinite there")
        return Ball(function(*(x.ball for x in arguments)))

    return staticmethod(method)


_TOO_SLOW = ("zeta", "polylog")
"""The work for these grows without limit with the imaginary part of an argument."""

_FLINT_FUNCTIONS = derive.balls.FUNCTIONS | {
    name: getattr(acb, name) for name in ("expm1", "log1p", "sin_pi", "cos_pi")
}
_Shared: Any = type(
    "_Shared", (), {name: _shared(f, name) for name, f in _FLINT_FUNCTIONS.items() if name not in _TOO_SLOW}
)
"""A class with a method for each function of ``derive.balls``."""


class Balls(_Shared):  # type: ignore[misc]
    """The arithmetic ``A`` of a kernel's source, for use inside ``with Flint(bits)``.

    It has the functions of ``derive.balls``. Those that can keep a fraction exact are written here.
    """

    def __init__(self) -> None:
        self.terms = 0
        """How many terms of sums and products have been evaluated."""
        self._enclosing = 1

    def ratio(self, top: int, bottom: int = 1) -> Ball:
        return Ball(fmpq(top, bottom))

    @property
    def pi(self) -> Ball:
        return Ball(arb.pi())

    @property
    def i(self) -> Ball:
        return Ball(acb(0, 1))

    def EulerGamma(self) -> Ball:
        return Ball(arb.const_euler())

    def undefined(self) -> Ball:
        raise Undefined("its case of a Piecewise holds an infinity, an infinite sum or NaN")

    def sqrt(self, x: Ball) -> Ball:
        return self.power(x, self.ratio(1, 2))

    def power(self, x: Ball, y: Ball) -> Ball:
        if y.whole is not None:
            return x**y.whole
        if x.whole == 0 and y.ball.real < 0:
            raise Undefined("it divides by zero")
        if x.exact and y.exact and x.value > 0 and y.value.q < 100:
            root = fmpq(x.value.p.root(int(y.value.q)), x.value.q.root(int(y.value.q)))
            if root ** int(y.value.q) == x.value:
                return Ball(root) ** int(y.value.p)
        return Ball(x.ball**y.ball)

    def re(self, x: Ball) -> Ball:
        return x if x.exact else Ball(x.value.real)

    def im(self, x: Ball) -> Ball:
        return Ball(0 if x.exact else x.value.imag)

    def half_turns(self, y: Ball, x: Ball) -> Ball:
        """Return atan2(y, x)/pi, which is an exact fraction on the axes, and 0 at the origin."""
        if x.ball.imag != 0 or y.ball.imag != 0:  # SymPy's continuation to complex arguments
            return self.log((x + self.i * y) / self.sqrt(x * x + y * y)) / (self.i * self.pi)
        if y.whole == 0:
            return Ball(int(x.sign() < 0))
        if x.whole == 0:
            return self.ratio(y.sign(), 2)
        return Ball(arb.atan2(y.ball.real, x.ball.real) / arb.pi())

    def Abs(self, x: Ball) -> Ball:
        return Ball(abs(x.value))

    def sign(self, x: Ball) -> Ball:
        return Ball(x.sign() if x.exact else x.value.sgn())

    def floor(self, x: Ball) -> Ball:
        return Ball(x.real().floor())

    def ceiling(self, x: Ball) -> Ball:
        return -self.floor(-x)

    def Mod(self, x: Ball, y: Ball) -> Ball:
        return x - y * self.floor(x / y)

    def Max(self, *xs: Ball) -> Ball:
        if all(x.exact for x in xs):
            return max(xs)
        return Ball(reduce(arb.max, (arb(x.real()) for x in xs)))

    def Min(self, *xs: Ball) -> Ball:
        return -self.Max(*(-x for x in xs))

    def LambertW(self, x: Ball, branch: Ball | None = None) -> Ball:
        return Ball(x.ball.lambertw(0 if branch is None else _integer(branch, "the branch of LambertW")))

    def gamma(self, x: Ball) -> Ball:
        if (n := x.whole) is not None and n <= 0:
            raise Undefined("a factorial or gamma function is infinite there")
        return Ball(math.factorial(n - 1) if n and n <= _MOST_EXACT_FACTORS else x.ball.gamma())

    def factorial(self, n: Ball) -> Ball:
        return self.gamma(n + 1)

    def beta(self, a: Ball, b: Ball) -> Ball:
        return self.gamma(a) * self.gamma(b) / self.gamma(a + b)

    def RisingFactorial(self, x: Ball, n: Ball) -> Ball:
        if (count := n.whole) is not None and 0 <= count <= _MOST_EXACT_FACTORS:
            return math.prod((x + j for j in range(count)), start=Ball(1))
        return Ball(x.ball.rising(n.ball))

    def FallingFactorial(self, x: Ball, n: Ball) -> Ball:
        return self.RisingFactorial(x - n + 1, n)

    def binomial(self, n: Ball, k: Ball) -> Ball:
        top, bottom = n.whole, k.whole
        if bottom is None:
            return self.factorial(n) * Ball((k + 1).ball.rgamma() * (n - k + 1).ball.rgamma())
        if bottom < 0 or (top is not None and 0 <= top < bottom):
            return Ball(0)
        if top is not None and top >= 0 and min(bottom, top - bottom) * top.bit_length() <= _longest():
            return Ball(math.comb(top, bottom))
        return self.FallingFactorial(n, k) / self.factorial(k)

    def equal(self, x: Ball, y: Ball) -> bool:
        return self.Abs(x - y).sign() == 0

    def unequal(self, x: Ball, y: Ball) -> bool:
        return not self.equal(x, y)

    def all(self, *conditions: bool) -> bool:
        return all(conditions)

    def any(self, *conditions: bool) -> bool:
        return any(conditions)

    def piecewise(self, *cases: tuple[Callable[[], bool], Callable[[], Ball]]) -> Ball:
        for when, then in cases:
            if when():
                return then()
        raise Undefined("no case of a Piecewise holds")

    def sum(self, term: Callable[[Ball], Ball], first: Ball, last: Ball) -> Ball:
        return self._loop(term, first, last, Ball(0), operator.add, operator.sub)

    def product(self, term: Callable[[Ball], Ball], first: Ball, last: Ball) -> Ball:
        return self._loop(term, first, last, Ball(1), operator.mul, operator.truediv)

    def _loop(
        self,
        term: Callable[[Ball], Ball],
        first: Ball,
        last: Ball,
        total: Ball,
        join: _Operator,
        undo: _Operator,
    ) -> Ball:
        start, stop = (_integer(limit, "a limit of a Sum or Product") for limit in (first, last + 1))
        if stop < start:  # Karr's convention, as in SymPy
            start, stop, join = stop, start, undo
        enclosing = self._enclosing
        self._enclosing *= stop - start
        self.terms += stop - start
        if max(self._enclosing, self.terms) > MOST_TERMS:
            raise TooLargeError(f"the sums and products have over {MOST_TERMS:,} terms, which is the limit")
        for k in range(start, stop):
            total = join(total, term(Ball(k)))
        self._enclosing = enclosing
        return total

    def root_sum(self, term: Callable[[Ball], Ball], coefficients: list[Ball]) -> Ball:
        if coefficients[0].whole == 0:
            raise UnsupportedError("the polynomial of a RootSum loses its leading term at this point")
        bits = flint.ctx.prec
        try:
            roots = acb_poly([c.ball for c in coefficients[::-1]]).roots(arb(2) ** (-bits // 2), 2 * bits)
        except ValueError:
            raise Imprecise("the roots of a RootSum could not be told apart") from None
        return sum((term(Ball(root)) for root in roots), Ball(0))


def _integer(x: Ball, what: str) -> int:
    if x.whole is not None:
        return x.whole
    if x.exact or not x.value.contains_integer():
        raise InputError(f"{what} must be an integer")
    raise Imprecise(f"{what} could not be shown to be an integer")


FUNCTIONS = frozenset(name for name in dir(Balls) if name[0] != "_")
"""What a kernel's source may call."""
