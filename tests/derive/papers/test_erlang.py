import itertools

import numpy as np
import pytest
import sympy

import numeric
from derive import Erlang, Queue, UnstableError, derivation, parse
from derive.papers import checks
from derive.papers.erlang import balance, products
from derive.processes.components import Chain, Move
from derive.proofs import equation, residual
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.marks import slow
from tests.tolerance import approx

k, r, c, lam, mu = sympy.symbols("k r c lambda mu", positive=True)
alpha, gamma, nbar, C = sympy.symbols("alpha gamma nbar C")
i, j, l = sympy.symbols("i j l", integer=True)
a, beta, e, n, nu, x = map(sympy.IndexedBase, ("a", "beta", "e", "n", "nu", "x"))
p = sympy.Function("p")
GENERAL = Queue(Erlang(k, lam), Erlang(r, mu), c)


@pytest.fixture(scope="module")
def general():
    return derivation(GENERAL)


def same(statement, printed, **orders):
    values = {
        sympy.Symbol(name, positive=True): value
        for name, value in ({"k": 3, "r": 5, "c": 2} | orders).items()
    }
    return sympy.expand((residual(statement) - printed).subs(values).doit()) == 0


def over(term):
    return sympy.Sum(term, (i, 1, c))


PROVED = (
    "stages balance_equations lemma_1 lemma_2 common_power lemma_3 characteristic_equation lemma_5 "
    "idle_equations decay_rate "
)
CHECKED = "lemma_4 labelling theorem_1 boundary_weights waiting_time "


def test_the_statuses_for_any_orders(general):
    assert_statuses(
        general,
        proved=PROVED + "two_stages_odd_k two_stages_even_k",
        checked=CHECKED
        + "theorem_2 two_stages_solution one_server_weights one_server_constant one_server_solution",
        cited="product_form",
    )


@pytest.mark.parametrize("servers", [8, *(pytest.param(c, marks=pytest.mark.slow) for c in (6, 7, 40, 41))])
def test_the_proofs_go_through_whether_or_not_the_sums_over_the_servers_are_written_out(servers):
    steps = derivation(f"E5/E2/{servers}")
    assert {steps[name].status for name in [*PROVED.split(), "two_stages_odd_k"]} == {"proved"}


def test_the_statuses_for_one_server():
    steps = derivation("E2/E3/1")
    checked = CHECKED + "one_server_constant one_server_solution"
    assert_statuses(steps, proved=PROVED + "one_server_weights", checked=checked, cited="product_form")
    assert "rests on theorem_1 (checked)" in steps["one_server_constant"].evidence.detail


def test_the_characteristic_equation_fails_when_spoilt(general):
    assert_spoilt_steps_fail([general["characteristic_equation"]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "Ek/Er/c",
        "M/M/1",
        "Queue(Erlang(4, 5), Erlang(2, 1), servers=3)",
        "Queue(Erlang(100000, mean=2), Erlang(1000001, mean=1), servers=1000)",
    ],
)
def test_every_step_fails_when_spoilt_and_stands_when_rearranged(text):
    steps = derivation(text)
    assert_spoilt_steps_fail(steps)
    assert_rearranged_steps_stand(steps)


