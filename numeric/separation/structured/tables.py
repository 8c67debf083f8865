"""The transitions of a level process as arrays. They are exact, and so serve every arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from derive.processes.configurations import multisets
from derive.processes.groups import serves, steady_jumps
from derive.processes.levels import LevelProcess
from derive.processes.states import Configuration, changed
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array, ratio_of
from numeric.separation.structured.sparse import gather


class Transitions:
    """Transitions between numbered states, each with a jump and with a whole multiple of an exact rate."""

    def __init__(self, listed: Iterable[tuple[int, int, int, Expr]]) -> None:
        slots: dict[Expr, int] = {}
        rows = [(*numbers, slots.setdefault(rate, len(slots)), 1) for *numbers, rate in listed]
        self._hold(np.array(rows, int).reshape(-1, 5).T, list(slots))

    def _hold(self, columns: Array, parameters: Sequence[Expr]) -> None:
        self.columns, self.parameters = columns, parameters
        self.sources, self.targets, self.jumps, self._slots, self._times = columns

    @classmethod
    def of(cls, columns: Array, parameters: Sequence[Expr]) -> Transitions:
        """Take a column for each: its source, target, jump, place among the parameters, and multiple."""
        found = cls.__new__(cls)
        found._hold(columns, parameters)
        return found

    def rates(self, A: Arithmetic) -> Array:
        """Return the rates in an arithmetic."""
        return A.midpoint(self.rates_from(A.array(self.parameters)))

    def rates_from(self, values: Array) -> Array:
        """Return the rates, given the ``parameters`` along the last axis of ``values``."""
        return values[..., self._slots] * self._times

    @property
    def exact(self) -> list[Expr]:
        """The rates as they were given."""
        return [self.parameters[slot] * times for slot, times in self.columns[3:].T.tolist()]


@lru_cache(maxsize=32)
def _between_configurations(groups: tuple[tuple[int, int, tuple[tuple[int, int, int], ...]], ...]) -> Array:
    """Return the columns of ``Transitions``, given each group's size, count and moves without rates."""
    listed = [multisets(size, count) for size, count, _ in groups]
    numbers = np.arange(math.prod(map(len, listed))).reshape(list(map(len, listed)))
    found, slot = [], 0
    for group, (own, (_, _, moves)) in enumerate(zip(listed, groups, strict=True)):
        places = {counts: place for place, counts in enumerate(own)}
        rows = [
            (place, places[changed((counts,), 0, source, target)[0]], jump, slot + move, counts[source])
            for counts, place in places.items()
            for move, (source, target, jump) in enumerate(moves)
            if counts[source]
        ]
        by_own = numbers.swapaxes(0, group).reshape(len(own), -1)
        columns = np.array(rows, int).reshape(-1, 5).T.repeat(by_own.shape[1], 1)
        columns[:2] = by_own[columns[:2, :: by_own.shape[1]]].reshape(2, -1)
        found.append(columns)
        slot += len(moves)
    return np.concatenate(found, 1)


class Interior:
    """The matrices Lambda_k of section 6, which hold the jumps by k levels between configurations."""

    def __init__(self, process: LevelProcess) -> None:
        self.process = process
        self.reach, self.depth, self.width = process.reach, process.depth, process.width
        self.pattern = tuple(
            (chain.size, int(count), tuple((move.source, move.target, move.jump) for move in chain.moves))
            for chain, count in process.groups
        )
        rates = [move.rate for chain, _ in process.groups for move in chain.moves]
        self.table = Transitions.of(_between_configurations(self.pattern), rates)

    @cached_property
    def places(self) -> dict[Configuration, int]:
        """The number of each configuration."""
        return {configuration: i for i, configuration in enumerate(self.process.configurations)}

    @cached_property
    def serving(self) -> Array:
        """Which transitions bring a waiting job nearer to its service."""
        moves = [serves(chain) and move.jump <= 0 for chain, _ in self.process.groups for move in chain.moves]
        return np.array(moves)[self.table.columns[3]]

    def on_levels(self, levels: Array, first: int) -> Array:
        """Return the table's columns with the axes (row, level, transition). Level 0 starts at ``first``."""
        columns = self.table.columns[:, None].repeat(len(levels), 1)
        columns[:2] += (first + self.width * levels)[:, None]
        columns[1] += self.width * self.table.jumps
        return columns

    def blocks(self, A: Arithmetic, keep: Array | slice = slice(None)) -> dict[int, Array]:
        """Return each Lambda_k, or its part from some transitions. Lambda_0 has the rates out."""
        table, m = self.table, self.width
        sources, targets, jumps, rates = (
            x[keep] for x in (table.sources, table.targets, table.jumps, table.rates(A))
        )
        blocks = {
            int(k): gather(A, (sources * m + targets)[jumps == k], rates[jumps == k], m * m).reshape(m, m)
            for k in {0, *jumps}
        }
        blocks[0][np.diag_indices(m)] -= gather(A, sources, rates, m)
        return blocks

    def outflow(self, A: Arithmetic, keep: Array) -> Array:
        """Return the total rate of some transitions from each configuration."""
        return gather(A, self.table.sources[keep], self.table.rates(A)[keep], self.width)

    @cached_property
    def short_solutions(self) -> Array:
        """The solutions of the inner equations (3.1) that are zero from level K on, as exact rows.

        They belong to the root 0, and there are none under Assumption 2.1(v). The largest entry of each is 1:
        among rows of very different sizes, elimination would take rounding errors for its pivots.
        """
        K, m, table = self.reach, self.width, self.table
        if all(steady_jumps(chain) is not None for chain, _ in self.process.groups):
            return np.zeros((0, K * m), object)
        entries: dict[int, dict[int, Expr]] = {}
        for i, j, jump, rate in zip(table.sources, table.targets, table.jumps, table.exact, strict=True):
            for level in range(K - jump, K):
                row = entries.setdefault(int((level + jump - K) * m + j), {})
                row[int(level * m + i)] = row.get(int(level * m + i), 0) + sympy.QQ(*ratio_of(rate, 50_000))
        rows = np.array(DomainMatrix(entries, (K * m, K * m), sympy.QQ).nullspace().to_Matrix(), object)
        return rows / np.abs(rows).max(1, keepdims=True)
