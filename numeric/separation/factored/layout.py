"""Where each rate of a small queue goes in its matrices. This is found once for each structure.

Jobs arrive one at a time. The cuts and the kinds of jobs are those of ``levels``, but here the phase or the
kind changes fastest, so that the balance equations of the states with idle servers have a narrow band.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from derive.processes.configurations import Rule, Shape, level_sizes, transitions
from numeric.precision.arithmetic import Array


class Matrices(NamedTuple):
    """The matrices of a queue. Of the states on a cut, those for crossing it upwards come first.

    Attributes:
        level: Minus the generator within a level where all servers are busy.
        entering: The chances of that level's states, for each way into it.
        leaving: The rates of each way out of it.
        rewards: For each of its states, one and the rate of arrivals.
        exits: Its rates of completions.
        rising: The rates from the states with one idle server to the cut above them.
        rates_out: The rate out of each state with idle servers.
        band: Minus the generator on those states, in LAPACK's storage of its transpose, with a spare row.
    """

    level: Array
    entering: Array
    leaving: Array
    rewards: Array
    exits: Array
    rising: Array
    rates_out: Array
    band: Array


class _Entries(NamedTuple):
    """A sparse matrix. An entry is a multiple of a product of three parameters, of which number 0 is one."""

    rows: Array
    columns: Array
    multiples: Array
    factors: Array

    def at(self, rows: Array, columns: Array | int, sign: int = 1) -> _Entries:
        return _Entries(rows, columns + 0 * rows, sign * self.multiples, self.factors)


def _sparse(entries: Iterable[tuple[int, int, float, int, int, int]]) -> _Entries:
    table = np.array(list(entries), float).reshape(-1, 6)
    whole = table.astype(np.intp)
    return _Entries(whole[:, 0], whole[:, 1], table[:, 2], whole[:, 3:])


def _identity(size: int) -> _Entries:
    return _Entries(np.arange(size), np.arange(size), np.ones(size), np.zeros((size, 3), np.intp))


def _joined(*parts: _Entries) -> _Entries:
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _kronecker(servers: _Entries, arrivals: _Entries, height: int, width: int) -> _Entries:
    """Return a Kronecker product. The servers' parameter is the first factor, and no other is theirs."""
    return _Entries(
        np.add.outer(servers.rows * height, arrivals.rows).ravel(),
        np.add.outer(servers.columns * width, arrivals.columns).ravel(),
        np.outer(servers.multiples, arrivals.multiples).ravel(),
        (servers.factors[:, None] + arrivals.factors).reshape(-1, 3),
    )


def _of_servers(
    shape: Shape, rules: tuple[Rule, ...], levels: range, first: list[int], change: int
) -> _Entries:
    """Return the moves, starts or completions on some levels. ``first`` is where each level begins."""
    return _sparse(
        (first[busy] + row, first[busy + change] + column, float(multiple), slot, 0, 0)
        for slot, rule in enumerate(rules, start=1)
        if rule.change == change
        for busy in levels
        for row, column, multiple in transitions(shape, rule, busy)
    )


