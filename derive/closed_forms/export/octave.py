"""Programs in GNU Octave."""

from __future__ import annotations

from collections.abc import Iterator

import sympy
from sympy.printing.octave import OctaveCodePrinter

from derive.closed_forms.export.floating import OWN_NAMES, InBalls, carried, routine_names
from derive.closed_forms.export.program import (
    LinearSystem,
    Program,
    RootSearch,
    listed,
    outermost,
)
from derive.values import Expr

_UNLESS_FOUND = "if isempty(found), return; end"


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


class Octave(InBalls):
    """GNU Octave. Arguments may be arrays that broadcast."""

    title, comment, continuation, times, declaration = "Octave", "%", " ...", ".*", ""
    reserved = (
        f"{OWN_NAMES} break case catch classdef continue do else elseif end end_try_catch endfor endif "
        "endfunction endswitch endwhile endparfor for function global if otherwise parfor persistent return "
        "switch try until unwind_protect while spmd methods properties events enumeration arguments varargin "
        "varargout nargin nargout pi NaN inf real imag abs min max merge zeros factorial bincoeff sum "
        "true false sqrt exp log sin cos tan sinh cosh tanh asin acos atan gamma erf erfc floor ceil "
        "any all eps size cell isempty complex "
    ) + routine_names(r"^function (?:.*? = )?(\w+)", "m")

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

    def _root_search(self, step: RootSearch, program: Program) -> Iterator[str]:
        z, others, in_balls = step.variable, step.parameters, self.write(step.residual)
        yield f"data = {{{listed(others)}}};"
        yield (
            f"found = roots_in_disc(@({listed([z, *others])}) {_in_doubles(step.residual)}, "
            f"@({z}) {in_balls}, data, {self.write(step.centre)}, {self.write(step.radius)}, "
            f"{len(step.names)}, [{listed(step.edge)}], {str(step.entire).lower()});"
        )
        yield _UNLESS_FOUND

    def _linear_system(self, step: LinearSystem) -> Iterator[str]:
        yield from self._remark(f"matrix*[{listed(step.names)}, 1]' = 0")
        yield f"matrix = cell({step.rows}, {len(step.names) + 1});"
        yield from (f"matrix{{{i + 1}, {j + 1}}} = {self.write(x)};" for i, j, x in step.entries)
        yield from ("found = solve_linear(matrix);", _UNLESS_FOUND)

    def _found(self, place: int) -> str:
        return f"found{{{place + 1}}}"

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
        return "\n".join([main, *carried(program, "m")])
