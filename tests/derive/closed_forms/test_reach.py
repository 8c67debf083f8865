import math

import mpmath
import pytest
import sympy

import numeric
from derive import InputError, PrecisionError, Process, UnsupportedError, closed_form, expansion, parse
from tests.derive.closed_forms.programs import IN_OCTAVE, LANGUAGES, in_python
from tests.marks import slow
from tests.tolerance import approx

R = sympy.Rational


def solved(model, point, quantity, digits=22):
    model = parse(model)
    solution = numeric.solve(model, {s: point[s.name] for s in model.symbols}, digits=digits)
    return quantity(solution)


def assert_agrees_with_solve(model, quantity, **point):
    form = closed_form(model, quantity)
    table = {symbol: sympy.S(point[symbol.name]) for symbol in form.symbols}
    expected = solved(model, {str(s): x for s, x in table.items()}, form.quantity.subs(table).of)
    assert abs(form.evaluate(table, 22) - expected) <= 1e-20 * expected, (quantity, point)


TIMES = "prob_wait mean_wait wait.sf(t) sojourn.pdf(t) sojourn.var() wait.transform(t) wait.decay_rate"
COUNTS = "prob_empty mean_number number.var() number.pgf(t) number_at_departure.mean() number.decay_rate"


@pytest.mark.parametrize(
    ("model", "c"),
    [("Ek/M/c", 4), slow("Ek/M/c", 1), slow("Ek/M/c", 25), slow("D/M/c", 3), slow("Ek/M/3", 3)],
)
def test_takacs_formulas_agree_with_solve(model, c):
    for quantity in f"{TIMES} {COUNTS}".split():
        assert_agrees_with_solve(model, quantity, c=c, k=3, rho="7/10", t="1/2")
    for quantity in ("number.pmf(n)", "number.sf(n)", "number_at_arrival.pmf(n)", "number_at_arrival.cdf(n)"):
        for n in {0, c - 1, c, c + 2}:
            assert_agrees_with_solve(model, quantity, c=c, k=3, rho="7/10", n=n)


@pytest.mark.slow
def test_takacs_formula_takes_hundreds_of_servers():
    assert_agrees_with_solve("D/M/c", "prob_wait", c=300, rho="19/20")
    assert_agrees_with_solve("D/M/80", "prob_wait", rho="19/20")


def test_takacs_formula_for_any_gaps_is_the_one_for_given_gaps():
    general, (c, rho) = closed_form("GI/M/c", "mean_wait"), parse("D/M/c").symbols
    constant = sympy.Lambda(s := sympy.Dummy(), sympy.exp(-s / (c * rho)))
    blocks = [
        block.mapped(lambda x: x.replace(sympy.Function("psi"), constant)) for block in general.definitions
    ]
    form = type(general)(parse("D/M/c"), general.quantity, general.expr, tuple(blocks))
    point = {"c": 5, "rho": 0.8}
    assert form.evaluate(point) == approx(solved("D/M/c", point, lambda s: s.mean_wait), rel=1e-14)


def test_takacs_formula_has_a_limit_where_it_reads_zero_over_zero():
    # Here sigma = 1/4, so that c (1 - sigma) is the whole number 3.
    assert_agrees_with_solve("E2/M/c", "prob_wait", c=4, rho="3/8")


@pytest.mark.parametrize(
    ("model", "quantity", "levels"),
    [
        ("M/M/c", "wait.ppf(q)", "1/10 99/100"),
        ("D/M/1", "sojourn.ppf(q)", "1/10"),
        ("E2/M/c", "wait.ppf(q)", "1/10 99/100"),
        ("M/M/1", "number.ppf(q)", "1/10 99/100"),
        ("M/M/3", "number.ppf(q)", "1/50 1/5 2/5 3/5 99/100"),
        ("D/M/1", "number.ppf(q)", "1/10 1/2 99/100"),
    ],
)
def test_quantiles_of_one_term_agree_with_solve(model, quantity, levels):
    for q in levels.split():
        assert_agrees_with_solve(model, quantity, c=3, rho="7/10", q=q)


def test_a_quantile_of_a_count_is_right_at_a_tie():
    # P(N <= 2) = 7/8 exactly.
    form, near = closed_form("M/M/1", "number.ppf(q)"), R(1, 10**30)
    assert [form.evaluate({"rho": 0.5, "q": R(7, 8) + step}) for step in (-near, 0, near)] == [2, 2, 3]
    assert list(numeric.kernel(form)(0.5, [0.8, 0.875, 0.9])) == [2, 2, 3]


