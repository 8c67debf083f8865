"""The cross-check of ``ShortestDelay``."""

from numeric.crosscheck.compensation.checks import plan

__all__ = ["plan"]
