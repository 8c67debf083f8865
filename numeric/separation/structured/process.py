"""From a structured model to its solution in one arithmetic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from derive.errors import UnsupportedError
from derive.models.base import Model
from derive.processes.levels import LevelProcess
from derive.processes.sojourn import common_service
from derive.processes.states import is_structured
from numeric.kernels.formula import Formula
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.mixtures.sojourn import with_service
from numeric.precision.arithmetic import (
    FLOAT,
    Arithmetic,
    Array,
    Flint,
    Imprecise,
    bits_below_one,
    whole_numbers,
)
from numeric.separation.structured import first_passage
from numeric.separation.structured.basis import Basis
from numeric.separation.structured.border import Border, WaitingPhases, border_of
from numeric.separation.structured.boundary import Equilibrium, equilibrium
from numeric.separation.structured.collisions import Determinant, Root, factors_at
from numeric.separation.structured.factor import Factor
from numeric.separation.structured.products import Products, Roots
from numeric.separation.structured.sparse import gather
from numeric.separation.structured.tables import Interior
from numeric.steady_state import Problem, SteadyState, TermTable

STATES_PER_TERM = 8
_MOST_PRECISE_PATHS = 100


def require_jobs(process: LevelProcess) -> None:
    """Refuse a quantity that counts jobs, if the process does not."""
    if not process.counts_jobs:
        raise UnsupportedError(
            "the process does not say how many jobs its boundary states hold: use level and first_passage, "
            "or give StructuredProcess its in_service and its jobs={state: number}"
        )


class StructuredProblem(Problem):
    """What all the solves of a model share: its exact transitions, and where its roots are."""

    process: LevelProcess

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process = self.process
        self.limit(process.reach * process.width)
        self.limit(process.boundary_size, "boundary states", STATES_PER_TERM)
        self.limit(process.depth * process.width, "states next to the boundary", STATES_PER_TERM)
        self.with_extended = max(process.reach, process.depth) * process.width < 50
        self.interior = Interior(process)
        self._border = border_of(self.interior) if process.has_boundary else None

    @cached_property
    def spare_bits(self) -> int:  # type: ignore[override]
        crowding = bits_below_one(1 - self.model.load)  # the largest root is about as near to the root 1
        return crowding if crowding > 22 else 0

    @property
    def hardware(self) -> Sequence[Arithmetic]:  # type: ignore[override]
        return () if self.spare_bits else (FLOAT,)

    @property
    def border(self) -> Border:
        """The boundary, for all that depends on it."""
        if self._border is None:
            raise UnsupportedError(
                "this process has no boundary, so it has roots and terms but no distribution: "
                "give StructuredProcess its boundary=[(source, target, rate), ...]"
            )
        return self._border

    @cached_property
    def separated(self) -> Roots | None:
        """The roots, if each has its own product form and they can be told apart."""
        # In floats a double root passes for two simple ones; with more bits Newton's method shows it up.
        precise = Flint(96 + 2 * self.spare_bits)
        with suppress(Imprecise):
            return Roots(self.interior, (FLOAT, precise))
        if self.spare_bits and self.process.reach * self.process.width <= _MOST_PRECISE_PATHS:
            with suppress(Imprecise):
                return Roots(self.interior, (precise,))
        return None

    @cached_property
    def determinant(self) -> Determinant:
        """What lists the roots when they are not ``separated``."""
        return Determinant(self.interior)

    @property
    def repeated(self) -> Array:
        """Which of the determinant's roots, each listed as often as it occurs, are repeated."""
        counts = np.array([root.multiplicity for root in self.determinant.roots], int)
        return np.repeat(counts > 1, counts)

    @property
    def kernels(self) -> Mapping[str, Formula]:
        spectra = enumerate(self.separated.separation.spectra if self.separated else ())
        return {
            f"component_{i}_{name}": code
            for i, own in spectra
            for name, code in own.kernels._asdict().items()
        }

    def steady_state(self, arithmetic: Arithmetic) -> StructuredSteadyState:
        return StructuredSteadyState(self, arithmetic, self.separated)


