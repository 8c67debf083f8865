"""The steady state of a chain that is given by rules. Every quantity is the mean of an expression."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import sympy
from flint import arb, arb_mat, ctx, fmpq

from derive import values
from derive.errors import UnsupportedError
from derive.models.process import Process
from derive.processes.evaluation import Exact, as_expr, compiled, sign
from derive.processes.growth import is_positive_from, majorant
from derive.processes.observables import Observable, Range, monomials
from derive.processes.ruled import NO_WAITS, BirthDeath, RepeatingLevels, RuleChain, UnboundedChain, Values
from derive.text.conditions import Indicator
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.certificates.finite_chains import between, stationary
from numeric.certificates.laws import Count, Powers, forward_differences
from numeric.certificates.matrices import Unproved, limit, ones, real, total, within
from numeric.certificates.matrix_geometric import rate_matrix, rates
from numeric.certificates.steady_state import Announce, ProvedState, of_law
from numeric.certificates.transitions import block_states, from_rules, levels_in_a_block

MOST_SUMMED = 1_000_000
_SHORT = 64
"""So many levels are always summed one by one."""


def _number(x: Exact) -> arb:
    return real(x) if isinstance(x, sympy.Basic) else arb(fmpq(x.numerator, x.denominator))


def _on_listed_states(chain: RuleChain) -> dict[Values, arb]:
    """Return the stationary law of the finite chain that keeps the transitions among the listed states."""
    moves = from_rules(chain)
    kept = ((a, b, real(rate)) for a in chain.states for b, rate in moves(a) if b in chain.places)
    return stationary(kept, chain.states[0])


def _may_be_infinite(growth: Expr) -> UnsupportedError:
    return UnsupportedError(f"the mean is not known to be finite: the expression grows like {growth}")


class _Unbounded(ABC):
    """A multiple of the stationary law of a chain with infinitely many states."""

    chain: UnboundedChain

    @abstractmethod
    def at(self, state: Values) -> arb:
        """Return the weight of a state that occurs."""

    @abstractmethod
    def bound(self, phase: int, start: int, degree: int, base: Expr) -> arb:
        """Bound the sum of ``n**degree * base**n`` times the weights from the level ``start >= 1`` on.

        The bound is infinite if it cannot be proved from this level.
        """

    def sum(self, observable: Observable, part: Range) -> arb:
        """Add up a range level by level, until it ends or a bound on the rest is below a rounding."""
        chain, found, size, level, step = self.chain, arb(0), arb(0), part.start, _SHORT
        while True:
            stop = level + step if part.end is None else min(level + step, part.end)
            limit(stop - part.start, "levels to be summed one by one", MOST_SUMMED)
            states = (chain.state(n, chain.phases[part.phase]) for n in range(level, stop))
            terms = [
                self.at(state) * _number(observable.at(state)) for state in states if chain.occurs(state)
            ]
            found, size = found + total(terms), size + total(map(abs, terms))
            if stop == part.end:
                return found
            level, step = stop, max(step, (stop - part.start) // 2)
            try:
                factor, degree, base = majorant(part.formula, chain.level, max(level, 1))
                rest = factor * self.bound(part.phase, level, degree, base) if level > 0 else arb("inf")
            except (UnsupportedError, Unproved):
                if part.end is None:
                    raise
                continue
            if rest < size.upper() * arb(2) ** -ctx.prec:
                return found + within(rest)


class _Repeating(_Unbounded):
    """Block n of the repeating levels has the weights ``p R**n``. A jump to a fixed level leaves them."""

    def __init__(self, chain: RepeatingLevels, announce: Announce) -> None:
        self.chain, self._span = chain, levels_in_a_block(chain)
        blocks, moves = [block_states(chain, n) for n in range(3)], from_rules(chain)
        down, local, up = (rates(moves, blocks[1], block) for block in blocks)
        self._rows = rate_matrix(up, local, down, announce)
        announce("the boundary")
        R, fixed = self._rows.ratio, list(dict.fromkeys(reset.target for reset in chain.resets))
        low = [*chain.boundary, *filter(chain.occurs, blocks[0])]
        censored = [(state, to, real(rate)) for state in low for to, rate in moves(state)]
        censored += between(blocks[0], blocks[0], R * down)
        if fixed:
            censored += between(blocks[0], fixed, R * self._rows.summed * rates(moves, blocks[1], fixed))
        kept = set(low)
        self._low = stationary((each for each in censored if each[1] in kept), low[0])
        self._rows.row = arb_mat([[self._low.get(state, 0) for state in blocks[0]]])
        self._places = {state: j for j, state in enumerate(blocks[0])}
        self._row, self._scaled, self._sums = cache(self._rows.at), cache(self._scale), cache(self._sum_rows)

    def _place(self, level: int, phase: Values) -> tuple[int, int]:
        block, offset = divmod(level - self.chain.first, self._span)
        return block, self._places[self.chain.state(self.chain.first + offset, phase)]

    def at(self, state: Values) -> arb:
        if state in self._low:
            return self._low[state]
        block, place = self._place(state[self.chain.axis], self.chain.phase(state))
        return self._row(block)[0, place]

    def _scale(self, base: Expr) -> Powers:
        """Return the rows ``p T**n`` for T = base**span R, once they are proved summable."""
        rows = Powers(self._rows.row, self._rows.ratio * real(base) ** self._span)
        try:
            masses = (rows.summed * ones(len(self._places))).entries()
        except Unproved:
            raise Unproved("the mean cannot be proved finite") from None
        if any(mass < 1 for mass in masses):
            raise _may_be_infinite(base**self.chain.level)
        if not all(mass > 0 for mass in masses):
            raise Unproved("the mean cannot be proved finite")
        return rows

    def _sum_rows(self, base: Expr, block: int, j: int) -> arb_mat:
        """Return the sum over k of ``binomial(k, j) p T**(block + k)``."""
        rows = self._scaled(base)
        return (self._sums(base, block, j - 1) * rows.ratio if j else rows.at(block)) * rows.summed

    def bound(self, phase: int, start: int, degree: int, base: Expr) -> arb:
        """Return the sum itself, by Newton's series. Here ``start`` may be any repeating level."""
        found = arb(0)
        for level in range(start, start + self._span):
            block, place = self._place(level, self.chain.phases[phase])
            powers = [(level + self._span * k) ** degree for k in range(degree + 1)]
            factor = real(base) ** (level - block * self._span)
            for j, difference in enumerate(forward_differences(powers)):
                found += factor * difference * self._sums(base, block, j)[0, place]
        return found

    def sum(self, observable: Observable, part: Range) -> arb:
        terms = monomials(part.formula, self.chain.level)

        def onward(start: int) -> arb:
            return total(
                real(x.factor) * self.bound(part.phase, start, x.degree, x.base) for x in terms or ()
            )

        if terms is not None and part.end is None:
            return onward(part.start)
        if terms and part.end and part.end - part.start > _SHORT and all(x.base <= 1 for x in terms):
            return onward(part.start) - onward(part.end)
        return super().sum(observable, part)


