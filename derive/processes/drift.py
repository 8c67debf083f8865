"""Whether the unbounded variable of a chain comes back from high levels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy.polys.constructor import construct_domain

from derive import values
from derive.errors import TooLargeError, UnstableError, UnsupportedError
from derive.processes.components import Move
from derive.processes.elimination import eliminate, eliminate_in_floats, elimination_order
from derive.processes.growth import Growth, growth
from derive.values import Expr

_FEW_PHASES = 40
_MOST_EXACT_PRODUCTS = 300_000
_CLEAR = 1e-4
"""A relative drift that floats decide: their elimination errs by less than a rounding times phases cubed."""

_ROUNDINGS = 1e-12
"""More than the relative error of a sum over the moves from one phase."""


def _verdict(transient: bool) -> str:
    return "the chain may never reach a steady state" if transient else "the chain has no steady state"


@dataclass(frozen=True)
class Drift:
    """A class of phases that high levels never leave, and from which no rule jumps to a fixed level.

    The chain is stable if in each such class the level falls faster than it rises (Neuts 1981).
    """

    level: Expr
    size: int
    moves: Sequence[Move]
    """The moves between the phases of the class, which are numbered from 0."""
    where: str
    """Names the class in a message."""
    transient: bool = False
    """Whether these phases lie outside the chain's closed class of states."""

    @property
    def is_trapped(self) -> bool:
        """Whether every round trip through the phases ends at the level where it began."""
        leaving: dict[int, list[Move]] = defaultdict(list)
        for move in self.moves:
            leaving[move.source].append(move)
        heights, queue = {0: 0}, [0]
        for move in (move for phase in queue for move in leaving[phase]):
            queue += [] if move.target in heights else [move.target]
            if heights.setdefault(move.target, height := heights[move.source] + move.jump) != height:
                return False
        return True

    @property
    def is_always_left(self) -> bool:
        """Whether the class is transient and has no drift. The level then comes back, if only slowly."""
        return self.transient and values.is_zero(self.rough_flows[0] - self.rough_flows[1])

    def _flows(self, weights: Sequence[Any], rates: Sequence[Any]) -> list[Any]:
        """Return the flows up and down, in floats or in the numbers of a field."""
        flows = [
            (move.jump, weights[move.source] * rate) for move, rate in zip(self.moves, rates, strict=True)
        ]
        return [sum(abs(jump) * flow for jump, flow in flows if jump * way > 0) for way in (1, -1)]

    @cached_property
    def flows(self) -> tuple[Expr, Expr]:
        """The mean numbers of levels that are moved up, and down, in a unit of time."""
        sources, targets = np.array([move[:2] for move in self.moves], int).reshape(-1, 2).T
        order, work = elimination_order(self.size, sources, targets)
        if work > _MOST_EXACT_PRODUCTS:
            raise TooLargeError(
                f"the exact load over {self.size:,} phases is needed, and takes too much work"
            )
        field, rates = construct_domain([sympy.S.One, *(move.rate for move in self.moves)], field=True)
        listed = zip(sources.tolist(), targets.tolist(), rates[1:], strict=True)
        weights = eliminate(listed, order, field.one)
        up, down = (field.to_sympy(flow / sum(weights)) for flow in self._flows(weights, rates[1:]))
        return sympy.factor(up), sympy.factor(down)

    @cached_property
    def load(self) -> Expr:
        """The speed upwards over the speed downwards."""
        up, down = self.flows
        return sympy.oo if down == 0 else up / down

    @cached_property
    def _float_rates(self) -> list[float]:
        """The rates of the moves, if all are numbers of a moderate size."""
        floats = {}
        for key, rate in {id(move.rate): move.rate for move in self.moves}.items():
            if rate.is_Rational and max(abs(rate.p), rate.q) < 1e100:
                floats[key] = rate.p / rate.q
            elif rate.is_number:
                floats[key] = float(rate)
            if not 1e-100 < floats.get(key, 0) < 1e100:
                return []
        return [floats[id(move.rate)] for move in self.moves]

    def _falls_in_every_phase(self) -> bool:
        """Say whether the level, with a height added for each phase, is expected to fall in all of them.

        The heights solve Poisson's equation for the phases, in floats. Any that pass show that the class is
        stable (Foster's criterion), so their errors do not matter.
        """
        if not (rates := self._float_rates):
            return False
        size, heights = self.size, [0.0]
        if size > 1:
            sources, targets, _, jumps = zip(*self.moves, strict=True)
            rows = np.array(sources)
            system = np.bincount(rows * size + targets, rates, size * size).reshape(size, size)
            system.flat[:: size + 1] -= system.sum(1)
            system[:, 0] = 1  # the first height is 0, and its place holds the mean drift
            try:
                heights += np.linalg.solve(system, -np.bincount(rows, np.multiply(rates, jumps), size))[
                    1:
                ].tolist()
            except np.linalg.LinAlgError:
                return False
        drifts = [0.0] * size
        for (source, target, _, jump), rate in zip(self.moves, rates, strict=True):
            rise = heights[target] - heights[source]
            drifts[source] += rate * (jump + rise + _ROUNDINGS * (abs(jump) + abs(rise)))
        return all(drift < 0 for drift in drifts)

    @cached_property
    def _in_floats(self) -> list[float] | None:
        """The ``flows`` in floats, if those tell which is the larger."""
        if not (rates := self._float_rates):
            return None
        table = np.zeros((self.size, self.size))
        for move, rate in zip(self.moves, rates, strict=True):
            table[move.source, move.target] += rate
        if (weights := eliminate_in_floats(table)) is None:
            return None
        up, down = self._flows(weights.tolist(), rates)
        return [up, down] if abs(up - down) > _CLEAR * (up + down) > 1e-150 * max(rates) else None

    @cached_property
    def rough_flows(self) -> Sequence[Expr]:
        """The ``flows``, in floats if there are many phases and floats tell which is the larger."""
        if self.size > _FEW_PHASES and self._in_floats:
            return list(map(values.exact, self._in_floats))
        return self.flows

    def check(self) -> None:
        """Raise ``UnstableError`` if the level is known not to fall faster than it rises."""
        if self._falls_in_every_phase() or (self._in_floats and self._in_floats[0] < self._in_floats[1]):
            return
        if values.at_least(*self.rough_flows):
            raise UnstableError(self.instability(*map(values.show, self.rough_flows)))

    def instability(self, up: str, down: str) -> str:
        """Say that the level rises at least as fast as it falls."""
        return (
            f"{_verdict(self.transient)}: at high levels{self.where}, {self.level} rises by {up} and falls "
            f"by {down} in a unit of time, and it must fall faster than it rises"
        )


