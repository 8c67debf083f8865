import pickle

import mpmath
import numpy as np
import pytest
import sympy

import derive
import numeric
from derive import (
    Deterministic,
    Empirical,
    Erlang,
    Gamma,
    Lognormal,
    Lomax,
    Queue,
    Transform,
    Uniform,
    Weibull,
)
from numeric.crosscheck.renewal.chain import EmbeddedChain
from tests.tolerance import approx

s = sympy.Symbol("s")

# From the chain embedded at arrivals: P(no wait), E[W], P(W > 0.5), time with one job, P(two are served).
REFERENCE = [
    (Deterministic(1), 2, 0.8, (0.4523772855, 0.6054644407, 0.3528182149, 0.4361820934, 0.1135146122)),
    (Deterministic(1), 50, 0.9, (0.7079804798, 0.03190040185, 0.001817606712, 0.8681003916, 0.1210200804)),
    (Gamma(2, mean=1), 3, 0.7, (0.4112687312, 0.5982794982, 0.3745387842, 0.3623015384, 0.1516398516)),
    (Uniform(0.5, 1.5), 10, 0.7, (0.7157976018, 0.07665112726, 0.04196435992, 0.6254601203, 0.1293043233)),
    (
        Lognormal(1, scv=sympy.E - 1),
        3,
        0.7,
        (0.2488136326, 1.348128581, 0.5870558352, 0.2258723228, 0.1542103872),
    ),
    (
        Weibull(2, mean=sympy.sqrt(sympy.pi) / 2),
        4,
        0.7,
        (0.3744490488, 0.5978768059, 0.3851860523, 0.4021610282, 0.1444173975),
    ),
    (Lomax(2.5, mean=1), 2, 0.7, (0.1719234854, 2.603638919, 0.7192054483, 0.1430449616, 0.1483068650)),
]


def measures(source):
    return [
        source.mean_wait,
        source.prob_wait,
        source.mean_number,
        source.wait.sf(0.5),
        source.wait.moment(2),
        *(law.pmf(n) for law in (source.number, source.number_at_arrival) for n in (0, 1, 2)),
    ]


def assert_matches_the_chain(model):
    chain = EmbeddedChain(model)
    assert measures(numeric.solve(model)) == approx(measures(chain), rel=1e-10, abs=0)


@pytest.mark.parametrize(("law", "k", "mean", "expected"), REFERENCE)
def test_the_reference_values_hold(law, k, mean, expected):
    x = numeric.solve(Queue(law, Erlang(k, mean=mean)))
    served = x.busy_period.served
    found = (1 / served.mean(), x.mean_wait, x.wait.sf(0.5), x.number.pmf(1), served.pmf(2))
    assert found == approx(expected, rel=1e-9)


@pytest.mark.parametrize("law", [Deterministic(1), Uniform(0.5, 1.5)])
def test_the_roots_that_a_principal_power_loses_are_found(law):
    model = Queue(law, Erlang(10, mean=0.7))
    assert len({np.round(term.factors[0], 6) for term in numeric.solve(model).terms}) == 10
    assert_matches_the_chain(model)


@pytest.mark.parametrize(
    ("law", "k"),
    [(Empirical([0.1] + [1] * 99), 10), (Weibull(5, mean=1.1 * sympy.gamma(sympy.Rational(6, 5))), 40)],
    ids=["two gaps", "Weibull"],
)
def test_a_transform_may_vanish_in_the_disc(law, k):
    assert_matches_the_chain(Queue(law, Erlang(k, mean=0.7)))


@pytest.mark.parametrize("digits", [10, 60])
def test_roots_may_coincide(digits):
    """The chances make 0.3 + 0.4i a double root, up to their rounding."""
    gaps = [sympy.Rational(gap, 10) for gap in (9, 12, 96, 99, 480)]
    with mpmath.workdps(80):
        root, times = mpmath.mpc("0.3", "0.4"), [mpmath.mpf(gap.p) / gap.q for gap in gaps]
        rows = [[mpmath.exp(-t * (1 - root)) - root**12 for t in times]]
        rows.append([t * mpmath.exp(-t * (1 - root)) - 12 * root**11 for t in times])
        system = [[part(entry) for entry in row] for row in rows for part in (mpmath.re, mpmath.im)]
        chances = [
            sympy.Rational(int(p * 10**digits)) for p in mpmath.lu_solve([*system, [1] * 5], [0, 0, 0, 0, 1])
        ]
    psi = sum(p * sympy.exp(-gap * s) for p, gap in zip(chances, gaps, strict=True)) / sum(chances)
    model = Queue(Transform(psi, s), Erlang(12, mean=12))
    assert sum(abs(numeric.solve(model).roots / (0.3 + 0.4j) ** 12 - 1) < 1e-2) == 2
    assert_matches_the_chain(model)
    # The first is the product of the 1 - eta, and the second a sum over the weights.
    precise = numeric.solve(model, digits=40)
    assert abs(precise.number_at_arrival.pmf(0) - precise.wait.cdf(0)) < 1e-40


