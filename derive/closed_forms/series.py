"""Laurent series in a small parameter, each with the power up to which its terms are right."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy

from derive.closed_forms.field import Ring, compute
from derive.errors import UnsupportedError
from derive.values import Expr

ZERO = sympy.S.Zero


class TooShort(ArithmeticError):
    """A divisor has no known term: more terms must be carried."""


class Ramified(UnsupportedError):
    """The expansion has fractional powers."""


class Series(Ring):
    """The sum of ``terms[k] * eps**k``, right below the power ``end``."""

    def __init__(self, ring: Expander, terms: dict[int, Expr], end: int) -> None:
        self.ring, self.end = ring, end
        self.terms = {k: c for k, c in terms.items() if c != 0 and k < end}
        self.low = min(self.terms, default=end)

    def __getitem__(self, power: int) -> Expr:
        if power >= self.end:
            raise TooShort
        return self.terms.get(power, ZERO)

    def _of(self, other: Series | Expr) -> Series:
        return other if isinstance(other, Series) else self.ring.constant(sympy.S(other))

    def __add__(self, other: Series | Expr) -> Series:
        other = self._of(other)
        end = min(self.end, other.end)
        both = {k: self.ring.shorten(self[k] + other[k]) for k in self.terms.keys() & other.terms if k < end}
        return Series(self.ring, self.terms | other.terms | both, end)

    def __mul__(self, other: Series | Expr) -> Series:
        other = self._of(other)
        end, terms = min(self.low + other.end, other.low + self.end), {}
        for k in range(self.low + other.low, end):
            if products := [c * other.terms[k - i] for i, c in self.terms.items() if k - i in other.terms]:
                terms[k] = self.ring.shorten(sympy.Add(*products))
        return Series(self.ring, terms, end)

    def inverse(self) -> Series:
        return self.power(sympy.S.NegativeOne)

    def shifted(self, by: int) -> Series:
        """Return this series times a power of the parameter."""
        return Series(self.ring, {k + by: c for k, c in self.terms.items()}, self.end + by)

    def power(self, exponent: Expr) -> Series:
        """Return any power, by the recurrence that f' g = exponent f g' gives for f = g**exponent."""
        shorten, lead, low = self.ring.shorten, self[self.low], exponent * self.low
        if not low.is_Integer:
            kind = Ramified if low.is_Rational else UnsupportedError
            raise kind(f"the expansion is not a power series: it has the power {low} of its parameter")
        found = [shorten(lead**exponent)]
        for n in range(1, self.end - self.low):
            terms = ((exponent * k - n + k) * self[self.low + k] * found[n - k] for k in range(1, n + 1))
            found.append(shorten(sympy.Add(*terms) / (n * lead)))
        return Series(self.ring, dict(enumerate(found)), len(found)).shifted(int(low))

    def into(self, function: Callable[[Expr], Expr]) -> Series:
        """Return a function of this series, by Taylor's theorem."""
        u, centre = sympy.Dummy(), self[0]
        step, derivative, total = self - self.ring.constant(centre), function(u), self.ring.constant(ZERO)
        term = self.ring.constant(sympy.S.One)
        for k in range(self.end):
            value = derivative.subs(u, centre)
            if self.low < 0 or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
                raise UnsupportedError("this quantity has no power series in that limit")
            total += term * self.ring.shorten(value)
            term, derivative = term * step, derivative.diff(u) / (k + 1)
        return Series(self.ring, total.terms, min(total.end, self.end))


class Expander:
    """Expands expressions, given the series of some symbols. ``shorten`` simplifies coefficients."""

    def __init__(self, length: int, shorten: Callable[[Expr], Expr]) -> None:
        self.length, self.shorten = length, shorten
        self.known: dict[Expr, Series] = {}
        self._varying: set[Expr] = set()

    def constant(self, value: Expr) -> Series:
        """Return a constant."""
        return Series(self, {0: value}, self.length)

    def define(self, name: Expr, terms: Series | Iterable[Expr]) -> None:
        """Give a name a series, or a polynomial by its coefficients."""
        self.known[name] = (
            terms if isinstance(terms, Series) else Series(self, dict(enumerate(terms)), self.length)
        )
        self._varying.add(name)

    def copy(self, length: int) -> Expander:
        """Return an expander with the same definitions and another length."""
        other = Expander(length, self.shorten)
        for name in self._varying:
            other.define(name, self.known[name])
        return other

    def _varies(self, expr: Expr) -> bool:
        return bool(expr.free_symbols & self._varying)

    def __call__(self, expr: Expr) -> Series:
        return compute(expr, self.known, self._leaf)

    def _leaf(self, expr: Expr) -> Series:
        if not self._varies(expr):
            return self.constant(expr)
        if expr.is_Pow and not self._varies(expr.exp):
            return self(expr.base).power(expr.exp)
        if isinstance(expr, sympy.Sum) and not self._varies(sympy.Tuple(*expr.limits)):
            inner = self(expr.function)
            return Series(self, {k: sympy.Sum(c, *expr.limits) for k, c in inner.terms.items()}, inner.end)
        if isinstance(expr, sympy.Product) and not self._varies(sympy.Tuple(*expr.limits)):
            return self._product(expr)
        if isinstance(expr, sympy.exp | sympy.log | sympy.sin | sympy.cos | sympy.sinh | sympy.cosh):
            return self(expr.args[0]).into(expr.func)
        if isinstance(expr, sympy.hyper) and not self._varies(sympy.Tuple(*expr.ap, *expr.bq)):
            return self._hypergeometric(expr)
        raise UnsupportedError(
            f"an expansion cannot be taken through {type(expr).__name__}, which this formula uses"
        )

    def _product(self, product: Expr) -> Series:
        """Take out the product of the constant terms. The logarithm of the rest is a sum."""
        factor = self(product.function)
        if (lead := factor[0]) == 0 or factor.low < 0:
            raise UnsupportedError(
                "a product is expanded only where its factors tend to a limit other than 0"
            )
        logs = (factor * self.shorten(1 / lead)).into(sympy.log)
        total = Series(self, {k: sympy.Sum(c, *product.limits) for k, c in logs.terms.items()}, logs.end)
        return total.into(sympy.exp) * sympy.Product(lead, *product.limits)

    def _hypergeometric(self, call: Expr) -> Series:
        if (x := self(call.argument)).low < 1:
            raise UnsupportedError("a hypergeometric series is expanded only where its argument tends to 0")
        total = term = self.constant(sympy.S.One)
        for m in range(self.length):
            ratio = sympy.Mul(*(a + m for a in call.ap)) / sympy.Mul(m + 1, *(b + m for b in call.bq))
            term = term * x * ratio
            total += term
        return total
