"""Small queues on whose Markov chains the statements are checked: the model itself, or queues like it.

The checks run at load 0.7, with test rates and a few servers. Those queues have the moves of the model's laws
where the derivation writes them out, and otherwise small laws with every possible move. The model itself is
used too if it has no symbols, at most 8 phases on each side, 12 servers and 60 states to a level (fewer, if
both the phases and the servers are many). The steps from ``root_equations`` on leave it out if doubles cannot
give its roots: above load 0.95, with roots that are tiny or nearly dependent, or with redundant service
phases.

Where the laws appear as sums over matrices, the characteristic equation is compared with the model's own
transitions at two points, to 30 digits.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import sympy

from derive.laws.phase_type import PhaseLaw, PhaseType
from derive.papers import checks
from derive.papers.checks import Complexes, Floats, numbered
from derive.papers.coxian import phases
from derive.papers.coxian.setting import Setting
from derive.papers.instances import with_limits
from derive.papers.sampled_laws import Phases, mapped
from derive.papers.small_queue import SmallQueue
from derive.processes.configurations import Configuration, level_sizes, shape_of
from derive.values import Expr

_TEST_RATES = tuple(sympy.Rational(n, 10) for n in (10, 23, 6, 37, 16, 29))
_TEST_CHANCES = tuple(sympy.Rational(n, 40) for n in (10, 7, 12))

# The model itself is an example if it is within these limits.
_MOST_PHASES, _MOST_SERVERS, _MOST_STATES, _MOST_COEFFICIENTS = 8, 12, 60, 1100
_LEAST_SEPARATION = 1e-4


class Root(NamedTuple):
    """A root of an example, with the powers nu_j of its multiset and the eigenvalues theta_j at w."""

    w: complex
    x: complex
    powers: Configuration
    thetas: Complexes


class QueueExample(checks.Example):
    """A queue with numbers for a setting's letters. Sums over the model's phases run over this queue's."""

    def __init__(
        self,
        s: Setting,
        arrival: PhaseLaw,
        groups: Sequence[tuple[PhaseLaw, Expr]],
        letters: Mapping[Expr, Expr],
        own: bool,
    ) -> None:
        self.setting, self.groups, self.own = s, groups, own
        self.arrival = replace(s.arrival, laws=(arrival,))
        self.service = replace(s.service, laws=tuple(law for law, _ in groups))
        self.chain = SmallQueue(arrival, groups)
        self.rate = float(1 / arrival.mean)
        known = {a: float(b) for a, b in letters.items()} | self.arrival.known() | self.service.known()
        for name, law in (("A^*", arrival), ("B^*", groups[0][0])):
            known[s.letters.function(name)] = _transform(law)
        if s.servers.is_Symbol:
            known[s.servers] = self.chain.servers
        sizes, counts = ("+".join(map(str, part)) for part in zip(*shape_of(groups), strict=True))
        other = (
            f"(k, m, s) = ({arrival.phases}, {sizes}, {counts}) with test rates at load {float(checks.LOAD)}"
        )
        super().__init__("this model" if own else other, known)

    @property
    def has_the_servers(self) -> bool:
        """Whether a statement in which the model's number of servers appears can be checked here."""
        return bool(self.setting.servers.is_Symbol or self.setting.servers == self.chain.servers)

    def resized(self, expr: Expr) -> Expr:
        """Return an expression whose sums over the model's phases run over this queue's."""
        s = self.setting
        return with_limits(expr, s.arrival.limits(self.arrival.size) | s.service.limits(self.service.size))

    @cached_property
    def configurations(self) -> list[Configuration]:
        """The numbers of servers in each phase, with all servers busy."""
        return sorted({state.servers for state in self.chain.states(self.chain.servers)})

    def at(self, servers: Configuration) -> dict[Expr, Any]:
        """Return the values of the letters that describe a configuration."""
        letters = self.setting.letters
        return {
            letters.symbol("ibar"): np.array(servers),
            letters.indexed("i"): numbered(servers),
            letters.indexed("delta"): numbered(np.eye(len(servers), dtype=int)),
        }

    def spectrum(self, w: complex) -> tuple[Complexes, Complexes]:
        """Return the m eigenvalues of A_m, kind after kind, and its left eigenvectors as m rows."""
        values, rows = [], []
        for law in self.service.laws:
            moves, exits, starts = _arrays(law)
            own, vectors = np.linalg.eig(-(moves + w * np.outer(exits, starts)).T)
            values.append(own)
            rows.append(vectors.T)
        return np.concatenate(values), scipy.linalg.block_diag(*rows)

    @cached_property
    def roots(self) -> list[Root]:
        """The decay rates of the Markov chain, each with every multiset whose x gives it back."""
        transform, ratio = _transform(self.arrival.laws[0]), self.chain.rate_matrix
        found: list[Root] = []
        for w in sorted(np.linalg.eigvals(ratio), key=abs, reverse=True)[: self.rank]:
            if any(checks.agree(w, root.w) for root in found):
                continue
            thetas = self.spectrum(w)[0]
            candidates = (Root(w, np.dot(powers, thetas), powers, thetas) for powers in self.configurations)
            found += [root for root in candidates if checks.agree(transform(root.x), w)]
        return found

    @cached_property
    def rank(self) -> int:
        """The number of decay rates of the Markov chain."""
        return int(np.linalg.matrix_rank(self.chain.rate_matrix, 1e-11))

    @cached_property
    def well_conditioned(self) -> bool:
        """Whether floats give the decay rates, and the eigenvalues at each, to the digits of a check."""
        capacity = sum(float(count / law.mean) for law, count in self.groups)
        if self.rate > 0.95 * capacity:
            return False
        rates, left, right = map(np.asarray, scipy.linalg.eig(self.chain.rate_matrix, left=True))
        largest = np.argsort(-np.abs(rates))[: len(self.configurations)]
        sensitivities = np.abs(np.sum(left.conj() * right, axis=0) * rates)[largest]
        if np.abs(rates).max() > 0.98 or sensitivities.min() < _LEAST_SEPARATION:
            return False
        poles = np.concatenate([np.linalg.eigvals(-_arrays(law)[0]) for law in self.service.laws])
        # An eigenvalue at a pole belongs to a law with more phases than it needs.
        gaps = (np.abs(np.subtract.outer(self.spectrum(w)[0], poles)).min() for w in rates[largest])
        return bool(min(gaps) > _LEAST_SEPARATION * np.abs(poles).max())


