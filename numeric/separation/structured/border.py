"""The boundary of a level process, and the chains that a job sees there, as exact tables."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from functools import cached_property, lru_cache
from typing import NamedTuple, Self, TypeVar, TypeVarTuple, cast

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from derive.errors import InputError
from derive.processes.modulated import ModulatedProcess
from derive.processes.sojourn import service_chain
from derive.processes.states import State, is_structured
from numeric.precision.arithmetic import Array
from numeric.separation.structured.sparse import Guess
from numeric.separation.structured.tables import Interior, Transitions

_T = TypeVar("_T")
_Options = TypeVarTuple("_Options")


@lru_cache(maxsize=32)
def _indices_of(structure: Hashable) -> dict[Hashable, object]:
    """Return where the indices are kept that all borders with this structure share, whatever their rates."""
    return {}


class Border:
    """The boundary and the levels next to it. States are numbered: the boundary, then level by level.

    The boundary equations are those of the first ``size`` states, up to level K - 1. Transitions are
    listed for the levels below ``top``, from where on the boundary has no part in any law.
    """

    levels: Array
    """The level of each state. A state with a name has the level -1."""

    jobs: Array
    """The number of jobs in each state, or 0 in all if the process does not count them."""

    table: Transitions
    """The ``jumps`` of this table are in the number of jobs."""

    _indices: dict[Hashable, object]

    def __init__(self, interior: Interior) -> None:
        self.interior, process = interior, interior.process
        self.first, self.span = process.boundary_size, max(interior.reach, interior.depth)
        self.size, self.top = self.first + interior.reach * interior.width, 2 * self.span
        self.guesses: list[Guess] = []
        self._list()

    def once(self, find: Callable[[Self, *_Options], _T], *options: *_Options) -> _T:
        """Return ``find(self, *options)``. It is kept for each structure, so it must not read the rates."""
        if (key := (find, *options)) not in self._indices:
            self._indices[key] = find(self, *options)
        return cast(_T, self._indices[key])

    def _list(self) -> None:
        """Read the boundary state by state, and refuse it if the process is reducible."""
        interior, process, boundary = self.interior, self.interior.process, list(self._numbers)
        count = process.jobs if process.counts_jobs else lambda _: 0
        jobs = tuple(map(count, boundary))
        self.top = max(self.top, max(jobs, default=0) - process.in_service + 1)
        below = tuple(state[0] if isinstance(state[0], int) else -1 for state in boundary)
        self._listed = listed = Transitions(
            (self.number(state), self.number(target), count(target) - count(state), rate)
            for state in (*boundary, *process.bordering)
            for target, rate in process.boundary_moves(state)
        )
        counting = process.in_service, process.counts_jobs
        self._indices = _indices_of((interior.pattern, counting, below, jobs, listed.columns.tobytes()))
        self.levels, self.jobs, columns = self.once(Border._with_levels, below, jobs)
        self.table = Transitions.of(columns, [*listed.parameters, *interior.table.parameters])
        self._recurrent  # noqa: B018

    def _with_levels(self, below: tuple[int, ...], jobs: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """Return ``levels``, ``jobs`` and the table's columns, given the first two for the boundary."""
        interior, process = self.interior, self.interior.process
        levels = np.arange(self.top).repeat(interior.width)
        inner = interior.on_levels(np.arange(self.top), self.first).reshape(5, -1)
        inner[2] *= process.counts_jobs
        inner[3] += len(self._listed.parameters)
        columns = np.concatenate([self._listed.columns, inner[:, inner[1] >= self.first]], 1)
        return (
            np.append(np.array(below, int), levels),
            np.append(np.array(jobs, int), (process.in_service + levels) * process.counts_jobs),
            columns[:, columns[0] != columns[1]],
        )

    @cached_property
    def _numbers(self) -> dict[State, int]:
        return {state: i for i, state in enumerate(self.interior.process.boundary())}

    @cached_property
    def states(self) -> list[State]:
        """The states in the order of their numbers, below the level ``top``."""
        return [*self._numbers, *itertools.product(range(self.top), self.interior.process.configurations)]

    @property
    def live(self) -> Array:
        """Which states have a positive probability."""
        return self._recurrent[: len(self.levels)]

    @cached_property
    def live_configurations(self) -> Array:
        """Which configurations have a positive probability on some level."""
        return np.asarray(self._recurrent[self.first :].reshape(-1, self.interior.width).any(0))

    def number(self, state: State) -> int:
        """Return the number of any state."""
        if is_structured(state):
            return int(self.first + state[0] * self.interior.width + self.interior.places[state[1]])
        return self._numbers[state]

    @property
    def level_is_queue(self) -> bool:
        """Whether the level is known to be the number of jobs that wait."""
        return self.interior.process.level_is_queue

    @cached_property
    def waiting(self) -> WaitingBelow | None:
        """What an arbitrary job sees below level 0, if it may wait there. All phases count as one level.

        Raises:
            UnsupportedError: If the process has no waits.
        """
        if not self.interior.process.checked_waiting.states:
            return None
        phases = self.waiting_phases
        return WaitingBelow(np.zeros(phases.size, int), phases.moves, phases.all_jobs, phases.falls)

    @cached_property
    def waiting_phases(self) -> WaitingPhases:
        """The part of a wait that lies outside the product forms."""
        return WaitingPhases(self)

    @property
    def all_jobs_wait(self) -> bool:
        """Whether no job starts its service on arrival."""
        return self.waiting_phases.all_jobs_wait

    @cached_property
    def service_phases(self) -> ServicePhases:
        """The part of a sojourn that lies outside the product forms."""
        return ServicePhases(self)

    @property
    def _recurrent(self) -> Array:
        return self.once(Border._closed_class)

    def _closed_class(self) -> Array:
        """Find the one closed class, on enough levels for any component to go round its states."""
        interior, inner, m = self.interior, self.interior.table, self.interior.width
        rounds = 1 + max(chain.size for chain, _ in interior.process.groups)
        levels = np.arange(self.top, self.top + (interior.reach + interior.depth) * rounds)[:, None]
        size = self.first + m * (levels.max() + 1 + interior.reach)
        sources = np.append(self.table.sources, self.first + m * levels + inner.sources)
        targets = np.append(self.table.targets, self.first + m * (levels + inner.jumps) + inner.targets)
        sources, targets = np.divmod(np.unique(sources * size + targets), size)
        starts = np.searchsorted(sources, np.arange(size + 1))
        graph = scipy.sparse.csr_array((np.ones(len(sources)), targets, starts), (size, size))
        _, classes = connected_components(graph, connection="strong")
        usual = classes == classes[0]
        if usual[: self.size].all() and usual[self.size :].any():
            return np.asarray(usual)

        def onward(state: int, links: scipy.sparse.csr_array = graph) -> Array:
            return np.isin(np.arange(size), breadth_first_order(links, state, return_predecessors=False))

        state = self.size - 1
        while (others := np.flatnonzero((onward(state) & (classes != classes[state]))[: self.size])).size:
            state = others[-1]
        show, closed = interior.process.show, classes == classes[state]
        if (cut_off := np.flatnonzero(~onward(state, graph.T.tocsr())[: self.size])).size:
            raise InputError(
                f"the process is reducible: it never gets from the state {show(self.states[cut_off[0]])} "
                f"to {show(self.states[state])}, so its steady state depends on where it starts"
            )
        if not closed[self.size :].any():
            raise InputError(
                f"the process is reducible: from the state {show(self.states[state])} it never reaches "
                f"level {interior.reach}; a transition of the boundary may be missing or misspelt"
            )
        return closed


