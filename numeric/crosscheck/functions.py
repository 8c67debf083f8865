"""Elementary functions of arrays, for formulas that run both in floats and in mpmath's numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import mpmath
import numpy as np

from numeric.crosscheck.agreement import mp
from numeric.precision.arithmetic import Array


class Functions(NamedTuple):
    """The functions of one kind of number."""

    number: Callable[[Any], Any]
    exp: Callable[[Array], Array]
    expm1: Callable[[Array], Array]
    log: Callable[[Array | float], Array]
    principal: Callable[[Array], Array]
    """Reduces the imaginary part of a logarithm to the range from -pi to pi."""


def _principal(z: Any) -> Any:
    return z - 2j * mpmath.pi * mpmath.nint(z.imag / (2 * mpmath.pi))


FLOATS = Functions(float, np.exp, np.expm1, np.log, lambda z: z - 2j * np.pi * np.round(z.imag / (2 * np.pi)))
MPMATH = Functions(mp, *(np.frompyfunc(f, 1, 1) for f in (mpmath.exp, mpmath.expm1, mpmath.log, _principal)))


def functions_for(x: Any) -> Functions:
    """Return the functions for the kind of number that ``x`` holds."""
    return MPMATH if np.asarray(x).dtype == object else FLOATS
