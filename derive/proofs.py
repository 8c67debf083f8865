"""The three ways in which a step is known. Each function runs the work and reports what came of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy

from derive.steps import Evidence, Status
from derive.values import Expr

_REDUCTIONS: tuple[Callable[[Expr], Expr], ...] = (
    sympy.expand,
    lambda residual: sympy.expand(sympy.numer(sympy.together(residual))),
    sympy.simplify,
)


def vanishes(residual: Expr) -> bool:
    """Say whether SymPy reduces an expression, or every entry of a matrix, to zero."""
    if isinstance(residual, sympy.MatrixBase):
        return all(vanishes(entry) for entry in residual)
    return residual == 0 or any(reduce(residual) == 0 for reduce in _REDUCTIONS)


def proved(residuals: Iterable[Expr], what: str) -> Evidence:
    """Reduce residuals that stand for the whole statement, in all its generality, to zero."""
    return _outcome("proved", [vanishes(residual) for residual in residuals], what)


def checked(outcomes: Iterable[bool], where: str) -> Evidence:
    """Run particular cases of a statement. ``where`` gives the orders, points and digits."""
    return _outcome("checked", list(outcomes), where)


def cited(theorem: str) -> Evidence:
    """Rest on a theorem from the literature, named with its source."""
    return Evidence("cited", theorem)


def _outcome(status: Status, outcomes: list[bool], detail: str) -> Evidence:
    if outcomes and all(outcomes):
        return Evidence(status, detail)
    return Evidence("failed", f"{detail}: {sum(map(bool, outcomes))} of {len(outcomes)} hold")
