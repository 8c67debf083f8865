"""Programs in C99."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.closed_forms.export.floating import OWN_NAMES, InBalls, carried, routine_names
from derive.closed_forms.export.program import (
    Assignment,
    LinearSystem,
    Program,
    RootSearch,
    listed,
)
from derive.values import Expr

_REAL_IN_C = {
    **{
        name: f"{name}l"
        for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh", "erf", "erfc", "floor")
    },
    "ceiling": "ceill",
    "loggamma": "lgammal",
}


def _residuals(program: Program) -> dict[str, RootSearch]:
    """Return each search for roots, by the name of the function whose zeros they are."""
    searches = (step for step in program.steps if isinstance(step, RootSearch))
    return {f"{program.name}__residual_{number}": step for number, step in enumerate(searches, 1)}


class C(InBalls):
    """C99. The midpoints are long doubles."""

    title, comment, continuation, times, declaration = "C", "//", "", "*", "const ball "
    reserved = (
        f"{OWN_NAMES} auto break case char const continue default do double else enum extern float for goto "
        "if inline int long register restrict return short signed sizeof static struct switch typedef union "
        "unsigned void volatile while asm bool true false typeof complex imaginary I NAN INFINITY HUGE_VAL "
        "M_PI M_E NULL errno linux unix main sqrt exp log pow sin cos tan sinh cosh tanh asin acos atan "
        "gamma erf erfc floor ceil fabs fmin fmax fmod tgamma creal calloc free ball ball_mid "
        f"{' '.join(_REAL_IN_C.values())} "
    ) + routine_names(r"^(?:#define|BALL_ROUTINE [\w ]+?) (\w+)\(", "c")

    def _rounded(self, real: str, imag: str) -> str:
        return f"Rounded({real}L)" if imag == "0.0" else f"Rounded({real}L + {imag}L*I)"

    def _other(self, expr: Expr) -> str:
        if isinstance(expr, sympy.Sum | sympy.Product):
            raise NotImplementedError("a sum or product whose length is a symbol")
        if (name := type(expr).__name__) not in _REAL_IN_C:
            raise NotImplementedError(name)
        return f"Apply({_REAL_IN_C[name]}, {self.write(expr.args[0])})"

    def _residual(self, step: RootSearch, name: str) -> str:
        lines = [f"const ball {x} = data[{place}];" for place, x in enumerate(step.parameters)]
        body = self._block([*(lines or ["(void) data;"]), f"return {self.write(step.residual)};"], 4)
        return f"static ball {name}(ball {step.variable}, const ball *data) {{\n{body}}}\n"

    def _root_search(self, step: RootSearch, program: Program) -> Iterator[str]:
        name = next(name for name, search in _residuals(program).items() if search is step)
        yield (
            f"if (!roots_in_disc({name}, (const ball[]){{{listed(step.parameters) or 'Num(0)'}}}, "
            f"{self.write(step.centre)}, {self.write(step.radius)}, {len(step.names)}, {len(step.edge)}, "
            f"(const double[]){{{listed(step.edge) or 0}}}, {int(step.entire)}, found)) return NAN;"
        )

    def _linear_system(self, step: LinearSystem) -> Iterator[str]:
        count = len(step.names)
        yield from self._remark(f"matrix*({listed(step.names)}, 1) = 0")
        yield "{"
        yield f"    ball (*matrix)[{count + 1}] = calloc({step.rows}, sizeof *matrix);"
        yield "    if (!matrix) return NAN;"
        yield from (f"    matrix[{i}][{j}] = {self.write(x)};" for i, j, x in step.entries)
        yield f"    const int valid = solve_linear({step.rows}, {count}, matrix, found);"
        yield from ("    free(matrix);", "    if (!valid) return NAN;", "}")

    def _found(self, place: int) -> str:
        return f"found[{place}]"

    def source(self, program: Program) -> str:
        residuals = [self._residual(step, name) for name, step in _residuals(program).items()]
        read = program.used.union(*(condition.value.free_symbols for condition in program.conditions))
        lines = [f"(void) {x};" for x in program.arguments if x not in read]
        if program.conditions:
            lines += self._remark(listed(program.conditions))
            lines.append(f"if (!({' && '.join(self._tests(program))})) return NAN;")
        if counts := [len(step.names) for step in program.steps if not isinstance(step, Assignment)]:
            lines.append(f"ball found[{max(counts)}];")
        lines += self._statements(program)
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
        return "\n".join([*carried(program, "c"), *residuals, main])
