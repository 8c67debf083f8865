import numpy as np
import pytest
import sympy

import derive
import numeric
from derive import Component, Coxian, Erlang, Exponential, OnOffQueue, Queue, StructuredProcess
from derive.models.base import Model
from derive.papers.checks import value
from derive.papers.structured import assumptions, equations, first_passage
from derive.papers.structured.setting import Setting
from derive.processes.components import Chain, Move
from derive.processes.listed import ListedProcess
from derive.processes.modulated import ModulatedProcess
from derive.proofs import equation
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.marks import slow
from tests.setup_queue import SetupQueue
from tests.structured_examples import CASES, batch_service, collision
from tests.tolerance import approx

lam, mu, c = sympy.symbols("lambda mu c", positive=True)
beta_0, eta = sympy.symbols("beta_0 eta")
GENERAL = StructuredProcess(Component(functions="A B C D", count=c))
SETUP = SetupQueue(0.5, 1, sympy.Rational(1, 3))
THREE_STAGES = Queue(Exponential(lam), Erlang(3, mu), servers=c, batch=[0.5, 0.5])
THREE_STATES = StructuredProcess(
    [Component([(0, 1, 2), (1, 2, mu), (2, 0, 3, -2), (1, 0, 1, 1)], count=2), Component([(0, 0, 0.25, 1)])]
)

ASSUMPTIONS = "assumption_i assumption_ii assumption_iii assumption_iv assumption_v assumption_poisson_jumps "
ALWAYS = "component_equilibrium drift inner_equations separation characteristic_equation "
TWO_STATES = "generating_functions product_form factors "
SYMMETRIC = "symmetric_equation squared_equation "
CITED = "ergodicity root_count equilibrium "


class Modulated(Model):
    """MMPP/M/2, which says nothing but its process."""

    def __init__(self, rate):
        self._store(rate=sympy.S(rate))

    def process(self):
        source = Chain(2, (Move(0, 1, 1), Move(1, 0, 2), Move(0, 0, self.rate, 1), Move(1, 1, 2, 1)))
        return ModulatedProcess([(source, 1)], Chain(1, (Move(0, 0, 1, -1),)), 2)


def broken(model):
    return [step.name for step in derive.derivation(model) if "does not hold" in step.reason]


@pytest.mark.parametrize(
    ("model", "proved", "checked"),
    [
        (
            CASES["F"],
            TWO_STATES + SYMMETRIC + "assumption_distinct_factors",
            "aggregated_vector first_passage",
        ),
        (CASES["G"], TWO_STATES + SYMMETRIC + "assumption_distinct_factors", "aggregated_vector"),
        (CASES["B"], TWO_STATES, "first_passage"),
        (CASES["H"], TWO_STATES, ""),
        (THREE_STAGES, "", "first_passage"),
        (SETUP, "", "first_passage"),
    ],
    ids=lambda given: repr(given)[:30],
)
def test_the_statuses(model, proved, checked):
    steps = derive.derivation(model)
    assert_statuses(
        steps, proved=ASSUMPTIONS + ALWAYS + proved, checked=f"{checked} waiting_time", cited=CITED
    )
    assert "for this model" in steps["waiting_time"].evidence.detail


@pytest.mark.slow
def test_the_statuses_for_undefined_generating_functions():
    assert_statuses(
        derive.derivation(GENERAL),
        proved=ALWAYS + TWO_STATES + SYMMETRIC,
        checked="aggregated_vector first_passage",
        cited=ASSUMPTIONS + CITED + "assumption_distinct_factors",
    )


@pytest.mark.parametrize(
    "model",
    [
        SETUP,
        *(
            slow(model)
            for model in (GENERAL, CASES["B"], CASES["C"], CASES["F"], CASES["G"], THREE_STAGES, THREE_STATES)
        ),
    ],
    ids=lambda model: repr(model)[:50],
)
def test_every_spoilt_step_fails(model):
    assert_spoilt_steps_fail(derive.derivation(model))


@pytest.mark.slow
@pytest.mark.parametrize("model", [CASES["F"], THREE_STAGES], ids=lambda model: repr(model)[:50])
def test_rearranged_steps_stand(model):
    assert_rearranged_steps_stand(
        [step for step in derive.derivation(model) if "assumption" not in step.name]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        CASES["D"],
        Modulated(1),
        Queue(Exponential(1), Coxian([1 + sympy.sqrt(2), 3], [0]), servers=3, batch=[0.5, 0.5]),
        batch_service(lam, mu, 3, 4),
        Queue(Exponential(lam), Exponential(mu), servers=c, batch=[0.5, 0.5]),
        Queue(Exponential(1e-9), Erlang(2, 1), servers=1000, batch=[0.5, 0.5]),
        derive.BreakdownQueue(Exponential(lam), Exponential(mu), c, 1, 2),
        derive.BreakdownQueue(Exponential(1), Exponential(1), 500, 1e-6, 1e6),
        OnOffQueue([0, 1, 0.2], [1, 2, 1], [1, 3, 0], Exponential(1)),
        OnOffQueue([1] * 200, [1] * 200, [999] * 200, Exponential(1)),
        StructuredProcess(Component(a={1: 1, 0: 2}, d={1: 1, -3: 4})),
        StructuredProcess([Component(functions=names, reach=2) for names in ("A B C D", "E G H L")]),
    ],
    ids=lambda model: repr(model)[:50],
)
def test_no_step_fails(model):
    assert [step.name for step in derive.derivation(model) if step.status == "failed"] == []


