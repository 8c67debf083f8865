"""A long sweep starts its roots from those of neighbouring points, and eliminates its levels row by row."""

import numpy as np
import pytest

import numeric
from derive import parse
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from tests.tolerance import approx

MEASURES = ["mean_wait", "prob_empty", "mean_number", "number.pmf(1)"]


@pytest.mark.parametrize("shuffled", [False, True], ids=["in order", "shuffled"])
@pytest.mark.parametrize(
    "text",
    [
        "Queue(Erlang(2, 8*a), Erlang(3, 3), 4)",
        "Queue(Exponential(3), Erlang(2, 2/a), 3)",
        "Queue(Hyperexponential([1/2, 1/2], [a, 3*a]), Coxian([1, 2], [1/2]), 3)",
        "Queue(PhaseType([1, 0], [[-2, 1], [1, -3]]), PhaseType([1/2, 1/2], [[-2/a, 1/a], [1/a, -3/a]]), 2)",
        "Queue(Erlang(2, 4*a), [Erlang(2, 2), Exponential(1)])",
    ],
)
def test_a_long_sweep_agrees_with_the_chain(text, shuffled):
    model, speeds = parse(text), np.linspace(0.2, 0.95, 700)
    speeds = np.random.default_rng(1).permutation(speeds) if shuffled else speeds
    found = numeric.sweep(model, {"a": speeds}, MEASURES, progress=False)
    for place in (0, 17, 350, 699):
        chain = QueueChain(model.subs({"a": speeds[place]}))
        expected = [chain.mean_wait, chain.prob_empty, chain.mean_number, chain.number.pmf(1)]
        assert [found[name][place] for name in MEASURES] == approx(expected, rel=1e-9)
