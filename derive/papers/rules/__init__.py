"""The derivation of a chain that is given by its rules. It follows no paper, and is proved on the model.

``balance`` writes the balance equations, which every later proof uses. ``spectral`` has the stability
condition, the characteristic equation and its roots; ``solution`` the product forms, the boundary and the
measures; and ``birth_death`` the steps for a chain that moves by one.
``glossary`` says what the letters mean.
"""

from dataclasses import replace

import sympy

from derive.closed_forms.definitions import Names
from derive.closed_forms.rules.birth_death import BirthDeathLaw
from derive.closed_forms.rules.formulas import law_of, stable_region
from derive.errors import TooLargeError
from derive.models.process import Process, by_levels
from derive.output.standard import Counting
from derive.papers.rules import birth_death
from derive.papers.rules.balance import Balance
from derive.papers.rules.glossary import glossary
from derive.papers.rules.solution import Solved
from derive.papers.rules.spectral import Spectral
from derive.steps import Derivation


def derivation(model: Process) -> Derivation:
    """Derive the steady state of a chain, as far as its formulas fit on a few pages."""
    rules, names = by_levels(model), Names({*model.symbols, *model.rules.state})
    balance, region = Balance(rules, names), stable_region(model, rules)
    try:
        law = law_of(model, rules, names)
    except TooLargeError:
        law = law_of(model, rules, names, explicit=False)
    if isinstance(law, BirthDeathLaw):
        later = list(birth_death.steps(balance, law, region))
    else:
        spectral = Spectral(balance, law, region)
        later = [*spectral.steps(), *Solved(spectral).steps()]
    steps = [*balance.steps(), *later]
    if rules.symbol is not None:
        least = Counting(rules.symbol, sympy.Integer(max(balance.levels.least, 1)), sympy.oo)
        steps = [replace(step, conditions=(least,)) for step in steps]
    return glossary(balance).derivation(model, "The steady state of a Markov chain", steps)
