"""The absolutely convergent solutions of the inner equations (3.1), as in Lemma 3.1."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.structured.tables import Interior


class Basis(ABC):
    """From level K on, p(n) = a T**n X for some row of weights a. X is ``vectors``.

    For product forms T is diagonal. A column has one entry for each solution, along its last axis.
    """

    condition_probes: list[Array]
    """How far the nearest root is from 1, and how nearly dependent the solutions are (``SteadyState``)."""

    def __init__(self, A: Arithmetic, interior: Interior) -> None:
        self.A, self.interior = A, interior

    @property
    @abstractmethod
    def vectors(self) -> Array:
        """The matrix X, with a row for each solution and a column for each configuration."""

    @abstractmethod
    def onward(self, weights: Array, levels: Array) -> Array:
        """Return the row a T**n for each of the levels n."""

    @abstractmethod
    def step(self, column: Array) -> Array:
        """Return T times a column."""

    @abstractmethod
    def summed(self, column: Array) -> Array:
        """Return (I - T)^-1 times a column."""

    @abstractmethod
    def continuation(self) -> Array:
        """Return the real matrix that takes levels 0 .. K - 1 to the levels that can jump back to them."""

    @abstractmethod
    def weights(self, first_levels: Array) -> Array:
        """Return a, from the probabilities of levels 0 .. K - 1."""

    @abstractmethod
    def decay(self, column: Array) -> Array:
        """Return P times a column, where service alone takes the solution a to a exp(-t P)."""

    @abstractmethod
    def decay_entries(self) -> tuple[Array, Array, Array]:
        """Return the rows, the columns and the values of the entries of P."""

    @abstractmethod
    def power_entries(self, power: int) -> tuple[Array, Array, Array]:
        """Return the rows, the columns and the values of the entries of a power of T."""

    @abstractmethod
    def count_law(self, head: Array, weights: Array, column: Array) -> CountLaw:
        """Return the law that goes on after ``head`` with a T**n ``column`` for n = 0, 1, ..."""

    @abstractmethod
    def time_law(self, weights: Array, column: Array) -> TimeLaw:
        """Return the law with P(W > t) = a exp(-t P) ``column``."""

    def column(self, values: Array) -> Array:
        """Return X times one number for each configuration."""
        return self.A.matmul(self.vectors, values[:, None])[:, 0]

    @cached_property
    def masses(self) -> Array:
        """The sum of each vector."""
        return self.A.midpoint(self.vectors.sum(-1))

    @cached_property
    def speed(self) -> Array:
        """The largest rate at which service changes a state."""
        return np.max(self.interior.outflow(self.A, self.interior.serving))
