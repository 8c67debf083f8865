"""What the rewritings of a closed form share: its length in print, and tidying in the model's symbols."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.definitions import Block, Definition, Roots, Weights
from derive.closed_forms.evaluation import Values, named_values
from derive.closed_forms.field import Field
from derive.closed_forms.region import Point, Region
from derive.closed_forms.tidy import Tidier, size
from derive.errors import ProductFormError, TooLargeError
from derive.models.base import Model
from derive.values import Expr

LOAD = "the load"
_LONGEST_TIDIED, _SIGNS, _PLACES = 60_000, 2, 3
_LEFT_OUT = 200
"""What it costs that some equations are only put in words: as much as about 700 characters."""


def length(expr: Expr, blocks: Sequence[Block]) -> float:
    """Return how much a formula and its definitions ask of a reader, in the units of ``size``.

    A known quantity counts for little, and the load for nothing: the reader need not study their definitions.
    """
    total = size(expr) + _LEFT_OUT * any(isinstance(block, Weights) for block in blocks)
    for block in (block for block in blocks if not block.detail and not isinstance(block, Weights)):
        own = sum(map(size, (isinstance(block, Roots) and block.folded) or block.statements))
        meaning = block.meaning if isinstance(block, Definition) else ""
        total += 0 if meaning == LOAD else 1 + own / 4 if meaning else 3 + own
    return total


@lru_cache(maxsize=32)
def stable_point(model: Model) -> Point | None:
    """Return ordinary values of the symbols at which the model is stable, if any are found."""
    with suppress(ProductFormError):
        if not model.load.has(AppliedUndef, sympy.Subs):
            point = next(Region(model).points("3/5"))
            if isinstance(room := getattr(model, "capacity", None), sympy.Symbol) and room != getattr(
                model, "servers", None
            ):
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
