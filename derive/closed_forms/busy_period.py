"""The busy period at one Erlang server: its transform, and for Erlang arrivals its decay rate.

Discount time at the rate theta, and mark each job with u. A busy period ends when the sum of the service
times first falls below that of the interarrival times. In y = 1 - x/nu, one step of that random walk has the
transform u A*(theta + x)/y**k, and 1 minus this has k zeros in the unit disc. The Wiener-Hopf factor that
holds them gives the transform of the busy period.
"""

from __future__ import annotations

import sympy

from derive.closed_forms.conditions import check_argument
from derive.closed_forms.definitions import Names, Roots, Span
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.root_classes import transform_at
from derive.closed_forms.simplification import tidied
from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang
from derive.models.base import Model
from derive.processes.queue import QueueProcess, is_poisson
from derive.proofs import equation
from derive.text.quantities import Quantity
from derive.values import Expr

QUANTITIES = ("busy_period.transform", "busy_period.served.pgf", "busy_period.decay_rate")
ZERO, ONE = sympy.S.Zero, sympy.S.One


def _decay_rate(gaps: object, service: Erlang) -> Expr:
    """Return -theta at the branch point of the transform, where the largest root meets another."""
    if not isinstance(gaps, Erlang):
        raise UnsupportedError(
            "the decay rate of the busy period has a closed form for Erlang arrivals: use solve"
        )
    nu, lam, power = service.rate, gaps.rate, service.k / gaps.k
    # -theta = nu (1 - y) + lam (1 - y**-power) is greatest where power lam y**-power = nu y.
    y = (power * lam / nu) ** tidied(1 / (power + 1), None)
    return nu + lam - tidied(nu + nu / power, None) * y


def closed_form(model: Model, process: QueueProcess, service: Erlang, quantity: Quantity) -> ClosedForm:
    """Return one of the ``QUANTITIES``."""
    if not quantity.arguments:
        return ClosedForm(model, quantity, _decay_rate(process.arrival, service))
    check_argument(quantity, {})
    theta, u = (ZERO, *quantity.arguments)[-2:]
    if u == 0 or (theta, u) == (0, 1):
        return ClosedForm(model, quantity, u)
    names, k, w = Names({*model.symbols, *quantity.symbols}), service.k, 1 + theta / service.rate
    y, j = names.symbol("y"), names.symbol("j", integer=True)
    marked = equation(y**k, u * transform_at(process.gap_law, theta + service.rate * (1 - y)))
    if k == 1 and is_poisson(process.arrival):  # the root of less modulus of a quadratic
        a, b, c = sympy.Poly(sympy.numer(sympy.together(marked.lhs - marked.rhs)), y).all_coeffs()
        a, b, c = (-a, -b, -c) if a.could_extract_minus_sign() else (a, b, c)
        root = (-b - sympy.sqrt((-b) ** 2 - 4 * a * c)) / (2 * a)
        return ClosedForm(model, quantity, tidied(1 - (w - u) / (w - root), model))
    name, span = (y, None) if k == 1 else (names.base("y")[j], Span(j, ONE, k))
    factor = w - name if span is None else sympy.Product(w - name, tuple(span))
    expr = tidied(1 - (w**k - u) / factor, None) if span is None else 1 - (w**k - u) / factor
    return ClosedForm(model, quantity, expr, (Roots(name, y, marked, abs(y) < 1, over=span),))
