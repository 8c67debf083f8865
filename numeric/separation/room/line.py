"""What an admitted job sees: the jobs ahead of it leave one by one, and later arrivals do not matter."""

from __future__ import annotations

from typing import NamedTuple

from numeric.precision.arithmetic import Array
from numeric.separation.room.sequences import Rows


class Line(NamedTuple):
    """The chain of a job's wait or sojourn. Its states are the configurations of the busy servers.

    At the front of the line there may be further states, the phases of the job's own service.

    Attributes:
        ahead: For n = 0, 1, ..., the chances that the job starts behind n waiting jobs, by configuration.
        restarts: The rates at which the line moves up by one place.
        front: The sub-generator at the front. Its first block holds further back too.
        exits: The rates at which the time ends, at the front.
        served: The chances that the job starts in each of the further states.
        atom: The chance that the time is 0.
    """

    ahead: Rows
    restarts: Array
    front: Array
    exits: Array
    served: Array
    atom: Array
