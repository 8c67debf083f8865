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
from scipy.sparse.csgraph import breadth_first_order

from derive.processes.boxes import graph
from derive.processes.evaluation import Exact, as_expr
from derive.values import Expr
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.separation.factored.laws import FACTORED
from numeric.separation.factored.levels import in_floats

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
            if set(map(type, values)) <= {int, Fraction}:
                self._factors = np.array([values], float)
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
    identities = np.fromiter(map(id, values), np.uint64, len(values))
    _, firsts, slots = np.unique(identities, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return [values[place] for place in firsts[order].tolist()], np.argsort(order)[slots]


def _reach(size: int, sources: Array, targets: Array) -> list[int]:
    """Return how many states are reached in at most one step from those up to each."""
    furthest = np.arange(size)
    np.maximum.at(furthest, sources, targets)
    reach: list[int] = (np.maximum.accumulate(furthest) + 1).tolist()
    return reach


def _cuts(reach: Sequence[int], least: int) -> Array:
    """Return where the blocks start and end. The first is one state, and the others aim at ``least``."""
    cuts, size = [0, 1], len(reach)
    while (last := cuts[-1]) < size:
        cuts.append(min(max(reach[last - 1], last + least), size))
    return np.array(cuts)


class Blocks:
    """The transitions of a chain on the states ``0 .. size - 1``. Each has a slot in a table of rates."""

    def __init__(self, size: int, sources: Array, targets: Array, slots: Array, least: int) -> None:
        self._size, self._slots, self._places = size, slots, np.arange(size)
        reach = _reach(size, sources, targets)
        widths = np.diff(_cuts(reach, 1))
        if widths.max() > _NARROW and len(sources) < _NARROW * size // 4:
            order = np.argsort(sources, kind="stable")
            links = graph(size, sources[order], targets[order])
            places = np.argsort(breadth_first_order(links, 0, return_predecessors=False))
            nearer = _reach(size, places[sources], places[targets])
            if ((layers := np.diff(_cuts(nearer, 1))) ** 3.0).sum() < (widths**3.0).sum():
                self._places, reach, widths = places, nearer, layers
        self.depth = len(widths) + int(widths.max())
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

    def _eliminated(self, rates: Array) -> list[tuple[Array, Array]]:
        """Return for each block but the first what leads to it from the one before, and its mean times."""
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
            times = FACTORED.mean_times(rows[..., lower : lower + own], down.sum(-1))
        return found[::-1]

    def solve(self, rates: Array, rounding: Array, floor: float) -> Array:
        """Return a multiple of the steady state as a pair, given the relative error of the rates.

        Flows that are ``floor`` times the largest may have been dropped. A flow of that size is therefore
        sent into every state. It shows where a rare state is left so seldom that this matters.
        """
        rows, divisors = [np.zeros((*rates.shape[:-1], 2, 1))], []
        rows[0][..., 0, 0], lost = 1, floor * rates.max(-1, keepdims=True, initial=0)
        for step, times in self._eliminated(rates):
            row = rows[-1] @ step
            row[..., 1, :] += lost * times
            divisors.append(np.maximum(row[..., :1, :].sum(-1, keepdims=True), 1))
            rows.append(row / divisors[-1])
        later = np.concatenate([*divisors, np.ones(rows[0][..., :1, :].shape)], -1)
        scales = np.repeat((1 / later[..., ::-1]).cumprod(-1)[..., ::-1], self._widths, -1)
        found = np.moveaxis(np.concatenate(rows, -1) * scales, -2, 0)[..., self._places]
        relative = 2 * (rounding + FLOAT.eps) * self.depth + _PIVOT_ROUNDINGS * FLOAT.eps * len(rows)
        found[1] += found[0] * relative + floor
        return found
