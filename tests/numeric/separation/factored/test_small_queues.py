"""A small queue is solved by one banded system, or left to the other methods."""

import pytest
from sympy import Rational, sqrt

from derive import MMPP, Coxian, Erlang, Exponential, Hyperexponential, PhaseType, Queue
from numeric import solve
from numeric.separation import doubling
from numeric.separation.factored import scaled_band, small
from numeric.separation.factored.layout import layout_of
from tests.arrivals import ALTERNATING, BURSTY, IN_PAIRS
from tests.tolerance import approx

CYCLIC = PhaseType([0.5, 0.25, 0.25], [[-3, 1, 0.5], [0.5, -2, 0.5], [0.25, 1, -4]])
MODELS = {
    "one state with no jobs": Queue(Exponential(sqrt(2)), Erlang(3, 5)),
    "light traffic": Queue(Erlang(4, mean=20), Erlang(2, mean=1), 3),
    "heavy traffic": Queue(Erlang(2, 3.996), Erlang(2, mean=1), 2),
    "cyclic laws": Queue(CYCLIC, CYCLIC, 2),
    "Markovian": Queue(ALTERNATING, Coxian([9, 7, 5], [0.25, 0.5]), 2),
    "D1 of low rank": Queue(MMPP([3, 0, 1], [[-1, 1, 0], [0, -2, 2], [0.5, 0, -0.5]]), Erlang(2, 2), 2),
    "unlike servers": Queue(BURSTY, [Erlang(2, 3), Exponential(2), Exponential(1)], fastest_first=True),
    "a rare phase": Queue(Exponential(10), Hyperexponential([0.999, 0.001], [1, 2]), 12),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_measures_are_those_of_the_product_forms_within_the_estimate(name):
    found, error, _ = small.solve_small(MODELS[name].process())
    expected = solve(MODELS[name], digits=18).summary()
    assert error < 5e-11
    assert found == approx({measure: float(expected[measure]) for measure in found}, rel=error)
    assert solve(MODELS[name]).summary() == {"load": float(expected["load"]), **found}


@pytest.mark.parametrize("name", ["cyclic laws", "Markovian", "unlike servers"])
@pytest.mark.parametrize(("routine", "result"), [("dgesv", 2), ("dgetri", 0), ("dgetrs", 0), ("dgbsv", 2)])
def test_a_fault_in_any_linear_system_is_seen_and_another_method_takes_over(
    monkeypatch, name, routine, result
):
    owner = doubling if routine == "dgetri" else small
    expected, right = solve(MODELS[name]).summary(), getattr(owner, routine)

    def wrong(*arguments):
        found = right(*arguments)
        found[result][0] *= 1 + 1e-8
        return found

    monkeypatch.setattr(owner, routine, wrong)
    assert not small.solve_small(MODELS[name].process()).error < 5e-11
    assert solve(MODELS[name]).summary() == approx(expected, rel=5e-11)


def distributions(solution):
    wait, number, t = solution.wait, solution.number, float(solution.mean_wait / solution.prob_wait)
    t = round(t, 2) + 0.01
    found = [wait.sf(t), wait.pdf(t), wait.cdf(t), wait.var(), number.pmf(0), number.sf(7), number.var()]
    found += [solution.number_at_arrival.pmf(1), solution.number_at_departure.sf(3), wait.ppf(1 - 2**-30)]
    if len(solution.model.process().services) == 1:
        found.append(solution.sojourn.sf(t))
    return list(map(float, found))


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"one state with no jobs", "heavy traffic"}))
def test_the_distributions_come_from_the_same_solve(name):
    solution = solve(MODELS[name])
    solution._problem._with_roots = lambda *_: pytest.fail("another solve was needed")
    assert distributions(solution) == approx(distributions(solve(MODELS[name], digits=15)), rel=5e-11)


@pytest.mark.parametrize(("routine", "result"), [("dgesv", 2), ("dgetrs", 0), ("dgbsv", 2)])
def test_a_fault_in_any_linear_system_does_not_reach_a_distribution(monkeypatch, routine, result):
    expected, right = distributions(solve(MODELS["Markovian"])), getattr(small, routine)

    def wrong(*arguments):
        found = right(*arguments)
        found[result][0] *= 1 + 1e-8
        return found

    monkeypatch.setattr(small, routine, wrong)
    assert distributions(solve(MODELS["Markovian"])) == approx(expected, rel=5e-11)


@pytest.mark.parametrize(
    "model",
    [
        Queue(Exponential(1 - Rational(1, 10**7)), Erlang(2, 2)),
        Queue(Exponential(Rational(1, 10**400)), Exponential(1)),
        Queue(Exponential(1), Exponential(10**400)),
        Queue(IN_PAIRS, Erlang(2, 3), 3),
        Queue(Erlang(2, 1), Erlang(2, 3), 3, batch=[0.5, 0.5]),
    ],
    ids=["next to load 1", "a tiny rate", "a huge rate", "a MAP with batches", "batches"],
)
def test_what_floats_or_single_arrivals_cannot_give_is_left_to_other_methods(model):
    assert not solve(model)._problem.quick_measures(10)


WIDE = {
    "rare waits": Queue(Erlang(2, 2), Exponential(1), 200),
    "rarely empty": Queue(Erlang(2, 990), Exponential(1), 500),
}


@pytest.mark.parametrize("name", WIDE)
def test_levels_beyond_the_range_of_floats_keep_their_digits(name):
    found, error, _ = small.solve_small(WIDE[name].process())
    summary, expected = solve(WIDE[name]).summary(), solve(WIDE[name], digits=15).summary()
    assert error < 5e-11
    assert min(summary.values()) < 1e-200
    assert {x: float(summary[x] / expected[x]) for x in found} == approx(dict.fromkeys(found, 1), rel=error)


@pytest.mark.parametrize("name", WIDE)
@pytest.mark.parametrize("state", [0, -1])
def test_a_fault_in_a_level_beyond_the_range_of_floats_is_seen(monkeypatch, name, state):
    right = scaled_band.dgbtrs

    def wrong(*arguments):
        found = right(*arguments)
        found[0][state] *= 1 + 1e-8
        return found

    monkeypatch.setattr(scaled_band, "dgbtrs", wrong)
    assert not small.solve_small(WIDE[name].process()).error < 5e-11


def test_one_measure_of_many_erlang_stages_shares_its_solve_with_a_tail(monkeypatch):
    model = Queue(Erlang(3, mean=1.25), Erlang(20, mean=1))
    expected = solve(model).summary()["mean_wait"], solve(model).wait.sf(2)
    monkeypatch.setattr(small, "_factor", lambda *_: pytest.fail("another solve was needed"))
    solution = solve(model)
    assert (solution.mean_wait, solution.wait.sf(2)) == approx(expected, rel=5e-11)


def test_a_layout_serves_other_rates():
    layout_of.cache_clear()
    for rate in (0.25, 0.75):
        assert solve(Queue(Exponential(rate), Erlang(2, 2))).mean_wait == approx(0.75 * rate / (1 - rate))
    assert layout_of.cache_info().misses == 1
