"""Inverse questions: the value of one symbol at which a claim about a model starts or stops holding."""

from numeric.thresholds.finding import threshold

__all__ = ["threshold"]
