"""``solve``: give the symbols their values, refuse what has no steady state, and pick the method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from derive import values
from derive._lazy import load
from derive.errors import InputError, TooLargeError, UnstableError
from derive.models.base import Model
from derive.text.models import a_model
from numeric.solution import Solution
from numeric.steady_state import MAX_TERMS, Problem

MOST_DIGITS = 10_000

_PROBLEMS = {
    "erlang": "numeric.separation.phase_arrivals.phase_arrivals:problem",
    "coxian": "numeric.separation.phase_arrivals.phase_arrivals:problem",
    "gi-erlang": "numeric.separation.renewal:problem",
    "structured": "numeric.separation.structured:problem",
    "shortest-delay": "numeric.compensation:problem",
}


def bind(model: Model | str, params: Mapping[Any, Any] | None) -> Model:
    """Return the model with a value for every symbol, if it then has a steady state."""
    bound = a_model(model).subs(params)
    if bound.symbols:
        names = [str(symbol.name) for symbol in bound.symbols]
        flag = "--load 0.9" if names[0] == "rho" else f"--set {names[0]}=VALUE"
        raise InputError(
            f"no value is given for {', '.join(names)}: pass params={{{names[0]!r}: VALUE}}, "
            f"or {flag} on the command line"
        )
    if values.sign(bound.load - 1) != -1:
        raise UnstableError(bound.instability())
    return bound


def checked_digits(digits: Any) -> int | None:
    """Return a number of digits that can be asked for."""
    if digits is None:
        return None
    count = whole_number(digits, "digits")
    if count > MOST_DIGITS:
        raise TooLargeError(f"digits is {count:,}, past the limit of {MOST_DIGITS:,}")
    return count


def whole_number(value: Any, name: str) -> int:
    """Return an option that must be a positive integer."""
    if type(value) is int and value > 0:
        return value
    count = values.order(value, name)
    if not count.is_Integer:
        raise InputError(f"{name} must be a positive integer, not {count}")
    return int(count)


def solve(
    model: Model | str,
    params: Mapping[Any, Any] | None = None,
    digits: int | None = None,
    *,
    max_terms: int = MAX_TERMS,
    **options: Any,
) -> Solution:
    """Solve a model. Every number has 10 correct digits, or ``digits`` as an mpmath number.

    ``params`` gives each symbol its value, by symbol or by name. A model with more than ``max_terms``
    product forms is refused. ``ShortestDelay`` also takes the options ``depth`` and ``n_bar``.
    """
    bound = bind(model, params)
    if options and bound.family != "shortest-delay":
        raise InputError(f"{type(bound).__name__} takes no option {next(iter(options))}")
    problem: Problem = load(_PROBLEMS[bound.family])(bound, whole_number(max_terms, "max_terms"), **options)
    solution: Solution = load(problem.solution)(problem, checked_digits(digits))
    return solution
