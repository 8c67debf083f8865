"""Kendall's shorthand, A/B/c and A/B/c/K. By default the mean service time is 1 and the load is ``rho``."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import sympy

from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.laws.base import Law, a_law
from derive.laws.fitting import fit
from derive.laws.general import Deterministic
from derive.laws.phase_type import Coxian, Erlang, Exponential, Hyperexponential
from derive.laws.transform import any_law
from derive.models.queue import Queue
from derive.processes.queue import Arrivals, arrivals_of
from derive.text.tokens import brief, split
from derive.text.units import Units
from derive.values import Expr

MOST_FREE_PHASES = 20
_EXAMPLES = "M/M/1, E2/E3/4, D/E2/3, H2/C2/5 or Ek/Er/c"
_NO_CHANGE = ("inf", "infinity", "infty", "oo", "fcfs", "fifo")


class _Kind(NamedTuple):
    """A law in the shorthand: its letter, and its number of phases."""

    letter: str
    order: Expr

    @property
    def has_own_rates(self) -> bool:
        """Whether two moments cannot fix the law, so that each rate must be a symbol."""
        return self.letter in "CH" and self.order != 2


def is_shorthand(text: str) -> bool:
    """Say whether a text is meant as shorthand, and not as a constructor."""
    return bool(re.match(r"[^()/|]{0,40}[/|]", text)) or (not text.endswith(")") and len(fields(text)) > 2)


def _symbol(name: str) -> Expr:
    return sympy.Symbol(name, positive=True)


def _order(text: str, what: str) -> Expr:
    if re.fullmatch("[0-9]{1,18}", text):
        return sympy.Integer(int(text))
    if re.fullmatch("[0-9]+", text):
        raise InputError(
            f"in Kendall's notation, {what} has at most 18 digits: write the model out, as in Queue(...)"
        )
    if not re.fullmatch("[A-Za-z]", text):
        raise InputError(f"{what} must be a positive integer or one letter, not {brief(text)}")
    return _symbol(text.lower())


def _capacity(text: str, servers: Expr) -> Expr:
    """Read a capacity. Its letter keeps its case, so that the K of Ek/M/1/K is not the number of stages."""
    found = _order(text, "the capacity")
    return found if found.is_Integer or found == servers else _symbol(text)


def _kind(text: str) -> _Kind:
    if text.upper() in ("M", "D", "G", "GI", "E1", "H1", "C1"):
        return _Kind("M" if text.endswith("1") else text[0].upper(), sympy.S.One)
    if re.fullmatch(r"M\^?\[?X\]?", text.upper()):
        raise InputError("batches need their sizes: write Queue(Exponential(1), service, batch=[1/2, 1/2])")
    if re.fullmatch("(B?MAP|MMPP)[0-9]*", text.upper()):
        raise InputError(
            "Markovian arrivals need their matrices: write Queue(MAP(D0, D1), service), or "
            "Queue(MMPP([3, 1/2], [[-1, 1], [1, -1]]), service)"
        )
    if len(text) < 2 or text[0].upper() not in "EHC" or (len(text) > 2 and text.isalpha()):
        raise InputError(
            f"{brief(text)} is not a distribution in Kendall's notation, which has M, E2, Ek, H2, C2, D and "
            f"GI: write others out, as in Queue(PhaseType(initial, generator), Exponential(1))"
        )
    kind = _Kind(text[0].upper(), _order(text[1:], "the number of phases"))
    if kind.has_own_rates and not kind.order.is_positive:
        raise InputError(f"the number of phases must be a positive integer, not {kind.order}")
    if kind.has_own_rates and not kind.order.is_Integer:
        raise UnsupportedError(f"{text} needs a number of phases, as in {kind.letter}2")
    if kind.has_own_rates and kind.order > MOST_FREE_PHASES:
        raise TooLargeError(f"{text} has too many symbols: the limit is {MOST_FREE_PHASES} phases")
    return kind


def _with_mean(kind: _Kind, mean: Expr, scv: str) -> Law:
    match kind.letter:
        case "M":
            return Exponential(mean=mean)
        case "E":
            return Erlang(kind.order, mean=mean)
        case "D":
            return Deterministic(mean)
        case "G":
            return any_law(mean)
    return fit(mean, _symbol(scv), "balanced_coxian" if kind.letter == "C" else "hyperexponential")


def _with_rates(kind: _Kind, rate: str, chance: str) -> Law:
    """Return a law in the letters of Bertsimas (1987), section 1.1."""
    if kind.letter in "DG":
        return _with_mean(kind, 1 / _symbol(rate), "")
    if kind.letter in "ME":
        return Exponential(_symbol(rate)) if kind.letter == "M" else Erlang(kind.order, _symbol(rate))
    rates = [_symbol(f"{rate}{j + 1}") for j in range(kind.order)]
    chances = [_symbol(f"{chance}{j}") for j in range(1, kind.order)]
    if kind.letter == "C":
        return Coxian(rates, chances)
    return Hyperexponential([*chances, 1 - sum(chances)], rates)


def fields(text: str) -> list[str]:
    """Split shorthand at the strokes outside brackets. The marks of a subscript are dropped."""
    parts = split(text, "[/|]", outside_brackets=True)
    return [x if "(" in x else re.sub(r"[\s_{}$\\]", "", x) for x in parts]


def _own_law(kind: _Kind | Arrivals, rate: str, chance: str) -> Arrivals | None:
    """Return a law whose parameters fix its mean: one that is written out, or has a symbol for each rate."""
    if not isinstance(kind, _Kind):
        return kind
    return _with_rates(kind, rate, chance) if kind.has_own_rates else None


def queue(text: str, read_law: Callable[[str], object], units: Units | None = None) -> tuple[Queue, Units]:
    """Read shorthand, in any letter case and with the marks of a subscript or without.

    Args:
        text: The shorthand.
        read_law: Reads a law that is written out, as in ``M/fit(1, 2)/3``.
        units: What the user gave in place of the mean service time 1 and the load ``rho``.

    Returns:
        The queue, and its arrival rate, mean service time and load. These are left out for a queue that has
        a symbol for each rate. It is for the caller to ``confirm`` that they are the ones given.
    """
    parts = fields(text)
    bare = "/".join(part for part in parts if "(" not in part)
    spaced = re.search(r"[0-9][\s_]+[0-9]", text[text.rfind(")") + 1 :][:2000])
    if len(parts) < 3 or not all(parts) or len(bare) > 1000 or spaced:
        raise InputError(
            f"{brief(text)} is not a model: Kendall's notation is arrivals/service/servers, as in {_EXAMPLES}"
        )
    limited = len(parts) > 3 and bool(re.fullmatch("[-+.0-9]+|[A-Za-z]", parts[3]))
    if any(part.lower() not in _NO_CHANGE for part in parts[4 if limited else 3 :]):
        raise UnsupportedError(
            f"{brief(text)} has more than arrivals/service/servers/capacity: only an unlimited population "
            f"and first come, first served are covered"
        )
    arrival = arrivals_of(read_law(parts[0])) if "(" in parts[0] else _kind(parts[0])
    service = a_law(read_law(parts[1]), "service") if "(" in parts[1] else _kind(parts[1])
    servers = _order(parts[2], "the number of servers")
    capacity = _capacity(parts[3], servers) if limited else None
    if units is None and isinstance(arrival, _Kind) and isinstance(service, _Kind):
        # Two moments cannot fix more than two phases, and a derivation for any s reads best in the rates.
        shaped = {arrival.letter, service.letter} & {"C", "H"}
        if arrival.has_own_rates or service.has_own_rates or (shaped and not servers.is_Integer):
            laws = _with_rates(arrival, "lambda", "p"), _with_rates(service, "mu", "q")
            return Queue(*laws, servers, capacity=capacity), Units()
    gaps, times = _own_law(arrival, "lambda", "p"), _own_law(service, "mu", "q")
    own = Units(
        None if gaps is None else Queue(gaps, Exponential(1)).arrival_rate,
        times.mean if isinstance(times, Law) else None,
    )
    rate, mean, _ = found = (units or Units()).completed(servers or sympy.S.One, own)
    assert rate is not None and mean is not None
    if isinstance(arrival, _Kind):
        arrival = _with_mean(arrival, 1 / rate, "scv_a") if gaps is None else gaps
    if isinstance(service, _Kind):
        service = times if isinstance(times, Law) else _with_mean(service, mean, "scv_s")
    return Queue(arrival, service, servers, capacity=capacity), found
