"""Many servers with two phases in series are eliminated by the diagonals of their matrices."""

import pytest

import numeric
from derive import Coxian, Erlang, Exponential, PhaseType, Queue
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.separation.phase_arrivals import elimination
from tests.tolerance import approx

MEASURES = ("prob_empty", "prob_wait", "mean_wait", "mean_number")
SERVICE = Coxian([2, 0.2], [0.9])
MODELS = [
    Queue(Coxian([80, 20], [0.75]), SERVICE, 45),
    Queue(Exponential(40), Erlang(2, 2), 46),
    Queue(Erlang(3, 120), SERVICE, 45),
    Queue(PhaseType([1, 0, 0], [[-90, 30, 20], [0, -50, 10], [0, 0, -30]]), SERVICE, 45),
]


@pytest.mark.parametrize("model", MODELS)
def test_the_measures_are_those_of_the_chain(model, monkeypatch):
    levels, right = [], elimination.one_level_higher
    monkeypatch.setattr(elimination, "one_level_higher", lambda *given: levels.append(1) or right(*given))
    found, chain = numeric.solve(model), QueueChain(model)
    for name in MEASURES:
        assert getattr(found, name) == approx(getattr(chain, name), rel=1e-10)
    assert levels


def test_a_fault_in_a_level_is_seen(monkeypatch):
    right = elimination.one_level_higher
    monkeypatch.setattr(elimination, "one_level_higher", lambda *given: right(*given) * (1 + 1e-8))
    assert numeric.solve(MODELS[0]).mean_wait == approx(QueueChain(MODELS[0]).mean_wait, rel=1e-10)
