"""Service that is not phase-type, from the recursion of Lindley (1952).

``setting`` has the letters and the steps that all these queues share, and ``glossary`` what the letters mean.
``poisson`` goes on to Pollaczek and Khinchine's formulas for M/G/1, and ``phases`` to PH/G/1 and PH/D/c, with
checks on ``examples``.
"""

from derive.models.base import Model
from derive.papers.lindley import phases, poisson
from derive.papers.lindley.glossary import glossary
from derive.papers.lindley.setting import Setting
from derive.processes.general_service import GeneralServiceProcess
from derive.steps import Derivation


def derivation(model: Model, process: GeneralServiceProcess) -> Derivation:
    """Derive the wait of a queue whose service is not phase-type."""
    setting = Setting(model, process)
    part = poisson if process.arrival.phases * process.servers == 1 else phases
    return glossary(setting).derivation(model, "The wait, from Lindley's recursion", part.steps(setting))
