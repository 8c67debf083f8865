"""Models that are Markov chains in continuous time. The solutions have the members of ``Solution``."""

from collections import defaultdict
from functools import cached_property

from flint import arb, arb_mat, ctx, fmpq

from tests.benchmarks.stress import models
from tests.benchmarks.stress.reference.busy_period import BusyPeriod
from tests.benchmarks.stress.reference.laws import Count, Geometric, Tail, time_to_leave
from tests.benchmarks.stress.reference.matrices import (
    Unconverged,
    divided,
    generator,
    identity,
    inverse,
    largest,
    matrix,
    raised,
    row,
    stay,
)
from tests.benchmarks.stress.reference.servers import (
    BulkServers,
    FailingServers,
    OnOffSources,
    PhaseServers,
    PhaseSource,
    admitted,
)
from tests.benchmarks.stress.reference.sojourn import with_service, with_unlike_servers


def rate_matrix(up, local, down):
    """Return R by logarithmic reduction (Latouche and Ramaswami 1993).

    The eigenvalue 1 of G is first shifted to 0 (He, Meini and Rhee 2001), which saves steps near load 1.
    """
    size = up.nrows()
    unit, shift = identity(size), arb_mat(size, size, [fmpq(1, size)] * size**2).mid()
    leave = inverse(-local - up * shift)
    high, low = (leave * up).mid(), (leave * (down - down * shift)).mid()
    G, path = low + shift, high
    for _ in range(200):
        leave = inverse(unit - high * low - low * high)
        high, low = (leave * (high * high)).mid(), (leave * (low * low)).mid()
        G, path = G + path * low, (path * high).mid()
        if largest(path) * largest(low) ** 2 < arb(2) ** -ctx.prec:
            return (up * inverse(-local - up * G)).mid()
    raise Unconverged


def stationary(boundary, block, moves):
    """Return the steady state of a chain whose ``moves`` repeat from block 1 on, and skip no block."""
    width, moves = len({level for level, _ in block}), generator(moves)
    upper = raised(block, width)
    up, local, down = (matrix(upper, raised(block, j * width), moves) for j in (2, 1, 0))
    R = rate_matrix(up, local, down)
    others = boundary[1:] + block  # the first state has the mass 1 until all are normalised
    place = matrix(others, block, stay)
    censored = matrix(others, others, moves) + place * (R * down) * place.transpose()
    masses = [arb(1), *divided(matrix(boundary[:1], others, moves), -censored).entries()]
    found = Geometric(dict(zip(boundary, masses, strict=False)), row(masses[len(boundary) :]), Tail(block, R))
    return found.scaled(1 / found.mass)


def jobs(state):
    return state[0]


class Measures:
    """The scalar measures, from the laws and ``throughput``."""

    prob_empty = property(lambda self: self.number.pmf(0))
    prob_wait = property(lambda self: self.wait.sf(0))
    mean_wait = property(lambda self: self.wait.mean())
    mean_number = property(lambda self: self.number.mean())
    mean_queue = property(lambda self: self.throughput * self.mean_wait)
    mean_sojourn = property(lambda self: self.mean_number / self.throughput)
    busy_period = property(BusyPeriod)

    @cached_property
    def sojourn(self):
        law, *others = [group[0] for group in self.servers.groups]
        if not others:
            return with_service(self.wait, law.start, law.generator)
        return with_unlike_servers(self, self.wait if len(self.model.batch) > 1 else self.first_wait)


