"""Lay out the points of a sweep, cut them into chunks, and run those here or on an executor."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np
import sympy

from derive.errors import InputError, TooLargeError
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from derive.text.calls import takes_params
from derive.text.models import a_model
from derive.text.quantities import SCALARS, parse_quantity
from derive.values import exact
from numeric.precision.adaptive import DEFAULT_DIGITS
from numeric.precision.arithmetic import Array
from numeric.progress import Progress, progress_bar
from numeric.solvers import checked_digits, whole_number
from numeric.steady_state import MAX_TERMS
from numeric.sweeps.points import Job, Rows
from numeric.sweeps.result import Sweep
from numeric.sweeps.workers import Task, Workers

MOST_POINTS = 100_000_000


class Plan(ThreadSafe):
    """A sweep that has been checked and laid out. Its points are in the order of ``ravel``."""

    def __init__(
        self,
        model: Model | str,
        params: Mapping[Any, Any],
        quantities: str | Iterable[str] | None = None,
        digits: int | None = None,
        max_terms: int = MAX_TERMS,
    ) -> None:
        if not hasattr(params, "keys"):
            raise InputError(f"params must map symbols or their names to arrays, not {params!r}")
        params = dict(params)
        model = _with_servers(_with_capacity(a_model(model), params), params)
        names = [quantities] if isinstance(quantities, str) else SCALARS if quantities is None else quantities
        wanted = {str(name): parse_quantity(name, model.symbols) for name in names}
        if not wanted:
            raise InputError("a sweep needs at least one quantity")
        arguments = {str(symbol.name) for quantity in wanted.values() for symbol in quantity.symbols}
        arguments |= set(map(_name, params)) & {
            name for quantity in wanted.values() for name in quantity.names
        }
        own = {str(symbol.name) for symbol in model.symbols}
        model.symbol_table({key: 0 for key in params if _name(key) not in arguments - own})
        arrays = {_name(key): _array(_name(key), values) for key, values in params.items()}
        if missing := sorted((own | arguments) - set(arrays)):
            raise InputError(f"no values are given for {', '.join(missing)}")
        try:
            self.shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise InputError(f"the parameters' shapes do not broadcast: {shapes}") from None
        self.size = math.prod(self.shape)
        if self.size > MOST_POINTS:
            raise TooLargeError(f"this sweep has {self.size:,} points, past the limit of {MOST_POINTS:,}")
        self.params = {name: np.broadcast_to(array, self.shape) for name, array in arrays.items()}
        fixed = frozenset(name for name, array in arrays.items() if array.size == 1)
        self.job = Job(model, wanted, checked_digits(digits), whole_number(max_terms, "max_terms"), fixed)
        if quantities is None:
            self.job = self.job.without_lacking(self.params, self.size)

    def chunks(self, workers: Workers) -> Iterator[Rows]:
        """Yield the results in order, some points at a time. They do not depend on the workers.

        Large chunks go along the batch axis, and the points that it leaves follow in small tasks.
        """
        batches = workers.in_order(self._batches())
        rest = workers.in_order(task for chunk in batches for task in self._rest(*chunk))
        with closing(batches), closing(rest):
            for (rows, places), found in rest:
                rows.put(places, found)
                yield rows

    def _batches(self) -> Iterator[tuple[dict[str, Array], Task]]:
        step = self.job.chunk_size(self.params, self.size) if self.size else 1
        work = self.job.together if self.job.has_batches else None
        for start in range(0, self.size, step):
            columns = {name: array.flat[start : start + step] for name, array in self.params.items()}
            yield columns, Task(work, columns, self.job.empty(min(step, self.size - start)))

    def _rest(self, columns: dict[str, Array], rows: Rows) -> Iterator[tuple[tuple[Rows, Array], Task]]:
        """Cut a chunk into pieces. Yield each with the places of its unfinished points, and their task."""
        start = 0
        for places in self.job.tasks(columns, rows.unfinished()):
            some = {name: column[places] for name, column in columns.items()}
            piece = rows.at(slice(start, places[-1] + 1))
            yield (piece, places - start), Task(self.job.singly, some, rows.at(places))
            start = places[-1] + 1
        if start < len(rows.reasons):
            none = np.arange(0)
            yield (rows.at(slice(start, None)), none), Task(None, {}, rows.at(none))


def _name(key: object) -> str:
    return str(getattr(key, "name", key))


def _with_capacity(model: Model, params: Mapping[Any, Any]) -> Model:
    """Put a symbol in place of a queue's capacity, if ``params`` has values for "capacity"."""
    if (
        "capacity" not in params
        or "capacity" not in model._arguments
        or "capacity" in map(_name, model.symbols)
    ):
        return model
    if (capacity := model._arguments["capacity"]) is not None and exact(capacity).free_symbols:
        raise InputError(f"the capacity is {capacity} in this model: give values for that")
    return type(model)(**{**model._arguments, "capacity": sympy.Symbol("capacity", positive=True)})


