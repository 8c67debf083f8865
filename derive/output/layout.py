"""Fit formulas to the page: break sums between their terms, and abbreviate parts that are still too wide."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import sympy

from derive.output.notation import TYPED, Notation
from derive.output.printers import parts, tex
from derive.output.rewriting import terms
from derive.output.widths import width
from derive.values import Expr

_SIGNS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge"}
_CONNECTIVES = {sympy.Implies: r"\Rightarrow", sympy.Equivalent: r"\Leftrightarrow", sympy.Or: r"\vee"}
_BINDERS = (sympy.Sum, sympy.Product, sympy.Integral, sympy.Subs, sympy.Lambda, sympy.Derivative)
_CASES = r" \end{cases}"
_INDENT = 2.5
_MOST_ROWS = 24

Lines = list[str]
"""One formula. If it has several lines, each has one ``&`` to align on."""


class Layout(NamedTuple):
    """A statement's formulas, and the definitions of the abbreviations that they use."""

    formulas: list[Lines]
    definitions: list[Lines]


def punctuated(formulas: list[Lines], end: str) -> list[Lines]:
    """Put a comma after each formula, and ``end`` after the last. Without ``end`` there is no punctuation."""
    if not end:
        return formulas

    def closed(line: str, mark: str) -> str:
        return line.removesuffix(_CASES) + mark + _CASES if line.endswith(_CASES) else line + mark

    marks = [","] * (len(formulas) - 1) + [end.strip()]
    return [[*lines[:-1], closed(lines[-1], mark)] for lines, mark in zip(formulas, marks, strict=False)]


def lay_out(
    statement: Expr, ems: float, notation: Notation = TYPED, fresh: Iterator[str] | None = None
) -> Layout:
    """Set a statement in lines of at most ``ems``. Statements that share ``fresh`` share no abbreviation."""
    page = _Page(statement, ems, notation, fresh)
    formulas: list[Lines] = []
    short = False
    for part in parts(statement):
        lines = page.lines(part)
        was_short, short = short, len(lines) == 1 and width(lines[0]) < 0.4 * ems
        if short and was_short and width(joined := rf"{formulas[-1][0]}, \qquad {lines[0]}") <= ems:
            formulas[-1] = [joined]
        else:
            formulas.append(lines)
    definitions = []
    while page.pending:
        definitions.append(page.lines(page.pending.popleft()))
    return Layout(formulas, definitions)


@lru_cache(maxsize=4096)
def _width(expr: Expr, notation: Notation) -> float:
    return width(tex(expr, notation))


class _Page:
    """Breaks the formulas of one statement into lines, and collects the abbreviations that this needs."""

    def __init__(self, statement: Expr, ems: float, notation: Notation, fresh: Iterator[str] | None) -> None:
        self.ems = ems
        self._tex, self._width = partial(tex, notation=notation), partial(_width, notation=notation)
        self.pending: deque[Expr] = deque()
        self._names: dict[Expr, Expr] = {}
        self._bound = {index for binder in statement.atoms(*_BINDERS) for index in binder.variables}
        self._fresh = fresh or notation.abbreviations([statement])

    def lines(self, formula: Expr) -> Lines:
        """Return the lines of one formula. The definitions of new abbreviations are added to ``pending``."""
        if isinstance(formula, sympy.MatrixBase):
            formula = formula.as_immutable()
        if self._width(formula) <= self.ems and not _is_tall(formula):
            return [self._tex(formula)]
        if formula.is_Relational:
            sign = _SIGNS.get(formula.rel_op, formula.rel_op)
        else:
            sign = _CONNECTIVES.get(type(formula), "")
        first, *others = formula.args if sign else (formula,)
        hanging = bool(others) and self._width(first) < 0.2 * self.ems and not _is_tall(first)
        room = self.ems - _INDENT - (self._width(first) + 1.5 if hanging else 0)
        rows = [] if hanging else _packed(self._pieces(first, room - 1.5), room)
        for side in others:
            head, *rest = self._pieces(side, room - 1.5)
            pieces = [f"{sign} {head}", *rest]
            # A side starts a line of its own, unless running on saves one.
            rows = min(rows + _packed(pieces, room), rows[:-1] + _packed(rows[-1:] + pieces, room), key=len)
        if (
            width(whole := " ".join([self._tex(first), *rows] if hanging else rows)) <= self.ems
            or len(rows) == 1
        ):
            return [whole]
        opening = self._tex(first) + " &" if hanging else "&"
        return [opening + rows[0], *(rf"&\quad {row}" for row in rows[1:])]

    def _pieces(self, side: Expr, room: float) -> list[str]:
        """Return what may not be broken: the terms of a sum, or the factors of a long product."""
        if side.is_Integer and self._width(side) > room:
            return _in_blocks(int(side), room)
        if side.is_Add:
            pieces = [
                f"- {self._factor(-term, room - 1.5)}"
                if term.could_extract_minus_sign()
                else f"+ {self._factor(term, room - 1.5)}"
                for term in terms(side)
            ]
            return [pieces[0].removeprefix("+ "), *pieces[1:]]
        if side.is_Mul and sympy.denom(side) == 1 and len(side.args) > 6 and self._width(side) > room:
            first, *rest = (
                self._factor(factor, room - 3, among=True) for factor in side.as_ordered_factors()
            )
            return [first, *(rf"\times {factor}" for factor in rest)]
        return [self._tex(self._folded(side, room))]

    def _factor(self, expr: Expr, room: float, *, among: bool = False) -> str:
        """Write a term, or one ``among`` several factors, with the brackets that it needs there."""
        written = self._tex(self._folded(expr, room))
        return rf"\left({written}\right)" if expr.is_Add or (among and expr.has(*_BINDERS)) else written

    def _folded(self, expr: Expr, room: float) -> Expr:
        """Replace the widest parts of ``expr`` by abbreviations until it fits."""
        while self._width(expr) > room or _is_tall(expr):
            part = _choice(expr, room, self._width)
            if part is None:
                break
            if isinstance(part, sympy.MatrixBase):
                shorter = _swap(expr, part, self._by_entries(part))
            else:
                shorter = self._named_in(expr, part)
            if shorter == expr:
                break
            expr = shorter
        return expr

    def _named_in(self, expr: Expr, part: Expr) -> Expr:
        if part not in self._names:
            arguments = sorted(self._bound & part.free_symbols, key=str)
            name = next(self._fresh)
            self._names[part] = sympy.Function(name)(*arguments) if arguments else sympy.Symbol(name)
            self.pending.append(sympy.Eq(self._names[part], part, evaluate=False))
        return _swap(expr, part, self._names[part])

    def _by_entries(self, matrix: Expr) -> Expr:
        """Name a matrix with too many rows or columns, and list its entries that are not zero."""
        name = next(self._fresh)
        entries = sympy.IndexedBase(name)
        for (i, j), value in sorted(matrix.todok().items()):
            self.pending.append(sympy.Eq(entries[i + 1, j + 1], value, evaluate=False))
        return sympy.MatrixSymbol(name, *matrix.shape)


