"""The names that users give to the usual parameters, and what to write if a call has no such argument."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from typing import ParamSpec, TypeVar

from derive.errors import listed, suggestion

P = ParamSpec("P")
T = TypeVar("T")

_ROLES = {
    "arrival_rate": "arrival_rate arrival arrivals",
    "lambda": "lambda lambda_ lam lamda lambd lmbda",
    "gap": "interarrival interarrival_time mean_interarrival mean_interarrival_time mean_gap",
    "mean_service": "mean_service mean_service_time service_time service_mean service aht",
    "service_rate": "service_rate",
    "mu": "mu",
    "rho": "rho load utilization utilisation util occupancy",
    "erlangs": "a offered_load erlangs",
    "servers": "servers c s n agents",
    "capacity": "capacity k",
    "scv_a": "scv_a ca2 scv_arrival arrival_scv",
    "scv_s": "scv_s cs2 scv_service service_scv",
}
_ARGUMENTS = (
    # A constructor's argument, the roles and names that may stand for it, and what to write for their value.
    ("servers", "servers", "{}"),
    ("capacity", "capacity", "{}"),
    ("k", "stages phases shape order n r", "{}"),
    ("rate", "arrival_rate lambda service_rate mu", "{}"),
    ("mean", "gap mean_service", "{}"),
    ("scv", "scv_a scv_s c2 cv2", "{}"),
    ("arrival", "arrival_rate lambda", "Exponential({})"),
    ("arrival", "gap", "Exponential(mean={})"),
    ("service", "service_rate mu", "Exponential({})"),
    ("service", "mean_service", "Exponential(mean={})"),
)
_SPREADS = {"scv", "cv", "var", "variance", "std", "sd"}


def role_of(name: str) -> str | None:
    """Return what a name usually stands for, as ``lam`` does for ``lambda`` and ``c`` for ``servers``."""
    key = name.lower().replace("-", "_")
    return next((role for role, names in _ROLES.items() if key in names.split()), None)


def dictionary(values: Mapping[object, object]) -> str:
    """Write values by the names of their symbols."""
    return f"{{{', '.join(f'{str(name)!r}: {reprlib.repr(x)}' for name, x in values.items())}}}"


def _argument(name: str, known: Collection[str]) -> tuple[str, str]:
    """Return the argument that a name may stand for, or else the name, and what to write for its value."""
    for argument, names, pattern in _ARGUMENTS if name not in known else ():
        if argument in known and {name.lower(), role_of(name)} & {*names.split()}:
            return argument, pattern
    return name, "{}"


def corrected_call(
    name: str, signature: inspect.Signature, arguments: Sequence[str], options: Mapping[str, str]
) -> str | None:
    """Return a sentence with the call that takes these values, if their names say which that is."""
    known, written, opening = list(signature.parameters), {}, "Try"
    for option, value in options.items():
        argument, pattern = _argument(option, known)
        written[argument] = pattern.format(value)
        if pattern != "{}":
            opening = "For exponential times, try"
        elif argument == "rate" != option and known[0] != "rate":
            opening = f"If {option} is the rate of each stage, try"
    with suppress(TypeError):
        if len(signature.bind(*arguments, **written).arguments) == len(arguments) + len(options):
            return f"{opening}: {name}({', '.join([*arguments, *map('='.join, written.items())])})"
    return None


def advice(strays: Sequence[str], known: Collection[str]) -> str:
    """Return a sentence on keywords that no argument can take under another name, or else nothing.

    ``cv`` looks like a slip for ``scv``, and ``scale`` for ``shape``, but their values differ.
    """
    names = {name.lower() for name in strays}
    if names & _SPREADS and "scv" in known:
        return "It takes scv: the variance over the squared mean, which is the square of the cv."
    if names & _SPREADS:
        return (
            "For a distribution with a given mean and scv (variance over squared mean), use fit(mean, scv)."
        )
    if "scale" in names and "mean" in known:
        return "It takes the mean, and works out the scale from that."
    return suggestion(strays[0][:40], known).strip()


def _shown(value: object, argument: str) -> str:
    """Write a plain number or a short list of them as it is, and anything else as the argument's name."""
    entries = value if isinstance(value, list | tuple) else [value]
    return repr(value) if len(entries) <= 6 and all(type(x) in (int, float) for x in entries) else argument


def _refusal(
    name: str, signature: inspect.Signature, arguments: Sequence[object], options: Mapping[str, object]
) -> str | None:
    """Say what is wrong with the arguments of a constructor, unless Python says it as well."""
    known = list(signature.parameters)
    if "arrival" in known and arguments and isinstance(text := arguments[0], str):
        return f"{name} takes two distributions, not text. Try: derive.parse({reprlib.repr(text)})"
    if not (strays := [option for option in options if option not in known]):
        named = [f"{x.name}=" for x in signature.parameters.values() if x.kind is x.KEYWORD_ONLY]
        placed = known[: len(known) - len(named)]
        if named and placed and len(arguments) > len(placed):
            return f"{name} takes only {listed(placed)} without a keyword. It also takes {listed(named)}"
        return None
    hint = corrected_call(
        name,
        signature,
        [_shown(value, argument) for value, argument in zip(arguments, known, strict=False)],
        {option: _shown(value, option) for option, value in options.items()},
    )
    hint = hint or advice(strays, known) or f"It takes {listed(known or ['none'])}."
    return f"{name} has no argument {strays[0]}. {hint}"


def corrects_keywords(constructor: Callable[P, T]) -> Callable[P, T]:
    """Make the constructor of a law or a model say what to write for a keyword such as ``c=2``."""
    own = constructor.__name__

    @wraps(constructor)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return constructor(*arguments, **options)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # the arguments were taken
                raise
            parameters = list(inspect.signature(constructor).parameters.values())
            name, first = (type(arguments[0]).__name__, 1) if own == "__init__" else (own, 0)
            if refusal := _refusal(name, inspect.Signature(parameters[first:]), arguments[first:], options):
                raise TypeError(refusal) from None
            raise

    return checked


def takes_a_dictionary(subs: Callable[P, T]) -> Callable[P, T]:
    """Make ``subs`` say what to write for values that come as keywords, or as a symbol and its value."""

    @wraps(subs)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        if len(arguments) <= 2 and options.keys() <= {"params"}:
            return subs(*arguments, **options)
        record, *rest = arguments
        keywords = {name: x for name, x in options.items() if name != "params"}
        tables = [x for x in (*rest, options.get("params")) if isinstance(x, Mapping)]
        pair = {rest[0]: rest[1]} if len(rest) == 2 and not tables else {}
        given = {str(name): x for table in (*tables, pair, keywords) for name, x in table.items()}
        symbols = [str(symbol) for symbol in getattr(record, "symbols", ())]
        values: dict[object, object] = {}
        for name, value in given.items():
            alike = [symbol for symbol in symbols if (role_of(symbol) or symbol) == role_of(name)]
            if name not in symbols and len(alike) != 1:
                has = f"its symbols are {', '.join(symbols)}" if symbols else "it has no symbols"
                raise TypeError(f"subs takes one dictionary of values. The model has no symbol {name}: {has}")
            values[name if name in symbols else alike[0]] = value
        hint = f" Try: model.subs({dictionary(values)})" if len(values) == len(given) > 0 else ""
        raise TypeError(f"subs takes one dictionary of values.{hint}")

    return checked
