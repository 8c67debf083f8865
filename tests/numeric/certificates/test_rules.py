"""Enclosures of a ``Process`` hold textbook values and the solver's, and their bounds are needed."""

import json
from fractions import Fraction as F

import pytest
import sympy
from click.testing import CliRunner
from flint import arb, fmpq

from derive import InputError, PrecisionError, UnsupportedError
from derive.global_precision import working_bits
from derive.models.process import Process
from derive.processes import exploration
from derive.processes.elimination import eliminate
from derive.processes.observables import Observable
from derive.processes.ruled import FiniteChain, Listed
from derive.text.quantities import parse_quantity
from numeric import enclose, solve, verify
from numeric.certificates import finite_chains
from numeric.certificates.certificate import Certificate
from numeric.certificates.rules import RuleState
from numeric.certificates.transitions import from_rules
from numeric.cli.solve import command
from numeric.rules.floats import FloatSteadyState
from tests.marks import slow
from tests.numeric.certificates.exact import assert_encloses
from tests.tolerance import approx

UP = "n : 0..; true -> {} : n = n + 1; "
SETUP = (
    "n : 0..; on : 0..1; true -> 1/2 : n = n + 1; n > 0 and on == 0 -> 1/4 : on = 1; "
    "n > 1 and on == 1 -> 1 : n = n - 1; n == 1 and on == 1 -> 1 : n = 0, on = 0"
)
MM1 = UP.format(1) + "n > 0 -> 2 : n = n - 1"
POISSON = UP.format(3) + "true -> n : n = n - 1"
EVEN = "n : -4..; true -> 1 : n = n + 2; n > -2 -> 1 : n = n - 4"
REPAIR = "n : 0..6; true -> (6 - n)/4 : n = n + 1; n > 0 -> Min(n, 2) : n = n - 1"


@pytest.mark.parametrize(
    ("model", "quantity", "value"),
    [
        (SETUP, "mean(n)", 3),
        (SETUP, "prob(n == 0)", F(1, 6)),
        (SETUP, "law(on).pmf(1)", F(1, 2)),
        (MM1, "mean(n*(3/2)**n)", 6),
        (MM1, "mean(1/(n + 1))", sympy.log(2)),
        (MM1, "mean(2**n*(n < 100))", 50),
        (MM1, "prob(n > 100 and n <= 5000)", F(1, 2**101) - F(1, 2**5001)),
        (MM1, "law(n).pgf(-1)", F(1, 3)),
        (UP.format(3) + "n > 0 -> 1 : n = 0", "mean(n)", 3),
        (POISSON, "law(n).var()", 3),
        (POISSON, "law(n).pmf(200)", sympy.exp(-3) * 3**200 / sympy.factorial(200)),
        (POISSON, "mean(10**n)", sympy.exp(27)),
        (UP.format("2/(n + 1)") + "n > 0 -> 1 : n = n - 1", "prob(n == 0)", sympy.exp(-2)),
        (UP.format("(n + 3)/2") + "true -> n : n = n - 1", "law(n).moment(2)", 15),
        ("n : 0..40; true -> 40 - n : n = n + 1; true -> 2*n : n = n - 1", "prob(n == 40)", F(1, 3**40)),
    ],
)
def test_textbook_values_are_enclosed(model, quantity, value):
    found = enclose(model, quantity, digits=30)
    assert value in found
    assert found.upper - found.lower <= found.lower / 10**30


@pytest.mark.parametrize(
    "model",
    [
        slow(SETUP),
        EVEN,
        REPAIR,
        UP.format(10) + "n > 0 -> Min(n, 10) + Max(n - 10, 0)/2 : n = n - 1",
        slow(
            "k : 0..1; n : 0..; true -> 1 : n = n + 3, k = 1 - k; n > 1 -> 3*sqrt(2) : n = n - 2; "
            "k == 1 and n > 5 -> 1/3 : n = 2, k = 0"
        ),
    ],
)
def test_the_laws_agree_with_the_solver(model):
    methods = ["var()", "sf(7)", "cdf(3)", "pmf(2)", "pmf(-3)", "ppf(0.97)", "ppf(0)", "pgf(0.5)"]
    assert_encloses(model, [*(f"law(n).{method}" for method in methods), "mean(sqrt(n + 4))"])


@pytest.mark.parametrize(
    ("model", "quantity"), [(EVEN, "prob(n == 101)"), (EVEN, "probability(7)"), (REPAIR, "law(n).sf(6)")]
)
def test_states_that_never_occur_have_exactly_no_probability(model, quantity):
    found = enclose(model, quantity)
    assert found.lower == 0 == found.upper


@pytest.mark.slow
def test_a_second_mode_far_out_is_not_lost():
    """The weights fall far below a rounding until level 138, and then rise until level 1,600."""
    model = UP.format("1 + (n/100)**6") + "n > 0 -> 8 + (n/200)**8 : n = n - 1"
    assert enclose(model, "prob(n > 1000)").lower > F(99, 100)


