"""Programs in C and Octave. Neither has operators for balls, so each operation is a call, such as ``Add``.

A comment above each statement gives it in the usual notation.
"""

from __future__ import annotations

import re
import textwrap
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import sympy
from sympy.printing.octave import OctaveCodePrinter

from derive import constants
from derive.balls import ball
from derive.closed_forms.export.program import (
    Assignment,
    Language,
    LinearSystem,
    Program,
    RootSearch,
    listed,
    outermost,
    routines,
)
from derive.global_precision import working_bits
from derive.values import Expr

_PROMISE = (
    "The result is right to 8 digits. It is NaN if the model is not valid and stable, or if rounding may "
    "have cost more: every operation keeps a bound on its error."
)
_OWN_NAMES = "found matrix result data edge valid"
_WIDTH = 106
_IN_EXPONENTIALS = (
    sympy.sin,
    sympy.cos,
    sympy.tan,
    sympy.cot,
    sympy.sinh,
    sympy.cosh,
    sympy.tanh,
    sympy.coth,
)
_SAME_ARGUMENTS = {"exp": "Exp", "log": "Log", "gamma": "Gamma", "Abs": "Abs", "Max": "Max"}
_COMPARISONS = {
    "<": "Less({0}, {1})",
    ">": "Less({1}, {0})",
    "<=": "(1 - Less({1}, {0}))",
    ">=": "(1 - Less({0}, {1}))",
    "==": "Equal({0}, {1})",
    "!=": "(1 - Equal({0}, {1}))",
}


class _InBalls(Language):
    """What C and Octave share: the calls that make up an expression."""

    comment: ClassVar[str]
    continuation: ClassVar[str]
    times: ClassVar[str]
    """The operator that multiplies truth values, which are 1, 0, or NaN if the balls cannot tell."""

    @abstractmethod
    def _rounded(self, real: str, imag: str) -> str:
        """Write a constant whose parts are rounded decimals."""

    @abstractmethod
    def _other(self, expr: Expr) -> str:
        """Write a function or a sum for which there is no shared routine."""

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
        if isinstance(expr, (*_IN_EXPONENTIALS, sympy.sech, sympy.csch, sympy.sec, sympy.csc)):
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

    def _roots_remark(self, step: RootSearch) -> list[str]:
        disc = f"|{step.variable - step.centre}| < {step.radius}"
        return self._remark(f"{listed(step.names)}: the zeros of {step.residual} with {disc}")


def _carried(program: Program, suffix: str) -> list[str]:
    """Return the routines that a program calls."""
    files = ["balls"]
    for file, kind in (("roots", RootSearch), ("linear", LinearSystem)):
        if any(isinstance(step, kind) for step in program.steps):
            files.append(file)
    return [routines(f"{file}.{suffix}") for file in files]


def _defined(pattern: str, suffix: str) -> str:
    """Return the names that the routines define, separated by spaces."""
    text = "".join(routines(f"{file}.{suffix}") for file in ("balls", "roots", "linear"))
    return " ".join(re.findall(pattern, text, re.MULTILINE))


class _OctavePrinter(OctaveCodePrinter):  # type: ignore[misc]
    """Writes an expression in plain doubles."""

    def _print_Piecewise(self, cases: Expr) -> str:
        written = "NaN"
        for value, when in reversed(cases.args):
            written = f"merge({self._print(when)}, {self._print(value)}, {written})"
        return written

    def _print_expint(self, call: Expr) -> str:
        raise NotImplementedError("expint")


def _in_doubles(expr: Expr) -> str:
    return str(_OctavePrinter({"strict": True}).doprint(expr))


