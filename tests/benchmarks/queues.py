"""The mean wait of a queue, against the faster of our matrix-geometric solver and most-queue."""

import multiprocessing

import numpy as np
from most_queue.random.map_ph import MAPParams, PHParams
from most_queue.theory.matrix.map_phc import MapPhCCalc

import numeric
from derive import parse
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from tests.benchmarks.timing import duration, race

HEADINGS = ("Work", "productform", "Baseline", "Which", "Times faster", "Target")
SOLVES = {
    "E2/E3/4": 1.5,
    "C2/C2/15": 1.5,
    "C2/C2/100": 4,
    "E20/C2/15": 12,
    "E4/E4/6": 25,
    "E10/E3/10": 100,
    "E5/E5/8": 150,
}
SWEEPS = {"E2/E3/4": 60, "E3/E20/1": 200, "E2/E2/2": 200}
SMALL = (
    "M/M/1",
    "M/M/10",
    "E2/E2/2",
    "M/E2/50",
    "Queue(Exponential(2*rho), Coxian([3, 3, 2], [1/4, 1/2]), servers=2)",
)
LOADS = np.linspace(0.3, 0.99, 10_000)


def family(text):
    """Return a model in ``rho``. C2 is the fit of Bertsimas's Table II."""
    model = parse(text)
    scvs = {"scv_a": 2, "scv_s": 5 if text.startswith("C2") else 2}
    return model.subs({symbol: scvs[symbol.name] for symbol in model.symbols if symbol.name in scvs})


def peer(model, arrivals=None):
    """Return a function that solves with most-queue. Its matrices are ready beforehand."""
    service = PHParams(np.array(model.service.starts, float), np.array(model.service.subgenerator, float))
    if arrivals is None:
        T = np.array(model.arrival.subgenerator, float)
        arrivals = MAPParams(T, np.outer(-T.sum(1), np.array(model.arrival.starts, float)))

    def run():
        calculator = MapPhCCalc(int(model.servers))
        calculator.set_sources(arrivals)
        calculator.set_servers(service)
        return calculator.get_w()[0]

    return run


def _time_peer(model):
    return race(peer(model))[0]


def baseline(model, chain):
    """Return the time, the answer and the name of the faster. The peer is stopped once it has lost."""
    with multiprocessing.Pool(1) as pool:
        try:
            other = pool.apply_async(_time_peer, (model,)).get(10 + 1.5 * chain[0])
        except multiprocessing.TimeoutError:
            return (*chain, "chain")
    assert abs(other[1] / chain[1] - 1) < 1e-6
    return min((*chain, "chain"), (*other, "most-queue"))


def ratio_row(name, ours, theirs, which, target):
    verdict = "" if target is None else f"{target}" + (", missed" if theirs / ours < target else "")
    return name, duration(ours), duration(theirs), which, f"{theirs / ours:.3g}", verdict


def solve_row(text, target):
    model = family(text).subs({"rho": 0.9})
    (ours, answer), chain = race(lambda: numeric.solve(model).mean_wait, lambda: QueueChain(model).mean_wait)
    theirs, expected, which = baseline(model, chain)
    assert abs(answer / expected - 1) < 1e-9
    return ratio_row(text, ours, theirs, which, target)


def solves():
    yield from (solve_row(*case) for case in SOLVES.items())


def small():
    yield from (solve_row(text, None) for text in SMALL)


def sweep_row(text, target):
    """The baseline solves every 100th point, from models that are built beforehand."""
    model = family(text)
    some = [model.subs({"rho": load}) for load in LOADS[::100]]
    peers = [peer(one) for one in some]
    (ours, answers), *others = race(
        lambda: numeric.sweep(model, {"rho": LOADS}, "mean_wait", progress=False)["mean_wait"],
        lambda: [QueueChain(one).mean_wait for one in some],
        lambda: [run() for run in peers],
        seconds=2,
    )
    (theirs, expected), which = min(zip(others, ("chain", "most-queue"), strict=True))
    assert np.allclose(answers[::100], expected, rtol=1e-8, atol=0) and np.isfinite(answers).all()
    return ratio_row(f"{text}, per point", ours / len(LOADS), theirs / len(some), which, target)


def sweeps():
    yield from (sweep_row(*case) for case in SWEEPS.items())
