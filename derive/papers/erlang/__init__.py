"""Adan, van de Waarsenburg and Wessels (1992), Analysing E_k/E_r/c queues.

====================================================  ===============
In the paper                                          File
====================================================  ===============
(1)-(3): the balance equations                        ``balance``
(4)-(8): Lemmas 1 and 2                               ``reduction``
(9)-(13): Lemmas 3 to 5                               ``products``
(14)-(17): the labelling, Theorems 1 and 2            ``combination``
(18): E_k/E_2/c                                       ``two_stages``
(19)-(26): E_k/E_r/1                                  ``one_server``
Beyond it: the weights and the wait, for any c        ``waiting``
====================================================  ===============

``setting`` has the letters and the transitions for any number of stages, ``glossary`` what the letters mean,
and ``examples`` the small queues on which statements are checked. ``exponential`` has the steps for M/M/c.
"""

from functools import partial

from derive.models.queue import Queue
from derive.papers.erlang import balance, combination, exponential, one_server, products, two_stages, waiting
from derive.papers.erlang.glossary import case, glossary
from derive.papers.erlang.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the steady state and the wait of a queue with Erlang arrivals and identical Erlang servers."""
    s = Setting.of(model)
    if s.k == 1 and s.r == 1:
        steps = exponential.glossary(s).derivation(
            model, "The steady state and the wait", exponential.steps(s)
        )
    else:
        whole, repeated = in_full(model), ("lemma_2",) if s.r == 1 else ("two_stages",) if s.c == 1 else ()
        steps = Derivation(model, whole.title, (step for step in whole if not step.name.startswith(repeated)))
    steps._in_full = partial(in_full, model)
    return steps


def in_full(model: Queue) -> Derivation:
    """Return every step of the paper's method, also those that add nothing for this model."""
    s = Setting.of(model)
    parts = (balance, products, combination, two_stages, one_server, waiting)
    steps = (case(s, step) for part in parts for step in part.steps(s))
    return glossary(s).derivation(model, "Product forms for Erlang arrivals and Erlang service", steps)
