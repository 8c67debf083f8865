"""The cross-check of the structured models."""

from numeric.crosscheck.structured.checks import plan

__all__ = ["plan"]
