"""The steady state of a finite irreducible chain in float64, for one set of rates or all points of a sweep.

The states are cut into blocks from which no transition goes further up than the next. The blocks are
eliminated from the last to the first, and only positive numbers are added. A *pair* is an array whose first
axis holds some results, and then their absolute errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy

from derive.processes.elimination import eliminate_in_floats
from derive.processes.evaluation import Exact, as_expr
from derive.processes.graphs import breadth_first
from derive.values import Expr
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array, Imprecise, Operand
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.levels import in_floats
from numeric.separation.structured.sparse import gather

_NARROW = 48
"""If no block is wider, the order in which the states are listed is good enough."""

_NEAR = 3
"""A fall by more blocks than this gives its target a column of its own."""

_PIVOT_ROUNDINGS = 24
"""What the elimination of one block may lose."""


class Linear:
    """Exact values, as sums of rational multiples of a few ``terms``, which are all that is compiled."""

    def __init__(self, values: Sequence[Exact]) -> None:
        self.terms: list[Expr] = []
        try:
            if all(isinstance(value, int | Fraction | sympy.Rational) for value in values):
                self._factors = np.array([[value.numerator / value.denominator for value in values]])
                return
            rows: dict[Expr, Array] = {sympy.S.One: np.zeros(len(values))}
            for place, value in enumerate(map(as_expr, values)):
                for part in sympy.Add.make_args(value):
                    factor, term = part.as_coeff_Mul(rational=True)
                    if term not in rows:
                        rows[term] = np.zeros(len(values))
                    rows[term][place] += int(factor.p) / int(factor.q)
        except OverflowError:
            raise Imprecise("a number is out of the range of floats") from None
        self.terms, self._factors = list(rows)[1:], np.array(list(rows.values()))

    def __call__(self, numbers: Numbers) -> tuple[Array, Array]:
        """Return the values along the last axis, and their absolute errors."""
        if not self.terms:
            return self._factors[0], np.abs(self._factors[0]) * (FLOAT.eps / 2)
        terms = in_floats(numbers, [sympy.S.One, *self.terms])
        error = FLOAT.eps if numbers.error is None or terms.ndim == 1 else numbers.error
        return terms @ self._factors, np.abs(terms) @ np.abs(self._factors) * (error + FLOAT.eps / 2)


def distinct(values: Sequence[Exact]) -> tuple[list[Exact], Array]:
    """Return the different objects in a list, and the place among them of each entry. None is hashed."""
    identities = list(map(id, values))
    found = dict(zip(identities, values, strict=True))
    slots = dict(zip(found, range(len(found)), strict=True))
    return list(found.values()), np.fromiter(map(slots.__getitem__, identities), int, len(values))


def _reach(size: int, sources: Array, targets: Array) -> list[int]:
    """Return how many states are reached in at most one step from those up to each."""
    furthest = np.arange(size)
    np.maximum.at(furthest, sources, targets)
    reach: list[int] = (np.maximum.accumulate(furthest) + 1).tolist()
    return reach


def _cuts(reach: Sequence[int], least: int) -> Array:
    """Return where the blocks start and end. They aim at ``least`` states, apart from the state 0."""
    size = len(reach)
    cuts = [0, min(max(reach[0], 1 + least), size)]
    while (last := cuts[-1]) < size:
        cuts.append(min(max(reach[last - 1], last + least), size))
    return np.array(cuts)


def _from_first_state(table: Array, lost: Operand) -> Array:
    """Return the steady state for a matrix of rates, and what a flow ``lost`` into each state adds to it.

    The axes are (..., 2, state). Both follow from the mean times until the chain is back in its first state.
    """
    found = np.empty((*table.shape[:-2], 2, table.shape[-1]))
    found[..., 0, :], found[..., 1, :], found[..., 0] = table[..., 0, :], lost, (1, 0)
    if table.shape[-1] > 1:
        found[..., 1:] = found[..., 1:] @ FACTORED.mean_times(table[..., 1:, 1:], table[..., 1:, 0])
    total = found[..., :1, :].sum(-1, keepdims=True)
    if table.ndim == 2 and not total < 1e290:  # that state is too rare for floats, so take the likeliest
        rough = eliminate_in_floats(table)
        if rough is not None and (first := int(rough.argmax())):
            return np.roll(_from_first_state(np.roll(table, -first, (0, 1)), lost), first, -1)
    return found / total


def _with_roundings(pair: Array, rounding: Array, depth: int, blocks: int, floor: Operand) -> Array:
    pair[1] += pair[0] * (2 * depth * (rounding + FLOAT.eps) + _PIVOT_ROUNDINGS * FLOAT.eps * blocks) + floor
    return pair


class OneBlock:
    """``Blocks`` for one set of rates and so few states that it does not pay to cut them."""

    def __init__(self, size: int, sources: Array, targets: Array, slots: Array) -> None:
        self.widest, self.kept, self.work = size, 0, float(size**3)
        self._entries, self._slots = sources * size + targets, slots

    def solve(self, rates: Array, rounding: Array, floor: Operand) -> Array:
        """Return the steady state, as ``Blocks.solve`` does."""
        size = self.widest
        table = gather(FLOAT, self._entries, rates[self._slots], size * size).reshape(size, size)
        return _with_roundings(
            _from_first_state(table, floor * rates.max(initial=0)), rounding, size, 2, floor
        )


class Blocks:
    """The transitions of a chain on the states ``0 .. size - 1``. Each has a slot in a table of rates."""

    def __init__(self, size: int, sources: Array, targets: Array, slots: Array, least: int) -> None:
        self._size, self._slots, self._places = size, slots, np.arange(size)
        reach = _reach(size, sources, targets)
        widths = np.diff(_cuts(reach, 1))
        if widths.max() > _NARROW and len(sources) < _NARROW * size // 4:
            places = np.argsort(breadth_first(size, sources, targets, [0]))
            nearer = _reach(size, places[sources], places[targets])
            if ((layers := np.diff(_cuts(nearer, 1))) ** 3.0).sum() < (widths**3.0).sum():
                self._places, reach, widths = places, nearer, layers
        self.depth = 1 + len(widths) + int(widths.max())
        """About the most transitions whose rates decide the ratio of two probabilities."""
        self._sources, self._targets = self._places[sources], self._places[targets]
        self._cuts = _cuts(reach, least)
        self._widths = np.diff(self._cuts)
        self._blocks = np.repeat(np.arange(len(self._widths)), self._widths)
        far = self._blocks[self._targets] < self._blocks[self._sources] - _NEAR
        self._hubs = np.flatnonzero(np.bincount(self._targets[far]))
        """The states that are entered from far above, as by a jump to a fixed level."""
        lowest = np.append(0, self._cuts[:-2])
        np.minimum.at(lowest, self._blocks[self._sources[~far]], self._targets[~far])
        self._lowest = np.minimum.accumulate(lowest[::-1])[::-1]
        """For each block, the first state but for the hubs that it or a later one leads to."""
        self.widest, self.kept = int(self._widths.max()), int(self._widths[1:] @ self._widths[:-1])
        self.work = float(
            self._widths**2.0 @ (self._widths + self._cuts[1:] - self._lowest + len(self._hubs))
        )
        """About how many products a solve takes. It keeps ``kept`` numbers."""

    @cached_property
    def _entries(self) -> tuple[list[int], Array, Array, Array, Array]:
        """Where the rates go in the rows of each block: its first entry, and each entry's place and slot.

        A block has columns for the hubs, and then for all states from its lowest to the next block.
        Transitions with the same ends get a further slot, counted from the end, and the last two arrays say
        which slots add up to it.
        """
        cuts, hubs = self._cuts, len(self._hubs)
        order = np.argsort(self._sources * self._size + self._targets, kind="stable")
        sources, targets, slots = self._sources[order], self._targets[order], self._slots[order]
        new = np.ones(len(order) + 1, bool)
        new[1:-1] = (sources[1:] != sources[:-1]) | (targets[1:] != targets[:-1])
        shared, new = ~(new[:-1] & new[1:]), new[:-1]
        addends, firsts = slots[shared], np.flatnonzero(new[shared])
        slots[shared & new] = np.arange(-len(firsts), 0)
        sources, targets, blocks = sources[new], targets[new], self._blocks[sources[new]]
        left, right = self._lowest[blocks], cuts[np.minimum(blocks + 2, len(cuts) - 1)]
        columns = np.where(targets < left, np.searchsorted(self._hubs, targets), hubs + targets - left)
        places = (sources - cuts[blocks]) * (hubs + right - left) + columns
        return np.searchsorted(sources, cuts).tolist(), places, slots[new], addends, firsts

    def _eliminated(self, rates: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return the rates within the first block; and what leads to each later one, and its mean times."""
        starts, places, slots, addends, firsts = self._entries
        if len(firsts):
            rates = np.concatenate([rates, np.add.reduceat(rates[..., addends], firsts, -1)], -1)
        batch, hubs, found = rates.shape[:-1], len(self._hubs), []
        widths, first_hubs = [*self._widths.tolist(), 0], np.searchsorted(self._hubs, self._cuts).tolist()
        cuts, lowest = self._cuts.tolist(), self._lowest.tolist()
        times = down = rates
        for block, (first, stop) in reversed(list(enumerate(pairwise(starts)))):
            before, own, after = cuts[block] - lowest[block], widths[block], widths[block + 1]
            rows = np.zeros((*batch, own * (hubs + before + own + after)))
            rows[..., places[first:stop]] = rates[..., slots[first:stop]]
            rows, lower = rows.reshape(*batch, own, -1), hubs + before
            if after:
                found.append((step := rows[..., lower + own :] @ times, times.sum(-2)))
                back = step @ down
                rows[..., hubs + lowest[block + 1] - lowest[block] : lower + own] += back[..., hubs:]
                if hubs:
                    rows[..., :hubs] += back[..., :hubs]
            if not block:
                break
            if hubs and (near := slice(*first_hubs[block - 1 : block + 1])).start < near.stop:
                rows[..., hubs + self._hubs[near] - lowest[block]] += rows[..., near]
                rows[..., near] = 0
            down = rows[..., :lower]
            times = FACTORED.mean_times(rows[..., lower : lower + own], FACTORED.row_sums(down))
        return rows[..., lower : lower + own], found[::-1]

    def solve(self, rates: Array, rounding: Array, floor: Operand) -> Array:
        """Return a multiple of the steady state as a pair, given the relative error of the rates.

        Flows that are ``floor`` times the largest may have been dropped. A flow of that size is therefore
        sent into every state. It shows where a rare state is left so seldom that this matters.
        """
        (first, others), lost = self._eliminated(rates), floor * rates.max(-1, keepdims=True, initial=0)
        rows, divisors = [_from_first_state(first, lost)], []
        for step, times in others:
            row = rows[-1] @ step
            row[..., 1, :] += lost * times
            divisors.append(np.maximum(row[..., :1, :].sum(-1, keepdims=True), 1))
            rows.append(row / divisors[-1])
        later = np.concatenate([*divisors, np.ones(rows[0][..., :1, :1].shape)], -1)
        scales = np.repeat((1 / later[..., ::-1]).cumprod(-1)[..., ::-1], self._widths, -1)
        found = np.moveaxis(np.concatenate(rows, -1) * scales, -2, 0)[..., self._places]
        return _with_roundings(found, rounding, self.depth, 1 + len(rows), floor)
