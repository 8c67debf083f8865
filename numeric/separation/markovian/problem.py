"""The problem of a BMAP/PH/c queue whose roots are simple, and the solution that users get for it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from derive.laws.reduction import minimal
from derive.models.base import Model
from derive.processes.queue import QueueProcess, is_poisson
from derive.values import Expr
from numeric.batch_axis import Numbers
from numeric.distributions import CountDistribution, TimeDistribution
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.separation.markovian.arrivals import MarkovianNumbers, Polynomials
from numeric.separation.markovian.batches import BatchSteadyState
from numeric.separation.markovian.elimination import MarkovianElimination
from numeric.separation.markovian.roots import MarkovianSeparation
from numeric.separation.phase_arrivals.boundary import Boundary
from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue
from numeric.separation.phase_arrivals.steady_state import PhaseSteadyState
from numeric.separation.phase_arrivals.structure import Structure
from numeric.separation.structured.process import StructuredProblem
from numeric.separation.structured.solution import Degeneracy, StructuredSolution
from numeric.solution import Term
from numeric.steady_state import Problem

_MOST_PHASES = 12
"""Past this many arrival phases, their characteristic polynomial loses too many digits."""

_MOST_CROSSINGS = 120
"""Past this many phases times jobs in a batch, the exact algebra costs more than it saves."""

_SIMPLE = 1e-10
"""Perturbed runs move a double root by about 1e-8, and one that is simple by less than this."""


class MarkovianStructure(Structure):
    """The components of a queue with Markovian arrivals."""

    def _separation(self) -> MarkovianSeparation:
        return MarkovianSeparation(self.groups)

    def _arrival_parameters(self) -> tuple[Expr, ...]:
        self.exact = Polynomials(self.process.arrivals)
        return self.exact.parameters

    def arrivals(self, A: Arithmetic, values: Sequence[Array]) -> MarkovianNumbers:
        return MarkovianNumbers(A, self.exact, values)

    def elimination(
        self, A: Arithmetic, arrivals: Sequence[Array], servers: Array, bands: Sequence[range], keep: bool
    ) -> MarkovianElimination:
        return MarkovianElimination(A, self.arrivals(A, arrivals), self.servers, servers, bands, keep)


class MarkovianQueue(PhaseQueue):
    """Building one finds the roots in float64, and raises ``Imprecise`` unless all are simple and not 0."""

    structure: MarkovianStructure

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        exact = self.structure.exact
        self.limit(exact.degree * self.terms)
        self.limit(exact.phases * exact.reach * self.terms, "states that an arrival can reach", per_term=3)
        if not self.hardware or exact.degree < exact.sums.shape[1]:
            raise Imprecise("some roots are 0, or too close to 1 for floats")
        with FLOAT:
            self._in_floats = Boundary(self.structure, FLOAT, Numbers(), with_copies=True)
            w = self._in_floats.modes.w
            if not (np.abs(w / w[0] - 1) < _SIMPLE).all():
                raise Imprecise("some roots may coincide")

    def _structure(self) -> MarkovianStructure:
        return MarkovianStructure(self.process)

    def steady_state(self, arithmetic: Arithmetic) -> PhaseSteadyState:
        kind = BatchSteadyState if self.process.reach > 1 else PhaseSteadyState
        if arithmetic is FLOAT:
            return kind(self._in_floats)
        return kind(Boundary(self.structure, arithmetic, Numbers(), arithmetic in self.hardware))


class MarkovianSolution(StructuredSolution):
    """The solution for Markovian arrivals or batches. The general solver supplies what is its own."""

    @cached_property
    def _general(self) -> StructuredSolution:
        problem = StructuredProblem(self.model, self._problem.max_terms)
        return StructuredSolution(problem, self._answers.digits)

    @cached_property
    def level(self) -> CountDistribution:
        """The law of the number of jobs that wait."""
        return self._general.level

    @cached_property
    def first_passage(self) -> TimeDistribution:
        """The time from the steady state until a server is idle, with no more arrivals."""
        return self._general.first_passage

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The product forms and their weights, in the order of ``roots``."""
        return self._general.terms

    @cached_property
    def degeneracies(self) -> tuple[Degeneracy, ...]:
        """The repeated roots, unless every root has a product form of its own."""
        return self._general.degeneracies


def markovian_problem(model: Model, max_terms: int) -> Problem:
    """Return the problem of a queue with Markovian arrivals or batches: the general one if it needs that."""
    process = model.process()
    assert isinstance(process, QueueProcess)
    chain = process.arrivals
    small = chain.size <= _MOST_PHASES and chain.size * chain.reach <= _MOST_CROSSINGS
    if small and not is_poisson(process.arrival) and all(move.rate.is_Rational for move in chain.moves):
        with suppress(Imprecise):
            problem = MarkovianQueue(model, max_terms)
            # Redundant phases add roots, which the general solver lists and this one does not.
            if all(minimal(law).phases == law.phases for law, _ in process.services):
                return problem
    return StructuredProblem(model, max_terms)
