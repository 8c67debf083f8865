"""With gaps that are not phase-type, batches and colliding roots are enclosed without roots."""

from fractions import Fraction as F

import pytest
from flint import arb, arb_mat

from derive import (
    Coxian,
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    Lomax,
    PrecisionError,
    Queue,
    TooLargeError,
    Uniform,
)
from derive.global_precision import working_bits
from derive.text.quantities import SCALARS, parse_quantity
from numeric import enclose
from numeric.certificates import hints
from numeric.certificates.certificate import Certificate
from numeric.certificates.embedded import Equation
from tests.marks import slow
from tests.numeric.certificates.exact import assert_encloses

LAWS = ["number.var()", "number_at_arrival.pmf(1)", "number_at_departure.sf(7)", "wait.sf(1)"]
LAWS += ["first_wait.moment(2)", "sojourn.cdf(2)"]
PAIRS = Queue(Deterministic(4), Exponential(1), batch=[0, 1])


def test_a_double_root_is_enclosed():
    """A gamma law of shape 1 is exponential, so the formula of Pollaczek and Khinchine holds."""
    service = Coxian([3, 4, 5], [F(3, 8), F(19, 20)])
    found = enclose(Queue(Gamma(1, mean=2), service), "mean_wait")
    assert service.moment(2) / (4 - 2 * service.mean) in found
    assert "at arrivals" in found.method


def test_batches_agree_with_the_proof_for_phase_type_gaps():
    servers, batch = [Erlang(2, 3), Exponential(1)], [0.5, 0.25, 0.25]
    one, other = (Certificate(Queue(law(2, mean=1), servers, batch=batch)) for law in (Gamma, Erlang))
    for quantity in map(parse_quantity, [*SCALARS, *LAWS, "probability((9, (1, 0, 1)))"]):
        assert one.ball(quantity, 20).overlaps(other.ball(quantity, 20)), quantity
    assert one.method.name != other.method.name


@pytest.mark.parametrize(
    "model",
    [
        PAIRS,
        Queue(Uniform(0, 2), Erlang(2, 5), batch=[0.5, 0, 0.5]),
        slow(Queue(Deterministic(1), Exponential(1), 3, batch=[0.03, 0, 0.97])),
        slow(Queue(Lomax(2.5, mean=3), Exponential(1), batch=[0.5, 0.5])),
    ],
)
def test_batches_agree_with_the_solver(model):
    assert_encloses(model, [*SCALARS, *LAWS], digits=10)


def test_steps_that_are_left_out_widen_the_image():
    """For GI/M/1 the image of R is psi(1 - R), and here psi(s) = 1/(1 + 2 s)."""
    zero, one = arb_mat(1, 1), arb_mat([[1]])
    with working_bits(100):
        for count in (1, 5, 20):
            chances = [(arb(2) / 3) ** k / 3 for k in range(count)]
            assert Equation(zero, one, zero, one, chances).image(one * 3 / 4)[0, 0].contains(arb(2) / 3)


@pytest.mark.parametrize(
    "fault",
    [lambda R: R * 1.000001, lambda R: R.mid(), lambda R: R.transpose(), lambda R: 0 * R, lambda R: 9 * R],
)
def test_a_wrong_hint_is_refused(monkeypatch, fault):
    right = hints.near_rate_matrix
    monkeypatch.setattr(hints, "near_rate_matrix", lambda x: None if (R := right(x)) is None else fault(R))
    with pytest.raises(PrecisionError):
        Certificate(PAIRS, extra_bits=0).ball(parse_quantity("mean_wait"), 10)


def test_large_blocks_are_refused():
    with pytest.raises(TooLargeError, match="states in a block"):
        enclose(Queue(Deterministic(9), Erlang(20, 20), batch=[0, 1]), "mean_wait")


def test_loads_near_one_are_enclosed_or_refused_at_once():
    def pairs(gap):
        return Queue(Deterministic(2 + gap), Exponential(1), batch=[0, 1])

    assert_encloses(pairs(F(2, 10**5)), ["mean_wait"], digits=10)
    with pytest.raises(TooLargeError, match="too near 1"):
        enclose(pairs(F(1, 10**9)), "mean_wait")
