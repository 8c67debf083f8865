"""Read users' arguments exactly, evaluate quantities to the promised digits, and convert the results."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import sympy

from derive.errors import InputError
from derive.pickles import Call, PublicName
from derive.values import Expr, Value, exact, sign
from numeric.precision.adaptive import DEFAULT_DIGITS, AdaptivePrecision
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, to_mpmath, whole_numbers
from numeric.steady_state import Problem, SteadyState

Points: TypeAlias = Value | Array | Sequence["Points"]
"""What users may give as the argument of a law: a real number, or an array or nested lists of them."""


class Arguments:
    """A user's scalar or array of real numbers, flattened. Infinities are allowed, and NaN is not."""

    def __init__(self, given: Points, name: str) -> None:
        self.name = name
        self.shape: tuple[int, ...] = ()
        if (type(given) is float or type(given) is int) and abs(given) < 2**53:  # the usual argument
            self._given, self._plain, self.floats = np.array([given]), True, np.array([given], float)
            return
        try:
            array = np.asarray(given)
            if array.dtype == np.float64 and array is not given and (np.abs(array) >= 2**53).any():
                array = np.asarray(given, object)  # NumPy may have rounded large integers to floats
        except ValueError:
            raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
        self.shape = array.shape
        self._given = array.ravel()
        self._plain = array.dtype.kind in "iu" or array.dtype == np.float64
        if self._plain and not np.isnan(array).any():
            self.floats = self._given.astype(float)
        else:
            self.floats = np.array([self._float(place) for place in range(array.size)], float)

    def _float(self, place: int) -> float:
        """Return a float near an argument, which is zero or infinite only if the argument is."""
        if self._given[place] in (math.inf, -math.inf, sympy.oo, -sympy.oo):
            return float(self._given[place])
        value = self.exact(place)
        size = min(max(abs(float(value)), math.ulp(0)), sys.float_info.max)
        return (sign(value) or 0) * size

    def exact(self, place: int | np.integer[Any]) -> Expr:
        """Return one finite argument exactly: a float is the decimal that was typed."""
        value = exact(self._given[place], self.name)
        if not value.is_number:
            raise InputError(f"{self.name} must be a number, not {value}; closed_form takes symbols")
        return value

    def floors(self, wanted: Array) -> tuple[Array, Array]:
        """Return the whole parts of the arguments where ``wanted``, and which are whole numbers."""
        floats = np.where(wanted, self.floats, 0)
        if self._plain and np.all(floats < 2**53):
            return floats.astype(np.int64), floats == np.floor(floats)
        given = [self.exact(place) if wanted[place] else sympy.S.Zero for place in range(len(floats))]
        return whole_numbers([int(x) for x in given]), np.array([x.is_Integer for x in given], bool)

    def outside(self, below_zero: float, at_infinity: float) -> Array:
        """Return these values at the negative and the infinite arguments, and NaN at the others."""
        if not self.shape and 0 <= self.floats.item() < math.inf:
            return np.array([math.nan])
        return np.where(self.floats < 0, below_zero, np.where(self.floats == np.inf, at_infinity, np.nan))

    def numbers(self, A: Arithmetic, places: Array) -> Array:
        """Return the finite arguments at these places in an arithmetic."""
        if not (A.hardware and self._plain):
            return A.array([self.exact(place) for place in places])
        if A.bits <= 53:
            return A.convert(self.floats[places])
        # Extended floats read the decimals again: the rounding of a float64 is far above their own.
        return A.convert(
            np.array([np.longdouble(repr(x)) for x in self._given[places].tolist()], np.longdouble)
        )


def _parts(value: Any) -> tuple[Any, Any]:
    if isinstance(value, complex | np.complexfloating) or hasattr(value, "_mpc_"):
        return value.real, value.imag
    return value.as_real_imag() if isinstance(value, sympy.Expr) and value.is_number else (value, 0)


