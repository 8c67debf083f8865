"""The cross-check's own transitions for the built-in models, written from their arguments.

They are a second opinion on ``Model.process()``: a fault in the description reaches the solver, and does
not reach these. Any other model is taken as its description has it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import mpmath

from derive.laws.base import Law
from derive.laws.markovian import MAP, MMPP
from derive.laws.phase_type import PhaseLaw
from derive.models.base import Model
from derive.models.breakdown import BreakdownQueue
from derive.models.on_off import OnOffQueue
from derive.models.queue import Queue, queue_of, unlimited_process
from derive.models.shortest_delay import ShortestDelay
from derive.models.structured_process import StructuredProcess
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk, Transition
from derive.processes.queue import QueueProcess
from derive.processes.states import Configuration, State, is_structured
from derive.values import Expr
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.phase_arrivals.configurations import layers, level_sizes, shape_of, tried_before
from numeric.crosscheck.transitions import Described, Group, Moves, Transitions, added

_BUILT_IN = (Queue, BreakdownQueue, OnOffQueue, StructuredProcess, ShortestDelay)


def is_built_in(model: Model) -> bool:
    """Say whether a model is of a built-in class, or of a subclass that has not replaced ``process``."""
    return any(isinstance(model, kind) and type(model).process is kind.process for kind in _BUILT_IN)


def as_queue(model: Model) -> Queue | None:
    """Return the model as a ``Queue``, if that is what it is or what its description says."""
    if is_built_in(model):
        return model if isinstance(model, Queue) else None
    process = model.process()
    return queue_of(process) if isinstance(process, QueueProcess) else None


def transitions_of(model: Model) -> Transitions:
    """Return the transitions of a model whose description is a level process, at mpmath's precision."""
    process = model.process()
    assert isinstance(process, LevelProcess)
    if queue := as_queue(model):
        return QueueTransitions(queue, process)
    if is_built_in(model) and isinstance(model, BreakdownQueue | OnOffQueue):
        return _Interrupted(model, process)
    if is_built_in(model) and isinstance(model, StructuredProcess):
        return _Listed(model, process)
    return Described(process)


def walk_of(model: Model) -> QuadrantWalk:
    """Return the random walk of a model whose description is one."""
    if is_built_in(model) and isinstance(model, ShortestDelay):
        service = model.service
        return QuadrantWalk(_routing_steps, service.k, service.rate, 1 / model.arrival.mean, model.jockeying)
    process = model.process()
    assert isinstance(process, QuadrantWalk)
    return process


def _routing_steps(m: Any, n: Any, r: Any, arrival_rate: Any, jockeying: bool) -> tuple[Transition, ...]:
    """Return the moves of two lines with m and m + n phases of work, for integers or arrays of them."""

    def to(one: Any, other: Any) -> tuple[Any, Any]:
        gap = abs(one - other)
        if jockeying:  # a gap of r + 1 makes a job of r phases change lines
            gap = gap - 2 * (gap > r)
        return (one + other - gap) // 2, gap

    shorter, longer = m, m + n
    return (
        Transition(shorter >= 0, arrival_rate, to(shorter + r, longer)),
        Transition(shorter > 0, 1, to(shorter - 1, longer)),
        Transition(longer > 0, 1, to(shorter, longer - 1)),
    )


def _batches(mean_gap: Expr | int, batch: Sequence[Expr] | None) -> Group:
    chances = enumerate(batch or (1,), start=1)
    return Group(1, [(0, 0, mp(chance) / mp(mean_gap), size) for size, chance in chances if chance], 1)


def _renewals(law: PhaseLaw, jump: int, copies: int) -> Group:
    """Return copies of a component that runs through a law again and again, with a jump at each end."""
    starts = [(j, mp(chance)) for j, chance in enumerate(law.starts) if chance != 0]
    moves = [(step.source, step.target, mp(step.rate), 0) for step in law.steps]
    moves += [(i, j, mp(rate) * p, jump) for i, rate in enumerate(law.exit_rates) if rate for j, p in starts]
    return Group(len(law.starts), moves, copies)