def test_a_quantile_of_a_variable_of_a_process():
    model = Process("n : 0..; true -> 1 : n = n + 1; n > 0 -> 3 : n = n - 1")
    form = closed_form(model, "law(n).ppf(0.99)")
    assert form.expr == math.ceil(math.log(100, 3)) - 1


@pytest.mark.parametrize("q", [0, 1, 2])
def test_a_level_outside_the_unit_interval_is_refused(q):
    with pytest.raises(InputError, match="0 < q < 1"):
        closed_form("M/M/1", "wait.ppf(q)").evaluate({"rho": 0.5, "q": q})


@pytest.mark.parametrize(
    ("model", "text", "value"),
    [
        ("M/M/c", "mean_wait/prob_wait", lambda s: s.mean_wait / s.prob_wait),
        (
            "D/E2/2",
            "mean_sojourn-mean_wait*prob_empty",
            lambda s: s.mean_sojourn - s.mean_wait * s.prob_empty,
        ),
        ("E3/E2/1", "wait.sf(t)/prob_wait + wait.std()", lambda s: s.wait.sf(2) / s.prob_wait + s.wait.std()),
        ("M/E3/2", "wait.sf(t)*number.pmf(t)", lambda s: s.wait.sf(2) * s.number.pmf(2)),
        ("D/M/1", "wait.sf(mean_wait)", lambda s: s.wait.sf(s.mean_wait)),
        ("D/M/1", "sigma*mean_queue + log(rho)", lambda s: 2 * s.mean_queue + mpmath.log(0.75)),
    ],
)
def test_expressions_in_quantities_agree_with_solve(model, text, value):
    form, point = closed_form(model, text), {"rho": 0.75, "c": 3, "t": 2, "sigma": 2}
    expected = solved(model, point, value)
    for way in (form, form.short()):
        assert way.evaluate({s: point[s.name] for s in way.symbols}) == approx(expected, rel=1e-13)


def test_the_conditional_wait_of_exponential_servers_is_free_of_erlangs_formula():
    form = closed_form("M/M/c", "mean_wait/prob_wait")
    c, rho = form.symbols
    assert form.expr == 1 / (c * (1 - rho))


def test_an_expression_is_expanded():
    rho = parse("M/M/1").symbols[0]
    assert expansion("M/M/1", "mean_wait/prob_wait", "light", 2).expr == 1 + rho + rho**2
    ratio = expansion("M/E3/2", "mean_wait/prob_wait", "light", 2).evaluate({"rho": 1e-3})
    assert ratio == approx(solved("M/E3/2", {"rho": 1e-3}, lambda s: s.mean_wait / s.prob_wait), rel=1e-8)


@pytest.mark.parametrize(
    ("model", "text", "error", "words"),
    [
        ("M/M/1", "mean_wiat + prob_wait", InputError, "mean_wait"),
        ("M/M/1", "2*rho", InputError, "not a quantity"),
        ("M/M/1", "mean_wait/prob_loss", InputError, "divides by zero"),
        ("M/M/1", "wait.transform(mean_wait - 1)", UnsupportedError, "cannot hold a quantity"),
        ("M/M/1", "diff(mean_wait, x)", InputError, "not by x"),
        ("M/M/c", "diff(mean_wait, c)", InputError, "whole number"),
        ("M/M/1", "diff(number.ppf(q), rho)", UnsupportedError, "ceiling"),
        ("M/M/2", "sojourn.ppf(q)", UnsupportedError, "one exponential"),
        ("M/M/c", "number.ppf(q)", UnsupportedError, "one exponential"),
    ],
)
def test_what_is_out_of_reach_is_refused_with_the_reason(model, text, error, words):
    with pytest.raises(error, match=words):
        closed_form(model, text)


def differences(model, quantity, point, by, order):
    """Return a central difference of values that solve gives to 60 digits."""
    form, step = closed_form(model, quantity), R(1, 10**12)
    total = 0
    with mpmath.workdps(60):
        for k in range(order + 1):
            moved = point | {by: point[by] + (R(order, 2) - k) * step}
            own = form.quantity.subs({symbol: sympy.S(moved[symbol.name]) for symbol in form.symbols})
            total += (-1) ** k * math.comb(order, k) * solved(model, moved, own.of, 60)
        return total / mpmath.mpf(step) ** order