def test_a_researchers_own_version_of_the_characteristic_equation():
    step, rho = derivation("E2/E3/4")["characteristic_equation"], sympy.Symbol("rho")

    def version(factor):
        return sympy.Eq(
            2 * rho + 3, factor * alpha**2 * sum(x[i] for i in range(1, 5)) + 2 * rho * x[-1] / alpha**3
        )

    assert step.judge(version(0.75)).status == "proved"
    assert step.judge(version(sympy.Rational(3, 4) + sympy.Rational(1, 10**30))).status == "failed"
    with_a_further_root = sympy.Eq((2 * alpha - 1) * residual(step.statement), 0)
    assert step.judge(with_a_further_root).status == "failed"


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("lemma_1", {beta[-1]: abs(beta[-1])}),
        ("lemma_2", {over(beta[i]): over(beta[j])}),
        ("lemma_3", {x[i] * alpha**k: alpha**k, over(x[i]): c}),  # true of some products, but not of all
        ("lemma_3", {alpha: abs(alpha)}),
        ("lemma_3", {alpha: sympy.sqrt(alpha)}),
        ("characteristic_equation", {alpha: sympy.sqrt(alpha**2)}),
        ("theorem_1", {n[0]: 2 * n[0]}),
        ("waiting_time", {sympy.Symbol("t", nonnegative=True): 1, beta[-1, j]: beta[0, j]}),
    ],
)
def test_a_subtler_slip_fails(general, name, table):
    statement = general[name].statement
    parts = statement if isinstance(statement, sympy.Tuple) else [statement]
    wrong = [equation(part.lhs.xreplace(table), part.rhs.xreplace(table)) for part in parts]
    assert wrong != list(parts)
    assert general[name].judge(wrong).status == "failed"


def test_a_check_says_whether_it_ran_on_the_model_itself():
    def detail(text):
        return derivation(text)["lemma_4"].evidence.detail

    assert detail("Queue(Erlang(2, 3), Erlang(2, 2), servers=2)").endswith("for this model")
    assert detail("E2/E2/2").endswith("for E_2/E_2/2 at load 0.7")
    assert "smaller orders" in detail("M/E2/200")


def test_the_stated_equations_alone_give_the_wait():
    """Solve the steps' linear system for E_2/E_2/2, as a reader would, and compare with the solver."""
    model = Queue(Erlang(2, 3), Erlang(2, 2), 2)
    steps, letter = derivation(model), sympy.IndexedBase
    # With k = r = 2, Lemma 5 reads 7 gamma = 3 x_-1 + 2 (x_1 + x_2) gamma**2.
    roots = [
        (first, second, min(np.roots([2 * (1 + second), -7, 3 * first]), key=abs))
        for first, second in itertools.product((1, -1), repeat=2)
    ]
    factors = [{-1: first / g, 0: g**2, 1: g, 2: second * g} for first, second, g in roots]
    states = [(left, 0, *stages) for left in (1, 2) for stages in itertools.product(range(3), repeat=2)]
    idle = [state for state in states if 0 in state[2:]]
    system, total, mass = steps["boundary_weights"].statement

    def values(unknowns):
        weights, others = unknowns[:4], dict(zip(idle, unknowns[4:], strict=True))
        known = {lam: 3, mu: 2, a: lambda j: weights[j - 1], beta: lambda i, j: factors[j - 1][i]}
        known[letter("B")] = lambda label: checks.value(mass.rhs, known | {j: label})
        known[sympy.Symbol("P_I")] = sum(others.values())

        def probability(state):
            if min(state[2:]) <= 0:
                return others.get(tuple(state), 0)
            return checks.value(steps["theorem_1"].statement.rhs, known | {n: lambda i: state[i + 1]})

        return known | {p: probability, e: lambda i: np.eye(4, dtype=int)[i + 1]}

    def residuals(unknowns):
        rows = [(steps["idle_equations"].statement[state[0] - 1], state) for state in idle]
        rows += [(system, state) for state in states if state[0] == 2 and state not in idle]
        return [
            checks.value(
                residual(relation),
                values(unknowns)
                | {
                    nbar: np.array(state),
                    n: lambda i, state=state: state[i + 1],
                    nu: lambda i, state=state: int(state[i + 1] == 2),
                    sympy.Symbol("b", integer=True): np.count_nonzero(state[2:]),
                },
            )
            for relation, state in [*rows, (total, states[0])]
        ]

    constant = np.array(residuals(np.zeros(14)))
    matrix = np.array([residuals(unit) - constant for unit in np.eye(14)]).T
    unknowns, _, rank, _ = np.linalg.lstsq(matrix, -constant)
    assert rank == 14
    tail, mean, weight, decay = steps["waiting_time"].statement
    known = values(unknowns)
    known[letter("g")] = lambda label: checks.value(weight.rhs, known | {j: label})
    known[letter("theta")] = lambda label: checks.value(decay.rhs, known | {j: label})
    solution = numeric.solve(model)
    assert checks.value(mean.rhs, known) == approx(solution.mean_wait, rel=1e-9)
    at_two = checks.value(tail.rhs, known | {tail.lhs.args[0]: 2})
    assert at_two == approx(solution.wait.sf(2), rel=1e-9)


