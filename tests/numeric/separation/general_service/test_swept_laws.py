"""The tails and quantiles of a sweep with general service, which come from Fourier series in float64."""

import mpmath
import numpy as np
import pytest

import numeric
from derive.text.quantities import parse_quantity
from numeric.separation.general_service.measures import laws, transforms
from numeric.sweeps.points import Job
from tests.tolerance import approx

LOADS = [0.6, 0.9]
TIMES = ["wait.ppf(0.99)", "wait.sf(1.3)", "sojourn.ppf(0.8)", "sojourn.cdf(2.5)"]
COUNTS = ["number.ppf(0.95)", "number.sf(3)", "number_at_arrival.pmf(2)"]


@pytest.fixture(autouse=True)
def only_together(monkeypatch):
    """What the batch axis leaves stays NaN."""
    monkeypatch.setattr(Job, "singly", lambda job, columns, rows: rows)


def swept(text, name, loads=LOADS):
    return numeric.sweep(text, {"rho": loads}, name)[name]


def erlang_formula(load, t):
    with mpmath.workdps(80):
        rho, t = mpmath.mpf(str(load)), mpmath.mpf(t)
        terms = (mpmath.exp(rho * (t - n)) * (rho * (n - t)) ** n / mpmath.fac(n) for n in range(int(t) + 1))
        return float(1 - (1 - rho) * mpmath.fsum(terms))


def test_the_quantiles_of_md1_solve_erlangs_formula():
    loads = np.linspace(0.02, 0.96, 48).round(2)
    found = swept("M/D/1", "wait.ppf(0.99)", loads)
    assert list(map(erlang_formula, loads, found)) == approx([0.01] * len(loads), rel=2e-10, abs=0)
    assert swept("M/D/1", "sojourn.ppf(0.99)", loads) == approx(1 + found, rel=1e-11, abs=0)
    assert swept("M/D/1", "sojourn.ppf(0.3)", [0.1, 0.6]) == approx([1, 1], rel=1e-14, abs=0)
    assert swept("M/D/1", "wait.sf(2)") == approx([erlang_formula(x, 2) for x in LOADS], rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("gaps", "service", "phases"),
    [
        ("Exponential(rho)", "Weibull(1, mean=1)", "Exponential(1)"),
        ("Erlang(3, mean=1/rho)", "Gamma(2, mean=1)", "Erlang(2, mean=1)"),
        ("Coxian([3*rho/2, rho], [1/3])", "Gamma(3, mean=1)", "Erlang(3, mean=1)"),
    ],
)
def test_they_are_those_of_the_same_law_written_with_phases(gaps, service, phases):
    names = TIMES if "Coxian" in gaps else TIMES + COUNTS
    found, expected = (numeric.sweep(f"Queue({gaps}, {x})", {"rho": LOADS}, names) for x in (service, phases))
    for name in names:
        assert np.isfinite(found[name]).all() and found[name] == approx(expected[name], rel=1e-10, abs=0), (
            name
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("E2/D/3", TIMES + COUNTS),
        ("Queue(Coxian([3*rho, 2*rho], [1/3]), Deterministic(1), 2)", TIMES),
        ("Queue(Exponential(rho), Uniform(1/2, 3/2))", TIMES[:2] + COUNTS),
        ("Queue(Erlang(2, mean=1/rho), Lognormal(1, scv=2))", TIMES + COUNTS[1:]),
        ("Queue(Exponential(1/2), Lomax(3, mean=rho))", TIMES[:2]),
        ("Queue(Exponential(rho), Empirical([1/2, 1/2, 2]))", TIMES[:1] + COUNTS),
    ],
)
def test_they_are_those_of_a_single_solve(text, names):
    found, solved = numeric.sweep(text, {"rho": LOADS}, names), numeric.solve(text, {"rho": LOADS[1]})
    for name in names:
        assert found[name][1] == approx(parse_quantity(name).of(solved), rel=1e-10, abs=0), name


def test_a_tiny_tail_and_a_time_at_a_kink_are_left():
    assert np.isnan(swept("Queue(Exponential(rho), Gamma(5/2, mean=1))", "wait.sf(200)")).all()
    assert np.isnan(swept("Queue(Exponential(rho), Uniform(0, 2))", "sojourn.sf(2)")).all()
    assert np.isnan(swept("M/D/2", "sojourn.sf(1)")).all()


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [(laws, "_PERIODS", 1), (laws, "_PERIODS", 200), (transforms, "_TURN", 30)],
    ids=["roundings", "too few terms", "too few nodes"],
)
def test_a_fault_in_the_series_withdraws_its_values(monkeypatch, module, name, value):
    text = "Queue(Exponential(rho), Lognormal(1, scv=2))"
    monkeypatch.setattr(laws, "_MOST_TERMS", laws._FEWEST_TERMS)
    right = swept(text, "sojourn.sf(2)")
    monkeypatch.setattr(module, name, value)
    found = swept(text, "sojourn.sf(2)")
    assert np.isfinite(right).all() and np.isnan(found).any() and not (abs(found / right - 1) > 5e-11).any()
