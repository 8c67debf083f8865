"""Heavy traffic in GI/M/1 for any interarrival law, which then enters only through its moments.

The one root tends to 1, so the transform of that law is needed only near 0. The law keeps its shape.
"""

from __future__ import annotations

from dataclasses import replace

import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.definitions import Definition, Names, written_out
from derive.closed_forms.derivatives import SAME_SHAPE, undefined_laws
from derive.closed_forms.exponential import has_like_exponential_servers
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.formulas import closed_form
from derive.closed_forms.simplification import tidied
from derive.errors import UnsupportedError
from derive.laws.transform import any_law
from derive.methods.lindley import from_moments
from derive.models.base import Model
from derive.models.process import Process
from derive.models.queue import queue_of
from derive.processes.queue import QueueProcess
from derive.text.quantities import Quantity
from derive.values import Expr

_HIGHEST_MOMENT = 40


def needs_moments(model: Model) -> bool:
    """Say whether a model is GI/M/1, with an interarrival transform that has no power series of its own."""
    process = None if isinstance(model, Process) else model.process()
    if not (isinstance(process, QueueProcess) and has_like_exponential_servers(process) and process.gaps):
        return False
    transform = process.gaps.transform(sympy.Dummy(positive=True))
    return process.servers == 1 and transform.has(AppliedUndef, sympy.Integral, sympy.expint)


def _moment_names(model: Model, quantity: Quantity) -> dict[int, Expr]:
    """Return the names of the squared coefficient of variation, and of E[A^n]/E[A]^n from n = 3 on."""
    names = Names({*model.symbols, *quantity.symbols})
    return {
        n: names.symbol("scv_a" if n == 2 else f"m_{n}", positive=True) for n in range(2, _HIGHEST_MOMENT)
    }


def in_moments_of_gaps(model: Model, quantity: Quantity, highest: int) -> ClosedForm:
    """Return the closed form with the interarrival transform replaced by its Taylor polynomial."""
    process = model.process()
    assert isinstance(process, QueueProcess)
    mean, named = process.gap_law.mean, _moment_names(model, quantity)
    moments = [sympy.S.One, 1 + named.pop(2), *named.values()][:highest]
    form = closed_form(queue_of(process.but(arrival=any_law(mean))), quantity)

    def in_moments(expr: Expr) -> Expr:
        return expr.xreplace({x: from_moments(moments, x.args[0] * mean) for x in expr.atoms(AppliedUndef)})

    if form.expr.has(AppliedUndef):
        raise UnsupportedError(
            "an expansion of this quantity needs the transform of the interarrival time in closed form"
        )
    return replace(form, definitions=tuple(block.mapped(in_moments) for block in form.definitions))


def with_moments_defined(form: ClosedForm, load: Expr) -> ClosedForm:
    """Say what the moments in an expansion are. Refuse it if its remainder rests on an infinite one."""
    process = form.model.process()
    assert isinstance(process, QueueProcess)
    law, undefined = process.gap_law, undefined_laws(form.model)
    names = _moment_names(form.model, form.quantity)
    used = [n for n, name in names.items() if form.expr.has(name)]
    if (following := law.moment(order := max(used, default=1) + 1)).has(sympy.oo, sympy.Piecewise):
        raise UnsupportedError(
            f"this expansion needs a finite moment of order {order} of the interarrival time, not {following}"
        )
    blocks = []
    for n in used:
        value = law.moment(n) / law.mean**n - int(n == 2)
        value = value if undefined else tidied(sympy.simplify(value), None)
        if value.has(load) and not undefined:
            raise UnsupportedError(
                "in heavy traffic the interarrival distribution has to keep its shape: let its mean set the "
                "load"
            )
        meaning = (
            "the squared coefficient of variation" if n == 2 else f"the moment of order {n}, at the mean 1,"
        )
        blocks.append(Definition(names[n], value, meaning=f"{meaning} of the interarrival time"))
    expr, kept = written_out(form.expr, blocks, lambda each: each.value.is_Symbol)
    remark = f"{SAME_SHAPE} Its moment of order {order} is finite." if undefined else ""
    return replace(form, expr=expr, definitions=tuple(kept), remark=remark)