class ModulatedBorder(Border):
    """The boundary of a ``ModulatedProcess`` has the moves of the levels, with fewer servers at work.

    So it is found from the interior's table, and no state is read by itself. It is never reducible, as its
    components are not.
    """

    def _list(self) -> None:
        self._indices = _indices_of(self.interior.pattern)
        self.levels, self.jobs, columns = self.once(ModulatedBorder._on_all_levels)
        self.table = Transitions.of(columns, self.interior.table.parameters)

    def _on_all_levels(self) -> tuple[Array, Array, Array]:
        """Return ``levels``, ``jobs`` and the table's columns."""
        interior, servers = self.interior, self.interior.process.in_service
        levels = np.arange(-servers, self.top)
        columns = interior.on_levels(levels, self.first)
        completions = interior.table.jumps < 0
        columns[4][:, completions] = np.minimum(columns[4][:, completions], levels[:, None] + servers)
        kept = (columns[4] > 0) & (columns[0] != columns[1])
        return (by_state := levels.repeat(interior.width)), by_state + servers, columns[:, kept]

    @property
    def level_is_queue(self) -> bool:
        return self.waiting is None

    @property
    def all_jobs_wait(self) -> bool:
        """Some jobs find the system empty and a server that can work."""
        return False

    @cached_property
    def waiting(self) -> WaitingBelow | None:
        if not (found := self.once(ModulatedBorder._waiting_columns)):
            return None
        return WaitingBelow(found[0], *(Transitions.of(x, self.table.parameters) for x in found[1:]))

    def _waiting_columns(self) -> list[Array]:
        """A job waits where there are as many jobs ahead of it as servers that can work, or more."""
        interior, table, m = self.interior, self.table, self.interior.width
        completions = interior.table.columns[:, interior.table.jumps < 0]
        working = np.zeros(m, int)
        working[completions[0]] = completions[4]
        waits = (self.jobs[: self.first].reshape(-1, m) >= working).ravel()
        if not waits.any():
            return []
        places = np.full(len(self.levels) + interior.reach * m, -1)
        places[: self.first][waits] = np.arange(np.count_nonzero(waits))
        onward = table.columns[:, table.jumps <= 0]
        moves, falls = onward[:, places[onward[0]] >= 0], onward[:, onward[0] >= self.first]
        moves[:2], falls[1] = places[moves[:2]], places[falls[1]]
        falls[0] -= self.first
        # A job finds those ahead of it in its batch too.
        starts = [table.columns[:, table.jumps > ahead] for ahead in range(interior.reach)]
        for ahead, jobs in enumerate(starts):
            jobs[1] = places[jobs[0] + ahead * m]
        into_phases = (x[:, x[1] >= 0] for x in (np.concatenate(starts, 1), falls))
        return [self.levels[: self.first][waits], moves, *into_phases]


