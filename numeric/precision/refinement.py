"""The two steps of iterative refinement: factor a sparse system in floats, and correct a solution with it.

A boundary can have thousands of states, which is too many to eliminate with python-flint. Only the
residuals are computed in the arithmetic at hand, and each correction gains about as many bits as a float has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise

FloatSolver: TypeAlias = Callable[[NDArray[np.float64]], NDArray[np.float64]]
"""Takes right-hand sides, as a vector or as columns, to the solutions."""


def factor(matrix: csc_array, **options: Any) -> FloatSolver:
    """Return a solver for a real matrix of boundary equations. The options are those of SciPy's ``splu``."""
    if not np.isfinite(matrix.data).all():
        raise Imprecise("the boundary equations are out of the range of floats")
    try:
        solver: FloatSolver = splu(matrix, **options).solve
    except RuntimeError:
        raise Imprecise("the boundary equations are singular in floats") from None
    return solver


def correction(A: Arithmetic, solver: FloatSolver, residual: Array) -> Array:
    """Return the solver's answer to a residual with the axes (..., equation), in the arithmetic ``A``.

    The residual soon falls below the range of floats, so it is divided by its largest entry first.
    """
    largest = A.abs(residual).max()
    if largest == 0:
        return residual
    right = FLOAT.convert(residual / largest).T
    found = solver(right.real) + 1j * solver(right.imag) if np.iscomplexobj(right) else solver(right)
    if not np.isfinite(found).all():
        raise Imprecise("the boundary equations are too close to singular")
    return A.convert(found.T) * largest
