"""How each language writes a function, an assignment, a search for roots and a linear system."""

from __future__ import annotations

import inspect
import keyword
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any, ClassVar, NamedTuple

import sympy
from sympy.printing.c import C99CodePrinter
from sympy.printing.mathematica import MCodePrinter
from sympy.printing.octave import OctaveCodePrinter
from sympy.printing.pycode import MpmathPrinter

from derive.closed_forms import runtime
from derive.values import Expr

Entries = Sequence[tuple[int, int, str]]
_SHARED = "roots_in_disc solve_linear found matrix result data edge"
_LIBRARY = "sqrt exp log pow sin cos tan sinh cosh tanh asin acos atan gamma erf erfc floor ceil"
_ROUNDING = "In double precision: terms that cancel lose digits without warning."


@dataclass
class Program:
    """A function under construction, and the routines that it calls."""

    name: str
    arguments: list[str]
    lines: list[str] = field(default_factory=list)
    routines: dict[str, str] = field(default_factory=dict)

    @property
    def signature(self) -> str:
        """The arguments, separated by commas."""
        return ", ".join(self.arguments)

    def body(self, indent: int) -> str:
        """Return the lines so far, indented."""
        return "".join(f"{' ' * indent}{line}\n" for line in self.lines)

    def carry(self, file: str) -> None:
        """Add a routine that ships with the package."""
        self.routines[file] = resources.files(__package__).joinpath("routines", file).read_text("utf-8")


class RootSearch(NamedTuple):
    """The ``names`` of the zeros of ``f(z)`` in a disc. ``edge`` lists those on its edge."""

    names: list[str]
    z: str
    f: str
    centre: str
    radius: str
    edge: list[str]
    entire: bool

    def arguments(self, function: str, entire: object) -> str:
        """Return the arguments of ``roots_in_disc``, given how a language writes the first and the last."""
        return (
            f"{function}, {self.centre}, {self.radius}, {len(self.names)}, [{', '.join(self.edge)}], {entire}"
        )


@dataclass
class Language(ABC):
    """A target. A ``real`` formula needs no complex numbers, and a ``plain`` one only arithmetic."""

    real: bool
    plain: bool
    title: ClassVar[str]
    reserved: ClassVar[str]
    statement: ClassVar[str] = "{} = {};"

    def join(self, words: Sequence[str]) -> str:
        """Make one identifier of some words."""
        return "_".join(words)

    def assign(self, program: Program, name: str, value: str) -> None:
        """Give a name its value."""
        program.lines.append(self.statement.format(name, value))

    @abstractmethod
    def expression(self, expr: Expr) -> str:
        """Print an expression."""

    @abstractmethod
    def roots(self, program: Program, search: RootSearch) -> None:
        """Name the zeros of a function in a disc."""

    @abstractmethod
    def solve(self, program: Program, names: list[str], entries: Entries, rows: int) -> None:
        """Name the solution of a linear system, whose last column holds the constants."""

    @abstractmethod
    def function(self, program: Program, result: str) -> str:
        """Return the whole source."""


def _outermost(series: Expr) -> tuple[Expr, Expr, Expr, Expr]:
    """Return a sum's or product's term, and its outermost index with the first and last value."""
    *inner, (index, first, last) = series.limits
    if first.is_infinite or last.is_infinite:
        raise NotImplementedError("an endless series")
    return series.func(series.function, *inner) if inner else series.function, index, first, last


class _PythonPrinter(MpmathPrinter):  # type: ignore[misc]
    def _print_Sum(self, series: Expr) -> str:
        term, index, first, last = map(self._print, _outermost(series))
        total = "fsum" if isinstance(series, sympy.Sum) else "fprod"
        return f"mpmath.{total}({term} for {index} in mpmath.arange({first}, {last} + 1))"

    _print_Product = _print_Sum


class _Python(Language):
    title = "Python"
    reserved = f"{' '.join(keyword.kwlist)} {_SHARED} mpmath abs min max len list range all next"
    statement = "{} = {}"

    def expression(self, expr: Expr) -> str:
        return str(expr if self.plain else _PythonPrinter({"strict": True}).doprint(expr))

    def _call(self, program: Program, names: list[str], routine: Callable[..., Any], arguments: str) -> None:
        program.routines[routine.__name__] = inspect.getsource(routine)
        self.assign(program, f"[{', '.join(names)}]", f"{routine.__name__}({arguments})")

    def roots(self, program: Program, search: RootSearch) -> None:
        arguments = search.arguments(f"lambda {search.z}: {search.f}", search.entire)
        self._call(program, search.names, runtime.roots_in_disc, arguments)

    def solve(self, program: Program, names: list[str], entries: Entries, rows: int) -> None:
        program.lines += ["matrix = [", *(f"    ({i}, {j}, {value})," for i, j, value in entries), "]"]
        self._call(program, names, runtime.solve_linear, f"{len(names)}, matrix")

    def function(self, program: Program, result: str) -> str:
        heading = f"def {program.name}({program.signature}):\n"
        if self.plain:
            return f"{heading}    return {result}\n"
        types = "from collections.abc import Callable\nfrom typing import Any\n\n" * bool(program.routines)
        program.lines[:0] = (f"{name} = mpmath.mpmathify({name})" for name in program.arguments)
        self.assign(program, "result", result)
        main = f"{heading}    with mpmath.extradps(30):\n{program.body(8)}    return +mpmath.re(result)\n"
        return "\n\n".join([f"{types}import mpmath\n", *program.routines.values(), main])


