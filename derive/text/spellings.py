"""What to write for a queue whose usual name is not in the shorthand. None of it is read in silence."""

from __future__ import annotations

import re
from typing import NamedTuple

from derive.errors import ProductFormError
from derive.text.kendall import fields

_ENDLESS = "(?:inf|infinity|infty|oo)"
_COUNT = "[0-9]{1,9}|[a-z]"
_DISCIPLINES = "ps|lcfs|lifo|siro|ros|rss"
_ERLANG_MODELS = {"a": "M/M/c+M", "b": "M/M/c/c", "c": "M/M/c"}
_LAWS = {
    "exp|exponential|poisson|markov": "M",
    "det|deterministic|constant": "D",
    "e|erl|erlang": "E2",
    "h|hyper|hyperexp|hyperexponential": "H2",
    "c|cox|coxian": "C2",
    "ph[0-9]*": "PhaseType([1, 0], [[-2, 1], [0, -1]])",
    "ln|logn|lognormal": "Lognormal(1, scv=2)",
    "u|unif|uniform": "Uniform(0, 2)",
    "ga|gam|gamma": "Gamma(2, mean=1)",
    "w|wei|weibull": "Weibull(2, mean=1)",
    "pareto|lomax": "Lomax(3, mean=1)",
    "mmpp[0-9]*|ipp": "MMPP([3, 1/2], [[-1, 1], [1, -1]])",
    "b?map[0-9]*": "MAP([[-3, 1], [1, -2]], [[2, 0], [0, 1]])",
}


class Spelling(NamedTuple):
    """The text of a model, and why it is written so, where the refusal does not say it.

    Rules have the symbols ``lambda`` and ``mu``, and ``servers`` gives their load.
    """

    text: str
    reason: str = ""
    servers: str = ""


def _rules(bound: str, up: str, down: str, condition: str = "true") -> str:
    return f"n : 0..{bound}; {condition} -> {up} : n = n + 1; n > 0 -> {down} : n = n - 1"


def _by_rules(name: str) -> Spelling | None:
    """Return the birth-death chain of a queue with endless servers, impatient jobs or a finite population."""
    if found := re.fullmatch(rf"(?i)M/(\w+)/{_ENDLESS}", name):
        alike = (
            "" if found[1] in "Mm" else "; its distribution depends on the service time only through the mean"
        )
        reason = (
            f"infinitely many servers need rules for the number of jobs n, with the service rate mu{alike}"
        )
        return Spelling(_rules("", "lambda", "n*mu"), reason)
    if found := re.fullmatch(rf"(?i)(\w+/\w+)/({_COUNT})(?:/({_COUNT}))?\+(\w+)", name):
        laws, c, room, patience = found.groups()
        only = "" if f"{laws}+{patience}".upper() == "M/M+M" else "; these are for exponential times"
        reason = f"impatient jobs need rules for the number of jobs n, with the rate theta of giving up{only}"
        down = f"min(n, {c})*mu + max(n - {c}, 0)*theta"
        return Spelling(_rules(room or "", "lambda", down, f"n < {room}" if room else "true"), reason, c)
    if found := re.fullmatch(rf"(?i)M/M/({_COUNT})/(?:({_COUNT})|{_ENDLESS})?/({_COUNT})", name):
        c, room, sources = found.groups()
        top = sources if room in (None, sources) else f"min({room}, {sources})"
        reason = (
            "Kendall's notation is read only for an unlimited population. A finite one needs rules for the "
            "number of jobs n, with the arrival rate lambda of each idle source"
        )
        return Spelling(_rules(top, f"({sources} - n)*lambda", f"min(n, {c})*mu", f"n < {top}"), reason)
    return None


def _law(name: str) -> str:
    if found := re.fullmatch(r"(?i)(e|erlang|h|hyperexp|c|cox|coxian)[-(]?([0-9]{1,9})\)?", name):
        long = len(found[1]) > 1 and "(" in name  # Erlang(2) is a constructor that lacks its mean
        return name if long else f"{found[1][0].upper()}{found[2]}"
    return next((law for names, law in _LAWS.items() if re.fullmatch(names, name.lower())), name)


def spelling(text: str) -> Spelling | None:
    """Return what a text that is no model is likely to mean."""
    if len(text) > 200:
        return None
    if found := re.fullmatch(r"erlang[-_\s]?([abc])", text.lower()):
        return _by_rules(name := _ERLANG_MODELS[found[1]]) or Spelling(name)
    law = r"GI|[MDG]|[EHC][0-9k]"
    if found := re.fullmatch(
        rf"(?i)({law})[-\s,;:]*({law})[-\s,;:]*({_COUNT})(?:[-\s,;:]*(K)|[-\s,;:]+([0-9]+))?", text
    ):
        return Spelling("/".join(filter(None, found.groups())))
    parts = fields(text)
    name = "/".join(parts)
    if by_rules := _by_rules(name):
        return by_rules
    if found := re.fullmatch(r"(?i)(.*)[-:](?:fcfs|fifo)", name):
        return Spelling(found[1])
    if found := re.fullmatch(rf"(?i)(M/M/(?:{_COUNT}))(?:/{_ENDLESS})*[-/:]?(?:{_DISCIPLINES})", name):
        reason = (
            "only first come, first served is covered. With exponential service, the order does not change "
            "the distribution of the number of jobs or the mean sojourn, though it does change the "
            "distribution of the wait"
        )
        return Spelling(found[1], reason)
    if len(parts) < 2:
        return None
    parts = [_law(parts[0]), _law(parts[1]), *(parts[2:] or ["1"])]
    stages = re.fullmatch("(?i)M|E([0-9]{1,9})", parts[1])
    if re.fullmatch(r"(?i)M\^?[\[(]?X[\])]?", parts[0]) and stages and len(parts) == 3:
        service = f"Erlang({stages[1]}, mean=1)" if stages[1] else "Exponential(1)"
        rate = f"{2 * int(parts[2]) if parts[2].isdecimal() else '2*' + parts[2]}*rho/3"
        queue = f"Queue(Exponential({rate}), {service}, servers={parts[2]}, batch=[1/2, 1/2])"
        return Spelling(queue, "batches need the probabilities of their sizes, such as 1/2 each for 1 and 2")
    return Spelling("/".join(parts)) if "/".join(parts).upper() != name.upper() else None


def with_spelling(refusal: ProductFormError, text: str) -> ProductFormError:
    """Add to the refusal of a text what it is likely to mean."""
    if (found := spelling(text)) is None:
        return refusal
    return type(refusal)(f'{found.reason or refusal}. Try "{found.text}"')
