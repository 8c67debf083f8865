"""A closed form as a list of steps in safe names. Users' names reach the code only after cleaning."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from typing import ClassVar, NamedTuple, TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.conditions import Condition
from derive.closed_forms.definitions import (
    Block,
    Definition,
    Roots,
    Weights,
    unrolled,
)
from derive.errors import UnsupportedError
from derive.output.names import GREEK
from derive.values import Expr


class Assignment(NamedTuple):
    """``name`` gets a value."""

    name: Expr
    value: Expr


class RootSearch(NamedTuple):
    """``names`` get the zeros of ``residual`` in a disc. ``edge`` lists the zeros on its edge."""

    names: list[Expr]
    variable: Expr
    residual: Expr
    centre: Expr
    radius: Expr
    edge: list[Expr]
    entire: bool
    """Whether the residual may be evaluated outside the disc."""

    @property
    def parameters(self) -> list[Expr]:
        """The other names in the residual."""
        return sorted(self.residual.free_symbols - {self.variable}, key=str)


class LinearSystem(NamedTuple):
    """``names`` get the x with A (x, 1) = 0. The entries of A are (row, column, value)."""

    names: list[Expr]
    entries: list[tuple[int, int, Expr]]
    rows: int


Step: TypeAlias = Assignment | RootSearch | LinearSystem


class Program(NamedTuple):
    """A function that checks its arguments, carries out the steps, and returns ``result``."""

    name: str
    arguments: list[Expr]
    conditions: list[Condition]
    steps: list[Step]
    result: Expr
    used: set[Expr]
    """The names that a later step or the result reads."""
    remarks: list[str]

    @property
    def signature(self) -> str:
        """The arguments, separated by commas."""
        return listed(self.arguments)


def listed(names: Iterable[object]) -> str:
    """Join names, or pieces of code, by commas."""
    return ", ".join(map(str, names))


class Language(ABC):
    """A language in which programs are written."""

    title: ClassVar[str]
    reserved: ClassVar[str]
    """The words that cannot be names, separated by spaces. The names of the routines are among them."""

    def join(self, words: Sequence[str]) -> str:
        """Make one identifier of some words."""
        return "_".join(words)

    @abstractmethod
    def source(self, program: Program) -> str:
        """Return the whole source, or raise ``NotImplementedError`` with what the language lacks."""


def routines(file: str) -> str:
    """Return a file of routines that ships with the package."""
    return resources.files(__package__).joinpath("routines", file).read_text("utf-8")


def outermost(series: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """Return the term of a sum, product or integral, and its outermost variable with both limits."""
    *inner, (index, first, last) = series.limits
    if not isinstance(series, sympy.Integral) and (first.is_infinite or last.is_infinite):
        raise NotImplementedError("an endless series")
    return series.func(series.function, *inner) if inner else series.function, index, first, last


class Renamer:
    """Gives each symbol an identifier of its own, and writes expressions with them."""

    def __init__(self, language: Language) -> None:
        self._language = language
        self._taken = set(language.reserved.split())
        self._table: dict[Expr, Expr] = {}

    def identifier(self, text: str) -> str:
        """Return a free identifier that resembles a text."""
        spelt = unicodedata.normalize("NFKD", text).translate({ord(c): name for name, c in GREEK.items()})
        words = re.findall("[A-Za-z0-9]+", spelt[:40])
        stem = self._language.join(words if words and words[0][0].isalpha() else ["p", *words])
        stem = "lam" if stem == "lambda" and stem in self._taken else stem
        name, copies = stem, 1
        while name in self._taken:
            copies += 1
            name = self._language.join([stem, f"v{copies}"])
        self._taken.add(name)
        return name

    def name(self, symbol: Expr) -> Expr:
        """Return the symbol that stands for another one in the code."""
        if symbol not in self._table:
            self._table[symbol] = sympy.Symbol(self.identifier(str(symbol).lstrip("_")))
        return self._table[symbol]

    def __call__(self, expr: Expr) -> Expr:
        expr = unrolled(sympy.sympify(expr, strict=True))
        if calls := expr.atoms(AppliedUndef):
            raise UnsupportedError(
                f"code needs a specific distribution, but {min(map(str, calls))} is undefined"
            )
        for bound in expr.atoms(sympy.Integral, sympy.Sum, sympy.Product):
            for variable in bound.variables:
                self.name(variable)
        return expr.xreplace(self._table)


def steps_of(block: Block, rename: Renamer) -> Iterator[Step]:
    """Yield the steps that compute the names of one definition."""
    cases = block.cases()
    if isinstance(block, Roots):
        variable = rename.name(block.variable)
        names = [rename.name(block.name.xreplace(case)) for case in cases]
        (centre, radius), edge = map(rename, block.disc), list(map(rename, block.excluded))
        yield RootSearch(names, variable, rename(block.residual), centre, radius, edge, block.entire)
    elif isinstance(block, Definition):
        for case in cases:
            yield Assignment(rename.name(block.name.xreplace(case)), rename(block.value.xreplace(case)))
    elif isinstance(block, Weights):
        for case in cases:
            entries = [(row, column, rename(value)) for row, column, value in block.entries(case)]
            names = [rename.name(unknown.xreplace(case)) for unknown in block.unknowns]
            yield LinearSystem(names, entries, len(block.equations))


def needed_steps(steps: Sequence[Step], result: Expr) -> tuple[list[Step], set[Expr]]:
    """Return the steps on which a result rests, and all the names that they and the result read."""
    used, kept = set(result.free_symbols), []
    for step in reversed(steps):
        if used.isdisjoint([step.name] if isinstance(step, Assignment) else step.names):
            continue
        kept.append(step)
        if isinstance(step, Assignment):
            used |= step.value.free_symbols
        elif isinstance(step, RootSearch):
            used.update(step.parameters, step.centre.free_symbols, step.radius.free_symbols)
        else:
            used.update(*(value.free_symbols for _, _, value in step.entries))
    return kept[::-1], used
