"""Bertsimas (1987), An analytic approach to a general class of G/G/s queueing systems.

The paper has Coxian laws and identical servers. The same steps serve here for any phase-type laws,
and for servers that differ.

=================  ==========================================================
``phases``         the letters of a law, and its transform
``setting``        the transitions of one model, and trials on small ones
``separation``     sections 1.3 and 2.1: (1)-(8)
``generating``     sections 2.2 and 2.3: (10), the matrix A_m, and (20)
``determinant``    Proposition 1, for any number of stages
``roots``          section 2.4: (21)-(23)
``measures``       sections 2.7 and 3: (27), (31)-(34), (38)-(40)
``special_cases``  sections 2.5 and 2.6
=================  ==========================================================
"""

from derive.errors import UnstableError
from derive.models import Queue
from derive.papers.coxian import determinant, generating, measures, roots, separation, special_cases
from derive.papers.coxian.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the product forms of a queue with phase-type arrivals and phase-type servers."""
    # With many symbols the load is costly to find, and cannot be decided anyway.
    if len(model.symbols) <= 4 and (model.load - 1).is_nonnegative:
        raise UnstableError(model.instability())
    setting = Setting.of(model)
    parts = (separation, generating, determinant, roots, measures, special_cases)
    steps = (step for part in parts for step in part.steps(setting))
    return Derivation(model, "Separation of variables for the C_k/C_m/s queue", steps)
