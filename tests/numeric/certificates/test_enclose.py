"""Enclosures hold the values that other methods give, and what cannot be proved is refused."""

import json
import pickle
from fractions import Fraction
from math import factorial

import pytest
import sympy
from click.testing import CliRunner

from derive import (
    MMPP,
    Component,
    Coxian,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    InputError,
    Lognormal,
    Lomax,
    PhaseType,
    PrecisionError,
    Queue,
    StructuredProcess,
    TooLargeError,
    Transform,
    Uniform,
    UnstableError,
    UnsupportedError,
    Weibull,
    fit,
)
from derive.laws.reduction import minimal
from derive.processes.queue import QueueProcess
from derive.text.quantities import SCALARS
from numeric import Enclosure, enclose
from numeric.certificates.methods import require_understood
from numeric.cli.solve import command
from tests.marks import slow
from tests.numeric.certificates.exact import assert_encloses
from tests.routing import routed
from tests.setup_queue import SetupQueue
from tests.structured_examples import CASES, batch_service, collision, one_server

F = Fraction
COUNTS = ["number.var()", "number.ppf(0.99)", "number_at_arrival.pmf(1)", "number_at_departure.sf(7)"]
TIMES = ["wait.sf(1)", "wait.pdf(0.5)", "first_wait.moment(2)", "sojourn.cdf(2)", "wait.transform(2)"]
ALL = [*SCALARS, *COUNTS, *TIMES, "number.pgf(-0.5)"]
CYCLIC = PhaseType([0.5, 0.25, 0.25], [[-4, 1, 2], [1, -3, 0.5], [1, 1, -5]])
UNLIKE = [Erlang(2, 3), Exponential(1), Coxian([3, 1], [0.5])]


def pollaczek_khinchine(rate, service):
    return rate * service.moment(2) / (2 * (1 - rate * service.mean))


@pytest.mark.parametrize("load", [F(1, 10**9), F(1, 2), 1 - F(1, 10**15)], ids=str)
@pytest.mark.parametrize("servers", [1, 3, 100])
def test_erlangs_delay_formula_is_enclosed(servers, load):
    a = servers * load
    top = a**servers / factorial(servers) / (1 - load)
    exact = top / (top + sum(a**k / factorial(k) for k in range(servers)))
    found = enclose(Queue(Exponential(a), Exponential(1), servers), "prob_wait", digits=40)
    assert found.lower <= exact <= found.upper <= found.lower * (1 + F(1, 10**40))


def test_a_thousand_digits_of_an_irrational_value_are_enclosed():
    found = enclose("E2/M/1", "mean_wait", {"rho": 0.5}, 1000)  # the golden ratio less 1
    assert found.lower**2 + found.lower < 1 < found.upper**2 + found.upper
    assert found.upper - found.lower < F(1, 10**1000)


@pytest.mark.parametrize(
    ("service", "method"),
    [
        (Erlang(7, 5), "product forms"),
        (CYCLIC, "product forms"),
        (fit(1, 5, "groenevelt"), "product forms"),
        (Coxian([2, 1], [F(1, 2)]), "matrix-geometric"),
        slow(Coxian([3, 4, 5], [F(3, 8), F(19, 20)]), "matrix-geometric"),
    ],
    ids=["erlang", "cycles", "irrational", "redundant", "double root"],
)
def test_the_formula_of_pollaczek_and_khinchine_is_enclosed(service, method):
    found = enclose(Queue(Exponential(F(1, 2)), service), "mean_wait", digits=30)
    assert pollaczek_khinchine(sympy.S.Half, service) in found
    assert method in found.method


@pytest.mark.parametrize(
    ("model", "states"),
    [
        (Queue(Erlang(2, 6), Erlang(3, 3), 4), ["(2, 1, (1, 0, 1))", "(0, 0, (0, 0, 0))", "(6, (1, 2, 1))"]),
        (Queue(Exponential(1), Erlang(4, 4), 2), ["(1, (0, 0, 1, 0))"]),  # two product forms share w
        (Queue(CYCLIC, Erlang(2, 5), 2), ["(1, 2, (0, 1))", "(9, 1, (1, 1))"]),
        (Queue(Hyperexponential([0.3, 0.7], [1, 3]), UNLIKE), ["(1, 1, (0, 1, 0, 0, 0))"]),
        (Queue(Exponential(2), UNLIKE, fastest_first=True), ["(1, (0, 0, 1, 0, 0))"]),
        (Queue(Exponential(1), Exponential(1), 2), []),  # the wait has the rate of a service
        (Queue(Deterministic(1), Coxian([1, 2], [0]), 4), []),  # a root is an eigenvalue of -S_3
        (Queue(Deterministic(1), Erlang(3, 4)), ["(3, (0, 1, 0))", "(0, (0, 0, 0))"]),
        slow(Queue(Erlang(2, 6), CYCLIC, 3), []),
        slow(Queue(Uniform(0, 1), CYCLIC, 3), []),
        slow(Queue(Gamma(0.5, mean=1), UNLIKE), ["(2, (1, 0, 1, 0, 0))"]),
    ],
)
def test_renewal_queues_are_enclosed_from_their_product_forms(model, states):
    quantities = [*ALL, "wait.ppf(0.99)", *(f"probability({state})" for state in states)]
    assert "product forms" in assert_encloses(model, quantities)


