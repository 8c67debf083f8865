"""Closed forms of chains that are given by rules, against published formulas and a truncated chain."""

import pickle
import random

import numpy as np
import pytest
import sympy
from sympy import S

import numeric
from derive import Process, closed_form, expansion
from derive.closed_forms.definitions import Definition, Weights
from derive.closed_forms.rules.sums import Hypergeometric
from derive.errors import InputError, TooLargeError, UnstableError, UnsupportedError
from derive.models.base import Model
from derive.processes.components import Chain, Move
from derive.processes.listed import ListedProcess
from tests import textbook_chains as chains
from tests.marks import slow
from tests.textbook_chains import ARRIVALS, truncated
from tests.tolerance import approx

lam, mu, nu, theta, xi, N, c = sympy.symbols("lambda mu nu theta xi N c", positive=True)
k = sympy.Symbol("k", integer=True, nonnegative=True)
rho = lam / mu
VALUES = {"lambda": 0.3, "mu": 1.1, "nu": 0.7, "theta": 0.45, "xi": 0.2, "alpha": 0.05, "N": 4, "c": 3}


def values_of(model, **other):
    return {s.name: (VALUES | other)[s.name] for s in model.symbols}


def formula(model, quantity):
    form = closed_form(model, quantity)
    return form.expr.xreplace({b.name: b.value for b in form.definitions if isinstance(b, Definition)})


def assert_same(found, published):
    assert sympy.cancel(sympy.expand_power_base(sympy.expand_power_exp(found - published))) == 0


def assert_same_value(found, published):
    for point in ((3, 11, 7, 4, 2), (9, 10, 30, 1, 5)):
        table = dict(zip((lam, mu, nu, theta, xi), point, strict=True)) | {k: 3}
        assert abs(sympy.N((found - published).subs(table), 40, chop=1e-35)) < 1e-30


def test_setup_times_add_the_arrivals_during_a_setup():
    assert closed_form(chains.SETUP, "mean(n)").expr == lam / (mu - lam) + lam / theta  # Welch (1964)
    assert_same(formula(chains.SETUP, "prob(n == 0)"), (1 - rho) * theta / (lam + theta))


def test_multiple_vacations_add_the_arrivals_during_the_rest_of_a_vacation():
    # Fuhrmann and Cooper (1985): E[V] = 2/theta and E[V**2] = 6/theta**2.
    assert_same(formula(chains.VACATIONS, "mean(n)"), rho / (1 - rho) + lam * (6 / theta**2) / (4 / theta))


def test_working_vacations_have_the_decomposition_of_liu_xu_and_tian():
    r = (lam + theta + nu - sympy.sqrt((lam + theta + nu) ** 2 - 4 * lam * nu)) / (2 * nu)
    K = 1 / (1 - r + r * (1 - nu / mu))
    published = rho / (1 - rho) + K * (1 - nu / mu) * r / (1 - r)
    assert_same_value(formula(chains.WORKING_VACATIONS, "mean(n)"), published)


@pytest.mark.slow
def test_the_n_policy_keeps_its_threshold_as_a_symbol():
    # Yadin and Naor (1963).
    assert_same(closed_form(chains.N_POLICY, "mean(n)").expr, rho / (1 - rho) + (N - 1) / 2)
    assert_same(formula(chains.N_POLICY, "law(n).var()"), rho / (1 - rho) ** 2 + (N**2 - 1) / 12)
    (below, _), (above, _) = formula(chains.N_POLICY, "law(n).pmf(k)").args
    assert_same(below, (1 - rho ** (k + 1)) / N)
    assert_same(above, rho ** (k - N + 1) * (1 - rho**N) / N)


def test_a_constant_retrial_rate_gives_the_orbit_of_fayolle():
    assert_same(chains.RETRIALS.load, lam * (lam + nu) / (mu * nu))
    assert_same(formula(chains.RETRIALS, "prob(busy == 1)"), rho)
    published = lam**2 * (lam + mu + nu) / (mu * (mu * nu - lam * (lam + nu)))
    assert_same(formula(chains.RETRIALS, "mean(n)"), published)


def test_bulk_service_is_geometric_in_the_root_of_bailey():
    form = closed_form(chains.BULK, "law(n).pmf(k)")
    ((r, w, equation),) = ((x.name, x.variable, x.equation) for x in form.roots)
    assert form.expr == (1 - r) * r**k
    assert closed_form(chains.BULK, "mean(n)").expr == r / (1 - r)
    assert_same((equation.lhs * (w - 1)) ** 2, (mu * w**4 - (lam + mu) * w + lam) ** 2)


