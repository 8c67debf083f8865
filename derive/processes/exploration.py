"""From rules to a description: walk through the states from the start, and find the closed class.

An unbounded variable is followed up to a ceiling, which rises until the states below it determine all others.
That is so once the phases on a run of levels, as long as a jump up and a jump down together, come back higher
up, above the level from which the rules repeat. The set that repeats them for ever is then closed under the
rules. And every state in it is reached, since each path upwards passes through that run, and can be shifted.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.processes.boxes import LARGEST, Box, Walked
from derive.processes.components import Move
from derive.processes.drift import Drift, Trend
from derive.processes.elimination import Numbers
from derive.processes.evaluation import Exact, as_expr
from derive.processes.firing import Firing, Tail
from derive.processes.graphs import breadth_first, closed_classes
from derive.processes.ruled import (
    BirthDeath,
    FiniteChain,
    Listed,
    Pattern,
    RepeatingLevels,
    Reset,
    RuleChain,
    Values,
    named,
    trend_of,
)
from derive.text.rules import COVERED, Rules

MOST_STATES = 250_000
"""The limit on the states of a finite chain, or on those of a boundary and the few levels above it."""

MOST_PHASES = 3000
_LAST_MARGIN = 32
"""A phase whose rules keep changing is refused if it still occurs so many levels above every threshold."""

_FEW, _SMALL_BOX, _LARGEST_BOX = 28, 30_000, 1_000_000
"""Up to few states are taken one by one, and a small box at once. A larger one must prove not to be empty."""

Mask = NDArray[np.bool_]


def _reached(size: int, sources: Numbers, targets: Numbers, starts: list[int]) -> Mask:
    """Return which states can be reached from any of the ``starts``."""
    found = np.zeros(size, bool)
    found[breadth_first(size, sources, targets, starts)] = True
    return found


class _Repeating:
    """What the rules do at high levels in some ``phases``, which are in order.

    Attributes:
        changing: The first phase with a rule that does not repeat, if there is one.
        up: The largest jump up, or 0.
        down: The largest jump down, or 0.
    """

    def __init__(self, phases: Sequence[Values], tails: Mapping[Values, Tail]) -> None:
        self.phases, self.tails = phases, [tails[phase] for phase in phases]
        self.changing = next((phase for phase in phases if tails[phase].changing), None)
        jumps = {0} | {jump for tail in self.tails for _, _, jump in tail.steps}
        self.up, self.down = max(jumps), -min(jumps)
        self.resets = [Reset(place, *reset) for place, tail in enumerate(self.tails) for reset in tail.resets]

    @cached_property
    def steps(self) -> list[Move]:
        """The steps between the places of the phases in their list, which none may leave."""
        places = {phase: place for place, phase in enumerate(self.phases)}
        return [
            Move(source, places[after], rate, jump)
            for source, tail in enumerate(self.tails)
            for after, rate, jump in tail.steps
        ]


class _Walk:
    """The states that have been reached, in the order of their discovery, and their transitions."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.firing = rules, Firing(rules)
        self.axis = self.firing.axis or 0
        self._states = [self.firing.start]
        self._numbers = {self.firing.start: 0}
        self._ends: list[int] = []
        self._rates: list[Exact] = []
        self._waiting = [0]
        """The states of the walk one by one whose transitions are not listed yet."""
        self._tails: dict[Values, Tail] = {}
        self._repeating: dict[frozenset[Values], _Repeating] = {}

    def climb(self, ceiling: int | None) -> None:
        """List the transitions of every state that is reached without passing the ceiling."""
        box, walked = Box(self.firing, ceiling), None
        if _FEW < box.size <= _LARGEST_BOX and box.size * len(self.rules.rules) <= 10 * _LARGEST_BOX:
            walked = self._one_by_one(ceiling, box.size // 100) if box.size > _SMALL_BOX else None
            walked = walked or box.walk(2 * box.size + _SMALL_BOX)
        if not (walked := walked or self._one_by_one(ceiling, MOST_STATES)) or (
            walked.columns.shape[1] > MOST_STATES
        ):
            part = "" if ceiling is None else " in its boundary and the levels next to it"
            raise TooLargeError(f"this chain has more than {MOST_STATES:,} states{part}, which is the limit")
        self._columns, self.sources, self.targets, self._all_rates = walked
        self.levels, self.size = self._columns[self.axis], self._columns.shape[1]
        if ceiling is not None:
            columns = self._columns.tolist()
            self._levels: list[int] = columns.pop(self.axis)
            self._phases: list[Values] = list(zip(*columns, strict=True)) if columns else [()] * self.size
            self.highest = max(self._levels)

    def phases_above(self, level: int) -> frozenset[Values]:
        """Return the phases of the states above a level."""
        return frozenset(compress(self._phases, (self.levels > level).tolist()))

    def _state(self, number: int) -> Values:
        return tuple(self._columns[:, number].tolist())

    def _one_by_one(self, ceiling: int | None, most: int) -> Walked | None:
        """Walk on from state to state. Return None, and keep the place, once there are too many."""
        states, numbers, queue, self._waiting = self._states, self._numbers, self._waiting, []
        for done, source in enumerate(queue, start=1):
            if ceiling is not None and states[source][self.axis] > ceiling:
                self._waiting.append(source)
                continue
            for state, rate, _ in self.firing.moves(states[source]):
                if (target := numbers.setdefault(state, len(states))) == len(states):
                    states.append(state)
                    queue.append(target)
                self._ends += source, target
                self._rates.append(rate)
            if len(states) > most:
                self._waiting += queue[done:]
                return None
        columns, ends = list(zip(*states, strict=True)), np.array(self._ends, int)
        is_small = all(min(column) > -LARGEST and max(column) < LARGEST for column in columns)
        rates = np.fromiter(self._rates, object, len(self._rates))
        return Walked(np.array(columns, np.int64 if is_small else object), ends[::2], ends[1::2], rates)

    def phase(self, state: Sequence[Exact]) -> tuple[Exact, ...]:
        """Return a state without its level."""
        return *state[: self.axis], *state[self.axis + 1 :]

    def repeating(self, phases: frozenset[Values]) -> _Repeating:
        """Return what the rules do at high levels."""
        if phases not in self._repeating:
            self._tails |= self.firing.tails(sorted(phases.difference(self._tails)))
            self._repeating[phases] = _Repeating(sorted(phases), self._tails)
        return self._repeating[phases]

    def never_repeats(self, phase: Values) -> UnsupportedError:
        """Return the error for a phase in which a rule keeps changing."""
        changing = self._tails[phase].changing
        assert changing
        return UnsupportedError(
            f"{changing[0].place}: the {changing[1]} keeps changing with {self.rules.state[self.axis]}"
            f"{self._in(phase)}, so the rules never repeat. {COVERED}"
        )

    def _in(self, phase: Values) -> str:
        return f", with {named(self.phase(self.rules.state), phase)}" if phase else ""

    def first(self, members: Mask | None, rules: _Repeating) -> int:
        """Return the least level from which the members, or all states, follow the tails of these phases."""
        starts = {phase: tail.start for phase, tail in zip(rules.phases, rules.tails, strict=True)}
        states, beyond = zip(self._levels, self._phases, strict=True), self.highest + 1
        odd: Mask = np.array([level < starts.get(phase, beyond) for level, phase in states])
        if members is not None:
            odd &= members
        reached = (self.levels[odd], 0), (self.levels[self.targets[odd[self.sources]]], max(rules.up, 1))
        highest = [int(some.max()) - jump for some, jump in reached if len(some)]
        highest += [reset.target[self.axis] for reset in rules.resets]
        return max([*starts.values(), *(1 + level for level in highest)])

    def pattern(self, members: Mask | None, first: int, ceiling: int, span: int) -> Pattern | None:
        """Return the phases at all levels from ``first`` on, if the members below the ceiling show them."""
        found: Mapping[int, list[Values]] = defaultdict(list)
        high = self.levels >= first if members is None else members & (self.levels >= first)
        for level, phase in compress(zip(self._levels, self._phases, strict=True), high.tolist()):
            found[level].append(phase)
        levels = [frozenset(found[level]) for level in range(first, ceiling + 1)]
        seen: dict[tuple[frozenset[Values], ...], int] = {}
        for place in range(len(levels) - span + 1):
            if (earlier := seen.setdefault(tuple(levels[place : place + span]), place)) < place:
                return Pattern(first, levels[:place], place - earlier)
        return None

    def drifts(self, rules: _Repeating, closed: frozenset[Values]) -> list[Drift | Trend]:
        """Return what decides whether the chain comes back from high levels, at which these phases recur.

        Those among them that are ``closed`` recur in a closed class of states.
        """
        n, phases, steps = self.rules.state[self.axis], rules.phases, rules.steps
        if rules.changing is not None:
            return [replace(trend_of(n, steps), transient=not closed)]
        sources, targets = np.array([[step[0] for step in steps], [step[1] for step in steps]], int)
        found, leaking = list[Drift | Trend](), {reset.source for reset in rules.resets}
        for places in filter(leaking.isdisjoint, closed_classes(len(phases), sources, targets)):
            own = (
                rules if len(places) == len(phases) else _Repeating([phases[i] for i in places], self._tails)
            )
            where = "" if own is rules else self._in(own.phases[0])
            found.append(Drift(n, len(places), own.steps, where, closed.isdisjoint(own.phases)))
        return found

    def _entrance(self, number: int) -> str:
        """Name a state other than the start, with the rule by which it was first reached."""
        source, state = map(self._state, (self.sources[np.argmax(self.targets == number)], number))
        rule = next(self.rules.rules[i] for target, _, i in self.firing.moves(source) if target == state)
        before, after = (named(self.rules.state, each) for each in (source, state))
        return f"{rule.place} leads from the state {before} to the state {after}"

    def refuse_several(self, classes: Sequence[Sequence[int]]) -> None:
        """Refuse a chain with more than one closed class."""
        if len(classes) > 1:
            one, other = (self._entrance(states[0]) for states in classes[:2])
            raise InputError(
                f"the chain has several closed classes of states, so it has no single steady state: {one}, "
                f"and {other}. No rules lead from either of those two to the other"
            )

    def parts(self, members: Mask, drifts: Sequence[Drift | Trend] = ()) -> dict[str, object]:
        """Return what every description holds, with the members as its listed states."""
        order = members.nonzero()[0]
        order = order[np.lexsort([*self._columns[::-1, order], self.levels[order]])]
        places, columns = np.zeros(self.size, int), self._columns[:, order]
        places[order] = np.arange(len(order))
        inside = members[self.sources] & members[self.targets]
        rates = self._all_rates[inside].tolist()
        return {
            "rules": self.rules,
            "states": list(zip(*columns.tolist(), strict=True)),
            "columns": columns,
            "listed": Listed(places[self.sources[inside]], places[self.targets[inside]], rates),
            "drifts": drifts,
            "assumed": list(map(as_expr, self.firing.assumed)),
            "notes": self.firing.notes,
        }

    def _closed(self, low: Mask) -> tuple[list[list[int]], list[Mask]] | None:
        """Return the closed classes that lead to ``low`` states, and the states reached from the first two.

        It is None in the usual case: the low states all lead back to the start, and so to every state.
        """
        size, sources, targets = self.size, self.sources, self.targets
        returning = breadth_first(size, targets, sources, [0])
        if np.count_nonzero(low[returning]) == np.count_nonzero(low):
            return None
        among = _reached(size, targets, sources, low.nonzero()[0].tolist())
        inside = among[sources] & among[targets]
        classes = [own for own in closed_classes(size, sources[inside], targets[inside]) if among[own[0]]]
        return classes, [_reached(size, sources, targets, states[:1]) for states in classes[:2]]

    def unbounded(self, first: int, ceiling: int, high: _Repeating) -> RuleChain | None:
        """Return the description, or None if the ceiling is too low to tell."""
        size, span = self.size, max(high.up, 1) + high.down
        if not (everywhere := self.pattern(None, first, ceiling, span)):
            return None
        # A stable chain comes back to the low states, so each closed class has some of them.
        if found := self._closed(self.levels < first + max(high.up, 1)):
            classes, members = found[0], found[1][0]
            patterns = [self.pattern(each, first, ceiling, span) for each in found[1]]
        else:
            classes, members, patterns = [[0]], np.ones(size, bool), [everywhere]
        if not all(patterns) or not (pattern := patterns[0]):
            return None
        closed = frozenset().union(*(each.recurring for each in patterns if each))
        drifts = self.drifts(self.repeating(everywhere.recurring), closed)
        if any(isinstance(drift, Drift) and drift.is_trapped for drift in drifts):
            # Such phases hold ever more closed classes, which a higher ceiling shows.
            ends = closed_classes(size, self.sources, self.targets)
            self.refuse_several([states for states in ends if self.levels[states[0]] <= ceiling])
            return None
        drifts = [drift for drift in drifts if not (isinstance(drift, Drift) and drift.is_always_left)]
        # Two paths that run off to infinity are an instability, and no closed classes.
        for drift in drifts if len(classes) > 1 and closed else ():
            drift.check()
        self.refuse_several(classes)
        if not (rules := self.repeating(pattern.recurring)).phases:
            return FiniteChain(**self.parts(members, drifts))
        start = self.first(members, rules) if found or rules is not high else first
        if start + rules.up > ceiling:
            return None
        return (RepeatingLevels if rules.changing is None else BirthDeath)(
            **self.parts(members & (self.levels < start + rules.up), drifts),
            axis=self.axis,
            first=start,
            phases=rules.phases,
            steps=rules.steps,
            resets=rules.resets,
            pattern=self.pattern(members, start, ceiling, span) if start < first else pattern,
        )


def describe(rules: Rules) -> RuleChain:
    """Return the description of the chain that starts at the lower bounds.

    Raises:
        InputError: If a rule fails in a state that is reached, or there are several closed classes.
        UnsupportedError: If the rules never repeat, or the states depend on a symbol.
        TooLargeError: If there are too many states or phases.
    """
    walk, margin = _Walk(rules), 4
    ceiling = walk.firing.start[walk.axis] + margin
    walk.climb(None if walk.firing.axis is None else ceiling)
    while walk.firing.axis is not None and walk.highest > ceiling:
        high = walk.phases_above(ceiling - margin // 2)
        if len(high) > MOST_PHASES:
            raise TooLargeError(
                f"this chain has {len(high):,} phases or more, past the limit of {MOST_PHASES:,}"
            )
        repeating = walk.repeating(high)
        first, span = walk.first(None, repeating), repeating.up + repeating.down
        if span > MOST_PHASES:
            raise TooLargeError(
                f"the jumps up and down span {span:,} levels, past the limit of {MOST_PHASES:,}"
            )
        if repeating.changing is not None and not (len(high) == 1 and repeating.tails[0].by_one):
            if margin >= _LAST_MARGIN and max(tail.start for tail in repeating.tails) < ceiling:
                raise walk.never_repeats(repeating.changing)
        elif first + span < ceiling and (found := walk.unbounded(first, ceiling, repeating)):
            return found
        margin = max(2 * margin, 2 * span)
        ceiling = max(ceiling + margin // 2, first + margin)
        walk.climb(ceiling)
    classes = closed_classes(walk.size, walk.sources, walk.targets)
    walk.refuse_several(classes)
    return FiniteChain(**walk.parts(np.bincount(classes[0], minlength=walk.size) > 0))
