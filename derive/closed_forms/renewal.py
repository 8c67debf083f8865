"""The boundary equations of a queue with renewal arrivals. ``GeneralArrivals`` alone takes batches."""

from __future__ import annotations

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import sympy

from derive.closed_forms.definitions import Definition
from derive.closed_forms.equilibrium import (
    MASS,
    ONE,
    Combination,
    Counts,
    Equilibrium,
    Joining,
    Unknown,
    W,
    X,
    balance,
    combined,
    constant,
    rises,
)
from derive.closed_forms.tidy import size
from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import PhaseLaw
from derive.methods.convolution import convolved
from derive.methods.separation import renewal_branch
from derive.processes.configurations import multisets
from derive.processes.groups import stationary
from derive.processes.levels import LevelProcess
from derive.processes.queue import QueueProcess, mean_batch
from derive.processes.states import State
from derive.values import Expr

_MOST_EMBEDDED_STATES = 60
_SHORT_CONSTANT, _LONGEST_PATH = 8, 20_000


class Renewal(Equilibrium):
    """The part of the equations that holds for any interarrival law. Subclasses balance the boundary."""

    process: QueueProcess

    @property
    def scale(self) -> Expr:
        """The scale that makes a named weight the product form's share of the probability of waiting."""
        return (1 - W) / self._seen_by_a_job

    @cached_property
    def level_process(self) -> LevelProcess:
        """The servers under Poisson arrivals of rate 1, so that the rate of a rise is its probability."""
        return self.process.at_arrivals

    def _in_batches(self, more_than: int) -> Expr:
        """Return what the batches of more than so many jobs multiply a product form by."""
        chances = enumerate(self.process.batch or (ONE,), start=1)
        return sympy.Add(*(chance / W**jobs for jobs, chance in chances if jobs > more_than))

    @cached_property
    def over_a_gap(self) -> Expr:
        """The interarrival transform at X: the reciprocal of the batch size's pgf at 1/W, or else W."""
        return sympy.together(1 / self._in_batches(0))

    @cached_property
    def _arrivals_per_time(self) -> Expr:
        return self.process.arrival_rate / mean_batch(self.process.batch)

    @property
    def _seen(self) -> Expr:
        """A product form's probability at arrivals over that in time (Bertsimas 1987, section 3)."""
        return X * self.over_a_gap / ((1 - self.over_a_gap) * self._arrivals_per_time)

    @property
    def _seen_by_a_job(self) -> Expr:
        """The same with the earlier jobs of a batch: jobs join a level as fast as service takes them."""
        return X * W / ((1 - W) * self.process.arrival_rate)

    @abstractmethod
    def _found(self, state: State) -> Combination:
        """Return the probability that an arrival finds a state below the product forms."""

    @abstractmethod
    def _time(self, state: State, phase: int | None) -> Combination:
        """Return the fraction of time in such a state, with the arrivals in one phase or in any."""

    def _moves(self, rising: bool) -> Iterator[tuple[State, State, Expr]]:
        """Yield the arrivals, or else the moves of the servers, into or out of the lower states."""
        for source in self.lower + ([] if rising else self.levels(self.start, self.start + 1)):
            for target, rate in self.level_process.moves(source):
                if rises(source, target) == rising and not (self.in_tail(source) and self.in_tail(target)):
                    yield source, target, rate

    @cached_property
    def _left(self) -> dict[State, Combination]:
        """The law just after an arrival, as far as it comes from below the product forms."""
        law: dict[State, Combination] = defaultdict(Combination)
        for source, target, chance in self._moves(rising=True):
            law[target] += self._found(source) * chance
        return law

    @property
    def _closing(self) -> list[Combination]:
        """The equations of the levels that an arrival reaches from below, and the normalisation.

        Arrivals must bring to those levels what they would bring if the product forms went on below them.
        """
        brought = (
            self._left[s] - self.product_form(s) * (self._seen * self._in_batches(s[0] - self.start))
            for s in self.levels(self.start, self.start + self.level_process.reach)
        )
        found = [*map(self._found, self.lower), Combination({MASS: self._seen / (1 - W)}), constant(-ONE)]
        return [*brought, combined(found)]

    @cached_property
    def _phase_shares(self) -> list[Expr]:
        """The arrival component's vector, scaled to sum to 1."""
        law = self.process.arrival
        if not isinstance(law, PhaseLaw) or law.phases == 1:
            return [ONE]
        branch = renewal_branch(law.starts, law.subgenerator, law.exit_rates, X)
        return [entry / branch.poles * X / (1 - W) for entry in branch.vector]

    def probability(self, given: object) -> Combination:
        jobs, phase, busy = self.process.read_state(given)
        state = self.level_process.read((jobs, busy))
        if not self.in_tail(state):
            return self._time(state, phase)
        return self.product_form(state, ONE if phase is None else self._phase_shares[phase])

    def _levels(self, timed: bool) -> list[Combination]:
        levels: list[list[Combination]] = [[] for _ in range(self.level_process.in_service + self.start)]
        for state in self.lower:
            levels[self.level_process.jobs(state)].append(
                self._time(state, None) if timed else self._found(state)
            )
        return list(map(combined, levels))

    def counts(self, law: str) -> Counts:
        head, batch = self._levels(law == "number"), self.process.batch
        if law != "number_at_departure" or not batch:
            return Counts(head, Combination({MASS: ONE if law == "number" else self._seen}))
        # A job leaves behind as many jobs, in law, as it had ahead of it, in its own batch too.
        earlier = [sympy.Add(*batch[jobs:]) / mean_batch(batch) for jobs in range(len(head))]
        ahead = [combined(head[n - i] * earlier[i] for i in range(n + 1)) for n in range(len(head))]
        return Counts(ahead, Combination({MASS: self._seen_by_a_job}))

    def met(self, state: State) -> Combination:
        return self._found(state) * (1 / mean_batch(self.process.batch))

    def joining(self, law: str) -> Joining:
        lower = {state: self._found(state) for state in self.levels(0, self.start)} if self.start else {}
        return Joining(lower, [self._seen if law == "first_wait" else self._seen_by_a_job])

    @property
    def arrival_rate(self) -> Combination:
        return constant(self.process.arrival_rate)


