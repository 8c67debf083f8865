"""Chains in float64, singly and in sweeps, against the elimination of states with more digits."""

from random import Random

import numpy as np
import pytest

import numeric
from derive import Process
from derive.errors import ProductFormError
from derive.processes import exploration
from derive.text.quantities import parse_quantity
from numeric.rules import floats, tails
from numeric.sweeps import points
from tests.rule_examples import ROOM, SERVERS, SETUP, random_rules, rules_text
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
    assert "fallback" not in vars(s._problem)


def test_a_second_mode_behind_a_valley_that_underflows_is_found():
    text = "n : 0..400; n < 400 -> 1/100 + (n >= 200)*(200 - 1/100) : n = n + 1; n > 0 -> 1 : n = n - 1"
    assert numeric.solve(text).prob("n == 400") == approx(199 / 200, rel=1e-10)


def test_excursions_that_are_left_out_show_in_the_error(monkeypatch):
    monkeypatch.setattr(floats, "_LEFT_OUT", (1e-3, 1e-3))
    s = numeric.solve(SETUP, {"lambda": 0.5, "mu": 1, "theta": 0.25})
    assert s.mean("n") == approx(3, rel=1e-11) and "fallback" in vars(s._problem)


def test_a_spoilt_reduction_is_rejected(monkeypatch):
    right = tails.Rates.doubled
    monkeypatch.setattr(
        tails.Rates, "doubled", lambda self, A: (x := right(self, A))._replace(rise=x.rise * (1 + 1e-8))
    )
    s = numeric.solve(SETUP, {"lambda": 0.5, "mu": 1, "theta": 0.25})
    assert s.mean("n") == approx(3, rel=1e-11) and "fallback" in vars(s._problem)
