"""The time in the system: a wait, and then the service of the server at which it ends."""

from flint import arb_mat

from tests.benchmarks.stress.reference.laws import Count, Time
from tests.benchmarks.stress.reference.matrices import column, inverse, joined, row


def _followed(wait, services):
    """Each service is its starts, its generator, the rates at which waits end in it, and its share."""
    sizes, bands, starts = [len(start) for start, *_ in services], [], []
    for place, (start, generator, ending, share) in enumerate(services):
        starts.append(row(start) * (share - (wait.start * inverse(-wait.M) * ending)[0, 0]))
        blocks = [arb_mat(generator) if j == place else arb_mat(len(start), n) for j, n in enumerate(sizes)]
        bands.append([arb_mat(len(start), wait.M.nrows()), *blocks])
    top = [wait.M, *(ending * row(start) for start, _, ending, _ in services)]
    end = joined([wait.end], [column([1] * sum(sizes))])
    return Time(joined([wait.start, *starts]).mid(), joined(top, *bands).mid(), end)


def with_service(wait, start, generator):
    """Return the sum of a wait and an independent service."""
    return _followed(wait, [(start, generator, -wait.M * wait.end, 1)])


def with_unlike_servers(solution, wait):
    """Each group serves its share of the departures. Those of its jobs that did not wait start at once."""
    servers, services = solution.servers, []
    for law, _, places in servers.groups:

        def completions(state, law=law, places=places):
            counts = state[1][1] if isinstance(state[1][-1], tuple) else state[1]
            return sum(counts[j] * rate for j, rate in zip(places, law.exits, strict=True))

        ending = column([completions(state) if state[0] == servers.count else 0 for state in wait.states])
        share = Count(solution.time, lambda state: state[0], completions).mass / solution.throughput
        services.append((law.start, law.generator, ending, share))
    return _followed(wait, services)
