"""Adan and Wessels (1993), Shortest expected delay routing for Erlang servers.

==========================================================  ===============
In the paper                                                File
==========================================================  ===============
(2.1)-(2.6), (5.2)-(5.6): the balance equations             ``balance``
(3.1), (6.17), (8.3), (8.4): Lemmas 3.1 and 4.1             ``roots``
(3.2), (3.3): Lemma 3.2                                     ``vertical``
(3.4): Lemma 3.3, and its solution                          ``horizontal``
(5.8)-(5.23), Lemma 8.2: the matrices with jockeying        ``jockeying``
(5.17), (5.24), (5.25), Theorem 5.2: the starting values    ``starting``
Lemma 6.3: the limits far down a tree                       ``limits``
Definition 6.3, and the proof that N <= r + 1               ``convergence``
(6.20), (7.1), (7.2), (7.5), (7.6): Theorems 5.1 and 6.2    ``measures``
==========================================================  ===============

The formulas come from ``derive.methods.compensation``. They are stated and proved with r and lambda as
symbols, and ``setting`` writes them for one model. ``glossary`` says what the letters mean, and ``examples``
has the walks for the numerical checks.
"""

from derive.models.base import Model
from derive.papers.shortest_delay import (
    balance,
    convergence,
    horizontal,
    jockeying,
    limits,
    measures,
    roots,
    starting,
    vertical,
)
from derive.papers.shortest_delay.glossary import glossary
from derive.papers.shortest_delay.setting import Setting
from derive.processes.quadrant import QuadrantWalk
from derive.steps import Derivation

_ROUTING = (balance, roots, vertical, horizontal, jockeying, starting, limits, convergence, measures)
_JOCKEYING = (balance, jockeying, starting, measures)


def derivation(model: Model) -> Derivation:
    """Derive the equilibrium distribution: a series of product forms, or with jockeying a finite sum."""
    walk = model.process()
    assert isinstance(walk, QuadrantWalk)
    setting = Setting(walk, model.symbols)
    parts, method = (_JOCKEYING, "with jockeying") if walk.jockeying else (_ROUTING, "by compensation")
    steps = (step for part in parts for step in part.steps(setting))
    return glossary(setting).derivation(model, f"Shortest expected delay routing, {method}", steps)
