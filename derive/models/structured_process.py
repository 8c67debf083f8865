"""A structured Markov process that users write down: components, and optionally a boundary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import sympy
from sympy.core.function import UndefinedFunction

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.laws.phase_type import reached
from derive.models.base import Model
from derive.processes.components import Chain, Move
from derive.processes.levels import Group, Moves, State, Structure, flow, index, is_structured
from derive.record import Record
from derive.values import Expr, Value

TABLES = {"a": (0, 1), "b": (0, 0), "c": (1, 1), "d": (1, 0)}
"""The source and the target of the moves in each rate table of the paper's section 1.2."""

MOST_STATES = 200
LONGEST_JUMP = 10_000


def _row(given: Any, name: str, parts: str, lengths: Sequence[int]) -> tuple[Any, ...]:
    row = values.entries(given, name)
    if len(row) not in lengths:
        raise InputError(f"{name} must be ({parts}), not {given!r}")
    return row


def _pairs(given: Any, name: str, parts: str) -> list[tuple[Any, ...]]:
    listed = given.items() if isinstance(given, Mapping) else values.entries(given, name, may_be_empty=True)
    return [_row(pair, f"an entry of {name}", parts, [2]) for pair in listed]


def _move(given: Any) -> tuple[int, int, Expr, int]:
    source, target, rate, jump = (*_row(given, "a move", "source, target, rate, jump", [3, 4]), 0)[:4]
    source, target = index(source, "the source of a move"), index(target, "the target of a move")
    jump = index(jump, "a jump", None)
    if max(source, target) >= MOST_STATES or abs(jump) > LONGEST_JUMP:
        raise TooLargeError(
            f"the move {given!r} is past the limits of {MOST_STATES} states and jumps of {LONGEST_JUMP:,}"
        )
    name = f"the rate from state {source} to state {target} with jump {jump}"
    return source, target, values.nonnegative(rate, name), jump


def _function_name(given: Any) -> str:
    name = given.__name__ if isinstance(given, UndefinedFunction) else given
    if not isinstance(name, str) or not (name.isascii() and name.isidentifier()):
        raise InputError(f"a generating function is a name such as 'A', or Function('A'), not {given!r}")
    return name


class Component(Record):
    """``count`` independent copies of a small chain on the states 0, 1, ..., whose moves shift the level.

    A move is ``(source, target, rate, jump)``; a jump of 0 may be left out. Two-state components may be
    given by the tables of Selen, Adan and van Leeuwaarden instead, each as ``{jump: rate}``: ``a`` is from
    state 0 to 1, ``b`` from 0 to 0, ``c`` from 1 to 1, and ``d`` from 1 to 0. For a derivation only,
    ``functions`` names the four generating functions (2.1), and ``reach`` is their largest jump up.
    """

    positional: ClassVar[int] = 1
    defaults: ClassVar[Mapping[str, Any]] = {"moves": (), "count": 1, "functions": None, "reach": None}
    moves: tuple[tuple[int, int, Expr, int], ...]
    count: Expr
    functions: tuple[str, ...] | None
    reach: Expr

    def __init__(
        self,
        moves: Any = (),
        count: Value = 1,
        *,
        a: Any = (),
        b: Any = (),
        c: Any = (),
        d: Any = (),
        functions: Any = None,
        reach: Value = None,
    ) -> None:
        listed = list(values.entries(moves, "moves", may_be_empty=True))
        for (name, ends), table in zip(TABLES.items(), (a, b, c, d), strict=True):
            listed += [(*ends, rate, jump) for jump, rate in _pairs(table, f"the table {name}", "jump, rate")]
        if bool(listed) == (functions is not None):
            raise InputError("a Component takes either moves and rate tables, or generating functions")
        if functions is not None:
            names = (
                functions.split() if isinstance(functions, str) else values.entries(functions, "functions")
            )
            functions = tuple(map(_function_name, names))
            if len(functions) != len(TABLES):
                raise InputError(f"functions must name four generating functions, not {len(functions)}")
            reach = values.order(sympy.Symbol("K", positive=True) if reach is None else reach, "reach")
        elif reach is not None:
            raise InputError("reach goes with generating functions: moves show their own largest jump")
        count = values.order(count, "count")
        self._store(moves=tuple(map(_move, listed)), count=count, functions=functions, reach=reach)
        if listed:
            self._check_irreducible()

    def _check_irreducible(self) -> None:
        links = [(move.source, move.target) for move in self.chain.moves]
        for pairs, text in ((links, "{} from state 0"), ([link[::-1] for link in links], "0 from state {}")):
            if missed := set(range(self.chain.size)) - reached([0], pairs):
                raise InputError(
                    f"the component is reducible: no moves lead to state {text.format(min(missed))}, "
                    f"against Assumption 2.1(ii)"
                )

    @cached_property
    def chain(self) -> Chain:
        """One copy, without the moves that never happen or change nothing."""
        if self.functions is not None:
            raise UnsupportedError(
                f"{', '.join(self.functions)} are undefined generating functions, which serve for a "
                f"derivation only: give the component its rates"
            )
        moves = [Move(*move) for move in self.moves]
        size = 1 + max(max(move.source, move.target) for move in moves)
        return Chain(size, tuple(m for m in moves if m.rate != 0 and (m.jump or m.source != m.target)))


