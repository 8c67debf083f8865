"""What programs in C and in Octave share.

Neither language has operators for balls, so each operation is a call, such as ``Add``. A comment above each
statement gives it in the usual notation.
"""

from __future__ import annotations

import re
import textwrap
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import sympy
from sympy.functions.elementary.hyperbolic import HyperbolicFunction
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from derive import constants
from derive.balls import ball
from derive.closed_forms.export.program import (
    Assignment,
    Language,
    LinearSystem,
    Program,
    RootSearch,
    listed,
    routines,
)
from derive.global_precision import working_bits
from derive.values import Expr

_PROMISE = (
    "The result is right to 8 digits. It is NaN if the model is not valid and stable, or if rounding may "
    "have cost more: every operation keeps a bound on its error."
)
OWN_NAMES = "found matrix result data edge valid"
_WIDTH = 106
_IN_EXPONENTIALS = (TrigonometricFunction, HyperbolicFunction)
_SAME_ARGUMENTS = {"exp": "Exp", "log": "Log", "gamma": "Gamma", "Abs": "Abs", "Max": "Max"}
_COMPARISONS = {
    "<": "Less({0}, {1})",
    ">": "Less({1}, {0})",
    "<=": "(1 - Less({1}, {0}))",
    ">=": "(1 - Less({0}, {1}))",
    "==": "Equal({0}, {1})",
    "!=": "(1 - Equal({0}, {1}))",
}


