"""The counts, losses and times of a queue with a finite room. Times are those of the admitted jobs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from math import factorial

from flint import arb, arb_mat, arb_poly, ctx

from derive.errors import UnsupportedError
from derive.processes.room import RoomProcess
from derive.processes.states import State, is_structured
from derive.processes.waiting import WaitingMoves
from numeric.certificates.laws import ExponentialTime, Time
from numeric.certificates.levels import QueueState, Starts
from numeric.certificates.matrices import (
    MOST_STATES,
    filled,
    identity,
    kronecker,
    limit,
    ones,
    real,
    scalar,
    solve,
    total,
    within,
)
from numeric.certificates.matrix_geometric import rates
from numeric.certificates.room import RoomLaw
from numeric.certificates.steady_state import Announce
from numeric.certificates.transitions import Transitions, reached

_MOST_PRODUCTS = 200_000_000


class RoomState(QueueState):
    """The laws of the unlimited queue keep their definitions, with the moves that fit in the room."""

    _law: RoomLaw  # type: ignore[assignment]

    def __init__(self, room: RoomProcess, announce: Announce) -> None:
        self._room, self._process, self._law = room, room.unlimited, RoomLaw(room, announce)
        self._span = self._law.span

    def _meant(self, state: object) -> list[State]:
        self._room.read_state(state)
        return super()._meant(state)

    def _found(self, state: State) -> list[tuple[int, arb]]:
        """A batch counts whether it is admitted or not."""
        return [
            (self._jobs(state), real(rate)) for to, rate in self._process.moves(state) if to[0] > state[0]
        ]

    @property
    def throughput(self) -> arb:
        """The jobs that are admitted in a unit of time."""
        return self.arrival_rate

    @property
    def prob_loss(self) -> arb:
        """Jobs are lost only in the highest levels, which are among the ``finite`` states."""
        top, moves = self._law.top, self._process.moves
        each = ((p, *move) for state, p in self._law.finite.items() for move in moves(state))
        return total(p * real(rate) * (to[0] - top) for p, to, rate in each if to[0] > top) / real(
            self._room.arrival_rate
        )

    @property
    def first_passage(self) -> ExponentialTime:
        raise UnsupportedError("there is no enclosure of first_passage with a finite capacity")

    def _time(self, starts: Starts, moves: Transitions, jobs: arb, has_atom: bool = True) -> Time:
        phase = self._process.configurations[0][0]

        def seen(state: State | None) -> State | None:
            """Fix the arrival phase, on which the time of a job that has arrived does not depend."""
            return (state[0], (phase, *state[1][1:])) if state and is_structured(state) else state

        def seen_moves(state: State) -> WaitingMoves:
            return ((seen(target), rate) for target, rate in moves(state))

        def flows(state: State) -> Iterator[tuple[State | None, arb]]:
            for target, rate in self._law.moves(state):
                yield from ((seen(start), real(rate * n) / jobs) for start, n in starts(state, target))

        direct: dict[State | None, arb] = defaultdict(arb)
        for state, p in self._law.finite.items():
            for start, rate in flows(state):
                direct[start] += p * rate
        block = self._law.block(1) if self._law.last > 1 else []
        inner = [(i, start, rate) for i, state in enumerate(block) for start, rate in flows(state) if start]
        servers = [each for each in self._process.configurations if each[0] == phase]
        return _RoomTime(self._law, [(0, each) for each in servers], seen_moves, direct, inner, has_atom)


class _RoomTime(Time):
    """The time of a job that falls through the levels ahead of it, and ends in the ``last`` states.

    Those are level 0 and the phases of its own service. ``direct`` has the probability of each start from a
    finite state, with None for a time of 0. ``inner`` has the starts from each place in block 1, for a unit
    of its probability.
    """

    def __init__(
        self,
        law: RoomLaw,
        lowest: list[State],
        moves: Transitions,
        direct: dict[State | None, arb],
        inner: list[tuple[int, State, arb]],
        has_atom: bool,
    ) -> None:
        self._law, self.has_atom, self._atom = law, has_atom, direct.pop(None, arb(0))
        above, places = [(1, each) for _, each in lowest], {state[1]: j for j, state in enumerate(lowest)}
        last = reached([*lowest, *(state for state in direct if state and not is_structured(state))], moves)
        self._local, self._down = rates(moves, above, above), rates(moves, above, lowest)
        self._last, self._leaving = rates(moves, last, last), rates(moves, last, [None])  # type: ignore[list-item]
        self._lowest = filled(len(lowest), len(last), ((j, j, 1) for j in range(len(lowest))))
        self._into_last = arb_mat([[direct.get(state, 0) for state in last]])
        self._direct: dict[int, arb_mat] = defaultdict(lambda: arb_mat(1, len(lowest)))
        for state, p in direct.items():
            if state and is_structured(state) and state[0] > 0:
                self._direct[state[0]][0, places[state[1]]] += p
        self._inner: dict[int, arb_mat] = defaultdict(lambda: arb_mat(len(law.block(1)), len(lowest)))
        for i, (level, servers), rate in inner:
            self._inner[level][i, places[servers]] += rate
        self._positive = total(direct.values()) + total(
            scalar(law.summed(joining * ones(len(lowest)), identity(1))) for joining in self._inner.values()
        )
        self._ends: list[arb] = []

    def _at_matrix(self, s: arb_mat) -> arb:
        """Return the top right entry of E[exp(-s W); W > 0], for a triangular matrix s."""
        size, one = s.nrows(), identity(s.nrows())
        limit(size * self._last.nrows(), "phases for a job's time", MOST_STATES)
        first, final = filled(1, size, [(0, 0, 1)]), filled(size, 1, [(size - 1, 0, 1)])

        def discounted(generator: arb_mat, right: arb_mat) -> arb_mat:
            return solve(kronecker(s, identity(generator.nrows())) - kronecker(one, generator), right)

        at_last = discounted(self._last, kronecker(final, self._leaving))
        at_zero, Y = (
            kronecker(one, self._lowest) * at_last,
            discounted(self._local, kronecker(one, self._down)),
        )
        row = arb_mat(1, Y.nrows())
        for level, start in self._direct.items():
            row += kronecker(first, start) * Y**level
        if self._inner:
            starts = [kronecker(first, start) * Y**level for level, start in self._inner.items()]
            row += self._law.summed(sum(starts[1:], starts[0]), Y**self._law.span)
        return scalar(row * at_zero + kronecker(first, self._into_last) * at_last)

    def moment(self, order: int) -> arb:
        """With J the nilpotent shift, the corner of exp(J W) is W**order/order!."""
        limit(order, "phases for a job's time")
        shift = filled(order + 1, order + 1, ((j, j + 1, -1) for j in range(order)))
        return factorial(order) * self._at_matrix(shift)

    def transform(self, s: arb) -> arb:
        """Return E[exp(-s W)], for s > 0."""
        return self._atom + self._at_matrix(arb_mat([[s]]))

    @cached_property
    def _rate(self) -> arb:
        """A rate for uniformisation. Level 0 has the same total rates as those above it."""
        return max((-self._last[j, j]).upper() for j in range(self._last.nrows()))

    def _starts_below(self, count: int) -> list[arb_poly]:
        """Return for each state of the servers the starts at the levels 1 to count, as coefficients."""
        law, size = self._law, self._local.nrows()
        rows = [self._direct.get(level, arb_mat(1, size)) for level in range(1, min(count, law.top) + 1)]
        for level, joining in self._inner.items():
            for n, place in zip(range(1, law.last), range(level - 1, len(rows), law.span), strict=False):
                rows[place] = rows[place] + law.at(n) * joining
        return [arb_poly([row[0, j] for row in rows]) for j in range(size)]

    def _ending_at_steps(self, steps: int) -> list[arb]:
        """Return the probability that the time ends at each of the first uniformised steps.

        A job falls by one level in a step at most, so only as many levels count as there are steps.
        """
        if len(self._ends) >= steps:
            return self._ends[:steps]
        q, size = self._rate, self._local.nrows()
        stay, fall = (
            [[(i, x) for i, x in enumerate(column) if not x.is_zero()] for column in P.transpose().tolist()]
            for P in (identity(size) + self._local / q, self._down / q)
        )
        work = steps * (min(steps, self._law.top) + 20) * sum(map(len, stay + fall))
        limit(work, "multiplications for the tail of a time", _MOST_PRODUCTS)
        levels, last, ends = self._starts_below(steps), self._into_last, []
        onward, entering = identity(self._last.nrows()) + self._last / q, self._down * self._lowest / q
        for left in reversed(range(steps)):
            ends.append(scalar(last * self._leaving) / q)
            last = last * onward + arb_mat([[each[0] for each in levels]]) * entering
            lower = [each.right_shift(1) for each in levels]
            levels = [
                sum(
                    [*(levels[i] * x for i, x in same), *(lower[i] * x for i, x in down)], arb_poly()
                ).truncate(left)
                for same, down in zip(stay, fall, strict=True)
            ]
        self._ends = ends
        return ends

    def _ended_and_pdf(self, t: arb) -> tuple[arb, arb]:
        """Return P(0 < W <= t) and the density. The Poisson weights that are left out bound the rest."""
        mean = self._rate * t
        limit(int(mean.upper().ceil().fmpq().floor()), "steps for the tail of a time", 100_000)
        weights, small = [(-mean).exp()], arb(2) ** -ctx.prec
        while not t.is_zero() and not (len(weights) > mean and weights[-1] < small):
            weights.append(weights[-1] * mean / len(weights))
        ends, rest = self._ending_at_steps(len(weights)), within((1 - total(weights)) * self._positive)
        ended = total(w * x for w, x in zip(weights[1:], accumulate(ends), strict=False))
        return ended + rest, self._rate * (total(w * x for w, x in zip(weights, ends, strict=True)) + rest)

    def sf_and_pdf(self, t: arb) -> tuple[arb, arb]:
        ended, pdf = self._ended_and_pdf(t)
        return self._positive - ended, pdf

    def cdf(self, t: arb) -> arb:
        return self._atom + self._ended_and_pdf(t)[0]
