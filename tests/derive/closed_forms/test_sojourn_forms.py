"""Closed forms of sojourns, transforms and decay rates, against textbook formulas and against ``solve``."""

import math

import pytest
import sympy

import numeric
from derive import (
    BreakdownQueue,
    Deterministic,
    Erlang,
    Exponential,
    Hyperexponential,
    OnOffQueue,
    Queue,
    ShortestDelay,
    closed_form,
    expansion,
)
from derive.errors import InputError, UnsupportedError
from derive.text.quantities import parse_quantity
from tests.marks import slow
from tests.setup_queue import SetupQueue
from tests.tolerance import approx

ASKED = [
    *(f"sojourn.{call}" for call in ("sf(2)", "pdf(2)", "var()", "transform(3)", "decay_rate")),
    *("wait.transform(1/2)", "wait.decay_rate", "number.pgf(-1/2)", "number.decay_rate"),
]


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("sojourn.sf(t)", "exp(-(1 - rho)*t)"),
        ("sojourn.transform(s)", "(1 - rho)/(1 - rho + s)"),
        ("number.pgf(z)", "(1 - rho)/(1 - rho*z)"),
        ("sojourn.decay_rate", "1 - rho"),
        ("number.decay_rate", "-log(rho)"),
    ],
)
def test_m_m_1_has_its_textbook_forms(quantity, expected):
    form = closed_form("M/M/1", quantity)
    assert sympy.simplify(form.expr - sympy.sympify(expected, {s.name: s for s in form.symbols})) == 0


@pytest.mark.parametrize(
    "model",
    [
        Queue(Exponential(1), Exponential(1), 2),  # the wait decays at the rate of a service
        Queue(Exponential(1), [Exponential(2), Exponential(0.5)]),
        SetupQueue(0.5, 1, 0.25),
        slow(Queue(Deterministic(2), Erlang(2, mean=1))),
        slow(Queue(Exponential(0.5), Erlang(3, mean=1))),
        slow(Queue(Exponential(1), Erlang(2, mean=1), 2)),
        slow(Queue(Deterministic(1), [Exponential(2), Exponential(0.5)])),
        slow(Queue(Exponential(0.5), Exponential(1), 2, batch=[0.5, 0.5])),
        slow(Queue(Deterministic(2), Exponential(1), 2, batch=[0.5, 0.5])),
        slow(BreakdownQueue(Exponential(0.5), Exponential(1), 1, 0.2, 0.8)),
        slow(OnOffQueue([1], [1], [3], Exponential(2))),
    ],
    ids=str,
)
def test_the_forms_agree_with_solve(model):
    solution = numeric.solve(model)
    found = {name: float(closed_form(model, name).evaluate()) for name in ASKED}
    assert found == approx({name: parse_quantity(name).of(solution) for name in ASKED}, rel=1e-10)


@pytest.mark.parametrize("name", ["sojourn.sf(2)", "sojourn.pdf(2)", "number.pgf(1/3)", "sojourn.decay_rate"])
def test_the_number_of_servers_may_stay_a_symbol(name):
    params = {"c": 3, "rho": 0.8}
    expected = parse_quantity(name).of(numeric.solve("M/M/c", params))
    assert float(closed_form("M/M/c", name).evaluate(params)) == approx(expected, rel=1e-10)


def test_kernels_and_exports_keep_a_pgf_within_the_unit_disc():
    form, scope = closed_form("M/M/1", "number.pgf(z)"), {}
    exec(form.code("python", "pgf"), scope)  # noqa: S102
    assert (numeric.kernel(form)(0.5, 0.5), float(scope["pgf"](0.5, 0.5))) == approx((2 / 3, 2 / 3))
    with pytest.raises(InputError, match=r"is for \|z\| <= 1"):
        numeric.kernel(form)(0.5, [0.5, 3])
    with pytest.raises(InputError, match=r"is for \|z\| <= 1"):
        form.evaluate({"rho": 0.5, "z": 3})
    with pytest.raises(ValueError):
        scope["pgf"](0.5, 3)


