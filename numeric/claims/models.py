"""The models of a claim, taken as one: it has all their symbols, and is stable where all of them are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from derive import values
from derive.closed_forms.region import load_factors, simplified_load
from derive.errors import UnstableError, UnsupportedError
from derive.models.base import Description, Model
from derive.processes.ruled import RuleChain
from derive.values import Expr


def description(model: Model) -> Description | None:
    """Return a model's description, or None if that needs numbers for some symbols."""
    with suppress(UnsupportedError):
        return model.checked_process()
    return None


def takes_any_load(model: Model) -> bool:
    """Say whether a model is stable at loads of 1 and more too."""
    return description(model) is not None and model.stable_at_any_load


def vanishing_rates(model: Model) -> list[Expr]:
    """Return the rates of rules that may be 0. Closed forms take them to be positive."""
    chains = (chain for chain in map(description, members(model)) if isinstance(chain, RuleChain))
    return list(dict.fromkeys(rate for chain in chains for rate in chain.assumed))


def check_stable(model: Model) -> None:
    """Raise ``UnstableError`` if a model is known to have no steady state."""
    if values.at_least(model.load, 1) and not takes_any_load(model):
        raise UnstableError(model.instability())


def load_symbols(model: Model) -> Iterator[tuple[Expr, int, Expr]]:
    """Yield each (symbol, power, factor) with load = factor * symbol**power, unless the load is 0."""
    return (found for found in load_factors(model) if found[2] != 0)


class Together(Model):
    """Several models. The load is that of the one which is nearest to being unstable, where that is known."""

    models: tuple[Model, ...]

    def __init__(self, models: Sequence[Model]) -> None:
        for model in models:
            check_stable(model)
        self._store(models=tuple(models))

    @cached_property
    def _leading(self) -> Model:
        limited = [model for model in self.models if model.load.free_symbols and not takes_any_load(model)]
        leading, *others = limited or self.models
        for model in others:
            if values.sign((simplified_load(model) - simplified_load(leading)).factor()) == 1:
                leading = model
        return leading

    @property
    def arrival(self) -> object:
        """The arrivals whose symbols are the first choice for setting the load."""
        return getattr(self._leading, "arrival", None)

    @cached_property
    def load(self) -> Expr:
        return self._leading.load

    def process(self) -> Description:
        return self._leading.process()


def members(model: Model) -> tuple[Model, ...]:
    """Return the models that make up a claim's model. The first is the one that the claim is about."""
    return model.models if isinstance(model, Together) else (model,)
