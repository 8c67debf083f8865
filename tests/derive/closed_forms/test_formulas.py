import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import numeric
from derive import (
    Component,
    Coxian,
    Erlang,
    Exponential,
    InputError,
    PrecisionError,
    Queue,
    StructuredProcess,
    TooLargeError,
    UnstableError,
    UnsupportedError,
    closed_form,
    parse,
)
from derive.closed_forms.region import Region, admits
from tests.tolerance import approx

rho, t, lam, mu = sympy.symbols("rho t lambda mu", positive=True)

QUICK = [
    "M/M/3",
    "M/M/c",
    "E2/M/1",
    "E3/M/2",
    "E2/E2/1",
    "M/E3/1",
    "M/E2/2",
    "M/E3/2",
    "D/E2/1",
    "D/M/3",
    "Queue(Exponential(a), Exponential(mu), servers=2, batch=[1/2, 1/2])",
    "BreakdownQueue(Exponential(a), Exponential(1), 2, 1/5, 4/5)",
    "OnOffQueue([r, r], [1, 1], [2, 2], Exponential(1))",
]
SLOW = [
    "E2/E3/4",
    "M/E4/2",
    "D/E3/3",
    "D/Ek/1",
    "C2/C2/2",
    "Queue(Exponential(a), [Exponential(mu1), Exponential(mu2)])",
    "Queue(Erlang(2, rate=a), [Exponential(1), Erlang(2, rate=3)])",
    "Queue(Exponential(a), [Erlang(2, rate=1), Erlang(2, rate=3)])",
    "Queue(Exponential(a), Coxian([3, 4, 5], [1/4, 1/2]), servers=2)",
    "Queue(Exponential(a), Coxian([2, 1], [1/2]), servers=2)",
    "Queue(Erlang(2, rate=a), PhaseType([1, 0], [[-3, 2], [1, -3]]), servers=3)",
    "Queue(Uniform(0, b), Coxian([2, 3], [1/3]), servers=2)",
    "Queue(Gamma(3/2, mean=a), Hyperexponential([1/3, 2/3], [1, 2]))",
    "Queue(Exponential(a), Erlang(3, rate=2), servers=2, batch=[1/2, 1/2])",
    "BreakdownQueue(Exponential(a), Exponential(1), 3, 1/5, 4/5, batch=[2/3, 1/3])",
    "OnOffQueue([1, 2], [1/2, 3/10], [3/2, 2], Exponential(mu))",
]
PROCESSES = [
    "StructuredProcess([Component([[0, 0, a, 1]]), Component([[0, 0, 1, -2]])], [[0, 0, 1], [1, 0, 1]])",
    "StructuredProcess([Component([[0, 0, a, 1]]), Component([[0, 1, 3], [1, 0, 2, -1]])],"
    " [[[0, 1], 'idle', 2], ['idle', [0, 0], a]], in_service=1, jobs={'idle': 0})",
    "StructuredProcess([Component([[0, 1, 1], [1, 0, 2], [1, 1, a, 2]]), Component([[0, 0, 3, -1]])],"
    " [[[0, 0], [0, 0], 3], [[0, 1], [0, 1], 3]])",
]
BASIC = ["prob_empty", "mean_wait", "mean_sojourn", "wait.sf(t)", "number.pmf(n)"]
FURTHER = ["prob_wait", "first_wait.pdf(t)", "wait.var()", "number_at_arrival.cdf(n)"]
FURTHER += ["number_at_departure.sf(n)", "number.moment(2)"]


def assert_agrees_with_solve(model, quantities, load="7/10", counts=(0, 1, 2, 5)):
    model = parse(model) if isinstance(model, str) else model
    point = Region(model, seed=1).point(sympy.Rational(load)) if model.symbols else {}
    solution = numeric.solve(model, point, digits=22)
    for quantity in quantities:
        form = closed_form(model, quantity)
        own = [symbol for symbol in form.symbols if symbol not in point]
        for value in counts if own else [None]:
            table = dict.fromkeys(own, sympy.S(value))
            expected = form.quantity.subs(table).of(solution)
            assert abs(form.evaluate(point | table, 22) - expected) <= 1e-20 * expected, (quantity, value)


