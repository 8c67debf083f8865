"""A law that is given by its Laplace-Stieltjes transform alone."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Self

import sympy
from sympy.core.function import AppliedUndef

from derive import values
from derive.errors import InputError, PrecisionError, UnsupportedError
from derive.laws.base import Law, moment_order
from derive.values import Expr, Value

SIGN_POINTS, SIGN_ORDERS = [sympy.Rational(4**j, 67) for j in range(7)], 4
"""Where the first derivatives of a transform must alternate in sign, for times with the mean 1."""


class Transform(Law):
    """The distribution that has a given Laplace-Stieltjes transform.

    Args:
        expr: The transform. For a derivation, it may be an undefined function such as ``psi(s)``.
        s: The symbol in which it is written. This is no parameter of the model.
        mean: A name or a value for the mean of an undefined transform. Any other must agree with it.

    Raises:
        InputError: The transform is not 1 at zero, its mean is not finite and positive, or one of a few
            derivatives has the wrong sign. Passing these tests does not prove that it belongs to a
            distribution.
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
            raise InputError(
                "this transform has an infinite slope at zero: the distribution has an infinite mean"
            )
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
        for order in range(SIGN_ORDERS):
            for point in (x / mean for x in SIGN_POINTS):
                value = signed.subs(self.s, point.evalf(30)).evalf(30)
                if value.is_comparable and value < -sympy.Float(1e-12) * mean**order:
                    what = f"its derivative of order {order}" if order else "it"
                    raise InputError(
                        f"this is not the Laplace transform of a distribution: {what} has the wrong sign at "
                        f"{self.s} = {point.evalf(3)}"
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
