import re

import numpy as np
import pytest
import sympy

import derive
from derive.papers.gi_erlang.phase_chain import PhaseChain
from derive.processes.components import Move
from derive.proofs import equation
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.tolerance import approx


@pytest.mark.parametrize(
    "text",
    [
        "GI/Ek/1",
        "D/E2/1",
        "D/E3/4",
        "GI/Ek/c",
        "Queue(Lognormal(3, scv=2), [Coxian([2, 1], [1/2]), Erlang(2, z)])",
        pytest.param("Queue(Weibull(2, mean=x), Erlang(200, mean=theta))", marks=pytest.mark.slow),
    ],
)
def test_every_step_holds(text):
    steps = derive.derivation(derive.parse(text))
    assert "characteristic_equation" in steps
    assert [step.name for step in steps if step.status == "failed"] == []


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("rate", [3, sympy.gamma(sympy.Rational(1, 3))])
def test_an_undefined_transform_needs_no_mean(servers, rate):
    s = sympy.Symbol("s")
    gaps = derive.Transform(sympy.Function("psi")(s), s)
    assert derive.derivation(derive.Queue(gaps, derive.Erlang(2, rate), servers)).ok


def test_the_root_equation_is_shanbhags():
    k, b = sympy.symbols("k b", positive=True)
    s, x, z, theta = sympy.symbols("s x z theta")
    psi = sympy.Function("psi")
    steps = derive.derivation(derive.Queue(derive.Transform(psi(s), s), derive.Erlang(k, mean=b)))
    assert steps["discounted_roots"].statement.args == (x**k, psi(theta + k * (1 - x * z) / b))
    assert steps["discounted_roots"].status == "proved"


ON_THE_CHAIN = (
    "conolly_formula jobs_found waits_in_a_busy_period busy_period phases_found no_wait number_at_arrival "
    "wait_density wait_tail mean_wait number_over_time empty mean_served mean_busy_period"
)
EQUATIONS = "phase_completions characteristic_equation discounted_roots"


def test_the_statuses_for_one_server():
    assert_statuses(
        derive.derivation("D/E2/1"),
        proved=f"{EQUATIONS} lambert_roots vandermonde_weights",
        checked=ON_THE_CHAIN,
        cited="root_count",
    )
    assert_statuses(
        derive.derivation("GI/Ek/1"),
        proved=EQUATIONS,
        checked=f"vandermonde_weights {ON_THE_CHAIN}",
        cited="root_count",
    )


@pytest.mark.parametrize("text", ["D/M/2", "D/E3/4", "D/Ek/c"])
def test_the_statuses_for_several_servers(text):
    assert_statuses(
        derive.derivation(text),
        proved="lambert_roots",
        checked="characteristic_equation product_forms boundary wait number_over_time",
    )


def test_lamberts_roots_are_those_of_the_chain():
    root, unit = derive.derivation(derive.parse("D/E3/1").subs({"rho": 0.6}))["lambert_roots"].statement
    (index,) = unit.lhs.indices
    found = [complex(root.rhs.subs(*unit.args).subs(index, j)) for j in (1, 2, 3)]
    assert np.poly(found) == approx(np.poly(PhaseChain(derive.Deterministic(1), 3, 5.0).roots()))


def test_an_unstable_model_has_no_derivation():
    with pytest.raises(derive.UnstableError):
        derive.derivation(derive.Queue(derive.Deterministic(1), derive.Erlang(2, mean=1)))


def test_a_shifted_constant_in_the_characteristic_equation_fails():
    step = derive.derivation("D/E2/1")["characteristic_equation"]
    x, rho = sympy.symbols("x rho")
    assert step.judge(equation(x**2, sympy.exp(2 * (x - 1) / rho))).status == "proved"
    assert step.judge(equation(x**2 * sympy.exp(2 * (1 - x) / rho), 1)).status == "proved"
    assert step.judge(equation(x**2, sympy.exp((2 * x - 3) / rho))).status == "failed"