class _MathematicaPrinter(MCodePrinter):  # type: ignore[misc]
    def _print_Piecewise(self, cases: Expr) -> str:
        pairs = ", ".join(f"{{{self._print(value)}, {self._print(when)}}}" for value, when in cases.args)
        return f"Piecewise[{{{pairs}}}, Indeterminate]"

    def _print_Integral(self, integral: Expr) -> str:
        name = "Integrate" if isinstance(integral, sympy.Integral) else type(integral).__name__
        return f"{name}[{', '.join(map(self._print, integral.args))}]"

    _print_Sum = _print_Product = _print_Integral


class _Mathematica(Language):
    title = "Mathematica"
    reserved = "matrix"

    def __init__(self, real: bool, plain: bool) -> None:
        super().__init__(real, plain)
        self._locals: list[str] = []

    def join(self, words: Sequence[str]) -> str:
        # An underscore is a pattern there, and built-in names start with a capital.
        name = words[0] + "".join(word[0].upper() + word[1:] for word in words[1:])
        return name if name[0].islower() else f"cap{name}"

    def expression(self, expr: Expr) -> str:
        return str(_MathematicaPrinter({"strict": True}).doprint(expr))

    def assign(self, program: Program, name: str, value: str) -> None:
        self._locals += name.strip("{}").split(", ")
        super().assign(program, name, value)

    def roots(self, program: Program, search: RootSearch) -> None:
        names, z, f, centre, radius, _, _ = search
        self._locals.append(z)
        system = f"Rationalize[{{{f} == 0, Abs[{z} - ({centre})] < ({radius})*(1 - 10^-20)}}, 0]"
        self.assign(
            program, f"{{{', '.join(names)}}}", f"{z} /. NSolve[{system}, {z}, WorkingPrecision -> 50]"
        )

    def solve(self, program: Program, names: list[str], entries: Entries, rows: int) -> None:
        rules = ",\n    ".join(f"{{{i + 1}, {j + 1}}} -> {value}" for i, j, value in entries)
        self.assign(program, "matrix", f"Normal[SparseArray[{{{rules}}}, {{{rows}, {len(names) + 1}}}]]")
        self.assign(
            program, f"{{{', '.join(names)}}}", "LeastSquares[matrix[[All, ;; -2]], -matrix[[All, -1]]]"
        )

    def function(self, program: Program, result: str) -> str:
        heading = f"{program.name}[{', '.join(f'{name}_' for name in program.arguments)}] :="
        if not program.lines:
            return f"{heading} {result}\n"
        local = ", ".join(dict.fromkeys(self._locals))
        return f"{heading} Module[{{{local}}},\n{program.body(2)}  Re[{result}]\n]\n"


def _in_doubles(expr: Expr) -> Expr:
    if any(max(abs(number.p), number.q) > 10**300 for number in expr.atoms(sympy.Rational)):
        raise NotImplementedError("numbers past 1e300")
    return expr


class _OctavePrinter(OctaveCodePrinter):  # type: ignore[misc]
    def _print_Piecewise(self, cases: Expr) -> str:
        written = "NaN"
        for value, when in reversed(cases.args):
            otherwise = f"merge({self._print(when)}, {self._print(value)}, {written})"
            written = self._print(value) if when is sympy.true else otherwise
        return written

    def _print_Sum(self, series: Expr) -> str:
        term, index, first, last = map(self._print, _outermost(series))
        total = "sum" if isinstance(series, sympy.Sum) else "prod"
        return f"{total}(arrayfun(@({index}) {term}, ({first}):({last})))"

    _print_Product = _print_Sum

    def _print_expint(self, call: Expr) -> str:
        raise NotImplementedError("expint")


class _Octave(Language):
    title = "Octave"
    reserved = (
        f"{_SHARED} {_LIBRARY} break case catch classdef continue do else elseif end end_try_catch endfor "
        "endfunction endif endswitch endwhile endparfor for function global if otherwise parfor persistent "
        "return switch try until unwind_protect while spmd methods properties events enumeration arguments "
        "varargin varargout nargin nargout pi NaN inf real imag abs min max merge zeros factorial bincoeff "
        "sum prod arrayfun"
    )

    def expression(self, expr: Expr) -> str:
        return str(_OctavePrinter({"strict": True}).doprint(_in_doubles(expr)))

    def _unpack(self, program: Program, names: list[str], call: str) -> None:
        self.assign(program, "found", call)
        for place, name in enumerate(names, 1):
            self.assign(program, name, f"found({place})")

    def roots(self, program: Program, search: RootSearch) -> None:
        program.carry("roots.m")
        arguments = search.arguments(f"@({search.z}) {search.f}", int(search.entire))
        self._unpack(program, search.names, f"roots_in_disc({arguments})")

    def solve(self, program: Program, names: list[str], entries: Entries, rows: int) -> None:
        self.assign(program, "matrix", f"zeros({rows}, {len(names) + 1})")
        program.lines += (f"matrix({i + 1}, {j + 1}) = {value};" for i, j, value in entries)
        self._unpack(program, names, "-matrix(:, 1:end - 1) \\ matrix(:, end)")

    def function(self, program: Program, result: str) -> str:
        self.assign(program, "result", result if self.real else f"real({result})")
        heading = f"% {_ROUNDING}\nfunction result = {program.name}({program.signature})\n"
        return "\n".join([f"{heading}{program.body(2)}end\n", *program.routines.values()])


