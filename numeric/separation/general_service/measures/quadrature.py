"""A service law as nodes with positive weights, which all arguments of its transform share.

A density is integrated by the trapezoidal rule, after a change of variable that shortens its tails. The sum
over every other node shows the error: nothing is counted on from the last halving of the step.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from derive.errors import UnsupportedError
from derive.laws.base import Law
from derive.laws.general import Deterministic, Empirical, Gamma, Lognormal, Lomax, Uniform, Weibull
from derive.values import Expr
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.precision.arithmetic.batched import BATCHED

BY_QUADRATURE = Gamma | Lognormal | Lomax | Uniform | Weibull

_MOST_NODES = 8000
_GRID = np.arange(-30.0, 60.0, 0.5)
_LEFT, _RIGHT = 42, 110
"""The nodes end where the weight is below exp(-_LEFT), and the weight times x**2 below exp(-_RIGHT)."""

BEYOND = 1e-45
"""A bound on the part of the second moment that lies beyond the last node."""


def shape_of(law: Law) -> Expr:
    """Return the one parameter that a law has besides its scale, or 1."""
    if isinstance(law, Gamma | Weibull | Lomax):
        return law.shape
    if isinstance(law, Lognormal | Uniform):
        return law.scv if isinstance(law, Lognormal) else (law.high - law.low) / law.mean
    if isinstance(law, Deterministic) or (isinstance(law, Empirical) and not law.symbols):
        return sympy.S.One
    raise UnsupportedError(f"{type(law).__name__} has no density to integrate")


class Rule(NamedTuple):
    """Nodes with the mean 1 and their weights, in one row, or in a row for each point.

    Sums with ``doubts`` for the weights give the distance to the rule of twice the step, in roundings.
    """

    nodes: Array
    weights: Array
    doubts: Array

    def at(self, points: Array) -> Rule:
        """Return the rule for some of the points."""
        return Rule(*(part[points] if len(part) > 1 else part for part in self))

    @property
    def second_moment(self) -> tuple[Array, Array]:
        """The second moment, and its error in roundings."""
        found, doubt = ((part * self.nodes**2).sum(-1, keepdims=True) for part in self[1:])
        return found, 4 * found + np.abs(doubt)

    def transform(self, s: Array) -> tuple[Array, Array, Array]:
        """Return B*(s), its derivative, and the doubt about B*(s), for a row of arguments at each point."""
        terms = BATCHED.exp(-s[..., None] * self.nodes[:, None])
        columns = np.stack([self.weights, -self.weights * self.nodes, self.doubts], -1)
        sums = terms @ columns if len(columns) > 1 else terms.reshape(-1, terms.shape[-1]) @ columns[0]
        sums = sums.reshape(*s.shape, 3)
        return sums[..., 0], sums[..., 1], np.abs(sums[..., 2])

    def roundings(self, s: Array) -> Array:
        """Return the size of the roundings in B*(s), from the moduli of its terms and of their exponents."""
        sizes, slopes, _ = self.transform(s.real)
        return 2 * (sizes - np.abs(s) * slopes)


class Rules:
    """The rules for a law, with a column of values of ``shape_of``."""

    def __init__(self, law: Law, shape: Array, most_nodes: int = _MOST_NODES) -> None:
        self._law, self.shape, self.is_exact = law, shape, not isinstance(law, BY_QUADRATURE)
        self.widest_step, self._most_nodes = 0.055 if isinstance(law, Uniform) else 0.11, most_nodes

    def _curve(self, y: Array) -> tuple[Array, Array]:
        """Return log x, and the logarithm of the density of y, each up to a constant and about 0 at y = 0."""
        law, shape = self._law, self.shape
        if isinstance(law, Lognormal):
            return self.slope * y, -y * y / 2 + 0 * shape
        if isinstance(law, Uniform):
            u = np.pi * np.sinh(y)
            share = -np.logaddexp(0, -u)
            return np.log(1 - shape / 2 + shape * np.exp(share)), np.log(
                4 * np.cosh(y)
            ) + 2 * share - u + 0 * shape
        left = np.exp(-y - 4)
        if isinstance(law, Lomax):
            right = np.exp(y - 12)
            v = y - left + right + 0 * shape
            return v, v - (shape + 1) * np.logaddexp(0, v - np.log(shape)) + np.log1p(left + right)
        # The Weibull law is a power of the gamma law of shape 1.
        order = shape if isinstance(law, Gamma) else 1 + 0 * shape
        v = (y - left) / np.sqrt(np.maximum(order, 1))
        return v if isinstance(law, Gamma) else v / shape, order * (v - np.expm1(v)) + np.log1p(left)

    @cached_property
    def slope(self) -> Array:
        """About the most by which log x grows in a unit of y, where the weights matter."""
        law, shape = self._law, self.shape
        if isinstance(law, Lognormal):
            return np.sqrt(np.log1p(shape))
        if isinstance(law, Gamma):
            return 1 / np.sqrt(np.maximum(shape, 1))
        return 1 / shape if isinstance(law, Weibull) else 1 + 0 * shape

    @property
    def magnification(self) -> Array:
        """About how much the second moment magnifies an error of the shape, where that is much."""
        if isinstance(self._law, Lomax):
            return np.abs(self.shape / (self.shape - 2))
        return 2 * self.slope if isinstance(self._law, Weibull) else 0 * self.shape

    @cached_property
    def _ends(self) -> tuple[float, float]:
        log_x, log_weight = self._curve(_GRID)
        matters = (log_weight > -_LEFT) | ((_GRID > 0) & (log_weight + 2 * log_x > -_RIGHT))
        first, last = np.flatnonzero(matters.any(0) | (_GRID == 0))[[0, -1]]
        if first == 0 or last == len(_GRID) - 1:
            raise Imprecise("the service distribution is too wide to integrate in floats")
        return _GRID[first - 1], _GRID[last + 1]

    @cached_property
    def _atoms(self) -> Rule:
        times = self._law.samples if isinstance(self._law, Empirical) else [1]
        try:
            nodes, counts = np.unique(np.array(times, float), return_counts=True)
        except OverflowError:
            raise Imprecise("a sample is beyond the range of floats") from None
        if not 1e-100 < nodes[-1] < 1e100:
            raise Imprecise("with such samples, floats could underflow unseen")
        weights = counts[None] / len(times)
        return Rule(nodes / (weights * nodes).sum(-1, keepdims=True), weights, 0 * weights)

    def at_step(self, step: float) -> Rule:
        """Return the rule with this step in y."""
        if self.is_exact:
            return self._atoms
        low, high = self._ends
        if not high - low < self._most_nodes * step:
            raise Imprecise("the transform of the service distribution needs too many nodes")
        places = np.arange(np.floor(low / step), high / step + 1)
        log_x, log_weight = self._curve(places * step)
        # Only the second moment feels nodes so far out, so they are moved in with their share of that.
        beyond = np.maximum(log_x - 100, 0)
        nodes, weights = np.exp(log_x - beyond), np.exp(log_weight + 2 * beyond)
        weights /= weights.sum(-1, keepdims=True)
        nodes /= (weights * nodes).sum(-1, keepdims=True)
        if ((weights * nodes * (beyond > 0)).sum(-1) > FLOAT.eps).any():
            raise Imprecise("the mean of the service distribution lies too far out to integrate in floats")
        # The margin of the error estimate is far more than the 8 that the distance is divided by.
        return Rule(nodes, weights, weights * ((1 - 2 * (places % 2)) / (8 * FLOAT.eps)))
