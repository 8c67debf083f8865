"""Which steps a model gets."""

from derive.models.shortest_delay import ShortestDelay
from derive.papers.shortest_delay import (
    balance,
    convergence,
    horizontal,
    jockeying,
    limits,
    measures,
    vertical,
)
from derive.papers.shortest_delay.setting import Setting
from derive.steps import Derivation

_ROUTING = (balance, vertical, horizontal, jockeying, limits, convergence, measures)
_JOCKEYING = (balance, jockeying, measures)


def derivation(model: ShortestDelay) -> Derivation:
    """Derive the equilibrium distribution: a series of product forms, or with jockeying a finite sum."""
    setting = Setting(model)
    parts, method = (_JOCKEYING, "with jockeying") if model.jockeying else (_ROUTING, "by compensation")
    steps = (step for part in parts for step in part.steps(setting))
    return Derivation(model, f"Shortest expected delay routing, {method}", steps)
