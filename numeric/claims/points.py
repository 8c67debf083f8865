"""The points drawn for a claim: at ordinary loads first, then at loads near 0 and 1, then at any load."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import combinations, pairwise
from typing import NamedTuple

import flint
import sympy

from derive.closed_forms.field import Field
from derive.closed_forms.region import Point, Region, admits, decimal
from derive.errors import InputError, ProductFormError, TooLargeError
from derive.values import Expr
from numeric.claims.domain import Domain
from numeric.claims.reading import WHOLE, as_quantity

_ORDINARY = "0.5 0.9 0.1 0.7 0.3 0.8 0.2 0.6 0.4 0.95"
_EDGES = "0.99 0.01 0.999 0.001 0.995 0.05 0.9999 0.999999 0.000001 0.999999999"
_OVERLOADS = "1 2 1.001 10 1.3 1000 4 1000000"
_COUNTS = (*range(13), 17, 24, 40, 100, 1000)
_TIMES = ("1", "0.1", "3", "0.5", "10", "0.001", "30", "0.000001", "100", "1000")
_PROBABILITIES = ("0.5", "0.9", "0.1", "0.99", "0.01", "0.999999", "0.000001")
_PER_POINT, _MOST_SPECIAL, _MOST_DEGREE = 4, 40, 120


class SamplePoint(NamedTuple):
    """Values for the model's symbols and the free variables. At an ``ordinary`` point none is extreme."""

    point: Point
    ordinary: bool


class _Draws(Region):
    """Draws within the ranges of a claim, and at any load that is stable."""

    def __init__(self, domain: Domain, seed: int) -> None:
        super().__init__(domain.model, seed)
        self._domain = domain

    def within(self, symbol: Expr, share: Expr | None = None) -> Expr:
        """Return the value that lies a share of the way through a symbol's range, or a random one."""
        if share is None:
            share = decimal(self.random.random() ** self.random.choice([1, 1, 8]), 3)
        return self._domain.claim.over[symbol].at(share, symbol in self._domain.whole)

    def value(self, symbol: Expr, extreme: bool) -> Expr:
        return self.within(symbol) if symbol in self._domain.claim.over else super().value(symbol, extreme)

    def contains(self, point: Point) -> bool:
        domain = self._domain
        try:
            admitted = domain.in_ranges(point) and all(admits(s, value) for s, value in point.items())
            return admitted and bool(domain.models_with(point))
        except (ProductFormError, TypeError):
            return False

    def at(self, load: Expr, share: Expr, extreme: bool) -> Point | None:
        """Return a point at about this load. The first symbol with a range lies a ``share`` through it."""
        confined = [symbol for symbol in self.model.symbols if symbol in self._domain.claim.over]
        fixed = {symbol: self.within(symbol, None if k else share) for k, symbol in enumerate(confined)}
        below = sympy.S.Half if load >= 1 else load
        point = self.point(below, extreme=extreme, fixed=fixed) if fixed else None
        point = self.point(below, extreme=extreme) if point is None else point
        if point is not None and load >= 1 and self._domain.load_symbol is not None:
            return point if self.contains(point := self._domain.with_load(point, load)) else None
        return point


