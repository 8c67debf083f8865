"""A chain that is given by rules, solved once in float64 with an estimate of each result's error.

This comes before the solves in python-flint, and is the batch axis of a sweep. What it does not give raises
``Imprecise``.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy

from derive.processes.evaluation import Exact
from derive.processes.observables import Observable, monomials
from derive.processes.ruled import BirthDeath, RepeatingLevels, RuleChain, UnboundedChain
from derive.values import Expr
from numeric.batch_axis import WIDEST, Numbers
from numeric.mixtures.laws import CountLaw
from numeric.precision.adaptive import MARGIN
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.precision.perturbation import Perturbation
from numeric.rules.blocks import Blocks, Linear, distinct
from numeric.rules.laws import Support
from numeric.rules.steady_state import ChainSteadyState
from numeric.rules.tails import HIGHEST_DEGREE, Band, Products, Repeating, Tail, ratio_coefficients, weighted
from numeric.separation.factored.laws import FACTORED, SAFETY, needs_roots
from numeric.separation.room.listed_laws import at_places
from numeric.steady_state import MAX_TERMS

_UNDERFLOW = 1e-200
_LEFT_OUT = (1e-40, 1e-100)
"""The share of the flow at which the levels are cut off: for a single model, and in a sweep."""

_LEAST_BLOCK = (32, 5)
"""The states that are eliminated together, in the same two cases."""


class Layout:
    """What is the same at all rates. It raises ``Imprecise`` for a chain that floats cannot describe."""

    def __init__(self, chain: RuleChain, batch_axes: int) -> None:
        if chain.columns.dtype == object or abs(getattr(chain, "first", 0)) > 2**31:
            raise Imprecise("the variables are too large")
        if (
            isinstance(chain, RepeatingLevels)
            and len(chain.phases) * max(chain.reach, chain.depth) > MAX_TERMS
        ):
            raise Imprecise("the repeating levels are too wide")
        self.chain, self.band = chain, Band(chain) if isinstance(chain, RepeatingLevels) else None
        sources, targets, rates = chain.listed
        exact, slots = distinct([*rates, *(self.band.rates if self.band else ())])
        self.rates, self.band_slots = Linear(exact), slots[len(rates) :]
        size, slots = len(chain.states), slots[: len(rates)]
        if band := self.band:
            size += band.size
            sources = np.concatenate([sources, band.direct[0], band.returning[0]])
            targets = np.concatenate([targets, band.direct[1], band.returning[1]])
            returning = len(exact) + np.arange(len(band.returning[0]))
            slots = np.concatenate([slots, self.band_slots[band.direct[2]], returning])
        self.blocks = Blocks(size, sources, targets, slots, _LEAST_BLOCK[batch_axes])
        self.ratio = Linear(ratio_coefficients(chain)) if isinstance(chain, BirthDeath) else None
        self.observable = lru_cache(maxsize=32)(lambda expr: Observable(chain, expr))


def checked(linear: Linear, numbers: Numbers, may_vanish: bool = False) -> tuple[Array, Array]:
    """Return rates and their largest relative error. That is NaN unless all are positive and moderate."""
    rates, errors = linear(numbers)
    fine = ((rates > 1 / WIDEST) & (rates < WIDEST)) | (may_vanish & (errors == 0))
    shares = np.where(fine, errors / (rates + _UNDERFLOW), np.nan)
    return rates, shares.max(-1, keepdims=True, initial=0)


class FloatSteadyState(ChainSteadyState):
    """Results have the axes (copy, point of a sweep). ``valid`` says which points have this structure."""

    arithmetic = FACTORED

    def __init__(self, layout: Layout, numbers: Numbers, valid: Array) -> None:
        self._layout, self._numbers, self.process = layout, numbers, layout.chain
        rates, rounding = checked(layout.rates, numbers)
        if not (valid := valid & (rounding < 1e-12)).any():
            raise Imprecise("floats do not hold these rates")
        if valid.ndim > 1:  # the others get the rates of a valid point, so that they slow nothing down
            rates = np.broadcast_to(rates, (len(valid), rates.shape[-1]))
            rates = np.where(valid, rates, rates[valid.argmax()])
        self._tail: Tail | None = None
        self._listed = self._solve(rates, np.where(valid, rounding, np.nan))
        self._total = self._listed.sum(-1, keepdims=True)
        if self._tail:
            self._by_phase: Array = self._tail.power_sum(self._tail.top, None, 0)
            self._total = self._total + self._by_phase.sum(-1, keepdims=True)

    def _solve(self, rates: Array, rounding: Array) -> Array:
        layout, chain, floor = self._layout, self.process, _LEFT_OUT[self._numbers.batch_axes]
        if band := layout.band:
            returns, step, residual = band.solve(rates[..., layout.band_slots], floor)
            found = layout.blocks.solve(np.concatenate([rates, returns], -1), rounding + residual, floor)
            # The drift may rest on the rates of a long path through the phases.
            each = residual + (4 + band.width / 4) * rounding + 2 * FLOAT.eps
            self._tail = Repeating(band, found[..., -band.size :], step, each, floor)
            return found[..., : -band.size]
        found = layout.blocks.solve(rates, rounding, _UNDERFLOW)
        if not layout.ratio:
            return found
        assert isinstance(chain, BirthDeath)
        coefficients, error = checked(layout.ratio, self._numbers, may_vanish=True)
        self._tail = tail = Products(chain.first + 1, found[..., -1:], coefficients, error, floor)
        return found * tail.scale

    def copies(self, pair: Array, draw: int) -> Array:
        """Return a pair of weights as probabilities with perturbed copies. It has a last axis."""
        total, error = self._total
        found, signs = pair[0] / total, Perturbation(FLOAT, total.ndim - 1, draw)(np.ones(1), 1) - 1
        return found + signs * ((pair[1] + np.abs(found) * error) / total * (SAFETY / MARGIN))

    def _values(self, values: Sequence[Exact]) -> tuple[Array, Array]:
        """Only the rates have been screened, so any other term must be a plain product of symbols."""
        linear = Linear(values)
        for term in set(linear.terms) - set(self._layout.rates.terms):
            powers = term.as_powers_dict().items() if term.free_symbols else ()
            if not all(x.is_Symbol and k.is_Integer for x, k in powers) or sum(abs(k) for _, k in powers) > 4:
                raise Imprecise("the error of this expression is not known")
        found, errors = linear(self._numbers)
        return found, 4 * errors

    def _above(self, tail: Tail, observable: Observable) -> Array:
        chain = self.process
        assert isinstance(chain, UnboundedChain)
        if observable.expr == chain.level:
            return tail.power_sum(tail.top, None, 1).sum(-1)
        if observable.expr in chain.variables:
            place = chain.phase(chain.variables).index(observable.expr)
            return weighted(self._by_phase, np.array([phase[place] for phase in chain.phases], float))
        groups: dict[tuple[int, int | None, int], list[tuple[int, Expr]]] = defaultdict(list)
        for phase, start, end, formula in observable.ranges:
            terms = monomials(formula, chain.level)
            if terms is None or any(term.base != 1 or term.degree > HIGHEST_DEGREE for term in terms):
                raise Imprecise("this is no polynomial of a low degree")
            if max(start, end or 0) > 2**31:
                raise Imprecise("the level is too high for floats")
            for term in terms:
                groups[start, end, term.degree].append((phase, term.factor))
        found = 0 * self._total[..., 0]
        for key, members in groups.items():
            phases, factors = zip(*members, strict=True)
            found = found + weighted(tail.power_sum(*key)[..., list(phases)], *self._values(factors))
        return found

    def weight(self, expr: Expr) -> Array:
        """Return the mean of an expression times the total weight, as a pair with a last axis of one."""
        observable = self._layout.observable(expr)
        found = weighted(self._listed[..., observable.places], *self._values(observable.values))
        return (found + self._above(self._tail, observable) if self._tail else found)[..., None]

    def mean(self, expr: Expr) -> Array:
        return self.copies(self.weight(expr), 0)[..., 0]

    def variance(self, symbol: Expr) -> Array:
        """Return that of a variable. An error in the weights counts for its distance from the mean."""
        (total, error), mean = self._total, self.weight(symbol)
        if self._tail:
            second, first = self.weight(symbol**2), mean[0] / total
            found = second[0] - first * mean[0]
            pair = [found, second[1] + 2 * np.abs(first) * mean[1] + first**2 * error]
            return self.copies(np.array(pair), 1)[..., 0]
        distances = self.process.columns[self.process.variables.index(symbol)] - mean[0] / total
        spread = weighted(self._listed, distances**2)[..., None]
        spread[1] += (mean[1] + np.abs(mean[0]) * error / total) ** 2 / total
        return self.copies(spread, 1)[..., 0]

    def law(self, support: Support) -> FloatLaw:
        chances, places = self._listed, support.places
        if self._tail and not support.is_level:
            chances = np.concatenate([chances, self._by_phase], -1)
        order = np.argsort(places, kind="stable")
        masses = np.add.reduceat(
            chances[..., order], np.searchsorted(places[order], range(len(support.listed))), -1
        )
        return FloatLaw(self, support, masses, self._tail if support.is_level else None)

    def probabilities(self, states: Sequence[object]) -> Array:
        chain, found = self.process, []
        for state in map(chain.read, states):
            if state in chain.places:
                found.append(self._listed[..., chain.places[state]])
                continue
            if not (self._tail and isinstance(chain, UnboundedChain) and chain.occurs(state)):
                raise Imprecise("the state does not occur")
            rows = self._tail.at(np.array([min(state[chain.axis], 2**40)]))
            found.append(rows[..., 0, chain.phases.index(chain.phase(state))])
        return self.copies(np.stack(found, -1), 2)

    @property
    def roots(self) -> Array:
        needs_roots("a root")

    @property
    def for_decay_rates(self) -> ChainSteadyState:
        needs_roots("a decay rate")


class FloatLaw(CountLaw):
    """The law of a variable, from the ``masses`` of its listed values and, for the level, the ``tail``."""

    arithmetic, pointwise = FACTORED, True

    def __init__(self, solved: FloatSteadyState, support: Support, masses: Array, tail: Tail | None) -> None:
        self._solved, self._symbol, self._tail = solved, support.symbol, tail
        self._values, self._masses = support.listed.astype(np.int64), masses
        self.lowest = int(support.lowest)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """The mass, the lower side and the upper side, at a value with so many listed values up to it."""
        masses, none = self._masses, 0 * self._masses[..., :1]
        beyond = self._tail.onward(np.array([self._tail.top])) if self._tail else none
        own = np.concatenate([none, masses], -1)
        return own, own.cumsum(-1), np.concatenate([masses, beyond], -1)[..., ::-1].cumsum(-1)[..., ::-1]

    def _at(self, which: int, n: Array) -> Array:
        if np.abs(n).max() > 2**30:
            raise Imprecise("the value is too large for floats")
        n, tail = n.astype(np.int64), self._tail
        places = np.searchsorted(self._values, n, "right")
        found = at_places(self._tables[which], places)
        if which == 0:
            found = found * (self._values[places - 1] == n)
        if tail and (high := n >= tail.top).any():
            levels = np.maximum(n, tail.top)
            above = tail.onward(levels + 1) if which else tail.at(levels).sum(-1)
            if which == 1:
                whole = self._tables[2][..., :1]
                above = np.array([whole[0] - above[0], whole[1] + above[1]])
            found = np.where(high, above, found)
        copies = self._solved.copies(found, 3 + which)
        return copies - np.maximum(copies[0] - 1, 0)  # a rounding may have taken it past 1

    def pmf(self, n: Array) -> Array:
        return self._at(0, n)

    def cdf(self, n: Array) -> Array:
        return self._at(1, n)

    def sf(self, n: Array) -> Array:
        return self._at(2, n)

    def moment(self, order: int) -> Array:
        return self._solved.mean(self._symbol ** sympy.Integer(order))

    def variance(self) -> Array:
        return self._solved.variance(self._symbol)

    def pgf(self, z: Array) -> Array:
        needs_roots("a generating function")

    @cached_property
    def decay_rate(self) -> Array | None:
        needs_roots("a decay rate")
