"""Solve a model at rising precisions, until two in a row agree on the value that is asked for."""

from flint import arb, ctx

from tests.benchmarks.stress import models
from tests.benchmarks.stress.reference.chains import BreakdownChain, BulkChain, OnOffChain, QueueChain
from tests.benchmarks.stress.reference.general_service import GeneralServiceChain
from tests.benchmarks.stress.reference.markovian import MarkovianChain
from tests.benchmarks.stress.reference.matrices import Unconverged
from tests.benchmarks.stress.reference.renewal import RenewalChain
from tests.benchmarks.stress.reference.room import Room, room_chain
from tests.benchmarks.stress.reference.routing import RoutingChain
from tests.benchmarks.stress.reference.rules import RuleChain, Rules

PRECISIONS = (192, 320, 512, 896, 1600, 3200)
CHAINS = {
    models.Queue: QueueChain,
    models.GeneralService: GeneralServiceChain,
    models.Breakdowns: BreakdownChain,
    models.OnOff: OnOffChain,
    models.Bulk: BulkChain,
    models.Routing: RoutingChain,
    Rules: RuleChain,
    Room: room_chain,
}


class Unknown(Exception):
    """The reference cannot vouch for a value."""


class Reference:
    def __init__(self, model, precisions=PRECISIONS):
        self.model, self.precisions, self._solutions = model, precisions, {}

    def _solve(self):
        if isinstance(self.model, models.Queue) and isinstance(self.model.arrival, models.Gaps):
            return RenewalChain(self.model, next(filter(None, reversed(self._solutions.values())), None))
        if type(self.model) is models.Queue and isinstance(self.model.arrival, models.Markovian):
            return MarkovianChain(self.model)
        return CHAINS[type(self.model)](self.model)

    def _run(self, quantity, bits):
        with ctx.workprec(bits):
            try:
                if bits not in self._solutions:
                    self._solutions[bits] = None  # a solve that fails or runs out of time is not repeated
                    self._solutions[bits] = self._solve()
                if self._solutions[bits]:
                    return arb(quantity(self._solutions[bits])).mid()
            except (Unconverged, ZeroDivisionError):
                pass
        return arb("nan")

    def value(self, quantity, tolerance):
        """Return ``quantity(solution)`` from the finer of two runs that agree to a relative tolerance.

        Zero is never returned, since it is what all precisions give for a difference that cancels.
        """
        last = arb("nan")
        for bits in self.precisions:
            found = self._run(quantity, bits)
            if abs(found - last) < abs(found) * tolerance:
                return found
            last = found
        raise Unknown
