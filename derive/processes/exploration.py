"""From rules to a description: walk through the states from the start, and find the closed class.

An unbounded variable is followed up to a ceiling, which rises until the states below it determine all others.
That is so once the phases on a run of levels, as long as a jump up and a jump down together, come back higher
up, above the level from which the rules repeat. The set that repeats them for ever is then closed under the
rules. And every state in it is reached, since each path upwards passes through that run, and can be shifted.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order, connected_components

from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.processes.boxes import FEW_LINKS, LARGEST, Box, Walked, breadth_first, graph
from derive.processes.components import Move
from derive.processes.drift import Drift, Trend
from derive.processes.elimination import Numbers
from derive.processes.evaluation import Exact, as_expr, plain
from derive.processes.firing import Firing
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
from derive.values import Expr

MOST_STATES = 250_000
"""The limit on the states of a finite chain, or on those of a boundary and the few levels above it."""

MOST_PHASES = 3000
_LAST_MARGIN = 32
"""A phase whose rules keep changing is refused if it still occurs so many levels above every threshold."""

_FEW, _SMALL_BOX, _LARGEST_BOX = 50, 30_000, 1_000_000
"""Up to few states are taken one by one, and a small box at once. A larger one must prove not to be empty."""

Mask = NDArray[np.bool_]


def _graph(size: int, sources: Numbers, targets: Numbers) -> Any:
    links = np.sort(sources * size + targets)
    return graph(size, *np.divmod(links[np.diff(links, prepend=-1) > 0], size))


def _paths(size: int, sources: Numbers, targets: Numbers) -> Mask:
    """Return which states lead to which. For a few states that is quicker than to build a sparse graph."""
    paths = np.eye(size, dtype=np.float32)
    paths[sources, targets] = 1
    for _ in range((size - 1).bit_length()):
        paths = (paths @ paths > 0).astype(np.float32)
    return paths > 0


def _reached(size: int, sources: Numbers, targets: Numbers, starts: Numbers) -> Mask:
    """Return which states can be reached from any of the ``starts``."""
    found = np.zeros(size + 1, bool)
    if max(size, len(sources)) <= FEW_LINKS:
        found[breadth_first(size, sources, targets, starts)] = True
    else:
        links = _graph(size + 1, np.append(sources, np.full(len(starts), size)), np.append(targets, starts))
        found[breadth_first_order(links, size, return_predecessors=False)] = True
    return found[:size]


@lru_cache(maxsize=4096)
def _jump(level: Exact, n: Expr) -> Exact:
    return plain(level - n)


def closed_classes(size: int, sources: Numbers, targets: Numbers, among: Mask | None = None) -> list[Numbers]:
    """Return the classes of states that no transition leaves, within the states ``among``."""
    among = np.ones(size, bool) if among is None else among
    inside = among[sources] & among[targets]
    sources, targets = sources[inside], targets[inside]
    if size <= 2 * _FEW:
        paths = _paths(size, sources, targets)
        labels = (paths & paths.T).argmax(1)
    else:
        _, labels = connected_components(_graph(size, sources, targets), connection="strong")
    if not labels.any() and among.all():
        return [np.arange(size)]
    is_left = np.zeros(size, bool)
    is_left[labels[sources[labels[sources] != labels[targets]]]] = True
    members = np.flatnonzero(among & ~is_left[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    classes = np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)
    return sorted(classes, key=lambda states: states[0])


class _Repeating(NamedTuple):
    """What the rules do at high levels in some phases, with the phases by their values."""

    steps: list[tuple[Values, Values, Any, int]]
    resets: list[tuple[Values, Values, Any]]
    changing: str | None
    """Names a rule that does not repeat, if there is one."""
    by_one: bool
    """Whether there is one phase, in which every rule moves the level by one."""
    jumps: frozenset[int]

    def jump(self, way: int) -> int:
        """Return the largest jump up (1) or down (-1)."""
        return max([0, *(way * jump for jump in self.jumps)])

    def numbered(self, phases: Sequence[Values]) -> list[Move]:
        """Return the steps from these phases, between their places in the list."""
        places = {phase: place for place, phase in enumerate(phases)}
        return [Move(places[a], places[b], rate, jump) for a, b, rate, jump in self.steps if a in places]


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
        self._tail, self.repeating = cache(self.firing.tail), cache(self._repeating)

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
            self._number_phases()

    def _number_phases(self) -> None:
        self._phase_of, firsts = np.zeros(self.size, int), np.zeros(1, int)
        for column in (others := np.delete(self._columns, self.axis, 0)):
            ranks = np.unique(column, return_inverse=True)[1] if column.dtype == object else column + LARGEST
            codes = self._phase_of * 2 * LARGEST + ranks
            _, firsts, self._phase_of = np.unique(codes, return_index=True, return_inverse=True)
        self._phases = list(map(tuple, others[:, firsts].T.tolist()))

    def phases(self, members: Mask) -> frozenset[Values]:
        """Return the phases of some states."""
        return frozenset(self._phases[place] for place in set(self._phase_of[members].tolist()))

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
        columns, (sources, targets) = np.array(states, object).T, np.array(self._ends, int).reshape(-1, 2).T
        return Walked(
            columns.astype(np.int64) if np.abs(columns).max() < LARGEST else columns,
            sources,
            targets,
            np.fromiter(self._rates, object, len(self._rates)),
        )

    def phase(self, state: Sequence[Exact]) -> tuple[Exact, ...]:
        """Return a state without its level."""
        return *state[: self.axis], *state[self.axis + 1 :]

    def _repeating(self, phases: frozenset[Values]) -> _Repeating:
        """Sort the effects of the rules at high levels into steps and resets."""
        n, steps, resets, changing, by_one = self.rules.state[self.axis], [], [], None, True
        for phase in (ordered := sorted(phases)):
            for rule, rate, target in self._tail(phase).effects:
                jump, after = _jump(target[self.axis], n), self.phase(target)
                moves = type(jump) is int and all(type(value) is int for value in after)
                by_one = by_one and moves and abs(jump) == 1 and after == phase
                if moves:
                    steps.append((phase, after, rate, jump))
                elif fixed := all(type(value) is int for value in target):
                    resets.append((phase, target, rate))
                if (not rate.is_Rational and rate.has(n)) or not (moves or fixed):
                    what = "update" if not moves else "rate"
                    changing = (
                        changing or f"{rule.place}: the {what} keeps changing with {n}{self._in(phase)}"
                    )
        return _Repeating(
            steps, resets, changing, by_one and len(ordered) == 1, frozenset(step[3] for step in steps)
        )

    def _in(self, phase: Values) -> str:
        return f", with {named(self.phase(self.rules.state), phase)}" if phase else ""

    def first(self, members: Mask, phases: Iterable[Values], rules: _Repeating) -> int:
        """Return the least level from which the members have these phases only, and follow their tails."""
        starts = {phase: self._tail(phase).start for phase in phases}
        levels, beyond = self.levels, int(self.levels.max()) + 1
        lowest = np.array([min(starts.get(phase, beyond), beyond) for phase in self._phases], levels.dtype)
        odd = members & (levels < lowest[self._phase_of])
        reached = (levels[odd], 0), (levels[self.targets[odd[self.sources]]], max(rules.jump(1), 1))
        highest = [int(some.max()) - jump for some, jump in reached if len(some)]
        highest += [target[self.axis] for _, target, _ in rules.resets]
        return int(max([*starts.values(), *(1 + level for level in highest)]))

    def pattern(self, members: Mask, first: int, ceiling: int, span: int) -> Pattern | None:
        """Return the phases at all levels from ``first`` on, if the members below the ceiling show them."""
        found: Mapping[int, set[Values]] = defaultdict(set)
        high = members & (self.levels >= first)
        for level, place in zip(self.levels[high].tolist(), self._phase_of[high].tolist(), strict=True):
            found[level].add(self._phases[place])
        levels = [frozenset(found[level]) for level in range(first, ceiling + 1)]
        seen: dict[tuple[frozenset[Values], ...], int] = {}
        for place in range(len(levels) - span + 1):
            if (earlier := seen.setdefault(tuple(levels[place : place + span]), place)) < place:
                return Pattern(first, levels[:place], place - earlier)
        return None

    def drifts(self, phases: Sequence[Values], closed: frozenset[Values]) -> list[Drift | Trend]:
        """Return what decides whether the chain comes back from high levels, at which these phases recur.

        Those among them that are ``closed`` recur in a closed class of states.
        """
        n, rules = self.rules.state[self.axis], self.repeating(frozenset(phases))
        steps, leaking = rules.numbered(phases), {source for source, _, _ in rules.resets}
        if rules.changing:
            return [replace(trend_of(n, steps), transient=not closed)]
        sources, targets = np.array([step[:2] for step in steps], int).reshape(-1, 2).T
        classes = closed_classes(len(phases), sources, targets) if phases else []
        return [
            Drift(n, len(own), rules.numbered(own), where, closed.isdisjoint(own))
            for own in ([phases[place] for place in places] for places in classes)
            for where in [self._in(own[0]) if len(own) < len(phases) else ""]
            if leaking.isdisjoint(own)
        ]

    def _entrance(self, number: int) -> str:
        """Name a state other than the start, with the rule by which it was first reached."""
        source, state = map(self._state, (self.sources[np.argmax(self.targets == number)], number))
        rule = next(self.rules.rules[i] for target, _, i in self.firing.moves(source) if target == state)
        before, after = (named(self.rules.state, each) for each in (source, state))
        return f"{rule.place} leads from the state {before} to the state {after}"

    def refuse_several(self, classes: Sequence[Numbers]) -> None:
        """Refuse a chain with more than one closed class."""
        if len(classes) > 1:
            one, other = (self._entrance(states[0]) for states in classes[:2])
            raise InputError(
                f"the chain has several closed classes of states, so it has no single steady state: {one}, "
                f"and {other}. No rules lead from either of those two to the other"
            )

    def parts(self, members: Mask, drifts: Sequence[Drift | Trend] = ()) -> dict[str, object]:
        """Return what every description holds, with the members as its listed states."""
        order = np.flatnonzero(members)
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

    def unbounded(self, first: int, ceiling: int, rules: _Repeating) -> RuleChain | None:
        """Return the description, or None if the ceiling is too low to tell."""
        size, span = self.size, max(rules.jump(1), 1) + rules.jump(-1)
        if not (everywhere := self.pattern(np.ones(size, bool), first, ceiling, span)):
            return None
        # A stable chain comes back to the low states, so each closed class has some of them.
        low = np.flatnonzero(self.levels < first + max(rules.jump(1), 1))
        returning = _reached(size, self.targets, self.sources, np.zeros(1, int))
        patterns: list[Pattern | None]
        if returning[low].all():  # they all lead back to the start, which leads to every state
            classes, members, patterns = [np.flatnonzero(returning)], [np.ones(size, bool)], [everywhere]
        else:
            classes = closed_classes(
                size, self.sources, self.targets, _reached(size, self.targets, self.sources, low)
            )
            members = [_reached(size, self.sources, self.targets, states[:1]) for states in classes[:2]]
            patterns = [self.pattern(each, first, ceiling, span) for each in members]
        if not all(patterns) or not (pattern := patterns[0]):
            return None
        closed = frozenset().union(*(each.recurring for each in patterns if each))
        drifts = self.drifts(sorted(everywhere.recurring), closed)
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
        if not (phases := sorted(pattern.recurring)):
            return FiniteChain(**self.parts(members[0], drifts))
        rules = self.repeating(pattern.recurring)
        start = self.first(members[0], phases, rules)
        if start + rules.jump(1) > ceiling:
            return None
        places = {phase: place for place, phase in enumerate(phases)}
        return (BirthDeath if rules.changing else RepeatingLevels)(
            **self.parts(members[0] & (self.levels < start + rules.jump(1)), drifts),
            axis=self.axis,
            first=start,
            phases=phases,
            steps=rules.numbered(phases),
            resets=[Reset(places[phase], target, rate) for phase, target, rate in rules.resets],
            pattern=self.pattern(members[0], start, ceiling, span) if start < first else pattern,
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
    while walk.firing.axis is not None and walk.levels.max() > ceiling:
        high = walk.phases(walk.levels > ceiling - margin // 2)
        if len(high) > MOST_PHASES:
            raise TooLargeError(
                f"this chain has {len(high):,} phases or more, past the limit of {MOST_PHASES:,}"
            )
        repeating = walk.repeating(high)
        first = walk.first(np.ones(walk.size, bool), high, repeating)
        span = repeating.jump(1) + repeating.jump(-1)
        if span > MOST_PHASES:
            raise TooLargeError(
                f"the jumps up and down span {span:,} levels, past the limit of {MOST_PHASES:,}"
            )
        if repeating.changing and not repeating.by_one:
            if margin >= _LAST_MARGIN and max(walk.firing.tail(phase).start for phase in high) < ceiling:
                raise UnsupportedError(f"{repeating.changing}, so the rules never repeat. {COVERED}")
        elif first + span < ceiling and (found := walk.unbounded(first, ceiling, repeating)):
            return found
        margin = max(2 * margin, 2 * span)
        ceiling = max(ceiling + margin // 2, first + margin)
        walk.climb(ceiling)
    classes = closed_classes(walk.size, walk.sources, walk.targets)
    walk.refuse_several(classes)
    return FiniteChain(**walk.parts(np.bincount(classes[0], minlength=walk.size) > 0))
