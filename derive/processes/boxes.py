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
import scipy.sparse
import sympy
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from derive.errors import ProductFormError
from derive.processes.elimination import Numbers
from derive.processes.evaluation import TESTS, Exact, compiled, known_sign, sign
from derive.processes.firing import Firing
from derive.text.conditions import Indicator
from derive.values import Expr

LARGEST = 2**31
"""Numbers below this can be multiplied without overflow."""

FEW_LINKS = 1000
"""Up to so many transitions, a search in Python takes less time than to build a sparse graph."""

_OPERATIONS: dict[type, np.ufunc] = {
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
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


def _small(x: Any) -> Any:
    if np.abs(x).max(initial=0) >= LARGEST:
        raise NotWholeError
    return x


def in_states(expr: Expr, variables: Sequence[Expr], columns: Numbers) -> Any:
    """Return an expression or a condition in many states: an array, or one value if it is constant."""
    if expr.is_Symbol and expr in variables:
        return columns[variables.index(expr)]
    if expr is sympy.true or expr is sympy.false:
        return np.bool_(bool(expr))
    if expr.is_Integer and abs(int(expr)) < LARGEST:
        return np.int64(int(expr))
    parts = [in_states(part, variables, columns) for part in expr.args]
    if expr.is_Relational:
        return TESTS[expr.rel_op](*parts)
    if operation := _OPERATIONS.get(type(expr)):
        return reduce(lambda a, b: _small(operation(a, b)), parts)
    if isinstance(expr, Indicator | sympy.Abs):
        return np.abs(parts[0].astype(np.int64))
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp < 32:
        return reduce(lambda a, b: _small(a * b), parts[:1] * int(expr.exp))
    raise NotWholeError


def graph(size: int, sources: Numbers, targets: Numbers) -> Any:
    """Return transitions that are in the order of their sources, for SciPy's searches."""
    starts = np.searchsorted(sources, np.arange(size + 1)).astype(np.int32)
    return scipy.sparse.csr_array((np.ones(len(targets)), targets.astype(np.int32), starts), (size, size))


def breadth_first(size: int, sources: Numbers, targets: Numbers, starts: Numbers) -> Numbers:
    """Return the states that a few transitions lead to from the ``starts``, in the order of discovery."""
    following: list[list[int]] = [[] for _ in range(size)]
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        following[source].append(target)
    seen = set(queue := starts.tolist())
    for source in queue:
        for target in following[source]:
            if target not in seen:
                seen.add(target)
                queue.append(target)
    return np.array(queue, np.int64)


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

    def _rates(self, rate: Expr, columns: Numbers) -> tuple[list[Exact], Numbers]:
        """Return the different values of a rate, with None for a fault, and which one each state has."""
        variables, used = self._firing.rules.state, rate.free_symbols
        key, firsts = np.zeros(columns.shape[1], int), np.zeros(1, int)
        if places := [place for place, variable in enumerate(variables) if variable in used]:
            codes = np.array(self._strides)[places] @ columns[places]
            _, firsts, key = np.unique(codes, return_index=True, return_inverse=True)
        function, found = compiled(rate, variables), []
        for state in columns[:, firsts].T.tolist():
            try:
                value = function(state, sign)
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

    def _walk(self, most: int) -> Walked | None:
        firing, each = self._firing, np.arange(self.size)
        variables, rules = firing.rules.state, firing.rules.rules
        if max(map(abs, firing.start)) + self.size >= LARGEST:
            return None
        columns, faulty = self._states(each), np.zeros(self.size, bool)
        (targets, slots), rates = np.full((2, self.size, len(rules)), -1), list[Exact]()
        for number, rule in enumerate(rules):
            sources = each[in_states(rule.condition, variables, columns) & (each >= 0)]
            if not len(sources):
                continue
            own, key = self._rates(rule.rate, columns[:, sources])
            faulty[sources] |= np.array([rate is None for rate in own])[key]
            fires = np.array([rate is not None and known_sign(rate) != 0 for rate in own])[key]
            sources, before = sources[fires], columns[:, sources[fires]]
            ends, fits = sources, np.ones(len(sources), bool)
            for name, value in rule.updates:
                place, after = variables.index(name), in_states(value, variables, before)
                low, high = firing.ranges[place]
                fits &= (after >= low) & (after <= (LARGEST if high is None else high))
                ends = ends + (after - before[place]) * self._strides[place]
            faulty[sources] |= ~fits
            targets[sources, number], slots[sources, number] = (
                np.where(fits, ends, -1),
                len(rates) + key[fires],
            )
            rates += own
        targets[targets == each[:, None]] = -1
        if (size := max(self.size, int(targets.max(initial=0)) + 1)) > most:
            return None
        moving = targets >= 0
        links = size, np.nonzero(moving)[0], targets[moving]
        if max(size, len(links[1])) <= FEW_LINKS:
            reached = breadth_first(*links, each[:1])
        else:
            reached = breadth_first_order(graph(*links), 0, return_predecessors=False).astype(np.int64)
        listed = reached[reached < self.size]
        if faulty[listed].any():
            return None
        numbers, moving, slots = np.zeros(size, int), moving[listed], slots[listed]
        numbers[reached] = np.arange(len(reached))
        table = np.fromiter(rates, object, len(rates))
        used, firsts = np.unique(slots[slots >= 0], return_index=True)
        firing.note(np.flatnonzero((slots >= 0).any(0)).tolist(), table[used[np.argsort(firsts)]])
        sources = numbers[listed[np.nonzero(moving)[0]]]
        return Walked(self._states(reached), sources, numbers[targets[listed][moving]], table[slots[moving]])
