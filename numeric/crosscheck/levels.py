"""The matrix-geometric solution of a chain that moves by one level at a time.

Cyclic reduction (Bini and Meini) finds the rate matrix, and the boundary is eliminated level by level.
Every diagonal entry is rebuilt from its row, as Grassmann, Taksar and Heyman do, so that little is ever
subtracted and small probabilities keep their digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import mpmath
import numpy as np

from numeric.crosscheck.matrices import (
    EPS,
    Inverse,
    Matrix,
    Number,
    Powers,
    epsilon,
    is_precise,
    product,
    rate_table,
)
from numeric.crosscheck.subject import Undecided

State = TypeVar("State", bound=Hashable)

_MOST_HALVINGS = 400


class Blocks(NamedTuple):
    """The rates from the states of one level, a row for each. The diagonal of ``local`` is ignored."""

    down: Matrix
    local: Matrix
    up: Matrix


def blocks_from_moves(
    below: Sequence[State],
    here: Sequence[State],
    above: Sequence[State],
    moves: Callable[[State], Iterable[tuple[State, Number]]],
    precise: bool = False,
) -> Blocks:
    """Return the blocks of the level that has the states ``here``. ``moves`` yields targets and rates."""
    columns = [*below, *here, *above]
    if not {target for state in here for target, _ in moves(state)} <= set(columns):
        raise Undecided("the chain has a transition that skips a level, or that leads to no listed state")
    rates = rate_table(here, columns, moves, precise)
    return Blocks(*np.split(rates, [len(below), len(below) + len(here)], axis=1))


def _sojourn(local: Matrix, leaving: Matrix) -> Inverse:
    """Return the mean times in a set of states, given the rates between them and the rates out of the set."""
    matrix = -local
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, leaving - matrix.sum(1))
    return Inverse(matrix)


def _returns(blocks: Blocks) -> Matrix:
    """Return the rates of leaving a level upwards and coming back to it, by cyclic reduction."""
    down, local, up = blocks
    size = len(local)
    returns, negligible = np.zeros_like(local), up.sum(1) * (epsilon(up) / 8)
    for _ in range(_MOST_HALVINGS if is_precise(up) else _MOST_HALVINGS // 4):
        both = np.concatenate([down, up], 1)
        exits = _sojourn(local, both.sum(1)).before(both)
        from_above = product(up, exits)
        returns += from_above[:, :size]
        up = from_above[:, size:]
        if (up.sum(1) <= negligible).all():
            return returns
        from_below = product(down, exits)
        down, local = from_below[:, :size], local + from_above[:, :size] + from_below[:, size:]
    raise Undecided("cyclic reduction did not converge")


def stationary(rates: Matrix) -> Matrix:
    """Return the steady state of a finite chain with one closed class, from its rates or probabilities."""
    rates = rates.copy()
    first = 0
    for n in range(len(rates) - 1, 0, -1):
        leaving = rates[n, :n].sum()
        if leaving == 0:  # the states before n are transient
            first = n
            break
        sources = np.flatnonzero(rates[:n, n] != 0)
        rates[sources, n] /= leaving
        rates[sources, :n] += rates[sources, n, None] * rates[n, :n]
    p = np.zeros(len(rates), rates.dtype)
    p[first] = 1
    for n in range(first + 1, len(rates)):
        p[n] = p[:n] @ rates[:n, n]
        if p[n] > 1:
            p[: n + 1] /= p[n]
    return np.asarray(p / p.sum())


class Levels:
    """The steady state of a chain whose levels 0 .. b have the ``boundary`` blocks.

    Every level above b has the ``interior`` blocks; level b has their size and their moves up.
    Level b + n then holds ``head[b]`` times the n-th power of the rate matrix.
    """

    def __init__(self, boundary: Sequence[Blocks], interior: Blocks) -> None:
        returns = _returns(interior)
        self.rate = Powers(_sojourn(interior.local + returns, interior.down.sum(1)).after(interior.up))
        """Neuts's rate matrix R."""
        censored, stays = boundary[-1].local + returns, []
        for below, here in zip(boundary[-2::-1], boundary[:0:-1], strict=True):
            stays.append(_sojourn(censored, here.down.sum(1)))
            censored = below.local + product(below.up, stays[-1].before(here.down))
        # With many servers the levels differ by more than a float can hold, so each has its own power of 2.
        rows, powers = [stationary(censored)], [0]
        for below, stay in zip(boundary, reversed(stays), strict=False):
            row = stay.after(product(rows[-1], below.up))
            power = 0 if is_precise(row) else math.frexp(row.sum())[1]
            rows.append(np.ldexp(row, -power) if power else row)
            powers.append(powers[-1] + power)
        if any(powers):
            largest = max(powers)
            rows = [np.ldexp(row, power - largest) for row, power in zip(rows, powers, strict=True)]
        tail = self.rate.sum.after(rows[-1])
        total = sum(row.sum() for row in rows[:-1]) + tail.sum()
        self.head: list[Matrix] = [row / total for row in rows]
        """The probabilities of the states of the levels 0 .. b."""
        self.tail: Matrix = tail / total
        """The sum of the levels from b on."""

    def level(self, n: int) -> Matrix:
        """Return the probabilities of the states of level n."""
        steps = n - len(self.head) + 1
        return self.head[n] if steps <= 0 else self.rate.after(self.head[-1], steps)


def precise_work(sizes: Iterable[int], width: int, bits: int, load: Number) -> float:
    """Estimate the multiplications of ``Levels`` with more bits, counted at 256 bits.

    ``sizes`` are the numbers of states of the boundary's levels, and ``width`` that of a repeating level.
    """
    halvings = 7 + max(0, -float(mpmath.log(1 - load, 2))) if load < 1 else bits
    return float(sum((size + 10) ** 3 for size in sizes) + 6 * halvings * (width + 10) ** 3) * bits / 256


def perturbed(blocks: Blocks, seed: int) -> Blocks:
    """Return blocks of float64 with each rate moved by a few roundings, to estimate the rounding error."""
    noise = np.random.default_rng(seed)
    return Blocks(*(block * (1 + 4 * EPS * noise.uniform(-1, 1, block.shape)) for block in blocks))
