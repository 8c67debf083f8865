from dataclasses import replace

import numpy as np
import pytest
import sympy

import derive
from derive.methods.compensation import formulas, walk
from derive.models import shortest_delay as routing
from derive.papers.shortest_delay import convergence, jockeying, roots, vertical
from derive.proofs import equation, residual
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.routing import routed
from tests.tolerance import approx

GENERAL = derive.parse("ShortestDelay(Exponential(lambda), Erlang(r, rate=1))")
GENERAL_JOCKEYING = derive.parse("ShortestDelay(Exponential(lambda), Erlang(r, rate=1), jockeying=True)")

PROVED = "random_walk characteristic_equation jockeying_balance determinant_recurrence chebyshev_form "
PROVED += "eigenvalues standing_waves idle_servers "
PROVED_WITHOUT_JOCKEYING = """
    inner_balance vertical_balance horizontal_balance ratios small_roots vertical_conditions
    vertical_compensation vertical_weights horizontal_system horizontal_compensation starting_equation
    feasible_terms limit_ratios limit_coefficients convergence_index weight_bound large_root_bound index_bound
    moment_sums tail_sum
"""
CHECKED = "jockeying_matrix reduced_matrices characteristic_polynomials starting_values coefficients "


def plain(expr):
    return expr.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in expr.atoms(sympy.Symbol)})


def with_relation(step, place, relation):
    return step.judge([relation if i == place else own for i, own in enumerate(step.statement)]).status


def faster_ties(*arguments, transitions=routing.transitions):
    return tuple(move._replace(rate=3) if move.rate == 2 else move for move in transitions(*arguments))


@pytest.fixture(scope="module")
def steps():
    return derive.derivation(GENERAL)


def test_the_characteristic_equation_is_the_kernel(steps):
    a, b, lam, r = sympy.symbols("alpha beta lambda r")
    printed = (2 + lam) * a**r * b - lam * b ** (r + 1) - a**r * b**2 - a ** (r + 1)
    assert plain(residual(steps["characteristic_equation"].statement)) - printed == 0


def test_the_index_bound_and_all_that_it_rests_on_are_proved_for_every_order(steps):
    def premises(step):
        return {step.name}.union(*map(premises, step.rests_on))

    names = premises(steps["index_bound"])
    assert names > {"limit_coefficients", "vertical_weights", "small_roots", "inner_balance"}
    assert {steps[name].status for name in names} == {"proved"}


@pytest.mark.parametrize(("bound", "status"), [(-5, "failed"), (walk.r, "failed"), (walk.r + 2, "proved")])
def test_another_bound_on_the_index_is_judged_on_its_merits(steps, bound, status):
    assert with_relation(steps["index_bound"], 2, sympy.Le(convergence.N, bound, evaluate=False)) == status


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        GENERAL,
        GENERAL_JOCKEYING,
        routed(1, 0.01),
        routed(2, 0.99, jockeying=True),
        routed(12, 0.01),
        routed(30, 0.9),
        derive.parse("ShortestDelay(Exponential(r), Erlang(k + 1, rate=alpha))"),
    ],
    ids=repr,
)
def test_the_statuses(model):
    found = derive.derivation(model)
    if model.jockeying:
        assert_statuses(found, proved=PROVED, checked=CHECKED, cited="equilibrium")
    else:
        proved, checked = PROVED + PROVED_WITHOUT_JOCKEYING, CHECKED + "horizontal_matrices"
        assert_statuses(found, proved=proved, checked=checked, cited="equilibrium waiting_time")


@pytest.mark.slow
def test_every_spoilt_step_fails_for_a_symbolic_order(steps):
    assert_spoilt_steps_fail([step for step in steps if "matri" not in step.name])


@pytest.mark.slow
def test_every_spoilt_step_fails_with_jockeying():
    assert_spoilt_steps_fail(derive.derivation(routed(3, 0.9, jockeying=True)))


@pytest.mark.slow
def test_every_spoilt_step_fails_for_one_phase():
    names = "random_walk vertical_balance characteristic_equation vertical_conditions horizontal_matrices "
    names += "horizontal_compensation standing_waves feasible_terms limit_coefficients index_bound"
    found = derive.derivation(routed(1, 0.5))
    assert_spoilt_steps_fail([found[name] for name in names.split()])


@pytest.mark.slow
def test_rearranged_steps_stand():
    assert_rearranged_steps_stand(derive.derivation(routed(2, 0.6, jockeying=True)))


@pytest.mark.slow
def test_a_relation_that_holds_for_the_models_numbers_alone_is_accepted():
    found = derive.derivation(routed(3, 0.9))
    ratios, r = found["ratios"], 3
    own = ratios.statement[0].rhs.subs(walk.lam, sympy.Rational(3, 5))
    assert with_relation(ratios, 0, equation(walk.y, own)) == "proved"
    assert with_relation(found["index_bound"], 2, r + 2 > convergence.N) == "proved"
    assert with_relation(found["index_bound"], 2, r + 1 > convergence.N) == "failed"


