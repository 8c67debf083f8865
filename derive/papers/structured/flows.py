"""Putting a statement back into the balance equations that the model's own moves give.

The net flow into a state is a sum with one term for each component. A statement about all states is
therefore proved one component at a time, which works for any number of components.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

import sympy

from derive.papers.structured.setting import Plane, Setting
from derive.proofs import cancelled, proved
from derive.statements import UnreadableError
from derive.steps import Evidence
from derive.values import Expr

Case: TypeAlias = tuple[Mapping[Expr, Expr | int], Expr]
"""Values for one component's letters, such as n_i, and the term that the component should then add."""

_OVER_ALL_JUMPS = sympy.Dummy()
"""A factor that stands for the sum over the jumps k of undefined generating functions."""


def with_square_roots(s: Setting, residuals: Iterable[Expr], what: str) -> Evidence:
    """Prove identities that hold the square root of (3.7), by multiplying them out.

    Only rates that are themselves radicals can need more, which is far slower for a false statement.
    """
    moves = (
        *s.stateless_moves,
        *(move for plane in s.planes if not plane.functions for move in plane.own_moves),
    )
    rates = sympy.Tuple(*(move.rate for move in moves))
    if rates.atoms(sympy.Function) or not all(power.exp.is_Integer for power in rates.atoms(sympy.Pow)):
        return proved(residuals, what)
    return cancelled((sympy.expand(sympy.numer(sympy.together(x))) for x in residuals), what)


def per_jump(plane: Plane) -> Expr:
    """Return the factor that marks the term of one jump k as a sum over k, or 1 if the moves are listed."""
    return _OVER_ALL_JUMPS if plane.functions else sympy.S.One


def one_jump_for_all(s: Setting, expr: Expr) -> Expr:
    """Replace each sum over all jumps k by its term, with the factor ``per_jump``."""
    return expr.replace(
        lambda part: isinstance(part, sympy.Sum) and part.limits == ((s.k, -sympy.oo, s.reach),),
        lambda total: _OVER_ALL_JUMPS * total.function,
    )


def net_inflow(s: Setting, plane: Plane, state: int, ratio: Expr | int, row: Sequence[Expr | int]) -> Expr:
    """Return the net flow by one component's own moves into ``state``, at level K.

    The component is in the state n at level n_0 with the probability ``ratio**n_0 * row[n]``.
    """
    total = sympy.S.Zero
    for place, (source, target, rate, jump) in enumerate(plane.own_moves):
        if plane.functions:
            rate, arriving = plane.functions[place](1), plane.functions[place](ratio)
        else:
            arriving = rate * sympy.sympify(ratio, strict=True) ** (s.reach - jump)
        if target == state:
            total += row[source] * arriving
        if source == state:
            total -= row[source] * rate * ratio**s.reach
    return total


def stateless_inflow(s: Setting) -> Expr:
    """Return the net flow into level K by the components with one state, for the probabilities beta_0**n."""
    return sympy.Add(
        *(move.rate * (s.ratio ** (s.reach - move.jump) - s.ratio**s.reach) for move in s.stateless_moves)
    )


def _by_component(s: Setting, expr: Expr) -> dict[Plane | None, Expr]:
    """Split a sum into the term of one component of each group, and under None all that is left."""
    singles = {plane.first: plane for plane in s.planes_with_states if plane.copies == 1}
    ranges = {(s.i, p.first, p.first + p.copies - 1): p for p in s.planes_with_states if p.copies != 1}
    terms: dict[Plane | None, Expr] = defaultdict(lambda: sympy.S.Zero)

    def owners(part: Expr) -> set[Plane | None]:
        numbers = {letter.indices[0] for letter in part.atoms(sympy.Indexed)}
        return {singles.get(number) for number in numbers if number in singles or number == s.i}

    def add(part: Expr, factor: Expr) -> None:
        found = owners(part)
        varying = [inner for inner in part.args if owners(inner)] if len(found) > 1 or None in found else []
        if not found:
            terms[None] += factor * part
        elif len(found) == 1 and None not in found:
            terms[found.pop()] += factor * part
        elif isinstance(part, sympy.Sum) and found == {None} and tuple(part.limits[-1]) in ranges:
            *inner, outer = part.limits
            terms[ranges[tuple(outer)]] += factor * (
                sympy.Sum(part.function, *inner) if inner else part.function
            )
        elif part.is_Add:
            for term in part.args:
                add(term, factor)
        elif part.is_Mul and len(varying) == 1:
            add(varying[0], factor * sympy.Mul(*(other for other in part.args if other != varying[0])))
        else:
            raise UnreadableError(f"the proof needs a sum with one term for each component, not {part}")

    add(expr, sympy.S.One)
    return terms


def sum_residuals(
    s: Setting, stated: Expr, cases: Callable[[Plane], Iterable[Case]], shared: Expr
) -> Iterator[Expr]:
    """Yield residuals that all vanish if ``stated`` equals ``shared`` plus one term for each component.

    ``cases`` lists, for a group, the values that its letters can take and the term that is then expected.
    A component's stated term may also hold a part of ``shared``, if that part is the same in each case.
    """
    terms = _by_component(s, stated)
    rest = one_jump_for_all(s, terms[None]) - shared
    for plane in s.planes_with_states:
        term = one_jump_for_all(s, terms[plane])
        first, *others = (term.xreplace(values) - expected for values, expected in cases(plane))
        yield from (other - first for other in others)
        rest += plane.copies * first.xreplace({s.i: sympy.Dummy(integer=True)})
    yield rest
