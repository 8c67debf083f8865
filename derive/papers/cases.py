"""A step of a general method, as it reads for one model: without what is empty or says nothing there."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import sympy

from derive.statements import lines_of, statement_of
from derive.steps import Evidence, Step
from derive.values import Expr


def _without_single_terms(run: Expr) -> Expr:
    """Write out a sum or a product that has one term or none, or whose terms are all alike."""
    *inner, (index, low, high) = run.limits
    is_sum = isinstance(run, sympy.Sum)
    term = _without_single_terms(run.func(run.function, *inner)) if inner else run.function
    if high == low:
        return plain(term.subs(index, low))
    if high == low - 1:
        return sympy.S.Zero if is_sum else sympy.S.One
    if not term.has(index) and high is not sympy.oo:
        return term * (high - low + 1) if is_sum else term ** (high - low + 1)
    return run.func(term, (index, low, high))


def plain(expr: Expr) -> Expr:
    """Return an expression without sums and products of a single term."""
    return expr.replace(lambda part: isinstance(part, sympy.Sum | sympy.Product), _without_single_terms)


def at(expr: Expr, values: Mapping[Expr, Expr | int]) -> Expr:
    """Put values for letters, but not for the indices of sums and products."""
    table = {letter: sympy.sympify(value, strict=True) for letter, value in values.items()}
    indices = {letter: value for letter, value in table.items() if letter.is_Symbol}
    expr = plain(expr.subs(indices)) if expr.has(*indices) else plain(expr)
    return plain(expr.xreplace({letter: value for letter, value in table.items() if not letter.is_Symbol}))


def specialised(step: Step, change: Callable[[Expr], Expr] = plain, void: Collection[int] = ()) -> Step:
    """Return a step with what is special to the model put into its statement.

    A relation is left out if it repeats an earlier one, if its sides have become the same, or if it only gave
    a letter that is gone. The proof sees every relation that is shown: the general one if the relation is
    its case, and otherwise the relation as it is given.

    Args:
        step: The general step. It must not be in a derivation yet.
        change: Rewrites one side of a relation, by facts that hold in the model.
        void: The places of the relations about states that the model does not have.
    """
    general = lines_of(step.statement)
    shown: dict[int, Expr] = {}
    for place, relation in enumerate(general):
        left, right = map(change, relation.args)
        is_gone = relation.lhs.is_Indexed and not left.is_Indexed and isinstance(relation, sympy.Eq)
        case = relation.func(left, right, evaluate=False)
        if not (place in void or is_gone or left == right or case in shown.values()):
            shown[place] = case
    if list(shown.values()) == general or not shown:
        return step

    def establish(statement: Expr) -> Evidence:
        given = dict(zip(shown, lines_of(statement), strict=True))
        whole = [
            x if given.get(place) == shown.get(place) else given[place] for place, x in enumerate(general)
        ]
        return replace(step, rests_on=()).judge(
            sympy.Tuple(*whole) if isinstance(step.statement, sympy.Tuple) else whole[0]
        )

    return replace(step, statement=statement_of(shown.values()), establish=establish)
