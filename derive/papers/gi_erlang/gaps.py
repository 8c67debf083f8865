"""Laws of the gaps between arrivals, in floats, for the chains on which statements are checked."""

from __future__ import annotations

import numpy as np
import sympy

from derive.laws.base import Law
from derive.laws.general import Deterministic, Empirical
from derive.papers import checks
from derive.papers.checks import Complexes, Floats
from derive.statements import UnreadableError
from derive.values import Expr

_MOST_SAMPLES = 200
_POINTS = 1 << 14

MOST_EVENTS = _POINTS // 16
"""How many chances ``events_in_a_gap`` returns."""


def transform_at(law: Law, points: Complexes) -> Complexes:
    """Return a law's Laplace transform at points in the right half plane."""
    s = sympy.Dummy()
    return np.asarray(checks.value(law.transform(s), {s: points}))


def is_elementary(law: Law) -> bool:
    """Say whether a law's transform is a short formula in powers, exponentials and logarithms."""
    if isinstance(law, Empirical) and len(law.samples) > _MOST_SAMPLES:
        return False
    try:
        transform_at(law, np.ones(1, complex))
    except UnreadableError:
        return False
    return True


def other_gaps(mean: Expr) -> dict[str, Law]:
    """Return two laws with this mean, by description. They serve where a model's own gaps cannot."""
    mean = sympy.Rational(float(mean))
    lengths = [mean * fifths / 5 for fifths in (1, 15, 1, 5, 1, 5, 1, 15, 1, 5)]
    return {
        "constant interarrival times": Deterministic(mean),
        "interarrival times of three lengths": Empirical(lengths),
    }


def events_in_a_gap(law: Law, rate: float, discount: float = 0) -> Floats:
    """Return the chances that a Poisson process has 0, 1, ... events in a gap T, times exp(-discount T).

    They are the Taylor coefficients of ``psi(discount + rate (1 - x))``, read off a circle inside |x| = 1.
    """
    radius = np.exp(-2 / MOST_EVENTS)
    circle = radius * np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS)
    scaled = np.fft.fft(transform_at(law, discount + rate * (1 - circle)), norm="forward")
    return np.asarray(scaled[:MOST_EVENTS].real / radius ** np.arange(MOST_EVENTS))
