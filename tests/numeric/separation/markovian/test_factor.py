"""Where the product forms cancel, the means come from the matrix R, with an error estimate of their own."""

import pytest
from sympy import Rational

from derive import MMPP, Coxian, Erlang, Exponential, PhaseType, Queue
from numeric import solve
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.precision.adaptive import spread, tolerance
from numeric.precision.arithmetic import FLOAT
from numeric.separation.markovian import factor, problem
from tests.arrivals import ALTERNATING, BURSTY
from tests.tolerance import approx

THREE_PHASES = Coxian([9, 7, 5], [0.25, 0.5])
CYCLIC = PhaseType([0.5, 0.25, 0.25], [[-3, 1, 0.5], [0.5, -2, 0.5], [0.25, 1, -4]])
SLOW = Rational(1, 1000)
MODELS = {
    "Coxian": Queue(ALTERNATING, THREE_PHASES, 2),
    "cyclic": Queue(BURSTY, CYCLIC, 3),
    "one server": Queue(BURSTY, Erlang(3, 12)),
    "D1 of low rank": Queue(MMPP([3, 0, 1], [[-1, 1, 0], [0, -2, 2], [0.5, 0, -0.5]]), Erlang(2, 2), 2),
    "unlike servers": Queue(BURSTY, [Erlang(2, 3), Erlang(2, 3), Exponential(1)], fastest_first=True),
    "long overloads": Queue(MMPP([4, 1], [[-SLOW, SLOW], [SLOW, -SLOW]]), Erlang(2, 2), 3),
}
CANCELLING = Queue(MMPP([6, 1], [[-2, 2], [1, -1]]), Coxian([4, 3, 5, 2], [0.25, 0.5, 0.25]), 7)


def from_factor(model):
    """Return the mean number that wait, and the estimate of its relative error."""
    boundary = problem.MarkovianQueue(model, 1500).steady_state(FLOAT).boundary
    with FLOAT:
        copies = factor.FactoredSteadyState(boundary).mean_queue_from_factor()
        return copies[0], spread(FLOAT, copies)


@pytest.mark.parametrize("name", MODELS)
def test_the_estimate_covers_the_distance_from_the_product_forms(name):
    found, error = from_factor(MODELS[name])
    assert abs(found / solve(MODELS[name], digits=20).mean_queue - 1) < error < 1e-8


def test_the_means_need_no_more_bits_where_the_product_forms_cancel(monkeypatch):
    solution, expected = solve(CANCELLING), StructuredChain(transitions_of(CANCELLING)).mean_queue
    monkeypatch.delattr(problem, "Boundary")  # a solve with more bits would need a new one
    assert solution.mean_queue == approx(expected, rel=1e-10)
    assert solution.mean_number == approx(expected + 7 * float(CANCELLING.load), rel=1e-10)
    with pytest.raises(NameError, match="Boundary"):
        solution.wait.moment(1)


def test_a_reduction_that_stops_early_loses_its_digits(monkeypatch):
    assert from_factor(MODELS["cyclic"])[1] < tolerance(10)
    monkeypatch.setattr(factor, "_LAST_STEP", 0.1)
    assert from_factor(MODELS["cyclic"])[1] > tolerance(10)


def test_the_product_forms_take_over_if_the_reduction_fails(monkeypatch):
    model = MODELS["cyclic"]
    monkeypatch.setattr(problem, "_WORTH_FACTORING", 0)
    monkeypatch.setattr(factor, "_MENDED_BY_EXTENDED", 0)
    monkeypatch.setattr(factor, "_MOST_DOUBLINGS", 1)
    assert solve(model).mean_queue == approx(StructuredChain(transitions_of(model)).mean_queue, rel=1e-10)
