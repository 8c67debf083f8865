"""What the rules of a chain do: in one state, and in one phase at all high levels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import repeat
from operator import eq
from typing import NamedTuple, TypeAlias

import sympy

from derive import values
from derive.errors import InputError, ProductFormError, UnsupportedError
from derive.processes.evaluation import (
    Exact,
    Function,
    NeedsNumberError,
    Sign,
    as_expr,
    compiled,
    known_sign,
    needs_number,
    pieces,
    plain,
    sign,
)
from derive.processes.growth import final_sign
from derive.processes.ruled import Values, named
from derive.text.rules import COVERED, Rule, Rules
from derive.values import Expr


class Effect(NamedTuple):
    """What a rule does at all high levels: its rate and the new state, as formulas in the level."""

    rule: Rule
    rate: Exact
    target: tuple[Exact, ...]


class Tail(NamedTuple):
    """What the rules do in one phase at the levels from ``start`` on.

    The ``steps`` are the new phase, the rate and the jump of the level. The ``resets`` are a fixed state and
    the rate. If some rule does not repeat, ``changing`` has the first, and says what about it changes.
    """

    start: int
    steps: Sequence[tuple[Values, Expr, int]]
    resets: Sequence[tuple[Values, Expr]]
    changing: tuple[Rule, str] | None
    by_one: bool
    """Whether every rule keeps the phase, and moves the level by one."""


_FEW_PHASES = 4
"""With more phases, it pays to look for what they have in common."""

_as_expr = lru_cache(maxsize=4096)(as_expr)

_Columns: TypeAlias = Mapping[tuple[int, int | None], Sequence[Exact]]
"""For some phases, the value that a rule (by its identity) gives to the variable at a place, or its rate."""


@lru_cache(maxsize=4096)
def _jump(level: Exact, n: Expr) -> Exact:
    return plain(level - n)


def _holds(expr: Expr, n: Expr) -> bool:
    return expr == n if expr.is_Symbol else any(_holds(part, n) for part in expr.args)


def _may_be_constant(rate: Expr, n: Expr) -> bool:
    """Say whether the level may cancel from a rate. It does not if two levels give different numbers."""
    if not (rate.has(n) and rate.is_rational_function(n)):
        return False
    gap = rate.xreplace({n: sympy.S.One}) - rate.xreplace({n: sympy.S.Zero})
    return not gap.is_Rational or gap == 0


def _phase_parts(expr: Expr, n: Expr) -> Iterator[Expr]:
    """Yield the largest parts of an expression that hold some symbol, but not the level."""
    if expr.is_Symbol:
        yield from () if expr == n else (expr,)
    elif _holds(expr, n):
        for part in expr.args:
            yield from _phase_parts(part, n)
    elif expr.free_symbols:
        yield expr


class Firing:
    """The rules as functions of a state. It checks each transition, and notes which rules have fired."""

    def __init__(self, rules: Rules) -> None:
        self.rules, state = rules, rules.state
        self.axis = next((i for i, variable in enumerate(rules.variables) if variable.high is None), None)
        for variable in rules.variables:
            if not all(end is None or end.is_Integer for end in (variable.low, variable.high)):
                raise self._named(needs_number(sympy.Tuple(variable.low, variable.high or 0)), variable.place)
        self.ranges = [(plain(variable.low), plain(variable.high)) for variable in rules.variables]
        self.start: Values = tuple(low for low, _ in self.ranges)
        self._compiled = [
            (
                compiled(rule.condition, state),
                compiled(rule.rate, state),
                [(state.index(name), compiled(value, state)) for name, value in rule.updates],
            )
            for rule in rules.rules
        ]
        self._fired = [False] * len(rules.rules)
        self.assumed: dict[Expr, None] = {}

    def _named(self, error: ProductFormError, place: str, state: Values | None = None) -> ProductFormError:
        """Return an error with its line, and with the state that shows it."""
        if isinstance(error, NeedsNumberError):
            slips = (self.rules.slip(symbol) for symbol in error.symbols if symbol in self.rules.places)
            return NeedsNumberError(" ".join([f"{place}: {error}.", *slips]))
        where = "" if state is None else f"in the state {named(self.rules.state, state)}, "
        return type(error)(f"{place}: {where}{error}")

    def _at_high_levels(self, error: ProductFormError, rule: Rule) -> ProductFormError:
        if type(error) is UnsupportedError:
            error = UnsupportedError(f"the rule may never repeat, since {error}. {COVERED}")
        return self._named(error, rule.place)

    def _is_positive(self, rate: Exact) -> bool:
        if (found := known_sign(rate)) == -1:
            raise InputError(f"the rate is {values.show(as_expr(rate))}, and must not be negative")
        if found is None:
            self.assumed[rate] = None
        return found != 0

    def _within_range(self, place: int, value: Exact, rate: Exact) -> int:
        low, high = self.ranges[place]
        if type(value) is not int and type(value := plain(value)) is not int:
            if as_expr(value).free_symbols:
                raise needs_number(value)
            raise InputError(f"{self.rules.state[place]} would become {value}, which is not a whole number")
        if value < low or (high is not None and value > high):
            if known_sign(rate) is None:  # a rate such as c - n may be 0 here
                raise needs_number(rate)
            raise InputError(
                f"{self.rules.state[place]} would become {value}, outside its range "
                f"{low}..{'' if high is None else high}: rule that out in the condition"
            )
        return value

    def moves(self, state: Values) -> Iterator[tuple[Values, Exact, int]]:
        """Yield the target, the rate and the number of each rule that leads from a state to another."""
        for number, (holds, rate_of, updates) in enumerate(self._compiled):
            try:
                if not holds(state, sign) or not self._is_positive(rate := rate_of(state, sign)):
                    continue
                changed = list(state)
                for place, value in updates:
                    changed[place] = self._within_range(place, value(state, sign), rate)
            except ProductFormError as error:
                raise self._named(error, self.rules.rules[number].place, state) from None
            self._fired[number] = True
            if (target := tuple(changed)) != state:
                yield target, rate, number

    def rate(self, number: int, state: Values) -> Exact:
        """Return the rate of the rule with this number in a state, whether or not it applies there."""
        return self._compiled[number][1](state, sign)

    def note(self, numbers: Iterable[int], rates: Iterable[Exact]) -> None:
        """Note that the rules with these numbers have fired, and at which rates."""
        for number in numbers:
            self._fired[number] = True
        self.assumed |= {rate: None for rate in rates if known_sign(rate) is None}

    @cached_property
    def _by_phase(self) -> tuple[list[Function], dict[tuple[int, int | None], Function]]:
        """The parts through which a phase acts on the level's formulas; and the ``_Columns`` without it."""
        variables, n = self.rules.state, self.rules.state[self.axis or 0]
        parts, free = list[Expr](), dict[tuple[int, int | None], Function]()
        for rule, (_, rate_of, updates) in zip(self.rules.rules, self._compiled, strict=True):
            parts += _phase_parts(rule.condition, n)
            if _holds(rule.rate, n):
                parts += _phase_parts(rule.rate, n)
            elif not rule.rate.is_Rational:
                free[id(rule), None] = rate_of
            for (place, function), (name, value) in zip(updates, rule.updates, strict=True):
                if _holds(value, n):
                    parts += [*_phase_parts(value, n), *_phase_parts(name, n)]
                else:
                    free[id(rule), place] = function
        return [compiled(part, variables) for part in dict.fromkeys(parts)], free

    def tails(self, phases: Sequence[Values]) -> dict[Values, Tail]:
        """Return what the rules do in each phase, from the level on at which their conditions stop changing.

        Phases in which the same rules act, with the same formulas in the level, share the search for it.
        """
        axis = self.axis or 0
        states = [(*phase[:axis], self.rules.state[axis], *phase[axis:]) for phase in phases]
        groups, columns = self._alike(states) if len(states) > _FEW_PHASES else (None, {})
        found: dict[Values, Tail] = {}
        for group in groups or [[place] for place in range(len(states))]:
            own = {key: [column[place] for place in group] for key, column in columns.items()}
            tails = self._tails([states[place] for place in group], own)
            found.update(zip([phases[place] for place in group], tails, strict=True))
        return found

    def _alike(self, states: Sequence[Sequence[Exact]]) -> tuple[Iterable[list[int]] | None, _Columns]:
        """Return the groups of states that differ only in the columns, or None if a value is missing."""
        (parts, free), groups = self._by_phase, dict[tuple[object, ...], list[int]]()
        columns, olds = dict[tuple[int, int | None], list[Exact]](), list(zip(*states, strict=True))
        try:
            keys: list[Iterable[object]] = [[part(state, sign) for state in states] for part in parts]
            for (rule, place), function in free.items():
                columns[rule, place] = column = [function(state, sign) for state in states]
                if place is None:
                    keys.append(list(map(known_sign, column)))
                    continue
                if set(map(type, column)) != {int}:
                    column[:] = map(plain, column)
                    keys.append(map(type, column))
                if place != self.axis:
                    keys.append(map(eq, column, olds[place]))
        except ProductFormError:
            return None, {}
        for place, key in enumerate(zip(repeat(0, len(states)), *keys, strict=True)):
            groups.setdefault(key, []).append(place)
        return groups.values(), columns

    def _tails(self, states: Sequence[tuple[Exact, ...]], columns: _Columns) -> Iterator[Tail]:
        """Return the tails of a group of states with the level's symbol, from the effects in the first."""
        axis, first, count = self.axis or 0, states[0], len(states)
        (start, effects), olds = self._effects(first), list(zip(*states, strict=True))
        n, changing, by_one = first[axis], None, True
        steps, resets = list[Iterable[tuple[Values, Expr, int]]](), list[Iterable[tuple[Values, Expr]]]()
        for rule, rate, target in effects:
            news: list[Sequence[Exact]] = list(olds)
            for place in (self.rules.state.index(name) for name, _ in rule.updates):
                news[place] = columns.get((id(rule), place)) or (target[place],) * count
            rates = map(_as_expr, columns[id(rule), None]) if (id(rule), None) in columns else repeat(rate)
            jump, is_whole = _jump(target[axis], n), [type(value) is int for value in target]
            moves = type(jump) is int and sum(is_whole) == len(target) - 1
            if moves:
                del news[axis]
                phases = zip(*news, strict=True) if news else repeat((), count)
                steps.append(zip(phases, rates, repeat(jump), strict=False))
            elif all(is_whole):
                resets.append(zip(zip(*news, strict=True), rates, strict=False))
            by_one = by_one and moves and abs(jump) == 1 and sum(map(eq, target, first)) == len(first) - 1
            if not changing and (_holds(rate, n) or not (moves or all(is_whole))):
                changing = rule, "rate" if moves else "update"
        each = (zip(*some, strict=True) if some else repeat((), count) for some in (steps, resets))
        return map(Tail, repeat(start), *each, repeat(changing), repeat(by_one))

    def _effects(self, state: tuple[Exact, ...]) -> tuple[int, list[Effect]]:
        """Return the level from which the effects in a phase stay the same, and those."""
        n, start = state[self.axis or 0], self.start[self.axis or 0]

        def effects(sign: Sign) -> list[Effect]:
            found = []
            for rule, (holds, rate_of, updates) in zip(self.rules.rules, self._compiled, strict=True):
                try:
                    if holds(state, sign) and (rate := rate_of(state, sign)) != 0:
                        changed = list(state)
                        for place, value in updates:
                            changed[place] = plain(value(state, sign))
                        found.append(Effect(rule, plain(rate), tuple(changed)))
                except ProductFormError as error:
                    raise self._at_high_levels(error, rule) from None
            return [effect for effect in found if effect.target != state]

        last = pieces(effects, n, start)[-1]
        start, kept = last.start, []
        for effect in last.value or ():  # without a value, the walk through the states reports why
            if (rate := as_expr(effect.rate)).is_Rational:
                kept.append(Effect(effect.rule, rate, effect.target))
                continue
            if _may_be_constant(rate, n) and not (short := sympy.cancel(rate)).has(n):
                rate = short
            if rate.has(n):
                try:
                    start = max(start, final_sign(rate.as_independent(n, as_Add=False)[1], n, last.start)[1])
                except ProductFormError as error:
                    raise self._at_high_levels(error, effect.rule) from None
            if known_sign(rate) != 0:
                kept.append(effect._replace(rate=rate))
        return start, kept

    @property
    def notes(self) -> list[str]:
        """A sentence on each rule that has not fired, unless its rate is simply 0."""
        return [
            f"{rule.place} never fires: in no state that is reached does it apply with a positive rate"
            for rule, fired in zip(self.rules.rules, self._fired, strict=True)
            if not fired and rule.rate != 0
        ]
