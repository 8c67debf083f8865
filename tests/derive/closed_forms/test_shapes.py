import pickle
from dataclasses import replace

import mpmath
import pytest
import sympy

import numeric
from derive import closed_form
from derive.closed_forms import shapes
from derive.closed_forms.definitions import Summary, Weights
from derive.closed_forms.region import Region
from tests.marks import slow

BRANCHES = "Queue(Exponential(lam), Hyperexponential([p, 1 - p], [m1, m2]), 2)"
STAGES = "Queue(Exponential(lam), Coxian([m1, m2, m3], [p1, p2]))"


def names(form):
    return {str(symbol) for symbol in form.expr.free_symbols}


def assert_agrees_with_solve(form):
    point = Region(form.model, seed=3).point(sympy.Rational(4, 5))
    own = {s: sympy.S(3 if s.is_integer else "3/4") for s in form.symbols if s not in point}
    expected = form.quantity.subs(own).of(numeric.solve(form.model, point, digits=22))
    assert abs(form.evaluate(point | own, 22) - expected) <= 1e-20 * expected


@pytest.mark.parametrize(
    ("model", "quantity", "named"),
    [
        ("M/M/c", "mean_wait", {"C", "c", "rho"}),
        ("M/M/c", "number.pmf(n)", {"p_0", "c", "n", "rho"}),
        ("M/M/c", "wait.ppf(q)", {"C", "c", "q", "rho"}),
        ("M/M/c", "number.var()", {"C", "c", "rho"}),
        slow("M/M/30", "mean_queue", {"C", "rho"}),
        ("Queue(Exponential(lam), Exponential(mu), c)", "wait.sf(t)", {"C", "c", "mu", "rho", "t"}),
        (STAGES, "mean_wait", {"lam", "rho", "E[S^2]"}),
        slow(STAGES, "number.var()", {"lam", "rho", "E[S^2]", "E[S^3]"}),
        slow("M/H3/1", "wait.transform(s)", {"lambda", "rho", "s", "beta"}),
        ("E2/E2/2", "mean_wait", {"y"}),
        slow("D/M/8", "wait.sf(t)", {"Pi", "sigma", "t"}),
    ],
)
def test_the_display_names_what_a_textbook_names(model, quantity, named):
    short = closed_form(model, quantity).short()
    assert names(short) == named
    assert_agrees_with_solve(short)


@pytest.mark.parametrize(
    ("model", "most"),
    [
        slow("H2/H2/1", 500),
        ("E2/E2/2", 500),
        slow("Queue(Erlang(2, lam), Erlang(2, mu), 2)", 500),
        slow("M/H2/2", 500),
        slow(BRANCHES, 600),
        slow("Queue(Exponential(lam), Coxian([m1, m2], [p]), 2)", 600),
    ],
)
def test_long_formulas_are_displayed_whole_in_few_characters(model, most):
    form = closed_form(model, "mean_wait")
    assert len(form.text(110, False, legend=False)) < most < len(form.explicit().text(110, False))
    assert not any(block.detail or isinstance(block, Weights) for block in form.short().definitions)
    assert_agrees_with_solve(form.short())


def test_the_wait_at_one_server_is_a_product_over_the_roots():
    for quantity in ("prob_wait", "wait.transform(s)"):
        for model in ("Ek/Er/1", "Queue(Uniform(0, b), Coxian([2, 3], [1/3]))"):
            short = closed_form(model, quantity).short()
            assert short.expr.has(sympy.Product) and short.definitions == short.roots
            assert_agrees_with_solve(short)


@pytest.mark.parametrize("model", ["M/M/c", "E2/E2/2", STAGES])
def test_the_expression_stays_in_the_symbols_of_the_model(model):
    form = closed_form(model, "mean_wait")
    assert form.short() is not form
    assert not form.definitions and form.expr.free_symbols <= set(form.model.symbols)
    assert form.to_dict()["expr"] == str(form.expr)
    assert form.explicit().short().expr == form.expr


@pytest.mark.parametrize("model", ["M/M/1", "M/M/3", "M/M/5", "M/E3/1", "M/C2/1", "E2/M/1", "D/M/1"])
def test_a_formula_of_one_line_is_left_as_it_is(model):
    form = closed_form(model, "mean_wait")
    assert form.short() is form


