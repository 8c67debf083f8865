"""The measures and laws of a queue with a finite room, from the probabilities of its levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from derive.errors import UnsupportedError
from derive.processes.configurations import places, rules
from numeric.mixtures.decay import entries_of, time_decay
from numeric.mixtures.laws import TimeLaw
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.room.blocks import Rates
from numeric.separation.room.counts import BoundedCount, at_most_one
from numeric.separation.room.elimination import after
from numeric.separation.room.levels import Levels, is_birth_and_death, long_room, short_room
from numeric.separation.room.line import Line
from numeric.separation.room.roots import Roots, find_roots
from numeric.separation.room.sequences import Rows, Stretch
from numeric.separation.room.sigma import refined
from numeric.separation.room.structure import Structure
from numeric.separation.room.times import LineTime, NoWait
from numeric.steady_state import SteadyState, TermTable


class RoomSteadyState(SteadyState):
    """Everything is computed when it is first needed. Waits and sojourns are those of the admitted jobs."""

    def __init__(self, room: Structure, A: Arithmetic) -> None:
        self.arithmetic, self._room = A, room
        self._servers, self._capacity = room.servers.count, room.capacity

    @cached_property
    def _rates(self) -> Rates:
        return Rates(self.arithmetic, self._room.queue, self._room.servers)

    @cached_property
    def _roots(self) -> Roots:
        A, room = self.arithmetic, self._room
        if is_birth_and_death(self._rates):
            return Roots(A.midpoint(A.perturb(room.log_load(A))), A.eye(1)[0], *A.zeros((2, 1, 1)))
        return find_roots(self._rates, room.drift, room.overloaded)

    @cached_property
    def fine_log_sigma(self) -> Array:
        """log(sigma) as a number of python-flint, with more digits than hardware floats have."""
        if not self.arithmetic.hardware:
            return self._roots.log_sigma
        return refined(self._room, self._roots.log_sigma, self._roots.vector)

    @cached_property
    def _levels(self) -> Levels:
        if self._room.is_long:
            return long_room(self._rates, self._capacity, self._roots)
        return short_room(self._rates, self._capacity)

    def _listed(self, jobs: int) -> Array:
        """Return the weights of a listed level, with the axes (arrival phase, configuration)."""
        shapes, masses, _, far_scale = self._levels
        return (shapes[jobs] * (masses[jobs] * far_scale)).reshape(self._rates.phases, -1)

    @cached_property
    def _by_phase(self) -> Array:
        """The weights of the listed levels, with the axes (jobs, arrival phase)."""
        shapes, masses, _, far_scale = self._levels
        if not isinstance(shapes, np.ndarray):
            shapes = np.array([shape.reshape(self._rates.phases, -1).sum(-1) for shape in shapes])
        return self.arithmetic.midpoint(shapes * (masses * far_scale)[:, None])

    # A job is *seen* at n if it has n jobs ahead of it, those before it in its own batch included. The
    # argument ``rates`` says at what rate a state with n - i jobs leads to that, by i and the arrival phase.

    def _stretch(self, rates: Array, stop: int, columns: Array) -> Stretch | None:
        """Return the rates at which jobs are seen past the listed levels, times columns for the servers."""
        whole, listed = self._levels.stretch, len(self._by_phase)
        if not whole:
            return None
        parts = [
            whole.part(
                listed - self._servers - i, stop - listed, np.concatenate(own[:, None, None] * columns)
            )
            for i, own in enumerate(rates)
        ]
        return replace(parts[0], columns=sum((part.columns for part in parts[1:]), parts[0].columns))

    def _counts(self, rates: Array, stop: int) -> Rows:
        """Return the rates at which jobs are seen at 0, ..., stop - 1."""
        A, listed = self.arithmetic, self._by_phase[:stop]
        head = A.zeros((len(listed), 1))
        for i, own in enumerate(rates[: len(listed)]):
            head[i:, 0] += (listed[: len(listed) - i] * own).sum(-1)
        ones = A.zeros((len(self._rates.restarts), 1)) + 1
        return Rows(A, A.midpoint(head), self._stretch(rates, stop, ones))

    def _seen(self, rates: Array, n: int) -> Array:
        """Return the rates at which jobs are seen at a listed level, in each configuration."""
        A, rows = self.arithmetic, []
        for i, own in enumerate(rates[: n + 1]):
            rows.append(after(A, own, self._listed(n - i)))
            for jobs in range(n - i, min(n, self._servers)):
                rows[-1] = after(A, rows[-1], self._rates.of_servers(jobs).starts)
        return sum(rows[1:], rows[0])

    @cached_property
    def _over_time(self) -> Rows:
        return self._counts(self.arithmetic.zeros((1, self._rates.phases)) + 1, self._capacity + 1)

    @cached_property
    def _admitted(self) -> Rows:
        return self._counts(self._rates.more, self._capacity)

    @cached_property
    def number(self) -> BoundedCount:
        return BoundedCount(self.arithmetic, self._capacity, lambda: self._over_time)

    @cached_property
    def number_at_arrival(self) -> BoundedCount:
        """What a batch finds, whether or not any of it is admitted."""
        highest = self._capacity
        return BoundedCount(self.arithmetic, highest, lambda: self._counts(self._rates.more[:1], highest + 1))

    @cached_property
    def number_at_departure(self) -> BoundedCount:
        """Each level is crossed as often up, by an admitted job, as down."""
        return BoundedCount(self.arithmetic, self._capacity - 1, lambda: self._admitted)

    @cached_property
    def arrival_rate(self) -> Array:
        return self.arithmetic.number(self._room.process.arrival_rate)

    @cached_property
    def throughput(self) -> Array:
        return self._admitted.total[0] / self._over_time.total[0]

    @cached_property
    def near_loss(self) -> Array:
        """``prob_loss``, but for its factor sigma**places in a long room below load 1."""
        A, stretch, more = self.arithmetic, self._levels.stretch, self._rates.more
        lost = np.cumsum(more[::-1], 0)[::-1][: self._capacity + 1]  # by the number of free places
        if stretch:
            free = np.arange(len(lost))
            rows = stretch.relative(stretch.length - 1 - stretch.counts(free))
            top = (
                rows.reshape(*lost.shape, -1).sum(-1) * A.exp(-stretch.log_sigma * A.integers(free))[:, None]
            )
        else:
            top = self._by_phase[::-1][: len(lost)]
        return (top * lost).sum() / (self.arrival_rate * self._over_time.total[0])

    @property
    def prob_loss(self) -> Array:
        A, stretch = self.arithmetic, self._levels.stretch
        if not stretch or stretch.peak:
            return self.near_loss
        return self.near_loss * A.exp(stretch.log_sigma * A.ratio(stretch.length - 1))

    @property
    def near_empty(self) -> Array:
        """``prob_empty``, but for its factor sigma**-places in a long room above load 1."""
        return self._levels.masses[0] / self._over_time.total[0]

    @property
    def prob_empty(self) -> Array:
        return self.near_empty * self._levels.far_scale

    @property
    def prob_wait(self) -> Array:
        if self._capacity == self._servers:
            return self.arithmetic.ratio(0)
        waiting = self._admitted.onward(np.array([self._servers]))[0, 0]
        return at_most_one(self.arithmetic, waiting / self._admitted.total[0])

    @cached_property
    def mean_queue(self) -> Array:
        A, c = self.arithmetic, self._servers
        if self._capacity == c:
            return A.ratio(0)
        head, stretch = self._over_time.head, self._over_time.stretch
        waiting = Rows(A, np.concatenate([head[: c + 1].sum(0, keepdims=True), head[c + 1 :]]), stretch)
        return BoundedCount(A, self._capacity - c, lambda: waiting).moment(1)

    @property
    def mean_wait(self) -> Array:
        return self.mean_queue if self._capacity == self._servers else self.mean_queue / self.throughput

    @cached_property
    def mean_number(self) -> Array:
        return self.number.moment(1)

    @property
    def mean_sojourn(self) -> Array:
        return self.mean_number / self.throughput

    # Waits and sojourns.

    def _waiting_line(self, rates: Array) -> Line:
        A, c, restarts = self.arithmetic, self._servers, self._rates.restarts
        counts = self._counts(rates, self._capacity)
        head = np.array([self._seen(rates, n) for n in range(c, len(counts.head))]).reshape(-1, len(restarts))
        ahead = Rows(A, head, self._stretch(rates, self._capacity, A.eye(len(restarts))))
        front, total = self._rates.of_servers(c).moves, counts.total[0]
        return Line(
            ahead.over(total), restarts, front, restarts.sum(-1), A.zeros(0), counts.head[:c].sum() / total
        )

    @cached_property
    def _service(self) -> tuple[Array, Array, Array]:
        """The phases of all service laws: their starting chances by group, their moves and their exits."""
        A, queue = self.arithmetic, self._room.queue
        firsts = np.cumsum([0, *(phases for phases, _ in self._room.servers.shape)])
        starts, moves = A.zeros((len(firsts) - 1, firsts[-1])), A.zeros((firsts[-1], firsts[-1] + 1))
        for (group, source, target, _), value in zip(rules(queue.services), self._rates.values, strict=False):
            place = -1 if target is None else firsts[group] + target
            if source is None:
                starts[group, place] = value
            else:
                moves[firsts[group] + source, place] += value
                moves[firsts[group] + source, firsts[group] + source] -= value
        return starts, moves[:, :-1], moves[:, -1]

    def _sojourn_line(self) -> Line:
        """Return the line with the job's own service at its front, by the server that it gets."""
        A, c, rates, (starts, moves, exits) = self.arithmetic, self._servers, self._rates, self._service
        if len(starts) == 1:
            groups = self._admitted.head[:c].sum(0)
        else:
            groups = sum(after(A, self._seen(rates.more, n), rates.starting_groups(n)) for n in range(c))
        served = after(A, groups / self._admitted.total[0], starts)
        if self._capacity == c:
            return Line(Rows(A, served[None], None), 0 * moves, moves, exits, A.zeros(0), A.ratio(0))
        line, width = self._waiting_line(rates.more), len(rates.restarts)
        entering = A.matmul(A.matmul(rates.of_servers(c).completions, rates.starting_groups(c - 1)), starts)
        front = np.block([[line.front, entering], [A.zeros((len(moves), width)), moves]])
        return Line(line.ahead, line.restarts, front, np.append(A.zeros(width), exits), served, A.ratio(0))

    @cached_property
    def _decay_rates(self) -> Array:
        """The decay rate of each service law."""
        starts, moves, exits = self._service
        return np.array([time_decay(self.arithmetic, own, entries_of(moves), exits) for own in starts])

    def _wait(self, rates: slice) -> TimeLaw:
        """Return the wait of the jobs at these places in their batch. It decays as all services do."""
        A, counts = self.arithmetic, np.array([count for _, count in self._room.servers.shape])
        if self._capacity == self._servers:
            return NoWait(A)
        return LineTime(
            A,
            lambda: self._waiting_line(self._rates.more[rates]),
            lambda: (self._decay_rates * A.integers(counts)).sum(),
        )

    @cached_property
    def wait(self) -> TimeLaw:
        return self._wait(slice(None))

    @cached_property
    def first_wait(self) -> TimeLaw:
        return self._wait(slice(1))

    @cached_property
    def sojourn(self) -> TimeLaw:
        return LineTime(self.arithmetic, self._sojourn_line, lambda: self._decay_rates.min())

    # States.

    def probabilities(self, states: Sequence[object]) -> Array:
        room, stretch, found = self._room, self._levels.stretch, []
        for jobs, phase, busy in map(room.read_state, states):
            if stretch and jobs >= len(self._by_phase):
                level = stretch.at(stretch.counts([jobs - self._servers])).reshape(self._rates.phases, -1)
            else:
                level = self._listed(jobs)
            column = level[:, places(room.servers.shape, sum(busy))[busy]]
            found.append(column.sum() if phase is None else column[phase])
        return np.array(found) / self._over_time.total[0]

    @property
    def terms(self) -> TermTable:
        raise UnsupportedError(
            "the solver for a finite capacity keeps its roots together in two matrices, so it lists no roots "
            "and no terms: those inside the unit disc are the roots of the same queue with an unlimited "
            "capacity"
        )