def test_a_true_statement_in_another_form_is_accepted():
    step = derive.derivation("Queue(Deterministic(1), Erlang(2, 3))")["mean_wait"]
    eta = sympy.IndexedBase("eta")
    other = (1 / (1 - eta[1]) + 1 / (1 - eta[2]) - 2) / 3
    assert step.judge(equation(step.statement.lhs, other)).status == "checked"


def test_a_spoilt_equation_for_several_servers_fails():
    steps = derive.derivation("D/E2/2")
    assert_spoilt_steps_fail([steps["characteristic_equation"], steps["wait"], steps["number_over_time"]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "D/E2/1",
        "GI/Ek/1",
        "Queue(Weibull(2, mean=1), Erlang(50, mean=0.999))",
        "D/Ek/c",
        "Queue(Gamma(1/2, mean=1), Hyperexponential([1/4, 3/4], [1/2, 3]), 200)",
        "Queue(Lognormal(3, scv=2), [Coxian([2, 1], [1/4]), Erlang(2, z)])",
        "Queue(Uniform(0, 1), PhaseType([1/2, 1/2, 0], [[-9, 2, 1], [1, -4, 1], [3, 1, -8]]), 2)",
    ],
)
def test_every_spoilt_relation_fails(text):
    assert_spoilt_steps_fail(derive.derivation(text))


@pytest.mark.slow
@pytest.mark.parametrize(
    "gaps",
    [
        "Uniform(a, b)",
        "Gamma(a, mean=1)",
        "Lomax(5/2, mean=1)",
        "Lognormal(1, scv=2)",
        "Empirical([2, 0, 1])",
        "Empirical([3, 1, 2, 0, 7, 5, 6, 4])",
        "Transform(exp(-s/2)/(1 + s/2), s)",
    ],
)
def test_a_spoilt_equation_fails_for_every_kind_of_gaps(gaps):
    steps = derive.derivation(f"Queue({gaps}, Erlang(3, mu))")
    assert steps.ok
    assert_spoilt_steps_fail(
        [steps[name] for name in ("characteristic_equation", "discounted_roots", "empty")]
    )


@pytest.mark.slow
@pytest.mark.parametrize("text", ["D/E2/1", "D/E2/2"])
def test_rearranged_statements_stand(text):
    assert_rearranged_steps_stand(derive.derivation(text))


@pytest.mark.parametrize(
    ("text", "step", "where"),
    [
        ("Queue(Uniform(0, 2), Erlang(2, 3))", "wait_tail", "for this model$"),
        (
            "Queue(Weibull(2, mean=1), Erlang(2, 3))",
            "wait_tail",
            "this model's k and rates with constant interarrival times",
        ),
        ("Queue(Deterministic(1), Erlang(2, mean=0.999))", "mean_wait", "formula for any k .* k = 3 at load"),
        ("Queue(Deterministic(1), Erlang(2, 3/2), 2)", "boundary", "for this model;"),
        ("Queue(Deterministic(1), Erlang(2, 3/2), 100)", "boundary", "digits, for two Erlang servers"),
    ],
)
def test_a_check_says_where_it_was_run(text, step, where):
    status, detail = derive.derivation(text)[step].evidence
    assert status == "checked"
    assert re.search(where, detail)


@pytest.mark.parametrize("text", ["D/E2/1", "GI/Ek/1", "D/E200/1", "D/E2/2", "GI/Ek/c"])
@pytest.mark.parametrize("last_too", [False, True])
def test_a_doubled_stage_rate_fails_the_characteristic_equation(monkeypatch, text, last_too):
    def doubled(law):
        return tuple(Move(stage, stage + 1, 2 * law.rate) for stage in range(law.k - 1))

    monkeypatch.setattr(derive.Erlang, "steps", property(doubled))
    if last_too:
        monkeypatch.setattr(
            derive.Erlang, "exit_rates", property(lambda law: (*[sympy.S.Zero] * (law.k - 1), 2 * law.rate))
        )
    assert derive.derivation(text)["characteristic_equation"].status == "failed"
