"""Exported code is right to 8 digits or gives no number, and gives a number at ordinary points."""

import math
import random
from dataclasses import replace
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
import sympy

import numeric
from derive import InputError, UnstableError, closed_form, expansion
from derive.closed_forms.definitions import Weights
from derive.values import exact
from tests.derive.closed_forms.programs import (
    IN_C,
    IN_OCTAVE,
    LANGUAGES,
    in_python,
    needs,
    octave,
    python_function,
)
from tests.tolerance import approx

# A model and a quantity, with an ordinary value for each symbol.
FORMS = [
    ("M/Ek/1", "mean_wait", {"k": 3, "rho": 0.7}),
    ("E2/E2/2", "mean_wait", {"rho": 0.7}),
    ("M/E2/2", "wait.cdf(t)", {"rho": 0.7, "t": 1.5}),
    ("M/M/3", "number.pmf(n)", {"rho": 0.7, "n": 4}),
    ("H2/M/1", "wait.sf(t)", {"rho": 0.7, "scv_a": 4, "t": 1.5}),
    ("D/E2/1", "mean_wait", {"rho": 0.7}),
    ("D/E3/1", "wait.sf(t)", {"rho": 0.7, "t": 1.5}),
    ("E2/E3/2", "number.pmf(n)", {"rho": 0.7, "n": 3}),
    ("Queue(Uniform(a, b), Exponential(1))", "mean_wait", {"a": 0.5, "b": 2.5}),
    ("Queue(Gamma(s, mean=1/rho), Erlang(2, mean=1))", "prob_wait", {"rho": 0.7, "s": 0.5}),
    ("Queue(Deterministic(2), Coxian([a, b], [q]))", "wait.sf(t)", {"a": 1.5, "b": 1.25, "q": 0.3, "t": 1.5}),
    ("Queue(Exponential(1), [Exponential(a), Exponential(b)])", "mean_wait", {"a": 0.7, "b": 0.9}),
    ("BreakdownQueue(Exponential(a), Exponential(1), 3, 1/5, 4/5)", "wait.sf(t)", {"a": 1.5, "t": 0.5}),
]


def hostile_value(name, ordinary, draw):
    """Return a value that is far out, next to 0, 1 or another symbol's value, or outside every range."""
    if draw.random() < 0.15:
        return draw.choice([0, 1, -1, -0.5, 1.2, 2.5, math.nan, math.inf])
    if name in "kn":
        return draw.choice([1, 2, 7, 40] if name == "k" else [0, 1, 2, 3, 50, 1500, 10**6])
    small = float(f"{10 ** draw.uniform(-10, -1):.2g}")
    if name in ("rho", "q"):
        return draw.choice([max(small, 1e-4), 1 - small, round(draw.uniform(0.02, 0.98), 3)])
    if name == "t":
        return draw.choice([small, round(10 ** draw.uniform(0, 3.3), 1)])
    return draw.choice(
        [
            ordinary[name],
            1 + small,
            draw.choice(list(ordinary.values())) + small,
            round(10 ** draw.uniform(-2, 4), 3),
        ]
    )


@cache
def hostile_points(case, seed, count):
    """Return points with their values from solve, which are NaN where there is no stable model."""
    model, quantity, ordinary = FORMS[case]
    form, draw = closed_form(model, quantity), random.Random(seed)
    points = [[ordinary[symbol.name] for symbol in form.symbols]]
    points += [[hostile_value(s.name, ordinary, draw) for s in form.symbols] for _ in range(count)]
    return form, points, [solved(form, dict(zip(form.symbols, point, strict=True))) for point in points]


def solved(form, table):
    own = {s: x for s, x in table.items() if s not in form.model.symbols}
    if not all(0 <= x < math.inf and (x % 1 == 0 or not s.is_integer) for s, x in own.items()):
        return math.nan
    try:
        solution = numeric.solve(form.model, {s: table[s] for s in form.model.symbols}, 12)
    except (InputError, UnstableError):
        return math.nan
    return form.quantity.subs({s: exact(x) for s, x in own.items()}).of(solution)


@pytest.mark.slow
@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("case", range(len(FORMS)), ids=[case[0] for case in FORMS])
def test_at_hostile_points_the_code_is_right_or_gives_no_number(language, case, tmp_path):
    form, points, expected = hostile_points(case, seed=1, count=10)
    found = language(form, points, tmp_path)
    assert not math.isnan(found[0])
    for point, value, right in zip(points, found, expected, strict=True):
        assert math.isnan(value) or abs(value - right) <= 1e-8 * abs(right), point


@pytest.mark.parametrize("language", LANGUAGES)
def test_no_number_comes_from_outside_the_region(language, tmp_path):
    form = closed_form("Queue(Exponential(a), Coxian([2, b], [q]))", "wait.sf(t)")
    inside = [0.5, 3, 0.25, 1]
    changes = [
        (0, 1.7),
        (0, -0.5),
        (0, 0),
        (1, -3),
        (2, 1.25),
        (2, -0.25),
        (3, -1),
        (3, math.nan),
        (1, math.inf),
    ]
    points = [[value if k == place else x for k, x in enumerate(inside)] for place, value in changes]
    *refused, at_zero = language(form, [*points, [0.5, 3, 0.25, 0]], tmp_path)
    assert all(map(math.isnan, refused))
    assert at_zero == approx(0.5 * (1 / 2 + 0.75 / 3), rel=1e-9)  # the load
    found = language(closed_form("M/Ek/1", "mean_wait"), [[2.5, 0.5], [0, 0.5], [2, 1.2], [2, 1]], tmp_path)
    assert all(map(math.isnan, found))


