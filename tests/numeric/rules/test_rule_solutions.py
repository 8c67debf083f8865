"""A chain that is written as rules gets the numbers that formulas and a dense solve give."""

import pickle
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.stats
from scipy.sparse.csgraph import connected_components

import derive
import numeric
from derive import InputError, TooLargeError, UnstableError, UnsupportedError
from numeric.rules import birth_death
from tests.rule_examples import CATASTROPHES, NO_LINE, RATES, ROOM, SERVERS, SETUP, random_rules, rules_text
from tests.tolerance import approx

TANDEM = "n : 0..{}; m : 0..K; {} -> 1/2 : n = n + 1; n > 0 and m < K -> 1 : n = n - 1, m = m + 1; "
TANDEM += "m > 0 -> 4/5 : m = m - 1"


@pytest.mark.parametrize("theta", [Fraction(1, 3), Fraction(1, 2), Fraction(1, 10**40)], ids=str)
def test_setup_times_add_an_independent_geometric_number(theta):
    s = numeric.solve(SETUP, RATES | {"theta": theta})  # the roots coincide at 1/2
    w = 1 / (1 + 2 * theta)
    assert s.mean("n") == approx(float(1 + 1 / (2 * theta)), rel=1e-10)
    assert s.mean("mu*on") == approx(0.5, rel=1e-10)
    exact = sum((1 - w) * w**k / 2 ** (31 - k) for k in range(31))
    assert s.law("n").pmf(30) == s.prob("n == 30") == approx(float(exact), rel=1e-10)
    assert sorted(s.roots) == approx(sorted([0.5, float(w)]), rel=1e-10)


def test_heavy_traffic_and_far_tails_keep_their_digits():
    with mpmath.workdps(60):
        rho = 1 - mpmath.mpf(10) ** -15
        s = numeric.solve(SERVERS, {"a": 1 - Fraction(1, 10**15), "c": 1}, digits=30)
        assert abs(s.mean("n") / (rho / (1 - rho)) - 1) < 1e-30
        assert abs(s.prob("n > 10**18") / rho ** (10**18 + 1) - 1) < 1e-30
        assert abs(s.mean("Min(n, 10**14)") / (rho * (1 - rho ** (10**14)) / (1 - rho)) - 1) < 1e-30


def test_catastrophes_leave_a_geometric_law():
    s, w = numeric.solve(CATASTROPHES), (3.2 - np.sqrt(3.2**2 - 8)) / 2
    assert s.law("n").sf([-1, 0, 7.5]) == approx([1, w, w**8], rel=1e-10)
    assert (s.roots[0], s.law("n").decay_rate) == approx((w, -np.log(w)), rel=1e-10)
    assert s.law("n").pgf(0.5j) == approx((1 - w) / (1 - 0.5j * w), rel=1e-10)


def test_means_that_are_no_polynomials():
    s = numeric.solve(SERVERS, {"a": 0.5, "c": 1})
    assert s.mean("1/(n + 1)") == approx(np.log(2), rel=1e-10)
    assert s.mean("n*1.9**n") == approx(0.5 * 0.95 / 0.05**2, rel=1e-10)
    assert s.mean("(-1)**n") == approx(1 / 3, rel=1e-10)
    assert s.mean("floor(n/2)") == approx(1 / 3, rel=1e-10)
    with pytest.raises(UnsupportedError, match="not known to be finite"):
        s.mean("3**n")
    with pytest.raises(InputError, match="no value in the state n = 70"):
        s.mean("1/(n - 70)")


@pytest.mark.parametrize("a", [1e-6, 3, pytest.param(2000, marks=pytest.mark.slow)])
def test_infinitely_many_servers_give_a_poisson_law(a):
    law, poisson = numeric.solve(NO_LINE, {"a": a}).law("n"), scipy.stats.poisson(a)
    points = np.unique([0, int(a * 0.7), int(a) + 25]) if a < 10 else np.array([1400, 2025, 3000])
    for method in ("pmf", "sf", "cdf"):
        assert getattr(law, method)(points) == approx(getattr(poisson, method)(points), rel=1e-10)
    assert (law.mean(), law.var()) == approx((a, a), rel=1e-10)
    assert law.ppf([0, 0.99, 1]).tolist() == [0, poisson.ppf(0.99), np.inf]


