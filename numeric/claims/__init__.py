"""Check a claim about a model: prove it, confirm it numerically, or refute it."""

from numeric.claims.checking import check
from numeric.claims.verdict import Verdict

__all__ = ["Verdict", "check"]
