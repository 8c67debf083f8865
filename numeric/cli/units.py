"""``--arrival-rate``, ``--mean-service`` and ``--load``: shorthand in the user's own unit of time.

A number or a range becomes the value of a symbol of the model, ``arrival_rate``, ``mean_service`` or ``rho``,
so each command treats it like any other. An expression in symbols goes into the model as it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import sympy

from derive import values
from derive.errors import InputError, ProductFormError
from derive.models.base import Model
from derive.models.queue import Queue
from derive.processes.ruled import UnboundedChain
from derive.text.expressions import parse_expression
from derive.text.ranges import parse_values
from derive.text.units import RHO, Units
from derive.values import Expr

FLAGS = {"arrival_rate": "--arrival-rate", "mean_service": "--mean-service", "rho": "--load"}
"""The flag for each symbol, in the order of ``Units``."""

_MOST_PHASES = 30
"""The load of a chain with more phases than this may take longer to find than its solution."""


def _symbol(name: str) -> Expr:
    return sympy.Symbol(name, positive=True)


def _expression(text: str) -> Expr | None:
    """Return the one value in a setting. A list, a range and bad text are for the command to read."""
    with suppress(ProductFormError):
        return parse_expression(text)
    return None


def _load_at(model: Model, settings: Mapping[str, str]) -> tuple[Expr, Expr] | None:
    """Return the load and ``rho`` at the first point of the settings, if that is quick."""
    table = {
        name: values.exact(parse_values(text, name)[0]) if (one := _expression(text)) is None else one
        for name, text in settings.items()
        if name in (symbol.name for symbol in model.symbols)
    }
    bound = model.subs(table)
    if isinstance(process := bound.checked_process(), UnboundedChain) and len(process.phases) > _MOST_PHASES:
        return None
    return bound.load, table["rho"]


class Flags:
    """The three flags of one command.

    Args:
        settings: The text for each symbol, those of the flags among them.
        left_open: The symbol that the command is to find, if any.
        several: Whether there are further models, so that ``rho`` need not be a symbol of each.
    """

    def __init__(
        self, settings: Mapping[str, str], left_open: str | None = None, several: bool = False
    ) -> None:
        self._settings, self._several = settings, several
        self._one = {name: _expression(text) for name, text in settings.items()}
        self._formulas = {name: x for name, x in self._one.items() if x is not None and x.free_symbols}
        self._given = Units(
            *(
                self._formulas.get(name, _symbol(name)) if name in (*settings, left_open) else None
                for name in FLAGS
            )
        )
        self.own_unit = self._given[:2] != (None, None)
        """Whether an arrival rate or a mean service time is given."""

    def queue(self, read: Callable[[Units | None], tuple[Queue, Units]]) -> tuple[Queue, Units | None]:
        """Read shorthand. It keeps its usual symbols unless a flag asks for what they do not give."""
        if not self.own_unit:
            model, units = read(None)
            if self._given.load is None or RHO in model.symbols or self._several:
                return model, units
        return read(self._given)

    @property
    def _values(self) -> dict[Expr, Expr]:
        return {_symbol(name): x for name, x in self._one.items() if x is not None}

    def values_for(self, model: Model, but: Iterable[str]) -> dict[Expr, Expr]:
        """Return the numbers that the flags give for a model's symbols, but for those of some names."""
        names = FLAGS.keys() - set(but)
        return {
            s: x for s, x in self._values.items() if s in model.symbols and s.name in names and x.is_number
        }

    def confirm(self, units: Units) -> None:
        """Refuse flags that contradict each other, or the laws of a queue that has these ``units``."""
        for name in (name for name in FLAGS if (x := self._one.get(name)) is not None and x.is_number):
            values.positive(self._one[name], name)
        self._given.confirm(units, self._values)

    def settings_for(self, model: Model, units: Units | None) -> dict[str, str]:
        """Return the settings, without those that the model has taken in."""
        names = {str(symbol.name) for symbol in model.symbols}
        if self._several and not self.own_unit:
            return dict(self._settings)
        if units is None:
            for name in (name for name in FLAGS if name in self._settings and name not in names):
                symbols = f", or use --set for {', '.join(sorted(names))}" if names else ""
                raise InputError(
                    f"the model has no symbol {name} for {FLAGS[name]} to set. Unlike a model in Kendall's "
                    f"notation, it has its rates in its text, in any unit: write them there{symbols}"
                )
            return dict(self._settings)
        if self.own_unit or ("rho" in self._settings and RHO not in model.symbols):
            self.confirm(units)
            if "servers" in self._settings and "rho" in self._settings:
                raise InputError("to vary the servers at a given load, write a letter for them, as in M/E2/c")
        taken = {name for name in FLAGS if name not in names or (self.own_unit and name in self._formulas)}
        return {name: text for name, text in self._settings.items() if name not in taken}

    def refuse_as_labels(self, titles: Iterable[str]) -> None:
        """Refuse a table's column that is named as one of the three, and would only be copied."""
        names = ("rho" if title == "load" else title for title in map(str.lower, titles))
        for name in (name for name in names if self.own_unit and name in FLAGS):
            raise InputError(
                f"the table's {name} would not be used. To use it, add {FLAGS[name]} {name}, and give "
                f"only one other of {', '.join(FLAGS.values())}"
            )

    def default_unit(self, units: Units | None) -> list[str]:
        """Return the sentence on the unit of time of shorthand, if the user has given none."""
        if self.own_unit or units is None or units.mean_service != 1:
            return []
        return ["Times are in units of the mean service time; --mean-service sets your own."]

    def notes(self, model: Model, units: Units | None, by_load: bool) -> list[str]:
        """Return the sentence on the user's own unit, and one on a ``--load`` that is not the load."""
        if units is not None and self.own_unit:
            return [self.unit(units)]
        if not by_load or (units is not None and units.load == RHO) or "rho" not in map(str, model.symbols):
            return []
        with suppress(ProductFormError):
            if found := _load_at(model, self._settings):
                load, rho = found
                if values.is_zero(gap if (gap := load - rho).is_number else sympy.cancel(gap)):
                    return []
                at = f"at rho = {values.show(rho)} the load is {values.show(load)}"
                why = at if load != 0 else "it is stable at any rates"
                return [f"--load sets the symbol rho, which is not the load of this model: {why}"]
        return ["--load sets the symbol rho, which need not be the load of this model"]

    def unit(self, units: Units) -> str:
        """Return the sentence on the user's own unit of time."""
        shown = []
        for words, formula in zip(("arrival rate", "mean service time"), units, strict=False):
            x = sympy.S.NaN if formula is None else formula.xreplace(self._values)
            varies = any(str(symbol) in FLAGS for symbol in x.free_symbols)
            if not (varies or x.has(sympy.nan, sympy.zoo)) and (x.is_number or sympy.count_ops(x) < 10):
                shown.append(f"the {words} is {values.show(x)}")
        sentence = f"Times are in your own unit{': ' if shown else ''}{' and '.join(shown)}."
        if self._given.mean_service is None and self._given.load is None and units.mean_service == 1:
            return f"{sentence} That 1 is the default, which --mean-service or --load replaces."
        return sentence
