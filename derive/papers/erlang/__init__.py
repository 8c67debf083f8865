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

``setting`` has the letters and the transitions for any number of stages, and ``examples`` the small
queues on which statements are checked.
"""

from derive.models.queue import Queue
from derive.papers.erlang import balance, combination, one_server, products, two_stages, waiting
from derive.papers.erlang.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the steady state and the wait of a queue with Erlang arrivals and identical Erlang servers."""
    setting = Setting.of(model)
    parts = (balance, products, combination, two_stages, one_server, waiting)
    steps = (step for part in parts for step in part.steps(setting))
    return Derivation(model, "Product forms for the E_k/E_r/c queue", steps)
