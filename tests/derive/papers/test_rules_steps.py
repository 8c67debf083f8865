"""The derivation of a chain that is given by rules: every step is proved, and fails when it is spoilt."""

import pickle

import numpy as np
import pytest
import sympy

import numeric
from derive import Process, derivation
from derive.closed_forms.rules.birth_death import BirthDeathLaw
from derive.closed_forms.rules.stable import StableRegion
from derive.closed_forms.rules.sums import Hypergeometric
from derive.errors import TooLargeError, UnstableError
from derive.papers.rules.solution import Solved
from derive.proofs import equation
from tests import textbook_chains as chains
from tests.derive.output.test_latex import complaints, needs_pdflatex
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.marks import slow
from tests.tolerance import approx

lam, mu, theta, p, w = sympy.symbols("lambda mu theta p w", positive=True)
LEVELS = (
    "balance_equations boundary_equations stability separation characteristic_equation roots product_forms"
)
PRODUCT = "balance_equations boundary_equations local_balance stability product measures"
SOLVED = f"{LEVELS} boundary measures"


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (chains.SETUP, SOLVED),
        (chains.REPAIRMAN, "balance_equations steady_state measures"),
        (chains.INFINITE_SERVERS, PRODUCT),
        slow(chains.SETUP.subs({"lambda": 1, "mu": 2, "theta": 1}), SOLVED),
        slow(chains.WORKING_VACATIONS.subs({"mu": 2, "nu": 1}), SOLVED),
        slow(chains.BULK, SOLVED),
        slow(chains.CATASTROPHES, SOLVED),
        slow(chains.BATCHES.subs({"alpha": 1, "lambda": 2, "mu": 9}), SOLVED),
        slow(chains.N_POLICY, f"{SOLVED} balance_equations_2 product_forms_below_the_threshold"),
        slow(chains.ERLANG_A, f"{PRODUCT} balance_equations_2"),
        slow(Process(f"{chains.INFINITE_SERVERS.text}; n == 0 -> nu : n = 2"), PRODUCT),
    ],
)
def test_each_step_is_proved_and_fails_when_spoilt(model, names):
    steps = derivation(model)
    assert_statuses(steps, proved=names)
    assert_spoilt_steps_fail(steps)


@pytest.mark.slow
@pytest.mark.parametrize("model", [chains.CATASTROPHES, chains.DISCOURAGED])
def test_each_step_stands_when_rearranged(model):
    assert_rearranged_steps_stand(derivation(model))


def test_the_steps_for_setup_times_are_those_found_by_hand():
    steps = derivation(chains.SETUP)
    factors = (w - 1) * (mu * w - lam) * ((lam + theta) * w - lam)
    assert steps["characteristic_equation"].judge(equation(factors, 0)).status == "proved"
    assert steps["characteristic_equation"].judge(equation(factors * (w - 1), 0)).status == "failed"
    assert steps["stability"].judge(lam < mu).status == "proved"
    assert steps["stability"].judge(lam < theta).status == "failed"
    assert steps["measures"].statement[0].rhs == lam / (mu - lam) + lam / theta
    assert pickle.loads(pickle.dumps(steps["roots"])).status == "proved"


def test_the_root_outside_the_circle_is_refused():
    step = derivation(chains.CATASTROPHES)["roots"]
    root, inside = step.statement
    (radical,) = (x for x in root.rhs.atoms(sympy.Pow) if x.exp == sympy.S.Half)
    assert step.judge([equation(root.lhs, root.rhs.xreplace({radical: -radical})), inside]).status == "failed"


def test_the_roots_are_only_checked_where_the_region_is_not_shown_to_be_connected():
    model = Process("n : 0..; true -> (a - 2)**2 : n = n + 1; n > 0 -> 1 : n = n - 1")
    assert derivation(model)["roots"].status == derivation(model)["measures"].status == "checked"
    assert StableRegion([p, lam, mu], [1 - p, 1 - lam / (mu * (1 - p))]).is_connected
    assert not StableRegion([p], [(p - 1) * (p - 2)]).is_connected


