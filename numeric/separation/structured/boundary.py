"""The boundary equations, which Lemma 3.1 leaves to the reader.

Levels 0 .. K - 1 fix the weights of the solutions, and so the flow that comes back from higher levels.
With that flow as transitions of their own, they and the boundary form a finite Markov chain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import Array, Imprecise
from numeric.separation.structured.basis import Basis
from numeric.separation.structured.border import Border
from numeric.separation.structured.sparse import gather, sparse_steady_state


class Equilibrium(NamedTuple):
    """The probabilities of a border's states, and the weights of the solutions in a basis."""

    probabilities: Array
    weights: Array


def _censored(basis: Basis, border: Border, rates: Array) -> tuple[Array, Array, Array]:
    """Return the sources, targets and rates of the chain that is watched below level K only."""
    A, table, size = basis.A, border.table, border.size
    inside = (table.sources < size) & (table.targets < size)
    back = (table.sources >= size) & (table.targets < size)
    continuation = basis.continuation()
    entered, column = np.unique(table.targets[back], return_inverse=True)
    shape = continuation.shape[1], len(entered)
    entries = gather(A, (table.sources[back] - size) * shape[1] + column, rates[back], shape[0] * shape[1])
    returns = A.matmul(continuation, entries.reshape(shape))
    leaving = (table.sources < size) & (table.targets >= size)
    rising = gather(A, table.sources[leaving], rates[leaving], size)[border.first :]
    # All that goes up must come back, and that is judged by each state's own rates, however slow they are.
    own = gather(A, table.sources, rates, len(border.levels))[border.first : size]
    if not (A.abs(returns.sum(1) - rising) <= A.midpoint(own / 1000)).all():
        raise Imprecise("the solutions of the inner equations are too nearly dependent")
    sources = np.append(table.sources[inside], np.repeat(np.arange(border.first, size), len(entered)))
    targets = np.append(table.targets[inside], np.tile(entered, size - border.first))
    keep = border.live[sources] & border.live[targets] & (sources != targets)
    return sources[keep], targets[keep], np.append(rates[inside], returns)[keep]


def equilibrium(basis: Basis, border: Border, rates: Array) -> Equilibrium:
    """Solve the boundary equations and the normalisation condition. ``rates`` are the border's."""
    A, K = basis.A, border.interior.reach
    live = np.flatnonzero(border.live[: border.size])
    low = A.zeros(border.size)
    if len(live) == 1:
        low[live] = A.ratio(1)
    else:
        sources, targets, flows = _censored(basis, border, rates)
        sources, targets = np.searchsorted(live, sources), np.searchsorted(live, targets)
        low[live] = sparse_steady_state(A, len(live), sources, targets, flows, border.guesses)
    weights = basis.weights(low[border.first :])
    rows = basis.onward(weights, np.arange(K, border.top))
    total = low.sum() + A.real((rows[0] * basis.summed(basis.masses)).sum())
    probabilities = np.append(low, A.real(A.matmul(rows, basis.vectors))) / total
    return Equilibrium(
        A.midpoint(np.where(border.live, probabilities, A.ratio(0))), A.midpoint(weights / total)
    )
