"""Selen, Adan and van Leeuwaarden, Product-form solutions for a class of structured Markov processes.

======================================================  =================
In the paper                                            File
======================================================  =================
(2.1)-(2.6): Assumption 2.1, the drift                  ``assumptions``
(3.1), (3.4)-(3.8): the equation for beta_0             ``equations``
(4.1), (4.4), (5.1), (5.2): identical components        ``symmetric``
(6.3), (6.22): Assumption 6.2, first passage and waits  ``first_passage``
Section 7: (3.6)-(3.8) for more than two states         ``larger``
======================================================  =================

``setting`` has the letters and each component's moves, and ``glossary`` what the letters mean. ``flows`` puts
a statement back into the balance equations of the model's own moves, and ``examples`` has the processes for
the numerical checks.
"""

from derive.models.base import Model
from derive.papers.structured import assumptions, equations, first_passage, larger, symmetric
from derive.papers.structured.glossary import glossary
from derive.papers.structured.setting import Setting
from derive.steps import Derivation


def derivation(model: Model) -> Derivation:
    """Derive the product forms of a structured process, and its laws of first passage and of the wait."""
    setting = Setting.of(model)
    parts = (assumptions, equations if setting.two_states else larger, symmetric, first_passage)
    steps = (step for part in parts for step in part.steps(setting))
    return glossary(setting).derivation(model, "Product forms for a structured Markov process", steps)
