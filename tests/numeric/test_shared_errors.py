"""Errors that all runs of a solve could share, against values that were found by other methods.

Those are closed forms, and the models' Markov chains solved with several hundred bits.
"""

import math
from fractions import Fraction
from itertools import pairwise
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import sympy

import derive
from derive import PrecisionError
from derive.text.quantities import parse_quantity
from numeric import solve, sweep
from numeric.mixtures import sums
from numeric.mixtures.laws import ExponentialMixture, GeometricMixture
from numeric.precision.adaptive import AdaptivePrecision, spread
from numeric.precision.arithmetic import EXTENDED, FLOAT, Hardware, bits_below_one, to_mpmath
from numeric.precision.perturbation import Perturbation
from numeric.separation.factored.laws import FACTORED, Errors
from tests.tolerance import approx

ON_OFF = "OnOffQueue([1.999999], [1e5], [1e5], Exponential(1))"
LOMAX = "Queue(Lomax(1.1, mean=1), Exponential(mean=0.9))"
BURSTY = "Queue(Hyperexponential([1e-7, 1 - 1e-7], [1e-7, 10]), Exponential(2))"
FAILING = "BreakdownQueue(Exponential(66424/58000019), Exponential(3800), 2, failure_rate=2900, repair_rate=19/20000)"  # noqa: E501
KNOWN = {
    "agreement on 1 - sf": (ON_OFF, "number.cdf(20000000)", "0.99995459793640206528"),
    "a quantile from 1 - sf": (ON_OFF, "number.ppf(0.99)", "9210384"),
    "a series cut at an absolute size": (
        "Queue(Deterministic(90), Coxian([1, 1.000001], [0]), 2)",
        "number_at_arrival.pmf(1)",
        "7.4562196402755987641e-38",
    ),
    "the same for Erlang servers": (
        "Queue(Gamma(73/10, mean=50000/49), Erlang(2, rate=49/500), servers=2)",
        "probability((2, (2, 0)))",
        "1.50608302651467e-11",
    ),
    "a root next to 1 with heavy tails": (LOMAX, "number.sf(10000000000)", "0.0087425442038676406583"),
    "a quantile of that law": (LOMAX, "number.ppf(0.99)", "9710016757"),
    "a root next to 1 with bursts": (BURSTY, "number.sf(100000000)", "0.00025140200835708593059"),
    "a quantile past 2**63": (LOMAX.replace("0.9)", "0.99)"), "number.ppf(0.99)", "90142582289092029881"),
    "a density that is a difference": (
        "Queue(Exponential(1e-9), Coxian([1, 1e-8], [0]), batch=[0.8, 0.2])",
        "first_wait.pdf(0)",
        "8.799999988e-10",
    ),
    "a residual that rounds alike": (
        "Queue(Deterministic(100.0631), Coxian([16, 0.01], [0]))",
        "wait.sf(4e9)",
        "3.4705042636322154181e-209",
    ),
    "an eigenvalue next to a rate": (
        "Queue(Gamma(1/10, mean=580000043/9976), Coxian([43/100000, 5800], [0]))",
        "wait.pdf(0)",
        "8.20772468619263441261908872331e-5",
    ),
    "an entry lost in a row swap": (FAILING, "probability((3, 2))", "5.07292856088582410514e-15"),
    "the rounded nodes of a narrow density": (
        "Queue(Lognormal(1.0005, scv=1e-7), Exponential(1))",
        "mean_wait",
        "999.666822248141046",
    ),
    "the same for a Weibull density": (
        "Queue(Weibull(2000, mean=1.0005), Exponential(1))",
        "mean_wait",
        "999.667133285182995",
    ),
    "a shape next to that of an infinite variance": (
        "Queue(Erlang(2, mean=2), Lomax(2.0000023, mean=1))",
        "mean_wait",
        "434783.19897834",
    ),
    "the way into a rare configuration": (
        "Queue(Gamma(40, mean=2090583000000/9119659193827), ["
        + "Hyperexponential([1/10001, 10000/10001], [53/100000000, 19]), Exponential(19/5), " * 2
        + "], batch=[7/13, 3/13, 3/13])",
        "prob_empty",
        "1.168271422593e-6",
    ),
    "the way out of a slow phase": (
        "Queue(Gamma(1/10, mean=1499999500/4464999069), [Exponential(13/4), "
        "Hyperexponential([1e-6, 1 - 1e-6], [2500001/2500000000000, 2500001/1250000])])",
        "prob_empty",
        "0.17575755147821437",
    ),
}