def test_a_decay_rate_among_several_roots_has_a_kernel_and_an_export():
    form, scope = closed_form("M/E2/1", "wait.decay_rate"), {}
    exec(form.code("python", "rate"), scope)  # noqa: S102
    least_root = (3.5 - math.sqrt(4.25)) / 2  # of (2 - x)**2 (1/2 + x) = 2, apart from 0
    assert (numeric.kernel(form)(0.5), float(scope["rate"](0.5))) == approx((least_root, least_root))
    assert "Max" in form.code("c")


def test_a_root_whose_weight_may_vanish_gives_no_decay_rate():
    p = sympy.Symbol("p", positive=True)
    with pytest.raises(UnsupportedError, match="may have the weight 0"):
        closed_form(Queue(Exponential(0.1), Hyperexponential([p, 1 - p], [1, 0.5])), "wait.decay_rate")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sojourn.sf(1)", "sojourn.transform(1)", "number.pgf(1/2)"])
@pytest.mark.parametrize("model", ["E2/E2/2", "ShortestDelay(Exponential(2*rho), Erlang(2, mean=1))"])
def test_light_traffic_expansions_approach_the_values(model, name):
    value = parse_quantity(name).of(numeric.solve(model, {"rho": 0.001}))
    assert float(expansion(model, name, "light", 2).evaluate({"rho": 0.001})) == approx(value, rel=1e-7)


@pytest.mark.parametrize("name", ["sojourn.sf(1)", "sojourn.pdf(1)", "wait.transform(1)"])
def test_the_series_of_routing_sums_to_the_value(name):
    model = ShortestDelay(Exponential(1), Erlang(2, mean=1))
    solution, form = numeric.solve(model), closed_form(model, name)
    nodes = [
        (x.alpha, sum(x.strip) + x.weight / (1 - x.beta) + x.parent_weight / (1 - x.parent_beta))
        for x in solution.tree(6)
    ]

    def summed(series):
        table = {x.base.name: x for x in series.atoms(sympy.Indexed)}
        term = sympy.lambdify([table["alpha"], table["K"]], series.function.doit(), "mpmath")
        return sympy.Float(sum(term(*node) for node in nodes).real)

    total = form.expr.replace(lambda x: isinstance(x, sympy.Sum) and x.limits[-1][2] == sympy.oo, summed)
    assert float(total.doit()) == approx(parse_quantity(name).of(solution), rel=1e-5)


def test_jockeying_does_not_get_the_sojourn_of_one_line():
    with pytest.raises(UnsupportedError, match="jockeying"):
        closed_form(ShortestDelay(Exponential(1), Erlang(2, mean=1), jockeying=True), "sojourn.sf(1)")


@pytest.mark.parametrize("model", ["M/M/1", "M/Ek/1", "E2/M/1", "M/M/c", "M/D/1", "M/M/c/K", "M/E2/1/3"])
def test_every_job_stays_for_a_positive_time(model):
    assert closed_form(model, "sojourn.sf(0)").expr == 1
    assert closed_form(model, "sojourn.cdf(0)").expr == 0


@pytest.mark.parametrize("model", ["M/M/1", "M/D/1", "M/M/2/4", "M/M/c/K"])
def test_a_transform_has_no_formula_where_it_may_diverge(model):
    with pytest.raises(InputError, match="is for s >= 0"):
        closed_form(model, "wait.transform(-9)")


@pytest.mark.parametrize("quantity", ["first_passage.sf(0)", "level.pgf(1)"])
@pytest.mark.parametrize(
    "model", ["M/M/1", "M/M/c", "M/D/1", "M/M/1/3", "ShortestDelay(Exponential(a), Erlang(2, rate=3))"]
)
def test_only_structured_models_have_a_level(model, quantity):
    for find in (closed_form, expansion):
        with pytest.raises(UnsupportedError, match="only structured models"):
            find(model, quantity)
