"""Where the cross-check takes a model's transitions from."""

from fractions import Fraction

import pytest

from derive import BreakdownQueue, Deterministic, Erlang, Exponential, Queue
from derive.models.base import Model
from derive.processes.components import Chain, Move
from derive.processes.listed import ListedProcess, Waiting
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess
from numeric import verify
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from tests.numeric.crosscheck.test_verdict import MODELS, every_model
from tests.setup_queue import SetupQueue
from tests.tolerance import approx


class ModulatedArrivals(Model):
    """MMPP/M/2."""

    def __init__(self):
        self._store()

    def process(self):
        source = Chain(2, (Move(0, 1, 1), Move(1, 0, 2), Move(0, 0, 1, 1), Move(1, 1, 2, 1)))
        return ModulatedProcess([(source, 1)], Chain(1, (Move(0, 0, 1, -1),)), 2)


class OneMoreServer(Queue):
    def process(self):
        return QueueProcess(self.arrival, [(self.service, self.servers + 1)])


class NeverFails(BreakdownQueue):
    def process(self):
        return QueueProcess(self.arrival, [(self.service, self.servers)])


class Renamed(Queue):
    pass


class WaitsThroughItsService(Model):
    """M/M/1, where a job is said to wait until it leaves."""

    def __init__(self):
        self._store()

    def process(self):
        return ListedProcess(
            [(Chain(1, (Move(0, 0, 1, 1),)), 1), (Chain(1, (Move(0, 0, 3, -1),)), 1)],
            [("empty", (0,), 1), ((0,), "empty", 3)],
            in_service=1,
            jobs={"empty": 0},
            waiting=Waiting({"empty": "served"}, [((0,), "served", 3), ("served", None, 3)]),
        )


SETUP = SetupQueue(Fraction(1, 2), 1, Fraction(1, 3))


def test_the_chain_takes_a_wait_from_what_a_waiting_job_sees():
    chain = StructuredChain(transitions_of(SETUP))
    # The wait is that of M/M/1 plus an exponential setup time, whose variances are 3 and 9.
    found = chain.mean_wait, chain.wait.var(), chain.prob_wait, chain.mean_queue
    assert found == approx((4, 12, 1, 2), rel=1e-12)


def test_a_wait_may_go_on_below_level_zero():
    wait = StructuredChain(transitions_of(WaitsThroughItsService())).wait
    assert (wait.mean(), wait.moment(3), wait.pdf(0)) == approx((1 / 2, 6 / 8, 2), rel=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        ModulatedArrivals(),
        SETUP,
        OneMoreServer(Erlang(2, mean=1), Erlang(2, mean=1)),
        OneMoreServer(Deterministic(1), Erlang(2, mean=1)),
        NeverFails(Exponential(1), Exponential(1), 3, 1, 1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_new_model_is_verified_from_its_description(model):
    report = verify(model, digits=15)
    assert (report.ok, report.complete, report.to_dict()["transitions"]) == (True, True, "process"), report
    assert "from the model's process()" in str(report)
    assert "mean_wait" in [measure.name for measure in report.measures]


def test_a_subclass_that_keeps_the_description_gets_the_second_opinion():
    report = verify(Renamed(Exponential(1), Exponential(2)), digits=10)
    assert (report.ok, report.transitions, report["process"].status) == (True, "own", "passed")
    assert "its own transitions" in str(report)


def nearby(model):
    """Return a model of the same class that differs slightly."""
    faster = 1 + Fraction(1, 10**6)
    if model is MODELS["listed"]:
        return type(model)(
            **model._arguments | {"boundary": [*model.boundary, (("idle", 0), ("idle", 1), 1e-6)]}
        )
    if model is MODELS["markovian"]:  # the servers are tried in another order
        return type(model)(**model._arguments | {"fastest_first": False})
    service = Erlang(model.service.k, rate=model.service.rate * faster)
    return type(model)(**model._arguments | {"service": service})


@every_model
def test_a_fault_in_a_built_in_description_is_found(monkeypatch, model):
    wrong = nearby(model).process()
    monkeypatch.setattr(type(model), "process", lambda self: wrong)
    report = verify(type(model)(**model._arguments), digits=10)
    assert (report.ok, report.transitions, report["process"].status) == (False, "own", "failed")
    assert report["chain, default"].status == "failed"
