"""The matrix-geometric solution of a chain that moves one level at a time, in dense float64.

Cyclic reduction (Bini and Meini) finds the rate matrix, and the boundary is removed level by level.
Every diagonal is rebuilt from its row, as Grassmann, Taksar and Heyman do, so that little is ever
subtracted and small probabilities keep their digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.linalg import lapack

from numeric.crosscheck.subject import Undecided

Matrix: TypeAlias = Any
State = TypeVar("State", bound=Hashable)

_MOST_HALVINGS = 100
_EPS = float(np.finfo(float).eps)


class Blocks(NamedTuple):
    """The rates from the states of one level. The diagonal of ``local`` is ignored."""

    down: Matrix
    local: Matrix
    up: Matrix


def blocks_from_moves(
    below: Sequence[State],
    here: Sequence[State],
    above: Sequence[State],
    moves: Callable[[State], Iterable[tuple[State, Any]]],
) -> Blocks:
    """Return the blocks of the level with the states ``here``. ``moves`` yields targets and rates."""
    column = {state: j for j, state in enumerate([*below, *here, *above])}
    rates = np.zeros((len(here), len(column)))
    for i, state in enumerate(here):
        for target, rate in moves(state):
            rates[i, column[target]] += float(rate)
    return Blocks(*np.split(rates, [len(below), len(below) + len(here)], axis=1))


class _Factors:
    """The LU factors of a matrix that is dominated by its diagonal along the rows.

    Factoring its transpose needs no exchange of rows, so the solves add terms of one sign.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._lu, self._pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
        if singular:
            raise Undecided("a block of the chain is singular in float64")

    def after(self, rows: Matrix) -> Matrix:
        """Return ``rows`` times the inverse."""
        return lapack.dgetrs(self._lu, self._pivots, rows.T)[0].T

    def before(self, columns: Matrix) -> Matrix:
        """Return the inverse times ``columns``."""
        return lapack.dgetrs(self._lu, self._pivots, columns, trans=1)[0]


def _sojourn(local: Matrix, leaving: Matrix) -> _Factors:
    """Factor minus the generator that has these rates between its states, and these rates out."""
    matrix = -local
    diagonal = np.einsum("ii->i", matrix)
    diagonal[:] = 0
    diagonal[:] = leaving - matrix.sum(1)
    return _Factors(matrix)


def _returns(blocks: Blocks) -> Matrix:
    """Return the rates of leaving a level upwards and coming back to it, by cyclic reduction."""
    down, local, up = blocks
    size = len(local)
    returns, negligible = np.zeros_like(local), _EPS / 8 * up.sum(1)
    for _ in range(_MOST_HALVINGS):
        both = np.concatenate([down, up], 1)
        exits = _sojourn(local, both.sum(1)).before(both)
        from_above = up @ exits
        returns += from_above[:, :size]
        up = from_above[:, size:]
        if (up.sum(1) <= negligible).all():
            return returns
        from_below = down @ exits
        down, local = from_below[:, :size], local + from_above[:, :size] + from_below[:, size:]
    raise Undecided("cyclic reduction did not converge in float64")


def stationary(rates: Matrix) -> Matrix:
    """Return the steady state of a finite chain with one closed class, from its rates or chances."""
    rates = np.array(rates, float)
    last = 0
    for n in range(len(rates) - 1, 0, -1):
        leaving = rates[n, :n].sum()
        if leaving == 0:  # the states before n are transient
            last = n
            break
        rates[:n, n] /= leaving
        rates[:n, :n] += rates[:n, n, None] * rates[n, :n]
    p = np.zeros(len(rates))
    p[last] = 1
    for n in range(last + 1, len(rates)):
        p[n] = p[:n] @ rates[:n, n]
        p[: n + 1] /= max(p[n], 1)
    return p / p.sum()


class Levels:
    """The steady state of a chain whose levels 0 .. b have the ``boundary`` blocks.

    Every level above b has the ``interior`` blocks; level b has their size and their moves up.
    Level b + n then holds ``head[b] @ rate**n``.
    """

    def __init__(self, boundary: Sequence[Blocks], interior: Blocks) -> None:
        returns = _returns(interior)
        self.rate = _sojourn(interior.local + returns, interior.down.sum(1)).after(interior.up)
        self._gaps = _Factors(np.eye(len(self.rate)) - self.rate)
        censored, stays = boundary[-1].local + returns, []
        for below, here in zip(boundary[-2::-1], boundary[:0:-1], strict=True):
            stays.append(_sojourn(censored, here.down.sum(1)))
            censored = below.local + below.up @ stays[-1].before(here.down)
        # With many servers the levels span more than a float can, so their scales are kept apart.
        rows, powers = [stationary(censored)], [0]
        for below, stay in zip(boundary, reversed(stays), strict=False):
            row = stay.after(rows[-1] @ below.up)
            power = math.frexp(row.sum())[1]
            rows.append(np.ldexp(row, -power))
            powers.append(powers[-1] + power)
        largest = max(powers)
        rows = [np.ldexp(row, power - largest) for row, power in zip(rows, powers, strict=True)]
        tail = self._gaps.after(rows[-1])
        total = sum(row.sum() for row in rows[:-1]) + tail.sum()
        self.head = [row / total for row in rows]
        """The probabilities of the states of the levels 0 .. b."""
        self.tail = tail / total
        """The sum of the levels from b on."""

    @cached_property
    def excess(self) -> Matrix:
        """The sum over n of n times level b + n."""
        return self.summed(self.tail @ self.rate)

    def summed(self, row: Matrix) -> Matrix:
        """Return ``row`` times the sum of all powers of ``rate``."""
        return self._gaps.after(row)

    def level(self, n: int) -> Matrix:
        """Return the probabilities of the states of level n."""
        steps = n - len(self.head) + 1
        if steps <= 0:
            return self.head[n]
        if steps > 4 * len(self.rate):
            return self.head[-1] @ np.linalg.matrix_power(self.rate, steps)
        row = self.head[-1]
        for _ in range(steps):
            row = row @ self.rate
        return row


def jittered(blocks: Blocks, seed: int) -> Blocks:
    """Return the blocks with each rate moved by a few roundings, for a twin that shows the error."""
    noise = np.random.default_rng(seed)
    return Blocks(*(block * (1 + 4 * _EPS * noise.uniform(-1, 1, block.shape)) for block in blocks))
