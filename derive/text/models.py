"""``parse``: a model or a law from its text."""

from __future__ import annotations

from typing import Any

from derive.errors import InputError
from derive.global_precision import thread_safe
from derive.models.base import Model
from derive.text.calls import takes_units
from derive.text.model_reader import ModelReader, is_shorthand
from derive.text.units import Units
from derive.values import Value, positive


@thread_safe
@takes_units
def parse(
    text: str,
    *,
    arrival_rate: Value | None = None,
    mean_service: Value | None = None,
    load: Value | None = None,
) -> Any:
    """Read a model or a distribution from text, which is never executed.

    Args:
        text: Kendall's notation such as ``E2/E3/4``, a constructor as it is written in Python, or the lines
            of a ``Process``. Numbers are exact, and any other name is a positive symbol.
        arrival_rate: For Kendall's notation, the mean number of jobs that arrive in your unit of time.
        mean_service: For Kendall's notation, the mean service time in that unit. It is 1 unless the rest
            fixes it.
        load: For Kendall's notation, the load per server. It is the symbol ``rho`` unless the rest fixes it.

    Returns:
        The model or the distribution. ``parse(repr(model)) == model``.

    Raises:
        InputError: The text cannot be read, a parameter is out of its range, or the arrival rate, the mean
            service time and the load contradict each other.
        UnsupportedError: The text names a model that is not covered.
        TooLargeError: The text, or a number in it, is past a limit.

    Example:
        >>> parse("E2/E3/4")
        Queue(Erlang(2, rate=8*rho), Erlang(3, rate=3), servers=4)
        >>> parse("Erlang(3, mean=0.9)")
        Erlang(3, rate=10/3)
        >>> parse("M/E3/4", mean_service=5, load=0.9)
        Queue(Exponential(18/25), Erlang(3, rate=3/5), servers=4)
    """
    if arrival_rate is None and mean_service is None and load is None:
        return ModelReader.read(text)
    if not is_shorthand(text):
        raise InputError(
            "arrival_rate, mean_service and load are for Kendall's notation, such as E2/E3/4: any other "
            "model has its rates in its text"
        )
    given = zip(Units._fields, (arrival_rate, mean_service, load), strict=True)
    units = Units(*(None if value is None else positive(value, name) for name, value in given))
    model, found = ModelReader.shorthand(text, units)
    units.confirm(found, {})
    return model


def a_model(given: object) -> Model:
    """Return a model, reading it first if it is text."""
    model = parse(given) if isinstance(given, str) else given
    if not isinstance(model, Model):
        raise InputError(f"this needs a model such as Queue(arrival, service), not {model!r}")
    return model
