"""The stable factor gives a queue's measures without its roots, or leaves them to the product forms."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Rational

from derive import MMPP, Coxian, Erlang, Exponential, Hyperexponential, PhaseType, Queue
from derive.text.quantities import parse_quantity
from numeric import solve, sweep
from numeric.batch_axis import Numbers
from numeric.precision.adaptive import spread
from numeric.precision.arithmetic import FLOAT, Flint
from numeric.separation import doubling
from numeric.separation.factored import levels, problem
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.steady_state import FactoredSteadyState
from numeric.sweeps import points
from tests.arrivals import ALTERNATING, BURSTY, IN_PAIRS
from tests.tolerance import approx

THREE_PHASES = Coxian([9, 7, 5], [0.25, 0.5])
CYCLIC = PhaseType([0.5, 0.25, 0.25], [[-3, 1, 0.5], [0.5, -2, 0.5], [0.25, 1, -4]])
SLOW = Rational(1, 100)
MODELS = {
    "light traffic": Queue(Erlang(4, mean=20), Erlang(2, mean=1), 3),
    "Coxian": Queue(ALTERNATING, THREE_PHASES, 3),
    "cyclic": Queue(BURSTY, CYCLIC, 3),
    "D1 of low rank": Queue(MMPP([3, 0, 1], [[-1, 1, 0], [0, -2, 2], [0.5, 0, -0.5]]), Erlang(2, 2), 2),
    "unlike servers": Queue(BURSTY, [Erlang(2, 3), Exponential(2), Exponential(1)], fastest_first=True),
    "long overloads": Queue(MMPP([4, 1], [[-SLOW, SLOW], [SLOW, -SLOW]]), Erlang(2, 2), 3),
    "pairs": Queue(IN_PAIRS, Erlang(2, 3), 3),
    "batches": Queue(Hyperexponential([0.5, 0.5], [2, 0.5]), Erlang(2, 2), 2, batch=[0.5, 0, 0.5]),
}
QUANTITIES = [
    *("prob_empty", "prob_wait", "mean_wait", "mean_sojourn", "mean_queue", "mean_number"),
    *("wait.sf(0.5)", "wait.sf(25)", "wait.pdf(1)", "wait.moment(3)", "wait.var()", "wait.ppf(0.9999999999)"),
    *("first_wait.sf(1)", "first_wait.pdf(1)", "first_wait.mean()"),
    *("number.pmf(1)", "number.sf(40)", "number.var()", "number.ppf(0.99)"),
    *("number_at_arrival.pmf(3)", "number_at_arrival.mean()", "number_at_departure.cdf(1)"),
]


@pytest.fixture
def factor_only(monkeypatch):
    """Return a ``solve`` whose solutions fail if they need the product forms."""

    def only(model):
        with monkeypatch.context() as patch:
            patch.setattr(problem, "runs_before_factor", lambda *_: 0)
            patch.setattr(problem, "SmallQueue", problem.FactoredQueue)
            solution = solve(model)
            assert solution._problem.hardware == [FACTORED]
        solution._problem._with_roots = lambda *_: pytest.fail("the product forms were needed")
        return solution

    return only


def mean_queue(model):
    """Return the mean number that wait from the factor, and the estimate of its relative error."""
    with FACTORED:
        copies = FactoredSteadyState(model.process(), Numbers()).mean_queue
        return copies[0], spread(FACTORED, copies)


@pytest.mark.parametrize("name", MODELS)
def test_the_measures_and_laws_are_those_of_the_product_forms(name, factor_only):
    model = MODELS[name]
    ours, theirs = factor_only(model), solve(model, digits=15)
    sojourn = ["sojourn.sf(2)", "sojourn.pdf(2)", "sojourn.moment(2)"] if len(model.groups) == 1 else []
    for quantity in map(parse_quantity, QUANTITIES + sojourn):
        assert quantity.of(ours) == approx(float(quantity.of(theirs)), rel=5e-11), quantity
    found, error = mean_queue(model)
    assert abs(found / theirs.mean_queue - 1) < error


@pytest.mark.parametrize("name", ["cyclic", "unlike servers", "batches"])
def test_products_that_skip_the_zeros_give_the_same_queue(name, monkeypatch):
    monkeypatch.setattr(levels, "_LARGEST_DENSE", 0)
    monkeypatch.setattr(levels, "_ROWS_IN_CACHE", 2)
    found, error = mean_queue(MODELS[name])
    assert abs(found / solve(MODELS[name], digits=15).mean_queue - 1) < error < 5e-11


def test_rare_states_keep_their_digits(factor_only):
    model = MODELS["light traffic"]
    states = [(0, 3, (0, 0)), (2, 0, (0, 2)), (2, (2, 0)), (3, 0, (0, 3)), (12, 3, (3, 0))]
    expected = [float(p) for p in solve(model, digits=15).probabilities(states)]
    assert min(expected) < 1e-50
    assert factor_only(model).probabilities(states) == approx(expected, rel=5e-11)


@pytest.mark.skipif(np.finfo(np.longdouble).tiny > 1e-310, reason="extended floats have no wider range here")
def test_a_wait_below_the_range_of_floats_is_that_of_erlang(factor_only):
    c, solution = 200, factor_only(Queue(Exponential(1), Exponential(1), 200))
    with mpmath.workdps(30):
        waiting = c / mpmath.factorial(c) / (c - 1)
        expected = waiting / (waiting + sum(1 / mpmath.factorial(n) for n in range(c)))
        assert abs(solution.prob_wait / expected - 1) < 5e-11
        assert abs(solution.wait.sf(1) / expected * mpmath.exp(c - 1) - 1) < 5e-11


def test_the_roots_and_what_needs_them_come_from_the_product_forms():
    ours, theirs = solve(MODELS["Coxian"]), solve(MODELS["Coxian"], digits=15)
    for quantity in map(parse_quantity, ["wait.decay_rate", "wait.transform(1)", "number.pgf(0.5)"]):
        assert quantity.of(ours) == approx(float(quantity.of(theirs)), rel=5e-11)
    assert [term.root for term in ours.terms] == approx([complex(w) for w in theirs.roots], rel=5e-11)
    assert pickle.loads(pickle.dumps(ours)).mean_wait == ours.mean_wait


def spoiled(function, share):
    """Return a function whose matrices have their first column scaled."""

    def wrong(*arguments):
        found = function(*arguments).copy()
        found[..., 0] *= 1 + share
        return found

    return wrong


@pytest.mark.parametrize("name", ["Coxian", "pairs", "long overloads"])
@pytest.mark.parametrize(
    ("owner", "function"),
    [(levels, "returns"), (FLOAT, "mean_times")],
    ids=lambda x: str(x)[:10],
)
def test_a_fault_in_the_factor_shows_in_the_estimate(monkeypatch, name, owner, function):
    right, _ = mean_queue(MODELS[name])
    monkeypatch.setattr(owner, function, spoiled(getattr(owner, function), 1e-9))
    found, error = mean_queue(MODELS[name])
    assert not error < max(1e-10, abs(found / right - 1))


def test_a_fault_in_the_sum_over_the_levels_is_mended_or_shows_in_the_estimate(monkeypatch):
    (right, _), invert = mean_queue(MODELS["pairs"]), FACTORED.invert
    for share, vouched in [(1e-9, True), (1e-3, False)]:
        monkeypatch.setattr(FACTORED, "invert", spoiled(invert, share))
        found, error = mean_queue(MODELS["pairs"])
        assert abs(found / right - 1) < error and (error < 5e-11) == vouched


@pytest.mark.parametrize("name", ["cyclic", "long overloads"])
def test_the_product_forms_take_over_if_the_doubling_stops_early(monkeypatch, name):
    expected = float(solve(MODELS[name], digits=15).mean_queue)
    monkeypatch.setattr(levels, "_MOST_DOUBLINGS", 1)
    assert np.isnan(mean_queue(MODELS[name])[0])
    monkeypatch.setattr(problem, "is_small", lambda *_: False)
    assert solve(MODELS[name]).mean_queue == approx(expected, rel=5e-11)


def test_next_to_load_one_the_product_forms_take_over():
    rho = 1 - Rational(1, 10**5)
    model = Queue(Exponential(rho / THREE_PHASES.mean), THREE_PHASES)
    assert mean_queue(model)[1] > 5e-11
    assert solve(model).mean_queue == approx(
        float(rho**2 * (1 + THREE_PHASES.scv) / (2 - 2 * rho)), rel=5e-11
    )


@pytest.mark.parametrize("A", [FLOAT, Flint(200)], ids=["float64", "200 bits"])
def test_both_kinds_of_band_solve_the_quadratic_equation(A):
    with A:
        up, local, down = (A.array(x) / 8 for x in ([[1, 2], [0, 1]], [[0, 1], [3, 0]], [[3, 1], [2, 2]]))
        times = A.mean_times(local, (up + down).sum(1))
        rise, fall = A.matmul(times, up), A.matmul(times, down)
        G = doubling.returns(A, doubling.Passages(rise, fall, rise, fall), 20)
        returning = doubling.returns(A, doubling.Rates(up, 0 * down, local, down), 20)
        assert doubling.distance(A, fall + A.matmul(rise, A.matmul(G, G)), G) < 100 * A.eps
        assert doubling.distance(A, returning, A.matmul(up, G)) < 100 * A.eps


a = sympy.Symbol("a", positive=True)


@pytest.mark.parametrize(
    "model",
    [
        Queue(MMPP([3 * a, 0.5], [[-1, 1], [0.5, -0.5]]), THREE_PHASES, 3),
        Queue(Exponential(1), Erlang(2, 4 * a), 2, batch=[1 - a / 2, a / 2]),
        Queue(Erlang(2, a), [Exponential(1), Erlang(2, 4)], fastest_first=True),
    ],
    ids=["a rate of arrivals", "the servers and the batches", "fastest first"],
)
def test_a_sweep_needs_no_single_solves_and_agrees_with_the_product_forms(monkeypatch, model):
    names = ["prob_empty", "mean_wait", "wait.ppf(0.9999)", "wait.var()", "number.sf(5)", "number.ppf(0.9)"]
    values = [0.5, 1, 1.5]
    with monkeypatch.context() as patch:
        patch.setattr(points, "solve", lambda *_, **__: pytest.fail("a point was solved singly"))
        found = sweep(model, {a: values}, names, progress=False)
    for place in (0, 2):
        solution = solve(model, {a: values[place]}, digits=15)
        for name in names:
            assert found[name][place] == approx(float(parse_quantity(name).of(solution)), rel=5e-11), name
