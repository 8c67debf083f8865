"""A model that gives nothing but its process gets everything else, and gets it right."""

from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import sympy

import derive
import numeric
from derive import values
from derive.models import shortest_delay
from derive.models.base import Model
from derive.processes.components import Chain, Move
from derive.processes.listed import ListedProcess, Waiting
from derive.processes.modulated import ModulatedProcess
from derive.processes.queue import QueueProcess
from tests.setup_queue import SetupQueue
from tests.tolerance import approx

lam, mu, theta = sympy.symbols("lambda mu theta", positive=True)
SETUP, RATES = SetupQueue(lam, mu, theta), {lam: Fraction(1, 2), mu: 1, theta: Fraction(1, 3)}
ARRIVALS, SERVER = Chain(1, (Move(0, 0, 1, 1),)), Chain(1, (Move(0, 0, 2, -1),))
UNIT = derive.Exponential(1)
MM1 = [("idle", 0, 1), (0, "idle", 2)]


def described(process):
    """Return a model with this process and no parameters."""

    class Described(Model):
        def process(self):
            return process

    return Described()


def listed(waiting, groups=((ARRIVALS, 1), (SERVER, 1)), boundary=MM1):
    return ListedProcess(groups, boundary, 1, {"idle": 0}, waiting)


def test_the_manual_shows_the_recipe_that_is_tested():
    here = Path(__file__).parent
    assert (here / "setup_queue.py").read_text() in (here.parent / "docs/architecture.md").read_text("utf-8")


def setup_tail(t, lam=0.5, mu=1, theta=1 / 3):
    """The wait with setup times is that of M/M/1 plus an independent setup time."""
    rho, x = lam / mu, mu - lam
    both = (x * np.exp(-theta * t) - theta * np.exp(-x * t)) / (x - theta)
    return (1 - rho) * np.exp(-theta * t) + rho * both


def test_the_setup_queue_gets_its_closed_forms():
    assert (derive.closed_form(SETUP, "mean_wait").expr - lam / (mu * (mu - lam)) - 1 / theta).cancel() == 0
    assert (derive.closed_form(SETUP, "mean_number").expr - lam / (mu - lam) - lam / theta).cancel() == 0
    assert derive.closed_form(SETUP, "mean_queue").evaluate(RATES) == approx(2, rel=1e-14)
    assert derive.closed_form(SETUP, "wait.sf(2)").evaluate(RATES) == approx(setup_tail(2), rel=1e-13)


def test_the_setup_queue_gets_its_numbers_and_sweeps():
    s = numeric.solve(SETUP, RATES)
    assert (s.mean_wait, s.mean_queue, s.prob_wait, s.prob_empty) == approx((4, 2, 1, 0.2), rel=1e-10)
    assert s.wait.sf([1, 30]) == approx(setup_tail(np.array([1, 30])), rel=1e-10)
    swept = numeric.sweep(SETUP, RATES | {theta: [0.1, 0.5, 7]}, "mean_wait")  # the roots collide at 0.5
    assert swept["mean_wait"] == approx([11, 3, 8 / 7], rel=1e-10)


@pytest.mark.slow
def test_the_setup_queue_gets_its_derivation_and_is_verified():
    steps = derive.derivation(SETUP)
    assert steps.ok and {"characteristic_equation", "waiting_time"} <= set(steps.names)
    report = numeric.verify(SETUP, RATES)
    assert report.ok and report.transitions == "process"


def test_modulated_arrivals_to_two_servers_against_a_truncated_chain():
    rates, switch, top = np.array([0.5, 2]), np.array([[-1, 1], [2, -2]]), 120
    source = Chain(2, (Move(0, 1, 1), Move(1, 0, 2), Move(0, 0, 0.5, 1), Move(1, 1, 2, 1)))
    model = described(ModulatedProcess([(source, 1)], Chain(1, (Move(0, 0, 1, -1),)), 2))
    jobs = np.arange(top)
    Q = np.kron(np.eye(top), switch) + np.kron(np.eye(top, k=1), np.diag(rates))
    Q += np.kron(np.diag(np.minimum(jobs[1:], 2), -1), np.eye(2))
    Q -= np.diag(Q.sum(1))
    Q[:, 0] = 1
    p = np.linalg.solve(Q.T, np.eye(2 * top)[0]).reshape(top, 2)
    mean_wait = np.maximum(jobs - 2, 0) @ p.sum(1) / (p @ rates).sum()
    assert numeric.solve(model).mean_wait == approx(mean_wait, rel=1e-10)
    assert derive.closed_form(model, "mean_wait").evaluate() == approx(mean_wait, rel=1e-10)


