"""The steps for batches and for Markovian arrivals stand, and fail when they are spoilt."""

import pytest

import derive
from tests.derive.papers.judging import assert_spoilt_steps_fail

CONSTANT_GAPS = "Queue(Deterministic(2), Exponential(1), servers=2, batch=[1/2, 0, 1/2])"


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [CONSTANT_GAPS, "Queue(Transform(psi(s), s, mean=1/a), Erlang(2, mu), batch=[p, 1 - p])"]
)
def test_every_spoilt_step_fails(model):
    assert_spoilt_steps_fail(derive.derivation(model))


def test_the_equation_for_other_batches_fails():
    step = derive.derivation(CONSTANT_GAPS)["characteristic_equation"]
    other = derive.derivation(CONSTANT_GAPS.replace("0, 1/2]", "1/2]"))["characteristic_equation"]
    assert "for this model" in step.evidence.detail
    assert (step.status, step.judge(other.statement).status) == ("checked", "failed")