@pytest.mark.parametrize("model", QUICK)
def test_the_main_quantities_agree_with_solve(model):
    assert_agrees_with_solve(model, BASIC)


@pytest.mark.slow
@pytest.mark.parametrize("model", QUICK + SLOW)
def test_further_quantities_and_larger_models_agree_with_solve(model):
    assert_agrees_with_solve(model, FURTHER + BASIC * (model in SLOW), counts=(0, 4))


@pytest.mark.parametrize("model", PROCESSES)
def test_a_users_own_process_agrees_with_solve(model):
    assert_agrees_with_solve(model, ["mean_wait", "first_passage.sf(t)", "level.pmf(n)", "number.sf(n)"])


def ones_and_twos(departing, boundary, *jobs):
    """Jobs arrive one or two at a time, each at rate 1, and ``departing`` of them leave at rate 5."""
    return StructuredProcess(
        [Component([(0, 0, 1, 1), (0, 0, 1, 2)]), Component([(0, 0, 5, -departing)])], boundary, *jobs
    )


@pytest.mark.parametrize(
    "model",
    [ones_and_twos(1, [(0, 1, 5)]), ones_and_twos(2, [(0, 0, 5), (1, 1, 5)])],
    ids=["an empty server takes a job", "service in pairs only"],
)
def test_flows_where_a_jump_below_level_zero_leads_to_a_higher_level(model):
    assert_agrees_with_solve(model, ["mean_sojourn", "number_at_arrival.pmf(n)", "number_at_departure.sf(n)"])


def test_a_boundary_without_its_jobs_has_a_level_but_no_waits():
    # Jobs come twice as fast to the empty system, so P(level = n) = (1/3)**(n + 1) for n > 0.
    model = StructuredProcess(
        [Component([(0, 0, 1, 1)]), Component([(0, 0, 3, -1)])], [("empty", 0, 2), (0, "empty", 3)]
    )
    assert closed_form(model, "mean_queue").expr == sympy.Rational(1, 4)
    assert closed_form(model, "level.pmf(0)").expr == sympy.Rational(5, 6)
    for quantity in ("mean_wait", "prob_wait", "first_wait.mean()"):
        with pytest.raises(UnsupportedError, match="how many jobs"):
            closed_form(model, quantity)


def test_a_first_job_that_goes_from_the_boundary_to_a_level_is_not_left_out():
    model = ones_and_twos(1, [(0, "idle", 5), ("idle", 0, 1), ("idle", 1, 1)], 1, {"idle": 1})
    assert_agrees_with_solve(model, ["mean_wait"])
    with pytest.raises(UnsupportedError, match="starts waiting on a level"):
        closed_form(model, "first_wait.mean()")


@pytest.mark.parametrize("load", ["1/10000", "999999999/1000000000"])
@pytest.mark.parametrize("model", ["E2/M/1", "E3/E3/1", "M/E3/2"])
def test_digits_survive_the_edges_of_the_stable_region(model, load):
    assert_agrees_with_solve(model, ["mean_wait", "prob_wait"], load)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.integers(1, 3),
    st.lists(st.integers(1, 9), min_size=2, max_size=2),
    st.integers(1, 3),
    st.integers(1, 19),
)
def test_random_coxian_queues_agree_with_solve(k, rates, servers, twentieths):
    model = Queue(Erlang(k, rate=lam), Coxian(rates, [sympy.Rational(2, 7)]), servers)
    assert_agrees_with_solve(model, ["mean_wait", "wait.sf(t)"], f"{twentieths}/20", counts=[1])


@pytest.mark.parametrize(
    ("model", "states"),
    [
        ("E2/E2/1", ["(0, 1, (0, 0))", "(3, 0, (0, 1))", "(n, (1, 0))"]),
        ("E2/E3/1", ["(0, 0, (0, 0, 0))", "(2, 1, (0, 1, 0))"]),
        ("E2/E2/2", ["(1, 1, (0, 1))", "(n, 0, (1, 1))"]),
        ("D/E2/2", ["(1, (1, 0))", "(4, (0, 2))"]),
        ("BreakdownQueue(Exponential(a), Exponential(1), 1, 1, 3)", ["(0, 1)", "(n, 0)"]),
    ],
)
def test_state_probabilities_agree_with_solve(model, states):
    assert_agrees_with_solve(model, [f"probability({state})" for state in states], counts=(2, 6))


