"""Sorts product forms that were found one by one into real ones and conjugate pairs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import Array
from numeric.separation.roots.tracking import Point

_SAME, _APART = 1e-11, 1e-7
"""Marks closer than the first are equal, and further than the second are not. Between them, none is sure."""


class Pairs(NamedTuple):
    """The places of the real product forms and then of one in each pair; and those of the pairs' others."""

    kept: Array
    conjugates: Array


def conjugate_pairs(point: Point, labels: Sequence[Array]) -> Pairs | None:
    """Return the pairs among all the product forms, given in float64, or None if there is any doubt.

    Each product form is marked by a generic real function of w and of the eigenvalues that it uses.
    """
    marks = np.log(np.abs(point.w)) + point.w / np.abs(point.w)
    for group, (e, used) in enumerate(zip(point.eigenvalues, labels, strict=True)):
        marks = marks + (used / (e / np.abs(e).max(-1, keepdims=True) - np.sqrt(2 + group))).sum(-1)
    order = marks.real.argsort()
    height = marks.imag[order]
    real, upper, lower = order[np.abs(height) < _SAME], order[height > _APART], order[height < -_APART]
    if len(upper) != len(lower) or len(real) + 2 * len(upper) != len(marks):
        return None
    if (np.abs(marks[upper] - marks[lower].conj()) > _SAME).any() or (
        np.diff(marks[real].real) < _APART
    ).any():
        return None
    return Pairs(np.concatenate([real, upper]), lower)
