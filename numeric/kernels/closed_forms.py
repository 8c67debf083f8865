"""Closed forms as kernels. They hold only where the model exists and is stable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.conditions import check_argument, check_rules, of_rules
from derive.closed_forms.definitions import Definition, Recursion
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.region import whole_symbols
from derive.errors import InputError, PrecisionError, UnsupportedError
from derive.models.queue import Queue
from derive.record import Record
from derive.values import Expr, at_least, show
from numeric.kernels.compiled import Compiled, published
from numeric.kernels.inputs import Points
from numeric.precision.arithmetic import Array
from numeric.solvers import bind, solve


def _joint_parameters(value: object) -> Iterator[Expr]:
    """Yield the parameters that may be least or greatest at a point where no single symbol is.

    Those are the ones that are not linear in one symbol. The sum of a list counts as a parameter too.
    """
    if isinstance(value, Queue) and value.capacity is not None:
        yield from _joint_parameters(value.capacity - value.servers)
    if isinstance(value, Record):
        for argument in value._arguments.values():
            yield from _joint_parameters(argument)
    elif isinstance(value, tuple):
        total = sympy.Add(*(entry for entry in value if isinstance(entry, sympy.Expr)))
        for entry in (*value, total):
            yield from _joint_parameters(entry)
    elif isinstance(value, sympy.Expr) and (symbols := value.free_symbols):
        linear_in_one = len(symbols) == 1 and value.diff(*symbols).is_number
        if not linear_in_one:
            yield value


class CompiledClosedForm:
    """A closed form. One with named roots is evaluated point by point, since each has its own roots."""

    def __init__(self, form: ClosedForm, arguments: Sequence[Expr]) -> None:
        self._form = form
        self._arguments = arguments
        self._compiled: tuple[Compiled, Compiled] | None = None
        expression = form.expr
        if calls := expression.atoms(AppliedUndef):
            raise UnsupportedError(
                f"a kernel needs a specific distribution, but {min(map(str, calls))} is undefined"
            )
        for block in reversed(form.definitions):
            if not isinstance(block, Definition) or block.over or not block.name.is_Atom:
                return
            expression = expression.xreplace({block.name: block.value})
        with suppress(UnsupportedError):  # such as an integral, which the closed form itself can evaluate
            joint = [*_joint_parameters(form.model), *(x for x, _ in of_rules(form.model) if not x.is_Symbol)]
            self._joint = [Compiled(x, arguments) for x in dict.fromkeys(joint)]
            self._compiled = Compiled(expression, arguments), Compiled(form.model.load, arguments)

    @property
    def source(self) -> str:
        return self._compiled[0].source if self._compiled else self._form.code("python")

    def values(self, points: Points, digits: int | None) -> Array:
        """Return the value at every point."""
        if not self._compiled or not points.count:
            return self._one_by_one(points, digits)
        compiled, load = self._compiled
        # If any point is outside the region, so is one at which a parameter or the load is extreme.
        for place in points.extremes() | self._fractions(points):
            self._table(points, place)
        for parameter in self._joint:
            joint = np.real(parameter.values(points, None))
            for extreme in (joint.argmin(), joint.argmax()):
                self._table(points, int(extreme))
        loads = load.values(points, None).astype(float)
        doubtful = (loads > 1 - 1e-9) & (not self._form.model.stable_at_any_load)
        for place in np.flatnonzero(doubtful).tolist():
            self._table(points, place)
        try:
            return compiled.values(points, digits)
        except (InputError, PrecisionError):  # such as 0/0 where rates coincide: ``evaluate`` finds the limit
            return self._one_by_one(points, digits)

    def _one_by_one(self, points: Points, digits: int | None) -> Array:
        found = [self._at(self._table(points, place), digits) for place in range(points.count)]
        return np.array(found, None if digits is None else object)

    def _fractions(self, points: Points) -> set[int]:
        """Return a point for each fraction that a number of stages or servers depends on."""
        whole = whole_symbols(self._form.model)
        return {
            place
            for column, symbol in enumerate(self._arguments)
            if symbol in whole
            for place in points.fractions(column)
        }

    def _table(self, points: Points, place: int) -> dict[Expr, Expr]:
        """Return the values of the symbols at a point, if the model is valid and stable there."""
        given = dict(zip(self._arguments, points.exact(place), strict=True))
        table = {symbol: given[symbol] for symbol in self._form.symbols}
        for symbol, value in table.items():
            if symbol not in self._form.model.symbols and not at_least(value, 0):
                raise InputError(f"{symbol.name} must be 0 or more, not {show(value)}")
        bind(self._form.model, {symbol: table[symbol] for symbol in self._form.model.symbols})
        check_rules(self._form.model, table)
        check_argument(self._form.quantity, table)
        return table

    def _at(self, table: dict[Expr, Expr], digits: int | None) -> object:
        form = self._form
        if any(isinstance(block, Recursion) for block in form.definitions):  # a series, which solve sums
            solution = solve(form.model, {symbol: table[symbol] for symbol in form.model.symbols}, digits)
            return form.quantity.subs(table).of(solution)
        return published(form.evaluate(table, digits or 15), digits)
