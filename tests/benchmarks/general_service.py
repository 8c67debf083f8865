"""The mean wait with service that is not phase-type, against the embedded chain in float64."""

import numeric
from derive import Deterministic, parse
from numeric.crosscheck.general_service.constant import ConstantChain
from numeric.crosscheck.general_service.departures import DepartureChain
from tests.benchmarks.queues import ratio_row
from tests.benchmarks.timing import race

MODELS = {
    "M/D/1": "M/D/1",
    "M/D/20": "M/D/20",
    "E2/D/3": "E2/D/3",
    "E3/Gamma/1": "Queue(Erlang(3, mean=1/rho), Gamma(1/2, mean=1))",
    "H2/Uniform/1": "Queue(Hyperexponential([1/5, 4/5], [rho/3, 2*rho]), Uniform(0, 2))",
    "E2/Lognormal/1": "Queue(Erlang(2, mean=1/rho), Lognormal(1, scv=2))",
}


def row(name, text):
    model = parse(text).subs({"rho": 0.9})
    chain = ConstantChain if isinstance(model.service, Deterministic) else DepartureChain
    (ours, answer), (theirs, expected) = race(
        lambda: numeric.solve(model).mean_wait, lambda: chain(model).mean_wait, seconds=0.5
    )
    assert abs(answer / expected - 1) < 1e-9
    return ratio_row(name, ours, theirs, "chain", 0.5)


def rows():
    yield from (row(*case) for case in MODELS.items())
