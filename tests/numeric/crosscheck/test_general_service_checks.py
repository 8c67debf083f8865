"""``verify`` for service that is not phase-type: it passes what is right, and sees planted faults."""

import math
from fractions import Fraction

import pytest
from scipy.optimize import brentq

import numeric
from derive import Deterministic, Erlang, Queue
from derive.processes.general_service import GeneralServiceProcess
from numeric.crosscheck.general_service.constant import ConstantChain
from numeric.crosscheck.subject import Undecided
from numeric.separation.general_service.counts import Count
from numeric.separation.general_service.kinks import Pieces
from numeric.separation.general_service.roots import Roots
from tests.tolerance import approx

CONSTANT, UNIFORM = (
    "Queue(Erlang(2, mean=0.5), Deterministic(1), 3)",
    "Queue(Erlang(2, mean=1.5), Uniform(0, 2))",
)
ASKED = """wait.sf(1) wait.ppf(0.9) wait.transform(1) wait.decay_rate number.pgf(0.5) number.decay_rate"""


@pytest.mark.parametrize(
    "model",
    [
        CONSTANT,
        UNIFORM,
        pytest.param("Queue(Coxian([3, 1], [0.2]), Gamma(0.5, mean=1/2))", marks=pytest.mark.slow),
    ],
)
def test_right_answers_are_verified(model):
    report = numeric.verify(model, digits=15, quantities=ASKED.split())
    assert report.ok and report.complete, report


@pytest.mark.slow
def test_a_heavy_tail_is_verified_without_its_means():
    report = numeric.verify(
        "Queue(Erlang(2, mean=2), Lomax(3/2, mean=1))", digits=15, quantities=["wait.sf(3)"]
    )
    assert report.ok and "mean_wait" not in [measure.name for measure in report.measures]


@pytest.mark.parametrize(
    ("stages", "servers", "load"), [(1, 200, "1/100"), (10, 1, "1/2"), (20, 2, "1/5"), (2, 1, "99/100")]
)
def test_the_chain_has_the_decay_rate_with_many_servers_and_with_regular_gaps(stages, servers, load):
    """In Ek/D/c with services of length 1 it solves x = c k log(1 + x/(k lambda))."""
    rate = servers * Fraction(load)
    chain = ConstantChain(Queue(Erlang(stages, mean=1 / rate), Deterministic(1), servers))
    root = brentq(lambda x: x - servers * stages * math.log1p(x / stages / rate), 1e-3, 1e6, xtol=1e-16)
    assert chain.decay_rate == approx(root, rel=1e-11)
    assert chain.number.decay_rate == approx(root / servers, rel=1e-11)


def test_a_decay_rate_at_which_the_transform_of_a_gap_underflows_is_undecided():
    chain = ConstantChain(Queue(Erlang(100, mean=10_000), Deterministic(1)))
    with pytest.raises(Undecided, match="range of float64"):
        _ = chain.decay_rate


def test_the_decay_rate_with_regular_gaps_is_verified():
    model = "Queue(Erlang(10, mean=2), Deterministic(1))"
    report = numeric.verify(model, digits=12, quantities=["wait.decay_rate"])
    assert report.ok, report


def test_a_quantile_at_an_atom_is_verified():
    assert numeric.verify(
        "Queue(Exponential(1), Deterministic(1/3))", digits=15, quantities=["sojourn.ppf(0.3)"]
    ).ok


@pytest.mark.parametrize("model", [CONSTANT, UNIFORM])
@pytest.mark.parametrize(
    ("kind", "method"), [(Roots, "in_right_half_plane"), (Pieces, "at"), (Count, "_tails")]
)
def test_a_fault_in_the_eighth_digit_is_seen(model, kind, method, monkeypatch):
    right = getattr(kind, method)

    def wrong(*arguments, **options):
        found = right(*arguments, **options)
        return [x * (1 + 1e-8) for x in found] if isinstance(found, list) else found * (1 + 1e-8)

    monkeypatch.setattr(kind, method, wrong)
    assert numeric.verify(model, digits=12)["chain, default"].status == "failed"


def test_a_fault_in_the_description_is_seen(monkeypatch):
    monkeypatch.setattr(
        Queue, "process", lambda self: GeneralServiceProcess(self.arrival, Deterministic(0.9), 3)
    )
    report = numeric.verify(CONSTANT, digits=12)
    assert report["process"].status == report["chain, default"].status == "failed"
