"""Selen, Adan and van Leeuwaarden, Product-form solutions for a class of structured Markov processes.

================  ===================================================================
``setting``       section 1.2: the letters, and each component's moves and matrix
``assumptions``   section 2: (2.1), Assumption 2.1, (2.2)-(2.6)
``equations``     section 3: (3.1), (3.5)-(3.8)
``larger``        section 7: the same for components with any number of states
``symmetric``     sections 4 and 5: (4.1), (4.4), Assumption 4.1, (5.1), (5.2)
``passage``       section 6: Assumption 6.2, (6.3), (6.22)
``trial``         a small process of the same shape, on which statements are checked
================  ===================================================================
"""

from derive.errors import UnstableError
from derive.models import Model
from derive.papers.structured import assumptions, equations, larger, passage, symmetric
from derive.papers.structured.setting import Setting
from derive.steps import Derivation


def derivation(model: Model) -> Derivation:
    """Derive the product forms of a structured process, and its first-passage law."""
    setting = Setting.of(model)
    if not setting.undefined and (model.load - 1).is_extended_nonnegative:
        raise UnstableError(model.instability())
    parts = (assumptions, equations if setting.two_states else larger, symmetric, passage)
    steps = (step for part in parts for step in part.steps(setting))
    return Derivation(model, "Product forms for a structured Markov process", steps)
