"""The direct solvers, in float64 and without an error estimate. Each returns some measures by name."""

from functools import partial

import numpy as np
from most_queue.random.map_ph import MAPParams
from sympy import Integer
from sympy.core.relational import Relational

from derive import Deterministic, Process, Queue, ShortestDelay
from derive.laws.base import Law
from derive.laws.phase_type import PhaseLaw
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.compensation.chain import RoutingChain
from numeric.crosscheck.general_service.constant import ConstantChain
from numeric.crosscheck.general_service.departures import DepartureChain
from numeric.crosscheck.levels import Levels, blocks_from_moves
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.crosscheck.renewal.chain import EmbeddedChain
from numeric.crosscheck.room.chain import RoomChain, RoomTransitions
from numeric.crosscheck.rules.chain import Transitions, by_inverse_iteration
from numeric.crosscheck.structured.chain import StructuredChain
from tests.benchmarks.queues import peer

MEASURES = ("prob_empty", "prob_wait", "mean_queue", "mean_number")
"""The other measures of a summary follow from these by Little's law."""


def chain_solver(model):
    """Return the class, or the function, that solves the chain of a model that is not given by rules."""
    process = model.process()
    if isinstance(model, ShortestDelay):
        return RoutingChain
    if isinstance(process, RoomProcess):
        return lambda model: RoomChain(RoomTransitions(model), rises=False, listed=True)
    if isinstance(process, GeneralServiceProcess):
        return ConstantChain if isinstance(model.service, Deterministic) else DepartureChain
    if isinstance(process, QueueProcess) and isinstance(model.arrival, Law) and not model.batch:
        return QueueChain if isinstance(model.arrival, PhaseLaw) else EmbeddedChain
    return lambda model: StructuredChain(transitions_of(model))


def _from_rules(model):
    """Solve a finite chain as a sparse system, and one with an unlimited first variable by its matrix R."""
    transitions, (level, phase) = Transitions(model.rules), model.rules.variables
    names = [f"mean({name})" for name in model.rules.state]
    if level.high is not None:
        states, rows, _ = transitions.cut_off(np.inf, transitions.start)
        return dict(zip(names, np.array(by_inverse_iteration(rows, None)) @ np.array(states), strict=True))
    phases, last = np.arange(int(phase.high) + 1), _last_threshold(model) + 1

    def states(n):
        return [(n, m) for m in phases.tolist()] if n >= 0 else []

    def moves(state):
        return [(target, float(rate)) for target, rate in transitions.moves(state).items()]

    *boundary, interior = (
        blocks_from_moves(states(n - 1), states(n), states(n + 1), moves) for n in range(last + 2)
    )
    solved = Levels(boundary, interior)
    rows = np.array([*solved.head[:-1], solved.tail])
    beyond = solved.rate.sum.after(solved.rate.after(solved.tail)).sum()
    return dict(zip(names, (np.arange(last + 1) @ rows.sum(1) + beyond, rows.sum(0) @ phases), strict=True))


def _last_threshold(model):
    level = model.rules.state[0]
    comparisons = (x for rule in model.rules.rules for x in rule.condition.atoms(Relational) if x.has(level))
    return max(int(number) for x in comparisons for number in x.atoms(Integer))


def chain(model):
    """Return a function of the model that solves its Markov chain."""
    if isinstance(model, Process):
        return _from_rules
    solver = chain_solver(model)

    def run(model):
        solved = solver(model)
        return {name: getattr(solved, name) for name in MEASURES}

    return run


def most_queue(model):
    """Return a function that finds the mean wait with ``MapPhCCalc``, if that takes the model."""
    process = model.process()
    if not isinstance(model, Queue) or not isinstance(process, QueueProcess):
        return None
    if process.gaps or model.batch or len(model.groups) > 1:
        return None
    if isinstance(model.arrival, PhaseLaw):
        return peer(model)
    return peer(model, MAPParams(*map(partial(np.array, dtype=float), model.arrival.matrices)))
