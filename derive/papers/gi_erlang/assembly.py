"""Which steps a model gets."""

from derive.models.queue import Queue
from derive.papers.gi_erlang import many_servers, roots, steady_state, transient
from derive.papers.gi_erlang.phases import erlang_server
from derive.papers.gi_erlang.setting import Setting
from derive.steps import Derivation


def derivation(model: Queue) -> Derivation:
    """Derive the solution of a queue with any renewal arrivals."""
    if erlang_server(model) is None:
        return Derivation(model, "Product forms for the GI/PH/c queue", many_servers.steps(model))
    setting = Setting(model)
    steps = (step for part in (roots, transient, steady_state) for step in part.steps(setting))
    return Derivation(model, "The GI/E_k/1 queue and its busy period", steps)
