"""Quantiles, transforms, decay rates and sojourns along the batch axis."""

import numpy as np
import pytest

import numeric
from derive.text.quantities import parse_quantity
from numeric.mixtures import laws
from numeric.sweeps import quantities
from tests.numeric.test_sweeps import single_solves  # noqa: F401
from tests.tolerance import approx

LOADS = np.linspace(0.05, 0.99, 236).round(3)


def test_the_laws_of_mm1_are_the_classical_ones(single_solves):  # noqa: F811
    rho = LOADS
    expected = {
        "wait.ppf(0.9)": np.maximum(np.log(10 * rho) / (1 - rho), 0),
        "wait.ppf(0.25)": np.maximum(np.log(rho / 0.75) / (1 - rho), 0),
        "sojourn.ppf(0.999)": np.log(1000) / (1 - rho),
        "sojourn.sf(3)": np.exp(-3 * (1 - rho)),
        "sojourn.var()": (1 - rho) ** -2,
        "sojourn.transform(2)": (1 - rho) / (3 - rho),
        "number.ppf(0.97)": np.ceil(np.log(0.03) / np.log(rho)) - 1,
        "number.ppf(0.3333)": np.ceil(np.log(0.6667) / np.log(rho)) - 1,
        "number.pgf(-0.5)": (1 - rho) / (1 + rho / 2),
        "number.sf(2.5)": rho**3,
        "number.decay_rate": -np.log(rho),
        "wait.decay_rate": 1 - rho,
    }
    found = numeric.sweep("M/M/1", {"rho": rho}, expected)
    for name, values in expected.items():
        assert found[name] == approx(values, rel=1e-10, abs=0), name
    assert len(single_solves) <= 1  # the tie at rho = 0.75


def test_a_count_at_a_tie_goes_one_by_one(single_solves):  # noqa: F811
    found = numeric.sweep("M/M/1", {"rho": [0.3, 0.5, 0.5 + 1e-15, 0.7]}, "number.ppf(0.875)")
    assert found["number.ppf(0.875)"].tolist() == [1, 2, 3, 5]
    assert 1 <= len(single_solves) <= 2


def test_a_transform_is_refused_where_it_diverges():
    found = numeric.sweep("M/M/1", {"rho": [0.2, 0.5, 0.8]}, ["number.pgf(2)", "sojourn.transform(-0.5)"])
    assert found["number.pgf(2)"][0] == approx(0.8 / 0.6, rel=1e-10, abs=0)
    assert found["sojourn.transform(-0.5)"][0] == approx(0.8 / 0.3, rel=1e-10, abs=0)
    assert np.isnan([values[1:] for values in found.values()]).all()
    assert all("converges only" in reason for reason in found.reasons[1:])


def test_a_wrong_guess_of_a_count_is_not_confirmed(monkeypatch):
    right = quantities.count_guesses
    for shift in (-1, 1):
        monkeypatch.setattr(quantities, "count_guesses", lambda *given, by=shift: right(*given) + by)
        assert numeric.sweep("M/M/1", {"rho": [0.5, 0.9]}, "number.ppf(0.9)")["number.ppf(0.9)"].tolist() == [
            3,
            21,
        ]


@pytest.mark.usefixtures("without_factor")
def test_a_search_that_ends_in_the_wrong_place_is_not_believed(monkeypatch, single_solves):  # noqa: F811
    right = laws.ExponentialMixture.side_and_density

    def shifted(law, t, lower):
        return right(law, t * 1.001 if t.ndim > 1 else t, lower)

    monkeypatch.setattr(laws.ExponentialMixture, "side_and_density", shifted)
    found = numeric.sweep("M/M/1", {"rho": [0.5, 0.8]}, "wait.ppf(0.9)")["wait.ppf(0.9)"]
    assert found == approx([2 * np.log(5), 5 * np.log(8)], rel=1e-10, abs=0) and len(single_solves) == 2


