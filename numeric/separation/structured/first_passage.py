"""First-passage times (section 6): how long service alone takes to bring the level below 0.

A job that joins with the law a T**n X' over the levels n waits for a exp(-t P) (I - T)^-1 X' 1. That
is Theorem 6.3 when X' is X. For the first job of a batch X' is weighted by the rate of arrivals, as in
(6.18), and for an arbitrary job it is the flow from level n to n + 1.
"""

from __future__ import annotations

import numpy as np

from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import reached
from derive.processes.components import Chain
from numeric.mixtures.laws import TimeLaw
from numeric.precision.arithmetic import Array
from numeric.separation.structured.basis import Basis
from numeric.separation.structured.boundary import Equilibrium
from numeric.separation.structured.laws import MatrixExponential
from numeric.separation.structured.sparse import Sparse, gather
from numeric.separation.structured.tables import Border

_MOST_ENTRIES = 3_000_000


def _keeps_falling(chain: Chain) -> bool:
    falling = (move.source for move in chain.moves if move.jump < 0)
    return len(reached(falling, [(m.target, m.source) for m in chain.moves if m.jump == 0])) == chain.size


def below_level_zero(basis: Basis, weights: Array) -> TimeLaw:
    """Return the law (6.8). Where Assumption 6.2 fails, (6.14) is solved as it stands."""
    A, interior, m = basis.A, basis.interior, basis.interior.width
    if interior.separable:
        return basis.time_law(weights, basis.summed(basis.masses))
    if not any(_keeps_falling(chain) for chain, _ in interior.structure.groups):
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
                f"without Assumption 6.2 the first-passage law has {len(weights) * m:,} phases: too many"
            )
        blocks.append((columns * m + sources, rows * m + targets, values * block[sources, targets]))
    start = basis.summed(basis.vectors.T).T.ravel()
    speed = np.max(interior.outflow(A, kept))
    return MatrixExponential(start, Sparse(A, len(start), *blocks), np.repeat(weights, m), speed)


def first_of_batch(basis: Basis, border: Border, rates: Array, state: Equilibrium, batches: Array) -> TimeLaw:
    """Return the wait of the first job in a batch, where ``batches`` come in a unit of time."""
    A, table = basis.A, border.table
    arriving = basis.interior.outflow(A, basis.interior.table.jumps > 0) / batches
    if not border.delaying.size:
        return basis.time_law(state.weights, basis.summed(basis.column(arriving)))
    up = table.jumps > 0
    joining = state.probabilities * gather(A, table.sources[up], rates[up], len(border.states)) / batches
    return _on_in_the_boundary(
        basis, border, rates, state.weights, basis.vectors.T * arriving[:, None], joining
    )


def arbitrary_job(basis: Basis, border: Border, rates: Array, state: Equilibrium, jobs: Array) -> TimeLaw:
    """Return the wait of an arbitrary job, where ``jobs`` come in a unit of time."""
    A, table = basis.A, border.table

    def crossing(columns: Array) -> Array:
        """Return the flow up through a cut: what service takes away from the levels above it."""
        return basis.decay(basis.step(basis.summed(columns))) / jobs

    if not border.delaying.size:
        return basis.time_law(state.weights, basis.summed(crossing(basis.masses)))
    joining = A.zeros(len(border.states))
    for move in np.flatnonzero((table.jumps > 0) & (table.sources < border.first)):
        level, configuration = border.states[table.sources[move]]
        found = [border.number((n, configuration)) for n in range(level, min(level + table.jumps[move], 0))]
        joining[found] += state.probabilities[table.sources[move]] * rates[move] / jobs
    return _on_in_the_boundary(basis, border, rates, state.weights, crossing(basis.vectors.T), joining)


def _on_in_the_boundary(
    basis: Basis, border: Border, rates: Array, weights: Array, columns: Array, joining: Array
) -> TimeLaw:
    """Return a wait that goes on through the boundary's delaying states, which are further phases.

    ``columns`` is X' by configurations, and ``joining`` the chance of starting in each state.
    """
    A, table, delaying, count = basis.A, border.table, border.delaying, len(weights)
    source, target = count + np.searchsorted(delaying, np.array([table.sources, table.targets]))
    stays, own = np.isin(table.targets, delaying), np.isin(table.sources, delaying) & (table.jumps <= 0)
    enters = stays & (table.sources >= border.first)
    rows, places, decay = basis.decay_entries()
    generator = Sparse(
        A,
        count + len(delaying),
        (rows, places, -decay),
        (
            np.arange(count)[:, None],
            target[enters],
            columns[table.sources[enters] - border.first].T * rates[enters],
        ),
        (source[own], source[own], -rates[own]),
        (source[own & stays], target[own & stays], rates[own & stays]),
    )
    column = np.append(basis.summed(columns.sum(0)), A.zeros(len(delaying)) + 1)
    return MatrixExponential(np.append(weights, joining[delaying]), generator, column, basis.speed)
