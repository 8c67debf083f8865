"""The scalar measures as a steady state, for one model or for the points of a sweep, which have laws too."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from derive.errors import UnsupportedError
from derive.laws.general import Deterministic, Empirical
from derive.laws.phase_type import Erlang
from derive.processes.general_service import GeneralServiceProcess
from numeric.batch_axis import Columns, Measures
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.separation.general_service.measures.base import PoissonWaits, Waits
from numeric.separation.general_service.measures.constant import ErlangConstantWaits, PhaseConstantWaits
from numeric.separation.general_service.measures.ladder import LadderWaits
from numeric.separation.general_service.measures.laws import (
    DelayedTime,
    InvertedCount,
    InvertedTime,
    PoissonConstantTime,
)
from numeric.separation.general_service.measures.quadrature import BY_QUADRATURE
from numeric.separation.general_service.measures.transforms import ServiceTransform, Transform
from numeric.separation.general_service.roots import are_explicit

_MOST_PHASES, _MOST_STAGES = 40, 200


def method_for(process: GeneralServiceProcess) -> type[Waits] | None:
    """Return the way to the scalar measures in floats, if there is one."""
    phases, law = int(process.arrival.phases), process.service
    if phases * process.servers == 1:
        return PoissonWaits
    if are_explicit(process):
        return ErlangConstantWaits
    if phases > (_MOST_STAGES if isinstance(process.arrival, Erlang) else _MOST_PHASES):
        return None
    if process.servers != 1:
        return PhaseConstantWaits
    return LadderWaits if isinstance(law, BY_QUADRATURE | Deterministic | Empirical) else None


class ScalarMeasures(Measures):
    """Results have the axes (copy, point) with ``columns``, else (copy,) in floats and none in balls."""

    def __init__(
        self,
        method: type[Waits],
        process: GeneralServiceProcess,
        A: Arithmetic,
        columns: Columns | None = None,
    ) -> None:
        self.arithmetic, self._waits = A, method(process, A, columns)
        self._wanted = (0, 0, 0) if not A.hardware else (..., 0) if columns else (..., 0, 0)

    def _result(self, x: Array) -> Array:
        """The nodes of a rule follow the service law's shape, whose error no copy has shown so far."""
        waits = self._waits
        return (waits.rounded(x, waits.error * (8 / FLOAT.eps)) if waits.A.hardware else x)[self._wanted]

    @cached_property
    def _mean_wait(self) -> Array:
        return self._waits.mean_wait

    @property
    def load(self) -> Array:
        """The load."""
        return self._result(self._waits.load)

    @property
    def arrival_rate(self) -> Array:
        return self._result(self._waits.load / self._waits.unit)

    @property
    def prob_empty(self) -> Array:
        return self._result(self._waits.prob_empty)

    @property
    def prob_wait(self) -> Array:
        return self._result(self._waits.prob_wait)

    @property
    def mean_wait(self) -> Array:
        return self._result(self.arithmetic.within_range(self._mean_wait) * self._waits.unit)

    @property
    def mean_sojourn(self) -> Array:
        return self._result((self._mean_wait + self._waits.servers) * self._waits.unit)

    @property
    def mean_queue(self) -> Array:
        return self._result(self._mean_wait * self._waits.load)

    @property
    def mean_number(self) -> Array:
        return self._result((self._mean_wait + self._waits.servers) * self._waits.load)


class WithLaws(ScalarMeasures):
    """The points of a sweep."""

    @cached_property
    def _service(self) -> ServiceTransform:
        return ServiceTransform(self._waits)

    @cached_property
    def _sojourn(self) -> Transform:
        return Transform(self._waits, self._service, with_service=True)

    @cached_property
    def wait(self) -> InvertedTime:
        transform = Transform(self._waits, self._service, with_service=False)
        process = self._waits.process
        is_md1 = process.arrival.phases * process.servers == 1 and isinstance(process.service, Deterministic)
        return (PoissonConstantTime if is_md1 else InvertedTime)(
            transform, lambda: self.mean_wait, lambda: self.prob_wait
        )

    @cached_property
    def sojourn(self) -> TimeLaw:
        waits = self._waits
        if isinstance(waits.process.service, Deterministic):
            return DelayedTime(self.wait, self._result(waits.unit * waits.servers))
        if isinstance(waits.process.service, Empirical):
            raise UnsupportedError("a Fourier series does not find the jumps of this sojourn")
        return InvertedTime(self._sojourn, lambda: self.mean_sojourn, lambda: np.ones(self.load.shape))

    def _count(self, over_time: bool) -> CountLaw:
        if self._sojourn.stages != self._waits.process.arrival.phases:
            raise UnsupportedError("the counts are found in floats for Erlang interarrival times only")
        return InvertedCount(self._sojourn, over_time, (lambda: self.mean_number) if over_time else None)

    @cached_property
    def number(self) -> CountLaw:
        return self._count(over_time=True)

    @cached_property
    def number_at_arrival(self) -> CountLaw:
        return self._count(over_time=False)
