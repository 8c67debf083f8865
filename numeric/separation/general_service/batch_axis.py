"""Many points of a queue with general service at once."""

from __future__ import annotations

import numpy as np

from derive.errors import UnsupportedError
from derive.laws.general import Empirical, Lomax
from derive.laws.phase_type import Erlang
from derive.models.base import Description, Model
from derive.processes.general_service import GeneralServiceProcess
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns, positive_in
from numeric.precision.arithmetic import FLOAT, Arithmetic
from numeric.separation.general_service.measures.constant import ErlangConstantWaits
from numeric.separation.general_service.measures.quadrature import BY_QUADRATURE, shape_of
from numeric.separation.general_service.measures.steady_state import WithLaws, method_for
from numeric.separation.general_service.solution import GeneralServiceQueue
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 18


class GeneralServiceAxis(BatchAxis):
    """The scalar measures, tails and quantiles of PH/G/1 and PH/D/c."""

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        process = GeneralServiceQueue(model, max_terms).process
        law, phases = process.service, int(process.arrival.phases)
        if (method := method_for(process)) is None:
            raise UnsupportedError("this model is not solved in floats")
        self.load, self.positive = process.load, [*positive_in(process.arrival), *positive_in(law)]
        self.parameters = [law.mean, shape_of(law)]
        nodes = (
            len(law.samples) if isinstance(law, Empirical) else 300 if isinstance(law, BY_QUADRATURE) else 1
        )
        size = 1 if isinstance(process.arrival, Erlang) else phases
        if method is ErlangConstantWaits:
            nodes = 40
        entries = phases * int(process.servers) * (nodes + 4 * size * phases)

        def solve(A: Arithmetic, columns: Columns) -> SteadyState:
            return WithLaws(method, process, A, columns)

        self.attempts = [Attempt(FLOAT, solve, int(np.clip(_ENTRIES // entries, 2, 5000)))]

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        """The shape of a Lomax law decides which means exist."""
        assert isinstance(process, GeneralServiceProcess)
        return process.orders | (
            process.service.shape.free_symbols if isinstance(process.service, Lomax) else set()
        )
