"""The one walk that the compensation formulas hold for, and the test that a model has that walk.

The roots of the kernel come from the transitions, but the folding of the horizontal boundary, the starting
values and the waiting time all use that the walk is made of two independent lines.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import sympy

from derive.errors import UnsupportedError
from derive.methods.compensation.walk import lam, m, n
from derive.models.shortest_delay import transitions
from derive.processes.quadrant import QuadrantWalk, Steps
from derive.values import Expr

_ORDERS_FOR_A_SYMBOL = (1, 2, 3, 4)


def confirm(walk: QuadrantWalk) -> None:
    """Refuse a walk other than that of two lines with routing by the shortest expected delay."""
    orders = (int(walk.phases),) if walk.phases.is_Integer else _ORDERS_FOR_A_SYMBOL
    for steps in {walk.steps, transitions}:  # the formulas are derived from the second
        for r in orders:
            if reason := _difference(steps, r, walk.jockeying):
                raise UnsupportedError(
                    f"compensation covers two queues that each finish phases at the same rate, with arrivals "
                    f"that join the shorter; but with r = {r}, {reason}"
                )


def _two_lines(
    state: tuple[int, int], r: int, jockeying: bool
) -> Iterator[tuple[tuple[int, int], Expr | int]]:
    """Yield the targets and rates of the moves, from what happens to each line."""
    shorter, longer = state[0], sum(state)
    outcomes = [(shorter + r, longer, lam), (shorter - 1, longer, 1), (shorter, longer - 1, 1)]
    for one, other, rate in outcomes:
        low, high = sorted((one, other))
        if low >= 0:
            if jockeying and high - low > r:
                low, high = sorted((low + r, high - r))
            yield (low, high - low), rate


@lru_cache(maxsize=256)
def _difference(steps: Steps, r: int, jockeying: bool) -> str:
    """Say where a walk differs from that of two lines, or return no text.

    Between the constants in the conditions, both walks are affine in the state. So it is enough to compare
    them at the states next to each constant.
    """
    edges = {m: {0}, n: {0, r}}
    for when, rate, target in steps(m, n, r, lam, jockeying):
        conditions = sympy.And(when).atoms(sympy.core.relational.Relational)
        affine = all(sympy.S(x).diff(by).is_number for x in target for by in (m, n))
        if not affine or sympy.S(rate).has(m, n) or any(c.lhs not in edges for c in conditions):
            return f"the move to {target} is not the same throughout a range of m and of n"
        for condition in conditions:
            edges[condition.lhs].add(int(condition.rhs))
    near = {x: sorted({max(edge + k, 0) for edge in edges[x] for k in range(-2, 3)}) for x in edges}
    for state in ((i, j) for i in near[m] for j in near[n] if j <= r or not jockeying):
        gaps: dict[tuple[int, int], Expr | int] = defaultdict(int)
        for target, rate in _two_lines(state, r, jockeying):
            gaps[target] += rate
        for when, rate, target in steps(*state, r, lam, jockeying):
            if when:
                gaps[target] -= rate
        if wrong := [target for target, gap in gaps.items() if gap != 0]:
            return f"this walk has another rate from {state} to {wrong[0]}"
    return ""
