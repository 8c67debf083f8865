"""``verify`` fits a screen, and its digits and its verdict follow the checks."""

import re
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
import sympy

import derive
import numeric
from numeric.cli import one_screen
from numeric.crosscheck.report import Check
from numeric.solution import Solution

QUICK = ("verify", "M/E2/2", "--load", "0.5", "--digits", "15")


def row(out, words):
    return re.split(r"\s\s+", re.search(rf"(?m)^  {words}\s+(.*)$", out)[1])


def fits_a_screen(out):
    return len(out.splitlines()) <= 30 and max(map(len, out.splitlines())) <= 80


def test_the_main_job_fits_a_screen_and_leaves_the_rest_to_a_flag(run):
    status, out, _ = run("verify", "E2/E3/4", "--load", "0.9")
    assert status == 0 and fits_a_screen(out)
    assert re.search(r"mean_wait +0\.776686754760 .*Characteristic equation +\[proved\].*α is the", out, re.S)
    assert int(row(out, "roots, with mpmath")[1]) >= 49
    assert int(row(out, "measures, with the chain")[0]) >= 10
    assert out.splitlines()[-1].startswith("ok: ")
    assert "def kernel" not in out and "--details" in out


def test_the_equation_for_phase_type_service_and_its_legend_give_the_roots(run):
    model = derive.parse("M/C2/2").subs({"rho": 0.4, "scv_s": 2})
    status, out, _ = run("verify", repr(model), "--digits", "15")
    assert status == 0 and fits_a_screen(out) and "a root has x = θ₁ + θ₂" in " ".join(out.split())
    stated = derive.derivation(model)["characteristic_equation"].statement
    theta, x = sorted(stated.free_symbols, key=str)
    polynomial = sympy.Poly(sympy.together(stated.lhs - 1).as_numer_denom()[0], theta)
    pairs = set()
    for w in numeric.solve(model).roots.real:
        rate = 0.8 / w - 0.8  # w is the transform of an interarrival time at x
        thetas = np.sort(np.roots([float(c.subs(x, rate)) for c in polynomial.all_coeffs()]))
        choices = combinations_with_replacement(range(2), 2)
        pairs |= {(i, j) for i, j in choices if abs(thetas[i] + thetas[j] - rate) < 1e-8}
    assert len(pairs) == 3


@pytest.mark.parametrize(
    ("model", "part"),
    [
        ("BreakdownQueue(Exponential(1), Exponential(1), 2, failure_rate=1, repair_rate=4)", "for server i"),
        ("OnOffQueue([1], [1], [1], Exponential(1))", "which is a source of jobs"),
        ("Queue(MMPP([1, 2], [[-1, 1], [1, -1]]), Exponential(2))", "which is the arrival process."),
        ("Queue(MMPP([1, 2], [[-1, 1], [1, -1]]), Erlang(3, rate=9))", "and otherwise a server"),
    ],
)
def test_the_equation_of_a_built_in_queue_is_explained_in_jobs_and_servers(model, part):
    legend = " ".join(one_screen.equation(derive.derivation(model)["characteristic_equation"]).split())
    assert part in legend and "each further job" in legend and "level" not in legend


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        "M/H2/2",
        "H2/H2/2",
        "D/E2/2",
        "M/D/2",
        "M/E2/2/5",
        "ShortestDelay(Exponential(2*rho), Erlang(2, mean=1))",
        "Queue(Exponential(rho), Lognormal(1, scv=2))",
        "Queue(MMPP([rho, rho/2], [[-1, 1], [1, -1]]), Erlang(2, mean=1), 2)",
        "BreakdownQueue(Exponential(rho), Exponential(1), 2, failure_rate=1/5, repair_rate=4/5)",
        "n : 0..; true -> rho : n = n + 1; n > 0 -> 1 : n = n - 1",
    ],
)
def test_every_family_fits_a_screen(run, model):
    scv = ["--set", "scv_s=2"] if "H2" in model else []
    scv += ["--set", "scv_a=3"] if model.startswith("H2") else []
    status, out, _ = run("verify", model, "--set", "rho=0.5", *scv, "--digits", "15")
    assert status == 0 and fits_a_screen(out), out
    assert int(row(out, "measures, with the chain")[0]) >= 10


@pytest.mark.parametrize(
    ("name", "words"), [("mean_wait", "measures, with the chain"), ("roots", "roots, with mpmath")]
)
def test_an_error_in_the_seventh_digit_shows_as_six_digits(run, monkeypatch, name, words):
    right = getattr(Solution, name).func
    monkeypatch.setattr(Solution, name, property(lambda self: right(self) * (1 + 3e-7)))
    status, out, _ = run(*QUICK)
    assert (status, row(out, words)) == (1, ["6, FAILED", "6, FAILED"])
    assert out.splitlines()[-1].startswith("FAILED")


def test_checks_that_fail_or_are_skipped_are_named_with_their_reasons(run, monkeypatch):
    report = numeric.verify("M/M/1", {"rho": 0.5}, 15)
    planted = {"roots": ("skipped", None, "too many"), "balance": ("failed", 3.0, "a planted residual")}
    checks = tuple(Check(x.name, *planted[x.name]) if x.name in planted else x for x in report)
    spoilt = replace(report, checks=checks, transitions="process")
    monkeypatch.setattr(numeric, "verify", lambda *_, **__: spoilt)
    status, out, _ = run(*QUICK)
    assert (status, row(out, "roots, with mpmath")[1]) == (1, "skipped")
    assert "Skipped 'roots': too many." in out and "FAILED 'balance': a planted residual." in out
    assert "as the solver did" in " ".join(out.split())
    assert re.match(r"FAILED: \d+ passed, 1 failed, 1 skipped", out.splitlines()[-1])
