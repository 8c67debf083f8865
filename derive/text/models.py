"""``parse``: a model or a law from its text."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable
from typing import Any

import sympy

from derive.errors import InputError, suggestion
from derive.global_precision import thread_safe
from derive.laws.fitting import fit
from derive.laws.general import Deterministic, Empirical, Gamma, Lognormal, Lomax, Transform, Uniform, Weibull
from derive.laws.markovian import MAP, MMPP
from derive.laws.phase_type import Coxian, Erlang, ErlangMixture, Exponential, Hyperexponential, PhaseType
from derive.models.base import Model
from derive.models.breakdown import BreakdownQueue
from derive.models.on_off import OnOffQueue
from derive.models.process import Process
from derive.models.queue import Queue
from derive.models.shortest_delay import ShortestDelay
from derive.models.structured_process import Component, StructuredProcess
from derive.record import Record
from derive.text import kendall
from derive.text.expressions import Reader
from derive.text.rules import is_rules
from derive.text.tokens import brief, cleaned

_KINDS: tuple[Callable[..., Record], ...] = (
    *(Exponential, Erlang, Coxian, Hyperexponential, ErlangMixture, PhaseType, fit, MAP, MMPP),
    *(Deterministic, Gamma, Uniform, Lognormal, Weibull, Lomax, Empirical, Transform),
    *(Queue, BreakdownQueue, OnOffQueue, StructuredProcess, Component, ShortestDelay, Process),
)
CONSTRUCTORS = {kind.__name__: kind for kind in _KINDS}
"""The laws and models that text may build, by name."""

_TRIPLE_QUOTED = re.compile(
    r"""(?:derive\.)?Process\(\s*+(?:text\s*=\s*)?("{3}|'{3})(.*)\1[\s,]*+\)""", re.DOTALL
)


class ModelReader(Reader):
    """A ``Reader`` that also knows the constructors of laws and models."""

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
        if name == "Process" and len(arguments) == 1 and isinstance(arguments[0], str):
            arguments = [arguments[0].replace("\\n", "\n")]
        if name not in CONSTRUCTORS:
            return super().call(name, arguments, options)
        return self.build(name, CONSTRUCTORS[name], arguments, options)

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
        """Read shorthand, rules or a constructor. Further ``arguments`` go to a subclass."""
        plain = cleaned(text)
        if quoted := _TRIPLE_QUOTED.fullmatch(text.strip()):
            return Process("\n" * text[: text.index(quoted[1])].count("\n") + quoted[2])
        if is_rules(plain):
            return Process(text)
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
    if parameter.kind is parameter.VAR_POSITIONAL:
        return "..."
    return f"{parameter.name}=" if parameter.kind is parameter.KEYWORD_ONLY else parameter.name


@thread_safe
def parse(text: str) -> Any:
    """Read a model or a law from text, which is never executed.

    Args:
        text: Kendall's shorthand such as ``E2/E3/4``, a constructor as it is written in Python, or the
            lines of a ``Process``. Numbers are exact, and any other name is a positive symbol.

    Returns:
        The model or the law. ``parse(repr(model)) == model``.

    Raises:
        InputError: The text cannot be read, or a parameter is out of its range.
        UnsupportedError: The text names a model that is not covered.
        TooLargeError: The text, or a number in it, is past a limit.

    Example:
        >>> parse("E2/E3/4")
        Queue(Erlang(2, rate=8*rho), Erlang(3, rate=3), servers=4)
        >>> parse("Erlang(3, mean=0.9)")
        Erlang(3, rate=10/3)
    """
    return ModelReader.read(text)


def a_model(given: object) -> Model:
    """Return a model, reading it first if it is text."""
    model = parse(given) if isinstance(given, str) else given
    if not isinstance(model, Model):
        raise InputError(f"this needs a model such as Queue(arrival, service), not {model!r}")
    return model
