"""Models on which product forms are dear or cancel: many servers, light traffic, stiff service, far tails."""

import math

import numeric
from derive import parse
from tests.benchmarks.population.baselines import MEASURES, chain_solver
from tests.benchmarks.queues import ratio_row
from tests.benchmarks.timing import race

CASES = {
    # The model, its load, and what is asked.
    "M/E2/200": ("M/E2/200", 0.9, None),
    "E4/E4/6 at load 0.05": ("E4/E4/6", 0.05, None),
    "M/C3/2": ("Queue(Exponential(2*rho), Coxian([3, 3, 2], [1/4, 1/2]), servers=2)", 0.9, None),
    "D/C3/1, stiff": ("Queue(Deterministic(1), Coxian([1000, 2, 3], [0, 0]))", None, None),
    "Lognormal/PH2/2, `wait.sf(82000)`": (
        "Queue(Lognormal(26.2, scv=2), PhaseType([.4, .6], [[-.6, .54], [.38, -.38]]), 2)",
        None,
        lambda solved: solved.wait.sf(82000),
    ),
    "D/E2/50": ("D/E2/50", 0.9, None),
    "M^X/C2/100 at load 0.8": (
        "Queue(Exponential(48*rho), Coxian([2, 3], [0]), 100, batch=[1/4, 1/4, 1/4, 1/4])",
        0.8,
        None,
    ),
}


def _summary(solved):
    measures = solved.summary() if isinstance(solved, numeric.Solution) else {}
    return (measures or {name: getattr(solved, name) for name in MEASURES})["mean_queue"]


def row(name, text, load, ask):
    model, ask = parse(text).subs(load and {"rho": load}), ask or _summary
    direct = chain_solver(model)
    (ours, answer), (theirs, expected) = race(
        lambda: ask(numeric.solve(model)), lambda: ask(direct(model)), seconds=0.2
    )
    assert math.isclose(answer, expected, rel_tol=1e-7)
    return ratio_row(name, ours, theirs, "chain", 0.5)


def rows():
    yield from (row(name, *case) for name, case in CASES.items())
