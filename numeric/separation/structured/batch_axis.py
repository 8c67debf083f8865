"""Many points of a level process at once, from its stable factor."""

from __future__ import annotations

from derive.errors import ProductFormError, UnsupportedError
from derive.models.base import Description, Model
from derive.processes.levels import LevelProcess
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns
from numeric.precision.arithmetic import FLOAT, Arithmetic, Imprecise
from numeric.separation.factored.laws import FACTORED
from numeric.separation.structured.border import border_of
from numeric.separation.structured.factored import FactoredProcess, has_factor
from numeric.separation.structured.tables import Interior

_ENTRIES = 1 << 21
"""The entries of the blocks in one batch."""


class ProcessAxis(BatchAxis):
    """A level process whose numbers of components are known, and whose rates hold symbols."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process = model.process()
        assert isinstance(process, LevelProcess)
        if not has_factor(process, max_terms):
            raise UnsupportedError("this process is not solved from its stable factor")
        self._border = border = border_of(Interior(process))
        self.load, self.positive = process.load, [*border.table.parameters]
        self.parameters = [] if process.arrival_rate is None else [process.arrival_rate]
        self._constrained: bool | None = None
        entries = 3 * len(border.levels) * border.span * process.width
        self.attempts = [Attempt(FACTORED, self._solve, 1 + _ENTRIES // entries)]

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        assert isinstance(process, LevelProcess)
        return process.orders

    def _solve(self, A: Arithmetic, columns: Columns) -> FactoredProcess:
        if self._constrained is None:
            self._constrained = self._fails_beside(columns)
        if self._constrained:
            raise Imprecise("each point must show that it is valid")
        return FactoredProcess(self._border, columns)

    def _fails_beside(self, columns: Columns) -> bool:
        """Say whether the model is invalid next to a point, as it is if its batch sizes must sum to one."""
        symbols = self.model.symbols
        values = [float(column.flat[0]) for column in columns(FLOAT, symbols)]
        try:
            self.model.subs(
                {s: x * (1 + 1e-6 * (j + 1)) for j, (s, x) in enumerate(zip(symbols, values, strict=True))}
            )
        except ProductFormError:
            return True
        return False