TWO_MODES = "n : 0..; true -> 1 + n**2/50 : n = n + 1; true -> 2*n + n**3/10**5 : n = n - 1"


def two_modes_mean():
    with mpmath.workdps(30):
        p = np.cumprod(
            [
                (1 + mpmath.mpf(n) ** 2 / 50) / (2 * n + 2 + mpmath.mpf(n + 1) ** 3 / 10**5)
                for n in range(4000)
            ]
        )
        return float((p * np.arange(1, 4001)).sum() / (1 + p.sum()))


@pytest.mark.slow
def test_a_sum_goes_on_through_a_deep_valley_to_a_second_mode(monkeypatch):
    assert numeric.solve(TWO_MODES).mean("n") == approx(two_modes_mean(), rel=1e-10)
    monkeypatch.setattr(birth_death, "is_positive_from", lambda *_: True)  # without the proof, it stops there
    assert numeric.solve(TWO_MODES.replace("2*n +", "4*n +"), digits=13).mean("n") < 1
    monkeypatch.undo()
    assert numeric.solve(TWO_MODES.replace("2*n +", "4*n +")).mean("n") > 1000


def test_a_finite_chain_keeps_probabilities_below_the_range_of_floats():
    law = numeric.solve(ROOM, {"K": 2000, "a": 0.5}).law("n")
    assert abs(law.pmf(2000) * mpmath.mpf(2) ** 2001 - 1) < 1e-10
    assert (law.pmf(2001), law.sf(2000), law.cdf(2000), law.ppf(1)) == (0, 0, 1, 2000)


def test_a_variable_may_be_negative_and_skip_values():
    s = numeric.solve("x : -4..4; k : 7..7; x < 4 -> 1 : x = x + 2; x > -4 -> 1 : x = x - 2")
    assert s.summary() == {"mean(x)": 0, "mean(k)": approx(7, rel=1e-10)}
    assert s.law("x").pmf([-4, -3, 0.5]) == approx([0.2, 0, 0], rel=1e-10)
    assert s.law("x").ppf([0, 0.2, 0.21, 1]).tolist() == [-4, -4, -2, 4]
    assert (s.law("x").var(), s.law("k").var(), s.probability((1, 7))) == approx((8, 0, 0), rel=1e-10)


def dense_chain(low, most, rules, top):
    """Return the states that are reached and the generator, with the level kept at or below ``top``."""
    parts = [[compile(str(part), "rule", "eval") for part in rule] for rule in rules]
    states, rates = [(low, 0)], {}
    for n, m in states:
        for holds, rate, *target in ([eval(x, {"n": n, "m": m}) for x in rule] for rule in parts):  # noqa: S307
            if holds and rate:
                state = target[0] - 12 * (target[0] > top), target[1]  # keeps the parity of the level
                states += [state] if state not in states else []
                ends = states.index((n, m)), states.index(state)
                rates[ends] = rates.get(ends, 0) + rate
    table = np.zeros((len(states),) * 2)
    table[tuple(zip(*rates, strict=True))] = list(rates.values())
    return np.array(states), table - np.diag(table.sum(1))


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(s, marks=pytest.mark.slow) for s in range(12, 80))]
)
def test_random_rules_agree_with_a_dense_solve(seed):
    drawn = random_rules(random.Random(seed))
    states, generator = dense_chain(*drawn, top=120)
    _, labels = connected_components(generator > 0, connection="strong")
    closed = [c for c in set(labels) if not (generator[labels == c][:, labels != c] > 0).any()]
    if len(closed) > 1:
        with pytest.raises((InputError, UnstableError), match=r"closed classes|no steady state"):
            numeric.solve(rules_text(*drawn))
        return
    generator[:, 0] = 1
    p, (n, m) = np.linalg.solve(generator.T, np.eye(len(states))[0]), states.T
    try:
        s = numeric.solve(rules_text(*drawn))
    except UnstableError:
        assert p[n > 100].sum() > 0.01
        return
    found = [s.mean("Min(n, 9)*(m + 1)"), s.prob("n > 3 and m == 0"), s.law("n").cdf(4), s.law("m").pmf(1)]
    expected = [p @ (np.minimum(n, 9) * (m + 1)), p @ ((n > 3) & (m == 0)), p @ (n <= 4), p @ (m == 1)]
    assert np.abs(np.subtract(found, expected)).max() < 1e-11 + 1000 * abs(p[n > 110].sum())


