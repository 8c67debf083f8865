"""A chain that is given by rules, solved once in float64 with an estimate of each result's error.

This comes before the solves in python-flint, and is the batch axis of a sweep. What it does not give raises
``Imprecise``.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy

from derive.processes.evaluation import Exact
from derive.processes.observables import Observable, monomials
from derive.processes.ruled import BirthDeath, RepeatingLevels, RuleChain, UnboundedChain
from derive.values import Expr
from numeric.batch_axis import WIDEST, Numbers
from numeric.mixtures.laws import CountLaw
from numeric.precision.adaptive import MARGIN
from numeric.precision.arithmetic import EXTENDED, FLOAT, Array, Imprecise
from numeric.precision.perturbation import standard_noise
from numeric.rules.band import Band, Reduced
from numeric.rules.blocks import Blocks, Linear, OneBlock, distinct
from numeric.rules.laws import Support
from numeric.rules.steady_state import ChainSteadyState
from numeric.rules.tails import (
    HIGHEST_DEGREE,
    Products,
    Repeating,
    Tail,
    ratio_coefficients,
    weighted,
    with_powers,
)
from numeric.separation.factored.laws import FACTORED, SAFETY, needs_roots
from numeric.separation.room.listed_laws import at_places
from numeric.steady_state import MAX_TERMS

_UNDERFLOW = 1e-200
_LEFT_OUT = (1e-40, 1e-100)
"""The share of the flow at which the levels are cut off: for a single model at first, and in a sweep."""

_LEAST_BLOCK = (32, 5)
"""The states that are eliminated together, in the same two cases."""

_ONE_BLOCK = 140
_HEAVY = 1e-12
"""If a sum over the levels adds a larger relative error, heavy traffic is what costs the digits."""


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
        (sources, targets, rates), size = chain.listed, len(chain.states)
        exact, slots = distinct([*rates, *(self.band.rates if self.band else ())])
        self.rates, self.band_slots, slots = Linear(exact), slots[len(rates) :], slots[: len(rates)]
        if band := self.band:
            sources, targets = map(np.concatenate, zip((sources, targets), band.returning, strict=True))
            slots = np.concatenate([slots, np.arange(len(exact), len(exact) + len(band.returning[0]))])
        self.blocks = (
            OneBlock(size, sources, targets, slots)
            if size <= _ONE_BLOCK and not batch_axes
            else Blocks(size, sources, targets, slots, _LEAST_BLOCK[batch_axes])
        )
        self.ratio = Linear(ratio_coefficients(chain)) if isinstance(chain, BirthDeath) else None
        self.observable = lru_cache(maxsize=32)(lambda expr: Observable(chain, expr))


def checked(linear: Linear, numbers: Numbers, may_vanish: bool = False) -> tuple[Array, Array]:
    """Return rates and their largest relative error. That is NaN unless all are positive and moderate."""
    rates, errors = linear(numbers)
    fine = ((rates > 1 / WIDEST) & (rates < WIDEST)) | (may_vanish & (errors == 0))
    shares = np.where(fine, errors / (rates + _UNDERFLOW), np.nan)
    return rates, shares.max(-1, keepdims=True, initial=0)


class _Weights(NamedTuple):
    """A multiple of the steady state: pairs for the ``listed`` states, and for those and then each phase."""

    listed: Array
    with_phases: Array
    tail: Tail | None = None
    higher: Array | None = None
    """The sum of the weights in the tail, times their distance from its first level."""


class FloatSteadyState(ChainSteadyState):
    """Results have the axes (copy, point of a sweep). ``valid`` says which points have this structure.

    Nothing is solved until a quantity needs it.
    """

    arithmetic = FACTORED

    def __init__(self, layout: Layout, numbers: Numbers, valid: Array, floor: float | None = None) -> None:
        self._layout, self._numbers, self.process = layout, numbers, layout.chain
        rates, rounding = checked(layout.rates, numbers)
        if not (valid := valid & (rounding < 1e-12)).any():
            raise Imprecise("floats do not hold these rates")
        if valid.ndim > 1:  # the others get the rates of a valid point, so that they slow nothing down
            rates = np.broadcast_to(rates, (len(valid), rates.shape[-1]))
            rates, rounding = np.where(valid, rates, rates[valid.argmax()]), np.where(valid, rounding, np.nan)
        self._rates, self._rounding, self._floor = rates, rounding, floor or _LEFT_OUT[numbers.batch_axes]
        self._rough: FloatSteadyState | None = None
        """If there is one, the ``_reduced`` of this solve is that one's, refined in extended floats."""

    def retries(self) -> list[FloatSteadyState]:
        """Return the solves of a single model that may give what this one does not, the likelier first.

        One follows the levels until their flows underflow, for a tiny probability. One refines the matrix R,
        for heavy traffic. The last does both.
        """
        if not (tail := self._weights.tail):
            return []
        deeper = FloatSteadyState(self._layout, self._numbers, np.ones(1, bool), _UNDERFLOW)
        if not self._layout.band or EXTENDED.bits == FLOAT.bits:
            return [deeper]
        return [deeper if tail.error < _HEAVY else self._refined(), deeper._refined()]

    def _refined(self) -> FloatSteadyState:
        found = FloatSteadyState(self._layout, self._numbers, np.ones(1, bool), self._floor)
        found._rough = self
        return found

    @cached_property
    def _reduced(self) -> Reduced:
        band = self._layout.band
        assert band
        if self._rough:
            return band.refined(EXTENDED.array(band.rates), self._rough._reduced, self._floor)
        return band.solve(self._rates[..., self._layout.band_slots], self._floor)

    def _with_levels(self, band: Band) -> tuple[Array, Tail]:
        rates, reduced = self._rates, self._reduced
        floor = self._floor * (1 + reduced.residual / FLOAT.eps)
        listed = self._layout.blocks.solve(
            np.concatenate([rates, band.returns(reduced)], -1), self._rounding, floor
        )
        # An error in the rates out of k states moves no probability by more than 2k times as much.
        listed[1] += listed[0] * (2 * len(band.rising) * (reduced.residual + FLOAT.eps))
        rising = FLOAT.convert(reduced.ratio[..., band.rising, :])
        row = (listed[..., None, band.listed] @ rising)[..., 0, :]
        row[1] += floor * rates.max(-1, keepdims=True) * FACTORED.row_sums(reduced.times.mT)
        # The drift may rest on the rates of a long path through the phases.
        rounding, eps = (EXTENDED.eps,) * 2 if self._rough else (self._rounding, FLOAT.eps)
        each = FLOAT.convert(reduced.residual + (4 + band.width / 4) * rounding + eps)
        return listed, Repeating(band, row, reduced.ratio, each)

    @cached_property
    def _weights(self) -> _Weights:
        layout, chain = self._layout, self.process
        if layout.band:
            listed, tail = self._with_levels(layout.band)
        else:
            listed = layout.blocks.solve(self._rates, self._rounding, _UNDERFLOW)
            if not layout.ratio:
                return _Weights(listed, listed)
            assert isinstance(chain, BirthDeath)
            coefficients, error = checked(layout.ratio, self._numbers, may_vanish=True)
            tail = Products(chain.first + 1, listed[..., -1:], coefficients, error, self._floor)
            listed = listed * tail.scale
        by_phase, higher = tail.sums()
        return _Weights(listed, np.concatenate([listed, by_phase], -1), tail, higher)

    @cached_property
    def _total(self) -> Array:
        return self._weights.with_phases.sum(-1, keepdims=True)

    def copies(self, pair: Array, draw: int) -> Array:
        """Return a pair of weights as probabilities with perturbed copies. It has a last axis."""
        total, error = self._total
        found, signs = pair[0] / total, standard_noise(draw + 1, 1, total.ndim - 1, False)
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

    @cached_property
    def _variables(self) -> Array:
        """The ``weight`` of each variable, along the last axis."""
        chain, (_, weights, tail, higher) = self.process, self._weights
        values = chain.columns
        if tail and isinstance(chain, UnboundedChain):
            phases = list(zip(*chain.phases, strict=True))
            phases.insert(chain.axis, (tail.top,) * len(chain.phases))
            values = np.concatenate([values, np.array(phases, float)], 1)
        found = weights @ values.T
        found[1] = (weights[1] + FLOAT.eps * weights[0]) @ np.abs(values.T)
        if tail and isinstance(chain, UnboundedChain):
            found[..., chain.axis] += higher
        return found

    @cached_property
    def _means(self) -> Array:
        return self.copies(self._variables, 0)

    def _monomials(self, observable: Observable) -> dict[tuple[int, int | None, int], list[tuple[int, Expr]]]:
        """Return the phases and the factors of the terms above the listed states, by range and degree."""
        groups = defaultdict(list)
        for phase, start, end, formula in observable.ranges:
            assert isinstance(self.process, UnboundedChain)
            terms = monomials(formula, self.process.level)
            if terms is None or any(term.base != 1 or term.degree > HIGHEST_DEGREE for term in terms):
                raise Imprecise("this is not a polynomial of a low degree")
            if max(start, end or 0) > 2**31:
                raise Imprecise("the level is too high for floats")
            for term in terms:
                groups[start, end, term.degree].append((phase, term.factor))
        return groups

    def weight(self, expr: Expr) -> Array:
        """Return the mean of an expression times the total weight, as a pair with a last axis of one."""
        if expr in self.process.variables:
            return self._variables[..., self.process.variables.index(expr), None]
        observable = self._layout.observable(expr)
        groups, values = self._monomials(observable), self._values(observable.values)
        listed, _, tail, _ = self._weights
        found = weighted(listed[..., observable.places], *values)
        for key, members in groups.items():
            assert tail
            phases, factors = zip(*members, strict=True)
            found = found + weighted(tail.power_sum(*key)[..., list(phases)], *self._values(factors))
        return found[..., None]

    def mean(self, expr: Expr) -> Array:
        if expr in self.process.variables:
            return self._means[..., self.process.variables.index(expr)]
        return self.copies(self.weight(expr), 0)[..., 0]

    def variance(self, symbol: Expr) -> Array:
        """Return that of a variable. An error in the weights counts for its distance from the mean."""
        (total, error), mean = self._total, self.weight(symbol)
        if self._weights.tail:
            second, first = self.weight(symbol**2), mean[0] / total
            found = second[0] - first * mean[0]
            pair = [found, second[1] + 2 * np.abs(first) * mean[1] + first**2 * error]
            return self.copies(np.array(pair), 1)[..., 0]
        distances = self.process.columns[self.process.variables.index(symbol)] - mean[0] / total
        spread = weighted(self._weights.listed, distances**2)[..., None]
        spread[1] += (mean[1] + np.abs(mean[0]) * error / total) ** 2 / total
        return self.copies(spread, 1)[..., 0]

    def law(self, support: Support) -> FloatLaw:
        return FloatLaw(self, support)

    def masses(self, support: Support) -> tuple[Array, Tail | None]:
        """Return the weights of the listed values of a variable, and for the level those of the others."""
        order = np.argsort(support.places, kind="stable")
        starts = np.searchsorted(support.places[order], range(len(support.listed)))
        masses = np.add.reduceat(self._weights.with_phases[..., order], starts, -1)
        return masses, self._weights.tail if support.is_level else None

    def probabilities(self, states: Sequence[object]) -> Array:
        chain, (listed, _, tail, _), found = self.process, self._weights, []
        for state in map(chain.read, states):
            if state in chain.places:
                found.append(listed[..., chain.places[state]])
                continue
            if not (tail and isinstance(chain, UnboundedChain) and chain.occurs(state)):
                raise Imprecise("the state does not occur")
            rows = tail.at(np.array([min(state[chain.axis], 2**40)]))
            found.append(rows[..., 0, chain.phases.index(chain.phase(state))])
        return self.copies(np.stack(found, -1), 2)

    @property
    def roots(self) -> Array:
        needs_roots("a root")

    @property
    def for_decay_rates(self) -> ChainSteadyState:
        needs_roots("a decay rate")


