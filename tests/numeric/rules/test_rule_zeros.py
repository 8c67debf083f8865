"""A mean is 0 if exact arithmetic shows that its terms cancel, and only then."""

import pytest

import numeric
from derive import PrecisionError
from tests.tolerance import approx

TAXIS = "n : -3..; true -> 3 : n = n + 1; n > -3 -> 4 : n = n - 1"
POISSON = "n : 0..; true -> 3 : n = n + 1; true -> n : n = n - 1"
BULK = "n : 0..; true -> 1 : n = n + 1; true -> 1 : n = Max(n - 3, 0)"


@pytest.mark.parametrize(("model", "expression"), [(TAXIS, "n"), (POISSON, "n - 3"), (BULK, "Min(n, 3) - 1")])
def test_terms_that_cancel_give_exactly_zero(model, expression):
    solution = numeric.solve(model)
    assert solution.mean(expression) == 0
    assert solution.mean(f"{expression} + 10**-60") == approx(1e-60)


def test_a_mean_that_is_too_small_to_find_is_not_taken_for_zero():
    with pytest.raises(PrecisionError):
        numeric.solve(TAXIS).mean("n + (n > 9)/10**4000")
