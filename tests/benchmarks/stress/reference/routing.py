"""Shortest-delay routing, as a chain on (m, n): m phases in the shorter line, and m + n in the longer."""

import math
from functools import cached_property

from flint import arb, ctx

from tests.benchmarks.stress.reference.chains import Measures, stationary
from tests.benchmarks.stress.reference.laws import Count, time_to_leave
from tests.benchmarks.stress.reference.sojourn import with_service


class RoutingChain(Measures):
    """Where n would pass ``widest``, a phase changes lines. With jockeying that is the model itself.

    Without jockeying it is a truncation. It widens with the precision, so that two precisions differ by
    its error too.
    """

    def __init__(self, model):
        self.model, self.throughput, r = model, model.arrival.rates[0], model.r
        decay = float(self.throughput * r / (2 * model.rate)) ** (2 / r) / 2.5  # roughly, for each step in n
        # In light traffic one step is worth many bits, and the width must still differ between precisions.
        steps = max(math.ceil((18 + ctx.prec / 14) / -math.log(decay)), 2 + ctx.prec // 64)
        self.widest = r if model.jockeying else 2 * r + steps
        states = [(m, n) for m in range(r + 1) for n in range(self.widest + 1)]
        self.time = stationary(states[: self.widest + 1], states[self.widest + 1 :], self._moves)

    def _moves(self, state):
        (m, n), r, rate = state, self.model.r, self.model.rate
        yield (m + min(n, r), abs(n - r)), self.throughput
        if n:
            yield (m, n - 1), rate
        if m:
            yield (m - 1, n + 1) if n < self.widest else (m, n - 1), rate if n else 2 * rate

    def _jobs(self, phases):
        return -(-phases // self.model.r)

    @cached_property
    def number(self):
        return Count(self.time, lambda state: self._jobs(state[0]) + self._jobs(sum(state)))

    number_at_arrival = number_at_departure = property(lambda self: self.number)

    @cached_property
    def wait(self):
        return time_to_leave(self.time, [], lambda state: [((state[0] - 1, state[1]), self.model.rate)])

    @cached_property
    def sojourn(self):
        r, rate = self.model.r, self.model.rate
        stages = [[rate * ((j == i + 1) - (j == i)) for j in range(r)] for i in range(r)]
        return with_service(self.wait, [1] + [0] * (r - 1), stages)

    first_wait = property(lambda self: self.wait)

    @property
    def mean_queue(self):
        return Count(self.time, lambda s: sum(max(self._jobs(x) - 1, 0) for x in (s[0], sum(s)))).mean()

    @property
    def mean_wait(self):
        """With jockeying a job may change lines, so the wait is known only by Little's law."""
        return self.mean_queue / self.throughput if self.model.jockeying else self.wait.mean()

    def probability(self, state):
        return self.time.at(state) if state[1] <= self.widest else arb("nan")
