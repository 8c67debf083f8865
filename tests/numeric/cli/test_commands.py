import json
import re
import shlex
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest

import numeric
from numeric.cli import COMMANDS
from numeric.cli.output import to_json
from numeric.crosscheck.report import Check, Report
from tests.tolerance import approx

# For M/M/3 at load 4/5, by Erlang's C formula.
ERLANG_C = {"prob_empty": Fraction(5, 89), "prob_wait": Fraction(288, 445), "mean_wait": Fraction(96, 89)}


def test_the_main_job_in_detail_shows_the_equation_the_kernel_the_measures_and_the_agreement(run):
    status, out, _ = run("verify", "E2/E3/4", "--load", "0.9", "--details")
    assert status == 0
    assert re.search(
        r"Characteristic equation +\[proved\].*def kernel.*mean_wait +0\.776686754760 ", out, re.S
    )
    assert float(re.search(r"roots +passed +([\d.]+)", out)[1]) >= 49
    assert float(re.search(r"chain +passed +([\d.]+)", out)[1]) >= 10


def test_a_failed_check_gives_status_one(run, monkeypatch):
    solution = numeric.solve("M/M/1", {"rho": 0.5})
    failed = Report(solution.model, 50, (Check("roots", "failed", 2.0, "planted"),), solution)
    monkeypatch.setattr(numeric, "verify", lambda *_, **__: failed)
    status, out, _ = run("verify", "M/M/1", "--load", "0.5", "--json")
    assert (status, json.loads(out)["ok"], json.loads(out)["mean_wait"]) == (1, False, approx(1))


@pytest.mark.parametrize(("options", "digits"), [((), 10), (("--digits", "60"), 60)])
def test_json_numbers_have_all_their_digits(run, options, digits):
    found = json.loads(run("solve", "M/M/3", "--load", "80%", "--json", *options).out, parse_float=Decimal)
    assert found["digits"] == digits
    for name, value in ERLANG_C.items():
        assert abs(Fraction(found[name]) / value - 1) < Fraction(6, 10**digits)


def test_json_holds_further_quantities_and_numbers_that_no_float_can(run):
    asked = ("-q", "number.pmf(2000)", "-q", "wait.ppf(1)", "--terms")
    found = json.loads(run("solve", "M/M/1", "--load", "1/2", "--json", *asked).out, parse_float=Decimal)
    assert abs(Fraction(found["number.pmf(2000)"]) * 2**2001 - 1) < 1e-9
    assert found["wait.ppf(1)"] is None
    assert [float(term["root"]) for term in found["terms"]] == [approx(0.5)]


def test_the_table_for_a_paper_has_only_the_digits_asked_for(run):
    out = run("solve", "M/M/3", "--load", "0.8", "--latex", "--digits", "4").out
    assert r"\toprule" in out and r"$E[W]$ & $1.079$" in out


def test_a_model_file_takes_samples_from_a_file_beside_it(run):
    Path("data").mkdir()
    Path("data/gaps.csv").write_text("Day;Gap\r\nMon;0,5\r\nTue;2,5\r\n", encoding="utf-16")
    Path("data/model.txt").write_text(
        "# the gate\nQueue(Empirical(“gaps.csv”, column='gap'),\n fit(samples='gaps.csv', column=2), c)",
        encoding="utf-8-sig",
    )
    typed = run("solve", "Queue(Empirical([0.5, 2.5]), fit(1.5, 4/9), 2)")
    from_files = run("solve", "data/model.txt", "--set", " c = 2")
    assert (from_files.status, from_files.out) == (0, typed.out)
    assert from_files.err.count("took 2 samples from column 2 ('Gap')") == 2
    assert typed.status == 0


def test_derive_gives_steps_as_text_json_and_latex(run):
    one = ("derive", "E2/E2/2", "--step", "characteristic_equation")
    (step,) = json.loads(run(*one, "--json").out)["steps"]
    assert step["status"] == "proved"
    assert "(12)" in run(*one).out
    assert r"\begin{document}" in run(*one, "--latex").out
    assert r"\begin{document}" not in run(*one, "--fragment").out


def test_a_formula_as_python_gives_pollaczek_and_khinchines_value(run):
    names = {}
    exec(run("formula", "M/E3/1", "mean_wait", "--as", "python").out, names)  # noqa: S102
    assert float(names["mean_wait"](0.75)) == approx(2)


def test_a_formula_without_symbols_comes_with_its_value_and_minimal_polynomial(run):
    # In E2/M/1 at load 1/2, sigma (2 - sigma)^2 = 1, and the mean wait is 1 over the golden ratio.
    out = run("formula", "E2/M/1", "mean_wait", "--load", "1/2").out
    assert "value: 0.61803398874989484820" in out and "minimal polynomial: x^2 + x - 1" in out


