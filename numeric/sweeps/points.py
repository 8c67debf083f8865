"""One chunk of a sweep: along a batch axis where the model allows, and point by point for the rest."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.errors import ProductFormError, UnsupportedError
from derive.global_precision import ThreadSafe
from derive.models.base import Description, Model
from derive.models.process import Process
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.text.quantities import LOSSES, SCALARS, Quantity, parse_quantity
from derive.values import Expr, exact
from numeric.batch_axis import BatchAxis
from numeric.precision.arithmetic import Array
from numeric.solution import Solution
from numeric.solvers import batch_axis, solve
from numeric.sweeps import batches
from numeric.sweeps.break_points import alike, only_in_break_points

_MODELS_IN_A_TASK, _POINTS_IN_A_TASK = 4, 128
"""The most solves of single models in one task, and the most points that these may serve."""

_AT_MANY_ARGUMENTS = ("sf", "cdf", "pdf", "pmf", "ppf", "transform", "pgf")


class Rows(NamedTuple):
    """The results at some points: an array for each quantity, and the reason for any NaN."""

    values: dict[str, Array]
    reasons: Array

    def at(self, places: Array | slice) -> Rows:
        """Return some of the rows."""
        return Rows({name: array[places] for name, array in self.values.items()}, self.reasons[places])

    def put(self, places: Array | slice, rows: Rows) -> None:
        """Replace some of the rows."""
        self.reasons[places] = rows.reasons
        for name, array in self.values.items():
            array[places] = rows.values[name]

    def unfinished(self) -> Array:
        """Return the places that lack a value, and have no reason for it."""
        places = np.flatnonzero(np.any([array != array for array in self.values.values()], 0))
        return places[self.reasons[places] == ""]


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

    def __reduce__(self) -> tuple[type[Job], tuple[object, ...]]:
        """A worker gets none of the caches."""
        return Job, (self.model, self.quantities, self.digits, self.max_terms, self.fixed)

    @cached_property
    def _own(self) -> set[str]:
        return {str(symbol.name) for symbol in self.model.symbols}

    @cached_property
    def _process(self) -> Description | None:
        """The model's process, if it can be written with symbols."""
        with suppress(UnsupportedError):
            return self.model.checked_process()
        return None

    @cached_property
    def _axis(self) -> Callable[[Model], BatchAxis | None]:
        """Gives the batch axis of the model with values for the shared parameters, if it has one."""
        max_terms = self.max_terms

        @lru_cache(maxsize=8)
        def axis(model: Model) -> BatchAxis | None:
            kind = batch_axis(model.checked_process()) if model.symbols else None
            return kind(model, max_terms) if kind else None

        return axis

    @cached_property
    def _shared(self) -> set[str] | None:
        """The names of what the points of one batch have in common; None if there are no batches."""
        if self.digits is not None:
            return None
        if isinstance(self.model, Process):  # its states may not be explored until these have numbers
            structural = self.model.rules.structural
        elif self._process and (kind := batch_axis(self._process)):
            structural = kind.structural(self._process)
        else:
            return None
        symbols = structural.union(*(q.symbols for q in self.quantities.values()))
        in_texts = {name for quantity in self.quantities.values() for name in quantity.names} - self._own
        shared = {str(symbol.name) for symbol in symbols} | in_texts | self.fixed
        return shared if self._own - shared or self._in_break_points else None

    @cached_property
    def _in_break_points(self) -> set[str]:
        """The names among ``_shared`` in which the points of a batch may still differ a little."""
        if not isinstance(self.model, Process) or not self.model.rules.structural:
            return set()
        asked = {str(symbol.name) for quantity in self.quantities.values() for symbol in quantity.symbols}
        return {str(symbol.name) for symbol in only_in_break_points(self.model.rules)} - asked - self.fixed

    @property
    def has_batches(self) -> bool:
        """Whether ``together`` may find any values."""
        return self._shared is not None

    def empty(self, size: int) -> Rows:
        """Return rows without values or reasons."""
        kind = float if self.digits is None else object
        return Rows(
            {name: np.full(size, math.nan, kind) for name in self.quantities}, np.full(size, "", object)
        )

    def _model_at(self, point: Mapping[str, Any]) -> Model:
        return self.model.subs({name: value for name, value in point.items() if name in self._own})

    def _quantities_at(self, point: Mapping[str, Any]) -> dict[str, Quantity]:
        return {
            name: quantity.subs({s: exact(point[s.name], s.name) for s in _symbols(quantity, point)})
            for name, quantity in self.quantities.items()
        }

    def chunk_size(self, params: Mapping[str, Array], size: int) -> int:
        """Return how many points make a moment's work for ``together``, judged by the last point's orders.

        That is two of the equal batches into which all ``size`` points are cut.
        """
        with suppress(ProductFormError):
            if self._shared is not None:
                last = {name: array.flat[-1] for name, array in params.items() if name in self._shared}
                if (axis := self._axis(self._model_at(last))) and axis.attempts:
                    return 2 * math.ceil(size / math.ceil(size / axis.attempts[0].most))
        return _POINTS_IN_A_TASK

    def without_lacking(self, params: Mapping[str, Array], size: int) -> Job:
        """Return this job without the scalar measures that its model lacks, judged at an early point."""
        if isinstance(self.model, Process):
            return self._asking(f"mean({variable})" for variable in self.model.rules.state)
        if isinstance(self._process, RoomProcess):
            return self._asking(SCALARS + LOSSES)
        # A queue has them all. With general service, whether its means exist may differ from point to point.
        if isinstance(self._process, QueueProcess | GeneralServiceProcess):
            return self
        for place in range(min(size, 20)):
            try:
                model = self._model_at({name: array.flat[place] for name, array in params.items()})
                has = solve(model, max_terms=self.max_terms).summary()
            except ProductFormError:
                continue
            return self._asking(has)
        return self

    def _asking(self, names: Iterable[str]) -> Job:
        return replace(self, quantities={name: parse_quantity(name) for name in names})

    def _groups(self, shared: Mapping[str, Array], size: int) -> Iterator[Array]:
        """Yield the places of the points that can form a batch together."""
        varying = [column.tolist() for name, column in shared.items() if name not in self.fixed]
        if not varying:
            yield np.arange(size)
            return
        groups: dict[Hashable, list[int]] = {}
        for place, key in enumerate(zip(*varying, strict=True)):
            groups.setdefault(key, []).append(place)
        yield from map(np.array, groups.values())

    def together(self, columns: Mapping[str, Array], rows: Rows) -> Rows:
        """Fill in what a batch axis can find at some points, given by a flat array for each parameter."""
        shared = {name: column for name, column in columns.items() if name in (self._shared or ())}
        places = np.arange(len(rows.reasons))
        if self._in_break_points:
            fewer = {name: column for name, column in shared.items() if name not in self._in_break_points}
            self._fill(fewer, columns, places, rows, by_break_points=True)
            places = rows.unfinished()
        self._fill(shared, columns, places, rows, by_break_points=False)
        return rows

    def _fill(
        self,
        shared: Mapping[str, Array],
        columns: Mapping[str, Array],
        places: Array,
        rows: Rows,
        by_break_points: bool,
    ) -> None:
        for group in self._groups({name: column[places] for name, column in shared.items()}, len(places)):
            if len(together := places[group]) < 2:
                continue
            point = {name: column[together[0]] for name, column in shared.items()}
            with suppress(ProductFormError):  # each of these points will give its own reason
                model, quantities = self._model_at(point), self._quantities_at(point)
                parts: Iterable[tuple[Model, Array]] = [(model, together)]
                if by_break_points and isinstance(model, Process):
                    parts = alike(model, columns, together)
                for own, some in parts:
                    with suppress(ProductFormError):
                        if axis := self._axis(own):
                            batches.fill(axis, quantities, columns, some, *rows)

    def _runs(self, columns: Mapping[str, Array], places: Array) -> Iterator[Array]:
        """Split places into runs of points that have the same model."""
        keys = [columns[name][places].tolist() for name in self._own - self.fixed]
        for _, run in groupby(range(len(places)), lambda j: [(type(key[j]), key[j]) for key in keys]):
            same = places[list(run)]
            yield from (same[j : j + _POINTS_IN_A_TASK] for j in range(0, len(same), _POINTS_IN_A_TASK))

    def tasks(self, columns: Mapping[str, Array], places: Array) -> Iterator[Array]:
        """Split places into a moment's work each for ``singly``."""
        runs = self._runs(columns, places)
        while some := list(islice(runs, _MODELS_IN_A_TASK)):
            yield np.concatenate(some)

    def singly(self, columns: Mapping[str, Array], rows: Rows) -> Rows:
        """Fill in what is missing at some points by solving each model, at whatever precision it takes."""
        for run in self._runs(columns, np.arange(len(rows.reasons))):
            try:
                model = self._model_at({name: column[run[0]] for name, column in columns.items()})
                solution = solve(model, digits=self.digits, max_terms=self.max_terms)
            except ProductFormError as error:
                rows.reasons[run] = str(error)
                continue
            if len(run) > 1:
                self._at_many_arguments(solution, columns, rows, run)
            for place in run[rows.at(run).unfinished()].tolist():
                self._finish(solution, rows, place, {name: column[place] for name, column in columns.items()})
        return rows

    def _at_many_arguments(
        self, solution: Solution, columns: Mapping[str, Array], rows: Rows, run: Array
    ) -> None:
        """Ask a law for a run of arguments in one call. If that fails, each will give its own reason."""
        for name, quantity in self.quantities.items():
            if quantity.text is not None or not quantity.path.endswith(_AT_MANY_ARGUMENTS):
                continue
            if len(quantity.arguments) == 1 and (argument := quantity.arguments[0]).is_Symbol:
                with suppress(ProductFormError):
                    found = replace(quantity, arguments=(columns[argument.name][run],)).of(solution)
                    if self.digits is not None or found.dtype.kind in "if":
                        rows.values[name][run] = found

    def _finish(self, solution: Solution, rows: Rows, place: int, point: Mapping[str, Any]) -> None:
        reasons = []
        try:
            quantities = self._quantities_at(point)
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
