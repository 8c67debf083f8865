"""The laws that a solution offers, with the methods of ``scipy.stats`` and the promised digits."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
import sympy

from derive.errors import InputError, TooLargeError
from derive.global_precision import ThreadSafe
from derive.pickles import Reduction
from derive.values import Expr
from numeric.answers import Answers, Arguments, Points
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.precision.arithmetic import Array, Flint, Imprecise, whole_numbers
from numeric.steady_state import SteadyState

HIGHEST_MOMENT = 1000
L = TypeVar("L", TimeLaw, CountLaw)


class _Distribution(ThreadSafe, Generic[L]):
    def __init__(self, answers: Answers, name: str, law: Callable[[SteadyState], L]) -> None:
        answers.precision.any_run(law)  # a model that lacks the law says so at once
        self._answers = answers
        self._name = name
        self._law: Callable[[SteadyState], L] = law

    def __reduce__(self) -> Reduction:
        return self._answers.solve_call.attribute(self._name)

    def __repr__(self) -> str:
        return f"<law of {self._name}, with mean {self.mean()}>"

    def mean(self) -> Any:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> Any:
        """Return the variance."""
        return self._answers.scalar(self._variance, f"{self._name}.var()")

    def std(self) -> Any:
        """Return the standard deviation."""
        return self._answers.scalar(
            lambda solved: solved.arithmetic.sqrt(self._variance(solved)), f"{self._name}.std()"
        )

    def _variance(self, solved: SteadyState) -> Array:
        return self._law(solved).variance()

    def moment(self, order: Points) -> Any:
        """Return a moment about zero.

        Args:
            order: An integer from 0 to 1,000, or an array of them.

        Returns:
            A number, or an array in the shape of the argument.

        Raises:
            InputError: If an order is negative or no integer.
            TooLargeError: If an order is too high.
        """
        given = Arguments(order, "the order of a moment")
        if not np.all((given.floats >= 0) & (given.floats == np.floor(given.floats))):
            raise InputError(f"the order of a moment must be an integer, 0 or more, not {order}")
        if np.any(given.floats > HIGHEST_MOMENT):
            raise TooLargeError(f"moments go up to order {HIGHEST_MOMENT}, not {order}")

        def moments(solved: SteadyState, places: Array) -> Array:
            return np.stack([np.asarray(self._law(solved).moment(int(k))) for k in given.floats[places]], -1)

        known = np.where(given.floats == 0, 1.0, np.nan)
        return self._answers.at(known, moments, f"{self._name}.moment", given.shape)

    def _chances(self, q: Points) -> tuple[list[Expr], tuple[int, ...]]:
        given = Arguments(q, "q")
        inside = np.all((given.floats >= 0) & (given.floats <= 1))
        chances = [given.exact(place) for place in range(given.floats.size)] if inside else []
        if not inside or any(chance > 1 for chance in chances):
            raise InputError(f"q must be a probability, from 0 to 1, not {q}")
        return chances, given.shape

    def _excess(self, solved: SteadyState, q: Expr, at: Array) -> Array:
        """Return cdf - q, from the smaller side of the law so that a far quantile keeps its digits."""
        law, number = self._law(solved), solved.arithmetic.number
        return (law.cdf(at) - number(q) if 2 * q < 1 else number(1 - q) - law.sf(at))[..., 0]

    def _reaches(self, q: Expr, at: Callable[[SteadyState], Array]) -> bool:
        """Say whether cdf >= q. They count as equal if they agree to four times the digits."""
        with Flint(64) as A:
            scale = A.number(min(q, 1 - q))
        excess = self._answers.precision.sign(
            lambda solved: self._excess(solved, q, at(solved)), f"{self._name}.ppf", scale
        )
        return excess >= 0


class TimeDistribution(_Distribution[TimeLaw]):
    """The law of a waiting time. It has an atom at zero, which ``pdf`` leaves out.

    ``sf``, ``cdf`` and ``pdf`` take a real time or an array of times, and return a result of the same shape.
    They raise ``InputError`` for what is no real number, and ``PrecisionError`` for a value without the
    promised digits.

    Example:
        >>> import numeric
        >>> wait = numeric.solve("M/M/1", {"rho": 0.5}).wait
        >>> wait.sf([0, 2]).round(8).tolist(), round(wait.ppf(0.9), 8)
        ([0.5, 0.18393972], 3.21887582)
    """

    def _at(self, method: str, t: Points, before: float, after: float) -> Any:
        given = Arguments(t, "t")
        known = np.where(given.floats < 0, before, np.where(given.floats == np.inf, after, np.nan))

        def quantity(solved: SteadyState, places: Array) -> Array:
            return getattr(self._law(solved), method)(given.numbers(solved.arithmetic, places))

        return self._answers.at(known, quantity, f"{self._name}.{method}", given.shape)

    def sf(self, t: Points) -> Any:
        """Return P(W > t)."""
        return self._at("sf", t, 1, 0)

    def cdf(self, t: Points) -> Any:
        """Return P(W <= t)."""
        return self._at("cdf", t, 0, 1)

    def pdf(self, t: Points) -> Any:
        """Return the density of the positive waits."""
        return self._at("pdf", t, 0, 0)

    def ppf(self, q: Points) -> Any:
        """Return the least t with P(W <= t) >= q.

        Args:
            q: A probability, or an array of them.

        Returns:
            A number, or an array in the shape of the argument.

        Raises:
            InputError: If q is outside [0, 1].
        """
        chances, shape = self._chances(q)

        def known(q: Expr) -> float:
            if q == 1:
                return np.inf
            return 0 if q == 0 or self._reaches(q, lambda solved: solved.arithmetic.zeros(1)) else np.nan

        def quantiles(solved: SteadyState, places: Array) -> Array:
            return np.stack([self._quantile(solved, chances[place]) for place in places], -1)

        return self._answers.at(
            np.array([known(q) for q in chances], float), quantiles, f"{self._name}.ppf", shape
        )

    def _quantile(self, solved: SteadyState, q: Expr) -> Array:
        """Find the quantile by Newton's method on log sf, kept inside a bracket."""
        A, law = solved.arithmetic, self._law(solved)

        def first(x: Array) -> Array:
            return A.midpoint(np.ravel(x)[:1])

        t = first(law.moment(1) / law.sf(A.zeros(1))[..., 0])
        low, high, close = 0 * t, None, A.sqrt(A.eps) / 1024
        for _ in range(100 + A.bits):
            excess, density = self._excess(solved, q, t), law.pdf(t)[..., 0]
            step = first(excess / density)
            if not A.finite(first(excess)).all():
                break
            if (A.abs(step) <= A.midpoint(close * t)).all():
                return np.asarray(t[0] - excess / density)  # each perturbed copy takes its own last step
            low, high = (low, t) if (first(excess) > 0).all() else (t, high)
            tail = first(law.sf(t))
            t = A.midpoint(A.real(t + A.log(tail / A.number(1 - q)) * tail / first(density)))
            if not (t > low).all() or not (t < (A.midpoint(8 * low) if high is None else high)).all():
                t = A.midpoint(8 * low if high is None else (low + high) / 2)
        raise Imprecise("the search for a quantile did not converge")


