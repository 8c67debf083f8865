"""The distribution of the number of Poisson events during an interarrival time."""

import mpmath
import numpy as np
import pytest

from derive import Gamma, Uniform
from numeric.precision.arithmetic import FLOAT
from numeric.separation.renewal.embedded.events import REMAINDER_ERROR, events_of
from numeric.separation.renewal.embedded.series import AT_END, AT_END_ERROR, Coefficients
from tests.tolerance import approx


@pytest.mark.parametrize("shape", [1e-6, 3.0, 1e12])
def test_the_remainder_for_gamma_times_has_its_digits_at_any_shape(shape):
    rate, count = 500, 512
    table = events_of(Gamma(2, mean=1)).table(FLOAT, np.array(shape), np.float64(rate), count)
    with mpmath.workdps(50):
        a = mpmath.mpf(shape)
        chance, left = (a / (a + rate)) ** a, 1
        for k in range(count):
            left, chance = left - chance, chance * (a + k) / (k + 1) * rate / (a + rate)
    assert table.beyond == approx(float(left), rel=REMAINDER_ERROR)


@pytest.mark.parametrize(
    "spoil", [lambda x: x * (1 + 1e-9), lambda x: x + 1e-9 * (np.roll(x, 1) - x)], ids=["sum", "mean"]
)
def test_coefficients_that_miss_their_sum_or_their_mean_have_that_error(monkeypatch, spoil):
    events = events_of(Uniform(1, 3))

    def error():
        rows = Coefficients(FLOAT, events, np.array(0.5), np.float64(1), FLOAT.eps).first(4)
        return (rows[AT_END_ERROR] / rows[AT_END]).min()

    assert error() < 1e-14
    table = events.table
    monkeypatch.setattr(
        events, "table", lambda *given: (x := table(*given))._replace(chances=spoil(x.chances))
    )
    assert error() > 1e-9