class _ByRatios(_Unbounded):
    """Above the listed states of a birth-death chain, each weight is the one before it times a ratio."""

    chain: BirthDeath

    def __init__(self, chain: BirthDeath) -> None:
        self.chain, self._low = chain, _on_listed_states(chain)
        self._ratio = compiled(chain.trend.ratio, [chain.level])
        self._weights = [self._low[chain.state(chain.first, chain.phases[0])]]

    def at(self, state: Values) -> arb:
        if state in self._low:
            return self._low[state]
        first, known, level = self.chain.first, self._weights, state[self.chain.axis]
        limit(level - first, "levels to be listed one by one", MOST_SUMMED)
        for n in range(first + len(known) - 1, level):
            known.append(known[-1] * _number(self._ratio([n], sign)))
        return known[level - first]

    def bound(self, phase: int, start: int, degree: int, base: Expr) -> arb:
        """If each term is at most r times the one before, the sum is at most the first over 1 - r."""
        n, trend = self.chain.level, self.chain.trend
        if values.at_least(last := base * trend.limit(trend.ratio), 1):
            raise _may_be_infinite(base**n)
        widening = base * sympy.Rational(start + 1, start) ** degree
        now = widening * as_expr(self._ratio([start], sign))
        r = (1 + (now if values.at_least(now, last) else last)) / 2
        slack = r * trend.death.xreplace({n: n + 1}) - widening * trend.birth
        is_shrinking = not values.at_least(now, 1) and not values.at_least(widening * last / base, r)
        if not (is_shrinking and is_positive_from(slack, n, start)):
            return arb("inf")
        weight = self.at(self.chain.state(start, self.chain.phases[phase]))
        return weight * start**degree * real(base) ** start / real(1 - r)


