"""Structured models that several tests use."""

from fractions import Fraction

from derive import BreakdownQueue, Component, Coxian, Exponential, OnOffQueue, Queue, StructuredProcess


def two_phases(*rates):
    return [Coxian(pair, [0]) for pair in rates]


def collision(rate=1, servers=2):
    """Example 4.3 of Selen, Adan and van Leeuwaarden."""
    return Queue(Exponential(rate), Coxian([6, 2], [0]), servers=servers, batch=[0, 1])


CASES = {
    "A": Queue(Exponential(0.8), two_phases((2, 4), (3, 1))),
    "B": Queue(Exponential(1), two_phases((1, 4), (2, 2), (3, 1.5)), batch=[0.5, 0.3, 0.2]),
    "C": collision(),
    "D": Queue(Exponential(12.8), Coxian([2, 3], [0]), servers=20, batch=[0.5, 0.5]),
    "E": BreakdownQueue(Exponential(1.5), Exponential(1), 3, 0.2, 0.8),
    "F": BreakdownQueue(Exponential(0.9), Exponential(1), 3, 0.2, 0.8, [Fraction(2, 3), Fraction(1, 3)]),
    "G": OnOffQueue([1] * 3, [0.5] * 3, [1.5] * 3, Exponential(1)),
    "H": OnOffQueue([1, 2, 0.5], [0.5, 0.3, 1], [1.5, 2, 1], Exponential(1.2)),
}


def batch_service(rate, mu, servers, size):
    """Erlang-2 machines that each take up to ``size`` of the waiting jobs."""

    def state(first, second):
        return (0, second) if first + second == servers else ("idle", first, second)

    boundary = []
    for first in range(servers):
        for second in range(servers - first):
            here = state(first, second)
            boundary += [(here, state(first + 1, second), rate)]
            boundary += [(here, state(first - 1, second + 1), first * mu)] if first else []
            boundary += [(here, state(first, second - 1), second * mu)] if second else []
    for m in range(1, servers + 1):
        boundary += [((0, m), state(servers - m, m - 1), m * mu)]
        boundary += [((n, m), (0, m - 1), m * mu) for n in range(1, size)]
    machines = Component(a={0: mu}, d={-size: mu}, count=servers)
    return StructuredProcess([Component([(0, 0, rate, 1)]), machines], boundary)


def one_server(source, size, mu):
    """An exponential server, fed by a component with ``size`` states that goes on while it is idle."""
    boundary = [((0, i), ("idle", i), mu) for i in range(size)]
    for i, j, rate, jump in source:
        boundary.append((("idle", i), (jump - 1, j) if jump else ("idle", j), rate))
    components = [Component(source), Component([(0, 0, mu, -1)])]
    return StructuredProcess(components, boundary, in_service=1, jobs={("idle", i): 0 for i in range(size)})
