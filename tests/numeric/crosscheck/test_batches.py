"""The chain with batches at general gaps decides in light and in heavy traffic too."""

import pytest

from numeric import verify


@pytest.mark.parametrize(
    ("arrival", "method"),
    [
        ("Gamma(1/2, mean=1.50001)", "bits"),
        pytest.param("Deterministic(800)", "bits", marks=pytest.mark.slow),
        pytest.param("Lognormal(3, scv=2)", "float64", marks=pytest.mark.slow),
    ],
)
def test_every_measure_is_confirmed(arrival, method):
    model = f"Queue({arrival}, Exponential(1), batch=[1/2, 1/2])"
    report = verify(model, digits=10, quantities=["first_wait.sf(1)"])
    assert report.ok, report
    assert report.measures[-1].detail.endswith(method)
