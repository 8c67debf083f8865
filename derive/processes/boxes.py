"""The rules in all states within the variables' ranges at once, which is far quicker than one by one.

This takes conditions and updates that are made of whole numbers. It only finds what the walk from state to
state would find, and leaves the chain to that walk if a rule fails in a state that is reached.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.errors import ProductFormError
from derive.processes.elimination import Numbers
from derive.processes.evaluation import TESTS, Exact, known_sign
from derive.processes.firing import Firing
from derive.processes.graphs import breadth_first
from derive.text.conditions import Indicator
from derive.text.rules import Rule
from derive.values import Expr

LARGEST = 2**31
"""The limit on the numbers in arrays, and on their products."""

_NO_MOVE, _FAULT = -1, -2
"""What stands for the target of a rule that does not fire, or that fails."""

_OPERATIONS: dict[type, np.ufunc] = {
    sympy.Add: np.add,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
}


class NotWholeError(Exception):
    """An expression is not made of small whole numbers."""


class Walked(NamedTuple):
    """The states in the order of their discovery, with the axes (variable, state), and their transitions."""

    columns: NDArray[Any]
    sources: Numbers
    targets: Numbers
    rates: NDArray[np.object_]


def _product(a: Any, b: Any) -> Any:
    """Sums need no such check, since no text has enough terms for them to overflow."""
    if int(np.abs(a).max(initial=0)) * int(np.abs(b).max(initial=0)) >= LARGEST:
        raise NotWholeError
    return a * b


def in_states(expr: Expr, variables: Sequence[Expr], columns: Numbers) -> Any:
    """Return an expression or a condition in many states: an array, or one value if it is constant."""
    if expr.is_Symbol and expr in variables:
        return columns[variables.index(expr)]
    if expr is sympy.true or expr is sympy.false:
        return np.bool_(bool(expr))
    if expr.is_Integer and abs(expr.p) < LARGEST:
        return np.int64(expr.p)
    parts = [in_states(part, variables, columns) for part in expr.args]
    if expr.is_Relational:
        return TESTS[expr.rel_op](*parts)
    if operation := _OPERATIONS.get(type(expr)):
        return reduce(operation, parts)
    if expr.is_Mul:
        return reduce(_product, parts)
    if isinstance(expr, Indicator | sympy.Abs):
        return np.abs(parts[0].astype(np.int64))
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp < 32:
        return reduce(_product, parts[:1] * int(expr.exp))
    raise NotWholeError


class Box:
    """The states up to a ``ceiling`` on the level, if there is one, numbered level by level."""

    def __init__(self, firing: Firing, ceiling: int | None) -> None:
        self._firing, axis = firing, firing.axis or 0
        self._lengths = [(ceiling if high is None else high) - low + 1 for low, high in firing.ranges]
        self._order = sorted(range(len(self._lengths)), key=lambda place: place != axis)
        self._strides = [
            math.prod(self._lengths[later] for later in self._order[self._order.index(place) + 1 :])
            for place in range(len(self._order))
        ]
        self.size = math.prod(self._lengths)

    def _states(self, numbers: Numbers) -> Numbers:
        columns = numbers // np.array(self._strides)[:, None]
        for place in self._order[1:]:
            columns[place] %= self._lengths[place]
        return columns + np.array(self._firing.start)[:, None]

    def _rates(self, number: int, columns: Numbers, holds: Any) -> tuple[list[Exact], Any]:
        """Return the values of a rule's rate, with None for a fault, and which one each state has."""
        variables, used = self._firing.rules.state, self._firing.rules.rules[number].rate.free_symbols
        key: Any = 0
        states, found = [self._firing.start], []
        if places := [place for place, variable in enumerate(variables) if variable in used]:
            key, sources = np.zeros(self.size, int), np.flatnonzero(np.broadcast_to(holds, self.size))
            codes = np.array(self._strides)[places] @ columns[places]
            _, firsts, key[sources] = np.unique(codes[sources], return_index=True, return_inverse=True)
            states = columns[:, sources[firsts]].T.tolist() or states
        for state in states:
            try:
                value = self._firing.rate(number, state)
                found.append(None if known_sign(value) == -1 else value)
            except ProductFormError:
                found.append(None)
        return found, key

    def walk(self, most: int) -> Walked | None:
        """Return what is reached from the start, or None if that is left to the walk from state to state."""
        try:
            return self._walk(most)
        except NotWholeError:
            return None

    def _targets(self, rule: Rule, columns: Numbers, each: Numbers) -> Any:
        """Return the number of the state that a rule's updates lead to from each, or else ``_FAULT``."""
        variables, ends, misses = self._firing.rules.state, each, np.False_
        for name, value in rule.updates:
            place, after = variables.index(name), in_states(value, variables, columns)
            low, high = self._firing.ranges[place]
            misses = misses | (after < low) | (after > (LARGEST if high is None else high))
            ends = ends + (after - columns[place]) * self._strides[place]
        return np.where(misses, _FAULT, ends)

    def _walk(self, most: int) -> Walked | None:
        firing, each = self._firing, np.arange(self.size)
        variables, rules = firing.rules.state, firing.rules.rules
        if max(map(abs, firing.start)) + self.size >= LARGEST:
            return None
        columns, rates = self._states(each), list[Exact]()
        targets, slots = np.empty((2, self.size, len(rules)), int)
        for number, rule in enumerate(rules):
            holds = in_states(rule.condition, variables, columns)
            own, key = self._rates(number, columns, holds)
            ends = self._targets(rule, columns, each)
            if any(
                idle := [_FAULT if rate is None else 0 if known_sign(rate) != 0 else _NO_MOVE for rate in own]
            ):
                instead = np.array(idle)[key]
                ends = np.where(instead, instead, ends)
            targets[:, number], slots[:, number] = np.where(holds, ends, _NO_MOVE), len(rates) + key
            rates += own
        if (size := max(self.size, int(targets.max()) + 1)) > most:
            return None
        firing_rules = targets >= 0
        reached = breadth_first(size, firing_rules.nonzero()[0], targets[firing_rules], [0])
        listed, numbers = reached[reached < self.size], np.empty(size, int)
        numbers[reached] = np.arange(len(reached))
        if (targets := targets[listed]).min() == _FAULT:
            return None
        rows, fired = (targets >= 0).nonzero()
        sources, table = listed[rows], np.fromiter(rates, object, len(rates))
        targets, slots = targets[rows, fired], slots[sources, fired]
        is_symbolic = any(rate is not None and known_sign(rate) is None for rate in rates)
        firing.note(
            np.bincount(fired).nonzero()[0].tolist(),
            [rates[slot] for slot in dict.fromkeys(slots.tolist())] if is_symbolic else (),
        )
        moving = sources != targets
        return Walked(
            self._states(reached), numbers[sources[moving]], numbers[targets[moving]], table[slots[moving]]
        )
