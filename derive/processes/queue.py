"""The process of a queue with renewal or Markovian arrivals, one waiting line and phase-type servers.

The level is the number of jobs less the number of servers. In the boundary, where it is negative, a
configuration counts the busy servers only.
"""

from __future__ import annotations

import inspect
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, final

import sympy

from derive import values
from derive.errors import InputError, UnsupportedError
from derive.laws.base import Law, a_law
from derive.laws.markovian import MarkovianArrivals
from derive.laws.phase_type import Erlang, Exponential, PhaseLaw
from derive.laws.reduction import minimal
from derive.processes import configurations
from derive.processes.components import Chain
from derive.processes.configurations import Rule, Shape
from derive.processes.groups import Group, flow, in_batches, poisson_batches, with_counts
from derive.processes.levels import LevelProcess
from derive.processes.states import Configuration, Moves, State, Written, changed, index
from derive.processes.waiting import WaitingChain
from derive.values import Expr, Value

Arrivals: TypeAlias = Law | MarkovianArrivals
"""The law of independent gaps between arrivals, or a Markovian arrival process."""


class QueueState(NamedTuple):
    """A state of a queue, as users give it."""

    jobs: int
    phase: int | None
    """The arrival phase, or None for any."""
    busy: tuple[int, ...]
    """The busy servers in each service phase, law after law."""


def is_poisson(law: Arrivals) -> bool:
    """Say whether arrivals with these gaps are written as a Poisson process."""
    return isinstance(law, PhaseLaw) and bool(law.phases == 1)


def arrivals_of(value: object) -> Arrivals:
    """Return ``value`` if it is a law of gaps or a Markovian arrival process."""
    return value if isinstance(value, MarkovianArrivals) else a_law(value, "arrival")


def independent_gaps(arrival: Arrivals) -> Law:
    """Return the law of the gaps, unless the arrivals are Markovian."""
    if isinstance(arrival, MarkovianArrivals):
        raise UnsupportedError(
            "the interarrival times of Markovian arrivals may be correlated, so no single distribution "
            "describes them"
        )
    return arrival


def a_service_law(value: object) -> PhaseLaw:
    """Return ``value`` if it is a phase-type law."""
    law = a_law(value, "service")
    if not isinstance(law, PhaseLaw):
        raise UnsupportedError(
            f"in a QueueProcess, service must be phase-type, and {type(law).__name__} is not: "
            f"Queue(...).process() gives the description that fits the distributions"
        )
    return law


def batch_sizes(batch: Iterable[Value] | None, arrival: Arrivals) -> tuple[Expr, ...] | None:
    """Check the chances of 1, 2, ... jobs in an arrival, and drop sizes at the end that never occur."""
    if batch is None:
        return None
    chances = list(values.probabilities(batch, "batch"))
    while chances[-1] == 0:
        chances.pop()
    if len(chances) > 1 and isinstance(arrival, MarkovianArrivals) and arrival.chain.reach > 1:
        raise InputError("this MAP has batches of its own, in D2 and beyond: leave out batch")
    return tuple(chances)


def mean_batch(batch: tuple[Expr, ...] | None) -> Expr:
    """Return the mean number of jobs in an arrival."""
    return sympy.Add(*(size * chance for size, chance in enumerate(batch or (sympy.S.One,), start=1)))


