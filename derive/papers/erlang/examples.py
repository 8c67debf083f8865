"""The small E_k/E_r/c queues on whose Markov chains statements are checked.

The checks run on the model's own orders if none exceeds 6 and ``k * r**c`` is at most 170, and at its own
rates too if they are numbers with a load from 0.3 to 0.96. Otherwise they use load 0.7, and small orders for
those that are symbols or too large.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.papers import checks
from derive.papers.erlang.setting import Setting
from derive.papers.small_queue import SmallQueue, State
from derive.steps import Evidence
from derive.values import Expr

_SMALL_ORDERS = ((2, 3, 2), (4, 2, 3), (3, 2, 2), (1, 3, 1))
_LARGEST_ORDER, _MOST_STATES_IN_A_LEVEL = 6, 170

# Outside these loads, doubles do not give the chain and the weights to the digits that a check asks for.
_LEAST_LOAD, _MOST_LOAD = 0.3, 0.96

Vectors = NDArray[np.int64]
"""One row (n_-1, n_0, n_1, ..., n_c) for each state."""


class ErlangExample(checks.Example):
    """A queue with numbers for its orders and rates. Its Markov chain tells the servers apart."""

    def __init__(self, s: Setting) -> None:
        self.setting = s
        self.k, self.r, self.c = map(int, s.orders)
        (arrival, service), model = s.laws, s.model
        own_orders = s.orders == (arrival.k, service.k, model.servers)
        if own_orders and not model.symbols and _LEAST_LOAD <= model.load <= _MOST_LOAD:
            self.lam, self.mu, description = arrival.rate, service.rate, "this model"
        else:
            self.lam, self.mu = checks.LOAD * s.k * s.c / s.r, sympy.S.One
            laws = "/".join("M" if order == 1 else f"E_{order}" for order in (s.k, s.r))
            description = f"{laws}/{s.c} at load {float(checks.LOAD)}"
        given = Setting.of(model).orders
        known = {
            letter: int(order) for letter, order in zip(given, s.orders, strict=True) if letter.is_Symbol
        }
        super().__init__(description, {**known, s.lam: float(self.lam), s.mu: float(self.mu)})

    @cached_property
    def chain(self) -> SmallQueue:
        """The Markov chain."""
        arrival, service = self.setting.kinds
        return SmallQueue(arrival(self.k, self.lam), [(service(self.r, self.mu), sympy.S.One)] * self.c)

    def vector(self, state: State) -> tuple[int, ...]:
        """Return the paper's (n_-1, n_0, n_1, ..., n_c) for a state of the chain."""
        phases = (state.servers[i * self.r : (i + 1) * self.r] for i in range(self.c))
        left = (self.r - row.index(1) if 1 in row else 0 for row in phases)
        return self.k - state.phase, max(state.jobs - self.c, 0), *left

    def vectors(self, states: Iterable[State]) -> Vectors:
        """Return the paper's vectors for states of the chain."""
        return np.array([self.vector(state) for state in states])

    @cached_property
    def saturated(self) -> Vectors:
        """The states of the first few levels with all servers busy."""
        return self.vectors(self.chain.saturated)

    @cached_property
    def _probabilities(self) -> dict[tuple[int, ...], float]:
        return {self.vector(state): p for state, p in self.chain.probability.items()}

    def probability(self, vector: tuple[int, ...]) -> float:
        """Return the steady-state probability of a vector, which is 0 if the vector is no state."""
        return self._probabilities.get(vector, 0.0)

    def at(self, vectors: Vectors, p: Callable[[tuple[int, ...]], Any] | None = None) -> dict[Expr, Any]:
        """Return the values of the letters that describe a state, as columns with a row for each state.

        The letter p is the steady-state probability, unless another function is given for it.
        """
        notation, letters = self.setting.notation, self.setting.letters
        function, units, servers = p or self.probability, np.eye(self.c + 2, dtype=int), vectors[:, 2:]

        def column(*state: Any) -> NDArray[Any]:
            rows = state[0].tolist() if len(state) == 1 else [state]
            return np.array([[function(tuple(row))] for row in rows])

        return {
            notation.p: column,
            notation.nbar: vectors,
            notation.e: lambda i: units[i + 1],
            notation.nu: lambda i: 1 * (vectors[:, [i + 1]] == self.r),
            letters.indexed("n"): lambda i: vectors[:, [i + 1]],
            letters.indexed("s"): lambda m: np.sum(servers == m, axis=1, keepdims=True),
            letters.index("b"): np.sum(servers > 0, axis=1, keepdims=True),
        }


def _is_small(k: Expr | int, r: Expr | int, c: Expr | int) -> bool:
    return bool(max(k, r, c) <= _LARGEST_ORDER and k * r**c <= _MOST_STATES_IN_A_LEVEL)


def examples(s: Setting) -> list[ErlangExample]:
    """Return the model itself if it is small, and otherwise small queues that keep what orders they can."""
    found = []
    for small in _SMALL_ORDERS:
        k, r, c = (own if own.is_Integer else order for own, order in zip(s.orders, small, strict=True))
        if not _is_small(k, r, c):
            k, r, c = map(min, (k, r, c), small)
        setting = s.at(k=k, r=r, c=c)
        if setting.orders not in s.examples:
            s.examples[setting.orders] = ErlangExample(setting)
        found.append(s.examples[setting.orders])
    return list(dict.fromkeys(found))


def keeps_the_orders(s: Setting, other: Setting) -> bool:
    """Say whether a statement that is written for ``s`` also speaks of ``other``."""
    return all(own == order for own, order in zip(s.orders, other.orders, strict=True) if own.is_Integer)


def restated(s: Setting, statement: Expr, formula: Callable[[Setting], Expr], other: Setting) -> Expr:
    """Return the statement to check for other orders. ``formula`` writes the step's for any orders."""
    if keeps_the_orders(s, other):
        return statement
    checks.confirm_formula(statement, formula(s))
    return formula(other)


def check(
    s: Setting,
    formula: Callable[[Setting], Expr],
    test: Callable[[ErlangExample, Expr], bool | Iterable[bool]],
    what: str,
) -> Callable[[Expr], Evidence]:
    """Return the check that runs ``test(example, statement)`` on each example of a setting."""

    def judge(statement: Expr) -> Evidence:
        chosen = examples(s)
        smaller = not all(keeps_the_orders(s, example.setting) for example in chosen)
        return checks.on_examples(
            chosen,
            lambda example: test(example, restated(s, statement, formula, example.setting)),
            f"{what} (the same formula, at smaller orders)" if smaller else what,
        )

    return judge
