import math
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction
from multiprocessing import get_context

import numpy as np
import pytest

import numeric
from derive import InputError, parse
from derive.text.quantities import SCALARS, parse_quantity
from numeric.sweeps import points
from tests.tolerance import approx

LOADS = np.linspace(0.02, 0.995, 450)


def erlang_c(servers, load):
    terms = [(servers * load) ** n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / (terms[-1] + (1 - load) * sum(terms[:-1]))


@pytest.fixture
def single_solves(monkeypatch):
    """The models that a sweep had to solve one by one."""
    seen = []
    monkeypatch.setattr(
        points, "solve", lambda model, **options: seen.append(model) or numeric.solve(model, **options)
    )
    return seen


def test_loads_and_servers_broadcast_with_no_loop_over_points(single_solves):
    found = numeric.sweep("M/M/c", {"rho": LOADS[:, None], "c": [1, 2, 7]}, ["prob_wait"])
    assert found["prob_wait"] == approx(
        np.stack([erlang_c(c, LOADS) for c in (1, 2, 7)], 1), rel=1e-10, abs=0
    )
    assert found.params["c"].shape == found.reasons.shape == (450, 3)
    assert not single_solves


@pytest.mark.parametrize(
    "text",
    [
        "E2/E3/4",
        "E3/E20/1",
        "Queue(Coxian([4*rho, 2*rho], [1/2]), Coxian([3, 4, 5], [1/10, 1/5]), servers=2)",
        "Queue(PhaseType([1, 0], [[-2*rho, rho], [rho, -3*rho]]), [Coxian([3, 1+rho], [0.1]), Erlang(3, 3)])",
        "Queue(Exponential(1/2), Hyperexponential([rho, 1 - rho], [1, 3]), servers=2)",
    ],
)
def test_a_batch_keeps_the_promise(text):
    quantities = [*SCALARS, "wait.sf(2)", "wait.var()", "number.pmf(1)", "number_at_arrival.cdf(5)"]
    found = numeric.sweep(text, {"rho": LOADS}, quantities)
    for place in (0, 30, 200, 449):
        fine = numeric.solve(text, {"rho": LOADS[place]}, digits=20)
        for name in quantities:
            assert abs(found[name][place] / parse_quantity(name).of(fine) - 1) < 5e-11


def test_only_the_points_that_need_more_bits_get_them(single_solves):
    loads = np.array([0.5, 1 - 1e-12, 0.7])
    found = numeric.sweep("M/M/1", {"rho": loads}, "mean_wait")
    assert found["mean_wait"] == approx([1, 1e12 - 1, 7 / 3], rel=1e-10)
    assert len(single_solves) == 1


def test_a_parameter_that_cancels_is_read_as_typed():
    found = numeric.sweep(
        "Queue(Exponential(1 - q), Exponential(1))", {"q": [0.5, 0.999999999999]}, "prob_wait"
    )
    assert found["prob_wait"] == approx([0.5, 1e-12], rel=1e-10, abs=0)


def test_a_failed_point_gives_nan_and_its_reason():
    found = numeric.sweep(
        "M/M/c", {"rho": [1.2, 1, -1, np.nan, 0.5, 0.5], "c": [1, 1, 1, 1, 2.5, 1]}, "mean_wait"
    )
    assert np.isnan(found["mean_wait"][:5]).all()
    assert found["mean_wait"][5] == approx(1)
    causes = ["load is 1.2", "load is 1,", "positive", "NaN", "integer", ""]
    assert all(cause in reason for cause, reason in zip(causes, found.reasons, strict=True))
    assert not found.reasons[5]


def test_an_invalid_law_is_not_solved_in_a_batch():
    found = numeric.sweep("Queue(Exponential(1/10), Coxian([2, 3], [q]))", {"q": [0.5, 1, 1.5]}, "prob_wait")
    assert found["prob_wait"][:2] == approx([1 / 15, 1 / 20], rel=1e-10)
    assert "probability" in found.reasons[2]


def test_quantities_may_have_symbols_searches_and_more_digits():
    found = numeric.sweep(
        "M/M/1", {"rho": Fraction(1, 2), "t": [0, 2, 4000]}, ["wait.sf(t)", "wait.ppf(0.9)"]
    )
    assert found["wait.sf( t )"][:2] == approx([0.5, 0.5 / np.e], rel=1e-10)
    assert "no float can hold" in found.reasons[2]
    assert found["wait.ppf(9/10)"] == approx(2 * np.log(5), rel=1e-10)
    assert abs(numeric.sweep("M/M/1", {"rho": [0.75]}, digits=30)["mean_wait"][0] - 3) < 1e-30


@pytest.mark.parametrize(
    ("text", "value", "prob_empty"),
    [
        ("D/E2/1", 0.8, 0.2),
        ("Queue(Exponential(rho), Exponential(2), batch=[1/2, 1/2])", 0.8, 0.4),
        ("ShortestDelay(Exponential(2*rho), Exponential(1))", 0.9, 0.04224568),
    ],
)
def test_every_family_can_be_swept(text, value, prob_empty):
    found = numeric.sweep(text, {"rho": [value, 3]}, "prob_empty")
    assert found["prob_empty"][0] == approx(prob_empty, rel=1e-5)
    assert "load" in found.reasons[1] or "drift" in found.reasons[1]


@pytest.mark.parametrize(
    ("params", "quantity", "cause"),
    [
        ({"rho": [0.5]}, "mean_wait", "no values are given for c"),
        ({"rho": [0.5], "c": 1, "ro": 1}, "mean_wait", "no symbol ro"),
        ({"rho": [0.5, 0.6], "c": [1, 2, 3]}, "mean_wait", "do not broadcast"),
        ({"rho": ["a"], "c": 1}, "mean_wait", "real numbers"),
        ({"rho": [0.5], "c": 1}, "mean_wiat", "mean_wait"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused_whole(params, quantity, cause):
    with pytest.raises(InputError, match=cause):
        numeric.sweep("M/M/c", params, quantity)


def test_a_sweep_reports_progress_pickles_and_becomes_a_data_frame():
    told = []
    found = numeric.sweep("M/M/1", {"rho": [0.5, 2]}, "mean_wait", progress=lambda *at: told.append(at))
    frame = pickle.loads(pickle.dumps(found)).to_pandas()
    assert list(frame) == ["rho", "mean_wait", "reason"]
    assert frame.mean_wait[0] == approx(1)
    assert told[-1] == (2, 2)


def same_on(executor):
    model, params = parse("M/M/c"), {"rho": np.linspace(0.1, 0.9, 30_000), "c": [[2], [3]]}
    found = numeric.sweep(model, params, "prob_wait", executor=executor)["prob_wait"]
    assert found == approx(np.array([erlang_c(c, params["rho"]) for c in (2, 3)]), rel=1e-10, abs=0)


def test_on_threads():
    with ThreadPoolExecutor(2) as pool:
        same_on(pool)


@pytest.mark.slow
def test_on_processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        same_on(pool)


@pytest.mark.slow
def test_on_a_local_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        same_on(client.get_executor())


def test_servers_can_be_swept_by_name_unless_that_changes_what_the_load_means():
    found = numeric.sweep("Queue(Exponential(a), Exponential(1))", {"a": 0.5, "servers": [1, 2]}, "prob_wait")
    assert found["prob_wait"] == approx([erlang_c(1, 0.5), erlang_c(2, 0.25)], rel=1e-10)
    with pytest.raises(InputError, match="write a letter"):
        numeric.sweep("M/M/2", {"rho": 0.5, "servers": [1, 2]})


def test_the_default_quantities_are_those_that_the_model_has():
    found = numeric.sweep("ShortestDelay(Exponential(a), Exponential(1), jockeying=True)", {"a": [3, 1]})
    assert "prob_loss" not in found and "prob_loss" in numeric.sweep("M/M/1/3", {"rho": [1]})
    assert found["mean_wait"][1] == approx(1 / 3, rel=1e-10)
    assert found["prob_empty"][1] == approx(1 / 3, rel=1e-10)  # as in M/M/2
    assert not found.reasons[1]
