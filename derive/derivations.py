"""From a model to the paper whose method derives its solution."""

from contextlib import suppress

from derive._lazy import load
from derive.errors import UnstableError, UnsupportedError
from derive.models.base import Model
from derive.steps import Derivation
from derive.text.models import a_model


def derivation(model: Model | str) -> Derivation:
    """Derive the solution of a model from its transitions, step by step."""
    model = a_model(model)
    _refuse_unstable(model)
    found: Derivation = load(f"derive.papers.{model.family.replace('-', '_')}:derivation")(model)
    return found


def _refuse_unstable(model: Model) -> None:
    # With many symbols, the load of phase-type laws is costly to find and cannot be decided anyway.
    if model.family == "coxian" and len(model.symbols) > 4:
        return
    with suppress(UnsupportedError):  # undefined generating functions give no load
        if (model.load - 1).is_extended_nonnegative:
            raise UnstableError(model.instability())
