"""A closed form: one expression, and the definitions of the names in it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import mpmath
import sympy

from derive import values
from derive.closed_forms import algebraic, derivatives, evaluation
from derive.closed_forms.conditions import check_argument, check_rules, conditions, of_argument
from derive.closed_forms.definitions import Block, Roots, needed
from derive.closed_forms.display import Page, with_remainder
from derive.closed_forms.export import source
from derive.errors import InputError, PrecisionError, ProductFormError, UnstableError
from derive.global_precision import ThreadSafe
from derive.models.base import Model
from derive.output.notation import Own
from derive.text.calls import takes_params
from derive.text.compound import Compound, parts_of
from derive.text.derivatives import derivative
from derive.text.quantities import Quantity
from derive.values import Expr, Params

Find: TypeAlias = Callable[[Model, Quantity], "ClosedForm"]


class Origin(NamedTuple):
    """What a closed form can ask of the methods that found it: another formula, and its own shortest form."""

    find: Find
    shortest: Callable[[ClosedForm, Find], ClosedForm]


@dataclass(frozen=True, repr=False)
class ClosedForm(ThreadSafe):
    """A quantity of a model as a formula, which holds where the model is stable.

    ``closed_form`` and ``expansion`` return one.

    Attributes:
        model: The model.
        quantity: The quantity.
        expr: The formula, as a SymPy expression.
        definitions: What the other names in the formula stand for, in the order in which they are computed.
        remainder: For an expansion, the order of the terms that are left out, and else None.
        remark: A sentence that ends the display.
        variables: The symbols in the text of the quantity that the model lacks, as k in ``prob(n > k)``.

    Example:
        >>> from derive import closed_form
        >>> form = closed_form("D/M/1", "prob_wait")
        >>> form.expr, form.roots[0].condition
        (sigma, Abs(sigma) < 1)
        >>> round(float(form.evaluate({"rho": 0.5})), 8)
        0.20318787
    """

    model: Model
    quantity: Quantity
    expr: Expr
    definitions: tuple[Block, ...] = ()
    remainder: Expr | None = field(default=None, kw_only=True)
    remark: str = field(default="", kw_only=True)
    variables: tuple[Expr, ...] = field(default=(), kw_only=True)
    _origin: Origin | None = field(default=None, init=False, compare=False)

    def _from(self, origin: Origin | None) -> ClosedForm:
        """Return a copy with an origin. A copy with another expression, as ``replace`` makes, has none."""
        object.__setattr__(found := replace(self), "_origin", origin)
        return found

    def __getstate__(self) -> dict[str, object]:
        short = self.short()
        return {**vars(self), "_origin": None, "_short": None if short is self else short}

    @cached_property
    def _short(self) -> ClosedForm | None:
        if self._origin is None or (found := self._origin.shortest(self, self._origin.find)) is self:
            return None
        return found._from(self._origin).explicit()  # with its origin, it too finds limits

    def short(self) -> ClosedForm:
        """Return the formula as it is displayed, with names for its parts where that makes it much shorter.

        Example:
            >>> from derive import closed_form
            >>> closed_form("M/M/c", "mean_wait").short().expr
            C/(c*(1 - rho))
        """
        return self._short or self

    def explicit(self) -> ClosedForm:
        """Return this closed form so that it is displayed as ``expr`` and ``definitions`` have it."""
        vars(found := self._from(self._origin))["_short"] = None
        return found

    def diff(self, symbol: Expr | str, order: int = 1) -> ClosedForm:
        """Return a derivative, through the named roots and weights, which ``sympy.diff`` takes for constants.

        Args:
            symbol: One of ``symbols``, or its name. The others stay fixed.
            order: The order of the derivative, up to 6.

        Raises:
            InputError: The formula has no such symbol, or it is a whole number.
            UnsupportedError: The formula is an infinite series, or holds a step function of the symbol.
            TooLargeError: The order or the formula passes a limit of size.

        Example:
            >>> from derive import closed_form
            >>> closed_form("M/M/1", "mean_wait").diff("rho").expr
            (1 - rho)**(-2)
        """
        name = str(getattr(symbol, "name", symbol))
        if (by := next((each for each in self.symbols if each.name == name), None)) is None:
            raise InputError(
                f"this formula has no symbol {name}: it takes {', '.join(map(str, self.symbols)) or 'none'}"
            )
        times = values.order(order, "the order of a derivative")
        quantity = Compound.of_parts(
            derivative([self.quantity.as_expr(), by, times], {}), parts_of(self.quantity)
        )
        expr, blocks = derivatives.derivative(
            self.model, self.expr, self.definitions, by, int(times), by_terms=self.remainder is not None
        )
        remainder = self.remainder and derivatives.of_remainder(self.remainder, by, int(times))
        remark = " ".join(filter(None, dict.fromkeys([self.remark, derivatives.remark_on(self.model, by)])))
        found = replace(
            self, quantity=quantity, expr=expr, definitions=blocks, remainder=remainder, remark=remark
        )
        return found._from(self._origin)

    @property
    def roots(self) -> tuple[Roots, ...]:
        """The named roots, each with its ``equation`` and the ``condition`` that picks it."""
        return tuple(block for block in self.definitions if isinstance(block, Roots))

    @cached_property
    def symbols(self) -> tuple[Expr, ...]:
        """The arguments of the formula: the model's symbols, and then the quantity's own, such as t."""
        own = {*self.quantity.symbols, *self.variables} - set(self.model.symbols)
        return (*self.model.symbols, *sorted(own, key=lambda symbol: str(symbol.name)))

    def pruned(self) -> ClosedForm:
        """Return this closed form without the definitions that it does not use."""
        return replace(self, definitions=needed(self.expr, self.definitions))

    @takes_params
    def evaluate(self, params: Params | None = None, digits: int = 15) -> mpmath.mpf:
        """Return the value at one point. It is computed in ball arithmetic, at rising precision.

        Args:
            params: A value for each of ``symbols``, by symbol or by name.
            digits: The number of correct digits.

        Returns:
            An mpmath number. It is 0 only if the value is exactly 0.

        Raises:
            InputError: A value is missing, or is outside its range.
            UnstableError: The load is 1 or more, and the capacity is unlimited.
            PrecisionError: Too many digits cancel, or the formula reads 0/0 and no limit is found.
            UnsupportedError: The formula is an infinite series, or holds an undefined transform.
        """
        table = self._table(params)
        model = self.model.subs({symbol: table[symbol] for symbol in self.model.symbols})
        if values.at_least(model.load, 1) and not model.stable_at_any_load:
            raise UnstableError(model.instability())
        check_rules(self.model, table)
        check_argument(self.quantity, table)
        digits = int(values.order(digits, "digits"))
        try:
            return evaluation.value_to_digits(self.expr, self.definitions, table, digits)
        except PrecisionError as obstacle:
            with suppress(ProductFormError):
                if (limit := self._derived_again(table, digits)) is not None:
                    return limit
            raise PrecisionError(
                f"this formula for {self.quantity} cannot be used, as {obstacle}: "
                f"give the model these values before asking for its closed form, or use solve"
            ) from None

    def _derived_again(self, table: dict[Expr, Expr], digits: int) -> mpmath.mpf | None:
        """Return the value of the formula for the model with these values, where this one reads 0/0."""
        kept = self.quantity.differentiated_by if isinstance(self.quantity, Compound) else set()
        fixed = {symbol: value for symbol, value in table.items() if symbol not in kept}
        if self._origin is None or not fixed:
            return None
        model = self.model.subs({symbol: fixed[symbol] for symbol in self.model.symbols if symbol in fixed})
        return self._origin.find(model, self.quantity.subs(fixed)).evaluate(
            {x: table[x] for x in kept}, digits
        )

    def _table(self, params: Params | None) -> dict[Expr, Expr]:
        """Return the exact value of each symbol, or say what is wrong with the given ones."""
        names = [str(symbol.name) for symbol in self.symbols]
        if params and not hasattr(params, "items"):
            example = ", ".join(f"{name!r}: ..." for name in names)
            raise InputError(f"params must map symbols or their names to values, as in {{{example}}}")
        given = {str(getattr(key, "name", key)): value for key, value in (params or {}).items()}
        if set(given) != set(names):
            raise InputError(
                f"this formula takes values for {', '.join(names) or 'no symbols'}, "
                f"not for {', '.join(given) or 'none'}"
            )
        table = {
            symbol: values.exact(given[name], name) for symbol, name in zip(self.symbols, names, strict=True)
        }
        for symbol, value in table.items():
            if not value.is_number or (symbol not in self.model.symbols and values.sign(value) == -1):
                raise InputError(f"{symbol.name} must be a number, 0 or more, not {value}")
            if symbol.is_integer and not value.is_Integer:
                raise InputError(f"{symbol.name} must be an integer, not {values.show(value)}")
        return table

    def minimal_polynomial(self, variable: Expr | None = None) -> Expr:
        """Return the minimal polynomial of the value, for a model with rational parameters.

        Args:
            variable: The symbol of the polynomial; by default x.

        Returns:
            A ``sympy.Poly`` with integer coefficients.

        Raises:
            InputError: The formula still has symbols.
            UnsupportedError: The value is not known to be algebraic.
            TooLargeError: The degree is above 64, or there are more than six named roots.
        """
        if self.symbols:
            raise InputError(f"a minimal polynomial needs a number for {', '.join(map(str, self.symbols))}")
        variable = sympy.Symbol("x") if variable is None else variable
        return algebraic.minimal_polynomial(self.expr, self.definitions, variable)

    def code(self, language: str = "python", name: str | None = None) -> str:
        """Return the source of a function of ``symbols``, which finds its own roots and weights.

        The function is right to 8 digits, or gives NaN or an error. It refuses points at which the model
        is not valid and stable.

        Args:
            language: ``"python"``, ``"c"``, ``"octave"`` or ``"mathematica"``.
            name: The name of the function; by default that of the quantity.

        Raises:
            InputError: There is no such language.
            UnsupportedError: The language lacks a function of the formula, the number of roots is a symbol,
                or the formula is an infinite series.
        """
        title, required = name or self.quantity.path, conditions(self.model, self.symbols)
        required += [condition for condition in of_argument(self.quantity) if condition.value.free_symbols]
        required = list(dict.fromkeys(required))
        return source.code(
            language, title, self.symbols, required, self.definitions, self.expr, self.remainder
        )

    @property
    def equation(self) -> Expr:
        """The quantity set equal to its formula."""
        right = self.expr if self.remainder is None else with_remainder(self.expr, self.remainder)
        return sympy.Eq(self.quantity.as_expr(), right, evaluate=False)

    def _page(self, full: bool = False) -> Page:
        shown = self.short()
        return Page(self.model, shown.equation, shown.definitions, self.remainder, self.remark, full)

    def latex(
        self, *, full: bool = False, document: bool = False, notation: Own | None = None, legend: bool = True
    ) -> str:
        """Return the formula and its definitions as displayed equations, to paste into a paper.

        Args:
            full: Whether to list long systems for the weights, which are otherwise put in words.
            document: Whether to return a whole document, with its references.
            notation: Your own symbols, such as ``{"mean_wait": "W_q", "rho": "u"}``.
            legend: Whether to end with the model, the meaning of each symbol, and the conditions.

        Raises:
            InputError: A symbol in ``notation`` cannot be read, or something else in the formula has it.
        """
        return self._page(full).latex(notation, legend, document)

    def text(
        self,
        width: int | None = None,
        unicode: bool | None = None,
        *,
        full: bool = False,
        notation: Own | None = None,
        legend: bool = True,
    ) -> str:
        """Return the formula and its definitions as text for a terminal.

        Args:
            width: The number of columns; by default that of the terminal.
            unicode: Whether to use characters beyond ASCII; by default if the terminal can show them.
            full: Whether to list long systems for the weights, which are otherwise put in words.
            notation: Your own symbols, as for ``latex``.
            legend: Whether to end with the model, the meaning of each symbol, and the conditions.

        Raises:
            InputError: A symbol in ``notation`` cannot be read, or something else in the formula has it.
        """
        return self._page(full).text(width, unicode, notation, legend)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data for JSON, with expressions as SymPy prints them."""
        return {
            "model": repr(self.model),
            "quantity": str(self.quantity),
            "expr": str(self.expr),
            **({} if self.remainder is None else {"remainder": f"O({self.remainder})"}),
            "definitions": [
                {
                    "names": list(map(str, block.names)),
                    "over": block.over and list(map(str, block.over)),
                    "equations": list(map(str, block.statements)),
                    **({"condition": str(block.condition)} if isinstance(block, Roots) else {}),
                }
                for block in self.definitions
            ],
            "latex": self.latex(),
        }

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return self._page().typed()

    def _repr_markdown_(self) -> str:
        return self._page().markdown()