def error(found, expected):
    with mpmath.workdps(120):
        return abs(mpmath.mpf(found) / mpmath.mpf(expected) - 1)


@pytest.mark.parametrize("digits", [None, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("model", "quantity", "expected"), KNOWN.values(), ids=KNOWN)
def test_hard_values_have_their_digits(model, quantity, expected, digits):
    found = parse_quantity(quantity).of(solve(model, digits=digits))
    assert error(found, expected) < 0.5 * 10.0 ** -(digits or 10)


@pytest.mark.parametrize("n", [2**53 + 1, 2**63 - 1, 2**63, 2**64 - 1, 10**30])
@pytest.mark.parametrize(
    ("model", "state"),
    [
        ("Queue(Exponential(1/2), Exponential(1))", (0, (1,))),
        ("Queue(Gamma(1, mean=2), Exponential(1))", ((1,),)),
        ("BreakdownQueue(Exponential(1/2), Exponential(1), 1, failure_rate=0, repair_rate=1)", (1,)),
    ],
)
def test_counts_of_any_size_are_exact(model, state, n):
    """Each model is M/M/1 at load 1/2."""
    solution, chance = solve(model), mpmath.ldexp(1, -n - 1)
    for found in (
        solution.number.sf(n),
        solution.number.pmf([n, -0.5])[0],
        solution.probability((n, *state)),
    ):
        assert error(found, chance) < 5e-11


def test_a_quantile_past_the_integers_of_numpy_is_exact():
    with mpmath.workdps(80):
        expected = int(mpmath.floor(mpmath.log(0.25) / mpmath.log1p(-(mpmath.mpf(10) ** -19))))
    found = solve("M/M/1", {"rho": 1 - Fraction(1, 10**19)}).number.ppf([0, 0.75, 1])
    assert found.tolist() == [0, expected, math.inf]


def test_a_sweep_keeps_the_digits_of_a_high_power():
    loads = [0.999999, 0.9999993, 0.5]
    swept = sweep("M/M/1", {"rho": loads}, ["number.sf(300000000)", f"number.cdf({2**52})"])
    with mpmath.workdps(40):
        expected = [float(mpmath.mpf(str(rho)) ** 300000001) for rho in loads[:2]]
    assert swept["number.sf(300000000)"][:2] == approx(expected, rel=5e-11)
    assert swept[f"number.cdf({2**52})"] == approx([1, 1, 1], rel=5e-11)


def test_a_sweep_sees_the_rounding_inside_a_parameter():
    swept = sweep("Queue(Exponential(1 - exp(-q)), Exponential(1))", {"q": [1e-9, 1e-7, 0.5]}, "prob_wait")
    assert swept["prob_wait"] == approx([-math.expm1(-q) for q in (1e-9, 1e-7, 0.5)], rel=5e-11)


def test_a_root_next_to_one_is_no_collision():
    stiff = "PhaseType([1, 0, 0], [[-3, 3, 0], [0, -3, 3], [3/2, 0, -3]])"  # its mean is 2
    assert len(solve(f"Queue(Exponential((1 - 1e-8)/2), {stiff})").terms) == 3


# Planted faults: every run is given the very same numbers, so that only a bound can show the error.


def adaptive(compute):
    return to_mpmath(AdaptivePrecision(lambda A: A, 10).value(compute, "it"), 100)


def cancelling(A):
    weights = np.array([A.ratio(10**9 + 1, 3), A.ratio(-(10**9), 3), A.ratio(1, 1)])
    slopes = np.array([A.ratio(0), A.ratio(0), -A.perturb(A.ratio(1))])
    return sums.exponential_sum(A, weights, slopes, np.array([A.ratio(1)]))[0]


def test_a_sum_that_cancels_alike_loses_its_digits_without_its_bound(monkeypatch):
    expected = 1 / 3 + math.exp(-1)
    assert error(adaptive(cancelling), expected) < 5e-11
    monkeypatch.setattr(sums, "with_rounding_error", lambda A, x, magnitude: x)
    assert error(adaptive(cancelling), expected) > 1e-9


@pytest.mark.skipif(EXTENDED.bits == FLOAT.bits, reason="this processor has no extended floats")
def test_a_run_in_extended_floats_sees_a_small_term_that_was_absorbed():
    def absorbed(A):
        large = A.number(1000)
        return (large + A.number(Fraction(1, 10**5))) - large + A.number(Fraction(1, 10**5))

    seeing, blind = (AdaptivePrecision(lambda A: A, 10, with_extended=flag) for flag in (True, False))
    assert float(seeing.value(absorbed, "it")) == approx(2e-5, rel=5e-11)
    assert float(blind.value(absorbed, "it")) != approx(2e-5, rel=5e-10)


def test_the_bound_reaches_copies_along_an_axis():
    weights = np.tile([(10**9 + 1) / 3, -(10**9) / 3], (4, 1))
    with FLOAT as A:
        copies = sums.exponential_sum(A, weights, np.zeros(2), np.ones(1))
        assert spread(A, copies)[0] > abs(3 * copies[0, 0] - 1) > 1e-9


def test_a_factor_that_underflows_is_not_believed():
    def density(A):
        law = ExponentialMixture(A, A.array([1, Fraction(1, 10**121)]), A.array([10**200, 1]))
        return law.pdf(A.array([Fraction(740, 10**200)]))[0]

    with mpmath.workdps(40):
        assert error(adaptive(density), 10**200 * mpmath.exp(-740) + mpmath.mpf(10) ** -121) < 5e-11


def test_runs_that_disagree_on_a_root_may_not_agree_on_a_cdf():
    def garbled(with_probe):
        def solved(A):
            gap = A.ratio(1, 10**7) if A.bits > 53 else 1e-5 * A.perturb(A.ratio(1), 0.1)
            law = GeometricMixture(A, 0, list, np.array([gap]), np.array([-gap]))
            return SimpleNamespace(law=law, condition_probes=[1 / gap] if with_probe else [])

        return float(AdaptivePrecision(solved, 10).value(lambda s: s.law.cdf(np.array([10**7]))[0], "it"))

    assert garbled(with_probe=True) == approx(1 - math.exp(-1), rel=1e-6)
    assert garbled(with_probe=False) == 1


def test_a_zero_that_cancellation_has_left_is_not_believed():
    def lost(A):
        return A.midpoint(A.ratio(1) + A.ratio(1, 10**200)) - 1

    assert error(adaptive(lost), "1e-200") < 5e-11
    assert adaptive(lambda A: 0 * A.ratio(1, 3)) == 0


@pytest.mark.slow
def test_an_idle_server_is_found_where_its_probability_cancels_to_zero():
    arrival = "Lomax(11/10, mean=2800000000000000000/2399999880059999997)"
    solution = solve(f"Queue({arrival}, ErlangMixture([5/6, 1/6], 40000000001/40000000000))")
    assert error(solution.number_at_arrival.pmf(0), "5.00198346963066532310e-73") < 5e-11


@pytest.mark.slow
def test_a_full_queue_is_found_where_its_probability_cancels_to_zero():
    queue = "Queue(Erlang(2, rate=6200000/187860009999), Coxian([62, 33/10000000], [0]), 5, capacity=107)"
    assert error(solve(queue).probability((107, 1, (5, 0))), "6.04701267294666581774e-105") < 5e-11


@pytest.mark.slow
def test_a_large_error_of_a_tiny_tail_shows_in_its_complement():
    """The rate matrix of this queue is lost in float64, and its tail of 1e-3 comes out as 3e-48."""
    servers = "[Exponential(83/100000), Coxian([7900, 97/100000], [1/4])]"
    model = f"Queue(Lognormal(414750067900000/125807508051/a, scv=1/2), {servers})"
    swept = sweep(model, {"a": [0.7, 0.7]}, ["wait.cdf(0)", "wait.ppf(0.9999999077757)"])
    assert swept["wait.cdf(0)"] == approx([0.998985853780694286698] * 2, rel=5e-11)
    assert swept["wait.ppf(0.9999999077757)"] == approx([5245.510565166] * 2, rel=5e-11)


def test_a_value_with_no_digits_at_any_precision_is_refused():
    with pytest.raises(PrecisionError):
        adaptive(lambda A: A.with_error(A.ratio(1), 1 / A.eps))


def test_a_perturbed_run_leaves_no_number_as_it_was():
    numbers = np.linspace(1, 2, 1000)
    assert (Hardware(seed=1).perturb(numbers) != numbers).all()


@pytest.mark.parametrize(("value", "bits"), [(3, 0), (1, 0), (0.51, 0), (0.5, 1), (Fraction(1, 3**200), 316)])
def test_bits_below_one(value, bits):
    assert bits_below_one(value) == bits


@pytest.mark.slow
def test_a_tail_far_beyond_the_split_of_colliding_roots():
    # Far out, the wait of M/PH/2 decays at the least positive root x of A*(x) B*(-x/2) = 1.
    service, x, near, far = derive.Coxian([3, 3, 6], [0, 0]), sympy.Symbol("x"), 100, 10**100
    model = derive.Queue(derive.Exponential(0.8), service, 2)
    equation = sympy.numer(sympy.cancel(model.arrival.transform(x) * service.transform(-x / 2) - 1))
    slowest = min(root for root in sympy.real_roots(equation) if root > 0)
    wait = solve(model).wait
    with mpmath.workdps(150):
        decay = mpmath.exp(-mpmath.mpf(slowest.evalf(150)) * (far - near))
        assert abs(wait.sf(far) / (wait.sf(near) * decay) - 1) < 1e-10


def test_a_real_root_in_a_complex_array_is_perturbed_along_the_real_axis():
    for draw in range(200):
        copies = Perturbation(FLOAT, 0, draw)(np.array([-8.6 + 0j, 1 + 0j, 1.999 + 0j]))
        assert (copies.real[1:] != copies.real[0]).any(0).all()


@pytest.mark.parametrize(
    ("model", "quantity", "expected"),
    [
        (
            "Queue(Coxian([2724411612019973372257651/1821297645418500000000, "
            "24519704508179760350318859/14368014758301500, "
            "2724411612019973372257651/17014754319041250000000], "
            "[112500/112501, 0]), Hyperexponential([125000000/175000001, 50000000/175000001, 1/175000001], "
            "[4800, 1800, 43/5]), servers=2)",
            "probability((433, 2, (1, 0, 1)))",
            8.863753684169012e-22,
        ),
        (
            "Queue(Lomax(11/10, mean=760000000000000/519994801299987), "
            "ErlangMixture([7/13, 6/13], 400000001/400000000))",
            "probability((1, (0, 1)))",
            3.410438533420054e-50,
        ),
        (
            "Queue(Lomax(11/10, mean=599800000/2299999977), "
            "Hyperexponential([1/1000, 999/1000], [23/4000, 23/2]))",
            "wait.cdf(0)",
            1.250726350361581e-78,
        ),
    ],
    ids=["an eigenvalue next to its pole", "a weight 1e-50 of the largest", "no wait, once in 1e78"],
)
def test_values_that_were_the_same_and_wrong_in_all_runs(model, quantity, expected):
    assert parse_quantity(quantity).of(solve(model)) == approx(expected, rel=5e-11)


def test_extended_floats_do_not_inherit_the_rounding_of_an_argument():
    rho, z = sympy.Rational("0.99999996"), sympy.Rational("0.9999999683585")
    service = (1 + rho * (1 - z) / 3) ** -3
    expected = (1 - rho) * (1 - z) * service / (service - z)  # Pollaczek and Khinchine
    found = solve("M/E3/1", {"rho": rho}).number_at_arrival.pgf(float(z))
    assert found == approx(float(expected), rel=5e-11)


def test_a_fast_phase_that_cancels_in_the_eigenvalues_costs_a_far_tail_no_digits():
    service = "Hyperexponential([1/11250001, 11250000/11250001], [27/100, 4400])"
    found = solve(f"Queue(Exponential(33409161719703/1520950000), {service}, servers=5)").number
    assert found.pmf(18624267) == approx(3.6345468901085079e-37, rel=5e-11)  # from the chain


def test_fast_arrival_phases_cost_the_top_of_a_long_room_no_digits():
    leaving, switch = "911967816965003978655150/1638637", "911967773240521700000000/1638637"
    back, arriving = "1249270922247290/126049", "6246354611236450/234091"
    arrivals = f"MAP([[-{leaving}, {switch}], [{back}, -{back}]], [[{arriving}, 0], [0, 0]])"
    servers = "[Exponential(520), Exponential(430)]"
    found = solve(f"Queue({arrivals}, {servers}, batch=[7/9007, 9000/9007], capacity=1002)")
    assert found.probability((1002, 1, (1, 1))) == approx(9.970150734750443e-4, rel=5e-11)  # from the chain


def test_the_estimate_of_a_far_tail_sees_a_slow_phase_that_is_seldom_entered():
    servers = "[Hyperexponential([1e-12, 1 - 1e-12], [1/3, 1]), Exponential(2)]"
    with FACTORED:
        solved = solve(f"Queue(Deterministic(2/3), {servers})")._problem.steady_state(FACTORED)
        copies = solved.number.sf(np.array([300]))[:, 0]
    assert error(copies[0], "4.2999533801985357e-158") < spread(FACTORED, copies)  # from the product forms


@pytest.mark.parametrize("order", range(1, 9))
def test_a_long_room_costs_a_moment_of_the_sojourn_no_digits(order):
    """The room is always nearly full, so the sojourn is nearly constant."""
    service, capacity = derive.Coxian([1, sympy.Rational(3, 2)], [sympy.Rational(1, 3)]), 10**14
    found = solve(derive.Queue(derive.Exponential(7), service, 2, capacity=capacity)).sojourn.moment(order)
    assert found == approx(float(capacity * service.mean / 2) ** order, rel=5e-11)


def test_bounds_on_errors_add_up_in_a_product_whatever_their_draws():
    errors = Errors(np.zeros(1), np.ones(1), 0)
    copies = [errors.copies(np.ones(1), 1e-9, draw) for draw in range(24)]
    assert min(spread(FLOAT, x * y).item() for x in copies for y in copies) > 2e-9
    assert min(spread(FLOAT, x / y).item() for x, y in pairwise(copies)) > 2e-9


def test_no_probability_with_idle_servers_has_an_estimate_below_its_bound():
    with FACTORED:
        solved = solve("Queue(Gamma(2, mean=1), Exponential(mean=150), 200)")._problem.steady_state(FACTORED)
        for law in (solved.number.pmf, solved.number.cdf):
            assert spread(FACTORED, law(np.arange(200))).min() > solved._in_laws.common.item()