@pytest.mark.parametrize("servers", [1, 2])
def test_a_redundant_law_that_reduces_to_negative_rates_is_enclosed_with_any_gaps(servers):
    service = PhaseType([F(1, 2), F(1, 2), 0], [[-2, 0, 0], [0, -3, 3], [0, 0, -2]])
    assert minimal(service).signed
    for quantity in ("mean_wait", "sojourn.sf(1)", "number.pmf(1)"):
        reduced, whole = (
            enclose(Queue(law(2, mean=1), service, servers), quantity, digits=30) for law in (Gamma, Erlang)
        )
        assert "product forms" in reduced.method
        assert "matrix-geometric" in whole.method
        assert max(reduced.lower, whole.lower) <= min(reduced.upper, whole.upper)


@pytest.mark.parametrize("servers", [1, slow(3)])
@pytest.mark.parametrize(
    "gaps",
    [
        Uniform(0.5, 2),
        Gamma(0.5, mean=1),
        Lomax(2.5, mean=1),
        Lomax(3, mean=1),
        Empirical([0, 1, 1, 2.5]),
        slow(Weibull(0.7, mean=1)),
        slow(Lognormal(1, scv=2)),
    ],
    ids=repr,
)
def test_every_named_law_of_gaps_is_enclosed(gaps, servers):
    assert_encloses(Queue(gaps, Erlang(2, mean=0.75 * servers), servers), ["mean_wait", "number.pmf(1)"])


@pytest.mark.parametrize(
    "model",
    [
        collision(),
        CASES["F"],
        SetupQueue(0.5, 1, 0.25),
        slow(CASES["H"]),
        slow(one_server([(0, 1, 1, 0), (1, 0, 2, 2)], 2, 3)),
        slow(Queue(Erlang(2, 1), UNLIKE[:2], batch=[0.5, 0.25, 0.25])),
        slow(Queue(MMPP([1, 3], [[-1, 1], [2, -2]]), Erlang(2, 2), 2)),
    ],
)
def test_level_processes_are_enclosed_without_roots(model):
    assert "matrix-geometric" in assert_encloses(model, [*ALL, "level.sf(3)", "first_passage.sf(1)"])


def test_jumps_of_several_levels_down_are_enclosed():
    quantities = [
        "level.mean()",
        "first_passage.ppf(0.9)",
        "probability((7, 1))",
        "probability(('idle', 1, 0))",
    ]
    assert_encloses(batch_service(2, 1, 2, 3), quantities)


def test_the_first_passage_is_enclosed_where_arrivals_depend_on_the_servers():
    moves = [(0, 1, 1, 1), (1, 0, 2, -1), (0, 0, 3, -1), (1, 1, 0.5, 1)]
    model = StructuredProcess([Component(moves)], [((0, 0), (0, 0), 3), ((0, 1), (0, 0), 2)])
    assert_encloses(model, ["first_passage.sf(1)", "first_passage.var()", "level.mean()"])
    with pytest.raises(UnsupportedError, match=r"Assumption 6\.2"):
        enclose(model, "mean_wait")


def test_jockeying_is_enclosed():
    assert_encloses(routed(3, 0.9, jockeying=True, rate=2), [*SCALARS, *COUNTS, "probability((5, 3))"])
    assert enclose(routed(2, 0.5, jockeying=True), "probability((1, 3))").upper == 0


@pytest.mark.parametrize(("r", "load"), [(1, 0.3), slow(2, 0.5)])
def test_shortest_delay_is_enclosed(r, load):
    quantities = [*ALL, "wait.ppf(0.9)", "probability((0, 2))", "probability((3, 1))"]
    assert "drift bound" in assert_encloses(routed(r, load, rate=2), quantities, digits=8)


