"""Enclosures of PH/G/1 and PH/D/c hold classical values and the solver's, whatever the hints are."""

from fractions import Fraction as F

import pytest
import sympy
from flint import acb

from derive import (
    Coxian,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Lomax,
    PhaseType,
    PrecisionError,
    Queue,
    Transform,
    Uniform,
    UnsupportedError,
    Weibull,
)
from derive.text.quantities import SCALARS, parse_quantity
from numeric import enclose
from numeric.certificates import hints
from numeric.certificates.certificate import Certificate
from tests.marks import slow
from tests.numeric.certificates.exact import assert_encloses

HALF = sympy.S.Half
COUNTS = ["number.var()", "number.ppf(0.9)", "number.pmf(3)", "number_at_arrival.sf(2)", "number.pgf(-0.5)"]
ALL = [*SCALARS, *COUNTS, "number_at_departure.moment(3)", "wait.var()", "sojourn.transform(0.7)"]
TAILS = ["wait.sf(2.5)", "wait.pdf(1)", "wait.ppf(0.99)", "sojourn.cdf(1.5)", "sojourn.ppf(0.9)"]
CYCLIC = PhaseType([0.5, 0.25, 0.25], [[-4, 1, 2], [1, -3, 0.5], [1, 1, -5]])


@pytest.mark.parametrize(
    "service",
    [Uniform(0, 2), Gamma(0.5, mean=1), Lomax(2.5, mean=1), Weibull(0.7, mean=1), Lognormal(1, scv=2)],
    ids=repr,
)
def test_the_formula_of_pollaczek_and_khinchine_is_enclosed(service):
    model = Queue(Exponential(HALF), service)
    assert service.moment(2) / 2 in enclose(model, "mean_wait", digits=30)
    assert HALF in enclose(model, "prob_empty", digits=30)


def test_erlangs_law_of_the_wait_in_m_d_1_is_enclosed():
    t = sympy.Rational(21, 2)
    terms = (((k - t) / 2) ** k / sympy.factorial(k) * sympy.exp((t - k) / 2) for k in range(11))
    assert 1 - sum(terms) / 2 in enclose("M/D/1", "wait.sf(10.5)", {"rho": HALF}, 30)
    assert (sympy.exp(HALF) - 1) / 2 in enclose("M/D/1", "number.pmf(1)", {"rho": HALF}, 30)


def test_a_gamma_law_of_whole_shape_agrees_with_the_proof_for_phases():
    for quantity in ["mean_wait", *COUNTS]:
        one, other = (
            enclose(Queue(CYCLIC, law(2, mean=0.5)), quantity, digits=25) for law in (Gamma, Erlang)
        )
        assert one.method != other.method
        assert one.lower <= other.upper
        assert other.lower <= one.upper


@pytest.mark.parametrize(
    ("gaps", "servers"),
    [
        (Exponential(3), 4),
        (Erlang(3, 5), 2),
        slow(Hyperexponential([0.3, 0.7], [0.5, 8]), 2),
        slow(CYCLIC, 2),
        slow(Coxian([2, 1], [F(1, 2)]), 2),
    ],
    ids=repr,
)
def test_constant_service_agrees_with_the_solver(gaps, servers):
    assert_encloses(Queue(gaps, Deterministic(1), servers), [*ALL, *TAILS])


@pytest.mark.parametrize(
    "service",
    [
        Uniform(0, 1),
        Empirical([0, 1, 1, 0.25]),
        slow(Lomax(5.5, mean=0.5)),
        slow(Weibull(2, mean=0.5)),
    ],
    ids=repr,
)
def test_one_server_agrees_with_the_solver(service):
    assert_encloses(Queue(Erlang(2, 2), service), ALL, digits=10)


FATAL = {
    "missing": lambda roots: roots[1:],
    "repeated": lambda roots: [roots[1], *roots[1:]],
    "the root 0": lambda roots: [acb(1e-9), *roots[1:]],
    "on the left": lambda roots: [acb(-0.5), *roots[1:]],
    "no number": lambda roots: [acb("nan"), *roots[1:]],
}
MODEL, MEAN_WAIT = Queue(Exponential(3), Deterministic(1), 4), parse_quantity("mean_wait")


@pytest.mark.parametrize("fault", FATAL.values(), ids=FATAL)
def test_wrong_hints_are_refused(monkeypatch, fault):
    right = hints.service_hints
    monkeypatch.setattr(hints, "service_hints", lambda process: fault(right(process)))
    with pytest.raises(PrecisionError):
        Certificate(MODEL, extra_bits=0).ball(MEAN_WAIT, 10)


def test_rough_hints_give_the_same_value(monkeypatch):
    ball, right = Certificate(MODEL).ball(MEAN_WAIT, 30), hints.service_hints
    monkeypatch.setattr(hints, "service_hints", lambda process: [1.01 * x for x in right(process)])
    assert ball.overlaps(Certificate(MODEL).ball(MEAN_WAIT, 30))


S = sympy.Symbol("s")


@pytest.mark.parametrize(
    ("service", "quantity", "reason"),
    [
        (Lomax(1.5, mean=1), "mean_wait", "infinite"),
        (Lomax(2.5, mean=1), "number.var()", "infinite"),
        (Transform(sympy.exp(-S), S), "mean_wait", "named distribution"),
        (Uniform(0, 1), "sojourn.ppf(0.9)", "constant service only"),
        (Lomax(1.5, mean=1), "wait.ppf(0.9)", "constant service only"),
        (Deterministic(1), "probability(1)", "no states"),
    ],
)
def test_what_cannot_be_proved_is_refused(service, quantity, reason):
    with pytest.raises(UnsupportedError, match=reason):
        enclose(Queue(Exponential(0.5), service), quantity)
