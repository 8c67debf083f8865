"""``verify`` confirms sojourns, transforms and decay rates by its own chains, and sees a wrong one."""

import pytest

import numeric
from derive import (
    MMPP,
    BreakdownQueue,
    Deterministic,
    Erlang,
    Exponential,
    Hyperexponential,
    OnOffQueue,
    Queue,
    ShortestDelay,
)
from numeric.distributions import CountDistribution, TimeDistribution
from tests.marks import slow
from tests.setup_queue import SetupQueue

UNLIKE = [Exponential(2), Erlang(2, mean=2)]
ASKED = [
    *(f"sojourn.{call}" for call in ("sf(2)", "pdf(0.5)", "cdf(0.1)", "moment(3)", "ppf(0.9)")),
    *(f"{law}.{call}" for law in ("wait", "sojourn") for call in ("transform(1)", "transform(-0.1)")),
    *(f"{law}.decay_rate" for law in ("wait", "first_wait", "sojourn", "number", "number_at_departure")),
    *(f"{law}.pgf({z})" for law in ("number", "number_at_arrival") for z in (-0.5, 1.1)),
]
STRUCTURED = ["first_passage.transform(2)", "first_passage.decay_rate", "level.pgf(0.3)", "level.decay_rate"]
BUSY = [f"busy_period.{call}" for call in ("decay_rate", "served.decay_rate", "served.pgf(0.3)")]


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (Queue(Erlang(2, mean=0.6), UNLIKE), []),
        (SetupQueue(0.5, 1, 0.25), STRUCTURED),
        (BreakdownQueue(Exponential(0.5), Exponential(1), 2, 0.2, 0.8, batch=[0.5, 0.5]), STRUCTURED),
        slow(Queue(Erlang(2, mean=0.4), Erlang(3, mean=1), 3), []),
        slow(Queue(Deterministic(2), Erlang(2, mean=1)), BUSY),
        slow(Queue(Deterministic(0.6), UNLIKE, fastest_first=True), []),
        slow(Queue(Deterministic(1.6), UNLIKE, batch=[0.5, 0.2, 0.3]), []),
        slow(Queue(Exponential(0.5), UNLIKE, batch=[0.5, 0.2, 0.3]), STRUCTURED),
        slow(Queue(MMPP([1, 2], [[-1, 1], [2, -2]]), UNLIKE, fastest_first=True), []),
        slow(Queue(Exponential(0.4), Hyperexponential([1, 0], [1, 0.01]), 2, [0.5, 0.5]), []),
        slow(OnOffQueue([1, 2], [1, 1], [1, 3], Exponential(2)), STRUCTURED),
        slow(ShortestDelay(Exponential(1), Erlang(2, mean=1)), []),
    ],
    ids=str,
)
def test_the_chains_confirm_each_new_quantity(model, more):
    report = numeric.verify(model, digits=15, quantities=ASKED + more)
    assert [(m.name, m.detail) for m in report.measures if m.status != "passed"] == []
    assert report.ok


@pytest.mark.parametrize(
    ("law", "method", "quantity"),
    [
        (TimeDistribution, "sf", "sojourn.sf(2)"),
        (TimeDistribution, "transform", "wait.transform(2)"),
        (CountDistribution, "pgf", "number.pgf(0.5)"),
    ],
)
def test_a_wrong_value_is_seen(monkeypatch, law, method, quantity):
    right = getattr(law, method)
    monkeypatch.setattr(law, method, lambda self, x: right(self, x) * (1 + 1e-8))
    report = numeric.verify("M/E2/2", {"rho": 0.5}, digits=12, quantities=quantity)
    assert (report.ok, report.measures[-1].status) == (False, "failed")


def test_the_decay_rate_of_the_wait_does_not_pass_for_that_of_the_sojourn(monkeypatch):
    monkeypatch.setattr(TimeDistribution, "decay_rate", 1.5, raising=False)
    report = numeric.verify("M/M/2", {"rho": 0.25}, 12, quantities=["wait.decay_rate", "sojourn.decay_rate"])
    assert [measure.status for measure in report.measures[-2:]] == ["passed", "failed"]
