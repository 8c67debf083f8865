"""A level process whose boundary is a list of transitions between named states.

A structured state is written as ``(level, state of each group that has two states or more)``. Any other state
is a name, or a tuple that starts with a name.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import sympy

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.processes.components import Chain, reached
from derive.processes.groups import exact_groups, serves
from derive.processes.levels import LevelProcess
from derive.processes.states import Moves, State, Written, index, is_structured, plain_state
from derive.processes.waiting import WaitingChain, WaitingMoves
from derive.values import Expr, Value

_MOST_BORDERING = 100_000


class Waiting(NamedTuple):
    """The part of a wait that lies below level 0 (see ``derive.processes.waiting``), as lists.

    ``Waiting()`` says that there is none: a job starts when the level ahead of it falls below 0, and at once
    if it finds the boundary.
    """

    starts: Mapping[Written, Written | Sequence[Written | None]] = {}
    """For each boundary state in which an arriving job has to wait, the named state in which its wait
    starts. For batches, a list with one for each job that does not reach level 0, or None for it."""

    moves: Sequence[tuple[Written, Written | None, Value]] = ()
    """The transitions ``(source, target, rate)`` between the named states, where the target None is the start
    of service. One from a structured state says that the wait goes on after a jump below level 0."""


class ListedProcess(LevelProcess):
    """Components, and a boundary that is listed transition by transition.

    Args:
        groups: The components, each with its number of copies.
        boundary: The transitions ``(source, target, rate)`` from the boundary states, and those that take
            the place of the jumps below level 0. Without it the process has roots but no distribution.
        in_service: The number of jobs in the system at level 0.
        jobs: The number of jobs in each boundary state.
        waiting: What a waiting job sees. Without it, waits are refused.

    Raises:
        InputError: If the lists do not fit the components.
        UnsupportedError: If the boundary leads to a level at or above the largest jump up.
    """

    states_count_jobs: ClassVar[bool] = False
    _table: dict[State, list[tuple[State, Expr]]]
    _jobs: dict[State, int]

    def __init__(
        self,
        groups: Iterable[tuple[Chain, Value]],
        boundary: Iterable[tuple[Written, Written, Value]] | None = None,
        in_service: int = 0,
        jobs: Mapping[Written, int] | None = None,
        waiting: Waiting | None = None,
    ) -> None:
        if not isinstance(waiting, Waiting | None):
            raise InputError(f"waiting must be Waiting(starts, moves), or None, not {waiting!r}")
        in_service = index(in_service, "in_service")
        self._freeze(groups=exact_groups(groups), in_service=in_service, has_boundary=boundary is not None)
        table: dict[State, list[tuple[State, Expr]]] = {}
        for source, target, rate in boundary or ():
            moves, move = table.setdefault(self._state(source), []), (self._state(target), _rate(rate))
            table.setdefault(move[0], [])
            if move[1] != 0:
                moves.append(move)
        self._freeze(_table=table)
        self._freeze(_jobs={self.read(s): index(n, "a number of jobs") for s, n in (jobs or {}).items()})
        self._freeze(counts_jobs=all(state in self._jobs for state in self.boundary()))
        if self.has_boundary:
            self._check()
        self._freeze(waiting=None if waiting is None else _ListedWaiting(self, waiting))

    def _state(self, given: object) -> State:
        state = plain_state(given)
        parts = state if isinstance(state, tuple) else (state,)
        return parts if isinstance(parts[0], str) else self._read_parts(state, "the level")

    def read(self, given: object) -> State:
        state = self._state(given)
        if not is_structured(state) and state not in self._table:
            raise InputError(f"{given!r} is not among the states of the boundary")
        return state

    def written(self, state: State) -> tuple[Written, ...]:
        return (state[0], *self.write(state[1])) if is_structured(state) else state

    def boundary(self) -> list[State]:
        return [state for state in self._table if not is_structured(state)]

    def boundary_moves(self, state: State) -> Moves:
        return iter(self._table.get(state, ()))

    def jobs(self, state: State) -> int:
        return super().jobs(state) if is_structured(state) else self._jobs[state]

    def _check_is_waiting_line(self) -> None:
        super()._check_is_waiting_line()
        for found in self.boundary() if self.counts_jobs else ():
            for target, _ in self.boundary_moves(found):
                if is_structured(target) and target[0] > self.arriving(found, target):
                    raise UnsupportedError(
                        f"from {self.show(found)} to {self.show(target)} the level rises by more than the "
                        f"jobs that arrive, so it is not a queue length: there is first_passage but no wait"
                    )

    def _check(self) -> None:
        """Refuse a boundary that would disturb the inner equations (3.1)."""
        if self._jobs and (missing := [state for state in self.boundary() if state not in self._jobs]):
            raise InputError(f"jobs gives no number for the boundary state {self.show(missing[0])}")
        if any(map(is_structured, self._jobs)):
            raise InputError("jobs is for boundary states: elsewhere the number is in_service plus the level")
        for source, moves in self._table.items():
            for target, _ in moves:
                if is_structured(target) and target[0] >= self.reach:
                    raise UnsupportedError(
                        f"the boundary leads from {self.show(source)} to {self.show(target)}, but may "
                        f"enter only levels below the largest jump up, {self.reach}: start the levels "
                        f"higher, and give the states below them names"
                    )
        if (count := self.width * self.depth) > _MOST_BORDERING:
            raise TooLargeError(f"{count:,} states border on the boundary, past {_MOST_BORDERING:,}")
        for state in dict.fromkeys([*self.bordering, *filter(is_structured, self._table)]):
            self._match_outflow(state)

    def _match_outflow(self, state: State) -> None:
        """Scale the rates from a state to the components' own total, which floats may miss by a rounding."""
        rates = [rate for _, rate in self._table.get(state, ())]
        lost = [rate for _, move, rate in self.enabled(state[1]) if state[0] + move.jump < 0]
        listed, needed = sympy.Add(*rates), sympy.Add(*lost)
        if listed == needed or (gap := sympy.simplify(listed - needed)) == 0:
            return
        if not (gap.is_number and listed.is_number and abs(gap) <= listed * values.rounding(rates + lost)):
            raise InputError(
                f"from the state {self.show(state)}, the components jump below level 0 at the rate "
                f"{values.show(needed)}, but the boundary's rates from it sum to {values.show(listed)}: say "
                f"where each such jump leads (to the state itself, if nothing happens)"
            )
        scale = sympy.simplify(needed / listed)
        self._table[state] = [(target, rate * scale) for target, rate in self._table[state]]


