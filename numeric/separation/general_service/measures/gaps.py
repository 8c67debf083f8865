"""Phase-type gaps in float64, and the roots s of det(s + T + B(s) t a) with Re s > 0.

The gaps start by the row a, move by T and end by the column t. With n phases and the transform of a service
as B there are n - 1 such roots, and 0 is a root too. With w exp(-s) as B, where |w| = 1 != w, there are n.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from derive.laws.phase_type import Erlang
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.general_service.measures.base import Waits

_MOST_STEPS = 60
_BESIDE = 1 + 2.0**-34
"""A search keeps so far from the roots, at which the matrix has no inverse."""


def inverse(matrices: Array) -> Array:
    """Return the inverses, with NaN for any that is singular."""
    return FLOAT.solve(matrices, np.eye(matrices.shape[-1], dtype=matrices.dtype))


def eigenvalues(matrices: Array) -> Array:
    """Return the eigenvalues, with NaN for a matrix that is not finite."""
    finite = np.asarray(np.isfinite(matrices).all((-2, -1)))
    return np.where(
        finite[..., None], np.linalg.eigvals(np.where(finite[..., None, None], matrices, 0)), np.nan
    )


class PhaseGaps:
    """The gaps of a queue, in its units of time. Methods with ``copies`` act on those that this selects."""

    def __init__(self, waits: Waits) -> None:
        self._waits, self._law = waits, waits.process.arrival
        self.size = int(self._law.phases)

    @cached_property
    def parts(self) -> tuple[Array, Array, Array]:
        """The row a, the matrix T and the column t, the first and the last with one axis."""
        law, size, waits = self._law, self.size, self._waits
        entries = [(size, j, x) for j, x in enumerate(law.starts)]
        entries += [(j, size, x) for j, x in enumerate(law.exit_rates)]
        entries += [(step.source, step.target, step.rate) for step in law.steps]
        rows, columns, listed = zip(*(entry for entry in entries if entry[2] != 0), strict=True)
        values = waits.read(listed)
        table = np.zeros((*values.shape[:2], size + 1, size + 1))
        table[..., rows, columns] = values
        rates = table[..., :size, :] * waits.unit[..., None]
        rates[..., range(size), range(size)] = -waits.rounded(rates.sum(-1))
        return table[..., size, :size], rates[..., :size], rates[..., size]

    @cached_property
    def times(self) -> Array:
        """The inverse of -T."""
        return inverse(-self.parts[1].swapaxes(-1, -2)).swapaxes(-1, -2)

    @cached_property
    def summary(self) -> tuple[Array, Array, Array, Array]:
        """The mean gap, its variance, the trace of ``times``, and the logarithm of det(-T)."""
        (start, moves, _), times = self.parts, self.times
        row = (start[..., None] * times).sum(-2)
        mean, square = row.sum(-1, keepdims=True), 2 * (row * times.sum(-1)).sum(-1, keepdims=True)
        trace, log = np.trace(times, 0, -2, -1), np.linalg.slogdet(-moves)[1]
        return mean, square - mean * mean, trace[..., None], log[..., None]

    def guesses(self, turns: Array, scv: Array) -> Array:
        """Return rough roots with the axes (point, w, root), for the ``turns`` w. The first is the root 0."""
        start, moves, exits = (part[0] for part in self.parts)
        after = start[:, None] @ inverse(np.eye(self.size) - moves - exits[..., None] * start[:, None])
        restarts = (exits[..., None] * after)[:, None] * turns[:, None, None]
        found = np.sort(-eigenvalues(moves[:, None] + restarts), -1)
        # Real roots may have to become complex ones.
        return found * (1 + 0.01j * np.cos(np.arange(self.size)) if self.size > 2 or len(turns) > 1 else 1)

    def newton_step(self, copies: slice, s: Array, value: Array, slope: Array) -> Array:
        """Return the determinant over its derivative, given B(s) and B'(s)."""
        start, moves, exits = (part[copies, :, None] for part in self.parts)
        restarts = exits[..., None] * start[..., None, :]
        found = inverse(moves + value[..., None, None] * restarts + s[..., None, None] * np.eye(self.size))
        return 1 / (np.trace(found, 0, -2, -1) + slope * (found * restarts.swapaxes(-1, -2)).sum((-2, -1)))

    def vectors(self, points: Array, roots: Array) -> Array:
        """Return the column that the matrix takes to 0 at each root, with the axes (..., root, phase)."""
        _, moves, exits = (part[:, points, None] for part in self.parts)
        found = FLOAT.solve(
            moves + roots[..., None, None] * np.eye(self.size), exits[..., None] + 0 * roots[..., None, None]
        )
        return found[..., 0] / np.abs(found).max(-2)