class Servers(Model):
    """Poisson arrivals of rate 1, and an exponential server for each of the rates."""

    def __init__(self, rates):
        self._store(rates=rates)

    def process(self):
        return QueueProcess(UNIT, [(derive.Exponential(rate), 1) for rate in self.rates])


def test_a_model_may_store_a_list_and_name_a_service_law_twice():
    model = Servers([mu, mu])
    assert derive.closed_form(model, "mean_wait").evaluate({mu: 1}) == approx(1 / 3, rel=1e-14)
    assert numeric.verify(model, {mu: 1}, digits=12).ok


def test_a_description_is_built_once_for_each_model():
    built = []

    class Counted(SetupQueue):
        def process(self):
            built.append(self.arrival_rate)
            return super().process()

    model = Counted(lam, 2, 1)
    for rate in (1, Fraction(1, 2)):
        # The setup adds its mean, 1, to the wait of M/M/1.
        assert numeric.solve(model, {lam: rate}).summary()["mean_wait"] == approx(1 + rate / (4 - 2 * rate))
    assert [rate for rate in built if rate.is_number] == [1, Fraction(1, 2)]


def test_a_subclass_has_its_own_description_beside_that_of_its_base():
    class TwoServers(derive.Queue):
        def process(self):
            return super().process().but(services=[(self.service, 2)])

    model = TwoServers(UNIT, derive.Exponential(2))
    assert (model.arrival_rate, model.process().servers, derive.Queue.process(model).servers) == (1, 2, 1)


class NPolicy(Model):
    """M/M/1 with rates 1 and 2, whose idle server starts when there are n jobs. Level 0 has n jobs."""

    def __init__(self, n):
        self._store(n=values.order(n, "n"))

    def process(self):
        idle, busy = ([(name, jobs) for jobs in range(self.n)] + [0] for name in ("idle", "busy"))
        busy[0] = idle[0]
        boundary = [(*pair, 1) for pair in (*pairwise(idle), *pairwise(busy[1:]))]
        boundary += [(more, fewer, 2) for fewer, more in pairwise(busy)]
        jobs = {state: state[1] for state in idle[:-1] + busy[:-1]}
        return ListedProcess([(ARRIVALS, 1), (SERVER, 1)], boundary, self.n, jobs)


def test_a_process_that_needs_a_number_can_be_swept_over_it():
    model = NPolicy(sympy.Symbol("n", positive=True))
    assert numeric.sweep(model, {"n": [1, 2, 5]})["mean_number"] == approx([1, 1.5, 3], rel=1e-10)
    for call in (derive.derivation, lambda model: derive.closed_form(model, "mean_number")):
        with pytest.raises(derive.UnsupportedError, match="needs a number for some of n"):
            call(model)


@pytest.mark.parametrize("quantity", ["mean_wait", "prob_wait", "mean_queue", "first_wait"])
def test_waits_are_refused_unless_the_process_says_what_a_waiting_job_sees(quantity):
    model = described(listed(None))
    assert numeric.solve(model).mean_number == approx(1, rel=1e-10)
    with pytest.raises(derive.UnsupportedError, match="what a waiting job sees"):
        getattr(numeric.solve(model), quantity)
    with pytest.raises(derive.UnsupportedError, match="what a waiting job sees"):
        derive.closed_form(model, quantity.replace("first_wait", "first_wait.mean()"))


