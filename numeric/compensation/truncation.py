"""Where to cut the series: the depth of the trees, and the line m + n = n_bar from which they are used.

At the distance D = n_bar - r, each level of a tree is smaller than the one above by the sum of
|c_j| |alpha_j/alpha|**D over a node's children. That sum is largest at the root of the largest tree, and
falls to the S(n_bar) of Definition 6.3 far below it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from numeric.compensation.tree import NO_STRIP, Terms, vertical_terms
from numeric.compensation.walk import Walk
from numeric.precision.arithmetic import FLOAT, Array


class Truncation(NamedTuple):
    """The levels below the roots, the line, and the bits of any probability that they leave right."""

    depth: int
    n_bar: int
    bits: float = math.inf


def nodes(r: int, depth: int) -> int:
    """Return the number of nodes in all the trees."""
    return r * (r + 1) // 2 * (depth + 1 if r == 1 else (r ** (depth + 1) - 1) // (r - 1))


def unknowns(n_bar: int) -> int:
    """Return the number of balance equations that are solved."""
    return n_bar * (n_bar + 1) // 2


def work(r: int, depth: int, n_bar: int) -> int:
    """Return about how many operations on numbers a solve takes."""
    return 5 * nodes(r, depth) * (60 + 6 * n_bar + r * r // 2) + unknowns(n_bar) * (40 + r * r // 8)


@dataclass
class Decay:
    """The logarithms of |c_j| and |alpha_j/alpha| for the largest root's children, and of its alpha."""

    r: int
    log_weights: Array
    log_ratios: Array
    log_alpha: Array

    @classmethod
    def of(cls, walk: Walk, roots: Terms) -> Decay:
        """Measure the first level of the largest tree."""
        A = walk.arithmetic
        root = Terms(roots.log_alpha[..., :1], roots.beta[..., :1], roots.weight[..., :1], NO_STRIP)
        children = vertical_terms(walk, root)
        logs = A.log(A.abs(children.weight / root.weight)), A.real(children.log_alpha - root.log_alpha)
        return cls(walk.r, *(FLOAT.convert(walk.unperturbed(x)) for x in (*logs, A.real(root.log_alpha))))

    def truncation(self, depth: int, n_bar: int) -> Truncation:
        """Return a truncation with its bits."""
        level = np.logaddexp.reduce(self.log_weights + (n_bar - self.r) * self.log_ratios)
        return Truncation(depth, n_bar, -(depth + 1) * float(level) / math.log(2))

    def for_depth(self, depth: int, bits: float) -> Truncation:
        """Return the nearest line that leaves ``bits`` right."""
        nats = bits * math.log(2) / (depth + 1)
        least = int(((nats + self.log_weights) / -self.log_ratios).max())
        lines = (self.truncation(depth, self.r + distance) for distance in count(max(1, least)))
        return next(found for found in lines if found.bits >= bits)

    def for_line(self, n_bar: int, bits: float) -> Truncation | None:
        """Return the least depth that leaves ``bits`` right, if the levels are known to shrink."""
        each = self.truncation(0, n_bar).bits
        if n_bar == self.r or each <= 0:
            return None
        return self.truncation(max(0, math.ceil(bits / each) - 1), n_bar)

    def for_bulk(self, bits: float) -> Truncation:
        """Return a line that leaves ``bits`` of the total mass right, though not of the states beyond it."""
        weighted = replace(self, log_ratios=self.log_ratios + self.log_alpha)
        return self.truncation(0, weighted.for_depth(0, bits).n_bar)

    def cheapest(self, bits: float) -> Truncation:
        """Return the truncation that leaves ``bits`` right with the least work."""
        options = (self.for_depth(depth, bits) for depth in count())
        return next(a for a, b in pairwise(options) if work(self.r, *a[:2]) <= work(self.r, *b[:2]))
