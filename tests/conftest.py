import gc
import os

# Before NumPy loads: test processes run side by side, and BLAS threads would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# SymPy makes many small objects and few cycles. By default, the search for cycles takes a tenth of the time.
gc.set_threshold(100_000)


def pytest_collection_finish():
    """Keep the modules and the collected tests, which last to the end, out of the search for cycles."""
    gc.freeze()


@pytest.fixture
def without_factor(monkeypatch):
    """Make ``solve`` and ``sweep`` use the product forms of a queue, and never its stable factor."""
    for module in ("problem", "batch_axis"):
        monkeypatch.setattr(f"numeric.separation.factored.{module}.size_of", lambda *_: None)
    monkeypatch.setattr("numeric.separation.renewal.embedded.problem.chain_of", lambda *_: None)
