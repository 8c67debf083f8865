"""``verify`` confirms a chain from its rules alone, and sees a fault in the description or in a solver."""

from fractions import Fraction

import pytest

import numeric
from derive.processes import firing
from numeric.crosscheck.rules import chain
from numeric.rules import band, birth_death, levels
from tests.rule_examples import CATASTROPHES, NO_LINE, RATES, ROOM, SETUP

MODELS = {"level": (SETUP, RATES), "finite": (ROOM, {"K": 5, "a": 2}), "birth-death": (NO_LINE, {"a": 2})}


@pytest.mark.parametrize("kind", MODELS)
def test_each_kind_is_verified(kind):
    asked = ["prob(n > 60)", "law(n).ppf(0.99)", "mean(1/(n + 1))"]
    report = numeric.verify(*MODELS[kind], digits=15, quantities=asked)
    assert report.ok and report.complete and report.transitions == "own"
    assert [measure.name for measure in report.measures[-3:]] == asked


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_a_fault_in_the_description_is_seen(kind, monkeypatch):
    right = firing.Firing.moves

    def spoilt(self, state):
        return (
            (target, rate if any(state) else rate * Fraction("1.00000001"), rule)
            for target, rate, rule in right(self, state)
        )

    monkeypatch.setattr(firing.Firing, "moves", spoilt)
    report = numeric.verify(*MODELS[kind], digits=12)
    assert not report.ok and report["process"].status == report["chain, default"].status == "failed"


def test_lost_flows_from_above_are_seen(monkeypatch):
    right = levels.LevelSteadyState._returns
    monkeypatch.setattr(levels.LevelSteadyState, "_returns", lambda self: right(self) * (1 - 1e-8))
    report = numeric.verify(CATASTROPHES, digits=15)
    assert not report.ok and report["chain"].status == "failed"


def test_lost_flows_from_above_are_seen_in_floats(monkeypatch):
    right = band.Band.returns
    monkeypatch.setattr(band.Band, "returns", lambda *given: right(*given) * (1 - 1e-8))
    assert numeric.verify(CATASTROPHES, digits=15).measures[0].status == "failed"


def test_a_sum_that_stops_early_is_seen(monkeypatch):
    monkeypatch.setattr(birth_death.BirthDeathSteadyState, "_is_negligible", lambda *_: True)
    report = numeric.verify(NO_LINE, {"a": 6}, digits=15)
    assert not report.ok and report["chain"].status == "failed"


def test_a_chain_that_is_too_wide_for_more_bits_is_verified_in_floats(monkeypatch):
    monkeypatch.setattr(chain, "_MOST_PRODUCTS", 0)
    report = numeric.verify(SETUP, RATES, digits=12)
    assert report.ok and "float64" in report.measures[0].detail


def test_a_chain_that_cannot_be_cut_off_is_not_verified(monkeypatch):
    monkeypatch.setattr(chain, "MOST_STATES", 500)
    report = numeric.verify(SETUP, RATES | {"lambda": 0.999}, digits=12)
    assert report.ok and {measure.check for measure in report.measures} == {"enclosure, default"}
    monkeypatch.setattr("numeric.certificates.methods._UNDERSTOOD", {})  # nor is there an enclosure
    report = numeric.verify(SETUP, RATES | {"lambda": 0.999}, digits=12)
    assert not report.ok and report.conclusion.startswith("not verified")
