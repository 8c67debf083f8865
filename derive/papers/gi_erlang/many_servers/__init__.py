"""GI/PH/c: the product forms of Bertsimas (1987) for any transform, and the boundary that he leaves open.

``equations`` states them, ``reasoning`` makes them steps, ``glossary`` says what their letters mean, and
``examples`` has the small queues on whose ``chain`` they are checked.
"""

from derive.models.queue import Queue
from derive.papers.gi_erlang.many_servers import reasoning
from derive.papers.gi_erlang.many_servers.equations import Statements
from derive.papers.gi_erlang.many_servers.glossary import case, glossary
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the product forms that arrivals find, and the wait."""
    s = Statements(model)
    steps = (case(s, step) for step in reasoning.steps(s))
    return glossary(s).derivation(model, "Product forms for any renewal arrivals", steps)
