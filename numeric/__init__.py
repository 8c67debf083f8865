"""Numbers from the derived formulas: right to the promised digits, or refused."""

from derive._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
