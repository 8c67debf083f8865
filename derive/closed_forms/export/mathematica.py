"""Programs in Mathematica, whose own arithmetic keeps count of the digits that are lost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
from sympy.printing.mathematica import MCodePrinter

from derive.closed_forms.export.program import Assignment, Language, Program, RootSearch, Step, listed
from derive.values import Expr

_TESTS = {"positive": "{} > 0", "nonnegative": "{} >= 0", "whole": "IntegerQ[{}]"}
_CHECKED = "If[Precision[#] < 10, Indeterminate, Re[#]] &"


class _Printer(MCodePrinter):  # type: ignore[misc]
    def _print_Piecewise(self, cases: Expr) -> str:
        pairs = listed(f"{{{self._print(value)}, {self._print(when)}}}" for value, when in cases.args)
        return f"Piecewise[{{{pairs}}}, Indeterminate]"

    def _print_Integral(self, integral: Expr) -> str:
        name = "Integrate" if isinstance(integral, sympy.Integral) else type(integral).__name__
        return f"{name}[{listed(map(self._print, integral.args))}]"

    _print_Sum = _print_Product = _print_Integral


def _write(expr: Expr) -> str:
    return str(_Printer({"strict": True}).doprint(expr))


def _statements(step: Step) -> Iterator[str]:
    if isinstance(step, Assignment):
        yield f"{step.name} = {_write(step.value)}"
        return
    count = len(step.names)
    if isinstance(step, RootSearch):
        z, (f, centre, radius) = step.variable, map(_write, (step.residual, step.centre, step.radius))
        system = f"{{{f} == 0, Abs[{z} - ({centre})] < ({radius})*(1 - 10^-40)}}"
        yield f"found = NSolve[{system}, {z}, WorkingPrecision -> 100]"
        yield f"If[!ListQ[found] || Length[found] != {count}, Return[Indeterminate]]"
        yield f"{{{listed(step.names)}}} = {z} /. found"
    else:
        rules = ",\n    ".join(f"{{{i + 1}, {j + 1}}} -> {_write(value)}" for i, j, value in step.entries)
        yield f"matrix = Normal[SparseArray[{{{rules}}}, {{{step.rows}, {count + 1}}}]]"
        yield f"If[MatrixRank[matrix[[All, ;; -2]]] < {count}, Return[Indeterminate]]"
        yield f"{{{listed(step.names)}}} = LeastSquares[matrix[[All, ;; -2]], -matrix[[All, -1]]]"


def _locals(step: Step) -> list[Expr | str]:
    if isinstance(step, Assignment):
        return [step.name]
    return [*step.names, step.variable, "found"] if isinstance(step, RootSearch) else [*step.names, "matrix"]


class Mathematica(Language):
    """The Wolfram Language. Exact and symbolic arguments stay as they are, and others are made exact."""

    title = "Mathematica"
    reserved = "matrix found"

    def join(self, words: Sequence[str]) -> str:
        # An underscore is a pattern there, and built-in names start with a capital.
        name = words[0] + "".join(word[0].upper() + word[1:] for word in words[1:])
        return name if name[0].islower() else f"cap{name}"

    def source(self, program: Program) -> str:
        name, given, lines = program.name, f"{{{program.signature}}}", []
        if program.arguments:
            exact = f"N[{name} @@ SetPrecision[{given}, Infinity], 16]"
            lines.append(
                f"If[AllTrue[{given}, NumericQ] && Precision[{given}] < Infinity,\n"
                f"    Return[Block[{{$MaxExtraPrecision = 2000}}, ({_CHECKED})[{exact}]]]]"
            )
        if program.conditions:
            tests = " && ".join(_TESTS[kind].format(_write(value)) for value, kind in program.conditions)
            lines.append(f"If[AllTrue[{given}, NumericQ] && !TrueQ[{tests}], Return[Indeterminate]]")
        for step in program.steps:
            lines += _statements(step)
        lines.append(f"({_CHECKED})[{_write(program.result)}]" if program.steps else _write(program.result))
        local = listed(dict.fromkeys(name for step in program.steps for name in _locals(step)))
        body = ";\n  ".join(lines)
        return (
            "".join(f"(* {remark} *)\n" for remark in program.remarks)
            + f"{name}[{listed(f'{x}_' for x in program.arguments)}] := Module[{{{local}}},\n  {body}\n]\n"
            + f"SetAttributes[{name}, Listable]\n"
        )
