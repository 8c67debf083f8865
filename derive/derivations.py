"""From a model to the paper whose method derives its solution."""

from derive._lazy import load
from derive.errors import InputError
from derive.models import Model
from derive.steps import Derivation


def derivation(model: Model) -> Derivation:
    """Derive the solution of a model from its transitions, step by step."""
    if not isinstance(model, Model):
        raise InputError(f"a derivation needs a model, not {model!r}; parse(text) reads one from text")
    found: Derivation = load(f"derive.papers.{model.family.replace('-', '_')}:derivation")(model)
    return found
