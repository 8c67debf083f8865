"""Every command gives times in the user's unit. Expected values are from textbook formulas."""

import csv
import io
import json
import shlex
from pathlib import Path

import pytest

import derive
from tests.tolerance import approx

# M/M/2 with 3 arrivals in a unit of time and a mean service time of 1/2: Erlang's C is 9/14, and so is E[W].
WAIT = 9 / 14


@pytest.fixture
def line(run):
    return lambda text: run(*shlex.split(text))


@pytest.mark.parametrize(
    ("words", "wait"),
    [
        ("M/M/2 --arrival-rate 3 --mean-service 0.5", WAIT),
        ("M/M/2 --arrival-rate 3 --load 0.75", WAIT),
        ("M/M/2 --mean-service 1/2 --load 75%", WAIT),
        ("M/M/c --arrival-rate 3 --mean-service 0.5 --load 0.75 --set c=2", WAIT),
        ("M/M/2 --arrival-rate 1.5", 2 * WAIT),
        ("Poisson(3)/M/2 --load 0.75", WAIT),
        ("Poisson(3)/M/2 --mean-service 0.5 --arrival-rate 3", WAIT),
        ("'MMPP([3, 3], [[-1, 1], [1, -1]])/M/2' --mean-service 0.5", WAIT),
        # At load 1/2, the mean wait of M/G/1 is E[S] (1 + scv)/2.
        ("M/D/1 --arrival-rate 0.1 --mean-service 5", 2.5),
        ("M/Ek/1 --arrival-rate 0.1 --mean-service 5 --set k=4", 3.125),
        ("M/H2/1 --arrival-rate 0.1 --load 0.5 --set scv_s=3", 10),
        ("M/C2/c --mean-service 5 --load 0.5 --set scv_s=3 --set c=1", 10),
        ("'M/fit(5, 0.5)/1' --load 0.5", 3.75),
        ("M/C3/1 --arrival-rate 1/6 --set mu1=1 --set mu2=1 --set mu3=1 --set q1=0 --set q2=0", 2),
        # An admitted job of M/M/1/2 at load 1 finds the server busy half of the time.
        ("M/M/1/2 --arrival-rate 0.2 --mean-service 5", 2.5),
    ],
)
def test_the_mean_wait_is_in_the_users_unit(line, words, wait):
    assert json.loads(line(f"solve {words} --json").out)["mean_wait"] == approx(wait, rel=1e-10)


def test_the_output_says_which_unit_it_has(line):
    said = "Times are in your own unit: the arrival rate is 3 and the mean service time is 0.5."
    for command in ("solve", "verify --digits 12"):
        _, out, err = line(f"{command} M/M/2 --arrival-rate 3 --load 0.75")
        assert said in " ".join(out.split()) and not err
    assert line("solve M/M/2 --arrival-rate 3 --load 0.75 --json").err == f"note: {said}\n"
    assert "That 1 is the default" in line("solve M/M/2 --arrival-rate 1").out


def test_formulas_claims_and_thresholds_take_the_units(line):
    rates = "--arrival-rate lambda --mean-service 1/mu"
    assert "E[W] = λ/(μ·(μ - λ))" in line(f"formula M/M/1 mean_wait {rates}").out
    assert "λ" in line(f"derive M/M/1 --step characteristic_equation {rates}").out
    assert line("check M/M/1 'mean_wait = 5*rho/(1 - rho)' --mean-service 5 --points 4").status == 0
    assert (
        "arrival_rate = 0.1000000000"
        in line("threshold M/M/1 arrival_rate mean_wait<=5 --mean-service 5").out
    )


def test_a_further_model_gets_the_same_units(line):
    claim = "'mean_wait = b.mean_wait/2' --other b=M/M/1"
    for model in ("M/D/1", "M/Deterministic(5)/1"):
        assert line(f"check {model} {claim} --mean-service 5 --load 0.5").status == 0
    assert line(f"check Queue(Poisson(1/2),Deterministic(1)) {claim} --load 0.5").status == 0


def test_a_sweep_takes_ranges_and_columns_of_them(line):
    Path("points.csv").write_text("arrival_rate\n0.1\n0.15\n")
    Path("more.csv").write_text("c,arrival_rate\n1,0.1\n")
    for words in ("--arrival-rate 0.1:0.15:2", "--arrival-rate arrival_rate --points points.csv"):
        rows = csv.DictReader(io.StringIO(line(f"sweep M/M/1 {words} --mean-service 5 -q mean_wait").out))
        assert [float(row["mean_wait"]) for row in rows] == approx([5, 15], rel=1e-10)
    assert "would not be used" in line("sweep M/M/c --load 0.5 --mean-service 5 --points more.csv").err


@pytest.mark.slow
def test_a_plot_takes_the_units(line):
    assert line("plot M/M/2 --arrival-rate 0.1:0.3:3 --mean-service 5 -o a.svg").status == 0
    assert line("plot M/M/2 --load 0.5 --mean-service 5 -o b.svg").status == 0
    assert Path("a.svg").exists() and Path("b.svg").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve M/M/2 --arrival-rate 3 --mean-service 0.5 --load 0.7", "make it 0.75"),
        ("sweep M/M/c --arrival-rate 3 --mean-service 0.5 --load 0.75 --set c=2:3", "leave the load out"),
        ("threshold M/M/2 rho mean_wait<1 --arrival-rate 3 --mean-service 0.5", "leave the load out"),
        ("solve M/fit(2,1)/1 --load 0.5 --mean-service 5", "its distribution make it 2"),
        ("solve M/C3/1 --load 0.5 --mean-service 5", "a mean of its own"),
        ("solve Poisson(1)/Exponential(2)/1 --load 0.9", "make it 0.5"),
        ("solve Queue(Poisson(1),Exponential(2)) --mean-service 5", "has its rates in its text"),
        ("solve M/M/2 --arrival-rate 1 --arrival-rate 2", "twice"),
        ("solve M/M/2 --arrival-rate 0 --load 0.5", "must be positive"),
        ("solve M/M/2 --arrival-rate 1 --load 0", "must be positive"),
        ("solve M/M/c --arrival-rate 1 --mean-service 1 --set c=0", "positive integer"),
    ],
)
def test_contradictions_are_refused(line, words, cause):
    status, out, err = line(words)
    assert (status, out) == (2, "") and cause in err


def test_a_load_that_is_not_the_load_gets_a_note(line):
    assert (
        "at rho = 0.5 the load is 0.25" in line("solve Queue(Poisson(rho),Exponential(1),2) --load 0.5").err
    )
    assert "the load is 0.25" in line("sweep Queue(Poisson(rho),Exponential(1),2) --load 0.5,0.6").err
    assert not line("solve Queue(Poisson(2*rho),Exponential(1),2) --load 0.5").err
    assert not line("solve Queue(Poisson(rho),Exponential(1),2) --set rho=0.5").err


def test_parse_takes_the_same_units():
    expected = derive.Queue(derive.Poisson(3), derive.Exponential(2), 2)
    assert derive.parse("M/M/2", arrival_rate=3, load=0.75) == expected
    with pytest.raises(derive.InputError, match=r"make it 0\.75"):
        derive.parse("M/M/2", arrival_rate=3, mean_service=0.5, load=0.7)
    with pytest.raises(derive.InputError, match="for Kendall's notation"):
        derive.parse(repr(expected), mean_service=5)
