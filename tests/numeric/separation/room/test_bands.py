"""The bands of a room in float64, singly and in sweeps, against the product forms with more digits."""

import mpmath
import numpy as np
import pytest

import numeric
from derive.text.quantities import parse_quantity
from numeric.precision.arithmetic import Hardware
from numeric.separation.room import bands, sigma
from numeric.sweeps import points
from tests.tolerance import approx

BATCHES = (
    "Queue(MMPP([3*rho, rho/2], [[-1, 1], [1/2, -1/2]]), [Erlang(2, mean=1), Exponential(2)], "
    "batch=[1/2, 0, 1/2], fastest_first=True, capacity={})"
)
LOADS = [0.3, 1, 1.125, 1.6]
SCALARS = ["prob_loss", "prob_empty", "prob_wait", "mean_wait", "mean_number", "throughput", "load"]
COUNTS = ["number.var()", "number.ppf(0.9)", "number_at_arrival.cdf(3)", "number_at_departure.pmf(4)"]
TIMES = ["wait.sf(1)", "wait.cdf(2)", "wait.pdf(1)", "wait.moment(2)"]


@pytest.fixture
def only_together(monkeypatch):
    monkeypatch.setattr(points, "solve", lambda *_, **__: pytest.fail("a point was solved by itself"))


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ("M/M/3/40", [*SCALARS, *COUNTS, *TIMES, "wait.ppf(0.99)", "number.sf(30)"]),
        ("E2/E2/2/15", [*SCALARS, *COUNTS, *TIMES, "sojourn.sf(3)", "sojourn.var()"]),
        (
            "E2/E2/1/120",
            [*SCALARS, "number.var()", "number.sf(60)", "number.cdf(61)", "wait.sf(40)", "wait.moment(2)"],
        ),
        (BATCHES.format(5), [*SCALARS, *COUNTS, *TIMES]),
        pytest.param(BATCHES.format(150), [*SCALARS, *COUNTS, "wait.sf(1)"], marks=pytest.mark.slow),
        ("E2/E2/3/3", SCALARS),
    ],
    ids=range(6),
)
def test_a_sweep_across_load_one_needs_no_single_solve(model, asked, only_together):
    found = numeric.sweep(model, {"rho": LOADS * 7}, asked)
    for place, load in enumerate(LOADS):
        precise = numeric.solve(model, {"rho": load}, digits=13)
        expected = [float(parse_quantity(name).of(precise)) for name in asked]
        assert [found[name][place] for name in asked] == approx(expected, rel=1e-11)


def test_a_sweep_over_the_service_has_erlangs_loss_formula(only_together):
    q = np.array([0.1, 0.5, 0.9])
    offered = 1 / 2 + (1 - q)
    found = numeric.sweep("Queue(Exponential(1), Coxian([2, 1], [q]), 2, capacity=2)", {"q": q})
    assert found["prob_loss"] == approx(offered**2 / 2 / (1 + offered + offered**2 / 2), rel=1e-12)


@pytest.mark.parametrize("load", [0.02, 0.999, 1, 1.3])
def test_both_ends_of_a_huge_room_keep_their_digits(load):
    s, precise = (numeric.solve("E2/E2/2/10000000", {"rho": load}, digits=n) for n in (None, 13))
    assert len(s._listed) == 8
    assert s.sojourn.moment(2) == approx(float(precise.sojourn.moment(2)), rel=1e-11)
    for name, value in precise.summary().items():
        assert abs(mpmath.mpf(getattr(s, name)) / value - 1) < 1e-11


def test_a_spoilt_inverse_is_rejected(monkeypatch):
    right, expected = Hardware.mean_times, numeric.solve("E2/E2/2/9", {"rho": 0.9}, digits=13).mean_wait
    monkeypatch.setattr(Hardware, "mean_times", lambda *given: right(*given) * (1 + 1e-9))
    s = numeric.solve("E2/E2/2/9", {"rho": 0.9})
    assert not s._listed and s.mean_wait == approx(float(expected), rel=1e-11)


def test_bands_that_have_not_mixed_are_rejected(monkeypatch):
    monkeypatch.setattr(bands, "_TALLEST", 8)
    assert not numeric.solve("E2/E3/4/500", {"rho": 0.9})._listed


def test_sigma_is_not_trusted_until_its_steps_have_ended(monkeypatch):
    monkeypatch.setattr(sigma, "_MOST_STEPS", 1)
    assert "prob_loss" not in numeric.solve("E2/E2/2/10000000", {"rho": 0.9})._listed
