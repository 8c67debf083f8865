"""The matrices S_n, D_n and U_n of ``derive.processes.configurations``, filled with numbers."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np

from derive.laws.reduction import minimal, require_own_phases
from derive.processes.configurations import (
    Groups,
    Rule,
    Shape,
    configurations,
    places,
    rules,
    shape_of,
    transitions,
)
from derive.processes.queue import QueueProcess, QueueState
from numeric.precision.arithmetic import Arithmetic, Array


class Blocks(NamedTuple):
    """With n servers busy: S_n, whose diagonal holds the rates out, D_n and U_n."""

    moves: Array
    completions: Array
    starts: Array


class Band(NamedTuple):
    """Some consecutive levels as one, with the states of the highest first.

    ``moves`` has all that happens within the band between arrivals, ``completions`` leads from its
    lowest level to the one below, and ``starts`` from its highest to the one above. ``arriving`` has
    the starts within the band, and no columns if that is one level.
    """

    moves: Array
    completions: Array
    starts: Array
    arriving: Array


class _Stencil(NamedTuple):
    """Where each parameter goes in the rows of a band's matrices, side by side, and how many times over."""

    sizes: tuple[int, ...]
    edges: tuple[int, ...]
    rows: Array
    columns: Array
    parameters: Array
    tops: Array
    bottoms: Array | None
    diagonal: Array


@lru_cache(maxsize=1024)
def _stencil(shape: Shape, listed: tuple[Rule, ...], levels: range) -> _Stencil:
    sizes = {n: len(configurations(shape, n)) for n in reversed(levels)}
    first = dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False))
    total, top = sum(sizes.values()), sizes[levels[-1]]
    below, above = (len(configurations(shape, n)) for n in (levels[0] - 1, levels[-1] + 1))
    edges = tuple(accumulate((total, below, above, total if total > top else 0)))
    entries = []
    for n in levels:
        for place, rule in enumerate(listed):
            if rule.source is None:
                offset = edges[2] + first[n + 1] if n + 1 in levels else edges[1]
            else:
                offset = first.get(n - (rule.target is None), edges[0])
            entries += [
                (first[n] + row, offset + column, place, times.numerator, times.denominator)
                for row, column, times in transitions(shape, rule, n)
            ]
    rows, columns, parameters, tops, bottoms = np.array(entries).T.copy()
    if (bottoms == 1).all():
        bottoms = None
    return _Stencil(tuple(sizes.values()), edges, rows, columns, parameters, tops, bottoms, np.arange(total))


Entries: TypeAlias = Sequence[Sequence[int]]
"""For each row of a matrix, the columns in which it is not zero."""


@lru_cache(maxsize=1024)
def _entries(shape: Shape, listed: tuple[Rule, ...], busy: int) -> list[Entries]:
    stencil = _stencil(shape, listed, range(busy, busy + 1))
    edges = (0, *stencil.edges)
    found: list[list[list[int]]] = [[[] for _ in stencil.diagonal] for _ in Blocks._fields]
    for row, column in zip(stencil.rows.tolist(), stencil.columns.tolist(), strict=True):
        block = bisect_right(edges, column) - 1
        found[block][row].append(column - edges[block])
    return list(found)


class Servers:
    """Groups of identical servers. ``parameters`` lists the rates and chances that their blocks need."""

    def __init__(self, groups: Groups, ranks: tuple[int, ...]) -> None:
        self.shape = shape_of(groups)
        self.count = sum(count for _, count in self.shape)
        found = rules(groups, ranks)
        self._rules, self.parameters = tuple(found), tuple(found.values())
        self.triangular = all(
            source is None or target is None or source < target for _, source, target, _ in found
        )
        """Whether ``moves`` has nothing below its diagonal."""
        steps = [(rule.source, rule.target) for rule in found if not rule.change]
        self.bidiagonal = self.shape == ((2, self.count),) and steps == [(0, 1)]
        """Whether a move takes configuration i of a level only to configuration i + 1."""
        self.starts_in_order = [rule.target for rule in found if rule.source is None] == [0]
        """Whether a start takes configuration i of each level to configuration i of the next."""

    def _filled(self, A: Arithmetic, values: Array, levels: range) -> tuple[_Stencil, Array]:
        stencil = _stencil(self.shape, self._rules, levels)
        rows = A.zeros((*values.shape[:-1], stencil.edges[0], stencil.edges[-1]))
        entries = values.take(stencil.parameters, -1) * stencil.tops
        rows[..., stencil.rows, stencil.columns] = (
            entries if stencil.bottoms is None else entries / stencil.bottoms
        )
        return stencil, rows

    def completions(self, A: Arithmetic, values: Array, busy: int) -> Array:
        """Return D_n alone."""
        stencil, rows = self._filled(A, values, range(busy, busy + 1))
        return rows[..., stencil.edges[0] : stencil.edges[1]]

    def band(self, A: Arithmetic, values: Array, levels: range) -> Band:
        """Return the dense matrices, given the ``parameters`` along the last axis of ``values``."""
        stencil, rows = self._filled(A, values, levels)
        moves, completions, starts, _ = stencil.edges
        rows[..., stencil.diagonal, stencil.diagonal] = -A.row_sums(rows[..., :completions])
        return Band(
            rows[..., :moves],
            rows[..., moves - stencil.sizes[-1] :, moves:completions],
            rows[..., : stencil.sizes[0], completions:starts],
            rows[..., starts:],
        )

    def entries(self, busy: int) -> list[Entries]:
        """Return where the ``blocks`` of one level are not zero, apart from the diagonal of S_n."""
        return _entries(self.shape, self._rules, busy)

    def blocks(self, A: Arithmetic, values: Array, busy: int) -> Blocks:
        """Return the matrices of one level."""
        return Blocks(*self.band(A, values, range(busy, busy + 1))[:3])


def locate(process: QueueProcess, states: Sequence[object]) -> list[tuple[QueueState, int]]:
    """Read users' states, and return each with the place of its configuration among those of its level."""
    for law, _ in process.services:
        require_own_phases(law, minimal(law))
    read = map(process.read_state, states)
    return [(state, places(process.shape, sum(state.busy))[state.busy]) for state in read]