@pytest.mark.parametrize("language", LANGUAGES)
def test_terms_that_cancel_give_the_right_value_or_none(language, tmp_path):
    loads = [0.9, 0.1, 1e-2, 1e-3, 1e-4, 1e-6]
    found = language(closed_form("E2/E2/2", "mean_wait"), [[rho] for rho in loads], tmp_path)
    for rho, value in zip(loads, found, strict=True):
        if language is in_python or rho >= 0.1 or not math.isnan(value):
            assert value == approx(numeric.solve("E2/E2/2", {"rho": rho}).mean_wait, rel=1e-8)


def erlang_c(servers, load):
    blocking = mpmath.mpf(1)
    for c in range(1, servers + 1):
        blocking = servers * load * blocking / (c + servers * load * blocking)
    return blocking / (1 - load + load * blocking)


@pytest.mark.parametrize("language", [in_python, IN_OCTAVE])
def test_many_servers_neither_overflow_nor_underflow(language, tmp_path):
    points = [[1, 0.9], [145, 0.9], [171, 0.1], [1000, 0.9]] + (
        [] if language is in_python else [[20000, 0.99]]
    )
    found = language(closed_form("M/M/c", "prob_wait"), points, tmp_path)
    assert found == approx([erlang_c(*point) for point in points], rel=1e-8)


@pytest.mark.parametrize("language", [IN_C, IN_OCTAVE])
def test_a_value_below_the_range_of_doubles_is_not_called_zero(language, tmp_path):
    small, too_small = language(closed_form("M/M/1", "wait.sf(t)"), [[0.5, 1400], [0.5, 1480]], tmp_path)
    assert small == approx(0.5 * math.exp(-700), rel=1e-8)
    assert math.isnan(too_small)


@pytest.mark.parametrize("language", LANGUAGES)
def test_an_expansion_says_that_it_is_one(language, tmp_path):
    form = expansion("D/M/1", "mean_wait", "heavy", 1)
    inside, outside = language(form, [[0.9], [1.2]], tmp_path)
    assert inside == approx(5 - 5 / 6 + 1 / 90, rel=1e-9)
    assert math.isnan(outside)
    assert "terms before O((1 - rho)^2)" in form.code(language.__name__.removeprefix("in_"))


@needs("octave-cli")
@pytest.mark.slow
@pytest.mark.parametrize("model", ["D/E2/1", "M/E2/1"])
def test_octave_takes_arrays_elementwise(model, tmp_path):
    commands = """
        found = f([0.5; 0.8], [0, 1, 2]);
        printf('%.17g ', size(found), size(f([], 1)), f(0.5, int8(1)), found');
        try, f([0.5, 0.6], [1, 2, 3]); catch, printf('-1'); end
        try, f(0.5i, 1); catch, printf(' -1'); end
    """
    found = list(map(float, octave(closed_form(model, "wait.sf(t)"), commands, tmp_path).split()))
    tails = [numeric.solve(model, {"rho": rho}).wait.sf(t) for rho in (0.5, 0.8) for t in (0, 1, 2)]
    assert found == approx([2, 3, 0, 0, tails[1], *tails, -1, -1], rel=1e-8)


def test_rational_python_keeps_the_type_of_its_arguments(tmp_path):
    f = python_function(closed_form("M/M/1", "mean_wait"), tmp_path)
    assert f(0.999999999999) == 999999999999
    assert f(Fraction(1, 4)) == Fraction(1, 3)
    assert f(np.array([0.5, 0.75])) == approx([1, 3])
    with mpmath.workdps(40):
        assert abs(3 * f(mpmath.mpf(1) / 4) - 1) < 1e-39


def test_python_finds_roots_that_are_nearly_zero(tmp_path):
    found = python_function(closed_form("D/E2/1", "prob_wait"), tmp_path)(0.01)
    # To first order only the previous job can delay one: its two stages of rate 2 outlast the gap of 100.
    assert abs(found / (201 * mpmath.exp(-200)) - 1) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["Lomax(3, mean=1/rho)", "Weibull(2, mean=1/rho)"])
def test_python_takes_special_functions_and_integrals(gaps, tmp_path):
    form = closed_form(f"Queue({gaps}, Exponential(1))", "mean_wait")
    expected = numeric.solve(form.model, {"rho": 0.7}).mean_wait
    assert python_function(form, tmp_path)(0.7) == approx(expected, rel=1e-9)
    assert form.evaluate({"rho": 0.7}) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_double_root_is_not_taken_for_two_good_ones(language, tmp_path):
    form = closed_form("D/E2/1", "mean_wait")
    (block,), (rho,) = form.roots, form.symbols
    y = block.variable
    spoilt = replace(block, function=sympy.expand((y - rho) * (2 * y - 1)), excluded=())
    points = [[0.25], [0.5000001], [0.5]]
    apart, *close = language(replace(form, definitions=(spoilt,)), points, tmp_path)
    assert apart == approx(2 / 3, rel=1e-9)
    for (x,), value in zip(points[1:], close, strict=True):
        assert math.isnan(value) or value == approx((1 + x / (1 - x)) / 2, rel=1e-8)


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_nearly_singular_system_gives_the_right_value_or_none(language, tmp_path):
    form, (a, b) = closed_form("M/M/1", "mean_wait"), sympy.symbols("a b")
    equations = (sympy.Eq(a + b / 3, 1), sympy.Eq(a + (1 + form.symbols[0]) * b / 3, 2))
    spoilt = replace(form, expr=b, definitions=(Weights((a, b), equations, "they solve"),))
    loads = [1e-3, 1e-7, 1e-10, 1e-13, 1e-16, 1e-30]
    found = language(spoilt, [[rho] for rho in loads], tmp_path)
    assert not math.isnan(found[0])
    assert all(math.isnan(x) or x == approx(3 / rho, rel=1e-8) for x, rho in zip(found, loads, strict=True))
