"""Sums of a function of the level, times geometric or hypergeometric terms, over a range of levels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from derive.closed_forms.definitions import unrolled
from derive.closed_forms.field import Field
from derive.closed_forms.measures import HIGHEST_MOMENT, power_sum
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.processes.ruled import Values
from derive.processes.thresholds import Levels
from derive.values import Expr

ONE = sympy.S.One
_LONGEST_PARAMETER = 200
Z = sympy.Dummy("z")
"""The argument of a generating function. It lies in the unit disc, so the sums with Z**n converge."""


class Part(NamedTuple):
    """A ``function`` of the level, in one phase, from ``first`` on and below ``end``. None has no value."""

    phase: Values
    first: int
    end: int | None
    function: Expr | None


def defined(value: Expr | None) -> Expr:
    """Return a value, or refuse an expression that has none."""
    if value is None or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise InputError("the expression has no value in some state that occurs: there is a division by zero")
    return value


def vanishes(expr: Expr) -> bool:
    """Say whether a formula is shown to be zero, once its short sums and its powers are written out."""
    plain = sympy.expand_power_base(sympy.expand_power_exp(sympy.expand_func(unrolled(expr))))
    try:
        return not plain.has(sympy.nan, sympy.zoo) and not Field(adjoins=True)(plain)
    except (ZeroDivisionError, TooLargeError):
        return False


def at_level(part: Part, levels: Levels, level: int) -> Expr:
    """Return the value of a function at one level."""
    return defined(defined(part.function).xreplace({levels.n: levels.exact(level)}))


def without_z(part: Part, levels: Levels) -> tuple[Part, Expr]:
    """Return a function without its factor Z**n, and Z; or as it is, and 1."""
    return (part._replace(function=ONE), Z) if part.function == Z**levels.n else (part, ONE)


def in_powers(part: Part, levels: Levels) -> list[Expr]:
    """Return the coefficients of a function in the level, from the constant up."""
    if not (function := defined(part.function)).is_polynomial(levels.n):
        raise UnsupportedError(
            f"a mean has a closed form where its expression is a polynomial in {levels.n} at high levels, "
            f"and {function} is none: solve gives the value"
        )
    if sympy.degree(function, levels.n) > HIGHEST_MOMENT:
        raise TooLargeError(f"closed forms of moments go up to order {HIGHEST_MOMENT}; solve goes further")
    return list(sympy.Poly(function, levels.n).all_coeffs()[::-1])


def polynomial_sum(part: Part, levels: Levels, root: Expr, powers: Sequence[Expr]) -> Expr:
    """Return the sum of a polynomial times ``root**n``, given that power at the first level and the end."""
    ends = [levels.exact(level) for level in (part.first, part.end) if level is not None]
    tails, (part, z) = [], without_z(part, levels)
    root *= z
    for level, power in zip(ends, powers, strict=True):
        sums = (
            c * (-sympy.bernoulli(k + 1, level) / (k + 1) if root == 1 else power_sum(level, k, root))
            for k, c in enumerate(in_powers(part, levels))
        )
        tails.append(power * z**level * sympy.Add(*sums))
    return tails[0] - sum(tails[1:])


class Hypergeometric(NamedTuple):
    """Terms t(n) whose ratio t(n + 1)/t(n) is x times the product of (n + a) over that of (n + b)."""

    x: Expr
    above: tuple[Expr, ...]
    below: tuple[Expr, ...]

    @classmethod
    def of(cls, ratio: Expr, n: Expr) -> Hypergeometric | None:
        """Return the terms with this ratio, if it is a quotient of linear factors."""
        if not ratio.is_rational_function(n):
            return None
        x, shifts = ONE, (list[Expr](), list[Expr]())
        for factor in sympy.Mul.make_args(sympy.factor(ratio)):
            base, power = factor.as_base_exp()
            if not factor.has(n):
                x *= factor
            elif (slope := base.diff(n)).has(n):
                return None
            else:
                x *= slope**power
                shifts[int(bool(power < 0))].extend([sympy.expand(base / slope - n)] * abs(int(power)))
        return cls(x, tuple(shifts[0]), tuple(shifts[1]))

    def shifted(self, first: Expr) -> Hypergeometric:
        """Return the terms as counted from a level."""
        return Hypergeometric(self.x, *(tuple(a + first for a in each) for each in (self.above, self.below)))

    def term(self, m: Expr, falling: bool = False) -> Expr:
        """Return t(m)/t(0). With ``falling``, a factor n + a that starts below 0 is written as -(-a - n)."""
        x, found = self.x, ONE
        for shifts, power in ((self.above, 1), (self.below, -1)):
            for a in shifts:
                if falling and sympy.S(a.xreplace(dict.fromkeys(a.free_symbols, 10**9))).is_negative:
                    x, factor = -x, sympy.factorial(-a) / sympy.factorial(-a - m)
                    factor = sympy.ff(-a, m) if m.is_Integer else factor
                elif m.is_Integer or not a.is_positive:
                    factor = sympy.rf(a, m)
                elif a.is_integer:
                    factor = sympy.factorial(a + m - 1) / sympy.factorial(a - 1)
                else:
                    factor = sympy.gamma(a + m) / sympy.gamma(a)
                found *= factor**power
        return x**m * found

    def sides(self, m: Expr) -> tuple[Expr, Expr]:
        """Return the polynomials P and Q with t(m + 1) Q(m + 1) = t(m) P(m)."""
        return self.x * sympy.Mul(*(m + a for a in self.above)), sympy.Mul(*(m - 1 + b for b in self.below))

    def reduced(self, polynomial: Expr, m: Expr) -> tuple[Expr, list[Expr]]:
        """Write a polynomial as g(m + 1) P(m) - g(m) Q(m) plus a rest. Return g, and the rest's coefficients.

        The sum of that first part times t(m) telescopes to the change in g Q t between the ends. The rest
        has a lower degree than P or Q has.
        """
        P, Q = self.sides(m)
        degree, g = max(len(self.above), len(self.below)), sympy.S.Zero
        rest = list(sympy.Poly(polynomial, m).all_coeffs()[::-1])
        while (k := len(rest) - 1 - degree) >= 0:
            *lower, lead = sympy.Poly((m + 1) ** k * P - m**k * Q, m).all_coeffs()[::-1]
            share = rest.pop() / lead
            rest = [c - share * other for c, other in zip(rest, lower, strict=True)]
            g += share * m**k
        return g, rest

    def series(self, order: int = 0) -> Expr:
        """Return the sum of m**order t(m)/t(0) over m = 0, 1, ..., in known functions."""
        above, below, x = self.above, self.below, self.x
        if order:  # the term at 0 drops out, and m**order is a sum of falling powers
            return sympy.Add(
                *(
                    sympy.functions.combinatorial.numbers.stirling(order, k)
                    * self.term(sympy.Integer(k))
                    * sympy.factorial(k)
                    * self._weighted(k).series()
                    for k in range(1, order + 1)
                )
            )
        others = [b for place, b in enumerate(below) if b != 1 or 1 in below[:place]]
        # SymPy would work out a power or a gamma function of such a number exactly, at great length.
        is_long = any(a.is_Rational and abs(a.p) > _LONGEST_PARAMETER for a in (*above, *below))
        match None if is_long else (len(above), len(below), len(others)):
            case 0, 1, 0:
                return sympy.exp(x)
            case 0, 1, 1 if (below[0] - 1).is_positive:
                return (below[0] - 1) * x ** (1 - below[0]) * sympy.exp(x) * sympy.lowergamma(below[0] - 1, x)
            case 0, 1, 1:
                return 1 + x ** (1 - below[0]) * sympy.exp(x) * sympy.lowergamma(below[0], x)
            case 1, 1, 0:
                return (1 - x) ** -above[0]
            case 1, 1, 1 if above[0] == 1 and below[0] == 2:
                return -sympy.log(1 - x) / x
            case 0, 2, 1:
                b = others[0]
                return sympy.gamma(b) * x ** ((1 - b) / 2) * sympy.besseli(b - 1, 2 * sympy.sqrt(x))
        return sympy.hyper(above if len(others) < len(below) else (*above, ONE), others, x)

    def _weighted(self, k: int) -> Hypergeometric:
        """Return the terms binomial(m + k, k) t(m + k)."""
        later = self.shifted(sympy.Integer(k))
        above, below = [*later.above, sympy.Integer(k + 1)], [*later.below, ONE]
        for a in list(above):
            if a in below:
                above.remove(a)
                below.remove(a)
        return Hypergeometric(self.x, tuple(above), tuple(below))
