"""What the names in a closed form stand for: roots, abbreviations, and weights that solve equations."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import sympy

from derive.errors import UnsupportedError
from derive.global_precision import ThreadSafe
from derive.values import Expr

LOAD = "the load"
"""The ``meaning`` of the definition that gives the load a name."""


class Span(NamedTuple):
    """An index that runs from ``first`` to ``last``, as in the limits of a sum."""

    index_symbol: Expr
    first: Expr
    last: Expr

    def substitutions(self) -> list[dict[Expr, Expr]]:
        """Return each value of the index, as a table for ``xreplace``."""
        if symbols := sympy.Tuple(self.first, self.last).free_symbols:
            raise UnsupportedError(
                f"the number of terms depends on {min(map(str, symbols))}: give it a value"
            )
        return [{self.index_symbol: sympy.Integer(j)} for j in range(int(self.first), int(self.last) + 1)]


@dataclass(frozen=True, kw_only=True)
class Block(ThreadSafe):
    """One definition. With ``over``, it holds for each value of an index."""

    over: Span | None = None
    detail: bool = False
    """Whether only the full display shows it."""

    @property
    def names(self) -> tuple[Expr, ...]:
        """The symbols, or indexed symbols, that it defines."""
        raise NotImplementedError

    @property
    def statements(self) -> tuple[Expr, ...]:
        """Its equations."""
        raise NotImplementedError

    def at(self, case: dict[Expr, Expr]) -> Self:
        """Return this definition for one value of its index."""
        parts = {name: value for name, value in vars(self).items() if isinstance(value, sympy.Basic)}
        return replace(
            self,
            over=None,
            **{name: value.xreplace(case) for name, value in parts.items() if value.has(*case)},
        )

    def mapped(self, change: Callable[[Expr], Expr]) -> Self:
        """Return this definition with each of its expressions changed. Equations stay unevaluated."""

        def changed(value: object) -> object:
            if isinstance(value, Span):
                return Span(*map(change, value))
            if isinstance(value, tuple):
                return tuple(map(changed, value))
            if isinstance(value, sympy.Rel):
                return type(value)(change(value.lhs), change(value.rhs), evaluate=False)
            return change(value) if isinstance(value, sympy.Expr) else value

        parts: dict[str, Any] = {part.name: changed(getattr(self, part.name)) for part in fields(self)}
        return replace(self, **parts)

    def cases(self, table: dict[Expr, Expr] | None = None) -> list[dict[Expr, Expr]]:
        """Return a substitution for each value of the index, given values for the model's whole numbers."""
        if self.over is None:
            return [{}]
        return Span(*sympy.Tuple(*self.over).xreplace(table or {})).substitutions()


@dataclass(frozen=True)
class Roots(Block):
    """``name`` stands for the roots of ``equation``, in ``variable``, that meet ``condition``.

    Without ``over`` there is exactly one. With it there are as many as the index has values, in any order.
    """

    name: Expr
    variable: Expr
    equation: Expr
    condition: Expr
    function: Expr | None = field(default=None, repr=False)
    """For computing: a function with these roots and no pole in the disc, if the equation has poles."""
    disc: tuple[Expr, Expr] = field(default=(sympy.S.Zero, sympy.S.One), repr=False)
    """The centre and radius of a disc that holds these roots and no others."""
    excluded: tuple[Expr, ...] = field(default=(), repr=False)
    """The roots on the edge of that disc."""
    folded: tuple[Expr, ...] = field(default=(), repr=False)
    """For display: the equation with a short name for a part that recurs, and that name's meaning."""

    @property
    def names(self) -> tuple[Expr, ...]:
        return (self.name,)

    @property
    def statements(self) -> tuple[Expr, ...]:
        return (self.equation,)

    @property
    def residual(self) -> Expr:
        """The function whose zeros in the disc are the roots."""
        return self.equation.lhs - self.equation.rhs if self.function is None else self.function

    @property
    def is_single(self) -> bool:
        """Whether there is one root."""
        return self.over is None or self.over.first == self.over.last

    @property
    def entire(self) -> bool:
        """Whether that function may be evaluated outside the disc too."""
        return bool(self.residual.is_polynomial(self.variable))


