"""What the rules of a chain do: in one state, and in one phase at all high levels."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import count
from typing import NamedTuple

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
    rate: Expr
    target: tuple[Exact, ...]


class Tail(NamedTuple):
    """The effects in one phase at the levels from ``start`` on."""

    start: int
    effects: Sequence[Effect]


_FEW_PHASES = 2
"""So many phases are searched before it pays to look for what they have in common."""

_as_expr = lru_cache(maxsize=4096)(as_expr)


def _phase_parts(expr: Expr, n: Expr) -> Iterator[Expr]:
    """Yield the largest parts of an expression that hold some symbol, but not the level."""
    if n in (symbols := expr.free_symbols):
        for part in expr.args:
            yield from _phase_parts(part, n)
    elif symbols:
        yield expr


class Firing:
    """The rules as functions of a state. It checks each transition, and notes which rules have fired."""

    def __init__(self, rules: Rules) -> None:
        self.rules, state = rules, rules.state
        self.axis = next((i for i, variable in enumerate(rules.variables) if variable.high is None), None)
        for variable in rules.variables:
            if (ends := sympy.Tuple(variable.low, variable.high or 0)).free_symbols:
                raise self._named(needs_number(ends), variable.place)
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
        self._updated = {id(rule): [state.index(name) for name, _ in rule.updates] for rule in rules.rules}
        self._fired = [False] * len(rules.rules)
        self.assumed: dict[Expr, None] = {}
        self._phases = count()
        self._alike: dict[Hashable, Tail] = {}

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

    def note(self, numbers: Iterable[int], rates: Iterable[Exact]) -> None:
        """Note that the rules with these numbers have fired, and at which rates."""
        for number in numbers:
            self._fired[number] = True
        self.assumed |= {rate: None for rate in rates if known_sign(rate) is None}

    @cached_property
    def _by_phase(
        self,
    ) -> tuple[list[Function], dict[int, tuple[Function | None, list[tuple[int, Function]]]]]:
        """The parts through which a phase acts on the level's formulas; and what each rule has without it."""
        variables, n = self.rules.state, self.rules.state[self.axis or 0]
        parts, free = list[Expr](), {}
        for rule, (_, rate_of, updates) in zip(self.rules.rules, self._compiled, strict=True):
            formulas = [x for x in (rule.rate, *dict(rule.updates).values()) if n in x.free_symbols]
            parts += [part for x in (rule.condition, *formulas) for part in _phase_parts(x, n)]
            parts += [name for name, x in rule.updates if name != n and x in formulas]
            own = [update for update, (_, x) in zip(updates, rule.updates, strict=True) if x not in formulas]
            free[id(rule)] = None if rule.rate.is_Rational or rule.rate in formulas else rate_of, own
        return [compiled(part, variables) for part in dict.fromkeys(parts)], free

    def tail(self, phase: Values) -> Tail:
        """Return what the rules do in a phase, from the level on at which their conditions stop changing.

        Phases in which the same rules act, with the same formulas in the level, share the search for it.
        """
        assert self.axis is not None
        state = (*phase[: self.axis], self.rules.state[self.axis], *phase[self.axis :])
        if next(self._phases) < _FEW_PHASES:
            return self._tail(state)
        parts, free = self._by_phase
        try:
            rates = {rule: rate(state, sign) for rule, (rate, _) in free.items() if rate}
            changes = {rule: {i: plain(x(state, sign)) for i, x in own} for rule, (_, own) in free.items()}
            key = (
                *(part(state, sign) for part in parts),
                *map(known_sign, rates.values()),
                *(i != self.axis and x == state[i] for own in changes.values() for i, x in own.items()),
            )
        except ProductFormError:
            return self._tail(state)
        if key not in self._alike:
            self._alike[key] = self._tail(state)
        effects = []
        for rule, rate, other in self._alike[key].effects:
            target = list(state)
            for place in self._updated[id(rule)]:
                target[place] = changes[id(rule)].get(place, other[place])
            rate = _as_expr(rates[id(rule)]) if id(rule) in rates else rate
            effects.append(Effect(rule, rate, tuple(target)))
        return Tail(self._alike[key].start, effects)

    def _tail(self, state: tuple[Exact, ...]) -> Tail:
        n, start = state[self.axis or 0], self.start[self.axis or 0]

        def effects(sign: Sign) -> list[Effect]:
            found = []
            for rule, (holds, rate_of, updates) in zip(self.rules.rules, self._compiled, strict=True):
                try:
                    if holds(state, sign) and (rate := as_expr(rate_of(state, sign))) != 0:
                        changed = list(state)
                        for place, value in updates:
                            changed[place] = plain(value(state, sign))
                        found.append(Effect(rule, rate, tuple(changed)))
                except ProductFormError as error:
                    raise self._at_high_levels(error, rule) from None
            return [effect for effect in found if effect.target != state]

        last = pieces(effects, n, start)[-1]
        start, kept = last.start, []
        for effect in last.value or ():  # without a value, the walk through the states reports why
            if (rate := effect.rate).is_Rational:
                kept.append(effect)
                continue
            if rate.has(n) and rate.is_rational_function(n) and not (short := sympy.cancel(rate)).has(n):
                rate = short
            if rate.has(n):
                try:
                    start = max(start, final_sign(rate.as_independent(n, as_Add=False)[1], n, last.start)[1])
                except ProductFormError as error:
                    raise self._at_high_levels(error, effect.rule) from None
            if known_sign(rate) != 0:
                kept.append(effect._replace(rate=rate))
        return Tail(start, kept)

    @property
    def notes(self) -> list[str]:
        """A sentence on each rule that has not fired, unless its rate is simply 0."""
        return [
            f"{rule.place} never fires: in no state that is reached does it apply with a positive rate"
            for rule, fired in zip(self.rules.rules, self._fired, strict=True)
            if not fired and rule.rate != 0
        ]
