"""The paper's letters for one model, and its transitions written for any number of stages."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import sympy

from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang, Exponential
from derive.models.queue import Queue
from derive.papers.letters import Letters, is_the_load
from derive.papers.wording import all_busy
from derive.processes.components import Chain
from derive.values import Expr

PAPER = "Adan, van de Waarsenburg and Wessels (1992)"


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


def flows(chain: Chain) -> list[tuple[Expr, list[Inflow]]]:
    """Return, for each stage of a component, the total rate out of it and the moves into it."""
    out = [sympy.S.Zero] * chain.size
    into: list[list[Inflow]] = [[] for _ in out]
    for source, target, rate, jump in chain.moves:
        out[source] += rate
        into[target].append(Inflow(rate, sympy.Integer(target - source), sympy.Integer(-jump)))
    return list(zip(out, into, strict=True))


def cycle(kind: type[Erlang], order: Expr, rate: Expr, jump: int) -> Cycle:
    """Read the moves of two and of three stages, and continue them linearly to any order.

    The proof of the balance equations compares the result with every stage of the model's own law.
    """

    def entries(stages: int) -> list[Expr]:
        (out, restarts), (_, onward), *_ = flows(kind(stages, rate).renewal(jump))
        if not (restarts and onward):
            raise UnsupportedError("this component is not a cycle of equal stages")
        return [out, *onward[0], *restarts[0]]

    out, *rest = (a + (order - 2) * (b - a) for a, b in zip(entries(2), entries(3), strict=True))
    return Cycle(out, Inflow(*rest[:3]), Inflow(*rest[3:]))


class Notation(NamedTuple):
    """The probability ``p`` of the state ``nbar``, the unit vectors ``e``, and who is in the first stage."""

    p: Expr
    nbar: Expr
    e: Expr
    nu: Expr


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
    """Each letter that stands for a value of the model, with that value."""
    examples: dict[tuple[Expr, ...], Any] = field(default_factory=dict, compare=False, repr=False)
    """The example queues that have been built so far, by their orders. All steps share them."""

    @classmethod
    def of(cls, model: Queue) -> Setting:
        """Return the setting of a model. Where a value of the model is a symbol, that is its letter."""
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
            own = (value.is_Symbol and value not in chosen) or (value.is_Integer and name in ("k", "r", "c"))
            own = own and not is_the_load(value, model.load)
            chosen.append(value if own else letters.symbol(name, positive=True))
        k, r, c, lam, mu = chosen
        pairs = zip(chosen, given.values(), strict=True)
        return cls(model, k, r, c, lam, mu, tuple(pair for pair in pairs if pair[0] != pair[1]))

    def at(self, **orders: Expr | int) -> Setting:
        """Return this setting with other orders."""
        return replace(self, **{name: sympy.Add(order) for name, order in orders.items()})

    @property
    def orders(self) -> tuple[Expr, Expr, Expr]:
        """The orders k, r and c."""
        return self.k, self.r, self.c

    @cached_property
    def letters(self) -> Letters:
        """What makes new symbols whose names differ from those of the model's own."""
        return Letters(self.model.symbols)

    @property
    def load(self) -> Expr:
        """The letter for the load."""
        return self.letters.load(self.model.load)

    @property
    def all_busy(self) -> str:
        """The words for the states in which no server is idle."""
        return all_busy(self.c)

    @cached_property
    def notation(self) -> Notation:
        """The letters of the balance equations."""
        letters = self.letters
        return Notation(
            letters.function("p"), letters.symbol("nbar"), letters.indexed("e"), letters.indexed("nu")
        )

    @property
    def laws(self) -> tuple[Erlang, Erlang]:
        """The model's laws of the interarrival time and of the service time."""
        return _laws(self.model)

    @cached_property
    def kinds(self) -> tuple[type[Erlang], ...]:
        """The classes that give the transitions of those two laws for any number of stages."""
        return tuple(Erlang if isinstance(law, Exponential) else type(law) for law in self.laws)

    @cached_property
    def arrival(self) -> Cycle:
        """The moves of the arrival process."""
        return cycle(self.kinds[0], self.k, self.lam, 1)

    @cached_property
    def server(self) -> Cycle:
        """The moves of a busy server."""
        return cycle(self.kinds[1], self.r, self.mu, -1)

    @property
    def i(self) -> Expr:
        """The index of a server."""
        return self.letters.index("i")

    @property
    def j(self) -> Expr:
        """The label of a product, or a second index of a server."""
        return self.letters.index("j")

    def over_servers(self, term: Expr) -> Expr:
        """Return the sum of a term in ``i`` over the servers."""
        if self.c == 1:
            return term.subs(self.i, 1)
        factor, rest = term.as_independent(self.i, as_Add=False)
        return factor * sympy.Sum(rest, (self.i, 1, self.c))

    def product_over_servers(self, factor: Expr) -> Expr:
        """Return the product of a factor in ``i`` over the servers."""
        return factor.subs(self.i, 1) if self.c == 1 else sympy.Product(factor, (self.i, 1, self.c))

    @property
    def integers(self) -> dict[Expr, Expr]:
        """For each order that is a symbol, one that SymPy knows to be a positive integer."""
        return {order: _integer(order) for order in self.orders if order.is_Symbol}

    def whole(self, expr: Expr) -> Expr:
        """Tell SymPy that the symbolic orders in an expression are positive integers."""
        return expr.xreplace(self.integers)


def _laws(model: Queue) -> tuple[Erlang, Erlang]:
    arrival, service = model.arrival, model.groups[0][0]
    if model.family != "erlang" or not (isinstance(arrival, Erlang) and isinstance(service, Erlang)):
        raise UnsupportedError(
            f"this derivation needs Erlang distributions and identical servers, not {model!r}"
        )
    return arrival, service


@lru_cache(maxsize=64)
def _integer(order: Expr) -> Expr:
    return sympy.Dummy(order.name, integer=True, positive=True)
