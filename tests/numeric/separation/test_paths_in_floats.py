"""With more bits, paths are followed in float64 as far as that goes, and its roots are only a start."""

import numpy as np
import pytest

import numeric
from derive import Coxian, Erlang, Queue
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.separation.roots.tracking import Paths
from tests.tolerance import approx

MODEL = Queue(Erlang(2, 3), Coxian([3, 4, 5], [0.25, 0.5]), servers=2)


def plant(monkeypatch, fault):
    """Spoil what float64 finds, and return the list of the numbers of paths that take more bits."""
    resume, finer = Paths.resume, []

    def spoiled(paths, point, s, w0, stride):
        if paths.A.hardware:
            return fault((point, s), resume(paths, point, s, w0, stride))
        finer.append(len(s))
        return resume(paths, point, s, w0, stride)

    monkeypatch.setattr(Paths, "resume", spoiled)
    return finer


def one_stalls(start, end):
    moved = np.arange(len(start[1])) > 0
    return end[0].where(moved, start[0]), np.where(moved, end[1], start[1])


def two_end_alike(_, end):
    point, s = end
    copy = point.only(np.arange(len(s)))
    copy.w[-1], copy.eigenvalues[0][-1] = point.w[0], point.eigenvalues[0][0, ::-1]
    return copy, s


@pytest.mark.parametrize(
    ("fault", "expected"),
    [(lambda _, end: end, []), (one_stalls, [1]), (two_end_alike, [6])],
    ids=["sound", "a path stalls", "a root is found twice"],
)
def test_only_what_floats_leave_undone_takes_more_bits(fault, expected, monkeypatch):
    finer = plant(monkeypatch, fault)
    assert float(numeric.solve(MODEL, digits=25).mean_wait) == approx(QueueChain(MODEL).mean_wait, rel=1e-11)
    assert finer == expected
