"""A queue with a finite room: the product forms inside and outside the unit disc (Hajek 1982).

``levels`` has the steps for any such queue, and ``birth_and_death`` those for M/M/c/K, where the two families
of roots come down to the load itself. ``short`` has the equations for a room that may fill up in one jump
from a level with idle servers. ``setting`` has the letters, ``glossary`` what they mean, and ``examples``
the chains that steps are checked on.
"""

from derive.models.base import Model
from derive.papers.finite_room import birth_and_death, levels
from derive.papers.finite_room.glossary import case, glossary
from derive.papers.finite_room.setting import Setting
from derive.processes.room import RoomProcess
from derive.steps import Derivation


def derivation(model: Model, process: RoomProcess) -> Derivation:
    """Derive the steady state of a finite room at any load, its losses and its waits."""
    part = birth_and_death if process.is_birth_and_death else levels
    setting = Setting(model, process)
    steps = (case(setting, step) for step in part.steps(setting))
    return glossary(setting).derivation(model, "A queue with a finite capacity", steps)