def test_catastrophes_leave_a_geometric_law():
    # Krishna Kumar and Arivudainambi (2000).
    r = (lam + mu + xi - sympy.sqrt((lam + mu + xi) ** 2 - 4 * lam * mu)) / (2 * mu)
    assert_same_value(formula(chains.CATASTROPHES, "law(n).pmf(k)"), (1 - r) * r**k)
    assert_same_value(formula(chains.CATASTROPHES, "mean(n)"), r / (1 - r))


def test_a_server_with_two_speeds_has_the_formulas_of_gross_and_harris():
    slow, fast = rho, lam / nu
    empty = 1 / ((1 - slow**N) / (1 - slow) + fast * slow ** (N - 1) / (1 - fast))
    low = slow * (1 + (N - 1) * slow**N - N * slow ** (N - 1)) / (1 - slow) ** 2
    high = fast * slow ** (N - 1) * (N - (N - 1) * fast) / (1 - fast) ** 2
    for quantity, published in (("prob(n == 0)", empty), ("mean(n)", empty * (low + high))):
        for threshold in (1, 2, 7):
            assert_same(formula(chains.TWO_SPEEDS, quantity).subs(N, threshold), published.subs(N, threshold))


@pytest.mark.parametrize("model", [chains.INFINITE_SERVERS, chains.DISCOURAGED])
def test_infinitely_many_servers_and_discouraged_arrivals_give_poisson_laws(model):
    assert formula(model, "law(n).pmf(k)") == rho**k * sympy.exp(-rho) / sympy.factorial(k)
    assert formula(model, "mean(n)") == formula(model, "law(n).var()") == rho


def test_erlang_a_and_b_have_the_formulas_of_palm_and_erlang():
    blocking = rho**3 / 6 / (1 + rho + rho**2 / 2 + rho**3 / 6)
    assert_same(formula(chains.ERLANG_B, "prob(n == c)").subs(c, 3).doit(), blocking)
    x, y = 3 * mu / theta, lam / theta
    A = x * sympy.exp(y) / y**x * sympy.lowergamma(x, y)
    waits = formula(chains.ERLANG_A, "prob(n >= c)").subs(c, 3).doit()
    assert_same_value(waits, A * blocking / (1 + (A - 1) * blocking))


def test_a_small_finite_chain_has_a_rational_formula():
    assert_same(formula(chains.REPAIRMAN, "prob(n == 0)"), 1 / (1 + 3 * rho + 6 * rho**2 + 6 * rho**3))


def test_coinciding_roots_give_a_polynomial_factor():
    model = chains.SETUP.subs({"lambda": 1, "mu": 2, "theta": 1})  # the sum of two geometric counts
    assert_same(formula(model, "law(n).pmf(k)"), (k + 1) / 2 ** (k + 2))


QUANTITIES = {
    "mean(n)": lambda n, other, _: n,
    "law(n).moment(3)": lambda n, other, _: n**3,
    "mean(Max(n - 2, 0)*{other})": lambda n, other, _: np.maximum(n - 2, 0) * other,
    "prob(n > 1 and n <= 50 or {other} == 0)": lambda n, other, _: (n > 1) & (n <= 50) | (other == 0),
    "law(n).pmf(k)": lambda n, other, k: n == k,
    "law(n).sf(k)": lambda n, other, k: n > k,
    "law({other}).cdf(k)": lambda n, other, k: other <= k,
    "mean(Min(n, k + 1))": lambda n, other, k: np.minimum(n, k + 1),
}


def assert_agrees_with_the_chain(model, values, quantities=QUANTITIES):
    states, weights = truncated(model, values)
    for text in quantities:
        form = closed_form(model, text.format(other=model.rules.state[-1]))
        for count in (0, 1, 2, 3, 4, 9) if k in form.symbols else (None,):
            found = form.evaluate(values if count is None else values | {"k": count})
            expected = weights @ QUANTITIES[text](states[0], states[-1], count)
            assert float(found) == approx(expected, rel=1e-10), (model, text, count)


