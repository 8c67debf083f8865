"""Section 2: the balance equations (2.1)-(2.6), and those with jockeying, (5.2)-(5.6)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import product

import sympy

from derive.errors import UnsupportedError
from derive.methods.compensation import walk
from derive.methods.compensation.assumptions import confirm
from derive.methods.compensation.series import p
from derive.methods.compensation.walk import Region, lam, r
from derive.papers.shortest_delay.setting import PAPER, Setting
from derive.papers.wording import counted
from derive.processes.quadrant import Steps
from derive.proofs import cancelled, equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr


def balance(region: Region) -> Expr:
    """Return the balance equation of a region's states, with the flow out on the left."""
    return equation(*region.flows(lambda m, n: p[m, n]))


@lru_cache(maxsize=1024)
def net_outflow(steps: Steps, state: tuple[int, int], order: int, jockeying: bool) -> Expr:
    """Return the flow out of one state less the flow into it, from the moves of every state near it."""
    near = product(range(state[0] + 2), range((order if jockeying else state[1] + order) + 1))
    return sympy.Add(
        *(
            rate * p[source] * ((source == state) - (target == state))
            for source in near
            for when, rate, target in steps(*source, order, lam, jockeying)
            if when and state in (source, target)
        )
    )


def _balance_residuals(s: Setting, region: Region, stated: Expr) -> Iterator[Expr]:
    """Compare an equation with the flows of its whole region, and then with those of single states."""
    yield sympy.expand(residual(stated) + region.imbalance(lambda m, n: p[m, n]))
    for counts in product(range(2), repeat=3):
        free = dict(zip((walk.i, walk.j, walk.k), map(sympy.Integer, counts), strict=True))
        point = {letter: sympy.Add(value).xreplace(free) for letter, value in region.inside.items()}
        state_m, state_n = map(int, sympy.Tuple(*region.state).xreplace(point))
        found = net_outflow(s.walk.steps, (state_m, state_n), int(point[r]), region.jockeying)
        yield sympy.expand(residual(stated).xreplace(point) - found)


def _step(
    s: Setting, name: str, regions: Sequence[Region], reason: str, place: str, void: Sequence[int] = ()
) -> Step:
    def prove(*equations: Expr) -> Evidence:
        pairs = zip(regions, equations, strict=True)
        return cancelled(
            (rest for region, stated in pairs for rest in _balance_residuals(s, region, stated)),
            "each of the model's moves is solved for its source, with symbols for m and n; listing the moves "
            "into the first few states gives the same",
        )

    return s.step(name, [balance(region) for region in regions], reason, place, prove, ["random_walk"], void)


def jockeying_step(s: Setting) -> Step:
    """Return the balance equations of the walk with jockeying."""
    regions = walk.strip(jockeying=True)
    *_, zero, one, last_but_one, last, middle = regions
    if s.order in (1, 2):
        regions, gaps = [region for region in regions if region.order == s.order], "n = 0, ..., r"
    elif s.order == 3:
        regions, gaps = [zero, one, last_but_one, last], "n = 0, 1, 2, 3"
    else:
        regions = [zero, one, middle, last_but_one, last]
        gaps = f"{'' if s.order else 'r >= 3 and '}n = 0, n = 1, 1 < n < r - 1, n = r - 1 and n = r"
    reason = (
        f"With jockeying, a job changes queues rather than let n pass r. The equations are for m >= r, "
        f"{gaps}."
    )
    return _step(s, "jockeying_balance", regions, reason, "(5.2)-(5.6)")


def work_drifts(regions: Sequence[Region]) -> list[Expr]:
    """Return the rate at which the work 2m + n is expected to change, in each region."""
    return [region.drift(lambda m, n: 2 * m + n) for region in regions]


def _random_walk(s: Setting) -> Step:
    load = s.letters.load(s.walk.load)
    values = s.meanings | {load: s.walk.load}

    def prove(statement: Expr) -> Evidence:
        try:
            confirm(s.walk)
        except UnsupportedError as error:
            return Evidence("failed", str(error))
        own = {r: s.walk.phases, lam: s.walk.relative_rate}
        drifts = work_drifts(walk.both_busy(s.walk.jockeying))
        return proved(
            [
                *(residual(relation).xreplace(values) for relation in statement),
                *(drift.xreplace(own) - 2 * (s.walk.load - 1) for drift in drifts),
            ],
            "the model's moves are those of two such queues, and the work drifts at the rate 2 (load - 1) "
            "while both servers are busy",
        )

    meanings = (equation(letter, value) for letter, value in s.meanings.items())
    return Step(
        "random_walk",
        sympy.Tuple(*meanings, equation(load, (lam * r / 2).xreplace(s.renaming(r, lam)))),
        f"A job is {counted(s.walk.phases, 'exponential phase')} of work, and joins the queue that holds "
        f"fewer phases. These are the rate and the load, with time measured in means of one phase.",
        f"{PAPER}, section 2",
        prove,
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the model's letters and its balance equations."""
    yield _random_walk(s)
    if s.walk.jockeying:
        return
    near_vertical, in_strip = ("", "") if s.order == 1 else ("0 < m < r and for ", "1 < n <= r, ")
    if s.order == 2:
        near_vertical, in_strip = "m = 1 and for ", "n = 2, "
    yield _step(
        s, "inner_balance", [walk.INTERIOR], "Flow out equals flow in, for m >= r and n > r.", "(2.1)"
    )
    yield _step(
        s,
        "vertical_balance",
        [walk.NEAR_VERTICAL, walk.VERTICAL],
        f"No arrival leads to a state with m < r and n > r. This is for {near_vertical}m = 0.",
        "(2.2), (2.3)",
        void=[0],
    )
    yield _step(
        s,
        "horizontal_balance",
        [walk.STRIP, walk.NEAR_HORIZONTAL, walk.HORIZONTAL],
        f"An arrival can turn the shorter queue into the longer one, and lead to n <= r. This is for m >= r, "
        f"with {in_strip}n = 1 and n = 0.",
        "(2.4)-(2.6)",
        void=[0],
    )
