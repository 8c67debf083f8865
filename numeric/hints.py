"""After a refusal of ``solve`` or ``verify``: the call that the user is likely to have meant."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from derive.errors import ProductFormError
from derive.text.calls import as_text, in_python
from derive.text.guesses import explained, readings

_OWN_OPTIONS = ("depth", "n_bar")


def add_hint(
    refusal: ProductFormError, call: str, model: object, params: object, options: Mapping[str, object]
) -> None:
    """Add to the message of a refusal a call to try for each reading of the arguments, if there is any."""
    keywords: dict[object, object] = {name: x for name, x in options.items() if name not in _OWN_OPTIONS}
    named = params if isinstance(params, Mapping) else {} if params is None else {"rho": params}
    if any(isinstance(x, list | tuple | range | np.ndarray) for x in named.values()):
        refusal.args = (explained(str(refusal), ["For several values, use numeric.sweep."]),)
        return
    values = dict[object, object]([*named.items(), *keywords.items()])
    respelt = bool(keywords) or not isinstance(params, Mapping | None)
    if not (isinstance(model, str) or respelt) or not (text := as_text(model, values)):
        return
    in_units = not named.keys().isdisjoint(("arrival_rate", "mean_service")) and "no symbol" in str(refusal)
    hints = []
    for reading in readings(*text, refusal, numbers=True, respelt=respelt or in_units):
        written, rest = in_python(reading)
        arguments = filter(None, [written if isinstance(model, str) else "model", rest])
        hints.append(f"{reading.opening}: numeric.{call}({', '.join(arguments)})")
    if hints:
        cause = f"{call} has no argument {next(iter(keywords))}" if keywords else str(refusal)
        refusal.args = (explained(cause, hints),)
