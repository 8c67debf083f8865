"""The points of a sweep, from ``--set`` and ``--points``: an axis for the table, and one for each range."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from derive.errors import InputError, TooLargeError
from derive.text.quantities import Quantity
from derive.text.ranges import MOST_POINTS, parse_values
from derive.text.tables import read_points
from numeric.cli import inputs
from numeric.precision.arithmetic import Array

points_option = click.option(
    "--points",
    type=Path,
    metavar="FILE",
    help="A table with a column for each symbol and a row for each point.",
)


class Grid(NamedTuple):
    """Arrays that broadcast to ``shape``: the parameters, and the other columns of the table as text."""

    shape: tuple[int, ...]
    params: dict[str, Array]
    others: list[tuple[str, Array]]


def _array(values: Sequence[Any]) -> Array:
    """Return values as integers or floats if these hold them exactly, a float being the decimal it shows."""
    if all(isinstance(x, float) for x in values):
        return np.array(values)
    if all(hasattr(x, "denominator") and abs(x.numerator) < 2**53 * x.denominator for x in values):
        if all(x.denominator == 1 for x in values):
            return np.array(list(map(int, values)))
        floats = [x.numerator / x.denominator for x in values]
        if all(
            Fraction(repr(y)) == Fraction(x.numerator, x.denominator)
            for x, y in zip(values, floats, strict=True)
        ):
            return np.array(floats)
    return np.array(values, object)


def grid(given: inputs.Given, points: Path | None, quantities: Iterable[Quantity]) -> Grid:
    """Return every combination of the table's rows and the values that are set. The last varies fastest."""
    axes: list[Mapping[str, Sequence[Any]]] = [
        {name: parse_values(text, name)} for name, text in given.settings.items()
    ]
    others: list[tuple[str, list[str]]] = []
    if points:
        symbols = set(given.model.symbols).union(*(quantity.symbols for quantity in quantities))
        if not symbols:
            raise InputError(
                "the model has no symbols for --points to set: write a name in place of a number"
            )
        columns, others = read_points(points, sorted(str(s.name) for s in symbols), given.conventions)
        if given.units and given.units.load is not None:
            given.flags.refuse_as_labels(title for title, _ in others)
        if twice := sorted(columns.keys() & given.settings.keys()):
            raise InputError(f"{twice[0]} is given a value twice: on the command line and in {points}")
        axes.insert(0, columns)
    if not axes:
        raise InputError("a sweep needs points: add a range such as --set rho=0.1:0.9:50, or --points FILE")
    shape = tuple(len(next(iter(axis.values()))) for axis in axes)
    if math.prod(shape) > MOST_POINTS:
        raise TooLargeError(f"this grid has {math.prod(shape):,} points, past the limit of {MOST_POINTS:,}")

    def along(place: int, values: Array) -> Array:
        return values.reshape([-1 if j == place else 1 for j in range(len(shape))])

    return Grid(
        shape,
        {name: along(j, _array(values)) for j, axis in enumerate(axes) for name, values in axis.items()},
        [(title, along(0, np.array(cells, object))) for title, cells in others],
    )
