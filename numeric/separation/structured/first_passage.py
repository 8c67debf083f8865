"""First-passage times (section 6): how long service alone takes to bring the level below 0.

A job that joins with the law a T**n X' over the levels n waits for a exp(-t P) (I - T)^-1 X' 1. That
is Theorem 6.3 when X' is X. For the first job of a batch X' is weighted by the rate of arrivals, as in
(6.18), and for an arbitrary job it is the flow from level n to n + 1.
"""

from __future__ import annotations

import numpy as np

from derive.errors import TooLargeError, UnsupportedError
from derive.processes.components import Chain, reached
from numeric.mixtures.laws import TimeLaw
from numeric.precision.arithmetic import Array
from numeric.separation.structured.basis import Basis
from numeric.separation.structured.border import ServicePhases, WaitingPhases
from numeric.separation.structured.boundary import Equilibrium
from numeric.separation.structured.laws import MatrixExponential
from numeric.separation.structured.sparse import Sparse, gather
from numeric.separation.structured.tables import Transitions

_MOST_ENTRIES = 3_000_000


def _keeps_falling(chain: Chain) -> bool:
    falling = (move.source for move in chain.moves if move.jump < 0)
    return len(reached(falling, [(m.target, m.source) for m in chain.moves if m.jump == 0])) == chain.size


def below_level_zero(basis: Basis, weights: Array) -> TimeLaw:
    """Return the law (6.8). Where Assumption 6.2 fails, (6.14) is solved as it stands."""
    A, interior, m = basis.A, basis.interior, basis.interior.width
    if interior.process.arrivals_are_independent:
        return basis.time_law(weights, basis.summed(basis.masses))
    if not any(_keeps_falling(chain) for chain, _ in interior.process.groups):
        raise UnsupportedError(
            "without its jumps up, each component can get stuck in states with no way down, "
            "so the first passage need not end"
        )
    kept, blocks = interior.table.jumps <= 0, []
    for jump, block in interior.blocks(A, kept).items():
        rows, columns, values = (part[:, None] for part in basis.power_entries(-jump))
        sources, targets = np.nonzero(~np.asarray(block == 0, bool))
        if rows.size * sources.size > _MOST_ENTRIES:
            raise TooLargeError(
                f"without Assumption 6.2 the first-passage time has {len(weights) * m:,} phases: too many"
            )
        blocks.append((columns * m + sources, rows * m + targets, values * block[sources, targets]))
    start = basis.summed(basis.vectors.T).T.ravel()
    speed = np.max(interior.outflow(A, kept))
    return MatrixExponential(start, Sparse(A, len(start), *blocks), np.repeat(weights, m), speed)


def first_of_batch(basis: Basis, state: Equilibrium, phases: WaitingPhases, batches: Array) -> TimeLaw:
    """Return the wait of the first job in a batch, where ``batches`` come in a unit of time."""
    arriving = basis.interior.outflow(basis.A, basis.interior.table.jumps > 0) / batches
    if not phases.size:
        return basis.time_law(state.weights, basis.summed(basis.column(arriving)))
    columns = basis.vectors.T * arriving[:, None]
    return _with_phases(basis, state, phases, columns, phases.first_jobs, batches)


def arbitrary_job(
    basis: Basis, state: Equilibrium, phases: WaitingPhases | ServicePhases, jobs: Array
) -> TimeLaw:
    """Return the wait or the sojourn of an arbitrary job, where ``jobs`` come in a unit of time."""

    def crossing(columns: Array) -> Array:
        """Return the flow up through a cut, which equals what service takes from the levels above it."""
        return basis.decay(basis.step(basis.summed(columns))) / jobs

    if not phases.size:
        return basis.time_law(state.weights, basis.summed(crossing(basis.masses)))
    return _with_phases(basis, state, phases, crossing(basis.vectors.T), phases.all_jobs, jobs)


def _with_phases(
    basis: Basis,
    state: Equilibrium,
    phases: WaitingPhases | ServicePhases,
    columns: Array,
    arrivals: Transitions,
    total: Array,
) -> TimeLaw:
    """Return a wait that may start in further ``phases``, or go on in them after the level falls below 0.

    ``columns`` is X', with the axes (configuration, solution). Of the ``total`` rate of the jobs in
    question, ``arrivals`` are those that start in one of the phases.
    """
    A, count, moves, falls = basis.A, len(state.weights), phases.moves, phases.falls
    flows = state.probabilities[arrivals.sources] * arrivals.rates(A) / total
    start = np.append(state.weights, gather(A, arrivals.targets, flows, phases.size))
    by_level = [columns]
    while len(by_level) < basis.interior.depth:
        by_level.append(basis.step(by_level[-1]))
    falling = np.concatenate(by_level)[falls.sources].T * falls.rates(A)
    rates, stays = moves.rates(A), moves.targets >= 0
    leaving, each = gather(A, moves.sources, rates, phases.size), count + np.arange(phases.size)
    rows, places, decay = basis.decay_entries()
    generator = Sparse(
        A,
        count + phases.size,
        (rows, places, -decay),
        (np.arange(count)[:, None], count + falls.targets, falling),
        (each, each, -leaving),
        (count + moves.sources[stays], count + moves.targets[stays], rates[stays]),
    )
    column = np.append(basis.summed(columns.sum(0)), A.zeros(phases.size) + 1)
    return MatrixExponential(start, generator, column, max(basis.speed, np.max(leaving)))
