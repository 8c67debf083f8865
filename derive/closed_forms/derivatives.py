"""The derivative of a closed form, by the chain rule through the names that it defines.

A root is differentiated implicitly, and the derivatives of weights solve the differentiated equations.
An undefined transform whose mean changes is that of a law which keeps its shape and changes its scale.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.definitions import (
    Block,
    Definition,
    Roots,
    Weights,
    label,
    labels,
    needed,
    refuse_endless,
    statements_of,
    written_out,
)
from derive.closed_forms.region import whole_symbols
from derive.closed_forms.simplification import tidied
from derive.closed_forms.tidy import size
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.laws.transform import Transform
from derive.models.base import Model
from derive.proofs import equation
from derive.values import Expr

ZERO, ONE = sympy.S.Zero, sympy.S.One
SAME_SHAPE = "The undefined distribution keeps its shape as its mean changes."
_SHORT, _LONGEST = 40, 200_000


def undefined_laws(model: Model) -> list[Transform]:
    """Return the laws of a model whose transforms are undefined functions."""
    return [law for law in model._arguments.values() if isinstance(law, Transform) and law.undefined]


def order_and_argument(expr: Expr) -> tuple[type, int, Expr] | None:
    """Return (psi, n, x) if an expression is the n-th derivative of an undefined function psi at x."""
    call, at = (expr.expr, expr.point[0]) if isinstance(expr, sympy.Subs) else (expr, None)
    call, order = (call.expr, call.derivative_count) if isinstance(call, sympy.Derivative) else (call, 0)
    if not isinstance(call, AppliedUndef):
        return None
    if len(call.args) > 1:
        raise UnsupportedError(f"it is not known how {call} changes with its further arguments")
    return call.func, int(order), call.args[0] if at is None else at


class _ChainRule:
    """Differentiates expressions. ``of_name`` gives the derivative of a symbol, with indices or without."""

    def __init__(self, of_name: Callable[[Expr], Expr], growth: dict[type, Expr]) -> None:
        self._of_name, self._growth, self._known = of_name, growth, dict[Expr, Expr]()

    def __call__(self, expr: Expr) -> Expr:
        if expr not in self._known:
            self._known[expr] = self._node(expr)
        return self._known[expr]

    def _node(self, expr: Expr) -> Expr:
        if expr.is_Symbol or expr.is_Indexed:
            return self._of_name(expr)
        if expr.is_Atom:
            return ZERO
        if expr.is_Add:
            return sympy.Add(*map(self, expr.args))
        if expr.is_Mul:
            parts = expr.args
            return sympy.Add(*(sympy.Mul(self(x), *parts[:k], *parts[k + 1 :]) for k, x in enumerate(parts)))
        if isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral):
            return self._over_a_range(expr)
        if isinstance(expr, sympy.Piecewise):
            return self._by_cases(expr)
        if isinstance(expr, sympy.hyper) and all(self(x) == 0 for x in (*expr.ap, *expr.bq)):
            return self(expr.argument) * expr.fdiff(3)
        if found := order_and_argument(expr):
            psi, order, at = found
            u, growth = sympy.Dummy(), self._growth.get(psi, ZERO)
            further = sympy.Subs(psi(u).diff(u, order + 1), u, at)
            return further * (self(at) + at * growth) + order * growth * expr
        return self._of_a_function(expr)

    def _of_a_function(self, call: Expr) -> Expr:
        parts = list(call.args)
        if not all(isinstance(part, sympy.Expr) for part in parts):
            raise UnsupportedError(f"a derivative cannot be taken through {type(call).__name__}")
        slopes = list(map(self, parts))
        if not any(slope != 0 for slope in slopes):
            return ZERO
        if isinstance(call, sympy.Min | sympy.Max):  # there is none where the extreme is reached twice
            beats = sympy.Lt if isinstance(call, sympy.Min) else sympy.Gt
            others = (call.func(*parts[:k], *parts[k + 1 :], evaluate=False) for k in range(len(parts)))
            tests = (beats(own, rest, evaluate=False) for own, rest in zip(parts, others, strict=True))
            return sympy.Piecewise(*zip(slopes, tests, strict=True))
        if isinstance(call, sympy.Abs):
            return call * sympy.re(slopes[0] / parts[0], evaluate=False)
        if isinstance(call, sympy.re):
            return sympy.re(slopes[0], evaluate=False)
        u, total = sympy.Dummy(), ZERO
        for k, slope in ((k, slope) for k, slope in enumerate(slopes) if slope != 0):
            if call.is_Pow and k == 0:
                partial = parts[1] * (parts[0] ** (parts[1] - 1) if parts[1].is_number else call / parts[0])
            else:
                partial = call.func(*parts[:k], u, *parts[k + 1 :]).diff(u)
            if partial.has(u) and partial.atoms(sympy.Derivative) - call.atoms(sympy.Derivative):
                raise UnsupportedError(f"a derivative cannot be taken through {type(call).__name__}")
            total += slope * partial.xreplace({u: parts[k]})
        return total

    def _over_a_range(self, expr: Expr) -> Expr:
        if any(self(end) != 0 for _, *ends in expr.limits for end in ends if end.is_finite is not False):
            raise UnsupportedError(
                "the limits of a sum or an integral in this formula change with that symbol"
            )
        if (slope := self(expr.function)) == 0:
            return ZERO
        if isinstance(expr, sympy.Product):
            return expr * sympy.Sum(slope / expr.function, *expr.limits)
        return expr.func(slope, *expr.limits)

    def _by_cases(self, expr: Expr) -> Expr:
        """Leave no value where a case ends. That of a single point, such as rho = 1, is only a limit."""
        cases, ends = [], set[Expr]()
        for value, when in expr.args:
            tests = when.atoms(sympy.Rel)
            moving = {sympy.Ne(*test.args) for test in tests if self(test.lhs - test.rhs) != 0}
            if not (moving and isinstance(when, sympy.Eq)):
                own = (
                    (when.strict,)
                    if moving and when.is_Relational and when.rel_op != "!="
                    else (when, *moving)
                )
                cases.append((tidied(self(value), None), sympy.And(*own, *ends)))
            ends |= moving
        return sympy.Piecewise(*cases)


class _Derivatives:
    """Adds to some blocks the definitions of the derivatives of their names, each marked by a prime."""

    def __init__(self, model: Model, symbol: Expr, taken: Iterable[Expr]) -> None:
        self._symbol, self._taken = symbol, {str(name) for name in taken}
        self._primed: dict[Expr, Expr] = {}
        self._done: list[Block] = []
        self.growth = {
            call.func: sympy.cancel(law.mean.diff(symbol) / law.mean)
            for law in undefined_laws(model)
            for call in law.expr.atoms(AppliedUndef)
            if law.mean.has(symbol)
        }
        if any(
            law.mean.has(symbol) and not isinstance(law.expr, AppliedUndef) for law in undefined_laws(model)
        ):
            raise UnsupportedError(f"it is not known how the undefined transform changes with {symbol}")

    def _of_name(self, name: Expr) -> Expr:
        if label(name) not in self._primed:
            return ONE if name == self._symbol else ZERO
        primed = self._primed[label(name)]
        return sympy.IndexedBase(primed)[name.indices] if name.is_Indexed else primed

    def of(self, expr: Expr, blocks: Sequence[Block]) -> tuple[Expr, list[Block]]:
        """Return the derivative of a formula, and the blocks with those that it needs as well."""
        for name in sorted(labels(blocks) - set(self._primed), key=str):
            base = str(name).rstrip("'")
            marks = str(name)[len(base) :] + "'"
            while base + marks in self._taken:
                base += "hat"
            self._taken.add(base + marks)
            self._primed[name] = sympy.Symbol(base + marks)
        self._rule, found = _ChainRule(self._of_name, self.growth), list(blocks)
        for block in [block for block in blocks if block not in self._done]:
            found += self._of_block(block)
            self._done.append(block)
        return self._rule(expr), found

    def _of_block(self, block: Block) -> Iterator[Block]:
        if isinstance(block, Roots | Definition):
            value = self._of_root(block) if isinstance(block, Roots) else self._rule(block.value)
            name = self._of_name(block.name)
            yield Definition(name, tidied(value, None), over=block.over, detail=block.detail)
        elif isinstance(block, Weights):
            equations = tuple(equation(self._rule(each.lhs - each.rhs), 0) for each in block.equations)
            meaning = f"a prime marks a derivative by {self._symbol}; those of the unknowns solve the "
            meaning += "differentiated equations"
            unknowns = tuple(map(self._of_name, block.unknowns))
            yield Weights(unknowns, equations, meaning, over=block.over, detail=block.detail)

    def _of_root(self, block: Roots) -> Expr:
        z = sympy.Dummy()
        residual, (left, right) = block.residual.xreplace({block.variable: z}), block.equation.args
        slope = _ChainRule(lambda name: ONE if name == z else ZERO, {})(residual)
        value = -self._rule(residual) / slope
        if block.function is None and not right.is_rational_function(block.variable):
            left, right = (side.xreplace({block.variable: z}) for side in (left, right))
            value = value.xreplace({right: left})  # as in sigma = exp(-(1 - sigma)/rho)
        return value.xreplace({z: block.name})


def derivative(
    model: Model, expr: Expr, blocks: Sequence[Block], symbol: Expr, order: int, by_terms: bool = False
) -> tuple[Expr, tuple[Block, ...]]:
    """Return a derivative of a formula, and its definitions. ``by_terms`` keeps the terms of a series."""
    if symbol.is_integer or symbol in whole_symbols(model):
        raise InputError(f"{symbol} is a whole number, so there is no derivative by it")
    refuse_endless(blocks)
    old, variables = labels(blocks), expr.free_symbols - set(model.symbols) - labels(blocks)
    rule = _Derivatives(model, symbol, {*old, *expr.free_symbols, *model.symbols})
    for _ in range(order):
        expr, blocks = rule.of(expr, blocks)
        if size(statements_of(blocks, expr)) > _LONGEST:
            raise TooLargeError("this derivative would fill many pages: give some symbols their values")
    expr, kept = written_out(
        expr, needed(expr, blocks), lambda each: label(each.name) not in old and size(each.value) <= _SHORT
    )
    expr = expr if by_terms else tidied(expr, model, {x for x in variables if x.is_Symbol})
    return expr, needed(expr, kept)


def of_remainder(remainder: Expr, symbol: Expr, order: int) -> Expr:
    """Return the order of the terms that the derivative of an expansion leaves out."""
    small, power = remainder.as_base_exp()
    if small.has(symbol) and power == order:
        raise UnsupportedError("the remainder of that derivative would not vanish: expand one order further")
    return small ** (power - order) if small.has(symbol) else remainder


def remark_on(model: Model, symbol: Expr) -> str:
    """Return what a derivative by a symbol assumes about an undefined law, if anything."""
    return SAME_SHAPE if any(law.mean.has(symbol) for law in undefined_laws(model)) else ""