class Octave(_InBalls):
    """GNU Octave. Arguments may be arrays that broadcast."""

    title, comment, continuation, times = "Octave", "%", " ...", ".*"
    reserved = (
        f"{_OWN_NAMES} break case catch classdef continue do else elseif end end_try_catch endfor endif "
        "endfunction endswitch endwhile endparfor for function global if otherwise parfor persistent return "
        "switch try until unwind_protect while spmd methods properties events enumeration arguments varargin "
        "varargout nargin nargout pi NaN inf real imag abs min max merge zeros factorial bincoeff sum "
        "true false sqrt exp log sin cos tan sinh cosh tanh asin acos atan gamma erf erfc floor ceil "
        "any all eps size cell isempty complex "
    ) + _defined(r"^function (?:.*? = )?(\w+)", "m")

    def _rounded(self, real: str, imag: str) -> str:
        return f"Rounded({real})" if imag == "0.0" else f"Rounded(complex({real}, {imag}))"

    def _other(self, expr: Expr) -> str:
        if isinstance(expr, sympy.Sum | sympy.Product):
            term, index, first, last = map(self.write, parts := outermost(expr))
            if isinstance(expr, sympy.Sum) and not parts[0].has(sympy.Sum, sympy.Product):
                return f"Sum(@({index}) {term}, {first}, {last})"
            start = "@Add, Num(0)" if isinstance(expr, sympy.Sum) else "@Mul, Num(1)"
            return f"Fold({start}, @({index}) {term}, {first}, {last})"
        varying = [x for x in expr.args if not x.is_number]
        if not expr.is_Function or len(varying) != 1:
            raise NotImplementedError(type(expr).__name__)
        x = sympy.Symbol("x")
        function = _in_doubles(expr.func(*(part if part.is_number else x for part in expr.args)))
        return f"Apply(@(x) {function}, {self.write(varying[0])})"

    def _statements(self, program: Program) -> Iterator[str]:
        for step in program.steps:
            if isinstance(step, Assignment):
                yield from self._remark(f"{step.name} = {step.value}")
                yield f"{step.name} = {self.write(step.value)};"
                continue
            if isinstance(step, RootSearch):
                z, in_balls = step.variable, self.write(step.residual)
                others = sorted(step.residual.free_symbols - {z}, key=str)
                yield from self._roots_remark(step)
                yield f"data = {{{listed(others)}}};"
                yield (
                    f"found = roots_in_disc(@({listed([z, *others])}) {_in_doubles(step.residual)}, "
                    f"@({z}) {in_balls}, data, {self.write(step.centre)}, {self.write(step.radius)}, "
                    f"{len(step.names)}, [{listed(step.edge)}], {str(step.entire).lower()});"
                )
            else:
                yield from self._remark(f"matrix*[{listed(step.names)}, 1]' = 0")
                yield f"matrix = cell({step.rows}, {len(step.names) + 1});"
                yield from (f"matrix{{{i + 1}, {j + 1}}} = {self.write(x)};" for i, j, x in step.entries)
                yield "found = solve_linear(matrix);"
            yield "if isempty(found), return; end"
            yield from (f"{x} = found{{{k}}};" for k, x in enumerate(step.names, 1) if x in program.used)

    def source(self, program: Program) -> str:
        lines = [
            *self._remark(listed(program.conditions)),
            f"valid = {' & '.join(self._tests(program)) or 'true'};",
            "result = Failed();",
            "if ~any(valid(:)), return; end",
            *self._statements(program),
            *self._remark(f"result = {program.result}"),
            f"result = Choose(valid, {self.write(program.result)}, Failed());",
        ]
        body = self._block(lines, 2)
        one_by_one = bool(program.steps) or "Sum(" in body
        inner = f"{program.name}__in_balls"
        call = listed([f"@{inner}", str(one_by_one).lower(), *program.arguments])
        main = (
            f"{self._heading(program)}function result = {program.name}({program.signature})\n"
            f"  result = elementwise({call});\nend\n\n"
            f"function result = {inner}({program.signature})\n{body}end\n"
        )
        return "\n".join([main, *_carried(program, "m")])


_REAL_IN_C = {
    **{
        name: f"{name}l"
        for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh", "erf", "erfc", "floor")
    },
    "ceiling": "ceill",
    "loggamma": "lgammal",
}