def test_roots_on_very_different_scales_are_all_found():
    service = "Hyperexponential([1/1000, 999/1000], [1/1000, 1000])"
    assert_agrees_with_solve(f"Queue(Erlang(2, rate=a), {service}, servers=3)", ["mean_wait"])


@pytest.mark.parametrize(
    "model",
    [
        "BreakdownQueue(Exponential(a), Exponential(5), 2, 0, 2, batch=[0, 1])",
        "OnOffQueue([a, 0], [3, 1], [0, 1], Exponential(1))",
    ],
)
def test_rates_of_zero_are_no_obstacle(model):
    assert_agrees_with_solve(model, ["mean_wait", "number.pmf(n)"])


def test_the_busy_period_agrees_with_solve():
    assert_agrees_with_solve("E2/E2/1", ["busy_period.mean()", "busy_period.served.mean()"])


def test_symmetric_functions_give_pollaczek_and_khinchine():
    form = closed_form("M/E3/1", "mean_wait")
    assert form.expr == 2 * rho / 3 / (1 - rho)
    assert form.roots == ()
    k = sympy.Symbol("k", positive=True)
    assert sympy.cancel(closed_form("M/Ek/1", "mean_wait").expr - (k + 1) * rho / (2 * k * (1 - rho))) == 0


def test_three_exponential_servers_give_erlangs_formula():
    top = (3 * rho) ** 3 / 6 / (1 - rho)
    erlang_c = top / (1 + 3 * rho + (3 * rho) ** 2 / 2 + top)
    assert sympy.cancel(closed_form("M/M/3", "prob_wait").expr - erlang_c) == 0


def test_a_root_of_degree_two_is_a_square_root():
    sigma = closed_form("E2/M/1", "prob_wait").expr
    assert sympy.simplify(sigma - (1 + 4 * rho - sympy.sqrt(1 + 8 * rho)) / 2) == 0


@pytest.mark.parametrize("model", ["M/E3/1", "M/M/3", "E2/M/1", "E2/E2/1", "M/E2/2"])
def test_the_classical_cases_are_short_and_name_no_root(model):
    form = closed_form(model, "mean_wait")
    assert not form.definitions
    assert form.expr.free_symbols == {rho}
    assert form.expr.count_ops() <= 22


def test_named_roots_carry_their_equation_and_condition():
    form = closed_form("E2/E3/4", "mean_wait")
    assert form.expr.count_ops() < 10
    assert sum(len(roots.cases()) for roots in form.roots) == 15
    assert all(roots.condition == (abs(roots.variable) < 1) for roots in form.roots)
    assert all(roots.equation.has(roots.variable, rho) for roots in form.roots)


def test_any_law_stays_an_undefined_transform():
    (roots,) = closed_form("GI/Ek/1", "mean_wait").roots
    y, k = roots.variable, sympy.Symbol("k", positive=True)
    assert roots.equation == sympy.Eq(y**k, sympy.Function("psi")(k * (1 - y)))


def test_a_users_symbol_is_not_taken_for_a_root():
    assert_agrees_with_solve(
        "Queue(Erlang(3, rate=y), Erlang(2, rate=g), servers=2)", ["wait.sf(x)"], counts=[1]
    )


def test_where_roots_collide_the_mean_is_the_limit_and_the_tail_is_refused():
    example = Queue(Exponential(1), Coxian([6, 2], [0]), servers=2, batch=[0, 1])
    assert_agrees_with_solve(example, ["mean_wait"])
    with pytest.raises(UnsupportedError, match="coincide"):
        closed_form(example, "wait.cdf(t)")


@pytest.mark.parametrize(("model", "degree"), [("M/E2/2", 1), ("E2/E2/1", 2), ("E3/M/1", 3), ("M/E2/3", 3)])
def test_the_minimal_polynomial_is_irreducible_and_vanishes_at_the_solution(model, degree):
    bound = parse(model).subs({"rho": 0.6})
    polynomial = closed_form(bound, "mean_wait").minimal_polynomial()
    assert polynomial.degree() == degree
    assert polynomial.is_irreducible
    with mpmath.workdps(60):
        value = numeric.solve(bound, digits=55).mean_wait
        found, slope = mpmath.polyval([int(c) for c in polynomial.all_coeffs()], value, derivative=True)
        assert abs(found / slope) < 1e-50