@pytest.mark.parametrize(
    "text",
    [
        "E2/E3/4",
        "Queue(Erlang(2, mean=1), Coxian([3/rho, 2/rho], [1/2]), servers=2)",
        "Queue(Exponential(1), [Erlang(2, mean=1/rho), Exponential(1)])",
    ],
)
def test_a_batch_of_laws_keeps_the_promise(text, single_solves):  # noqa: F811
    names = [
        "wait.ppf(0.999)",
        "sojourn.ppf(0.1)",
        "sojourn.pdf(4)",
        "sojourn.moment(3)",
        "sojourn.decay_rate",
    ]
    names += ["sojourn.transform(1)", "number.ppf(0.9)", "number_at_arrival.ppf(0.2)", "number.pgf(0.3)"]
    found = numeric.sweep(text, {"rho": LOADS[50:]}, names)
    assert len(single_solves) <= 3
    for place in (0, 185):
        fine = numeric.solve(text, {"rho": LOADS[50 + place]}, digits=20)
        for name in names:
            assert found[name][place] == approx(float(parse_quantity(name).of(fine)), rel=5e-11, abs=0), name


def test_a_few_hard_points_do_not_send_the_others_one_by_one(single_solves):  # noqa: F811
    """With jockeying and one phase, the number of jobs is that of M/M/2."""
    rho = np.r_[np.linspace(0.1, 0.9, 127), 0.99999]
    model = "ShortestDelay(Exponential(2*rho), Exponential(1), jockeying=True)"
    found = numeric.sweep(model, {"rho": rho}, "mean_number")["mean_number"]
    assert found == approx(2 * rho / (1 - rho**2), rel=1e-10, abs=0)
    assert 1 <= len(single_solves) <= 2


def test_a_fixed_rate_that_could_underflow_keeps_a_sweep_out_of_floats(single_solves):  # noqa: F811
    model = "Queue(Exponential(rho), Hyperexponential([10**-60, 1 - 10**-60], [2, 1]))"
    assert numeric.sweep(model, {"rho": [0.2, 0.5]}, "prob_empty")["prob_empty"] == approx([0.8, 0.5])
    assert len(single_solves) == 2


@pytest.mark.parametrize("lowest", [0, -2])
def test_a_variable_has_quantiles_of_zero_and_below(lowest, single_solves):  # noqa: F811
    rho = np.linspace(0.11, 0.91, 9)
    model = f"n : {lowest}..; true -> a : n = n + 1; n > {lowest} -> 1 : n = n - 1"
    found = numeric.sweep(model, {"a": rho}, "law(n).ppf(0.6)")["law(n).ppf(0.6)"]
    assert found.tolist() == (lowest + np.ceil(np.log(0.4) / np.log(rho)) - 1).tolist()
    assert lowest or not single_solves


def test_the_transforms_in_a_room_are_those_of_mm1k(single_solves):  # noqa: F811
    rho, n = np.array([0.1, 0.9, 1, 3]), np.arange(41)
    chances = rho[:, None] ** n
    admitted = chances[:, :-1] / chances[:, :-1].sum(1, keepdims=True)
    expected = {
        "number.pgf(0.5)": chances @ 0.5**n / chances.sum(1),
        "wait.transform(2)": admitted @ (1 / 3) ** n[:-1],
        "sojourn.transform(0.25)": admitted @ 0.8 ** n[1:],
    }
    found = numeric.sweep("M/M/1/40", {"rho": rho}, expected)
    for name, values in expected.items():
        assert found[name] == approx(values, rel=1e-11, abs=0), name
    assert not single_solves


def test_the_transforms_in_a_room_with_phases_are_those_of_the_roots(single_solves):  # noqa: F811
    text = "Queue(Erlang(2, mean=1), Coxian([2, 1], [q]), 2, batch=[1/2, 1/2], capacity=9)"
    found = numeric.sweep(text, {"q": [0.2, 0.9]}, ["wait.transform(1)", "sojourn.transform(3)"])
    solved = numeric.solve(text, {"q": 0.9}, 14)
    for name, values in found.items():
        assert values[1] == approx(float(parse_quantity(name).of(solved)), rel=1e-11, abs=0)
    assert not single_solves


def test_servers_that_overtake_each_other_go_singly_only_where_they_tie(single_solves):  # noqa: F811
    text = "Queue(Exponential(1), [Exponential(a), Erlang(2, 4), Exponential(1)], fastest_first=True)"
    rates = [3, 0.5, 1.5, 2, 2.5, 0.7]
    found = numeric.sweep(text, {"a": rates}, "mean_number")["mean_number"]
    assert len(single_solves) == 1
    assert found == approx([numeric.solve(text, {"a": a}).mean_number for a in rates], rel=1e-11, abs=0)
