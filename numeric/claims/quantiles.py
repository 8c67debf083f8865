"""A bound on a quantile as a bound on a tail, which has a Taylor model."""

from __future__ import annotations

from dataclasses import replace

import sympy

from derive.text.quantities import PARAMETERS
from derive.values import Expr
from numeric.claims.reading import Link, as_quantity


def without_quantile(link: Link) -> list[Link]:
    """Return links that imply this one, and that hold a tail if one of its sides is a quantile."""
    if link.sign not in ("==", "!="):
        less = "<" in link.sign
        for side, bound, below in ((link.left, link.right, less), (link.right, link.left, not less)):
            if found := _by_tail(side, bound, below, link.strict):
                return found
    return [link]


def _by_tail(side: Expr, bound: Expr, below: bool, strict: bool) -> list[Link]:
    """The quantile at q exceeds x exactly if P(X > x) > 1 - q. A time's tail is continuous at x > 0."""
    quantile = as_quantity(side)
    if quantile is None or not quantile.path.endswith(".ppf"):
        return []
    law, (*variable, q) = quantile.path.removesuffix(".ppf"), quantile.arguments
    zero, one = sympy.S.Zero, sympy.S.One
    links = [Link(zero, "<", q), Link(q, "<", one)]
    if f"{law}.pmf" in PARAMETERS:
        if not bound.is_Rational:
            return []
        bound = sympy.ceiling(bound) - 1 if below == strict else sympy.floor(bound)
    elif not (below or strict) and bound.is_nonpositive:
        return links
    elif below and strict:
        links.append(Link(zero, "<", bound))
    tail = replace(quantile, path=f"{law}.sf", arguments=(*variable, bound)).as_expr()
    return [*links, Link(tail, "<" if below else ">", one - q)]
