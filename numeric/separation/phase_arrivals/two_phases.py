"""One step of the elimination for many like servers with two phases in series, in float64.

Configuration i of a level has i servers in the second phase. The servers' matrices then have two diagonals,
which are applied as such: with dense matrices, filling and multiplying them takes a third of the time.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from numeric.precision.arithmetic import FLOAT, Array
from numeric.separation.phase_arrivals.arrivals import PhaseArrivals
from numeric.separation.phase_arrivals.servers import Blocks


@lru_cache(maxsize=256)
def _upper_triangle(size: int) -> Array:
    return np.triu(np.ones((size, size), bool))


def times_in_a_row(leaving: Array, onward: Array) -> Array:
    """Return the mean times in states that each lead only to the next."""
    reached = np.empty(len(leaving))
    reached[0] = 1
    np.multiply.accumulate(onward / leaving[:-1], out=reached[1:])
    if not reached[-1] > 1e-200:  # the products below might underflow
        return FLOAT.invert(np.diag(leaving) - np.diag(onward, 1), upper=True)
    times = (1 / reached)[:, None].dot((reached / leaving)[None])
    times *= _upper_triangle(len(times))
    return times


def _falls(first: Array, second: Array, lifted: Array) -> Array:
    """Return the completions times ``lifted``, given their rates from each phase, plus the time."""
    phases, size, columns = lifted.shape
    found = np.empty((phases, size + 1, columns))
    np.multiply(lifted, second[1:, None], out=found[:, 1:])
    found[:, 0] = 0
    if first[0]:
        found[:, :-1] += lifted * first[:-1, None]
    found[..., size] += 1
    return found


def one_level_higher(arrivals: PhaseArrivals, server: Blocks, lifted: Array) -> Array:
    """Return ``Elimination._lifted`` for the next level, given the matrices of one busy ``server``.

    Every gap starts in phase 0 and passes its phases in order, so the chain is censored to that phase.
    """
    pattern, rates, (phases, n, _) = arrivals.pattern, arrivals.values, lifted.shape
    second = np.arange(n + 1.0)
    first, ((stay, step), (_, last)) = second[::-1], server.moves.tolist()
    onward, leaving = step * first[:-1], -stay * first - last * second
    falls = list(_falls(server.completions.item(0) * first, server.completions.item(1) * second, lifted))

    # Until the next arrival or fall: ``finds`` is for the arrival, and ``falls`` for what follows the fall.
    finds, steps, exits = np.zeros((phases, n + 1, n + 3)), list(pattern.steps), dict(pattern.exits)
    times: dict[int, Array] = {}
    for phase in reversed(range(phases)):
        own, slot = finds[phase], pattern.totals[phase]
        if phase in exits:
            own.ravel()[:: n + 4] = rates[exits[phase]]
        while steps and steps[-1][0] == phase:
            _, target, rate = steps.pop()
            own += rates[rate] * finds[target]
            falls[phase] += rates[rate] * falls[target]
        if phase:
            if slot not in times:
                times[slot] = times_in_a_row(rates[slot] + leaving, onward)
            falls[phase] = times[slot].dot(falls[phase])
            if phase == phases - 1:
                np.multiply(times[slot], own.item(0), out=own[:, :-2])
            else:
                own[...] = times[slot].dot(own)

    chain, lifting = falls[0], FLOAT.row_sums(finds[0])
    finds[0, :, -2:], chain[:, n] = chain[:, n:], 0
    chain.ravel()[1 :: n + 3][:n] += onward
    finds[0] = FLOAT.mean_times(chain[:, :-1], lifting).dot(finds[0])
    for phase in range(1, phases):
        finds[phase] += falls[phase][:, :n] @ finds[0, :n]
        finds[phase, :, -2:] += falls[phase][:, n:]
    return finds
