"""The wait of a job that has the earlier jobs of its batch ahead of it too."""

from collections import defaultdict

from flint import arb

from tests.benchmarks.stress.reference.laws import Time, draining
from tests.benchmarks.stress.reference.matrices import column, joined, row
from tests.benchmarks.stress.reference.servers import admitted

JOINED = "joined"
"""It stands for the source's phase in the states that count the earlier jobs of the batch already."""


def wait_in_a_batch(masses, servers, weights):
    """Return the wait, where a job with j jobs ahead in its batch finds phase a with ``weights[a][j]``.

    A state is (jobs, (phase, servers' phase)). What a batch finds in the tail goes on below the servers'
    count as if they stayed busy, for as many levels as the batch has earlier jobs.
    """
    tail, count, reach = masses.tail, servers.count, len(weights[0])
    full, late, total = servers.phases(count), defaultdict(arb), arb(0)
    for (n, (a, x)), mass in masses.head.items():
        for j, weight in enumerate(weights[a]):
            total += mass * weight
            for (m, y), chance in admitted(servers, (n, x), j):
                late[m, (JOINED, y)] += mass * (weight * chance)

    def service(state):
        n, (a, x) = state
        shift = 0 if a == JOINED else reach + 1
        return [((m - shift, (a, y)), rate) for (m, y), rate in servers.serve((n + shift, x))]

    def weight(state):
        n, (a, _) = state
        return 1 if a == JOINED else sum(weights[a][max(count - n, 0) :])

    below = [(count - j, (a, x)) for j in range(1, reach) for a in range(len(weights)) for x in full]
    below += [(count + j, (JOINED, x)) for j in range(reach - 1) for x in full]
    in_tail = tail.total * column(list(map(weight, tail.states)))
    total += (masses.first * in_tail)[0, 0]
    start = joined([masses.first, row([late[state] for state in below])]) / total
    end = joined([in_tail], [column(list(map(weight, below)))])
    return Time(start.mid(), draining(tail.states, tail.R, below, service), end)
