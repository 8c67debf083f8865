"""Sojourns, transforms, generating functions and decay rates, against formulas that are worked by hand."""

import cmath
import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import numeric
from derive import (
    BreakdownQueue,
    Component,
    Erlang,
    Exponential,
    Hyperexponential,
    Queue,
    StructuredProcess,
    closed_form,
)
from derive.errors import InputError, UnsupportedError
from tests.setup_queue import SetupQueue
from tests.tolerance import approx


def two_servers(lam, t):
    """Return P(T > t) in M/M/2 with services of rate 1: a service, after a wait of the rate 2 - lam."""
    lam, t = mpmath.mpmathify(lam), mpmath.mpf(t)
    later = t if lam == 1 else -mpmath.expm1((lam - 1) * t) / (1 - lam)
    return mpmath.exp(-t) * (1 + lam**2 / (2 + lam) * later)


@pytest.mark.parametrize("digits", [None, 30])
@pytest.mark.parametrize(
    "gap", [0, Fraction(1, 10**8), Fraction(-1, 10**15), Fraction(1, 10**40), Fraction(1, 2)]
)
def test_a_service_rate_may_equal_the_decay_rate_of_the_wait(gap, digits):
    times = [0.5, 30, 10**6]
    found = numeric.solve(Queue(Exponential(1 + gap), Exponential(1), 2), digits=digits).sojourn.sf(times)
    with mpmath.workdps(100):
        errors = [value / two_servers(1 + gap, t) - 1 for value, t in zip(found, times, strict=True)]
        assert max(map(abs, errors)) < 0.5 * 10.0 ** -(digits or 10)


def test_a_job_that_waits_is_likelier_to_get_the_faster_server():
    # With rates 2 and 1 and one arrival in a unit of time, the states none, fast, slow and both have the
    # weights 12, 3, 6 and 3, and the queue has the ratio 1/3. A wait has the rate 2.
    sojourn = numeric.solve(Queue(Exponential(1), [Exponential(2), Exponential(1)])).sojourn
    fast, slow = 2 / (2 + 1j), 1 / (1 + 1j)
    expected = (12 * fast + 9 * slow + 4.5 * fast * (2 * fast + slow) / 3) / 25.5
    assert (sojourn.transform(1j), sojourn.decay_rate) == approx((expected, 1))


def test_one_server_that_fails_serves_for_a_completion_time():
    solution = numeric.solve(BreakdownQueue(Exponential(0.5), Exponential(1), 1, 0.2, 0.8))
    completion = 1 / (1 + 2 + 0.2 * (1 - 0.8 / (0.8 + 2)))
    assert solution.sojourn.transform(2) == approx(solution.wait.transform(2) * completion)


@pytest.mark.parametrize("setup", [0.25, 0.5, 3])
def test_a_setup_adds_its_time_to_the_sojourn(setup):
    solution, s = numeric.solve(SetupQueue(0.5, 1, setup)), np.array([2, -0.2, 1 + 3j])
    assert solution.sojourn.transform(s) == approx(0.5 / (0.5 + s) * setup / (setup + s))
    assert solution.sojourn.decay_rate == approx(min(setup, 0.5))
    assert (solution.wait.cdf(0), solution.first_wait.cdf(0), solution.wait.sf(0)) == (0, 0, 1)
    assert (solution.sojourn.cdf(0), solution.sojourn.pdf(0)) == (0, 0)


@pytest.mark.parametrize("k", [3, 25])
def test_the_jobs_left_behind_are_those_that_arrive_during_a_sojourn(k):
    solution, z = numeric.solve(f"M/E{k}/1", {"rho": 0.5}), np.array([[0, -1], [1.5, 0.3 + 0.8j]])
    service = (k / (k + 0.5 * (1 - z))) ** k
    expected = 0.5 * (1 - z) * service / (service - z)  # Pollaczek and Khinchine
    assert solution.number.pgf(z) == approx(expected)
    assert solution.sojourn.transform(0.5 * (1 - z)) == approx(expected)
    assert solution.sojourn.cdf(1e-6) == approx(0.5 * (k * 1e-6) ** k / math.factorial(k), rel=1e-4)


def test_a_transform_keeps_its_digits_next_to_its_pole():
    solution = numeric.solve("M/M/1", {"rho": 0.3})
    assert solution.sojourn.transform(-0.699999999999) == approx(0.7e12, rel=5e-11)
    assert solution.number.pgf(3.333333333333) == approx(0.7e13, rel=5e-11)


