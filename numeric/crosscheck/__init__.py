"""The cross-check, which compares a solution with methods that share nothing with it but the model."""

from numeric.crosscheck.report import Check, Report
from numeric.crosscheck.verification import verify

__all__ = ["Check", "Report", "verify"]
