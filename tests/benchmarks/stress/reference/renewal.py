"""Queues with general gaps, from the chain embedded at arrivals."""

from functools import cached_property

from flint import acb_mat, arb, arb_mat, ctx

from tests.benchmarks.stress.models import mean_size
from tests.benchmarks.stress.reference.batches import wait_in_a_batch
from tests.benchmarks.stress.reference.chains import Measures, jobs
from tests.benchmarks.stress.reference.laws import Count, Geometric, Tail, draining, time_to_leave
from tests.benchmarks.stress.reference.matrices import (
    Unconverged,
    divided,
    generator,
    identity,
    inverse,
    joined,
    largest,
    matrix,
    raised,
    row,
    stay,
)
from tests.benchmarks.stress.reference.servers import PhaseServers, admitted
from tests.benchmarks.stress.reference.transforms import Transform, diagonal


def newton_step(transform, S0, S1, P, R):
    """Return Newton's correction for R = E exp((S0 + R S1) A) P. In the eigenbasis its rows are separate."""
    x, V, W, bits = transform.diagonalised(S0 + R * S1)
    with ctx.workprec(bits):
        values, slopes = zip(*map(transform.at, x), strict=True)
        before, after = acb_mat(S1) * V, W * acb_mat(P)
        residual, unit, rows = diagonal(values) * after - W * acb_mat(R), acb_mat(identity(R.ncols())), []
        for i, entries in enumerate(residual.tolist()):
            differences = [
                slopes[i] if x[i] == x[j] else (values[i] - values[j]) / (x[i] - x[j]) for j in range(len(x))
            ]
            rows.append(divided(acb_mat([entries]), unit - before * diagonal(differences) * after).entries())
        return (V * acb_mat(rows)).real.mid()


def rate_matrix(transform, S0, S1, P, R):
    """Return the least solution R, to which Newton's method rises from 0.

    With batches of up to K jobs, R leads from K levels in a row to the next one.
    """
    size = R.ncols()
    folded = joined([identity(size)] * (R.nrows() // size))
    for _ in range(ctx.prec):
        step = newton_step(transform, S0, S1, P, R)
        R = (R + step).mid()
        # A solution with the eigenvalue 1 always exists, and must be told apart from the least one.
        if not largest(inverse(identity(size) - folded * R)) < arb(2) ** (ctx.prec // 3):
            break
        if largest(step) <= largest(R) * arb(2) ** (-ctx.prec // 2):
            return R
    raise Unconverged


class RenewalChain(Measures):
    """``rough`` is the solution at a lower precision, if there is one, to start the iteration from."""

    def __init__(self, model, rough=None):
        self.model, self.servers = model, PhaseServers(model.groups, model.fastest_first)
        self.throughput = mean_size(model.batch) / model.arrival.mean
        servers, transform, reach = self.servers, Transform(model.arrival), len(model.batch)

        def arrive(state):
            for size, chance in enumerate(model.batch, 1):
                yield from ((target, chance * p) for target, p in admitted(servers, state, size))

        empty, *busy = [(n, x) for n in range(servers.count) for x in servers.phases(n)]
        level = [(servers.count, x) for x in servers.phases(servers.count)]
        block = [state for n in range(reach) for state in raised(level, n)]
        upper, states = raised(block, reach), block + busy
        S0, S1 = (matrix(rows, upper, generator(servers.serve)) for rows in (upper, raised(level, 2 * reach)))
        P, start = matrix(block, raised(level, reach), arrive), arb_mat(len(block), len(level))
        self.onward = rate_matrix(transform, S0, S1, P, rough.onward if rough else start)
        R = (joined([matrix(block, block[len(level) :], stay), self.onward]) ** reach).mid()
        tail, M = Tail(block, R), draining(block, R, busy, servers.serve)
        gap = transform.of_matrix(M)

        def masses(at_empty, vector):
            entries = vector.entries()
            head = {empty: at_empty, **dict(zip(busy, entries[len(block) :], strict=True))}
            return Geometric(head, row(entries[: len(block)]), tail)

        # The masses just after an arrival, for each arrival that finds the system empty.
        again = gap * matrix(states, states, arrive)
        after = divided(matrix([empty], states, arrive), identity(len(states)) - again)
        found = masses(arb(1), after * gap)
        self.found = found.scaled(1 / found.mass)
        spent = divided(after * gap - after, M) * (1 / (model.arrival.mean * found.mass))
        self.time = masses(1 - masses(arb(0), spent).mass, spent)

    @cached_property
    def number(self):
        return Count(self.time, jobs)

    @cached_property
    def number_at_arrival(self):
        return Count(self.found, jobs)

    @cached_property
    def number_at_departure(self):
        def departure_rate(state):
            return sum(rate for target, rate in self.servers.serve(state) if target[0] < state[0])

        if len(self.model.batch) == 1:
            return self.number_at_arrival
        return Count(self.time, lambda state: state[0] - 1, departure_rate)

    @cached_property
    def first_wait(self):
        return time_to_leave(self.found, [], self.servers.serve)

    @cached_property
    def wait(self):
        def with_phase(state):
            return state[0], (0, state[1])

        found, batch = self.found, self.model.batch
        head = {with_phase(state): mass for state, mass in found.head.items()}
        found = Geometric(head, found.first, Tail(list(map(with_phase, found.tail.states)), found.tail.R))
        return wait_in_a_batch(found, self.servers, [[sum(batch[j:]) for j in range(len(batch))]])

    def probability(self, state):
        return self.time.at(state)
