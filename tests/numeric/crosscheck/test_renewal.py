import numpy as np
import pytest
import sympy
from scipy import stats

import numeric
from derive import (
    Coxian,
    Deterministic,
    Empirical,
    Erlang,
    Gamma,
    Lognormal,
    Lomax,
    Queue,
    Transform,
    Uniform,
    Weibull,
)
from numeric.crosscheck.renewal.gaps import KINDS
from numeric.crosscheck.renewal.given import Given
from numeric.separation.renewal.transforms import transform_of
from tests.marks import slow
from tests.tolerance import approx

s = sympy.Symbol("s")
COXIAN = Coxian([2, 0.5], [0.75])


@pytest.mark.parametrize(
    "model",
    [
        Queue(Uniform(0.5, 1.5), Erlang(3, mean=0.7)),
        Queue(Empirical([0.2, 0.3, 0.7, 1.6]), [COXIAN, Erlang(2, mean=1)]),
        Queue(Lognormal(1, scv=2), Erlang(1, 1), 2),
        slow(Queue(Deterministic(0.3125), Erlang(3, mean=1), 4)),
        slow(Queue(Lomax(1.5, mean=1), COXIAN, 2)),
        slow(Queue(Weibull(5, mean=1), Erlang(3, mean=0.7))),
        slow(Queue(Transform(1 / sympy.sqrt(sympy.cosh(2 * sympy.sqrt(s))), s), Erlang(2, mean=0.4))),
    ],
)
def test_every_check_runs_and_passes(model):
    report = numeric.verify(model, digits=25)
    assert {check.status for check in report.checks} == {"passed"}


def test_a_solver_with_a_slightly_wrong_transform_is_caught(monkeypatch):
    wrong = transform_of(Gamma(2.000001, mean=1))
    monkeypatch.setattr("numeric.separation.renewal.erlang_roots.transform_of", lambda _: wrong)
    report = numeric.verify(Queue(Gamma(2, mean=1), Erlang(2, mean=0.7)), digits=15)
    assert {check.name for check in report.checks if check.status == "failed"} >= {
        "roots",
        "chain",
        "busy period",
    }


@pytest.mark.parametrize(
    "gaps", [KINDS[Gamma](Gamma(0.5, mean=2)), Given(Transform(1 / sympy.sqrt(1 + 4 * s), s))]
)
def test_poisson_counts_in_a_gamma_gap_are_negative_binomial(gaps):
    pmf, sf = gaps.counts(3.0, 30)
    expected = stats.nbinom(0.5, 1 / 13)
    assert pmf == approx(expected.pmf(np.arange(30)), rel=1e-11)
    assert sf == approx(expected.sf(np.arange(30)), rel=1e-11)
