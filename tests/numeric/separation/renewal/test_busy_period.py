import mpmath
import numpy as np
import pytest
import sympy

import derive
import numeric
from derive import Coxian, Erlang, Exponential, Gamma, Queue
from tests.marks import slow
from tests.tolerance import approx


def poisson_busy_period(load, k, digits=None):
    return numeric.solve(
        Queue(Exponential(sympy.Rational(load)), Erlang(k, mean=1)), digits=digits
    ).busy_period


def takacs(load, k, n):
    """The n services of a busy period bring n - 1 arrivals, in one of n cyclic orders."""
    rho = mpmath.mpf(load)
    return (
        mpmath.binomial(n * k + n - 2, n - 1) * (k / (k + rho)) ** (n * k) * (rho / (k + rho)) ** (n - 1) / n
    )


@pytest.mark.parametrize(
    ("load", "k", "digits"), [("0.5", 1, 40), ("0.9999", 3, None), slow("0.01", 20, None)]
)
def test_the_number_served_has_takacss_law(load, k, digits):
    served, counts = poisson_busy_period(load, k, digits).served, [1, 2, 5, 60, 250]
    with mpmath.workdps(60):
        errors = [found / takacs(load, k, n) - 1 for n, found in zip(counts, served.pmf(counts), strict=True)]
        assert max(map(abs, errors)) < 10 ** -(digits or 10)
        assert abs(served.cdf(5) - sum(takacs(load, k, n) for n in range(1, 6))) < 10 ** -(digits or 10)
    assert (served.pmf(0), served.cdf(0), served.sf(0)) == (0, 0, 1)


@pytest.mark.parametrize("load", ["0.01", "0.9", "0.9999"])
def test_the_moments_are_those_of_the_generating_function_of_m_m_1(load):
    rho, t = sympy.Rational(load), sympy.Symbol("t")
    moments = (1 + rho - sympy.sqrt((1 + rho) ** 2 - 4 * rho * sympy.exp(t))) / (2 * rho)
    period = poisson_busy_period(load, 1)
    expected = [float(moments.diff(t, order).subs(t, 0)) for order in (1, 2, 3, 4)]
    assert period.served.moment([1, 2, 3, 4]) == approx(expected, rel=5e-11)
    assert period.served.var() == approx(float(rho * (1 + rho) / (1 - rho) ** 3), rel=5e-11)
    assert period.mean() == approx(float(1 / (1 - rho)), rel=5e-11)


def test_a_quantile_is_the_first_count_to_reach_its_chance():
    cdf = np.cumsum([float(takacs("0.9", 2, n)) for n in range(1, 200)])
    assert poisson_busy_period("0.9", 2).served.ppf([0.3, 0.99]).tolist() == list(
        np.searchsorted(cdf, [0.3, 0.99]) + 1
    )


def test_the_transform_solves_kendalls_equation_at_real_and_complex_points():
    theta, u = np.array([[0], [1e-9], [0.3 + 2j], [1e6]]), np.array([1, 0.5, -1, 0.6 + 0.8j, 1e-20, 0])
    found = poisson_busy_period("0.8", 3).transform(theta, u)
    assert found == approx(u / (1 + (theta + 0.8 * (1 - found)) / 3) ** 3, rel=1e-10, abs=0)


def test_the_transform_is_that_of_the_discounted_chain():
    period = numeric.solve(Queue(Gamma(2, mean=1), Erlang(3, mean=0.7))).busy_period
    assert period.transform(0.3, 0.8) == approx(0.5180997988, rel=1e-10)


def test_phase_type_arrivals_have_a_busy_period():
    x = numeric.solve(Queue(Coxian([3, 1], [0.5]), Erlang(3, mean=0.5)))
    assert x.busy_period.served.mean() == approx(1 / (1 - x.prob_wait), rel=1e-10)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda period: period.transform(-0.1), r"Re theta > -0\.08578643763, which is minus the decay rate"),
        (lambda period: period.transform(1, 1.5), r"\|u\| <= 1"),
        (lambda period: period.transform("1"), "real number"),
        (lambda period: period.transform([1, 2], [1, 1, 1]), "broadcast"),
        (lambda period: period.served.pmf(10**6), "limit"),
        (lambda period: period.served.moment(50), "order"),
        (lambda _: numeric.solve("D/E2/2", {"rho": 0.5}).busy_period, "one Erlang server"),
    ],
)
def test_a_refusal_names_its_cause(ask, cause):
    with pytest.raises(derive.ProductFormError, match=cause):
        ask(poisson_busy_period("0.5", 1))
