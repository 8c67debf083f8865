import pytest
import sympy

import derive
from derive import Component, Coxian, Erlang, Exponential, OnOffQueue, Queue, StructuredProcess
from derive.papers.structured import assumptions, equations, passage
from tests.structured_examples import CASES, batch_service, collision

lam, mu, c = sympy.symbols("lambda mu c", positive=True)
beta_0, eta = sympy.symbols("beta_0 eta")
GENERAL = StructuredProcess(Component(functions="A B C D", count=c))
slow = pytest.mark.slow


def broken(model):
    return [step.name for step in derive.derivation(model) if "does not hold" in step.reason]


@pytest.mark.parametrize(
    "model",
    [
        GENERAL,
        CASES["G"],
        Queue(Exponential(lam), Erlang(3, mu), servers=c, batch=[0.5, 0.5]),
        *(pytest.param(CASES[case], marks=slow) for case in "BCFH"),
        pytest.param(batch_service(lam, mu, 3, 4), marks=slow),
        pytest.param(Queue(Exponential(lam), Exponential(mu), servers=c, batch=[0.5, 0.5]), marks=slow),
        pytest.param(OnOffQueue([0, 1, 0.2], [1, 2, 1], [1, 3, 0], Exponential(1)), marks=slow),
        pytest.param(StructuredProcess(Component(a={1: 1, 0: 2}, d={1: 1, -3: 4})), marks=slow),
    ],
    ids=lambda model: repr(model)[:50],
)
def test_every_step_holds(model):
    assert [step.name for step in derive.derivation(model) if step.status == "failed"] == []


def test_the_equations_are_proved_for_undefined_generating_functions():
    steps = derive.derivation(GENERAL)
    names = ("drift", "product_form", "separation", "factors", "characteristic_equation", "squared_equation")
    assert {steps[name].status for name in names} == {"proved"}
    assert {str(f.func) for f in steps["characteristic_equation"].statement.atoms(sympy.Function)} == set(
        "ABCD"
    )
    assert steps["assumption_v"].status == "cited"


def test_the_squared_equation_of_example_4_3_has_the_factors_of_its_determinant():
    squared = derive.derivation(collision())["squared_equation"].statement
    outer = sympy.factor((squared.lhs - squared.rhs).subs(eta, 1))
    expected = (beta_0 - 1) * (3 * beta_0 + 1) * (16 * beta_0**3 - 11 * beta_0**2 - 2 * beta_0 + 1)
    assert sympy.cancel(outer / expected).is_number


def test_the_ergodicity_condition_is_a_load_below_one():
    model = Queue(Exponential(lam), Coxian([mu, 3], [0]), servers=c, batch=[0.25, 0.75])
    margin = derive.derivation(model)["ergodicity"].statement.rhs
    assert sympy.simplify(margin - (c / (1 / mu + sympy.Rational(1, 3)) - 7 * lam / 4)) == 0


def test_assumptions_that_fail_are_named():
    assert broken(CASES["F"]) == []
    assert broken(CASES["G"]) == ["assumption_v", "assumption_poisson_jumps"]
    assert broken(collision()) == ["assumption_distinct_factors"]
    assert broken(collision(1.001)) == []
    assert "assumption_iv" in broken(StructuredProcess(Component(a={1: 1}, d={1: 1, -9: 4})))


def test_an_assumption_that_fails_gives_way_to_a_true_statement():
    step = derive.derivation(CASES["G"])["assumption_v"]
    assert step.status == "proved"
    b, c = sympy.symbols("b_K c_K")
    assert [(type(r), *r.args) for r in step.statement] == [
        (sympy.Eq, b, 0),
        (sympy.Eq, c, 1),
        (sympy.Ne, b, c),
    ]


def test_a_process_that_is_not_ergodic_is_refused_with_its_drift():
    with pytest.raises(derive.UnstableError, match="the drift of its level is 2 "):
        derive.derivation(batch_service(8, 1, 3, 4))


@pytest.mark.parametrize(
    ("module", "name", "step"),
    [(equations, "trace", "characteristic_equation"), (passage, "_decay", "first_passage")],
)
def test_a_wrong_formula_fails_its_step(monkeypatch, module, name, step):
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: right(*arguments) * sympy.Rational(1001, 1000))
    assert derive.derivation(CASES["E"])[step].status == "failed"


def test_a_wrong_drift_is_not_proved_for_undefined_functions(monkeypatch):
    right = assumptions.descent
    monkeypatch.setattr(assumptions, "descent", lambda *arguments: 2 * right(*arguments))
    assert derive.derivation(GENERAL)["drift"].status == "failed"


@pytest.mark.parametrize("stages", [2, 4])
def test_what_the_paper_does_not_have_is_not_cited_from_it_for_a_large_process(stages):
    batch = [0.5, *[0] * 248, 0.5]
    steps = derive.derivation(Queue(Exponential(lam), Erlang(stages, mu), servers=3, batch=batch))
    assert steps["waiting_time"].status == "checked"
    assert "other moves" in steps["waiting_time"].evidence.detail
    assert steps["characteristic_equation"].status == ("proved" if stages == 2 else "checked")
