"""What holds for all five papers. The tests of each paper spoil every step, and pin the statuses."""

import pickle

import pytest
import sympy

from derive import derivation
from derive.proofs import equation
from derive.statements import relations
from tests.derive.papers.judging import assert_spoilt_steps_fail

MODELS = [
    "E2/E3/2",
    "H2/M/2",
    "D/E2/1",
    "D/E2/2",
    "ShortestDelay(Exponential(lambda), Erlang(2, rate=1))",
    "BreakdownQueue(Exponential(1), Exponential(1), 2, 1, 2)",
]
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=MODELS)
def steps(request):
    return derivation(request.param)


def test_the_characteristic_equation_fails_when_spoilt(steps):
    assert_spoilt_steps_fail([steps["characteristic_equation"]])


def test_no_step_accepts_a_statement_that_says_nothing(steps):
    stranger = sympy.Symbol("stranger")
    for step in steps:
        count = len(list(relations(step.statement)))
        for empty in (True, False, (), stranger, [equation(0, 0)] * count, [sympy.Eq(stranger, 1)] * count):
            assert step.judge(empty).status == "failed", (step.name, empty)


def test_a_pickled_derivation_keeps_its_evidence_and_accepts_nothing_false(steps):
    stored = pickle.loads(pickle.dumps(steps))
    assert [step.evidence for step in stored] == [step.evidence for step in steps]
    for copy, step in zip(stored, steps, strict=True):
        assert list(map(type, relations(copy.statement))) == list(map(type, relations(step.statement)))
    assert stored["characteristic_equation"].judge(sympy.false).status == "failed"
