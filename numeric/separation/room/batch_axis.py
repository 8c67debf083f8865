"""Many points of a queue with a finite room at once, at loads on both sides of 1."""

from __future__ import annotations

from derive.errors import UnsupportedError
from derive.models.base import Description, Model
from derive.processes.configurations import level_sizes
from derive.processes.room import RoomProcess
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns, positive_in_queue
from numeric.precision.arithmetic import Arithmetic
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.levels import Placing
from numeric.separation.room.listed import LARGEST_CAPACITY, WITHOUT_PLACES, ListedSteadyState
from numeric.separation.room.solution import RoomProblem
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 22
"""About the most numbers that are kept, over all points of a batch."""


class RoomAxis(BatchAxis):
    """A room whose orders and capacity are numbers, and whose rates hold symbols."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        self._room = room = RoomProblem(model, max_terms).structure
        if room.capacity > LARGEST_CAPACITY:
            raise UnsupportedError("this capacity is too large for floats")
        placing, places = Placing(room.queue), room.capacity - room.servers.count
        self.positive = positive_in_queue(room.process.unlimited)
        rates = room.process.load, room.process.arrival_rate
        self.parameters = [*room.servers.parameters, *placing.entries.values(), *rates]
        self.zeros = () if places else WITHOUT_PLACES
        widths = [max(placing.phases, placing.kinds) * size for size in level_sizes(room.servers.shape)]
        entries = sum(width**2 + 10 for width in widths) + widths[-1] * (
            20 * widths[-1] + 4 * min(places, 500)
        )
        self.attempts = [Attempt(FACTORED, self._solve, 1 + _ENTRIES // entries)]

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        assert isinstance(process, RoomProcess)
        return process.orders

    def _solve(self, _: Arithmetic, columns: Columns) -> SteadyState:
        return ListedSteadyState(self._room, columns)
