"""Printed formulas beside the steps of a derivation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import sympy

from derive.derivations import derivation
from derive.output.printers import line
from derive.statements import lines_of, substituted
from derive.steps import Derivation
from derive.values import Expr
from numeric.audits.findings import Item, Result

Sides = tuple[Expr | int | str, Expr | int]
"""The two sides of an equation. The left may be given by its name alone."""

Claims = Mapping[int, Sides]
"""The two sides of printed equations, by the place of their counterparts in a step's statement."""


@lru_cache(maxsize=8)
def _derivation(model: str) -> Derivation:
    return derivation(model)


def derived(model: str, step: str) -> list[Expr]:
    """Return the equations of a step, in symbols of which nothing is assumed."""
    statement = _derivation(model)[step].statement
    plain = {symbol: sympy.Symbol(symbol.name) for symbol in statement.atoms(sympy.Symbol)}
    return lines_of(substituted(statement, plain))


def _same(found: Expr, claim: Sides, case: Mapping[Expr, int]) -> bool:
    """Say whether two equations differ only by terms moved from one side to the other."""

    def vanishes(gap: Expr) -> bool:
        if isinstance(gap, sympy.MatrixBase):
            return all(map(vanishes, gap))
        numerator = sympy.numer(sympy.together(gap.subs(case).doit()))
        return bool(sympy.powsimp(sympy.expand(numerator)) == 0)

    left, right = claim
    if str(found.lhs) == str(left):
        return vanishes(found.rhs - right)
    if isinstance(left, str):
        return False
    return any(vanishes(found.lhs - found.rhs + sign * (left - right)) for sign in (-1, 1))


def formula(
    place: str,
    printed: str,
    model: str,
    step: str,
    claims: Callable[[], Claims],
    cases: Sequence[Mapping[Expr, int]] = ({},),
    correction: tuple[str, Callable[[], Claims]] | None = None,
) -> Item:
    """Return the item for printed equations, which hold if they are those of a step that itself holds.

    Sums and products of symbolic length are written out for each of the ``cases``.
    """

    def run() -> Result:
        found, evidence = derived(model, step), _derivation(model)[step].evidence

        def holds(stated: Claims) -> bool:
            same = all(_same(found[j], claim, case) for j, claim in stated.items() for case in cases)
            return same and evidence.status != "failed"

        stated = claims()
        letters = ", ".join(dict.fromkeys(str(letter) for case in cases for letter in case))
        where = f" in {len(cases)} cases of {letters}" if letters else ""
        source = f"step {step} for {model}, which is {evidence.status}: {evidence.detail}"
        return Result(
            holds(stated),
            "; ".join(line(found[j], unicode=False) for j in stated),
            f"compared exactly{where} with {source}",
            correction is not None and holds(correction[1]()),
        )

    return Item(place, printed, run, correction[0] if correction else "")
