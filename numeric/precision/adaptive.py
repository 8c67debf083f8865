"""Right or refused: estimate the error of each number, and raise the precision until it is small.

A model is solved in one arithmetic after another, and in each only when some number needs it.

* In hardware floats the solve is repeated with its inputs and intermediate results moved by a rounding
  (stochastic arithmetic). The spread of these *perturbed runs* about the result, times a margin, is the
  error. A solver either is run again for each, or computes them all at once as copies along a leading axis.
* With python-flint, the solve is compared with one of fewer bits.

Neither sees an error that all runs share. The code that could make one adds a bound on it to the runs,
through ``Arithmetic.perturb`` and ``Arithmetic.with_error``.

Quantities are plain functions of a solve, so a far tail or a variance gets its own estimate.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from derive.errors import PrecisionError
from derive.progress import computing
from numeric.precision.arithmetic import (
    EXTENDED,
    FLOAT,
    Arithmetic,
    Array,
    Flint,
    Hardware,
    Imprecise,
    Operand,
)
from numeric.precision.arithmetic.hardware import SMALLEST

DEFAULT_DIGITS = 10
PERTURBED_RUNS = 3
MARGIN = 20
"""With three perturbed runs, the spread is below 1/20 of its expectation about once in 6,000 times."""

MOST_EXTRA_BITS = 12_000
_GUARD_BITS = 48
_CONFIRMING_BITS = 32
_BITS_FOR_A_ZERO = 1100
"""Rounded numbers may cancel to exactly 0. With so many bits, what they lose is below the smallest float."""

F = TypeVar("F")
_Result = TypeVar("_Result")


class LeftToFallback(Imprecise):
    """A shortcut does not have this quantity, so its other arithmetics need not be tried."""


def tolerance(digits: int) -> float:
    """Return the relative error that leaves ``digits`` digits right, whatever the leading one is."""
    return 0.5 * 10.0**-digits


def _is_one_float(copies: Array) -> bool:
    """Say whether these are copies of one real hardware float, which Python judges faster than NumPy."""
    return copies.dtype.kind == "f" and copies.size == len(copies)


def spread(A: Arithmetic, copies: Array) -> Array:
    """Return the relative error of ``copies[0]``, from the perturbed runs after it, or else NaN."""
    if _is_one_float(copies):
        result, *others = copies.ravel().tolist()
        distance = math.hypot(*[other - result for other in others])
        if distance and SMALLEST < abs(result) < 1 / SMALLEST:
            return np.array(
                MARGIN * distance / math.sqrt(len(others)) / abs(result), float, ndmin=copies.ndim - 1
            )
    size = A.abs(copies[0])
    shares = np.asarray(A.abs(copies[1:] - copies[0]) / size, float)
    error = MARGIN * np.sqrt((shares * shares).sum(0) / len(shares))
    if not A.hardware:
        return error
    if not error.all():
        # Runs may rightly agree to the last bit on 1 - x for a small x. Anywhere else, exact agreement means
        # that cancellation or underflow has left them few floats to choose from.
        full = np.ldexp(np.frexp(size)[0], A.bits - 10) % 1 != 0
        error = np.where((error > 0) | (size == 1) | (full & (size > 0.1) & (size < 1)), error, np.nan)
    return np.where(A.finite(A.within_range(size)), error, np.nan)


def agree_roughly(A: Arithmetic, copies: Array) -> Array | np.bool_:
    """Say where all runs agree to three digits. ``copies`` has the result first, and then the other runs."""
    if copies.ndim == 1 and _is_one_float(copies):
        result, *others = copies.tolist()
        return np.bool_(all(abs(other - result) < abs(result / 1000) for other in others))
    close = A.abs(copies[1:] - copies[:1]) < A.abs(copies[:1] / 1000)
    return np.asarray(close, bool).all(0)


class _Run(NamedTuple, Generic[F]):
    arithmetic: Arithmetic
    solved: F


class AdaptivePrecision(Generic[F]):
    """The solves of one problem at rising precision.

    ``solve(arithmetic)`` may raise ``Imprecise``. ``hardware`` lists the floats worth trying, and
    ``perturbs_itself`` says that in them each result has a leading axis: the value, then its copies.
    If ``with_extended``, the last perturbed run is replaced by one in extended floats, where there are any.
    If there is a ``fallback``, it builds the solves that take the place of those with python-flint.
    """

    def __init__(
        self,
        solve: Callable[[Arithmetic], F],
        digits: int,
        hardware: Sequence[Arithmetic] = (FLOAT,),
        perturbs_itself: bool = False,
        spare_bits: int = 0,
        with_extended: bool = False,
        fallback: Callable[[], AdaptivePrecision[F]] | None = None,
    ) -> None:
        self.digits = digits
        self._solve = solve
        self._hardware = hardware if digits <= DEFAULT_DIGITS + 2 else ()
        self._perturbs_itself = perturbs_itself
        self._spare_bits = spare_bits
        self._with_extended = with_extended and EXTENDED.bits > FLOAT.bits
        self._find_fallback = fallback
        self._runs: dict[tuple[int, int], _Run[F] | None] = {}
        self._obstacle = "the error estimate stayed too large"

    @cached_property
    def _fallback(self) -> AdaptivePrecision[F] | None:
        return self._find_fallback() if self._find_fallback else None

    def _run(self, key: tuple[int, int], arithmetic: Callable[[], Arithmetic]) -> _Run[F] | None:
        if key not in self._runs:
            with arithmetic() as A:
                try:
                    self._runs[key] = _Run(A, self._solve(A))
                except Imprecise as obstacle:
                    self._runs[key], self._obstacle = None, str(obstacle)
        return self._runs[key]

    def _variant(self, A: Arithmetic, seed: int) -> Arithmetic:
        """Return the arithmetic of one run in hardware floats. Run 0 gives the result."""
        if seed == PERTURBED_RUNS and self._with_extended:
            return EXTENDED
        return Hardware(A.dtype, seed) if seed else A

    def _precisions(self) -> Iterator[list[_Run[F]]]:
        """Yield the runs at each precision: the one that gives the result, then those to compare it with."""
        for place, A in enumerate(self._hardware):
            runs = []
            for seed in range(1 if self._perturbs_itself else 1 + PERTURBED_RUNS):
                run = self._run((place, seed), lambda: self._variant(A, seed))  # noqa: B023
                if run is None:
                    break
                runs.append(run)
            else:
                yield runs
        if self._find_fallback:
            return
        first = max(96, math.ceil(self.digits * math.log2(10)) + _GUARD_BITS) + self._spare_bits
        bits, coarser = first, None
        while bits < 3 * first + MOST_EXTRA_BITS:
            run = self._run((bits, -1), lambda: Flint(bits))  # noqa: B023
            if run and coarser:
                yield [run, coarser]
            bits = bits + _CONFIRMING_BITS if run and not coarser else int(1.6 * bits)
            coarser = run

    def values(
        self,
        quantity: Callable[[F, Array], Array],
        count: int,
        what: str,
        scale: Operand | None = None,
        hardware_digits: int | None = None,
    ) -> Array:
        """Return ``count`` numbers with the promised digits; only those that need more bits get them.

        ``quantity(solved, places)`` gives the numbers at those places, along its last axis. A number
        that may be zero has no relative error, so one below ``scale * 10**(-4 * digits)`` is returned as 0.
        If ``hardware_digits`` is given, perturbed runs need to agree on only that many.
        """
        computing(what)
        results = np.empty(count, object)
        places = np.arange(count)
        allowed = tolerance(hardware_digits or self.digits)
        for runs in self._precisions() if count else ():
            try:
                found, probes = zip(*[self._with_probes(run, quantity, places) for run in runs], strict=True)
            except Imprecise as obstacle:
                self._obstacle = str(obstacle)
                if self._find_fallback and isinstance(obstacle, LeftToFallback):
                    break
                continue
            with runs[0].arithmetic as A:
                if not self._resolved(A, probes):
                    continue
                if A in self._hardware:
                    copies = found[0] if self._perturbs_itself else np.array(found)
                    value = copies[0] if self._perturbs_itself else found[0]
                    good = spread(A, copies) <= allowed
                else:
                    value, good = self._compare(A, found[0], found[1], scale, runs[0].solved)
            if len(places) == count and good.all():
                return value
            results[places[good]] = list(value[good])
            places = places[~good]
            if not len(places):
                break
        if len(places) and self._fallback:
            rest = self._fallback.values(
                lambda solved, some: quantity(solved, places[some]), len(places), what, scale, hardware_digits
            )
            if len(places) == count:
                return rest
            results[places] = list(rest)
        elif len(places):
            raise PrecisionError(
                f"{what} could not be found to {self.digits} digits, "
                f"even with {MOST_EXTRA_BITS:,} more bits: {self._obstacle}"
            )
        return results

    @staticmethod
    def _with_probes(
        run: _Run[F], quantity: Callable[[F, Array], Array], places: Array
    ) -> tuple[Array, Sequence[Array]]:
        """Return a quantity in one run, and then the run's condition probes, if it has any."""
        with run.arithmetic:
            return quantity(run.solved, places), getattr(run.solved, "condition_probes", ())

    @staticmethod
    def _resolved(A: Arithmetic, probes: Sequence[Sequence[Array]]) -> bool:
        """Say whether the runs agree on each of their condition probes."""
        return not probes[0] or all(
            agree_roughly(A, np.concatenate(probe, None)) for probe in zip(*probes, strict=True)
        )

    def value(self, quantity: Callable[[F], Array], what: str, scale: Operand | None = None) -> Any:
        """Return one number with the promised digits."""
        return self.values(lambda solved, _: np.asarray(quantity(solved))[..., None], 1, what, scale)[0]

    def sign(self, quantity: Callable[[F], Array], what: str, scale: Operand) -> int:
        """Return the sign of a real number, which needs far fewer digits; 0 if it is negligible."""
        found = self.values(lambda solved, _: np.asarray(quantity(solved))[..., None], 1, what, scale, 3)[0]
        if isinstance(found, float):
            return int(np.sign(found))
        with Flint(64) as A:
            return int(A.convert(found) > 0) - int(A.convert(found) < 0)

    def any_run(self, look: Callable[[F], _Result]) -> _Result:
        """Return something that is exact in every solve, such as a shape or a label."""
        for runs in self._precisions():
            try:
                with runs[0].arithmetic:
                    return look(runs[0].solved)
            except Imprecise as obstacle:
                self._obstacle = str(obstacle)
                if self._find_fallback and isinstance(obstacle, LeftToFallback):
                    break
        if self._fallback:
            return self._fallback.any_run(look)
        raise PrecisionError(f"the model could not be solved at any precision: {self._obstacle}")

    def _compare(
        self, A: Arithmetic, fine: Array, coarse: Array, scale: Operand | None, solved: F
    ) -> tuple[Array, Array]:
        """Return the finer run's numbers, and which of them have the promised digits.

        The coarser run must have those digits too. Its error need not shrink with more bits: a small part
        of a sum may be without one right digit in both runs, while they agree on the large part.
        """
        size, gap = A.abs(fine), A.abs(fine - coarse)
        allowed = A.ratio(1, 20 * 10**self.digits)
        # Both runs may lose the same term in one exact cancellation. The last sum's radius shows that.
        radius = np.array([ball.rad().mid() for ball in fine + A.ratio(0)], object)
        sharp = radius <= A.midpoint(size * allowed)
        good = sharp & (gap < A.midpoint(size * allowed))
        if A.bits >= _BITS_FOR_A_ZERO or scale is not None or not getattr(solved, "may_cancel", True):
            good |= np.array([x == 0 and y == 0 for x, y in zip(fine, coarse, strict=True)], bool)
        if scale is not None:
            negligible = A.midpoint(A.abs(A.convert(np.asarray(scale))) * A.ratio(1, 10 ** (4 * self.digits)))
            zero = ~good & (A.midpoint(size + gap + radius) < negligible)
            fine, good = np.where(zero, A.ratio(0), fine), good | zero
        return fine, good & A.finite(fine)