@pytest.mark.parametrize(
    ("model", "quantity", "by", "order"),
    [
        ("E2/M/1", "mean_wait", "rho", 1),
        slow("D/M/1", "mean_wait", "rho", 3),
        ("D/M/1", "wait.sf(t)", "t", 1),
        ("D/E2/1", "wait.sf(t)", "rho", 1),
        ("Ek/M/c", "mean_wait", "rho", 1),
        ("M/M/c", "number.pmf(2)", "rho", 2),
        slow("D/E2/2", "mean_wait", "rho", 2),
        ("D/E2/1", "wait.decay_rate", "rho", 1),
        ("M/D/c", "prob_wait", "rho", 1),
        ("M/M/1/K", "prob_loss", "rho", 1),
        ("M/M/c", "wait.ppf(0.99)", "rho", 1),
        slow("Ek/Er/1", "prob_wait", "rho", 1),
        slow("E2/E3/2", "wait.sf(t)", "rho", 1),
        slow("BreakdownQueue(Exponential(rho), Exponential(1), 3, 1/5, 4/5)", "mean_wait", "rho", 1),
        slow("Queue(Uniform(0, 3/rho), Exponential(1))", "mean_wait", "rho", 1),
    ],
)
def test_derivatives_through_named_roots_agree_with_differences_of_solve(model, quantity, by, order):
    point = {"rho": R(7, 10), "t": R(3, 2), "c": 3, "k": 2, "r": 3, "K": 4}
    expected = differences(model, quantity, point, by, order)
    for form in (
        closed_form(model, quantity).diff(by, order),
        closed_form(model, f"diff({quantity}, {by}, {order})"),
    ):
        assert abs(form.evaluate({s: point[s.name] for s in form.symbols}, 20) / expected - 1) < 1e-17


def test_sympy_takes_a_named_root_for_a_constant():
    form = closed_form("D/M/1", "prob_wait")
    assert sympy.diff(form.expr, form.symbols[0]) == 0
    assert form.diff("rho").evaluate({"rho": 0.5}) > 1


@pytest.mark.slow
def test_derivatives_by_two_symbols_commute():
    form, point = closed_form("D/E2/2", "wait.sf(t)"), {"rho": 0.7, "t": 1}
    assert form.diff("rho").diff("t").evaluate(point) == approx(
        form.diff("t").diff("rho").evaluate(point), rel=1e-14
    )
    assert form.diff("rho").diff("rho").evaluate(point) == approx(
        form.diff("rho", 2).evaluate(point), rel=1e-14
    )


def test_an_undefined_law_keeps_its_shape_under_a_derivative():
    form, known = (
        closed_form("GI/M/1", "mean_wait").diff("rho"),
        closed_form("D/M/1", "mean_wait").diff("rho"),
    )
    (rho,), s = form.symbols, sympy.Dummy()
    expr = form.expr.replace(sympy.Function("psi"), sympy.Lambda(s, sympy.exp(-s / rho))).doit()
    found = type(form)(known.model, known.quantity, expr, known.definitions).evaluate({"rho": 0.7})
    assert found == approx(differences("D/M/1", "mean_wait", {"rho": R(7, 10)}, "rho", 1), rel=1e-14)
    assert "keeps its shape" in form.text(1000)


def test_a_derivative_is_not_that_of_a_special_case():
    # The loss in M/M/1/K is 1/(K + 1) at the load 1, and its slope there is K/(2 (K + 1)).
    form = closed_form("M/M/1/K", "prob_loss").diff("rho")
    assert form.evaluate({"K": 4, "rho": 1}) == approx(0.4, rel=1e-14)


def test_there_is_no_derivative_at_a_kink():
    form = closed_form("M/M/1", "wait.ppf(q)").diff("q")
    with pytest.raises(PrecisionError):
        form.evaluate({"rho": 0.75, "q": 0.25})


def test_an_expansion_loses_an_order_to_its_derivative():
    form = expansion("M/M/1", "mean_wait", "light", 3).diff("rho")
    (rho,) = form.symbols
    assert (form.expr, form.remainder) == (1 + 2 * rho + 3 * rho**2, rho**3)


