"""The checks of a queue whose service is not phase-type."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import mpmath
import sympy

from derive.laws.general import Deterministic, Empirical, Lognormal, Lomax, Weibull
from derive.laws.phase_type import PhaseLaw
from derive.laws.transform import Transform
from derive.models.queue import Queue
from derive.processes.general_service import GeneralServiceProcess
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.checks import Checks, points, round_number
from numeric.crosscheck.general_service.constant import ConstantChain
from numeric.crosscheck.general_service.departures import DepartureChain
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.references import Reference
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject

_FEW_SAMPLES = 20


class GeneralServiceChecks(Checks):
    """The measures against an embedded chain."""

    def __init__(self, subject: Subject, queue: Queue) -> None:
        super().__init__(subject)
        self.queue, self.law = queue, queue.groups[0][0]

    def plan(self) -> Plan:
        yield from super().plan()
        yield from self.for_both("chain", self.chain)
        yield "default digits", self.default_digits

    def description(self) -> Outcome:
        process, queue = self.subject.model.process(), self.queue
        assert isinstance(process, GeneralServiceProcess)
        if (process.arrival, process.service, process.servers) != (queue.arrival, self.law, queue.servers):
            return Outcome("failed", None, "process() and the model have different distributions or servers")
        return Outcome("passed", None, "process() has the model's distributions and servers")

    @property
    def own_load(self) -> Number:
        arrival = self.queue.arrival
        assert isinstance(arrival, PhaseLaw)
        moves = mpmath.matrix([[mp(rate) for rate in row] for row in arrival.subgenerator.tolist()])
        gap = mpmath.fdot(map(mp, arrival.starts), mpmath.lu_solve(-moves, mpmath.ones(moves.rows, 1)))
        return mp(self.law.mean) / gap / int(self.queue.servers)

    @cached_property
    def _reference(self) -> Reference:
        if isinstance(self.law, Deterministic):
            return Reference(
                "the chain at multiples of the service time",
                partial(ConstantChain, self.queue),
                self.subject.load,
            )
        return Reference(
            "the chain embedded at departures", partial(DepartureChain, self.queue), self.subject.load
        )

    def references(self, digits: int) -> list[Reference]:
        return [self._reference]

    def further_quantities(self) -> Iterator[Quantity]:
        """These leave out what takes minutes with many digits: the law of the wait for most service laws."""
        law, servers = self.law, int(self.queue.servers)
        yield from points(["wait", "sojourn"], "moment", [2])
        yield from points(["number", "number_at_departure"], "pmf", [servers, servers + 2])
        if not isinstance(law, Lognormal | Lomax | Transform | Weibull) and self.subject.load < 0.95:
            yield from points(["number", "number_at_arrival"], "moment", [2])
        many = isinstance(law, Empirical) and len(set(law.samples)) > _FEW_SAMPLES
        if not (many or isinstance(law, Lognormal | Transform | Weibull)):
            mean = round_number(law.mean)
            yield from points(["wait"], "sf", [mean / (2 * servers)])
            yield from points(["sojourn"], "pdf", [mean * (1 + sympy.Rational(3, 7 * servers))])
