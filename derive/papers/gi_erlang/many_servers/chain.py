"""What arrivals find in a small GI/PH/c queue: a truncated Markov chain in floats, with no product form."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from derive.laws.base import Law
from derive.laws.phase_type import PhaseLaw
from derive.papers.checks import Complexes, Floats
from derive.papers.gi_erlang.gaps import events_in_a_gap
from derive.papers.small_queue import floats
from derive.processes.configurations import blocks
from derive.values import Expr

_MOST_STATES = 900
_MOST_EVENTS = 400
_NEGLIGIBLE = 1e-13


class BesidesGaps(NamedTuple):
    """A queue's groups of servers, the order in which they are tried, and the chances of each batch size."""

    groups: tuple[tuple[PhaseLaw, Expr], ...]
    ranks: tuple[int, ...]
    batch: tuple[float, ...]


class ArrivalChain:
    """The number of jobs and the servers' configuration just before each arrival.

    States are ordered by their number of jobs. The first ``idle`` have an idle server, and from there on
    each of the ``levels`` numbers of waiting jobs has ``size`` states. An arrival to the last level is lost.

    Attributes:
        generator: The rates between the states while no job arrives.
        joins: The chances of the state just after an arrival, for each state just before it.
        batch: The chances of 1, 2, ... jobs in an arrival.
    """

    def __init__(self, gaps: Law, rest: BesidesGaps, levels: int) -> None:
        groups, ranks, self.batch = rest
        self.gaps, self.levels, c = gaps, levels, sum(int(count) for _, count in groups)
        moves, done, starts = zip(*(map(floats, blocks(groups, n, ranks)) for n in range(c + 1)), strict=True)
        self.size, self.idle = len(moves[c]), sum(map(len, moves[:c]))
        self.generator = scipy.linalg.block_diag(*moves, *[moves[c]] * (levels - 1))
        self.generator[1:, : -self.size] += scipy.linalg.block_diag(
            *done[1:], *[done[c] @ starts[c - 1]] * (levels - 1)
        )
        one = np.zeros_like(self.generator)
        one[: -self.size, 1:] = scipy.linalg.block_diag(*starts[:c], np.eye(self.size * (levels - 1)))
        one[self.level(levels - 1), self.level(levels - 1)] = np.eye(self.size)
        self._one_more = scipy.sparse.csr_array(one)
        self.joins = self._joined(one, self.batch)
        self._rate = float(-self.generator.diagonal().min())
        chances = events_in_a_gap(gaps, self._rate)
        self._events = chances[: np.flatnonzero(chances > _NEGLIGIBLE / 100).max() + 1]

    def level(self, waiting: int) -> slice:
        """Return the places of the states with all servers busy and this many jobs waiting."""
        return slice(self.idle + waiting * self.size, self.idle + (waiting + 1) * self.size)

    def _joined(self, rows: Floats, weights: Iterable[float]) -> Floats:
        """Return the sum over k of ``weights[k]`` times the rows after k more jobs have joined."""
        total = 0 * rows
        for weight in weights:
            total, rows = total + weight * rows, rows @ self._one_more
        return total

    def _after_events(self, rows: Floats) -> Iterator[Floats]:
        """Yield the rows after 0, 1, ... steps of the uniformised chain without arrivals."""
        step = scipy.sparse.csr_array(np.eye(len(self.generator)) + self.generator.T / self._rate)
        columns = rows.T
        for _ in self._events:
            yield columns.T
            columns = step @ columns

    @cached_property
    def over_a_gap(self) -> Floats:
        """The chances of the state at the end of a gap, for each state at its start."""
        powers = self._after_events(np.eye(len(self.generator)))
        return np.asarray(sum(chance * power for chance, power in zip(self._events, powers, strict=True)))

    @cached_property
    def _moves(self) -> Floats:
        return np.asarray(self.joins @ self.over_a_gap)

    @cached_property
    def found(self) -> Floats:
        """The steady-state chance of each state."""
        system = self._moves.T - np.eye(len(self._moves))
        system[0] = 1
        return np.asarray(np.linalg.solve(system, np.eye(len(system))[0]))

    @cached_property
    def ahead(self) -> Floats:
        """The chance that a job has each state ahead of it, with the earlier jobs of its batch."""
        later = np.cumsum(self.batch[::-1])[::-1]
        return self._joined(self.found, later / later.sum())

    @property
    def reached(self) -> slice:
        """The places of the levels that an arrival can reach from the states with an idle server."""
        return slice(self.idle, self.level(len(self.batch)).start)

    @cached_property
    def forms(self) -> tuple[Complexes, Complexes]:
        """The eigenvalues of the rate matrix, and its left eigenvectors as rows.

        That matrix holds the mean visits to a level, from the level below, before the chain is back below.
        With batches the visits come from several levels, and the matrix moves them all up by one.
        """
        above = slice(self.reached.stop, None)
        staying = self._moves[above, above]
        visits = np.linalg.solve(np.eye(len(staying)) - staying.T, self._moves[self.reached, above].T)
        ratio = np.hstack([np.eye(visits.shape[1])[:, self.size :], visits[: self.size].T])
        rates, vectors = np.linalg.eig(ratio.T)
        return rates.astype(complex), vectors.T.astype(complex)

    @cached_property
    def over_time(self) -> Floats:
        """The fraction of time in each state."""
        stays = (1 - self._events.cumsum()) / (self._rate * float(self.gaps.mean))
        rows = self._after_events(self.found @ self.joins)
        return np.asarray(sum(stay * row for stay, row in zip(stays, rows, strict=True)))

    def waits_longer(self, found: Floats, wait: float) -> float:
        """Return the chance that jobs with the law ``found`` keep all servers busy for this long."""
        busy = scipy.sparse.csr_array(self.generator[self.idle :, self.idle :].T * wait)
        return float(scipy.sparse.linalg.expm_multiply(busy, found[self.idle :]).sum())

    @cached_property
    def mean_wait(self) -> float:
        """The mean time for which the jobs ahead of a job keep all servers busy."""
        busy = self.generator[self.idle :, self.idle :]
        return float(np.linalg.solve(-busy.T, self.ahead[self.idle :]).sum())

    @property
    def has_short_gaps(self) -> bool:
        """Whether a gap is too short, but for a negligible chance, to hold more events than are followed."""
        return len(self._events) <= _MOST_EVENTS


@lru_cache(maxsize=8)
def arrival_chain(gaps: Law, rest: BesidesGaps) -> ArrivalChain | None:
    """Return a chain with so many levels that the rest are negligible, or nothing if that is too large."""
    chain = ArrivalChain(gaps, rest, 12 * len(rest.batch))
    while chain.has_short_gaps:
        ratio = float(np.abs(chain.forms[0]).max())
        if ratio**chain.levels < _NEGLIGIBLE:
            return chain
        levels = int(1.1 * np.log(_NEGLIGIBLE) / np.log(min(ratio, 0.999))) + 1
        if chain.idle + levels * chain.size > _MOST_STATES:
            break
        chain = ArrivalChain(gaps, rest, levels)
    return None
