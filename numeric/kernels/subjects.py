"""What a kernel is made from: an expression, its text or a closed form, and the roots that it names."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import sympy
from flint import acb, arb, fmpq

from derive.errors import InputError
from derive.text.expressions import Reader
from derive.values import Expr, exact
from numeric.kernels.balls import FUNCTIONS, Ball, Balls
from numeric.kernels.bounded import Bounded
from numeric.kernels.formula import Formula


@lru_cache(maxsize=64)
def _constant(number: Expr) -> Formula:
    return Formula((), (number,), FUNCTIONS)


def as_ball(number: Expr) -> Ball:
    """Return an exact number at python-flint's present precision."""
    return Ball(fmpq(number.p, number.q)) if number.is_Rational else _constant(number)(Balls())[0]


def _near(value: Any, digits: int) -> Ball:
    """Return a ball round a number of mpmath's that has so many digits right."""
    parts = [part._mpf_ for part in (value.real, value.imag)]
    centre = acb(*(arb(((-1) ** sign * int(mantissa), exponent)) for sign, mantissa, exponent, _ in parts))
    slack = abs(centre) * arb(0, 1) / 10**digits
    return Ball(centre + acb(slack, slack if value.imag else 0))


class Subject:
    """An expression. Algebraic numbers that have no formula become further arguments of its source."""

    vectorised = True

    def __init__(self, expr: Expr) -> None:
        self.expr = expr
        self._algebraic = {
            root: sympy.Dummy("root")
            for root in sorted(expr.atoms(sympy.CRootOf), key=sympy.default_sort_key)
        }

    @property
    def symbols(self) -> tuple[Expr, ...]:
        """The symbols that need values, in the order of their names."""
        return tuple(sorted((s for s in self.expr.free_symbols if s.is_Atom), key=lambda s: str(s.name)))

    def compile(self, arguments: tuple[Expr, ...]) -> Formula:
        """Return the function of these arguments, and then of the roots."""
        return Formula(
            (*arguments, *self._algebraic.values()), [self.expr.xreplace(self._algebraic)], FUNCTIONS
        )

    @cached_property
    def constants(self) -> list[Bounded]:
        """The roots, in floats."""
        values = (complex(root.eval_approx(25)) for root in self._algebraic)
        return [Bounded.of(value if value.imag else value.real) * Bounded(1.0, 1e-16) for value in values]

    def roots(self, point: Mapping[Expr, Expr], bits: int) -> list[Any]:
        """Return the roots at a point, as balls."""
        digits = int(0.3 * bits)
        return [_near(root.eval_approx(digits + 5, return_mpmath=True), digits) for root in self._algebraic]


class _FreeReader(Reader):
    """Reads names as symbols of which nothing is assumed, so that any number may be given for them."""

    def name(self, name: str) -> Any:
        found = super().name(name)
        return sympy.Symbol(name) if isinstance(found, sympy.Symbol) else found


def read(given: Any) -> Subject:
    """Return the subject of a kernel."""
    if isinstance(given, str):
        reader = _FreeReader(given)
        return Subject(reader.expression(reader.source.tree))
    if isinstance(given, sympy.Expr) and not given.is_Matrix:
        return Subject(given)
    try:
        return Subject(exact(given))
    except InputError:
        raise InputError(
            f"a kernel needs a SymPy expression, its text or a closed form, not a {type(given).__name__}"
        ) from None