UNUSUAL = {
    "even levels only": "n : 0..; true -> lambda : n = n + 2; n > 0 -> mu : n = n - 2",
    "a reset above the bottom": f"{ARRIVALS} n > 0 -> mu : n = n - 1; n > 4 -> xi : n = 2",
    "a lowest level of 2": "n : 2..; true -> lambda : n = n + 1; n > 2 -> mu : n = n - 1",
    "a root at 0": "n : 0..; s : 0..1; s == 0 -> nu : s = 1; s == 1 -> lambda : s = 0, n = n + 1;"
    "n > 0 -> mu : n = n - 1",
    "immigration and growth": "n : 0..; true -> nu + n*lambda : n = n + 1; true -> n*mu : n = n - 1",
    "bessel": "n : 0..; true -> lambda/(n + theta) : n = n + 1; true -> n*mu : n = n - 1",
    "gauss": "n : 0..; true -> (n + nu)*lambda : n = n + 1; n > 0 -> (n + theta)*mu : n = n - 1",
    "a jump below a product": f"{ARRIVALS} n == 0 -> nu : n = 2; true -> n*mu : n = n - 1",
}


@pytest.mark.parametrize("model", [chains.SETUP, chains.REPAIRMAN, slow(chains.ERLANG_A.subs({"c": 3}))])
def test_every_kind_of_quantity_agrees_with_the_chain(model):
    assert_agrees_with_the_chain(model, values_of(model))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        *(chains.VACATIONS, chains.WORKING_VACATIONS, chains.RETRIALS, chains.BULK, chains.CATASTROPHES),
        *(chains.BATCHES, chains.DISCOURAGED, *(pytest.param(Process(x), id=i) for i, x in UNUSUAL.items())),
    ],
)
def test_unusual_chains_agree_with_their_truncations(model):
    assert_agrees_with_the_chain(model, values_of(model))


@pytest.mark.slow
def test_many_named_roots_leave_weights_that_solve_equations():
    model = chains.TANDEM.subs(values_of(chains.TANDEM))
    assert isinstance(closed_form(model, "mean(n)").definitions[-1], Weights)
    assert_agrees_with_the_chain(model, {}, ["mean(n)", "law(n).pmf(k)"])


@pytest.mark.parametrize("model", [chains.ERLANG_SETUP, chains.BULK, chains.N_POLICY, chains.ERLANG_A])
def test_the_generating_function_is_that_of_the_chain(model):
    form, values = closed_form(model, "law(n).pgf(z)"), values_of(model)
    (n, *_), weights = truncated(model, values, 60)
    assert float(form.evaluate(values | {"z": 0.6})) == approx(weights @ 0.6**n, rel=1e-10)
    with pytest.raises(InputError, match="<= 1"):
        form.evaluate(values | {"z": 9})


def test_a_long_finite_chain_that_moves_by_one_has_a_geometric_law():
    model = Process("n : 0..1000; n < 1000 -> lambda : n = n + 1; n > 0 -> mu : n = n - 1")
    found = closed_form(model, "law(n).pmf(k)").evaluate({"lambda": 1, "mu": 2, "k": 900})
    assert float(found) == approx(2.0**-901, rel=1e-12)


WITH_THRESHOLDS = [
    *(chains.N_POLICY, chains.TWO_SPEEDS, chains.ERLANG_A, chains.ERLANG_B),
    Process(f"{ARRIVALS} on : 0..1; on == 0 and n >= N -> theta : on = 1; {chains.LAST_JOB}"),
    Process("n : 0..N; n < N -> lambda : n = n + 1; n > 0 -> mu : n = n - 1; n == N -> xi : n = 0"),
]


@pytest.mark.slow
@pytest.mark.parametrize("model", WITH_THRESHOLDS)
def test_a_formula_in_a_threshold_holds_at_small_and_large_ones(model):
    forms = [closed_form(model, text) for text in ("mean(n)", "prob(n > 1)", "law(n).pmf(k)")]
    for threshold in (1, 2, 3, 5, 12):
        values = values_of(model, N=threshold, c=threshold)
        (n, *_), weights = truncated(model, values, 60)
        counts = range(max(threshold - 2, 0), threshold + 3)
        found = [
            *(f.evaluate(values) for f in forms[:2]),
            *(forms[2].evaluate(values | {"k": j}) for j in counts),
        ]
        expected = [weights @ x for x in (n, n > 1, *(n == j for j in counts))]
        assert list(map(float, found)) == approx(expected, rel=1e-10)