@pytest.mark.parametrize(("room", "buffer"), [("", 70), pytest.param("K", 90, marks=pytest.mark.slow)])
def test_models_that_are_solved_in_floats_give_the_product_form_of_a_tandem(room, buffer):
    s = numeric.solve(TANDEM.format(room, "n < K" if room else "true"), {"K": buffer})
    assert (s.mean("n"), s.mean("m"), s.mean("n*m")) == approx((1, 5 / 3, 5 / 3), rel=1e-10)


@pytest.mark.slow
def test_a_boundary_of_more_than_100000_states_is_solved():
    s = numeric.solve(SERVERS, {"a": 99_000, "c": 101_000})
    assert s.mean("Min(n, c)") == approx(99_000, rel=1e-10)


@pytest.mark.slow
def test_blocks_past_the_limit_are_refused_at_once():
    with pytest.raises(TooLargeError, match="1,601 phases"):
        numeric.solve(TANDEM.format("", "true"), {"K": 1600})


@pytest.mark.parametrize("name", ["mean_wait", "prob_wait", "mean_queue", "mean_sojourn", "wait", "sojourn"])
def test_waits_are_refused_with_a_pointer_to_littles_law(name):
    with pytest.raises(UnsupportedError, match="Little's law"):
        getattr(numeric.solve(SETUP, RATES), name)


def test_a_misspelt_name_is_pointed_out():
    with pytest.raises(InputError, match=r"line 5 .*Did you mean on\?"):
        numeric.solve(SETUP.replace("and on == 0", "and onn == 0"), RATES)
    for ask in (lambda s: s.mean("onn"), lambda s: s.prob("onn == 1"), lambda s: s.law("onn")):
        with pytest.raises(InputError, match=r"Did you mean on\?"):
            ask(numeric.solve(SETUP, RATES))


def test_solutions_and_laws_pickle_through_public_names():
    s = numeric.solve(SETUP, RATES, digits=15)
    assert b"numeric.rules" not in pickle.dumps((s, s.law("n")))
    twin, law = pickle.loads(pickle.dumps((s, s.law("n"))))
    assert (twin.mean("theta*n"), law.sf(2)) == (s.mean("theta*n"), s.law("n").sf(2))


def test_a_sweep_takes_thresholds_and_symbols_in_quantities():
    swept = numeric.sweep(SERVERS, {"a": 1.5, "c": [1, 2, 3], "k": 0}, ["mean(Min(n, c))", "prob(n == k)"])
    assert swept["mean(Min(n, c))"][1:] == approx([1.5, 1.5], rel=1e-10)
    assert swept["prob(n == k)"][1:] == approx([1 / 7, 4 / 19], rel=1e-10)
    assert "no steady state" in swept.reasons[0]
    assert numeric.sweep(derive.Process(SETUP), RATES | {"theta": [0.25]}).quantities == (
        "mean(n)",
        "mean(on)",
    )


def test_a_component_may_be_left_for_good_and_its_waits_are_then_refused():
    arrivals, server = derive.Component([(0, 0, 0.5, 1)]), derive.Component([(0, 1, 0.25, 0), (1, 1, 1, -1)])
    boundary = [("empty", (0, 0), 0.5), ((0, 1), "empty", 1)]
    s = numeric.solve(derive.StructuredProcess([arrivals, server], boundary, 1, {"empty": 0}))
    assert s.mean_number == approx(1 + 0.5 / 0.25, rel=1e-10)
    with pytest.raises(UnsupportedError, match="what a waiting job sees"):
        _ = s.mean_wait  # a job that finds the boundary waits too, for the setup