class PhaseArrivals(Renewal):
    """The arrival phase is part of the state, so the balance equations hold as they stand."""

    @cached_property
    def _law(self) -> PhaseLaw:
        assert isinstance(self.process.arrival, PhaseLaw)
        return self.process.arrival

    @cached_property
    def unknowns(self) -> dict[Unknown, State]:
        if (count := len(self.lower) * int(self._law.phases)) > 1000:
            raise TooLargeError(f"the boundary has {count:,} states, too many for a closed form: use solve")
        return {Unknown((state, l)): state for state in self.lower for l in range(int(self._law.phases))}

    def _time(self, state: State, phase: int | None) -> Combination:
        phases = range(int(self._law.phases)) if phase is None else [phase]
        if self.in_tail(state):
            return self.product_form(state, sympy.Add(*(self._phase_shares[l] for l in phases)))
        return Combination({Unknown((state, l)): ONE for l in phases})

    def _found(self, state: State) -> Combination:
        law = self._law
        return combined(self._time(state, l) * (rate * law.mean) for l, rate in enumerate(law.exit_rates))

    @cached_property
    def equations(self) -> list[Combination]:
        phases = multisets(int(self._law.phases), 1)

        def with_phases(states: list[State]) -> list[State]:
            return [(level, (phase, *each[1:])) for level, each in states for phase in phases]

        def chance(state: State) -> Combination:
            level, (phase, *servers) = state
            return self._time((level, ((1,), *servers)), phase.index(1))

        sources = with_phases(self.lower + self.levels(self.start, self.start + 1))
        _, *flows = balance(self.process.moves, with_phases(self.lower), sources, chance).values()
        total = combined([Combination(dict.fromkeys(self.unknowns, ONE)), Combination({MASS: 1 / (1 - W)})])
        return [*flows, *self._closing[:-1], total - constant(ONE)]


