"""Shanbhag (1965), A note on queueing systems with Erlangian service time distributions; and GI/PH/c.

=============================================================  ================
In the paper                                                   File
=============================================================  ================
(3.1), (3.2), (3.4)-(3.7): within a busy period                ``transient``
(3.2) in the steady state, (3.3): the roots and their weights  ``roots``
(4.1), (4.8), (4.12), (4.13): the steady state                 ``steady_state``
Bertsimas (1987), (8), (20)-(22), (26), (27), for GI/PH/c      ``many_servers``
=============================================================  ================

``derive.methods.geometric_terms`` has what one geometric term adds to each law, and ``setting`` has the
letters, whose meanings are in ``glossary``. ``examples`` checks the steps for one server on ``phase_chain``,
whose gaps come from ``gaps``.
"""

from derive.models.queue import Queue, unlimited_process
from derive.papers.gi_erlang import many_servers, roots, steady_state, transient
from derive.papers.gi_erlang.glossary import case, glossary
from derive.papers.gi_erlang.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the solution of a queue with any renewal arrivals."""
    if unlimited_process(model).erlang_server is None:
        return many_servers.derivation(model)
    setting = Setting(model)
    steps = (case(setting, step) for part in (roots, transient, steady_state) for step in part.steps(setting))
    return glossary(setting).derivation(model, "The busy period and the steady state of one server", steps)