def _with_servers(model: Model, params: Mapping[Any, Any]) -> Model:
    """Put a symbol in place of the number of servers, if ``params`` has values for "servers"."""
    if "servers" not in params or "servers" not in model._arguments or "servers" in map(_name, model.symbols):
        return model
    servers = exact(model._arguments["servers"], "servers")
    if not servers.is_Integer:
        raise InputError(f"the number of servers is {servers} in this model: give values for that")
    if str(model.load) == "rho":  # as in Kendall's shorthand
        raise InputError(
            f"rho is the load with servers={servers} only: to sweep their number at a given load, "
            f"write a letter for it, as in M/E2/c, and give values for c"
        )
    return type(model)(**{**model._arguments, "servers": sympy.Symbol("servers", positive=True)})


def _array(name: str, values: Any) -> Array:
    try:
        array = np.array(values)
    except ValueError:
        raise InputError(f"the values of {name} must form a rectangular array") from None
    if array.dtype.kind not in "iufO" or (array.dtype == object and not array.shape and np.iterable(values)):
        raise InputError(f"the values of {name} must be real numbers, in a list or an array")
    return array


@takes_params
def sweep(
    model: Model | str,
    params: Mapping[Any, Any],
    quantities: str | Iterable[str] | None = None,
    *,
    digits: int | None = None,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    max_terms: int = MAX_TERMS,
) -> Sweep:
    """Solve a model at many parameter values, with the digits that ``solve`` promises.

    Args:
        model: A model with symbols, or text such as ``"E2/E3/4"``.
        params: An array of values for each symbol, by symbol or by name. The arrays broadcast.
        quantities: Texts such as ``"wait.sf(2)"``, which may hold symbols of their own. The default is the
            model's scalar measures.
        digits: The number of correct digits, for arrays of mpmath numbers in place of floats.
        executor: Any ``concurrent.futures`` executor, to share the work. If one of its workers dies, the
            finished points are kept, the others have that as their reason, and a ``RuntimeWarning`` says so.
        progress: Whether to show a progress bar, or a function of the points done and their total. By
            default long work shows a bar on a terminal or in a notebook.
        max_terms: The most product forms to allow at one point.

    Returns:
        An array for each quantity. A point that is unstable or fails has NaN, and its reason is kept.

    Raises:
        InputError: If a symbol has no values, the shapes do not broadcast, or a quantity cannot be read.
        TooLargeError: If there are more than 10**8 points.

    Example:
        >>> import numeric
        >>> numeric.sweep("M/M/1", {"rho": [0.5, 0.8, 1.2]}, "mean_wait")["mean_wait"].round(8).tolist()
        [1.0, 4.0, nan]
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    with progress_bar("sweep", progress) as report:
        plan = Plan(model, params, quantities, digits, max_terms)
        workers, found, done = Workers(executor), plan.job.empty(plan.size), 0
        report(0, plan.size)
        for rows in plan.chunks(workers):
            found.put(slice(done, done := done + len(rows.reasons)), rows)
            report(done, plan.size)
    if workers.lost:
        warnings.warn(workers.describe_loss(plan.size), RuntimeWarning, stacklevel=3)
    shaped = {name: array.reshape(plan.shape) for name, array in found.values.items()}
    return Sweep(
        plan.job.model,
        plan.params,
        shaped,
        found.reasons.reshape(plan.shape),
        plan.job.digits or DEFAULT_DIGITS,
    )
