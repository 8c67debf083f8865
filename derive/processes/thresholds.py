"""Rules in which one whole number is a symbol, such as the N of the N-policy or the c of M/M/c.

The symbol takes a large value, which decides every comparison, while rates and targets keep it as a symbol.
The levels that are met are numbers, or the symbol plus a number. What is found then holds for each value of
the symbol at which those levels keep their order.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple, TypeVar

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.processes import evaluation
from derive.processes.components import Move
from derive.processes.drift import Drift, Trend
from derive.processes.evaluation import Exact, Sign, as_expr, compiled, plain
from derive.processes.ruled import BirthDeath, RuleChain, UnboundedChain, Values, trend_of
from derive.text.rules import Rules
from derive.values import Expr

T = TypeVar("T")


class Range(NamedTuple, Generic[T]):
    """What holds from ``first`` on, and below ``end`` if there is one. None if there is no value there."""

    first: int
    end: int | None
    value: T | None


def compared(expr: Expr, variables: Sequence[Expr]) -> set[Expr]:
    """Return the symbols in the comparisons of an expression, and in its extremes of variables."""
    parts = [x for x in expr.atoms(sympy.Min, sympy.Max, sympy.Abs) if x.has(*variables)]
    return set(sympy.Tuple(*parts, *expr.atoms(sympy.Rel)).free_symbols) - set(variables)


def thresholds(rules: Rules) -> set[Expr]:
    """Return the symbols in bounds and in updates, and those that are compared."""
    found = sympy.Tuple(*(end for v in rules.variables for end in (v.low, v.high or v.low))).free_symbols
    for rule in rules.rules:
        found |= compared(sympy.Tuple(rule.condition, rule.rate), rules.state)
        found |= sympy.Tuple(*dict(rule.updates).values()).free_symbols
    return set(found) - set(rules.state)


def _axis(rules: Rules) -> int:
    """Return the place of the level: the variable without a bound, or else one whose bound is a symbol."""
    highs = [variable.high for variable in rules.variables]
    return min(range(len(highs)), key=lambda i: 0 if (high := highs[i]) is None else 1 + high.is_number)


def has_threshold(rules: Rules) -> bool:
    """Say whether one symbol shapes the chain, as the level's bound or as what the level is compared with."""
    if len(found := thresholds(rules)) != 1:
        return False
    level, whole = rules.variables[_axis(rules)], sympy.Tuple(*((r.condition, r.rate) for r in rules.rules))
    others = [v.high for v in rules.variables if v is not level] + [v.low for v in rules.variables]
    tests = [test for test in whole.atoms(sympy.Rel, sympy.Min, sympy.Max) if test.has(*found)]
    return (
        not sympy.Tuple(*others).has(*found)
        and all(test.has(level.symbol) for test in tests)
        and (bool(tests) or (level.high is not None and level.high.has(*found)))
    )


@lru_cache(maxsize=16)
def _described(rules: Rules) -> RuleChain:
    from derive.processes.exploration import describe  # SciPy's graphs load slowly

    return describe(rules)