@pytest.mark.parametrize(
    ("law", "k", "mean"),
    [
        (Deterministic(1), 20, 0.5),
        (Deterministic(1), 3, 0.05),
        (Lomax(1.5, mean=1), 3, 0.5),
        (Empirical([0, 0, 0.5, 3]), 4, 0.5),
        pytest.param(Deterministic(1), 200, 0.5, marks=pytest.mark.slow),
        pytest.param(Lognormal(1, scv=0.02), 200, 0.7, marks=pytest.mark.slow),
    ],
)
def test_light_traffic_heavy_tails_and_joint_arrivals_match_the_chain(law, k, mean):
    assert_matches_the_chain(Queue(law, Erlang(k, mean=mean)))


@pytest.mark.parametrize("load", ["0.01", "0.5", "0.9999", "0.99999999999999999999"])
def test_two_hundred_stages_with_poisson_arrivals_obey_pollaczek_and_khinchine(load):
    rho = sympy.Rational(load)
    x = numeric.solve(Queue(Gamma(1, mean=1 / rho), Erlang(200, mean=1)))
    expected = (rho * sympy.Rational(201, 400) / (1 - rho), rho, 1 - rho)
    assert (x.mean_wait, x.prob_wait, x.wait.cdf(0)) == approx(list(map(float, expected)), rel=5e-11, abs=0)


@pytest.mark.parametrize("load", ["0.001", "0.9999"])
def test_constant_gaps_give_lamberts_root_to_forty_digits_far_into_the_tail(load):
    x = numeric.solve(Queue(Deterministic(1 / sympy.Rational(load)), Erlang(1, 1)), digits=40)
    with mpmath.workdps(70):
        rho = mpmath.mpf(load)
        root = -rho * mpmath.lambertw(-mpmath.exp(-1 / rho) / rho)
        assert abs(x.wait.sf(10**7) / (root * mpmath.exp(-(1 - root) * 10**7)) - 1) < 1e-40
        assert abs(x.number.sf(10**6) / (rho * root ** (10**6)) - 1) < 1e-40


def test_a_chance_of_waiting_beyond_the_range_of_floats_keeps_its_digits():
    """So rare a wait is one service that outlasts one gap."""
    with mpmath.workdps(30):
        expected = mpmath.gammainc(8, 800, regularized=True)
        assert (
            abs(numeric.solve(Queue(Deterministic(100), Erlang(8, mean=1))).prob_wait / expected - 1) < 5e-11
        )


@pytest.mark.slow
def test_a_hundred_thousand_gaps_match_the_chain():
    gaps = np.random.default_rng(1).lognormal(size=100_000)
    assert_matches_the_chain(Queue(Empirical(gaps), Erlang(2, mean=0.5)))


def test_terms_and_states_make_up_the_law_over_time():
    x = pickle.loads(pickle.dumps(numeric.solve("D/E3/1", {"rho": 0.8})))
    for n in (1, 2, 5):
        assert sum(term.weight * term.root ** (n - 1) for term in x.terms) == approx(x.number.pmf(n))
        assert sum(x.probability((n, counts)) for counts in np.eye(3, dtype=int)) == approx(x.number.pmf(n))
    with pytest.raises(derive.InputError, match="a state is"):
        x.probability((1, 0, (1, 0, 0)))


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(derive.PrecisionError, match="too light"):
        numeric.solve("D/E200/1", {"rho": 0.001})
    with pytest.raises(derive.TooLargeError, match="max_terms"):
        numeric.solve("D/E2000/1", {"rho": 0.5})
