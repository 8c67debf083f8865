"""``expansion``: a quantity as a series in the load, or in 1 - load, with exact coefficients."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive import values
from derive.closed_forms.compounds import combined_form
from derive.closed_forms.definitions import (
    Block,
    Definition,
    Names,
    abbreviations,
    is_endless,
    unrolled,
)
from derive.closed_forms.evaluation import named_values
from derive.closed_forms.field import Field
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.formulas import closed_form, read
from derive.closed_forms.gap_moments import in_moments_of_gaps, needs_moments, with_moments_defined
from derive.closed_forms.heavy import Coefficients, Perturbation
from derive.closed_forms.light import PowerSeries, Routing, Truncated
from derive.closed_forms.region import load_factors, whole_symbols
from derive.closed_forms.rules.traffic import arrival_symbol, in_power_series
from derive.closed_forms.series import Expander, Ramified, Series, TooShort
from derive.closed_forms.solver import Solver
from derive.closed_forms.tidy import Tidier, multiple, size
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.global_precision import thread_safe
from derive.models.base import Model
from derive.models.process import Process
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.text.calls import takes_no_params
from derive.text.compound import Compound, parts_of
from derive.text.quantities import Quantity
from derive.values import Expr, Value

HIGHEST_ORDER = 30
_SPARE_TERMS = (2, 5, 8, 12, 24, 48)
_SHOWN = 120


@thread_safe
@takes_no_params
def expansion(
    model: Model | str,
    quantity: str,
    traffic: str = "light",
    order: Value = 2,
    *,
    symbol: Value | None = None,
) -> ClosedForm:
    """Return the series of a quantity in light or in heavy traffic, with exact coefficients.

    Args:
        model: A model or its text, with a symbol to which the load is proportional or inversely so.
        quantity: As for ``closed_form``.
        traffic: ``"light"`` for powers of the load ``rho``, or ``"heavy"`` for powers of ``1 - rho``.
        order: The last power, from -1 to 30.
        symbol: The symbol that the load replaces; by default one of the arrivals. The others stay fixed.
            For a ``Process`` whose load is not proportional to it, light traffic is in powers of the symbol.

    Returns:
        A ``ClosedForm`` whose ``remainder`` is the order of the terms that are left out.

    Raises:
        InputError: An argument is not valid, or no symbol is proportional to the load.
        UnsupportedError: The quantity has no power series in that limit, or the methods do not cover it.
        TooLargeError: The order or the formula passes a limit of size.

    Example:
        >>> expansion("M/M/1", "mean_wait", "light", 3).expr
        rho**3 + rho**2 + rho
    """
    model, found = read(model, quantity)
    if traffic not in ("light", "heavy"):
        raise InputError(f'traffic is "light" or "heavy", not {traffic!r}')
    order = values.exact(order, "the order")
    if not order.is_Integer or order < -1:
        raise InputError(f"the order must be an integer, -1 or more, not {values.show(order)}")
    if order > HIGHEST_ORDER:
        raise TooLargeError(f"expansions go up to order {HIGHEST_ORDER}, not {order}")
    if isinstance(found, Compound) and found.differentiated_by:
        raise UnsupportedError("expand the quantity itself, and then call diff on the expansion")
    if any(part.path.endswith(".ppf") for part in parts_of(found)):
        raise UnsupportedError("a quantile is not expanded: expand the tail, or use closed_form")
    if isinstance(model, Process):
        loaded, rho, table = _for_rules(model, symbol, found, traffic == "heavy")
    else:
        loaded, rho, table = _in_the_load(model, symbol, found)
    job = _Expansion(loaded, found.subs(table), rho, traffic == "heavy", int(order))
    for spare in _SPARE_TERMS[1:] if traffic == "heavy" else _SPARE_TERMS:
        with suppress(TooShort):
            return job.form(max(int(order), 0) + spare)
    raise TooLargeError("too many terms cancel in this expansion")


def _in_the_load(
    model: Model, symbol: Value | None, quantity: Quantity
) -> tuple[Model, Expr, dict[Expr, Expr]]:
    """Return the model with the load as a symbol, that symbol, and the substitution that was made."""
    wanted = model.symbols if symbol is None else model.symbol_table({symbol: None})
    for scaled, power, factor in load_factors(model):
        if scaled in wanted:
            if factor == 1 and power == 1:
                return model, scaled, {}
            taken = {
                *model.symbols,
                *quantity.symbols,
                *(model.rules.state if isinstance(model, Process) else ()),
            }
            rho = Names(taken - {scaled}).symbol("rho", positive=True)
            table = {scaled: (rho / factor) ** power}
            return model.subs(table), rho, table
    raise InputError(
        "an expansion needs a symbol to which the load is proportional, or inversely so: "
        "leave the arrival rate as a symbol"
    )


def _for_rules(
    model: Process, symbol: Value | None, quantity: Quantity, heavy: bool
) -> tuple[Model, Expr, dict[Expr, Expr]]:
    """Do as ``_in_the_load`` does. Light traffic may also be in a rate that does not scale the load."""
    rate = arrival_symbol(model) if symbol is None else next(iter(model.symbol_table({symbol: None})))
    if rate in [scaled for scaled, _, _ in load_factors(model)]:
        return _in_the_load(model, rate, quantity)
    if not heavy and rate is not None and rate not in whole_symbols(model):
        return model, rate, {}
    if model.load == 0:
        raise InputError(
            "this chain is stable at all rates, so it has no heavy traffic; for light traffic, give as "
            "symbol the rate that tends to 0"
        )
    return _in_the_load(model, symbol, quantity)


class _Expansion:
    """One expansion that was asked for. ``form`` may be called again with more terms."""

    def __init__(self, model: Model, quantity: Quantity, rho: Expr, heavy: bool, order: int) -> None:
        self.model, self.quantity, self.rho, self.heavy, self.order = model, quantity, rho, heavy, order
        self.names = Names({*model.symbols, *quantity.symbols})
        self.small = 1 - rho if heavy else rho
        self._tidy = Tidier(Field(adjoins=True))
        self.root = 1
        """The series is in powers of the small parameter if this is 1, and of its square root if it is 2."""

    def _expander(self, length: int) -> tuple[Expander, Coefficients]:
        expander = Expander(length * self.root, coefficients := Coefficients(self.names))
        one, zero = sympy.S.One, sympy.S.Zero
        expander.define(self.rho, [one, -one] if self.heavy else [*[zero] * self.root, one])
        return expander, coefficients

    def form(self, length: int) -> ClosedForm:
        """Return the expansion, carrying this many terms."""
        expander, coefficients = self._expander(length)
        perturbation, limits = Perturbation(expander, coefficients, self.rho), dict[Expr, Expr]()
        by_moments = self.heavy and needs_moments(self.model)
        exact = (
            in_moments_of_gaps(self.model, self.quantity, length + 1) if by_moments else self._closed_form()
        )
        if exact is None:
            expr = self._power_series(expander, self.quantity)
        elif self.heavy and any(each.over and each.over.last.free_symbols for each in exact.definitions):
            expr, limits = self._for_any_number_of_roots(perturbation)
        elif isinstance(self.model, Process) and not self.heavy:
            for block in (block for block in exact.definitions if not isinstance(block, Definition)):
                perturbation.run_in_light_traffic(block, self.rho)
            expr = in_power_series(exact)
        else:
            for block in exact.definitions:
                perturbation.run(block)
            expr = unrolled(exact.expr) if exact.definitions else exact.expr
        try:
            written = self._written(expr, expander, coefficients.blocks, limits)
        except Ramified:
            if self.heavy or self.root > 1:
                raise
            self.root = 2
            return self.form(length)
        remainder = sympy.Pow(self.small, self.order + sympy.Rational(1, self.root))
        if self.root > 1 and not any(
            p.base == self.rho and not p.exp.is_Integer for p in written.atoms(sympy.Pow)
        ):
            remainder = (
                self.small ** (self.order + 1) if self._lacks_next_half_power(expr, expander) else remainder
            )
        form = ClosedForm(self.model, self.quantity, written, tuple(coefficients.blocks), remainder=remainder)
        form = self._remarked(replace(form, variables=exact.variables if exact else ()).pruned())
        return with_moments_defined(form, self.rho) if by_moments else form

    def _for_any_number_of_roots(self, perturbation: Perturbation) -> tuple[Expr, dict[Expr, Expr]]:
        form = None
        if getattr(self.model.process(), "erlang_server", None):
            form = self._of_each(lambda part: Solver(self.model, part, for_reading=True).in_roots())
        if form is None or form.definitions != form.roots or len(form.roots) > 1:
            raise UnsupportedError(
                "with a symbol for the number of stages or servers, heavy traffic covers the moments and the "
                "probability of waiting at one Erlang server: give that symbol a value"
            )
        return perturbation.run_for_any_number(form.roots[0], form.expr)

    def _of_each(self, form_of: Callable[[Quantity], ClosedForm]) -> ClosedForm:
        quantity = self.quantity
        return (
            combined_form(self.model, quantity, form_of)
            if isinstance(quantity, Compound)
            else form_of(quantity)
        )

    def _lacks_next_half_power(self, expr: Expr, expander: Expander) -> bool:
        return not isinstance(expr, sympy.Piecewise) and expander(expr)[2 * self.order + 1] == 0

    def _closed_form(self) -> ClosedForm | None:
        """Return the formula to expand, or nothing if the balance equations are the better way."""
        if isinstance(self.model, Process):
            form = closed_form(self.model, self.quantity)
            if is_endless(form.definitions):
                raise UnsupportedError(
                    "this series is not a known function, so it is not expanded: use sweep"
                )
            return form
        if self.model.stable_at_any_load:
            form = closed_form(self.model, self.quantity)
            cases = form.expr.atoms(sympy.Eq)
            if form.expr.has(sympy.Sum) or any(case.has(self.rho) for case in cases):
                raise UnsupportedError("an expansion takes a capacity of at most 12")
            return form
        if isinstance(self.model.process(), GeneralServiceProcess):
            if (form := closed_form(self.model, self.quantity)).definitions or form.expr.has(sympy.Sum):
                raise UnsupportedError(
                    "with service that is not phase-type, only a closed form without roots or sums is "
                    "expanded, as for the moments of M/G/1: sweep gives values at any load"
                )
            return form
        try:
            form = closed_form(self.model, self.quantity)
        except (TooLargeError, UnsupportedError):
            if self.heavy or not self._scales_arrivals():
                raise
            return None
        if not self.heavy and form.definitions:
            return None
        if is_endless(form.definitions):
            raise UnsupportedError(
                "this series has no expansion in heavy traffic here: solve reaches any load below 1"
            )
        if sympy.Tuple(*(block.equation for block in form.roots)).has(AppliedUndef, sympy.Integral):
            raise UnsupportedError(
                "an expansion needs the transform of the interarrival time in elementary functions"
            )
        return form

    def _scales_arrivals(self) -> bool:
        """Say whether the load sets the speed of a Markovian arrival process, and nothing else."""
        process, rho = self.model.process(), self.rho
        assert isinstance(process, LevelProcess | QuadrantWalk)  # the others expand their closed forms
        if process.arrival_rate is None or whole_symbols(self.model):
            return False
        if isinstance(process, QuadrantWalk):
            fixed = [process.phase_rate, process.arrival_rate / rho]
        elif isinstance(process, QueueProcess):
            if process.gaps:
                return False
            fixed = [*(s for law, _ in process.services for s in law.symbols), *(process.batch or ())]
            fixed += [move.rate / rho for move in process.arrivals.moves]
        else:
            moves = (move for chain, _ in process.groups for move in chain.moves)
            fixed = [move.rate / rho if move.jump > 0 else move.rate for move in moves]
        return not any(self._tidy.reduced(value).has(rho) for value in fixed)

    def _power_series(self, expander: Expander, quantity: Quantity) -> Expr:
        if not self._scales_arrivals():
            raise UnsupportedError(
                "the roots of this model have no power series in light traffic: that takes a queue with "
                "a known number of arrival phases, whose rates alone are proportional to the symbol"
            )
        if isinstance(quantity, Compound):
            if any(
                part.as_expr().has(*(p.as_expr() for p in quantity.parts if p != part))
                for part in quantity.parts
            ):
                raise UnsupportedError("in light traffic, the argument of a quantity cannot hold another")
            return quantity.as_expr().xreplace(
                {p.as_expr(): self._power_series(expander, p) for p in quantity.parts}
            )
        end = expander.length
        if isinstance(process := self.model.process(), QuadrantWalk):
            return Routing(process, self.rho, end, expander).of(quantity)
        solver = Solver(self.model, quantity)
        level_process = solver.equilibrium(1).level_process
        equilibrium = solver.equilibrium(max(level_process.reach * end - level_process.in_service, 1))
        states = reversed(equilibrium.unknowns.items())
        orders = {unknown: -(-level_process.jobs(state) // level_process.reach) for unknown, state in states}
        equations = equilibrium.equations[: len(orders) - 1] + equilibrium.equations[-1:]
        return Truncated(equilibrium, PowerSeries(equations, orders, self.rho, end, expander)).of(quantity)

    def _written(self, expr: Expr, expander: Expander, blocks: list[Block], limits: dict[Expr, Expr]) -> Expr:
        if isinstance(expr, sympy.Piecewise):
            return sympy.Piecewise(
                *((self._written(value, expander, blocks, limits), when) for value, when in expr.args)
            )
        series: Series = expander(expr)
        terms = []
        for power in range(min(series.low, self.order * self.root), self.order * self.root + 1):
            coefficient = self._coefficient(series[power], blocks).xreplace(limits)
            terms.append(multiple(coefficient, self.small ** sympy.Rational(power, self.root)))
        return sympy.Add(*(term for term in terms if term != 0), evaluate=not self.heavy)

    def _coefficient(self, value: Expr, blocks: list[Block]) -> Expr:
        """Write a coefficient out in the roots if that is short, and else name it."""
        if not value.has(sympy.Indexed):
            return value
        table = abbreviations(blocks)
        spelt, c = value, self.names.base("c")
        while size(spelt) <= _SHOWN and (further := spelt.xreplace(table)) != spelt:
            spelt = further
        if size(spelt) <= _SHOWN and not spelt.has(c):
            return self._tidy(spelt, set())
        count = sum(name.has(self.names.base("h")) for name in table)
        blocks.append(Definition(name := self.names.base("h")[count + 1], value, detail=True))
        return name

    def _remarked(self, form: ClosedForm) -> ClosedForm:
        named = sorted(
            (x for x in form.expr.atoms(sympy.Indexed) if x.has(self.names.base("h"))),
            key=lambda x: x.indices,
        )
        if not named:
            return form
        remark = (
            "The full form gives each h_k exactly, in terms of these roots."
            if form.roots
            else "The full form gives each h_k exactly."
        )
        if form.symbols == (self.rho,):
            with mpmath.workdps(60):
                known = named_values(form.definitions, {})
            shown = (
                f"{x.base}_{x.indices[0]} = {mpmath.nstr(mpmath.chop(known[x].real, 1e-40), 12)}"
                for x in named
            )
            remark += f" As decimals, {', '.join(shown)}."
        return replace(form, remark=remark)
