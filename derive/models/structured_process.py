"""A structured Markov process that users write down: components, and optionally a boundary."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import sympy
from sympy.core.function import UndefinedFunction

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.laws.base import Typeset
from derive.models.base import Model
from derive.processes.components import Chain, Move, reached
from derive.processes.groups import flow, serves
from derive.processes.listed import ListedProcess, Waiting
from derive.processes.states import Written, index, plain_state
from derive.values import Expr, Value

TABLES = {"a": (0, 1), "b": (0, 0), "c": (1, 1), "d": (1, 0)}
"""The source and the target of the moves in each rate table of the paper's section 1.2."""

MOST_STATES = 200
LONGEST_JUMP = 10_000

_Table: TypeAlias = Mapping[int, Value] | Iterable[Sequence[Value]]
"""Rates by jump, as a mapping or as pairs."""


def _row(given: object, name: str, parts: str, lengths: Sequence[int]) -> tuple[Any, ...]:
    row = values.entries(given, name)
    if len(row) not in lengths:
        raise InputError(f"{name} must be ({parts}), not {given!r}")
    return row


def _pairs(given: object, name: str, parts: str) -> list[tuple[Any, ...]]:
    listed = given.items() if isinstance(given, Mapping) else values.entries(given, name, may_be_empty=True)
    return [_row(pair, f"an entry of {name}", parts, [2]) for pair in listed]


def _move(given: object) -> tuple[int, int, Expr, int]:
    source, target, rate, jump = (*_row(given, "a move", "source, target, rate, jump", [3, 4]), 0)[:4]
    source, target = index(source, "the source of a move"), index(target, "the target of a move")
    jump = index(jump, "a jump", None)
    if max(source, target) >= MOST_STATES or abs(jump) > LONGEST_JUMP:
        raise TooLargeError(
            f"the move {given!r} is past the limits of {MOST_STATES} states and jumps of {LONGEST_JUMP:,}"
        )
    name = f"the rate from state {source} to state {target} with jump {jump}"
    return source, target, values.nonnegative(rate, name), jump


def _function_name(given: object) -> str:
    name = given.__name__ if isinstance(given, UndefinedFunction) else given
    if not isinstance(name, str) or not (name.isascii() and name.isidentifier()):
        raise InputError(f"a generating function is a name such as 'A', or Function('A'), not {given!r}")
    return name


class Component(Typeset):
    """``count`` independent copies of a small chain on the states 0, 1, ..., whose moves shift the level.

    Args:
        moves: The moves ``(source, target, rate, jump)``. A jump of 0 may be left out.
        count: The number of copies.
        a: For two states, the moves may be given by the tables of Selen, Adan and van Leeuwaarden instead,
            each as ``{jump: rate}``. This one has the moves from state 0 to state 1.
        b: The moves from state 0 to state 0.
        c: The moves from state 1 to state 1.
        d: The moves from state 1 to state 0.
        functions: For a derivation only, the names of the four generating functions (2.1).
        reach: With ``functions``, their largest jump up.

    Raises:
        InputError: If a move is malformed, or the chain has several closed classes.
        TooLargeError: If there are more than 200 states, or a jump passes 10,000 levels.

    Example:
        >>> from derive import Component
        >>> Component(a={0: 2}, d={-1: 2}, count=3)  # three busy servers with two stages each
        Component([[0, 1, 2, 0], [1, 0, 2, -1]], count=3)
    """

    positional: ClassVar[int] = 1
    defaults: ClassVar[Mapping[str, object]] = {"moves": (), "count": 1, "functions": None, "reach": None}
    moves: tuple[tuple[int, int, Expr, int], ...]
    count: Expr
    functions: tuple[str, ...] | None
    reach: Expr

    def __init__(
        self,
        moves: Iterable[Sequence[Value]] = (),
        count: Value = 1,
        *,
        a: _Table = (),
        b: _Table = (),
        c: _Table = (),
        d: _Table = (),
        functions: str | Iterable[str | Expr] | None = None,
        reach: Value | None = None,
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
            self._check_one_closed_class()

    def _check_one_closed_class(self) -> None:
        """States that the component leaves for good, as with a setup, are allowed."""
        links, states = [(move.source, move.target) for move in self.chain.moves], range(self.chain.size)
        recurrent = min(states, key=lambda state: len(reached([state], links)))
        if missed := set(states) - reached([recurrent], [link[::-1] for link in links]):
            raise InputError(
                f"the component has several closed classes: no moves lead to state {recurrent} from state "
                f"{min(missed)}. Write such a chain as a Process, whose boundary may link them"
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


def _transition(given: object) -> tuple[Written, Written, Expr]:
    source, target, rate = _row(given, "a transition of the boundary", "source, target, rate", [3])
    source, target = plain_state(source), plain_state(target)
    return source, target, values.nonnegative(rate, f"the rate from {source!r} to {target!r}")


class StructuredProcess(Model):
    """A level 0, 1, 2, ... that independent ``components`` move up and down.

    A structured state is ``(level, state of each component that has two states or more)``. A boundary state
    is a name, or a tuple that starts with one. The level is read as a queue length: a job starts when service
    has taken the level ahead of it below 0, and at once if it finds the boundary.

    Args:
        components: A list of ``Component``.
        boundary: The transitions ``(source, target, rate)`` from the boundary states, and those that take
            the place of the jumps below level 0. Without it, the process has a derivation and product
            forms, but no distribution.
        in_service: The number of jobs in the system at level 0. Each level adds one.
        jobs: The number of jobs in each boundary state, as ``{state: number}``. The distributions of the
            number of jobs and of their waits need it.

    Raises:
        InputError: If the boundary does not fit the components.
        UnsupportedError: If the boundary leads to a level at or above the largest jump up.

    Example:
        >>> from derive import Component, StructuredProcess
        >>> arrivals, server = Component([(0, 0, 1, 1)]), Component([(0, 0, 2, -1)])
        >>> StructuredProcess([arrivals, server], [(0, "idle", 2), ("idle", 0, 1)]).load
        1/2
    """

    positional: ClassVar[int] = 1
    defaults: ClassVar[Mapping[str, object]] = {"boundary": None, "in_service": 0, "jobs": ()}
    components: tuple[Component, ...]
    boundary: tuple[tuple[Written, Written, Expr], ...] | None
    in_service: int
    jobs: tuple[tuple[Written, int], ...]

    def __init__(
        self,
        components: Component | Iterable[Component],
        boundary: Iterable[Sequence[object]] | None = None,
        in_service: Value = 0,
        jobs: Any = (),
    ) -> None:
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
                (plain_state(state), index(number, "a number of jobs"))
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
            self.process()  # checks the boundary

    @cached_property
    def structure(self) -> ListedProcess:
        """The components and the boundary."""
        groups = [(part.chain, part.count) for part in self.components]
        # A server with a transient state, such as off, may hold back a job that finds no others.
        sets_up = any(serves(chain) and not chain.is_irreducible for chain, _ in groups)
        waiting = None if sets_up else Waiting()
        return ListedProcess(groups, self.boundary, self.in_service, dict(self.jobs), waiting)

    def process(self) -> ListedProcess:
        return self.structure

    @property
    def family(self) -> str:
        return "structured"  # also with undefined generating functions, which give no process

    def instability(self) -> str:
        up, down = (flow(self.structure.groups, direction) for direction in (1, -1))
        return (
            f"the process is not ergodic: the drift of its level is {values.show(up - down)} "
            f"({values.show(up)} up and {values.show(down)} down in a unit of time), "
            f"and condition (2.2) needs it below 0"
        )