class ErlangGaps(PhaseGaps):
    """With k stages of rate v and z = 1 - s/v, the determinant is a multiple of z**k - B(s)."""

    @cached_property
    def _rate(self) -> Array:
        return self.size * self._waits.load

    @cached_property
    def summary(self) -> tuple[Array, Array, Array, Array]:
        mean = self.size / self._rate
        return mean, mean / self._rate, mean, self.size * np.log(self._rate)

    def guesses(self, turns: Array, scv: Array) -> Array:
        """The service is taken for a gamma law with the same variance."""
        size, rate, scv = self.size, self._rate[0], np.maximum(scv, 1e-3)
        z = circle = np.exp(2j * np.pi * np.arange(size) / size) if size > 2 else np.array([1.0, -1.0])
        for _ in range(4):
            z = circle * (1 + rate * scv * (1 - z)) ** (-1 / (size * scv))
        return (rate * (1 - z))[:, None]

    def newton_step(self, copies: slice, s: Array, value: Array, slope: Array) -> Array:
        rate = self._rate[copies]
        z = 1 - s / rate
        power = z ** (self.size - 1)
        return (value - z * power) / (self.size * power / rate + slope)

    def vectors(self, points: Array, roots: Array) -> Array:
        return (1 - roots / self._rate[:, points])[..., None] ** np.arange(self.size)


def gaps_of(waits: Waits) -> PhaseGaps:
    """Return the gaps of a queue."""
    return (ErlangGaps if isinstance(waits.process.arrival, Erlang) else PhaseGaps)(waits)


def _differences(s: Array) -> Array:
    """Return the differences along the last axis, with infinity for that of a root with itself."""
    return s[..., None] - s[..., None, :] + np.diag(np.full(s.shape[-1], np.inf))


def flat(s: Array) -> Array:
    """Return the roots other than 0 in one row for each point."""
    return s.reshape(len(s), -1)[:, 1:]


def room(s: Array) -> Array:
    """Return the distance of each ``flat`` root from the imaginary axis, or from another root for its w."""
    return flat(np.minimum(np.abs(_differences(s)).min(-1), s.real))


def searched(
    gaps: PhaseGaps, s: Array, transform: Callable[[Array], tuple[Array, ...]], tolerance: float
) -> Array:
    """Run Aberth's iteration from ``guesses``, until no root that can be found moves by more than a share."""
    s = s.copy()
    s[:, 0, 0], roots = 0, flat(s)
    for _ in range(_MOST_STEPS):
        newton = gaps.newton_step(slice(1), roots, *transform(roots)[:2])[0]
        step = newton / (1 - newton * flat((1 / _differences(s)).sum(-1)))
        # A step may take a point at most half way to the imaginary axis.
        roots -= step / np.maximum(2 * step.real / roots.real, 1)
        roots *= _BESIDE
        if not (np.abs(step) > tolerance * roots.real).any():
            break
    return s


def perturbed_roots(waits: Waits, gaps: PhaseGaps, s: Array, value: Array, slope: Array) -> Array:
    """Return the ``flat`` roots after a last step, which each copy takes with its own value of B."""
    step, near = gaps.newton_step(slice(None), flat(s), value, slope), room(s)
    size = np.abs(step[0])
    # Different roots are all the roots. What Newton's method leaves is of the order of the step's square.
    found = np.where(size < 1e-6 * near, flat(s) - step, np.nan)
    return waits.shaken(found, np.abs(found[0]) + gaps.size * size * size / (near * FLOAT.eps))


def from_roots(waits: Waits, gaps: PhaseGaps, roots: Array, variance: Array) -> tuple[Array, Array]:
    """Return log P(W = 0) and E[W], given the variance of a service: see ``general_service.wait``."""
    c, (mean, spread, trace, log_det) = waits.servers, gaps.summary
    drift = c * (mean - 1)
    logs, inverses = np.log(np.abs(roots)), (1 / roots).real.sum(-1, keepdims=True)
    log_atom = np.log(drift) + c * log_det - logs.sum(-1, keepdims=True)
    sizes = (
        np.abs(np.log(drift[0]))
        + c * (gaps.size + np.abs(log_det[0]))
        + np.abs(logs[0]).sum(-1, keepdims=True)
    )
    rest = (c * spread + variance) / (2 * drift) + drift / 2
    return waits.shaken(log_atom, sizes), waits.shaken(inverses + rest - c * trace, (inverses + rest)[0])
