"""The problem of a queue with phase-type arrivals: its limits, and the arithmetics worth trying."""

from __future__ import annotations

from derive.laws.markovian import MarkovianArrivals
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.models.base import Model
from derive.processes.configurations import level_sizes
from derive.processes.queue import QueueProcess
from numeric.batch_axis import Numbers
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Flint, bits_below_one
from numeric.separation.phase_arrivals.boundary import Boundary
from numeric.separation.phase_arrivals.single_server import SingleServerSteadyState
from numeric.separation.phase_arrivals.steady_state import PhaseSteadyState
from numeric.separation.phase_arrivals.structure import Structure
from numeric.separation.roots.modes import count_forms
from numeric.steady_state import Problem

_WORTH_MIXING = 2000
"""From this many states with idle servers, it saves much time to eliminate them in float64 alone."""


class PhaseQueue(Problem):
    """A ``Queue`` whose arrival law is phase-type, without batches."""

    perturbs_itself = True
    process: QueueProcess

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        arrival = self.process.arrival
        assert isinstance(arrival, PhaseLaw | MarkovianArrivals)
        shape, phases = self.process.shape, int(arrival.phases)
        # Check a lower bound first, since the number of terms itself could take long to compute.
        self.limit(max(min(size - 1, count) for size, count in shape), "servers or phases", per_term=10)
        self.terms = count_forms(shape)
        self.limit(self.terms)
        self.limit(sum(count for _, count in shape), "servers", per_term=10)
        sizes = level_sizes(shape)[:-1]
        self.limit(max(sizes), "configurations of busy servers on one level", per_term=2)
        self.limit(sum(sizes), "configurations with idle servers", per_term=50)
        self.entries = phases * (sum(size * size for size in sizes) + self.terms**2)
        self.limit(self.entries, "entries in its boundary equations", per_term=100 * max_terms)
        self.structure = self._structure()
        steps = arrival.steps if isinstance(arrival, PhaseLaw) and not isinstance(arrival, Erlang) else ()
        if any(step.source > step.target for step in steps):
            self.limit(
                phases * max(sizes), "states on one level, with arrival phases that form cycles", per_term=3
            )
        # Near load 1 the largest root crowds the false root w = 1, which costs the bits of 1 - load twice.
        load = self.process.load
        crowding = 0 if model.symbols or FLOAT.number(load) < 0.999 else bits_below_one(1 - load)
        self.spare_bits = 2 * crowding if crowding > 26 else 0
        floats: list[Arithmetic] = [FLOAT, EXTENDED] if EXTENDED.bits > FLOAT.bits else [FLOAT]
        self.hardware = [] if self.structure.signed or self.spare_bits else floats
        if self.hardware and phases * sum(sizes) >= _WORTH_MIXING:
            self.hardware += [Flint(128), Flint(320)]

    def _structure(self) -> Structure:
        return Structure(self.process)

    @property
    def kernels(self) -> dict[str, Formula]:
        return self.structure.kernels

    def evaluate(self, A: Arithmetic, numbers: Numbers, with_copies: bool) -> PhaseSteadyState:
        """Solve with the parameters that ``numbers`` gives."""
        boundary = Boundary(self.structure, A, numbers, with_copies)
        (law, count), *others = self.structure.groups
        explicit = count == 1 and not others and isinstance(law, Erlang) and not boundary.modes.eigenvalues
        return (SingleServerSteadyState if explicit else PhaseSteadyState)(boundary)

    def steady_state(self, arithmetic: Arithmetic) -> PhaseSteadyState:
        return self.evaluate(arithmetic, Numbers(), with_copies=arithmetic in self.hardware)