@dataclass(frozen=True)
class Trend:
    """The rates of a birth-death chain at high levels, as formulas in the ``level``."""

    level: Expr
    birth: Expr
    death: Expr
    transient: bool = False
    """Whether the high levels lie outside the chain's closed class of states."""

    @cached_property
    def ratio(self) -> Expr:
        """The ratio p(n + 1)/p(n)."""
        return self.birth / self.death.xreplace({self.level: self.level + 1})

    def _growth(self, ratio: Expr) -> Growth:
        """Factoring is slow, and needed only if the largest terms cancel or the result has to be tidied."""
        if ratio.free_symbols == {self.level}:
            with suppress(UnsupportedError):
                if (found := growth(ratio, self.level)).factor.is_Rational:
                    return found
        return growth(sympy.factor(ratio) if ratio.is_rational_function(self.level) else ratio, self.level)

    def limit(self, ratio: Expr) -> Expr:
        """Return the limit of a positive ratio as the level rises."""
        found = self._growth(ratio)
        trend = values.sign(found.base - 1)
        if (trend := values.sign(found.power) if trend == 0 else trend) is None:
            if values.sign(sympy.expand_log(sympy.log(found.base), force=True)) == -1:
                return sympy.S.Zero
            raise UnsupportedError(f"the limit of {ratio} depends on its symbols: give them numbers")
        return sympy.oo if trend > 0 else found.factor if trend == 0 else sympy.S.Zero

    @cached_property
    def load(self) -> Expr:
        """The limit of the birth rate over the death rate, at one level or across a cut if that is more."""
        if self.death == 0:
            return sympy.oo
        steps = self.limit(self.birth / self.death)
        return steps if self.transient else sympy.Max(self.limit(self.ratio), steps)

    def check(self) -> None:
        """Raise ``UnstableError`` if the ratios are known to have no finite sum of products.

        Raises:
            UnsupportedError: If the ratios tend to 1 and that does not make the chain unstable.
        """
        if not values.at_least(self.load, 1):
            return
        n = self.level
        rates = f"at high levels {n} rises at the rate {self.birth} and falls at the rate {self.death}"
        if self.load == 1:
            # By Gauss's test, rational ratios 1 - a/n + O(1/n**2) have a finite sum just when a > 1.
            is_known = self.ratio.is_rational_function(n) and not self.transient
            excess = sympy.factor(n * (1 - self.ratio)) if is_known else None
            if excess is None or (excess != 0 and not values.at_least(sympy.S.One, self.limit(excess))):
                raise UnsupportedError(
                    f"{rates}, whose ratio tends to 1: covered are chains in which it tends to less than 1, "
                    f"so that the probabilities fall at least geometrically"
                )
        limit = "infinity" if self.load == sympy.oo else values.show(self.load)
        is_plain = self.death == 0 or self.load == self.limit(self.birth / self.death)
        ratio = "their ratio" if is_plain else f"the first at {n}, over the second at {n} + 1,"
        raise UnstableError(
            f"{_verdict(self.transient)}: {rates}; {ratio} tends to {limit}, and must tend to less than 1"
        )