def _plain_state(given: Any, depth: int = 0) -> Any:
    """Return a state as strings, integers and tuples."""
    if isinstance(given, str):
        return str(given)
    if isinstance(given, list | tuple) and given and depth < 2:
        return tuple(_plain_state(part, depth + 1) for part in given)
    return index(given, "each part of a state that is not a name", None)


def _transition(given: Any) -> tuple[Any, Any, Expr]:
    source, target, rate = _row(given, "a transition of the boundary", "source, target, rate", [3])
    source, target = _plain_state(source), _plain_state(target)
    return source, target, values.nonnegative(rate, f"the rate from {source!r} to {target!r}")


class StructuredProcess(Model):
    """A level 0, 1, 2, ... that independent ``components`` move up and down.

    A structured state is ``(level, state of each component that has two states or more)``. A boundary
    state is a name, or a tuple that starts with one. ``boundary`` lists ``(source, target, rate)`` for the
    transitions from boundary states, and for those that take the place of jumps below level 0. Without
    it, the process has a derivation and product forms, but no distribution.

    The system holds ``in_service`` jobs at level 0, and one more for each level. ``jobs`` gives the number
    in each boundary state as ``{state: number}``; the laws of jobs and of their waits need it.
    """

    positional: ClassVar[int] = 1
    defaults: ClassVar[Mapping[str, Any]] = {"boundary": None, "in_service": 0, "jobs": ()}
    components: tuple[Component, ...]
    boundary: tuple[tuple[Any, Any, Expr], ...] | None
    in_service: int
    jobs: tuple[tuple[Any, int], ...]

    def __init__(self, components: Any, boundary: Any = None, in_service: Value = 0, jobs: Any = ()) -> None:
        components = values.entries(
            [components] if isinstance(components, Component) else components, "components"
        )
        for component in components:
            if not isinstance(component, Component):
                raise InputError(f"components must each be a Component(moves), not {component!r}")
        self._store(
            components=components,
            boundary=None
            if boundary is None
            else tuple(map(_transition, values.entries(boundary, "boundary"))),
            in_service=index(in_service, "in_service"),
            jobs=tuple(
                (_plain_state(state), index(number, "a number of jobs"))
                for state, number in _pairs(jobs, "jobs", "state, number")
            ),
        )
        if not any(part.functions or part.chain.reach for part in components):
            raise InputError("no component ever raises the level: give some move a positive jump")
        if max([self.in_service, *(number for _, number in self.jobs)]) > LONGEST_JUMP:
            raise TooLargeError(f"in_service and the numbers of jobs go up to {LONGEST_JUMP:,}")
        if boundary is not None or self.jobs:
            if not all(part.count.is_Integer for part in components):
                raise InputError("a boundary lists its states, so each component's count must be a number")
            self.structure.check()

    @cached_property
    def structure(self) -> _OwnStructure:
        """The components and the boundary."""
        return _OwnStructure(self, [(part.chain, part.count) for part in self.components])

    @cached_property
    def load(self) -> Expr:
        """The mean speed of the level upwards over its mean speed downwards."""
        down = flow(self.structure.groups, -1)
        return sympy.oo if down == 0 else flow(self.structure.groups, 1) / down

    @property
    def family(self) -> str:
        return "structured"

    def instability(self) -> str:
        up, down = (flow(self.structure.groups, direction) for direction in (1, -1))
        return (
            f"the process is not ergodic: the drift of its level is {values.show(up - down)} "
            f"({values.show(up)} up and {values.show(down)} down in a unit of time), "
            f"and condition (2.2) needs it below 0"
        )


