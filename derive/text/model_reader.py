"""The reader of the three ways to write a model: Kendall's notation, a constructor, and rules."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable
from typing import Any

import sympy

from derive.errors import InputError, UnsupportedError
from derive.laws.fitting import fit
from derive.laws.general import Deterministic, Empirical, Gamma, Lognormal, Lomax, Uniform, Weibull
from derive.laws.markovian import MAP, MMPP
from derive.laws.phase_type import (
    Coxian,
    Erlang,
    ErlangMixture,
    Exponential,
    Hyperexponential,
    PhaseType,
    Poisson,
)
from derive.laws.transform import Transform
from derive.models.breakdown import BreakdownQueue
from derive.models.on_off import OnOffQueue
from derive.models.process import Process
from derive.models.queue import Queue
from derive.models.shortest_delay import ShortestDelay
from derive.models.structured_process import Component, StructuredProcess
from derive.record import Record, to_text
from derive.text import kendall
from derive.text.expressions import Reader
from derive.text.keywords import advice, corrected_call
from derive.text.rules import is_rules
from derive.text.spellings import with_spelling
from derive.text.tokens import brief, cleaned
from derive.text.units import Units

_KINDS: tuple[Callable[..., Record], ...] = (
    *(Exponential, Erlang, Coxian, Hyperexponential, ErlangMixture, PhaseType, fit, Poisson, MAP, MMPP),
    *(Deterministic, Gamma, Uniform, Lognormal, Weibull, Lomax, Empirical, Transform),
    *(Queue, BreakdownQueue, OnOffQueue, StructuredProcess, Component, ShortestDelay, Process),
)
CONSTRUCTORS = {kind.__name__: kind for kind in _KINDS}
"""The laws and models that text may build, by name."""

_LONGEST_HINT = 500
_SHORT_NAMES = {"Exp": "Exponential", "Expon": "Exponential", "Det": "Deterministic", "PH": "PhaseType"}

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
        if name in _SHORT_NAMES:
            raise InputError(f"the name {name!r} is unknown. Did you mean {_SHORT_NAMES[name]}?")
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
            if strays := [option for option in options if option not in signature.parameters]:
                shown = [*map(_written, arguments)], {key: _written(x) for key, x in options.items()}
                hint = advice(strays, signature.parameters)
                if (call := corrected_call(name, signature, *shown)) and len(call) <= _LONGEST_HINT:
                    hint = call
                raise InputError(f"{usage} has no argument {brief(strays[0])}. {hint}".strip()) from None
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
            return cls.shorthand(plain, None, *arguments)[0]
        if "(" in plain:
            reader = cls(text, *arguments)
            found = reader.value(reader.source.tree)
            if isinstance(reader.source.tree, ast.Call) and isinstance(found, Record):
                return found
        refusal = InputError(
            f"{brief(plain)} is not a model: use Kendall's notation, such as E2/E3/4, or a constructor such "
            f"as Queue(Exponential(9/10), Erlang(3, mean=1))"
        )
        raise with_spelling(refusal, plain)

    @classmethod
    def shorthand(cls, text: str, units: Units | None, *arguments: Any) -> tuple[Queue, Units]:
        """Read shorthand as ``kendall.queue`` does."""

        def law(written: str) -> object:
            reader = cls(written, *arguments)
            return reader.value(reader.source.tree)

        try:
            return kendall.queue(cleaned(text), law, units)
        except (InputError, UnsupportedError) as refusal:
            raise with_spelling(refusal, cleaned(text)) from None


def is_shorthand(text: str) -> bool:
    """Say whether a model's text is Kendall's shorthand."""
    plain = cleaned(text)
    return kendall.is_shorthand(plain) and not is_rules(plain)


def _written(value: object) -> str:
    return f"[{', '.join(map(_written, value))}]" if isinstance(value, list) else to_text(value)


def _usage(parameter: inspect.Parameter) -> str:
    if parameter.kind is parameter.VAR_POSITIONAL:
        return "..."
    return f"{parameter.name}=" if parameter.kind is parameter.KEYWORD_ONLY else parameter.name
