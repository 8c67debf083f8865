import pickle
from dataclasses import replace

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import numeric
from derive import Coxian, Erlang, Exponential, PhaseType, Queue, UnstableError, derivation, parse
from derive.processes.components import Move
from derive.proofs import equation, residual
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.tolerance import approx

lam1, lam2, p1, mu1, mu2, q1, s = sympy.symbols("lambda1 lambda2 p1 mu1 mu2 q1 s", positive=True)
w, x, theta, ibar, rate = sympy.symbols("w x theta ibar lambdabar")
j, n = sympy.symbols("j n", integer=True)
B, D, G, delta, i, z, ws, xs = map(sympy.IndexedBase, ("B", "D", "G", "delta", "i", "z", "w", "x"))
R, U, H = sympy.symbols("R U H", cls=sympy.Function)


@pytest.fixture(scope="module")
def steps():
    return derivation(parse("C2/C2/s"))


def same(found, printed):
    return sympy.cancel(sympy.expand(found - printed)) == 0


def coxian(first, second, chance, at):
    return chance * first / (at + first) + (1 - chance) * first / (at + first) * second / (at + second)


def test_the_algebra_is_proved_and_the_solution_is_checked(steps):
    assert_statuses(
        steps,
        proved="transitions balance_equations separation arrival_factor arrival_sums generating_function "
        "eigenvalues product determinant_recurrence proposition_1 characteristic_equation "
        "two_phases erlang_laws",
        checked="root_equations solution number_in_system measures one_server",
    )


@pytest.mark.slow
def test_what_rests_on_sums_over_matrices_of_rates_is_only_checked():
    assert_statuses(
        derivation("C2/E60/1"),
        proved="transitions determinant_recurrence proposition_1 erlang_laws",
        checked="balance_equations separation arrival_factor arrival_sums generating_function product "
        "characteristic_equation root_equations solution number_in_system measures one_server",
    )


def test_the_separation_is_the_printed_5_to_8(steps):
    _, _, five, six = steps["separation"].statement
    assert same(residual(five), D[2] * lam2 - (1 - p1) * lam1 * D[1] + x * D[2])
    printed = (
        w * q1 * mu1 * i[1] * R(ibar)
        + w * mu2 * (i[2] + 1) * R(ibar + delta[2] - delta[1])
        + (1 - q1) * mu1 * (i[1] + 1) * R(ibar + delta[1] - delta[2])
        - R(ibar) * (i[1] * mu1 + i[2] * mu2)
    )
    assert same(-residual(six), printed + x * R(ibar))
    first, second, _, eight = steps["arrival_factor"].statement
    assert same(second.rhs / first.rhs, (1 - p1) * lam1 / (x + lam2))
    assert same(eight.rhs, coxian(lam1, lam2, p1, x))


def test_the_differential_equation_and_its_matrix_are_the_printed_10_and_12(steps):
    u = U(z[1], z[2])
    printed = u.diff(z[1]) * (mu1 * z[1] - w * z[1] * q1 * mu1 - (1 - q1) * mu1 * z[2])
    printed += u.diff(z[2]) * (mu2 * z[2] - w * z[1] * mu2)
    assert sympy.expand(residual(steps["generating_function"].statement) - printed + x * u) == 0
    printed = sympy.Matrix([[-w * q1 * mu1 + mu1, -(1 - q1) * mu1], [-w * mu2, mu2]])
    assert (steps["eigenvalues"].statement[0].rhs - printed).expand().is_zero_matrix


def test_the_recurrence_is_that_of_proposition_1(steps):
    mu, q = map(sympy.IndexedBase, ("mu", "q"))
    rule = steps["determinant_recurrence"].statement[-1].rhs.subs(n, 3).doit()
    assert same(rule, (mu[3] - theta) * H(2) - w * q[3] * mu[3] * (1 - q[1]) * mu[1] * (1 - q[2]) * mu[2])


def test_the_root_equations_are_the_printed_22_and_its_explicit_form(steps):
    printed = coxian(lam1, lam2, p1, x) * coxian(mu1, mu2, q1, -theta) - 1
    assert sympy.factor(residual(steps["characteristic_equation"].statement) - printed) == 0
    explicit, discriminant = steps["two_phases"].statement
    assert same(discriminant.rhs, (mu2 - mu1 + w * q1 * mu1) ** 2 + 4 * mu1 * mu2 * (1 - q1) * w)
    assert same(
        explicit.lhs, (s - 2 * j) * sympy.sqrt(discriminant.lhs) - s * (mu1 + mu2) + q1 * s * mu1 * w + 2 * x
    )


