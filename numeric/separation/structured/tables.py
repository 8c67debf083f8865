"""The transitions of a structure as arrays: what is exact, and so the same in every arithmetic."""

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

    def __init__(self, structure: LevelProcess) -> None:
        self.structure = structure
        self.reach, self.depth, self.width = structure.reach, structure.depth, structure.width
        self.places = {configuration: i for i, configuration in enumerate(structure.configurations)}
        moves = [
            (i, self.places[changed(configuration, group, move.source, move.target)], group, move, rate)
            for configuration, i in self.places.items()
            for group, move, rate in structure.enabled(configuration)
        ]
        self.table = Transitions((i, j, move.jump, rate) for i, j, _, move, rate in moves)
        servers = [serves(chain) for chain, _ in structure.groups]
        self.serving = np.array([servers[group] and move.jump <= 0 for _, _, group, move, _ in moves])
        """Which transitions bring a waiting job nearer to its service."""
        self.separable = all(
            steady_jumps(chain) is not None for chain, _ in structure.groups if serves(chain)
        )
        """Whether the arrivals are independent of the servers, which widens Assumption 6.2."""

    def blocks(self, A: Arithmetic, keep: Array = slice(None)) -> dict[int, Array]:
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

        They belong to the root 0, and there are none under Assumption 2.1(v).
        """
        K, m, table = self.reach, self.width, self.table
        if all(steady_jumps(chain) is not None for chain, _ in self.structure.groups):
            return np.zeros((0, K * m), object)
        entries: dict[int, dict[int, Expr]] = {}
        for i, j, jump, rate in zip(table.sources, table.targets, table.jumps, table.exact, strict=True):
            for level in range(K - jump, K):
                row = entries.setdefault(int((level + jump - K) * m + j), {})
                row[int(level * m + i)] = row.get(int(level * m + i), 0) + sympy.QQ(*ratio_of(rate, 50_000))
        return np.array(DomainMatrix(entries, (K * m, K * m), sympy.QQ).nullspace().to_Matrix(), object)


class Border:
    """The boundary and the levels next to it. States are numbered: the boundary, then level by level.

    The boundary equations are those of the first ``size`` states, up to level K - 1. Transitions are
    listed for the levels below ``top``, from where on the boundary has no part in any law.
    """

    def __init__(self, interior: Interior) -> None:
        self.interior = interior
        structure = interior.structure
        self.states = structure.boundary()
        self._numbers = {state: i for i, state in enumerate(self.states)}
        self.first = len(self.states)
        waiting = structure.waiting.states if structure.waiting else ()
        self.delaying = np.array([self._numbers[state] for state in waiting], np.intp)
        """The boundary states in which a job has to wait."""
        self.size = self.first + interior.reach * interior.width
        jobs = [structure.jobs(state) for state in self.states] if structure.counts_jobs else []
        highest = max(jobs, default=0) - structure.in_service
        self.top = max(interior.reach + max(interior.reach, interior.depth), highest + 1)
        self.states += [(level, each) for level in range(self.top) for each in structure.configurations]
        count = structure.jobs if structure.counts_jobs else lambda _: 0
        self.jobs = np.array([count(state) for state in self.states])
        self.table = Transitions(
            (i, self.number(target), count(target) - count(state), rate)
            for i, state in enumerate(self.states)
            for target, rate in structure.moves(state)
            if target != state
        )
        """The ``jumps`` of this table are in the number of jobs."""
        self.guesses: list[Guess] = []
        recurrent = self._recurrent()
        self.live = recurrent[: len(self.states)]
        """Which states have a positive probability."""
        self.live_configurations = recurrent[self.first :].reshape(-1, interior.width).any(0)

    @cached_property
    def rebounds(self) -> bool:
        """Whether some jump below level 0 ends above level 0."""
        bordering = self.states[self.first : self.first + self.interior.depth * self.interior.width]
        targets = (
            target for state in bordering for target, _ in self.interior.structure.boundary_moves(state)
        )
        return any(is_structured(target) and target[0] > 0 for target in targets)

    def number(self, state: State) -> int:
        """Return the number of any state."""
        if is_structured(state):
            return int(self.first + state[0] * self.interior.width + self.interior.places[state[1]])
        return self._numbers[state]

    def _recurrent(self) -> Array:
        """Find the one closed class, on enough levels for any component to go round its states."""
        interior, inner, m = self.interior, self.interior.table, self.interior.width
        rounds = 1 + max(chain.size for chain, _ in interior.structure.groups)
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
        show, closed = interior.structure.show, classes == classes[state]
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
