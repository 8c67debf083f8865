"""The laws that a solution offers, with the methods of ``scipy.stats`` and the promised digits."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import mpmath
import numpy as np
import sympy

from derive.errors import InputError, PrecisionError, TooLargeError, UnsupportedError
from derive.global_precision import ThreadSafe
from derive.pickles import Reduction
from derive.text.quantities import usual_method
from derive.values import Expr, show
from numeric.answers import Answers, Arguments, ComplexArguments, Points
from numeric.mixtures.laws import CountLaw, TimeLaw, unperturbed
from numeric.mixtures.quantiles import count_guesses, excess, is_lower, time_quantiles
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, whole_numbers
from numeric.steady_state import SteadyState

HIGHEST_MOMENT = 1000
L = TypeVar("L", TimeLaw, CountLaw)


def converges(answers: Answers, decay_rate: Callable[[SteadyState], Array], growth: Expr, what: str) -> bool:
    """Say whether a decay rate is above a positive ``growth``. They are equal if 4 times the digits agree."""
    with Flint(64) as A:
        scale = A.number(growth)

    def margin(solved: SteadyState) -> Array:
        return decay_rate(solved) - solved.arithmetic.number(growth)

    return answers.precision.sign(margin, what, scale) > 0


class _Distribution(ThreadSafe, Generic[L]):
    def __init__(self, answers: Answers, name: str, law: Callable[[SteadyState], L]) -> None:
        answers.precision.any_run(law)  # a model that lacks the law says so at once
        self._answers = answers
        self._name = name
        self._law: Callable[[SteadyState], L] = law

    def __reduce__(self) -> Reduction:
        return self._answers.solve_call.attribute(self._name)

    def __repr__(self) -> str:
        try:
            return f"<distribution of {self._name}, with mean {self.mean()}>"
        except UnsupportedError:  # a heavy tail may have no mean
            return f"<distribution of {self._name}>"

    if not TYPE_CHECKING:  # type checkers would take any name for an attribute

        def __getattr__(self, name):
            if hint := usual_method(vars(self).get("_name", ""), name):
                raise AttributeError(f"a distribution has no attribute {name!r}.{hint}")
            return object.__getattribute__(self, name)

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
            InputError: If an order is negative or not an integer.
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

    def _decay_rate(self, solved: SteadyState) -> Any:
        return self._law(solved.for_decay_rates).decay_rate

    @cached_property
    def decay_rate(self) -> Any:
        """The rate r for which the tail falls like exp(-r t), or exp(-r n), up to slower factors.

        It is infinite if the distribution is bounded, and 0 if its tail is heavy.
        """
        if self._answers.precision.any_run(self._decay_rate) is None:
            return self._answers.publish(np.inf)
        return self._answers.scalar(self._decay_rate, f"{self._name}.decay_rate")

    def _converges(self, growth: Expr) -> bool:
        """Say whether the mean of exp(growth X) is finite, for a positive ``growth``."""
        what = f"{self._name}.decay_rate"
        return self.decay_rate == np.inf or converges(self._answers, self._decay_rate, growth, what)

    def _transformed(
        self, method: str, given: ComplexArguments, one: int, values: Callable[[L, Array, Array], Array]
    ) -> Any:
        """Return ``values(law, arguments, places)``, which are 1 at the argument ``one``."""

        def quantity(solved: SteadyState, places: Array) -> Array:
            A: Arithmetic = solved.arithmetic
            found = values(self._law(solved), given.numbers(A, places), places)
            return A.real(found) if given.is_real else A.complex(found)

        known = np.where(given.equals(one), 1.0, np.nan)
        return self._answers.at(known, quantity, f"{self._name}.{method}", given.shape)

    def _chances(self, q: Points) -> tuple[list[Expr], tuple[int, ...]]:
        given = Arguments(q, "q")
        floats = given.floats.tolist()
        inside = all(0 <= x <= 1 for x in floats)
        chances = [given.exact(place) for place in range(len(floats))] if inside else []
        if not inside or any(x == 1 and chance > 1 for x, chance in zip(floats, chances, strict=True)):
            raise InputError(f"q must be a probability, from 0 to 1, not {q}")
        return chances, given.shape

    def _reaches(self, q: Expr, at: Callable[[SteadyState], Array]) -> bool:
        """Say whether cdf >= q. They count as equal if they agree to four times the digits."""
        side = q if is_lower(q) else 1 - q
        if not (scale := FLOAT.number(side)) > 1e-290:
            with Flint(64) as A:
                scale = A.number(side)
        sign = self._answers.precision.sign(
            lambda solved: excess(self._law(solved), q, at(solved))[..., 0], f"{self._name}.ppf", scale
        )
        return sign >= 0


class TimeDistribution(_Distribution[TimeLaw]):
    """The distribution of a time. A wait has an atom at zero, which ``pdf`` leaves out.

    ``sf``, ``cdf`` and ``pdf`` take a real time or an array of times, and return a result of the same shape.
    They raise ``InputError`` for anything but a real number, and ``PrecisionError`` for a value without the
    promised digits.

    Example:
        >>> import numeric
        >>> wait = numeric.solve("M/M/1", {"rho": 0.5}).wait
        >>> wait.sf([0, 2]).round(8).tolist(), round(wait.ppf(0.9), 8)
        ([0.5, 0.18393972], 3.21887582)
        >>> round(wait.transform(1), 8), round(wait.decay_rate, 8)
        (0.66666667, 0.5)
    """

    def __init__(
        self, answers: Answers, name: str, law: Callable[[SteadyState], TimeLaw], has_atom: bool = True
    ) -> None:
        super().__init__(answers, name, law)
        self._may_have_atom = has_atom

    @cached_property
    def _has_atom(self) -> bool:
        precision = self._answers.precision
        return self._may_have_atom and not precision.any_run(lambda run: self._law(run).never_zero)

    @cached_property
    def _starts_flat(self) -> bool:
        """Whether the density is zero at t = 0, as it is after a service of two stages or more."""

        def density(solved: SteadyState) -> Array:
            law = self._law(solved)
            return law.pdf(solved.arithmetic.zeros(1))[..., 0] * law.moment(1)

        return not self._answers.precision.sign(density, f"{self._name}.pdf", 1)

    def _at(self, method: str, t: Points, before: float, after: float) -> Any:
        given = Arguments(t, "t")
        known = given.outside(before, after)
        if not (given.floats.all() or self._has_atom) and (method != "pdf" or self._starts_flat):
            known[given.floats == 0] = before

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

    def transform(self, s: object) -> Any:
        """Return the Laplace-Stieltjes transform E[exp(-s W)].

        Args:
            s: A real or complex number, or an array of them.

        Returns:
            A number, or an array in the shape of the argument.

        Raises:
            InputError: If the real part of s is negative and not above ``-decay_rate``.
        """
        given = ComplexArguments(s, "s")
        growth = max((-given.real.exact(j) for j in np.flatnonzero(given.real.floats < 0)), default=None)
        if growth is not None and not self._converges(growth):
            edge = f"> {mpmath.nstr(-mpmath.mpf(self.decay_rate), 10)}" if self.decay_rate else ">= 0"
            raise InputError(
                f"{self._name}.transform(s) converges only for Re s {edge}, which is minus the decay rate, "
                f"and not at Re s = {show(-growth)}"
            )
        return self._transformed("transform", given, 0, lambda law, s, _: law.transform(s))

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
                return 0 if self._answers.precision.any_run(lambda run: self._law(run).is_zero) else np.inf
            return 0 if q == 0 or self._reaches(q, lambda solved: solved.arithmetic.zeros(1)) else np.nan

        def quantiles(solved: SteadyState, places: Array) -> Array:
            return self._quantiles(solved, [chances[place] for place in places])

        return self._answers.at(
            np.array([known(q) for q in chances], float), quantiles, f"{self._name}.ppf", shape
        )

    def _quantiles(self, solved: SteadyState, chances: list[Expr]) -> Array:
        lower = np.array([is_lower(q) for q in chances])
        sides = [side for side in (lower.nonzero()[0], (~lower).nonzero()[0]) if len(side)]
        found = [
            time_quantiles(self._law(solved), [chances[j] for j in side], np.ones(len(side), bool))
            for side in sides
        ]
        if len(sides) == 1:
            return found[0]
        return np.concatenate(found, -1)[..., np.argsort(np.concatenate(sides))]


class CountDistribution(_Distribution[CountLaw]):
    """The distribution of a number of jobs.

    ``pmf``, ``sf`` and ``cdf`` take a real number of any size or an array, and return a result of the same
    shape. They raise ``InputError`` for anything but a real number, and ``PrecisionError`` for a value
    without the promised digits.

    Example:
        >>> import numeric
        >>> number = numeric.solve("M/M/1", {"rho": 0.5}).number
        >>> round(number.pmf(2), 8), number.ppf(0.99)
        (0.125, 6)
        >>> round(number.pgf(0.5), 8), round(number.decay_rate, 8)
        (0.66666667, 0.69314718)
    """

    def _at(self, method: str, n: Points, before: float, after: float) -> Any:
        given = Arguments(n, "n")
        known = given.outside(before, after)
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

    def pgf(self, z: object) -> Any:
        """Return the probability generating function E[z**N].

        Args:
            z: A real or complex number, or an array of them.

        Returns:
            A number, or an array in the shape of the argument.

        Raises:
            InputError: If the modulus of z is above 1 and not below ``exp(decay_rate)``.
        """
        given = ComplexArguments(z, "z")
        sizes, zero = np.hypot(given.real.floats, given.imag.floats), given.equals(0)
        largest = np.flatnonzero(sizes >= sizes.max(initial=1) * (1 - 1e-12))
        square = max((x**2 + y**2 for x, y in map(given.exact, largest)), default=1)
        if square > 1 and not self._converges(sympy.log(square) / 2):
            edge = f"< {mpmath.nstr(mpmath.exp(self.decay_rate), 10)}" if self.decay_rate else "<= 1"
            raise InputError(
                f"{self._name}.pgf(z) converges only for |z| {edge}, which is exp(decay_rate), "
                f"and not at |z| = {sizes.max():.10g}"
            )

        def values(law: CountLaw, z: Array, places: Array) -> Array:
            if not zero[places].any():
                return law.pgf(z)
            return np.where(
                zero[places], law.pmf(np.zeros(1, int)), law.pgf(np.where(zero[places], z + 0.5, z))
            )

        return self._transformed("pgf", given, 1, values)

    def ppf(self, q: Points) -> Any:
        """Return the least n >= 0 with P(N <= n) >= q, as an integer of any size, or infinity if none.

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
            highest = self._answers.precision.any_run(lambda run: self._law(run).highest)
            return 0 if q == 0 else np.inf if highest is None else highest

        def reaches(n: int) -> bool:
            return self._reaches(q, lambda _: whole_numbers([n]))

        low = high = self._guess(q)
        stride = 1
        if reaches(high):
            while (low := max(high - stride, -1)) >= 0 and reaches(low):
                high, stride = low, 2 * stride
        else:
            while not reaches(high := low + stride):
                low, stride = high, 2 * stride
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        return high

    def _guess(self, q: Expr) -> int:
        """Return the quantile that one run gives, without a look at its errors."""

        def search(solved: SteadyState) -> int:
            def tail(n: Array) -> Array:
                return FLOAT.convert(unperturbed(self._law(solved).sf(n), 1))

            return int(count_guesses(tail, float(1 - q), ()))

        with suppress(PrecisionError, TooLargeError):
            # Below a run's noise, the search would go on to counts that may be costly.
            return self._answers.precision.any_run(search) if 1e-10 < float(q) < 1 - 1e-10 else 0
        return 0
