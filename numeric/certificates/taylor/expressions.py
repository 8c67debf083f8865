"""Taylor models of SymPy expressions in one real parameter."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from itertools import accumulate
from operator import add, mul

import sympy
from flint import arb, fmpq

from derive import balls
from derive.errors import UnsupportedError
from derive.values import Expr
from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor.series import Disc, Series


class Expander:
    """Expands expressions on a disc. ``known`` has the series of the parameter, and of any other part."""

    def __init__(self, disc: Disc, known: dict[Expr, Series]) -> None:
        self.disc, self._known = disc, known

    def __call__(self, expr: Expr) -> Series:
        if expr not in self._known:
            self._known[expr] = self._expand(expr)
        return self._known[expr]

    def named(self, expr: Expr) -> Expr:
        """Return a new symbol that stands for an expression, and that SymPy cannot cancel against it."""
        self._known[name := sympy.Dummy(real=True)] = self(expr)
        return name

    def _expand(self, expr: Expr) -> Series:
        if expr.is_Rational:
            return self.disc.constant(fmpq(expr.p, expr.q))
        if expr.is_Add or expr.is_Mul:
            return reduce(add if expr.is_Add else mul, map(self, expr.args))
        if expr.is_number and (value := balls.ball(expr)).imag == 0 and value.is_finite():
            return self.disc.constant(value.real)
        if expr.is_Pow and expr.exp.is_Rational:
            return power(self(expr.base), fmpq(expr.exp.p, expr.exp.q))
        if expr.is_Pow:
            return exp(self(expr.exp) * _log(self(expr.base)))
        if isinstance(expr, sympy.exp | sympy.log):
            return (exp if isinstance(expr, sympy.exp) else _log)(self(expr.args[0]))
        raise UnsupportedError(f"there is no Taylor model of {expr if expr.is_Atom else type(expr).__name__}")

    def require_positive(self, expr: Expr, what: str) -> None:
        """Shrink the disc until an expression is positive at each h that is read, unless it is zero."""
        if not self(expr).is_zero:
            if not (radius := self(expr).positive_within()):
                raise Unproved(f"{what} may not be positive")
            self.disc.radius = radius


def _composed(coefficient: Callable[[int], fmpq], g: Series, largest: float, factor: int) -> Series:
    """Return the sum of coefficient(k) g**k, for a g without a constant term.

    Where norm(g) <= ``largest``, the terms from any k on sum to at most ``factor`` times the first of them.
    """
    disc, count = g.disc, g.disc.length
    if g.is_zero:
        return disc.constant(coefficient(0))
    disc.shrink_until(lambda: bool(g.norm() <= largest))
    found = Series(disc, (1, 1), [], 0, 0, factor * abs(arb(coefficient(count))))
    for k in reversed(range(count)):
        found = disc.constant(coefficient(k)) + g * found
    return found


def _without_constant(x: Series) -> Series:
    """Return x less its constant term, which then cancels exactly even if it is a ball."""
    if x.low < 0 or x.order < 1:
        raise Unproved("a function is taken of something that may be infinite")
    return x if x.low else Series(x.disc, x.shape, x.terms[1:], 1, x.order, x.tail)


def exp(x: Series) -> Series:
    """Return the exponential of a number."""
    rest, first = _without_constant(x), x[0][0, 0]
    found = _composed(lambda k: fmpq(1, math.factorial(k)), rest, 2, 8)
    return found if first == 0 else x.disc.constant(arb(first).exp()) * found


def _factored(x: Series) -> tuple[fmpq | arb, Series]:
    """Write a positive number as a h**low (1 + g), and return a and g."""
    if not x.terms or not (first := x.terms[0][0, 0]) > 0 or (x.low and not x.disc.one_sided):
        raise Unproved("a root or a logarithm is taken of something that may not be positive")
    return first, _without_constant(x.shifted(-x.low)) / x.disc.constant(first)


def _log(x: Series) -> Series:
    first, g = _factored(x)
    if x.low:
        raise Unproved("a logarithm is infinite there")
    found = _composed(lambda k: fmpq(-((-1) ** k), k) if k else fmpq(0), g, 0.5, 2)
    return found if first == 1 else found + x.disc.constant(arb(first).log())


def power(x: Series, exponent: fmpq) -> Series:
    """Return a power of a number."""
    whole = int(exponent.floor())
    found, square = x.disc.constant(1), x if whole >= 0 else x.inverse()
    for bit in range(abs(whole).bit_length()):
        square = square * square if bit else square
        found = found * square if abs(whole) >> bit & 1 else found
    if not (p := exponent - whole):
        return found
    first, g = _factored(x)
    if (low := p * x.low).q != 1:
        raise Unproved("a root has a branch point there")
    binomials = list(accumulate(((p - k) / (k + 1) for k in range(x.disc.length)), mul, initial=fmpq(1)))
    root = arb(first) ** arb(p)
    if isinstance(first, fmpq) and p.q < 100:
        exact = fmpq(first.p.root(int(p.q)), first.q.root(int(p.q)))
        root = exact ** int(p.p) if exact ** int(p.q) == first else root
    return x.disc.constant(root) * found * _composed(binomials.__getitem__, g, 0.5, 2).shifted(int(low.p))
