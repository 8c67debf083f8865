"""The searches for quantiles: for several chances at once, or for all points of a sweep at once.

A search follows the result alone, and not its perturbed copies. Its state has the axes (chance,), or
(point, 1) in a sweep, where the law has to be ``pointwise``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from derive.values import Expr
from numeric.mixtures.laws import CountLaw, TimeLaw, unperturbed
from numeric.precision.arithmetic import Array
from numeric.precision.perturbation import with_rounding_error

_LARGEST_COUNT = 2**50


def is_lower(q: Expr) -> bool:
    """Say whether a probability is below 1/2. SymPy's own comparison is slow."""
    return bool(2 * q.p < q.q if q.is_Rational else 2 * q < 1)


def excess(law: TimeLaw | CountLaw, q: Expr, at: Array) -> Array:
    """Return cdf - q, from the smaller side of the law so that a far quantile keeps its digits."""
    lower = is_lower(q)
    return _excess(law, lower, law.arithmetic.number(q if lower else 1 - q), at)


def _excess(law: TimeLaw | CountLaw, lower: bool, target: Array, at: Array) -> Array:
    found = law.cdf(at) - target if lower else target - law.sf(at)
    # All runs round the target alike.
    return with_rounding_error(law.arithmetic, found, 2 * target) if law.arithmetic.hardware else found


def time_quantiles(law: TimeLaw, chances: Sequence[Expr], wanted: Array) -> Array:
    """Return the times at which cdf is each of some chances, which are above cdf(0) and on one side of 1/2.

    ``wanted`` is a boolean array in the shape of the search. The others, and any that fail, are NaN.
    """
    A, lower = law.arithmetic, is_lower(chances[0])
    target = np.array([A.number(q if lower else 1 - q) for q in chances], A.dtype)
    positive = law.sf(A.zeros(1))  # a shortcut without quantiles says so here, before it solves for the mean
    start = np.asarray(law.moment(1))[..., None] / positive
    t = A.midpoint(A.real(unperturbed(start, wanted.ndim)) + A.zeros(wanted.shape))
    if law.rough:
        t, _ = _search(law.rough, lower, target, t, wanted)
    t, found = _search(law, lower, target, t, wanted)
    step = _excess(law, lower, target, t) / law.pdf(t)  # each perturbed copy takes its own last step
    found &= A.abs(unperturbed(step, t.ndim)) <= A.midpoint(A.midpoint(A.sqrt(A.eps)) * t / 1024)
    return np.where(found, t - step, A.convert(np.array(np.nan)))


def _search(law: TimeLaw, lower: bool, target: Array, t: Array, wanted: Array) -> tuple[Array, Array]:
    """Run Newton's method on log sf from t, inside a bracket. Return where it ends, and if it converged."""
    A = law.arithmetic
    active = wanted & A.finite(t) & (t > 0)
    t = np.where(active, t, A.ratio(0))  # where a law costs the least
    low, high, found = A.zeros(t.shape), A.zeros(t.shape), np.zeros(t.shape, bool)  # high is 0 until known
    close = A.midpoint(A.sqrt(A.eps))
    for _ in range(100 + A.bits if wanted.ndim == 1 else 40):
        if not active.any():
            break
        side, density = law.side_and_density(t, lower)
        above = A.midpoint(side - target if lower else target - side)
        if lower:
            step = A.log1p(-above / (1 - target)) * (1 - side) / density
        else:
            step = A.log(side / target) * side / density
        usable = A.finite(step) & (A.midpoint(density) > 0) & (A.midpoint(A.imag(step)) == 0)
        after = A.midpoint(np.where(usable, t + A.real(step), 0 * t))
        ends = active & usable & (A.abs(after - t) <= A.midpoint(close * t))
        low, high = np.where(above > 0, low, t), np.where(above > 0, t, high)
        bounded = high > 0
        inside = (after > low) & (after < A.midpoint(np.where(bounded, high, 8 * low)))
        otherwise = np.where(bounded, np.where(low > 0, (low + high) / 2, high / 4), 8 * low)
        t = A.midpoint(np.where(active, np.where(ends | inside, after, otherwise), t))
        found |= ends
        active &= ~ends & A.finite(above) & ~(bounded & (A.midpoint(high - low) < A.midpoint(4 * A.eps * t)))
    return t, found


def count_guesses(tail: Callable[[Array], Array], target: float, shape: tuple[int, ...]) -> Array:
    """Return the least n >= 0 at which a falling ``tail`` seems to be at most a target.

    ``tail`` gives floats, for pairs (n - 1, n) along the last axis. The ratio within a pair leads to the next
    n, which is the last if the tail is geometric. The caller has to confirm the result.
    """
    n, low = np.ones(shape, np.int64), np.full(shape, -1)
    high = np.full(shape, _LARGEST_COUNT)
    with np.errstate(all="ignore"):
        for turn in range(100):
            before, here = np.moveaxis(tail(np.stack([n - 1, n], -1)), -1, 0)
            for count, value in ((n - 1, before), (n, here)):
                low = np.where(value > target, np.maximum(low, count), low)
                high = np.where(value <= target, np.minimum(high, count), high)
            active = (high - low > 1) & (np.abs(here) < 1.001)
            if not active.any():
                break
            aim = np.ceil(n + np.log(target / here) / np.log(here / before))
            bounded, far = high < _LARGEST_COUNT, np.minimum(8 * n + 8, high)
            trusted = (aim > low) & (aim <= np.where(bounded, high, far)) & (turn < 8 or turn % 2 == 0)
            aim = np.where(trusted, aim, np.where(bounded, (low + high + 1) // 2, far))
            n = np.where(active, np.clip(aim, low + 2, high), n).astype(np.int64)
    return np.where(high < _LARGEST_COUNT, high, 0)
