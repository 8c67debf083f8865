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
from numeric.crosscheck.levels import Levels, stationary
from numeric.crosscheck.matrices import Matrix, Number, Powers, number, product
from numeric.crosscheck.references import Reference
from numeric.crosscheck.renewal.chain import Batches, Means, Uniformisation, gaps_of
from numeric.crosscheck.renewal.checks import MOST_STATES, embedded_chains
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.checks import StructuredChecks
from numeric.crosscheck.structured.roots import Characteristic, eigenvalues
from numeric.crosscheck.subject import Plan, Subject, Undecided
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

        top = slice(len(states) - len(one), None)
        G, joins, restarts = (
            rates(states, states, False),
            rates(states, states, True),
            rates(one, low[-1], False),
        )
        G -= np.diag(G.sum(1))
        means = self._means or Uniformisation(self._gaps, -G.min() * (1 + (self._seed or 0) / 7))
        means.afford(len(G), 3)
        R = Powers(
            means.rate_matrix(G[top, top], restarts, Batches(joins[top, top], rates(low[-1], one, True)))
        )
        G[top, top] += product(R.matrix, restarts)
        finds, spent = np.zeros((2, *G.shape), G.dtype)
        finds[1:, 1:], spent[1:, 1:] = means.with_integral(G[1:, 1:])
        finds[:, 0] = spent @ G[:, 0]
        after = np.append(np.zeros(1, G.dtype), stationary(product(finds, joins)[1:, 1:]))
        after /= after[: top.start].sum() + R.sum.after(after[top]).sum()
        self._at_arrivals = _AtArrivals(self._transitions, self._precise, _Geometric(after @ finds, sizes, R))
        in_time = (after @ spent) / number(self._gaps.law.mean, self._precise)
        in_time[0] = 1 - in_time[: top.start].sum() - R.sum.after(in_time[top]).sum()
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


class BatchChecks(StructuredChecks):
    """The checks of a level process, with the chain embedded at arrivals in place of the continuous one."""

    most_sampled = 60
    sampled_per_layer = 8
    typical_time = "wait"

    def __init__(self, subject: Subject, queue: Queue) -> None:
        super().__init__(subject)
        self.queue, self._gaps = queue, gaps_of(queue.arrival)

    @cached_property
    def _characteristic(self) -> BatchCharacteristic:
        return BatchCharacteristic(self.queue, self._gaps)

    def balance_checks(self) -> Plan:
        """There are none, since the state is no Markov chain in continuous time."""
        return ()

    def description(self) -> Outcome:
        if self.transitions.process.gaps != self.queue.arrival:
            return Outcome("failed", None, "process() has another law of the gaps than the model")
        return super().description()

    def solve_in_floats(self, seed: int | None) -> BatchChain:
        if (states := sum(self.level_sizes)) > MOST_STATES:
            raise Undecided(f"the chain's boundary has {states:,} states, past the limit of {MOST_STATES:,}")
        return BatchChain(self.queue, self._gaps, seed)

    def _solve_with(self, means: Means) -> BatchChain:
        means.afford(sum(self.level_sizes))
        return BatchChain(self.queue, self._gaps, means=means)

    def _ratios(self) -> tuple[list[Number], list[Number]]:
        """Return the eigenvalues of the rate matrix. The solution's roots only say where to look for them."""
        roots, rates = BatchCharacteristic(self.queue, self._gaps).refined(self.subject.precise.roots)
        return [w**self.transitions.span for w in roots], rates

    @cached_property
    def _all_references(self) -> list[Reference]:
        return embedded_chains(
            self.subject.load, self._gaps, self._ratios, self.solve_in_floats, self._solve_with
        )

    def references(self, digits: int) -> list[Reference]:
        return self._all_references
