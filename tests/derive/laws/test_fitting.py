import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Rational

from derive import Coxian, Erlang, Exponential, Hyperexponential, ProductFormError, fit
from tests.tolerance import approx


def moments(law, count):
    """The moments by floating-point linear algebra on the law's rates."""
    inverse = np.linalg.inv(-np.array(law.subgenerator.evalf(), float))
    row, found = np.array([float(p) for p in law.starts]), []
    assert row.min() >= 0 and min(float(rate) for rate in law.exit_rates) >= -1e-12
    for n in range(1, count + 1):
        row = n * row @ inverse
        found.append(row.sum())
    return found


def fractions(low, high):
    return st.fractions(low, high, max_denominator=40)


@pytest.mark.parametrize(
    ("method", "low", "high"),
    [
        (None, "1/20", 2),
        (None, 2, 10**6),
        ("balanced_coxian", "1/2", 50),
        ("groenevelt", "1/2", 3),
        ("hyperexponential", 1, 50),
        ("erlang_mixture", "1/10", 3),
    ],
)
@given(data=st.data())
def test_each_method_matches_two_moments(method, low, high, data):
    scv = data.draw(fractions(low, high))
    assert moments(fit(3, scv, method), 2) == approx([3, float(9 * (1 + scv))], rel=1e-9)


@pytest.mark.parametrize(("scv", "phases"), [(0.3, 4), (0.5, 2), (0.8, 2), (1, 1), (7, 2)])
def test_the_default_is_exact_in_a_symbolic_mean_with_the_fewest_phases(scv, phases):
    mean = sympy.Symbol("m", positive=True)
    law = fit(mean, scv)
    assert (sympy.simplify(law.mean), sympy.simplify(law.scv)) == (mean, Rational(str(scv)))
    assert law.phases == phases


def test_the_fits_of_bertsimas_tables_obey_his_conditions():
    assert fit(1, 5, "balanced_coxian") == Coxian([2, Rational(1, 5)], [Rational(9, 10)])
    assert len(set(fit(1, 0.8, "groenevelt").rates)) == 1
    law = fit(1, 5, "groenevelt")
    assert abs((law.exits[0] - law.rates[0] / sum(law.rates)).evalf(30)) < 1e-29


@given(fractions("1/5", 10), fractions("1/5", 5))
def test_three_moments_are_matched_wherever_a_law_has_them(scv, excess):
    wanted = [2, 4 * (1 + scv), 8 * (1 + scv) ** 2 * (1 + excess)]
    assert moments(fit(moments=wanted), 3) == approx(list(map(float, wanted)), rel=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        Exponential(2),
        Erlang(3, 5),
        Coxian([3, 1], [0.25]),
        Coxian([1, 2], [0]),
        Hyperexponential([0.5, 0.5], [1, 4]),
    ],
)
def test_a_small_law_is_recovered_from_its_three_moments(law):
    found = fit(moments=[law.moment(n) for n in (1, 2, 3)])
    assert (found.phases, found.moment(4)) == (law.phases, law.moment(4))


def test_a_fit_to_samples_has_their_moments():
    samples = np.random.default_rng(3).lognormal(size=1000)
    wanted = [np.mean(samples**n) for n in (1, 2, 3)]
    assert moments(fit(samples=samples), 2) == approx(wanted[:2], rel=1e-10)
    assert moments(fit(samples=samples, method="three_moments"), 3) == approx(wanted, rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mean": 1, "scv": 0}, "Deterministic"),
        ({"mean": 1, "scv": -1}, "scv must"),
        ({"mean": 0, "scv": 1}, "mean must be positive"),
        ({"mean": 1}, "a mean and an scv"),
        ({"mean": 1, "scv": 0.4, "method": "balanced_coxian"}, "scv >= 1/2"),
        ({"mean": 1, "scv": 0.9, "method": "hyperexponential"}, "scv >= 1"),
        ({"mean": 1, "scv": 2, "method": "hyperexponental"}, "Did you mean hyperexponential"),
        ({"mean": 1, "scv": 2, "method": "three_moments"}, "takes three"),
        ({"mean": 1, "scv": 3e-9}, "stages"),
        ({"moments": [2, 3]}, "no distribution"),
        ({"moments": [1, 2, 3]}, "no distribution"),
        ({"moments": [1, 2, 4.0001]}, "phases"),
        ({"samples": [1, -1]}, "negative"),
        ({"samples": []}, "empty"),
    ],
)
def test_moments_that_cannot_be_fitted_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(ProductFormError, match=cause):
        fit(**arguments)