def test_the_laws_and_measures_are_the_printed_31_to_40(steps):
    w, x = ws[j], xs[j]
    common = B[j] * (lam1 + x)
    printed = [
        common * G[j] / x * (1 - w) * w**n,
        common * R(j, ibar) * w ** (n + 1) / rate,
        common * G[j] * w ** (n + 1) / rate,
        common * G[j] / x * w ** (s + 1) / (1 - w),
        common * G[j] / x * w**s,
        common * G[j] * w ** (s + 1) / (1 - w) / rate,
    ]
    derived = [*steps["number_in_system"].statement[:3], *steps["measures"].statement]
    for statement, term in zip(derived, printed, strict=True):
        assert sympy.simplify(statement.rhs.function / term) == 1


def test_erlang_laws_give_back_the_first_papers_12(steps):
    k, m, lam, mu = sympy.symbols("k m lambda mu", positive=True)
    first = derivation(Queue(Erlang(k, lam), Erlang(m, mu), s))["characteristic_equation"]
    assert steps["erlang_laws"].statement[-1] == first.statement


def test_the_solvers_roots_satisfy_the_explicit_equation():
    model = Queue(Coxian([3, 5], [0.25]), Coxian([2, 0.75], [0.5]), 4)
    steps = derivation(model)
    letters = {e.lhs: e.rhs for e in steps["transitions"].statement if e.lhs.is_Symbol}
    explicit, discriminant = steps["two_phases"].statement
    left = explicit.lhs.subs(*discriminant.args).subs(w, model.arrival.transform(x)).subs(letters)
    found = [model.arrival.transform(sympy.nsolve(left.subs(j, count), x, 20)) for count in range(5)]
    assert sorted(map(float, found)) == approx(sorted(root.real for root in numeric.solve(model).roots))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cases"),
    [
        ("C2/M/4", {"exponential_service"}),
        ("Ek/C2/s", {"two_phases", "erlang_arrivals", "one_server"}),
        ("C2/E60/1", {"one_server"}),
        ("M/H2/200", {"two_phases"}),
        ("C2/E4/2", set()),
        ("Queue(Exponential(1), [Exponential(1), Exponential(2), Exponential(mu)])", {"exponential_service"}),
        ("Queue(Erlang(k, lam), [Erlang(r, mu1), Erlang(r, mu2)])", {"erlang_arrivals"}),
        ("Queue(Exponential(x), Coxian([w, theta], [j]), servers=2)", {"two_phases"}),
        ("Queue(Exponential(1/2), Coxian([2, 1, 3], [1, 0]), servers=2)", {"exponential_service"}),
        (
            "Queue(Erlang(100000, mean=2), ErlangMixture([1/2, 0, 1/2], 9), servers=100000)",
            {"erlang_arrivals"},
        ),
        (
            "Queue(fit(1, 0.021), PhaseType([1/2, 1/2, 0], [[-9, a, 1], [1, -4, 1], [b, 1, -8]]), servers=2)",
            set(),
        ),
    ],
)
def test_a_model_gets_its_own_special_cases_in_short_statements(text, cases):
    model = parse(text)
    steps = derivation(model)
    assert steps.ok
    assert set(steps.names) & {"two_phases", "erlang_arrivals", "one_server", "exponential_service"} == cases
    assert max(len(str(step.statement)) for step in steps) < 1500
    statement = steps["characteristic_equation"].statement
    assert isinstance(statement, sympy.Eq)
    assert set(model.symbols) - {model.servers} <= statement.free_symbols


@pytest.mark.parametrize("text", ["C2/E60/1", "Queue(Exponential(1), [Erlang(2, 3), Exponential(mu)])"])
def test_many_phases_and_servers_that_differ_are_derived(text):
    assert derivation(parse(text)).ok


@st.composite
def laws(draw):
    size = draw(st.integers(1, 5))
    rows = [[draw(st.sampled_from([0, 0, 0, 1, 3])) for _ in range(size)] for _ in range(size)]
    cyclic = draw(st.booleans())
    for a, row in enumerate(rows):
        row[: a + 1] = [*(row[:a] if cyclic else [0] * a), 0]
        row[a] = -sum(row) - draw(st.integers(0 if any(row[a:]) else 1, 2)) - cyclic
    weights = draw(st.lists(st.integers(0, 2), min_size=size, max_size=size).filter(any))
    return PhaseType([sympy.Rational(weight, sum(weights)) for weight in weights], rows)


@pytest.mark.slow
@settings(max_examples=10)
@given(laws(), st.lists(laws(), min_size=1, max_size=3), st.integers(1, 3))
def test_any_phase_type_laws_and_any_servers_are_derived(arrival, service, copies):
    slow = PhaseType(arrival.initial, arrival.subgenerator / 1000)
    steps = derivation(Queue(slow, service * copies))
    assert [step.name for step in steps if step.status == "failed"] == []


