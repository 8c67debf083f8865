"""Indices for sums and products."""

import sympy

from derive.values import Expr, Value


def free_index(name: str, *expressions: Value | complex) -> Expr:
    """Return an index with this name, primed until it captures no symbol of the expressions."""
    used = sympy.Tuple(*expressions).free_symbols
    while name in {str(symbol) for symbol in used}:
        name += "'"
    return sympy.Symbol(name, integer=True)