class RuleState(ProvedState):
    """The steady state of a ``Process`` of any kind."""

    def __init__(self, model: Process, announce: Announce) -> None:
        self._model, chain = model, model.process()
        self._high: _Unbounded | None = None
        if isinstance(chain, RepeatingLevels):
            self._high = _Repeating(chain, announce)
        elif isinstance(chain, BirthDeath):
            self._high = _ByRatios(chain)
        self._at = self._high.at if self._high else _on_listed_states(chain).__getitem__
        self._mass = self._sum(sympy.S.One)

    def _sum(self, expr: Expr) -> arb:
        chain = self._model.process()
        observable = Observable(chain, expr)
        found = total(self._at(s) * _number(x) for s in chain.states if (x := observable.at(s)) != 0)
        return found + total(self._high.sum(observable, part) for part in observable.ranges if self._high)

    def mean(self, expr: Expr) -> arb:
        """Return the mean of an expression in the variables."""
        return self._sum(expr) / self._mass

    def probability(self, state: object) -> arb:
        chain = self._model.process()
        return self._at(read) / self._mass if chain.occurs(read := chain.read(state)) else arb(0)

    def value(self, quantity: Quantity) -> arb:
        model, text = self._model, quantity.text
        if quantity.path == "probability":
            return self.probability(quantity.arguments[0])
        if text is None:
            raise UnsupportedError(
                f"a Process has mean(...), prob(...) and law(...), not {quantity}: {NO_WAITS}"
            )
        if quantity.path in ("mean", "prob"):
            is_mean = quantity.path == "mean"
            return self.mean(model.expression(text) if is_mean else Indicator(model.condition(text)))
        chain, method = model.process(), quantity.path.removeprefix("law.")
        x = chain.variable(text)
        law = _Variable(self.mean, x, chain)
        if method == "pgf":
            z = quantity.arguments[1]
            return law.pmf(0) if z == 0 and law.lowest >= 0 else self.mean(z**x)
        if not hasattr(law, method):
            raise UnsupportedError(f"there is no enclosure of {method}")
        return of_law(law, method, *quantity.arguments[1:])


class _Variable(Count):
    """The law of one variable."""

    def __init__(self, mean: Callable[[Expr], arb], symbol: Expr, chain: RuleChain) -> None:
        self._mean, self._x, states = mean, symbol, list(chain.states)
        if isinstance(chain, UnboundedChain):
            states += [chain.state(chain.first + chain.reach, phase) for phase in chain.phases]
        self.lowest = min(state[chain.variables.index(symbol)] for state in states)

    def _probability(self, relation: str, n: int) -> arb:
        return self._mean(Indicator(sympy.Rel(self._x, n, relation, evaluate=False)))

    def pmf(self, n: int) -> arb:
        return self._probability("==", n)

    def sf(self, n: int) -> arb:
        return self._probability(">", n)

    def cdf(self, n: int) -> arb:
        return self._probability("<=", n)

    def moment(self, order: int) -> arb:
        return self._mean(self._x**order)
