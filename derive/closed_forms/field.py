"""Exact rational functions on python-flint, with square roots, and with a budget for the work.

Every operation is charged by the size of its operands before it runs, so nothing here can hang.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from math import prod
from typing import Any, Self, TypeAlias, TypeVar

import flint
import sympy

from derive.errors import TooLargeError
from derive.values import Expr

BUDGET = 240_000_000
"""The work that one field may do, counted in multiplications of two terms. It takes a few seconds."""

_GENERATORS, _RADICALS = 48, 8
_OVERHEAD, _PER_TERM = 600, 100
_MOST_FACTORED_TERMS, _MOST_FACTORED_DEGREE = 4000, 400

_CURE = "give some symbols their values, or use solve"

CONSTANT = "constant"
Polynomial: TypeAlias = Any
"""A polynomial of python-flint, with integer coefficients, in the generators of a field."""
R = TypeVar("R", bound="Ring")
Key = TypeVar("Key", bound=Hashable)


class Ring:
    """The operators that follow from ``+``, ``*`` and ``inverse``. Operands may be integers."""

    def __add__(self, other: Any) -> Self:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Self:
        raise NotImplementedError

    def inverse(self) -> Self:
        """Return the reciprocal, or raise ``ZeroDivisionError``."""
        raise NotImplementedError

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Any) -> Self:
        return self.__add__(-other)

    def __truediv__(self, other: Self) -> Self:
        return self * other.inverse()

    def __pow__(self, exponent: int) -> Self:
        if exponent < 0:
            return self.inverse() ** -exponent
        if exponent <= 1:
            return self if exponent else self * 0 + 1
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half


def compute(expr: Expr, known: dict[Expr, R], leaf: Callable[[Expr], R]) -> R:
    """Carry out the arithmetic of an expression in a ring. ``known`` holds values, and keeps new ones."""
    if expr not in known:
        if expr.is_Add or expr.is_Mul:
            parts = (compute(part, known, leaf) for part in expr.args)
            known[expr] = reduce(operator.add if expr.is_Add else operator.mul, parts)
        elif expr.is_Pow and expr.exp.is_Integer:
            known[expr] = compute(expr.base, known, leaf) ** int(expr.exp)
        else:
            known[expr] = leaf(expr)
    return known[expr]


class Element(Ring):
    """A quotient in lowest terms. The numerator is linear in each square root; the denominator has none."""

    def __init__(self, field: Field, top: Polynomial, bottom: Polynomial) -> None:
        self.field, self.top, self.bottom = field, top, bottom

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def __add__(self, other: Element | int) -> Element:
        field = self.field
        other = field(sympy.Integer(other)) if isinstance(other, int) else other
        if not (self and other):
            return self if self else other
        if self.bottom == other.bottom:
            return field.quotient(self.top + other.top, self.bottom)
        mine, theirs = field.coprime(self.bottom, other.bottom)
        top = field.times(self.top, theirs) + field.times(other.top, mine)
        return field.quotient(top, field.times(self.bottom, theirs))

    def __mul__(self, other: Element | int) -> Element:
        field = self.field
        other = field(sympy.Integer(other)) if isinstance(other, int) else other
        return field.quotient(field.times(self.top, other.top), field.times(self.bottom, other.bottom))

    def inverse(self) -> Element:
        top, bottom = self.bottom, self.top
        for place in range(len(self.field.relations)):
            if not (slope := bottom.derivative(place)).is_zero():
                conjugate = bottom - 2 * slope * self.field.ring.gen(place)
                top, bottom = self.field.times(top, conjugate), self.field.times(bottom, conjugate)
        if bottom.is_zero():
            raise ZeroDivisionError
        return self.field.quotient(top, bottom)

    def derivative(self, atom: Expr) -> Element:
        """Return the derivative by one of the generators."""
        field, top, bottom, place = self.field, self.top, self.bottom, self.field.place(atom)
        slope = field.times(top.derivative(place), bottom) - field.times(top, bottom.derivative(place))
        return field.quotient(slope, field.times(bottom, bottom))

    def at(self, atom: Expr, value: Element) -> Element:
        """Return this element with a value for one of the generators."""
        top, bottom = (horner(self.field.coefficients(part, atom), value) for part in (self.top, self.bottom))
        return top / bottom

    def as_expr(self) -> Expr:
        """Return the quotient of the two polynomials, each multiplied out."""
        return self.field.expanded(self.top) / self.field.expanded(self.bottom)


class Field:
    """The rational functions of some generators. A call turns a SymPy expression into an element.

    Each part that is not arithmetic becomes a generator, with no relation to the others. So an element that
    is zero here is truly zero, but a true zero may not be recognised.
    """

    def __init__(self, *, adjoins: bool = False) -> None:
        """With ``adjoins``, the first few square roots that are read obey their equations."""
        self._adjoins = adjoins
        self.ring = flint.fmpz_mpoly_ctx.get(("g", _GENERATORS), "lex")
        self._rationals = flint.fmpq_mpoly_ctx.get(("g", _GENERATORS), "lex")
        self.relations: list[Polynomial] = []
        self.atoms: dict[int, Expr] = {}
        """What each generator stands for. The square roots come first."""
        self.held: dict[Expr, Element] = {}
        self._known: dict[Expr, Element] = {}
        self._left = BUDGET

    def __call__(self, expr: Expr) -> Element:
        return compute(expr, self._known, self._leaf)

    def _leaf(self, expr: Expr) -> Element:
        if expr.is_Rational:
            return Element(self, self.ring.constant(expr.p), self.ring.constant(expr.q))
        if expr.is_Pow and expr.exp.is_Rational and expr.exp.p != 1:
            root = sympy.Pow(expr.base, sympy.Rational(1, expr.exp.q), evaluate=False)
            return self(root) ** int(expr.exp.p)
        if self._adjoins and expr.is_Pow and expr.exp is sympy.S.Half:
            x = self(expr.base)
            if len(self.relations) < _RADICALS and not any(x.top.degrees()[:_RADICALS]):
                whole = self.radical(self.expanded(x.bottom) * expr, self.times(x.top, x.bottom))
                return whole / self.polynomial(x.bottom)
        return self._generator(max([_RADICALS - 1, *self.atoms]) + 1, _GENERATORS, expr)

    def _generator(self, place: int, limit: int, expr: Expr) -> Element:
        if place >= limit:
            raise TooLargeError(f"the formula has too many symbols or square roots: {_CURE}")
        self.atoms[place] = expr
        return self.polynomial(self.ring.gen(place))

    def radical(self, root: Expr, square: Polynomial) -> Element:
        """Adjoin ``root``, the square root of a polynomial that holds no square root itself."""
        for place in range(len(self.relations)):
            if self.atoms[place] == root:
                return self.polynomial(self.ring.gen(place))
        found = self._generator(len(self.relations), _RADICALS, root)
        self.relations.append(found.top**2 - square)
        return found

    def hold(self, element: Element) -> Expr:
        """Return a new symbol that stands for an element in SymPy expressions."""
        symbol = sympy.Dummy()
        self.held[symbol] = self._known[symbol] = element
        return symbol

    def place(self, atom: Expr) -> int:
        """Return the number of the generator that stands for an atom."""
        return int(self(atom).top.degrees().index(1))

    def charge(self, work: int) -> None:
        """Take work that is about to be done from the budget, or raise ``TooLargeError``."""
        self._left -= work + _OVERHEAD
        if self._left < 0:
            raise TooLargeError(f"the exact algebra is too long: {_CURE}")

    def renew(self, budgets: int = 1) -> None:
        """Start a new task, with the whole budget or a multiple of it."""
        self._left = budgets * BUDGET

    def times(self, one: Polynomial, other: Polynomial) -> Polynomial:
        """Multiply two polynomials, and put in the squares of the square roots."""
        self.charge(_weight(one) * _weight(other))
        product = one * other
        for place, relation in enumerate(self.relations):
            if product.degrees()[place] > 1:
                self.charge(len(product) * len(relation))
                product %= relation
        return product

    def coprime(self, one: Polynomial, other: Polynomial) -> tuple[Polynomial, Polynomial]:
        """Divide two polynomials by their greatest common divisor."""
        if other.is_one():
            return one, other
        self.charge(_PER_TERM * (_weight(one) + _weight(other)) + len(one) * len(other))
        common = one.gcd(other)
        return one / common, other / common

    def quotient(self, top: Polynomial, bottom: Polynomial) -> Element:
        """Return a quotient in lowest terms."""
        top, bottom = self.coprime(top, bottom)
        return (
            Element(self, -top, -bottom) if bottom.leading_coefficient() < 0 else Element(self, top, bottom)
        )

    def polynomial(self, top: Polynomial) -> Element:
        """Return a polynomial as an element."""
        return Element(self, top, self.ring.constant(1))

    def coefficients(self, polynomial: Polynomial, variable: Expr) -> list[Element]:
        """Return the coefficients of the powers of a variable, the constant first."""
        place, parts = self.place(variable), dict[int, dict[tuple[int, ...], Any]]()
        self.charge(_PER_TERM * len(polynomial))
        for powers, coefficient in polynomial.terms():
            parts.setdefault(int(powers[place]), {})[(*powers[:place], 0, *powers[place + 1 :])] = coefficient
        return [
            self.polynomial(self.ring.from_dict(parts.get(k, {}))) for k in range(max(parts, default=-1) + 1)
        ]

    def factors(self, polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
        """Return the content and the irreducible factors, with their powers."""
        if len(polynomial) > _MOST_FACTORED_TERMS or polynomial.total_degree() > _MOST_FACTORED_DEGREE:
            raise TooLargeError(f"a polynomial is too long to factor: {_CURE}")
        self.charge(20 * _PER_TERM * _weight(polynomial))
        # python-flint 0.9 overflows when it sorts factors over the integers, but not over the rationals.
        content, found = flint.fmpq_mpoly(polynomial, self._rationals).factor()
        whole = [({powers: c.p for powers, c in factor.terms()}, int(power)) for factor, power in found]
        return int(content), [(self.ring.from_dict(terms), power) for terms, power in whole]

    def expanded(self, polynomial: Polynomial) -> Expr:
        """Return a polynomial as a SymPy sum."""
        self.charge(50 * _PER_TERM * len(polynomial))
        return sympy.Add(
            *(
                sympy.Mul(int(c), *(self.atoms[k] ** int(power) for k, power in enumerate(powers) if power))
                for powers, c in polynomial.terms()
            )
        )


def _weight(polynomial: Polynomial) -> int:
    """Return the number of terms, counting long coefficients as several."""
    if polynomial.is_zero():
        return 0
    return len(polynomial) * (1 + int(polynomial.leading_coefficient().bit_length()) // 256)


def horner(coefficients: Sequence[Element], z: Element) -> Element:
    """Return the value of a polynomial, given its coefficients from the constant up."""
    return reduce(lambda total, c: total * z + c, reversed(coefficients), z * 0)


def monic(coefficients: Sequence[Element]) -> list[Element]:
    """Return the coefficients of a polynomial, divided by the highest."""
    return [c / coefficients[-1] for c in coefficients]


def eliminate(
    rows: Iterable[Mapping[Key, Element]], columns: Sequence[Key]
) -> tuple[list[tuple[Element, dict[Key, Element]]], list[dict[Key, Element]]]:
    """Eliminate columns from sparse rows. Return the pivots, each with its scaled row, and the rows left."""
    waiting, pivots = [{key: x for key, x in row.items() if x} for row in rows], []
    for column in columns:
        holders = [row for row in waiting if column in row]
        if not holders:
            raise ZeroDivisionError
        pivot = min(holders, key=lambda row: sum(map(len, row.values())))
        waiting = [row for row in waiting if row is not pivot]
        lead = pivot.pop(column)
        scale = -lead.inverse()
        scaled = {key: x * scale for key, x in pivot.items()}
        pivots.append((lead, scaled))
        for row in (row for row in holders if row is not pivot):
            factor = row.pop(column)
            for key, x in scaled.items():
                row[key] = row[key] + factor * x if key in row else factor * x
                if not row[key]:
                    del row[key]
    return pivots, waiting


def determinant(matrix: Expr, field: Field) -> Element:
    """Return the determinant of a SymPy matrix up to its sign, or raise ``ZeroDivisionError`` if it is 0."""
    rows = [dict(enumerate(map(field, row))) for row in matrix.tolist()]
    return prod((lead for lead, _ in eliminate(rows, range(len(rows)))[0]), start=field(sympy.S.One))


def solve(rows: Iterable[Mapping[Any, Element]], unknowns: Sequence[Any], field: Field) -> dict[Any, Element]:
    """Solve equations that set each row to zero, with the constants under the key ``CONSTANT``.

    Raises ``ZeroDivisionError`` unless there is exactly one solution.
    """
    pivots, rest = eliminate(rows, unknowns)
    if any(rest):
        raise ZeroDivisionError
    solution: dict[Any, Element] = {CONSTANT: field(sympy.S.One)}
    for unknown, (_, row) in zip(unknowns[::-1], pivots[::-1], strict=True):
        solution[unknown] = sum((x * solution[key] for key, x in row.items()), field(sympy.S.Zero))
    return solution
