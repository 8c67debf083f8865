"""Section 2: the balance equations (2.1)-(2.6), and those with jockeying, (5.2)-(5.6)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import sympy

from derive.methods.compensation import walk
from derive.methods.compensation.series import p
from derive.methods.compensation.walk import Region, lam, r
from derive.models.shortest_delay import transitions
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import checked, equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr


def balance(region: Region) -> Expr:
    """Return the equation of a region's states: flow out is flow in."""
    return equation(*region.flows(lambda m, n: p[m, n]))


def _net_outflow(state: tuple[int, int], order: int, jockeying: bool) -> Expr:
    """Find one state's equation by going through the moves of every state near it."""
    near = product(range(state[0] + 2), range((order if jockeying else state[1] + order) + 1))
    return sympy.Add(
        *(
            rate * p[source] * ((source == state) - (target == state))
            for source in near
            for when, rate, target in transitions(*source, order, lam, jockeying)
            if when and state in (source, target)
        )
    )


def _matches(region: Region) -> Iterator[bool]:
    stated = residual(balance(region))
    for counts in product(range(3), repeat=3):
        free = dict(zip((walk.i, walk.j, walk.k), map(sympy.Integer, counts), strict=True))
        point = {letter: sympy.Add(value).xreplace(free) for letter, value in region.inside.items()}
        state_m, state_n = map(int, sympy.Tuple(*region.state).xreplace(point))
        found = _net_outflow((state_m, state_n), int(point[r]), region.jockeying)
        yield sympy.expand(stated.xreplace(point) - found) == 0


def _step(s: Setting, name: str, regions: Sequence[Region], reason: str, place: str) -> Step:
    def establish() -> Evidence:
        outcomes = (outcome for region in regions for outcome in _matches(region))
        return checked(
            outcomes, "exactly, against the moves of single states, for the smallest r, m and n of each"
        )

    return s.step(name, [balance(region) for region in regions], reason, place, establish)


def jockeying_step(s: Setting) -> Step:
    """Return the balance equations of the walk with jockeying."""
    regions = walk.strip(jockeying=True)
    if s.order in (1, 2):
        regions, gaps = [region for region in regions if region.order == s.order], "n = 0, ..., r"
    else:
        *_, zero, one, last_but_one, last, middle = regions
        regions = [zero, one, *[middle] * (s.order != 3), last_but_one, last]
        gaps = (
            "n = 0, 1, 2, 3"
            if s.order == 3
            else "r >= 3 and n = 0, n = 1, 1 < n < r - 1, n = r - 1 and n = r"
        )
    return _step(
        s,
        "jockeying_balance",
        regions,
        "With jockeying, a job changes lines rather than let n pass r. The equations are for m >= r, "
        f"{gaps}.",
        "(5.2)-(5.6)",
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the model's letters and its balance equations."""
    model, (order, rate) = s.model, s.written(sympy.Tuple(r, lam))
    meanings = {order: model.service.k, rate: model.relative_rate}
    load = model.load if model.load.is_Atom else s.letters.symbol("rho")
    work = lam * r / 2
    step = s.step(
        "random_walk",
        [work],
        "A job is r phases of work. The unit of time is the mean of one phase, and lambda is the arrival "
        "rate in that unit. In the state (m, n), the shorter line holds m phases and the longer m + n. The "
        "last equation gives the load, which must be below 1.",
        "section 2",
        lambda: proved(
            [
                s.written(work).xreplace(meanings) - model.load,
                walk.INTERIOR.drift(lambda m, n: 2 * m + n) + 2 - 2 * work,
            ],
            "the work drifts at the rate 2 (load - 1) while both servers are busy",
        ),
    )
    stated = [equation(*pair) for pair in meanings.items() if pair[0] != pair[1]]
    yield replace(step, statement=sympy.Tuple(*stated, equation(load, step.statement)))
    if model.jockeying:
        return
    several = s.order != 1
    yield _step(
        s, "inner_balance", [walk.INTERIOR], "Flow out equals flow in, for m >= r and n > r.", "(2.1)"
    )
    yield _step(
        s,
        "vertical_balance",
        [*[walk.NEAR_VERTICAL] * several, walk.VERTICAL],
        f"No arrival leads to a state with m < r and n > r. This is for {'0 < m < r and for ' * several}m = "
        "0.",
        "(2.2), (2.3)",
    )
    yield _step(
        s,
        "horizontal_balance",
        [*[walk.STRIP] * several, walk.NEAR_HORIZONTAL, walk.HORIZONTAL],
        "An arrival can turn the shorter line into the longer, and lead to n <= r. This is for m >= r, with "
        f"{'1 < n <= r, ' * several}n = 1 and n = 0.",
        "(2.4)-(2.6)",
    )
