"""Checks that need only a chain's transitions: its balance equations, and a second list of the same."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import mpmath

from numeric.crosscheck.agreement import agreement, judge, mp
from numeric.crosscheck.report import Outcome

State = TypeVar("State", bound=Hashable)


def check_balance(
    states: Sequence[State],
    sources: Iterable[State],
    moves: Callable[[State], Iterable[tuple[State, Any]]],
    probabilities: Callable[[list[State]], Iterable[Any]],
    required: float,
    what: str,
) -> Outcome:
    """Pass if the flow out of each of ``states`` is the flow into it, to ``required`` digits.

    ``moves(state)`` yields each target with its rate. ``sources`` holds every state that has a move
    into ``states``, and may hold others: only the probabilities that occur are asked for.
    """
    inflows: dict[State, list[tuple[State, Any]]] = {state: [] for state in states}
    for source in sources:
        for target, rate in moves(source):
            if target in inflows and target != source:
                inflows[target].append((source, rate))
    needed = list(dict.fromkeys([*states, *(source for into in inflows.values() for source, _ in into)]))
    p = dict(zip(needed, map(mp, probabilities(needed)), strict=True))
    digits = {}
    for state, into in inflows.items():
        outflow = p[state] * mpmath.fsum(mp(rate) for target, rate in moves(state) if target != state)
        inflow = mpmath.fsum(p[source] * mp(rate) for source, rate in into)
        if inflow or outflow:  # probabilities that are all zero would balance any chain
            digits[f"the flows into and out of {state}"] = (
                agreement(inflow, outflow) if p[state] >= 0 else 0.0
            )
    return judge(digits, required, what)


def compare_moves(
    states: Iterable[State],
    found: Callable[[State], Iterable[tuple[State, Any]]],
    expected: Callable[[State], Iterable[tuple[State, Any]]],
) -> dict[str, float]:
    """Return the digits to which two lists of a chain's transitions agree on each rate out of ``states``."""
    digits: dict[str, float] = {}
    for state in states:
        rates: dict[State, list[Any]] = defaultdict(lambda: [0, 0])
        for side, moves in enumerate((found, expected)):
            for target, rate in moves(state):
                if target != state:
                    rates[target][side] += mp(rate)
        digits |= {f"the rate from {state} to {target}": agreement(*pair) for target, pair in rates.items()}
    return digits