class _CPrinter(C99CodePrinter):  # type: ignore[misc]
    """With <tgmath.h> the functions follow their arguments, so a radicand is made complex first."""

    real = True

    def _print_Integer(self, number: Expr) -> str:
        return f"{number}.0" if abs(number) >= 2**31 else str(number)

    def _print_Sum(self, _: Expr) -> str:
        raise NotImplementedError("a sum or product whose length is a symbol")

    _print_Product = _print_Sum

    def _print_ImaginaryUnit(self, _: Expr) -> str:
        return "I"

    def _print_NumberSymbol(self, constant: Expr) -> str:
        return repr(float(constant))

    _print_Pi = _print_Exp1 = _print_EulerGamma = _print_NumberSymbol

    def _print_Pow(self, power: Expr) -> str:
        base = self._print(power.base)
        if not (self.real or power.exp.is_integer or power.base.is_positive):
            base = f"(double complex) ({base})"
        if power.exp == -1:
            return f"1.0/({base})"
        return f"sqrt({base})" if power.exp is sympy.S.Half else f"pow({base}, {self._print(power.exp)})"

    def _print_Piecewise(self, cases: Expr) -> str:
        choices = "".join(
            f"{'1' if when is sympy.true else self._print(when)} ? {self._print(value)} : "
            for value, when in cases.args
        )
        return f"({choices}NAN)"


class _C(Language):
    title = "C"
    reserved = (
        f"{_SHARED} {_LIBRARY} auto break case char const continue default do double else enum extern float "
        "for goto if inline int long register restrict return short signed sizeof static struct switch "
        "typedef union unsigned void volatile while asm bool true false typeof complex imaginary I NAN "
        "INFINITY HUGE_VAL M_PI M_E NULL errno linux unix main fabs fmin fmax fmod tgamma creal"
    )
    statement = "const double complex {} = {};"

    def expression(self, expr: Expr) -> str:
        printer = _CPrinter({"strict": True, "math_macros": {}})
        printer.real = self.real
        return str(printer.doprint(_in_doubles(expr)))

    def _unpack(self, program: Program, names: list[str], call: list[str]) -> None:
        copies = (f"{name} = found[{place}];" for place, name in enumerate(names))
        inner = [f"double complex found[{len(names)}];", *call, *copies]
        program.lines += [f"double complex {', '.join(names)};", "{", *(f"    {line}" for line in inner), "}"]

    def roots(self, program: Program, search: RootSearch) -> None:
        names, z, f, centre, radius, edge, entire = search
        program.carry("roots.c")
        routine = f"{program.name}__{len(program.routines)}"
        data = "".join(
            f"    const double {x} = data[{place}];\n" for place, x in enumerate(program.arguments)
        )
        program.routines[routine] = (
            f"static double complex {routine}(double complex {z}, const double *data) {{\n"
            f"{data}    return {f};\n}}\n"
        )
        call = [
            f"const double data[] = {{{program.signature or 0}}};",
            f"const double complex edge[] = {{{', '.join(edge) or 0}}};",
            f"roots_in_disc({routine}, data, {centre}, {radius}, {len(names)}, {len(edge)}, edge, "
            f"{int(entire)}, found);",
        ]
        self._unpack(program, names, call)

    def solve(self, program: Program, names: list[str], entries: Entries, rows: int) -> None:
        program.carry("linear.c")
        call = [
            f"double complex matrix[{rows}][{len(names) + 1}] = {{{{0}}}};",
            *(f"matrix[{i}][{j}] = {value};" for i, j, value in entries),
            f"solve_linear({rows}, {len(names)}, matrix, found);",
        ]
        self._unpack(program, names, call)

    def function(self, program: Program, result: str) -> str:
        program.lines.append(f"return {result};" if self.real else f"return creal({result});")
        arguments = ", ".join(f"double {name}" for name in program.arguments) or "void"
        main = f"/* {_ROUNDING} */\ndouble {program.name}({arguments}) {{\n{program.body(4)}}}\n"
        header = "math.h" if self.real else "tgmath.h"
        return "\n".join([f"#include <{header}>\n", *program.routines.values(), main])


LANGUAGES: dict[str, type[Language]] = {
    "python": _Python,
    "mathematica": _Mathematica,
    "octave": _Octave,
    "c": _C,
}