class CountDistribution(_Distribution[CountLaw]):
    """The law of a number of jobs.

    ``pmf``, ``sf`` and ``cdf`` take a real number of any size or an array, and return a result of the same
    shape. They raise ``InputError`` for what is no real number, and ``PrecisionError`` for a value without
    the promised digits.

    Example:
        >>> import numeric
        >>> number = numeric.solve("M/M/1", {"rho": 0.5}).number
        >>> round(number.pmf(2), 8), number.ppf(0.99)
        (0.125, 6)
    """

    def _at(self, method: str, n: Points, before: float, after: float) -> Any:
        given = Arguments(n, "n")
        known = np.where(given.floats < 0, before, np.where(given.floats == np.inf, after, np.nan))
        counts, whole = given.floors(np.isnan(known))
        if method == "pmf":
            known[~whole] = 0

        def quantity(solved: SteadyState, places: Array) -> Array:
            return getattr(self._law(solved), method)(counts[places])

        return self._answers.at(known, quantity, f"{self._name}.{method}", given.shape)

    def pmf(self, n: Points) -> Any:
        """Return P(N = n)."""
        return self._at("pmf", n, 0, 0)

    def sf(self, n: Points) -> Any:
        """Return P(N > n)."""
        return self._at("sf", n, 1, 0)

    def cdf(self, n: Points) -> Any:
        """Return P(N <= n)."""
        return self._at("cdf", n, 0, 1)

    def ppf(self, q: Points) -> Any:
        """Return the least n >= 0 with P(N <= n) >= q, as an integer of any size; infinity for q = 1.

        Args:
            q: A probability, or an array of them.

        Returns:
            A number, or an array in the shape of the argument.

        Raises:
            InputError: If q is outside [0, 1].
        """
        chances, shape = self._chances(q)
        counts = [self._quantile(q) for q in chances]
        found = np.array(counts, object if any(2**53 <= n < np.inf for n in counts) else None)
        return found.reshape(shape) if shape else found.item()

    def _quantile(self, q: Expr) -> float:
        if q in (sympy.S.Zero, sympy.S.One):
            return np.inf if q == 1 else 0

        def reaches(n: int) -> bool:
            return self._reaches(q, lambda _: whole_numbers([n]))

        low, high = -1, 0
        while not reaches(high):
            low, high = high, 2 * high + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return high
