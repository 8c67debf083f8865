"""SymPy expressions as LaTeX and as one line of text, with every name escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE, precedence
from sympy.printing.str import StrPrinter

from derive.output import escaping, names
from derive.values import Expr

_SUBSCRIPTS = dict(zip("0123456789-+", "₀₁₂₃₄₅₆₇₈₉₋₊", strict=True))
_SUPERSCRIPTS = dict(zip("0123456789-+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", strict=True))
_ACCENTS = {"": "", "bar": "\u0304", "hat": "\u0302", "tilde": "\u0303"}
_SIGNS = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}


class _OverOthers(sympy.Expr):
    """For display only: the product of a term over all values of an index but one."""

    is_commutative = True
    precedence = PRECEDENCE["Mul"]


def _joined(product: Expr) -> Expr:
    """Join the factors that run over ``i < j`` and ``i > j`` into one over ``i != j``."""
    factors = [factor.as_base_exp() for factor in product.args]
    runs = [
        (base, power) for base, power in factors if isinstance(base, sympy.Product) and len(base.limits) == 1
    ]
    for before, power in runs:
        for after, other in runs:
            (i, _, end), (index, start, _) = before.limits[0], after.limits[0]
            if (before.function, i, power, end + 2) == (after.function, index, other, start):
                rest = (f for f in product.args if f.as_base_exp()[0] not in (before, after))
                return sympy.Mul(*rest, _OverOthers(before.function, i, end + 1) ** power)
    return product


def _with_primes(value: Expr) -> Expr | None:
    """Write a derivative of an undefined function at a point, such as psi''(0), if that is what this is."""
    slope = value.expr
    if not (isinstance(slope, sympy.Derivative) and isinstance(slope.expr, AppliedUndef)):
        return None
    if slope.expr.args != tuple(value.variables) or len(value.point) != 1 or not slope.expr.name.isalpha():
        return None
    order = int(slope.derivative_count)
    return sympy.Function(slope.expr.name + ("'" * order if order < 4 else f"^({order})"))(*value.point)


def _is_negative(term: Expr) -> bool:
    return bool((term.as_coeff_mmul()[0] if term.is_Matrix else term).could_extract_minus_sign())


def terms(total: Expr) -> list[Expr]:
    """Return the terms of a sum in the order of display, which starts with a plus if it can."""
    ordered = list(total.as_ordered_terms())
    first = next((place for place, term in enumerate(ordered) if not _is_negative(term)), 0)
    return [ordered.pop(first), *ordered]


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        return terms(total)

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return escaping.symbol(str(symbol.name))

    _print_Dummy = _print_MatrixSymbol = _print_IndexedBase = _print_Idx = _print_Str = _print_Symbol

    def _print_Indexed(self, entry: Expr) -> str:
        written = escaping.symbol(str(entry.base.name), ",".join(map(self._print, entry.indices)))
        return f"{{{written}}}" if "^" in written else written  # a power may follow

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        arguments = ", ".join(map(self._print, call.args))
        tall = re.search(r"\\(frac|sum|prod|left)", arguments)
        written = escaping.symbol(call.name) + (
            rf"{{\left({arguments}\right)}}" if tall else f"({arguments})"
        )
        return written if exp is None else f"{written}^{{{exp}}}"

    def _print_Mul(self, product: Expr) -> str:
        joined = _joined(product) if product.is_Mul else product
        return str(super()._print_Mul(product) if joined is product else self._print(joined))

    def _print__OverOthers(self, product: Expr) -> str:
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
        primed = _with_primes(value)
        return str(super()._print_Subs(value) if primed is None else self._print(primed))

    def _print_Determinant(self, call: Expr) -> str:
        inside = self._print(call.arg)
        return rf"\det {inside}" if isinstance(call.arg, sympy.MatrixBase) else rf"\det\left({inside}\right)"

    def _needs_mul_brackets(self, expr: Expr, first: bool = False, last: bool = False) -> bool:
        return bool(super()._needs_mul_brackets(expr, first, last)) or (
            not last and isinstance(expr, _OverOthers)
        )

    def _print_Tuple(self, parts: Expr) -> str:
        return rf"\left({', '.join(map(self._print, parts))}\right)"


def tex(expr: Expr) -> str:
    """Return an expression as LaTeX for math mode, on one line. It needs amsmath and amssymb."""
    return str(_Latex({"mat_str": "array", "mat_delim": "(", "imaginary_unit": "ri"}).doprint(expr))


class _Text(StrPrinter):  # type: ignore[misc]
    printmethod = None

    def __init__(self, unicode: bool) -> None:
        super().__init__()
        self.unicode = unicode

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
        return self.joined(names.read(names.visible(name)), indices)

    def joined(self, name: names.Name, indices: str = "") -> str:
        """Write the parts of a name."""
        base, accent, primes, below, above = name
        base = self._either(names.GREEK.get(base, base) + _ACCENTS[accent], base + accent)
        below = ",".join(filter(None, (below, indices)))
        return base + primes + self._script("_", below) + self._script("^", above)

    def _print_Symbol(self, symbol: Expr) -> str:
        return self.name(str(symbol.name))

    _print_Dummy = _print_MatrixSymbol = _print_IndexedBase = _print_Idx = _print_Symbol

    def _print_Indexed(self, entry: Expr) -> str:
        return self.name(str(entry.base.name), ",".join(map(self._tight, entry.indices)))

    def _tight(self, expr: Expr) -> str:
        return re.sub(" ([+-]) ", r"\1", self._print(expr))

    def _print_Function(self, call: Expr) -> str:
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
        base = self.parenthesize(power.base, precedence(power))
        return (f"({base})" if "^" in base and base[0] != "(" else base) + self._script(
            "^", self._tight(power.exp)
        )

    def _print_Mul(self, product: Expr) -> str:
        joined = _joined(product)
        return str(super()._print_Mul(product) if joined is product else self._print(joined))

    def _over(self, sign: str, ranges: Iterable[str], term: Expr) -> str:
        return f"{sign}[{', '.join(ranges)}]({self._print(term)})"

    def _ranges(self, run: Expr) -> list[str]:
        return ["{}={}..{}".format(*map(self._tight, limit)) for limit in run.limits[::-1]]

    def _print_Sum(self, total: Expr) -> str:
        return self._over(self._either("Σ", "sum"), self._ranges(total), total.function)

    def _print_Product(self, product: Expr) -> str:
        return self._over(self._either("Π", "prod"), self._ranges(product), product.function)

    def _print__OverOthers(self, product: Expr) -> str:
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
        primed = _with_primes(value)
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

    def _print_Abs(self, size: Expr) -> str:
        return f"|{self._print(size.args[0])}|"

    def _print_And(self, both: Expr) -> str:
        return " and ".join(self._print(part) for part in both.args)

    def _print_Implies(self, rule: Expr) -> str:
        return str(self.stringify(rule.args, self._either(" ⇒ ", " => ")))

    def _print_Equivalent(self, rule: Expr) -> str:
        return str(self.stringify(rule.args, self._either(" ⇔ ", " <=> ")))

    def _print_Infinity(self, _: Expr) -> str:
        return self._either("∞", "oo")

    def _print_Pi(self, _: Expr) -> str:
        return self._either("π", "pi")


def line(expr: Expr, unicode: bool = True) -> str:
    """Return an expression as one line of text, for people to read."""
    written = str(_Text(unicode).doprint(expr))
    return re.sub(r"(?<!\^)\*", "·", written) if unicode else written


def sentence(text: str, unicode: bool = True) -> str:
    """Return a sentence with its symbols written as ``line`` writes them."""
    printer = _Text(unicode)
    return names.IN_PROSE.sub(lambda match: printer.joined(names.in_prose(match[0])), names.visible(text))


def parts(statement: Expr) -> list[Expr]:
    """Return the separate formulas in a statement, which may be a ``Tuple`` or an ``And`` of them."""
    if isinstance(statement, sympy.Tuple | sympy.And):
        return [part for entry in statement.args for part in parts(entry)]
    return [statement]
