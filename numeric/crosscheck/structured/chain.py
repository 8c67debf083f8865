"""A level process solved directly, by the matrix-geometric method. Nothing here knows of product forms.

Layers are joined into levels that are as wide as the longest jump, so that the chain moves by one level at
a time. Level 0 starts at layer 0, and level k holds ``v R**k``. No tail is cut off.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from derive.processes.states import State, is_structured
from numeric.crosscheck.laws import Count, MatrixExponentialTime, SolvedChain, Tail
from numeric.crosscheck.levels import Levels, blocks_from_moves
from numeric.crosscheck.matrices import EPS, Matrix, Number, number, product, rate_table
from numeric.crosscheck.sojourn import followed
from numeric.crosscheck.subject import Undecided
from numeric.crosscheck.transitions import Transitions, layer_of

MOST_UNKNOWNS = {False: 4000, True: 400}
"""The limit on the order of a time's matrix-exponential law, in float64 and with more bits."""

Weighted: TypeAlias = Callable[[State], Iterable[tuple[State | None, Number]]]
"""From a state to other states, each with a rate or a weight."""


class StructuredChain(SolvedChain):
    """The steady state, under the names that ``Solution`` uses.

    It is in float64, or if ``precise`` at python-flint's precision. A ``seed`` moves each rate by a few
    roundings of float64, to estimate the rounding error.
    """

    def __init__(self, transitions: Transitions, seed: int | None = None, precise: bool = False) -> None:
        self._transitions, self._precise, span = transitions, precise, transitions.span
        self._noise = None if seed is None else random.Random(seed)
        self._known_moves: dict[State, list[tuple[State, Number]]] = {}
        by_level: dict[int, list[State]] = defaultdict(list)
        for layer in range(transitions.lowest, 3 * span):
            by_level[layer // span] += transitions.states(layer)
        levels = [states for states in by_level.values() if states]
        self._levels = self._solved(levels)
        self._zero, self._one = by_level[0], by_level[1]
        self._head = {
            state: p
            for states, row in zip(levels, self._levels.head, strict=False)
            for state, p in zip(states, row, strict=True)
        }
        """The probabilities of the boundary and of level 0."""
        self._first = self._levels.rate.after(self._levels.head[-1])
        """The probabilities of level 1."""

    def _solved(self, levels: list[list[State]]) -> Levels:
        """Return the steady state, given the states of the boundary's levels and of the levels 0, 1 and 2."""
        lower: list[list[State]] = [[], *levels]
        blocks = [
            blocks_from_moves(below, here, above, self._moves, self._precise)
            for below, here, above in zip(lower, levels, levels[1:], strict=False)
        ]
        return Levels(blocks[:-1], blocks[-1])

    def _number(self, rate: Number) -> Number:
        if self._noise is None:
            return number(rate, self._precise)
        return float(rate) * (1 + 4 * EPS * self._noise.uniform(-1, 1))

    def _moves(self, state: State) -> list[tuple[State, Number]]:
        if state not in self._known_moves:
            moves = self._transitions.moves(state)
            self._known_moves[state] = [(target, self._number(rate)) for target, rate in moves]
        return self._known_moves[state]

    def _table(self, rows: list[State], columns: list[State], moves: Weighted) -> Matrix:
        return rate_table(rows, columns, moves, self._precise)

    def probability(self, given: object) -> Number:
        """Return the probability of a state that is written as ``Solution.probability`` takes it."""
        total = 0
        for state in self._transitions.read(given):
            if state in self._head:
                total += self._head[state]
            else:
                level, layer = divmod(state[0], self._transitions.span)
                row = self._levels.rate.after(self._levels.head[-1], level)
                total += row[self._zero.index((layer, state[1]))]
        return total

    # Counts.

    def _count(self, weights: Callable[[State], Iterable[tuple[int, Number]]]) -> Count:
        """Return the law of a count that rises by one with each layer. A state gives values, with weights."""
        head: dict[int, Number] = defaultdict(int)
        for state, p in self._head.items():
            for n, weight in weights(state):
                head[n] += p * weight
        columns: dict[int, Matrix] = defaultdict(lambda: np.zeros_like(self._first))
        for i, state in enumerate(self._one):
            for n, weight in weights(state):
                columns[n][i] += weight
        return Count(head, [Tail(self._first, columns)], self._levels.rate, self._transitions.span)

    @cached_property
    def level(self) -> Count:
        """The law of the layer, which counts as 0 in the boundary."""
        return self._count(lambda state: [(max(layer_of(state), 0), 1)])

    @cached_property
    def number(self) -> Count:
        """The law of the number of jobs, over time."""
        return self._count(lambda state: [(self._transitions.jobs(state), 1)])

    @cached_property
    def number_at_arrival(self) -> Count:
        """The law of the number of jobs that a batch finds."""
        jobs = self._transitions.jobs
        return self._count(lambda s: [(jobs(s), rate) for to, rate in self._moves(s) if jobs(to) > jobs(s)])

    @cached_property
    def number_at_departure(self) -> Count:
        """The law of the number that a job leaves behind. Jobs that leave together do so one by one."""
        jobs = self._transitions.jobs
        return self._count(lambda s: [(n, x) for to, x in self._moves(s) for n in range(jobs(to), jobs(s))])

    # Times.

    def _service(self, state: State) -> list[tuple[State, Number]]:
        """Return the moves that bring a waiting job forward, far from the boundary."""
        moves = self._transitions.free_moves(state, servers_only=True)
        return [(target, self._number(rate)) for target, rate in moves if target[0] <= state[0]]

    def _generator(self, states: list[State], moves: Weighted) -> Matrix:
        """Return the sub-generator on these states. All other targets count as leaving."""
        changes = {state: [move for move in moves(state) if move[0] != state] for state in states}
        generator = self._table(states, states, changes.__getitem__)
        np.fill_diagonal(generator, [-sum(rate for _, rate in changes[state]) for state in states])
        return generator

    def _lumped(self, state: State | None) -> State | None:
        """Return one state for all those that differ only in components that never serve."""
        if state is None or not is_structured(state):
            return state
        groups = zip(self._transitions.groups, state[1], self._zero[0][1], strict=True)
        return state[0], tuple(own if group.serves else fixed for group, own, fixed in groups)

    def _time(self, starts: Weighted, moves: Weighted) -> MatrixExponentialTime:
        """Return the law of the time until the chain with ``moves`` ends, at the target None.

        ``starts(state)`` yields the states in which it may start, each with a weight. The law has an unknown
        for each state of that chain up to level 0, and finitely many for all the higher levels together.
        """

        def lumped_moves(state: State) -> list[tuple[State | None, Number]]:
            return [(self._lumped(target), self._number(rate)) for target, rate in moves(state)]

        masses: dict[State | None, Number] = defaultdict(int)
        for state, p in self._head.items():
            for start, weight in starts(state):
                masses[self._lumped(start)] += p * weight
        weights = np.array([sum(weight for _, weight in starts(s)) for s in self._one], self._first.dtype)
        total = sum(masses.values()) + self._levels.rate.sum.after(self._first) @ weights
        low: list[State] = []
        seen, span = set(), self._transitions.span
        pending = [*masses, *map(self._lumped, self._zero)]
        while pending:
            found = pending.pop()
            if found is not None and found not in seen and layer_of(found) < span:
                seen.add(found)
                low.append(found)
                pending += [target for target, _ in lumped_moves(found)]
        row, generator, to_level_one, alive = self._higher_levels(starts, len(low))
        into_low = product(to_level_one, self._table(self._one, low, lumped_moves))
        none = np.zeros((len(low), len(row)), row.dtype)
        return MatrixExponentialTime(
            np.append(row, np.array([masses[state] for state in low], row.dtype)) / total,
            np.block([[generator, into_low], [none, self._generator(low, lumped_moves)]]),
            np.append(alive, np.ones(len(low), row.dtype)),
        )

    def _higher_levels(self, starts: Weighted, others: int) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """Describe the levels from 1 on, while service drains them, by a row z(t) with z' = z K.

        Return z(0), K, the matrix that turns z into the masses of level 1, and the column that turns it
        into the mass of all these levels. L and D are the service moves within a level and down a level.
        """
        rate, size = self._levels.rate, len(self._one)
        independent = all(group.rises_are_poisson for group in self._transitions.groups if group.serves)
        if (order := others + (size if independent else size**2)) > MOST_UNKNOWNS[self._precise]:
            raise Undecided(
                f"the distribution of this time has {order:,} unknowns, too many to solve for directly"
            )
        L, D = self._generator(self._one, self._service), self._table(self._one, self._zero, self._service)
        F = self._table(self._zero, self._one, starts)
        F = F + product(rate.matrix, self._table(self._one, self._one, starts))
        if independent:
            # Service commutes with arrivals, so level k + 1 keeps the form z(t) R**k F (Sengupta 1989).
            return self._levels.head[-1], L + product(rate.matrix, D), F, rate.sum.before(F.sum(1))
        # Otherwise it holds v R**k X(t), where X' = X L + R X D, and z lists the rows of X (Ozawa 2006).
        v, unit = self._levels.head[-1], np.eye(size, dtype=L.dtype)
        generator = np.kron(unit, L) + np.kron(rate.matrix.T, D)
        return F.ravel(), generator, np.kron(v[:, None], unit), np.repeat(self._levels.tail, size)

    @cached_property
    def first_passage(self) -> MatrixExponentialTime:
        """The time from the steady state until the level falls below 0, with no more jumps up."""

        def moves(state: State) -> Iterable[tuple[State | None, Number]]:
            return [(to if is_structured(to) else None, rate) for to, rate in self._service(state)]

        return self._time(lambda state: [(state if is_structured(state) else None, 1)], moves)

    def _wait(self, positions: int | None) -> MatrixExponentialTime:
        """Return the wait of the jobs in the first positions of a batch, or with None in all of them."""

        def starts(state: State) -> Iterable[tuple[State | None, Number]]:
            for target, rate in self._moves(state):
                yield from ((start, rate) for start in self._transitions.joining(state, target)[:positions])

        return self._time(starts, self._transitions.waiting_moves)

    @cached_property
    def first_wait(self) -> MatrixExponentialTime:
        """The wait of the first job of a batch."""
        return self._wait(1)

    @cached_property
    def wait(self) -> MatrixExponentialTime:
        """The wait of an arbitrary job."""
        return self._wait(None)

    @cached_property
    def sojourn(self) -> MatrixExponentialTime:
        """The time in the system of an arbitrary job."""
        joining, moves = followed(self._transitions)

        def starts(state: State) -> Iterable[tuple[State | None, Number]]:
            for target, rate in self._moves(state):
                yield from ((start, rate * jobs) for start, jobs in joining(state, target))

        return self._time(starts, moves)

    # Scalar measures.

    @property
    def mean_sojourn(self) -> Number:
        return self.mean_number / self.number_at_departure.total

    @property
    def mean_queue(self) -> Number:
        if self._transitions.level_is_queue:
            return self.level.mean()
        return self.mean_wait * self.number_at_departure.total