class Layout:
    """The parameters are one, those of the servers' ``rules``, and the ``arrivals`` entries of a ``Placing``.

    Attributes:
        first: Where each level with idle servers begins among their states, and then their number.
        counts: For each of those states, one and the number of jobs.
        sources, targets: The ends of the transitions between them.
        width: The number of diagonals of the band on either side of the main one.
    """

    def __init__(
        self, shape: Shape, rules: tuple[Rule, ...], k: int, kinds: int, arrivals: tuple[tuple[int, int], ...]
    ) -> None:
        *idle, size = level_sizes(shape)
        c, first = len(idle), [0, *accumulate(idle)]
        slots = [(i, j, slot) for slot, (i, j) in enumerate(arrivals, start=1 + len(rules))]
        silent = _sparse((i, j, 1, 0, slot, 0) for i, j, slot in slots if i < k and j < k)
        arriving = _sparse((i, j - k, 1, 0, slot, 0) for i, j, slot in slots if i < k <= j)
        resting = _sparse((i - k, j, 1, 0, slot, 0) for i, j, slot in slots if i >= k)
        renewing = _sparse(
            (i, j, 1, 0, rate, chance)
            for i, kind, rate in slots
            for row, j, chance in slots
            if row == kind >= k
        )

        def alone(levels: range, first: list[int], change: int) -> _Entries:
            return _kronecker(_of_servers(shape, rules, levels, first, change), _identity(k), k, k)

        busy, one_idle, apart = range(c, c + 1), range(c - 1, c), [0] * (c + 1)
        moves = _joined(alone(busy, apart, 0), _kronecker(_identity(size), silent, k, k))
        up, down = _kronecker(_identity(size), arriving, k, kinds), alone(busy, apart, -1)
        restarts, outs = alone(one_idle, apart, 1), _joined(moves, up, down)
        rising = _kronecker(_of_servers(shape, rules, one_idle, apart, 1), arriving, k, kinds)
        within = _joined(
            alone(range(c), first, 0),
            alone(range(1, c), first, -1),
            _kronecker(_of_servers(shape, rules, range(c - 1), first, 1), renewing, k, k),
            _kronecker(_identity(first[c]), silent, k, k),
        )
        self.first, self.sources, self.targets = [k * n for n in first], within.rows, within.columns
        m, upward, downward, states = k * size, kinds * size, k * idle[-1], self.first[c]
        leaves = _joined(within, rising.at(rising.rows + self.first[c - 1], 0))
        self.width = width = max(downward, int(np.abs(within.rows - within.columns).max(initial=0)))
        self.counts = np.array([np.ones(states), np.repeat(np.arange(c), np.diff(self.first))])
        self.identity, self.ones = np.eye(upward), np.ones((upward + downward, 1))
        each = _identity(m)
        blocks: list[tuple[tuple[int, int], *tuple[_Entries, ...]]] = [
            ((m, m), moves.at(moves.rows, moves.columns, -1), outs.at(outs.rows, outs.rows)),
            (
                (upward + downward, m),
                _kronecker(_identity(size), resting, kinds, k),
                restarts.at(upward + restarts.rows, restarts.columns),
            ),
            ((m, upward + downward), up, down.at(down.rows, upward + down.columns)),
            ((m, 2), each.at(each.rows, 0), up.at(up.rows, 1)),
            ((m, 1), down.at(down.rows, 0)),
            ((downward, upward), rising),
            ((states, 1), leaves.at(leaves.rows, 0)),
            (
                (states + 1, 3 * width + 1),
                leaves.at(leaves.rows, 2 * width),
                within.at(within.rows, 2 * width + within.columns - within.rows, -1),
            ),
        ]
        self._size, self._views, placed = 0, [], []
        for sides, *parts in blocks:
            placed += [part.at(self._size + part.rows * sides[1] + part.columns, 0) for part in parts]
            self._views.append((slice(self._size, self._size + math.prod(sides)), sides))
            self._size += math.prod(sides)
        self._places, _, self._multiples, factors = _joined(*placed)
        cube = (1 + len(rules) + len(arrivals),) * 3
        products, self._products = np.unique(np.ravel_multi_index(factors.T, cube), return_inverse=True)
        self._factors = np.array(np.unravel_index(products, cube))

    def filled(self, parameters: Array) -> tuple[Matrices, Array]:
        """Return the matrices, and minus the rates from ``sources`` to ``targets``."""
        entries = np.multiply.reduce(parameters.take(self._factors)).take(self._products)
        entries *= self._multiples
        flat = np.bincount(self._places, entries, self._size)
        matrices = Matrices._make([flat[part].reshape(sides) for part, sides in self._views])
        return matrices, entries[len(entries) - len(self.sources) :]


layout_of = lru_cache(maxsize=64)(Layout)
