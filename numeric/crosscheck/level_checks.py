"""The checks that every level process gets, whichever way its roots are found."""

from __future__ import annotations

import random
from abc import abstractmethod
from functools import cached_property
from typing import Any

import mpmath

from derive.global_precision import working_bits
from derive.processes.states import State
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import judge
from numeric.crosscheck.balance import check_balance, compare_moves
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.checks import Checks
from numeric.crosscheck.levels import precise_work
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, bits_for, compare
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.subject import Plan, Subject, Undecided
from numeric.crosscheck.transitions import layer_of
from numeric.solution import Solution

MOST_STATES = 300_000
"""The limit on the states that are listed."""

MOST_DESCRIBED_STATES = 30_000
"""The limit on the boundary of a description whose transitions are read, since those are in SymPy."""

MOST_PRECISE_CHAIN_WORK = 3e8
"""The limit on the multiplications for a chain with more bits, counted at 256 bits."""

_SMALL_CHAIN_WORK = 1e7
"""Up to this many, such a chain is used from the start for a solution with many digits."""


class LevelChecks(Checks):
    """The checks of the transitions, of the balance equations, and against the chain."""

    most_sampled = 600
    """If the lowest layers have more states than this, a fixed draw of them is checked."""
    sampled_per_layer = 40

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.transitions = transitions_of(subject.model)

    @cached_property
    def own_load(self) -> Number:
        bits = mpmath.mp.prec + 64 + max(0, -int(mpmath.log(1 - self.subject.load, 2)))
        with working_bits(bits), mpmath.workprec(bits):
            return transitions_of(self.subject.model).load()

    @abstractmethod
    def solve_in_floats(self, seed: int | None) -> object:
        """Return the chain's steady state in float64, with perturbed rates if there is a seed."""

    @cached_property
    def level_sizes(self) -> list[int]:
        """The numbers of states of the chain's levels, from the lowest to level 0."""
        *boundary, width = self.transitions.layer_sizes()
        span = self.transitions.span
        levels = [sum(boundary[max(end - span, 0) : end]) for end in range(len(boundary), 0, -span)]
        return [*reversed(levels), width * span]

    @cached_property
    def in_floats(self) -> Reference:
        """The chain in float64."""
        return Reference("the chain", self.solve_in_floats, self.subject.load)

    def solve_precisely(self, run: int | None) -> object:
        """Return the chain's steady state at the current precision."""
        if self._work(mpmath.mp.prec) > MOST_PRECISE_CHAIN_WORK:
            raise Undecided("the chain is too large to solve with more bits")
        return StructuredChain(transitions_of(self.subject.model), precise=True)

    def _work(self, bits: int) -> float:
        return precise_work(self.level_sizes, self.level_sizes[-1], bits, self.subject.load)

    def references(self, digits: int) -> list[Reference]:
        load = self.subject.load
        bits = bits_for(digits, load)
        precise = [Reference("the chain", self.solve_precisely, load, n * bits, digits) for n in (1, 4)]
        if digits > CHAIN_DIGITS and self._work(bits) <= _SMALL_CHAIN_WORK:
            return [*precise, self.in_floats]
        return [self.in_floats, *(precise if digits <= CHAIN_DIGITS else self._references(CHAIN_DIGITS)[1:])]

    @cached_property
    def sample(self) -> list[State]:
        """The states up to the first level whose equations repeat: all of them, or a fixed draw."""
        sizes, span = self.transitions.layer_sizes(), self.transitions.span
        if sum(sizes) > MOST_STATES:
            raise Undecided(f"the boundary has {sum(sizes):,} states, past the limit of {MOST_STATES:,}")
        layers = list(range(self.transitions.lowest, 2 * span))
        if sum(sizes) + (2 * span - 1) * sizes[-1] <= self.most_sampled:
            return [state for layer in layers for state in self.transitions.states(layer)]
        draw = random.Random(0)
        edges = {-2, -1, 0, 1, span - 1, span, 2 * span - 1}.intersection(layers)
        chosen = sorted({*layers[:3], *draw.sample(layers, min(len(layers), 4)), *edges})
        listed = map(self.transitions.states, chosen)
        return [s for states in listed for s in draw.sample(states, min(len(states), self.sampled_per_layer))]

    def description(self) -> Outcome:
        process = self.transitions.process
        if (count := sum(self.transitions.layer_sizes())) > MOST_DESCRIBED_STATES:
            raise Undecided(f"the boundary has {count:,} states, past the limit of {MOST_DESCRIBED_STATES:,}")
        own = self.transitions
        shapes = [(chain.size, int(copies)) for chain, copies in process.groups], process.in_service
        if shapes != ([(group.size, group.copies) for group in own.groups], own.in_service):
            return Outcome("failed", None, "process() has other components than the model's arguments give")
        states = self.sample if process.has_boundary else own.states(own.span)[: self.most_sampled]
        what = f"the transitions of process() from {len(states):,} states, against the cross-check's own"
        return judge(compare_moves(states, process.moves, own.moves), self.subject.digits, what)

    def _probabilities(self, solution: Solution, states: list[State]) -> Any:
        return solution.probabilities([self.transitions.process.written(state) for state in states])

    def balance_checks(self) -> Plan:
        """List the checks of the balance equations."""
        return self.for_both("balance", self.balance)

    def balance(self, solution: Solution) -> Outcome:
        """Put the solution's state probabilities into the balance equations of the sampled states."""
        transitions = self.transitions
        span, lowest = transitions.span, transitions.lowest
        own = set(map(layer_of, self.sample))
        layers = sorted({max(layer + step, lowest) for layer in own for step in range(-span, span + 1)})
        return check_balance(
            self.sample,
            (state for layer in layers for state in transitions.states(layer)),
            transitions.moves,
            lambda states: self._probabilities(solution, states),
            solution.digits,
            f"{len(self.sample):,} balance equations, of the boundary and of the interior",
        )

    def states(self, solution: Solution) -> Outcome:
        """Compare the probabilities of the sampled states with the chain."""
        written = map(self.transitions.process.written, self.sample)
        quantities = [Quantity("probability", (state,)) for state in written]
        found = dict(zip(quantities, self._probabilities(solution, self.sample), strict=True))
        return compare(found, solution.digits, self._references(solution.digits), "state probabilities")
