"""The three ways in which a step is known. Each function runs the work and reports what came of it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import sympy

from derive.algebra import cancels
from derive.algebra import vanishes as vanishes
from derive.evidence import Evidence, Status, weakest
from derive.statements import UnreadableError, same
from derive.values import Expr

_MOST_PROVED = 4


def equation(left: Expr | int, right: Expr | int) -> Expr:
    """Return an equation that SymPy leaves as it is written."""
    return sympy.Eq(left, right, evaluate=False)


def less(small: Expr | int, large: Expr | int) -> Expr:
    """Return a strict inequality that SymPy leaves as it is written."""
    return sympy.Lt(small, large, evaluate=False)


def in_unit_disc(number: Expr) -> Expr:
    """Return the inequality |number| < 1."""
    return less(sympy.Abs(number, evaluate=False), 1)


def residual(statement: Expr) -> Expr:
    """Return the left side of an equation minus the right."""
    return statement.lhs - statement.rhs


def defined(relation: Expr, letter: Expr) -> Expr:
    """Return the value that an equation gives to a letter, in which it must be linear."""
    if relation.lhs == letter and not relation.rhs.has(letter):
        return relation.rhs
    unknown = sympy.Dummy()
    difference = residual(relation).xreplace({letter: unknown})
    slope = difference.diff(unknown)
    if slope == 0 or slope.has(unknown):
        raise UnreadableError(f"{relation} does not give {letter}")
    return -difference.subs(unknown, 0) / slope


def all_hold(outcomes: Iterable[bool]) -> bool:
    """Say whether there is an outcome, and all are true. The first that is false ends the work."""
    outcomes = iter(outcomes)
    return next(outcomes, False) and all(outcomes)


def proved(residuals: Iterable[Expr | int], what: str) -> Evidence:
    """Prove a statement by reducing residuals to zero. Together they must imply all of it."""
    return _outcome("proved", [vanishes(expr) for expr in residuals], what)


def established(facts: Iterable[bool], what: str) -> Evidence:
    """Prove a statement from facts that are each decided exactly, and that together imply it."""
    return _outcome("proved", list(facts), what)


def cancelled(residuals: Iterable[Expr | int], what: str) -> Evidence:
    """Do as ``proved`` does, by the algebra of rational functions alone. This refuses far sooner."""
    return (
        Evidence("proved", what)
        if all_hold(map(cancels, residuals))
        else Evidence("failed", f"{what}: not so")
    )


def confirmed(proof: Callable[[], Evidence], check: Evidence) -> Evidence:
    """Run a proof of a statement that has passed a numerical check. The status is that of the proof."""
    if check.status == "failed":
        return check
    found = proof()
    if found.status == "failed":
        return found
    return Evidence(found.status, f"{found.detail}; also checked: {check.detail}")


def checked(outcomes: Iterable[bool], where: str) -> Evidence:
    """Report on particular cases of a statement. ``where`` gives the orders, points and digits."""
    return _outcome("checked", list(outcomes), where)


def in_the_roots(letter: str, order: Expr, residuals: Callable[[int], Iterable[Expr]], what: str) -> Evidence:
    """Prove an identity in ``order`` roots if that is a small number, and else check each small order."""
    if order.is_Integer and order <= _MOST_PROVED:
        return proved(residuals(int(order)), f"{what}, with symbols for the roots")
    cases = (vanishes(expr) for small in range(1, _MOST_PROVED + 1) for expr in residuals(small))
    return checked(
        cases, f"{what}, exactly and with symbols for the roots, for {letter} up to {_MOST_PROVED}"
    )


def cited(theorem: str, statement: Expr, says: Expr, example: Evidence | None = None) -> Evidence:
    """Rest on a theorem from the literature.

    Args:
        theorem: Its name and source.
        statement: The statement that is being judged.
        says: What the theorem says, in the step's letters. Any other statement fails.
        example: The outcome of a check of the statement on examples.
    """
    if not same(statement, says):
        return Evidence("failed", f"this is not what the source says: {theorem}")
    if example is None:
        return Evidence("cited", theorem)
    if example.status == "failed":
        return example
    return Evidence("cited", f"{theorem}; also {example.status}: {example.detail}")


def citing(
    theorem: str, says: Expr, check: Callable[[Expr], Evidence] | None = None
) -> Callable[[Expr], Evidence]:
    """Return the function that judges a statement by ``cited``, with a check on examples if there is one."""
    return lambda statement: cited(theorem, statement, says, check(statement) if check else None)


def together(*parts: Evidence) -> Evidence:
    """Join the evidence for the parts of a statement. It is as strong as the weakest part."""
    status = weakest(part.status for part in parts)
    if status == "failed":
        return next(part for part in parts if part.status == "failed")
    return Evidence(status, "; ".join(part.detail for part in parts))


def _outcome(status: Status, outcomes: list[bool], detail: str) -> Evidence:
    if all_hold(outcomes):
        return Evidence(status, detail)
    return Evidence("failed", f"{detail}: {sum(map(bool, outcomes))} of {len(outcomes)} hold")


def positive(certificate: Expr) -> Expr:
    """Return a residual that is zero if SymPy can tell from its symbols' signs that this is positive."""
    return sympy.sign(certificate) - 1
