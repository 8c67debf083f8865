"""What all ways to the scalar measures share, and the way for M/G/1."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from derive.laws.general import Lomax
from derive.laws.transform import Transform
from derive.processes.general_service import GeneralServiceProcess
from derive.values import Expr
from numeric.batch_axis import Columns, Numbers
from numeric.precision.arithmetic import Arithmetic, Array, Operand
from numeric.precision.perturbation import Perturbation
from numeric.separation.general_service.measures import quadrature


class Waits(ABC):
    """The chance to wait, the mean wait and the chance of an empty system.

    Times are in units of the mean service time over the number of servers. With python-flint there is one
    copy, whose radius shows what the perturbed copies would.
    """

    def __init__(self, process: GeneralServiceProcess, A: Arithmetic, columns: Columns | None) -> None:
        self.process, self.A, self._columns, self._perturb = process, A, columns, Perturbation(A, 1)
        self.servers = int(process.servers)
        self.error = A.eps if columns is None or columns.error is None else columns.error
        """The relative error of a parameter."""

    def read(self, expressions: Sequence[Expr]) -> Array:
        """Return parameters other than 0, with the axes (copy, point, expression)."""
        if self._columns is not None:
            return self._columns.copies(self.A, expressions, self._perturb)
        found = np.array([Numbers()(self.A, expressions)], self.A.dtype)
        return self.rounded(found if self.A.hardware else found[None])

    def rounded(self, x: Array, roundings: Operand = 1) -> Array:
        """Return ``x``, made to show a relative error of so many roundings."""
        if not self.A.hardware:
            return self.shaken(x, self.A.abs(x) * roundings)
        return self._perturb(x, self.A.eps * roundings)

    def shaken(self, x: Array, magnitude: Array) -> Array:
        """Return ``x`` with the axes (copy, point, entry), made to show a rounding of ``magnitude``."""
        if not self.A.hardware:
            return self.A.with_error(x, magnitude)
        return x + magnitude * ((self._perturb(np.ones(x.shape[-1], x.dtype), 1) - 1) * self.A.eps)

    @cached_property
    def _basics(self) -> Array:
        return self.read([self.process.load, self.process.service.mean])

    @property
    def load(self) -> Array:
        """The load, which is also the arrival rate in these units."""
        return self._basics[..., :1]

    @property
    def unit(self) -> Array:
        """The unit of time."""
        return self._basics[..., 1:] / self.servers

    @cached_property
    def rule(self) -> quadrature.Rules:
        """The service law, in units of its mean."""
        law = self.process.service
        shape = quadrature.shape_of(law)
        if shape.is_number or self._columns is None:
            return quadrature.Rules(law, np.array([[float(shape)]]))
        return quadrature.Rules(law, self._columns(self.A, [shape])[0])

    @property
    @abstractmethod
    def roots(self) -> Array:
        """The roots of ``general_service.wait``, along the last axis."""

    @property
    @abstractmethod
    def prob_wait(self) -> Array:
        """The chance that a job has to wait."""

    @property
    @abstractmethod
    def mean_wait(self) -> Array:
        """The mean wait."""

    @property
    def prob_empty(self) -> Array:
        """The fraction of time with no job, here for one server."""
        return 1 - self.load


class PoissonWaits(Waits):
    """M/G/1, by the formula of Pollaczek and Khinchine."""

    @property
    def roots(self) -> Array:
        return self.load[..., :0]

    @property
    def prob_wait(self) -> Array:
        return self.load

    @property
    def mean_wait(self) -> Array:
        return self.load * self._second_moment / (2 * (1 - self.load))

    @property
    def _second_moment(self) -> Array:
        if isinstance(self.process.service, Lomax | Transform):
            return self.read([self.process.service_moment(2)]) / self.unit**2
        return self.shaken(*self.rule.at_step(self.rule.widest_step).second_moment)
