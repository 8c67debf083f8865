"""Where the measures come from the stable factor, the chain's own matrix factor cannot make them "ok"."""

import pytest

from derive import Coxian, Exponential, Queue
from derive.errors import TooLargeError
from numeric import verify
from numeric.crosscheck import level_checks, verification
from numeric.separation.factored import small, steady_state
from tests.arrivals import BURSTY
from tests.marks import slow

SERVICE = Coxian([9, 7, 5], [0.25, 0.5])
MODELS = {
    "Poisson": Queue(Exponential(2), SERVICE, 2),
    "Markovian": Queue(BURSTY, SERVICE),
    "batches": Queue(Exponential(1), SERVICE, batch=[0.5, 0.5]),
}


@pytest.fixture(autouse=True)
def _no_enclosures(monkeypatch):
    monkeypatch.setattr("numeric.certificates.methods._UNDERSTOOD", {})


def statuses(report):
    return {check.name: check.status for check in report.checks}


@pytest.mark.parametrize("name", ["Poisson", "Markovian", slow("batches")])
def test_a_fault_that_the_factor_shares_with_the_chain_withdraws_ok(monkeypatch, name):
    """With ten digits both solutions come from the factor, and the chain is made to agree with them."""
    assert verify(MODELS[name], digits=10).ok

    class Faulty(steady_state.Factor):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.ratio = self.ratio * (1 + 1e-8)

    sums = small._sums
    monkeypatch.setattr(
        small, "_sums", lambda layout, ratio, rewards: sums(layout, ratio * (1 + 1e-8), rewards)
    )
    monkeypatch.setattr(steady_state, "Factor", Faulty)
    monkeypatch.setattr(level_checks.Reference, "_value", lambda self, quantity, found, run=None: found)
    report = verify(MODELS[name], digits=10)
    assert statuses(report)["chain, default"] == "passed"
    assert not report.ok
    assert {m.name: m.status for m in report.measures}["mean_wait"] == "failed"


def test_without_the_product_forms_the_verdict_is_undecided(monkeypatch):
    def refuse(solution):
        raise TooLargeError("planted")

    monkeypatch.setattr(verification, "without_shortcut", refuse)
    report = verify(MODELS["Poisson"], digits=10)
    assert statuses(report)["chain, default"] == "passed"
    assert not report.ok and "failed" not in statuses(report).values()