@pytest.mark.parametrize(
    ("model", "error"), [("E2/E3/4", TooLargeError), ("D/M/1", UnsupportedError), ("M/M/c", InputError)]
)
def test_a_minimal_polynomial_out_of_reach_is_refused(model, error):
    with pytest.raises(error):
        closed_form(parse(model).subs({"rho": 0.5}), "mean_wait").minimal_polynomial()


@pytest.mark.parametrize(
    ("model", "quantity", "error", "words"),
    [
        ("E5/E5/8", "mean_wait", TooLargeError, "solve"),
        ("Ek/Er/c", "mean_wait", UnsupportedError, "needs a number for c, k, r"),
        ("M/E2/1", "wait.ppf(0.5)", UnsupportedError, "solve"),
        ("M/M/1", "number.pmf(10**9)", TooLargeError, "symbol n"),
        ("M/M/1", "mean_wiat", InputError, "mean_wait"),
        ("Queue(Exponential(2), Exponential(1))", "mean_wait", UnstableError, "unstable"),
    ],
)
def test_what_has_no_closed_form_is_refused_with_a_reason(model, quantity, error, words):
    with pytest.raises(error, match=words):
        closed_form(model, quantity)


def test_a_formula_is_not_evaluated_outside_its_region():
    form = closed_form("M/M/1", "wait.sf(t)")
    with pytest.raises(UnstableError):
        form.evaluate({"rho": 2, "t": 1})
    with pytest.raises(InputError, match="rho, t"):
        form.evaluate({"rho": 0.5})


def test_a_form_survives_pickling():
    form = closed_form("M/E3/2", "mean_wait")
    assert pickle.loads(pickle.dumps(form)).evaluate({"rho": 0.5}) == form.evaluate({"rho": 0.5})


def test_terms_that_cancel_alike_at_two_precisions_give_no_false_digits():
    form = closed_form("M/M/1", "wait.sf(t)")
    rho, t = form.symbols
    # At t = 300 the first term is 1 to within 1e-130, and what is left of it is scaled up to about 1.
    hidden = (sympy.sqrt(1 + sympy.exp(-t)) - 1) * sympy.exp(t)
    assert replace(form, expr=hidden + rho).evaluate({"rho": 0.5, "t": 300}) == approx(1, rel=1e-14)
    assert replace(form, expr=hidden).evaluate({"rho": 0.5, "t": 3000}) == approx(0.5, rel=1e-14)
    with pytest.raises(PrecisionError):
        replace(form, expr=hidden).evaluate({"rho": 0.5, "t": 10**6})


def test_an_exact_zero_and_a_tie_are_recognised():
    form = closed_form("M/M/1", "wait.sf(t - 3/10)")
    assert form.evaluate({"rho": 0.7, "t": 0.3}) == approx(0.7, rel=1e-14)
    assert replace(form, expr=10 * form.symbols[1] - 3).evaluate({"rho": 0.7, "t": 0.3}) == 0


def test_the_sign_of_a_radical_decides_whether_a_symbol_admits_it():
    zero = sympy.sqrt(3 + 2 * sympy.sqrt(2)) - 1 - sympy.sqrt(2)
    tiny, positive = sympy.Rational(1, 10**400), sympy.Symbol("a", positive=True)
    assert [admits(positive, zero + step) for step in (-tiny, 0, tiny)] == [False, False, True]


def test_evaluating_in_threads_keeps_the_digits_and_the_precision():
    form, before = closed_form("D/M/1", "prob_wait"), mpmath.mp.prec
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda digits: form.evaluate({"rho": 0.5}, digits), [100, 10] * 8))
    assert mpmath.mp.prec == before
    with mpmath.workdps(110):
        assert all(abs(2 * x / mpmath.lambertw(-2 * mpmath.exp(-2)) + 1) < 1e-100 for x in found[::2])