class C(_InBalls):
    """C99. The midpoints are long doubles."""

    title, comment, continuation, times = "C", "//", "", "*"
    reserved = (
        f"{_OWN_NAMES} auto break case char const continue default do double else enum extern float for goto "
        "if inline int long register restrict return short signed sizeof static struct switch typedef union "
        "unsigned void volatile while asm bool true false typeof complex imaginary I NAN INFINITY HUGE_VAL "
        "M_PI M_E NULL errno linux unix main sqrt exp log pow sin cos tan sinh cosh tanh asin acos atan "
        "gamma erf erfc floor ceil fabs fmin fmax fmod tgamma creal calloc free ball ball_mid "
        f"{' '.join(_REAL_IN_C.values())} "
    ) + _defined(r"^(?:#define|BALL_ROUTINE [\w ]+?) (\w+)\(", "c")

    def _rounded(self, real: str, imag: str) -> str:
        return f"Rounded({real}L)" if imag == "0.0" else f"Rounded({real}L + {imag}L*I)"

    def _other(self, expr: Expr) -> str:
        if isinstance(expr, sympy.Sum | sympy.Product):
            raise NotImplementedError("a sum or product whose length is a symbol")
        if (name := type(expr).__name__) not in _REAL_IN_C:
            raise NotImplementedError(name)
        return f"Apply({_REAL_IN_C[name]}, {self.write(expr.args[0])})"

    def _residual(self, step: RootSearch, name: str, others: list[Expr]) -> str:
        lines = [f"const ball {x} = data[{place}];" for place, x in enumerate(others)] or ["(void) data;"]
        body = self._block([*lines, f"return {self.write(step.residual)};"], 4)
        return f"static ball {name}(ball {step.variable}, const ball *data) {{\n{body}}}\n"

    def _statements(self, program: Program, residuals: list[str]) -> Iterator[str]:
        for step in program.steps:
            if isinstance(step, Assignment):
                yield from self._remark(f"{step.name} = {step.value}")
                yield f"const ball {step.name} = {self.write(step.value)};"
                continue
            count = len(step.names)
            if isinstance(step, RootSearch):
                name = f"{program.name}__residual_{len(residuals) + 1}"
                others = sorted(step.residual.free_symbols - {step.variable}, key=str)
                residuals.append(self._residual(step, name, others))
                yield from self._roots_remark(step)
                yield (
                    f"if (!roots_in_disc({name}, (const ball[]){{{listed(others) or 'Num(0)'}}}, "
                    f"{self.write(step.centre)}, {self.write(step.radius)}, {count}, {len(step.edge)}, "
                    f"(const double[]){{{listed(step.edge) or 0}}}, {int(step.entire)}, found)) return NAN;"
                )
            else:
                yield from self._remark(f"matrix*({listed(step.names)}, 1) = 0")
                yield "{"
                yield f"    ball (*matrix)[{count + 1}] = calloc({step.rows}, sizeof *matrix);"
                yield "    if (!matrix) return NAN;"
                yield from (f"    matrix[{i}][{j}] = {self.write(x)};" for i, j, x in step.entries)
                yield f"    const int valid = solve_linear({step.rows}, {count}, matrix, found);"
                yield from ("    free(matrix);", "    if (!valid) return NAN;", "}")
            yield from (
                f"const ball {x} = found[{k}];" for k, x in enumerate(step.names) if x in program.used
            )

    def source(self, program: Program) -> str:
        residuals: list[str] = []
        read = program.used.union(*(condition.value.free_symbols for condition in program.conditions))
        lines = [f"(void) {x};" for x in program.arguments if x not in read]
        if program.conditions:
            lines += self._remark(listed(program.conditions))
            lines.append(f"if (!({' && '.join(self._tests(program))})) return NAN;")
        if counts := [len(step.names) for step in program.steps if not isinstance(step, Assignment)]:
            lines.append(f"ball found[{max(counts)}];")
        lines += self._statements(program, residuals)
        lines += [
            *self._remark(f"result = {program.result}"),
            f"return Checked({self.write(program.result)});",
        ]
        inner = f"{program.name}__in_balls"
        balls, doubles = (
            listed(f"{kind} {x}" for x in program.arguments) or "void" for kind in ("ball", "double")
        )
        main = (
            f"static double {inner}({balls}) {{\n{self._block(lines, 4)}}}\n\n"
            f"{self._heading(program)}double {program.name}({doubles}) {{\n"
            f"    return {inner}({listed(f'Given({x})' for x in program.arguments)});\n}}\n"
        )
        return "\n".join([*_carried(program, "c"), *residuals, main])
