"""How the printers of LaTeX and of text rewrite an expression for a reader."""

from __future__ import annotations

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE

from derive.output import markup
from derive.output.notation import Notation
from derive.output.standard import PARAMETER_SYMBOLS, Shown
from derive.values import Expr


class OverOthers(Shown):
    """For display only: the product of a term over all values of an index but one."""

    precedence = PRECEDENCE["Mul"]


def over_others(product: Expr) -> Expr:
    """Join the factors that run over ``i < j`` and ``i > j`` into one over ``i != j``."""
    factors = [factor.as_base_exp() for factor in product.args]
    runs = [
        (base, power) for base, power in factors if isinstance(base, sympy.Product) and len(base.limits) == 1
    ]
    for before, power in runs:
        for after, other in runs:
            (i, _, end), (index, start, _) = before.limits[0], after.limits[0]
            if (before.function, i, power, end + 2) == (after.function, index, other, start):
                rest = (f for f in product.args if f.as_base_exp()[0] not in (before, after))
                return sympy.Mul(*rest, OverOthers(before.function, i, end + 1) ** power)
    return product


def with_primes(value: Expr) -> Expr | None:
    """Write a derivative of an undefined function at a point, such as psi''(0), if that is what this is."""
    slope = value.expr
    if not (isinstance(slope, sympy.Derivative) and isinstance(slope.expr, AppliedUndef)):
        return None
    if slope.expr.args != tuple(value.variables) or len(value.point) != 1 or not slope.expr.name.isalpha():
        return None
    order = int(slope.derivative_count)
    return sympy.Function(slope.expr.name + ("'" * order if order < 4 else f"^({order})"))(*value.point)


def derivative(slope: Expr) -> Expr:
    """Return the ``diff`` of a claim as SymPy's own derivative, which the printers know."""
    return sympy.Derivative(slope.args[0], tuple(slope.args[1:]), evaluate=False)


def _is_negative(term: Expr) -> bool:
    return bool((term.as_coeff_mmul()[0] if term.is_Matrix else term).could_extract_minus_sign())


def terms(total: Expr) -> list[Expr]:
    """Return the terms of a sum in the order of display, which starts with a plus if it can."""
    ordered = list(total.as_ordered_terms())
    first = next((place for place, term in enumerate(ordered) if not _is_negative(term)), 0)
    return [ordered.pop(first), *ordered]


def higher_power(power: Expr, notation: Notation) -> markup.Markup | None:
    """Write the square of c_s^2 as c_s^4, if that is what this is."""
    if (
        power.base.is_Symbol
        and power.base.name in PARAMETER_SYMBOLS
        and power.exp.is_Integer
        and power.exp > 1
    ):
        first, *rest = notation.symbol(str(power.base.name)) or [markup.Atom("")]
        if first.above == (markup.Atom("2"),) and not rest:
            return (first._replace(above=(markup.Atom(str(2 * power.exp)),)),)
    return None
