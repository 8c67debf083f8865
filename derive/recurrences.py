"""Linear recurrences and banded determinants. The code is in ``derive.methods.recurrences``."""

from derive.methods.recurrences import MOST_DIGITS, Banded, Recurrence, expansion, minors, peel

__all__ = ["MOST_DIGITS", "Banded", "Recurrence", "expansion", "minors", "peel"]