@final
class QueueProcess(LevelProcess):
    """One line that is served first come, first served.

    The fastest solvers read the laws alone, so no component or state is listed until it is asked for. They
    rely on exactly this boundary, which is why the class is final.

    Args:
        arrival: The law of the times between arrivals, or a Markovian arrival process.
        services: Each service law, with its number of servers. Equal laws form one group.
        batch: ``batch[j]`` is the chance of j + 1 jobs in an arrival.
        fastest_first: Whether a job picks uniformly among the idle servers with the least mean service
            time, and not among all idle servers.

    Raises:
        InputError: If an argument is no law or is outside its domain.
        UnsupportedError: If service is not phase-type.
    """

    arrival: Arrivals
    services: tuple[tuple[PhaseLaw, Expr], ...]
    batch: tuple[Expr, ...] | None
    fastest_first: bool
    """False also where it makes no difference, as all servers are alike."""
    waiting = WaitingChain()

    def __init__(
        self,
        arrival: Arrivals,
        services: Iterable[tuple[Law, Value]],
        batch: Iterable[Value] | None = None,
        *,
        fastest_first: bool = False,
    ) -> None:
        sizes = batch_sizes(batch, arrivals_of(arrival))
        counts: dict[PhaseLaw, Expr] = {}
        for given, count in with_counts(services, "service distribution"):
            law = a_service_law(given)
            counts[law] = counts[law] + count if law in counts else count
        self._freeze(
            arrival=arrival,
            services=tuple(counts.items()),
            batch=sizes if sizes and len(sizes) > 1 else None,
            gaps=None if isinstance(arrival, PhaseLaw | MarkovianArrivals) else arrival,
            fastest_first=fastest_first and len(counts) > 1,
        )

    def but(self, **changes: Any) -> QueueProcess:
        """Return this process with other values for some of its constructor's arguments."""
        arguments = {name: getattr(self, name) for name in inspect.signature(QueueProcess).parameters}
        return QueueProcess(**arguments | changes)

    @property
    def renewal_arrivals(self) -> bool:
        """Whether jobs arrive one at a time, with independent gaps of the law ``arrival``."""
        return self.batch is None and isinstance(self.arrival, Law)

    @property
    def gap_law(self) -> Law:
        """The law of the gaps between arrivals, for what needs them to be independent."""
        return independent_gaps(self.arrival)

    @cached_property
    def ranks(self) -> tuple[int, ...]:
        """For each group, how many groups are tried before it; empty if a job picks among all idle servers.

        Raises:
            UnsupportedError: If the order depends on the values of symbols.
        """
        laws = [law for law, _ in self.services] if self.fastest_first else []
        return tuple(sum(_is_faster(other, law) for other in laws) for law in laws)

    def with_ranks(self, ranks: tuple[int, ...]) -> QueueProcess:
        """Return this process for those values of its symbols at which it has these ``ranks``."""
        found = copy(self)
        vars(found)["ranks"] = ranks
        return found

    @cached_property
    def servers(self) -> Expr:
        """The number of servers."""
        return sympy.Add(*(count for _, count in self.services))

    @cached_property
    def in_service(self) -> int:  # type: ignore[override]
        return int(self.servers)

    @cached_property
    def arrival_rate(self) -> Expr:  # type: ignore[override]
        if isinstance(self.arrival, MarkovianArrivals):
            return flow([(self.arrivals, sympy.S.One)], 1)
        return 1 / self.arrival.mean if self.batch is None else mean_batch(self.batch) / self.arrival.mean

    @cached_property
    def load(self) -> Expr:
        return self.arrival_rate / sympy.Add(*(count / law.mean for law, count in self.services))

    @property
    def orders(self) -> set[Expr]:
        laws = [self.arrival, *(law for law, _ in self.services)]
        phases = (law.phases for law in laws if isinstance(law, PhaseLaw))
        return set(sympy.Tuple(self.servers, *phases).free_symbols)

    @property
    def erlang_server(self) -> Erlang | None:
        """The service law, if there is one Erlang server and there are ``renewal_arrivals``."""
        law = self.services[0][0]
        return law if self.servers == 1 and self.renewal_arrivals and isinstance(law, Erlang) else None

    @cached_property
    def at_arrivals(self) -> QueueProcess:
        """The same servers under Poisson arrivals of rate 1, so that the rate of a rise is its chance."""
        return self.but(arrival=Exponential(1))

    @property
    def checked_waiting(self) -> WaitingChain:
        """A queue always has its waits, so no phase need be listed to check that."""
        return self.waiting

    def simplified(self) -> QueueProcess:
        """Drop the redundant phases of the service laws, where they are quick to find."""
        services = [(minimal(law) if _is_quick_to_reduce(law) else law, n) for law, n in self.services]
        return self.but(services=services)

    # The chain.

    @cached_property
    def groups(self) -> tuple[Group, ...]:  # type: ignore[override]
        """The arrivals, and then the groups of servers."""
        return (self.arrivals, sympy.S.One), *((law.renewal(-1), count) for law, count in self.services)

    @cached_property
    def arrivals(self) -> Chain:
        """The component that brings the jobs. With ``gaps``, its rates are the chances at an arrival."""
        if isinstance(self.arrival, MarkovianArrivals):
            return in_batches(self.arrival.chain, self.batch)
        if isinstance(self.arrival, PhaseLaw):
            return in_batches(self.arrival.renewal(1), self.batch)
        return poisson_batches(sympy.S.One, self.batch)

    @cached_property
    def laws(self) -> Mapping[int, PhaseLaw]:  # type: ignore[override]
        return {group: law for group, (law, _) in enumerate(self.services, start=1)}

    @cached_property
    def shape(self) -> Shape:
        """The number of phases and the number of servers of each group."""
        return configurations.shape_of(self.services)

    @property
    def _phases(self) -> tuple[tuple[int, ...], ...]:
        return configurations.multisets(self.groups[0][0].size, 1)

    @property
    def boundary_size(self) -> int:
        return self.groups[0][0].size * sum(configurations.level_sizes(self.shape)[:-1])

    def boundary(self) -> list[State]:
        return [
            (busy - self.in_service, (phase, *servers))
            for busy in range(self.in_service)
            for servers in sorted(map(self._by_group, configurations.configurations(self.shape, busy)))
            for phase in self._phases
        ]

    def _by_group(self, busy: tuple[int, ...]) -> Configuration:
        ends = itertools.accumulate(phases for phases, _ in self.shape)
        return tuple(busy[end - phases : end] for (phases, _), end in zip(self.shape, ends, strict=True))

    @cached_property
    def _events(self) -> dict[Configuration, list[tuple[Rule, Configuration, Expr]]]:
        """What one server can do while no job waits: the rule, the outcome, and its rate or chance."""
        found = defaultdict(list)
        listed = [
            list(map(self._by_group, configurations.configurations(self.shape, busy)))
            for busy in range(self.in_service + 1)
        ]
        for rule, value in configurations.rules(self.services, self.ranks).items():
            for busy in range(self.in_service + 1):
                for row, column, times in configurations.transitions(self.shape, rule, busy):
                    found[listed[busy][row]].append((rule, listed[busy + rule.change][column], times * value))
        return found

    def boundary_moves(self, state: State) -> Moves:
        level, configuration = state
        for rule, after, rate in self._events[configuration[1:]]:
            if rule.change < 0 or (rule.change == 0 and level < 0):
                yield (level + rule.change, (configuration[0], *after)), rate
        if level >= 0:
            return
        admitted = [{configuration[1:]: sympy.S.One}]
        for move in self.groups[0][0].moves:
            if configuration[0][move.source]:
                while len(admitted) <= min(move.jump, -level):
                    admitted.append(self._admit(admitted[-1]))
                phase = changed(configuration, 0, move.source, move.target)[0]
                for servers, chance in admitted[min(move.jump, -level)].items():
                    yield (level + move.jump, (phase, *servers)), move.rate * chance

    def _admit(self, before: dict[Configuration, Expr]) -> dict[Configuration, Expr]:
        """Return the law of the busy servers after one more job has started."""
        after: dict[Configuration, Expr] = {}
        for servers, chance in before.items():
            for rule, target, share in self._events[servers]:
                if rule.change > 0:
                    after[target] = after[target] + chance * share if target in after else chance * share
        return after

    # States as users write them.

    def read_state(self, given: object) -> QueueState:
        """Read ``(jobs, arrival phase, busy servers in each service phase)``, with or without the phase."""
        phases = int(self.arrival.phases) if isinstance(self.arrival, PhaseLaw | MarkovianArrivals) else 0
        if not isinstance(given, list | tuple) or len(given) not in ((2, 3) if phases else (2,)):
            with_phase = ", or (jobs, arrival phase, busy servers in each service phase)" if phases else ""
            raise InputError(
                f"{given!r} is not a state of this queue: a state is (jobs, busy servers in each service "
                f"phase){with_phase}"
            )
        jobs = index(given[0], "the number of jobs in a state")
        phase = index(given[1], "the arrival phase") if len(given) == 3 else None
        if phase is not None and phase >= phases:
            raise InputError(
                f"{given!r} is not a state of this queue: arrival phases go from 0 to {phases - 1}"
            )
        busy = tuple(index(n, "a number of servers") for n in values.entries(given[-1], "the busy servers"))
        size, working = sum(size for size, _ in self.shape), min(jobs, self.in_service)
        groups = zip(self._by_group(busy), self.shape, strict=True)
        if len(busy) != size or sum(busy) != working or any(sum(own) > count for own, (_, count) in groups):
            raise InputError(
                f"{given!r} is not a state of this queue: {jobs} jobs keep {working} servers busy, in {size} "
                f"phases, with no more in the phases of a service distribution than there are servers of "
                f"that kind"
            )
        return QueueState(jobs, phase, busy)

    def read(self, given: object) -> State:
        jobs, phase, busy = self.read_state(given)
        if phase is None and len(self._phases) > 1:
            raise InputError(f"{given!r} stands for several states: give the arrival phase too")
        return jobs - self.in_service, (self._phases[phase or 0], *self._by_group(busy))

    def written(self, state: State) -> tuple[Written, ...]:
        phase, *servers = state[1]
        if self.gaps:
            return self.jobs(state), sum(servers, ())
        return self.jobs(state), phase.index(1), sum(servers, ())


def _is_faster(law: PhaseLaw, other: PhaseLaw) -> bool:
    """Say whether one law has a smaller mean than another, whatever values the symbols have."""
    difference = law.mean - other.mean
    sign = values.sign(difference if difference.is_number else sympy.factor(difference))
    if sign is None:
        raise UnsupportedError(
            f"fastest_first needs to know which of {law!r} and {other!r} is the faster, and that depends "
            f"on the symbols: give them values, or write the order in, as with the rates mu and mu + delta"
        )
    return sign == -1


def _is_quick_to_reduce(law: PhaseLaw) -> bool:
    if isinstance(law, Erlang) or law.phases > (3 if law.symbols else 12):
        return False
    rates = sympy.Tuple(*law.starts, *law.subgenerator)
    return not rates.atoms(sympy.Function) and all(power.exp.is_Integer for power in rates.atoms(sympy.Pow))
