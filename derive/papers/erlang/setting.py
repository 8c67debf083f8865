"""The paper's letters for one model, and its transitions written for any number of stages."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy

from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang, Exponential
from derive.models.queue import Queue
from derive.papers import checks
from derive.papers.letters import Letters
from derive.papers.small_queue import SmallQueue, State
from derive.processes.components import Chain
from derive.steps import Evidence
from derive.values import Expr

PAPER = "Adan, van de Waarsenburg and Wessels (1992)"
_TRIAL_ORDERS = ((2, 3, 2), (4, 2, 3), (3, 2, 2), (1, 3, 1))


class Inflow(NamedTuple):
    """A move into a state, from the state with this many more stages left and more jobs waiting."""

    rate: Expr
    stages: Expr
    jobs: Expr


class Cycle(NamedTuple):
    """The rate out of every stage, the move into a later stage, and the move into the first."""

    out: Expr
    onward: Inflow
    restart: Inflow


def _read(chain: Chain) -> list[Expr]:
    """Return the entries of the ``Cycle`` of one chain."""
    out = {sum(m.rate for m in chain.moves if m.source == stage) for stage in range(chain.size)}
    first, *later = (
        tuple((m.rate, m.target - m.source, -m.jump) for m in chain.moves if m.target == stage)
        for stage in range(chain.size)
    )
    if len(out) > 1 or len(set(later)) > 1 or len(first) != 1 or len(later[0]) != 1:
        raise UnsupportedError("this component is not a cycle of equal stages")
    return [*out, *later[0][0], *first[0]]


def cycle(kind: type[Erlang], order: Expr, rate: Expr, jump: int) -> Cycle:
    """Read the moves of two and of three stages, and continue them linearly to any order.

    The step that states the balance equations checks the result against the chain.
    """
    two, three = (_read(kind(n, rate).renewal(jump)) for n in (2, 3))
    out, *rest = (a + (order - 2) * (b - a) for a, b in zip(two, three, strict=True))
    return Cycle(out, Inflow(*rest[:3]), Inflow(*rest[3:]))


@dataclass(frozen=True)
class Setting:
    """The orders k, r and c, each an integer or a symbol, and the stage rates, which are symbols."""

    model: Queue
    k: Expr
    r: Expr
    c: Expr
    lam: Expr
    mu: Expr
    meanings: tuple[tuple[Expr, Expr], ...]
    """The letters that stand for the model's values."""

    @classmethod
    def of(cls, model: Queue) -> Setting:
        """Return the setting of a model. A symbol of the model serves as its own letter, once."""
        arrival, service = _laws(model)
        letters = Letters(model.symbols)
        given = {
            "k": arrival.k,
            "r": service.k,
            "c": model.servers,
            "lambda": arrival.rate,
            "mu": service.rate,
        }
        chosen: list[Expr] = []
        for name, value in given.items():
            own = (value.is_Symbol and value not in chosen) or (value.is_Integer and len(name) == 1)
            chosen.append(value if own else letters.symbol(name, positive=True))
        k, r, c, lam, mu = chosen
        pairs = zip(chosen, given.values(), strict=True)
        return cls(model, k, r, c, lam, mu, tuple(pair for pair in pairs if pair[0] != pair[1]))

    def at(self, **orders: Expr) -> Setting:
        """Return this setting with other orders."""
        return replace(self, **{name: sympy.Add(order) for name, order in orders.items()})

    @cached_property
    def letters(self) -> Letters:
        """The source of further letters."""
        return Letters(self.model.symbols)

    @cached_property
    def _kinds(self) -> tuple[type[Erlang], ...]:
        return tuple(Erlang if isinstance(law, Exponential) else type(law) for law in _laws(self.model))

    @cached_property
    def arrival(self) -> Cycle:
        """The moves of the arrival process."""
        return cycle(self._kinds[0], self.k, self.lam, 1)

    @cached_property
    def server(self) -> Cycle:
        """The moves of a busy server."""
        return cycle(self._kinds[1], self.r, self.mu, -1)

    @property
    def i(self) -> Expr:
        """The index of a server."""
        return self.letters.index("i")

    def over_servers(self, term: Expr) -> Expr:
        """Return the sum of a term in ``i`` over the servers."""
        if self.c == 1:
            return term.subs(self.i, 1)
        factor, rest = term.as_independent(self.i, as_Add=False)
        return factor * sympy.Sum(rest, (self.i, 1, self.c))

    def whole(self, expr: Expr) -> Expr:
        """Tell SymPy that the symbolic orders are positive integers."""
        return expr.xreplace({n: _integer(n) for n in (self.k, self.r, self.c) if n.is_Symbol})

    @property
    def trial_rates(self) -> dict[Expr, Expr]:
        """The stage rates of a trial."""
        return {self.lam: checks.LOAD * self.k * self.c / self.r, self.mu: sympy.S.One}

    @property
    def chain(self) -> SmallQueue:
        """The Markov chain of a trial, in which the servers are told apart."""
        rates = self.trial_rates
        return _chain(self._kinds[0](self.k, rates[self.lam]), self._kinds[1](self.r, rates[self.mu]), self.c)

    def vector(self, state: State) -> tuple[int, ...]:
        """Return the paper's (n_-1, n_0, n_1, ..., n_c) for a state of the chain."""
        r, c = int(self.r), int(self.c)
        phases = (state.servers[i * r : (i + 1) * r] for i in range(c))
        left = (r - row.index(1) if 1 in row else 0 for row in phases)
        return int(self.k) - state.phase, max(state.jobs - c, 0), *left

    def samples(self) -> list[Setting]:
        """Return this setting if it is small enough for a trial, and otherwise some that are."""
        found = []
        for orders in _TRIAL_ORDERS:
            own = zip((self.k, self.r, self.c), orders, strict=True)
            k, r, c = (order if order.is_Integer else small for order, small in own)
            if max(k, r, c) > 6 or k * r**c > 170:
                k, r, c = map(min, (k, r, c), orders)
            found.append(self.at(k=k, r=r, c=c))
        return list(dict.fromkeys(found))


def tried(samples: list[Setting], trial: Callable[[Setting], Iterable[bool]], what: str) -> Evidence:
    """Run a trial on each sample, and say on which."""
    queues = ", ".join(f"E_{s.k}/E_{s.r}/{s.c}" for s in samples)
    return checks.tried(samples, trial, f"{what}, for {queues} at load {float(checks.LOAD)}")


def _laws(model: Queue) -> tuple[Erlang, Erlang]:
    arrival, service = model.arrival, model.groups[0][0]
    if model.family != "erlang" or not (isinstance(arrival, Erlang) and isinstance(service, Erlang)):
        raise UnsupportedError(f"this derivation needs Erlang laws and identical servers, not {model!r}")
    return arrival, service


@lru_cache(maxsize=64)
def _integer(order: Expr) -> Expr:
    return sympy.Dummy(order.name, integer=True, positive=True)


@lru_cache(maxsize=8)
def _chain(arrival: Erlang, service: Erlang, servers: Expr) -> SmallQueue:
    return SmallQueue(arrival, [(service, sympy.S.One)] * int(servers))
