"""Numbers from the derived formulas: right to the promised digits, or refused."""

from numeric import startup as _startup

_startup.begin()  # before anything else is imported

from derive._lazy import attach  # noqa: E402

__getattr__, __dir__, __all__ = attach(__name__, __file__)
