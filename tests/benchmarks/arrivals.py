"""The mean wait under correlated and batch arrivals, against the direct chain and most-queue."""

import numpy as np
from most_queue.random.map_ph import MAPParams
from sympy import Rational

import numeric
from derive import parse
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.renewal.batches import BatchChain
from numeric.crosscheck.renewal.chain import gaps_of
from numeric.crosscheck.structured.chain import StructuredChain
from tests.benchmarks.queues import peer, ratio_row
from tests.benchmarks.timing import race

ARRIVALS = {
    "MMPP2": "MMPP([3*a, a/2], [[-a, a], [a/2, -a/2]])",
    "MAP2": "MAP([[-3*a, a], [0, -a]], [[3*a/2, a/2], [a/4, 3*a/4]])",
    "MAP3": "MAP([[-5*a, a, 0], [0, -2*a, a/2], [a/4, 0, -a]], [[3*a, a, 0], [0, a, a/2], [a/4, 0, a/2]])",
    "BMAP2": "MAP([[-2*a, a/2], [a/4, -3*a/4]], [[a, 0], [0, a/4]], [[0, a/2], [a/4, 0]])",
    "E3^X": "Erlang(3, rate=a), batch=[1/2, 1/2]",
    "D^X": "Deterministic(1/a), batch=[1/4, 1/4, 1/4, 1/4]",
}
SERVICES = {
    "M": "Exponential(1)",
    "C2": "Coxian([4, 1], [1/2])",
    "C3": "Coxian([3, 3, 2], [1/4, 1/2])",
    "C4": "Coxian([4, 3, 5, 2], [1/4, 1/2, 1/3])",
    "PH3": "PhaseType([1/2, 1/4, 1/4], [[-3, 1, 1/2], [1/2, -2, 1/2], [1/4, 1, -4]])",
    **{f"E{k}": f"Erlang({k}, mean=1)" for k in (2, 3, 4, 5, 100)},
}
AGAINST_THE_CHAIN = (
    *("MMPP2/M/1", "MMPP2/E2/2", "MAP3/C3/2", "BMAP2/M/1", "BMAP2/E2/3", "BMAP2/E3/6"),
    *("E3^X/M/1", "E3^X/E2/2", "E3^X/E3/6", "D^X/M/1", "D^X/C3/1", "D^X/M/20"),
)
AGAINST_THE_PEER = (
    *("MMPP2/E3/13", "MAP2/E4/7", "MAP2/E5/5", "MAP3/E3/13", "MMPP2/E100/1"),
    *("MAP2/C3/13", "MAP3/C3/13", "MMPP2/C3/13", "MMPP2/C3/20", "MMPP2/C4/7", "MMPP2/PH3/13"),
    *("MMPP2/C4/7 at load 0.5", "MMPP2/PH3/13 at load 0.5"),
)


def queue(name):
    """Return a model at load 0.9, unless its name ends in another."""
    name, _, load = name.partition(" at load ")
    arrival, service, servers = name.split("/")
    arrival, _, batch = ARRIVALS[arrival].partition(", batch")
    model = parse(f"Queue({arrival}, {SERVICES[service]}, {servers}{batch and ', batch'}{batch})")
    return model.subs({"a": Rational(load or "0.9") / model.subs({"a": 1}).load})


def row(name, rival, which, target):
    model = queue(name)
    (ours, answer), (theirs, expected) = race(lambda: numeric.solve(model).mean_wait, rival(model))
    assert abs(answer / expected - 1) < 1e-8
    return ratio_row(name, ours, theirs, which, target)


def chain(model):
    def run():
        solved = BatchChain(model, gaps_of(gaps)) if gaps else StructuredChain(transitions_of(model))
        return solved.mean_queue / rate

    gaps, rate = model.process().gaps, float(model.arrival_rate)
    return run


def most_queue(model):
    return peer(model, MAPParams(*(np.array(matrix, float) for matrix in model.arrival.matrices)))


def rows():
    yield from (row(name, chain, "chain", 0.5) for name in AGAINST_THE_CHAIN)
    yield from (row(name, most_queue, "most-queue", 5) for name in AGAINST_THE_PEER)
