"""The balance equations of a chain, from its rules: for each low state, and for each run of levels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import sympy

from derive import proofs
from derive.closed_forms.definitions import Names
from derive.errors import TooLargeError
from derive.output.printers import line
from derive.processes.ruled import UnboundedChain, Values
from derive.processes.thresholds import Threshold
from derive.statements import relations, statement_of, substituted
from derive.steps import Evidence, Step
from derive.values import Expr

_MOST_STATES, _MOST_EQUATIONS = 2500, 200
_SHORTEST_RUN = 3


class Run(NamedTuple):
    """Levels from ``first`` on, and below ``end``, whose balance equations are the same formulas in n."""

    first: int
    end: int | None
    equations: dict[Values, Expr]


def step(
    name: str,
    statement: Sequence[Expr],
    reason: str,
    proof: Callable[[list[Expr]], Evidence],
    rests_on: Sequence[str] = (),
) -> Step:
    """Return a step whose proof takes the relations of a statement as a list."""
    return Step(
        name, statement_of(statement), reason, "", lambda given: proof(list(relations(given))), rests_on
    )


class Balance:
    """The flows between the states of a chain, up to the levels at which they repeat."""

    def __init__(self, rules: Threshold, names: Names) -> None:
        self.rules, self.levels, self.n, self.names = rules, rules.levels, rules.levels.n, names
        self.p, self.index, chain = names.base("p"), names.symbol("i", integer=True), rules.chain
        states = list(chain.states)
        self.last = max(state[rules.axis] for state in states)
        """The last level that has equations. Those of an unbounded chain hold for all higher ones."""
        self.is_endless = isinstance(chain, UnboundedChain)
        if isinstance(chain, UnboundedChain):
            self.last = max(chain.first, self.levels.large if rules.symbol else chain.first) + chain.reach
            high = range(chain.first, self.last + chain.depth + 1)
            states = [*chain.boundary, *(rules.state(m, phase) for m in high for phase in chain.phases)]
        if len(states) > _MOST_STATES:
            raise TooLargeError(f"a derivation lists {_MOST_STATES:,} states at most, not {len(states):,}")
        self.effects = {
            (state[rules.axis], phase): rules.effects(self.n, phase, self.levels.signs(state[rules.axis]))
            for state in sorted(states, key=lambda state: (state[rules.axis], state))
            for phase in [rules.phase(state)]
        }
        """What the rules do in each state, as formulas in the level."""
        self.explicit: dict[tuple[int, Values], Expr] = {}
        self.runs: list[Run] = []
        self._sort(*self._inflows())
        if (count := len(self.explicit) + sum(len(run.equations) for run in self.runs)) > _MOST_EQUATIONS:
            raise TooLargeError(
                f"a derivation shows {_MOST_EQUATIONS} balance equations at most, not {count:,}"
            )

    def chance(self, level: Expr, phase: Values) -> Expr:
        """Return the letter for the probability of a state."""
        return self.p[self.rules.state(level, phase)]

    def span(self, first: int, end: int | None) -> str:
        """Put a range of levels in words."""
        n, low = (line(x, unicode=False) for x in (self.n, self.levels.exact(first)))
        if end is None or end == first + 1:
            return f"{n} {'>=' if end is None else '='} {low}"
        return f"{low} <= {n} <= {line(self.levels.exact(end - 1), unicode=False)}"

    def _inflows(self) -> tuple[dict[tuple[int, Values], Expr], dict[tuple[int, Values], Expr]]:
        """Return the flows into the states: by steps, as formulas in n, and by jumps to a fixed state."""
        n, levels = self.n, self.levels
        steps: dict[tuple[int, Values], Expr] = defaultdict(lambda: sympy.S.Zero)
        jumps: dict[tuple[int, Values, Values], dict[int, Expr]] = defaultdict(dict)
        for (level, phase), effects in self.effects.items():
            for after, target, rate in effects:
                if (by := after - n).is_Integer:
                    steps[level + int(by), target] += (rate * self.chance(n, phase)).xreplace({n: n - by})
                else:
                    landing = levels.level(
                        after.xreplace({n: levels.exact(level)}) if after.has(n) else after
                    )
                    sources = jumps[landing, target, phase]
                    sources[level] = sources.get(level, 0) + rate
        fixed: dict[tuple[int, Values], Expr] = defaultdict(lambda: sympy.S.Zero)
        for (landing, target, phase), sources in jumps.items():
            for (_, rate), run in groupby(enumerate(sources), lambda x: (x[1] - x[0], sources[x[1]])):  # noqa: B023
                fixed[landing, target] += self._summed(rate * self.chance(n, phase), [m for _, m in run])
        return steps, fixed

    def _summed(self, flow: Expr, run: list[int]) -> Expr:
        exact, is_endless = self.levels.exact, self.is_endless and run[-1] >= self.last
        if len(run) < _SHORTEST_RUN and not is_endless:
            return sympy.Add(*(flow.xreplace({self.n: exact(level)}) for level in run))
        factor, term = flow.as_independent(self.n, as_Add=False)
        limits = self.index, exact(run[0]), sympy.oo if is_endless else exact(run[-1])
        return factor * sympy.Sum(term.xreplace({self.n: self.index}), limits)

    def _sort(self, steps: dict[tuple[int, Values], Expr], fixed: dict[tuple[int, Values], Expr]) -> None:
        by_level: dict[int, dict[Values, Expr]] = defaultdict(dict)
        for (level, phase), effects in self.effects.items():
            if level <= self.last:
                out = sympy.Add(*(rate for _, _, rate in effects)) * self.chance(self.n, phase)
                by_level[level][phase] = proofs.equation(out, steps[level, phase] + fixed[level, phase])
        for (_, equations), group in groupby(enumerate(by_level), lambda x: (x[1] - x[0], by_level[x[1]])):
            run = [level for _, level in group]
            if self.is_endless and run[-1] == self.last:
                self.runs.append(Run(run[0], None, equations))
            elif len(run) >= _SHORTEST_RUN:
                self.runs.append(Run(run[0], run[-1] + 1, equations))
            else:
                self.explicit |= {(m, phase): self.at(x, m) for m in run for phase, x in equations.items()}

    def at(self, equation: Expr, level: int) -> Expr:
        """Return an equation in n at one level."""
        return substituted(equation, {self.n: self.levels.exact(level)})

    def equations_at(self, level: int) -> list[Expr]:
        """Return the balance equations of one level."""
        for first, end, equations in self.runs:
            if first <= level and (end is None or level < end):
                return [self.at(equation, level) for equation in equations.values()]
        return [equation for (m, _), equation in self.explicit.items() if m == level]

    @property
    def names_of_steps(self) -> list[str]:
        """The names of the steps that hold the equations."""
        return [name for name, _, _ in self._groups()]

    def _groups(self) -> Iterator[tuple[str, str, list[Expr]]]:
        runs = self.runs[::-1]
        for place, (first, end, equations) in enumerate(runs, 1):
            name = "balance_equations" if place == 1 else f"balance_equations_{place}"
            yield name, f"For {self.span(first, end)}", list(equations.values())
        if self.explicit:
            name = "boundary_equations" if runs else "balance_equations"
            yield name, "In the other states" if runs else "In each state", list(self.explicit.values())

    def steps(self) -> Iterator[Step]:
        """Yield the equations. Call it last, since the other steps decide how large a threshold must be."""
        opening = "States that have no equation have probability 0. "
        for name, where, equations in self._groups():
            reason = f"{opening}{where}, the flow out of a state equals the flow into it."
            yield step(name, equations, reason, partial(_are_the_flows, equations))
            opening = ""


def _are_the_flows(flows: list[Expr], given: list[Expr]) -> Evidence:
    return proofs.cancelled(
        (proofs.residual(x) - proofs.residual(flow) for x, flow in zip(given, flows, strict=True)),
        "each equation is the flow out of its state less the flow into it, summed over the rules",
    )
