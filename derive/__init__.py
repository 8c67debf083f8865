"""Queueing models, and the symbolic derivation of their product-form solutions."""

from derive._lazy import attach
from derive.pickles import open_released_pickles

__getattr__, __dir__, __all__ = attach(__name__, __file__)
open_released_pickles()