def test_an_unstable_model_is_refused_with_its_load():
    with pytest.raises(UnstableError, match=r"1\.5"):
        derivation(Queue(Exponential(1), Coxian([1, 1], [0.5])))


def test_a_changed_transition_changes_the_equations():
    back = sympy.Symbol("b", positive=True)
    steps = derivation(Queue(Exponential(lam1), PhaseType([1, 0], [[-mu1, mu1], [back, -back - mu2]]), 2))
    returning = mu1 * mu2 / ((mu1 - theta) * (back + mu2 - theta) - mu1 * back)
    assert same(steps["characteristic_equation"].statement.lhs, lam1 / (lam1 + x) * returning)
    assert steps["separation"].statement[-1].has(R(ibar + delta[2] - delta[1]) * w)
    assert "proposition_1" not in steps
    assert steps.ok


SMALL = "Queue(Erlang(2, 3), Coxian([2, 1], [3/4]), 2)"
DENSE = "PhaseType([1/2, 1/2, 0], [[-9, 2, 1], [1, -4, 1], [3, 1, -8]])"


def test_a_spoilt_root_equation_or_measure_fails():
    steps = derivation(SMALL)
    assert_spoilt_steps_fail(
        [steps[name] for name in ("characteristic_equation", "root_equations", "measures")]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        SMALL,
        "C2/M/s",
        "C2/Er/1",
        "Ek/H2/200",
        "Queue(Exponential(1), [Erlang(2, 3), Exponential(mu)])",
        f"Queue({DENSE}, {DENSE}, 2)",
    ],
)
def test_every_spoilt_relation_fails(text):
    # The link to the Erlang paper and the determinants are the same for every model.
    common = () if text == SMALL else ("erlang_laws", "determinant_recurrence", "proposition_1")
    assert_spoilt_steps_fail([step for step in derivation(text) if step.name not in common])


@pytest.mark.slow
def test_rearranged_statements_stand():
    assert_rearranged_steps_stand(derivation(SMALL))


def test_a_true_statement_in_another_form_is_accepted(steps):
    step = steps["number_in_system"]
    *others, (after, _) = (relation.args for relation in step.statement)
    through_the_roots = [*step.statement[:3], equation(after, others[2][1])]
    assert step.judge(through_the_roots).status == "checked"
    cleared = equation(coxian(lam1, lam2, p1, x), 1 / coxian(mu1, mu2, q1, -theta))
    assert steps["characteristic_equation"].judge(cleared).status == "proved"


def test_a_small_model_is_checked_on_its_own_chain_and_a_large_one_says_where():
    assert "this model" in derivation(SMALL)["solution"].evidence.detail
    detail = derivation("Queue(Exponential(100), Coxian([2, 1], [3/4]), 200)")["solution"].evidence.detail
    assert "this model" not in detail
    assert "(k, m, s) = (1, 2, 3)" in detail


@pytest.mark.parametrize(
    "text",
    [SMALL, *(pytest.param(text, marks=pytest.mark.slow) for text in ("C2/E60/1", "C5/Er/s", "Ek/C5/2"))],
)
@pytest.mark.parametrize("last_too", [False, True])
def test_a_doubled_stage_rate_fails_the_characteristic_equation(monkeypatch, text, last_too):
    def doubled(law):
        return tuple(Move(stage, stage + 1, 2 * law.rate) for stage in range(law.k - 1))

    monkeypatch.setattr(Erlang, "steps", property(doubled))
    if last_too:
        monkeypatch.setattr(
            Erlang, "exit_rates", property(lambda law: (*[sympy.S.Zero] * (law.k - 1), 2 * law.rate))
        )
    assert derivation(text)["characteristic_equation"].status == "failed"


@pytest.mark.slow
@pytest.mark.parametrize("text", ["H2/H2/1", "M/H2/2", "H2/E2/1"])
def test_the_characteristic_equation_of_a_fit_is_printed_in_letters(text):
    step = derivation(text)["characteristic_equation"]
    assert "sqrt" in str(step.statement) and "sqrt" not in str(step.shown)
    values = {x.symbol: x.value for x in step.symbols if x.value is not None}
    gap = residual(step.shown).xreplace(values) - residual(step.statement)
    point = {symbol: sympy.Rational(3 + k, 2) for k, symbol in enumerate(sympy.ordered(gap.free_symbols))}
    assert abs(gap.xreplace(point).evalf(30, chop=True)) < 1e-25
    assert pickle.loads(pickle.dumps(step)).shown == step.shown
    assert replace(step, statement=equation(x, 1)).shown is None
