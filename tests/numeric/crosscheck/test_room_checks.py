"""``verify`` confirms a finite room of any size, and withdraws its verdict from a wrong solver."""

import pytest

import numeric
from derive.processes.room import RoomProcess
from numeric.separation.room.bands import Bands
from numeric.separation.room.steady_state import RoomSteadyState

BATCHES = "Queue(Exponential(2*rho), [Erlang(2, mean=1), Exponential(2)], batch=[0, 1/2, 0, 1/2], capacity=3)"


@pytest.mark.parametrize(
    ("model", "load"),
    [
        ("M/M/2/5", 1.5),
        ("E2/E2/2/2", 0.5),
        (BATCHES, 1),
        *(pytest.param("E2/E2/1/1000000", load, marks=pytest.mark.slow) for load in (0.9, 1, 1.1)),
    ],
)
def test_every_check_passes(model, load):
    asked = ["number.ppf(1)", "sojourn.ppf(1)", "wait.decay_rate", "number.pgf(0.5)"]
    report = numeric.verify(model, {"rho": load}, digits=15, quantities=asked)
    assert report.ok and {check.status for check in report.checks} == {"passed"}
    assert {"prob_loss", "throughput"} <= {measure.name for measure in report.measures}


@pytest.mark.parametrize("capacity", [5, pytest.param(10**6, marks=pytest.mark.slow)])
def test_a_loss_that_is_wrong_in_its_ninth_digit_fails(capacity, monkeypatch):
    right = RoomSteadyState.near_loss.func
    monkeypatch.setattr(RoomSteadyState, "near_loss", property(lambda s: right(s) * (1 + 1e-8)))
    report = numeric.verify(f"M/M/2/{capacity}", {"rho": 0.9}, digits=15)
    assert [measure.name for measure in report.measures if measure.status == "failed"] == ["prob_loss"]
    assert not report.ok


def test_a_fault_in_the_bands_fails(monkeypatch):
    right = Bands._ends
    monkeypatch.setattr(Bands, "_ends", lambda self, jobs: right(self, jobs) * [1, 1 + 1e-8])
    report = numeric.verify("E2/E2/1/7", {"rho": 0.9}, digits=15)
    assert [measure.name for measure in report.measures if measure.status == "failed"] == ["prob_loss"]
    assert report["product forms, default"].status == "failed"


def test_a_description_with_another_capacity_fails(monkeypatch):
    build = RoomProcess.__init__
    monkeypatch.setattr(
        RoomProcess, "__init__", lambda self, queue, capacity: build(self, queue, capacity - 1)
    )
    report = numeric.verify("M/M/2/7", {"rho": 0.9}, digits=15)
    assert not report.ok and report.checks[0].status == "failed"
