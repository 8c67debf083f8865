"""A law in words: its letter in Kendall's notation, and what each of its parameters is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from derive.laws.base import Law
from derive.laws.general import Deterministic
from derive.laws.markovian import MMPP, MarkovianArrivals
from derive.laws.phase_type import Coxian, Erlang, ErlangMixture, Hyperexponential, PhaseLaw, PhaseType
from derive.output.notation import Sentence
from derive.output.sentences import label
from derive.values import Expr

LONGEST_FORMULA = 40
"""The most operations in a load that a sentence shows."""

_MOST_ENTRIES, _MOST_ROWS = 12, 4


class Fact(NamedTuple):
    """What a parameter is, such as "the arrival rate", and its value or values."""

    role: str | Sentence
    values: tuple[Expr, ...]


def fact(role: str, *values: Expr) -> Fact:
    """Return a fact. Each ``{s}`` in the role becomes the ending of a plural if there are several values."""
    return Fact(role.format(s="s" if len(values) > 1 else ""), values)


def shortened(value: Expr) -> Expr:
    """Return a product or a ratio in its lowest terms, if it is small enough for that to be quick."""
    if value.is_number or sympy.count_ops(value) > 4 * LONGEST_FORMULA:
        return value
    factored = sympy.factor(value)
    if factored.is_Mul and factored.could_extract_minus_sign():  # a sum takes the sign
        for factor in factored.args:
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_odd:
                factored = -factored / factor * (-base) ** power
                break
    return min(value, factored, key=lambda form: len(str(form)))


def balanced_moments(law: Law) -> tuple[Expr, Expr] | None:
    """Return the mean and the scv, if they are all that was given to a law of two phases with equal means."""
    if isinstance(law, Coxian) and law.phases == 2:
        mean, scv = 2 / law.rates[0], sympy.cancel(law.rates[0] / (2 * law.rates[1]))
        gap = law.exits[0] - 1 + 1 / (2 * scv)
    elif isinstance(law, Hyperexponential) and law.phases == 2 and law.probs[0].has(sympy.Pow):
        first, second = (sympy.cancel(p / rate) for p, rate in zip(law.probs, law.rates, strict=True))
        mean, gap = 2 * first, first - second
        scv = sympy.cancel(1 / sympy.expand(2 * law.probs[0] * law.probs[1]) - 1)
    else:
        return None
    return (shortened(mean), scv) if sympy.cancel(gap) == 0 else None


def mean_of(law: Law) -> Expr:
    """Return the mean, with the scv cancelled from that of a fitted law."""
    return found[0] if (found := balanced_moments(law)) else law.mean


def kendall_letter(law: Law | MarkovianArrivals, general: str, above: str = "") -> Expr:
    """Return a letter such as E_2, or ``general`` for a law that has none. ``above`` is a superscript."""
    if isinstance(law, MarkovianArrivals):
        return label(
            "MMPP" if isinstance(law, MMPP) else "BMAP" if len(law.matrices) > 2 else "MAP", 0, above
        )
    if not isinstance(law, PhaseLaw):
        return label("D" if isinstance(law, Deterministic) else general, 0, above)
    if law.phases == 1:
        return label("M", 0, above)
    letter = next(
        (x for kind, x in ((Erlang, "E"), (Coxian, "C"), (Hyperexponential, "H")) if isinstance(law, kind)),
        "",
    )
    return label(letter, law.phases, above) if letter else label("PH", 0, above)


def matrix_fact(role: str, rows: Sequence[Sequence[Expr]]) -> Fact:
    """Return a matrix as a fact, or only its order if it is large."""
    if len(rows) > _MOST_ROWS:
        return Fact(f"the order of {role}", (sympy.Integer(len(rows)),))
    return Fact(role, (sympy.ImmutableMatrix(rows),))


def from_one_to(last: int) -> str:
    """Write the whole numbers from 1 to ``last``."""
    return {1: "1", 2: "1 and 2"}.get(last, f"1 to {last}")


def phase_facts(law: PhaseLaw, event: str, where: str) -> list[Fact]:
    """Return the parameters of a phase-type law that its mean and scv do not fix."""
    if law.phases > _MOST_ENTRIES:
        return [fact(f"the number of {event} phases{where}", law.phases)]
    if isinstance(law, Coxian):
        chances, stages = "probabilities" if law.exits[1:] else "probability", from_one_to(len(law.exits))
        exits = fact(f"the {chances} of ending after {event} stage{{s}} {stages}{where}", *law.exits)
        rates = fact(f"the rate{{s}} of the {event} stage{{s}}{where}", *law.rates)
        return [rates, exits] if law.exits else [rates]
    if isinstance(law, Hyperexponential):
        rates = fact(f"the rate{{s}} of the {event} branches{where}", *law.rates)
        return [rates, fact(f"the probabilities of the {event} branches{where}", *law.probs)]
    if isinstance(law, ErlangMixture):
        mixed = fact(f"the probabilities of 1 to {len(law.probs)} {event} stages{where}", *law.probs)
        return [mixed, fact(f"the rate of each {event} stage{where}", law.rate)]
    rows = law.generator if isinstance(law, PhaseType) else law.subgenerator.tolist()
    initial = fact(f"the initial probabilities of the {event} phases{where}", *law.starts)
    return [initial, matrix_fact(f"the subgenerator of the {event} phases{where}", rows)]
