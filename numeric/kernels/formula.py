"""The one place where SymPy expressions become Python functions."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from derive.errors import InputError, UnsupportedError
from derive.values import Expr
from numeric.arithmetic import Arithmetic, Array


class _Printer(StrPrinter):  # type: ignore[misc]
    """Writes code in which every constant and function comes from the arithmetic ``A``."""

    def _print_Rational(self, number: Expr) -> str:
        return f"A.ratio({number.p}, {number.q})"

    def _print_Integer(self, number: Expr) -> str:
        return str(number.p) if abs(number.p) < 2**53 else self._print_Rational(number)

    def _print_Pi(self, _: Expr) -> str:
        return "A.pi"

    def _print_ImaginaryUnit(self, _: Expr) -> str:
        return "A.i"

    def _print_Exp1(self, _: Expr) -> str:
        return "A.exp(A.ratio(1))"

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        base, exponent = power.args
        if exponent.is_Integer:
            inner = self.parenthesize(base, PRECEDENCE["Pow"])
            raised = inner if abs(exponent) == 1 else f"{inner}**{abs(exponent)}"
            return raised if exponent > 0 else f"1/{raised}"
        if exponent == sympy.S.Half:
            return f"A.sqrt({self._number(base)})"
        return f"A.power({self._number(base)}, {self._number(exponent)})"

    def _print_Function(self, call: Expr) -> str:
        name = type(call).__name__
        if name not in ("exp", "expm1", "log", "log1p"):
            raise UnsupportedError(f"a kernel cannot evaluate {name}")
        return f"A.{name}({self._number(call.args[0])})"

    def _number(self, value: Expr) -> str:
        return self._print_Rational(value) if value.is_Integer else str(self._print(value))


class Formula:
    """Expressions compiled into one function, ``formula(A, *arguments)``, for any arithmetic ``A``.

    Arguments are arrays of that arithmetic, and the result is a list with one entry for each
    expression. Entries broadcast against the arguments, but one that is constant is a scalar.
    """

    def __init__(self, arguments: Sequence[Expr], expressions: Sequence[Expr]) -> None:
        if stray := set().union(*(e.free_symbols for e in expressions)) - set(arguments):
            raise InputError(f"{', '.join(sorted(map(str, stray)))} is not among the kernel's arguments")
        # Users' names never reach the source.
        names = sympy.symbols(f"a:{len(arguments)}", seq=True) if arguments else ()
        renamed = [e.xreplace(dict(zip(arguments, names, strict=True))) for e in expressions]
        self._function = sympy.lambdify(
            [sympy.Symbol("A"), *names], renamed, modules=[{}], printer=_Printer, cse=True, docstring_limit=0
        )

    @property
    def source(self) -> str:
        """The Python source of the function."""
        return inspect.getsource(self._function)

    def __call__(self, A: Arithmetic, *arguments: Array) -> list[Array]:
        results: list[Any] = self._function(A, *arguments)
        return [A.ratio(x) if isinstance(x, int) else x for x in results]


@lru_cache(maxsize=512)
def formula(arguments: tuple[Expr, ...], expressions: tuple[Expr, ...]) -> Formula:
    """Return the compiled expressions, from a cache."""
    return Formula(arguments, expressions)