class StructuredSteadyState(SteadyState):
    """The equilibrium (1.2) and its laws."""

    def __init__(self, problem: StructuredProblem, A: Arithmetic, roots: Roots | None) -> None:
        self.arithmetic, self._problem, self._interior = A, problem, problem.interior
        self._products = roots and Products(A, roots)
        self._factor_probes = [A.ratio(1)]

    @property
    def condition_probes(self) -> Sequence[Array]:
        return [*(self._products.condition_probes if self._products else ()), *self._factor_probes]

    @cached_property
    def _basis(self) -> Basis:
        if self._products:
            return self._products
        interior = self._interior
        self._problem.limit(
            max(interior.reach, interior.depth) * interior.width, "states to split the roots on"
        )
        factor = Factor(self.arithmetic, interior)
        self._factor_probes[:] = factor.condition_probes
        return factor

    @cached_property
    def _rates(self) -> Array:
        return self._problem.border.table.rates(self.arithmetic)

    @cached_property
    def _outcome(self) -> Equilibrium | Imprecise:
        border = self._problem.border
        try:
            return equilibrium(self._basis, border, self._rates)
        except Imprecise as obstacle:
            return obstacle

    @property
    def _state(self) -> Equilibrium:
        """The solution of the boundary equations. One that failed is not tried again."""
        if isinstance(self._outcome, Imprecise):
            raise Imprecise(str(self._outcome))
        return self._outcome

    @cached_property
    def _without_product_forms(self) -> StructuredSteadyState:
        if not self._products:
            return self
        other = StructuredSteadyState(self._problem, self.arithmetic, None)
        other._factor_probes = self._factor_probes
        return other

    @property
    def _from_level_zero(self) -> StructuredSteadyState:
        """The same solution in a basis that holds on all levels, for which the root 0 needs its place."""
        return self._without_product_forms if self._products and len(self._interior.short_solutions) else self

    @cached_property
    def for_decay_rates(self) -> StructuredSteadyState:
        """A reducible component may give the largest root a weight of zero, which only a ``Factor`` shows."""
        process = self._problem.process
        plain = process.arrivals_are_independent and all(c.is_irreducible for c, _ in process.groups)
        return self if plain else self._without_product_forms

    def probabilities(self, states: Sequence[object]) -> Array:
        A, border = self.arithmetic, self._problem.border
        read = [self._problem.process.read(state) for state in states]
        rows: dict[int, Array] = {}
        found = A.zeros(len(read))
        for place, state in enumerate(read):
            if not is_structured(state) or state[0] < border.top:
                found[place] = self._state.probabilities[border.number(state)]
            elif border.live_configurations[column := self._interior.places[state[1]]]:
                if state[0] not in rows:
                    rows[state[0]] = self._basis.onward(self._state.weights, whole_numbers([state[0]]))[0]
                found[place] = A.real((rows[state[0]] * self._basis.vectors[:, column]).sum())
        return found

    # Counts.

    def _count(self, head: Array, level: int, column: Array) -> tuple[CountLaw, Array]:
        """Return the law in proportion to ``head`` and then a T**(level + n) column, and their total."""
        basis, weights = self._basis, self._basis.onward(self._state.weights, np.array([level]))[0]
        total = head.sum() + self.arithmetic.real((weights * basis.summed(column)).sum())
        return basis.count_law(head / total, weights / total, column), total

    def _by_jobs(self, values: Array) -> Array:
        """Sum values of the border's states, along the last axis, by their number of jobs."""
        border, process = self._problem.border, self._problem.process
        require_jobs(process)
        return gather(self.arithmetic, border.jobs, values, process.in_service + border.top)

    @cached_property
    def level(self) -> CountLaw:
        """The level, which counts as 0 in the boundary."""
        border = self._problem.border
        head = gather(self.arithmetic, np.maximum(border.levels, 0), self._state.probabilities, border.top)
        return self._count(head, border.top, self._basis.masses)[0]

    @cached_property
    def number(self) -> CountLaw:
        head = self._by_jobs(self._state.probabilities)
        return self._count(head, self._problem.border.top, self._basis.masses)[0]

    def _rising(self, least: int) -> tuple[Array, Array]:
        """Return the flow of the batches of ``least`` jobs or more: by number of jobs, and as a column."""
        A, table, p = self.arithmetic, self._problem.border.table, self._state.probabilities
        up = table.jumps >= least
        head = self._by_jobs(p * gather(A, table.sources[up], self._rates[up], len(p)))
        return head, self._basis.column(self._interior.outflow(A, self._interior.table.jumps >= least))

    @cached_property
    def _batches(self) -> tuple[CountLaw, Array]:
        head, column = self._rising(1)
        return self._count(head, self._problem.border.top, column)

    @cached_property
    def _crossings(self) -> tuple[CountLaw, Array]:
        """The flow from n jobs or fewer to more than n, which is also the flow back."""
        border, K = self._problem.border, self._interior.reach
        head, column = self._rising(1)
        for ahead in range(1, border.table.jumps.max()):
            later, more = self._rising(ahead + 1)
            head[ahead:] += later[: max(len(head) - ahead, 0)]
            column = self._basis.step(column) + more if ahead < K else column
        return self._count(head, border.top - K + 1, column)

    @property
    def number_at_arrival(self) -> CountLaw:
        """The number of jobs that a batch finds."""
        return self._batches[0]

    @property
    def number_at_departure(self) -> CountLaw:
        """The number that a job leaves behind, which has the law of the number ahead of it on arrival."""
        return self._crossings[0]

    @cached_property
    def arrival_rate(self) -> Array:
        return self._crossings[1]

    @property
    def mean_queue(self) -> Array:
        return self.level.moment(1) if self._problem.process.level_is_queue else super().mean_queue

    # Times.

    @cached_property
    def first_passage(self) -> TimeLaw:
        """The time that service alone takes to bring the level below 0."""
        solved = self._from_level_zero
        weights = solved._state.weights
        law, border = first_passage.below_level_zero(solved._basis, weights), self._problem.border
        law.never_zero = not border.live[: border.first].any()
        return law

    def _for_waits(self) -> tuple[Basis, Equilibrium, WaitingPhases]:
        phases = self._problem.border.waiting_phases
        # With K = 1, a solution with the root 0 is on states where nothing arrives.
        solved = self if self._interior.reach == 1 else self._from_level_zero
        return solved._basis, solved._state, phases

    @cached_property
    def wait(self) -> TimeLaw:
        law = first_passage.arbitrary_job(*self._for_waits(), self.arrival_rate)
        law.never_zero = self._problem.border.waiting_phases.all_jobs_wait
        return law

    @cached_property
    def first_wait(self) -> TimeLaw:
        law = first_passage.first_of_batch(*self._for_waits(), self._batches[1])
        law.never_zero = self._problem.border.waiting_phases.first_jobs_wait
        return law

    @cached_property
    def sojourn(self) -> TimeLaw:
        if service := common_service(self._problem.process):
            return with_service(self.wait, service)
        basis, state, _ = self._for_waits()
        return first_passage.arbitrary_job(
            basis, state, self._problem.border.service_phases, self.arrival_rate
        )

    # Roots and terms.

    @cached_property
    def roots(self) -> Array:
        return self._products.ratios if self._products else self._problem.determinant.values(self.arithmetic)

    def parts(self, roots: list[Root]) -> list[Array]:
        """Return each root's part in the equilibrium, as ``Determinant.parts`` does."""

        def levels(n: Array) -> Array:
            weights = self._state.weights
            return self.arithmetic.matmul(self._basis.onward(weights, n), self._basis.vectors)

        return self._problem.determinant.parts(self.arithmetic, roots, levels)

    @cached_property
    def terms(self) -> TermTable:
        """The product forms, with 1 in place of a weight or factor that does not exist at its root."""
        A, process, roots = self.arithmetic, self._problem.process, self.roots
        weights = A.complex(A.zeros(len(roots)) + 1)
        sizes = [process.groups[group][0].size for group in process.visible]
        factors = A.complex(A.zeros((len(roots), sum(size * (size - 1) for size in sizes))) + 1)
        labels = np.zeros((len(roots), sum(sizes)), int)

        def fill(places: slice | list[np.intp], groups: list[tuple[Array, Array]]) -> None:
            if groups:
                factors[places], labels[places] = (
                    np.concatenate(part, 1) for part in zip(*groups, strict=True)
                )

        if self._products:
            fill(slice(None), self._products.factors())
            if process.has_boundary:
                weights = self._state.weights * self._products.masses
        else:
            simple = [root for root in self._problem.determinant.roots if root.multiplicity == 1]
            places = np.flatnonzero(~self._problem.repeated)
            for place in places:
                fill([place], factors_at(A, process, roots[place]))
            if process.has_boundary:
                weights[places] = [part.sum() for part in self.parts(simple)]
        return TermTable(roots, weights, list(factors.T), [tuple(label) for label in labels.tolist()])
