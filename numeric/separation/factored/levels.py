"""The stable factor of a queue's matrix polynomial, and the probabilities of the levels with idle servers.

The jobs of a batch are placed one after another, in no time, so every cut between n and n + 1 jobs is crossed
by one job. A job that crosses it upwards finds a configuration, and is of a *kind*: the number of jobs behind
it in its batch, and the law of the next arrival phase. Renewal arrivals without batches have one kind. A job
that crosses it downwards leaves an arrival phase and a configuration of the other servers.

Arrays are in float64, and may have the points of a sweep on a leading axis. Within a level or a cut, the
phase or the kind changes slowest.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy
import sympy

from derive.laws.phase_type import PhaseLaw
from derive.processes.queue import QueueProcess
from derive.values import Expr
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.doubling import FEW_STATES, Passages, Rates, distance, returns
from numeric.separation.factored.laws import FACTORED
from numeric.separation.phase_arrivals.arrivals import last_axis
from numeric.separation.phase_arrivals.servers import Blocks, Servers

_MOST_DOUBLINGS = 22
"""A queue that reaches further than 2**22 levels would magnify a rounding past the promised digits."""

_LARGEST_DENSE, _ROWS_IN_CACHE = 400, 32

_RAREST = 1e-150
"""If a level is this much rarer than the one below, states that matter may have underflowed."""


class Placing:
    """The arrivals as a chain on their ``phases`` and then the ``kinds`` of jobs.

    ``entries`` holds the rates out of the phases, and the chances out of the kinds. The kinds of the jobs
    that end a batch come first, and ``last_kinds`` is their number.
    """

    def __init__(self, process: QueueProcess) -> None:
        law, one = process.arrival, sympy.S.One
        self.entries: dict[tuple[int, int], Expr] = {}
        if isinstance(law, PhaseLaw):
            self.phases = k = int(law.phases)
            silent, restarts = law.steps, {0: dict(enumerate(law.starts))}
            batches = [
                (phase, 0, rate * chance if process.batch else rate, size)
                for phase, rate in enumerate(law.exit_rates)
                if rate
                for size, chance in enumerate(process.batch or [one], start=1)
                if chance
            ]
        else:
            self.phases, moves = (k := process.arrivals.size), process.arrivals.moves
            silent, batches = tuple(x for x in moves if not x.jump), [x for x in moves if x.jump]
            restarts = {phase: {phase: one} for _, phase, _, _ in batches}
        kinds = sorted({(behind, restart) for _, restart, _, size in batches for behind in range(size)})
        self.kinds, place = len(kinds), {kind: k + j for j, kind in enumerate(kinds)}
        self.last_kinds = sum(not behind for behind, _ in kinds)
        self.entries |= {(move.source, move.target): move.rate for move in silent}
        self.entries |= {(phase, place[size - 1, restart]): rate for phase, restart, rate, size in batches}
        for (behind, restart), row in place.items():
            onward = {place[behind - 1, restart]: one} if behind else restarts[restart]
            self.entries |= {(row, column): chance for column, chance in onward.items() if chance}


def servers_of(process: QueueProcess) -> Servers:
    """Return the servers with their laws as given. Redundant phases do the factor no harm."""
    return Servers([(law, int(count)) for law, count in process.services], process.ranks)


def in_floats(numbers: Numbers, parameters: Sequence[Expr]) -> Array:
    """Return parameters along the last axis, after that of a sweep's points if they differ."""
    found = (last_axis if numbers.batch_axes else np.array)(numbers(FLOAT, parameters))
    return found[:, 0].real if found.ndim > 1 else found


def _mixed(matrix: Array, x: Array) -> Array:
    """Return (matrix x I) x, for a matrix on the phases or the kinds."""
    batch = x.shape[:-2]
    rows = x.reshape(*batch, matrix.shape[-1], -1)
    return (matrix * rows if matrix.shape[-1] == 1 else matrix @ rows).reshape(*batch, -1, x.shape[-1])


