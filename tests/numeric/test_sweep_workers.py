"""What a sweep does with its workers, also when they die."""

import csv
import io
import os
import sys
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from multiprocessing import get_all_start_methods, get_context

import numpy as np
import pytest

import numeric
from numeric.cli import jobs, main
from numeric.sweeps import points
from numeric.sweeps.workers import LOST
from tests.numeric.test_sweeps import single_solves  # noqa: F401
from tests.tolerance import approx

LOADS = np.arange(1, 20) / 20
forks = pytest.mark.skipif(get_all_start_methods()[0] != "fork", reason="the workers must inherit the fault")


class Failing(Executor):
    """Runs tasks at once, but for the one with a given number."""

    def __init__(self, number, error):
        self.number, self.error, self.tasks = number, error, 0

    def submit(self, work, *arguments):
        future, self.tasks = Future(), self.tasks + 1
        if self.tasks == self.number:
            future.set_exception(self.error)
        else:
            future.set_result(work(*arguments))
        return future


@pytest.fixture
def death_at_high_loads(monkeypatch):
    def solve(model, **options):
        return os._exit(9) if model.load > 0.86 else numeric.solve(model, **options)

    monkeypatch.setattr(points, "solve", solve)


def test_the_points_before_and_after_a_lost_task_are_kept():
    with pytest.warns(RuntimeWarning, match="a worker died.* 4 of the 19 points"):
        found = numeric.sweep(
            "M/M/1", {"rho": LOADS}, "mean_wait", digits=12, executor=Failing(2, BrokenExecutor())
        )
    lost = found.reasons == LOST
    assert np.flatnonzero(lost).tolist() == [4, 5, 6, 7]
    assert found["mean_wait"][~lost].astype(float) == approx((LOADS / (1 - LOADS))[~lost], rel=1e-11, abs=0)


def test_a_fault_of_the_program_is_not_taken_for_a_death():
    with pytest.raises(ZeroDivisionError):
        numeric.sweep("M/M/1", {"rho": LOADS}, "mean_wait", executor=Failing(1, ZeroDivisionError()))


@forks
def test_a_process_that_dies_leaves_the_values_of_the_batch(death_at_high_loads):
    names = ["mean_wait", "busy_period.mean()"]
    with (
        ProcessPoolExecutor(1, get_context("fork")) as pool,
        pytest.warns(RuntimeWarning, match="3 of the 19"),
    ):
        found = numeric.sweep("M/M/1", {"rho": LOADS}, names, executor=pool)
    assert found["mean_wait"] == approx(LOADS / (1 - LOADS), rel=1e-10, abs=0)
    assert found[names[1]][:16] == approx(1 / (1 - LOADS[:16]), rel=1e-10, abs=0)
    assert found.reasons.tolist() == [""] * 16 + [LOST] * 3


@forks
def test_the_command_writes_every_row_and_then_says_that_a_worker_died(death_at_high_loads, capsys):
    status = main(
        ["sweep", "M/M/1", "--load", "0.05:0.95:19", "-q", "mean_wait", "--digits", "12", "--jobs", "2"]
    )
    out, err = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(out)))
    assert status == 2 and "a worker died" in err and len(rows) == 19
    assert rows[-1]["reason"] == LOST and rows[-1]["mean_wait"] == "nan"
    kept = [(float(row["rho"]), float(row["mean_wait"])) for row in rows if not row["reason"]]
    assert len(kept) >= 12 and all(wait == approx(rho / (1 - rho), rel=1e-11, abs=0) for rho, wait in kept)


@pytest.mark.parametrize(("platform", "expected"), [("win32", 61), ("linux", 100)])
def test_windows_gets_at_most_61_processes(monkeypatch, platform, expected):
    asked = []
    monkeypatch.setattr(jobs, "ProcessPoolExecutor", lambda count, **_: asked.append(count) or Executor())
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        with jobs.processes(100):
            pass
    assert asked == [expected]


def test_progress_is_told_before_the_first_point_and_among_those_that_go_one_by_one():
    told = []
    numeric.sweep("M/M/1", {"rho": LOADS[:9]}, "busy_period.mean()", progress=lambda *at: told.append(at))
    assert told == [(0, 9), (4, 9), (8, 9), (9, 9)]


def test_one_solve_serves_many_arguments(single_solves):  # noqa: F811
    q = np.array([*np.linspace(0.1, 0.99, 100), 2])
    found = numeric.sweep("M/M/1", {"rho": 0.5, "q": q[:-1]}, ["sojourn.ppf(q)", "wait.sf(2*q)"])
    assert found["sojourn.ppf(q)"] == approx(-2 * np.log1p(-q[:-1]), rel=1e-10, abs=0)
    assert found["wait.sf(2*q)"] == approx(np.exp(-q[:-1]) / 2, rel=1e-10, abs=0)
    assert len(single_solves) == 1
    found = numeric.sweep("M/M/1", {"rho": 0.5, "q": q[-2:]}, "sojourn.ppf(q)")
    assert found["sojourn.ppf(q)"][0] == approx(2 * np.log(100)) and "probability" in found.reasons[1]
