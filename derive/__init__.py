"""Queueing models, and the symbolic derivation of their product-form solutions."""

from derive._lazy import attach

__getattr__, __dir__, __all__ = attach(__name__, __file__)