def _for_each_configuration(matrix: Array, size: int) -> Array:
    """Return matrix x I."""
    *batch, rows, columns = matrix.shape
    found = np.zeros((*batch, rows, size, columns, size))
    np.einsum("...imjm->...ijm", found)[...] = matrix[..., None]
    return found.reshape(*batch, rows * size, -1)


def _then_mixed(x: Array, matrix: Array) -> Array:
    """Return x (matrix x I)."""
    if x.ndim > 2 and x.shape[-1] <= FEW_STATES:  # one product for each point, and not one for each row
        return x @ _for_each_configuration(matrix, x.shape[-1] // matrix.shape[-2])
    split = x.reshape(*x.shape[:-1], matrix.shape[-2], -1)
    return (matrix.mT[..., None, :, :] @ split).reshape(*x.shape[:-1], -1)


def _is_worth_packing(matrix: Array, x: Array) -> bool:
    """Say whether a product with one of the servers' matrices is quicker if it skips the zeros."""
    return matrix.ndim == x.ndim == 2 and min(matrix.shape) > _LARGEST_DENSE


def for_each(matrix: Array, x: Array) -> Array:
    """Return (I x matrix) x, for a matrix on the configurations."""
    batch, width = x.shape[:-2], x.shape[-1]
    if _is_worth_packing(matrix, x):
        packed = scipy.sparse.csr_array(matrix)  # SciPy loads it only now, which saves start-up time
        return np.concatenate([packed @ part for part in x.reshape(-1, matrix.shape[-1], width)])
    found = matrix[..., None, :, :] @ x.reshape(*batch, -1, matrix.shape[-1], width)
    return found.reshape(*batch, -1, width)


def _first_rows(matrix: Array, x: Array) -> Array:
    """Return ``for_each`` for a matrix that is the identity with further columns of zeros."""
    (*batch, _, width), (rows, columns) = x.shape, matrix.shape[-2:]
    return x.reshape(*batch, -1, columns, width)[..., :rows, :].reshape(*batch, -1, width)


def then_each(x: Array, matrix: Array) -> Array:
    """Return x (I x matrix)."""
    if _is_worth_packing(matrix, x):
        packed, rows = scipy.sparse.csr_array(matrix.T), x.reshape(-1, len(matrix))
        found = np.empty((len(rows), matrix.shape[1]))
        for start in range(0, len(rows), _ROWS_IN_CACHE):
            found[start : start + _ROWS_IN_CACHE] = (packed @ rows[start : start + _ROWS_IN_CACHE].T).T
        return found.reshape(len(x), -1)
    return (x.reshape(*x.shape[:-2], -1, matrix.shape[-2]) @ matrix).reshape(*x.shape[:-1], -1)


def _parts(x: Array, rows: int) -> Array:
    """Return a view of a square matrix with the axes (..., phase or kind, configuration) twice."""
    size = x.shape[-1] // rows
    return x.reshape(*x.shape[:-2], rows, size, rows, size)


def add_for_each(x: Array, matrix: Array) -> None:
    """Add I x matrix to x."""
    np.einsum("...imin->...imn", _parts(x, x.shape[-1] // matrix.shape[-1]))[...] += matrix[..., None, :, :]


def _add_mixing(x: Array, matrix: Array) -> None:
    """Add matrix x I to x."""
    np.einsum("...imjm->...ijm", _parts(x, matrix.shape[-1]))[...] += matrix[..., None]


class Cuts:
    """The blocks of a queue, and the times in one level that follow from what happens above it."""

    def __init__(self, placing: Placing, servers: Servers, numbers: Numbers) -> None:
        values, entries = (
            in_floats(numbers, servers.parameters),
            in_floats(numbers, [*placing.entries.values()]),
        )
        batch, k = max(values.shape[:-1], entries.shape[:-1]), placing.phases
        self._arithmetic = FACTORED if batch else FLOAT
        table = np.zeros((*batch, k + placing.kinds, k + placing.kinds))
        rows, columns = zip(*placing.entries, strict=True)
        table[..., rows, columns] = entries
        self._silent, self._arriving = table[..., :k, :k], table[..., :k, k:]
        self._resting, self._next_job = table[..., k:, :k], table[..., k:, k:]
        self._in_batches, self._unity = placing.last_kinds < placing.kinds, list[Array]()
        self._last_kinds = placing.last_kinds
        self.batch_rates, self._never = self._arriving.sum(-1), np.zeros((*batch, k, 1))

        self.blocks = partial(servers.blocks, FLOAT, values)
        self.busy, self.one_idle = self.blocks(servers.count), self.blocks(servers.count - 1)
        self.completions, self.restarts = self.busy.completions, self.one_idle.starts
        fewer, size = self.restarts.shape[-2:]
        if fewer > size:  # servers that differ have fewer configurations when all are busy
            self.completions, self.restarts = self.completions @ self.restarts, FLOAT.eye(size)
        rounding = FLOAT.eps / 2 if numbers.error is None else numbers.error[..., 0]
        self._rounding = (k + max(phases for phases, _ in servers.shape)) * rounding

    def measured_error(self) -> Array:
        """Return the roundings of the rates, and how far the chances that should sum to one have missed."""
        return np.abs(np.concatenate(self._unity, -1) - 1).max(-1) + self._rounding

    def _with_moves(self, moves: Array, level: Blocks) -> Array:
        """Add the moves of the servers and of the arrivals' phase."""
        add_for_each(moves, level.moves)
        if self._silent.shape[-1] > 1:
            _add_mixing(moves, self._silent)
        return moves

    def _stay(self, back: Array, level: Blocks, rising: Array | None = None) -> Array:
        """Return the mean times in a level, given the rates that come ``back`` to it from above."""
        exits = (self._never if rising is None else rising) + FLOAT.row_sums(level.completions)[..., None, :]
        return self._checked_times(self._with_moves(back, level), exits.reshape(*exits.shape[:-2], -1))

    def _checked_times(self, moves: Array, exits: Array) -> Array:
        times = self._arithmetic.mean_times(moves, exits)
        self._unity.append((times @ exits[..., None])[..., 0])
        return times

    def _crossing(self, times: Array) -> Array:
        """Return the jobs that cross the cut above a level, for each that enters it and its ``times``."""
        jobs = _then_mixed(times, self._arriving)
        if self._in_batches:
            _add_mixing(jobs, self._next_job)
        return jobs

    def _until_next_event(self) -> Array:
        """Return the mean times with all servers busy until a job comes or goes."""
        *batch, k = self.batch_rates.shape
        size = k * self.busy.moves.shape[-1]
        return self._stay(np.zeros((*batch, size, size)), self.busy, self.batch_rates[..., None])

    def _entering(self) -> tuple[Array, Array]:
        """Return those times when the level is entered from below, and from above."""
        times = self._until_next_event()
        return _mixed(self._resting, times), for_each(self.restarts, times)

    def _through(self, from_below: Array, from_above: Array) -> Passages:
        """Return the passages through that level."""
        completions = self.completions
        return Passages(
            self._crossing(from_below),
            then_each(from_below, completions),
            _then_mixed(from_above, self._arriving),
            then_each(from_above, completions),
        )

    def _times(self, level: Blocks, back: Array) -> Array:
        """Return the mean times in a level until it is left downwards, for each job that enters from below.

        ``back`` has the chances of each state in which the level is next entered, after a job crossed the cut
        above it.
        """
        times = self._stay(_mixed(self._arriving, back), level)
        found = _mixed(self._resting[..., : self._last_kinds, :], times)
        if not self._in_batches:
            return found
        return np.concatenate([found, _mixed(self._next_job[..., self._last_kinds :, :], back) @ times], -2)

    def _when_empty(self, back: Array) -> Array:
        """Return the time in each arrival phase with no jobs, between visits to a likely one."""
        moves = self._arriving @ back
        if moves.shape[-1] == 1:
            return np.ones(moves.shape)
        start = int(np.fmax.reduce(moves.reshape(-1, moves.shape[-1])).argmax())
        moves += self._silent
        exits = moves[..., start].copy()
        moves[..., start] = 0
        return self._checked_times(moves, exits)[..., start, :, None]


class Factor(Cuts):
    """The steady state up to a constant, as c + 1 ``weights`` times arrays of moderate size.

    Weight n > 0 is the rate at which jobs enter level n from below. With n < c jobs, the times are weight n
    times ``idle[n]``, whose axes are (..., phase, configuration). With c + n jobs they are the last weight
    times ``entering @ ratio**n @ times``, and ``entering @ ratio**(n + 1)`` is for the jobs that cross the
    cut above. The eigenvalues of ``ratio`` are the roots of the product forms.

    Attributes:
        error: The result is that of a chain whose rates are off by about this share. It is measured: from the
            residual of the factor's equation, and from the chances that should sum to one.
    """

    def __init__(self, placing: Placing, servers: Servers, numbers: Numbers) -> None:
        super().__init__(placing, servers, numbers)
        k, (fewer, size), below = placing.phases, self.restarts.shape[-2:], self.one_idle
        full_rank = (
            not self._in_batches
            and placing.kinds == k
            and 2 * fewer > size
            and k * (size + fewer) > FEW_STATES
        )
        self.times, residual = self._by_levels() if full_rank else self._by_cuts()
        self.ratio = self._crossing(self.times)

        started = _first_rows if servers.starts_in_order else for_each
        stays = [(below.starts, self.times)]
        back = then_each(started(*stays[-1]), self.busy.completions)
        for busy in reversed(range(servers.count - 1)):
            level, below = below, self.blocks(busy)
            stays.append((below.starts, self._times(level, back)))
            back = then_each(started(*stays[-1]), level.completions)
        self._ascend(self._when_empty(back), stays)
        self.error = residual + self.measured_error()

    def _by_cuts(self) -> tuple[Array, Array]:
        """Return ``times``, and the relative residual of the equation for the returns to a level."""
        back = returns(self._arithmetic, self._through(*self._entering()), _MOST_DOUBLINGS)
        times = self._times(self.busy, then_each(back, self.restarts))
        return times, distance(FLOAT, then_each(times, self.completions), back)

    def _by_levels(self) -> tuple[Array, Array]:
        """The same where each phase is a kind. The first band is one level, between two that are kept."""
        arriving, restarting = self._arriving, self.completions @ self.restarts
        # If service starts in the first phase, a fall ends in the configurations that are listed first.
        reached = np.flatnonzero(restarting.reshape(-1, restarting.shape[-1]).any(0))[-1]
        falling, times = restarting[..., : reached + 1], self._until_next_event()
        up, down = _then_mixed(times, arriving), then_each(times, falling)
        moves, fall = (for_each(restarting, x) for x in (up, down))
        band = Rates(_mixed(arriving, up), _mixed(arriving, down), moves, fall, arriving.shape[-1])
        self._with_moves(band.plus(moves, band.back_down), self.busy)
        back = returns(self._arithmetic, band, _MOST_DOUBLINGS)
        times = self._stay(band.plus(np.zeros_like(moves), back), self.busy)
        return times, distance(FLOAT, _mixed(arriving, then_each(times, falling)), back)

    def _ascend(self, empty: Array, stays: list[tuple[Array, Array]]) -> None:
        """Find the levels from the bottom up. Their sizes may differ by more than float64 can hold."""
        *batch, k, _ = empty.shape
        self.idle, shares, jobs = [empty], [np.ones((*batch, 1, 1))], np.zeros(())
        for level, (starts, stay) in enumerate(reversed(stays), start=1):
            onward = self._arriving.mT @ self.idle[-1]
            if self._in_batches and level > 1:
                onward += self._next_job.mT @ jobs
            jobs = onward @ starts
            shares.append(jobs.sum((-2, -1), keepdims=True))
            jobs /= shares[-1]
            if level < len(stays):
                self.idle.append((jobs.reshape(*batch, 1, -1) @ stay).reshape(*batch, k, -1))
        self.entering = jobs.reshape(*batch, -1)
        steps = np.concatenate(shares, -1)[..., 0, :]
        self.weights = np.cumprod(np.where(steps > _RAREST, steps, np.nan), -1, np.longdouble)
