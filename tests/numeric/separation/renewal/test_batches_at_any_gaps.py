"""Batches at gaps that are not phase-type have the laws that other methods give."""

import mpmath
import pytest

from derive import Coxian, Deterministic, Erlang, Exponential, Gamma, Queue
from numeric import solve
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from tests.arrivals import answers
from tests.tolerance import approx


@pytest.mark.parametrize(
    ("service", "options"),
    [
        (Exponential(1), {"servers": 4, "batch": [0.5, 0, 0.25, 0.25]}),
        (Coxian([9, 7, 5], [0.25, 0.5]), {"batch": [0.5, 0.5]}),
        ([Erlang(2, 3), Erlang(2, 3), Exponential(1)], {"batch": [0.25, 0.25, 0.5], "fastest_first": True}),
    ],
)
def test_gamma_gaps_of_a_whole_shape_give_the_chain_with_erlang_gaps(service, options):
    chain = StructuredChain(transitions_of(Queue(Erlang(2, mean=1), service, **options)))
    assert answers(solve(Queue(Gamma(2, mean=1), service, **options))) == approx(answers(chain), rel=1e-10)


@pytest.mark.parametrize("gap", [3.003, 4, 300])
def test_a_batch_of_three_waits_as_one_job_with_three_stages(gap):
    batches = solve(Queue(Deterministic(gap), Exponential(1), batch=[0, 0, 1]), digits=20)
    one = solve(Queue(Deterministic(gap), Erlang(3, 1)), digits=20)
    with mpmath.workdps(30):
        assert abs(batches.first_wait.sf(2) / one.wait.sf(2) - 1) < 1e-19
        assert abs(batches.mean_wait / (one.mean_wait + 1) - 1) < 1e-19


def test_at_very_long_gaps_a_job_waits_only_for_its_own_batch():
    # One job in three is the second of a pair.
    model = Queue(Deterministic(10**6), Exponential(1), batch=[0.5, 0.5])
    assert solve(model).mean_wait == approx(1 / 3, rel=1e-10)