@pytest.mark.slow
def test_drawn_chains_agree_with_their_truncations():
    draw = random.Random(1)
    for _ in range(12):
        lines = ["n : 0..; s : 0..2; n > 0 -> 4 : n = n - 1; s > 0 -> 1 : s = s - 1; s == 0 -> 1 : n = n + 1"]
        for _ in range(3):
            level = draw.choice(["n", "n + 1", "n + 2", "Max(n - 2, 0)", "1"])
            when = f"s == {draw.randrange(3)} and n {draw.choice(['>=', '<=', '!='])} {draw.randrange(3)}"
            lines.append(f"{when} -> {draw.randint(1, 2)}/4 : n = {level}, s = {draw.randrange(3)}")
        assert_agrees_with_the_chain(Process("; ".join(lines)), {}, ["mean(n)", "law(n).pmf(k)"])


@pytest.mark.parametrize(
    ("above", "below"),
    [("", "1"), ("", "5/2"), ("", "1/2"), ("3/2", "1"), ("1", "2"), ("", "1 7/3"), ("1/3", "2 5/4")],
)
def test_the_known_functions_are_the_sums_of_their_series(above, below):
    x, m = sympy.Rational(1, 3), sympy.Symbol("m")
    terms = Hypergeometric(x, *(tuple(map(sympy.Rational, each.split())) for each in (above, below)))
    term, total = 1.0, 0.0
    for j in range(60):
        total += (j**3 + 2) * term
        term *= float(x * sympy.Mul(*(j + a for a in terms.above)) / sympy.Mul(*(j + b for b in terms.below)))
    g, coefficients = terms.reduced(m**3 + 2, m)
    constant = -(g * terms.sides(m)[1]).subs(m, 0)
    found = constant + sum(value * terms.series(order) for order, value in enumerate(coefficients))
    assert float(found) == approx(total, rel=1e-12)


def test_a_series_that_is_no_known_function_is_shown_and_not_evaluated():
    model = Process("n : 0..; true -> 1/2**n : n = n + 1; n > 0 -> 1 : n = n - 1")
    form = closed_form(model, "mean(n)")
    assert form.expr.has(sympy.oo)
    with pytest.raises(UnsupportedError, match="solve sums it"):
        form.evaluate()


@pytest.mark.parametrize("model", [chains.WORKING_VACATIONS, chains.N_POLICY, Process(UNUSUAL["gauss"])])
def test_kernels_code_and_pickles_give_the_value_of_the_formula(model):
    form, values, code = closed_form(model, "mean(n)"), values_of(model), {}
    (n, *_), weights = truncated(model, values, 60)
    exec(form.code("python"), code)  # noqa: S102
    found = numeric.kernel(form)(*values.values()), code["mean"](*values.values())
    again = pickle.loads(pickle.dumps(form)).evaluate(values)
    assert list(map(float, (*found, again))) == approx([weights @ n] * 3, rel=1e-10)


@pytest.fixture(scope="module")
def n_policy():
    """The mean number under the N-policy: as a formula, as a kernel and as exported code."""
    form, code = closed_form(chains.N_POLICY, "mean(n)"), {}
    exec(form.code("python"), code)  # noqa: S102
    return form, numeric.kernel(form), code["mean"]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"N": 2.5}, InputError),
        ({"N": 0}, InputError),
        ({"lambda": 0}, InputError),
        ({"mu": 0.2}, UnstableError),
    ],
)
def test_a_formula_refuses_values_at_which_the_chain_is_another(n_policy, change, error):
    (form, kernel, exported), values = n_policy, values_of(chains.N_POLICY) | change
    with pytest.raises(error):
        form.evaluate(values)
    with pytest.raises(error):
        kernel(*values.values())
    with pytest.raises(ValueError, match="not valid"):
        exported(*values.values())


