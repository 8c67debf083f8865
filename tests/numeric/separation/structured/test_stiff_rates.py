"""Rates that lie many orders apart, in a model whose inner equations also have the root 0."""

from fractions import Fraction

import numpy as np
import pytest

from derive import Coxian, PhaseType, Queue
from numeric import solve
from numeric.precision.arithmetic import Flint
from numeric.separation.structured.process import StructuredProblem
from numeric.separation.structured.solution import StructuredSolution
from tests.tolerance import approx

LOAD = Fraction(1, 10**5)


@pytest.fixture(scope="module")
def model():
    service = Coxian([0.072, 0.028, 0.000037], [0, 0])
    rates = [
        [-2.2e-8, Fraction(11, 1187500000), Fraction(77, 9500000000)],
        [Fraction(700000, 1600003), -1, Fraction(3, 1600003)],
        [Fraction(1600, 2000001), Fraction(1600, 666667), -0.0032],
    ]
    gaps = PhaseType([Fraction(n, 2501) for n in (500, 2000, 1)], rates)
    scale = LOAD * gaps.mean / (service.mean * Fraction(43, 20))
    return Queue(
        PhaseType(gaps.starts, (gaps.subgenerator * scale).tolist()), service, batch=[0.25, 0.35, 0.4]
    )


def test_one_server_is_idle_for_one_minus_the_load(model):
    general = StructuredSolution(StructuredProblem(model, 100), None)
    assert 1 - general.prob_empty == approx(float(LOAD), rel=1e-9)


def test_the_level_has_the_law_of_the_number_that_wait(model):
    """The solver for Markovian arrivals gives ``number``, and the general one gives ``level``."""
    s = solve(model)
    assert s.level.sf([0, 1, 2]) == approx(s.number.sf([1, 2, 3]), rel=1e-10)
    assert s.level.pmf(0) == approx(s.number.cdf(1), rel=1e-10)


def test_the_solutions_with_the_root_zero_cost_few_digits(model):
    problem = StructuredProblem(model, 100)
    assert len(problem.interior.short_solutions)
    with Flint(96) as A:
        busy = problem.steady_state(A).number.sf(np.zeros(1, int))
    assert float(busy[0]) == approx(float(LOAD), rel=1e-14)
