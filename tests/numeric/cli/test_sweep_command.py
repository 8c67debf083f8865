import csv
import io
import os
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

from derive.text.ranges import parse_values
from tests.tolerance import approx

COMMAND = [sys.executable, "-m", "numeric.cli"]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.99:90", [n / 100 for n in range(10, 100)]),
        ("10% : 1/2 : 3", [0.1, 0.3, 0.5]),
        ("3:1", [3, 2, 1]),
        ("1e-4:1:3:log", [1e-4, 0.01, 1]),
        ("1,2, 1/3", [1, 2, Fraction(1, 3)]),
        ("[0, 5]", [0, 5]),
    ],
)
def test_a_range_gives_the_decimals_that_a_person_would_list(text, values):
    assert parse_values(text, "x") == values


def test_two_ranges_make_a_grid_and_an_unstable_point_gives_its_reason(run):
    status, out, _ = run("sweep", "M/M/c", "--set", "c=1:2", "--set", "rho=0.5:1:3")
    found = rows(out)
    assert status == 0
    assert [(row["c"], row["rho"]) for row in found] == [(c, x) for c in "12" for x in ("0.5", "0.75", "1.0")]
    waits = [float(row["mean_wait"]) for row in found]
    assert waits == approx([1, 3, float("nan"), 1 / 3, 9 / 7, float("nan")], nan_ok=True)
    assert ["unstable" in row["reason"] for row in found] == [False, False, True] * 2


def test_a_parameter_that_no_float_holds_is_solved_and_printed_exactly(run):
    load = "0." + "9" * 25
    (row,) = rows(run("sweep", "M/M/1", "--load", load, "-q", "mean_wait", "--digits", "30").out)
    assert (row["rho"], Fraction(row["mean_wait"])) == (load, 10**25 - 1)


def test_other_columns_of_the_points_are_carried_through_as_text(run):
    table = "Cases\n\nName;Load;=x;reason;N\n=1+1;0,5;-2;café;0\n@a;75%;b, c;;1\n"
    Path("points.csv").write_text(table, encoding="utf-16")
    out = run("sweep", "M/M/c", "--points", "points.csv", "--set", "c=1", "-q", "number.pmf(n)").out
    header, *found = csv.reader(io.StringIO(out))
    assert header == ["Name", "'=x", "input reason", "rho", "n", "c", "number.pmf(n)", "reason"]
    assert [row[:4] for row in found] == [["'=1+1", "-2", "café", "0.5"], ["'@a", "b, c", "", "0.75"]]
    assert [float(row[6]) for row in found] == approx([1 / 2, 3 / 16])


def test_a_sweep_prints_a_table_for_a_paper(run):
    out = run("sweep", "M/M/1", "--load", "0.5,0.75", "-q", "mean_wait", "--latex", "--digits", "3").out
    assert r"0.75 & $3.00$ \\" in out and "reason" not in out


@pytest.mark.slow
def test_processes_give_the_same_rows(run):
    words = ("sweep", "D/E2/1", "--load", "0.1:0.9:9")
    other = subprocess.run([*COMMAND, *words, "--jobs", "2"], capture_output=True, text=True, check=True)
    assert other.stdout == run(*words).out


def long_sweep(*options):
    """Start a sweep of many minutes in a process group of its own, and wait for its first row."""
    words = ["sweep", "M/M/1", "--load", "0.1:0.9:1000000", "--digits", "20", *options]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    process = subprocess.Popen([*COMMAND, *words], start_new_session=True, preexec_fn=_hear_ctrl_c, **pipes)
    return process, process.stdout.readline() + process.stdout.readline()


def _hear_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background job inherits deafness


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_an_interrupted_sweep_keeps_whole_rows(jobs):
    process, first = long_sweep("--jobs", jobs)
    os.killpg(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=120)
    assert process.returncode == 130 and b"Traceback" not in err
    for row in rows((first + out).decode()):
        load = float(row["rho"])
        assert (float(row["mean_wait"]), row["reason"]) == (approx(load / (1 - load)), "")


@pytest.mark.slow
def test_the_workers_end_with_a_command_that_is_killed():
    process, _ = long_sweep("--jobs", "2")
    process.kill()
    process.communicate(timeout=120)  # the pipes stay open while a worker lives
    assert process.returncode == -signal.SIGKILL


@pytest.mark.slow
def test_a_closed_pipe_ends_the_command_quietly():
    process, _ = long_sweep()
    process.stdout.close()
    assert b"Error" not in process.stderr.read()
    assert process.wait(timeout=120) == 141


@pytest.mark.slow
@pytest.mark.parametrize(
    "words", [["verify", "E2/M/1", "--load", "0.5"], ["sweep", "M/M/1", "--points", "p.csv"]]
)
def test_output_survives_an_ascii_terminal(words, tmp_path):
    (tmp_path / "p.csv").write_text("rho,note\n0.5,café\n", encoding="utf-8")
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*COMMAND, *words], capture_output=True, cwd=tmp_path, env=environment, check=True)
    assert "café".encode() in done.stdout if words[0] == "sweep" else done.stdout.isascii()
