"""SymPy expressions as LaTeX for math mode, with every name escaped."""

from __future__ import annotations

import re

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE

from derive.output import escaping, markup
from derive.output.notation import TYPED, Notation
from derive.output.rewriting import OverOthers, derivative, higher_power, over_others, terms, with_primes
from derive.values import Expr


def _enclosed(opening: str, inside: str, closing: str) -> str:
    if re.search(r"\\(frac|sum|prod|left)", inside):
        return rf"{{\left{opening}{inside}\right{closing}}}"
    return opening + inside + closing


class _Latex(LatexPrinter):  # type: ignore[misc]
    def __init__(self, notation: Notation, inline: bool) -> None:
        settings = {"mat_str": "smallmatrix" if inline else "array", "mat_delim": "(", "imaginary_unit": "ri"}
        super().__init__({**settings, "fold_short_frac": inline})
        self.notation = notation

    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        return terms(total)

    def _name(self, name: str, indices: str = "") -> str:
        own = self.notation.symbol(name)
        return escaping.symbol(name, indices) if own is None else markup.tex(own, indices)

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        shown = self.notation.written(symbol)
        return self._name(str(symbol.name)) if shown is None else str(self._print(shown))

    _print_Dummy = _print_MatrixSymbol = _print_IndexedBase = _print_Idx = _print_Symbol

    def _print_Str(self, text: Expr) -> str:
        return escaping.symbol(str(text.name))

    def _print_Indexed(self, entry: Expr) -> str:
        written = self._name(str(entry.base.name), ",".join(map(self._print, entry.indices)))
        return f"{{{written}}}" if "^" in written else written  # a power may follow

    def _print_Pow(self, power: Expr) -> str:
        higher = higher_power(power, self.notation)
        return str(super()._print_Pow(power)) if higher is None else markup.tex(higher)

    def _print_LambertW(self, call: Expr, exp: str | None = None) -> str:
        """Write the branch, even if it is the principal one, since W alone is the wait."""
        written = str(super()._print_LambertW(call, exp))
        return written if call.args[1:] else f"W_{{0}}{written[1:]}"

    def _print_Mean(self, mean: Expr) -> str:
        return str(self._print(mean.args[0])) + _enclosed("[", self._print(mean.args[1]), "]")

    def _print_Chance(self, chance: Expr) -> str:
        sign, event = chance.args
        events = event.args if isinstance(event, sympy.And) and not event.has(sympy.Or) else [event]
        return str(self._print(sign)) + _enclosed("(", r",\, ".join(map(self._print, events)), ")")

    def _print_Of(self, call: Expr) -> str:
        letter, below, *arguments = call.args
        index = self._print(below) if below != sympy.Symbol("") else ""
        head = (
            self._name(str(letter.name), index)
            if letter.is_Symbol
            else f"{{{self._print(letter)}}}_{{{index}}}"
        )
        return head + (_enclosed("(", ", ".join(map(self._print, arguments)), ")") if arguments else "")

    def _print_Operator(self, call: Expr) -> str:
        return rf"\mathrm{{{call.args[0].name}}}({self._print(call.args[1])})"

    def _print_Counting(self, span: Expr) -> str:
        values = (r"\dots" if value is None else self._print(value) for value in span.values)
        return f"{self._print(span.args[0])} = {', '.join(values)}"

    def _print_Becomes(self, move: Expr) -> str:
        return r" \to ".join(map(self._print, move.args))

    def _print_Between(self, span: Expr) -> str:
        return " < ".join(map(self._print, span.args))

    def _print_Label(self, label: Expr) -> str:
        letters, below, above = label.args
        index = "" if below == 0 else self._print(below)
        subscript = f"_{{{index}}}" if len(index) > 1 else index and f"_{index}"
        return f"{letters.name}{subscript}{above.name and f'^{above.name}'}"

    def _print_Kendall(self, queue: Expr) -> str:
        return "/".join(self.parenthesize(part, PRECEDENCE["Mul"]) for part in queue.args)

    def _print_Indicator(self, call: Expr, exp: str | None = None) -> str:
        return rf"\mathbf{{1}}\{{{self._print(call.args[0])}\}}"

    def _print_Diff(self, slope: Expr, exp: str | None = None) -> str:
        written = self._print(derivative(slope))
        return str(written) if exp is None else rf"\left({written}\right)^{{{exp}}}"

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        if call in self.notation.quantities:
            written = markup.tex(self.notation.quantities[call])
            written = f"{{{written}}}" if exp else written
        elif (shown := self.notation.written(call)) is not None:
            written = self._print(shown)
        else:
            written = self._name(call.name) + _enclosed("(", ", ".join(map(self._print, call.args)), ")")
        return written if exp is None else f"{written}^{{{exp}}}"

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        first, *rest = terms(total)
        if not isinstance(first, sympy.Sum) or sympy.Tuple(*rest).has(sympy.Sum):
            return str(super()._print_Add(total, order))
        # Without brackets, the other terms might seem to be summed too.
        written, alone = str(super()._print_Add(total, order)), self._print(first)
        return rf"\left({alone}\right){written.removeprefix(alone)}"

    def _print_Mul(self, product: Expr) -> str:
        if product.is_Mul and any(self.notation.written(x) is not None for x in product.args if x.is_Symbol):
            # So that a mean follows the parameters, as in lambda E[S^2].
            shown = (self.notation.written(x) or x if x.is_Symbol else x for x in product.args)
            product = sympy.Mul(*shown, evaluate=False)
        top, bottom = sympy.fraction(product, exact=True)
        if self._settings["fold_short_frac"] and bottom.is_Mul:  # a/2 b would be misread
            above = self.parenthesize(top, PRECEDENCE["Add"])
            return rf"{above} / \left({self._print(bottom)}\right)"
        joined = over_others(product) if product.is_Mul else product
        return str(super()._print_Mul(product) if joined is product else self._print(joined))

    def _print_OverOthers(self, product: Expr) -> str:
        term, i, j = product.args
        return (
            rf"\prod_{{{self._print(i)} \ne {self._print(j)}}} {self.parenthesize(term, PRECEDENCE['Add'])}"
        )

    def _over(self, sign: str, run: Expr) -> str:
        signs = ("{}_{{{}={}}}^{{{}}} ".format(sign, *map(self._print, limit)) for limit in run.limits[::-1])
        return "".join(signs) + str(self.parenthesize(run.function, PRECEDENCE["Add"]))

    def _print_Sum(self, total: Expr) -> str:
        return self._over(r"\sum", total)

    def _print_Product(self, product: Expr) -> str:
        return self._over(r"\prod", product)

    def _print_Derivative(self, slope: Expr) -> str:
        written = str(super()._print_Derivative(slope))
        if any(variable.is_Indexed for variable in slope.variables):
            return written.replace(r"\frac{d}{d ", r"\frac{\partial}{\partial ", 1)
        return written

    def _print_Subs(self, value: Expr) -> str:
        primed = with_primes(value)
        return str(super()._print_Subs(value) if primed is None else self._print(primed))

    def _print_re(self, part: Expr, exp: str | None = None) -> str:
        written = rf"\operatorname{{Re}} {self.parenthesize(part.args[0], PRECEDENCE['Atom'], strict=True)}"
        return written if exp is None else rf"\left({written}\right)^{{{exp}}}"

    def _print_Piecewise(self, cases: Expr) -> str:
        rows = [
            (
                self._print(value),
                r"\text{otherwise}" if when is sympy.true else rf"\text{{if }} {self._print(when)}",
            )
            for value, when in cases.args
        ]
        tall = any(re.search(r"\\(frac|sum|prod)", value) for value, _ in rows)
        style, gap = (r"\displaystyle ", r", \\[2ex] ") if tall else ("", r", \\ ")
        return (
            rf"\begin{{cases}} {gap.join(f'{style}{value} & {when}' for value, when in rows)} \end{{cases}}"
        )

    def _print_Determinant(self, call: Expr) -> str:
        inside = self._print(call.arg)
        return rf"\det {inside}" if isinstance(call.arg, sympy.MatrixBase) else rf"\det\left({inside}\right)"

    def _needs_mul_brackets(self, expr: Expr, first: bool = False, last: bool = False) -> bool:
        return bool(super()._needs_mul_brackets(expr, first, last)) or (
            not last and isinstance(expr, OverOthers)
        )

    def _print_Tuple(self, parts: Expr) -> str:
        return rf"\left({', '.join(map(self._print, parts))}\right)"


def tex(expr: Expr, notation: Notation = TYPED, *, inline: bool = False) -> str:
    """Return an expression as LaTeX for math mode, on one line. It needs amsmath and amssymb."""
    return str(_Latex(notation, inline).doprint(expr))
