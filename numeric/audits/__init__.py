"""The papers as printed, beside what the toolkit derives and computes."""

from numeric.audits.auditing import PAPERS, Audit, audit
from numeric.audits.findings import Finding

__all__ = ["PAPERS", "Audit", "Finding", "audit"]