@pytest.mark.parametrize(
    ("model", "quantity", "error", "words"),
    [
        (chains.SETUP, "mean_wait", UnsupportedError, "Little"),
        (chains.SETUP, "law(n).ppf(0.5)", UnsupportedError, "solve"),
        (chains.SETUP, "law(n).pmf(n)", InputError, "n is a variable"),
        (chains.SETUP, "law(n + on).mean()", InputError, "variables"),
        (chains.SETUP, "mean(1/(n + 1))", UnsupportedError, "polynomial"),
        (chains.SETUP, "prob(n > lambda)", UnsupportedError, "give lambda a value"),
        (chains.REPAIRMAN, "mean(1/n)", InputError, "division by zero"),
        (chains.N_POLICY, "law(n).sf(k)", UnsupportedError, "give N a value"),
        (chains.SETUP.subs({"lambda": 2, "mu": 1}), "mean(n)", UnstableError, "no steady state"),
        (Process(f"{ARRIVALS} n > 0 and onn == 1 -> mu : n = n - 1"), "mean(n)", UnsupportedError, "line 3"),
        (
            Process(
                f"{ARRIVALS} s : 0..50; true -> nu : s = 0; s < 50 -> mu : s = s + 1; s == 50 -> 1 : n = 0"
            ),
            "mean(n)",
            TooLargeError,
            "51 phases",
        ),
        ("M/M/1", "mean(n)", UnsupportedError, "is for a Process"),
    ],
)
def test_what_has_no_formula_is_refused_with_the_reason(model, quantity, error, words):
    with pytest.raises(error, match=words):
        closed_form(model, quantity)


def test_a_value_that_was_given_to_a_symbol_is_not_taken_from_an_equal_model():
    model = Process("n : 0..; true -> a/b : n = n + 1; n > 0 -> 1 : n = n - 1")
    assert [closed_form(model.subs({"a": a, "b": 2 * a}), "mean(a*n)").expr for a in (1, 3)] == [1, 3]


@pytest.mark.parametrize(
    "model", [chains.WORKING_VACATIONS, chains.BULK, chains.RETRIALS, chains.ERLANG_A.subs({"c": 2})]
)
def test_the_error_of_a_light_traffic_expansion_falls_with_the_next_power(model):
    model = model.subs({name: x for name, x in values_of(model).items() if name != "lambda"})
    form, errors = expansion(model, "mean(n)", "light", 3), []
    for rate in (sympy.Rational(1, 100), sympy.Rational(1, 200)):
        (n, *_), weights = truncated(model, {"lambda": rate}, 20)
        (small,) = form.symbols
        errors.append(
            form.expr.subs(small, rate if small == lam else model.load.subs(lam, rate)) - weights @ n
        )
    assert abs(errors[0] / errors[1]) > 14


def test_heavy_traffic_has_the_terms_of_the_exact_formula():
    r = sympy.Symbol("rho", positive=True)
    assert_same(expansion(chains.SETUP, "mean(n)", "heavy", 1).expr, r / (1 - r) + r * mu / theta)
    with pytest.raises(InputError, match="no heavy traffic"):
        expansion(chains.INFINITE_SERVERS, "mean(n)", "heavy")


@pytest.mark.slow
@pytest.mark.parametrize("model", [chains.BULK, chains.WORKING_VACATIONS, chains.TANDEM])
def test_the_error_of_a_heavy_traffic_expansion_falls_with_the_next_power(model):
    model = model.subs({name: x for name, x in values_of(model).items() if name != "lambda"})
    form, exact, errors = expansion(model, "mean(n)", "heavy", 0), closed_form(model, "mean(n)"), []
    for load in (sympy.Rational(999, 1000), sympy.Rational(9999, 10000)):
        errors.append(form.evaluate({"rho": load}) - exact.evaluate({"lambda": load * lam / model.load}))
    assert abs(errors[0] / errors[1]) > 9


def test_a_listed_process_with_a_repeated_root_has_the_formulas_of_its_rules():
    class ErlangSetup(Model):
        def __init__(self):
            self._store()

        def process(self):
            server = Chain(3, (Move(0, 1, S(2)), Move(1, 2, S(2)), Move(2, 2, S(3), jump=-1)))
            groups = [(Chain(1, (Move(0, 0, S(1), jump=1),)), 1), (server, 1)]
            boundary = [("empty", (0, 0), 1), ((0, 2), "empty", 3)]
            return ListedProcess(groups=groups, boundary=boundary, in_service=1, jobs={"empty": 0})

    (n, _), weights = truncated(chains.ERLANG_SETUP, {"lambda": 1, "theta": 2, "mu": 3})
    assert float(closed_form(ErlangSetup(), "mean_number").expr) == approx(weights @ n, rel=1e-12)
    law = closed_form(ErlangSetup(), "number.pmf(k)")
    found = [float(law.evaluate({"k": j})) for j in range(5)]
    assert found == approx([weights @ (n == j) for j in range(5)], rel=1e-12)
