import pytest
import sympy

from derive import Erlang, Queue, UnstableError, UnsupportedError, derivation, parse
from derive.papers.erlang import balance, combination, one_server, products, two_stages
from derive.processes.components import Chain
from derive.proofs import equation, residual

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


def test_every_general_step_is_established_and_the_algebra_is_proved(general):
    assert general.ok
    for name in ("lemma_1", "lemma_2", "lemma_3", "characteristic_equation", "lemma_5", "two_stages_even_k"):
        assert general[name].status == "proved"
    for name in ("balance_equations", "lemma_4", "theorem_1", "theorem_2", "one_server_weights"):
        assert general[name].status == "checked"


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
        ("M/M/1", {"one_server_constant", "one_server_solution"}),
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
    with pytest.raises(UnsupportedError, match="equal stages"):
        derivation(Queue(changed(lambda m: m._replace(rate=m.rate * (1 + m.source)))(2, lam), Erlang(3, mu)))


def off(statement):
    return equation(statement.lhs, statement.rhs * sympy.Rational(1000001, 1000000))


@pytest.mark.parametrize(
    ("module", "name", "spoil", "step"),
    [
        (balance, "equations", lambda found: (*found[:2], off(found[2])), "balance_equations"),
        (products, "lemma_1", lambda found: (found[0], off(found[1])), "lemma_1"),
        (products, "lemma_2", lambda found: (found[0], off(found[1]), found[2]), "lemma_2"),
        (products, "parametrised", lambda found: found._replace(equation=off(found.equation)), "lemma_3"),
        (
            products,
            "parametrised",
            lambda found: found._replace(equation=off(found.equation)),
            "characteristic_equation",
        ),
        (products, "_count", lambda found: equation(found.lhs, found.rhs + 1), "lemma_4"),
        (combination, "_labelling", lambda found: (found[0], equation(x[-1], 1), found[2]), "labelling"),
        (combination, "theorem_1", lambda found: found.xreplace({n[0]: 2 * n[0]}), "theorem_1"),
        (combination, "_theorem_2", lambda found: (equation(p(nbar), found[0].rhs), *found[1:]), "theorem_2"),
        (
            two_stages,
            "signed",
            lambda found: found._replace(equation=off(found.equation)),
            "two_stages_even_k",
        ),
        (
            two_stages,
            "_solution",
            lambda found: (equation(p(nbar), found[0].rhs), found[1]),
            "two_stages_solution",
        ),
        (
            one_server,
            "weights",
            lambda found: found._replace(weight=equation(a[j], found.weight.rhs * beta[-1, j])),
            "one_server_weights",
        ),
        (
            one_server,
            "weights",
            lambda found: found._replace(constant=off(found.constant)),
            "one_server_constant",
        ),
        (
            one_server,
            "weights",
            lambda found: found._replace(constant=off(found.constant)),
            "one_server_solution",
        ),
    ],
)
def test_a_wrong_statement_fails(monkeypatch, module, name, spoil, step):
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: spoil(right(*arguments)))
    combination.labelled.cache_clear()
    try:
        assert derivation(Queue(Erlang(2, lam), Erlang(2, mu), c))[step].status == "failed"
    finally:
        combination.labelled.cache_clear()
