"""What the transforms and the decay rates of the laws from the stable factor are made of."""

from __future__ import annotations

import numpy as np

from numeric.mixtures.decay import count_decay
from numeric.precision.arithmetic import FLOAT, Array, Imprecise


def resolvent(row: Array, matrix: Array, bounding: Array, column: Array, slack: Array) -> tuple[Array, Array]:
    """Return ``row matrix^-1 column`` for real matrices with the axes (..., argument, i, j), and its error.

    The inverse of ``bounding`` is no less than the moduli of that of ``matrix``, whose entries are wrong by
    at most ``slack``. The error is that of those entries and of the residual, to first order.
    """
    if np.iscomplexobj(matrix):
        raise Imprecise("a transform at a complex argument is not found from the stable factor")
    if matrix.dtype != np.float64:
        raise Imprecise("a transform is not found in extended floats")
    row, column = (np.asarray(x, float)[..., None, :, None] for x in (row, column))
    x, y = FLOAT.solve(matrix, column), FLOAT.solve(bounding.mT, row)
    slack = slack + 2 * FLOAT.eps * np.abs(matrix)
    error = (np.abs(y) * (np.abs(column - matrix @ x) + slack @ np.abs(x))).sum((-2, -1))
    return (row * x).sum((-2, -1)), error


def decay_of_powers(row: Array, odds: Array, column: Array) -> Array:
    """Return ``count_decay`` with a last axis of one. A point that has failed does not spoil the others."""
    finite = np.asarray(np.isfinite(odds).all((-2, -1)) & np.isfinite(row + column).all(-1))
    if finite.ndim and finite.any():
        odds = np.where(finite[:, None, None], odds, odds[finite.argmax()])
    found = count_decay(FLOAT, row, odds, column)
    return np.where(finite, np.nan if found is None else found, np.nan)[..., None]
