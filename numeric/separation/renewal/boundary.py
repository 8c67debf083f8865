"""The weights of the product forms of GI/PH/c, and what an arrival finds while servers are idle.

Between arrivals, servers that are not all busy run independently. So the *binomial moments* b_n, the
expected number of sets of n busy servers in each configuration, decay by S_n alone, and one gap
multiplies them by K_n = psi(-S_n). With C_j w_j**n R_j on level c + n just after an arrival,

    b_n = (b_n just after an arrival) K_n + sum_j C_j F_jn,        p_(c-1) U_(c-1) = sum_j C_j R_j.

F_jn is what product form j drains to the levels below c during a gap. This extends Takács's solution
of GI/M/c, and solves the boundary that Bertsimas (1987) leaves open for G/R/s. With batches of up to K jobs,
the second equation becomes K equations, one for each level that a batch can reach from below level c.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derive.processes.configurations import Shape, configurations
from numeric.precision.arithmetic import Arithmetic, Array
from numeric.separation.phase_arrivals.servers import Blocks, Servers
from numeric.separation.renewal.matrix_transform import divided_differences, matrix_transforms
from numeric.separation.renewal.transforms import GapTransform
from numeric.separation.roots.modes import Modes


@lru_cache(maxsize=1024)
def _supersets(shape: Shape, busy: int) -> tuple[Array, Array]:
    """Return where a configuration goes when one more server is in a phase, and that phase's new count.

    Both arrays have the axes (phase, configuration of ``busy - 1`` servers). The count is 0 if none is idle.
    """
    places = {counts: place for place, counts in enumerate(configurations(shape, busy))}
    larger = [
        [(*counts[:j], counts[j] + 1, *counts[j + 1 :]) for counts in configurations(shape, busy - 1)]
        for j in range(sum(phases for phases, _ in shape))
    ]
    times = [[counts[j] if counts in places else 0 for counts in row] for j, row in enumerate(larger)]
    return np.array([[places.get(counts, 0) for counts in row] for row in larger]), np.array(times)


def _less_one(A: Arithmetic, shape: Shape, rows: Array, busy: int) -> Array:
    """Return rows over sets of ``busy`` servers as rows over what is left of them without any one server."""
    places, times = _supersets(shape, busy)
    return (rows[..., places] * times.astype(A.dtype)).sum(-2)


def moments_of(A: Arithmetic, shape: Shape, rows: Array, busy: int) -> Iterator[Array]:
    """Yield the moments of orders ``busy`` down to 0, of rows over the configurations of that level."""
    yield rows
    for dropped in range(1, busy + 1):
        rows = _less_one(A, shape, rows, busy - dropped + 1) / dropped
        yield rows


class _Order(NamedTuple):
    """K_n, and a row F_jn for each product form."""

    decay: Array
    drained: Array


class Boundary:
    """Solves the boundary equations. ``blocks(n)`` gives S_n, D_n and U_n.

    ``batches`` has the chances of 1, ..., K jobs in an arrival, and each product form's psi(x). Without
    batches that is its w.
    """

    _chances: Array
    condition_probe: Array
    """A generic entry of the system's inverse, on which runs agree only if they resolve every equation."""

    def __init__(
        self,
        modes: Modes,
        transform: GapTransform,
        servers: Servers,
        blocks: Callable[[int], Blocks],
        batches: tuple[Array, Array] | None = None,
    ) -> None:
        self._modes, self._transform, self._blocks = modes, transform, blocks
        self._shape, self._count = servers.shape, servers.count
        self._A = modes.arithmetic
        self._chances, self._psi = batches or (self._A.eye(1)[0], modes.w)
        self._vectors = self._real(modes.vectors)
        self._waiting = self._real((modes.vectors.sum(1) * self._psi / modes.gap)[:, None])
        by_orders = len(self._shape) == 1 and not batches
        unknowns, self._find_levels = self._like_servers() if by_orders else self._any_servers()

        self.coefficients = modes.from_real(unknowns)

    def _real(self, rows: Array) -> Array:
        return self._A.midpoint(self._modes.real_rows(self._A, rows))

    @cached_property
    def found(self) -> list[Array]:
        """p_0, ..., p_(c-1): the chance that an arrival finds each configuration with idle servers."""
        return [self._A.real(level) for level in self._find_levels()]

    @cached_property
    def left(self) -> list[Array]:
        """The chances of the same configurations just after an arrival."""
        left = [0 * level for level in self.found]
        for busy, level in enumerate(self.found):
            for jobs, rows in self._joined(level[None], busy, below=self._count):
                left[jobs] = left[jobs] + rows[0]
        return left

    def _joined(self, rows: Array, busy: int, below: float = math.inf) -> Iterator[tuple[int, Array]]:
        """Yield each number of jobs that an arrival may leave, and what becomes of rows over a level."""
        for jobs, chance in enumerate(self._chances, start=busy + 1):
            if jobs >= below:
                return
            if jobs <= self._count:
                rows = self._A.matmul(rows, self._blocks(jobs - 1).starts)
            if chance != 0:
                yield jobs, chance * rows

    def _entering(self) -> list[Array]:
        """Return what arrivals must bring to the levels c, ..., c + K - 1 from below, for each product form.

        It is what they would bring if the product forms went on below level c.
        """
        if len(self._chances) == 1:
            return [self._vectors]
        modes, share, rows = self._modes, 0 * self._psi, []
        for chance in self._chances[::-1]:
            share = self._A.midpoint((share + chance * self._psi) / modes.w)
            rows.append(self._real(share[:, None] * modes.vectors))
        return rows[::-1]

    def _moments(self, rows: Array, busy: int) -> list[Array]:
        return list(moments_of(self._A, self._shape, rows, busy))[::-1]

    def _orders(self) -> Iterator[_Order]:
        """Yield the parts of the equations of the orders 1 to c - 1."""
        A, modes, c = self._A, self._modes, self._count
        leaving = self._moments(A.matmul(modes.vectors, self._blocks(c).completions), c - 1)
        rates = [A.midpoint(-self._blocks(n).moves) for n in range(1, c)]
        for n, (Z, K) in enumerate(zip(rates, matrix_transforms(A, self._transform, rates), strict=True), 1):
            drained = -divided_differences(A, self._transform, leaving[n], modes.x, self._psi, Z, K)
            yield _Order(K, self._real(drained))

    def _solve(self, system: Array, right: Array) -> Array:
        """Return the row x with ``x system = right``. Equations are scaled, as their sizes differ widely."""
        A = self._A
        scale = A.abs(system).max(0)
        probes = A.convert(np.random.default_rng(0).uniform(1, 2, (2, len(system))))
        # Next to load 1, the mass of the largest root may swamp all else in its row. Unless the entries are
        # perturbed, they round alike in all runs, and the other weights come out as exact zeros.
        system = A.perturb(system / scale)
        if not A.hardware:
            noise = A.convert(np.random.default_rng(A.bits).uniform(-2, 2, system.shape))
            system = A.midpoint(system + system * noise * A.eps)
        found = A.solve_refined(system.T, np.stack([right / scale, probes[0]], 1))
        probed, weights = found[:, 1], probes[1]
        if self._modes.collided:
            # The coefficients of split roots differ between precisions. The level that they make up does not.
            probed = A.matmul(probed[None, -len(self._vectors) :], self._vectors)[0]
            weights = weights[: len(probed)]
        self.condition_probe = A.midpoint((probed * weights).sum())
        return found[:, 0]

    def _like_servers(self) -> tuple[Array, Callable[[], list[Array]]]:
        """Solve for identical servers. Return the coefficients, and a function that finds the p_n.

        An arrival adds b_(n-1) U to b_n, less what it lifts to level c, so the orders follow one by one.
        Each b_n is kept as a linear map of the row (1, C).
        """
        A, R, c = self._A, self._vectors, self._count
        lifted = self._moments(R, c)
        maps = [np.append(A.ratio(1), -self._waiting)[:, None]]
        for n, (K, drained) in enumerate(self._orders(), start=1):
            added = A.matmul(maps[-1], self._blocks(n - 1).starts)
            added[1:] -= lifted[n]
            renewed = A.matmul(added, K)
            renewed[1:] += drained
            maps.append(A.matmul(renewed, A.invert(A.eye(len(K)) - K)))
        top = A.matmul(maps[-1], self._blocks(c - 1).starts)
        C = self._solve(R - top[1:], top[0])

        def levels() -> list[Array]:
            """Undo the moments, by inclusion and exclusion."""
            sums = [[A.ratio(0), A.ratio(0)] for _ in range(c)]
            for order, linear in enumerate(maps):
                moment = A.real(A.difference(linear[0], -A.matmul(C[None], linear[1:])[0]))
                for n, part in enumerate(self._moments(moment, order)):
                    sums[n][(order - n) % 2] += part
            return [A.difference(even, odd) for even, odd in sums]

        return C, levels

    def _any_servers(self) -> tuple[Array, Callable[[], list[Array]]]:
        """The choice among unlike idle servers ties all orders together, and so do batches.

        So solve for the p_n and C at once. Rows are p_0, ..., p_(c-1) and C. Columns are the total mass, the
        orders 1 to c - 1, and the levels c, ..., c + K - 1.
        """
        A, c = self._A, self._count
        sizes = [len(configurations(self._shape, min(n, c))) for n in range(c + len(self._chances))]
        edges, orders = np.cumsum([0, *sizes]), list(self._orders())
        spans, idle = [slice(*pair) for pair in pairwise(edges)], edges[c]
        moments, decayed, system = A.zeros((idle, idle)), A.zeros((idle, idle)), A.zeros((idle, edges[-1]))
        levels = np.repeat(np.arange(c), sizes[:c])
        for m in reversed(range(c)):  # the moments of order m, of all the levels at once
            moments[spans[m], spans[m]] = A.eye(sizes[m])
            if len(higher := moments[edges[m + 1] :, spans[m + 1]]):
                dropped = A.integers(levels[edges[m + 1] :, None] - m)
                moments[edges[m + 1] :, spans[m]] = _less_one(A, self._shape, higher, m + 1) / dropped
            for jobs, joined in self._joined(A.eye(sizes[m]), m):
                system[spans[m], spans[jobs]] = joined
        for span, order in zip(spans[1:], orders, strict=False):
            decayed[span.start :, span] = A.matmul(moments[span.start :, span], order.decay)
        system[:, :idle] = moments - A.matmul(system[:, :idle], decayed)
        forms = np.hstack([-self._waiting, *(order.drained for order in orders), *self._entering()])
        unknowns = np.split(self._solve(np.vstack([system, -forms]), A.eye(edges[-1])[0]), edges[1 : c + 1])
        return unknowns[-1], lambda: unknowns[:-1]
