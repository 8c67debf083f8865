"""The aggregated states of groups of identical servers, and the transitions between them.

A *configuration* counts the busy servers in each phase, group after group. With n servers busy,
S_n holds the moves between phases, D_n the completions and U_n the start of a job at an idle server.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from itertools import accumulate, combinations_with_replacement, product
from math import comb
from typing import NamedTuple

import sympy

from derive.laws.phase_type import PhaseLaw
from derive.values import Expr

Configuration = tuple[int, ...]
Groups = Sequence[tuple[PhaseLaw, Expr | int]]
Shape = tuple[tuple[int, int], ...]
"""The number of phases and the number of servers of each group."""


def shape_of(groups: Groups) -> Shape:
    """Return the sizes of the groups."""
    return tuple((int(law.phases), int(count)) for law, count in groups)


@lru_cache(maxsize=1024)
def multisets(kinds: int, size: int) -> tuple[Configuration, ...]:
    """Return the ways to put ``size`` like things into ``kinds`` boxes, with the first box fullest first."""
    sums = combinations_with_replacement(range(size + 1), kinds - 1)
    counts = (tuple(b - a for a, b in zip((0, *cuts), (*cuts, size), strict=True)) for cuts in sums)
    return tuple(counts)[::-1]


def _splits(capacities: Sequence[int], total: int) -> Iterator[tuple[int, ...]]:
    if not capacities:
        yield ()
        return
    for first in range(min(capacities[0], total), max(0, total - sum(capacities[1:])) - 1, -1):
        yield from ((first, *rest) for rest in _splits(capacities[1:], total - first))


@lru_cache(maxsize=1024)
def configurations(shape: Shape, busy: int) -> tuple[Configuration, ...]:
    """Return the configurations with this many servers busy."""
    return tuple(
        sum(parts, ())
        for split in _splits([count for _, count in shape], busy)
        for parts in product(*(multisets(phases, n) for (phases, _), n in zip(shape, split, strict=True)))
    )


@lru_cache(maxsize=64)
def level_sizes(shape: Shape) -> tuple[int, ...]:
    """Return the number of configurations with 0, 1, ... servers busy, without listing them."""
    sizes = [1]
    for phases, count in shape:
        merged = [0] * (len(sizes) + count)
        for n in range(count + 1):
            for busy, size in enumerate(sizes):
                merged[busy + n] += size * comb(n + phases - 1, n)
        sizes = merged
    return tuple(sizes)


class Rule(NamedTuple):
    """One server of a group goes from a phase to a phase; ``None`` stands for idle."""

    group: int
    source: int | None
    target: int | None
    ranks: tuple[int, ...] = ()
    """For a start, the rank of each group: a job picks among the idle servers of the lowest rank."""

    @property
    def change(self) -> int:
        """The change in the number of busy servers."""
        return (self.source is None) - (self.target is None)


def rules(groups: Groups, ranks: tuple[int, ...] = ()) -> dict[Rule, Expr]:
    """Return what each server can do, with its rate; for a start, with its chance.

    Without ``ranks``, a job picks among all idle servers.
    """
    found: dict[Rule, Expr] = {}
    for group, (law, _) in enumerate(groups):
        found.update({Rule(group, None, j, ranks): p for j, p in enumerate(law.starts) if p})
        found.update({Rule(group, step.source, step.target): step.rate for step in law.steps})
        found.update({Rule(group, j, None): rate for j, rate in enumerate(law.exit_rates) if rate})
    return found


def transitions(shape: Shape, rule: Rule, busy: int) -> Iterator[tuple[int, int, int | Fraction]]:
    """Yield the row, the column and the multiplier of a rule wherever it applies with ``busy`` servers.

    The multiplier is the number of servers that can follow it, or for a start the chance that a job
    picks one of them.
    """
    offset = sum(size for size, _ in shape[: rule.group])
    known = places(shape, busy + rule.change)
    picks = _chances_of_picks(shape, rule.ranks, busy) if rule.source is None else []
    for row, before in enumerate(configurations(shape, busy)):
        multiplier = picks[row][rule.group] if rule.source is None else before[offset + rule.source]
        if multiplier:
            after = list(before)
            if rule.source is not None:
                after[offset + rule.source] -= 1
            if rule.target is not None:
                after[offset + rule.target] += 1
            yield row, known[tuple(after)], multiplier


@lru_cache(maxsize=64)
def _chances_of_picks(shape: Shape, ranks: tuple[int, ...], busy: int) -> list[list[Fraction]]:
    """Return for each configuration the chances that a job which finds it gets a server of each group."""

    @cache
    def chances(idle: tuple[int, ...]) -> list[Fraction]:
        if ranks and any(idle):
            first = min(rank for rank, free in zip(ranks, idle, strict=True) if free)
            idle = tuple(free * (rank == first) for rank, free in zip(ranks, idle, strict=True))
        return [Fraction(free, sum(idle) or 1) for free in idle]

    groups = list(zip(shape, accumulate(phases for phases, _ in shape), strict=True))
    return [
        chances(tuple(count - sum(found[end - phases : end]) for (phases, count), end in groups))
        for found in configurations(shape, busy)
    ]


@lru_cache(maxsize=64)
def places(shape: Shape, busy: int) -> dict[Configuration, int]:
    """Return the place of each configuration with this many servers busy."""
    return {configuration: place for place, configuration in enumerate(configurations(shape, busy))}


class Blocks(NamedTuple):
    """S_n, whose diagonal holds the rates out, D_n and U_n."""

    moves: Expr
    completions: Expr
    starts: Expr


def blocks(groups: Groups, busy: int, ranks: tuple[int, ...] = ()) -> Blocks:
    """Return the exact sparse matrices of the transitions with this many servers busy."""
    shape = shape_of(groups)
    here, below, above = (len(configurations(shape, busy + step)) for step in (0, -1, 1))
    moves, completions, starts = (sympy.SparseMatrix(here, width, {}) for width in (here, below, above))
    for rule, value in rules(groups, ranks).items():
        matrix = starts if rule.source is None else completions if rule.target is None else moves
        for row, column, multiplier in transitions(shape, rule, busy):
            matrix[row, column] += multiplier * value
            if rule.source is not None:
                moves[row, row] -= multiplier * value
    return Blocks(moves, completions, starts)
