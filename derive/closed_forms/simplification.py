"""An expression in lowest terms, with factors that are positive where the model is stable."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.definitions import Block
from derive.closed_forms.evaluation import Values, named_values
from derive.closed_forms.field import Field
from derive.closed_forms.region import Point, Region
from derive.closed_forms.tidy import Tidier, size
from derive.errors import ProductFormError, TooLargeError
from derive.models.base import Model
from derive.values import Expr

_LONGEST_TIDIED, _SIGNS, _PLACES = 60_000, 2, 3


@lru_cache(maxsize=32)
def stable_point(model: Model) -> Point | None:
    """Return ordinary values of the symbols at which the model is stable, if any are found."""
    with suppress(ProductFormError):
        if not model.load.has(AppliedUndef, sympy.Subs):
            point = next(Region(model).points("3/5"))
            room, servers = getattr(model, "capacity", None), getattr(model, "servers", None)
            if isinstance(room, sympy.Symbol) and room != servers:
                return {**point, room: point[room] + _PLACES}  # with no place to wait, all waits would be 0
            return point
    return None


def tidied(
    expr: Expr, model: Model | None, variables: Iterable[Expr] = (), blocks: Sequence[Block] = ()
) -> Expr:
    """Return an expression in lowest terms and factored, if that is shorter. ``variables`` are kept apart.

    Factors get the sign that makes them positive where the model is stable. ``blocks`` define their names.
    """
    if size(expr) > _LONGEST_TIDIED:
        return expr
    point = None if model is None else stable_point(model)
    samples: list[Values] = []
    with suppress(ProductFormError, ArithmeticError), mpmath.workdps(20):
        samples = [] if point is None else [named_values(blocks, point)]
    try:
        found = Tidier(Field(adjoins=True), samples)(expr, set(variables))
    except (TooLargeError, ZeroDivisionError):
        return expr
    return found if size(found) <= size(expr) + _SIGNS else expr  # 1 - x counts for more than x - 1
