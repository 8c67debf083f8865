"""``kernel``: a user's expression as a function of arrays, which is right or refuses."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from derive.errors import InputError, PrecisionError, suggestion
from derive.values import Expr, show
from numeric.arithmetic import Array, Flint, Imprecise, to_mpmath
from numeric.kernels.balls import MOST_TERMS, Ball, Balls, Undefined
from numeric.kernels.bounded import Floats
from numeric.kernels.inputs import Input
from numeric.kernels.subjects import Subject, as_ball, read
from numeric.precision import DEFAULT_DIGITS, MOST_EXTRA_BITS, tolerance
from numeric.solvers import checked_digits

_CHUNK = 1 << 14
"""The points that go through NumPy at once."""


class Kernel:
    """An expression as a function. Call it with its ``arguments``, by position, by name or in a mapping.

    They may be scalars or arrays that broadcast. Results are floats with 10 correct digits, or with
    ``digits=N`` mpmath numbers with N. A point without such a value raises an error that names it.
    """

    def __init__(self, expression: Any, arguments: Iterable[Any] | None = None) -> None:
        self._subject: Subject = read(expression)
        self._given = expression
        self.expr: Expr = self._subject.expr
        """The expression."""
        self.arguments: tuple[Expr, ...] = _arguments(self._subject.symbols, arguments)
        """Its symbols, in the order of a call by position."""
        self._formula = self._subject.compile(self.arguments)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return Kernel, (self._given, self.arguments)

    def __repr__(self) -> str:
        return f"<kernel of ({', '.join(map(str, self.arguments))}): {self.expr}>"

    @property
    def source(self) -> str:
        """The Python source. ``A`` is the arithmetic: floats with error bounds, or balls."""
        return self._formula.source

    def __call__(self, /, *values: Any, digits: int | None = None, **named: Any) -> Any:
        digits = checked_digits(digits)
        inputs = [Input(*pair) for pair in zip(self.arguments, self._bind(values, named), strict=True)]
        try:
            shape = np.broadcast_shapes(*(given.shape for given in inputs))
        except ValueError:
            shapes = ", ".join(
                f"{s} has {given.shape}" for s, given in zip(self.arguments, inputs, strict=True)
            )
            raise InputError(f"the shapes of the arguments do not broadcast: {shapes}") from None
        places = [given.places(shape) for given in inputs]
        results = np.full(math.prod(shape), np.nan, float if digits is None else object)
        if digits is None and self._subject.vectorised and len(results):
            starts = range(0, len(results), _CHUNK)
            chunks = (np.arange(start, min(start + _CHUNK, len(results))) for start in starts)
            results = np.concatenate([self._in_floats(inputs, places, chunk) for chunk in chunks])
        left = np.flatnonzero(results != results)
        if len(left):
            points = ([given.exact(at[j]) for given, at in zip(inputs, places, strict=True)] for j in left)
            found = np.array([self._in_balls(point, digits) for point in points])
            results = results.astype(np.result_type(results, found))
            results[left] = found
        return results.reshape(shape) if shape else results.item()

    @cached_property
    def _places(self) -> dict[str, int]:
        spellings = (self._formula.names, [str(symbol.name) for symbol in self.arguments])
        return {name: place for names in spellings for place, name in enumerate(names[: len(self.arguments)])}

    def _bind(self, values: tuple[Any, ...], named: Mapping[str, Any]) -> list[Any]:
        """Return a value for each argument."""
        names = [str(symbol.name) for symbol in self.arguments]
        takes = f"the kernel takes {', '.join(names) or 'no arguments'}"
        pairs = list(named.items())
        if len(values) == 1 and isinstance(values[0], Mapping):
            values, pairs = (), [*((str(getattr(k, "name", k)), v) for k, v in values[0].items()), *pairs]
        if len(values) > len(names):
            raise InputError(f"{takes}, but is given {len(values)}")
        bound = dict(enumerate(values))
        for name, value in pairs:
            if name not in self._places:
                raise InputError(f"{takes}, and not {name}.{suggestion(name, names)}")
            if self._places[name] in bound:
                raise InputError(f"{name} is given a value twice")
            bound[self._places[name]] = value
        if missing := [name for place, name in enumerate(names) if place not in bound]:
            raise InputError(f"no value is given for {', '.join(missing)}")
        return [bound[place] for place in range(len(names))]

    def _in_floats(self, inputs: list[Input], places: list[Array], chunk: Array) -> Array:
        """Return the values at some points, with NaN wherever ten digits are not sure."""
        with np.errstate(all="ignore"):
            floats = [given.floats(at[chunk]) for given, at in zip(inputs, places, strict=True)]
            (result,) = self._formula(Floats(len(chunk)), *floats, *self._subject.constants)
            value = result.value
            sure = np.isfinite(value) & (result.error <= tolerance(DEFAULT_DIGITS) / 4 * np.abs(value))
            if np.iscomplexobj(value) and np.all((np.abs(value.imag) <= result.error) | ~sure):
                value = value.real
            return np.broadcast_to(np.where(sure, value, np.nan), chunk.shape)

    def _in_balls(self, point: list[Expr], digits: int | None) -> Any:
        """Return the value at one point, with as many bits as it takes."""
        table = dict(zip(self.arguments, point, strict=True))
        wanted = math.ceil(((digits or 13) + 3) * math.log2(10))
        bits, terms, obstacle = wanted + 40, 0, ""
        while bits < 3 * wanted + MOST_EXTRA_BITS and terms * max(1, bits // 500) <= MOST_TERMS:
            A = Balls()
            with Flint(bits):
                try:
                    (result,) = self._formula(A, *map(as_ball, point), *self._subject.roots(table, bits))
                    return _publish(result, wanted, digits)
                except Imprecise as reason:
                    obstacle = str(reason)
                except Undefined as reason:
                    raise InputError(f"the expression has no value{_at(table)}: {reason}") from None
            bits, terms = 2 * bits, terms + A.terms
        raise PrecisionError(
            f"the expression could not be found to {digits or DEFAULT_DIGITS} digits{_at(table)}, "
            f"even with {bits // 2:,} bits: {obstacle}"
        )


def _at(table: Mapping[Expr, Expr]) -> str:
    values = ", ".join(f"{symbol} = {show(value)}" for symbol, value in table.items())
    return f" at {values}" if table else ""


def _publish(result: Ball, bits: int, digits: int | None) -> Any:
    """Return a float, or an mpmath number if digits were asked for or no float can hold it."""
    ball = result.ball
    if not ball.is_finite():
        raise Imprecise("it may be infinite there")
    if not ball.is_zero() and ball.contains(0):
        raise Imprecise("it cannot be told from zero; if it is zero, simplify it")
    if ball.rel_accuracy_bits() < bits:
        raise Imprecise("too many digits cancel")
    number = to_mpmath(ball.real if ball.imag.contains(0) else ball, bits)
    if digits is None and (number == 0 or sys.float_info.min <= abs(number) <= sys.float_info.max):
        return float(number) if ball.imag.contains(0) else complex(number)
    return number


def _arguments(symbols: tuple[Expr, ...], given: Any) -> tuple[Expr, ...]:
    """Return the symbols in the order that is asked for. A name stands for the symbol that has it."""
    by_name = {str(symbol.name): symbol for symbol in symbols}
    if len(by_name) < len(symbols):
        twice = next(symbol for symbol in symbols if by_name[str(symbol.name)] != symbol)
        raise InputError(f"the expression has two different symbols named {twice.name}")
    if given is None:
        return symbols
    if isinstance(given, str):
        given = given.replace(",", " ").split()
    listed = list(given) if np.iterable(given) else [given]
    if isinstance(given, set | frozenset) or not all(isinstance(x, str | sympy.Symbol) for x in listed):
        raise InputError(f"arguments must be a list of symbols or their names, not {given!r}")
    names = [str(getattr(entry, "name", entry)) for entry in listed]
    if len(set(names)) < len(names):
        raise InputError(f"arguments has a name twice: {', '.join(names)}")
    if missing := [name for name in by_name if name not in names]:
        raise InputError(f"{', '.join(missing)} is not among the kernel's arguments")
    return tuple(by_name.get(name, sympy.Symbol(name)) for name in names)


def kernel(expression: Any, arguments: Iterable[Any] | None = None) -> Kernel:
    """Compile a SymPy expression, its text or a ``ClosedForm``.

    ``arguments`` orders the symbols for a call by position; by default they go by name.
    """
    return Kernel(expression, arguments)
