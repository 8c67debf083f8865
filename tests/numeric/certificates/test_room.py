"""Enclosures of a finite room hold textbook values and the solver's, at any load and length."""

import json
from fractions import Fraction as F
from math import factorial

import pytest
from click.testing import CliRunner

from derive import MMPP, Coxian, Erlang, Exponential, InputError, Queue, TooLargeError
from derive.global_precision import working_bits
from derive.text.quantities import LOSSES, SCALARS, parse_quantity
from numeric import enclose, solve
from numeric.certificates.room_laws import RoomState
from numeric.cli.solve import command
from tests.marks import slow
from tests.numeric.certificates.exact import assert_encloses, holds

COUNTS = ["number.var()", "number.ppf(0.9)", "number_at_arrival.pmf(2)", "number_at_departure.sf(1)"]
TIMES = ["wait.sf(1)", "wait.pdf(0.5)", "first_wait.moment(2)", "sojourn.cdf(2)", "sojourn.transform(2)"]
ALL = [*SCALARS, *LOSSES, *COUNTS, *TIMES, "number.pgf(-0.5)", "number.cdf(5)", "wait.transform(1)"]


@pytest.mark.parametrize("load", [F(1, 2), F(1), F(3, 2)], ids=str)
@pytest.mark.parametrize("K", [1, 2, 3, 4, 1001])
def test_the_truncated_geometric_law_is_enclosed(K, load):
    model, weights = Queue(Exponential(load), Exponential(1), capacity=K), [load**n for n in range(K + 1)]
    mass = sum(weights)
    for quantity, value in {
        "prob_loss": weights[K] / mass,
        "throughput": 1 - 1 / mass,
        f"number.pmf({K // 2})": weights[K // 2] / mass,
        "wait.moment(2)": sum(n * (n + 1) * p for n, p in enumerate(weights[:K])) / sum(weights[:K]),
    }.items():
        assert value in enclose(model, quantity, digits=25)


def test_a_room_of_any_length_is_enclosed_at_load_one():
    K = 10**12
    model = Queue(Exponential(1), Exponential(1), capacity=K)
    assert F(1, K + 1) in enclose(model, "prob_loss")
    assert F(K * (K + 2), 12) in enclose(model, "number.var()")
    assert F(3, 2 * K) + F(1, 2 * K) - F(1, 10**30) < enclose(model, "wait.cdf(1)").upper < F(2001, 1000 * K)
    with pytest.raises(TooLargeError, match="tail of a time"):
        enclose(model, "wait.sf(1e11)")


def test_erlangs_loss_formula_is_enclosed():
    terms = [F(45) ** n / factorial(n) for n in range(51)]
    assert terms[-1] / sum(terms) in enclose("M/M/50/50", "prob_loss", {"rho": 0.9}, 30)
    assert enclose("M/M/50/50", "wait.sf(1)", {"rho": 0.9}).upper == 0


@pytest.mark.parametrize(
    ("model", "states"),
    [
        (Queue(Erlang(2, 5), Erlang(2, 2), 2, capacity=9), ["(5, 1, (1, 1))", "(9, (2, 0))", "(1, (0, 1))"]),
        (Queue(Exponential(1), Exponential(1), 2, batch=[0.5, 0, 0.5], capacity=18), ["(10, (2,))"]),
        (Queue(Exponential(1), Erlang(2, 2), 2, batch=[0, 0, 0, 1], capacity=3), []),
        (Queue(Exponential(1), Coxian([1, 2], [0]), capacity=6), []),
        slow(Queue(Erlang(2, 2), Erlang(2, 2), 3, batch=[0.5, 0.5], capacity=3), []),
        slow(
            Queue(
                MMPP([1, 3], [[-1, 1], [2, -2]]), [Erlang(2, 3), Exponential(1)], batch=[0, 1], capacity=21
            ),
            [],
        ),
    ],
)
def test_the_laws_agree_with_the_solver(model, states):
    assert_encloses(model, [*ALL, "sojourn.ppf(0.9)", *(f"probability({state})" for state in states)])


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.9, 1, 1.1])
def test_a_million_places_are_enclosed(load):
    assert_encloses("E2/E2/2/1000000", [*SCALARS, *LOSSES, "wait.var()", "wait.sf(2)"], {"rho": load}, 10)


@pytest.mark.parametrize("bits", [24, 40])
def test_a_ball_is_true_however_few_the_bits(bits):
    model = Queue(Erlang(2, 2), Exponential(1), capacity=30)
    solution = solve(model, digits=20)
    for quantity in map(parse_quantity, ["prob_loss", "wait.sf(9)", "sojourn.pdf(9)"]):
        with working_bits(bits):
            ball = RoomState(model.process(), lambda _: None).value(quantity)
        assert ball.is_finite()
        assert holds(ball, quantity.of(solution), 20)


def test_a_state_past_the_capacity_is_refused():
    with pytest.raises(InputError, match="at most 3"):
        enclose("M/M/1/3", "probability((4, (1,)))", {"rho": 1})


def test_the_command_proves_the_losses_too():
    found = json.loads(CliRunner().invoke(command, ["M/M/1/2", "--load", "1", "--proved", "--json"]).stdout)
    assert F(found["prob_loss"]["lower"]) < F(1, 3) < F(found["prob_loss"]["upper"])
    assert "elimination" in found["throughput"]["method"]


def test_the_command_leaves_out_a_measure_that_is_too_small_to_write():
    result = CliRunner().invoke(command, ["M/M/1/1000000", "--load", "2", "--proved", "--json"])
    assert "prob_empty is left out" in result.stderr
    assert F(json.loads(result.stdout)["prob_loss"]["upper"]) > F(1, 2)
