"""Vandermonde systems, solved by Lagrange's products. The code is in ``derive.methods.vandermonde``."""

from derive.methods.vandermonde import (
    Family,
    Nodes,
    determinant,
    lagrange,
    matrix,
    null_weight,
    over_others,
    solve,
    weight,
)

__all__ = [
    "Family",
    "Nodes",
    "determinant",
    "lagrange",
    "matrix",
    "null_weight",
    "over_others",
    "solve",
    "weight",
]
