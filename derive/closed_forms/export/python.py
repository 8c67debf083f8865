"""Programs in Python: in exact fractions if the formula is rational, and else in balls on mpmath."""

from __future__ import annotations

import inspect
import keyword
import re
from collections.abc import Iterator

import sympy
from sympy.printing.pycode import MpmathPrinter
from sympy.printing.str import StrPrinter

from derive.closed_forms.conditions import Condition
from derive.closed_forms.export import runtime
from derive.closed_forms.export.program import (
    Assignment,
    Language,
    Program,
    RootSearch,
    Step,
    listed,
    outermost,
)
from derive.values import Expr

_ROUTINES = [name for name, member in vars(runtime).items() if inspect.getmodule(member) is runtime]
_IMPORTS = {
    "Callable": "from collections.abc import Callable",
    "Fraction": "from fractions import Fraction",
    "Any": "from typing import Any",
    "mpmath": "\nimport mpmath",
}
_SPECIAL_FUNCTIONS = {name: f"mpmath.{name}" for name in ("expint", "besseli", "besselj", "besselk")}
_AS_WRITTEN = (sympy.Symbol, sympy.Rational, sympy.Add, sympy.Mul, sympy.Pow)


def _is_rational(expr: Expr) -> bool:
    """Say whether an expression needs nothing but the four operations."""
    parts = sympy.preorder_traversal(expr)
    return all(isinstance(x, _AS_WRITTEN) and (not x.is_Pow or x.exp.is_Integer) for x in parts)


class _Printer(StrPrinter):  # type: ignore[misc]
    """Writes an expression with Python's operators. ``number`` is the class that a quotient needs."""

    def __init__(self, number: str) -> None:
        super().__init__()
        self._number = number

    def _print(self, expr: Expr, **options: object) -> str:
        if isinstance(expr, _AS_WRITTEN) or not isinstance(expr, sympy.Basic):
            return str(super()._print(expr, **options))
        if isinstance(expr, sympy.Piecewise):
            cases = "".join(f"{self._print(value)} if {self._print(when)} else " for value, when in expr.args)
            return f"({cases}mpmath.nan)".replace(" if True else mpmath.nan", "")
        if isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral):
            term, index, first, last = map(self._print, outermost(expr))
            name = {sympy.Sum: "sum_of", sympy.Product: "product_of", sympy.Integral: "integral_of"}
            return f"{name[expr.func]}(lambda {index}: {term}, {first}, {last})"
        if isinstance(expr, sympy.And | sympy.Or):
            return f"({f' {type(expr).__name__.lower()} '.join(map(self._print, expr.args))})"
        if expr.is_Relational:
            return f"sign({self._print(expr.lhs - expr.rhs)}) {expr.rel_op} 0"
        if isinstance(expr, sympy.hyper):
            count, parts = len(expr.ap), map(self._print, (*expr.ap, *expr.bq, expr.argument))
            return f"apply(lambda *x: mpmath.hyper(x[:{count}], x[{count}:-1], x[-1]), {listed(parts)})"
        if isinstance(expr, sympy.Max | sympy.Min):  # a real root comes as a complex number
            parts = map(self._print, expr.args)
            return f"apply(lambda *x: {type(expr).__name__.lower()}(map(mpmath.re, x)), {listed(parts)})"
        if isinstance(expr, sympy.exp):
            return f"exp({self._print(expr.exp)})"
        if expr in (sympy.true, sympy.oo, sympy.I):
            return {sympy.true: "True", sympy.oo: "mpmath.inf", sympy.I: "Ball(1j)"}[expr]
        return self._applied(expr)

    def _applied(self, call: Expr) -> str:
        """Write any other function, or a constant such as pi, through mpmath."""
        if not (call.is_Atom or call.is_Function):
            raise NotImplementedError(type(call).__name__)
        names = sympy.symbols(f"x:{len(call.args)}")
        printer = MpmathPrinter({"strict": True, "user_functions": _SPECIAL_FUNCTIONS})
        written = printer.doprint(call.func(*names) if names else call)
        function = written.removesuffix(f"({listed(names)})")
        if not names:
            function = f"lambda: +{written}"
        elif "(" in function:
            function = f"lambda {listed(names)}: {written}"
        return f"apply({listed([function, *map(self._print, call.args)])})"

    def _print_Rational(self, number: Expr) -> str:
        return f"({self._number}({number.p})/{number.q})"


def _statements(step: Step, write: _Printer) -> Iterator[str]:
    if isinstance(step, Assignment):
        yield (
            f"{step.name} = ball({step.value})"
            if step.value.is_Integer
            else f"{step.name} = {write.doprint(step.value)}"
        )
    elif isinstance(step, RootSearch):
        disc = listed(map(write.doprint, (step.centre, step.radius)))
        yield f"[{listed(step.names)}] = enclosed_roots("
        yield f"    lambda {step.variable}: {write.doprint(step.residual)},"
        yield f"    {disc}, count={len(step.names)}, excluded=[{listed(step.edge)}], entire={step.entire},"
        yield ")"
    else:
        yield "matrix = ["
        yield from (f"    ({i}, {j}, ball({write.doprint(value)}))," for i, j, value in step.entries)
        yield "]"
        yield f"[{listed(step.names)}] = solve_linear({len(step.names)}, matrix, lambda x: abs(x.mid))"


def _test(condition: Condition, write: _Printer, rational: bool) -> str:
    value = write.doprint(condition.value)
    if not rational:
        return f"is_{condition.kind}({value})"
    return f"({value}) % 1 == 0" if condition.kind == "whole" else str(condition._replace(value=value))


def _with_routines(main: str) -> str:
    """Add the routines and the imports that a function needs."""
    sources: dict[str, str] = {}

    def mentions(text: str) -> set[str]:
        return set(re.findall(r"\w+", re.sub(r'(?s)""".*?"""|#[^\n]*|"[^"\n]*"', "", text)))

    words = mentions(main)
    while missing := words.intersection(_ROUTINES) - set(sources):
        sources |= {name: inspect.getsource(getattr(runtime, name)) for name in missing}
        words = words.union(*map(mentions, sources.values()))
    imports = "".join(f"{line}\n" for name, line in _IMPORTS.items() if name in words)
    return "\n\n".join([imports, main, *(sources[name] for name in _ROUTINES if name in sources)])


class Python(Language):
    """Python 3.9 or later."""

    title = "Python"
    reserved = " ".join(
        [
            *keyword.kwlist,
            *_ROUTINES,
            *_IMPORTS,
            "formula matrix abs all any dict enumerate float getattr hasattr int isinstance len list map max",
            "min next range reversed str sum tuple zip ArithmeticError TypeError ValueError",
        ]
    )

    def source(self, program: Program) -> str:
        values = (program.result, *(condition.value for condition in program.conditions))
        rational = not program.steps and all(map(_is_rational, values))
        write, lines = _Printer("Fraction" if rational else "Ball"), []
        if program.conditions:
            tests = (_test(condition, write, rational) for condition in program.conditions)
            lines += [
                f"if not ({' and '.join(tests)}):",
                '    raise ValueError("the model is not valid, or not stable, at these values")',
            ]
        for step in program.steps:
            lines += _statements(step, write)
        lines.append(f"return {write.doprint(program.result)}")
        call = listed(["formula", *program.arguments])
        return _with_routines(
            "".join(f"# {remark}\n" for remark in program.remarks)
            + f"def {program.name}({program.signature}):\n    def formula({program.signature}):\n"
            + "".join(f"        {line}\n" for line in lines)
            + f"\n    return {'in_fractions' if rational else 'in_balls'}({call})\n"
        )
