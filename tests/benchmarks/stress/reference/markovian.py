"""Queues with Markovian arrivals."""

from functools import cached_property

from tests.benchmarks.stress.reference.batches import wait_in_a_batch
from tests.benchmarks.stress.reference.chains import Chain, QueueChain
from tests.benchmarks.stress.reference.servers import PhaseServers, admitted


class MarkovianChain(QueueChain):
    """``brings[j]`` is the matrix of the moves that bring j jobs. The chain is its own source."""

    def __init__(self, model):
        silent, *arriving = model.arrival.rates
        self.brings = [silent, *(rates * chance for rates in arriving for chance in model.batch)]
        self.phases = range(silent.nrows())
        Chain.__init__(self, model, self, PhaseServers(model.groups, model.fastest_first), self.brings[1:])

    def _moves(self, state):
        n, (a, x) = state
        yield from self._service(state)
        for jobs, rates in enumerate(self.brings):
            for (m, y), chance in admitted(self.servers, (n, x), jobs):
                yield from (((m, (b, y)), rates[a, b] * chance) for b in self.phases)

    def _more_than(self, jobs, phase):
        return sum(rates[phase, b] for rates in self.brings[jobs + 1 :] for b in self.phases)

    def _arrival_rate(self, state):
        return self._more_than(0, state[1][0])

    def _wait(self, places):
        return wait_in_a_batch(
            self.time, self.servers, [[self._more_than(j, a) for j in places] for a in self.phases]
        )

    throughput = cached_property(lambda self: self.number_at_departure.mass)
    wait = cached_property(lambda self: self._wait(range(len(self.batch))))
    first_wait = cached_property(lambda self: self._wait([0]))
