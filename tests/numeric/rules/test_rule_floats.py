"""Chains in float64, singly and in sweeps, against the elimination of states with more digits."""

import math
from random import Random

import numpy as np
import pytest
import sympy

import numeric
from derive import Process
from derive.errors import ProductFormError
from derive.processes import exploration
from derive.text.quantities import parse_quantity
from numeric.precision.adaptive import spread
from numeric.precision.arithmetic import EXTENDED, FLOAT
from numeric.rules import band, floats
from numeric.sweeps import points
from tests.rule_examples import NO_LINE, ROOM, SERVERS, SETUP, random_rules, rules_text
from tests.tolerance import approx

TANDEM = (
    "n : 0..{}; m : -1..3; {} -> a : n = n + 1; n > 0 and m < 3 -> 2 : n = n - 1, m = m + 1; "
    "m > -1 -> (m + 2)*(3 - a) : m = m - 1"
)
JUMPS = (
    "n : 0..; m : 0..1; true -> a : n = n + 2; n > 2 -> 1 + m : n = n - 3; n > 0 -> 1/2 : n = n - 1; "
    "true -> a/3 : m = 1 - m; m == 1 -> 1/9 : n = 1, m = 0"
)
PATIENCE = "n : 0..; m : 0..0; true -> 5*a : n = n + 1; n > 0 -> Min(n, 3) + Max(n - 3, 0)*a/4 : n = n - 1"
ASKED = ["mean(n)", "mean(a*n**2 + m)", "prob(n == 5)", "prob(n > 6 and m == 0)", "probability((6, 0))"]
ASKED += [
    "law(n).var()",
    "law(n).sf(4)",
    "law(n).cdf(5)",
    "law(n).pmf(6)",
    "law(n).ppf(0.99)",
    "law(m).cdf(0)",
]


@pytest.mark.parametrize(
    "model", [TANDEM.format(12, "n < 12"), TANDEM.format("", "true"), JUMPS, PATIENCE], ids=range(4)
)
def test_a_sweep_explores_once_and_needs_no_single_solve(model, monkeypatch):
    rates, described, describe = [0.2, 0.9, 1.5], [], exploration.describe
    monkeypatch.setattr(points, "solve", lambda *_, **__: pytest.fail("a point was solved by itself"))
    monkeypatch.setattr(exploration, "describe", lambda rules: described.append(rules) or describe(rules))
    found = numeric.sweep(model, {"a": rates * 9}, ASKED)
    assert len(described) == 1
    for place, a in enumerate(rates):
        precise = numeric.solve(model, {"a": a}, digits=13)
        expected = [float(parse_quantity(name).of(precise)) for name in ASKED]
        assert [found[name][place] for name in ASKED] == approx(expected, rel=1e-11)


def test_a_point_at_which_a_rate_vanishes_has_its_own_states():
    found = numeric.sweep(
        "n : 0..2; n < 2 -> 1 - n*q : n = n + 1; n > 0 -> 1 : n = n - 1", {"q": [0, 0.5, 1, 2]}
    )
    assert found["mean(n)"][:3] == approx([1, 4 / 5, 1 / 2], rel=1e-12)
    assert np.isnan(found["mean(n)"][3]) and "must not be negative" in found.reasons[3]


def test_a_symbol_in_a_guard_or_a_minimum_groups_the_points(monkeypatch):
    monkeypatch.setattr(points, "solve", lambda *_, **__: pytest.fail("a point was solved by itself"))
    a = np.array([0.25, 0.5])
    room = numeric.sweep(ROOM, {"K": [[1], [2]], "a": a})["mean(n)"]
    assert room.ravel() == approx([*(a / (1 + a)), *((a + 2 * a**2) / (1 + a + a**2))], rel=1e-12)
    servers = numeric.sweep(SERVERS, {"c": [[1], [2]], "a": a})["mean(n)"]
    assert servers.ravel() == approx([*(a / (1 - a)), *(a / (1 - a**2 / 4))], rel=1e-12)


