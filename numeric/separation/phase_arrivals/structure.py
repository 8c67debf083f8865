"""What is fixed about a queue with phase-type arrivals, whatever its rates are."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from derive.laws.phase_type import PhaseLaw
from derive.laws.reduction import ReducedLaw, minimal
from derive.processes.configurations import level_sizes
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.phase_arrivals.arrivals import (
    Arrivals,
    PhaseArrivals,
    arrival_kernel,
    arrival_pattern,
)
from numeric.separation.phase_arrivals.elimination import Eliminates, Elimination
from numeric.separation.phase_arrivals.servers import Servers
from numeric.separation.roots.modes import Separation
from numeric.separation.roots.spectra import server_spectrum


class Structure:
    """The components of a queue. ``parameters`` lists the arrivals', and then each group's."""

    _arrival_kernel: Formula | None = None
    eliminated: Eliminates | None = None
    """The elimination in float64, once it is made for parameters that are all numbers."""

    def __init__(self, process: QueueProcess) -> None:
        self.process = process
        self.groups = [(minimal(law), int(count)) for law, count in process.services]
        self.separation = self._separation()
        self.parameters = [self._arrival_parameters(), *(each.parameters for each in self.separation.spectra)]

    def _separation(self) -> Separation:
        return Separation([(server_spectrum(law), count) for law, count in self.groups], halve=True)

    def _arrival_parameters(self) -> tuple[Expr, ...]:
        law = self.process.arrival
        assert isinstance(law, PhaseLaw)
        self._pattern, parameters = arrival_pattern(law)
        self._arrival_kernel = arrival_kernel(law, self._pattern)
        return parameters

    @cached_property
    def servers(self) -> Servers:
        """The servers' configurations and transitions."""
        return Servers(self.groups, self.process.ranks)

    @property
    def level_sizes(self) -> tuple[int, ...]:
        """The number of configurations on each level with idle servers."""
        return level_sizes(self.servers.shape)[:-1]

    @property
    def signed(self) -> bool:
        """Whether reducing a service law has left negative entries, which the elimination does not expect."""
        return any(isinstance(law, ReducedLaw) and law.signed for law, _ in self.groups)

    @property
    def kernels(self) -> dict[str, Formula]:
        """The kernels of the root equations, by what they compute."""
        found = {}
        if self._arrival_kernel:
            found["arrivals: log w and its derivative"] = self._arrival_kernel
        for place, spectrum in enumerate(self.separation.spectra, start=1):
            name, kernel = spectrum.root_kernel
            group = f"servers {place}" if len(self.groups) > 1 else "servers"
            found[f"{group}: {name}"] = kernel
        return found

    def arrivals(self, A: Arithmetic, values: Sequence[Array]) -> Arrivals:
        """Return the arrival process with these values for its parameters."""
        return PhaseArrivals(A, self._pattern, values, self._arrival_kernel)

    def elimination(
        self, A: Arithmetic, arrivals: Sequence[Array], servers: Array, bands: Sequence[range], keep: bool
    ) -> Eliminates:
        """Eliminate the levels with idle servers, given the arrivals' and the servers' parameters."""
        numbers = PhaseArrivals(A, self._pattern, arrivals, self._arrival_kernel)
        return Elimination(A, numbers, self.servers, servers, bands, keep)
