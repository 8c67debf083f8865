"""The queue's transitions, one state at a time and at mpmath's precision, for its balance equations."""

from __future__ import annotations

import random
from collections.abc import Iterator
from typing import Any

from derive.laws.phase_type import PhaseLaw
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.phase_arrivals.chain import State
from numeric.crosscheck.phase_arrivals.configurations import layers, shape_of

MOST_LEVELS = 12
STATES_PER_LEVEL = 40
MOST_EQUATIONS = 600


class _Clock:
    """A law, with its phases numbered from ``first``."""

    def __init__(self, law: PhaseLaw, first: int = 0) -> None:
        self.phases = range(first, first + len(law.starts))
        self.starts = [(j, mp(p)) for j, p in zip(self.phases, law.starts, strict=True) if p != 0]
        self.exits = {j: mp(rate) for j, rate in zip(self.phases, law.exit_rates, strict=True) if rate != 0}
        self.steps: dict[int, list[tuple[int, Any]]] = {j: [] for j in self.phases}
        for step in law.steps:
            self.steps[first + step.source].append((first + step.target, mp(step.rate)))


def _with(counts: tuple[int, ...], phase: int, change: int) -> tuple[int, ...]:
    return (*counts[:phase], counts[phase] + change, *counts[phase + 1 :])


class Transitions:
    """The states ``(n, arrival phase, busy servers in each service phase)``, and the moves between them."""

    def __init__(self, model: Any) -> None:
        self.servers = int(model.servers)
        self._layers = layers(shape_of(model))
        self._arrival = _Clock(model.arrival)
        self._groups: list[tuple[_Clock, int]] = []
        for law, count in model.groups:
            first = self._groups[-1][0].phases.stop if self._groups else 0
            self._groups.append((_Clock(law, first), int(count)))

    def states(self, n: int) -> list[State]:
        """Return the states with n jobs."""
        layer = self._layers[min(n, self.servers)]
        return [(n, phase, counts) for phase in self._arrival.phases for counts in layer.places]

    def sample(self) -> list[State]:
        """Return the states up to the first level whose equations repeat: all, or a fixed draw of them."""
        levels = list(range(self.servers + 2))
        if (
            len(self._arrival.phases) * sum(len(layer.places) for layer in (*self._layers, self._layers[-1]))
            <= MOST_EQUATIONS
        ):
            return [state for n in levels for state in self.states(n)]
        draw = random.Random(0)
        if len(levels) > MOST_LEVELS:
            levels = [*levels[:3], *sorted(draw.sample(levels[3:-4], MOST_LEVELS - 7)), *levels[-4:]]
        return [
            s
            for states in map(self.states, levels)
            for s in draw.sample(states, min(len(states), STATES_PER_LEVEL))
        ]

    def moves(self, state: State) -> Iterator[tuple[State, Any]]:
        """Yield the states that can come next, each with its rate."""
        n, phase, counts = state
        for later, rate in self._arrival.steps[phase]:
            yield (n, later, counts), rate
        if phase in self._arrival.exits:
            for fresh, chance in self._arrival.starts:
                for joined, share in self._joins(n, counts):
                    yield (n + 1, fresh, joined), self._arrival.exits[phase] * chance * share
        for clock, _ in self._groups:
            for j in (j for j in clock.phases if counts[j]):
                others = _with(counts, j, -1)
                for later, rate in clock.steps[j]:
                    yield (n, phase, _with(others, later, 1)), counts[j] * rate
                if j in clock.exits and n <= self.servers:
                    yield (n - 1, phase, others), counts[j] * clock.exits[j]
                elif j in clock.exits:
                    for fresh, chance in clock.starts:
                        yield (n - 1, phase, _with(others, fresh, 1)), counts[j] * clock.exits[j] * chance

    def _joins(self, n: int, counts: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Any]]:
        """Yield the configurations just after an arrival, each with its chance."""
        if n >= self.servers:
            yield counts, 1
        for clock, servers in self._groups:
            if idle := servers - sum(counts[j] for j in clock.phases):
                for fresh, chance in clock.starts:
                    yield _with(counts, fresh, 1), chance * idle / (self.servers - n)
