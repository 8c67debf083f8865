"""The cross-check of a queue whose arrival law is not phase-type."""

from numeric.crosscheck.renewal.checks import plan

__all__ = ["plan"]
