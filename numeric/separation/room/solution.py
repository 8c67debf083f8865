"""The problem of a queue with a finite room, and what ``solve`` returns for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import Any

from flint import arb

from derive.models.base import Model
from derive.processes.configurations import level_sizes
from derive.processes.room import RoomProcess
from derive.text.quantities import LOSSES
from numeric.batch_axis import Numbers
from numeric.precision.adaptive import tolerance
from numeric.precision.arithmetic import EXTENDED, FLOAT, Arithmetic, Array, Flint, Imprecise
from numeric.separation.factored.shortcut import Shortcut
from numeric.separation.room.listed import LARGEST_CAPACITY, ListedSteadyState
from numeric.separation.room.steady_state import RoomSteadyState
from numeric.separation.room.structure import Structure
from numeric.separation.roots.modes import count_forms
from numeric.solution import Solution
from numeric.steady_state import Problem, SteadyState

SHORT = 24
"""Up to about this many waiting places, it is quicker to list the levels than to find the roots."""


class RoomProblem(Problem):
    """A queue with a finite room. No limit on its size depends on the capacity."""

    process: RoomProcess
    hardware = (FLOAT, EXTENDED) if EXTENDED.bits > FLOAT.bits else (FLOAT,)

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        given = self.process.unlimited
        shape, phases = given.shape, int(getattr(given.arrival, "phases", 1))
        self.limit(max(min(size - 1, count) for size, count in shape), "servers or phases", per_term=10)
        width = phases * count_forms(shape)
        self.limit(width, "states on one level")
        self.capacity, reach = int(self.process.capacity), given.reach
        single = width == reach == len(shape) == 1
        self.limit(given.in_service, "servers", per_term=1000 if single else 10)
        # Finding the roots takes as long as listing this many levels, and needs two batches' worth of them.
        listed = 4 * SHORT if single else (SHORT * reach**2 if width > 20 else SHORT * reach)
        self.is_long = self.capacity - given.in_service > max(listed, 2 * reach + 1)
        if self.is_long:
            self.limit(width * reach, "states within the reach of a batch")
        if not single:
            levels = reach if self.is_long else self.capacity - given.in_service
            entries = sum((phases * size) ** 2 for size in level_sizes(shape)) + levels * width**2
            self.limit(entries, "entries in its boundary equations", per_term=100 * max_terms)
        self.structure = Structure(self.process, self.is_long)

    def steady_state(self, arithmetic: Arithmetic) -> RoomSteadyState:
        return RoomSteadyState(self.structure, arithmetic)


class ListedRoom(Shortcut[RoomProblem]):
    """The same queue in float64, by the bands of its levels. The ``fallback`` gives all else."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms, RoomProblem)
        self.structure = self.fallback.structure

    def steady_state(self, arithmetic: Arithmetic) -> ListedSteadyState:
        if self.structure.capacity > LARGEST_CAPACITY:
            raise Imprecise("this capacity is too large for floats")
        return ListedSteadyState(self.structure, Numbers())


def _by_roots(solved: SteadyState) -> RoomSteadyState:
    if not isinstance(solved, RoomSteadyState):
        raise Imprecise("the bands of levels are too inexact at this end")
    return solved


class RoomSolution(Solution):
    """A ``Solution`` whose summary has ``prob_loss`` and ``throughput`` too."""

    _problem: ListedRoom | RoomProblem

    @cached_property
    def _listed(self) -> dict[str, float | arb]:
        """The measures that the bands can vouch for. Judging them together is far quicker than one by one."""

        def measures(solved: SteadyState) -> dict[str, float | arb]:
            return solved.measures(tolerance(self.digits)) if isinstance(solved, ListedSteadyState) else {}

        return self._answers.precision.any_run(measures)

    def _find_together(self, names: list[str]) -> None:
        vars(self).update({name: self._answers.publish(x) for name, x in self._listed.items()})

    def _scalar(self, name: str) -> Any:
        return self._answers.publish(self._listed[name]) if name in self._listed else super()._scalar(name)

    def _at_far_end(self, name: str, near: Callable[[RoomSteadyState], Array], sign: int) -> Any:
        """Return the chance ``near * sigma**(sign * places)`` of the end of a long room that is seldom seen.

        The power may underflow, and multiplies the error of sigma by the number of places. So only sigma
        gets more bits, and the runs are compared after the first run's power is divided out of them all.
        """
        room, precision = self._problem.structure, self._answers.precision
        power = sign * int(room.process.places)
        if name in self._listed or not room.is_long or abs(power) < 300:
            return self._scalar(name)
        if room.overloaded == (sign > 0) or room.drift == 0:
            return self._scalar(name)
        bits = 4 * self.digits + abs(power).bit_length() + 256
        first = precision.any_run(lambda solved: _by_roots(solved).fine_log_sigma)

        def scaled(solved: SteadyState) -> Array:
            own = _by_roots(solved).fine_log_sigma
            with Flint(bits) as B:
                factor = B.exp((own - first) * power)
            return near(_by_roots(solved)) * solved.arithmetic.convert(factor)

        value = precision.value(scaled, name)
        with Flint(bits) as B:
            return self._answers.publish(B.convert(value) * B.exp(first * power))

    @cached_property
    def prob_loss(self) -> Any:
        """The fraction of jobs that are turned away."""
        return self._at_far_end("prob_loss", attrgetter("near_loss"), 1)

    @cached_property
    def throughput(self) -> Any:
        """The mean number of jobs that are admitted in a unit of time."""
        return self._scalar("throughput")

    @cached_property
    def prob_empty(self) -> Any:
        """The fraction of time with no job in the system."""
        return self._at_far_end("prob_empty", attrgetter("near_empty"), -1)

    def summary(self) -> dict[str, Any]:
        """Return the scalar measures, by name."""
        return super().summary() | {name: getattr(self, name) for name in LOSSES}
