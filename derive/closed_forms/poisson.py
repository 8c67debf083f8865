"""The moments of the wait in M/PH/1, where the number of stages may stay a symbol."""

from __future__ import annotations

import sympy

from derive.processes.queue import QueueProcess
from derive.values import Expr


def wait_moment(process: QueueProcess, order: int) -> Expr:
    """Return a moment of the wait at one server.

    With Poisson arrivals, all roots of the characteristic function (s - lambda + lambda B*(s))/s are product
    forms. So the transform of the wait, a product over those roots, is its reciprocal up to a constant.
    """
    law, rate = process.services[0][0], process.arrival_rate
    series = [
        law.moment(k + 1) / sympy.factorial(k + 1) * rate / (1 - process.load) for k in range(order + 1)
    ]
    names, reciprocal = [sympy.Dummy() for _ in series], [sympy.S.One]
    for n in range(1, order + 1):
        reciprocal.append(sympy.expand(sympy.Add(*(names[k] * reciprocal[n - k] for k in range(1, n + 1)))))
    return sympy.factorial(order) * reciprocal[order].xreplace(dict(zip(names, series, strict=True)))