@pytest.mark.parametrize("run", LANGUAGES)
@pytest.mark.parametrize(
    ("model", "quantity"),
    [("D/E2/2", "diff(mean_wait, rho)"), ("D/M/1", "wait.ppf(0.9)"), ("E3/M/1", "mean_wait/prob_wait")],
)
def test_exported_code_computes_the_new_forms(model, quantity, run, tmp_path):
    form = closed_form(model, quantity)
    expected = [float(form.evaluate({"rho": rho})) for rho in (0.5, 0.8)]
    assert run(form, [(0.5,), (0.8,)], tmp_path) == approx(expected, rel=1e-8)


@pytest.mark.parametrize("run", [in_python, IN_OCTAVE])
@pytest.mark.parametrize("quantity", ["mean_wait", "prob_empty", "sojourn.decay_rate"])
def test_exported_code_takes_the_number_of_servers(quantity, run, tmp_path):
    form = closed_form("E2/M/c", quantity)
    expected = [solved("E2/M/c", {"c": c, "rho": 0.8}, form.quantity.of) for c in (1, 4)]
    assert run(form, [(1, 0.8), (4, 0.8)], tmp_path) == approx(expected, rel=1e-8)
    assert list(numeric.kernel(form)([1, 4], 0.8)) == approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("model", "quantity", "point"),
    [
        ("Ek/Er/1", "mean_wait", {"k": 2, "r": 3}),
        slow("Ek/Er/1", "mean_wait", {"k": 3, "r": 1}),
        slow("Ek/Er/1", "prob_wait", {"k": 4, "r": 2}),
        slow("D/Er/1", "wait.var()", {"r": 3}),
        slow("Queue(Lognormal(1/rho, scv=v), Exponential(1))", "mean_wait", {"v": R(1, 2)}),
    ],
)
def test_the_error_in_heavy_traffic_has_the_order_of_the_remainder(model, quantity, point):
    form, errors = expansion(model, quantity, "heavy", 1), []
    for gap in (R(1, 1000), R(1, 10_000)):
        at = point | {"rho": 1 - gap}
        errors.append((form.evaluate(at, 22) - solved(model, at, form.quantity.of)) / mpmath.mpf(gap) ** 2)
    assert errors[1] == approx(errors[0], rel=0.02)


@pytest.mark.slow
def test_heavy_traffic_for_any_gaps_is_kingmans_and_holds_for_given_gaps():
    form = expansion("GI/M/1", "mean_wait", "heavy", 1)
    (rho,), named = form.symbols, {str(block.name): block.name for block in form.definitions}
    constant = {named["scv_a"]: 0, named["m_3"]: 1, named["m_4"]: 1}
    assert sympy.cancel(form.expr.subs(constant) - expansion("D/M/1", "mean_wait", "heavy", 1).expr) == 0
    assert sympy.cancel(form.expr * (1 - rho)).subs(rho, 1).equals((1 + named["scv_a"]) / 2)


def test_heavy_traffic_is_refused_where_a_moment_is_infinite():
    with pytest.raises(UnsupportedError, match="finite moment"):
        expansion("Queue(Lomax(5/2, mean=1/rho), Exponential(1))", "mean_wait", "heavy", 0)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["M/M/1", "D/M/1", "Ek/Er/1", "Queue(Exponential(rho), Exponential(k))"])
def test_the_transform_of_the_busy_period_agrees_with_solve(model):
    for quantity in ("busy_period.transform(s, u)", "busy_period.transform(s)", "busy_period.served.pgf(u)"):
        for s, u in (("1/3", "1/2"), ("0", "1/2")):
            assert_agrees_with_solve(model, quantity, rho="7/10", k=2, r=3, s=s, u=u)


@pytest.mark.parametrize("model", ["M/M/1", "Ek/Er/1"])
def test_the_decay_rate_of_the_busy_period_agrees_with_solve(model):
    assert_agrees_with_solve(model, "busy_period.decay_rate", rho="7/10", k=2, r=3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["M/E2/1", "M/E2/2", "E2/E2/1"])
def test_an_explicit_decay_rate_is_the_slowest_one_alone(model):
    for quantity in ("wait.decay_rate", "number.decay_rate"):
        assert not closed_form(model, quantity).expr.has(sympy.Min, sympy.Max, sympy.Abs)
        for rho in ("1/1000", "999/1000"):
            assert_agrees_with_solve(model, quantity, rho=rho)
