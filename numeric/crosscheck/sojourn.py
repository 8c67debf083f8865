"""The time in the system, from chains that follow one job until it leaves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import sympy

from derive.models.queue import Queue
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess
from derive.processes.states import Configuration, State, is_structured
from numeric.crosscheck.laws import MatrixExponentialTime
from numeric.crosscheck.matrices import Matrix, Number, Powers, is_precise, number
from numeric.crosscheck.phase_arrivals.configurations import layers, shape_of
from numeric.crosscheck.transitions import Transitions, WaitingMoves, layer_of

Starts: TypeAlias = Callable[[State, State], Iterator[tuple[State, Number]]]
"""From a transition to the states in which its jobs start, each with their mean number."""

_OWN = "own server"


def queue_sojourn(
    model: Queue, found: Sequence[Matrix], joins: Sequence[Matrix], rate: Powers, draining: Matrix
) -> MatrixExponentialTime:
    """Return the sojourn in a queue with single renewal arrivals.

    A job finds level n <= c with the row ``found[n]``, and starts at an idle server by ``joins[n]``. Each
    higher level is ``rate`` times the last, and while the job waits, level c moves by ``draining``.
    """
    laws = [law for law, _ in model.phase_groups]
    numbers = np.vectorize(lambda x: number(x, is_precise(draining)), [draining.dtype])
    phases = numbers(np.array(sympy.diag(*(law.subgenerator for law in laws))))
    restarts = numbers(
        np.array(sympy.diag(*(sympy.Matrix(law.exit_rates) * sympy.Matrix([law.starts]) for law in laws)))
    )
    busy = [np.array(list(layer.places)) for layer in layers(shape_of(model))]
    at_once = np.zeros(len(phases), draining.dtype)
    for row, chances, before, after in zip(found[:-1], joins, busy, busy[1:], strict=False):
        i, j = np.nonzero(chances != 0)
        at_once = at_once + (row[i] * chances[i, j]) @ (after[j] - before[i]).astype(draining.dtype)
    never = np.zeros((len(phases), len(draining)), draining.dtype)
    return MatrixExponentialTime(
        np.append(found[-1], at_once),
        np.block([[draining, busy[-1].astype(draining.dtype) @ restarts], [never, phases]]),
        np.append(
            rate.sum.before(np.ones(len(draining), draining.dtype)), np.ones(len(phases), draining.dtype)
        ),
    )


def followed(transitions: Transitions) -> tuple[Starts, Callable[[State], WaitingMoves]]:
    """Return where the chain that a job sees starts, and its moves. The target None is its departure."""
    if isinstance(transitions.process, QueueProcess):
        return _at_own_server(transitions)
    if isinstance(transitions.process, ModulatedProcess):
        return _oldest_first(transitions)
    return _one_by_one(transitions) if transitions.in_service == 1 else _at_any_server(transitions)


def _at_own_server(transitions: Transitions) -> tuple[Starts, Callable[[State], WaitingMoves]]:
    """A state is the jobs ahead and the servers, until it is the job's own server and its phase."""

    def starts(source: State, target: State) -> Iterator[tuple[State, Number]]:
        yield from (((layer, target[1]), 1) for layer in range(max(source[0], 0), target[0]))
        for g in range(1, len(transitions.groups)) if source[0] < min(target[0], 0) else ():
            counts = enumerate(zip(source[1][g], target[1][g], strict=True))
            yield from (((_OWN, g, phase), after - before) for phase, (before, after) in counts)

    def moves(state: State) -> WaitingMoves:
        if not is_structured(state):
            for source, target, rate, jump in transitions.groups[state[1]].moves:
                if source == state[2]:
                    yield None if jump else (_OWN, state[1], target), rate
            return
        yield from (move for move in transitions.free_moves(state, servers_only=True) if move[0][0] >= 0)
        for g, group in enumerate(transitions.groups):
            for source, target, rate, jump in group.moves:
                if state[0] + jump < 0 and state[1][g][source]:
                    yield (_OWN, g, target), state[1][g][source] * rate

    return starts, moves


def _at_any_server(transitions: Transitions) -> tuple[Starts, Callable[[State], WaitingMoves]]:
    """The servers of a listed process are exponential and alike, so one of them stands for all."""
    group = next(g for g, part in enumerate(transitions.groups) if any(move[3] < 0 for move in part.moves))

    def starts(source: State, target: State) -> Iterator[tuple[State, Number]]:
        for ahead in range(transitions.jobs(source), transitions.jobs(target)):
            layer = ahead - transitions.in_service
            yield (layer, target[1]) if layer >= 0 else (_OWN, group, 0), 1

    return starts, _at_own_server(transitions)[1]


def _oldest_first(transitions: Transitions) -> tuple[Starts, Callable[[State], WaitingMoves]]:
    """A state is the jobs ahead and the servers. The job is served while more servers than that can work."""
    (speed,) = (rate for *_, rate, jump in transitions.groups[-1].moves if jump)

    def seen(layer: int, configuration: Configuration) -> State:
        """Below layer 0, one state of the sources stands for all."""
        if layer >= 0:
            return layer, configuration
        return layer, (*transitions.configurations[0][:-1], configuration[-1])

    def starts(source: State, target: State) -> Iterator[tuple[State, Number]]:
        yield from ((seen(layer, target[1]), 1) for layer in range(source[0], target[0]))

    def moves(state: State) -> WaitingMoves:
        for (layer, after), rate in transitions.moves(state):
            if layer <= state[0] and after[:-1] == state[1][:-1]:
                yield seen(layer, after), rate
        if transitions.jobs(state) < state[1][-1][-1]:
            yield None, speed

    return starts, moves


def _one_by_one(transitions: Transitions) -> tuple[Starts, Callable[[State], WaitingMoves]]:
    """A state counts the job itself too, which leaves when the system would be empty without later jobs."""

    def starts(source: State, target: State) -> Iterator[tuple[State, Number]]:
        yield from (((layer + 1, target[1]), 1) for layer in range(layer_of(source), layer_of(target)))

    def moves(state: State) -> WaitingMoves:
        for target, rate in transitions.free_moves(state, servers_only=True):
            if target[0] <= state[0]:
                yield target if is_structured(target) else None, rate

    return starts, moves
