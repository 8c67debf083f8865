"""``kernel``: a user's expression as a function of arrays, which is right or refuses."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import sympy

from derive.closed_forms.form import ClosedForm
from derive.errors import InputError, suggestion
from derive.global_precision import ThreadSafe, thread_safe
from derive.text.expressions import Reader
from derive.values import Expr, Value, exact
from numeric.kernels.closed_forms import CompiledClosedForm
from numeric.kernels.compiled import Compiled
from numeric.kernels.inputs import Points
from numeric.solvers import checked_digits

Source: TypeAlias = Value | str | ClosedForm


class Kernel(ThreadSafe):
    """An expression as a function of arrays, which is right to its digits or refuses.

    Attributes:
        expr: The expression.
        arguments: Its symbols, in the order of a call by position.

    Example:
        >>> f = kernel("lambda/(mu - lambda)")
        >>> f(1, 3), f(lambda_=1, mu=3), f({"lambda": 1, "mu": 3})
        (0.5, 0.5, 0.5)
    """

    expr: Expr
    arguments: tuple[Expr, ...]
    _compiled: Compiled | CompiledClosedForm

    def __init__(self, expression: Source, arguments: Iterable[Expr | str] | None = None) -> None:
        self._given = given = _read(expression)
        if isinstance(given, ClosedForm):
            self.expr, self.arguments = given.expr, _arguments(tuple(given.symbols), arguments)
            self._compiled = CompiledClosedForm(given, self.arguments)
        else:
            symbols = sorted(given.free_symbols, key=lambda symbol: str(symbol.name))
            self.expr, self.arguments = given, _arguments(tuple(symbols), arguments)
            self._compiled = Compiled(given, self.arguments)

    def __reduce__(self) -> tuple[type[Kernel], tuple[object, ...]]:
        return Kernel, (self._given, self.arguments)

    def __repr__(self) -> str:
        return f"<kernel of ({', '.join(map(str, self.arguments))}): {self.expr}>"

    @property
    def source(self) -> str:
        """The Python source, in which ``A`` is the arithmetic: floats with error bounds, or balls.

        For a closed form with named roots, it is a program that finds them and evaluates the formula.
        """
        return self._compiled.source

    def __call__(self, /, *values: object, digits: int | None = None, **named: object) -> Any:
        """Evaluate the expression.

        Args:
            *values: A value for each of ``arguments``, or one mapping. Scalars and arrays broadcast.
            digits: The number of correct digits; by default 10.
            **named: Values by name. ``lambda_`` stands for ``lambda``.

        Returns:
            A number or an array: floats by default, and mpmath numbers if ``digits`` is given.

        Raises:
            InputError: A value is missing or breaks its symbol's assumptions, or the expression has none.
            UnstableError: The model of a closed form is unstable at a point.
            PrecisionError: The value at a point cannot be told from zero or from infinity.
            TooLargeError: The sums and products have over a million terms at a point.
        """
        points = Points(self.arguments, self._bind(values, named))
        results = self._compiled.values(points, checked_digits(digits))
        return results.reshape(points.shape) if points.shape else results.item()

    def _bind(self, values: tuple[object, ...], named: Mapping[str, object]) -> list[object]:
        """Return a value for each argument. ``lambda_`` stands for ``lambda``."""
        names = [str(symbol.name) for symbol in self.arguments]
        takes = f"the kernel takes {', '.join(names) or 'no arguments'}"
        pairs = list(named.items())
        if len(values) == 1 and isinstance(values[0], Mapping):
            pairs += [(str(getattr(key, "name", key)), value) for key, value in values[0].items()]
            values = ()
        if len(values) > len(names):
            raise InputError(f"{takes}, but is given {len(values)}")
        bound = dict(zip(names, values, strict=False))
        for spelling, value in pairs:
            stem = spelling.removesuffix("_")
            name = stem if spelling not in names and keyword.iskeyword(stem) else spelling
            if name not in names:
                raise InputError(f"{takes}, and not {name}.{suggestion(name, names)}")
            if name in bound:
                raise InputError(f"{name} is given a value twice")
            bound[name] = value
        if missing := [name for name in names if name not in bound]:
            raise InputError(f"no value is given for {', '.join(missing)}")
        return [bound[name] for name in names]


class _FreeReader(Reader):
    """Reads names as symbols of which nothing is assumed, so that any number may be given for them."""

    def name(self, name: str) -> Any:
        found = super().name(name)
        return sympy.Symbol(name) if isinstance(found, sympy.Symbol) else found


def _read(given: object) -> Expr | ClosedForm:
    """Return an expression or a closed form."""
    if isinstance(given, str):
        reader = _FreeReader(given)
        return reader.expression(reader.source.tree)
    if isinstance(given, ClosedForm) or (isinstance(given, sympy.Expr) and not given.is_Matrix):
        return given
    try:
        return exact(given)
    except InputError:
        raise InputError(
            f"a kernel needs a SymPy expression, its text or a closed form, not {type(given).__name__}"
        ) from None


def _arguments(symbols: tuple[Expr, ...], given: Any) -> tuple[Expr, ...]:
    """Return the symbols in the order that is asked for. A name stands for the symbol that has it."""
    if odd := [symbol for symbol in symbols if not isinstance(symbol, sympy.Symbol)]:
        raise InputError(f"a kernel's arguments are plain symbols: put one in the place of {odd[0]}")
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


@thread_safe
def kernel(expression: Source, arguments: Iterable[Expr | str] | None = None) -> Kernel:
    """Compile an expression into a function of arrays, which is right to its digits or refuses.

    Args:
        expression: A SymPy expression, its text, or a ``ClosedForm``.
        arguments: The symbols or their names, in the order of a call by position; by default alphabetical.

    Returns:
        The ``Kernel``.

    Raises:
        InputError: The expression cannot be read, or has a symbol that is not among the arguments.
        UnsupportedError: It holds an unknown function, an integral or an infinite sum.

    Example:
        >>> kernel("(1 - cos(x))/x**2")(1e-20)
        0.5
    """
    return Kernel(expression, arguments)
