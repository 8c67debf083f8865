"""All convergent solutions at once, for where product forms are too few or cannot be told apart.

The roots are those of det(sum of Lambda_k w**(K - k)). Squaring them over and over (cyclic reduction)
splits off the factor of this matrix polynomial that has the roots inside the unit circle. Its
companion matrix T has them as eigenvalues, with any Jordan chains, and is as smooth in the rates at a
collision as anywhere else.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from numeric.mixtures.decay import entries_of
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.separation.factored.laws import after_powers
from numeric.separation.structured.basis import Basis
from numeric.separation.structured.laws import MatrixExponential, MatrixGeometric
from numeric.separation.structured.sparse import Sparse
from numeric.separation.structured.tables import Interior


def _next_level(A: Arithmetic, interior: Interior) -> Array:
    """Return the matrix that takes K levels in a row to the one that follows.

    This is not the reduction of ``doubling``, for two reasons. That one needs rows that sum to zero, which
    those of a chain with resets do not. And ``verify`` compares the two methods, so they share no fault.
    """
    blocks, m = interior.blocks(A), interior.width
    span, nothing = max(interior.reach, interior.depth), A.zeros((m, m))
    down, local, up = (
        np.block([[blocks.get(shift + j - i, nothing) for j in range(span)] for i in range(span)])
        for shift in (-span, 0, span)
    )
    entering, lowest, size = up[-interior.reach * m :], local, span * m
    for _ in range(A.bits):
        # A general solve would swap rows, mix signs, and lose the same small terms in every run.
        exits = A.matmul(A.invert(-local), np.concatenate([down, up], 1))
        if not A.finite(exits).all():
            break
        above, below = A.matmul(up, exits), A.matmul(down, exits)
        lowest, local = lowest + above[:, :size], local + above[:, :size] + below[:, size:]
        down, up = below[:, :size], above[:, size:]
        # Small entries must have converged too, each relative to its own size.
        if A.abs(exits[:, size:]).max() < A.eps and (A.abs(above[:, :size]) <= A.abs(A.eps * lowest)).all():
            return A.matmul(entering, A.invert(-lowest)[:, :m])
    raise Imprecise("the roots inside the unit circle could not be split from the others")


class Factor(Basis):
    """The weights are the probabilities of levels 0 .. K - 1, and T moves them up by one level."""

    def __init__(self, A: Arithmetic, interior: Interior) -> None:
        super().__init__(A, interior)
        identity = A.eye(interior.reach * interior.width)
        self._vectors = identity[:, : interior.width]
        self._ratio = np.concatenate([identity[:, interior.width :], A.perturb(_next_level(A, interior))], 1)
        self._sum = A.solve_refined(identity - self._ratio, identity)
        self.condition_probes = [A.abs(self._sum).sum()]
        self._squares = [self._ratio]

    @property
    def vectors(self) -> Array:
        return self._vectors

    def _levels(self, start: int, count: int) -> list[Array]:
        """Return T**n X for ``count`` levels n."""
        levels = [self.vectors]
        while len(levels) < start + count:
            levels.append(self.A.matmul(self._ratio, levels[-1]))
        return levels[start:]

    def _times(self, matrix: Array, columns: Array) -> Array:
        return self.A.matmul(np.atleast_2d(columns), matrix.T).reshape(columns.shape)

    def onward(self, weights: Array, levels: Array) -> Array:
        return after_powers(weights, self._squares, levels, self.A)

    def step(self, column: Array) -> Array:
        return self._times(self._ratio, column)

    def summed(self, column: Array) -> Array:
        return self._times(self._sum, column)

    def continuation(self) -> Array:
        return np.concatenate(self._levels(self.interior.reach, self.interior.depth), 1)

    def weights(self, first_levels: Array) -> Array:
        return first_levels

    @cached_property
    def _decay(self) -> Array:
        A, interior = self.A, self.interior
        levels, service = (
            self._levels(0, interior.reach + interior.depth),
            interior.blocks(A, interior.serving),
        )
        changes = (
            sum(A.matmul(levels[n - k], block) for k, block in service.items()) for n in range(interior.reach)
        )
        return -np.concatenate(list(changes), 1)

    def decay(self, column: Array) -> Array:
        return self._times(self._decay, column)

    def decay_entries(self) -> tuple[Array, Array, Array]:
        return entries_of(self._decay)

    def power_entries(self, power: int) -> tuple[Array, Array, Array]:
        return entries_of(np.concatenate(self._levels(power, self.interior.reach), 1))

    def count_law(self, head: Array, weights: Array, column: Array) -> CountLaw:
        return MatrixGeometric(
            self.A, head, lambda n: self.onward(weights, n), column, lambda x: self.step(self.summed(x))
        )

    def time_law(self, weights: Array, column: Array) -> TimeLaw:
        generator = Sparse(self.A, len(weights), entries_of(-self._decay))
        return MatrixExponential(weights, generator, column, self.speed)