@pytest.mark.slow
def test_a_symbol_of_the_model_is_not_taken_for_the_papers_letter(steps):
    slower = derive.derivation("ShortestDelay(Exponential(lambda), Erlang(r, rate=3))")
    for_rate_one = steps["characteristic_equation"].statement
    assert slower["characteristic_equation"].judge(for_rate_one).status == "failed"


def test_the_residue_sums_refuse_other_weights(steps):
    squared = equation(vertical.c[roots.i], vertical.short_weight() ** 2)  # it too has c_0 = 1
    assert steps["vertical_weights"].judge(squared).status == "failed"


@pytest.mark.parametrize("order", [1, 7, 20])
def test_the_limits_of_the_weights_solve_the_vertical_conditions_in_numbers(steps, order):
    rate = 1.4 / order
    found = sorted(np.roots([1, -2 - rate, *[0] * (order - 1), rate]), key=abs, reverse=True)
    rows = np.array([[z ** (m - order) for z in found] for m in range(order)])
    rows[0] = rate * rows[0] - 1
    v = sympy.lambdify((walk.z, walk.r, walk.lam), steps["limit_coefficients"].statement[0].rhs)
    weights = v(np.array(found), order, rate)
    assert np.allclose(np.linalg.solve(rows[:, 1:], -rows[:, 0]), weights[1:] / weights[0], 1e-9, atol=0)


def test_a_wrong_formula_for_the_weights_takes_the_index_bound_with_it(monkeypatch):
    wrong = formulas.vertical_weight() * walk.z
    monkeypatch.setattr(vertical, "short_weight", lambda: wrong.subs(walk.z, roots.roots[roots.i]))
    step = derive.derivation(GENERAL)["index_bound"]
    assert step.status == "failed"
    assert "rests on" in step.evidence.detail


def test_a_model_with_another_tie_rate_fails_every_step_about_its_walk(monkeypatch):
    monkeypatch.setattr(routing, "transitions", faster_ties)
    found = derive.derivation(routed(2, 0.5))
    assert "another rate" in found["random_walk"].evidence.detail
    assert {found[name].status for name in ("characteristic_equation", "index_bound")} == {"failed"}
    assert replace(found["horizontal_balance"], rests_on=()).status == "failed"


def test_the_equations_follow_the_transitions(monkeypatch):
    def faster(*arguments):
        *others, last = routing.transitions(*arguments)
        return *others, last._replace(rate=3)

    before = residual(roots.characteristic_equation())
    monkeypatch.setattr(walk, "transitions", faster)
    a, b, r = walk.alpha, walk.beta, walk.r
    assert sympy.expand(residual(roots.characteristic_equation()) - before - 2 * a**r * (b - a)) == 0


@pytest.mark.parametrize(
    ("load", "where"), [(0.9, "for this model;"), (0.9999, "this model's r = 7 at load")]
)
@pytest.mark.slow
def test_a_check_says_whether_it_ran_on_the_model_itself(load, where):
    assert where in derive.derivation(routed(7, load))["coefficients"].establish().detail


def test_with_jockeying_the_characteristic_equation_is_that_of_the_starting_values():
    steps = derive.derivation("ShortestDelay(Exponential(lambda), Exponential(1), jockeying=True)")
    gamma, j, lam = sympy.symbols("gamma j lambda")
    stated = plain(residual(steps["characteristic_equation"].statement))
    assert set(sympy.solve(stated.subs(j, 0), gamma)) == {1, lam / 2}
    assert "waiting_time" not in steps


def test_a_letter_that_the_model_uses_gets_a_prime():
    step = derive.derivation("ShortestDelay(Exponential(alpha), Erlang(2, rate=1))")[
        "characteristic_equation"
    ]
    assert {symbol.name for symbol in step.statement.free_symbols} == {"alpha", "alpha'", "beta"}


@pytest.mark.parametrize("order", [2, 5, 8])
def test_the_eigenvalues_of_the_reduced_matrices_are_cosines(order):
    for sign in (1, -1) if order % 2 == 0 else (1,):
        found = sorted(jockeying.reduced_matrix(order, sign).charpoly().nroots())
        cosines = [2 * sympy.cos(sympy.pi * j / order).n() for j in range(sign < 0, order + 1, 2)]
        assert list(map(float, found)) == approx(sorted(map(float, cosines)), abs=1e-12)


def test_an_unstable_model_has_no_derivation():
    with pytest.raises(derive.UnstableError):
        derive.derivation(routed(2, 1))


def test_the_characteristic_equation_is_in_the_models_own_terms():
    step = derive.derivation("ShortestDelay(Exponential(3/5), Erlang(3, mu))")["characteristic_equation"]
    alpha, beta, mu = sorted(step.statement.free_symbols, key=str)
    rate = sympy.Rational(3, 5) / mu
    printed = (2 + rate) * alpha**3 * beta - rate * beta**4 - alpha**3 * beta**2 - alpha**4  # (3.1)
    assert sympy.cancel((step.statement.lhs - step.statement.rhs) / printed).is_number
