"""The wait and the sojourn of an arbitrary job, from the stable factor of a level process.

Let z hold K levels in a row. Service alone changes it by Q = S + T D, where S holds the moves within a level
and D the completions. Q commutes with T (Sengupta 1989), so z exp(t Q) carries forward all the jobs that have
K - 1 levels or more ahead of them. The lower levels, and the phases below level 0, are states of their own.
"""

from __future__ import annotations

import numpy as np

from numeric.precision.arithmetic import FLOAT, Array
from numeric.precision.perturbation import with_rounding_error
from numeric.separation.factored.laws import Errors, FactoredTime, needs_roots
from numeric.separation.structured.border import Border, ServicePhases, WaitingBelow
from numeric.separation.structured.reduction import Solved
from numeric.separation.structured.sparse import gather
from numeric.separation.structured.tables import Transitions

_MOST_PHASES = 1000
"""With more phases below level 0, the sparse matrices of the product forms are quicker."""


class _TimeWithPhases(FactoredTime):
    """A time ends on level 0 at the rate of the completions less that of the falls, which may cancel."""

    def pdf(self, t: Array) -> Array:
        return with_rounding_error(self.arithmetic, super().pdf(t), self.rate * self.sf(t))


def _matrix(table: Transitions, rates: Array, rows: int, columns: int) -> Array:
    """Return the rates as a matrix, with the target -1 in its last column."""
    places = table.sources * columns + table.targets % columns
    return gather(FLOAT, places, rates, rows * columns).reshape(*rates.shape[:-1], rows, columns)


def _entries(border: Border) -> tuple[Array, Array, Array, Array]:
    """Return transitions of the interior, with a place and a sign for each, and K identities in a column.

    The places are those of S, of D, of the rates of completions, and then for each of K levels in a row of
    the rates of the batches that have a job with the highest of them ahead of it.
    """
    interior, table = border.interior, border.interior.table
    K, m, sources, falls = interior.reach, interior.width, table.sources, table.jumps < 0
    moves = interior.serving & (table.jumps == 0) & (sources != table.targets)
    parts = [
        (moves, sources * m + table.targets, 1.0),
        (moves | falls, sources * (m + 1), -1.0),
        (falls, (m + sources) * m + table.targets, 1.0),
        (falls, 2 * m * m + sources, 1.0),
        *((table.jumps >= K - i, (2 * m + 1 + i) * m + sources, 1.0) for i in range(K)),
    ]
    entries = ((np.flatnonzero(kept), at[kept], np.full(kept.sum(), sign)) for kept, at, sign in parts)
    chosen, places, signs = map(np.concatenate, zip(*entries, strict=True))
    return chosen, places, signs, np.tile(np.eye(m, dtype=bool), (K, 1))


def _joining_lower_levels(border: Border, solved: Solved) -> list[Array]:
    """Return the flows of the jobs that have the level K - 2, ..., 0 ahead of them, by configuration."""
    table, m = border.table, border.interior.width
    before = border.levels[table.sources]
    after, configurations = np.divmod(table.targets - border.first, m)
    flows = solved.head[..., table.sources] * solved.rates
    levels = reversed(range(border.interior.reach - 1))
    return [gather(FLOAT, configurations, flows * ((before <= n) & (n < after)), m) for n in levels]


def time_of_a_job(
    border: Border,
    phases: WaitingBelow | ServicePhases | None,
    jobs: Array,
    error: Array | float,
    solved: Solved,
) -> FactoredTime:
    """Return the time until a job has passed level 0 and any ``phases``.

    So many ``jobs`` arrive in a unit of time, and that rate has the relative ``error``.
    """
    interior, inner, count = border.interior, border.interior.table, phases.size if phases else 0
    if interior.depth > 1 or count > _MOST_PHASES:
        needs_roots("a time with so many phases, or with jobs that leave together")
    K, m, rates = interior.reach, interior.width, solved.rates_of(inner)
    batch, ahead, first_phase = rates.shape[:-1], K * m, (2 * K - 1) * m
    chosen, places, signs, identities = border.once(_entries)
    flat = gather(FLOAT, places, rates[..., chosen] * signs, 2 * m * m + m + ahead)
    within, down = (flat[..., start : start + m * m].reshape(*batch, m, m) for start in (0, m * m))
    ending, arriving = flat[..., -ahead - m : -ahead], flat[..., -ahead:]

    generator, columns = (np.zeros((*batch, first_phase + count, n)) for n in (first_phase + count, 2))
    for start in range(0, ahead, m):
        generator[..., :ahead, start : start + m] = solved.series.ratio[..., start : start + m] @ down
    for start in range(0, first_phase, m):
        generator[..., start : start + m, start : start + m] += within
    last, lowest = slice(ahead), arriving[..., None] * identities
    for start in range(ahead, first_phase, m):
        generator[..., last, start : start + m] = lowest @ down
        last, lowest = slice(start, start + m), identities[:m]
    rows, fastest = [solved.lowest, *_joining_lower_levels(border, solved)], ending.max(-1, keepdims=True)
    if phases:
        falls = _matrix(phases.falls, solved.rates_of(phases.falls), m, count)
        moves = _matrix(phases.moves, solved.rates_of(phases.moves), count, count + 1)
        generator[..., last, first_phase:] = lowest @ falls
        generator[..., first_phase:, first_phase:] = (
            moves[..., :-1] - FLOAT.eye(count) * moves.sum(-1)[..., None]
        )
        columns[..., first_phase:, 1], ending = moves[..., -1], np.abs(ending - falls.sum(-1))
        starts = solved.head[..., phases.all_jobs.sources] * solved.rates_of(phases.all_jobs)
        rows.append(gather(FLOAT, phases.all_jobs.targets, starts, count))
    columns[..., last, 1:], columns[..., ahead:, 0] = lowest @ ending[..., None], 1
    columns[..., :ahead, :1], residual = solved.series.summed(arriving[..., None])

    errors = Errors(solved.errors.each, solved.errors.height, 0)
    errors.common = solved.errors.common + error + residual * errors.height
    row = np.concatenate(rows, -1)
    if np.count_nonzero(arriving) < arriving.size:  # an entry of z without such batches stands for no job
        (kept,) = np.concatenate(
            [arriving.reshape(-1, ahead).any(0), np.ones(row.shape[-1] - ahead)]
        ).nonzero()
        row, generator, columns = row[..., kept], generator[..., kept[:, None], kept], columns[..., kept, :]
    kind = _TimeWithPhases if phases else FactoredTime
    return kind(errors, 1 / jobs, row, generator, columns, fastest)