def _arrivals(model: Queue) -> Group:
    """Return the component that brings a queue's jobs."""
    arrival = model.arrival
    if isinstance(arrival, PhaseLaw):
        size, moves, _ = _renewals(arrival, 1, 1)
    elif isinstance(arrival, MMPP):
        size, moves = len(arrival.rates), _entries(arrival.generator, 0)
        moves += [(i, i, mp(rate), 1) for i, rate in enumerate(arrival.rates) if rate != 0]
    elif isinstance(arrival, MAP):
        size = len(arrival.matrices[0])
        moves = [move for jobs, matrix in enumerate(arrival.matrices) for move in _entries(matrix, jobs)]
    else:
        size, moves, _ = _batches(1, None)
    sizes = [(jobs, mp(chance)) for jobs, chance in enumerate(model.batch or (1,), start=1) if chance]
    batches = [(i, j, rate * p, jump * jobs) for i, j, rate, jump in moves if jump for jobs, p in sizes]
    return Group(size, [move for move in moves if not move[3]] + batches, 1)


def _entries(matrix: Sequence[Sequence[Expr]], jump: int) -> list[tuple[int, int, Number, int]]:
    """Return the positive entries of a matrix of rates, as moves with this jump."""
    moves = ((i, j, mp(rate), jump) for i, row in enumerate(matrix) for j, rate in enumerate(row))
    return [move for move in moves if move[2] > 0]


class QueueTransitions(Transitions):
    """A ``Queue``. Group 0 is the arrivals, and below layer 0 the other groups count busy servers only.

    Gaps that are not phase-type are replaced by Poisson arrivals of rate 1, so that the rate of a jump up
    is its probability at an arrival.
    """

    def __init__(self, model: Queue, process: LevelProcess) -> None:
        super().__init__(process)
        self._model, self.in_service = model, int(model.servers)
        self._tried_before = tried_before(model)
        self.groups = [
            _arrivals(model),
            *(_renewals(law, -1, int(count)) for law, count in model.phase_groups),
        ]
        laws = list(enumerate((law for law, _ in model.phase_groups), start=1))
        self._starts = [(g, j, mp(p)) for g, law in laws for j, p in enumerate(law.starts) if p != 0]
        self._exits = [(g, j, mp(x)) for g, law in laws for j, x in enumerate(law.exit_rates) if x != 0]

    def load(self) -> Number:
        arrival = self._model.arrival
        if isinstance(arrival, Law) and not isinstance(arrival, PhaseLaw):
            return super().load() / mp(arrival.mean)
        return super().load()

    def _state(self, jobs: int, phase: int, busy: tuple[int, ...]) -> State:
        size, servers = self.groups[0].size, self.groups[1:]
        ends = accumulate(group.size for group in servers)
        by_group = (busy[end - group.size : end] for group, end in zip(servers, ends, strict=True))
        return jobs - self.in_service, ((0,) * phase + (1,) + (0,) * (size - phase - 1), *by_group)

    def states(self, layer: int) -> list[State]:
        jobs = layer + self.in_service
        listed = layers(shape_of(self._model))[min(jobs, self.in_service)].places
        return [self._state(jobs, phase, busy) for phase in range(self.groups[0].size) for busy in listed]

    def layer_sizes(self) -> list[int]:
        return [self.groups[0].size * size for size in level_sizes(self._model)]

    def read(self, given: object) -> list[State]:
        jobs, phase, busy = unlimited_process(self._model).read_state(given)
        phases = range(self.groups[0].size) if phase is None else [phase]
        return [self._state(jobs, each, busy) for each in phases]

    def _admitted(self, configuration: Configuration, idle: int, jobs: int) -> dict[Configuration, Number]:
        """Return the law of the configuration after jobs have each picked an idle server."""
        law = {configuration: mpmath.mpf(1)}
        for _ in range(min(idle, jobs)):
            before, law = law, defaultdict(int)
            for counts, chance in before.items():
                free = [group.copies - sum(busy) for group, busy in zip(self.groups, counts, strict=True)][1:]
                offered = (free * (free @ self._tried_before == 0)).tolist()
                for g, phase, start in self._starts:
                    if offered[g - 1]:
                        law[added(counts, g, phase, 1)] += chance * start * offered[g - 1] / sum(offered)
        return law

    def moves(self, state: State) -> Moves:
        layer, configuration = state
        for (after, counts), rate in self.free_moves(state):
            if after > layer:
                for outcome, chance in self._admitted(counts, -layer, after - layer).items():
                    yield (after, outcome), rate * chance
            elif after == layer or layer > 0:
                yield (after, counts), rate
        if layer <= 0:  # no job waits, so a server that finishes stays idle
            for g, phase, rate in self._exits:
                if busy := configuration[g][phase]:
                    yield (layer - 1, added(configuration, g, phase, -1)), busy * rate


