"""The roots of the levels where jobs wait, inside the unit disc and outside it.

With the blocks A_j of the jumps by j, a product form y w**n has y A(w) = 0 for A(w) = sum of A_j w**-j.
The roots are never told apart, so they may be repeated, 0 or infinite: those inside the disc are the
eigenvalues of one matrix, and the reciprocals of those outside are the eigenvalues of another (Hajek 1982).

Two roots are set aside. The root 1 has no weight, since its term carries a net flow from each level to the
next. The other positive root, sigma, lies below, at or above 1 as the load does, and between the other
roots inside and outside in modulus. It is kept as a logarithm, which is exactly 0 at load 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from derive.values import Expr
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.separation.room.blocks import Rates
from numeric.separation.room.elimination import after, occupation, stationary

_SLOW = "some phases change too slowly for these bits"


class Roots(NamedTuple):
    """The product form ``vector * sigma**n``, and the matrices of the other roots w.

    The eigenvalues of ``inside`` are w/sigma, and it acts on as many levels in a row as a batch has jobs.
    Those of ``outside`` are sigma/w, and it acts on one level.
    """

    log_sigma: Array
    vector: Array
    inside: Array
    outside: Array


def _has_converged(A: Arithmetic, new: Array, old: Array) -> bool:
    """Say whether an iteration that doubles its digits has given each entry all of them."""
    return bool((A.abs(new - old) <= A.midpoint(new * A.ratio(1, 2 ** (3 * A.bits // 4)))).all())


def _in_bands(rates: Rates) -> tuple[Array, Array, Array]:
    """Return the blocks down, within and up for bands of levels, so wide that no batch skips one."""
    A, b, (down, within, up) = rates.arithmetic, rates.reach, rates.busy
    m = len(down)
    row = A.zeros((b * m, 3 * b * m))
    for level in range(b):
        first = (b + level - 1) * m
        row[level * m : (level + 1) * m, first : first + (b + 2) * m] = np.concatenate([down, within, *up], 1)
    return row[:, : b * m], row[:, b * m : 2 * b * m], row[:, 2 * b * m :]


def _rate_matrices(rates: Rates, steady: Array) -> tuple[Array, Array]:
    """Return the matrices that lead one level up and one level down, by cyclic reduction.

    Each step watches the chain on every second level. Once the phases are in their ``steady`` state after
    such a long jump, what is left is a simple random walk, whose returns are known. So load 1 takes no more
    steps than any other.
    """
    A, m = rates.arithmetic, len(steady)
    first_down, within, first_up = _in_bands(rates)
    down, up, steady = first_down, first_up, np.tile(steady, rates.reach)
    returns, before = np.array([within, within]), None  # from above, and from below
    for _ in range(A.bits - 16):
        falls, rises = down.sum(-1), up.sum(-1)
        fallen, risen = after(A, steady, down), after(A, steady, up)
        most = max(A.midpoint(fallen.sum()), A.midpoint(risen.sum()))
        whole = A.midpoint(
            returns + np.array([np.outer(rises, fallen / most), np.outer(falls, risen / most)])
        )
        if before is not None and _has_converged(A, A.abs(whole), A.abs(before)):
            break
        if not A.finite(whole).all():
            raise Imprecise("the rates are out of range")
        jumps = A.matmul(occupation(A, within, falls + rises), np.concatenate([down, up], 1))
        from_above, up = np.split(A.matmul(up, jumps), 2, 1)
        down, from_below = np.split(A.matmul(down, jumps), 2, 1)
        within, before = within + from_above + from_below, whole
        returns = returns + np.array([from_above, from_below])
    else:
        raise Imprecise(_SLOW)
    above = occupation(A, whole[0], A.midpoint(first_down.sum(-1) + rises * (1 - fallen.sum() / most)))
    below = occupation(A, whole[1], A.midpoint(first_up.sum(-1) + falls * (1 - risen.sum() / most)))
    shift = A.eye(len(steady))[:, m:]
    return np.concatenate([shift, A.matmul(first_up, above[:, :m])], 1), A.matmul(
        first_down[:m], below[:, -m:]
    )


def _largest(A: Arithmetic, matrix: Array) -> tuple[Array, Array, Array]:
    """Return the Perron root of a matrix, its left eigenvector, and the matrix with 0 in its place."""
    power = A.midpoint(matrix / matrix.sum())
    for _ in range(A.bits - 16):
        before, power = power, A.matmul(power, power)
        power = A.midpoint(power / power.sum())
        if _has_converged(A, power, before):
            vector = power.sum(0)
            root = A.midpoint(after(A, vector, matrix).sum())
            return root, A.midpoint(vector), matrix - power * (root / power.trace())
    raise Imprecise(_SLOW)


def _near_one(rates: Rates, steady: Array, drift: Array, sigma: Array, vector: Array) -> Array:
    """Return log(sigma) with the digits of the exact ``drift``, the mean speed of the level upwards.

    Put x = 1/sigma - 1, and let h solve Poisson's equation A(1) h = drift - sum of j A_j 1. Then
    y A(sigma) (1 + x h) = 0 reads x drift y 1 + x**2 curvature = 0, in which nothing small cancels.
    """
    A, (down, within, up) = rates.arithmetic, rates.busy
    speeds = sum(jobs * block.sum(-1) for jobs, block in enumerate(up, start=1)) - down.sum(-1)
    h, moves = A.zeros(len(steady)), down + within + sum(up)
    if len(h) > 1:
        fixed = int(np.argmax(steady))
        rest = np.delete(np.arange(len(h)), fixed)
        times = occupation(A, moves[np.ix_(rest, rest)], moves[rest, fixed])
        h[rest] = (times * A.perturb(speeds[rest] - A.perturb(drift))).sum(-1)
    curvature = sigma * (after(A, vector, down) * (1 - h)).sum()
    once = twice = A.ratio(0)  # the first and second divided differences of (1 + x)**jobs at 0
    for block in up:
        once, twice = 1 + once / sigma, twice + once
        curvature = curvature + (after(A, vector, block) * (twice + once * h)).sum()
    return -A.log1p(-drift * vector.sum() / curvature)


def find_roots(rates: Rates, drift: Expr, overloaded: bool) -> Roots:
    """Return the roots, given the exact mean speed of the level upwards, and whether it is positive."""
    A, (down, within, up) = rates.arithmetic, rates.busy
    steady = stationary(A, down + within + sum(up))
    upwards, downwards = _rate_matrices(rates, steady)
    (low, first, inside), (high, second, outside) = _largest(A, upwards), _largest(A, downwards)
    sigma, vector = (1 / high, second) if overloaded else (low, first[: len(steady)])
    if A.abs(8 * (sigma - 1)) < 1:
        log_sigma = _near_one(rates, steady, A.number(drift), sigma, vector)
    else:
        log_sigma = A.log(sigma)
    # A root next to sigma may round alike in all runs, and is raised to high powers.
    return Roots(*(A.midpoint(A.perturb(x)) for x in (log_sigma, vector, inside / sigma, outside * sigma)))
