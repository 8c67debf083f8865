"""Many points of a queue with phase-type arrivals at once, along a batch axis in hardware floats.

A batch gives only the values that have the promised digits, and leaves the others as NaN.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy

from derive.errors import ProductFormError, UnsupportedError
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.models.base import Model, overloaded
from derive.processes.queue import QueueProcess
from derive.text.quantities import SCALARS, Quantity
from derive.values import Expr, exact
from numeric.kernels.bounded import Bounded, Floats
from numeric.kernels.formula import formula
from numeric.mixtures.laws import CountLaw
from numeric.precision.adaptive import DEFAULT_DIGITS, agree_roughly, spread, tolerance
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.precision.arithmetic.batched import BATCHED, FEWEST_POINTS, LARGEST_MATRIX
from numeric.separation.phase_arrivals.boundary import WIDEST, Numbers
from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 18
"""Matrix entries in one batch: about what stays in the processor's cache."""

_BATCHED_ENTRIES = 750_000
"""The same with the points along memory, where long loops matter more than the cache."""

_LAWS = ("wait", "first_wait", "number", "number_at_arrival", "number_at_departure")


def queue_process(model: Model) -> QueueProcess | None:
    """Return the model's process, if it is that of a queue whatever values the symbols get."""
    try:
        process = model.checked_process()
    except UnsupportedError:
        return None
    return process if isinstance(process, QueueProcess) else None


def shared_symbols(model: Model) -> set[Expr] | None:
    """Return the symbols that the points of one batch must have in common; None if there are no batches.

    Those are the symbols that the shape of the chain depends on, and any that are in none of its laws.
    """
    process = queue_process(model)
    if process is None or process.gaps or not process.renewal_arrivals or process.fastest_first:
        return None
    return process.orders | set(model.symbols).difference(*(law.symbols for law in _laws(process)))


def _laws(process: QueueProcess) -> list[PhaseLaw]:
    assert isinstance(process.arrival, PhaseLaw)
    return [process.arrival, *(law for law, _ in process.services)]


class _Columns(Numbers):
    """A model's parameters at each point."""

    batch_axes = 1

    def __init__(self, symbols: tuple[Expr, ...], points: Array, error: Array | None = None) -> None:
        self._symbols, self._points, self.error = symbols, points, error

    def __call__(self, A: Arithmetic, expressions: Sequence[Expr]) -> list[Array]:
        varying = tuple(e for e in expressions if not e.is_number)
        found = iter(
            formula(self._symbols, varying)(A, *A.convert(self._points)[..., None]) if varying else ()
        )
        return [A.number(e) if e.is_number else next(found) for e in expressions]


def _on_batch(solved: SteadyState, quantity: Quantity) -> Array | None:
    """Return a quantity with the axes (copy, point), or None if it is left to the solves of single points."""
    A, (law_name, _, method), arguments = solved.arithmetic, quantity.path.partition("."), quantity.arguments
    if quantity.path in SCALARS:
        return getattr(solved, quantity.path)
    if quantity.path == "probability":
        return solved.probabilities([_plain(arguments[0])])[..., 0]
    if law_name not in _LAWS or method in ("ppf", "pgf", "decay_rate") or any(x < 0 for x in arguments):
        return None
    law = getattr(solved, law_name)
    if method in ("var", "std"):
        return law.variance() if method == "var" else np.sqrt(law.variance())
    argument = arguments[0] if arguments else sympy.S.One
    if method in ("mean", "moment"):
        return law.moment(int(argument)) if argument.is_Integer and 0 < argument <= 100 else None
    if method == "transform":
        return A.real(law.transform(A.array([argument])))[..., 0] if argument else None
    if not isinstance(law, CountLaw):
        return getattr(law, method)(A.array([argument]))[..., 0]
    return (
        getattr(law, method)(np.array([int(argument)]))[..., 0]
        if argument.is_Integer and argument < 2**53
        else None
    )


def _plain(x: Any) -> Any:
    """Write a state with Python's integers."""
    return tuple(map(_plain, x)) if isinstance(x, tuple) else int(x) if isinstance(x, sympy.Integer) else x


def _floats(column: Array) -> Array:
    """Return the floats nearest to users' numbers; NaN for what is no number."""
    if column.dtype.kind in "iu" or column.dtype == np.float64:
        return column.astype(float)

    def nearest(value: Any) -> float:
        try:
            return float(exact(value))
        except (ProductFormError, TypeError):
            return np.nan

    return np.array([nearest(value) for value in column])


