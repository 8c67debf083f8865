"""Values of expressions and of named definitions in mpmath, by walking the tree: no code is made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import mpmath
import sympy

from derive.closed_forms.definitions import ENDLESS, Block, Definition, Roots, Weights
from derive.closed_forms.runtime import roots_in_disc, solve_linear
from derive.errors import TooLargeError, UnsupportedError
from derive.values import Expr

Values = dict[Expr, Any]
MOST_TERMS = 100_000
_LARGEST_ARGUMENT = 1e100
_AS_IN_MPMATH = (
    "exp log sin cos tan cot sinh cosh tanh coth sech csch asin acos atan asinh acosh atanh gamma factorial "
    "binomial erf erfc expint besseli besselj besselk floor re im sign arg"
)
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(mpmath, name) for name in _AS_IN_MPMATH.split()},
    "Abs": abs,
    "Min": min,
    "Max": max,
    "Ei": mpmath.ei,
    "ceiling": mpmath.ceil,
    "conjugate": mpmath.conj,
    "LambertW": mpmath.lambertw,
    "uppergamma": mpmath.gammainc,
    "lowergamma": lambda a, x: mpmath.gammainc(a, 0, x),
}


def number(expr: Expr, known: Values) -> Any:
    """Return the value of an expression at the working precision. ``known`` may hold any subexpression."""
    if (found := known.get(expr)) is not None:
        return found
    if expr.is_Rational:
        return mpmath.mpf(expr.p) / expr.q
    if expr.is_Add:
        return mpmath.fsum([number(term, known) for term in expr.args])
    if expr.is_Mul:
        return mpmath.fprod([number(factor, known) for factor in expr.args])
    if expr.is_Pow:
        return mpmath.power(number(expr.base, known), _argument(expr.exp, known))
    if expr.is_Indexed:
        return known[expr.base[tuple(int(number(index, known)) for index in expr.indices)]]
    if (name := type(expr).__name__) in _FUNCTIONS:
        return _FUNCTIONS[name](*(_argument(argument, known) for argument in expr.args))
    if isinstance(expr, sympy.Piecewise):
        return next((number(value, known) for value, when in expr.args if _holds(when, known)), mpmath.nan)
    if isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral):
        return _repeated(expr, known)
    if isinstance(expr, sympy.CRootOf) or (expr.is_Atom and expr.is_number):
        return expr._to_mpmath(mpmath.mp.prec)
    raise UnsupportedError(f"{expr} has no numerical value")


def _argument(expr: Expr, known: Values) -> Any:
    value = number(expr, known)
    if abs(value) > _LARGEST_ARGUMENT:
        raise OverflowError(f"{expr} is too large an argument")
    return value


def _holds(condition: Expr, known: Values) -> bool:
    if isinstance(condition, sympy.And | sympy.Or):
        return (all if isinstance(condition, sympy.And) else any)(_holds(c, known) for c in condition.args)
    if not condition.is_Relational:
        return bool(condition)
    return bool(
        condition.func(int(mpmath.sign(number(condition.lhs, known) - number(condition.rhs, known))), 0)
    )


def _repeated(expr: Expr, known: Values) -> Any:
    """Return a sum, a product or an integral."""
    variable, *ends = expr.limits[-1]
    inner = expr.func(expr.function, *expr.limits[:-1]) if len(expr.limits) > 1 else expr.function
    term = _function(inner, variable, known)
    first, last = (number(end, known) for end in ends)
    if isinstance(expr, sympy.Integral):
        return mpmath.quad(term, [first, *(first + 4**j for j in range(-2, 4) if first + 4**j < last), last])
    if not last - first < MOST_TERMS:
        raise TooLargeError(f"a sum or product is computed with {MOST_TERMS:,} terms at most")
    if first != int(first) or last != int(last) or last < first - 1:
        raise ArithmeticError(f"{expr} has no whole number of terms")
    terms = [term(mpmath.mpf(j)) for j in range(int(first), int(last) + 1)]
    return mpmath.fsum(terms) if isinstance(expr, sympy.Sum) else mpmath.fprod(terms)


def _function(expr: Expr, variable: Expr, known: Values) -> Callable[[Any], Any]:
    """Return an expression as a function of one variable, with its constant parts computed once."""
    inner = dict(known)
    waiting = [expr]
    while waiting:
        part = waiting.pop()
        if not part.has(variable):
            inner[part] = number(part, known)
        elif part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, sympy.exp):
            waiting += part.args

    def value(at: Any) -> Any:
        inner[variable] = at
        return number(expr, inner)

    return value


def named_values(blocks: Sequence[Block], table: dict[Expr, Expr], rough: Values | None = None) -> Values:
    """Return the values of the symbols in ``table``, and of all that the blocks define from them.

    The search for roots starts from their ``rough`` values, if there are any.
    """
    known = {symbol: number(value, {}) for symbol, value in table.items()}
    for block in blocks:
        cases = block.cases(table)
        if isinstance(block, Roots):
            centre, radius = (number(part, known) for part in block.disc)
            f, edge = _function(block.residual, block.variable, known), block.excluded
            members = [block.name.xreplace(case) for case in cases]
            near = [rough[member] for member in members] if rough else []
            roots = roots_in_disc(
                f, centre, radius, len(cases), [number(z, known) for z in edge], block.entire, near
            )
            known.update(zip(members, roots, strict=True))
        elif isinstance(block, Definition):
            for case in cases:
                known[block.name.xreplace(case)] = number(block.value.xreplace(case), known)
        elif isinstance(block, Weights):
            for case in cases:
                entries = [(row, column, number(x, known)) for row, column, x in block.entries(case)]
                names = (name.xreplace(case) for name in block.unknowns)
                known.update(zip(names, solve_linear(len(block.unknowns), entries), strict=True))
        else:
            raise UnsupportedError(ENDLESS)
    return known
