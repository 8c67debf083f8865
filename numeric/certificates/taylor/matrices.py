"""Matrices of exact fractions or of balls. A result is exact for as long as its operands are."""

from __future__ import annotations

from typing import TypeAlias

from flint import arb, arb_mat, fmpq_mat

from numeric.certificates.matrices import Unproved

Matrix: TypeAlias = "fmpq_mat | arb_mat"


def ones(rows: int, columns: int) -> fmpq_mat:
    """Return a matrix of ones."""
    return fmpq_mat(rows, columns, [1] * (rows * columns))


def identity(size: int) -> fmpq_mat:
    """Return the identity matrix."""
    return fmpq_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])


def is_zero(matrix: Matrix) -> bool:
    """Say whether every entry is exactly zero."""
    return all(entry == 0 for entry in matrix.entries())


def norm(matrix: Matrix) -> arb:
    """Return an upper bound on the largest sum of the absolute values in a row."""
    sizes, width = [abs(entry) for entry in arb_mat(matrix).entries()], matrix.ncols()
    sums = [sum(sizes[start : start + width], arb(0)).upper() for start in range(0, len(sizes), width)]
    if not all(total.is_finite() for total in sums):
        raise Unproved("a coefficient is not finite")
    return max(sums)


def widened(matrix: Matrix, error: arb) -> Matrix:
    """Return balls that hold every matrix within the distance ``error`` of this one."""
    if error == 0:
        return matrix
    return arb_mat(matrix) + arb_mat(ones(matrix.nrows(), matrix.ncols())) * arb(0, error.upper())


def inverse(matrix: Matrix) -> Matrix:
    """Return the inverse, if the matrix is proved to have one."""
    try:
        if isinstance(matrix, fmpq_mat):
            return matrix.inv()
        return matrix.solve(arb_mat(identity(matrix.nrows())), algorithm="precond")
    except ZeroDivisionError:
        raise Unproved("a divisor may be zero, or a matrix singular") from None
