"""Adan and Wessels (1993), Shortest expected delay routing for Erlang servers.

=================  ===============================================================================
``walk``           the letters, and the regions in which the transitions are the same
``formulas``       what the solver evaluates, computed from the transitions
``balance``        sections 2 and 5.1: (2.1)-(2.6), (5.2)-(5.6)
``vertical``       sections 3 and 4: (3.1), Lemmas 3.2 and 4.1; (6.17), (8.3), (8.4)
``horizontal``     section 3: Lemma 3.3, and its solution
``jockeying``      sections 5 and 8: (5.8)-(5.25), Lemma 8.2, the starting values
``convergence``    section 6: Lemma 6.3, Definition 6.3, and the proof that N <= r + 1
``measures``       sections 5 to 7: Theorems 5.1 and 6.2, (7.1)-(7.6)
=================  ===============================================================================
"""

from derive._lazy import load
from derive.errors import UnstableError
from derive.routing import ShortestDelay
from derive.steps import Derivation

_ROUTING = ("balance", "vertical", "horizontal", "jockeying", "convergence", "measures")
_JOCKEYING = ("balance", "jockeying", "measures")


def derivation(model: ShortestDelay) -> Derivation:
    """Derive the equilibrium distribution: a series of product forms, or with jockeying a finite sum."""
    if (model.load - 1).is_nonnegative:
        raise UnstableError(model.instability())
    # The solver imports this package for its formulas, and need not wait for the steps.
    setting = load(f"{__name__}.setting:Setting")(model)
    parts = _JOCKEYING if model.jockeying else _ROUTING
    steps = (step for part in parts for step in load(f"{__name__}.{part}:steps")(setting))
    method = "with jockeying" if model.jockeying else "by compensation"
    return Derivation(model, f"Shortest expected delay routing, {method}", steps)