class Levels:
    """Counts levels as integers, with ``large`` standing for the ``threshold``, if there is one."""

    def __init__(self, n: Expr, threshold: Expr | None = None, large: int = 10**9) -> None:
        self.n, self.threshold, self.large = n, threshold, large
        self.highest = 0
        """The highest level met that is a number."""
        self.offset = 0
        """How far below the threshold the other levels go."""

    @property
    def least(self) -> int:
        """The least threshold at which the levels that were met keep their order."""
        return self.highest + self.offset

    def is_far(self, level: int) -> bool:
        """Say whether a level is counted from the threshold."""
        return self.threshold is not None and 2 * level > self.large

    def exact(self, level: int) -> Expr:
        """Return a level as a number, or as the threshold plus a number."""
        if self.threshold is not None and self.is_far(level):
            self.offset = max(self.offset, self.large - level)
            return self.threshold + (level - self.large)
        self.highest = max(self.highest, level)
        return sympy.Integer(level)

    def level(self, expr: Expr) -> int:
        """Return the integer that stands for a number, or for the threshold plus a number."""
        value = expr.xreplace({self.threshold: sympy.Integer(self.large)})
        if not value.is_Integer or self.exact(int(value)) != expr:
            raise self.refusal(expr)
        return int(value)

    def refusal(self, expr: Expr) -> UnsupportedError:
        """Return the error for a level or a comparison that is not covered."""
        names = ", ".join(sorted(map(str, expr.free_symbols - {self.n}))) or self.threshold
        return UnsupportedError(
            f"give {names} a value: a formula keeps one whole number as a symbol, and only where the level "
            f"is compared with that symbol plus a number"
        )

    def signs(self, at: int = 0, changes: list[int] | None = None) -> Sign:
        """Return the way to find signs at a level. It adds to ``changes`` the levels where one may change."""

        def sign(value: Exact, lean: bool = False) -> int:
            gap, n, threshold = sympy.expand(as_expr(value)), self.n, self.threshold
            if threshold is None or not gap.has(n, threshold):
                return evaluation.sign(plain(gap.xreplace({n: sympy.Integer(at)})))
            variable = n if gap.has(n) else threshold
            if not (slope := gap.diff(variable)).is_number:
                raise self.refusal(gap)
            root, rest = sympy.expand(variable - gap / slope).as_independent(threshold, as_Add=True)
            if not root.is_number:
                raise self.refusal(gap)
            for level in {-values.floor(-root)} | (set() if lean else {values.floor(root) + 1}):
                if variable != n:
                    self.highest = max(self.highest, level)
                elif changes is not None:
                    changes.append(self.level(rest + level))
            found = evaluation.sign(
                gap.xreplace({n: sympy.Integer(at), threshold: sympy.Integer(self.large)})
            )
            return found or (evaluation.sign(slope) if lean else 0)

        return sign

    def ranges(self, function: Callable[[Sign], T], first: int) -> Iterator[Range[T]]:
        """Cut the levels from ``first`` on into the ranges on which ``function`` gives one formula."""
        if self.threshold is None:
            found = evaluation.pieces(function, self.n, first)
            ends = [*(piece.start for piece in found[1:]), None]
            yield from (Range(start, end, value) for (start, value), end in zip(found, ends, strict=True))
            return
        start: int | None = first
        ranges: list[Range[T]] = []
        while start is not None:
            changes: list[int] = []
            try:
                value = function(self.signs(start, changes))
            except InputError:
                value = None
            end = min((change for change in changes if change > start), default=None)
            ranges.append(
                Range(ranges.pop().first if ranges and ranges[-1].value == value else start, end, value)
            )
            start = end
        yield from ranges