def test_the_roundings_of_an_elimination_are_all_counted(monkeypatch):
    edges = [(i, j, fmpq(7 if j > i else 1, 3)) for i in range(60) for j in range(60) if 0 < abs(i - j) < 3]
    weights = eliminate(edges, range(60), fmpq(1))

    def holds():
        with working_bits(30):
            found = finite_chains.stationary((((i,), (j,), arb(x)) for i, j, x in edges), (0,))
        with working_bits(200):
            return [found[i,].contains(arb(x / sum(weights))) for i, x in enumerate(weights)]

    assert all(holds())
    monkeypatch.setattr(finite_chains, "within", lambda _: arb(0))
    assert not all(holds())


def test_a_long_strip_loses_few_bits():
    model = Process(SETUP.replace("0..;", "0..1000;").replace("true", "n < 1000"))
    certificate = Certificate(model)
    certificate.ball(parse_quantity("mean(n)"), 10)
    assert certificate.bits < 130


@pytest.mark.parametrize("bits", [12, 20, 40])
@pytest.mark.parametrize(
    ("model", "value"), [(POISSON, 3), (SETUP, 3), (UP.format(9) + "n > 0 -> 10 : n = n - 1", 9)]
)
def test_a_ball_is_true_however_few_the_bits(model, value, bits):
    with working_bits(bits + 8):
        state = RuleState(Process(model), lambda _: None)
        assert state.value(parse_quantity("mean(floor(n + 1/2))")).contains(value)


@pytest.mark.parametrize(
    ("model", "quantity", "error", "reason"),
    [
        (MM1, "mean(3**n)", UnsupportedError, "not known to be finite"),
        (UP.format("(n + 3)/2") + "true -> n : n = n - 1", "mean(2**n)", UnsupportedError, "finite"),
        (MM1, "mean_wait", UnsupportedError, "Little"),
        (MM1, "law(n).decay_rate", UnsupportedError, "decay_rate"),
        (MM1, "mean(n - 1)", PrecisionError, "exactly 0"),
        (MM1, "mean(1/n)", InputError, "no value"),
        (MM1, "law(m).sf(1)", InputError, "variables"),
        ("M/M/1/1", "mean(n)", UnsupportedError, "no enclosure"),
    ],
)
def test_what_cannot_be_proved_is_refused(model, quantity, error, reason):
    with pytest.raises(error, match=reason):
        enclose(model, quantity, {"rho": 1} if model[0] == "M" else None)


def test_the_command_proves_the_mean_of_each_variable():
    result = CliRunner().invoke(command, [SETUP, "--proved", "--json", "-q", "prob(n == 0)"])
    found = json.loads(result.stdout)
    for name, value in {"mean(n)": 3, "mean(on)": F(1, 2), "prob(n == 0)": F(1, 6)}.items():
        assert F(found[name]["lower"]) <= value <= F(found[name]["upper"])
    assert CliRunner().invoke(command, [SETUP, "--proved", "--latex"]).exit_code == 0


def doubled_first_rate(sources, targets, rates):
    return Listed(sources, targets, [2 * rates[0], *rates[1:]])


@pytest.mark.parametrize("fault", ["rate", "expression"])
@pytest.mark.parametrize(
    ("rules", "value"),
    [
        ("n : 0..2; n < 2 -> {0} : n = n + 1; n > 0 -> {0} : n = n - 1", 1),
        ("n : 0..; true -> {0} : n = n + 1; n > 0 -> {0}*Min(n, 2) : n = n - 1", F(4, 3)),
        ("n : 0..; true -> 3*{0} : n = n + 1; true -> {0}*n : n = n - 1", 3),
    ],
    ids=["finite", "repeating", "birth-death"],
)
def test_a_fault_in_the_solvers_tables_does_not_reach_an_enclosure(monkeypatch, rules, value, fault):
    """Each case has a rate of its own, so that no other test meets its spoilt description in a cache."""
    if fault == "rate":
        monkeypatch.setattr(exploration, "Listed", doubled_first_rate)
    else:
        right = Observable._in_listed_states
        monkeypatch.setattr(Observable, "_in_listed_states", lambda self: right(self) + 1)
    model = Process(rules.format(1013 if fault == "rate" else 1019))
    assert solve(model).mean("2*n") != approx(float(2 * value), rel=1e-3)
    assert 2 * value in enclose(model, "mean(2*n)")


def test_a_list_of_states_that_the_rules_leave_is_refused():
    chain = Process(REPAIR).process()
    short = FiniteChain(rules=chain.rules, states=chain.states[:-1])
    with pytest.raises(PrecisionError, match="n = 6, which is not listed"):
        list(from_rules(short)((5,)))


def test_verify_finds_a_planted_fault_by_an_enclosure(monkeypatch):
    def status():
        return {check.name: check.status for check in verify(REPAIR, digits=15).checks}["enclosure, default"]

    assert status() == "passed"
    right = FloatSteadyState.mean
    monkeypatch.setattr(FloatSteadyState, "mean", lambda self, x: right(self, x) * (1 + 1e-8))
    assert status() == "failed"
