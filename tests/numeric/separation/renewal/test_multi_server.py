import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
import numeric
from derive import (
    Coxian,
    Deterministic,
    Empirical,
    Erlang,
    ErlangMixture,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Lomax,
    PhaseType,
    Queue,
    Uniform,
    Weibull,
)
from numeric.crosscheck.renewal.chain import EmbeddedChain
from tests.tolerance import approx

SERVICES = {
    "exponential": (Exponential(1), 12),
    "Erlang": (Erlang(3, mean=1), 4),
    "equal roots": (Erlang(4, mean=1), 2),
    "stiff": (Hyperexponential([0.99, 0.01], [30, 0.3]), 2),
    "Coxian": (Coxian([2, 0.5], [0.75]), 3),
    "complex roots": (Coxian([3, 4, 5], [0, 0]), 2),
    "cyclic": (PhaseType([1, 0, 0], [[-3, 3, 0], [0, -3, 3], [1, 0, -3]]), 2),
    "redundant": (Coxian([2, 1], [0.5]), 3),
    "one server": (ErlangMixture([0.2, 0, 0.3, 0.5], 2), 1),
    "unlike": ([Exponential(1), Erlang(2, 1), Coxian([2, 3], [0.3]), Exponential(1)], 4),
}
ARRIVALS = [
    Deterministic,
    lambda mean: Uniform(0, 2 * mean),
    lambda mean: Lognormal(mean, scv=2),
    lambda mean: Weibull(0.7, mean=mean),
    lambda mean: Lomax(1.9, mean=mean),
    lambda mean: Empirical([0, mean / 2, 5 * mean / 2]),
]


def at_load(arrival, service, servers, load):
    return Queue(
        arrival(Queue(Deterministic(1), service, servers).load / sympy.Rational(load)), service, servers
    )


def measures(source, c):
    return [
        source.mean_wait,
        source.prob_wait,
        source.prob_empty,
        source.mean_number,
        source.wait.sf(0.5),
        *(law.pmf(n) for law in (source.number, source.number_at_arrival) for n in (1, c - 1, c, c + 2)),
    ]


def assert_matches_the_chain(model):
    chain, c = EmbeddedChain(model), int(model.servers)
    assert measures(numeric.solve(model), c) == approx(measures(chain, c), rel=1e-9, abs=0)


def assert_matches_erlang_arrivals(service, servers, load, shape=2, digits=None):
    general = at_load(lambda mean: Gamma(shape, mean=mean), service, servers, load)
    models = general, Queue(Erlang(shape, mean=general.arrival.mean), service, servers)
    found, expected = (measures(numeric.solve(model, digits=digits), servers) for model in models)
    with mpmath.workdps(60):
        assert max(abs(a / b - 1) for a, b in zip(found, expected, strict=True)) < 10 ** -(digits or 10)


@pytest.mark.parametrize("name", SERVICES)
def test_constant_gaps_match_the_chain(name):
    assert_matches_the_chain(at_load(Deterministic, *SERVICES[name], "0.6"))


@settings(max_examples=8)
@given(st.sampled_from(ARRIVALS), st.sampled_from(["Erlang", "Coxian", "unlike"]), st.integers(20, 70))
def test_any_gaps_match_the_chain(arrival, name, percent):
    assert_matches_the_chain(at_load(arrival, *SERVICES[name], f"{percent}/100"))


@pytest.mark.parametrize("load", ["0.01", "0.9999"])
@pytest.mark.parametrize("name", ["Erlang", "Coxian", "cyclic", "unlike"])
def test_gamma_gaps_match_the_solver_for_phase_type_arrivals_to_forty_digits(name, load):
    assert_matches_erlang_arrivals(*SERVICES[name], load, digits=40)


def test_a_vanishing_chance_of_waiting_matches_the_chain():
    model = at_load(Deterministic, Erlang(4, mean=1), 2, "0.01")
    chain = EmbeddedChain(model)
    assert numeric.solve(model).prob_wait == approx(chain.prob_wait, rel=1e-10, abs=0)


def test_a_root_may_lie_on_an_eigenvalue_of_the_idle_servers():
    """In M/M/2 at load 1/2, x is the rate of one server."""
    x = numeric.solve(Queue(Gamma(1, mean=1), Exponential(1), 2))
    assert (x.prob_wait, x.prob_empty, x.mean_wait) == approx([1 / 3] * 3, rel=5e-11)


def test_two_precisions_do_not_agree_on_an_unresolved_boundary():
    """Roots near a Jordan block of order 20 leave one equation without digits at 96 and at 128 bits."""
    assert_matches_erlang_arrivals(Erlang(2, mean=1), 20, "0.9999")


@pytest.mark.slow
def test_service_roots_may_collide():
    assert_matches_erlang_arrivals(Coxian([3, 3, 6], [0, 0]), 2, "1/3", shape=1)


@pytest.mark.parametrize("gaps", [Exponential(mean=2), Gamma(1, mean=2)])
def test_a_double_root_of_one_server_gives_the_mean_of_pollaczek_and_khinchine(gaps):
    service = Coxian([3, 4, 5], [sympy.Rational(3, 8), sympy.Rational(19, 20)])
    expected = service.moment(2) / (2 * (2 - service.mean))
    assert numeric.solve(Queue(gaps, service)).mean_wait == approx(float(expected), rel=1e-10)


def test_terms_and_states_make_up_the_law_over_time():
    model = at_load(Deterministic, Erlang(3, mean=1), 2, "0.8")
    x, chain = numeric.solve(model), EmbeddedChain(model)
    assert len(x.terms) == 6
    assert sum(term.weight * term.root**3 for term in x.terms) == approx(chain.number.pmf(5))
    states = [(0, (0, 0, 0)), (1, (0, 1, 0)), (2, (1, 0, 1)), (7, (0, 2, 0))]
    assert x.probabilities(states) == approx(chain.probabilities(states), rel=1e-10, abs=0)


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(derive.TooLargeError, match="max_terms"):
        numeric.solve("D/E10/30", {"rho": 0.5})
    with pytest.raises(derive.UnsupportedError, match="more phases than poles"):
        numeric.solve(at_load(Deterministic, *SERVICES["redundant"], "0.5")).probability((1, (1, 0)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arrival", "service", "servers", "load"),
    [
        (ARRIVALS[2], Coxian([2, 0.5], [0.75]), 20, "0.9"),
        (Deterministic, Erlang(4, mean=1), 6, "0.9"),
        (Deterministic, *SERVICES["cyclic"], "0.05"),
    ],
)
def test_large_and_extreme_models_match_the_chain(arrival, service, servers, load):
    assert_matches_the_chain(at_load(arrival, service, servers, load))


@pytest.mark.parametrize(
    "service",
    [
        "Hyperexponential([1/2, 1/2], [1e-6, 1e6])",
        "PhaseType([1, 0], [[-1e6, 1e5], [1e-6, -2e-6]])",
        pytest.param("Coxian([1e6, 1e-6, 1e-6], [1/2, 0])", marks=pytest.mark.slow),
    ],
)
def test_service_rates_may_be_twelve_orders_apart(service):
    general, phases = (
        numeric.solve(f"Queue({law}(2, mean=1e6), {service}, 2)") for law in ("Gamma", "Erlang")
    )
    assert general.mean_wait == approx(phases.mean_wait, rel=1e-10)
    assert general.prob_empty == approx(phases.prob_empty, rel=1e-10)