class Threshold:
    """The rules of a chain as functions of its level, with at most one whole number as a symbol."""

    def __init__(self, rules: Rules, chain: RuleChain | None = None, beyond: int = 0) -> None:
        """``chain`` is the description if there is one. The symbol's large value lies far ``beyond``."""
        self.rules = rules
        found = [] if chain else sorted(thresholds(rules), key=str)
        self.axis = _axis(rules)
        """The place of the level in a state."""
        self.others = rules.state[: self.axis] + rules.state[self.axis + 1 :]
        """The variables that make up the phase."""
        self.symbol = found[0] if found else None
        parts = [sympy.Tuple(rule.condition, *dict(rule.updates).values()) for rule in rules.rules]
        parts += [x for rule in rules.rules for x in rule.rate.atoms(sympy.Min, sympy.Max, sympy.Rel)]
        numbers = sympy.Tuple(*parts, rules.variables[self.axis].low).atoms(sympy.Rational)
        large = 40 + 8 * max([beyond, *(int(abs(number)) for number in numbers)])
        self.levels = Levels(rules.state[self.axis], self.symbol, large)
        self.chain = chain or _described(rules.with_values(dict.fromkeys(found, sympy.Integer(large))))
        """The description, at the large value of the symbol."""
        names = (*rules.state, *found)
        self._compiled = [
            (
                compiled(rule.condition, names),
                compiled(rule.rate, names),
                [compiled(dict(rule.updates).get(name, name), names) for name in rules.state],
            )
            for rule in rules.rules
        ]

    def _outline(self, large: int) -> set[tuple[Expr, Values]]:
        """Return the listed states at which a run of levels starts or ends, at a value of the symbol."""
        assert self.symbol is not None
        chain = _described(self.rules.with_values({self.symbol: sympy.Integer(large)}))
        levels = Levels(self.levels.n, self.symbol, large)
        return {
            (levels.exact(level), phase)
            for level, phase in ((state[self.axis], self.phase(state)) for state in chain.states)
            if any(self.state(level + way, phase) not in chain.places for way in (1, -1))
        }

    def check_outline(self) -> None:
        """Refuse a chain whose states end elsewhere than at a low level, or at the symbol plus a number.

        A bound does that without any comparison, and so does a rate such as 100 - n or 2*N - n.
        """
        if self.symbol is None:
            return
        with suppress(InputError):
            if self._outline(self.levels.large) == self._outline(2 * self.levels.large):
                return
        raise UnsupportedError(
            f"give {self.symbol} a value: a formula keeps it as a symbol only where the states end at a "
            f"low level, or at {self.symbol} plus a number"
        )

    def state(self, level: Exact, phase: Values) -> Values:
        """Return the state with a level and a phase."""
        return *phase[: self.axis], level, *phase[self.axis :]

    def phase(self, state: Values) -> Values:
        """Return a state without its level."""
        return state[: self.axis] + state[self.axis + 1 :]

    def effects(self, level: Expr, phase: Values, sign: Sign) -> list[tuple[Expr, Values, Expr]]:
        """Return the new level, the new phase and the rate of each rule that changes a state."""
        state, found = (*self.state(level, phase), self.symbol), []
        for holds, rate_of, updates in self._compiled:
            if holds(state, sign) and (rate := as_expr(rate_of(state, sign))) != 0:
                target = tuple(
                    plain(value) if place == self.axis else self._whole(value, place, sign)
                    for place, value in enumerate(update(state, sign) for update in updates)
                )
                if target != state[:-1]:
                    found.append((as_expr(target[self.axis]), self.phase(target), rate))
        return found

    def _whole(self, value: Exact, place: int, sign: Sign) -> int:
        """Return the new value of a bounded variable. It may depend on the level, as in Min(n, 1)."""
        if type(value := plain(value)) is int:
            return value
        variable = self.rules.variables[place]
        assert variable.high is not None
        options = range(int(variable.low), int(variable.high) + 1)
        return options.start + bisect_left(options, 0, key=lambda option: -sign(value - option))

    def moves(self, state: Values) -> dict[Values, Expr]:
        """Return the total rate to each other state."""
        if self.symbol is None:
            return self.chain.moves(state)
        levels, found = self.levels, dict[Values, Expr]()
        for level, phase, rate in self.effects(
            levels.exact(state[self.axis]), self.phase(state), levels.signs()
        ):
            target = self.state(levels.level(level), phase)
            found[target] = found.get(target, 0) + rate
        return found

    def high_effects(self, phase: Values) -> list[tuple[Expr, Values, Expr]]:
        """Return the ``effects`` at all high levels, as formulas in the level."""
        return self.effects(self.levels.n, phase, self.levels.signs(2 * self.levels.large))

    @cached_property
    def drifts(self) -> Sequence[Drift | Trend]:
        """The chain has a steady state if each of these has a load below 1."""
        chain, n = self.chain, self.levels.n
        if self.symbol is None or not isinstance(chain, UnboundedChain):
            return chain.drifts
        effects = [(place, *x) for place, phase in enumerate(chain.phases) for x in self.high_effects(phase)]
        if isinstance(chain, BirthDeath) or len(chain.phases) == len(chain.drifts) == 1:
            moves = [Move(0, 0, rate, int(level - n)) for _, level, _, rate in effects]
            return [trend_of(n, moves) if isinstance(chain, BirthDeath) else Drift(n, 1, moves, "")]
        if any(rate.has(self.symbol) for *_, rate in effects):
            raise self.levels.refusal(self.symbol)
        return chain.drifts

    @property
    def load(self) -> Expr:
        """The largest load of the ``drifts``, or 0."""
        return sympy.Max(*(drift.load for drift in self.drifts)) if self.drifts else sympy.S.Zero