@pytest.mark.parametrize(
    ("quantity", "value"),
    [
        ("load", F(1, 3)),
        ("wait.sf(-1)", 1),
        ("wait.ppf(0.5)", 0),
        ("wait.moment(0)", 1),
        ("sojourn.cdf(0)", 0),
        ("number.pmf(1.5)", 0),
        ("number.ppf(0.9)", 2),
        ("prob_loss", 0),
    ],
)
def test_values_that_hold_by_definition_and_counts_are_exact(quantity, value):
    found = enclose("M/M/1", quantity, {"rho": F(1, 3)})
    assert found.lower == value == found.upper


def test_far_tails_keep_their_digits_and_arguments_may_hold_the_symbols():
    assert F(1, 2**10_001) in enclose("M/M/1", "number.sf(10000)", {"rho": 0.5})
    assert sympy.exp(-1000) / 2 in enclose("M/M/1", "wait.sf(1000/rho)", {"rho": 0.5})
    assert F(1, 2) in enclose("M/M/1", "throughput", {"rho": 0.5})


S = sympy.Symbol("s")


@pytest.mark.parametrize(
    ("model", "quantity", "error", "reason"),
    [
        (
            Queue(Transform(sympy.exp(-2 * S), S), Exponential(1)),
            "mean_wait",
            UnsupportedError,
            "named distribution",
        ),
        (Queue(Exponential(0.5), Uniform(0, 1)), "wait.sf(1)", UnsupportedError, "constant service"),
        (Queue(Exponential(2), Exponential(1)), "mean_wait", UnstableError, "unstable"),
        (Queue(Exponential(1), Erlang(9, 9), 9), "mean_wait", TooLargeError, "past the limit"),
        (routed(30, 0.9), "mean_wait", TooLargeError, "past the limit"),
        (routed(2, 0.5, jockeying=True), "wait.sf(1)", UnsupportedError, "jockeying"),
        (Queue(Exponential(1), Exponential(2)), "busy_period.mean()", UnsupportedError, "no enclosure"),
        (Queue(Exponential(1), Exponential(2)), "number.ppf(0.5)", PrecisionError, "may equal"),
        (Queue(Exponential(1), Exponential(2)), "wait.ppf(2)", InputError, "probability"),
        (Queue(Exponential(1), Exponential(2)), "wait.sf(t)", InputError, "numbers"),
        (Queue(Exponential(1), Exponential(2)), "wait.transform(-3)", UnsupportedError, "s >= 0"),
        (Queue(Exponential(1), Exponential(2)), "number.pgf(3)", UnsupportedError, "z <= 1"),
        (Queue(Exponential(1), Exponential(2)), "wait.sf(1e9)", TooLargeError, "fraction"),
    ],
)
def test_what_cannot_be_proved_is_refused_with_the_reason(model, quantity, error, reason):
    with pytest.raises(error, match=reason):
        enclose(model, quantity)


def test_a_field_that_the_proofs_do_not_know_is_refused():
    process = QueueProcess(Exponential(1), [(Exponential(2), 1)])
    require_understood(process)
    process._freeze(balking=F(1, 2))
    with pytest.raises(UnsupportedError, match="with balking"):
        require_understood(process)


def test_every_view_rounds_outwards_and_names_the_method():
    third = Enclosure(CASES["A"], "x<y", -F(1, 3), F(2, 3), 2, "a method")
    assert repr(third).startswith("-0.3334 <= x<y <= 0.6667\nProved for Queue(")
    assert all(part in third._repr_html_() for part in (">-0.3334<", ">0.6667<", "x&lt;y", "a method"))
    assert pickle.loads(pickle.dumps(third)) == third
    assert b"numeric.enclosures" not in pickle.dumps(third)


def test_the_command_proves_each_measure_in_every_format():
    def run(*words):
        given = ["M/M/2", "--load", "0.5", "--proved", "--digits", "5", "-q", "number.sf(1)", *words]
        return CliRunner().invoke(command, given, standalone_mode=False)

    found = json.loads(run("--json").stdout)
    assert (found["proved"], found["digits"]) == (True, 5)
    for name in ("prob_wait", "mean_wait", "number.sf(1)"):
        assert F(found[name]["lower"]) < F(1, 3) < F(found[name]["upper"])
    assert "0.3333333  0.3333334" in run().stdout
    assert r"$P(W > 0)$ & 0.3333333 & 0.3333334" in run("--latex").stdout
    for words in (["--terms"], ["--max-terms", "5"], ["-q", "busy_period.mean()"]):
        assert isinstance(run(*words).exception, InputError | UnsupportedError)