@pytest.mark.parametrize(
    "rates",
    [
        ("Max(a - n, 0)", "1"),
        ("Max(a - b*n, 0) + Min(m, a/2)", "3*b"),
        ("b", "Min(2*n + m, a + 1/3)"),
        ("Min(b, Max(a - n, 1/4))", "1"),
    ],
)
def test_a_symbol_in_an_extreme_groups_the_points_by_its_whole_part(rates, monkeypatch):
    text = "n : 0..; m : 0..1; true -> {} : n = n + 1; n > 0 -> {} : n = n - 1, m = 1 - m".format(*rates)
    fixed, singles = {"b": 0.7} if "b" in text else {}, []
    a = [0.61, 0.62, 1.51, 1.52, 2.21, 2.22, 2, 3.0000000000000004, -1]
    monkeypatch.setattr(points, "solve", lambda model, **_: singles.append(model) or numeric.solve(model))
    found = numeric.sweep(text, {"a": a} | fixed, "mean(n + a*m)")["mean(n + a*m)"]
    expected = [float(numeric.solve(text, {"a": x} | fixed, 13).mean("n + a*m")) for x in a[:-1]]
    assert found[:-1] == approx(expected, rel=1e-11) and np.isnan(found[-1])
    assert len(singles) <= 2 or "Min(b" in text


def test_a_sweep_crosses_the_limit_of_stability():
    found = numeric.sweep(
        SETUP, {"lambda": [0.5, 0.9999999, 1, 1.5], "mu": 1, "theta": 0.25}, ["mean(n)", "load"]
    )
    assert found["mean(n)"][:2] == approx([3, 9999999 + 3.9999996], rel=1e-10)
    assert found["load"][0] == approx(0.5, rel=1e-12) and np.isnan(found["mean(n)"][2:]).all()
    assert (
        "rises by 1 and falls by 1" in found.reasons[2] and "rises by 1.5 and falls by 1" in found.reasons[3]
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_rules_have_the_means_that_more_digits_give(seed):
    try:
        model = Process(rules_text(*random_rules(Random(seed))))
        precise = numeric.solve(model, digits=13)
    except ProductFormError:
        model = Process(JUMPS).subs({"a": seed + 1})
        precise = numeric.solve(model, digits=13)
    s = numeric.solve(model)
    assert s.mean("n**2 + m + 1") == approx(float(precise.mean("n**2 + m + 1")), rel=1e-11)
    assert in_floats(s)


def test_a_second_mode_behind_a_valley_that_underflows_is_found():
    text = "n : 0..400; n < 400 -> 1/100 + (n >= 200)*(200 - 1/100) : n = n + 1; n > 0 -> 1 : n = n - 1"
    assert numeric.solve(text).prob("n == 400") == approx(199 / 200, rel=1e-10)


extended_floats = pytest.mark.skipif(EXTENDED.bits == FLOAT.bits, reason="there are no extended floats")


def in_floats(solution):
    return "fallback" not in vars(solution._problem)


def beside_a_queue(load, most=20, up="1", down="2"):
    """The M/M/1 queue, and a variable of its own that moves at each arrival too."""
    return (
        f"n : 0..; m : 0..{most}; m < {most} -> {load} : n = n + 1, m = m + 1; n > 0 -> 1 : n = n - 1; "
        f"m == {most} -> {load} : n = n + 1; m < {most} -> {up} : m = m + 1; m > 0 -> {down} : m = m - 1"
    )


@extended_floats
@pytest.mark.parametrize("most", [3, 60])
def test_heavy_traffic_stays_in_floats(most):
    s, gap = numeric.solve(beside_a_queue("0.99999", most)), 1e-5
    law, slope = s.law("n"), math.log1p(-gap)
    assert [s.mean("n"), law.var()] == approx([99999, (1 - gap) / gap**2], rel=1e-11)
    assert law.sf(499_999) == approx(math.exp(500_000 * slope), rel=1e-11)
    assert law.cdf([4, 999]) == approx(-np.expm1(np.array([5, 1000]) * slope), rel=1e-11)
    assert law.ppf(0.99) == math.ceil(math.log(0.01) / slope) - 1 and in_floats(s)


@extended_floats
def test_rare_jumps_to_a_fixed_level_stay_in_floats():
    text = "n : 0..; m : 0..1; true -> 1 + m : n = n + 2; n > 0 -> 1 : n = n - 1; true -> 1 : m = 1 - m; "
    s, precise = (numeric.solve(text + "m == 1 -> 1e-5 : n = 1", digits=digits) for digits in (None, 13))
    assert s.mean("n") == approx(float(precise.mean("n")), rel=1e-11) and in_floats(s)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.999])
