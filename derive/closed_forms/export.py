"""A closed form as a function in another language. Users' names reach the code only after cleaning."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.definitions import ENDLESS, Block, Definition, Roots, Weights, unrolled
from derive.closed_forms.languages import LANGUAGES, Language, Program, RootSearch
from derive.errors import InputError, UnsupportedError, suggestion
from derive.output.names import GREEK
from derive.values import Expr


class _Writer:
    """Gives each symbol an identifier of its own, and prints expressions with them."""

    def __init__(self, language: Language) -> None:
        self._language = language
        self._taken = set(language.reserved.split())
        self._table: dict[Expr, Expr] = {}

    def identifier(self, text: str) -> str:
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

    def name(self, symbol: Expr) -> str:
        if symbol not in self._table:
            self._table[symbol] = sympy.Symbol(self.identifier(str(symbol).lstrip("_")))
        return str(self._table[symbol].name)

    def __call__(self, expr: Expr) -> str:
        expr = unrolled(expr)
        if calls := expr.atoms(AppliedUndef):
            raise UnsupportedError(f"code needs a definite law, but {min(map(str, calls))} is undefined")
        for bound in expr.atoms(sympy.Integral, sympy.Sum, sympy.Product):
            for variable in bound.variables:
                self.name(variable)
        try:
            return self._language.expression(expr.xreplace(self._table))
        except NotImplementedError as error:
            missing = str(error).partition("\n")[0].rpartition(": ")[2]
            raise UnsupportedError(
                f"{self._language.title} has nothing for {missing}, which this formula uses: try python"
            ) from None


def code(language: str, name: str, arguments: Sequence[Expr], expr: Expr, blocks: Sequence[Block]) -> str:
    """Return the source of a function that computes the definitions, and then ``expr``."""
    if (key := str(language).lower()) not in LANGUAGES:
        raise InputError(
            f"the languages are {', '.join(LANGUAGES)}, not {language}.{suggestion(key, LANGUAGES)}"
        )
    radicands = (power.base for power in expr.atoms(sympy.Pow) if not power.exp.is_integer)
    real = not blocks and not expr.has(sympy.I) and all(base.is_nonnegative for base in radicands)
    target = LANGUAGES[key](real, plain=not blocks and _plain(expr))
    write = _Writer(target)
    names = [write.name(symbol) for symbol in arguments]
    program = Program(write.identifier(name), names)
    for block in blocks:
        cases = block.cases()
        if isinstance(block, Roots):
            variable = write.name(block.variable)
            found = [write.name(block.name.xreplace(case)) for case in cases]
            (centre, radius), edge = map(write, block.disc), list(map(write, block.excluded))
            search = RootSearch(found, variable, write(block.residual), centre, radius, edge, block.entire)
            target.roots(program, search)
        elif isinstance(block, Definition):
            for case in cases:
                target.assign(
                    program, write.name(block.name.xreplace(case)), write(block.value.xreplace(case))
                )
        elif isinstance(block, Weights):
            for case in cases:
                entries = [(row, column, write(value)) for row, column, value in block.entries(case)]
                found = [write.name(unknown.xreplace(case)) for unknown in block.unknowns]
                target.solve(program, found, entries, len(block.equations))
        else:
            raise UnsupportedError(ENDLESS)
    return target.function(program, write(expr))


def _plain(expr: Expr) -> bool:
    """Say whether an expression needs nothing but arithmetic."""
    parts = sympy.preorder_traversal(expr)
    return all(
        x.is_Symbol or x.is_Rational or x.is_Add or x.is_Mul or (x.is_Pow and x.exp.is_Integer) for x in parts
    )
