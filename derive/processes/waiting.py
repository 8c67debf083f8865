"""The chain that a waiting job sees.

A job that finds the structured state ``(level, configuration)`` starts its wait in that state. From there
the components move as before, except that later arrivals do not count, until the level falls below 0. That
much is the same in every model. What a model has to say is the rest: whether a job that finds the boundary
waits, and whether a wait goes on after the level has fallen below 0.

The rest is not always the model's own chain with the arrivals switched off. With setup times, for one, the
job's own arrival is what starts the server.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TypeAlias

from derive.processes.states import State
from derive.values import Expr

WaitingMoves: TypeAlias = Iterator[tuple[State | None, Expr]]
"""Targets with their rates. The target ``None`` is the start of the job's service."""


class WaitingChain:
    """The part of a wait that lies below level 0.

    In this base class there is none: a job starts its service as soon as the level ahead of it falls below
    0, and at once if it finds the boundary.
    """

    states: Sequence[State] = ()
    """The states below level 0 in which a job still waits. None of them is a structured state."""

    def start(self, found: State, ahead: int) -> State | None:
        """Return the state in which a job's wait starts, or None if it does not wait.

        The job's batch finds the boundary state ``found``, and has ``ahead`` jobs before this one.
        """
        return None

    def moves(self, state: State) -> WaitingMoves:
        """Yield the transitions from one of the ``states``.

        For a structured state, yield those jumps below level 0 after which the job still waits.
        """
        yield from ()
