"""``closed_form``: read the question, and hand it to the method that suits the model."""

from __future__ import annotations

from functools import lru_cache, partial

import sympy

from derive.closed_forms import busy_period, general_service, room, shortest_delay
from derive.closed_forms.compounds import combined_form
from derive.closed_forms.form import ClosedForm, Origin
from derive.closed_forms.measures import COUNTS
from derive.closed_forms.quantiles import quantile
from derive.closed_forms.root_classes import Coincidence
from derive.closed_forms.rules import formulas as rules
from derive.closed_forms.shapes import shortest
from derive.closed_forms.solver import Solver
from derive.errors import InputError, UnstableError, UnsupportedError
from derive.global_precision import thread_safe
from derive.laws.phase_type import Exponential
from derive.models.base import Model
from derive.models.process import Process
from derive.models.queue import queue_of
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess, is_poisson
from derive.processes.room import RoomProcess
from derive.progress import doing
from derive.text.calls import takes_no_params
from derive.text.compound import Compound, parse_compound, parts_of
from derive.text.models import a_model
from derive.text.quantities import LOSSES, Quantity
from derive.values import at_least


def read(model: object, quantity: object) -> tuple[Model, Quantity]:
    """Return the model and the quantity, with a count such as n made whole. Refuse a load of 1 or more."""
    model = a_model(model)
    if not isinstance(quantity, str | Quantity):
        raise InputError(f'the quantity is text such as "mean_wait" or "wait.sf(t)", not {quantity!r}')
    if at_least(model.load, 1) and not model.stable_at_any_load:
        raise UnstableError(model.instability())
    found = parse_compound(quantity, model.symbols)
    counts = {s for part in parts_of(found) if _takes_counts(part) for s in part.symbols}
    counts &= found.symbols - set(model.symbols)
    whole = {s: sympy.Symbol(s.name, integer=True, nonnegative=True) for s in counts if not s.is_integer}
    return model, found.subs(whole) if whole else found


def _takes_counts(quantity: Quantity) -> bool:
    law, _, method = quantity.path.partition(".")
    return law == "probability" or (law in COUNTS and method not in ("pgf", "ppf"))


@thread_safe
@takes_no_params
def closed_form(model: Model | str, quantity: str | Quantity) -> ClosedForm:
    """Return a quantity of a model as a formula.

    The formula is rational or in square roots where that is possible and short enough. Otherwise it is in
    named roots, and perhaps in weights that solve linear equations. A long formula is displayed in a shorter
    form, with names for its parts.

    Args:
        model: A model or its text. Its parameters may be symbols.
        quantity: A measure such as ``"mean_wait"``, or a method of a distribution such as ``"wait.sf(t)"`` or
            ``"number.pmf(n)"``, or an expression in these such as ``"mean_wait/prob_wait"`` or
            ``"diff(mean_wait, rho)"``. A new name becomes a symbol.

    Returns:
        The ``ClosedForm``, which holds where the model is stable.

    Raises:
        InputError: The model or the quantity cannot be read.
        UnstableError: The load is known to be 1 or more, and the capacity is unlimited.
        UnsupportedError: The quantity has no closed form for this model.
        TooLargeError: The formula would pass a limit of size.

    Example:
        >>> closed_form("M/E3/1", "mean_wait").expr
        2*rho/(3*(1 - rho))
    """
    return _closed_form(*read(model, quantity))._from(Origin(closed_form, shortest))


def _closed_form(model: Model, quantity: Quantity) -> ClosedForm:
    if isinstance(quantity, Compound):
        return combined_form(model, quantity, partial(_closed_form, model))
    if quantity.path.endswith(".ppf"):
        return quantile(quantity, partial(_closed_form, model))
    if quantity.path == "load":
        return ClosedForm(model, quantity, model.load)
    if isinstance(model, Process):  # it has no description while a threshold is a symbol
        return rules.closed_form(model, quantity)
    if quantity.text is not None:
        raise UnsupportedError(
            f"{quantity} is for a Process, which has variables: this model does not have it"
        )
    return _from_description(model, quantity)


@lru_cache(maxsize=128)
def _from_description(model: Model, quantity: Quantity) -> ClosedForm:
    doing(f"solving for {quantity}")
    process = model.process()
    if isinstance(process, RoomProcess):
        return room.closed_form(model, process, quantity)
    if quantity.path in LOSSES:
        if (rate := getattr(process, "arrival_rate", None)) is None:
            raise UnsupportedError(
                f"this model does not say which jobs are turned away, so it has no {quantity}"
            )
        return ClosedForm(model, quantity, rate if quantity.path == "throughput" else sympy.S.Zero)
    if (
        quantity.path in busy_period.QUANTITIES
        and isinstance(process, QueueProcess)
        and process.erlang_server
    ):
        return busy_period.closed_form(model, process, process.erlang_server, quantity)
    if isinstance(process, GeneralServiceProcess):
        return general_service.closed_form(model, process, quantity)
    if isinstance(process, QuadrantWalk):
        return shortest_delay.closed_form(model, process, quantity, closed_form)
    try:
        return Solver(model, quantity).simplest()
    except Coincidence:
        if not isinstance(process, QueueProcess):
            return Solver(model, quantity).confluent()
        if not is_poisson(process.arrival) or quantity.symbols:
            raise
        # At a general arrival rate the roots are distinct. A formula without roots is continuous in
        # that rate, so it also holds at the given one.
        speed = sympy.Dummy("speed", positive=True)
        slower = process.but(arrival=Exponential(speed / process.gap_law.mean))
        form = Solver(queue_of(slower), quantity).simplest()
        expr = form.expr.xreplace({speed: sympy.S.One})
        if form.definitions or expr.has(sympy.nan, sympy.zoo):
            raise
        return ClosedForm(model, quantity, expr)
