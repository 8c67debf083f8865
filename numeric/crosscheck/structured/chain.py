"""A structured model solved directly, in float64. Nothing here knows of product forms.

Layers are joined into levels as wide as the longest jump, for the matrix-geometric method. The laws
are then sums over the states, up to a layer past which the rest is negligible. A wait is the time
that a tagged job's own chain takes to end.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import poisson

from numeric.crosscheck.levels import Blocks, Levels, Matrix, blocks_from_moves, jittered
from numeric.crosscheck.structured.transitions import Process, State
from numeric.crosscheck.subject import Undecided

_MOST_TRANSITIONS = 6_000_000
_MOST_STEPS = 2e9


class Count:
    """The law in proportion to ``weights``."""

    def __init__(self, weights: Matrix) -> None:
        self.total = weights.sum()
        self._chances = weights / self.total

    def pmf(self, n: int) -> float:
        return float(self._chances[n : n + 1].sum())

    def sf(self, n: int) -> float:
        return float(self._chances[n + 1 :].sum())

    def moment(self, order: int) -> float:
        return float(self._chances @ np.arange(len(self._chances), dtype=float) ** order)


class Passage:
    """The time until a chain with this sub-generator ends, from the chances ``start``."""

    def __init__(self, start: Matrix, generator: Any) -> None:
        self._start, self._generator = start, generator

    def sf(self, t: float) -> float:
        speed = -self._generator.diagonal().min()
        steps = speed * t + 9 * np.sqrt(speed * t) + 20
        if steps * (self._generator.nnz + 5000) > _MOST_STEPS:
            raise Undecided(f"uniformisation would take {steps:.3g} steps")
        step, alive, total = self._generator / speed, np.ones(len(self._start)), 0.0
        chances = poisson.pmf(np.arange(int(steps)), speed * t)
        for chance in chances / chances.sum():
            total, alive = total + chance * (self._start @ alive), alive + step @ alive
        return total

    def moment(self, order: int) -> float:
        column = np.ones(len(self._start))
        for k in range(1, order + 1):
            column = spsolve(-self._generator.tocsc(), k * column)
        return float(self._start @ column)


class StructuredChain:
    """The steady state. With a ``seed`` the rates move by a few roundings, which shows the error."""

    def __init__(self, process: Process, seed: int | None = None) -> None:
        self._process, span = process, process.span
        first = process.lowest // span
        last = -(-process.full // span) + 1  # one level more, since the boundary may still be seen from it
        layers = (
            range(max(level * span, process.lowest), (level + 1) * span) for level in range(first, last + 3)
        )
        levels = [[state for layer in own for state in process.states(layer)] for own in layers]
        levels = [states for states in levels if states]
        blocks = [
            blocks_from_moves(below, here, above, process.moves)
            for below, here, above in zip([[], *levels], levels, levels[1:], strict=False)
        ]
        if seed is not None:
            blocks = [jittered(own, 1000 * seed + n) for n, own in enumerate(blocks)]
        top = Blocks(blocks[-2].down, blocks[-1].local, blocks[-1].up)
        self._levels = Levels([*blocks[:-2], top], blocks[-1])
        self._low = [state for states in levels[:-2] for state in states]
        self._width, self._period = len(process.states(process.full)), len(levels[-1])
        self._places = {state: i for i, state in enumerate(self._low)}
        self._repeating = len(self._low) - self._width
        self._layer = self._low[-1][0]

    def _place(self, state: State) -> int:
        above = max(state[0] - self._layer, 0)
        return self._places[state[0] - above, state[1]] + above * self._width

    def probability(self, state: State) -> float:
        """Return the probability of a state."""
        head, place = np.concatenate(self._levels.head), self._place(state)
        level, within = divmod(place - len(head), self._period)
        return float(head[place] if level < 0 else self._levels.level(len(self._levels.head) + level)[within])

    @cached_property
    def _low_events(self) -> Matrix:
        events = (
            (
                i,
                self._place(e.target),
                float(e.rate),
                e.jump,
                self._process.jobs(e.target) - self._process.jobs(s),
            )
            for i, s in enumerate(self._low)
            for e in self._process.events(s)
        )
        return np.array(list(events))

    @cached_property
    def _p(self) -> Matrix:
        """The probabilities up to where even a second moment gains nothing."""
        rows = list(self._levels.head)
        each = (self._low_events[:, 0] >= self._repeating).sum() * self._process.span
        floor = 1e-19 * self._levels.summed(self._levels.head[-1] @ self._levels.rate).sum()
        while len(rows) < len(self._levels.head) + 8 or self._levels.summed(rows[-1]).sum() > floor:
            rows.append(rows[-1] @ self._levels.rate)
            if (len(rows) - len(self._levels.head)) * (each + 100) > _MOST_TRANSITIONS:
                raise Undecided("the tail of the chain is too long to sum")
        return np.concatenate(rows)

    def _extended(self, low: Matrix, step: int) -> Matrix:
        """Continue a property of the low states, which grows by ``step`` with each layer."""
        layers = np.arange(1, (len(self._p) - len(self._low)) // self._width + 1)[:, None]
        return np.append(low, np.array(low[self._repeating :]) + step * layers)

    @cached_property
    def _events(self) -> tuple[Matrix, ...]:
        """The sources, targets, rates, jumps and changes in jobs of all transitions."""
        low, m = self._low_events, self._width
        layers = np.arange(1, (len(self._p) - len(self._low)) // m + 1)[:, None, None]
        higher = low[low[:, 0] >= self._repeating] + layers * np.array([m, m, 0, 0, 0])
        columns = np.concatenate([low, higher.reshape(-1, 5)]).T
        return tuple(column if i == 2 else column.astype(int) for i, column in enumerate(columns))

    @cached_property
    def _jobs(self) -> Matrix:
        return self._extended([self._process.jobs(state) for state in self._low], 1)

    @cached_property
    def _levels_of_states(self) -> Matrix:
        return self._extended([state[0] - self._process.full for state in self._low], 1)

    @cached_property
    def level(self) -> Count:
        return Count(np.bincount(np.maximum(self._levels_of_states, 0), self._p))

    @cached_property
    def number(self) -> Count:
        return Count(np.bincount(self._jobs, self._p))

    @cached_property
    def number_at_arrival(self) -> Count:
        sources, _, rates, _, gains = self._events
        return Count(np.bincount(self._jobs[sources], self._p[sources] * rates * (gains > 0)))

    @cached_property
    def number_at_departure(self) -> Count:
        sources, _, rates, _, gains = self._events
        flows, size = self._p[sources] * rates, self._jobs.max() + 1
        leaving = ((gains <= -k, k) for k in range(1, 1 - gains.min()))
        return Count(
            sum(np.bincount(self._jobs[sources[some]] - k, flows[some], size) for some, k in leaving)
        )

    def _passage(self, start: Matrix, waits: Matrix) -> Passage:
        sources, targets, rates, jumps, _ = self._events
        own = waits[sources] & (jumps <= 0)
        sources, targets, rates, jumps = sources[own], targets[own], rates[own], jumps[own]
        stays = waits[targets] & (self._levels_of_states[sources] + jumps == self._levels_of_states[targets])
        generator = scipy.sparse.csr_array(
            (rates[stays], (sources[stays], targets[stays])), (len(waits),) * 2
        )
        leaving: Matrix = scipy.sparse.diags_array(np.bincount(sources, rates, len(waits)))
        generator = generator - leaving
        return Passage(start[waits], generator[waits][:, waits])

    @cached_property
    def first_passage(self) -> Passage:
        return self._passage(self._p, self._levels_of_states >= 0)

    def _wait(self, positions: int, arrivals: float) -> Passage:
        """Return the wait of the jobs in the first positions of a batch."""
        sources, targets, rates, jumps, _ = self._events
        start, levels = np.zeros(len(self._p)), self._levels_of_states
        # A job that waits finds the states of the components that its whole batch leaves.
        for ahead in range(positions):
            for move in np.flatnonzero((jumps > ahead) & (sources < len(self._low))):
                found = self._places.get((self._low[sources[move]][0] + ahead, self._counts(targets[move])))
                if levels[sources[move]] + ahead >= 0:
                    found = targets[move] - (jumps[move] - ahead) * self._width
                if found is not None:
                    start[found] += self._p[sources[move]] * rates[move]
            later = (jumps > ahead) & (sources >= len(self._low)) & (targets < len(start))
            found = targets[later] - (jumps[later] - ahead) * self._width
            start += np.bincount(found, self._p[sources[later]] * rates[later], len(start))
        waits = self._extended([self._process.waits(state) for state in self._low], 0).astype(bool)
        return self._passage(start / arrivals, waits)

    def _counts(self, place: int) -> Any:
        return self._low[min(place, self._repeating + (place - self._repeating) % self._width)][1]

    @cached_property
    def first_wait(self) -> Passage:
        return self._wait(1, self.number_at_arrival.total)

    @cached_property
    def wait(self) -> Passage:
        return self._wait(self._process.span, self.number_at_departure.total)

    @property
    def prob_empty(self) -> float:
        return self.number.pmf(0)

    @property
    def prob_wait(self) -> float:
        return self.wait.sf(0)

    @cached_property
    def mean_wait(self) -> float:
        return self.wait.moment(1)

    @property
    def mean_number(self) -> float:
        return self.number.moment(1)

    @property
    def mean_sojourn(self) -> float:
        return float(self.mean_number / self.number_at_departure.total)

    @property
    def mean_queue(self) -> float:
        in_the_boundary = any(self._process.waits(s) and s[0] < self._process.full for s in self._low)
        return (
            float(self.mean_wait * self.number_at_departure.total)
            if in_the_boundary
            else self.level.moment(1)
        )
