import pytest
import sympy

import derive
from derive.methods.compensation import walk
from derive.models import shortest_delay as routing
from derive.papers.shortest_delay import convergence, jockeying, limits, measures, vertical
from derive.proofs import equation, residual
from tests.routing import routed
from tests.tolerance import approx

GENERAL = derive.parse("ShortestDelay(Exponential(lambda), Erlang(r, rate=1))")


def plain(expr):
    return expr.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in expr.atoms(sympy.Symbol)})


@pytest.fixture(scope="module")
def steps():
    return derive.derivation(GENERAL)


def test_the_characteristic_equation_is_the_kernel(steps):
    a, b, lam, r = sympy.symbols("alpha beta lambda r")
    printed = (2 + lam) * a**r * b - lam * b ** (r + 1) - a**r * b**2 - a ** (r + 1)
    assert plain(residual(steps["characteristic_equation"].statement)) - printed == 0


@pytest.mark.parametrize(
    "name",
    [
        "characteristic_equation",
        "chebyshev_form",
        "weight_bound",
        "large_root_bound",
        "index_bound",
        "tail_sum",
    ],
)
def test_a_step_is_proved_for_every_order(steps, name):
    assert steps[name].status == "proved"


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        GENERAL,
        routed(1, 0.5),
        routed(2, 0.9, jockeying=True),
        routed(30, 0.9),
        derive.parse("ShortestDelay(Exponential(r), Erlang(k + 1, rate=alpha))"),
    ],
    ids=repr,
)
def test_no_step_fails(model):
    assert [step.name for step in derive.derivation(model) if step.status == "failed"] == []


@pytest.mark.slow
def test_the_horizontal_solution_and_the_feasible_terms_are_proved(steps):
    assert {
        steps[name].status for name in ("horizontal_compensation", "standing_waves", "feasible_terms")
    } == {"proved"}


def test_with_jockeying_the_characteristic_equation_is_that_of_the_starting_values():
    steps = derive.derivation(
        derive.parse("ShortestDelay(Exponential(lambda), Exponential(1), jockeying=True)")
    )
    gamma, j, lam = sympy.symbols("gamma j lambda")
    equation = plain(residual(steps["characteristic_equation"].statement))
    assert set(sympy.solve(equation.subs(j, 0), gamma)) == {1, lam / 2}
    assert "waiting_time" not in steps


def test_a_letter_that_the_model_uses_gets_a_prime():
    steps = derive.derivation(derive.parse("ShortestDelay(Exponential(alpha), Erlang(2, rate=1))"))
    assert {s.name for s in steps["characteristic_equation"].statement.free_symbols} == {
        "alpha",
        "alpha'",
        "beta",
    }


def test_the_equations_follow_the_transitions(monkeypatch):
    def faster(*arguments):
        *others, last = routing.transitions(*arguments)
        return *others, last._replace(rate=3)

    before = residual(vertical.characteristic_equation())
    monkeypatch.setattr(walk, "transitions", faster)
    a, b, r = walk.alpha, walk.beta, walk.r
    assert sympy.expand(residual(vertical.characteristic_equation()) - before - 2 * a**r * (b - a)) == 0


def test_wrong_vertical_weights_do_not_pass():
    weights = vertical.weights(2)
    assert vertical.is_solution(weights)
    assert not vertical.is_solution([weights[0], weights[2], weights[1]])


def test_a_wrong_bound_is_not_proved(monkeypatch):
    monkeypatch.setattr(convergence, "limit_weight", lambda: (walk.z - 1) / (walk.r * walk.z - 2 - walk.lam))
    assert derive.derivation(GENERAL)["index_bound"].status == "failed"


@pytest.mark.parametrize("order", [2, 5, 8])
def test_the_eigenvalues_of_the_reduced_matrices_are_cosines(order):
    for sign in (1, -1) if order % 2 == 0 else (1,):
        found = sorted(jockeying.reduced_matrix(order, sign).charpoly().nroots())
        cosines = [2 * sympy.cos(sympy.pi * j / order).n() for j in range(sign < 0, order + 1, 2)]
        assert list(map(float, found)) == approx(sorted(map(float, cosines)), abs=1e-12)


def test_an_unstable_model_has_no_derivation():
    with pytest.raises(derive.UnstableError):
        derive.derivation(routed(2, 1))


def test_the_limits_of_the_coefficients_are_checked(steps):
    assert steps["limit_coefficients"].status == "checked"


@pytest.mark.slow
@pytest.mark.parametrize("place", range(5))
def test_a_wrong_limit_fails(monkeypatch, place):
    stated = limits.limit_coefficients()
    stated[place] = equation(stated[place].lhs, stated[place].rhs + sympy.Rational(1, 1000))
    monkeypatch.setattr(limits, "limit_coefficients", lambda: stated)
    assert derive.derivation(GENERAL)["limit_coefficients"].status == "failed"


def test_a_sum_that_is_off_by_a_constant_is_not_proved(monkeypatch):
    tail, sums = measures.tail_sum(), measures.power_sums()
    monkeypatch.setattr(measures, "tail_sum", lambda: equation(tail.lhs, tail.rhs + 1))
    monkeypatch.setattr(measures, "power_sums", lambda: [equation(s.lhs, s.rhs + 1) for s in sums])
    spoilt = derive.derivation(GENERAL)
    assert spoilt["tail_sum"].status == spoilt["moment_sums"].status == "failed"


def test_the_characteristic_equation_is_in_the_models_own_terms():
    step = derive.derivation("ShortestDelay(Exponential(3/5), Erlang(3, mu))")["characteristic_equation"]
    alpha, beta, mu = sorted(step.statement.free_symbols, key=str)
    rate = sympy.Rational(3, 5) / mu
    printed = (2 + rate) * alpha**3 * beta - rate * beta**4 - alpha**3 * beta**2 - alpha**4  # (3.1)
    assert sympy.cancel((step.statement.lhs - step.statement.rhs) / printed).is_number