@dataclass(frozen=True)
class Definition(Block):
    """``name`` is short for ``value``. If it is a known quantity, ``meaning`` says which."""

    name: Expr
    value: Expr
    meaning: str = field(default="", kw_only=True)

    @property
    def names(self) -> tuple[Expr, ...]:
        return (self.name,)

    @property
    def statements(self) -> tuple[Expr, ...]:
        return (sympy.Eq(self.name, self.value, evaluate=False),)


@dataclass(frozen=True)
class Weights(Block):
    """The ``unknowns`` are the one solution of linear ``equations``, which ``meaning`` puts in words."""

    unknowns: tuple[Expr, ...]
    equations: tuple[Expr, ...] = field(repr=False)
    meaning: str

    @property
    def names(self) -> tuple[Expr, ...]:
        return self.unknowns

    @property
    def statements(self) -> tuple[Expr, ...]:
        return self.equations

    def entries(self, case: dict[Expr, Expr]) -> list[tuple[int, int, Expr]]:
        """Return the rows, columns and coefficients of the equations. The constants are the last column."""
        return [(row, column, value.xreplace(case)) for row, column, value in self._entries]

    @cached_property
    def _entries(self) -> list[tuple[int, int, Expr]]:
        columns = {name: place for place, name in enumerate(self.unknowns)}
        return [
            (row, columns.get(name, len(columns)), value)
            for row, equation in enumerate(self.equations)
            for name, value in _linear(unrolled(equation.lhs - equation.rhs), columns).items()
        ]


def _linear(expr: Expr, unknowns: Container[Expr]) -> dict[Expr, Expr]:
    """Return the coefficient of each unknown, and the rest under the key 1."""
    one = sympy.S.One
    if expr in unknowns:
        return {expr: one}
    parts = [_linear(part, unknowns) for part in expr.args] if expr.is_Add or expr.is_Mul else []
    if all(set(part) == {one} for part in parts):
        return {one: expr}
    if expr.is_Add:
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: sympy.Add(*(part[name] for part in parts if name in part)) for name in names}
    (varying,) = (part for part in parts if set(part) != {one})
    factor = sympy.Mul(*(part[one] for part in parts if part is not varying))
    return {name: factor * value for name, value in varying.items()}


@dataclass(frozen=True)
class Summary(Block):
    """Words and equations that a reader gets in place of some ``detail`` blocks, which do the computing.

    ``defines`` lists the names that they explain.
    """

    meaning: str
    equations: tuple[Expr, ...] = ()
    defines: tuple[Expr, ...] = ()

    @property
    def names(self) -> tuple[Expr, ...]:
        return ()

    @property
    def statements(self) -> tuple[Expr, ...]:
        return self.equations


class Recursion(Summary):
    """The summary of an infinite series. No blocks compute it, so the formula has no value and no code."""


def is_endless(blocks: Iterable[Block]) -> bool:
    """Say whether some definitions are those of an infinite series."""
    return any(isinstance(block, Recursion) for block in blocks)


def refuse_endless(blocks: Iterable[Block]) -> None:
    """Refuse to compute with the definitions of an infinite series."""
    if is_endless(blocks):
        raise UnsupportedError("this series is stated for a reader, and has no end: solve sums it")


def has_weights(blocks: Iterable[Block]) -> bool:
    """Say whether some names are defined as the solution of linear equations."""
    return any(isinstance(block, Weights) for block in blocks)


def statements_of(blocks: Iterable[Block], *more: Expr) -> Expr:
    """Return the equations of some definitions, and further expressions, as one ``Tuple`` to search."""
    return sympy.Tuple(*more, *(x for block in blocks for x in block.statements))


