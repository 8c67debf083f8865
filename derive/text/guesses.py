"""What values under the usual names, such as lambda and mu, are likely to mean for a model.

The result only goes into the message of a refusal, as a command or a call to try. Where the names allow two
readings that give different numbers, both are returned.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from derive.errors import InputError, ProductFormError, UnstableError
from derive.text import times
from derive.text.expressions import parse_expression
from derive.text.kendall import fields
from derive.text.keywords import role_of
from derive.text.model_reader import ModelReader, is_shorthand
from derive.text.spellings import Spelling, spelling
from derive.text.tokens import DECIMAL, cleaned, plain
from derive.text.units import Units

MOST_CHARACTERS = 2000
"""Longer input gets no hint, since nobody would read it."""

_EXAMPLES = {"rho": "0.9", "K": "10", "theta": "1/2", "lambda": "1", "mu": "1"}
_UNITS = ("arrival_rate", "mean_service", "rho")


class Reading(NamedTuple):
    """A model's text, the text of each value by its name here, and the words that lead up to them."""

    text: str
    values: dict[str, str]
    opening: str = "Try"


def _calculated(formula: str, *values: str) -> str:
    """Work out a formula exactly, and write the result as a decimal if it is a short one."""
    exact = parse_expression(formula.format(*(f"({x})" for x in values)))
    short = exact.is_Rational and exact.q > 1 and 10**6 % exact.q == 0 and abs(exact) < 10**6
    return repr(float(exact)) if short else str(exact).replace(" ", "")


def _in_one_unit(values: dict[str, str]) -> str:
    """Take the units off values such as ``3/h`` and ``5min``. Return the one that both are then in."""
    unit = ""
    for name, between in (("mean_service", ""), ("arrival_rate", "(?:/|per)")):
        found = re.fullmatch(rf"({DECIMAL})\s*{between}\s*([a-z]+)", values.get(name, ""))
        if found and (own := times.unit(found[2])):
            unit = unit or own  # that of the service time comes first, so only a rate is ever converted
            lengths = (str(times.NANOSECONDS[each]) for each in (unit, own))
            values[name] = found[1] if own == unit else _calculated("{}*{}/{}", found[1], *lengths)
    return unit


def _by_role(given: Mapping[str, str], symbols: set[str], shorthand: bool) -> dict[str, str] | None:
    """Return the values under the names of their roles, or None if one has no role or shares it."""
    values = {}
    for name, text in given.items():
        role = name if name in symbols else role_of(name)
        if role is None and name.lower() in ("scv", "cv") and len(scvs := symbols & {"scv_a", "scv_s"}) == 1:
            role, text = scvs.pop(), text if name.lower() == "scv" else _calculated("{}**2", text)
        if role == "servers" and role not in symbols and not shorthand and "c" in symbols:
            role = "c"
        if role is None or role in values or not (shorthand or role in symbols or role in _UNITS):
            return None
        values[role] = text
    return values


def _for_rules(values: dict[str, str], servers: str) -> dict[str, str]:
    """Return the ``lambda`` and ``mu`` of a birth-death chain, from the units of shorthand."""
    rate, mean, load = (values.pop(name, None) for name in _UNITS)
    values |= ({"lambda": rate} if rate else {}) | ({"mu": _calculated("1/{}", mean)} if mean else {})
    if load and servers:
        servers = values.get(servers, servers)
        if "lambda" in values:
            values.setdefault("mu", _calculated("{}/{}/{}", values["lambda"], load, servers))
        else:
            values["lambda"] = _calculated("{}*{}*{}", load, servers, values.setdefault("mu", "1"))
    return values


def _refuse_twice(name: str, values: Mapping[str, str]) -> None:
    if name in values:
        raise InputError(f"{name} is given under two names, and nothing says which to keep")


def _is_stable(reading: Reading) -> bool:
    """Say whether the rates of a reading of shorthand leave it a steady state, or may do so."""
    parts = fields(reading.text)
    with suppress(ProductFormError, KeyError):
        rate, mean = (reading.values[name] for name in _UNITS[:2])
        load = parse_expression(_calculated("{}*{}/{}", rate, mean, reading.values.get(parts[2], parts[2])))
        return len(parts) > 3 or not (load - 1).is_nonnegative
    return True


def _for_shorthand(text: str, values: dict[str, str], symbols: set[str]) -> Iterator[Reading]:
    parts = fields(text)
    if "servers" in values and parts[2].isalpha() and parts[3:4] == [parts[2]]:  # the loss system M/M/c/c
        values.setdefault("capacity", values["servers"])
    for place, role in ((2, "servers"), (3, "capacity")):
        if role in values:
            parts[place : place + 1] = [values.pop(role)]
    servers = values.get(parts[2], parts[2])
    for role, ours, formula in (
        ("gap", "arrival_rate", "1/{}"),
        ("service_rate", "mean_service", "1/{}"),
        ("erlangs", "rho", f"{{}}/({servers})"),
    ):
        if role in values:
            _refuse_twice(ours, values)
            values[ours] = _calculated(formula, values.pop(role))
    text = text if parts == fields(text) else "/".join(parts)
    whole, staged, names = dict(values), dict(values), []
    for role, ours, law in (("lambda", "arrival_rate", parts[0]), ("mu", "mean_service", parts[1])):
        if role in values and role not in symbols:
            _refuse_twice(ours, values)
            stages = found[1] if (found := re.fullmatch("[Ee]([0-9]+|[a-z])", law)) else "1"
            rate, _ = whole.pop(role), staged.pop(role)
            whole[ours] = staged[ours] = rate if role == "lambda" else _calculated("1/{}", rate)
            if stages != "1":
                formula = "{0}/{1}" if role == "lambda" else "{1}/{0}"
                staged[ours] = _calculated(formula, rate, values.get(stages, stages))
                names.append(role)
    if names:
        subject = f"If {' and '.join(names)} {'count' if names[1:] else 'counts'}"
        both = [
            Reading(text, whole, f"{subject} jobs in a unit of time, try"),
            Reading(text, staged, f"{subject} Erlang stages in a unit of time, try"),
        ]
        yield from list(filter(_is_stable, both)) or both
    else:
        yield Reading(text, whole)


