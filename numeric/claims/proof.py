"""The proof of a claim: put in the closed forms, and reduce the difference of the sides exactly.

Only identities that hold on the whole stable region are used. A square root is split only over factors of
known sign, and a function that is not understood is treated as a further symbol, of which only SymPy's
assumptions are used.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product

import sympy

from derive.closed_forms.definitions import Block, Definition, Recursion, Roots, unrolled
from derive.closed_forms.field import Element, Field, Polynomial, Ring, compute
from derive.closed_forms.formulas import closed_form
from derive.errors import ProductFormError, TooLargeError
from derive.models.base import Model
from derive.text.bounded import substitute
from derive.text.derivatives import Diff
from derive.values import Expr
from numeric.claims import facts
from numeric.claims.reading import Claim, Link, as_quantity, quantities
from numeric.claims.signs import Sign, Signs, plus, times

CLOSED_FORMS, GENERAL_FACTS = "the closed forms", "general facts about the quantities"
_MOST_CASES, _MOST_TERMS, _LONGEST_DERIVATIVE = 100, 400, 3000
Terms = dict[str, tuple[dict[Expr, Element], Element]]
"""A sum of terms, each a pair (growth, coefficient), keyed by a text that identifies the growth.

A term is its coefficient, times exp(growth[E]), times growth[n]**n for each whole-number variable n.
"""


def _gathered(terms: list[tuple[dict[Expr, Element], Element]]) -> Terms:
    """Add up the terms that have the same growth, and drop those that cancel."""
    if len(terms) > _MOST_TERMS:
        raise TooLargeError("the claim has too many terms")
    found: Terms = {}
    for growth, coefficient in terms:
        growth = {key: x for key, x in growth.items() if (x if key is sympy.E else x - 1)}
        name = repr(sorted((str(key), str(x.top), str(x.bottom)) for key, x in growth.items()))
        found[name] = growth, coefficient + found[name][1] if name in found else coefficient
    return {name: term for name, term in found.items() if term[1]}


def _product(one: Terms, other: Terms) -> Terms:
    def joined(a: dict[Expr, Element], b: dict[Expr, Element]) -> dict[Expr, Element]:
        return a | b | {key: a[key] + b[key] if key is sympy.E else a[key] * b[key] for key in a.keys() & b}

    if len(one) * len(other) > _MOST_TERMS:
        raise TooLargeError("the claim has too many terms")
    return _gathered([(joined(g, h), c * d) for (g, c), (h, d) in product(one.values(), other.values())])


class _Quotient(Ring):
    """A quotient of two sums of exponential and geometric terms."""

    def __init__(self, top: Terms, bottom: Terms) -> None:
        self.top, self.bottom = top, bottom

    def _of(self, other: _Quotient | int) -> _Quotient:
        if not isinstance(other, int):
            return other
        field = next(iter(self.bottom.values()))[1].field
        return _term(field(sympy.Integer(other)))

    def __add__(self, other: _Quotient | int) -> _Quotient:
        other = self._of(other)
        terms = [*_product(self.top, other.bottom).values(), *_product(other.top, self.bottom).values()]
        return _Quotient(_gathered(terms), _product(self.bottom, other.bottom))

    def __mul__(self, other: _Quotient | int) -> _Quotient:
        other = self._of(other)
        return _Quotient(_product(self.top, other.top), _product(self.bottom, other.bottom))

    def inverse(self) -> _Quotient:
        if not self.top:
            raise ZeroDivisionError
        return _Quotient(self.bottom, self.top)

    @property
    def element(self) -> Element | None:
        """The value, if it has no exponential or geometric term."""
        if any(growth for growth, _ in (*self.top.values(), *self.bottom.values())):
            return None
        ((_, bottom),) = self.bottom.values()
        return sum((c for _, c in self.top.values()), bottom * 0) / bottom


def _term(coefficient: Element, growth: dict[Expr, Element] | None = None) -> _Quotient:
    return _Quotient(_gathered([(growth or {}, coefficient)]), _gathered([({}, coefficient * 0 + 1)]))


class _Algebra:
    """Reads expressions as quotients of sums of terms, and finds their signs on a model's stable region."""

    def __init__(self, model: Model) -> None:
        self.field = Field()
        self.signs = Signs(model, self.field)
        self._known: dict[Expr, _Quotient] = {}

    def __call__(self, expr: Expr) -> _Quotient:
        return compute(expr, self._known, self._leaf)

    def _leaf(self, expr: Expr) -> _Quotient:
        field = self.field
        if expr is sympy.E or isinstance(expr, sympy.exp):
            if (exponent := self(expr.as_base_exp()[1]).element) is not None:
                return _term(field(sympy.S.One), {sympy.E: exponent})
        elif expr.is_Pow and (base := self(expr.base).element):
            if (found := self._power(base, expr.exp)) is not None:
                return found
        elif isinstance(expr, sympy.Abs) and (inner := self(expr.args[0]).element):
            if sign := self.signs.of(inner):
                return _term(inner * sign.sign)
        elif isinstance(expr, sympy.Sum):
            return _term(field(expr.as_dummy()))
        return _term(field(expr))

    def _power(self, base: Element, exponent: Expr) -> _Quotient | None:
        """Return a power whose exponent is a half-integer, or is linear in whole-number variables."""
        if exponent.is_Rational:
            root = self._square_root(base) if exponent.q == 2 else None
            return None if root is None else _term(root**exponent.p)
        steps = sympy.expand(exponent).as_coefficients_dict()
        if not all(k.is_Integer and n.is_integer and n.is_Atom for n, k in steps.items()):
            return None
        growth = {n: base ** int(k) for n, k in steps.items() if n != 1}
        return _term(base ** int(steps.get(sympy.S.One, 0)), growth)

    def _square_root(self, x: Element) -> Element | None:
        """Return a square root, with the factors of known sign split off.

        On the principal branch sqrt(a b) = sqrt(a) sqrt(b) if a >= 0, whatever b is.
        """
        field, bottom = self.field, self.signs.polynomial(x.bottom)
        if any(x.top.degrees()[: len(field.relations)]) or not (bottom and bottom.strict):
            return None
        content, factors = field.factors(x.top * x.bottom)
        for prime, power in sympy.factorint(abs(content), limit=10_000).items():
            factors.append((field.ring.constant(prime), power))
        rest, root = (
            field.ring.constant(1 if content > 0 else -1),
            field.polynomial(x.bottom * bottom.sign) ** -1,
        )
        for factor, power in factors:
            sign = self.signs.polynomial(factor)
            rest *= (sign.sign if sign else factor) ** power
            if sign:
                root *= field.polynomial(factor * sign.sign) ** (power // 2)
                root *= self._radical(factor * sign.sign) if power % 2 else 1
        return root if rest.is_one() else root * self._radical(rest)

    def _radical(self, square: Polynomial) -> Element:
        return self.field.radical(
            sympy.Pow(self.field.expanded(square), sympy.S.Half, evaluate=False), square
        )

    def sign(self, terms: Terms) -> Sign | None:
        """Return the sign of a sum of terms, if they all have the same one."""
        signs = []
        for growth, coefficient in terms.values():
            exponent = (growth[sympy.E].top, growth[sympy.E].bottom) if sympy.E in growth else ()
            real = all(self.field.expanded(part).is_real for part in exponent)
            bases = [self.signs.of(x) for key, x in growth.items() if key is not sympy.E]
            positive = real and all(base == Sign(1, True) for base in bases)
            signs.append(self.signs.of(coefficient) if positive else None)
        return plus(*signs)


def _differentiated(expr: Expr, symbol: Expr, order: Expr) -> Expr:
    """Return the derivative of an explicit formula, if it is built from smooth functions."""
    smooth = sympy.exp | sympy.log | sympy.sin | sympy.cos
    for part in expr.atoms(sympy.Function, sympy.Min, sympy.Max, sympy.Sum, sympy.Product, sympy.Integral):
        tests = [when for _, when in part.args] if isinstance(part, sympy.Piecewise) else [part]
        if not isinstance(part, smooth) and any(test.has(symbol) for test in tests):
            raise TooLargeError("a formula may have a kink")
    # A root has a kink where its base is 0, and SymPy may cancel the division that would show it.
    for power in expr.atoms(sympy.Pow):
        if power.base.has(symbol) and not power.exp.is_integer and not power.base.is_positive:
            raise TooLargeError("a formula may have a kink")
    if sympy.count_ops(expr) * 3 ** int(order) > _LONGEST_DERIVATIVE:
        raise TooLargeError("a derivative is too long")
    return expr.diff(symbol, order)


class Prover:
    """Tries to prove a claim from the closed forms of its quantities, or from general facts about them."""

    def __init__(self, model: Model, claim: Claim) -> None:
        self._model, self._claim = model, claim
        self._blocks: dict[Expr, list[Block]] = {}
        self._closed_forms: dict[Expr, Expr] = {}
        self._models = claim.models(model)

    @cached_property
    def differences(self) -> list[Expr]:
        """The difference of the sides of each link, with the closed forms put in; empty if one is lacking.

        They are found when first needed, since most false claims fail before that.
        """
        with suppress(ProductFormError):
            return [self._with_closed_forms(link.difference) for link in self._claim.links]
        return []

    @property
    def closed_forms(self) -> dict[Expr, Expr]:
        """The formula for each quantity in the differences if all are ``explicit``, and otherwise none."""
        return self._closed_forms if self.explicit else {}

    @property
    def explicit(self) -> bool:
        """Whether every quantity has a closed form without named roots."""
        return bool(self.differences) and not self._blocks

    def _with_closed_forms(self, expr: Expr) -> Expr:
        """Replace each quantity by its closed form, and record the definitions that those use."""
        table = {}
        for part, quantity in quantities(expr):
            bound = quantity.symbols - {*self._model.symbols, *self._claim.variables}
            if bound or any(map(as_quantity, sympy.preorder_traversal(sympy.Tuple(*part.args)))):
                raise TooLargeError("a quantity's argument is not in the model's symbols")
            if quantity.path.endswith(".ppf"):
                raise TooLargeError("a quantile has kinks or steps")
            formula = closed_form(self._models[quantity.owner], replace(quantity, owner=""))
            own = dict[Expr, list[Block]]()
            if formula.definitions and any(each.has(part) for each in expr.atoms(Diff)):
                raise TooLargeError("SymPy would take a named root for a constant")
            for block in formula.definitions:
                if isinstance(block, Recursion):
                    raise TooLargeError("a series has no end")
                for label in {name.base.label if name.is_Indexed else name for name in block.names}:
                    own.setdefault(label, []).append(block)
            taken = {str(symbol) for symbol in (*self._model.symbols, *self._claim.variables)}
            # Two closed forms may share a name only if they define it alike.
            if any(
                str(label) in taken or self._blocks.setdefault(label, each) != each
                for label, each in own.items()
            ):
                raise TooLargeError("the closed forms give one name two meanings")
            table[part] = formula.expr
        self._closed_forms |= table
        return expr.xreplace(table).replace(Diff, _differentiated)

    @cached_property
    def methods(self) -> dict[Link, str]:
        """What proves each link that is proved. For the others, no proof was found."""
        found = {}
        for place, link in enumerate(self._claim.links):
            if self._shown(link, self.differences[place : place + 1]):
                found[link] = CLOSED_FORMS
            elif self._shown(link, facts.cases(link.difference, self._models)):
                found[link] = GENERAL_FACTS
        return found

    def proves(self) -> bool:
        """Say whether every link is proved. False means only that no proof was found."""
        return all(link in self.methods for link in self._claim.links)

    def _shown(self, link: Link, differences: Iterable[Expr]) -> bool:
        """Say whether there are any differences, and the link holds with each of them."""
        try:
            differences = list(differences)
            cases = (case for difference in differences for case in self._cases(difference))
            return bool(differences) and all(self._holds(link, case) for case in cases)
        except (ProductFormError, ZeroDivisionError):
            return False

    def _cases(self, expr: Expr) -> Iterator[Expr]:
        """Yield the expression for each of the first few values of a count n, and then for all larger n."""
        parts = [when for each in expr.atoms(sympy.Piecewise) for _, when in each.args]
        parts += expr.atoms(sympy.Min, sympy.Max, sympy.Abs)
        choices = []
        for n in (symbol for symbol in self._claim.variables if symbol.is_integer):
            numbers = (abs(x) for part in parts if part.has(n) for x in part.atoms(sympy.Rational))
            first = int(max(numbers, default=0)) + 1
            if first > _MOST_CASES ** (1 / len(self._claim.variables)):
                raise TooLargeError("the claim has too many cases")
            choices.append([{n: value} for value in (*map(sympy.Integer, range(first)), n + first)])
        for tables in product(*choices):
            yield substitute(expr, {n: value for table in tables for n, value in table.items()})

    def _holds(self, link: Link, difference: Expr) -> bool:
        """Say whether a difference is identically zero, or has one sign, as the link requires."""
        if difference.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            return False
        algebra = _Algebra(self._model)
        x = algebra(self._in_roots(difference))
        if not x.top or self._by_root_equation(algebra, x):
            return not link.strict
        bottom = algebra.sign(x.bottom)
        sign = times(algebra.sign(x.top), bottom) if bottom and bottom.strict and link.sign != "==" else None
        return sign is not None and (sign.sign > 0 or link.sign == "!=") and (sign.strict or not link.strict)

    def _in_roots(self, expr: Expr) -> Expr:
        """Write out the sums over roots, and the abbreviations that are defined for up to three roots."""
        blocks = [block for each in self._blocks.values() for block in each]
        if any(block.over and block.over.last.free_symbols for block in blocks):
            return expr
        short = [b for b in blocks if isinstance(b, Definition) and not b.detail and len(b.cases()) <= 3]
        table = {b.name.xreplace(case): unrolled(b.value.xreplace(case)) for b in short for case in b.cases()}
        expr = unrolled(expr)
        while (further := expr.xreplace(table)) != expr:
            expr = further
        return expr

    def _by_root_equation(self, algebra: _Algebra, x: _Quotient) -> bool:
        """Say whether the numerator is a multiple of the equation of a single named root."""
        for block in (block for each in self._blocks.values() for block in each):
            if isinstance(block, Roots) and block.over is None and len(x.bottom) == 1:
                top, equation = x.top, algebra(block.residual.xreplace({block.variable: block.name})).top
                if top.keys() == equation.keys():
                    first, *others = (top[name][1] / equation[name][1] for name in top)
                    # The multiplier must be finite at the root.
                    shared = first.bottom.gcd(next(iter(equation.values()))[1].top)
                    if not any(other - first for other in others) and (others or shared.is_constant()):
                        return True
        return False