class InBalls(Language):
    """A language in which an expression is made up of calls."""

    comment: ClassVar[str]
    continuation: ClassVar[str]
    times: ClassVar[str]
    """The operator that multiplies truth values, which are 1, 0, or NaN if the balls cannot tell."""
    declaration: ClassVar[str]
    """What stands before a name where it gets its value."""

    @abstractmethod
    def _rounded(self, real: str, imag: str) -> str:
        """Write a constant whose parts are rounded decimals."""

    @abstractmethod
    def _other(self, expr: Expr) -> str:
        """Write a function or a sum for which there is no shared routine."""

    @abstractmethod
    def _root_search(self, step: RootSearch, program: Program) -> Iterator[str]:
        """Write the statements that put the roots into ``found``, and return if that fails."""

    @abstractmethod
    def _linear_system(self, step: LinearSystem) -> Iterator[str]:
        """Write the statements that put the solution into ``found``, and return if that fails."""

    @abstractmethod
    def _found(self, place: int) -> str:
        """Write an entry of ``found``, counted from 0."""

    def write(self, expr: Expr) -> str:
        """Return the calls that compute a ball around the value of an expression."""
        if expr.is_Symbol:
            return str(expr)
        if expr.is_Rational and max(abs(expr.p), expr.q) > 10**300:
            raise NotImplementedError("numbers past 1e300")
        if expr.is_Integer and abs(expr.p) <= 2**53:
            return f"Num({expr})"
        if expr.is_number and not expr.has(sympy.Integral):
            return self._constant(expr)
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or expr.is_Pow:
            return self._product(expr)
        if isinstance(expr, sympy.Piecewise):
            written = "Failed()"
            for value, when in reversed(expr.args):
                if when is sympy.true:
                    written = self.write(value)
                else:
                    written = f"Choose({self._truth(when)}, {self.write(value)}, {written})"
            return written
        if (name := type(expr).__name__) in _SAME_ARGUMENTS:
            return self._call(_SAME_ARGUMENTS[name], list(expr.args))
        if isinstance(expr, sympy.factorial):
            return self._call("Gamma", [expr.args[0] + 1])
        if isinstance(expr, sympy.binomial):
            n, k = expr.args
            return self.write(sympy.factorial(n) / (sympy.factorial(k) * sympy.factorial(n - k)))
        if isinstance(expr, sympy.Min):
            return f"Neg({self._call('Max', [-x for x in expr.args])})"
        if isinstance(expr, _IN_EXPONENTIALS):
            return self.write(expr.rewrite(sympy.exp))
        return self._other(expr)

    def _call(self, name: str, arguments: list[Expr]) -> str:
        return f"{name}({listed(map(self.write, arguments))})"

    def _joined(self, name: str, arguments: list[Expr]) -> str:
        return self._call(name, arguments) if len(arguments) > 1 else self.write((*arguments, sympy.S.One)[0])

    def _constant(self, number: Expr) -> str:
        if number.is_Rational and max(abs(number.p), number.q) <= 2**53:
            return f"Div(Num({number.p}), Num({number.q}))"
        if constants.separated(number) is None:
            return "Num(0)"
        for doubling in range(8, 16):
            with working_bits(2**doubling):
                value = ball(number)
                if value.rel_accuracy_bits() > 100 and 1e-300 < abs(value) < 1e300:
                    parts = (value.real, value.imag)
                    return self._rounded(
                        *("0.0" if x.contains(0) else x.mid().str(22, radius=False) for x in parts)
                    )
        raise NotImplementedError("numbers past 1e300")

    def _sum(self, expr: Expr) -> str:
        terms = expr.args
        added = [term for term in terms if not term.as_coeff_Mul()[0].is_negative]
        taken = [-term for term in terms if term.as_coeff_Mul()[0].is_negative]
        if not added:
            return f"Neg({self._joined('Add', taken)})"
        total = self._joined("Add", added)
        return f"Sub({total}, {self._joined('Add', taken)})" if taken else total

    def _product(self, expr: Expr) -> str:
        if expr.is_Pow and not (expr.exp.is_Rational and expr.exp.p < 0):
            return (
                self._call("Sqrt", [expr.base])
                if expr.exp is sympy.S.Half
                else self._call("Pow", list(expr.args))
            )
        above, below, negative = [], [], False
        for factor in sympy.Mul.make_args(expr):
            if factor.is_Rational:
                negative ^= factor.p < 0
                above.append(sympy.Integer(abs(factor.p)))
                below.append(sympy.Integer(factor.q))
            elif factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0:
                below.append(factor.base**-factor.exp)
            else:
                above.append(factor)
        above, below = ([factor for factor in side if factor != 1] for side in (above, below))
        written = self._joined("Mul", above)
        if below:
            written = f"Div({written}, {self._joined('Mul', below)})"
        return f"Neg({written})" if negative else written

    def _truth(self, condition: Expr) -> str:
        if condition.is_Relational:
            return _COMPARISONS[condition.rel_op].format(*map(self.write, condition.args))
        if isinstance(condition, sympy.And):
            return f"({self.times.join(map(self._truth, condition.args))})"
        if isinstance(condition, sympy.Or):
            return f"(1 - {self.times.join(f'(1 - {self._truth(part)})' for part in condition.args)})"
        raise NotImplementedError(type(condition).__name__)

    def _tests(self, program: Program) -> list[str]:
        return [f"Is{kind.title()}({self.write(value)})" for value, kind in program.conditions]

    def _remark(self, text: str) -> list[str]:
        lines = textwrap.wrap(text.replace("**", "^"), _WIDTH - 8, break_on_hyphens=False)
        return [f"{self.comment} {line}" for line in lines]

    def _block(self, lines: list[str], indent: int) -> str:
        """Indent statements, and break the long ones."""
        broken = (
            f"{self.continuation}\n".join(
                textwrap.wrap(
                    " " * indent + line,
                    _WIDTH,
                    subsequent_indent=" " * 3 * indent,
                    break_long_words=False,
                    break_on_hyphens=False,
                )
            )
            for line in lines
        )
        return "".join(f"{line}\n" for line in broken)

    def _heading(self, program: Program) -> str:
        return self._block([line for text in (*program.remarks, _PROMISE) for line in self._remark(text)], 0)

    def _statements(self, program: Program) -> Iterator[str]:
        for step in program.steps:
            if isinstance(step, Assignment):
                yield from self._remark(f"{step.name} = {step.value}")
                yield f"{self.declaration}{step.name} = {self.write(step.value)};"
                continue
            if isinstance(step, RootSearch):
                disc = f"|{step.variable - step.centre}| < {step.radius}"
                yield from self._remark(f"{listed(step.names)}: the zeros of {step.residual} with {disc}")
                yield from self._root_search(step, program)
            else:
                yield from self._linear_system(step)
            for place, name in enumerate(step.names):
                if name in program.used:
                    yield f"{self.declaration}{name} = {self._found(place)};"


def carried(program: Program, suffix: str) -> list[str]:
    """Return the routines that a program calls."""
    files = ["balls"]
    for file, kind in (("roots", RootSearch), ("linear", LinearSystem)):
        if any(isinstance(step, kind) for step in program.steps):
            files.append(file)
    return [routines(f"{file}.{suffix}") for file in files]


def routine_names(pattern: str, suffix: str) -> str:
    """Return the names that the routines define, separated by spaces."""
    text = "".join(routines(f"{file}.{suffix}") for file in ("balls", "roots", "linear"))
    return " ".join(re.findall(pattern, text, re.MULTILINE))