def test_the_balance_equations_are_the_printed_1_to_3(general):
    served = over(mu * nu[i] * p(nbar + e[0] - (r - 1) * e[i]) + mu * (1 - nu[i]) * p(nbar + e[i]))
    arrived = (
        p(nbar + e[-1]),
        p(nbar - e[0] - (k - 1) * e[-1]),
        over(nu[i] * p(nbar - (k - 1) * e[-1] - r * e[i])),
    )
    for statement, term in zip(general["balance_equations"].statement, arrived, strict=True):
        assert same(statement, p(nbar) * (lam + c * mu) - lam * term - served)


def test_lemma_2_is_the_printed_6_to_8(general):
    six, seven, eight = general["lemma_2"].statement
    assert same(six, lam + c * mu - beta[-1] * lam - over(beta[i] * mu))
    assert same(
        seven.subs(j, 1), lam + c * mu - beta[-1] * lam - beta[0] * mu / beta[1] ** (r - 1) - beta[2] * mu
    )
    assert same(eight, lam + c * mu - beta[-1] * lam / (beta[0] * beta[-1] ** k) - over(beta[i] * mu))


def test_the_characteristic_equation_is_the_printed_12(general):
    printed = alpha**r * (lam + c * mu) - x[-1] * lam - alpha ** (r + k) * over(x[i] * mu)
    assert same(general["characteristic_equation"].statement, printed)
    rho = sympy.Symbol("rho", positive=True)
    own = derivation(parse("E2/E3/4"))["characteristic_equation"].statement
    assert same(own, printed.subs({lam: 8 * rho, mu: 3}), k=2, r=3, c=4)


def test_the_gcd_reduces_12_to_the_printed_13():
    thirteen = derivation(Queue(Erlang(4, lam), Erlang(6, mu), c))["lemma_5"].statement[-1]
    assert same(thirteen, gamma**3 * (lam + c * mu) - x[-1] * lam - gamma**5 * over(x[i] * mu))


def test_two_stages_give_the_printed_18_with_the_factors_of_lemma_5(general):
    arrival, level, server, eighteen = general["two_stages_odd_k"].statement
    assert same(eighteen, gamma**2 * (lam + c * mu) - lam - gamma ** (2 + k) * (c - 2 * l) * mu)
    assert (arrival.rhs, level.rhs, server.rhs) == (gamma**-2, gamma ** (2 * k), x[i] * gamma**k)


