"""What the letters mean. They are made for the chain at hand, and so differ from its symbols already."""

from __future__ import annotations

from derive.papers.glossary import Glossary, Meanings
from derive.papers.letters import Letters
from derive.papers.rules.balance import Balance
from derive.papers.rules.solution import measures_of
from derive.papers.wording import own
from derive.text.conditions import Indicator


def glossary(balance: Balance) -> Glossary:
    """Return the meanings of the letters."""
    names, rules = balance.names, balance.rules
    state, j = rules.rules.state, names.symbol("j", integer=True)
    others = tuple(rules.others)
    meanings: Meanings = {
        balance.p[tuple(state)]: f"the steady-state probability of the state ({', '.join(map(own, state))})",
        names.symbol("w"): f"the factor by which each step of {own(balance.n)} multiplies a product form",
        names.base("w")[j]: f"root number {own(j)} of the characteristic equation, inside the unit circle",
        names.base("a")[j]: f"the weight of product form {own(j)}",
        names.base("b")[j]: f"the weight of product form {own(j)} below the threshold",
    }
    if others:
        phase = ", ".join(map(own, others))
        meanings[names.base("v")[others]] = f"the factor of a product form for the value of {phase}"
    else:
        meanings[names.symbol("v")] = "the constant factor of a product form"
    for letter, averaged in measures_of(balance).items():
        if isinstance(averaged, Indicator):
            meanings[letter] = f"the probability that {own(averaged.args[0])}"
        else:
            meanings[letter] = f"the mean of {own(averaged)}"
    return Glossary(Letters(()), meanings)
