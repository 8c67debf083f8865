"""Where a wait, a first passage or a sojourn starts, and how it goes on below the product forms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from derive.closed_forms.equilibrium import Combination, Equilibrium, Joining, W
from derive.laws.phase_type import Erlang
from derive.processes.levels import LevelProcess
from derive.processes.queue import QueueProcess
from derive.processes.sojourn import service_chain
from derive.processes.states import State, is_structured
from derive.processes.waiting import WaitingMoves


class Path(NamedTuple):
    """The law of the first state, the ``states`` below the product forms, and each state's ``moves``."""

    joining: Joining
    states: list[State]
    moves: Callable[[State], WaitingMoves]


def path_of(equilibrium: Equilibrium, law: str) -> Path:
    """Return the chain whose lifetime has a law."""
    if law != "sojourn":
        joining, states = equilibrium.joining(law), equilibrium.waiting_states(law)
        return Path(joining, states, lambda state: equilibrium.level_process.waiting_moves(state))
    wait, process = path_of(equilibrium, "wait"), equilibrium.process
    if (
        isinstance(process, QueueProcess)
        and process.servers == 1
        and process.renewal_arrivals
        and not wait.states
    ):
        # One server clears the job's own level too, which multiplies a product form by 1/W.
        return wait._replace(joining=wait.joining._replace(factors=[x / W for x in wait.joining.factors]))
    chain = service_chain(equilibrium.level_process)
    lower = defaultdict(Combination, {s: x for s, x in wait.joining.lower.items() if is_structured(s)})
    for found in equilibrium.level_process.boundary():
        for target, rate in equilibrium.level_process.moves(found):
            for start, jobs in chain.starts(found, target):
                lower[start] += equilibrium.met(found) * (rate * jobs)

    def moves(state: State) -> WaitingMoves:
        if is_structured(state):
            yield from (move for move in wait.moves(state) if move[0] and is_structured(move[0]))
        yield from chain.moves(state)

    states = [*chain.states, *filter(is_structured, wait.states)]
    return Path(wait.joining._replace(lower=dict(lower)), states, moves)


def rates_never_vanish(process: LevelProcess, weights_are_explicit: bool) -> bool:
    """Say whether the same product forms are present at all values of the symbols, and are known to be.

    Without explicit weights that takes components whose states all communicate.
    """
    if isinstance(process, QueueProcess) and process.renewal_arrivals:
        chains = [law.renewal(-1) for law, _ in process.services if not isinstance(law, Erlang)]
    else:
        chains = [chain for chain, _ in process.groups]
    positive = all(move.rate.is_positive for chain in chains for move in chain.moves)
    return positive and (weights_are_explicit or all(chain.is_irreducible for chain in chains))
