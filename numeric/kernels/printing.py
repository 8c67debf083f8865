"""SymPy expressions as Python source, in which every constant and function comes from an arithmetic ``A``.

Only what is listed here is ever written, and names are made safe first, so no text of a user's is run.
"""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Collection, Iterable

import sympy
from sympy.core.function import AppliedUndef

from derive.errors import UnsupportedError
from derive.values import Expr, exact

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
"""How tightly a piece of source binds."""

Code = tuple[str, int]

_LONGEST_CHAIN = 100
"""Python compiles a chain of operators by recursion, so longer ones are bracketed in parts."""

_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_ORDERS = ("<", "<=", ">", ">=")


class _HalfTurns(sympy.Function):  # type: ignore[misc]
    """atan2(y, x)/pi. SymPy writes the real and imaginary parts of a power with a sine or cosine of atan2."""


def _in_half_turns(angle: Expr) -> Expr | None:
    """Return an angle over pi, if pi cancels. Then the sine of a whole multiple of pi is exactly zero."""
    angle = angle.replace(sympy.atan2, lambda y, x: sympy.pi * _HalfTurns(y, x))
    parts = [term.as_coefficient(sympy.pi) for term in sympy.Add.make_args(angle)]
    return None if None in parts else sympy.Add(*parts)


class Printer:
    """Writes expressions in symbols, rationals, powers and the ``functions`` that ``A`` has."""

    def __init__(self, functions: Collection[str]) -> None:
        self._functions = functions
        self._names: dict[Expr, str] = {}
        self._taken = {"A"}

    def name(self, symbol: Expr) -> str:
        """Return a symbol's own name if that is safe and free in Python, and otherwise one like it."""
        if symbol not in self._names:
            # Python compares names in their normal form.
            name = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(symbol.name)))[:40].strip("_")
            name = next(spelling for spelling in (name, f"x{name}", "x") if spelling.isidentifier())
            stem = name = f"{name}_" if keyword.iskeyword(name) else name
            count = 1
            while name in self._taken:
                count += 1
                name = f"{stem}_{count}"
            self._names[symbol] = name
            self._taken.add(name)
        return self._names[symbol]

    def doprint(self, expression: Expr) -> str:
        """Return the source of an expression."""
        return self._code(expression)[0]

    def _within(self, expression: Expr, binding: int) -> str:
        source, own = self._code(expression)
        return source if own >= binding else f"({source})"

    def _number(self, expression: Expr, binding: int = _SUM) -> str:
        """Write an operand that must not be a Python integer, since 1/3 or 2**-1 would be a float."""
        if expression.is_Rational:
            parts = [expression.p] if expression.q == 1 else [expression.p, expression.q]
            return f"A.ratio({', '.join(map(_literal, parts))})"
        source = self._within(expression, binding)
        return source if re.search(r"[^\W\d]", source) else f"A.ratio({source})"

    def _call(self, name: str, arguments: Iterable[str], what: Expr | None = None) -> Code:
        if what is not None and name not in self._functions:
            raise UnsupportedError(f"a kernel cannot evaluate {type(what).__name__}")
        return f"A.{name}({', '.join(arguments)})", _ATOM

    def _code(self, e: Expr) -> Code:
        if isinstance(e, sympy.Symbol):
            return self.name(e), _ATOM
        if e.is_Integer and abs(e.p) < 2**53:
            return str(e.p), _SUM if e.p < 0 else _ATOM
        if e.is_Rational or e.is_Float:
            return self._number(exact(e)), _ATOM
        if isinstance(e, sympy.Add):
            return self._add(e)
        if isinstance(e, sympy.Mul | sympy.Pow) and not e.is_Matrix:
            return self._multiply(e)
        if e in (constants := {sympy.pi: "A.pi", sympy.I: "A.i", sympy.E: "A.exp(A.ratio(1))"}):
            return constants[e], _ATOM
        if e is sympy.EulerGamma:
            return self._call("EulerGamma", (), e)
        if e.is_Atom:
            raise UnsupportedError(f"a kernel cannot evaluate {e}")
        return self._compound(e)

    def _add(self, e: Expr) -> Code:
        terms = [self._code(term) for term in e.args]
        signed = [
            f"+ ({source})" if term.is_Add else f"- {source[1:]}" if source[0] == "-" else f"+ {source}"
            for term, (source, _) in zip(e.args, terms, strict=True)
        ]
        signed.sort(key=lambda source: (source[0] == "-", source[2:].isdigit()))

        def joined(parts: list[str]) -> str:
            return parts[0][0].strip("+") + " ".join(parts)[2:]

        while len(signed) > _LONGEST_CHAIN:
            starts = range(0, len(signed), _LONGEST_CHAIN)
            signed = [f"+ ({joined(signed[start : start + _LONGEST_CHAIN])})" for start in starts]
        return joined(signed), _SUM

    def _multiply(self, e: Expr) -> Code:
        sign, above, below = 1, [], []
        for factor in sympy.Mul.make_args(e):
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if factor.is_Rational and max(abs(factor.p), factor.q) < 2**53 and not e.is_number:
                sign *= -1 if factor.p < 0 else 1
                if abs(factor.p) != 1:
                    above.append((str(abs(factor.p)), _ATOM))
                if factor.q != 1:
                    below.append((str(factor.q), _ATOM))
            elif exponent.is_Rational and exponent.p < 0:
                below.append(self._power(base, -exponent))
            else:
                above.append(self._power(base, exponent))
        if len(above) == 1 and not below and sign > 0:
            return above[0]
        top, bottom = ("*".join(source for source, _ in side) for side in (above, below))
        source = (top or "1") + (f"/{bottom}" if len(below) == 1 else f"/({bottom})" if below else "")
        return (source, _PRODUCT) if sign > 0 else (f"-{source}", _SUM)

    def _power(self, base: Expr, exponent: Expr) -> Code:
        if exponent == 1:
            return self._number(base, _POWER), _POWER
        if exponent.is_Integer and exponent < 2**53:
            return f"{self._number(base, _ATOM)}**{exponent}", _POWER
        if exponent == sympy.S.Half:
            return self._call("sqrt", [self._number(base)])
        return self._call("power", map(self._number, (base, exponent)))

    def _compound(self, e: Expr) -> Code:
        name = type(e).__name__
        if isinstance(e, _HalfTurns):
            return self._call("half_turns", map(self._number, e.args))
        if isinstance(e, sympy.atan2):
            return f"(A.pi*{self._call('half_turns', map(self._number, e.args), e)[0]})", _ATOM
        if isinstance(e, AppliedUndef) or not type(e).__module__.startswith("sympy."):
            raise UnsupportedError(f"a kernel cannot evaluate {name}, which is not a SymPy function")
        if isinstance(e, sympy.UnevaluatedExpr):
            return f"({self._number(e.args[0])})", _ATOM
        if isinstance(e, sympy.Heaviside | sympy.KroneckerDelta):
            return self._within(e.rewrite(sympy.Piecewise), _ATOM), _ATOM
        if isinstance(e, sympy.Sum | sympy.Product):
            return self._loop(e)
        if isinstance(e, sympy.Piecewise):
            cases = (
                f"(lambda: {self._condition(when)}, lambda: {self._case(then)})" for then, when in e.args
            )
            return self._call("piecewise", cases, e)
        if isinstance(e, sympy.RootSum):
            coefficients = ", ".join(map(self._number, e.poly.all_coeffs()))
            term = f"lambda {self.name(e.fun.variables[0])}: {self._number(e.fun.expr)}"
            return self._call("root_sum", [term, f"[{coefficients}]"], e)
        if name in _RECIPROCALS:
            return f"1/{self._call(_RECIPROCALS[name], map(self._number, e.args), e)[0]}", _PRODUCT
        if name in ("sin", "cos") and (turns := _in_half_turns(e.args[0])) is not None:
            return self._call(f"{name}_pi", [self._number(turns)], e)
        return self._call(name, map(self._number, e.args), e)

    def _case(self, e: Expr) -> str:
        """Write a case of a Piecewise. SymPy's sums end in one that diverges, which may never be needed."""
        return (
            "A.undefined()"
            if e.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan) and not e.has(sympy.Piecewise)
            else self._number(e)
        )

    def _loop(self, e: Expr) -> Code:
        source = self._number(e.function)
        for index, *limits in e.limits:
            if len(limits) != 2 or any(limit.is_infinite for limit in limits):
                raise UnsupportedError(
                    f"a kernel needs finite limits in a {type(e).__name__}; try doit() first"
                )
            parts = [f"lambda {self.name(index)}: {source}", *map(self._number, limits)]
            source = self._call(type(e).__name__.lower(), parts, e)[0]
        return source, _ATOM

    def _condition(self, e: Expr) -> str:
        if e in (sympy.true, sympy.false):
            return str(bool(e))
        if isinstance(e, sympy.core.relational.Relational):
            left, right = map(self._number, e.args)
            if e.rel_op in _ORDERS:
                return f"{left} {e.rel_op} {right}"
            return self._call("equal" if e.rel_op == "==" else "unequal", [left, right])[0]
        if isinstance(e, sympy.And | sympy.Or):
            return self._call("all" if isinstance(e, sympy.And) else "any", map(self._condition, e.args))[0]
        if isinstance(e, sympy.Not | sympy.ITE | sympy.Xor | sympy.Implies) and e.to_nnf(False) != e:
            return self._condition(e.to_nnf(False))
        raise UnsupportedError(f"a kernel's conditions compare numbers, and cannot be a {type(e).__name__}")


def _literal(integer: int) -> str:
    """Write an integer. Python refuses to read or write very long ones in decimal."""
    return str(integer) if abs(integer) < 10**600 else hex(integer)
