"""The transitions of a chain as the proofs read them, and the grouping of its states into blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import TypeAlias

from derive.errors import PrecisionError
from derive.processes.evaluation import as_expr
from derive.processes.firing import Firing
from derive.processes.levels import LevelProcess
from derive.processes.ruled import RepeatingLevels, RuleChain
from derive.processes.states import Moves, State
from derive.values import Expr

Transitions: TypeAlias = Callable[[State], Iterable[tuple[State | None, Expr]]]
"""Gives the targets and rates of all transitions from a state. The target None is outside the chain."""


def from_rules(chain: RuleChain) -> Callable[[State], Moves]:
    """Return the transitions that the rules give when they are applied to one state at a time.

    The chain's own list of transitions is made for the solvers, from many states at once, and is not trusted.
    """
    firing = Firing(chain.rules)

    def moves(state: State) -> Moves:
        for target, rate, _ in firing.moves(state):
            if not chain.occurs(target) and chain.occurs(state):
                raise PrecisionError(f"the rules lead to the state {chain.show(target)}, which is not listed")
            yield target, as_expr(rate)

    return moves


def levels_in_a_block(process: LevelProcess | RepeatingLevels) -> int:
    """Return how many levels are taken together, so that no jump passes over a block."""
    return max(process.reach, process.depth)


def block_states(process: LevelProcess | RepeatingLevels, n: int) -> list[State]:
    """Return the states of block n, level by level. Block 0 starts at the first level that repeats."""
    span = levels_in_a_block(process)
    levels = range(n * span, (n + 1) * span)
    if isinstance(process, RepeatingLevels):
        return [process.state(process.first + k, phase) for k in levels for phase in process.phases]
    return list(product(levels, process.configurations))


def reached(states: Sequence[State], moves: Transitions) -> list[State]:
    """Return some states, followed by all others that they lead to."""
    found, known = list(states), set(states)
    for state in found:
        for target, rate in moves(state):
            if target is not None and target not in known and rate != 0:
                known.add(target)
                found.append(target)
    return found


def by_distance(
    first: list[State], states: Sequence[State], moves: Callable[[State], Iterable[tuple[State, Expr]]]
) -> list[list[State]]:
    """Sort states into layers by their distance from the ``first`` ones, so that no move skips a layer.

    A move counts in both directions. States that are not connected to the first ones are left out.
    """
    neighbours = defaultdict(list)
    for source in states:
        for target, _ in moves(source):
            neighbours[source].append(target)
            neighbours[target].append(source)
    layers, left = [first], set(states) - set(first)
    while layer := list(dict.fromkeys(b for a in layers[-1] for b in neighbours[a] if b in left)):
        layers.append(layer)
        left -= set(layer)
    return layers
