"""The scalar measures as a steady state, for one model or for the points of a sweep."""

from __future__ import annotations

from functools import cached_property

from derive.laws.general import Deterministic, Empirical
from derive.laws.phase_type import Erlang
from derive.processes.general_service import GeneralServiceProcess
from numeric.batch_axis import Columns, Measures
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.separation.general_service.measures.base import PoissonWaits, Waits
from numeric.separation.general_service.measures.constant import ErlangConstantWaits, PhaseConstantWaits
from numeric.separation.general_service.measures.ladder import LadderWaits
from numeric.separation.general_service.measures.quadrature import BY_QUADRATURE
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