class _Interrupted(Transitions):
    """Exponential servers, the last group, that work only in their last state."""

    def __init__(self, model: BreakdownQueue | OnOffQueue, process: LevelProcess) -> None:
        super().__init__(process)
        self._speed = mp(1 / model.service.mean)
        if isinstance(model, BreakdownQueue):
            moves = [(0, 1, mp(model.repair_rate), 0), (1, 0, mp(model.failure_rate), 0)]
            servers = Group(2, [*moves, (1, 1, self._speed, -1)], int(model.servers))
            self.groups = [_batches(model.arrival.mean, model.batch), servers]
            self.level_is_queue = False
        else:
            self.groups = [
                Group(2, [(0, 1, mp(on), 0), (1, 0, mp(off), 0), (1, 1, mp(rate), 1)], copies)
                for (rate, on, off), copies in Counter(model.sources).items()
            ]
            self.groups.append(Group(1, [(0, 0, self._speed, -1)], 1))
        self.groups = [group._replace(moves=[m for m in group.moves if m[2]]) for group in self.groups]
        self.in_service = self.groups[-1].copies

    def moves(self, state: State) -> Moves:
        layer, configuration = state
        yield from (move for move in self.free_moves(state) if move[0][0] >= layer)
        if served := min(self.jobs(state), configuration[-1][-1]):
            yield (layer - 1, configuration), served * self._speed

    def _if_waiting(self, state: State) -> State | None:
        return state if self.jobs(state) >= state[1][-1][-1] else None

    def _start(self, found: State, ahead: int) -> State | None:
        return self._if_waiting((found[0] + ahead, found[1]))


class _Listed(Transitions):
    """A ``StructuredProcess``, from the components and the boundary as its user wrote them."""

    def __init__(self, model: StructuredProcess, process: LevelProcess) -> None:
        super().__init__(process)
        self._model, self.in_service, self.groups = model, model.in_service, []
        for part in model.components:
            moves = [(i, j, mp(rate), jump) for i, j, rate, jump in part.moves if rate != 0]
            size = 1 + max(max(i, j) for i, j, _, _ in part.moves)
            self.groups.append(Group(size, moves, int(part.count)))

    @cached_property
    def _listed(self) -> dict[State, list[tuple[State, Number]]]:
        listed: dict[State, list[tuple[State, Number]]] = {}
        for source, target, rate in self._model.boundary or ():
            moves = listed.setdefault(self.process.read(source), [])
            listed.setdefault(self.process.read(target), [])
            if rate != 0:
                moves.append((self.process.read(target), mp(rate)))
        return listed

    @cached_property
    def _jobs(self) -> dict[State, int]:
        return {self.process.read(state): jobs for state, jobs in self._model.jobs}

    @property
    def lowest(self) -> int:
        return -1

    def states(self, layer: int) -> list[State]:
        return super().states(layer) if layer >= 0 else [s for s in self._listed if not is_structured(s)]

    def jobs(self, state: State) -> int:
        return self._jobs.get(state, max(super().jobs(state), 0))

    def moves(self, state: State) -> Moves:
        listed = self._listed.get(state, [])
        if not is_structured(state):
            yield from listed
            return
        free = list(self.free_moves(state))
        yield from (move for move in free if is_structured(move[0]))
        # Rates that were given as floats may miss the components' own total by a rounding.
        lost = mpmath.fsum(rate for target, rate in free if not is_structured(target))
        total = mpmath.fsum(rate for _, rate in listed)
        yield from ((target, lost * rate / total) for target, rate in listed)
