"""What is fixed about a queue with phase-type arrivals, whatever its rates are."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

from derive.errors import InputError
from derive.laws.phase_type import PhaseLaw
from derive.laws.reduction import ReducedLaw, minimal, require_own_phases
from derive.models.queue import Queue
from derive.processes.configurations import level_sizes
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.phase_arrivals.arrivals import PhaseArrivals, arrival_kernel, arrival_pattern
from numeric.separation.phase_arrivals.servers import Servers
from numeric.separation.roots.modes import Separation
from numeric.separation.roots.spectra import server_spectrum


class Structure:
    """The components of a queue. ``parameters`` lists the arrivals', and then each group's."""

    def __init__(self, model: Queue) -> None:
        assert isinstance(model.arrival, PhaseLaw)
        self.model = model
        self.groups = [(minimal(law), int(count)) for law, count in model.groups]
        self.separation = Separation(
            [(server_spectrum(law), count) for law, count in self.groups], halve=True
        )
        self._pattern, arrival = arrival_pattern(model.arrival)
        self._arrival_kernel = arrival_kernel(model.arrival, self._pattern)
        self.parameters = [arrival, *(spectrum.parameters for spectrum in self.separation.spectra)]

    @cached_property
    def servers(self) -> Servers:
        """The servers' configurations and transitions."""
        return Servers(self.groups)

    @property
    def level_sizes(self) -> tuple[int, ...]:
        """The number of configurations on each level with idle servers."""
        return level_sizes(self.servers.shape)[:-1]

    @property
    def signed(self) -> bool:
        """Whether reducing a service law has left negative entries, which the passages do not expect."""
        return any(isinstance(law, ReducedLaw) and law.signed for law, _ in self.groups)

    @property
    def kernels(self) -> dict[str, Formula]:
        """The kernels of the root equations, by what they compute."""
        found = {}
        if self._arrival_kernel:
            found["arrivals: log w and its derivative"] = self._arrival_kernel
        for place, spectrum in enumerate(self.separation.spectra, start=1):
            name, kernel = spectrum.root_kernel
            found[f"servers{f' {place}' * (len(self.groups) > 1)}: {name}"] = kernel
        return found

    def arrivals(self, A: Arithmetic, values: Sequence[Array]) -> PhaseArrivals:
        """Return the arrival process with these values for its parameters."""
        return PhaseArrivals(A, self._pattern, values, self._arrival_kernel)

    def locate(self, state: Any) -> tuple[int, slice, int]:
        """Read a user's state: return the jobs, the arrival phases and the configuration's place."""
        for (law, _), (given, _) in zip(self.groups, self.model.groups, strict=True):
            require_own_phases(given, law)
        phases = len(self._pattern.totals)
        if (
            not isinstance(state, Sequence)
            or len(state) not in (2, 3)
            or not all(isinstance(x, Integral) for x in state[:-1])
        ):
            raise InputError(
                f"a state is (jobs, arrival phase, busy servers in each service phase), or the same "
                f"without the arrival phase, not {state!r}"
            )
        jobs, *phase, counts = state
        if jobs < 0 or not all(0 <= l < phases for l in phase):
            raise InputError(
                f"{state!r} is no state: jobs count from 0, and arrival phases from 0 to {phases - 1}"
            )
        return (
            int(jobs),
            slice(phase[0], phase[0] + 1) if phase else slice(None),
            self.servers.place(int(jobs), counts),
        )