def _rate(given: Value) -> Expr:
    return values.nonnegative(given, "the rate of a transition")


class _ListedWaiting(WaitingChain):
    def __init__(self, process: ListedProcess, given: Waiting) -> None:
        self._process = process
        self._starts = {
            process.read(found): [self._named(s) for s in (starts if isinstance(starts, list) else [starts])]
            for found, starts in given.starts.items()
        }
        self._moves: dict[State, list[tuple[State | None, Expr]]] = defaultdict(list)
        for source, target, rate in given.moves:
            if _rate(rate) != 0:
                self._moves[process._state(source)].append((self._named(target), _rate(rate)))
        if self._starts or self._moves:
            self._check_ends()
            self._check_batches()
            self._check_jumps_below_zero()

    def _named(self, given: object) -> State | None:
        state = None if given is None else self._process._state(given)
        if state is not None and is_structured(state):
            raise InputError(f"a wait below level 0 goes on in a named state, not in {given!r}")
        return state

    @cached_property
    def states(self) -> list[State]:  # type: ignore[override]
        started = (state for states in self._starts.values() for state in states)
        entered = (target for moves in self._moves.values() for target, _ in moves)
        named = dict.fromkeys([*started, *self._moves, *entered])
        return [state for state in named if state is not None and not is_structured(state)]

    def start(self, found: State, ahead: int) -> State | None:
        return self._starts[found][ahead] if found in self._starts else None

    def moves(self, state: State) -> WaitingMoves:
        yield from self._moves.get(state, ())

    def _check_ends(self) -> None:
        """Refuse a wait that need not end."""
        ending = reached([None], [(target, s) for s in self.states for target, _ in self.moves(s)])
        if stuck := [state for state in self.states if state not in ending]:
            raise InputError(f"a job that waits in {self._process.show(stuck[0])} never starts its service")

    def _check_batches(self) -> None:
        """Refuse starts that are not one for each job that arrives below level 0."""
        process = self._process
        if not process.counts_jobs or any(map(is_structured, self._starts)):
            raise InputError("a wait that starts in the boundary needs jobs, and starts for boundary states")
        for found in process.boundary():
            for target, _ in process.boundary_moves(found):
                below = process.arriving(found, target) - (target[0] if is_structured(target) else 0)
                if found in self._starts and below > len(self._starts[found]):
                    raise InputError(
                        f"a batch that finds {process.show(found)} may have {below} jobs below level 0: "
                        f"list where the wait of each starts"
                    )

    def _check_jumps_below_zero(self) -> None:
        """Refuse moves from structured states that the servers do not make, or that depend on arrivals."""
        process = self._process
        serving = [group for group, (chain, _) in enumerate(process.groups) if serves(chain)]
        seen: dict[State, set[tuple[State | None, Expr]]] = {}
        for state in dict.fromkeys([*process.bordering, *filter(is_structured, self._moves)]):
            moves = list(self.moves(state))
            if values.sign(process.rate_below_zero(state) - sum(rate for _, rate in moves)) == -1:
                raise InputError(
                    f"the moves of a waiting job from {process.show(state)} are faster than the jumps "
                    f"below level 0 that they stand for"
                )
            servers = (state[0], *(state[1][group] for group in serving))
            if seen.setdefault(servers, set(moves)) != set(moves):
                raise UnsupportedError(
                    f"the moves of a waiting job from {process.show(state)} depend on components that do not "
                    f"serve, and a wait may depend on the servers only"
                )
