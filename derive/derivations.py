"""From a model to the paper whose method derives its solution."""

from contextlib import suppress

from derive.errors import UnstableError, UnsupportedError
from derive.global_precision import thread_safe
from derive.laws.phase_type import Erlang, Exponential
from derive.models.base import Model
from derive.models.process import Process
from derive.models.queue import Queue, queue_of
from derive.models.shortest_delay import ShortestDelay
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.steps import Derivation
from derive.text.calls import takes_no_params
from derive.text.models import a_model
from derive.values import at_least


@thread_safe
@takes_no_params
def derivation(model: Model | str) -> Derivation:
    """Derive the solution of a model from its transitions, step by step.

    Args:
        model: A model, or its text. It may hold symbols, also for numbers of stages and of servers.

    Returns:
        The steps. Each runs its proof or check when its status is first asked for.

    Raises:
        InputError: If the text is not a model.
        UnstableError: If the load is known to be 1 or more, and the capacity is unlimited.

    Example:
        >>> import derive
        >>> derive.derivation("E2/E3/4")["characteristic_equation"].status
        'proved'
    """
    model = a_model(model)
    _refuse_unstable(model)
    return _by_paper(model)._from(derivation)


def _by_paper(model: Model) -> Derivation:
    """Follow the paper of the model's family. Each paper is imported only when it is needed."""
    if isinstance(model, Process):
        from derive.papers import rules

        return rules.derivation(model)
    if model.family == "structured":
        from derive.papers import structured

        return structured.derivation(model)
    process = model.process()
    if isinstance(process, RoomProcess):
        from derive.papers import finite_room

        return finite_room.derivation(model, process)
    if isinstance(process, GeneralServiceProcess):
        from derive.papers import lindley

        return lindley.derivation(model, process)
    if isinstance(process, QuadrantWalk):
        from derive.methods.compensation.assumptions import confirm
        from derive.papers import shortest_delay

        if type(model) is not ShortestDelay:
            confirm(process)
            service = Erlang(process.phases, process.phase_rate)
            model = ShortestDelay(Exponential(process.arrival_rate), service, process.jockeying)
        return shortest_delay.derivation(model)
    assert isinstance(process, QueueProcess)
    queue = model if type(model) is Queue else queue_of(process)
    if model.family == "erlang":
        from derive.papers import erlang

        return erlang.derivation(queue)
    if model.family == "coxian":
        from derive.papers import coxian

        return coxian.derivation(queue)
    from derive.papers import gi_erlang

    return gi_erlang.derivation(queue)


def _refuse_unstable(model: Model) -> None:
    # With many symbols, the load of phase-type laws is costly to find and cannot be decided anyway.
    if model.family == "coxian" and len(model.symbols) > 4:
        return
    with suppress(UnsupportedError):  # undefined generating functions give no load
        if not model.stable_at_any_load and at_least(model.load, 1):
            raise UnstableError(model.instability())
