"""The rate matrix R of the chain at arrivals, with bounds on its errors.

While all servers are busy, a level moves between arrivals by the generator X = S + R D U, where D holds the
completions and U the starts. Without batches R = E[exp(X A)] for the interarrival time A. The unknown is R D.

Newton's method needs the derivative of that mean. With F = E[integral of exp(X t) up to A], it is close to
dX -> F dX F / E[A], and equal to it for Poisson arrivals and wherever X has an eigenvalue 0. That leaves a
Stein equation, which doubling solves. Anderson's acceleration makes up for the difference.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import Array, Imprecise
from numeric.separation.factored.laws import inverse
from numeric.separation.renewal.embedded.levels import Levels, smallest
from numeric.separation.renewal.embedded.series import (
    AT_END,
    AT_END_ERROR,
    DURING,
    DURING_ERROR,
    LAST,
    SPLIT_ERROR,
    Coefficients,
    left_out,
    power_series,
    rounded,
    split_product,
)

HEAVY = 0.85
"""Above this load, the false root 1 is divided out."""

_MOST_ITERATIONS = 60
_MOST_DOUBLINGS = 24
_MEMORY = 8


class RateMatrix(NamedTuple):
    """R, a step I + X of the uniformised top level, and the number of ``terms`` that their series take.

    ``errors`` has R and R D, each with a bound on its error, and the latter with U. In ``heavy`` traffic the
    rate of completions follows in the same form. The powers of the step fall about like exp(-``decay`` k),
    and ``gain`` is that of ``_Anderson``.
    """

    ratio: Array
    within: Array
    terms: int
    errors: list[tuple[Array, Array, Array | None]]
    heavy: bool
    decay: float
    gain: Array


class _Stein:
    """Sums ``left**k x right**k`` over k, to a few per cent. A point where that diverges gets NaN."""

    def __init__(self, left: Array, right: Array) -> None:
        self._squares: list[tuple[Array, Array]] = []
        self._dtype = left.dtype
        while (large := left.sum(-1).max(-1) * right.sum(-1).max(-1) > 0.02).any():
            if len(self._squares) == _MOST_DOUBLINGS:
                self._squares.append((left, np.where(large[..., None, None], np.nan, right)))
                break
            self._squares.append((left, right))
            left, right = left @ left, right @ right
        self.terms = 1 << len(self._squares)

    def __call__(self, x: Array) -> Array:
        x = x.astype(self._dtype, copy=False)
        for left, right in self._squares:
            x = x + left @ x @ right
        return x


class _Anderson:
    """Combines the last iterates so that their steps nearly cancel (Anderson 1965)."""

    def __init__(self, gain: Array) -> None:
        self._steps: list[Array] = []
        self._images: list[Array] = []
        self.gain = gain
        """The most by which a change of the iterate has exceeded that of its step. It bounds the distance
        to the solution over the step."""

    def forget(self) -> None:
        """Keep only the last two iterates. Near the end, older ones would magnify the rounding errors."""
        self._steps, self._images = self._steps[-2:], self._images[-2:]

    def __call__(self, x: Array, step: Array, scale: Array, informative: Array) -> Array:
        flat, image = (step / scale).reshape(*x.shape[:-2], 1, -1), x + step
        self._steps, self._images = [*self._steps[-_MEMORY:], flat], [*self._images[-_MEMORY:], image]
        if len(self._steps) == 1:
            return image
        changes = np.asarray(flat - np.concatenate(self._steps[:-1], -2), float)
        moves = np.concatenate([(image - old).reshape(flat.shape) for old in self._images[:-1]], -2)
        gram = changes @ changes.mT
        diagonal = np.einsum("...ii->...i", gram)
        moved = moves[..., -1, :] / scale[..., 0] - changes[..., -1, :]
        gain = np.sqrt((moved * moved).sum(-1) / diagonal[..., -1])
        self.gain = np.where(informative, np.fmax(self.gain, gain), self.gain)
        diagonal += 1e-11 * diagonal + 1e-300
        shares = np.linalg.solve(gram, changes @ np.asarray(flat.mT, float))
        return image - (shares.mT @ moves).reshape(x.shape)


class _Image(NamedTuple):
    """What an R D gives: I + X, the series in it, R, the residual, and F D 1 - 1."""

    within: Array
    sums: Array
    left: Array
    ratio: Array
    visits: Array | None
    residual: Array
    defect: Array | None


class _Equation:
    """In ``heavy`` traffic a root of R is next to the false root 1, which is divided out.

    The row sums of the residual are X (F D 1 - 1), since a job leaves for each that arrives. That form keeps
    its digits where X has an eigenvalue next to 0. If ``split``, extended floats are multiplied in parts.
    """

    def __init__(self, levels: Levels, heavy: bool, split: bool) -> None:
        self._split, self._product = split, split_product if split else np.matmul
        self._top, self._rate, self.heavy = levels.each[-1], levels.rate, heavy and levels.reach == 1
        self.completions, self._starts, self._lifting = levels.above
        self._ending, self._eye = self.completions.sum(-1, keepdims=True), np.eye(self._starts.shape[-1])

    def image(self, unknown: Array, rows: Array) -> _Image:
        within = self._top.within + self._product(unknown, self._starts)
        sums, left = power_series(within, rows, self._product)
        ratio, visits, defect = sums[..., AT_END, :, :], None, None
        if self._lifting is not None:
            visits = inverse(self._eye - ratio @ self._top.staying)
            ratio = ratio @ self._lifting @ visits
        found = self._product(ratio, self.completions)
        residual = found - unknown
        if self.heavy:
            defect = sums[..., DURING, :, :] @ self._ending - 1
            wrong = within @ defect - defect - residual.sum(-1, keepdims=True)
            totals = found.sum(-1, keepdims=True)  # a row that is far smaller has more digits as it is
            large = totals > 1e-3 * totals.max(-2, keepdims=True)
            residual = residual + np.where(large, wrong / totals, 0) * found
        return _Image(within, sums, left, ratio, visits, residual, defect)

    def stein(self, at: _Image) -> _Stein:
        dtype = np.dtype(float) if self._split else at.sums.dtype
        during, starts, completions = (
            np.asarray(x, dtype) for x in (at.sums[..., DURING, :, :], self._starts, self.completions)
        )
        left, right = during / dtype.type(self._rate), starts @ during
        # With regular arrivals in light traffic, the derivative is far smaller than this and can be left out.
        matters = at.sums[..., AT_END, :, :].sum((-2, -1), keepdims=True) > 0.15 * left.sum(
            (-2, -1), keepdims=True
        )
        if at.visits is None:
            return _Stein(left, right @ completions * matters)
        lifted, kept = (right @ x @ at.visits @ self.completions for x in (self._lifting, self._top.staying))
        share = kept.sum((-2, -1), keepdims=True) / (lifted + kept).sum((-2, -1), keepdims=True)
        return _Stein(left + share * (at.ratio @ left - left), (lifted + kept) * matters)

    def result(self, unknown: Array, rows: Array, stein: _Stein, gain: Array) -> RateMatrix:
        """Evaluate once more, with the series that bound the errors."""
        factors, errors = left_out(rows), rows[..., [AT_END_ERROR, DURING_ERROR], :]
        errors += factors[..., :2, None] * rows[..., LAST, None, :]
        rows = (
            np.concatenate([rows[..., :2, :], errors], -2)
            if self.heavy
            else np.stack([rows[..., AT_END, :], errors[..., 0, :]], -2)
        )
        at = self.image(unknown, rows)
        errors = at.sums[..., rows.shape[-2] // 2 :, :, :]
        if self._split:  # the k-th term has been through at most k + 2 products
            errors = errors + SPLIT_ERROR * rows[: len(errors)].sum(0) @ np.arange(2, 2 + rows.shape[-1])
        error, factor = errors[..., 0, :, :], gain[..., None, None]
        if at.visits is not None:
            error = (error @ self._lifting + at.ratio @ error @ self._top.staying) @ at.visits
        bounds: list[tuple[Array, Array, Array | None]] = [(at.ratio, error, None)]
        if at.defect is None:
            distance = factor * stein(np.abs(at.residual) + self._product(error, self.completions))
        else:
            distance = factor * np.abs(stein(at.residual))
            # F D 1 falls by at least half as much as the largest root does.
            defect = 2 * (np.abs(at.defect) + errors[..., 1, :, :] @ self._ending)
            bounds.append((1 + at.defect, defect, np.ones((1, len(self._eye)))))
        bounds.append((unknown, distance, self._starts))
        decay = -np.log(np.fmin(np.fmax.reduce(at.left, None), 1)) / rows.shape[-1]
        return RateMatrix(at.ratio, at.within, rows.shape[-1], bounds, self.heavy, float(decay), gain)


def rate_matrix(
    levels: Levels,
    coefficients: Coefficients,
    load: Array,
    start: RateMatrix | None = None,
    split: bool = False,
) -> RateMatrix:
    """Iterate from R = 0, or from a ``start``. A point that does not converge has large errors, or NaN."""
    A, equation = levels.arithmetic, _Equation(levels, bool((load > HEAVY).all()), split)
    unknown, anderson, stein = (
        A.convert(start.errors[-1][0]) if start else 0 * equation.completions,
        None,
        None,
    )
    # In light traffic the powers fall in stairs, one for each completion, and the series must show several.
    fewest = int(np.clip(3 * levels.longest_service, 64, 256)) if levels.rate > 20 else 64
    rows = coefficients.first(coefficients.enough(most=start.terms if start else rounded(fewest)))
    done, least, stalled = np.zeros(unknown.shape[:-2], bool), np.array(np.inf), np.array(0)
    for _ in range(_MOST_ITERATIONS):
        count, tail = rows.shape[-1], left_out(rows)[..., :2].max(-1, keepdims=True)
        at = equation.image(unknown, rows[..., : 2 if equation.heavy or not anderson else 1, :])
        rest = np.fmax.reduce(tail * at.left**0.875 / at.sums[..., AT_END, :, :].sum(-1), None)
        if rest > 16 * coefficients.negligible:
            longer = coefficients.enough(most=rounded(count * (4 if rest > 1e-8 else 2)))
            if longer > count:
                rows, anderson = coefficients.first(longer), None
                done, least = np.zeros(done.shape, bool), np.array(np.inf)
                continue
            if count >= coefficients.most and rest > 1e4 * A.eps and not done.ndim:
                raise Imprecise("the series for the rate matrix is too long")
        stein = stein if anderson and stein else equation.stein(at)
        step = stein(at.residual)
        scale = (unknown + step).sum(-1, keepdims=True) + smallest(A)
        size = np.abs(step / scale).max((-2, -1))
        # Near the solution, the derivative is kept.
        if not anderson and not ((size * stein.terms > 0.9) | (size > (1 - load) / 2)).any():
            anderson, unit = _Anderson(start.gain if start else np.array(1.0)), scale.max(-2, keepdims=True)
        if anderson and not (size > 1e5 * A.eps).any():
            anderson.forget()
        moved = anderson(unknown, step, unit, size > 1e6 * A.eps) if anderson else unknown + step
        unknown = np.where(done[..., None, None], unknown, np.maximum(moved, 0))
        # Rounding errors have taken over once small steps have not halved for some time.
        stalled, least = np.where(size > least / 2, stalled + 1, 0), np.where(size > least / 2, least, size)
        done |= ~(size > 32 * A.eps) | (size < A.eps * np.minimum(32 * 4.0**stalled, 1e5))
        if done.all():
            break
    if stein is None:
        raise Imprecise("the series for the rate matrix did not converge")
    return equation.result(unknown, rows, stein, anderson.gain if anderson else np.array(2.0))
