"""The work that a check may do. It is estimated from the size of a model, so no verdict depends on a clock.

The unit is roughly the work of a millisecond. The estimates are fitted to timings, and only their order of
magnitude matters.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

from derive.laws.general import Deterministic, Gamma, Lognormal, Uniform, Weibull
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.models.base import Model
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.processes.ruled import BirthDeath, RuleChain
from derive.values import Expr

_MOST_LOST_DIGITS = 4000
MOST_LEVELS = 2000
"""A birth-death chain is summed level by level, and a check does not start on more than these."""


class OverBudget(Exception):
    """A piece of work was not started, since it would cost too much."""


class Budget:
    """The work that is ``left``. Outside ``allowing`` there is no limit."""

    def __init__(self) -> None:
        self.left = math.inf
        self._most = math.inf

    def spend(self, cost: float) -> None:
        """Pay for a piece of work that is about to be done, or raise ``OverBudget``."""
        if cost > min(self.left, self._most) or cost == math.inf:
            raise OverBudget
        self.left -= cost

    @contextmanager
    def allowing(self, total: float) -> Iterator[None]:
        """Give the enclosed work a budget of its own."""
        saved = self.left, self._most
        self.left, self._most = total, math.inf
        try:
            yield
        finally:
            self.left, self._most = saved

    @contextmanager
    def each_at_most(self, cost: float) -> Iterator[None]:
        """Refuse any one piece of the enclosed work that costs more than this."""
        saved, self._most = self._most, min(cost, self._most)
        try:
            yield
        finally:
            self._most = saved


def decades(x: Expr) -> float:
    """Return how many powers of ten a number is from 1, or 0 if it is zero or not rational."""
    return abs(math.log10(abs(x.p)) - math.log10(x.q)) if x.is_Rational and x.p else 0.0


def _binomial(n: int, k: int) -> float:
    return math.exp(min(math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1), 30))


def _for_digits(digits: float) -> float:
    """Return the cost of arithmetic with so many digits, relative to that with 40."""
    return float(((200 + min(digits, _MOST_LOST_DIGITS)) / 240) ** 1.6)


def _levels_summed(chain: BirthDeath, load: Expr) -> float:
    """Return about how many levels it takes until the probabilities fall away; infinity if too many."""
    levels = 16
    while levels <= MOST_LEVELS and 2 * chain.trend.ratio.subs(chain.level, chain.first + levels) > 1 + load:
        levels *= 2
    if levels > MOST_LEVELS or (1 - load) * MOST_LEVELS < 50:
        return math.inf
    return levels + 50 / float(1 - load)


def solve_cost(model: Model, load: Expr, digits: int | None, spread: float, orders: int) -> float:
    """Estimate the work of ``solve``.

    Args:
        model: A model with a number for every symbol.
        load: Its load, as a rational number.
        digits: The digits asked for, or None for the default, which starts in hardware floats.
        spread: How many powers of ten the most extreme of its other parameters is from 1.
        orders: The sum of the values that its whole-number symbols were given.
    """
    light, heavy = decades(load), decades(1 - load)
    working = (digits or 30) + 2 * heavy + 2 * spread
    floats = digits is None and heavy < 7 and spread < 7
    process = model.process()
    if isinstance(process, QueueProcess) and process.renewal_arrivals:
        return _queue_cost(process, light, working, floats)
    if isinstance(process, GeneralServiceProcess):
        roots = int(process.arrival.phases * process.servers) - 1
        samples, integral = (
            len(getattr(process.service, "samples", ())),
            isinstance(process.service, Lognormal | Weibull),
        )
        return (
            (20 + 10 * roots) * (30 if integral else 1 + samples / 50) * _for_digits(working + roots * light)
        )
    if isinstance(process, RoomProcess):
        # A long room is solved by its roots, so that more places cost no more.
        width, levels = min(process.unlimited.width, 10**6), process.unlimited.in_service + 10
        return (10 + levels * (1 + width**3 / 1000)) * _for_digits(working)
    if isinstance(process, BirthDeath):
        return (20 + len(process.states) + _levels_summed(process, load) / 3) * _for_digits(working)
    if isinstance(process, RuleChain):
        return (20 + len(process.states) ** 1.5 / 5) * (1 + heavy / 4) * _for_digits(working)
    if isinstance(process, QuadrantWalk):
        r = int(process.phases)
        if digits is None and light < 9 and heavy < 13:
            return 8 + r * r / 8
        return 20 * r**3 * _for_digits(working + 2 * light) ** 3
    size = max(orders, process.in_service, 4)
    cost = 10 + size**2 / 2 + size**3 / 200
    # The roots are followed in small steps, and rates that are far apart take many more of them.
    return cost * (1 + (heavy / 4) ** 3 + 2 * spread) * _for_digits(working + size * light)


def _queue_cost(queue: QueueProcess, light: float, working: float, floats: bool) -> float:
    """Return the work for a queue at the load 10**-light, with ``working`` digits unless ``floats`` do."""
    arrival, c = queue.arrival, int(queue.servers)
    terms = math.prod(_binomial(r + count - 1, count) for r, count in queue.shape)
    states = math.prod(_binomial(r + count, count) for r, count in queue.shape)
    # In light traffic the wait is far smaller than the terms that sum to it, and those digits are lost.
    rarity = c * (light - (1 - 10**-light) / math.log(10)) if terms > 1.5 else 0
    if isinstance(arrival, PhaseLaw):
        k = int(arrival.phases)
        lost = min(k, 10 * max(r for r, _ in queue.shape)) * rarity
        if queue.erlang_server:
            return (2 + terms / 4 + k / 50) * _for_digits(working + lost)
        explicit_roots = all(isinstance(law, Erlang) or law.phases < 3 for law, _ in queue.services)
        roots = 0 if explicit_roots else 3 * terms
        if floats and lost < 6:
            return 2 + c / 3 + c**2 / 2000 + roots + states * (k + 2) / 100 + c * terms**3 / 2e6
        cost = 3 + c**2 / 2000 + 5 * roots + states * (k + 4) / 10 + c * terms**3 / 4000
        return cost * _for_digits(working + lost)
    cost = 8 + (3 * terms if queue.erlang_server else 2 * states + c * terms**3 / 1000)
    samples = len(getattr(arrival, "samples", ()))
    if samples or isinstance(arrival, Deterministic):  # no interarrival time is short: waits are rarer
        return cost * (1 + samples / 50) * _for_digits(working + terms * rarity * 10 ** min(light, 4) / 3)
    if isinstance(arrival, Gamma | Uniform):
        return cost * _for_digits(working + c * light)
    return 3 * cost * ((working + 2 * light) / 40) ** 3  # the transform is an integral
