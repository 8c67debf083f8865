"""Random walks with numbers for r and lambda, which the numerical checks solve directly.

``starting_values`` (for r up to 30) and ``coefficients`` (up to 12) are checked on the model if its load is
from 0.01 to 0.99, and otherwise on its r at load 0.7; and always for a few small r. The matrices are checked
exactly: those shown, which are the model's for r up to 6, and their patterns up to r = 9.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

from derive.methods.compensation.walk import lam, r
from derive.papers.checks import LOAD, Example, Floats
from derive.papers.shortest_delay.setting import Setting
from derive.values import Expr

_LOADS = sympy.Rational(1, 100), sympy.Rational(99, 100)
"""Between these loads, floats keep the digits that a check asks for."""

_NEGLIGIBLE_GAP = 40
"""Without jockeying, p(m, n) falls by a factor below 1/2 for each phase by which n exceeds r."""


class WalkExample(Example):
    """The model's transitions, with ``order`` phases in a job and at the given load."""

    def __init__(self, s: Setting, order: int, load: Expr, description: str) -> None:
        self.steps, self.jockeying = s.walk.steps, s.walk.jockeying
        self.order, self.rate = order, float(2 * load / order)
        super().__init__(description, {r: order, lam: self.rate})

    @property
    def far_line(self) -> int:
        """An m from which on the vertical boundary has no visible effect on the folded probabilities."""
        return 1 if self.jockeying else self.order + _NEGLIGIBLE_GAP // 2

    @cached_property
    def probabilities(self) -> Floats:
        """The table of p(m, n), for the chain that refuses the moves past some work and some gap.

        The work falls one phase at a time, so cutting the chain off changes the states up to ``far_line``
        by a common factor only, once the gap has had the time to forget the cut.
        """
        most_work = 2 * self.far_line + 60 + 25 * self.order
        most_gap = self.order if self.jockeying else 2 * self.far_line + _NEGLIGIBLE_GAP
        grid = np.indices((most_work // 2 + 1, most_gap + 1))
        m, n = grid[:, 2 * grid[0] + grid[1] <= most_work]
        place = np.zeros(grid.shape[1:], int)
        place[m, n] = np.arange(len(m))
        inflows = csc_array((len(m), len(m)))
        for when, rate, (to_m, to_n) in self.steps(m, n, self.order, self.rate, self.jockeying):
            (sources,) = np.nonzero(when & (2 * to_m + to_n <= most_work) & (to_n <= most_gap))
            targets, rates = place[to_m[sources], to_n[sources]], np.full(len(sources), float(rate))
            arriving = csc_array((rates, (targets, sources)), shape=(len(m), len(m)))
            leaving = csc_array((rates, (sources, sources)), shape=(len(m), len(m)))
            inflows = inflows + arriving - leaving
        table = np.zeros(place.shape)
        table[m, n] = [1, *spsolve(inflows[1:, 1:].tocsc(), -inflows[1:, [0]].toarray())]
        return np.asarray(table / table.sum())

    def has_product_form(self, alpha: complex) -> bool:
        """Say whether some f_n alpha**m balances the walk with jockeying, away from m = 0."""
        size, gamma = self.order + 1, np.sqrt(complex(alpha))
        inflows = np.zeros((size, size), complex)
        for gap in range(size):
            for when, rate, (to_m, to_n) in self.steps(size, gap, self.order, self.rate, True):
                if when:  # in g_n = f_n / gamma**n, whose entries are of one size
                    inflows[to_n, gap] += rate * gamma ** (2 * (size - to_m) + gap - to_n)
                    inflows[gap, gap] -= rate
        singular_values = np.linalg.svd(inflows, compute_uv=False)
        return bool(singular_values[-1] < 1e-10 * np.abs(inflows).max())


def examples(s: Setting, orders: range, most_phases: int) -> Iterator[WalkExample]:
    """Yield the model itself if it has at most ``most_phases`` phases, and then a walk for each order."""
    if s.order and s.order <= most_phases:
        load = s.walk.load
        if load.is_number and _LOADS[0] <= load <= _LOADS[1]:
            yield WalkExample(s, s.order, load, "this model")
        elif s.order not in orders:
            yield WalkExample(s, s.order, LOAD, f"this model's r = {s.order} at load {float(LOAD)}")
    for order in orders:
        yield WalkExample(s, order, LOAD, f"r = {order} at load {float(LOAD)}")
