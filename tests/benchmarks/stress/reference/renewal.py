"""Queues with general gaps, from the chain embedded at arrivals."""

from functools import cached_property

from flint import acb_mat, arb, arb_mat, ctx

from tests.benchmarks.stress.reference.chains import Measures, jobs
from tests.benchmarks.stress.reference.laws import Count, Geometric, Tail, draining, time_to_leave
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
from tests.benchmarks.stress.reference.servers import PhaseServers
from tests.benchmarks.stress.reference.transforms import Transform, diagonal


def newton_step(transform, S0, S1, R):
    """Return Newton's correction for R = E exp((S0 + R S1) A). In the eigenbasis its rows are separate."""
    x, V, W, bits = transform.diagonalised(S0 + R * S1)
    with ctx.workprec(bits):
        values, slopes = zip(*map(transform.at, x), strict=True)
        residual, C = diagonal(values) - W * acb_mat(R) * V, W * acb_mat(S1) * V
        unit, rows = acb_mat(identity(len(x))), []
        for i, entries in enumerate(residual.tolist()):
            differences = [
                slopes[i] if x[i] == x[j] else (values[i] - values[j]) / (x[i] - x[j]) for j in range(len(x))
            ]
            rows.append(divided(acb_mat([entries]), unit - C * diagonal(differences)).entries())
        return (V * acb_mat(rows) * W).real.mid()


def rate_matrix(transform, S0, S1, R):
    """Return the least solution R, to which Newton's method rises from 0."""
    for _ in range(ctx.prec):
        step = newton_step(transform, S0, S1, R)
        R = (R + step).mid()
        # A solution with the eigenvalue 1 always exists, and must be told apart from the least one.
        if not largest(inverse(identity(R.nrows()) - R)) < arb(2) ** (ctx.prec // 3):
            break
        if largest(step) <= largest(R) * arb(2) ** (-ctx.prec // 2):
            return R
    raise Unconverged


class RenewalChain(Measures):
    """``rough`` is the solution at a lower precision, if there is one, to start the iteration from."""

    def __init__(self, model, rough=None):
        self.model, self.servers, self.throughput = model, PhaseServers(model.groups), 1 / model.arrival.mean
        servers, transform = self.servers, Transform(model.arrival)
        empty, *busy = [(n, x) for n in range(servers.count) for x in servers.phases(n)]
        block = [(servers.count, x) for x in servers.phases(servers.count)]
        upper, states = raised(block, 1), block + busy
        S0, S1 = (matrix(upper, targets, generator(servers.serve)) for targets in (upper, block))
        R = rate_matrix(transform, S0, S1, rough.time.tail.R if rough else arb_mat(len(block), len(block)))
        tail, M = Tail(block, R), draining(block, R, busy, servers.serve)
        gap = transform.of_matrix(M)

        def masses(at_empty, vector):
            entries = vector.entries()
            head = {empty: at_empty, **dict(zip(busy, entries[len(block) :], strict=True))}
            return Geometric(head, row(entries[: len(block)]), tail)

        # The masses just after an arrival, for each arrival that finds the system empty.
        after = matrix([empty], states, servers.admit)
        if busy:
            again = gap * matrix(states, busy, stay) * matrix(busy, states, servers.admit)
            after = divided(after, identity(len(states)) - again)
        found = masses(arb(1), after * gap)
        self.found = found.scaled(1 / found.mass)
        spent = divided(after * gap - after, M) * (self.throughput / found.mass)
        self.time = masses(1 - masses(arb(0), spent).mass, spent)

    @cached_property
    def number(self):
        return Count(self.time, jobs)

    @cached_property
    def number_at_arrival(self):
        return Count(self.found, jobs)

    @cached_property
    def wait(self):
        return time_to_leave(self.found, [], self.servers.serve)

    number_at_departure = property(lambda self: self.number_at_arrival)
    first_wait = property(lambda self: self.wait)

    def probability(self, state):
        return self.time.at(state)