def test_a_wrong_entry_in_the_table_of_series_is_found(monkeypatch):
    monkeypatch.setattr(Hypergeometric, "series", lambda terms, order: sympy.cosh(terms.x))
    assert derivation(chains.INFINITE_SERVERS)["measures"].status == "failed"


def test_a_wrong_product_is_found(monkeypatch):
    monkeypatch.setattr(BirthDeathLaw, "weight", lambda law, segment, level: (lam / mu) ** level)
    assert derivation(chains.INFINITE_SERVERS)["product"].status == "failed"


def test_an_unstable_or_a_very_large_chain_is_refused():
    with pytest.raises(UnstableError):
        derivation(chains.SETUP.subs({"lambda": 2, "mu": 1}))
    with pytest.raises(TooLargeError, match="states at most"):
        derivation("n : 0..3000; n < 3000 -> 1 : n = n + 1; n > 0 -> 2 : n = n - 1")


def test_an_update_may_copy_the_level_into_another_variable():
    assert_statuses(derivation(chains.VACATIONS), proved=SOLVED)
    model = "n : 0..2; m : 0..2; n < 2 -> a : n = n + 1; n > 0 -> 1 : n = n - 1, m = n"
    assert_statuses(derivation(model), proved="balance_equations steady_state measures")


@pytest.mark.slow
def test_with_many_roots_the_weights_solve_linear_equations_that_give_the_mean():
    model = chains.TANDEM.subs({"lambda": 1, "mu": 2, "nu": 3})
    steps = derivation(model)
    assert_statuses(steps, proved=SOLVED)
    (letter,) = steps["roots"].statement[0].atoms(sympy.Indexed)
    polynomial = steps["characteristic_equation"].statement.lhs
    inside = [x for x in sympy.Poly(polynomial).nroots() if abs(x) < 0.999]
    at_roots = {letter.base[j]: x for j, x in enumerate(inside, 1)}
    system = [(x.lhs - x.rhs).xreplace(at_roots) for x in steps["boundary"].statement]
    unknowns = sorted(sympy.Tuple(*system).atoms(sympy.Indexed), key=str)
    matrix, right = (np.array(x, complex) for x in sympy.linear_eq_to_matrix(system, unknowns))
    weights = dict(zip(unknowns, np.linalg.lstsq(matrix, right[:, 0], rcond=None)[0], strict=True))
    mean = steps["measures"].statement[0].rhs.xreplace(at_roots | weights)
    assert complex(mean).real == approx(numeric.solve(model).mean("n"))


@pytest.mark.slow
def test_formulas_that_take_too_long_to_prove_give_way_to_equations():
    high = "h : 0..2; h < 2 -> a : h = h + 1; h > 0 -> nu : h = h - 1"
    steps = derivation(f"{chains.ARRIVALS} {high}; h == 0 and n > 0 -> mu : n = n - 1")
    assert_statuses(steps, proved=SOLVED)


@pytest.mark.slow
@pytest.mark.parametrize("model", [chains.SETUP, chains.CATASTROPHES])
def test_the_linear_equations_and_the_measures_in_their_unknowns_fail_when_spoilt(model, monkeypatch):
    monkeypatch.setattr(Solved, "_explicitly", lambda solved: [])
    steps = derivation(model)
    assert "linear equations" in steps["boundary"].reason
    assert_spoilt_steps_fail([steps["boundary"], steps["measures"]])


@pytest.mark.slow
@needs_pdflatex
@pytest.mark.parametrize("model", [chains.N_POLICY, chains.ERLANG_A, chains.CATASTROPHES])
def test_the_derivation_compiles_and_fits_the_page(model, tmp_path):
    assert not complaints(derivation(model).latex(), tmp_path)
