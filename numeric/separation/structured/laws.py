"""Laws with a matrix where a mixture has a list of rates: for colliding roots, and for finite phases."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from derive.errors import TooLargeError
from derive.laws.phase_type import PhaseLaw
from numeric.mixtures.decay import count_decay, entries_of, time_decay
from numeric.mixtures.laws import GeometricTail, TimeLaw
from numeric.mixtures.sojourn import Phases, with_service
from numeric.mixtures.sums import poisson_chances
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise, Operand, whole_numbers
from numeric.separation.factored.laws import after_powers
from numeric.separation.structured.sparse import Sparse, gather

_MOST_WORK = 3e8
"""The most multiplications outside dense products that one evaluation may take."""


class MatrixGeometric(GeometricTail):
    """P(N = n) is ``head[n]``, and then P(N = len(head) + n) is ``row T**n column``.

    ``odds(x)`` is T (I - T)^-1 x along the last axis of x, and ``onward(n)`` gives ``row T**n`` for an array
    of n. For the decay rate T must have no negative entry, and its zeros and those of ``row`` must be exact.
    """

    def __init__(
        self,
        A: Arithmetic,
        head: Array,
        onward: Callable[[Array], Array],
        column: Array,
        odds: Callable[[Array], Array],
    ) -> None:
        self.arithmetic, self.start, self._head = A, len(head), head
        self._onward, self._times_odds = onward, odds
        self._column, self._sum = column, column + odds(column)

    @property
    def head(self) -> Array:
        return self._head

    @property
    def _summed(self) -> Array:
        return self._sum

    def _after(self, steps: Array, column: Operand) -> Array:
        return (self._onward(steps) * column).sum(-1)

    def _odds(self, column: Array) -> Array:
        return self._times_odds(column)

    @cached_property
    def _row_and_odds(self) -> tuple[Array, Array]:
        return self._onward(np.zeros(1, int))[0], self._times_odds(self.arithmetic.eye(len(self._sum))).T

    def _generating(self, z: Array) -> Array:
        """I - z T is I - T times I + (1 - z) T (I - T)^-1."""
        A, (row, odds) = self.arithmetic, self._row_and_odds
        systems = (A.eye(len(row)) + (1 - x) * odds for x in z)
        terms = np.array([row * A.solve_refined(system, self._sum[:, None])[:, 0] for system in systems])
        return A.with_error(terms.sum(-1), A.abs(terms).sum(-1))

    @cached_property
    def decay_rate(self) -> Array | None:
        return count_decay(self.arithmetic, *self._row_and_odds, self._sum)


class MatrixExponential(TimeLaw):
    """P(W > t) is ``row exp(t G) column``. ``speed`` bounds the rates out of the process behind G.

    It is a Poisson mixture of the powers of I + G/speed. Long times are first cut down by squaring.
    """

    def __init__(self, row: Array, generator: Sparse, column: Array, speed: Array) -> None:
        self.arithmetic = generator.A
        self._row, self._generator, self._column, self._speed = row, generator, column, speed
        self._walk = self._survivals(row)
        self._known: list[Array] = []

    def _steps(self, rows: Array) -> Iterator[Array]:
        while True:
            yield rows
            rows = self.arithmetic.midpoint(rows + self._generator.after(rows) / self._speed)

    def _survivals(self, rows: Array) -> Iterator[Array]:
        return (self.arithmetic.real((step * self._column).sum(-1)) for step in self._steps(rows))

    def _terms(self, mean: float) -> int:
        """Return how many Poisson chances leave out less than a rounding."""
        allowed, count = 0.7 * self.arithmetic.bits + 10, math.ceil(mean) + 2
        while count * math.log(count / max(mean, 1)) - count + max(mean, 1) < allowed:
            count += 1 + math.isqrt(count) // 4
        return count

    @cached_property
    def _squares(self) -> list[Array]:
        """exp(G/speed), and then its squares."""
        A, size = self.arithmetic, self._generator.size
        step = A.eye(size) + self._generator.dense() / self._speed
        total = 0 * step
        for chance in poisson_chances(A, A.array([[1]]), self._terms(1))[0, ::-1]:
            total = A.matmul(total, step) + chance * A.eye(size)
        return [total]

    def _mixture(self, t: Array, of: Callable[[Array], Array]) -> Array:
        A, size = self.arithmetic, self._generator.size
        means = A.midpoint(t * self._speed)
        if not A.finite(means).all() or (means < 0).any():  # a quantile's search may start from a bad mean
            raise Imprecise("the time is out of range")
        longest = float(np.minimum(FLOAT.convert(means).max(), 1e300))
        walking = longest * (len(self._generator.values) + 300 + len(t))
        squaring = (20 + math.log2(1 + longest)) * (size**3 / 100 + 300)
        if min(walking, squaring) > _MOST_WORK:
            raise TooLargeError(
                f"this distribution has {size:,} phases, and t spans {longest:.3g} of its fastest "
                f"transitions: too long a time for so many phases"
            )
        if walking < squaring:
            count = self._terms(longest)
            self._known += islice(self._walk, max(0, count + 1 - len(self._known)))
            survivals = np.array(self._known[: count + 1])
        else:
            wholes = [int(x) if A.hardware else int(x.floor().unique_fmpz()) for x in means]
            means, count = A.midpoint(means - np.array([A.ratio(n) for n in wholes])), self._terms(1)
            rows = after_powers(self._row, self._squares, whole_numbers(wholes), A)
            survivals = np.stack(list(islice(self._survivals(rows), count + 1)), -1)
        chances = poisson_chances(A, means[:, None], count)
        # Each step repeats the rounding of I + G/speed, which for a slow rate is the same in all runs.
        found = (chances * of(survivals)).sum(-1)
        found = A.with_error(found, A.abs(found) * A.abs(t * self._speed))
        # The density is a difference of survival probabilities, and has their rounding errors.
        return A.with_error(found, (chances * A.abs(survivals[..., :-1])).sum(-1))

    def sf(self, t: Array) -> Array:
        return self._mixture(t, lambda survivals: survivals[..., :-1])

    def pdf(self, t: Array) -> Array:
        return self._mixture(t, lambda survivals: -np.diff(survivals)) * self._speed

    def moment(self, order: int) -> Array:
        row = self._row
        for j in range(1, order + 1):
            row = self._generator.divide(-j * row)
        return self.arithmetic.real((row * self._column).sum())

    def transform(self, s: Array) -> Array:
        """Each term stands for itself here, so a complex one has its conjugate among the others."""
        A, G, each = self.arithmetic, self._generator, np.arange(self._generator.size)
        systems = (Sparse(A, G.size, (G.rows, G.columns, -G.values), (each, each, x)) for x in s)
        terms = np.array([G.divide(x * self._row) for x, G in zip(s, systems, strict=True)]) * self._column
        return A.with_error(1 - terms.sum(-1), 1 + A.abs(terms).sum(-1))

    @cached_property
    def decay_rate(self) -> Array | None:
        G = self._generator
        return time_decay(self.arithmetic, self._row, (G.rows, G.columns, G.values), self._column)

    def with_service(self, service: PhaseLaw) -> MatrixExponential:
        """Return the law of this time plus an independent service time."""
        A, G = self.arithmetic, self._generator
        (starts,), S, _ = Phases.of(A, [service])
        ending = -gather(A, G.rows, G.values * self._column[G.columns], G.size)
        rows, columns, values = entries_of(S)
        generator = Sparse(
            A,
            G.size + len(S),
            (G.rows, G.columns, G.values),
            (np.arange(G.size)[:, None], G.size + np.arange(len(S)), ending[:, None] * starts),
            (G.size + rows, G.size + columns, values),
        )
        row = np.append(self._row, self.cdf(A.zeros(1)) * starts)
        speed = max(self._speed, A.abs(S).max())
        return MatrixExponential(row, generator, np.append(self._column, A.zeros(len(S)) + 1), speed)


with_service.register(MatrixExponential, MatrixExponential.with_service)