@pytest.mark.parametrize(
    ("claim", "status", "word"),
    [
        ("mean_wait = 3ρ/(4(1−ρ))", 2, ""),
        ("mean_wait = 3×ρ/(4×(1−ρ))", 0, "proved"),
        ("mean_wait = rho", 1, "refuted"),
    ],
)
def test_the_status_of_check_is_its_verdict(run, claim, status, word):
    found = run("check", "M/E2/1", claim)
    assert found.status == status and word in found.out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve M/M/1", "--load"),
        ("solve M/M/1 --load 1.2", "load is 1.2"),
        ("solve M/M/1 --load nan", "finite"),
        ("solve M/M/1 --load -1", "positive"),
        ("solve M/M/1 --load 0,9", "write 0.9"),
        ("solve M/M/1 --load 0.5 --set ρ=0.6", "twice"),
        ("solve M/M/1 --load 0.1:0.9:9", "a range is for"),
        ("solve M/M/1 --set rho", "NAME=VALUE"),
        ("solve M/M/1 --set roh=0.5", "Did you mean rho"),
        ("solve M/M/1 --load 0.5 --digits 0", "positive integer"),
        ("solve M/M/1 --load 0.5 --json --latex", "choose one"),
        ("solve M/M/1 --load 0.5 -q wait.sf(t)", "must be a number"),
        ("solve M/M/1 --load 0.5 --depth 2", "no option"),
        ("solve E2/E50/50 --load 0.9", "terms"),
        ("solve E2/E3/4 --load 0.9 --max-terms 14", "15 terms"),
        ("solve 'Queue(Exponential(1/9**k**k), Exponential(1))' --set k=9", "too large"),
        ("solve Exponential(1)", "not a model"),
        ("solve absent.txt", "no file"),
        ("solve \"Queue(Empirical('absent.csv'), Exponential(1))\"", "cannot read absent.csv"),
        ("solve", "MODEL"),
        ("slove M/M/1", "Did you mean solve"),
        ("derive M/M/1 --step nothing", "no step"),
        ("formula M/M/1 mean_wait --order 3", "--traffic"),
        ("audit erlnag", "Did you mean erlang"),
        ("sweep M/M/1", "needs points"),
        ("sweep M/M/1 --set rho=0.1:0.9:0.1", "not a step"),
        ("sweep M/M/1 --set rho=0.1:0.9", "needs a count"),
        ("sweep M/M/1 --set rho=0,5", "ambiguous"),
        ("sweep M/M/1 --set rho=0:1:1e12", "at most"),
        ("sweep M/M/c --set rho=0.1:0.9:5", "for c"),
        ("plot M/M/1 --load 0.5 -o tail.doc", ".pdf"),
        ("plot M/M/1 --load 0.5 -o absent/tail.pdf", "no such folder"),
        ("plot M/M/1 tree --load 0.5 -o tree.pdf", "ShortestDelay"),
    ],
)
def test_bad_input_gets_one_message_and_status_two(run, line, cause):
    status, out, err = run(*shlex.split(line))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ") and cause in err


def test_a_fault_of_the_programs_own_is_one_message_too(run, monkeypatch):
    monkeypatch.delenv("PRODUCTFORM_TRACEBACK")
    monkeypatch.setattr(numeric, "audit", lambda *_, **__: 1 / 0)
    status, _, err = run("audit")
    assert (status, err.count("\n")) == (2, 1) and "ZeroDivisionError" in err


def test_there_is_a_version(run):
    assert re.fullmatch(r"productform \d+\.\d+\S*\n", run("--version").out)


@pytest.mark.slow
@pytest.mark.parametrize("command", [name for name in COMMANDS if name != "audit"])
def test_the_examples_in_the_help_run(run, command):
    Path("gaps.csv").write_text("gap\n0.5\n1.5\n")
    Path("points.csv").write_text("rho,c\n0.5,2\n")
    examples = re.findall(r"(?m)^ +productform (.*?)(?: > \S+)?$", run(command, "--help").out)
    assert examples
    assert [line for line in examples if run(*shlex.split(line)).status != 0] == []


@pytest.mark.slow
def test_an_audit_shows_progress_and_succeeds_with_the_documented_errata(run):
    status, out, err = run("audit", "Erlang", "--json")
    verdicts = {finding["verdict"] for finding in json.loads(out)["findings"]}
    assert (status, verdicts) == (0, {"confirmed", "not confirmed"})
    assert err.startswith("audit: 0 of")


def test_json_gives_the_small_part_of_a_complex_number_only_its_sure_digits():
    values = [mpmath.mpc(1 / 3, 1e-3 / 3), mpmath.mpc(1 / 3, 1e-9), mpmath.mpc(0)]
    assert json.loads(to_json(values, 5)) == [
        {"real": 0.33333, "imag": 0.00033},
        {"real": 0.33333, "imag": 0},
        {"real": 0, "imag": 0},
    ]


@pytest.mark.parametrize(
    ("words", "label"),
    [
        ("verify M/M/1 --load 0.5", "verify"),
        ("sweep M/M/1 --load 0.5,0.6", "sweep"),
        ("solve M/M/1 --load 0.5 --proved", "Proving"),
    ],
)
def test_a_long_command_keeps_a_log_on_a_pipe_unless_that_is_switched_off(run, monkeypatch, words, label):
    monkeypatch.setattr("numeric.progress._SECONDS_BETWEEN_LINES", 0)
    logged = run(*words.split())
    assert re.match(rf"{label}: \d+ of \d+ done", logged.err)
    monkeypatch.setenv("PRODUCTFORM_PROGRESS", "0")
    assert run(*words.split()) == (0, logged.out, "")


def test_verify_defines_the_letters_of_its_equation_and_no_others(run):
    page = " ".join(run("verify", "M/D/2", "--load", "0.5", "--digits", "15").out.split())
    letters = "D(s) = (1 - s)²", "N(s) = 1", "B^*(s) = exp(-s)", "r_j", "c = 2"
    assert all(f"{letter} is" in page for letter in letters)
    assert "W^*" not in page
