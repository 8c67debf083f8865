"""Measures and tails of shortest-delay routing from the matrix G, against compensation and M/Er/2."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import numeric
from derive import Erlang, Exponential, Queue, ShortestDelay
from numeric.batch_axis import Columns, Numbers
from numeric.compensation import factored
from numeric.compensation.problems import RoutingProblem
from numeric.precision.adaptive import spread, tolerance
from numeric.precision.arithmetic import FLOAT
from numeric.sweeps import points
from tests.tolerance import approx


def routing(r, load, jockeying=False):
    return ShortestDelay(Exponential(2 * load), Erlang(r, mean=1), jockeying=jockeying)


def floats(solution):
    return {name: float(value) for name, value in solution.summary().items()}


def refuse(*_, **__):
    raise AssertionError("the matrix G was not enough")


@pytest.mark.parametrize(("r", "load"), [(1, 0.3), (2, 0.999), (3, 0.01), (4, 0.7)])
def test_the_matrix_alone_gives_the_summary_of_compensation(r, load, monkeypatch):
    expected = floats(numeric.solve(routing(r, load), digits=14))
    monkeypatch.setattr(RoutingProblem, "steady_state", refuse)
    assert numeric.solve(routing(r, load)).summary() == approx(expected, rel=1e-11)


@pytest.mark.parametrize(("r", "load"), [(1, 0.5), (3, 1e-6), (5, 0.01), (6, 0.999)])
def test_with_jockeying_the_summary_is_that_of_one_line(r, load):
    expected = floats(numeric.solve(Queue(Exponential(2 * load), Erlang(r, mean=1), servers=2), digits=14))
    assert numeric.solve(routing(r, load, True)).summary() == approx(expected, rel=1e-11)


@pytest.mark.parametrize("fault", ["an early cut", "an early end"])
def test_the_estimate_covers_a_fault_and_refuses_it(fault, monkeypatch):
    model, weights = routing(2, Fraction(4, 5)), factored.gap_weights
    expected = float(numeric.solve(model, digits=14).prob_empty)
    if fault == "an early cut":
        monkeypatch.setattr(factored, "gap_weights", lambda *given: weights(*given)[:18])
    else:
        monkeypatch.setattr(factored, "_MOST_ITERATIONS", 20)
    with FLOAT:
        copies = factored.FactoredWalk(model.process(), Numbers()).prob_empty
    assert tolerance(10) < abs(copies[0] / expected - 1) < spread(FLOAT, copies)
    assert numeric.solve(model).prob_empty == approx(expected, rel=1e-11)


@pytest.mark.parametrize("jockeying", [False, True])
def test_a_sweep_solves_no_point_by_itself(jockeying, monkeypatch):
    model, loads = routing(3, sympy.Symbol("rho", positive=True), jockeying), np.linspace(0.02, 0.95, 32)
    monkeypatch.setattr(points, "solve", refuse)
    swept = numeric.sweep(model, {"rho": loads}, ["prob_wait", "mean_number", "mean_wait"], progress=False)
    for place in (0, 31):
        expected = floats(numeric.solve(model, {"rho": loads[place]}, digits=14))
        for name in ("prob_wait", "mean_number", "mean_wait"):
            assert swept[name][place] == approx(expected[name], rel=1e-11)


@pytest.mark.slow
def test_the_swept_tails_and_quantiles_are_those_of_the_trees(monkeypatch):
    model, loads = routing(2, sympy.Symbol("rho", positive=True)), [0.1, 0.9]
    names = ["wait.ppf(0.99)", "wait.sf(3)", "wait.pdf(1)", "sojourn.ppf(0.25)", "sojourn.sf(4)"]
    expected = numeric.sweep(model, {"rho": loads}, names, digits=13)
    monkeypatch.setattr(points, "solve", refuse)
    for name, values in numeric.sweep(model, {"rho": loads}, names).items():
        assert values == approx(expected[name].astype(float), rel=2e-11, abs=0), name


def test_the_estimate_of_a_swept_tail_covers_an_early_cut(monkeypatch):
    rho, weights, times = sympy.Symbol("rho", positive=True), factored.gap_weights, [0, 2, 8]
    expected = numeric.solve(routing(2, Fraction(3, 10)), digits=14).wait.sf(times).astype(float)
    monkeypatch.setattr(factored, "gap_weights", lambda *given: weights(*given)[:9])
    with FLOAT:
        wait = factored.FactoredWalk(routing(2, rho).process(), Columns((rho,), np.array([[0.3]]))).wait
        copies = np.concatenate([wait.sf(np.array([t], float))[:, 0] for t in times], -1)
        assert np.isnan(wait.sf(np.array([30.0]))).all()
    errors = abs(copies[0] / expected - 1)
    assert errors[-1] > tolerance(10) and (errors < spread(FLOAT, copies)).all()


@pytest.mark.parametrize(("r", "load"), [(1, 0.999), (2, 0.9), (3, 0.05)])
def test_a_mean_and_the_nearer_tails_of_a_single_solve_need_no_trees(r, load, monkeypatch):
    def asked(solution):
        laws = solution.wait, solution.sojourn
        return [float(x) for law in laws for x in (law.mean(), law.sf(1), *law.sf([0, 1e-9, 0.5]))]

    expected = asked(numeric.solve(routing(r, load), digits=14))
    monkeypatch.setattr(RoutingProblem, "steady_state", refuse)
    assert asked(numeric.solve(routing(r, load))) == approx(expected, rel=1e-11, abs=0)


def test_what_needs_the_trees_does_not_find_the_matrix_first(monkeypatch):
    def asked(wait):
        found = wait.sf(40), wait.ppf(0.99), wait.cdf(1), wait.pdf(1), wait.var(), wait.transform(1)
        return [float(x) for x in (*found, wait.decay_rate)]

    expected = asked(numeric.solve(routing(2, 0.5), digits=14).wait)
    monkeypatch.setattr(factored, "_levels", lambda *_: pytest.fail("G was found in vain"))
    assert asked(numeric.solve(routing(2, 0.5)).wait) == approx(expected, rel=5e-11, abs=0)


def test_a_single_tail_is_left_to_the_trees_after_an_early_cut(monkeypatch):
    model, weights = routing(2, Fraction(4, 5)), factored.gap_weights
    expected = float(numeric.solve(model, digits=14).wait.sf(2))
    monkeypatch.setattr(factored, "gap_weights", lambda *given: weights(*given)[:18])
    with FLOAT:
        copies = factored.FactoredWalk(model.process(), Numbers()).wait.sf(np.array([2.0]))[:, 0]
    assert tolerance(10) < abs(copies[0] / expected - 1) < spread(FLOAT, copies)
    assert numeric.solve(model).wait.sf(2) == approx(expected, rel=1e-11)