def border_of(interior: Interior) -> Border:
    """Return the border of a process that has a boundary."""
    return (ModulatedBorder if type(interior.process) is ModulatedProcess else Border)(interior)


class WaitingBelow(NamedTuple):
    """Three tables of ``WaitingPhases``, and the level of each phase, in rising order."""

    levels: Array
    moves: Transitions
    all_jobs: Transitions
    falls: Transitions

    @property
    def size(self) -> int:
        """The number of phases."""
        return len(self.levels)


class WaitingPhases:
    """The states of the chain that a waiting job sees, other than those that the product forms cover.

    They are the states below level 0, and any that the first job of a batch reaches from the boundary.
    Each table below has these phases as its targets.

    Raises:
        UnsupportedError: If the process has no waits.
    """

    def __init__(self, border: Border) -> None:
        process = border.interior.process
        chain = process.checked_waiting
        # Only a job that finds ``in_service`` jobs or more in the boundary can start its wait on a level.
        waits = chain.states or border.jobs[: border.first].max(initial=-1) >= process.in_service
        arrivals = [
            (source, process.joining(state, target), rate)
            for source, state in enumerate(
                border.states[: border.first] if waits and process.counts_jobs else ()
            )
            for target, rate in process.moves(state)
        ]
        firsts = [(source, starts[0], rate) for source, starts, rate in arrivals if starts and starts[0]]
        states = list(dict.fromkeys([*chain.states, *(start for _, start, _ in firsts)]))
        places = {state: place for place, state in enumerate(states)}
        moves = []
        for state in states:  # the list grows until it holds every target
            for target, rate in process.waiting_moves(state):
                if target is not None and places.setdefault(target, len(states)) == len(states):
                    states.append(target)
                if target != state and rate != 0:
                    moves.append((places[state], -1 if target is None else places[target], 0, rate))
        self.size = len(states)
        live = [starts for source, starts, rate in arrivals if starts and border.live[source] and rate != 0]
        self.first_jobs_wait = bool(live) and all(starts[0] for starts in live)
        self.all_jobs_wait = bool(live) and all(map(all, live))
        self.moves = Transitions(moves)
        """From one phase to another, where the target -1 is the start of service."""
        self.first_jobs = Transitions((source, places[start], 0, rate) for source, start, rate in firsts)
        """From the boundary states, by their numbers: where the first job of a batch starts its wait."""
        self.all_jobs = Transitions(
            (source, places[start], 0, rate)
            for source, starts, rate in arrivals
            for start in starts
            if start is not None and not is_structured(start)
        )
        """The same for every job that starts its wait below level 0."""
        self.falls = Transitions(
            (border.number(state) - border.first, places[target], 0, rate)
            for state in (process.bordering if chain.states else ())
            for target, rate in chain.moves(state)
            if target is not None
        )
        """From the structured states, numbered level by level: the jumps below level 0 that end no wait."""


class ServicePhases:
    """The states of the chain that a job sees at the end of its sojourn, with tables as in ``WaitingPhases``.

    Raises:
        UnsupportedError: If the process does not say when a job leaves.
    """

    def __init__(self, border: Border) -> None:
        process = border.interior.process
        chain = service_chain(process)
        places = {state: place for place, state in enumerate(chain.states)}
        self.size = len(places)
        self.moves = Transitions(
            (place, -1 if target is None else places[target], 0, rate)
            for state, place in places.items()
            for target, rate in chain.moves(state)
            if target != state and rate != 0
        )
        self.all_jobs = Transitions(
            (source, places[start], 0, rate * jobs)
            for source, state in enumerate(border.states[: border.first])
            for target, rate in process.moves(state)
            for start, jobs in chain.starts(state, target)
        )
        self.falls = Transitions(
            (border.number(state) - border.first, places[target], 0, rate)
            for state in process.bordering
            for target, rate in chain.moves(state)
            if target is not None
        )
