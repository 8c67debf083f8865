"""The transitions of a level process as arrays. They are exact, and so serve every arithmetic."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse
import sympy
from scipy.sparse.csgraph import breadth_first_order, connected_components
from sympy.polys.matrices import DomainMatrix

from derive.errors import InputError
from derive.processes.groups import serves, steady_jumps
from derive.processes.levels import LevelProcess
from derive.processes.sojourn import service_chain
from derive.processes.states import State, changed, is_structured
from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array, ratio_of
from numeric.separation.structured.sparse import Guess, gather


class Transitions:
    """Transitions between numbered states, each with an exact rate and a jump."""

    def __init__(self, listed: Iterable[tuple[int, int, int, Expr]]) -> None:
        slots: dict[Expr, int] = {}
        rows = [(*numbers, slots.setdefault(rate, len(slots))) for *numbers, rate in listed]
        self.sources, self.targets, self.jumps, self._slots = np.array(rows, int).reshape(-1, 4).T
        self._distinct = list(slots)

    def rates(self, A: Arithmetic) -> Array:
        """Return the rates in an arithmetic."""
        return A.array(self._distinct)[self._slots]

    @property
    def exact(self) -> list[Expr]:
        """The rates as they were given."""
        return [self._distinct[slot] for slot in self._slots]


class Interior:
    """The matrices Lambda_k of section 6, which hold the jumps by k levels between configurations."""

    def __init__(self, process: LevelProcess) -> None:
        self.process = process
        self.reach, self.depth, self.width = process.reach, process.depth, process.width
        self.places = {configuration: i for i, configuration in enumerate(process.configurations)}
        moves = [
            (i, self.places[changed(configuration, group, move.source, move.target)], group, move, rate)
            for configuration, i in self.places.items()
            for group, move, rate in process.enabled(configuration)
        ]
        self.table = Transitions((i, j, move.jump, rate) for i, j, _, move, rate in moves)
        servers = [serves(chain) for chain, _ in process.groups]
        self.serving = np.array([servers[group] and move.jump <= 0 for _, _, group, move, _ in moves])
        """Which transitions bring a waiting job nearer to its service."""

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


class Border:
    """The boundary and the levels next to it. States are numbered: the boundary, then level by level.

    The boundary equations are those of the first ``size`` states, up to level K - 1. Transitions are
    listed for the levels below ``top``, from where on the boundary has no part in any law.
    """

    def __init__(self, interior: Interior) -> None:
        self.interior = interior
        process = interior.process
        self.states = process.boundary()
        self._numbers = {state: i for i, state in enumerate(self.states)}
        self.first = len(self.states)
        self.size = self.first + interior.reach * interior.width
        jobs = [process.jobs(state) for state in self.states] if process.counts_jobs else []
        highest = max(jobs, default=0) - process.in_service
        self.top = max(interior.reach + max(interior.reach, interior.depth), highest + 1)
        self.states += [(level, each) for level in range(self.top) for each in process.configurations]
        count = process.jobs if process.counts_jobs else lambda _: 0
        self.jobs = np.array([count(state) for state in self.states])
        self.table = Transitions(
            (i, self.number(target), count(target) - count(state), rate)
            for i, state in enumerate(self.states)
            for target, rate in process.moves(state)
            if target != state
        )
        """The ``jumps`` of this table are in the number of jobs."""
        self.guesses: list[Guess] = []
        recurrent = self._recurrent()
        self.live = recurrent[: len(self.states)]
        """Which states have a positive probability."""
        self.live_configurations = np.asarray(recurrent[self.first :].reshape(-1, interior.width).any(0))

    def number(self, state: State) -> int:
        """Return the number of any state."""
        if is_structured(state):
            return int(self.first + state[0] * self.interior.width + self.interior.places[state[1]])
        return self._numbers[state]

    def _recurrent(self) -> Array:
        """Find the one closed class, on enough levels for any component to go round its states."""
        interior, inner, m = self.interior, self.interior.table, self.interior.width
        rounds = 1 + max(chain.size for chain, _ in interior.process.groups)
        levels = np.arange(self.top, self.top + (interior.reach + interior.depth) * rounds)[:, None]
        size = self.first + m * (levels.max() + 1 + interior.reach)
        sources = np.append(self.table.sources, self.first + m * levels + inner.sources)
        targets = np.append(self.table.targets, self.first + m * (levels + inner.jumps) + inner.targets)
        graph = scipy.sparse.csr_array((np.ones(len(sources)), (sources, targets)), (size, size))
        _, classes = connected_components(graph, connection="strong")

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
