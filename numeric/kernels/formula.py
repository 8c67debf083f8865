"""The one place where SymPy expressions become Python functions."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, overload

import sympy

from derive.errors import InputError, TooLargeError
from derive.values import Expr
from numeric.kernels.printing import Printer
from numeric.precision.arithmetic import Arithmetic, Array, Operand

if TYPE_CHECKING:  # the solvers need neither
    from numeric.kernels.balls import Ball, Balls
    from numeric.kernels.bounded import Bounded, Floats

_GUARDED = (sympy.Sum, sympy.Product, sympy.RootSum, sympy.Piecewise)
"""Nothing may be lifted out of these: it may hold a bound symbol, or be undefined outside its case."""


def _guarded(expression: Expr) -> Iterator[Expr]:
    """Yield the outermost sums, products and cases in an expression."""
    nodes = sympy.preorder_traversal(expression)
    for node in nodes:
        if isinstance(node, _GUARDED):
            nodes.skip()
            yield node


def _share(expressions: list[Expr]) -> tuple[list[tuple[Expr, Expr]], list[Expr]]:
    """Name the common subexpressions, and return those definitions with what is left."""
    names = (sympy.Dummy(symbol.name) for symbol in sympy.numbered_symbols("t"))
    guarded = dict.fromkeys(node for expression in expressions for node in _guarded(expression))
    whole = dict(zip(guarded, names, strict=False))
    found, rest = sympy.cse([expression.xreplace(whole) for expression in expressions], names)
    shared = [(name, node) for node, name in whole.items()]
    signs: dict[Expr, Expr] = {}
    for name, value in found:
        value = value.xreplace(signs)
        if value.is_Mul and (-value).is_Symbol:  # a name for -x saves nothing, and hides the formula
            signs[name] = value
        else:
            shared.append((name, value))
    return shared, [expression.xreplace(signs) for expression in rest]


class Formula:
    """Expressions compiled into one function, ``formula(A, *arguments)``, for any arithmetic ``A``.

    Arguments are arrays of that arithmetic, and the result is a list with one entry for each
    expression. Entries broadcast against the arguments, but one that is constant is a scalar.
    ``functions`` names what the arithmetic has besides powers.
    """

    def __init__(
        self,
        arguments: Sequence[Expr],
        expressions: Sequence[Expr],
        functions: Collection[str] = ("exp", "expm1", "log", "log1p"),
    ) -> None:
        printer = Printer(functions)
        names = ["A", *map(printer.name, arguments)]
        try:
            if stray := set().union(*(e.free_symbols for e in expressions)) - set(arguments):
                raise InputError(f"{', '.join(sorted(map(str, stray)))} is not among the kernel's arguments")
            self._function: Callable[..., list[Any]] = sympy.lambdify(
                list(map(sympy.Symbol, names)),
                list(expressions),
                modules=[{}],
                printer=printer,
                cse=_share,
                use_imps=False,
                docstring_limit=0,
            )
        except (RecursionError, MemoryError, SyntaxError):  # Python's parser has its own limits on depth
            raise TooLargeError("the expression is nested too deeply to compile") from None

    @property
    def source(self) -> str:
        """The Python source of the function."""
        return inspect.getsource(self._function).replace("_lambdifygenerated", "kernel", 1)

    @overload
    def __call__(self, A: Balls, *arguments: Ball) -> list[Ball]: ...
    @overload
    def __call__(self, A: Floats, *arguments: Bounded) -> list[Bounded]: ...
    @overload
    def __call__(self, A: Arithmetic, *arguments: Operand) -> list[Array]: ...
    def __call__(self, A: Balls | Floats | Arithmetic, *arguments: object) -> Sequence[object]:
        return [A.ratio(x) if isinstance(x, int) else x for x in self._function(A, *arguments)]


@lru_cache(maxsize=512)
def formula(arguments: tuple[Expr, ...], expressions: tuple[Expr, ...]) -> Formula:
    """Return the compiled expressions, from a cache."""
    return Formula(arguments, expressions)
