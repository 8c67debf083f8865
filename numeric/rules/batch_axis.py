"""Many points of a chain that is given by rules at once. Its states are explored once, with symbols.

That structure holds where each rate that was taken to be positive is so. Any other point is solved by itself.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from derive.errors import UnsupportedError
from derive.models.base import Description, Model
from derive.models.process import Process
from derive.processes.drift import Drift
from derive.processes.ruled import BirthDeath, RuleChain
from derive.text.conditions import Indicator
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.batch_axis import Attempt, BatchAxis, Columns
from numeric.mixtures.laws import CountLaw
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.rules.blocks import Blocks, Linear, distinct
from numeric.rules.floats import FloatSteadyState, Layout, checked
from numeric.rules.laws import Support
from numeric.rules.solution import fits_in_floats
from numeric.rules.tails import weighted
from numeric.separation.factored.laws import FACTORED
from numeric.steady_state import SteadyState

_ENTRIES = 1 << 22
"""About the most numbers that are kept, over all points of a batch."""

_MOST_TERMS = 1000
_CLEAR = 1e-7
"""Closer to 1 than this, a load does not decide stability."""


class _Phases:
    """The chain on the phases of a ``Drift``."""

    def __init__(self, drift: Drift) -> None:
        self.drift, (exact, self._slots) = drift, distinct([move.rate for move in drift.moves])
        self._sources, targets, self._jumps = np.array([(a, b, jump) for a, b, _, jump in drift.moves]).T
        self.rates, self._blocks = Linear(exact), Blocks(drift.size, self._sources, targets, self._slots, 5)

    def flows(self, columns: Columns) -> tuple[Array, Array, Array]:
        """Return the speeds up and down at each point, and the relative error of their ratio."""
        rates, rounding = checked(self.rates, columns)
        rates = np.broadcast_to(rates, (columns.count, rates.shape[-1]))
        weights = self._blocks.solve(rates, rounding, 1e-200)
        up, down = (
            weighted(weights[..., self._sources], rates[..., self._slots] * np.maximum(way * self._jumps, 0))
            for way in (1, -1)
        )
        total = weights[0].sum(-1)
        return up[0] / total, down[0] / total, np.where(up[0] > 0, up[1] / up[0], 0) + down[1] / down[0]


class _WithLoad(FloatSteadyState):
    """``load`` is set if the chain has phases with a drift."""

    load: Array | None = None


class RuleAxis(BatchAxis):
    """A chain in which only the rates hold symbols."""

    model: Process

    def __init__(self, model: Model, max_terms: int) -> None:
        super().__init__(model, max_terms)
        chain = self.model.process()
        drifts = [drift for drift in chain.drifts if isinstance(drift, Drift)]
        if len(drifts) < len(chain.drifts) and not (isinstance(chain, BirthDeath) and len(chain.drifts) == 1):
            raise UnsupportedError("each point must show that the chain comes back from high levels")
        try:
            self._layout = layout = Layout(chain, 1)
            self._drifts, self._assumed = list(map(_Phases, drifts)), Linear(chain.assumed)
        except Imprecise as obstacle:
            raise UnsupportedError(str(obstacle)) from None
        tables = [layout.rates, self._assumed, layout.ratio, *(drift.rates for drift in self._drifts)]
        self.positive = list(dict.fromkeys(term for table in tables if table for term in table.terms))
        self.parameters = model.symbols
        if len(self.positive) > _MOST_TERMS or not fits_in_floats(layout, max_terms):
            raise UnsupportedError("this chain is too large for a batch axis")
        entries = layout.blocks.kept + 10 * (layout.blocks.widest**2 + len(chain.states)) + len(chain.assumed)
        entries += 30 * layout.band.order**2 if layout.band else 4000 if layout.ratio else 0
        self.attempts = [Attempt(FACTORED, self._solve, 1 + _ENTRIES // entries)]

    @staticmethod
    def structural(process: Description) -> set[Expr]:
        assert isinstance(process, RuleChain)
        return process.rules.structural

    def _has_the_structure(self, columns: Columns) -> Array:
        return np.broadcast_to(checked(self._assumed, columns)[1] < _CLEAR, (columns.count, 1))

    def instabilities(self, columns: Columns) -> Mapping[int, str]:
        found, undecided = {}, self._has_the_structure(columns)[:, 0]
        for phases in self._drifts:
            up, down, error = phases.flows(columns)
            for point in np.flatnonzero(undecided & (up > down * (1 + _CLEAR)) & (error < 1e-11)).tolist():
                found[point] = phases.drift.instability(f"{up[point]:.10g}", f"{down[point]:.10g}")
            undecided = undecided & (up < down * (1 - _CLEAR))
        return found

    def _solve(self, _: Arithmetic, columns: Columns) -> SteadyState:
        valid, load = self._has_the_structure(columns), None
        if self._drifts:
            up, down, errors = np.array([x.flows(columns) for x in self._drifts]).swapaxes(0, 1)
            load, error = (up / down).max(0), errors.max(0) + FLOAT.eps
            valid = valid & ((load < 1 - _CLEAR) & (error < _CLEAR / 4))[:, None]
        solved = _WithLoad(self._layout, columns, valid)
        if load is not None:
            solved.load = np.where(valid[:, 0], load, np.nan) * (
                1 + np.array([[0], [1], [-1], [1]]) * error / 10
            )
        return solved

    def in_variables(self, solved: SteadyState, quantity: Quantity) -> Array | CountLaw:
        assert isinstance(solved, FloatSteadyState)
        model, text, chain = self.model, str(quantity.text), self._layout.chain
        if quantity.path.startswith("law"):
            return solved.law(Support(chain, chain.variable(text)))
        return solved.mean(
            model.expression(text) if quantity.path == "mean" else Indicator(model.condition(text))
        )
