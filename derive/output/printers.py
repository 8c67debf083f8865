"""SymPy expressions as one line of text or of HTML, and through ``tex`` as LaTeX."""

from __future__ import annotations

import html
import re
from collections.abc import Iterable

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.str import StrPrinter

from derive.output import markup, names
from derive.output.mathematics import tex as tex
from derive.output.notation import TYPED, Notation
from derive.output.rewriting import derivative, higher_power, over_others, terms, with_primes
from derive.values import Expr

_SUBSCRIPTS = dict(zip("0123456789-+", "₀₁₂₃₄₅₆₇₈₉₋₊", strict=True))
_SUPERSCRIPTS = dict(zip("0123456789-+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", strict=True))
_ACCENTS = {"": "", "bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}
_TAGS = {"_": "\1\2", "^": "\3\4"}
"""Stand for the tags of scripts until the rest is escaped. No name keeps a control character."""
_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}


class _Text(StrPrinter):  # type: ignore[misc]
    printmethod = None

    def __init__(self, unicode: bool, notation: Notation) -> None:
        super().__init__()
        self.unicode, self.notation = unicode, notation

    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        return terms(total)

    def _either(self, fancy: str, plain: str) -> str:
        return fancy if self.unicode else plain

    def _script(self, mark: str, text: str) -> str:
        small = _SUBSCRIPTS if mark == "_" else _SUPERSCRIPTS
        if not text or (self.unicode and set(text) <= set(small)):
            return "".join(map(small.__getitem__, text))
        return mark + (text if re.fullmatch(r"\w+'*|\*|\(\w+\)", text) and "_" not in text else f"({text})")

    def name(self, name: str, indices: str = "") -> str:
        """Write a name, with more subscripts."""
        if (own := self.notation.symbol(name)) is not None:
            return markup.text(own, self.joined, indices)
        return self.joined(names.read(names.visible(name)), indices)

    def joined(self, name: names.Name, indices: str = "") -> str:
        """Write the parts of a name."""
        base, accent, primes, below, above = name
        base = self._either(names.GREEK.get(base, base) + _ACCENTS[accent], names.spelt(base) + accent)
        below = ",".join(filter(None, (below, indices)))
        return base + primes + self._script("_", below) + self._script("^", above)

    def _print_Symbol(self, symbol: Expr) -> str:
        shown = self.notation.written(symbol)
        return self.name(str(symbol.name)) if shown is None else str(self._print(shown))

    _print_Dummy = _print_MatrixSymbol = _print_IndexedBase = _print_Idx = _print_Symbol

    def _print_Indexed(self, entry: Expr) -> str:
        return self.name(str(entry.base.name), ",".join(map(self._tight, entry.indices)))

    def _print_Mean(self, mean: Expr) -> str:
        return "{}[{}]".format(*map(self._print, mean.args))

    def _print_Chance(self, chance: Expr) -> str:
        return "{}({})".format(*map(self._print, chance.args))

    def _print_Of(self, call: Expr) -> str:
        letter, below, *arguments = call.args
        index = self._print(below)
        head = (
            self.name(str(letter.name), index)
            if letter.is_Symbol
            else self._print(letter) + self._script("_", index)
        )
        return head + (f"({self.stringify(arguments, ', ')})" if arguments else "")

    def _print_Operator(self, call: Expr) -> str:
        return f"{call.args[0].name}({self._print(call.args[1])})"

    def _print_Counting(self, span: Expr) -> str:
        values = ("..." if value is None else self._print(value) for value in span.values)
        return f"{self._print(span.args[0])} = {', '.join(values)}"

    def _print_Becomes(self, move: Expr) -> str:
        return self._either(" → ", " -> ").join(map(self._print, move.args))

    def _print_Between(self, span: Expr) -> str:
        return " < ".join(map(self._print, span.args))

    def _print_Label(self, label: Expr) -> str:
        letters, below, above = label.args
        index = "" if below == 0 else self._tight(below)
        return f"{letters.name}{self._script('_', index)}{self._script('^', above.name)}"

    def _print_Kendall(self, queue: Expr) -> str:
        return str(self.stringify(queue.args, "/", PRECEDENCE["Mul"]))

    def _print_Indicator(self, call: Expr) -> str:
        return f"1{{{self._print(call.args[0])}}}"

    def _print_Diff(self, slope: Expr) -> str:
        return str(self._print(derivative(slope)))

    def _print_Float(self, number: Expr) -> str:
        written = str(super()._print_Float(number))
        return written if "e" in written else re.sub(r"(?<=\d)0+$", "", written)

    def _tight(self, expr: Expr) -> str:
        return re.sub(" ([+-]) ", r"\1", self._print(expr))

    def _print_Function(self, call: Expr) -> str:
        if isinstance(call, AppliedUndef) and call in self.notation.quantities:
            return markup.text(self.notation.quantities[call], self.joined)
        if (shown := self.notation.written(call)) is not None:
            return str(self._print(shown))
        if isinstance(call, AppliedUndef) and call.name.startswith("law."):  # as it is typed
            variable, *others = map(self._print, call.args)
            return f"law({variable}).{call.name.removeprefix('law.')}({', '.join(others)})"
        name = self.name(call.name) if isinstance(call, AppliedUndef) else call.func.__name__
        return f"{name}({self.stringify(call.args, ', ')})"

    def _print_Relational(self, relation: Expr) -> str:
        return f"{self._print(relation.lhs)} {self.sign(relation)} {self._print(relation.rhs)}"

    def sign(self, relation: Expr) -> str:
        """Write a relation's sign."""
        sign = str(relation.rel_op)
        return _SIGNS.get(sign, sign) if self.unicode or sign == "==" else sign

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp in (sympy.S.Half, -sympy.S.Half, -1):
            return str(super()._print_Pow(power))
        if (higher := higher_power(power, self.notation)) is not None:
            return markup.text(higher, self.joined)
        base = self.parenthesize(power.base, precedence(power))
        raised = base[-1:] in (*_SUPERSCRIPTS.values(), _TAGS["^"][1]) or ("^" in base and base[0] != "(")
        return (f"({base})" if raised else base) + self._script("^", self._tight(power.exp))

    def _print_Mul(self, product: Expr) -> str:
        joined = over_others(product)
        return str(super()._print_Mul(product) if joined is product else self._print(joined))

    def _over(self, sign: str, ranges: Iterable[str], term: Expr) -> str:
        return f"{sign}[{', '.join(ranges)}]({self._print(term)})"

    def _ranges(self, run: Expr) -> list[str]:
        return ["{}={}..{}".format(*map(self._tight, limit)) for limit in run.limits[::-1]]

    def _print_Sum(self, total: Expr) -> str:
        return self._over(self._either("Σ", "sum"), self._ranges(total), total.function)

    def _print_Product(self, product: Expr) -> str:
        return self._over(self._either("Π", "prod"), self._ranges(product), product.function)

    def _print_OverOthers(self, product: Expr) -> str:
        term, i, j = product.args
        others = self._print(i) + self._either("≠", "!=") + self._print(j)
        return self._over(self._either("Π", "prod"), [others], term)

    def _print_Derivative(self, slope: Expr) -> str:
        d = self._either("∂", "d")
        by = (
            f"({d}/{d}{self._print(x)})" + ("" if n == 1 else self._script("^", self._tight(n)))
            for x, n in slope.variable_count
        )
        return f"{''.join(by)} {self.parenthesize(slope.expr, PRECEDENCE['Mul'])}"

    def _print_Subs(self, value: Expr) -> str:
        primed = with_primes(value)
        return str(super()._print_Subs(value) if primed is None else self._print(primed))

    def _print_Piecewise(self, cases: Expr) -> str:
        written = (
            self._print(value) + (" otherwise" if when is sympy.true else f" if {self._print(when)}")
            for value, when in cases.args
        )
        return f"{{{'; '.join(written)}}}"

    def _print_MatrixBase(self, matrix: Expr) -> str:
        return f"[{'; '.join(self.stringify(row, ', ') for row in matrix.tolist())}]"

    def _print_Limit(self, limit: Expr) -> str:
        term, variable, point, _ = limit.args
        return self._over("lim", [self._either("→", "->").join(map(self._print, (variable, point)))], term)

    def _print_factorial(self, call: Expr) -> str:
        return f"{self.parenthesize(call.args[0], PRECEDENCE['Func'])}!"

    def _print_Determinant(self, call: Expr) -> str:
        return f"det({self._print(call.arg)})"

    def _print_re(self, part: Expr) -> str:
        return f"Re({self._print(part.args[0])})"

    def _print_Abs(self, size: Expr) -> str:
        return f"|{self._print(size.args[0])}|"

    def _print_Contains(self, membership: Expr) -> str:
        return self._either(" ∈ ", " in ").join(map(self._print, membership.args))

    def _print_And(self, both: Expr) -> str:
        return str(self.stringify(both.args, " and ", PRECEDENCE["Or"]))

    def _print_Or(self, either: Expr) -> str:
        return str(self.stringify(either.args, " or ", PRECEDENCE["And"]))

    def _print_Implies(self, rule: Expr) -> str:
        return str(self.stringify(rule.args, self._either(" ⇒ ", " => ")))

    def _print_Equivalent(self, rule: Expr) -> str:
        return str(self.stringify(rule.args, self._either(" ⇔ ", " <=> ")))

    def _print_Infinity(self, _: Expr) -> str:
        return self._either("∞", "oo")

    def _print_Pi(self, _: Expr) -> str:
        return self._either("π", "pi")