def test_the_other_way_to_write_a_root_of_the_quadratic_is_proved():
    s = Setting.of(CASES["E"])
    matrix, root = s.matrix(s.planes[0], s.ratio), sympy.sqrt(equations.discriminant(s, s.planes[0]))
    other = 2 * matrix[0, 1] / (matrix[0, 0] - matrix[1, 1] + s.x[s.i] * root)
    step = derive.derivation(CASES["E"])["factors"]
    assert step.judge(equation(s.beta[s.i], other)).status == "proved"
    assert step.judge(equation(s.beta[s.i], other.subs(s.x[s.i], 1))).status == "failed"


def test_doubling_the_failure_rate_in_the_transitions_changes_the_derivation(monkeypatch):
    model, process = CASES["E"], derive.BreakdownQueue.process

    def failing_faster(self):
        *sources, (server, count) = process(self).groups
        moves = (move._replace(rate=2 * move.rate) if move[:2] == (1, 0) else move for move in server.moves)
        return ModulatedProcess(sources, Chain(2, tuple(moves)), count)

    before = derive.derivation(model)
    expected = derive.derivation(derive.BreakdownQueue(Exponential(1.5), Exponential(1), 3, 0.4, 0.8))
    monkeypatch.setattr(derive.BreakdownQueue, "process", failing_faster)
    after = derive.derivation(model)
    for name in ("drift", "inner_equations", "product_form", "characteristic_equation"):
        assert after[name].statement == expected[name].statement
        assert after[name].judge(before[name].statement).status == "failed"


def test_arrivals_that_are_shared_out_wrongly_fail(monkeypatch):
    planes = Setting.planes.func

    def twice(self):
        return [p._replace(chain=Chain(2, p.chain.moves + p.chain.moves[-2:])) for p in planes(self)]

    monkeypatch.setattr(Setting, "planes", property(twice))
    steps = derive.derivation(CASES["E"])
    names = ("generating_functions", "drift", "inner_equations", "characteristic_equation")
    assert {steps[name].establish().status for name in names} == {"failed"}


def test_the_wait_with_setup_times_is_the_known_one():
    """The wait is the sum of that in M/M/1 and a setup time."""
    tail, _ = derive.derivation(SETUP)["waiting_time"].statement
    s, empty, t = Setting.of(SETUP), 0.2, 1.3
    roots, rows = (0.5, 0.6), ((0, -0.5), (0.12, 0.6))
    known = {s.t: t, s.letters.index("J"): 2, s.letters.index("U"): 1, sympy.Symbol("Lambda"): 0.5}
    known |= {s.beta: lambda _, j: roots[j - 1], sympy.IndexedBase("gamma"): lambda j: 1}
    known |= {sympy.IndexedBase("omega"): lambda j, m: rows[j - 1][m]}
    known |= {sympy.Function("q"): lambda u, t: empty * np.exp(-t / 3)}
    assert value(tail.rhs, known) == approx(2 * np.exp(-t / 3) - np.exp(-t / 2), rel=1e-10)


def test_the_wait_with_modulated_arrivals_is_that_of_the_solved_queue():
    model = Modulated(1)
    s, solution, t = Setting.of(model), numeric.solve(model), 0.7
    roots = np.array(solution.roots)
    levels = [[solution.probability((2 + n, m)) for m in (0, 1)] for n in (0, 1)]
    rows = np.linalg.solve(roots ** np.arange(2)[:, None], levels)
    known = {s.t: t, s.letters.index("J"): 2, s.beta: lambda _, j: roots[j - 1]}
    known |= {sympy.IndexedBase("gamma"): lambda j: 1, sympy.IndexedBase("R"): lambda m: 1 + m}
    known |= {sympy.IndexedBase("omega"): lambda j, m: rows[j - 1, m]}
    stated = derive.derivation(model)["waiting_time"].statement.rhs
    assert value(stated, known) == approx(solution.wait.sf(t), rel=1e-8)


def test_nothing_is_said_of_waits_unless_the_process_says_what_a_waiting_job_sees(monkeypatch):
    groups = SETUP.process().groups
    boundary = [("empty", (0, 0), 0.5), ((0, 1), "empty", 1)]
    monkeypatch.setattr(SetupQueue, "process", lambda _: ListedProcess(groups, boundary))
    assert "wait" not in " ".join(step.name + step.reason for step in derive.derivation(SETUP))


def test_the_first_passage_is_called_a_wait_only_where_it_is_one():
    models = CASES["B"], CASES["E"], SETUP
    assert ["wait" in derive.derivation(model)["first_passage"].reason for model in models] == [
        True,
        False,
        False,
    ]


def test_the_equations_for_undefined_generating_functions_are_in_those_functions():
    statement = derive.derivation(GENERAL)["characteristic_equation"].statement
    assert {str(f.func) for f in statement.atoms(sympy.Function)} == set("ABCD")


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
    [(equations, "trace", "characteristic_equation"), (first_passage, "_decay", "first_passage")],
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
def test_the_check_says_that_it_ran_on_another_process_if_the_model_is_large(stages):
    batch = [0.5, *[0] * 248, 0.5]
    steps = derive.derivation(Queue(Exponential(lam), Erlang(stages, mu), servers=3, batch=batch))
    assert steps["waiting_time"].status == "checked"
    assert "other moves" in steps["waiting_time"].evidence.detail
    assert steps["characteristic_equation"].status == "proved"
