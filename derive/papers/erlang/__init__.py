"""Adan, van de Waarsenburg and Wessels (1992), Analysing E_k/E_r/c queues.

=================  ==========================================================
``setting``        the letters, and the transitions for any number of stages
``balance``        section 2: (1)-(3)
``products``       section 3: Lemmas 1-5, (4)-(13)
``combination``    sections 3-5: the labelling, Theorems 1 and 2, (14)-(17)
``two_stages``     section 6: E_k/E_2/c, (18)
``one_server``     section 6: E_k/E_r/1, (19)-(26)
=================  ==========================================================
"""

from derive.errors import UnstableError
from derive.models import Queue
from derive.papers.erlang import balance, combination, one_server, products, two_stages
from derive.papers.erlang.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the product forms of a queue with Erlang arrivals and identical Erlang servers."""
    if (model.load - 1).is_nonnegative:
        raise UnstableError(model.instability())
    setting = Setting.of(model)
    parts = (balance, products, combination, two_stages, one_server)
    steps = (step for part in parts for step in part.steps(setting))
    return Derivation(model, "Product forms for the E_k/E_r/c queue", steps)
