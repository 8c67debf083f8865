"""The steps for a finite room have honest statuses, and fail when they are spoilt."""

from dataclasses import replace

import numpy as np
import pytest
import sympy

from derive import derivation
from derive.processes.room import RoomProcess
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)
from tests.tolerance import approx

OVERLOADED = "Queue(Erlang(2, mean=1/2), Erlang(2, mean=1), batch=[1/2, 1/2], capacity=K)"
BATCHES = "Queue(Exponential(1), Exponential(1), 2, batch=[1/2, 0, 1/2], capacity={})"


def test_the_product_form_of_exponential_servers_is_proved():
    assert_statuses(
        derivation("M/M/c/K"),
        proved="rates balance_equations product_form",
        checked="normalisation prob_loss mean_wait wait_tail",
    )


def test_the_steps_for_other_rooms_are_checked():
    assert_statuses(
        derivation(OVERLOADED),
        checked="balance_equations ceiling product_form characteristic_equation drift level_crossing "
        "steady_state prob_loss mean_wait",
    )


@pytest.mark.slow
@pytest.mark.parametrize("model", ["M/M/c/K", OVERLOADED, BATCHES.format(3)])
def test_steps_see_their_statements(model):
    steps = derivation(model)
    assert_spoilt_steps_fail(steps)
    assert_rearranged_steps_stand(steps)


def rate(n, j):
    """Return the generator's entry from n jobs to n + j, for BATCHES with an unlimited room."""
    return {-1: min(n, 2), 0: -1 - min(n, 2), 1: 0.5, 3: 0.5}.get(j, 0)


def sides(statement, capacity, level):
    """Return the sides of an equation on the chain of BATCHES, which is written down and solved here."""
    generator = np.zeros((capacity + 1, capacity + 1))
    for n in range(capacity + 1):
        for j in range(-min(n, 1), 4):
            generator[n, min(n + j, capacity)] += rate(n, j)
    generator[:, 0] = 1
    p = np.linalg.inv(generator)[0]
    admitted = sum(chance * min(n, 2) for n, chance in enumerate(p))
    letters = {"n": level, "K": capacity, "m": 1, "k": 1, "lambda": 2, "B": 1 - admitted / 2}
    tables = {
        "p": lambda n, i: dict(enumerate(p))[n],
        "M": lambda n: 1,
        "A": lambda j, i, k: rate(2, j),
        "Q": lambda n, j, i, k: rate(n, j),
    }

    def value(x, known):
        if isinstance(x, sympy.Sum):
            *inner, (index, low, high) = x.limits
            term = sympy.Sum(x.function, *inner) if inner else x.function
            places = range(int(value(low, known)), int(value(high, known)) + 1)
            return sum(value(term, known | {index.name: place}) for place in places)
        if x.is_Indexed:
            return tables[x.base.name](*(int(value(index, known)) for index in x.indices))
        if x.is_Symbol:
            return known[x.name]
        return x.func(*(value(part, known) for part in x.args)) if x.args else x

    return [float(value(side, letters)) for side in statement.args]


@pytest.mark.parametrize("capacity", [2, 3, 4, 5, 6, "K"])
def test_the_top_and_the_losses_are_those_of_the_room_at_hand(capacity):
    """With two servers, a batch of three takes the last level with an idle server, 1, to level 4."""
    steps = derivation(BATCHES.format(capacity))
    for top in range(2, 8) if capacity == "K" else [capacity]:
        for name in ("ceiling", "prob_loss"):
            left, right = sides(steps[name].statement, top, top)
            assert left == approx(right, abs=1e-13)


@pytest.mark.parametrize("capacity", [2, 3, 4])
def test_the_equations_of_a_short_room_hold_at_all_its_levels(capacity):
    steps = derivation(BATCHES.format(capacity))
    for name in ("balance_equations", "level_crossing"):
        for level in range(capacity):
            left, right = sides(steps[name].statement, capacity, level)
            assert left == approx(right, abs=1e-13)


def test_a_loss_formula_without_the_overflow_from_idle_servers_fails():
    short = derivation(BATCHES.format("K"))["prob_loss"]
    (total,) = short.statement.atoms(sympy.Sum)
    *inner, (back, low, high) = total.limits
    (capacity,) = high.free_symbols
    none_idle = sympy.Sum(total.function, *inner, (back, low, sympy.Min(high, capacity - 2)))
    assert short.status == "checked"
    assert short.judge(short.statement.xreplace({total: none_idle})).status == "failed"


@pytest.mark.slow
def test_a_loss_system_with_phases_is_checked_without_waiting_places():
    steps = derivation("Queue(Erlang(2, mean=1), Erlang(2, mean=1), 2, batch=[1/2, 1/2], capacity=2)")
    for name in ("balance_equations", "ceiling", "level_crossing", "prob_loss"):
        assert steps[name].status == "checked"
        assert "for this queue, with 0 waiting places" in steps[name].evidence.detail


def test_an_overloaded_room_is_checked_on_its_own_phases():
    step = derivation("Queue(Erlang(2, mean=a), Exponential(1), capacity=5)")["drift"]
    assert step.status == "checked"
    assert "for the phases of Queue(Erlang(2" in step.evidence.detail
    assert "waiting place" not in step.evidence.detail


@pytest.mark.parametrize(
    "model",
    [
        "Queue(Erlang(2, mean=1/2), Exponential(1), capacity=5)",
        "Queue(Erlang(2, mean=1/9), Exponential(1), 10, capacity=14)",
        "Queue(Exponential(7), Exponential(2), 4, capacity=8)",
    ],
)
def test_a_version_with_the_numbers_of_the_model_is_judged_on_its_own_room(model):
    steps = derivation(model)
    assert_rearranged_steps_stand([steps["prob_loss"], steps["mean_wait"]])
    for name in ("prob_loss", "mean_wait"):
        assert "with 4 waiting places, at its own load and" in steps[name].evidence.detail


def test_a_fault_at_the_own_capacity_alone_fails_the_steps(monkeypatch):
    moves = RoomProcess.moves

    def faster_at_the_top(room, state):
        return (
            (to, rate * 2 if room.capacity == 5 and state[0] == 4 else rate)
            for to, rate in moves(room, state)
        )

    monkeypatch.setattr(RoomProcess, "moves", faster_at_the_top)
    for capacity, status in [(5, "failed"), (6, "checked")]:
        steps = derivation(f"Queue(Erlang(2, mean=1/2), Exponential(1), capacity={capacity})")
        for name in ("steady_state", "mean_wait"):
            assert replace(steps[name], rests_on=()).status == status


def test_a_room_that_is_too_long_is_not_said_to_be_checked():
    detail = derivation("Queue(Erlang(2, mean=1/2), Exponential(1), capacity=1000)")[
        "mean_wait"
    ].evidence.detail
    assert "for this queue, with 9 waiting places" in detail


def test_the_unit_of_time_does_not_fail_a_step():
    steps = derivation("Queue(Erlang(2, rate=10**40), Exponential(10**40), capacity=6)")
    assert {step.status for step in steps} == {"checked"}
