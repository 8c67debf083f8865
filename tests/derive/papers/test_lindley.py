"""The derivations for service that is not phase-type."""

import pytest

from derive import derivation
from tests.derive.papers.judging import (
    assert_rearranged_steps_stand,
    assert_spoilt_steps_fail,
    assert_statuses,
)

FROM_ROOTS = "characteristic_equation wait_transform no_wait mean_wait"


def test_the_formulas_of_pollaczek_and_khinchine_are_proved_for_any_service():
    names = (
        "laws lindley_recursion transform_equation no_wait wait_transform mean_wait second_moment number_pgf"
    )
    assert_statuses(derivation("M/G/1"), proved=names)


def test_with_phases_the_steps_that_need_the_roots_are_checked():
    assert_statuses(
        derivation("E2/G/1"), proved="laws lindley_recursion", checked=FROM_ROOTS, cited="root_count"
    )
    assert_statuses(
        derivation("M/D/c"),
        proved="laws",
        checked=f"lindley_recursion lambert_roots {FROM_ROOTS}",
        cited="root_count number_pgf",
    )


@pytest.mark.parametrize("arrival", ["Exponential(rho)", "Erlang(2, mean=1/rho)"])
def test_no_step_states_a_mean_that_is_infinite(arrival):
    steps = derivation(f"Queue({arrival}, Lomax(3/2, mean=1))")
    assert steps.ok and "wait_transform" in steps and "mean_wait" not in steps


@pytest.mark.slow
@pytest.mark.parametrize("model", ["M/G/1", "M/D/1", "H2/G/1", "M/D/c", "Ek/D/3"])
def test_each_step_judges_its_statement(model):
    steps = derivation(model)
    assert_spoilt_steps_fail(steps)
    assert_rearranged_steps_stand(steps)


def test_the_moments_of_the_wait_are_printed_as_means():
    steps = derivation("M/G/1")
    assert "E[W] = " in steps["mean_wait"].text(200, False)
    assert "E[W^2] = " in steps["second_moment"].text(200, False)
    assert "W^*(s) = " in steps["wait_transform"].text(200, False)


def test_lamberts_function_does_not_look_like_the_wait():
    page = derivation("M/D/2")["lambert_roots"].latex()
    assert page.count(r"W_{0}\left(") == 2 and r"W\left(" not in page
