"""``threshold``: read the question, search, and give the answer or say why there is none."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath

from derive import values
from derive.errors import InputError, suggestion
from derive.global_precision import thread_safe
from derive.models.base import Model
from derive.text.calls import takes_params
from derive.text.models import a_model
from derive.values import Expr, Params, Value
from numeric.claims.budget import Budget
from numeric.claims.comparison import Judge
from numeric.claims.domain import Domain
from numeric.claims.reading import read
from numeric.precision.adaptive import DEFAULT_DIGITS
from numeric.solvers import checked_digits, whole_number
from numeric.steady_state import MAX_TERMS
from numeric.thresholds.search import Search, shown
from numeric.thresholds.values import Values

MOST_DIGITS = 200


class Found(NamedTuple):
    """A threshold, and what the search saw."""

    value: Any
    starts: bool
    """Whether the claim holds from this value on, and not up to it."""
    at_instability: bool
    """Whether the claim changes there only because the model's stability does."""
    tried: tuple[Fraction, Fraction]
    values_tried: int
    stops_after: int | None = None
    """For a whole number: the last value at which the claim holds, if it was seen to stop."""


def _symbol(given: object, symbols: Sequence[Expr]) -> Expr:
    name, names = str(getattr(given, "name", given)), [str(symbol.name) for symbol in symbols]
    if name not in names:
        has = f"those without a value are {', '.join(names)}" if names else "there is none without a value"
        raise InputError(
            f"a threshold is the value of a symbol, and {name} is not a free symbol of the model or the "
            f"claim: {has}.{suggestion(name, names) or ' Write it as a letter, as c is in M/M/c.'}"
        )
    if others := [other for other in names if other != name]:
        flag = "--load 0.9" if others[0] == "rho" else f"--set {others[0]}=VALUE"
        raise InputError(
            f"a threshold for {name} needs a value for {', '.join(others)}: pass "
            f"params={{{others[0]!r}: VALUE}}, or {flag} on the command line"
        )
    return symbols[names.index(name)]


def _range(over: object) -> tuple[Fraction, Fraction]:
    ends = [values.exact(end, "an end of over") for end in values.entries(over, "over")]
    if len(ends) != 2 or not all(end.is_Rational for end in ends) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"over must be two rational numbers (low, high) with 0 <= low < high, not {over!r}")
    return values.fraction(ends[0]), values.fraction(ends[1])


def _published(x: Fraction, digits: int | None) -> Any:
    if digits is None:
        return float(x)
    bits = math.ceil((digits + 3) * math.log2(10))
    return mpmath.mp.make_mpf(mpmath.libmp.from_rational(x.numerator, x.denominator, bits, "n"))


def find(
    model: Model | str,
    symbol: object,
    claim: object,
    params: Params | None = None,
    digits: int | None = None,
    over: Sequence[Value] | None = None,
    max_terms: int = MAX_TERMS,
) -> Found:
    """Return what ``threshold`` does, with the range that was tried."""
    promised = checked_digits(digits) or DEFAULT_DIGITS
    if promised > MOST_DIGITS:
        raise InputError(f"a threshold has {MOST_DIGITS} digits at most, not {promised:,}")
    model, stated = read(claim, a_model(model), params)
    if any(link.sign in ("==", "!=") for link in stated.links):
        raise InputError("a threshold needs an inequality, such as mean_wait <= 2: it is where that changes")
    domain = Domain(model, stated, budget := Budget())
    unknown, judge = _symbol(symbol, domain.symbols), Judge(domain, budget)
    judge.max_terms = whole_number(max_terms, "max_terms")
    line = Values(model, unknown, unknown in domain.whole, promised, None if over is None else _range(over))
    search = Search(judge, stated.links, unknown, line, promised)
    search.run()
    return _conclusion(search, str(unknown.name), promised, digits and promised)


def _conclusion(search: Search, name: str, promised: int, digits: int | None) -> Found:
    line, changes, count = search.values, search.changes, len(search.margins)
    first, last = tried = min(search.margins), max(search.margins)
    seen = f"{count} stable values of {name} were tried, from {shown(first)} to {shown(last)}"
    if len(changes) > 1:
        places = (
            f"{'starts' if search.holds(b) else 'stops'} at {name} = "
            + shown(b if line.whole else search.crossing(a, b))
            for a, b in changes
        )
        raise InputError(
            f"the claim changes more than once, so it has no one threshold: it {', and '.join(places)}. "
            f"{seen}. To search a part of them, give over=(LOW, HIGH), or --over on the command line"
        )
    if line.whole and search.holds(first):
        stops = int(changes[0][0]) if changes else None
        return Found(int(first), True, line.low.beyond == "unstable", tried, count, stops)
    for a, b in changes:
        value = int(b) if line.whole else _published(search.crossing(a, b), digits)
        return Found(value, search.holds(b), False, tried, count)
    ends = [
        (end.value, nearest, nearest == first)
        for end, nearest in ((line.low, first), (line.high, last))
        if end and end.beyond == "unstable"
    ]
    if search.holds(first) and len(ends) == 1:
        ((edge, nearest, starts),) = ends
        if abs(edge - nearest) * 10 ** (promised + 1) < edge:
            return Found(_published(edge, digits), starts, True, tried, count)
    ending = (
        f". The search ended there, because {', and '.join(search.obstacles)}" if search.obstacles else ""
    )
    raise InputError(
        f"no threshold was found: {seen}, and the claim holds at {'all' if search.holds(first) else 'none'} "
        f"of them{ending}"
    )


@thread_safe
@takes_params
def threshold(
    model: Model | str,
    symbol: Expr | str,
    claim: Expr | str,
    params: Params | None = None,
    digits: int | None = None,
    *,
    over: Sequence[Value] | None = None,
    max_terms: int = MAX_TERMS,
) -> Any:
    """Find the value of a symbol at which a claim starts or stops holding. It holds at no unstable point.

    The answer is bracketed by values at which the claim is decided. That it changes nowhere else rests on
    the values that were tried, and is not proved.

    Args:
        model: A model, or its text.
        symbol: A symbol of the model or of the claim, or its name.
        claim: An inequality as for ``check``, such as ``"wait.sf(1/3) <= 0.2"``.
        params: A value for each of the model's other symbols.
        digits: The correct digits of a real threshold, which is then an mpmath number. The default is 10.
        over: The least and the greatest value to try, as a pair.
        max_terms: As for ``solve``.

    Returns:
        For a whole-number symbol, the least integer at which the claim holds. For a real one, the value at
        which it changes; that is the limit of stability if it holds right up to there.

    Raises:
        InputError: If there is no threshold among the values tried, or the claim changes more than once
            among the stable ones. The message gives their range. Also if an argument is not valid.
        UnstableError: If the model is stable at no value.
        PrecisionError: If the claim cannot be decided at a value on which the answer depends.

    Example:
        >>> threshold("Queue(Exponential(10), Exponential(1), servers=c)", "c", "prob_wait <= 0.2")
        14
        >>> round(threshold("M/M/1", "rho", "mean_wait <= 4"), 10)
        0.8
    """
    return find(model, symbol, claim, params, digits, over, max_terms).value
