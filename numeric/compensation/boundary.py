"""The balance equations of the states with m + n < n_bar, which tie the trees together (Section 9).

The unknowns are the trees' coefficients and the probabilities of the *inner* states, those with
m < n_bar - r. The system is factored once, scaled, in hardware floats, and its solution is refined with
residuals in the arithmetic at hand.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from derive.processes.quadrant import Steps
from numeric.compensation.tree import Series
from numeric.precision.arithmetic import FLOAT, Array, Imprecise
from numeric.precision.refinement import FloatSolver, correction, factor


class Layout(NamedTuple):
    """The states that the equations involve: inner, then other balanced states, then those next to them.

    Flow j adds ``signs[j]`` times the rate of move ``moves[j]`` times the probability of ``sources[j]``
    to the equation ``targets[j]``. The flows are sorted by equation.
    """

    m: Array
    n: Array
    inner: int
    targets: Array
    sources: Array
    moves: Array
    signs: Array


@lru_cache(maxsize=32)
def layout(steps: Steps, r: int, n_bar: int, jockeying: bool) -> Layout:
    """Return the equations' pattern, from the walk's transitions."""
    m, n = (axis.ravel() for axis in np.indices((n_bar + 1, (r if jockeying else n_bar) + 1)))
    kind = np.select([m + n > n_bar, m + n == n_bar, m >= n_bar - r], [3, 2, 1], 0)
    order = np.lexsort((-m, m + n, kind))[: (kind < 3).sum()]
    m, n, kind = m[order], n[order], kind[order]
    balanced, states = (kind < 2).sum(), np.arange(len(m))
    place = np.full((n_bar + r + 1, n_bar + r + 1), balanced)
    place[m, n] = states
    flows = []
    for move, (when, _, (to_m, to_n)) in enumerate(steps(m, n, r, 0, jockeying)):
        for targets, sign in ((place[to_m[when], to_n[when]], 1), (states[when], -1)):
            flows.append(np.stack(np.broadcast_arrays(targets, states[when], move, sign)))
    table = np.concatenate(flows, 1)
    # The empty state comes first. Its equation follows from the others, and gives way to p(0, 0) = 1.
    table = table[:, (table[0] > 0) & (table[0] < balanced)]
    return Layout(m, n, int((kind == 0).sum()), *table[:, np.argsort(table[0], kind="stable")])


def solve(series: Series, n_bar: int, error: float) -> tuple[Array, Array]:
    """Return the inner probabilities and the trees' coefficients, for p(0, 0) = 1.

    A probability elsewhere is the real part of the sum of the coefficients times the trees' sums. Those sums
    have a relative ``error``, by which the perturbed copies are moved.
    """
    walk = series.walk
    A, r, roots = walk.arithmetic, walk.r, series.term_sets[0]
    m, n, inner, targets, sources, moves, signs = layout(walk.process.steps, r, n_bar, walk.process.jockeying)
    listed = walk.process.steps(0, 0, r, walk.lam, walk.process.jockeying)
    rates = np.concatenate([move.rate + 0 * walk.lam for move in listed], -1)[..., moves] * A.integers(signs)

    # Conjugate trees span the same space as their real plus imaginary parts, so the system is real.
    log_alpha = A.real(roots.log_alpha)
    units = (1 - A.i) * A.exp((log_alpha[..., :1] - log_alpha) * (n_bar - r))
    sums = A.real(units[..., None] * series.by_tree(m[inner:], n[inner:]))
    sums = A.midpoint(sums * walk.perturbed(np.ones(len(m) - inner, A.dtype), error)[..., None, :])

    scales = _scales(series, m, n)
    size = inner + sums.shape[-2]
    flows = FLOAT.convert(walk.unperturbed(rates) * scales[sources] / scales[targets])
    columns = FLOAT.convert(walk.unperturbed(sums) / scales[inner:]).T
    solver = _solver(np.append(0, targets), np.append(0, sources), np.append(1, flows), inner, columns)

    firsts = np.flatnonzero(np.diff(targets, prepend=0))
    x = A.zeros((*sums.shape[:-2], size))
    residual = x + A.integers(np.eye(1, size, dtype=int)[0])
    for _ in range(4 + A.bits // 16):
        step = correction(A, solver, residual)
        x = A.midpoint(x + step)
        if A.abs(step).max() <= A.midpoint(A.abs(x).max() * A.eps * 2**24):
            break
        outer = (x[..., inner:, None] * sums).sum(-2)
        p = np.concatenate([x[..., :inner] * scales[:inner], outer], -1)
        imbalance = np.add.reduceat(rates * p[..., sources], firsts, -1)
        residual = np.concatenate([1 - p[..., :1], -imbalance / scales[1:size]], -1)
    else:
        raise Imprecise("the equations near the origin are too close to singular")
    return A.midpoint(x[..., :inner] * scales[:inner]), A.midpoint(
        walk.perturbed(x[..., inner:] * units, error)
    )


def _scales(series: Series, m: Array, n: Array) -> Array:
    """Return the size of the largest root's product form in each state."""
    walk, roots = series.walk, series.term_sets[0]
    A, r = walk.arithmetic, walk.r
    gamma = A.exp(A.real(walk.unperturbed(roots.log_alpha)[0]) / 2)
    work = (gamma ** A.integers(np.arange(2 * m.max() + r + 1)))[2 * m + np.minimum(n, r)]
    beta = A.real(walk.unperturbed(roots.beta)[0])
    return A.midpoint(work * (beta ** A.integers(np.arange(n.max() + 1)))[np.maximum(n - r, 0)])


def _solver(targets: Array, sources: Array, flows: Array, inner: int, columns: Array) -> FloatSolver:
    """Factor the system, in which the probabilities that are not inner are ``columns`` times the rest."""
    own, size = sources < inner, inner + columns.shape[1]
    rows, row_places = np.unique(targets[~own], return_inverse=True)
    coupling = np.zeros((len(rows), len(columns)))
    np.add.at(coupling, (row_places, sources[~own] - inner), flows[~own])
    block = coupling @ columns
    entries = np.append(flows[own], block)
    places = (
        np.append(targets[own], rows.repeat(block.shape[1])),
        np.append(sources[own], np.tile(np.arange(inner, size), len(rows))),
    )
    return factor(csc_array((entries, places), (size, size)), relax=1, panel_size=4)