class _OwnStructure(Structure):
    def __init__(self, model: StructuredProcess, groups: Sequence[Group]) -> None:
        super().__init__(groups)
        self._model = model
        self.has_boundary = model.boundary is not None
        self.in_service = model.in_service
        self.counts_jobs = all(state in self._jobs for state in self.boundary())

    @cached_property
    def _table(self) -> dict[State, list[tuple[State, Expr]]]:
        table: dict[State, list[tuple[State, Expr]]] = {}
        for source, target, rate in self._model.boundary or ():
            table.setdefault(self._state(source), []).append((self._state(target), rate))
            table.setdefault(self._state(target), [])
        return table

    @cached_property
    def _jobs(self) -> dict[State, int]:
        return {self.read(state): number for state, number in self._model.jobs}

    def _state(self, given: Any) -> State:
        state = _plain_state(given)
        parts = state if isinstance(state, tuple) else (state,)
        return parts if isinstance(parts[0], str) else self._read_parts(state, "the level")

    def read(self, given: Any) -> State:
        state = self._state(given)
        if not is_structured(state) and state not in self._table:
            raise InputError(f"{given!r} is not among the states of the boundary")
        return state

    def show(self, state: State) -> str:
        parts = (state[0], *self.write(state[1])) if is_structured(state) else state
        return repr(parts if len(parts) > 1 else parts[0])

    def check(self) -> None:
        """Refuse a boundary that would disturb the inner equations (3.1)."""
        if self._jobs and (missing := [state for state in self.boundary() if state not in self._jobs]):
            raise InputError(f"jobs gives no number for the boundary state {self.show(missing[0])}")
        if any(map(is_structured, self._jobs)):
            raise InputError("jobs is for boundary states: elsewhere the number is in_service plus the level")
        for source, moves in self._table.items():
            for target, rate in moves:
                if is_structured(target) and target[0] >= self.reach and rate != 0:
                    raise UnsupportedError(
                        f"the boundary leads from {self.show(source)} to {self.show(target)}, but may "
                        f"enter only levels below the largest jump up, {self.reach}: start the levels "
                        f"higher, and give the states below them names"
                    )
        if self.width * self.depth > 10**5:
            raise TooLargeError(f"{self.width * self.depth:,} states border on the boundary, past 100,000")
        bordering = [(level, each) for level in range(self.depth) for each in self.configurations]
        for state in dict.fromkeys([*bordering, *filter(is_structured, self._table)]):
            self._check_outflow(state)

    def _check_outflow(self, state: State) -> None:
        rates = [rate for _, rate in self._table.get(state, ())]
        lost = [rate for _, move, rate in self.enabled(state[1]) if state[0] + move.jump < 0]
        listed, needed = sympy.Add(*rates), sympy.Add(*lost)
        gap = sympy.simplify(listed - needed)
        if gap != 0 and not (
            gap.is_number and listed.is_number and abs(gap) <= listed * values.rounding(rates + lost)
        ):
            raise InputError(
                f"from the state {self.show(state)}, the components jump below level 0 at the rate "
                f"{values.show(needed)}, but the boundary's rates from it sum to {values.show(listed)}: say "
                f"where each such jump leads (to the state itself, if nothing happens)"
            )

    def boundary(self) -> list[State]:
        return [state for state in self._table if not is_structured(state)]

    def boundary_moves(self, state: State) -> Moves:
        moves = [(target, rate) for target, rate in self._table.get(state, ()) if rate != 0]
        if is_structured(state) and moves:  # floats may miss the components' own total by a rounding
            lost = sum(rate for _, move, rate in self.enabled(state[1]) if state[0] + move.jump < 0)
            scale = sympy.simplify(lost / sum(rate for _, rate in moves))
            moves = [(target, rate * scale) for target, rate in moves]
        yield from moves

    def jobs(self, state: State) -> int:
        return super().jobs(state) if is_structured(state) else self._jobs[state]