def abbreviations(blocks: Iterable[Block]) -> dict[Expr, Expr]:
    """Return the value of each name that is short for an expression."""
    return {block.name: block.value for block in blocks if isinstance(block, Definition)}


def label(name: Expr) -> Expr:
    """Return a name without its indices."""
    return name.base.label if name.is_Indexed else name


def labels(blocks: Iterable[Block]) -> set[Expr]:
    """Return the names that some blocks define, without their indices."""
    return {label(name) for block in blocks for name in block.names}


def written_out(
    expr: Expr, blocks: Sequence[Block], chosen: Callable[[Definition], bool]
) -> tuple[Expr, list[Block]]:
    """Put in the values of the chosen names, if each has one definition for all its indices."""
    kept, rest = list[Block](), list(blocks)
    while rest:
        block = rest.pop(0)
        if not (
            isinstance(block, Definition)
            and chosen(block)
            and (block.over is None or block.name.indices == (block.over.index_symbol,))
            and (block.over is None or label(block.name) not in labels([*kept, *rest]))
            and (block.over or not block.name.is_Indexed)
        ):
            kept.append(block)
            continue

        def put(x: Expr, block: Definition = block) -> Expr:
            if block.over is None:
                return x.xreplace({block.name: block.value})
            uses = (name for name in x.atoms(sympy.Indexed) if name.base == block.name.base)
            return x.xreplace({name: block.value.subs(block.over[0], name.indices[0]) for name in uses})

        expr, rest = put(expr), [other.mapped(put) for other in rest]
    return expr, kept


class Names:
    """Hands out names that are not among a user's own."""

    def __init__(self, taken: Iterable[Expr]) -> None:
        self._taken = {str(symbol.name) for symbol in taken}

    def _free(self, name: str) -> str:
        while name in self._taken:
            name += "hat"
        return name

    def symbol(self, name: str, **facts: bool) -> Expr:
        """Return a symbol. The same name always gives the same one."""
        return sympy.Symbol(self._free(name), **facts)

    def base(self, name: str) -> Expr:
        """Return a name that takes indices."""
        return sympy.IndexedBase(self._free(name))


def unrolled(expr: Expr) -> Expr:
    """Write out the sums and products whose limits are numbers."""
    if isinstance(expr, sympy.Sum | sympy.Product) and all(end.is_Integer for end in expr.limits[-1][1:]):
        inner = expr.func(expr.function, *expr.limits[:-1]) if len(expr.limits) > 1 else expr.function
        terms = (unrolled(inner.xreplace(case)) for case in Span(*expr.limits[-1]).substitutions())
        return (sympy.Add if isinstance(expr, sympy.Sum) else sympy.Mul)(*terms)
    return expr.func(*map(unrolled, expr.args)) if expr.has(sympy.Sum, sympy.Product) else expr


def _mentions(expr: Expr) -> set[Expr]:
    """Return the names in an expression. A name with a running index stands for all its indices."""
    if not expr.is_Indexed:
        return {expr} if expr.is_Symbol else set().union(*map(_mentions, expr.args))
    return (
        {expr, expr.base.label}
        if all(index.is_Integer for index in expr.indices)
        else {expr.base, expr.base.label}
    )


def _is_among(name: Expr, mentions: set[Expr]) -> bool:
    if name in mentions or not name.is_Indexed:
        return name in mentions
    return (name.base if all(index.is_Integer for index in name.indices) else name.base.label) in mentions


def needed(expr: Expr, blocks: Sequence[Block]) -> tuple[Block, ...]:
    """Return the definitions on which an expression rests, in their order."""
    wanted, kept = _mentions(expr), []
    for block in reversed(blocks):
        if not block.names or any(_is_among(name, wanted) for name in block.names):
            kept.append(block)
            uses = [block.value] if isinstance(block, Definition) else list(block.statements)
            uses = [*uses, block.residual, *block.disc] if isinstance(block, Roots) else uses
            wanted.update(*map(_mentions, uses))
    return tuple(reversed(kept))
