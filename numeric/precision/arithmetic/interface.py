"""What every arithmetic offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self, TypeAlias

import flint
import numpy as np
import sympy
from flint import acb
from numpy.typing import ArrayLike, DTypeLike, NDArray

from derive.global_precision import working_bits

Array: TypeAlias = NDArray[Any]
"""A NumPy array of some arithmetic. A single number of that arithmetic counts as an array without axes."""

Operand: TypeAlias = Array | np.number[Any] | complex
"""An ``Array``, or a plain number of Python or NumPy: it broadcasts, but has none of an array's members."""

_LARGEST_REFINED = 64
_PIVOT_ROUNDINGS = 24


class Imprecise(ArithmeticError):
    """An algorithm could not finish with these bits, and may with more."""


def ratio_of(value: Any, bits: int) -> tuple[int, int]:
    """Return a real number as two integers: exactly if it is rational, else to ``bits`` bits."""
    if isinstance(value, sympy.Basic):
        if not value.is_Rational:
            value = sympy.Rational(value.evalf(bits // 3 + 10, maxn=10 * bits, chop=False))
        return int(value.p), int(value.q)
    if isinstance(value, int | np.integer):
        return int(value), 1
    top, bottom = value.as_integer_ratio()
    return int(top), int(bottom)


def bits_below_one(value: Any) -> int:
    """Return the whole part of -log2 of an exact positive number, or 0 if the number is 1 or more."""
    if isinstance(value, sympy.Basic) and not value.is_Rational:
        value = sympy.Rational(value.evalf(maxn=20_000))  # such as 1 - load, where many digits may cancel
    top, bottom = ratio_of(value, 53)
    return max(0, (bottom // top).bit_length() - 1)


def whole_numbers(counts: Sequence[int]) -> Array:
    """Return counts as an array that can be added to without overflow: large ones stay Python's integers."""
    return np.array(counts, np.int64 if max(counts, default=0) < 2**53 else object)


class Arithmetic(ABC):
    """Real and complex floating-point numbers of one precision."""

    bits: int
    hardware: bool
    dtype: Any
    eps: Any
    """The spacing of numbers near one, as a number of this arithmetic."""

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, *details: object) -> None: ...

    @abstractmethod
    def ratio(self, top: int, bottom: int = 1) -> Array:
        """Return the number nearest to a ratio of integers."""

    def number(self, value: Any) -> Array:
        """Return an exact real number (an integer, a ``Fraction`` or SymPy's) in this arithmetic."""
        return self.ratio(*ratio_of(value, self.bits))

    def array(self, values: Any) -> Array:
        """Return nested lists of exact real numbers as an array."""
        given = np.array(values, dtype=object)
        return np.array([self.number(value) for value in given.flat], self.dtype).reshape(given.shape)

    @abstractmethod
    def convert(self, x: Operand) -> Array:
        """Return the numbers of any arithmetic in this one, as from a coarser solve to start a finer."""

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        """Return real zeros. Make them ``complex`` before storing complex numbers in them."""
        return np.full(shape, self.ratio(0), self.dtype)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Return an array to be filled, in the order of memory that suits this arithmetic."""
        return np.empty(shape, dtype)

    def eye(self, size: int) -> Array:
        """Return the identity matrix."""
        result = self.zeros((size, size))
        np.fill_diagonal(result, self.ratio(1))
        return result

    def integers(self, counts: ArrayLike) -> Array:
        """Return an array of integers, of any size, in a form that this arithmetic multiplies by."""
        try:
            return np.asarray(counts).astype(self.dtype)
        except (OverflowError, ValueError):
            raise Imprecise("a count is beyond the range of floats") from None

    def within_range(self, x: Array) -> Array:
        """Return ``x``, with NaN wherever it is so small or so large that it may have left the range."""
        return x

    def perturb(self, x: Array, size: Operand | None = None) -> Array:
        """Return ``x``. A perturbed run moves it by about a rounding, or by about the relative ``size``."""
        return x

    @abstractmethod
    def with_error(self, x: Array, magnitude: Operand) -> Array:
        """Return ``x``, made to show an error of one rounding of ``magnitude`` that all runs may share."""

    def difference(self, a: Operand, b: Array) -> Array:
        """Return ``a - b``, made to show the last rounding of ``b``, which may be the same in all runs."""
        return self.with_error(a - b, self.abs(b))

    @property
    @abstractmethod
    def pi(self) -> Array:
        """The number pi."""

    @cached_property
    def i(self) -> Array:
        """The imaginary unit."""
        return self.complex(self.ratio(0)) + 1j

    def unit_roots(self, n: int) -> Array:
        """Return exp(2 pi i j/n) for j = 0 .. n - 1, exactly where that is 1, i, -1 or -i."""
        with working_bits(self.bits + 20):
            roots = np.array([acb(flint.fmpq(2 * j, n)).exp_pi_i() for j in range(n)], object)
        return self.perturb(self.convert(roots))

    @staticmethod
    def is_complex(x: Array) -> bool:
        """Say whether an array is of a complex type, whatever its imaginary parts are."""
        return acb in set(map(type, x.flat)) if x.dtype == object else bool(x.dtype.kind == "c")

    def power(self, x: Array, y: Array) -> Array:
        """Return the principal value of ``x**y``, which is complex if ``x`` is negative."""
        return self.exp(y * self.log(x))

    # Elementwise functions. sqrt and log of negative reals are complex, with the cut approached from above.
    exp: Callable[[Array], Array]
    expm1: Callable[[Array], Array]
    log: Callable[[Operand], Array]
    log1p: Callable[[Array], Array]
    sqrt: Callable[[Array], Array]
    real: Callable[[Array], Array]
    imag: Callable[[Array], Array]
    conj: Callable[[Array], Array]
    complex: Callable[[Array], Array]
    abs: Callable[[Operand], Array]
    """Moduli, which can be compared with ``<`` and have the full range of the arithmetic."""
    midpoint: Callable[[Array], Array]
    """The same numbers without their radii. Real ones can then be compared with ``<``."""
    finite: Callable[[Array], Array]
    """A boolean array: which numbers are neither infinite nor NaN."""

    @abstractmethod
    def matmul(self, a: Array, b: Array) -> Array:
        """Return ``a @ b`` for stacks of matrices."""

    def row_sums(self, a: Array) -> Array:
        """Return the sums along the last axis."""
        return a.sum(-1)

    def real_matmul(self, a: Array, b: Array) -> Array:
        """Return the real part of ``a @ b``."""
        return self.real(self.matmul(a, b))

    @abstractmethod
    def solve(self, a: Array, b: Array) -> Array:
        """Return x with ``a @ x = b`` for stacks of matrices; NaN where ``a`` is singular."""

    def solve_refined(self, a: Array, b: Array) -> Array:
        """Return ``solve`` for one matrix, after a step of iterative refinement.

        Row swaps can add a small entry to a large one that cancels later, which loses it in every run alike.
        After the step, the error is that of rounding each entry of ``a`` and ``b`` (Skeel 1980). With
        python-flint the entries would have to be 38 orders apart, and large systems are spared the cost.
        """
        solver = self.solver(a)
        x = solver(b)
        if not self.hardware and len(a) > _LARGEST_REFINED:
            return x
        return self.midpoint(x + solver(self.midpoint(b - self.matmul(a, x))))

    def solver(self, a: Array) -> Callable[[Array], Array]:
        """Return ``solve`` for one matrix and many right-hand sides in turn."""
        return partial(self.solve, a)

    def invert(self, a: Array, upper: bool = False) -> Array:
        """Return the inverses of matrices whose diagonal dominates each row, and may be ``upper`` triangular.

        The transpose needs no row swaps, so signs stay apart and small entries keep their digits.
        """
        return self.solve(a.swapaxes(-1, -2), self.eye(a.shape[-1])).swapaxes(-1, -2)

    def mean_times(self, moves: Array, exits: Array) -> Array:
        """Return the mean times in a set of states, from the rates within it and the rates out of it.

        With chances for rates, these are mean numbers of visits. The diagonal of ``moves`` is ignored. Each
        entry keeps its relative accuracy, however rare an exit is: the chances of leaving sum to one only if
        no pivot has cancelled, and otherwise each half of the states is eliminated with its own exits.
        """
        if moves.shape[-1] == 1:
            return 1 / self.midpoint(exits[..., None])
        times = self._times_by_pivots(moves, exits)
        if times is not None:
            defects = self.abs(self.matmul(times, exits[..., None]) - 1)
            if (
                np.count_nonzero(defects < self.eps * (_PIVOT_ROUNDINGS if self.hardware else 2**24))
                == exits.size
            ):
                return times
        return self._times_by_halves(moves, exits)

    def _times_by_halves(self, moves: Array, exits: Array) -> Array:
        half, mul = moves.shape[-1] // 2, self.matmul
        onward, back, direct = moves[..., :half, half:], moves[..., half:, :half], exits[..., :half]
        first = self.mean_times(moves[..., :half, :half], direct + self.row_sums(onward))
        right, left = mul(first, onward), mul(back, first)
        last = self.mean_times(
            moves[..., half:, half:] + mul(back, right),
            exits[..., half:] + mul(left, direct[..., None])[..., 0],
        )
        times = np.empty(moves.shape, last.dtype)
        times[..., half:, half:] = last
        times[..., half:, :half] = lower = mul(last, left)
        times[..., :half, half:] = mul(right, last)
        times[..., :half, :half] = first + mul(right, lower)
        return times

    def _times_by_pivots(self, moves: Array, exits: Array) -> Array | None:
        """Return ``mean_times`` by an ordinary inverse, or None if products of blocks are quicker."""
        system, diagonal = -moves, np.arange(moves.shape[-1])
        system[..., diagonal, diagonal] = self.ratio(0)
        system[..., diagonal, diagonal] = exits - system.sum(-1)
        return self.invert(system)


def each_matrix(function: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    """Apply a function of two matrices along their broadcast batch axes."""
    batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = np.broadcast_to(a, batch + a.shape[-2:]), np.broadcast_to(b, batch + b.shape[-2:])
    results = [function(a[index], b[index]) for index in np.ndindex(*batch)]
    return np.array(results).reshape(batch + results[0].shape)