class Chain(Measures):
    """A source that feeds servers. A state is (jobs, (the source's phase, the servers' phase))."""

    def __init__(self, model, source, servers, batch=(1,)):
        self.model, self.source, self.servers, self.batch = model, source, servers, batch
        self.levels = range(servers.count, servers.count + max(len(batch), servers.reach))
        self.time = stationary(self._states(range(servers.count)), self._states(self.levels), self._moves)

    def _states(self, levels):
        return [(n, (a, x)) for n in levels for x in self.servers.phases(n) for a in self.source.phases]

    def _service(self, state):
        n, (a, x) = state
        return [((m, (a, y)), rate) for (m, y), rate in self.servers.serve((n, x))]

    def _filling(self, state):
        """Return the laws of the servers' state after 0, 1, 2, ... jobs of a batch have joined."""
        return [admitted(self.servers, (state[0], state[1][1]), n) for n in range(len(self.batch) + 1)]

    def _moves(self, state):
        n, (a, x) = state
        yield from self._service(state)
        for b, rate in self.source.silent(a):
            yield (n, (b, x)), rate
        for chance, law in zip(self.batch, self._filling(state)[1:], strict=True):
            for b, rate in self.source.firing(a):
                for (m, y), p in law:
                    yield (m, (b, y)), rate * chance * p

    def _arrival_rate(self, state):
        return sum(rate for _, rate in self.source.firing(state[1][0]))

    @cached_property
    def throughput(self):
        return self.number_at_arrival.mass * models.mean_size(self.batch)

    @cached_property
    def number(self):
        return Count(self.time, jobs)

    @cached_property
    def number_at_arrival(self):
        return Count(self.time, jobs, self._arrival_rate)

    @cached_property
    def number_at_departure(self):
        def departure_rate(state):
            return sum(rate for target, rate in self._service(state) if target[0] < state[0])

        return Count(self.time, lambda state: state[0] - 1, departure_rate)

    @cached_property
    def level(self):
        count = self.servers.count
        return Count(self.time, lambda state: max(state[0] - count, 0))

    @cached_property
    def first_passage(self):
        return time_to_leave(self.time, [], self._service)

    def _ahead(self, places):
        """Return what lies ahead of a job that has j of its batch before it with the weight ``places[j]``."""
        tail, found = self.time.tail, defaultdict(arb)
        for state in [*self.time.head, *tail.states]:
            flow = self.time.at(state) * self._arrival_rate(state)
            for weight, law in zip(places, self._filling(state), strict=False):
                for target, chance in law:
                    found[target] += flow * (weight * chance)
        # The source starts afresh at an arrival, so its phase drops out: R E = E R' for these rates E.
        block = [(n, x) for n in self.levels for x in self.servers.phases(n)]
        E = matrix(tail.states, block, lambda s: [((s[0], s[1][1]), self._arrival_rate(s))])
        R = (inverse(E.transpose() * E) * E.transpose() * tail.R * E).mid()
        head = {state: mass for state, mass in found.items() if state[0] < self.servers.count}
        seen = Geometric(head, row([found[state] for state in block]), Tail(block, R))
        return seen.scaled(1 / seen.mass)

    def _wait(self, places):
        seen = self._ahead(places)
        return time_to_leave(seen, list(filter(self.servers.waits, seen.head)), self.servers.serve)

    @cached_property
    def wait(self):
        return self._wait([sum(self.batch[j:]) for j in range(len(self.batch))])

    @cached_property
    def first_wait(self):
        return self._wait([1])


class QueueChain(Chain):
    def __init__(self, model):
        super().__init__(
            model, PhaseSource(model.arrival), PhaseServers(model.groups, model.fastest_first), model.batch
        )

    def probability(self, state):
        return self.time.at((state[0], state[1:]))


class BreakdownChain(Chain):
    def __init__(self, model):
        super().__init__(model, PhaseSource(model.arrival), FailingServers(model), model.batch)

    @cached_property
    def sojourn(self):
        def moves(state):
            yield from self.servers.serve(state)
            yield None, 0 if self.servers.waits(state) else self.model.rate

        seen = self._ahead([sum(self.batch[j:]) for j in range(len(self.batch))])
        return time_to_leave(seen, list(seen.head), moves)

    def probability(self, state):
        return self.time.at((state[0], (0, state[1])))


class OnOffChain(Chain):
    def __init__(self, model):
        super().__init__(
            model, OnOffSources(model.kinds), PhaseServers([(models.exponential(model.rate), 1)])
        )

    def _wait(self, places):
        return time_to_leave(self.time.scaled(1 / self.throughput), [], self._service, self._arrival_rate)

    def probability(self, state):
        return self.time.at((state[0], (state[1:], (min(state[0], 1),))))


class BulkChain(Chain):
    mean_queue = property(lambda self: self.level.mean())

    def __init__(self, model):
        super().__init__(model, PhaseSource(model.arrival), BulkServers(model))

    def probability(self, state):
        if state[0] == "idle":
            return self.time.at((sum(state[1:]), (0, state[1:])))
        count = self.servers.count
        return self.time.at((count + state[0], (0, (count - state[1], state[1]))))
