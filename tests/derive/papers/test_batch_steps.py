"""The steps for batches and for Markovian arrivals stand, and fail when they are spoilt."""

import pytest

import derive
from tests.arrivals import IN_PAIRS
from tests.derive.papers.judging import assert_spoilt_steps_fail, spoilt

CONSTANT_GAPS = "Queue(Deterministic(2), Exponential(1), servers=2, batch=[1/2, 0, 1/2])"


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [CONSTANT_GAPS, "Queue(Transform(psi(s), s, mean=1/a), Erlang(2, mu), batch=[p, 1 - p])"]
)
def test_every_spoilt_step_fails(model):
    assert_spoilt_steps_fail(derive.derivation(model))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arrival", [f"{IN_PAIRS!r}, Erlang(2, 4)", "Erlang(2, a), Erlang(2, mu), batch=[1/2, 1/2]"]
)
def test_the_wait_in_markovian_batches_is_checked_on_the_model(arrival):
    step = derive.derivation(f"Queue({arrival})")["waiting_time"]
    assert step.status == "checked"
    assert "for this model" in step.evidence.detail
    assert {step.judge(wrong).status for wrong in spoilt(step.statement)} == {"failed"}


def test_the_equation_for_other_batches_fails():
    step = derive.derivation(CONSTANT_GAPS)["characteristic_equation"]
    other = derive.derivation(CONSTANT_GAPS.replace("0, 1/2]", "1/2]"))["characteristic_equation"]
    assert "for this model" in step.evidence.detail
    assert (step.status, step.judge(other.statement).status) == ("checked", "failed")
