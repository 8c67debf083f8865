"""A Python call that gives the values of symbols in the wrong place is told where they go."""

from __future__ import annotations

import inspect
import re
import reprlib
from collections.abc import Callable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

from derive.errors import listed, suggestion
from derive.text.guesses import MOST_CHARACTERS, Reading, explained, readings
from derive.text.keywords import dictionary
from derive.text.model_reader import ModelReader, is_shorthand
from derive.text.tokens import DECIMAL

P = ParamSpec("P")
T = TypeVar("T")


def as_text(model: object, values: Mapping[object, object]) -> tuple[str, dict[str, str]] | None:
    """Return a model and its values as text, if the model is short and the values are plain numbers."""
    text, given = str(model), {str(name): str(x) for name, x in values.items()}
    plain = all(re.fullmatch(rf"{DECIMAL}(/[0-9]+)?", x) for x in given.values())
    return (text, given) if plain and len(text) <= MOST_CHARACTERS else None


def in_python(reading: Reading) -> tuple[str, str]:
    """Write a reading as a model, and as the dictionary of the values that the model has not taken in."""
    values, model = dict(reading.values), repr(reading.text)
    if is_shorthand(reading.text):
        units: dict[str, str] = {
            name: values.pop(name) for name in ("arrival_rate", "mean_service") if name in values
        }
        if "rho" in values and (units or "rho" not in map(str, ModelReader.read(reading.text).symbols)):
            units["load"] = values.pop("rho")
        if units:
            model = f"derive.parse({model}, {', '.join(f'{name}={x}' for name, x in units.items())})"
    return model, f"{{{', '.join(f'{name!r}: {x}' for name, x in values.items())}}}" if values else ""


def takes_params(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function say where values go, if it is given one as a keyword such as ``rho=0.9``."""
    known = inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        if strays := [name for name in options if name not in known]:
            values = dictionary({name: options[name] for name in strays})
            hint = suggestion(strays[0], known) or f" For the values of symbols, pass params={values}"
            raise TypeError(f"{function.__name__} has no argument {strays[0]}.{hint}")
        return function(*arguments, **options)

    return checked


def _models_with(model: object, values: Mapping[object, object], refusal: TypeError) -> dict[str, str]:
    """Return each way to write the model with these values, by the words that lead up to it."""
    text = as_text(model, values) if isinstance(model, str) else None
    found = {}
    for reading in readings(*text, refusal, numbers=False, respelt=True) if text else ():
        written, rest = in_python(reading)
        parsed = f"derive.parse({written})" if written == repr(reading.text) else written
        found[reading.opening] = f"{parsed}.subs({rest})" if rest else parsed
    return found


def takes_no_params(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function of a model say that values go into the model, if it is given some as ``solve`` is."""
    name, known = function.__name__, inspect.signature(function).parameters

    @wraps(function)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        strays = [key for key in options if key not in known]
        tables = [x for x in (*arguments[1:], options.get("params")) if isinstance(x, Mapping)]
        if not (strays or tables):
            return function(*arguments, **options)
        if not tables and (slip := suggestion(strays[0], known)):
            raise TypeError(f"{name} has no argument {strays[0]}.{slip}")
        values = {key: x for table in tables for key, x in table.items()}
        values |= {key: options[key] for key in strays if key != "params"}
        others = [repr(x) for x in arguments[1:] if not isinstance(x, Mapping)]
        others += [f"{key}={x!r}" for key, x in options.items() if key in known and key != "model"]
        refusal = TypeError(f"{name} takes no values for symbols: give them to the model")
        model = next(iter(arguments), options.get("model"))
        start = f"derive.parse({reprlib.repr(model)})" if isinstance(model, str) else "model"
        models = _models_with(model, values, refusal) or {"Write": f"{start}.subs({dictionary(values)})"}
        hints = [f"{opening}: derive.{name}({', '.join([x, *others])})" for opening, x in models.items()]
        raise TypeError(explained(str(refusal), hints))

    return checked


def takes_units(parse: Callable[P, T]) -> Callable[P, T]:
    """Make ``parse`` say what to write for values under other names than its own, such as ``rho=0.9``."""
    known = inspect.signature(parse).parameters

    @wraps(parse)
    def checked(*arguments: P.args, **options: P.kwargs) -> T:
        if len(arguments) <= 1 and options.keys() <= known.keys():
            return parse(*arguments, **options)
        text, values = next(iter(arguments), options.get("text")), dict[object, object]()
        for x in (*arguments[1:], options.get("params", {})):
            values |= x if isinstance(x, Mapping) else {"rho": x}
        values |= {name: x for name, x in options.items() if name not in ("text", "params")}
        stray = next((name for name in options if name not in known), None)
        refusal = TypeError(f"parse has no argument {stray}" if stray else "parse takes values as keywords")
        hints = [f"{opening}: {x}" for opening, x in _models_with(text, values, refusal).items()]
        usage = f"It takes {listed(list(known)[1:])}, and the model's subs takes the values of its symbols."
        raise TypeError(explained(str(refusal), hints or [suggestion(stray or "", known).strip() or usage]))

    return checked
