"""The steps for a finite room have honest statuses, and fail when they are spoilt."""

import pytest

from derive import derivation
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)

OVERLOADED = "Queue(Erlang(2, mean=1/2), Erlang(2, mean=1), batch=[1/2, 1/2], capacity=K)"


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
@pytest.mark.parametrize("model", ["M/M/c/K", OVERLOADED])
def test_steps_see_their_statements(model):
    steps = derivation(model)
    assert_spoilt_steps_fail(steps)
    assert_rearranged_steps_stand(steps)


@pytest.mark.parametrize(
    ("capacity", "names"),
    [
        (3, "balance_equations ceiling prob_loss"),
        (4, "balance_equations ceiling"),
        (5, "balance_equations"),
        (6, ""),
        ("K", "balance_equations ceiling prob_loss"),
    ],
)
def test_a_step_says_so_if_it_may_need_more_room_than_the_model_has(capacity, names):
    """With two servers, a batch of three takes the last level with an idle server, 1, to level 4."""
    steps = derivation(f"Queue(Exponential(1), Exponential(1), 2, batch=[1/2, 0, 1/2], capacity={capacity})")
    assert [step.name for step in steps if "needs a capacity of at least" in step.reason] == names.split()


def test_an_overloaded_room_is_checked_on_its_own_phases():
    step = derivation("Queue(Erlang(2, mean=1/2), Exponential(1), capacity=5)")["drift"]
    assert step.status == "checked"
    assert "for the phases of Queue(Erlang(2" in step.evidence.detail