def test_a_wait_may_go_on_after_the_level_has_fallen_below_zero():
    # A job that had to wait spends a further time of rate 5 on its way to the server.
    model = described(listed(Waiting(moves=[(0, "on its way", 2), ("on its way", None, 5)])))
    assert numeric.solve(model).mean_wait == approx(1 / 2 + 1 / 10, rel=1e-10)
    assert derive.closed_form(model, "mean_wait").expr == Fraction(3, 5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: listed(Waiting({"idle": "a"})), "never starts its service"),
        (lambda: listed(Waiting({"idel": "a"}, [("a", None, 1)])), "not among the states"),
        (lambda: listed(Waiting({"idle": 3})), "named state"),
        (lambda: listed(Waiting(moves=[(0, "a", 3), ("a", None, 1)])), "faster than the jumps"),
        (lambda: listed(Waiting({"idle": "a"}, [("a", None, -1)])), "must not be negative"),
        (lambda: listed(Waiting(), [(ARRIVALS, 1), (Chain(1, (Move(0, 1, 2, -1),)), 1)]), "a move outside"),
        (lambda: ModulatedProcess([(ARRIVALS, 1)], Chain(1, (Move(0, 0, 2, -2),)), 1), "one jump, by -1"),
        (lambda: ModulatedProcess([], SERVER, 1), "no job ever arrives"),
        (lambda: ModulatedProcess([ARRIVALS], SERVER, 1), "as a pair"),
        (lambda: ModulatedProcess([(Chain(1, [(0, 0, 1, 1)]), 1)], SERVER, 1), "must be Move"),
        (lambda: ModulatedProcess([(Chain(1, [Move(0, 0, 1, 1.5)]), 1)], SERVER, 1), "must be an integer"),
        (lambda: ListedProcess([(ARRIVALS, 1), (SERVER, 1)], MM1, -1), "in_service must be"),
        (lambda: listed(True), "must be Waiting"),
        (lambda: QueueProcess(derive.MAP([[-1]], [[0]], [[1]]), [(UNIT, 9)], [0, 1]), "batches of its own"),
        (lambda: QueueProcess(UNIT, [(UNIT, 9)], [0.5, 0.25]), "must sum to 1"),
        (lambda: QueueProcess(UNIT, [(derive.Deterministic(1), 2)]), "must be phase-type"),
        (lambda: QueueProcess(UNIT, [(UNIT, 1.5)]), "positive integer"),
        (lambda: numeric.solve(described(None)), "must return a process"),
        (lambda: numeric.solve(described(QueueProcess(UNIT, [(UNIT, mu)]))), "not among its arguments"),
        (lambda: Servers({"fast": 2}), "as a tuple"),
    ],
)
def test_a_bad_description_is_refused_with_the_cause(build, cause):
    with pytest.raises(derive.ProductFormError, match=cause):
        build()


def test_a_description_is_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        SETUP.process().in_service = 2


@pytest.mark.parametrize(
    "spoil",
    [
        lambda step, m: step._replace(rate=3) if step.rate == 2 else step,
        lambda step, m: step._replace(when=step.when & (m < 1000)) if step.rate == 2 else step,
    ],
    ids=["tie rate", "far out"],
)
def test_the_compensation_method_refuses_another_walk(spoil, monkeypatch):
    right = shortest_delay.transitions
    monkeypatch.setattr(
        shortest_delay, "transitions", lambda m, *rest: [spoil(s, m) for s in right(m, *rest)]
    )
    model = derive.ShortestDelay(derive.Exponential(1.234), derive.Erlang(2, mean=1))
    for call in (lambda: numeric.solve(model).mean_wait, lambda: derive.closed_form(model, "mean_wait")):
        with pytest.raises(derive.UnsupportedError, match="this walk has another rate"):
            call()


@pytest.mark.parametrize("held", [2, 3])
def test_waits_are_refused_if_the_boundary_raises_the_level_by_more_than_the_jobs_that_arrive(held):
    components = [derive.Component([(0, 0, 1, 1), (0, 0, 1, 2)]), derive.Component([(0, 0, 5, -1)])]
    model = derive.StructuredProcess(components, [(0, "a", 5), ("a", 1, 2)], in_service=1, jobs={"a": held})
    for call in (
        lambda: numeric.solve(model).mean_wait,
        lambda: derive.closed_form(model, "first_wait.mean()"),
    ):
        with pytest.raises(derive.UnsupportedError, match="not a queue length"):
            call()
