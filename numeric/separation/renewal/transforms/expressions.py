"""Transforms in closed form, evaluated in ball arithmetic: the radii show what has cancelled.

Users' expressions hold special functions and removable singularities, which kernels do not, and need
their powers and logarithms continued from the real axis. So the expression is walked, not compiled.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, reduce
from operator import add
from typing import TypeAlias

import numpy as np
import sympy
from flint import acb, arb

from derive.balls import FUNCTIONS
from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law
from derive.values import Expr
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise, Operand
from numeric.separation.renewal.transforms.base import Estimate, GapTransform

_S, _Z, _ORDER = sympy.Dummy("s", positive=True), sympy.Dummy("z"), sympy.Dummy("order")
_NAMES = (
    "exp log sin cos tan sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh erf erfc gamma "
    "polygamma expint uppergamma lowergamma besseli besselj besselk LambertW"
)
_ANALYTIC = frozenset(_NAMES.split())
"""The functions that a transform may use. The last argument may hold s; one before that is an order."""

_MOST_STEPS = 1024

Jet: TypeAlias = tuple[Array, Operand]
"""A value, and its derivative in s."""


class _StepTooLongError(ArithmeticError):
    """An argument turned too far between two points of a path to be followed."""


@cache
def _derivative(function: Expr, arity: int) -> Expr:
    return function(*(_ORDER, _Z)[-arity:]).diff(_Z)


def _winds(part: Expr) -> bool:
    """Say whether this is a power or logarithm whose argument might cross the negative axis."""
    branched = isinstance(part, sympy.log) or (part.is_Pow and not part.exp.is_Integer)
    return bool(branched and part.args[0].has(_S) and part.args[0].diff(_S).has(_S))


class _Walk:
    """One evaluation. Arrays have a path along their first axis, which starts on the real axis."""

    def __init__(self, A: Arithmetic, known: Mapping[Expr, Jet]) -> None:
        self.A, self.known = A, dict(known)

    def __call__(self, part: Expr) -> Jet:
        if part not in self.known:
            self.known[part] = (self._constant(part), 0) if part.is_number else self._jet(part)
        return self.known[part]

    def _constant(self, number: Expr) -> Array:
        if number.is_Rational:
            return acb(int(number.p)) / int(number.q)
        return acb(*(self.A.number(x) for x in number.as_real_imag())) * arb(1, self.A.eps)

    def _jet(self, part: Expr) -> Jet:
        jets = [self(argument) for argument in part.args]
        z, dz = jets[0]
        if part.is_Add:
            return reduce(add, (x for x, _ in jets)), sum(dx for _, dx in jets)
        if part.is_Mul:
            for x, dx in jets[1:]:
                z, dz = z * x, dz * x + z * dx
            return z, dz
        if part.is_Pow and part.exp.is_Integer:
            lower = z ** int(part.exp - 1)
            return lower * z, int(part.exp) * lower * dz
        if part.is_Pow:
            (y, dy), log = jets[1], self._log(z)
            power = self.A.exp(y * log)
            return power, power * (dy * log + y * dz / z)
        if isinstance(part, sympy.log):
            return self._log(z), dz / z
        *order, (z, dz) = jets
        method = FUNCTIONS[type(part).__name__]
        value = np.frompyfunc(lambda x: method(*(n for n, _ in order), acb(x)), 1, 1)(z)
        if _S not in self.known:
            return value, 0
        if isinstance(part, sympy.exp):
            return value, dz * value
        inner: dict[Expr, Jet] = {
            _Z: (z, 0),
            _ORDER: jets[0],
            part.func(*(_ORDER, _Z)[-len(jets) :]): (value, 0),
        }
        return value, dz * _Walk(self.A, inner)(_derivative(part.func, len(jets)))[0]

    def _log(self, z: Array) -> Array:
        log = np.frompyfunc(acb.log, 1, 1)(z)
        if np.ndim(log) < 2 or len(log) == 1:
            return log
        angles = np.nan_to_num(FLOAT.convert(self.A.imag(log)))
        followed = np.unwrap(angles, axis=0)
        if (np.abs(np.diff(followed, axis=0)) > 0.5).any():
            raise _StepTooLongError
        return log + np.rint((followed - angles) / (2 * np.pi)).astype(int).astype(object) * acb(
            0, 2 * arb.pi()
        )


def _evaluable(expr: Expr) -> Expr:
    """Return an expression in the functions that can be evaluated, or say which cannot."""
    if expr.has(sympy.factorial, sympy.binomial):
        expr = expr.rewrite(sympy.gamma)
    # Ei of a negative argument is real by convention, which its complex values do not continue.
    expr = expr.replace(sympy.Ei, lambda z: -sympy.expint(1, -z) if z.is_negative else sympy.Ei(z))
    for part in sympy.postorder_traversal(expr):
        if part.is_Atom or not part.has(_S) or part.is_Add or part.is_Mul or part.is_Pow:
            continue
        name = type(part).__name__
        if name not in _ANALYTIC or any(order.has(_S) for order in part.args[:-1]):
            raise UnsupportedError(
                f"a transform that uses {name} in this way has no numbers: beside arithmetic and powers, "
                f"it may use {', '.join(sorted(_ANALYTIC))}, with s in the last argument"
            )
    return expr


class ExpressionTransform(GapTransform):
    """The transform of a law that gives it as an expression."""

    in_hardware = False

    def __init__(self, law: Law) -> None:
        super().__init__(law)
        self._expr = _evaluable(law.transform(_S))
        self._steps = 8 if any(map(_winds, sympy.preorder_traversal(self._expr))) else 0

    def _along_arcs(self, A: Arithmetic, s: Array) -> tuple[Array, Array]:
        """Evaluate at the ends of arcs from the real axis, so that no branch cut is jumped."""
        steps = self._steps
        while steps <= _MOST_STEPS:
            path = s[None]
            if steps:
                turns = A.convert(1j * np.linspace(1, 0, steps + 1))[:, None] * A.imag(A.log(s))
                path = np.concatenate([A.midpoint(s * A.exp(-turns[:-1])), path])
            try:
                psi, slope = _Walk(A, {_S: (path, 1)})(self._expr)
            except _StepTooLongError:
                steps *= 2
            else:
                return psi[-1], np.broadcast_to(slope, psi.shape)[-1]
        raise Imprecise(
            "the transform of the interarrival distribution could not be continued from the real axis"
        )

    def estimate(self, A: Arithmetic, s: Array) -> Estimate:
        psi, slope = self._along_arcs(A, s)
        triples = zip(psi, psi - 1, map(acb, slope), strict=True)
        right = np.array([min(map(acb.rel_accuracy_bits, balls)) for balls in triples], float)
        if any(abs(x) > 1 and point.real >= 0 for x, point in zip(psi, s, strict=True)):
            raise InputError(
                "this is not the Laplace transform of a distribution: its modulus exceeds 1 where Re s > 0"
            )
        return Estimate(
            A.log(psi), A.midpoint(slope / psi), A.bits - np.minimum(np.maximum(right, 0), A.bits)
        )
