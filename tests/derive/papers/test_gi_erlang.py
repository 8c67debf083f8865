import numpy as np
import pytest
import sympy

import derive
from derive.papers.gi_erlang import phase_chain, roots, steady_state
from derive.papers.gi_erlang.many_servers import reasoning
from derive.papers.gi_erlang.setting import general
from derive.proofs import equation, vanishes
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


def test_the_root_equation_is_shanbhags():
    k, b = sympy.symbols("k b", positive=True)
    s, x, z, theta = sympy.symbols("s x z theta")
    psi = sympy.Function("psi")
    steps = derive.derivation(derive.Queue(derive.Transform(psi(s), s), derive.Erlang(k, mean=b)))
    assert steps["discounted_roots"].statement.args == (x**k, psi(theta + k * (1 - x * z) / b))
    assert steps["discounted_roots"].status == "proved"


def test_an_identity_in_the_roots_is_proved_only_for_the_order_that_was_reduced():
    statuses = [derive.derivation(derive.parse(text))["no_wait"].status for text in ("GI/E3/1", "GI/Ek/1")]
    assert statuses == ["proved", "checked"]


def test_lamberts_roots_are_those_of_the_chain():
    root, unit = derive.derivation(derive.parse("D/E3/1").subs({"rho": phase_chain.LOAD}))[
        "lambert_roots"
    ].statement
    (index,) = unit.lhs.indices
    found = [complex(root.rhs.subs(*unit.args).subs(index, j)) for j in (1, 2, 3)]
    assert np.poly(found) == approx(np.poly(phase_chain.PhaseChain({1.0: 1.0}, 3).roots()))


def test_a_wrong_formula_fails_its_check():
    def wrong(s):
        right = steady_state.jobs_found(s)
        return equation(right.lhs, right.rhs.subs(s.m, s.m + 1))

    assert phase_chain.tried(wrong, steady_state.jobs_found_cases).status == "failed"


def test_a_wrong_root_equation_fails_its_proof(monkeypatch):
    monkeypatch.setattr(roots, "root_equation", lambda s, psi, *_: equation(s.x**s.k, psi(s.nu * (1 + s.x))))
    assert not all(map(vanishes, roots.balance_residuals(general())))


def test_an_unstable_model_has_no_derivation():
    with pytest.raises(derive.UnstableError):
        derive.derivation(derive.Queue(derive.Deterministic(1), derive.Erlang(2, mean=1)))


def test_a_wrong_chance_of_no_wait_is_not_proved(monkeypatch):
    right = steady_state.no_wait
    monkeypatch.setattr(steady_state, "no_wait", lambda s: equation(s.f0, 2 * right(s).rhs))
    assert derive.derivation(derive.parse("GI/E3/1"))["no_wait"].status == "failed"


@pytest.mark.parametrize("text", ["D/M/2", "D/E3/4", "D/Ek/c"])
def test_lamberts_roots_for_several_servers_are_proved_only_with_the_servers_branches(monkeypatch, text):
    assert derive.derivation(derive.parse(text))["lambert_roots"].status == "proved"
    monkeypatch.setattr(reasoning, "_branch", lambda y: 1 - 2 * y)
    assert derive.derivation(derive.parse(text))["lambert_roots"].status == "failed"