class Points:
    """The seeded points for one claim."""

    def __init__(self, domain: Domain, seed: int) -> None:
        self._domain, self._model, self._claim = domain, domain.model, domain.claim
        self._region, self._turns = _Draws(domain, seed), dict.fromkeys(domain.claim.variables, 0)

    def covering(self, count: int) -> list[SamplePoint]:
        """Return points at up to ``count`` values of the model's symbols, each with several t and n."""
        draw, ordinary, edges = self._region.random, _ORDINARY.split(), _EDGES.split()
        loads = [load for pair in zip(ordinary, edges, strict=True) for load in pair][:count]
        loads.sort(key=lambda load: load in edges)
        # The other loads are stratified over the unit interval, and are not round numbers.
        rest = count - len(loads)
        loads += [f"{(k + draw.uniform(0.05, 0.95)) / rest:.4f}" for k in range(rest)]
        if self._domain.any_load:
            loads += _OVERLOADS.split()[: 2 + count // 5]
        places = [(load, load if float(load) < 1 else f"{1 / float(load):.4f}") for load in loads]
        if self._claim.over.keys() & self._model.symbols:
            places += [("0.5", "0"), ("0.5", "1")]
        try:
            next(self._region.points())  # raises an error with the reason if there is no stable point
        except InputError:
            if not self._claim.over:
                raise
            raise InputError(
                "no values in the ranges were found at which the model is valid and stable"
            ) from None
        found: dict[tuple[Expr, ...], SamplePoint] = {}
        for place, (load, share) in enumerate(places):
            extreme = place >= len(ordinary) and place % 2 == 1
            if (point := self._region.at(sympy.Rational(load), sympy.Rational(share), extreme)) is not None:
                found.setdefault(
                    tuple(point.values()), SamplePoint(point, place < len(ordinary) and load in ordinary)
                )
        first = len(_COUNTS) if len(found) > 1 else 2 * count
        return [
            x
            for k, place in enumerate(found.values())
            for x in self._with_variables(place, _PER_POINT if k else first)
        ]

    def _with_variables(self, place: SamplePoint, count: int) -> Iterator[SamplePoint]:
        """Yield a point with up to ``count`` different values of the free variables."""
        seen = set()
        for _ in range(count if self._claim.variables else 1):
            drawn = {
                symbol: self._variable(symbol, role, place.point)
                for symbol, role in self._claim.variables.items()
            }
            point = {symbol: value for symbol, (value, _) in drawn.items()} | place.point
            if (key := tuple(point.values())) not in seen:
                seen.add(key)
                yield SamplePoint(
                    {**place.point, **point}, place.ordinary and all(plain for _, plain in drawn.values())
                )

    def _variable(self, symbol: Expr, role: str, point: Point) -> tuple[Expr, bool]:
        """Return the next value of a free variable, and whether it is ordinary."""
        draw, turn = self._region.random, self._turns[symbol]
        self._turns[symbol] += 1 if symbol == next(iter(self._turns)) else draw.choice([0, 1, 1, 2])
        if symbol in self._claim.over:
            share = sympy.Rational((1, 0, 2)[turn], 2) if turn < 3 else None
            if admits(symbol, value := self._region.within(symbol, share)):
                return value, value < 13
            if not admits(symbol, value := self._region.within(symbol, sympy.Rational(999, 1000))):
                raise InputError(f"the range of {symbol} must hold positive numbers")
            return value, False
        if role in WHOLE:
            counts = range(7) if role == "order" else _COUNTS
            n = counts[turn] if turn < len(counts) else draw.choice([*counts[:4], *counts])
            return sympy.Integer(n), n < 13
        if role in ("q", "u", "z"):
            q = (
                sympy.Rational(_PROBABILITIES[turn])
                if turn < len(_PROBABILITIES)
                else decimal(draw.uniform(0.01, 0.99), 3)
            )
            return q, bool(abs(2 * q - 1) < 0.99)
        factor = float(_TIMES[turn]) if turn < len(_TIMES) else 10 ** draw.uniform(-2, 2.5)
        # In units of the time between departures when all servers are busy.
        unit = float(
            (self._model.load / getattr(self._model, "arrival_rate", self._model.load)).xreplace(point)
        )
        unit = unit if 0 < unit < math.inf else 1.0
        return decimal(factor * (1 / unit if role in ("theta", "s") else unit), 2), 0.1 <= factor <= 3

    def special(self, expressions: Iterable[Expr]) -> list[SamplePoint]:
        """Return points at and between the real roots of those expressions that have one symbol.

        A claim changes from true to false only at such a root, so even a very narrow failure is found.
        """
        roots: dict[Expr, set[Expr]] = {}
        for expr in expressions:
            with suppress(TooLargeError, ZeroDivisionError):
                for symbol, root in _real_roots(expr):
                    roots.setdefault(symbol, set()).add(root)
        for symbol, edge in _real_roots(self._model.load - 1) if roots else ():
            roots.get(symbol, set()).add(edge)
        for symbol in roots.keys() & self._claim.over:
            roots[symbol] |= {end for end in self._claim.over[symbol] if end is not None}
        places: list[SamplePoint] = []
        for symbol in (s for s in (*self._model.symbols, *self._claim.variables) if s in roots):
            whole = symbol in self._region.whole or bool(symbol.is_integer)
            for value, exact in _around(roots[symbol], whole):
                fixed = {symbol: value} if symbol in self._model.symbols else None
                inside = admits(symbol, value) and self._domain.in_ranges({symbol: value})
                point = self._region.point(sympy.S.Half, fixed=fixed) if inside else None
                if point is not None and len(places) < _MOST_SPECIAL:
                    places += self._with_variables(SamplePoint({**point, symbol: value}, exact), 2)
        return places


def critical_parts(expr: Expr) -> Iterator[Expr]:
    """Yield the parts at whose zeros an expression may have a pole, a kink, a branch point or a peak."""
    for part in sympy.preorder_traversal(expr):
        if isinstance(part, sympy.Min | sympy.Max) or getattr(part, "is_Relational", False):
            yield from (a - b for a, b in combinations(part.args, 2))
        elif isinstance(part, sympy.Abs | sympy.sign | sympy.log) or (
            isinstance(part, sympy.Pow) and not (part.exp.is_Integer and part.exp > 0)
        ):
            yield part.args[0]
        elif isinstance(part, sympy.Pow) and part.base.is_Add and part.exp.is_even:  # the tip of a bump
            yield part.base
        elif as_quantity(part):  # a law changes its formula where its argument turns negative
            yield from (x for x in part.args if isinstance(x, sympy.Expr) and not x.is_nonnegative)


def _real_roots(expr: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Yield (symbol, value) for the real zeros and poles that come from factors in one symbol."""
    field = Field(adjoins=True)
    x = field(expr)
    for polynomial in (x.bottom, x.inverse().bottom) if x else ():
        for factor, _ in field.factors(polynomial)[1]:
            atoms = [field.atoms[k] for k, degree in enumerate(factor.degrees()) if degree]
            if len(atoms) == 1 and atoms[0].is_Symbol and factor.total_degree() <= _MOST_DEGREE:
                poly = sympy.Poly(field.expanded(factor), atoms[0])
                if poly.degree() <= 2:
                    yield from ((atoms[0], root) for root in poly.real_roots())
                    continue
                with flint.ctx.workprec(200):
                    found = flint.fmpz_poly([int(c) for c in poly.all_coeffs()[::-1]]).complex_roots()
                    texts = [z.real.mid().str(50, radius=False) for z, _ in found if z.imag == 0]
                yield from ((atoms[0], sympy.Rational(text)) for text in texts)


def _around(roots: set[Expr], whole: bool) -> Iterator[tuple[Expr, bool]]:
    """Yield a short decimal between each two roots and beyond the outer ones, and then the roots.

    Each value comes with whether it is a root. A ``whole`` symbol gets the integers next to the roots.
    """
    ordered = sorted(roots | {sympy.S.Zero}, key=lambda root: root.evalf(60))
    if whole:
        near = {sympy.floor(root) + step for root in ordered[:_MOST_SPECIAL] for step in (0, 1)}
        yield from ((n, True) for n in sorted(near) if n <= 10**18)
        return
    for low, high in pairwise([ordered[0] - 1, *ordered, 2 * ordered[-1] + 1]):
        middle = ((low + high) / 2).evalf(80)
        rounded = (sympy.Rational(str(middle.evalf(digits))) for digits in range(1, 80))
        yield (
            next(
                (x for x in rounded if abs(x - middle) < (high - low).evalf(80) / 4), sympy.Rational(middle)
            ),
            False,
        )
    yield from ((root, True) for root in ordered)
