"""One small arithmetic interface, so that each algorithm is written once for any precision.

Numbers live in NumPy arrays: hardware floats, or python-flint balls in arrays of objects. Operators,
indexing, broadcasting and ``sum`` work on both. Everything else goes through an ``Arithmetic``, inside
``with arithmetic:``. Leading axes are batch axes throughout.

The balls serve as floating-point numbers: their radii grow far faster than the true error, which
``numeric.precision.adaptive`` estimates instead. ``midpoint`` drops them, and iterations must call it.
"""

from numeric.precision.arithmetic.hardware import EXTENDED, FLOAT, Hardware
from numeric.precision.arithmetic.interface import (
    Arithmetic,
    Array,
    Imprecise,
    Operand,
    bits_below_one,
    ratio_of,
    whole_numbers,
)
from numeric.precision.arithmetic.multiprecision import Flint, to_mpmath

__all__ = [
    "EXTENDED",
    "FLOAT",
    "Arithmetic",
    "Array",
    "Flint",
    "Hardware",
    "Imprecise",
    "Operand",
    "bits_below_one",
    "ratio_of",
    "to_mpmath",
    "whole_numbers",
]
