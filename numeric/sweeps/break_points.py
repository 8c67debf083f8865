"""Sweeps of a ``Process`` over a symbol in the ``Min`` or ``Max`` of a rate, as a in ``Max(a - n, 0)``.

The variables are whole numbers, so the choice in each state depends only on the whole part of a *break
point*, here a. The points of a sweep that agree in those parts have the same formulas for their rates.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from derive import values
from derive.models.process import Process, with_rules
from derive.text.conditions import Indicator
from derive.text.rules import Rules
from derive.values import Expr
from numeric.kernels.bounded import Bounded, Floats
from numeric.kernels.formula import formula
from numeric.precision.arithmetic import FLOAT, Array
from numeric.sweeps.batches import as_floats


class _Choice(NamedTuple):
    """The ``extreme`` is ``above`` where ``integer`` exceeds the ``point``, else ``below``."""

    extreme: Expr
    integer: Expr
    point: Expr
    above: Expr
    below: Expr


def _choices(rules: Rules) -> Iterator[_Choice]:
    state = set(rules.state)
    for extreme in sympy.ordered(
        sympy.Tuple(*(rule.rate for rule in rules.rules)).atoms(sympy.Min, sympy.Max)
    ):
        if len(extreme.args) != 2:
            continue
        first, second = extreme.args
        constant, varying = sympy.expand(first - second).as_independent(*state, as_Add=True)
        slope, integer = sympy.factor_terms(varying).as_independent(*state, as_Add=False)
        if integer.is_integer and integer.free_symbols <= state and (way := values.sign(slope)):
            above, below = (
                (first, second) if (way == 1) == isinstance(extreme, sympy.Max) else (second, first)
            )
            if (point := -constant / slope).free_symbols:
                yield _Choice(extreme, integer, point, above, below)


def _between(rules: Rules, choices: Sequence[_Choice], wholes: Sequence[int]) -> Rules:
    """Return the rules where each break point lies between a whole number and the next."""
    table = {
        extreme: above * Indicator(sympy.Gt(integer, whole)) + below * Indicator(sympy.Le(integer, whole))
        for (extreme, integer, _, above, below), whole in zip(choices, wholes, strict=True)
    }
    return replace(rules, rules=tuple(replace(rule, rate=rule.rate.xreplace(table)) for rule in rules.rules))


def only_in_break_points(rules: Rules) -> set[Expr]:
    """Return the symbols that shape a chain through the whole parts of break points, and in no other way."""
    choices = list(_choices(rules))
    return rules.structural - _between(rules, choices, [0] * len(choices)).structural


def alike(model: Process, columns: Mapping[str, Array], places: Array) -> Iterator[tuple[Process, Array]]:
    """Yield groups of points, with rules that hold at each and leave no choice to a symbol.

    A point with a break point that floats cannot tell from a whole number is in no group.
    """
    choices, symbols = list(_choices(model.rules)), model.symbols
    if not choices:
        yield model, places
        return
    points = [Bounded.of(as_floats(columns[symbol.name][places])) for symbol in symbols]
    with FLOAT:
        found = formula(symbols, tuple(choice.point for choice in choices))(Floats(len(places)), *points)
        wholes = np.array([np.floor(x.value.real) for x in found])
        clear = [
            (np.abs(x.value - np.round(x.value.real)) > 8 * x.error) & (x.value.imag == 0) for x in found
        ]
    kept = np.all(clear, 0)
    keys, groups = np.unique(wholes.T[kept], axis=0, return_inverse=True)
    for group, key in enumerate(keys.tolist()):
        if len(some := places[kept][groups.ravel() == group]) > 1:
            yield with_rules(model, _between(model.rules, choices, list(map(int, key)))), some