def _packed(pieces: list[str], room: float) -> list[str]:
    """Join pieces of LaTeX into rows that are at most ``room`` ems wide."""
    rows, used = [pieces[0]], width(pieces[0])
    for piece in pieces[1:]:
        if used + width(piece) > room:
            rows.append(piece)
            used = 0.0
        else:
            rows[-1] += f" {piece}"
        used += width(piece)
    return rows


def _in_blocks(number: int, room: float) -> list[str]:
    """Write an integer that is longer than a line as a sum of blocks of its digits."""
    size, digits, sign = max(1, int(room - 7) // 5) * 10, str(abs(number)), "-" if number < 0 else "+"
    powers = range((len(digits) - 1) // size * size, -1, -size)
    blocks = ((int(digits[: len(digits) - power][-size:]), power) for power in powers)
    first, *rest = (
        rf"{sign} {block} \cdot 10^{{{power}}}" if power else f"{sign} {block}"
        for block, power in blocks
        if block
    )
    return [first.removeprefix("+ "), *rest]


def _matrices(expr: Expr) -> Iterator[Expr]:
    return (part for part in sympy.preorder_traversal(expr) if isinstance(part, sympy.MatrixBase))


def _is_tall(expr: Expr) -> bool:
    return any(matrix.rows > _MOST_ROWS for matrix in _matrices(expr))


def _choice(expr: Expr, room: float, wide: Callable[[Expr], float]) -> Expr | None:
    """Choose the part to abbreviate: a large matrix, else a long sum, else the widest piece."""
    for matrix in _matrices(expr):
        if matrix.rows > _MOST_ROWS or 4 * matrix.cols > room:
            return matrix
    sums = [part for part in _outer_sums(expr) if wide(part) > room / 4]
    if sums:
        return max(sums, key=wide)
    candidates = list(_operands(expr))
    if expr.is_Mul or expr.is_Rational:
        top, bottom = sympy.fraction(expr)
        half = sympy.Mul(*expr.as_ordered_factors()[len(expr.args) // 2 :])
        large = [part for part in candidates if wide(part) > room / 2]
        candidates = large or ([top, bottom] if bottom != 1 else [half])
    widest = max(candidates, key=wide, default=None)
    if widest is None or widest.is_Symbol or wide(widest) < 3.5:
        return None
    # Naming a denominator reads better than naming its reciprocal.
    return 1 / widest if widest.is_Pow and widest.exp.is_negative else widest


def _operands(expr: Expr) -> Iterator[Expr]:
    """Yield the largest expressions within ``expr``, looking through lists, cases and matrices."""
    for part in expr.args:
        if isinstance(part, sympy.Expr) and not part.is_Matrix:
            yield part
        else:
            yield from _operands(part)


def _outer_sums(expr: Expr) -> Iterator[Expr]:
    for part in _operands(expr):
        yield from [part] if part.is_Add else _outer_sums(part)


def _swap(expr: Expr, part: Expr, name: Expr) -> Expr:
    """Put ``name`` for ``part``, which may also be a numerator, a denominator or some factors."""
    if (swapped := expr.xreplace({part: name})) != expr or not isinstance(expr, sympy.Expr):
        return swapped
    top, bottom = sympy.fraction(expr)
    if bottom == part:
        return top / name
    factors, own = sympy.Mul.make_args(top), sympy.Mul.make_args(part)
    if set(own) <= set(factors):
        return sympy.Mul(name, *(factor for factor in factors if factor not in own)) / bottom
    return top.xreplace({part: name}) / bottom.xreplace({part: name})
