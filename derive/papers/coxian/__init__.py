"""Bertsimas (1987), An analytic approach to a general class of G/G/s queueing systems.

The paper has Coxian laws and identical servers. The same steps serve here for any phase-type laws,
and for servers that differ.

=========================================================  =================
In the paper                                               File
=========================================================  =================
(1)-(8): the balance equations and their separation        ``separation``
(10)-(13), (19), (20): the generating function and A_m     ``generating``
Proposition 1, for any number of stages                    ``determinant``
(21)-(23): the roots                                       ``roots``
(26), sections 2.5 and 2.6                                 ``special_cases``
(27), (29)-(34), (38)-(40): the solution and its measures  ``measures``
=========================================================  =================

``phases`` has a law's letters and transform, ``setting`` the transitions of one model, ``glossary`` what
the letters mean, and ``examples`` the small queues on which statements are checked.
"""

from derive.models.queue import Queue
from derive.papers.coxian import determinant, generating, measures, roots, separation, special_cases
from derive.papers.coxian.glossary import glossary
from derive.papers.coxian.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the product forms of a queue with phase-type arrivals and phase-type servers."""
    setting = Setting.of(model)
    parts = (separation, generating, determinant, roots, measures, special_cases)
    steps = (step for part in parts for step in part.steps(setting))
    return glossary(setting).derivation(model, "Separation of variables for phase-type distributions", steps)
