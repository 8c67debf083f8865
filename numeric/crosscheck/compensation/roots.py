"""The starting values of the compensation series, in mpmath alone.

They are found as in Adan and Wessels (1993): first some eigenvalues, and then the roots of a polynomial for
each of those.
"""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np

from derive.processes.quadrant import QuadrantWalk, Steps
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.subject import Undecided


def _eigenvalues(steps: Steps, r: int, sign: int) -> list[Any]:
    """Return the eigenvalues of the services' moves on the gap, on the vectors with a_j = sign * a_{r-j}."""
    size = r // 2 + 1 if sign > 0 else (r + 1) // 2
    matrix = mpmath.zeros(size)
    for n in range(size):
        for when, rate, (_, gap) in steps(1, n, r, 0, True):
            if when and min(gap, r - gap) < size:
                matrix[n, min(gap, r - gap)] += rate * (sign if gap >= size else 1)
    # The matrix is tridiagonal, and so similar to a symmetric one.
    symmetric = mpmath.matrix(
        [
            [matrix[a, a] if a == b else mpmath.sqrt(matrix[a, b] * matrix[b, a]) for b in range(size)]
            for a in range(size)
        ]
    )
    return list(mpmath.eigsy(symmetric, eigvals_only=True))


def _smallest_roots(coefficients: list[Any], count: int, size: Any) -> list[Any]:
    """Return the smallest roots of a polynomial, of about this ``size``, polished from NumPy's."""
    degree = len(coefficients) - 1
    scaled = [c * size ** (degree - place) / coefficients[-1] for place, c in enumerate(coefficients)]
    guesses = sorted(np.roots([float(mpmath.chop(c, 1e-8)) for c in scaled]), key=abs)[:count]
    found = []
    for guess in map(mpmath.mpc, guesses):
        for _ in range(100):
            value, slope = mpmath.polyval(scaled, guess, derivative=True)
            guess -= value / slope
            if abs(value / slope) < mpmath.eps**0.75:
                break
        else:
            raise Undecided("Newton's method did not converge to a root")
        found.append(guess * size)
    if len(found) < count or any(abs(a - b) < 1e-6 * size for j, a in enumerate(found) for b in found[:j]):
        raise Undecided("the roots could not be told apart")
    return found


def starting_values(walk: QuadrantWalk) -> list[Any]:
    """Return the squares of the roots in the unit disc of (5.17), (5.24) and (5.25)."""
    r, lam, tiny = int(walk.phases), mp(walk.relative_rate), mpmath.sqrt(mpmath.eps)
    found = []
    for sign in (1,) if r % 2 else (1, -1):
        # For even r, an eigenvalue and its negative give the same squares.
        for value in (x for x in _eigenvalues(walk.steps, r, sign) if r % 2 or x > -tiny):
            coefficients = [value, -(2 + lam), *[0] * (r - 1), sign * lam]
            if abs(value - 2) < tiny:
                coefficients = [2, *[-lam] * r]  # with the root 1 divided out
            roots = _smallest_roots(coefficients, r, mpmath.root(lam / (2 + lam), r))
            if abs(value) < tiny:
                roots = [root for root in roots if (root * mpmath.expj(0.01 / r)).imag > 0]
            found += [root**2 for root in roots]
    return found


def small_root(walk: QuadrantWalk, alpha: Any) -> Any:
    """Return the beta with |beta| < |alpha| for which alpha**m beta**n balances the interior."""
    r, lam = int(walk.phases), mp(walk.relative_rate)
    m, n = r + 1, 2 * r + 1
    moves = [
        (rate, to_m - m, to_n - n) for when, rate, (to_m, to_n) in walk.steps(m, n, r, lam, False) if when
    ]

    def imbalance(y: Any) -> Any:
        return y * mpmath.fsum(
            rate * (alpha ** (-down - across) * y**-across - 1) for rate, down, across in moves
        )

    y = mpmath.findroot(imbalance, (1 / (4 + lam), 1 / (3 + lam)), maxsteps=200)
    if abs(y) >= 1:
        raise Undecided("mpmath found a large root beta instead of the small one")
    return y * alpha
