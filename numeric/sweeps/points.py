"""One chunk of a sweep: along a batch axis where the model allows, and point by point for the rest."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.errors import ProductFormError, UnsupportedError
from derive.global_precision import ThreadSafe
from derive.models.base import Description, Model
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.queue import QueueProcess
from derive.text.quantities import Quantity, parse_quantity
from derive.values import Expr, exact
from numeric.batch_axis import BatchAxis
from numeric.precision.arithmetic import Array
from numeric.solution import Solution
from numeric.solvers import batch_axis, solve
from numeric.sweeps import batches

_ONE_BY_ONE = 4
"""Points in a chunk of a model that has no batch axis."""


class Rows(NamedTuple):
    """The results at some points: an array for each quantity, and the reason for any NaN."""

    values: dict[str, Array]
    reasons: Array


def _symbols(quantity: Quantity, point: Mapping[str, Any]) -> set[Expr]:
    """Return the symbols in a quantity, with those of a point that its text names."""
    return quantity.symbols | {sympy.Symbol(name, positive=True) for name in quantity.names & point.keys()}


@dataclass(frozen=True)
class Job(ThreadSafe):
    """What is the same at every point. ``fixed`` names the parameters that have one value."""

    model: Model
    quantities: dict[str, Quantity]
    digits: int | None
    max_terms: int
    fixed: frozenset[str]

    @cached_property
    def _process(self) -> Description | None:
        """The model's process, if it can be written with symbols."""
        with suppress(UnsupportedError):
            return self.model.checked_process()
        return None

    def _axis(self, model: Model) -> BatchAxis | None:
        """Return the batch axis of the model with values for the shared parameters, if it has one."""
        kind = batch_axis(model.checked_process()) if model.symbols else None
        return kind(model, self.max_terms) if kind else None

    @cached_property
    def _shared(self) -> list[str] | None:
        """The parameters that the points of one batch have in common; None if there are no batches."""
        if self.digits is not None or not self._process or not (kind := batch_axis(self._process)):
            return None
        symbols = kind.structural(self._process).union(*(q.symbols for q in self.quantities.values()))
        return sorted(self.fixed | {str(symbol.name) for symbol in symbols})

    def _at(self, point: Mapping[str, Any]) -> tuple[Model, dict[str, Quantity]]:
        """Return the model and the quantities with these values for their symbols."""
        own = {str(symbol.name) for symbol in self.model.symbols}
        model = self.model.subs({name: value for name, value in point.items() if name in own})
        return model, {
            name: quantity.subs({s: exact(point[s.name], s.name) for s in _symbols(quantity, point)})
            for name, quantity in self.quantities.items()
        }

    def chunk_size(self, params: Mapping[str, Array]) -> int:
        """Return how many points make a moment's work, judged by the last point's orders."""
        try:
            if self._shared is not None:
                model, _ = self._at({name: params[name].flat[-1] for name in self._shared})
                if (axis := self._axis(model)) and axis.attempts:
                    return 2 * axis.attempts[0].most
        except ProductFormError:
            pass
        return _ONE_BY_ONE

    def without_lacking(self, params: Mapping[str, Array], size: int) -> Job:
        """Return this job without the scalar measures that its model lacks, judged at an early point."""
        # A queue has them all. With general service, whether its means exist may differ from point to point.
        if isinstance(self._process, QueueProcess | GeneralServiceProcess):
            return self
        for place in range(min(size, 20)):
            try:
                model, _ = self._at({name: array.flat[place] for name, array in params.items()})
                has = solve(model, max_terms=self.max_terms).summary()
            except ProductFormError:
                continue
            return replace(self, quantities={name: parse_quantity(name) for name in has})
        return self

    def _groups(self, columns: Mapping[str, Array], size: int) -> Iterator[Array]:
        """Yield the places of the points that can form a batch together."""
        varying = [columns[name].tolist() for name in self._shared or () if name not in self.fixed]
        if not varying:
            yield np.arange(size)
            return
        groups: dict[Hashable, list[int]] = {}
        for place, key in enumerate(zip(*varying, strict=True)):
            groups.setdefault(key, []).append(place)
        yield from map(np.array, groups.values())

    def run(self, columns: Mapping[str, Array], size: int) -> Rows:
        """Return the results at ``size`` points, given by a flat array for each parameter."""
        kind = float if self.digits is None else object
        rows = Rows(
            {name: np.full(size, math.nan, kind) for name in self.quantities}, np.full(size, "", object)
        )
        for places in self._groups(columns, size) if self._shared is not None else ():
            try:
                model, quantities = self._at({name: columns[name][places[0]] for name in self._shared or ()})
                if axis := self._axis(model):
                    batches.fill(axis, quantities, columns, places, *rows)
            except ProductFormError:
                continue  # each of these points gives its own reason below
        left = np.any([array != array for array in rows.values.values()], 0)
        solved = lru_cache(maxsize=1)(partial(solve, digits=self.digits, max_terms=self.max_terms))
        for place in np.flatnonzero(left).tolist():
            if not rows.reasons[place]:
                self._solve(solved, rows, place, {name: column[place] for name, column in columns.items()})
        return rows

    def _solve(
        self, solved: Callable[[Model], Solution], rows: Rows, place: int, point: Mapping[str, Any]
    ) -> None:
        """Fill in what is missing at one point, at whatever precision that takes."""
        reasons = []
        try:
            model, quantities = self._at(point)
            solution = solved(model)
        except ProductFormError as error:
            rows.reasons[place] = str(error)
            return
        for name, quantity in quantities.items():
            if rows.values[name][place] == rows.values[name][place]:
                continue
            try:
                value = quantity.of(solution)
            except ProductFormError as error:
                reasons.append(str(error))
                continue
            fits = isinstance(value, float) or (isinstance(value, int) and value <= sys.float_info.max)
            if self.digits is None and not fits:
                reasons.append(f"{name} is {value}, which no float can hold: ask for digits")
            else:
                rows.values[name][place] = value
        rows.reasons[place] = "; ".join(dict.fromkeys(reasons))
