"""Lambert's function, which gives the roots if the gaps or the service times are constant."""

from __future__ import annotations

import sympy

from derive.statements import UnreadableError
from derive.values import Expr


def root(y: Expr, factor: Expr, exponent: Expr) -> Expr:
    """Return the solution of ``y = factor * exp(exponent)``, where the exponent is linear in y."""
    constant, rate = exponent.subs(y, 0), exponent.diff(y)
    return -sympy.LambertW(-rate * factor * sympy.exp(constant), evaluate=False) / rate


def residual(stated: Expr, y: Expr, factor: Expr, exponent: Expr) -> Expr:
    """Put a stated root in ``y - factor * exp(exponent)``, and use that W exp(W) is the argument of W."""
    difference = stated - factor * sympy.exp(exponent.subs(y, stated))
    found = difference.atoms(sympy.LambertW)
    if len(found) != 1 or len(min(found).args) != 1:
        raise UnreadableError("it must hold one value of the principal branch of Lambert's W")
    (value,), name = found, sympy.Dummy("W")
    return sympy.expand(difference.xreplace({value: name})).subs(sympy.exp(name), value.args[0] / name)