@lru_cache(maxsize=64)
def _arrays(law: PhaseLaw) -> tuple[Floats, ...]:
    """Return a law's sub-generator, its exit rates and its starting chances."""
    return tuple(np.array(part, float) for part in (law.subgenerator, law.exit_rates, law.starts))


def times_in_phases(law: PhaseLaw, x: complex) -> Complexes:
    """Return the mean time in each phase, discounted at the rate x, from a linear solve."""
    moves, _, starts = _arrays(law)
    return np.asarray(np.linalg.solve((x * np.eye(len(starts)) - moves).T, starts), complex)


def _transform(law: PhaseLaw) -> Callable[[complex], complex]:
    return lambda x: complex(times_in_phases(law, x) @ _arrays(law)[1])


def _in_numbers(law: PhaseLaw, table: Mapping[Expr, Expr]) -> PhaseLaw:
    return mapped(law, lambda value: value.xreplace(table))


@lru_cache(maxsize=8)
def _own(s: Setting) -> QueueExample | None:
    """Return the model itself as an example, if it has no symbols and is small."""
    if s.model.symbols or max(s.arrival.size, s.service.size) > _MOST_PHASES or s.servers > _MOST_SERVERS:
        return None
    states = s.arrival.size * level_sizes(shape_of(list(zip(s.service.laws, s.counts, strict=True))))[-1]
    if states > _MOST_STATES or (max(s.counts) + 1) ** s.service.size > _MOST_COEFFICIENTS:
        return None
    arrival, *laws = (_in_numbers(law, s.meanings) for law in (*s.arrival.laws, *s.service.laws))
    return QueueExample(s, arrival, list(zip(laws, s.counts, strict=True)), s.meanings, own=True)


@lru_cache(maxsize=16)
def with_test_rates(s: Setting, counts: tuple[int, ...]) -> QueueExample:
    """Return a queue with these numbers of servers, and with the model's moves where they are written out.

    Where sums run over matrices of rates, a small law with every possible move replaces the model's.
    """
    dense = PhaseType([0.5, 0.3, 0.2], [[-3, 1, 0.5], [0.25, -2, 1], [0.5, 0.25, -1]])
    other = PhaseType([0.6, 0.4], [[-4, 1], [0.5, -1.5]])
    arrival = s.arrival.laws[0] if s.arrival.written_out else dense
    laws = s.service.laws if s.service.written_out else (dense, other)[: len(counts)]
    table = dict(zip(s.naming.rates, cycle(_TEST_RATES))) | dict(zip(s.naming.chances, cycle(_TEST_CHANCES)))
    groups = [(_in_numbers(law, table), sympy.Integer(n)) for law, n in zip(laws, counts, strict=True)]
    unscaled = _in_numbers(arrival, table)
    scale = checks.LOAD * sum(count / law.mean for law, count in groups) * unscaled.mean
    moves = (move._replace(rate=scale * move.rate) for move in unscaled.steps)
    scaled = Phases(unscaled.starts, moves, (scale * rate for rate in unscaled.exit_rates))
    table |= {rate: scale * table[rate] for rate in phases.rates_out(arrival) if rate in table}
    return QueueExample(s, scaled, groups, table, own=False)


def _small_counts(s: Setting) -> list[tuple[int, ...]]:
    """Return the numbers of servers of each kind in the queues with test rates."""
    if len(s.counts) > 1:
        first, *others = s.counts if s.service.written_out else (2, 1)
        return [(min(int(first), 2) if len(others) < 3 else 1, *[1] * len(others))]
    most = 3 if s.service.written_out and s.service.size < 4 else 2
    return [(min(int(s.servers), most),)] if s.servers.is_Integer else [(1,), (most,)]


def examples(s: Setting, *, solved: bool = False) -> list[QueueExample]:
    """Return the model itself if it is small, and queues with test rates.

    With ``solved``, the check needs the chain's roots, and the model is left out if floats cannot give them.
    """
    own, others = _own(s), [with_test_rates(s, counts) for counts in _small_counts(s)]
    if own is None or (solved and not own.well_conditioned):
        return others
    return [own, *others]