def test_generating_functions_stay_in_floats(load):
    z = np.array([0, 0.5, -0.5, 0.9999, 0.6 + 0.7j])
    s = numeric.solve(beside_a_queue(load))
    assert s.law("n").pgf(z) == approx((1 - load) / (1 - load * z), rel=1e-11) and in_floats(s)
    s = numeric.solve(NO_LINE, {"a": load})
    assert s.law("n").pgf(z) == approx(np.exp(load * (z - 1)), rel=1e-11) and in_floats(s)


def test_a_generating_function_that_cancels_gets_more_bits():
    assert numeric.solve(NO_LINE, {"a": 20}).law("n").pgf(-1) == approx(math.exp(-40), rel=1e-11)


def test_a_tiny_probability_stays_in_floats():
    s = numeric.solve(beside_a_queue("1/100"))
    assert s.law("n").sf(59) == approx(1e-120, rel=1e-11) and in_floats(s)


@extended_floats
def test_a_first_state_that_is_too_rare_for_floats_does_no_harm():
    s = numeric.solve(beside_a_queue("1/2", 60, up="10**6", down="1"))
    assert s.mean("n") == approx(1, rel=1e-11) and in_floats(s)


def test_a_birth_death_chain_in_heavy_traffic_stays_in_floats():
    s = numeric.solve("n : 0..; true -> 999*(n + 2) : n = n + 1; true -> 1000*n : n = n - 1")
    assert s.mean("n") == approx(2 * 999, rel=1e-11) and in_floats(s)  # a negative binomial distribution


def test_excursions_that_are_left_out_show_in_the_error(monkeypatch):
    def mean_at_first():
        return numeric.solve(beside_a_queue("1/2"))._problem._first.mean(sympy.Symbol("n", integer=True))

    assert spread(FLOAT, mean_at_first()) < 1e-12
    monkeypatch.setattr(floats, "_LEFT_OUT", (1e-3, 1e-3))
    assert spread(FLOAT, mean_at_first()) > 1e-4
    assert numeric.solve(beside_a_queue("1/2")).mean("n") == approx(1, rel=1e-11)


@pytest.mark.parametrize("size", [1e-8, 1e-4])
def test_a_spoilt_reduction_is_rejected(size, monkeypatch):
    def spoilt(*given):
        found = right(*given)
        return found * (1 + size * np.arange(found.shape[-1]))

    precise, right = numeric.solve(TANDEM.format("", "true"), {"a": 1.9}, digits=13), band.returns
    monkeypatch.setattr(band, "returns", spoilt)
    s = numeric.solve(precise.model)
    assert s.mean("n") == approx(float(precise.mean("n")), rel=1e-11)
    assert size < 1e-6 or not in_floats(s)  # a step of Newton's method mends the smaller fault


@extended_floats
def test_a_spoilt_refinement_is_rejected(monkeypatch):
    monkeypatch.setattr(band, "_sum_of_products", lambda left, middle, *_: middle * 1e3)
    s = numeric.solve(beside_a_queue("0.99999", 3))
    assert s.mean("n") == approx(99999, rel=1e-11) and not in_floats(s)
