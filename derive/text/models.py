"""``parse``: a model or a law from its text."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable
from typing import Any

import sympy

import derive
from derive.errors import InputError, suggestion
from derive.models.base import Model
from derive.record import Record
from derive.text import kendall
from derive.text.expressions import Reader
from derive.text.tokens import brief, cleaned

CONSTRUCTORS = (
    *("Exponential", "Erlang", "Coxian", "Hyperexponential", "ErlangMixture", "PhaseType", "fit"),
    *("Deterministic", "Gamma", "Uniform", "Lognormal", "Weibull", "Lomax", "Empirical", "Transform"),
    *("Queue", "BreakdownQueue", "OnOffQueue", "StructuredProcess", "Component", "ShortestDelay"),
)


class ModelReader(Reader):
    """Adds the laws and the models to what a ``Reader`` builds."""

    calls = CONSTRUCTORS

    def name(self, name: str) -> Any:
        if name in ("true", "false"):
            return name == "true"
        return super().name(name)

    def call(self, name: str, arguments: list[Any], options: dict[str, Any]) -> Any:
        if name == "psi" and len(arguments) == 1 and isinstance(arguments[0], sympy.Expr) and not options:
            return sympy.Function("psi")(*arguments)
        name = name.removeprefix("derive.").removeprefix("sympy.")
        if name == "gamma" and options:
            raise InputError("gamma is the function, which takes one number. Did you mean Gamma?")
        if name not in CONSTRUCTORS:
            return super().call(name, arguments, options)
        return self.build(name, getattr(derive, name), arguments, options)

    def build(
        self, name: str, kind: Callable[..., Any], arguments: list[Any], options: dict[str, Any]
    ) -> Any:
        """Call a constructor, if it takes these arguments."""
        signature = inspect.signature(kind)
        usage = f"{name}({', '.join(_usage(p) for p in signature.parameters.values())})"
        try:
            signature.bind(*arguments, **options)
        except TypeError as error:
            for option in (option for option in options if option not in signature.parameters):
                hint = suggestion(option[:40], signature.parameters)
                raise InputError(f"{usage} has no argument {brief(option)}.{hint}") from None
            raise InputError(f"{usage} cannot take these arguments: {error}") from None
        return kind(*arguments, **options)

    @classmethod
    def read(cls, text: str, *arguments: Any) -> Any:
        """Read shorthand or a constructor. Further arguments are a subclass's own."""
        plain = cleaned(text)
        if kendall.is_shorthand(plain):
            return kendall.queue(plain)
        if "(" in plain:
            reader = cls(text, *arguments)
            found = reader.value(reader.source.tree)
            if isinstance(reader.source.tree, ast.Call) and isinstance(found, Record):
                return found
        raise InputError(
            f"{brief(plain)} is no model: write shorthand such as E2/E3/4, "
            f"or a constructor such as Queue(Exponential(9/10), Erlang(3, mean=1))"
        )


def _usage(parameter: inspect.Parameter) -> str:
    return f"{parameter.name}=" if parameter.kind is parameter.KEYWORD_ONLY else parameter.name


def parse(text: str) -> Any:
    """Read a model or a law, written as in Python or in Kendall's shorthand. The text is never executed.

    Numbers are exact, and any other name is a positive symbol. ``parse(repr(model)) == model``.
    """
    return ModelReader.read(text)


def a_model(given: Any) -> Model:
    """Return a model, reading it first if it is text."""
    model = parse(given) if isinstance(given, str) else given
    if not isinstance(model, Model):
        raise InputError(f"this needs a model such as Queue(arrival, service), not {model!r}")
    return model