class _Tagged(_Text):
    def _script(self, mark: str, text: str) -> str:
        return text and text.join(_TAGS[mark])

    def _print_Str(self, text: Expr) -> str:
        return names.visible(str(text.name))


def line(expr: Expr, unicode: bool = True, notation: Notation = TYPED) -> str:
    """Return an expression as one line of text, for people to read."""
    written = str(_Text(unicode, notation).doprint(expr))
    return re.sub(r"(?<!\^)\*", "·", written) if unicode else written


def in_html(expr: Expr, notation: Notation) -> str:
    """Return an expression as HTML, with its scripts lowered and raised."""
    written = re.sub("(?<!\3)\\*", "·", html.escape(_Tagged(True, notation).doprint(expr), quote=False))
    return written.translate({1: "<sub>", 2: "</sub>", 3: "<sup>", 4: "</sup>"})


def sentence(text: str, unicode: bool = True, notation: Notation = TYPED) -> str:
    """Return a sentence with its symbols written as ``line`` writes them."""
    printer = _Text(unicode, notation)

    def written(match: re.Match[str]) -> str:
        own = notation.symbol(name := names.in_prose(match[0]))
        return printer.joined(name) if own is None else markup.text(own, printer.joined)

    return names.IN_PROSE.sub(written, names.visible(text))


def parts(statement: Expr) -> list[Expr]:
    """Return the separate formulas in a statement, which may be a ``Tuple`` or an ``And`` of them."""
    if isinstance(statement, sympy.Tuple | sympy.And):
        return [part for entry in statement.args for part in parts(entry)]
    return [statement]