def test_one_server_has_the_printed_weights_22_and_26(general):
    weight = general["one_server_weights"].statement[1].rhs.subs({r: 3, j: 2}).doit()
    printed = C * beta[-1, 2] * (1 - beta[1, 1] / beta[1, 2]) * (1 - beta[1, 3] / beta[1, 2])
    assert sympy.cancel(weight.subs(beta[0, 2], beta[1, 2] ** 3) * printed) == 1
    constant = general["one_server_constant"].statement[1]
    assert constant.rhs.subs(r, 2).doit() == k / ((1 - beta[1, 1]) * (1 - beta[1, 2]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cases"),
    [
        ("E2/E3/4", set()),
        ("E2/M/1", {"one_server_constant", "one_server_solution"}),
        ("M/E2/200", {"two_stages_odd_k", "two_stages_solution"}),
        ("E4/E2/3", {"two_stages_even_k", "two_stages_solution"}),
        ("E30/E60/1", {"one_server_weights", "one_server_constant", "one_server_solution"}),
        ("Queue(Erlang(100000, mean=2), Erlang(1000000, mean=1), servers=1000)", set()),
        ("Queue(Erlang(2*alpha, x), Erlang(3, x), servers=2)", set()),
    ],
)
def test_a_model_gets_its_own_special_cases_in_short_statements(text, cases):
    steps = derivation(parse(text))
    assert steps.ok
    assert {name for name in steps.names if name.startswith(("one_", "two_"))} == cases
    assert max(len(str(step.statement)) for step in steps) < 800


def test_the_unknown_is_kept_apart_from_a_rate_of_the_same_name():
    statement = derivation(Queue(Erlang(2, alpha), Erlang(3, mu), 2))["characteristic_equation"].statement
    assert sympy.degree(statement.rhs.doit(), alpha) == 1


def test_an_unstable_model_is_refused_with_its_load():
    with pytest.raises(UnstableError, match=r"1\.5"):
        derivation(Queue(Erlang(2, 2), Erlang(3, 2)))


def changed(change):
    class Changed(Erlang):
        def renewal(self, jump):
            chain = super().renewal(jump)
            return Chain(chain.size, tuple(map(change, chain.moves)))

    return Changed


def test_a_changed_transition_changes_the_equations():
    faster = changed(lambda move: move._replace(rate=2 * move.rate))
    steps = derivation(Queue(Erlang(k, lam), faster(r, mu), c))
    printed = alpha**r * (lam + 2 * c * mu) - x[-1] * lam - alpha ** (r + k) * over(2 * x[i] * mu)
    assert same(steps["characteristic_equation"].statement, printed)
    assert steps["balance_equations"].status == "failed"
    in_pairs = changed(lambda move: move._replace(jump=2 * move.jump))
    steps = derivation(Queue(in_pairs(2, lam), Erlang(3, mu), 2))
    assert steps["lemma_2"].statement[2].has(beta[0] ** -2)
    assert steps["lemma_3"].status == "failed"
    # Only a stage that the continuation from two and three stages never sees is changed.
    unequal = changed(lambda move: move._replace(rate=move.rate * (2 if move.source == 8 else 1)))
    assert derivation(Queue(unequal(10, lam), Erlang(3, mu)))["characteristic_equation"].status == "failed"


@pytest.mark.parametrize("text", ["E2/E3/2", slow("Ek/Er/c")])
@pytest.mark.parametrize(("onward", "last"), [(2, 1), (1, 2), (2, 2)])
def test_doubling_the_stage_rate_in_the_law_fails_the_derivation(monkeypatch, text, onward, last):
    def steps(law):
        return tuple(Move(j, j + 1, onward * law.rate) for j in range(law.k - 1))

    def exit_rates(law):
        return (*[sympy.S.Zero] * (law.k - 1), last * law.rate)

    monkeypatch.setattr(Erlang, "steps", property(steps))
    monkeypatch.setattr(Erlang, "exit_rates", property(exit_rates))
    found = derivation(text)
    assert found["characteristic_equation"].status == found["waiting_time"].status == "failed"


def test_a_slip_in_writing_the_balance_equations_is_not_proved(monkeypatch):
    right = balance._flow
    monkeypatch.setattr(balance, "_flow", lambda s, move, i: right(s, move._replace(jobs=0), i))
    assert derivation("E2/E3/2")["balance_equations"].status == "failed"


def test_a_slip_in_deriving_the_characteristic_equation_is_not_proved(monkeypatch):
    right = products.parametrised

    def wrong(*arguments):
        found = right(*arguments)
        return found._replace(equation=equation(found.equation.lhs, found.equation.rhs + 1))

    monkeypatch.setattr(products, "parametrised", wrong)
    assert derivation("E2/E3/2")["characteristic_equation"].establish().status == "failed"