class GeneralArrivals(Renewal):
    """The chain embedded at arrivals.

    Between two arrivals the servers only complete phases, so the probability of each state at the time t is a
    sum of terms t^k e^(-qt)/k!.
    """

    @cached_property
    def unknowns(self) -> dict[Unknown, State]:
        if len(self.lower) > _MOST_EMBEDDED_STATES:
            raise TooLargeError(
                f"{len(self.lower):,} states have an idle server, and with these arrivals a closed form is "
                f"written for {_MOST_EMBEDDED_STATES} at most: solve gives the numbers"
            )
        return {Unknown(state): state for state in self.lower}

    def _found(self, state: State) -> Combination:
        return Combination({Unknown(state): ONE})

    @cached_property
    def _paths(self) -> dict[State, dict[tuple[Expr, int], Combination]]:
        """The probability of each state at the time t after an arrival, as coefficients by (q, k)."""
        sources: dict[State, dict[State, Expr]] = {
            state: defaultdict(sympy.Add) for state in self.unknowns.values()
        }
        out: dict[State, Expr] = defaultdict(sympy.Add)
        for source, target, rate in self._moves(rising=False):
            sources[target][source] += rate
            out[source] += rate
        try:
            order = list(TopologicalSorter(sources).static_order())
        except CycleError:
            raise UnsupportedError(
                "with several servers and arrivals that are not phase-type, a closed form needs a service "
                "distribution that never returns to a phase: solve gives the numbers"
            ) from None
        paths: dict[State, dict[tuple[Expr, int], Combination]] = {}
        for state in order:
            if self.in_tail(state):
                paths[state] = {(X, 0): self.product_form(state) * (self._seen / self.over_a_gap)}
                continue
            own, terms = sympy.expand(out[state]), defaultdict(list)
            terms[own, 0].append(self._left[state])
            # The product forms, continued downwards, are the part that decays at their own rate X.
            fed = combined(
                paths[s].get((X, 0), Combination()) * (rate / (own - X)) for s, rate in sources[state].items()
            )
            if fed:
                self.derived[key := self.level_process.width + len(self.derived)] = fed
                terms[X, 0].append(Combination({key: ONE}))
                terms[own, 0].append(Combination({key: -ONE}))
            for source, rate in sources[state].items():
                for (q, k), combination in paths[source].items():
                    for term, factor in convolved(q, k, own) if q != X else ():
                        terms[term].append(combination * (rate * factor))
            paths[state] = {key: combined(combinations) for key, combinations in terms.items()}
            if (
                sum(size(c) for combination in paths[state].values() for c in combination.values())
                > _LONGEST_PATH
            ):
                raise TooLargeError(
                    "the boundary equations are too long: give some symbols values, or use solve"
                )
        return paths

    @cached_property
    def _means(self) -> dict[tuple[Expr, int], Expr]:
        """The mean of t^k e^(-qt)/k! over an interarrival time t, from the derivatives of its transform."""
        s, found = sympy.Dummy("s", positive=True), {(X, 0): self.over_a_gap, (sympy.S.Zero, 0): ONE}
        orders = ((q, i) for path in self._paths.values() for q, k in path for i in range(k + 1))
        for q, k in (key for key in dict.fromkeys(orders) if key not in found):
            value = (self.process.gap_law.transform(s).diff(s, k) * (-1) ** k / sympy.factorial(k)).subs(s, q)
            if value.has(sympy.Integral) or value.count_ops() > _SHORT_CONSTANT:
                self.constants.append(Definition(self.names.base("b")[len(self.constants) + 1], value))
                value = self.constants[-1].name
            found[q, k] = value
        return found

    def _time(self, state: State, phase: int | None) -> Combination:
        def time(q: Expr, k: int) -> Expr:
            left = 1 - sympy.Add(*(self._means[q, i] * q**i for i in range(k + 1)))
            return ONE if q == 0 else left * self._arrivals_per_time / q ** (k + 1)

        return combined(combination * time(*key) for key, combination in self._paths[state].items())

    @cached_property
    def equations(self) -> list[Combination]:
        balance = (
            combined(combination * self._means[key] for key, combination in self._paths[state].items())
            - self._found(state)
            for state in self.lower[1:]
        )
        return [*balance, *self._closing]


class SingleServer(Renewal):
    """One state is below the product forms, and the server is idle for the fraction 1 - load of the time."""

    empty = Unknown("empty")
    _idle: State = (-1,)

    @property
    def unknowns(self) -> dict[Unknown, State]:
        return {self.empty: self._idle}

    def _found(self, state: State) -> Combination:
        return Combination({self.empty: ONE})

    def _time(self, state: State, phase: int | None) -> Combination:
        law = self.process.arrival
        if phase is None or not isinstance(law, PhaseLaw) or law.phases == 1:
            return constant(1 - self.process.load)
        return constant(stationary(law.renewal(1))[phase]) - Combination(
            {MASS: self._phase_shares[phase] / (1 - W)}
        )

    def _levels(self, timed: bool) -> list[Combination]:
        return [self._time(self._idle, None) if timed else self._found(self._idle)]

    @cached_property
    def equations(self) -> list[Combination]:
        return self._closing
