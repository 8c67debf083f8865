"""Many points at once, along a solver's batch axis in hardware floats.

A batch gives only the values that have the promised digits, and leaves the others as NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import sympy

from derive.errors import ProductFormError
from derive.models.base import overloaded
from derive.text.quantities import Quantity
from derive.values import exact
from numeric.batch_axis import WIDEST, Attempt, BatchAxis, Columns
from numeric.kernels.bounded import Bounded, Floats
from numeric.kernels.formula import formula
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.sweeps.quantities import Quantities

_PARTS = 4
_BUFFER = 1024
"""With a longer buffer, NumPy copies the operands that it broadcasts along the points, which takes longer."""


def as_floats(column: Array) -> Array:
    """Return the floats nearest to users' numbers; NaN for what is no number."""
    if column.dtype.kind in "iu" or column.dtype == np.float64:
        return column.astype(float)

    def nearest(value: Any) -> float:
        try:
            return float(exact(value))
        except (ProductFormError, TypeError):
            return np.nan

    return np.array([nearest(value) for value in column])


def _screen(axis: BatchAxis, points: Array) -> tuple[Array, Array, Array]:
    """Return which points are valid, their loads, and the relative error of their parameters.

    A float stands for a decimal, and an expression such as 1 - q may magnify the difference. One
    such as 1 - exp(-q) also magnifies its own roundings. A running error bound holds both.
    """
    symbols, count = axis.model.symbols, points.shape[1]
    load = sympy.S.Half if axis.load is None else axis.load
    positive = (load, *dict.fromkeys([*(x for x in symbols if x.is_positive), *axis.positive]))
    varying = tuple(dict.fromkeys(x for x in (*positive, *axis.parameters) if not x.is_number))
    with FLOAT as A:
        bounded = formula(symbols, varying)(Floats(count), *map(Bounded.of, points))
        bound = reduce(np.maximum, (x.error / np.abs(x.value) for x in bounded), np.zeros(count))
        found = np.stack(np.broadcast_arrays(points[0, :, None], *Columns(symbols, points)(A, positive))[1:])
        valid = ((found.imag == 0) & (found.real > 1 / WIDEST) & (found.real < WIDEST)).all((0, 2))
    # The margin of the error estimate is far more than the 4 that the bound is divided by.
    return valid & (bound < 4e-13), found[0, :, 0].real, A.eps + bound[:, None] / 4


def _solve(
    axis: BatchAxis, attempt: Attempt, columns: Columns, quantities: Mapping[str, Quantity]
) -> dict[str, Array]:
    """Return the quantities that an attempt can give, with NaN where they lack the promised digits."""
    with attempt.arithmetic as A:
        np.setbufsize(_BUFFER)  # until the arithmetic restores NumPy's state
        try:
            evaluate = Quantities(axis, attempt.solve(A, columns), columns)
        except Imprecise:
            return dict.fromkeys(quantities, np.array(np.nan))
        return {name: found for name, q in quantities.items() if (found := evaluate(q)) is not None}


def _is_given_up(found: Array) -> bool:
    return found.ndim == 0 and bool(np.isnan(found))


def _rescued(
    solve: Callable[[Columns, Mapping[str, Quantity]], dict[str, Array]],
    columns: Columns,
    quantities: Mapping[str, Quantity],
    found: dict[str, Array],
    fewest: int,
) -> dict[str, Array]:
    """Try the quantities that were given up at all points again in parts, for as long as that gains any."""
    lost = {name: q for name, q in quantities.items() if name in found and _is_given_up(found[name])}
    if not lost or columns.count < _PARTS * fewest:
        return found
    parts = [columns.at(places) for places in np.array_split(np.arange(columns.count), _PARTS)]
    each = [solve(part, lost) for part in parts]
    gained = {name: lost[name] for some in each for name, array in some.items() if not _is_given_up(array)}
    each = [_rescued(solve, part, gained, some, fewest) for part, some in zip(parts, each, strict=True)]
    return found | {
        name: np.concatenate(
            [np.broadcast_to(some.get(name, np.nan), x.count) for x, some in zip(parts, each, strict=True)]
        )
        for name in gained
    }


def fill(
    axis: BatchAxis,
    quantities: Mapping[str, Quantity],
    params: Mapping[str, Array],
    places: Array,
    values: Mapping[str, Array],
    reasons: Array,
) -> None:
    """Write what can be found at these places, and the reason where a point is plainly unstable."""
    # Freeing one large block makes glibc keep the memory of later ones, which saves their page faults.
    np.empty(30 << 20, np.uint8)
    symbols = axis.model.symbols
    if set(symbols) - sympy.Tuple(*axis.positive, *axis.parameters).free_symbols:
        return  # only the model knows which values of such a symbol are valid
    points = np.array([as_floats(params[symbol.name][places]) for symbol in symbols])
    try:
        valid, load, error = _screen(axis, points)
    except Imprecise:
        return
    for j in np.flatnonzero(valid & (load > 1 + 1e-9)).tolist():
        reasons[places[j]] = overloaded(f"{load[j]:.12g}")
    stable = valid & (load < 1 - 1e-7)
    if len(some := np.flatnonzero(stable)):
        with FLOAT, suppress(Imprecise):
            for j, reason in axis.instabilities(Columns(symbols, points[:, some], error[some])).items():
                reasons[places[some[j]]], stable[some[j]] = reason, False
    missing = {name: stable.copy() for name in quantities}
    lacking: dict[object, set[str]] = {}  # what a solver lacks in one arithmetic, it lacks in all
    tried = set()  # and what it leaves, it would leave again with as many bits
    for attempt in axis.attempts:
        lacks = lacking.setdefault(attempt.solve, set())
        wanted = {name: q for name, q in quantities.items() if name not in lacks and missing[name].any()}
        pending = np.flatnonzero(np.any([missing[name] for name in wanted], 0))
        if len(pending) < attempt.fewest or (attempt.solve, attempt.arithmetic.bits) in tried:
            continue
        tried.add((attempt.solve, attempt.arithmetic.bits))
        groups = [pending[group] for group in axis.alike(Columns(symbols, points[:, pending]))]
        for some in (x for group in groups for x in np.array_split(group, -(-len(group) // attempt.most))):
            if len(some) < attempt.fewest:
                continue
            solve, columns = partial(_solve, axis, attempt), Columns(symbols, points[:, some], error[some])
            found = _rescued(solve, columns, wanted, solve(columns, wanted), max(2, attempt.fewest))
            lacks |= wanted.keys() - found.keys()
            for name, array in found.items():
                good = missing[name][some] & ~np.isnan(array)
                values[name][places[some[good]]] = np.broadcast_to(array, some.shape)[good]
                missing[name][some[good]] = False
