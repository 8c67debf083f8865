"""One model at many parameter values."""

from numeric.sweeps.result import Sweep
from numeric.sweeps.running import sweep

__all__ = ["Sweep", "sweep"]