class FloatLaw(CountLaw):
    """The law of a variable, from the masses of its listed values and, for the level, the tail."""

    arithmetic, pointwise = FACTORED, True

    def __init__(self, solved: FloatSteadyState, support: Support) -> None:
        self._solved, self._support, self._symbol = solved, support, support.symbol
        self._values, self.lowest = support.listed.astype(np.int64), int(support.lowest)

    @cached_property
    def _masses(self) -> tuple[Array, Tail | None]:
        return self._solved.masses(self._support)

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array]:
        """The mass, the lower side and the upper side, at a value with so many listed values up to it."""
        masses, tail = self._masses
        none = 0 * masses[..., :1]
        beyond = tail.sums()[0].sum(-1, keepdims=True) if tail else none
        own = np.concatenate([none, masses], -1)
        return own, own.cumsum(-1), np.concatenate([masses, beyond], -1)[..., ::-1].cumsum(-1)[..., ::-1]

    def _at(self, which: int, n: Array) -> Array:
        if np.abs(n).max() > 2**30:
            raise Imprecise("the value is too large for floats")
        n, tail = n.astype(np.int64), self._masses[1]
        places = np.searchsorted(self._values, n, "right")
        found = at_places(self._tables[which], places)
        if which == 0:
            found = found * (self._values[places - 1] == n)
        if tail and (high := n >= tail.top).any():
            levels = np.maximum(n, tail.top)
            if which == 1:
                above = self._tables[1][..., -1:] + tail.below(levels + 1)
            else:
                above = tail.onward(levels + 1) if which else tail.at(levels).sum(-1)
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
        if z.ndim > 1 or np.abs(z).max() > 1 or self._masses[0].ndim > 2:
            needs_roots("a generating function outside the unit disc, or in a sweep,")
        masses, tail = self._masses
        found = with_powers(masses, z, self._values)
        if tail:
            above = tail.generating(z)
            shift = with_powers(np.array([[1], [0]]), z, np.array([tail.top]))
            found += weighted(above[..., None], shift[0, :, None], shift[1, :, None])
        return self._solved.copies(found, 6)

    @cached_property
    def decay_rate(self) -> Array | None:
        needs_roots("a decay rate")
