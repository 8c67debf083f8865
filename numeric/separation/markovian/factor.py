"""The mean wait from the matrix R of Neuts, for queues whose product forms cancel in floats.

The product forms are the eigenvectors of R. With many servers they may be nearly dependent, although R
itself is harmless: cyclic reduction finds it by adding positive numbers, apart from the pivots of each
inverse. This is done once, and the residuals of its equations are added to the perturbed copies as noise.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from numeric.precision.adaptive import DEFAULT_DIGITS, spread, tolerance
from numeric.precision.arithmetic import EXTENDED, FLOAT, Array, Imprecise
from numeric.precision.perturbation import Perturbation
from numeric.separation.markovian.elimination import MarkovianElimination
from numeric.separation.phase_arrivals.steady_state import PhaseSteadyState

_MENDED_BY_EXTENDED = tolerance(DEFAULT_DIGITS) * max(1, 2 ** (EXTENDED.bits - FLOAT.bits - 1))
"""Up to this error in float64, extended floats will do. They cost less than R, and serve every quantity."""

_MOST_DOUBLINGS = 16
"""A queue that reaches further than 2**16 levels would magnify a rounding past the promised digits."""

_LAST_STEP = 1e-9
"""Convergence is quadratic, so the change after one of this relative size is below a rounding."""


def _times(moves: Array, exits: Array) -> Array:
    """Return the mean times in states that are left at the rates ``exits``, whatever ``moves``' diagonal."""
    system = -moves
    np.fill_diagonal(system, 0)
    np.fill_diagonal(system, exits - system.sum(1))
    return FLOAT.invert(system)


def _returns(up: Array, moves: Array, down: Array) -> Array:
    """Return the rates at which a level is left upwards, by the state in which it is next entered.

    Each step doubles the height of the excursions that are counted. The higher ones are taken to end as the
    last of those do, which saves several steps at heavy loads.
    """
    counted, before, moves = np.zeros_like(up), np.zeros_like(up), moves.copy()
    for _ in range(_MOST_DOUBLINGS):
        rising = up.sum(1)
        times = _times(moves, rising + down.sum(1))
        falls = times @ down
        step = up @ falls
        returns = step * (rising / np.where(rising > 0, step.sum(1), 1))[:, None]
        returns += counted
        before -= returns
        if (np.abs(before, out=before) <= _LAST_STEP * returns).all():
            return returns
        rises = times @ up
        counted += step
        moves += step
        moves += down @ rises
        up, down, before = up @ rises, down @ falls, returns
    raise Imprecise("cyclic reduction did not converge")


def _stationary(moves: Array, start: int) -> tuple[Array, Array]:
    """Return the mean time in each state between visits to a likely one, and the error of the pivots."""
    others, exits = moves.copy(), moves[:, start]
    others[:, start] = 0
    times = _times(others, exits)
    return times[start], np.abs(times @ exits - 1).max()


def _distance(found: Array, expected: Array) -> Array:
    """Return the largest relative difference of two arrays' entries."""
    return np.abs((found - expected) / np.where(found == expected, 1, expected)).max()


class FactoredSteadyState(PhaseSteadyState):
    """The steady state in float64 with single arrivals. Only the means may do without the product forms."""

    @cached_property
    def mean_wait(self) -> Array:
        found = self.wait.moment(1)
        if not spread(FLOAT, found) <= _MENDED_BY_EXTENDED:
            with suppress(Imprecise):
                return self.mean_queue_from_factor() / self.arrival_rate
        return found

    def _blocks(self, idle: MarkovianElimination) -> tuple[Array, Array, Array]:
        """Return the rates up, within a level and down, with all servers busy. The phase changes slowest."""
        servers = self.structure.servers
        values, (silent, arriving) = FLOAT.array(servers.parameters), idle.rates
        busy, starts = (servers.blocks(FLOAT, values, servers.count - n) for n in (0, 1))
        phases, configurations = FLOAT.eye(len(silent)), FLOAT.eye(len(busy.moves))
        return (
            np.kron(arriving, configurations),
            np.kron(silent, configurations) + np.kron(phases, busy.moves),
            np.kron(phases, busy.completions @ starts.starts),
        )

    def mean_queue_from_factor(self) -> Array:
        """Return the mean number that wait, and its perturbed copies."""
        idle = self.boundary.elimination
        assert isinstance(idle, MarkovianElimination)
        up, moves, down = self._blocks(idle)
        returns, exits = _returns(up, moves, down), down.sum(1)
        times = _times(moves + returns, exits)
        R = up @ times
        # R is exact for a chain whose rates differ from these as the two sides of its equation do.
        error = _distance(R @ down, returns) + np.abs(times @ exits - 1).max() + 2 * FLOAT.eps

        from_below = (idle.top @ idle.landing.reshape(*idle.time.shape[:2], -1)).reshape(up.shape)
        guess = from_below.sum(0) @ times
        for _ in range(self.servers):
            guess = guess @ from_below @ times
        lowest, pivots = _stationary(moves + returns + from_below, int(guess.argmax()))

        # The errors of R's entries may all have one sign, and add up from level to level. So they get one.
        perturb, series = Perturbation(FLOAT, 0, seed=50), FLOAT.invert(FLOAT.eye(len(R)) - R)
        noise = perturb(np.ones(1), 1) - 1

        def over_levels(rows: Array) -> Array:
            sums = rows @ series
            return sums + noise * (error + _distance(rows + sums @ R, sums)) * (sums @ series)

        at_boundary = error + pivots + self.boundary.elimination_error
        lowest = perturb(lowest, at_boundary)
        busy = over_levels(lowest)
        total = busy.sum(1) + lowest @ (idle.top @ idle.time).ravel()
        return over_levels(busy @ R).sum(1) / total * (1 + noise[:, 0] * at_boundary)
