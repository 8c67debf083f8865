"""Transforms and decay rates from the stable factor, against the product forms with more digits."""

import numpy as np
import pytest

import numeric
from derive.text.quantities import parse_quantity
from numeric.precision.arithmetic import FLOAT
from numeric.separation.factored import transforms
from tests.numeric.test_sweeps import single_solves  # noqa: F401
from tests.tolerance import approx

BATCHES = "Queue(Exponential(a), Erlang(2, mean=1), 2, batch=[1/2, 1/2])"
NAMES = ["number.pgf(-0.7)", "number_at_arrival.pgf(1.001)", "number.decay_rate", "wait.decay_rate"]
NAMES += ["wait.transform(-0.001)", "sojourn.transform(3)", "sojourn.decay_rate"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [BATCHES, "Queue(MMPP([3*a, a/2], [[-1, 1], [1/2, -1/2]]), Hyperexponential([1/2, 1/2], [1, 3]), 2)"],
)
def test_a_sweep_finds_them_for_all_points_at_once(text, single_solves):  # noqa: F811
    rates = [0.01, 0.5, 1.3]
    found = numeric.sweep(text, {"a": rates}, NAMES)
    assert not single_solves
    for place, rate in enumerate(rates):
        fine = numeric.solve(text, {"a": rate}, digits=16)
        for name in NAMES:
            assert found[name][place] == approx(float(parse_quantity(name).of(fine)), rel=2e-11, abs=0), name


def test_poisson_batches_at_one_server_have_the_classical_transform_and_decay_rate(single_solves):  # noqa: F811
    a, z, names = np.array([0.01, 0.3, 0.6]), 0.5, ["number.pgf(0.5)", "number.decay_rate", "wait.decay_rate"]
    found = numeric.sweep("Queue(Exponential(a), Exponential(1), batch=[1/2, 1/2])", {"a": a}, names)
    pole = np.sqrt(1 + 2 / a) - 1
    expected = (1 - 1.5 * a) / (1 - a * z - a * z * z / 2), np.log(pole), 1 - 1 / pole
    assert np.array([found[name] for name in names]) == approx(np.array(expected), rel=1e-10, abs=0)
    assert not single_solves


def test_a_density_of_zero_at_the_start_does_not_keep_a_quantile_from_the_batch(single_solves):  # noqa: F811
    found = numeric.sweep(BATCHES, {"a": [0.3, 0.9]}, "sojourn.ppf(0.9)")["sojourn.ppf(0.9)"]
    assert not single_solves
    assert float(numeric.solve(BATCHES, {"a": 0.9}, digits=14).sojourn.sf(found[1])) == approx(0.1, rel=1e-10)


def test_the_error_of_a_resolvent_shows_a_faulty_solve(monkeypatch):
    matrix, ones = np.array([[[2.0, -1.0], [-0.5, 1.0]]]), np.ones(2)
    found, error = transforms.resolvent(ones, matrix, matrix, ones, 0 * matrix)
    assert found == approx([3]) and error < 1e-14
    monkeypatch.setattr(FLOAT, "solve", lambda a, b: np.linalg.solve(a, b) * (1 + 1e-8))
    found, error = transforms.resolvent(ones, matrix, matrix, ones, 0 * matrix)
    assert error > 0.99 * abs(found - 3) > 1e-8


def test_no_row_swap_joins_two_phases_whose_rates_are_nearly_equal():
    """In light traffic, the wait's decay rate is just below that of the job's own service."""
    model, rates = "OnOffQueue([460, 41/5], [3/5, 7/5], [27/10, 92], Exponential(mu))", [1e10, 3e8]
    expected = [numeric.solve(model, {"mu": mu}, digits=15).wait.decay_rate for mu in rates]
    assert [numeric.solve(model, {"mu": mu}).sojourn.decay_rate for mu in rates] == approx(
        expected, rel=5e-11
    )
    swept = numeric.sweep(model, {"mu": rates}, "sojourn.decay_rate")["sojourn.decay_rate"]
    assert list(swept) == approx(expected, rel=5e-11)
