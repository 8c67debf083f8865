"""Exact numbers as balls, and the few operations on matrices of balls that python-flint lacks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeAlias

import flint
from flint import acb, acb_mat, arb, arb_mat, ctx

from derive.balls import ball
from derive.errors import TooLargeError
from derive.progress import linear_system
from derive.values import Expr

Matrix: TypeAlias = "arb_mat | acb_mat"


MOST_STATES = 500
"""The limit on the order of the matrices of a quasi-birth-and-death process."""


class Unproved(ArithmeticError):
    """A step of a proof has failed at this precision. It may succeed with more bits, or with better hints."""


class NoRoot(Unproved):
    """No root is proved to lie near a hint."""


def limit(size: int, what: str, most: int = MOST_STATES) -> None:
    """Refuse a model that has too many of something."""
    if size > most:
        raise TooLargeError(f"an enclosure would need {size:,} {what}, past the limit of {most:,}")


def real(value: Expr) -> arb:
    """Return a ball around an exact real number, at the working precision."""
    return _real(value, ctx.prec)


@lru_cache(maxsize=4096)
def _real(value: Expr, bits: int) -> arb:
    return ball(value).real


def within(bound: arb) -> arb:
    """Return a ball that holds every real number whose modulus is at most ``bound``."""
    return arb(0, bound.abs_upper())


def filled(rows: int, columns: int, entries: Iterable[tuple[int, int, arb | int]]) -> arb_mat:
    """Return the matrix with the given entries. Those for one place are added."""
    matrix = arb_mat(rows, columns)
    for i, j, entry in entries:
        matrix[i, j] += entry
    return matrix


def identity(size: int) -> arb_mat:
    """Return the identity matrix."""
    return filled(size, size, ((i, i, 1) for i in range(size)))


def ones(size: int) -> arb_mat:
    """Return a column of ones."""
    return arb_mat(size, 1, [1] * size)


def joined(heights: Sequence[int], widths: Sequence[int], blocks: Mapping[tuple[int, int], Matrix]) -> Matrix:
    """Return a block matrix. Blocks that are not given are zero."""
    rows: list[list[arb | acb | int]] = []
    for i, height in enumerate(heights):
        parts = [
            blocks[i, j].tolist() if (i, j) in blocks else [[0] * width] * height
            for j, width in enumerate(widths)
        ]
        rows += [[entry for part in parts for entry in part[k]] for k in range(height)]
    return (acb_mat if any(isinstance(block, acb_mat) for block in blocks.values()) else arb_mat)(rows)


def kronecker(a: arb_mat, b: arb_mat) -> arb_mat:
    """Return the Kronecker product."""
    return arb_mat([[x * y for x in left for y in right] for left in a.tolist() for right in b.tolist()])


def solve(system: Matrix, right: Matrix, algorithm: str = "lu") -> Matrix:
    """Return ``system**-1 right``. Success proves that the exact system is regular.

    Elimination suits M-matrices, on which preconditioning widens the balls. For the weights of product forms
    it is the other way round. python-flint's own choice changes with the precision.
    """
    system = acb_mat(system) if isinstance(right, acb_mat) else system
    try:
        with linear_system(system.nrows(), right.ncols(), flint.ctx.prec):
            return system.solve(right, algorithm=algorithm)
    except ZeroDivisionError:
        raise Unproved("a linear system cannot be proved nonsingular") from None


def inverse(matrix: Matrix) -> Matrix:
    """Return the inverse, by elimination."""
    return solve(matrix, identity(matrix.nrows()))


def solve_row(system: Matrix, right: Matrix, algorithm: str = "lu") -> Matrix:
    """Return the row x with ``x system = right``."""
    return solve(system.transpose(), right.transpose(), algorithm).transpose()


def scalar(matrix: Matrix) -> arb:
    """Return the real part of a matrix with one entry."""
    return matrix[0, 0].real


def total(terms: Iterable[arb]) -> arb:
    """Return a sum, which is a ball even if it is empty."""
    return sum(terms, arb(0))
