"""The cross-check of a queue with phase-type arrivals and no batches."""

from numeric.crosscheck.phase_arrivals.checks import plan

__all__ = ["plan"]
