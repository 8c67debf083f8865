"""The transform of the gaps at a matrix: psi(Z) = E[exp(-Z T)], from values of psi at numbers alone.

Cayley's map y = (c - z)/(c + z) takes the right half plane, where psi is analytic and at most 1, to the
unit disc. So psi is a power series in y with coefficients of at most 1, which an FFT finds, and the
series converges at Y = (c - Z)/(c + Z) whatever the Jordan form of Z is. Its length grows only as the
square root of the ratio between the fastest and the slowest rate. Where that is too long, Z is
diagonalised with many more bits.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import acb, acb_mat

from derive.progress import eigenvalue_problem
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise
from numeric.separation.renewal.transforms import GapTransform

_LONGEST_SERIES = 2048
"""The most terms to spend on 40 bits of the series."""

_POLE = 1e-5
"""A root this near to an eigenvalue, relatively, is treated as if it might be on it."""


def _eigenvalues(Z: Array) -> Array:
    """Return the eigenvalues in floats, as multiples of the last entry of Z."""
    rough = FLOAT.convert(Z / Z[-1, -1])
    if not np.isfinite(rough).all():
        raise Imprecise("the service rates are beyond the range of floats")
    return np.linalg.eigvals(rough) if _below_diagonal(rough) else rough.diagonal()


def _below_diagonal(Z: Array) -> bool:
    rows, columns = np.asarray(Z != 0, bool).nonzero()
    return bool((rows > columns).any())


def _longest_path(Z: Array) -> int:
    """Return the most states that a path through a triangular matrix visits."""
    links, lengths = np.asarray(Z != 0, bool), np.ones(len(Z), int)
    for j in range(len(Z)):
        lengths[j] += lengths[:j][links[:j, j]].max(initial=0)
    return int(lengths.max())


def _series_length(A: Arithmetic, Y: Array) -> int | None:
    """Return a power from which on those of Y are negligible, or None if it is too high."""
    power, exponent = FLOAT.convert(Y), 1
    while (norm := np.abs(power).sum(1).max()) > 2.0**-40:
        power, exponent = power @ power, 2 * exponent
        if exponent > _LONGEST_SERIES:
            return None
    # In floats, a small power cannot be told from a smaller one.
    return math.ceil(exponent * (A.bits + 4) / -math.log2(max(norm, 2.0**-48)))


def _coefficients(A: Arithmetic, transform: GapTransform, centre: Array, count: int) -> Array:
    """Return the first coefficients of psi as a series in y.

    Fewer points need a smaller circle, whose powers cost bits. Only hardware floats cannot afford that.
    """
    points = 4 * max(count, 13 if A.hardware else 4)
    with A if A.hardware else Flint(A.bits + A.bits * count // points + 8) as B:
        radius = B.midpoint(B.power(A.eps / 4, B.ratio(1, points)))
        y = B.midpoint(radius * B.unit_roots(points)[: points // 2 + 1])
        upper = transform.at(B, centre * (1 - y) / (1 + y))[0]
        values = B.midpoint(np.concatenate([upper, B.conj(upper[-2:0:-1])]))
        spectrum = np.fft.fft(values) if B.hardware else np.array(acb.dft(list(values)), object)
        found = B.midpoint(B.real(spectrum[:count]) / radius ** B.integers(np.arange(count)) / points)
    # Later coefficients are folded onto these, and the series is cut, both at an absolute size. In hardware
    # floats that error is the same in all runs, and it may be far larger than psi.
    return A.with_error(found, 1 / 4) if A.hardware else found


def matrix_transform(A: Arithmetic, transform: GapTransform, Z: Array) -> Array:
    """Return psi(Z), for a matrix whose eigenvalues have positive real parts."""
    rates, links = A.midpoint(np.diagonal(Z)), np.triu(np.asarray(Z != 0, bool), 1)
    if _below_diagonal(Z):
        return _by_series(A, transform, Z)
    if not links.any():
        return A.eye(len(Z)) * transform.at(A, rates)[0]
    rough = _eigenvalues(Z)
    if (np.abs(rough[:, None] / rough - 1) < _POLE).sum() > len(Z):
        return _by_series(A, transform, Z)
    # Different rates in a triangular matrix, as Coxian servers have: the left eigenvectors are explicit.
    vectors = A.eye(len(Z)) + 0 * rates
    for j in range(len(Z)):
        earlier = np.flatnonzero(links[:, j])
        vectors[:j, j] = A.midpoint(
            (vectors[:j, earlier] * Z[earlier, j]).sum(1) / A.midpoint(rates[:j] - rates[j])
        )
    return A.solve(vectors, transform.at(A, rates)[0][:, None] * vectors)


def matrix_transforms(A: Arithmetic, transform: GapTransform, matrices: Sequence[Array]) -> Iterator[Array]:
    """Yield psi at each matrix. If all are diagonal, as for exponential servers, one call will do."""
    if not matrices or any(_below_diagonal(Z) or _below_diagonal(Z.T) for Z in matrices):
        return (matrix_transform(A, transform, Z) for Z in matrices)
    values = transform.at(A, np.concatenate([np.diagonal(Z) for Z in matrices]))[0]
    return (
        A.eye(len(own)) * own
        for own in np.split(values, np.cumsum([len(Z) for Z in matrices[:-1]], dtype=int))
    )


def _by_eigenvectors(A: Arithmetic, transform: GapTransform, Z: Array) -> Array:
    """Move the diagonal by a rounding to split equal eigenvalues, and add the bits that then cancel."""
    if A.hardware:
        raise Imprecise("the service rates are too far apart for floats")
    rough = _eigenvalues(Z)
    crowd = int((np.abs(rough[:, None] - rough) <= 1e-3 * np.abs(rough)).sum(1).max())
    with Flint((crowd + 1) * A.bits + 64) as B:
        split = Z + B.eye(len(Z)) * Z * B.convert(np.cos(np.arange(len(Z)))) * A.eps
        with eigenvalue_problem(len(Z), B.bits):
            values, vectors = acb_mat(B.midpoint(split).tolist()).eig(right=True, algorithm="approx")
        right = B.midpoint(np.array(vectors.tolist(), object))
        psi = transform.at(B, B.midpoint(np.array(values, object)))[0]
        found = B.solve(right.T, (right * psi).T).T
    return found if A.is_complex(Z) else A.real(found)


def _by_series(A: Arithmetic, transform: GapTransform, Z: Array) -> Array:
    eye = A.eye(len(Z))
    sizes = np.abs(_eigenvalues(Z))
    centre = A.midpoint(A.real(Z[-1, -1]) * A.number(np.sqrt(sizes.min() * sizes.max())))
    # Erlang servers have one eigenvalue, up to rounding. With that as the centre, the series ends.
    spread = A.abs(np.diagonal(Z) / Z[0, 0] - 1)
    ends = (spread < A.midpoint(16 * A.eps)).all() and not (A.is_complex(Z) or _below_diagonal(Z))
    centre = Z[0, 0] if ends else centre
    Y = A.solve_refined(centre * eye + Z, centre * eye - Z)
    length = _longest_path(Z) if ends else _series_length(A, Y)
    if length is None:
        return _by_eigenvectors(A, transform, Z)
    # Paterson and Stockmeyer: Horner's rule in Y**block, with polynomials of lower degree as coefficients.
    block = math.isqrt(length - 1) + 1
    powers = [eye]
    for _ in range(block):
        powers.append(A.matmul(powers[-1], Y))
    coefficients = _coefficients(A, transform, centre, block * block).reshape(block, block)
    parts = A.matmul(coefficients, np.reshape(powers[:-1], (block, -1))).reshape(block, *Z.shape)
    total = parts[-1]
    for part in parts[-2::-1]:
        total = A.matmul(total, powers[-1]) + part
    return A.perturb(total)


def _resolved(A: Arithmetic, rows: Array, x: Array, Z: Array) -> Array:
    """Return each ``rows[j] (x[j] I - Z)^-1``."""
    if _below_diagonal(Z):
        eye = A.eye(len(Z))
        return np.array([A.solve(z * eye - Z.T, row[:, None])[:, 0] for row, z in zip(rows, x, strict=True)])
    result, links = rows + 0 * x[:, None], np.asarray(Z != 0, bool)
    for j in range(len(Z)):
        earlier = np.flatnonzero(links[:j, j])
        result[:, j] = (result[:, j] + (result[:, earlier] * Z[earlier, j]).sum(1)) / A.midpoint(x - Z[j, j])
    return A.midpoint(result)


def divided_differences(
    A: Arithmetic, transform: GapTransform, rows: Array, x: Array, w: Array, Z: Array, K: Array
) -> Array:
    """Return each ``rows[j] (x[j] I - Z)^-1 (w[j] I - K)``, where w = psi(x) and K = psi(Z).

    Where x[j] is an eigenvalue of Z, the pole cancels. The limit is a corner of psi at a larger matrix.
    """
    resolved = _resolved(A, rows, x, Z)
    result = resolved * w[:, None] - A.matmul(resolved, K)
    near = np.flatnonzero(
        (np.abs(FLOAT.convert(x / Z[-1, -1])[:, None] / _eigenvalues(Z) - 1) < _POLE).any(1)
    )
    if len(near):
        scale = A.abs(rows[near]).sum(1, keepdims=True) / A.abs(x[near, None])
        scale = A.midpoint(np.where(scale == 0, A.ratio(1), scale))
        top = [A.eye(len(near)) * x[near], rows[near] / scale]
        larger = A.midpoint(np.block([top, [A.zeros((len(Z), len(near))), Z]]))
        result[near] = scale * matrix_transform(A, transform, larger)[: len(near), len(near) :]
    return result
