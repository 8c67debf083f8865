"""What an expansion of a chain that is given by rules needs: its arrival rate, and series for its sums."""

from __future__ import annotations

import sympy

from derive.closed_forms.definitions import abbreviations, unrolled
from derive.closed_forms.form import ClosedForm
from derive.models.process import Process, by_levels
from derive.values import Expr


def arrival_symbol(model: Process) -> Expr | None:
    """Return a symbol to which the rate of every move that raises the level is proportional, if any."""
    rules = by_levels(model)
    rates = {
        rate
        for state in rules.chain.states
        for target, rate in rules.chain.moves(state).items()
        if target[rules.axis] > state[rules.axis]
    }
    found = (s for s in model.symbols if rates and not any(sympy.cancel(rate / s).has(s) for rate in rates))
    return next(found, None)


def in_power_series(form: ClosedForm) -> Expr:
    """Return a formula with its abbreviations written out, and special functions as hypergeometric series.

    The powers that are split off then cancel against those in the formula.
    """
    expr = unrolled(form.expr.xreplace(abbreviations(form.definitions)))
    found = expr.replace(sympy.lowergamma, lambda b, x: x**b / b * sympy.hyper([b], [b + 1], -x))
    found = found.replace(
        sympy.besseli, lambda b, x: (x / 2) ** b / sympy.gamma(b + 1) * sympy.hyper([], [b + 1], x**2 / 4)
    )
    return expr if found == expr else sympy.powsimp(sympy.expand_power_base(found), combine="exp", deep=True)