def _of_a_high_load(reading: Reading) -> Iterator[Reading]:
    """Read a load of 1 or more as a percentage, or as the load of all servers together."""
    load, servers = reading.values["rho"], fields(reading.text)[2]
    share = _calculated("{}/{}", load, reading.values.get(servers, servers))
    if 10 <= parse_expression(load) < 100:
        values = reading.values | {"rho": _calculated("{}/100", load)}
        yield Reading(reading.text, values, f"If {load} is a percentage, try")
    if (parse_expression(share) - 1).is_negative:
        opening = f"The load is per server. If {load} is that of all servers, try"
        yield Reading(reading.text, reading.values | {"rho": share}, opening)


def _symbols(text: str, in_units: bool) -> set[str]:
    own = in_units and is_shorthand(text)
    model = ModelReader.shorthand(text, Units())[0] if own else ModelReader.read(text)
    return {str(symbol.name) for symbol in model.symbols}


def _completed(reading: Reading) -> Reading:
    """Add an example for each value that is missing."""
    units = [name for name in _UNITS if name in reading.values]
    missing = _symbols(reading.text, bool(units)) - reading.values.keys()
    missing -= {"rho"} if len(units) > 1 else set()
    if not missing:
        return reading
    *first, last = ("the load" if name == "rho" else name for name in sorted(missing))
    yours = f"values for {', '.join(first)} and {last}" if first else f"value for {last}"
    examples = {name: _EXAMPLES.get(name, "1/4" if name[0] in "pq" else "2") for name in sorted(missing)}
    return Reading(reading.text, reading.values | examples, f"{reading.opening} this, with your own {yours}")


def readings(
    text: str, given: Mapping[str, str], refusal: Exception, numbers: bool, respelt: bool
) -> list[Reading]:
    """Return what a user may have meant, or nothing if that is what they wrote.

    Args:
        text: The text of the model.
        given: The text of each value, under the name that the user gave it.
        refusal: The error that this led to.
        numbers: Whether the work needs a number for every symbol, and a definite law for G.
        respelt: Whether the values were passed in a way that is itself to be corrected.
    """
    with suppress(Exception):  # the input is known to be bad, and its refusal must reach the user
        return list(_readings(cleaned(text), {plain(x): given[x] for x in given}, refusal, numbers, respelt))
    return []


def _readings(
    text: str, given: Mapping[str, str], refusal: Exception, numbers: bool, respelt: bool
) -> Iterator[Reading]:
    try:
        ModelReader.read(text)
        meant = Spelling(text)
    except ProductFormError:
        meant = spelling(text) or Spelling(text)
    model, opening = meant.text, "Try"
    if meant.reason not in str(refusal):
        opening = f"{meant.reason[0].upper()}{meant.reason[1:]}. Try"
    if numbers and is_shorthand(model) and {"G", "GI"} & {law.upper() for law in fields(model)[:2]}:
        model = "/".join(
            "C2" if x.upper() in ("G", "GI") and j < 2 else x for j, x in enumerate(fields(model))
        )
        opening = "C2 is a distribution with any squared coefficient of variation (scv) from 1/2 up. Try"
    shorthand = is_shorthand(model)
    symbols = _symbols(model, any(role_of(name) in _UNITS for name in given))
    if (values := _by_role(given, symbols, shorthand)) is None:
        return
    if unit := _in_one_unit(values):
        opening = f"Values are plain numbers in one unit of time. For {unit}s, try"
    if shorthand:
        found = list(_for_shorthand(model, values, symbols))
    elif model != text and "mu" in symbols:
        found = [Reading(model, _for_rules(values, meant.servers))]
    elif values.keys() <= symbols:
        found = [Reading(model, values)]
    else:
        return
    only_a_rate = values.keys() & {*_UNITS} == {"arrival_rate"}
    if isinstance(refusal, UnstableError) and shorthand and only_a_rate and "(" not in fields(model)[1]:
        opening = "The mean service time is 1, unless you give it or the load. Try"
    unchanged = not respelt and [(x.text, x.values) for x in found] == [(text, given)]
    if unchanged and shorthand and isinstance(refusal, UnstableError) and "rho" in values:
        yield from _of_a_high_load(found[0])
    elif not unchanged or isinstance(refusal, UnstableError) or str(refusal).startswith("no value"):
        for reading in found:
            reading = reading._replace(opening=opening) if reading.opening == "Try" else reading
            reading = _completed(reading) if numbers and (shorthand or model != text) else reading
            ModelReader.read(reading.text)
            if respelt or (reading.text, reading.values) != (text, given):
                yield reading


def explained(refusal: str, hints: list[str]) -> str:
    """Put hints after a refusal, in place of the vaguer advice that it may end with."""
    cause = re.sub(r'(?s)\. Try ".*|: pass params=.* on the command line| Did you mean \S+\?$', "", refusal)
    return ("\n" if hints[1:] else " ").join([cause if cause.endswith((".", "?")) else f"{cause}.", *hints])