class ComplexArguments:
    """A user's scalar or array of finite real or complex numbers, flattened."""

    def __init__(self, given: object, name: str) -> None:
        try:
            array = np.asarray(given)
        except ValueError:
            raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
        parts = (
            np.frompyfunc(_parts, 1, 2)(array) if array.dtype.kind not in "iufc" else (array.real, array.imag)
        )
        self.real, self.imag = (Arguments(part, name) for part in parts)
        if not (np.isfinite(self.real.floats).all() and np.isfinite(self.imag.floats).all()):
            raise InputError(f"{name} must be finite, not {given}")
        self.shape, self.size, self.is_real = array.shape, array.size, not self.imag.floats.any()

    def exact(self, place: int | np.integer[Any]) -> tuple[Expr, Expr]:
        """Return the real and the imaginary part of one argument."""
        return self.real.exact(place), self.imag.exact(place)

    def equals(self, value: int) -> Array:
        """Say which arguments are exactly this integer."""
        found = (self.real.floats == value) & (self.imag.floats == 0)
        found[found] = [self.real.exact(place) == value for place in np.flatnonzero(found)]
        return np.asarray(found)

    def numbers(self, A: Arithmetic, places: Array) -> Array:
        """Return the arguments at these places in an arithmetic, as real numbers if they all are."""
        real = self.real.numbers(A, places)
        return A.perturb(real if self.is_real else A.midpoint(real + A.i * self.imag.numbers(A, places)))


def _precision(
    problem: Problem, digits: int, tried: Sequence[Arithmetic] = ()
) -> AdaptivePrecision[SteadyState]:
    """Return the solves of a problem, but for those in arithmetics that a shortcut has ``tried``."""
    while problem.is_shortcut and not problem.hardware:
        problem = problem.fallback
    return AdaptivePrecision(
        problem.steady_state,
        digits,
        [A for A in problem.hardware if A not in tried],
        problem.perturbs_itself,
        problem.spare_bits,
        problem.with_extended,
        (lambda: _precision(problem.fallback, digits, problem.hardware)) if problem.is_shortcut else None,
    )


class Answers:
    """Evaluates functions of a ``SteadyState`` to the promised digits."""

    def __init__(self, problem: Problem, digits: int | None) -> None:
        self._problem, self.digits = problem, digits

    @cached_property
    def precision(self) -> AdaptivePrecision[SteadyState]:
        return _precision(self._problem, self.digits or DEFAULT_DIGITS)

    @cached_property
    def quick_measures(self) -> Mapping[str, Any]:
        found = self._problem.quick_measures(self.digits or DEFAULT_DIGITS)
        return {name: self.publish(x) for name, x in found.items()}

    @property
    def solve_call(self) -> Call:
        """The call of ``numeric.solve`` that gives these answers. Solutions and their laws pickle as that."""
        problem = self._problem
        return Call(PublicName("numeric:solve"), problem.model, None, self.digits, **problem.options)

    def publish(self, x: Any) -> Any:
        """Return a float, or an mpmath number if digits were asked for or no float can hold it."""
        if self.digits is None and type(x) is float:
            return x
        if self.digits is None and isinstance(x, float | complex | int):
            return complex(x) if isinstance(x, complex) else float(x)
        if self.digits is None and isinstance(x, np.longdouble) and 1e-300 < abs(x) < 1e300:
            return float(x)
        number = to_mpmath(x, math.ceil(((self.digits or 30) + 3) * math.log2(10)))
        if self.digits is None and (
            number in (0, math.inf) or sys.float_info.min <= abs(number) <= sys.float_info.max
        ):
            return complex(number) if hasattr(number, "_mpc_") else float(number)
        return number

    def constant(self, value: Expr) -> Any:
        """Return an exact real number, as ``publish`` does."""
        if self.digits is None and value.is_Rational and math.isfinite(near := FLOAT.number(value)):
            return float(near)
        with Flint(4 * self.precision.digits + 64) as A:
            return self.publish(A.number(value))

    def publish_each(self, values: Array) -> list[Any]:
        """Return a flat array as a list."""
        is_plain = self.digits is None and values.dtype in (np.float64, np.complex128)
        return list(values.tolist() if is_plain else map(self.publish, values))

    def publish_all(self, values: Array, shape: tuple[int, ...]) -> Any:
        """Return a flat array in the shape of its arguments: a scalar for a scalar."""
        if self.digits is not None or values.dtype not in (np.float64, np.complex128):
            values = np.array(self.publish_each(values), None if self.digits is None else object)
        return values.reshape(shape) if shape else values.item()

    def scalar(self, quantity: Callable[[SteadyState], Array], what: str) -> Any:
        """Return one number."""
        return self.publish(self.precision.value(quantity, what))

    def at(
        self, known: Array, quantity: Callable[[SteadyState, Array], Array], what: str, shape: tuple[int, ...]
    ) -> Any:
        """Fill in the places where ``known`` is NaN, from ``quantity(solved, places)``."""
        places = np.isnan(known).nonzero()[0]
        found = self.precision.values(lambda solved, some: quantity(solved, places[some]), len(places), what)
        values = known.astype(found.dtype)
        values[places] = found
        return self.publish_all(values, shape)
