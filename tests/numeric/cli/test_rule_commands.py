"""The commands take rules as text, or in a file."""

import json
from pathlib import Path

import pytest

from tests.rule_examples import ROOM, SETUP
from tests.tolerance import approx

RATES = ["--set", "lambda=1/2", "--set", "mu=1", "--set", "theta=1/3"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (SETUP, "utf-8"),
        (SETUP.replace("\n", "\r\n"), "utf-16"),
        (f'```\nProcess("""{SETUP}""")\n```', "utf-8-sig"),
    ],
)
def test_a_file_of_rules_is_solved(run, text, encoding):
    Path("setup.txt").write_bytes(text.encode(encoding))
    found = json.loads(run("solve", "setup.txt", *RATES, "-q", "prob(n == 0)", "--json").out)
    assert (found["mean(n)"], found["prob(n == 0)"]) == approx((2.5, 0.2), rel=1e-10)


def test_a_fault_is_named_by_the_line_of_its_file(run):
    Path("setup.txt").write_text(SETUP.replace("on = 1", "on = 2"))
    done = run("solve", "setup.txt", *RATES)
    assert done.status == 2 and "line 5" in done.err and "in the state n = 1, on = 0" in done.err


def test_a_rule_that_never_fires_gets_a_note(run):
    done = run("solve", f"{ROOM}; n > 7 -> 1 : n = 0", "--set", "K=3", "--set", "a=1")
    assert done.status == 0 and done.err.startswith("note: line 4")


def test_a_sweep_over_a_bound(run):
    done = run("sweep", ROOM, "--set", "K=1,3", "--set", "a=1", "-q", "prob(n == K)")
    assert done.out.splitlines() == ["K,a,prob(n == K),reason", "1,1,0.5,", "3,1,0.25,"]


@pytest.mark.slow
def test_the_law_of_the_first_variable_is_drawn(run):
    assert run("plot", ROOM, "number", "--set", "K=3", "--set", "a=1", "-o", "law.svg").status == 0
    assert "The distribution of $n$" in Path("law.svg").read_text()
