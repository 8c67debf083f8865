"""After a refusal in Python: the call that the user is likely to have meant."""

from __future__ import annotations

import inspect
import re
import reprlib
from collections.abc import Callable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

from derive.errors import ProductFormError, suggestion
from derive.text.guesses import Reading, explained, readings
from derive.text.models import is_shorthand, parse
from derive.text.tokens import DECIMAL

P = ParamSpec("P")
T = TypeVar("T")

_OWN_OPTIONS = ("depth", "n_bar")
_MOST_CHARACTERS = 2000


def _written(call: str, reading: Reading, in_text: bool) -> str:
    values, model = dict(reading.values), repr(reading.text)
    if is_shorthand(reading.text):
        units: dict[str, str] = {
            name: values.pop(name) for name in ("arrival_rate", "mean_service") if name in values
        }
        if "rho" in values and (units or "rho" not in map(str, parse(reading.text).symbols)):
            units["load"] = values.pop("rho")
        if units:
            model = f"derive.parse({model}, {', '.join(f'{name}={x}' for name, x in units.items())})"
    params = f", {{{', '.join(f'{name!r}: {x}' for name, x in values.items())}}}" if values else ""
    return f"numeric.{call}({model if in_text else 'model'}{params})"


def add_hint(
    refusal: ProductFormError, call: str, model: object, params: object, options: Mapping[str, object]
) -> None:
    """Add to the message of a refusal a call to try for each reading of the arguments, if there is any."""
    keywords = {name: x for name, x in options.items() if name not in _OWN_OPTIONS}
    named = params if isinstance(params, Mapping) else {} if params is None else {"rho": params}
    respelt = bool(keywords) or not isinstance(params, Mapping | None)
    if not (isinstance(model, str) or respelt) or len(text := str(model)) > _MOST_CHARACTERS:
        return
    given = {str(name): str(x) for name, x in (*named.items(), *keywords.items())}
    if not all(re.fullmatch(rf"{DECIMAL}(/[0-9]+)?", x) for x in given.values()):
        return
    found = readings(text, given, refusal, numbers=True, respelt=respelt)
    if not found:
        return
    hints = [f"{reading.opening}: {_written(call, reading, isinstance(model, str))}" for reading in found]
    cause = f"{call} has no argument {next(iter(keywords))}" if keywords else str(refusal)
    refusal.args = (explained(cause, hints),)


def takes_params(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function say where values go, if it is given one as a keyword such as ``rho=0.9``."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        if strays := [name for name in options if name not in known]:
            values = ", ".join(f"{name!r}: {reprlib.repr(options[name])}" for name in strays)
            hint = suggestion(strays[0], known) or f" For the values of symbols, pass params={{{values}}}"
            raise TypeError(f"{function.__name__} has no argument {strays[0]}.{hint}")
        return function(*arguments, **options)

    return checked
