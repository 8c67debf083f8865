"""A report is ok only if each measure that it shows has agreed with an independent method."""

import json
from fractions import Fraction

import mpmath
import pytest
from click.testing import CliRunner

from derive import Component, Deterministic, Erlang, Exponential, Queue, StructuredProcess
from derive.text.quantities import SCALARS
from numeric import verify
from numeric.cli.verify import command
from numeric.crosscheck import level_checks, verification
from numeric.crosscheck.compensation import chain as routing_chain
from numeric.crosscheck.phase_arrivals import checks as queue_checks
from numeric.crosscheck.renewal import checks as renewal_checks
from numeric.crosscheck.renewal import precise
from numeric.crosscheck.structured import checks as structured_checks
from numeric.distributions import CountDistribution, TimeDistribution
from numeric.mixtures.laws import ExponentialMixture
from tests.arrivals import IN_PAIRS
from tests.marks import slow
from tests.routing import routed
from tests.structured_examples import CASES, one_server

MODELS = {
    "phase-type": Queue(Erlang(2, mean=1), Erlang(2, mean=1), servers=2),
    "renewal": Queue(Deterministic(1), Erlang(2, mean=1), servers=2),
    "batches": Queue(Exponential(0.25), Erlang(2, mean=1), batch=[0.5, 0.5]),
    "markovian": Queue(IN_PAIRS, [Exponential(1), Erlang(2, 3)], fastest_first=True),
    "renewal batches": Queue(Deterministic(2), Exponential(1), servers=2, batch=[0.5, 0, 0.5]),
    "breakdowns": CASES["E"],
    "on-off": CASES["G"],
    "listed": one_server([(0, 1, 1, 0), (1, 0, 2, 2)], 2, 3),
    "routing": routed(1, 0.5),
    "jockeying": routed(2, 0.5, jockeying=True),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def plant(monkeypatch, names, factor=1 + 1e-8):
    """Scale some measures of both solutions alike, so that comparing the two shows nothing."""
    solve = verification.solve

    def faulty(*arguments, **options):
        solution = solve(*arguments, **options)
        right = solution.summary()
        solution.__dict__.update({name: right[name] * factor for name in names if name in right})
        return solution

    monkeypatch.setattr(verification, "solve", faulty)


def with_status(report, status):
    return [measure.name for measure in report.measures if measure.status == status]


@pytest.fixture
def every_chain_is_too_large(monkeypatch):
    for module, limit in [
        (level_checks, "MOST_PRECISE_CHAIN_WORK"),
        (queue_checks, "MOST_CHAIN_WORK"),
        (structured_checks, "MOST_CHAIN_WORK"),
        (renewal_checks, "MOST_STATES"),
        (precise, "MOST_STATES"),
        (routing_chain, "MOST_STATES"),
        (routing_chain, "MOST_PHASES"),
        (routing_chain, "MOST_PRECISE_WORK"),
    ]:
        monkeypatch.setattr(module, limit, 0)
    monkeypatch.setattr("numeric.certificates.methods._UNDERSTOOD", {})  # nor is there an enclosure


@every_model
def test_each_measure_of_a_right_solution_names_its_check_and_its_digits(model):
    report = verify(model, digits=10)
    assert report.ok, report
    assert with_status(report, "passed") == list(report.solution.summary())
    assert all(report[each.check].status == "passed" and each.digits >= 10 for each in report.measures)


@every_model
def test_a_fault_in_every_measure_is_found_in_every_measure(monkeypatch, model):
    plant(monkeypatch, SCALARS)
    report = verify(model, digits=10)
    assert not report.ok
    assert with_status(report, "failed") == list(report.solution.summary())


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("name", SCALARS)
def test_a_fault_in_one_measure_fails_that_measure_alone(monkeypatch, model, name):
    plant(monkeypatch, [name])
    report = verify(model, digits=10)
    shown = name in report.solution.summary()
    assert (report.ok, with_status(report, "failed")) == ((False, [name]) if shown else (True, []))
    assert not shown or f"not verified: {name} (an independent method disagrees)" in report.conclusion


@every_model
@pytest.mark.usefixtures("every_chain_is_too_large")
def test_without_a_chain_no_measure_but_the_load_is_verified(model):
    report = verify(model, digits=10)
    assert not report.ok
    assert report["roots"].status == "passed"
    assert with_status(report, "passed") == ["load"]
    assert report.conclusion.startswith(f"not verified: {', '.join(with_status(report, 'skipped'))} (the ")


@pytest.mark.parametrize("too_large", [False, True])
@pytest.mark.parametrize("name", ["phase-type", "renewal", "batches", "on-off"])
def test_halved_weights_of_the_wait_are_never_ok(monkeypatch, request, name, too_large):
    def halved(self, arithmetic, weights, *others):
        build(self, arithmetic, weights / 2, *others)

    build = ExponentialMixture.__init__
    monkeypatch.setattr(ExponentialMixture, "__init__", halved)
    if too_large:
        request.getfixturevalue("every_chain_is_too_large")
    report = verify(MODELS[name], digits=10)
    assert not report.ok
    assert {"prob_wait", "mean_wait"} <= set(with_status(report, "skipped" if too_large else "failed"))


@pytest.mark.usefixtures("every_chain_is_too_large", "without_factor")
def test_every_view_says_what_is_not_verified(monkeypatch):
    plant(monkeypatch, ["mean_sojourn"], 0.5)
    words = ["E2/E2/2", "--load", "0.9", "--digits", "10"]
    text, data = (
        CliRunner().invoke(command, words + more, standalone_mode=False) for more in ([], ["--json"])
    )
    last, found = text.stdout.splitlines()[-1], json.loads(data.stdout)
    assert (text.return_value, data.return_value, found["ok"], found["conclusion"]) == (1, 1, False, last)
    assert last.startswith("not verified: prob_empty, prob_wait, mean_wait, mean_sojourn")
    assert "too large" in last
    assert {each["name"] for each in found["measures"] if each["check"]} == {"load"}
    assert "<p>not verified: prob_empty" in verify(MODELS["phase-type"], digits=10)._repr_html_()


def test_the_command_shows_only_the_digits_that_were_confirmed(monkeypatch):
    def shown(*more):
        words = ["M/M/1", "--load", "0.5", "--digits", "10", "-q", "number.sf(1)", *more]
        return CliRunner().invoke(command, words, standalone_mode=False).stdout

    assert "to 12 digits" in shown()
    plant(monkeypatch, ["mean_sojourn"], 1 + 1e-11)
    assert "to 10 digits" in shown()
    assert "number.sf(1) passed" in " ".join(shown("--details").split())


TIMES = ["sf(2)", "cdf(0.5)", "pdf(1)", "ppf(0.99)", "mean()", "var()", "std()", "moment(3)"]
COUNTS = ["sf(4)", "cdf(2)", "pmf(3)", "ppf(0.99)", "mean()", "var()", "std()", "moment(3)"]
ASKED = [f"wait.{x}" for x in TIMES] + [f"number_at_departure.{x}" for x in COUNTS]
EDGES = ["wait.ppf(0)", "wait.ppf(1)", "wait.ppf(0.01)", "wait.sf(-1)", "number.pmf(1.5)", "number.moment(0)"]
with_waits = pytest.mark.parametrize(
    "name", [n if n == "batches" else slow(n) for n in MODELS if n != "jockeying"]
)


@with_waits
def test_further_quantities_are_verified(name):
    report = verify(MODELS[name], digits=10, quantities=ASKED + EDGES)
    assert with_status(report, "passed") == [*SCALARS, *ASKED, *EDGES], report


@with_waits
def test_a_fault_in_a_further_quantity_is_found(monkeypatch, name):
    def spoil(kind, method, change):
        right = getattr(kind, method)
        monkeypatch.setattr(kind, method, lambda self, *x: change(right(self, *x)))

    for kind, methods in ((TimeDistribution, TIMES), (CountDistribution, COUNTS)):
        for method in (text.partition("(")[0] for text in methods):
            whole = (kind, method) == (CountDistribution, "ppf")
            spoil(kind, method, (lambda n: n + 1) if whole else (lambda x: x * (1 + 1e-8)))
    assert with_status(verify(MODELS[name], digits=10, quantities=ASKED), "failed") == ASKED


def test_a_quantity_with_no_independent_method_is_not_verified():
    report = verify("M/E2/1", {"rho": 0.5}, 10, quantities=["busy_period.mean()", "busy_period.served.var()"])
    assert with_status(report, "skipped") == ["busy_period.served.var()"]
    assert report.conclusion.startswith("not verified: busy_period.served.var() (the cross-check has no ")


def test_a_process_without_a_boundary_is_judged_on_its_roots(monkeypatch):
    model = StructuredProcess([Component([(0, 0, 1, 1), (0, 0, 2, -1)])])
    assert with_status(verify(model, digits=10), "passed") == ["load", "roots"]
    monkeypatch.setattr("numeric.crosscheck.structured.roots._MOST_WORK", 0)
    assert verify(model, digits=10).conclusion.startswith("not verified: roots (")


NEARLY_ONE = 1 - Fraction(1, 10**12)
EXTREME = [
    ("E2/E2/2", NEARLY_ONE),
    slow("D/M/2", NEARLY_ONE),
    slow("D/E2/2", NEARLY_ONE),
    ("D/M/1", Fraction(1, 1000)),
    slow("E100/M/2", Fraction(1, 10**4)),
    slow("Queue(Uniform(1/rho, 3/rho), Erlang(2, mean=2))", Fraction(1, 2000)),
    slow("Queue(Lomax(5/2, mean=1), Erlang(2, mean=2*rho), 2)", Fraction(9999, 10**4)),
    slow("Queue(Exponential(rho), Erlang(2, mean=4/3), 2, [1/2, 1/2])", NEARLY_ONE),
    slow("BreakdownQueue(Exponential(rho), Exponential(1), 2, 1, 1)", NEARLY_ONE),
    slow("OnOffQueue([2*rho], [1], [1], Exponential(1))", NEARLY_ONE),
    slow("ShortestDelay(Exponential(2*rho), Erlang(1, mean=1))", NEARLY_ONE),
]


@pytest.mark.parametrize(("model", "load"), EXTREME)
def test_more_bits_decide_what_float64_cannot(monkeypatch, model, load):
    report = verify(model, {"rho": load}, digits=15)
    assert report.ok, report
    assert "bits" in report["chain, default"].detail
    plant(monkeypatch, ["mean_queue"], mpmath.mpf(1 + 1e-8))
    assert with_status(verify(model, {"rho": load}, digits=15), "failed") == ["mean_queue"]
