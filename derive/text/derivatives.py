"""``diff(expression, symbol, order)``, for expressions that hold a model's quantities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import sympy

from derive.errors import InputError, TooLargeError
from derive.values import Expr

HIGHEST_ORDER = 6


class Diff(sympy.Function):  # type: ignore[misc]
    """A derivative that SymPy leaves alone, with the arguments (expression, symbol, order).

    To SymPy a quantity is a symbol of its own, so its ``diff`` of ``mean_wait`` by ``rho`` would be 0.
    """

    is_commutative: ClassVar[bool] = True

    def _sympystr(self, _: object) -> str:
        return f"diff({', '.join(map(str, self.args[: 2 if self.args[2] == 1 else 3]))})"


def derivative(arguments: Sequence[object], options: Mapping[str, object]) -> Expr:
    """Return the derivative that a call of ``diff`` stands for."""
    expr, symbol, order = (*arguments, sympy.S.One)[:3] if len(arguments) in (2, 3) else (None, None, None)
    whole = isinstance(order, sympy.Integer) and order > 0
    if options or not (isinstance(expr, sympy.Expr) and isinstance(symbol, sympy.Symbol) and whole):
        raise InputError("a derivative is written as diff(mean_wait, rho), or diff(mean_wait, rho, 2)")
    if isinstance(expr, Diff) and expr.args[1] == symbol:
        expr, order = expr.args[0], expr.args[2] + order
    found: Expr = Diff(expr, symbol, order)
    if sum(each.args[2] for each in _nested(found)) > HIGHEST_ORDER:
        raise TooLargeError(f"derivatives go up to the order {HIGHEST_ORDER}")
    return found


def _nested(expr: Expr) -> list[Expr]:
    """Return a longest chain of derivatives of which each holds the next."""
    inner = max(map(_nested, expr.args), key=len, default=[])
    return [expr, *inner] if isinstance(expr, Diff) else inner
