"""The checks of a queue whose batches come at gaps that are not phase-type.

Levels are as wide as the largest batch. Just after an arrival level k holds ``v R**k``, and until the next
one v moves by the generator S + R T, as without batches. So what an arrival finds, and the law over time,
are matrix-geometric with the same R.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import mpmath
import numpy as np

from derive.models.queue import Queue
from derive.processes.states import State
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.laws import Count, MatrixExponentialTime
from numeric.crosscheck.levels import Levels
from numeric.crosscheck.matrices import Matrix, Number, Powers
from numeric.crosscheck.renewal.chain import Means, embedded
from numeric.crosscheck.renewal.checks import EmbeddedChecks
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.checks import StructuredChecks
from numeric.crosscheck.structured.roots import Characteristic, eigenvalues
from numeric.crosscheck.subject import Subject
from numeric.crosscheck.transitions import Group, Transitions


class _Geometric(Levels):
    """A law that is known already: a row over the boundary and level 0, and the rate matrix."""

    def __init__(self, row: Matrix, sizes: Sequence[int], rate: Powers) -> None:
        self.head, self.rate = np.split(row, list(accumulate(sizes[:-1]))), rate
        self.tail = rate.sum.after(self.head[-1])


class _AtArrivals(StructuredChain):
    """The chain as a batch finds it. The rate of a jump up is its chance, so the waits follow as ever."""

    def __init__(self, transitions: Transitions, precise: bool, found: Levels) -> None:
        self._found = found
        super().__init__(transitions, None, precise)

    def _solved(self, levels: list[list[State]]) -> Levels:
        return self._found


class BatchChain(StructuredChain):
    """The steady state, under the names that ``Solution`` uses. Its options are ``EmbeddedChain``'s."""

    def __init__(self, model: Queue, gaps: Gaps, seed: int | None = None, means: Means | None = None) -> None:
        self._gaps, self._seed, self._means = gaps, seed, means
        super().__init__(transitions_of(model), seed, precise=means is not None)

    def _solved(self, levels: list[list[State]]) -> Levels:
        *low, one, _ = levels
        states, sizes = [state for level in low for state in level], list(map(len, low))

        def rates(rows: list[State], columns: list[State], rising: bool) -> Matrix:
            return self._table(
                rows, columns, lambda s: (m for m in self._moves(s) if (m[0][0] > s[0]) == rising)
            )

        G, joins = rates(states, states, rising=False), rates(states, states, rising=True)
        restarts, lifting = rates(one, low[-1], rising=False), rates(low[-1], one, rising=True)
        R, found, in_time = embedded(G, joins, restarts, self._gaps, self._seed, self._means, lifting)
        self._at_arrivals = _AtArrivals(self._transitions, self._precise, _Geometric(found, sizes, R))
        return _Geometric(in_time, sizes, R)

    @cached_property
    def number_at_arrival(self) -> Count:
        return self._at_arrivals.number_at_arrival

    def _wait(self, positions: int | None) -> MatrixExponentialTime:
        return self._at_arrivals._wait(positions)

    @cached_property
    def sojourn(self) -> MatrixExponentialTime:
        return self._at_arrivals.sojourn


class BatchCharacteristic(Characteristic):
    """At a root w, psi(x) B(1/w) = 1 for some choice of the servers' eigenvalues, whose sum is -x.

    B is the generating function of the size of a batch.
    """

    def __init__(self, model: Queue, gaps: Gaps) -> None:
        super().__init__(model)
        self._gaps = gaps
        self._cost += 5 * self._width * gaps.cost

    def _excesses(self, w: Any, groups: Sequence[Group]) -> tuple[Matrix, Matrix]:
        """Return psi(x) B(1/w) - 1, and x, for each choice."""
        batches, *servers = (np.array(eigenvalues(group, w)) for group in groups)
        sums = np.ix_(*(c.astype(object) @ e for c, e in zip(self._choices[1:], servers, strict=True)))
        rates = np.array([-mpmath.mpc(total) for total in np.ravel(sum(sums))], object)
        logarithms = self._gaps.log(rates)[0]
        return np.array([mpmath.exp(log) * (1 + batches[0]) - 1 for log in logarithms], object), rates

    def _determinant(self, w: Any, groups: Sequence[Group]) -> Any:
        return mpmath.fprod(self._excesses(w, groups)[0])

    def _nearest_sum(self, w: Any) -> Any:
        return min(self._excesses(w, self._groups)[0], key=abs)

    def _is_beyond_all_roots(self, radius: Any) -> bool:
        excesses, rates = self._excesses(radius, self._groups)
        return bool(excesses[np.argmin([x.real for x in rates])].real < 0)

    def refined(self, listed: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        """Return the roots that the secant method finds from near those listed, and their decay rates."""
        self._afford(8 * len(listed) * self._cost, f"finding {len(listed):,} roots")
        roots = [self._secants(mp(w), abs(1 - mp(w)) * 1e-9)[0] for w in listed]
        found = (self._excesses(w, self._groups) for w in roots)
        return roots, [rates[np.argmin(np.abs(excesses))] for excesses, rates in found]


class BatchChecks(EmbeddedChecks, StructuredChecks):
    """The checks of a queue with batches, whose roots are found again from the solution's own."""

    typical_time = "wait"

    def __init__(self, subject: Subject, queue: Queue) -> None:
        super().__init__(subject)
        self.queue = queue

    @cached_property
    def _characteristic(self) -> BatchCharacteristic:
        return BatchCharacteristic(self.queue, self._gaps)

    def _chain(self, seed: int | None, means: Means | None) -> BatchChain:
        return BatchChain(self.queue, self._gaps, seed, means)

    def _ratios(self) -> tuple[list[Number], list[Number]]:
        roots, rates = BatchCharacteristic(self.queue, self._gaps).refined(self.subject.precise.roots)
        return [w**self.transitions.span for w in roots], rates