@pytest.mark.parametrize(
    ("model", "values"), [slow("E2/E3/4", "4 3+w 3+w**2 2+2*w 2+w+w**2"), ("E3/E2/5", "5 3 1")]
)
def test_one_equation_stands_for_all_sums_of_roots_of_unity(model, values):
    form = closed_form(model, "mean_wait")
    (summary,) = (block for block in form.short().definitions if isinstance(block, Summary))
    assert form.text(200, False).count("|y| < 1") == 1
    residual, (rho,) = summary.equations[0].lhs - summary.equations[0].rhs, form.symbols
    y, kappa = sympy.symbols("y kappa")
    point, omega = {rho: sympy.Rational(2, 3), y: sympy.Rational(1, 5)}, sympy.exp(2 * sympy.pi * sympy.I / 3)
    listed = [sympy.sympify(value, {"w": sympy.Symbol("omega")}) for value in values.split()]
    assert sympy.Contains(kappa, sympy.FiniteSet(*listed), evaluate=False) in summary.equations
    for value, roots in zip(values.split(), form.roots, strict=True):
        own = residual.subs(kappa, sympy.sympify(value, {"w": omega}))
        assert abs((own - roots.residual).subs(point).evalf(20, chop=True)) < 1e-18


def test_a_wrong_way_to_write_a_formula_is_not_displayed(monkeypatch):
    right = shapes._in_moments
    monkeypatch.setattr(shapes, "_in_moments", lambda *x: replace(right(*x), expr=2 * right(*x).expr))
    assert "E[S^2]" not in names(closed_form(STAGES, "mean_wait").short())


def test_a_form_with_another_expression_does_not_show_the_old_one():
    form = closed_form("M/M/c", "mean_wait")
    assert "C" in names(form.short())
    assert replace(form, expr=form.symbols[0]).short().expr == form.symbols[0]


def test_a_pickle_keeps_the_display_and_names_no_method():
    form = closed_form("M/M/c", "mean_wait")
    stored = pickle.dumps(form)
    assert pickle.loads(stored).text() == form.text() and pickle.loads(stored) == form
    assert b"shapes" not in stored and b"Origin" not in stored


def test_where_two_rates_coincide_the_value_is_the_limit():
    # At the load 1/2, the wait and the service in M/M/2 both have the rate 1, and P(W > 0) = 1/3.
    form, expected = closed_form("M/M/2", "sojourn.sf(t)"), (1 + 2 / 3) * mpmath.exp(-2)
    assert abs(form.evaluate({"rho": 0.5, "t": 2}) - expected) < 1e-14
    assert abs(numeric.kernel(form)([0.5, 0.25], 2)[0] - expected) < 1e-14


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["sojourn.sf(t)", "sojourn.pdf(t)"])
def test_a_named_root_may_decay_at_the_rate_of_a_stage_of_service(quantity):
    # The largest root is y = 3/4, so that x = 4 (1 - y) is the rate of a stage.
    form = closed_form("Queue(Erlang(3, rate=3), Erlang(3, rate=1), 4)", quantity)
    expected = form.quantity.subs({form.symbols[0]: sympy.S(2)}).of(numeric.solve(form.model, digits=20))
    assert form.roots and abs(form.evaluate({"t": 2}, 20) / expected - 1) < 1e-18


@pytest.mark.parametrize(
    ("quantity", "named"),
    [
        ("mean_wait", {"p_0", "p_full"}),
        ("prob_loss", {"p_0"}),
        slow("mean_queue", {"p_0"}),
        slow("number.pmf(n)", {"p_0"}),
        slow("number_at_departure.sf(n)", {"p_0", "p_full"}),
        slow("sojourn.sf(t)", {"p_0", "p_full"}),
        slow("throughput", {"p_full"}),
    ],
)
def test_a_finite_room_is_displayed_in_the_chances_that_it_is_empty_and_full(quantity, named):
    short = closed_form("Queue(Exponential(lam), Exponential(mu), c, capacity=K)", quantity).short()
    assert names(short) & {"p_0", "p_full"} == named
    assert "rho is the offered load per server" in short.text(1000, False)
    own = {s: sympy.S(2 if s.is_integer else "3/4") for s in short.symbols if s not in short.model.symbols}
    for lam, c, room in ((4, 3, 7), (6, 3, 7), (9, 3, 7), (1, 1, 4)):
        point = {"lam": lam, "mu": 2, "c": c, "K": room}
        expected = short.quantity.subs(own).of(numeric.solve(short.model, point, digits=22))
        assert abs(short.evaluate(point | own, 22) - expected) <= 1e-20 * expected


def test_a_name_that_follows_a_root_is_not_read_as_one_of_its_equations():
    assert "< 1\nand\n" in closed_form("D/E2/1", "wait.sf(t)").text(100, False)


def test_the_variance_of_the_wait_at_one_server_has_the_two_terms_of_the_textbook():
    short = closed_form("Queue(Exponential(lam), Coxian([a, b], [p]))", "wait.var()").short()
    lam, rho, second, third = (sympy.Symbol(x, positive=True) for x in ("lam", "rho", "E[S^2]", "E[S^3]"))
    textbook = (lam * second / (1 - rho)) ** 2 / 4 + lam * third / (1 - rho) / 3
    assert len(short.expr.args) == 2 and sympy.cancel(short.expr - textbook) == 0
