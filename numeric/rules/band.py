"""The matrix R of a level process in float64, and where the chain comes back to its listed states.

A *band* is as many levels as the longest jump spans, so that no jump skips one. A jump to a fixed level is a
fall into a further phase of its own, which goes on falling.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from derive.processes.evaluation import Exact
from derive.processes.ruled import RepeatingLevels
from numeric.precision.arithmetic import EXTENDED, FLOAT, Array, Hardware
from numeric.separation.doubling import Rates, returns
from numeric.separation.factored.laws import FACTORED
from numeric.separation.structured.sparse import gather

_MOST_DOUBLINGS = 36
_LARGEST_INVERSE = 24


class _ByHalves(Hardware):
    """Extended floats, for matrices of any size. No BLAS has them, so products are kept few."""

    def matmul(self, a: Array, b: Array) -> Array:
        return np.einsum("ij,kj->ik", a, np.ascontiguousarray(b.T))

    def _times_by_pivots(self, moves: Array, exits: Array) -> Array | None:
        return super()._times_by_pivots(moves, exits) if len(moves) <= _LARGEST_INVERSE else None


BY_HALVES = _ByHalves(np.longdouble)


class Reduced(NamedTuple):
    """The bands above some band, seen from that one.

    The chain rises from it and comes ``back``, or reaches a fixed level, at these rates. It spends the mean
    ``times`` in the next band, whose probabilities are ``ratio`` times those of this one. All three are exact
    for rates within the relative ``residual``, which has a last axis of one.
    """

    back: Array
    times: Array
    ratio: Array
    residual: Array


class Band:
    """The transitions of a band, and the highest listed states, which make up the band below the others.

    Attributes:
        rates: The exact rates of the steps, and then of the resets.
        rising: The places in a band of the states that may rise from those listed states.
        listed: The numbers of the same states in the list.
        returning: The sources and targets of the transitions between listed states by way of higher levels.
    """

    def __init__(self, chain: RepeatingLevels) -> None:
        width, span, places = len(chain.phases), max(chain.reach, chain.depth), chain.places
        self.top, self.width, self.order = chain.first + chain.reach, width, span * width
        self.rates: list[Exact] = [move.rate for moves in (chain.steps, chain.resets) for move in moves]
        fixed = list(dict.fromkeys(places[reset.target] for reset in chain.resets))
        order, self._side = self.order, self.order + len(fixed)
        side = self._side

        # Each rate has an entry for each level in the blocks down, within and up.
        entries = [
            ((1 + (level + jump) // span) * side + level * width + a) * side
            + (level + jump) % span * width
            + b
            for level in range(span)
            for a, b, _, jump in chain.steps
        ]
        entries += [
            (level * width + source) * side + order + fixed.index(places[target])
            for level in range(span)
            for source, target, _ in chain.resets
        ]
        steps, self._entries = len(chain.steps), np.array(entries)
        self._slots = np.array([*range(steps)] * span + [*range(steps, len(self.rates))] * span)

        levels = range(self.top - span, self.top)
        states = [chain.state(level, phase) for level in levels for phase in chain.phases]
        numbers = [places.get(state, -1) for state in states] + fixed
        rising = sorted({entry // side - 2 * side for entry in entries if entry >= 2 * side * side})
        landings = sorted({entry % side for entry in entries if entry < side * side})
        rows, columns = ([i for i in some if numbers[i] >= 0] for some in (rising, landings))
        self.rising, self.listed = np.array(rows), np.array([numbers[i] for i in rows])
        self._returning = (self.rising[:, None] * side + columns).ravel()
        targets = np.array([[numbers[i] for i in columns]])
        self.returning = self.listed.repeat(len(columns)), targets.repeat(len(rows), 0).ravel()

    def returns(self, reduced: Reduced) -> Array:
        """Return the rates of the ``returning`` transitions."""
        return FLOAT.convert(reduced.back.reshape(*reduced.back.shape[:-2], -1)[..., self._returning])

    def _blocks(self, rates: Array) -> tuple[Array, Array, Array]:
        """Return the rates down, within and up. The further phases have rows, which are 0."""
        table = gather(FLOAT, self._entries, rates[..., self._slots], 3 * self._side**2)
        table = table.reshape(*rates.shape[:-1], 3, self._side, self._side)
        return table[..., 0, :, :], table[..., 1, :, :], table[..., 2, :, :]

    def _leaving(self, fall: Array, back: Array) -> Array:
        """Return the rates from a band to the one below, and to the fixed levels by any way."""
        leaving = fall[..., : self.order, :]
        if self._side > self.order:
            leaving = leaving.copy()
            leaving[..., self.order :] += back[..., self.order :]
        return leaving

    def solve(self, rates: Array, floor: float) -> Reduced:
        """Reduce in float64. A rate in ``back`` may be off by ``floor`` times the least rate."""
        (fall, within, rise), order = self._blocks(rates), self.order
        least = rates.min(-1, keepdims=True)
        if further := range(order, self._side):
            fall[..., further, further] = least
        # With this added, the reduction does not wait for the digits of rates that are below it.
        offset = np.zeros(rise.shape) + floor / FLOAT.eps / 8 * least[..., None]
        found = returns(
            FLOAT if rates.ndim == 1 else FACTORED, Rates(rise, offset, within, fall), _MOST_DOUBLINGS
        )
        back = (found - offset)[..., :order, :]
        leaving = self._leaving(fall, back)
        times = FACTORED.mean_times(
            within[..., :order, :order] + back[..., :order], FACTORED.row_sums(leaving)
        )
        ratio = rise[..., :order, :order] @ times
        return Reduced(back, times, ratio, _residual(ratio @ leaving, back, floor * least))

    def refined(self, rates: Array, rough: Reduced, floor: float) -> Reduced:
        """Take a step of Newton's method for one model, whose ``rates`` are in extended floats.

        Only the equation's residual needs those, and one inverse. The corrections are so small that float64
        holds them. Their squares are left out, and counted as error.
        """
        (fall, within, rise), order = self._blocks(rates), self.order
        rise, left_out = rise[:order, :order], floor * rates.min(keepdims=True)
        back = EXTENDED.convert(rough.back)
        back *= _share(rise.sum(-1), back)  # every excursion ends
        leaving = self._leaving(fall, back)
        times = BY_HALVES.mean_times(within[:order, :order] + back[:, :order], leaving.sum(-1))
        ratio = csr_array(rise) @ times
        residual = FLOAT.convert(ratio @ csr_array(leaving) - back)
        # Roundings in the sums of the rows would be magnified by heavy traffic.
        residual -= rough.back * _share(residual.sum(-1), rough.back)
        passage = FLOAT.eye(self._side)
        passage[:order] = rough.times @ FLOAT.convert(leaving)
        sizes = rough.back + FLOAT.convert(left_out / FLOAT.eps)
        change = _sum_of_products(rough.ratio, residual, passage, sizes * float(EXTENDED.eps))
        back = np.maximum(back + change, 0)
        ratio = np.maximum(ratio + rough.ratio @ change[:, :order] @ rough.times, 0)
        again = ratio @ csr_array(self._leaving(fall, back))
        second_order = (2 * order * (np.abs(change) / sizes).max()) ** 2
        return Reduced(
            back, rough.times, ratio, FLOAT.convert(_residual(again, back, left_out)) + second_order
        )


def _residual(again: Array, back: Array, left_out: Array) -> Array:
    return (np.abs(again - back) / (back + left_out[..., None] / FLOAT.eps)).max((-2, -1))[..., None]


def _share(sums: Array, rows: Array) -> Array:
    """Return the column by which rows must be multiplied to have these sums. A row of zeros stays so."""
    totals = rows.sum(-1)
    return (sums / np.where(totals > 0, totals, 1))[:, None]


def _sum_of_products(left: Array, middle: Array, right: Array, negligible: Array) -> Array:
    """Return the sum over k of left**k middle right**k, with twice as many terms in each turn, or NaN."""
    for _ in range(_MOST_DOUBLINGS):
        middle = middle + (terms := left @ middle @ right)
        if not (np.abs(terms) > negligible).any():
            return middle
        left, right = left @ left, right @ right
    return middle * np.nan