class Batch:
    """A queue whose orders are numbers, and whose rates hold symbols."""

    def __init__(self, model: Model, max_terms: int) -> None:
        self.model, self._max_terms = model, max_terms
        self._problem = problem = PhaseQueue(model, max_terms)
        # Each arithmetic to try, with the number of points to solve at once.
        self._precisions = [
            (A, 1 + _ENTRIES // (problem.entries + 100)) for A in problem.hardware if A.hardware
        ]
        single = problem.structure.servers.count == 1
        largest = FEWEST_POINTS / 2 if single else LARGEST_MATRIX
        if self._precisions and problem.terms <= largest and problem.entries < _ENTRIES / 16:
            points = min(10_000, _BATCHED_ENTRIES // (25 * problem.terms if single else problem.entries))
            self._precisions.insert(0, (BATCHED, max(2 * FEWEST_POINTS, points)))
        self.size = self._precisions[0][1] if self._precisions else 1

    @cached_property
    def _positive(self) -> tuple[Expr, ...]:
        """The load, and then everything that is above zero at a valid point of this structure."""
        found = [symbol for symbol in self.model.symbols if symbol.is_positive]
        for law in _laws(self._problem.process):
            if isinstance(law, Erlang):
                found.append(law.rate)
                continue
            found += [*law.starts, *law.exit_rates, *(step.rate for step in law.steps)]
            if sympy.cancel(sympy.Add(*law.starts)) != 1:
                raise ProductFormError("each point must show that its probabilities sum to one")
        return (self._problem.process.load, *dict.fromkeys(x for x in found if x.free_symbols))

    def _screen(self, points: Array) -> tuple[Array, Array, Array]:
        """Return which points are valid, their loads, and the relative error of their parameters.

        A float stands for a decimal, and an expression such as 1 - q may magnify the difference. One
        such as 1 - exp(-q) also magnifies its own roundings. A running error bound holds both.
        """
        inputs = (*self._positive, *(p for group in self._problem.structure.parameters for p in group))
        varying = tuple(dict.fromkeys(x for x in inputs if not x.is_number))
        count = points.shape[1]
        with FLOAT as A:
            bounded = formula(self.model.symbols, varying)(Floats(count), *map(Bounded.of, points))
            bound = reduce(np.maximum, (x.error / np.abs(x.value) for x in bounded), np.zeros(count))
            found = _Columns(self.model.symbols, points)(A, self._positive)
            positive = np.stack(np.broadcast_arrays(points[0, :, None], *found)[1:])[..., 0]
            valid = ((positive.imag == 0) & (positive.real > 1 / WIDEST) & (positive.real < WIDEST)).all(0)
        # The margin of the error estimate is far more than the 4 that the bound is divided by.
        return valid & (bound < 4e-13), positive[0].real, A.eps + bound[:, None] / 4

    def fill(
        self,
        values: Mapping[str, Array],
        reasons: Array,
        quantities: Mapping[str, Quantity],
        columns: Mapping[str, Array],
        places: Array,
    ) -> None:
        """Write what can be found at these places, and the reason where a point is plainly unstable."""
        # Freeing one large block makes glibc keep the memory of later ones, which saves their page faults.
        np.empty(30 << 20, np.uint8)
        points = np.array([_floats(columns[symbol.name][places]) for symbol in self.model.symbols])
        valid, load, error = self._screen(points)
        for j in np.flatnonzero(valid & (load > 1 + 1e-9)):
            reasons[places[j]] = overloaded(f"{load[j]:.12g}")
        pending = np.flatnonzero(valid & (load < 1 - 1e-7))
        for A, size in self._precisions:
            imprecise = np.zeros(len(places), bool)
            for start in range(0, len(pending), size):
                some = pending[start : start + size]
                if A is BATCHED and len(some) < FEWEST_POINTS:
                    imprecise[some] = True
                    continue
                numbers = _Columns(self.model.symbols, points[:, some], error[some])
                for name, (found, good) in self._solve(A, numbers, quantities).items():
                    good = np.broadcast_to(good, some.shape)
                    values[name][places[some[good]]] = np.broadcast_to(found, some.shape)[good]
                    imprecise[some[~good]] = True
            pending = np.flatnonzero(imprecise)

    def _solve(
        self, A: Arithmetic, numbers: Numbers, quantities: Mapping[str, Quantity]
    ) -> dict[str, tuple[Array, Array]]:
        """Return each quantity that a batch can give, and the points where it has the promised digits."""
        found = {}
        with A:
            try:
                solved = PhaseQueue(self.model, self._max_terms).evaluate(A, numbers, with_copies=True)
            except Imprecise:
                return {}
            resolved = np.all([agree_roughly(A, probe) for probe in solved.condition_probes], 0)
            for name, quantity in quantities.items():
                copies = _on_batch(solved, quantity)
                if copies is not None:
                    found[name] = copies[0], resolved & (spread(A, copies) <= tolerance(DEFAULT_DIGITS))
        return found