@pytest.mark.parametrize("batch", [None, [0.5, 0.5]])
def test_a_root_of_weight_zero_does_not_set_the_decay_rate(batch):
    def rates(service):
        solution = numeric.solve(Queue(Exponential(0.4), service, 2, batch))
        return [getattr(solution, law).decay_rate for law in ("wait", "sojourn", "number")]

    assert rates(Hyperexponential([1, 0], [1, 0.01])) == approx(rates(Exponential(1)))
    assert rates(Hyperexponential([1 - Fraction(1, 10**20), Fraction(1, 10**20)], [1, 0.01]))[1] == approx(
        0.01
    )


def test_the_busy_period_of_m_m_1_has_its_branch_points():
    period, rho = numeric.solve("M/M/1", {"rho": 0.5}).busy_period, 0.5
    assert period.decay_rate == approx((1 - math.sqrt(rho)) ** 2)
    assert period.served.decay_rate == approx(math.log((1 + rho) ** 2 / (4 * rho)))
    assert period.transform(-0.08) == approx(1.42 - math.sqrt(1.42**2 - 2))
    points = [0, 1.12, -1, 1j]
    assert period.served.pgf(points) == approx([1.5 - cmath.sqrt(2.25 - 2 * z) for z in points])


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda s: s.wait.transform(-0.5), r"only for Re s > -0\.5, .* not at Re s = -0\.5"),
        (lambda s: s.sojourn.transform([1, -0.6 + 1j]), r"not at Re s = -0\.6"),
        (lambda s: s.number.pgf(2), r"only for \|z\| < 2\.0"),
        (lambda s: s.number.pgf([0.5, 3j]), r"not at \|z\| = 3"),
        (lambda s: s.busy_period.served.pgf(1.13), r"only for \|z\| < 1\.125"),
        (lambda s: s.wait.transform(math.inf), "finite"),
        (lambda s: s.wait.transform("1"), "number"),
    ],
)
def test_an_argument_outside_the_region_of_convergence_is_refused(ask, cause):
    with pytest.raises(InputError, match=cause):
        ask(numeric.solve("M/M/1", {"rho": 0.5}))


def test_a_process_that_does_not_say_who_leaves_has_no_sojourn():
    model = StructuredProcess([Component([(0, 0, 1, 1), (0, 0, 2, -1)])], boundary=[(0, 0, 2)])
    with pytest.raises(UnsupportedError, match="does not say"):
        numeric.solve(model).sojourn  # noqa: B018


def test_the_new_quantities_are_swept_claimed_and_pickled():
    loads, names = (
        np.array([0.2, 0.9]),
        ["sojourn.sf(1)", "wait.transform(1)", "number.pgf(0.5)", "wait.decay_rate"],
    )
    result = numeric.sweep("M/M/1", {"rho": loads}, names)
    expected = [np.exp(loads - 1), 1 - loads / (2 - loads), (1 - loads) / (1 - loads / 2), 1 - loads]
    assert np.array([result[name] for name in names]) == approx(np.array(expected))
    assert numeric.check("M/M/1", "sojourn.transform(s) = (1 - rho)/(1 - rho + s)").status == "proved"
    sojourn = numeric.solve(Queue(Exponential(0.5), Erlang(2, mean=1))).sojourn
    assert pickle.loads(pickle.dumps(sojourn)).mean() == approx(1.75)


def listed_pair(arrivals, boundary, alone=1):
    """Return two servers of rate 1 as lists, where a job that is alone leaves at the rate ``alone``."""
    boundary = [*boundary, (0, "one", 2), ("one", "none", alone)]
    parts = [Component(arrivals), Component([(0, 0, 1, -1)], count=2)]
    return StructuredProcess(parts, boundary, in_service=2, jobs={"none": 0, "one": 1})


def test_listed_exponential_servers_have_the_sojourn_of_their_queue():
    model = listed_pair([(0, 0, 1, 1)], [("none", "one", 1), ("one", 0, 1)])
    assert numeric.solve(model).sojourn.sf(3) == approx(two_servers(1, 3), 1e-10)
    assert closed_form(model, "sojourn.moment(2)").expr == Fraction(10, 3)
    pairs = listed_pair([(0, 0, 0.7, 2)], [("none", 0, 0.7), ("one", 1, 0.7)])
    expected = numeric.solve(Queue(Exponential(0.7), Exponential(1), 2, batch=[0, 1])).sojourn.sf(2)
    assert numeric.solve(pairs).sojourn.sf(2) == approx(expected, 1e-10)
    assert numeric.verify(pairs, digits=20, quantities=["sojourn.sf(2)"]).ok
    assert float(numeric.enclose(pairs, "sojourn.sf(2)").lower) == approx(expected, 1e-9)


def test_listed_servers_that_share_a_last_job_have_no_sojourn():
    solution = numeric.solve(listed_pair([(0, 0, 1, 1)], [("none", "one", 1), ("one", 0, 1)], alone=2))
    with pytest.raises(UnsupportedError, match="which job leaves"):
        solution.sojourn.sf(1)
