"""The states of a level process, and how users write them.

A *configuration* says, for each group of like components, how many are in each state. A *structured* state
is ``(level, configuration)`` with a level of 0 or more. Every other state belongs to the boundary, the set
V of Selen, Adan and van Leeuwaarden: it starts with a negative level or with a name.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

from derive import values
from derive.errors import InputError
from derive.values import Expr

Configuration: TypeAlias = tuple[tuple[int, ...], ...]
State: TypeAlias = tuple[Any, ...]
Written: TypeAlias = "str | int | tuple[Written, ...]"
"""A state as users write it, or a part of one."""

Moves: TypeAlias = Iterator[tuple[State, Expr]]
"""The targets of some transitions, each with its rate."""


def is_structured(state: State) -> bool:
    """Say whether a state is outside the boundary."""
    return isinstance(state[0], int) and state[0] >= 0


def changed(
    configuration: Configuration, group: int, source: int | None, target: int | None
) -> Configuration:
    """Return a configuration after one component has left ``source`` and entered ``target``."""
    counts = tuple(n - (state == source) + (state == target) for state, n in enumerate(configuration[group]))
    return (*configuration[:group], counts, *configuration[group + 1 :])


def index(value: object, name: str, least: int | None = 0) -> int:
    """Return an integer that is part of a state or of a move."""
    if type(value) is int and (least is None or value >= least):
        return value
    number = values.exact(value, name)
    if not number.is_Integer or (least is not None and number < least):
        bound = "" if least is None else f", {least} or more"
        raise InputError(f"{name} must be an integer{bound}, not {values.show(number)}")
    return int(number)


def plain_state(given: object, depth: int = 0) -> Written:
    """Return a user's state as strings, integers and tuples of these."""
    if isinstance(given, str):
        return str(given)
    if isinstance(given, list | tuple) and given and depth < 2:
        return tuple(plain_state(part, depth + 1) for part in given)
    return index(given, "each part of a state that is not a name", None)


def read_occupation(given: object, size: int, count: int) -> tuple[int, ...]:
    """Read the state of a group: a list with the number of components in each state, or one integer.

    The integer is the state of a single component, or the number in state 1 of two-state components.
    """
    if isinstance(given, list | tuple):
        counts = tuple(index(n, "a number of components") for n in given)
    elif count == 1:
        state = index(given, "the state of a component")
        counts = tuple(int(state == other) for other in range(size))
    else:
        ones = index(given, "a number of components")
        counts = (count - ones, ones)
    if len(counts) != size or sum(counts) != count or min(counts) < 0:
        short = ""
        if count == 1:
            short = f"a state from 0 to {size - 1}, or "
        elif size == 2:
            short = f"the number in state 1, from 0 to {count}, or "
        raise InputError(
            f"{given!r} is not a state of a group of {count} with {size} states: give {short}a list of "
            f"{size} numbers that sum to {count}"
        )
    return counts


def write_occupation(counts: tuple[int, ...]) -> int | tuple[int, ...]:
    """Write the state of a group in the shortest way that ``read_occupation`` reads."""
    if sum(counts) == 1:
        return counts.index(1)
    return counts[1] if len(counts) == 2 else counts
