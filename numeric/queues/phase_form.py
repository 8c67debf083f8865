"""The steady state of a queue with phase-type arrivals, in one arithmetic.

Just after an arrival, level c + n holds the sum of ``C_j w_j**n R_j`` over the product forms j
(Bertsimas 1987, (27)). This module finds the C_j and, from them, the laws (31)-(34) and (38)-(40).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from derive.values import Expr
from numeric.arithmetic import FLOAT, Arithmetic, Array
from numeric.forms import Form, TermTable
from numeric.mixtures import ExponentialMixture, GeometricMixture
from numeric.queues.arrivals import last_axis
from numeric.queues.passage import Passage
from numeric.queues.structure import Structure
from numeric.separation.modes import Inputs
from numeric.twins import Shaker


class Numbers:
    """Evaluates a model's parameters: here to scalars, and in a sweep to a column for each."""

    batch_axes = 0
    error: Array = None
    """Their relative error at each point, if it is more than a rounding."""

    def __call__(self, A: Arithmetic, expressions: Sequence[Expr]) -> list[Array]:
        return [A.number(expression) for expression in expressions]


def _unshaken(x: Array, size: Array = None) -> Array:
    return x


class PhaseForm(Form):
    """With ``twins``, every result has a leading axis of them, and the passages are found in float64."""

    def __init__(self, structure: Structure, A: Arithmetic, numbers: Numbers, twins: bool) -> None:
        self.structure, self.arithmetic, self._numbers, self._twins = structure, A, numbers, twins
        self._coarse = FLOAT if twins else A
        self._witness: Array | None = None
        self._shake: Callable[..., Array] = Shaker(A, numbers.batch_axes) if twins else _unshaken
        plain = [numbers(A, group) for group in structure.parameters]
        inputs = Inputs(structure.arrivals(A, plain[0]), plain[1:])
        shaken = [[self._shake(value, numbers.error) for value in group] for group in plain]
        self._arrivals = structure.arrivals(A, shaken[0])
        self.modes = structure.separation.modes(
            A, inputs, Inputs(self._arrivals, shaken[1:]) if twins else None, self._shake
        )

    @property
    def witness(self) -> Array | None:
        return self._witness

    def _value(self, x: Array) -> Array:
        """Return a result without its twins."""
        return x[0] if self._twins else x

    def _number(self, expression: Expr) -> Array:
        """Return a parameter of the model, with a last axis of one."""
        found = self._shake(self._numbers(self.arithmetic, (expression,))[0], self._numbers.error)
        return np.atleast_1d(found)

    @cached_property
    def _rate(self) -> Array:
        return self._number(self.structure.model.arrival_rate)

    @property
    def arrival_rate(self) -> Array:
        return self._rate[..., 0]

    @property
    def load(self) -> Array:
        return self._number(self.structure.model.load)[..., 0]

    @cached_property
    def _passage(self) -> Passage:
        structure, servers = self.structure, self.structure.servers
        with self._coarse as B:
            values = last_axis(self._numbers(B, servers.parameters))
            values = values[..., 0, :] if values.ndim > 1 else values
            arrivals = structure.arrivals(B, self._numbers(B, structure.parameters[0]))
            return Passage(B, arrivals, lambda busy: servers.blocks(B, values, busy), servers.count)

    @cached_property
    def _passage_error(self) -> Array:
        """The relative error of an entry of a passage: the pivots', and a rounding for each product."""
        depth = self.structure.servers.count * (self._arrivals.phases + 2)
        each = FLOAT.eps if self._numbers.error is None else self._numbers.error
        return np.asarray(self._passage.defect)[..., None] + depth * each / 4

    @cached_property
    def _times(self) -> Array:
        """The d_j[l] of Bertsimas (7), with the axes (..., phase, form)."""
        return np.stack(np.broadcast_arrays(*self._arrivals.times(self.modes.x)), -2)

    @cached_property
    def _totals(self) -> Array:
        """Each R_j summed over the configurations."""
        return self._shake(self.modes.vectors.sum(-1))

    def _combine(self, weights: Array) -> Array:
        """Return the real sums of ``weights[..., l, j] R_j``, in the arithmetic of the passages.

        The axes become (l, ..., twin, configuration), so that the twins are the rows of a matrix.
        """
        A = self.arithmetic
        found = self._coarse.convert(A.real(A.matmul(weights, self.modes.vectors)))
        return (found if self._twins else found[None]).swapaxes(0, -2)

    def _from_rows(self, x: Array, axis: int = 0) -> Array:
        """Undo the axes of ``_combine`` for what went through the passages, and give it their error."""
        if not self._twins:
            return x[..., 0, :]
        return Shaker(FLOAT, self._numbers.batch_axes, x.shape[-1] + 100)(
            x.swapaxes(axis, -2), self._passage_error
        )

    def _returning(self, A: Arithmetic, staying: Array) -> Array:
        """Return what the next arrival to level c finds below it, after rows on level c have left it.

        The last column is the time spent below. ``staying`` has the axes (phase, ..., row, configuration).
        """
        up, top = self._passage.up, self._passage.top
        if A is not self._coarse:
            up, top = A.convert(up), A.convert(top)
        return A.matmul(A.matmul(staying, top), up).sum(0)

    def _imbalance(self, A: Arithmetic, entering: Array, returning: Array) -> Array:
        """Return the boundary equations: what enters level c has returned to it. The time comes last."""
        starts = self._passage.starts if A is self._coarse else A.convert(self._passage.starts)
        return np.concatenate([entering - A.matmul(returning[..., :-1], starts), returning[..., -1:]], -1)

    def _residual(self, C: Array) -> Array:
        """Return the boundary equations, and last the normalisation, at C: a column for each twin."""
        A, B = self.arithmetic, self._coarse
        weights = C[..., None, :] * self._times
        rows = self._combine(
            np.concatenate([np.broadcast_to(C[..., None, :], weights[..., :1, :].shape), weights], -2)
        )
        above = B.convert(A.real((C * self._totals / self.modes.x).sum(-1)) - 1 / self.arrival_rate)
        returning = self._from_rows(self._returning(B, rows[1:])).swapaxes(0, -2)
        found = self._imbalance(B, rows[0], returning).swapaxes(-1, -2)
        found[..., -1, :] += above.T
        return found

    @cached_property
    def coefficients(self) -> Array:
        """The C_j. One that stands for a conjugate pair is twice that of each."""
        A = self.arithmetic
        S = FLOAT if A.hardware else A
        R, times, above = (
            self._value(x) for x in (self.modes.vectors, self._times, self._totals / self.modes.x)
        )
        if S is not A:
            R, times, above = map(S.convert, (R, times, above))
        entering = self.modes.real_rows(S, R)
        staying = self.modes.real_rows(S, times.swapaxes(0, -2)[..., None] * R)
        system = self._imbalance(S, entering, self._returning(S, staying))
        system[..., -1] += self.modes.real_rows(S, above[..., None])[..., 0]
        # The equations sum to zero. The likeliest state's makes way for the normalisation, and so
        # takes up the rounding errors of all the others.
        passage = self._passage
        found = FLOAT.convert(passage.up[0][..., :-1].sum(-2, keepdims=True)) @ FLOAT.convert(passage.starts)
        likely = found.reshape(-1, found.shape[-1])
        kept = np.arange(found.shape[-1])
        kept[likely[len(likely) // 2].argmax() :] += 1
        # Each equation is in units of probability. Scaling rare states up would spoil the pivots.
        system = system.take(kept, -1).swapaxes(-1, -2)

        def solve(columns: Array) -> Array:
            return self.modes.from_real(S.solve(system, columns).swapaxes(-1, -2))

        right = S.zeros((*system.shape[:-1], 1))
        right[..., -1, :] = 1 / S.convert(self._value(self._rate))
        if not self._twins:
            C, generic = solve(np.concatenate([right, A.convert(np.cos(np.arange(len(kept)))[:, None])], -1))
            self._witness = generic.sum()
            return C
        C = solve(right)[..., 0, :]
        C = C if S is A else A.convert(C)

        def corrections() -> Array:
            return solve(S.convert(self._residual(C)).take(kept, -2)).swapaxes(0, -2)

        for _ in range(0 if S is A else 2):
            C = C - corrections()[0]
        # Each twin takes a step of Newton's method on its own equations, and the value itself takes
        # none: their spread holds both the solve's error and that of the equations.
        steps = corrections()
        steps[0] = A.ratio(0)
        return C - steps

    @cached_property
    def _arrival_weights(self) -> Array:
        """An arrival finds c + n jobs with the sum of these times w**n."""
        return self.coefficients * self._totals * self.modes.w

    @cached_property
    def _levels(self) -> list[Array]:
        """The probabilities with idle servers, level by level, with the axes (phase, ..., configuration)."""
        top = self._combine((self._rate * self.coefficients)[..., None, :] * self._times)
        with self._coarse:
            levels = self._passage.descend(top)
        levels = [self._from_rows(level, 1) for level in levels]
        return levels if self._coarse is self.arithmetic else [self.arithmetic.convert(x) for x in levels]

    @cached_property
    def wait(self) -> ExponentialMixture:
        return ExponentialMixture(self.arithmetic, self._arrival_weights / self.modes.gap, self.modes.x)

    def _count(self, head: Callable[[Array], Array], weights: Array) -> GeometricMixture:
        def heads() -> Array:
            return head(np.stack([level.sum(-1) for level in self._levels], -1))

        return GeometricMixture(
            self.arithmetic, self.structure.servers.count, heads, weights, self.modes.w, self.modes.gap
        )

    @cached_property
    def number(self) -> GeometricMixture:
        weights = self._arrival_weights / self.modes.w * self.modes.gap * self._rate / self.modes.x
        return self._count(lambda by_phase: by_phase.sum(0), weights)

    @cached_property
    def number_at_arrival(self) -> GeometricMixture:
        return self._count(
            lambda by_phase: self._arrivals.finishing(by_phase) / self._rate, self._arrival_weights
        )

    @property
    def mean_number(self) -> Array:
        (law, _), *others = self.structure.model.groups
        return (
            super().mean_number
            if others
            else self.arrival_rate * (self.mean_wait + self._number(law.mean)[..., 0])
        )

    @property
    def roots(self) -> Array:
        return self.modes.with_mirrors(self.modes.w)

    @cached_property
    def terms(self) -> TermTable:
        labels = [tuple(label) for label in (*self.modes.labels.tolist(), *self.modes.mirrors.tolist())]
        return TermTable(
            self.roots,
            self.modes.with_mirrors(self.number.weights, 2),
            [self.modes.with_mirrors(self.modes.x)],
            labels,
        )

    def probabilities(self, states: Sequence[Any]) -> Array:
        A, count = self.arithmetic, self.structure.servers.count
        found = []
        saturated: dict[int, Array] = {}
        for jobs, phases, place in map(self.structure.locate, states):
            if jobs < count:
                found.append(self._levels[jobs][phases][..., place].sum(0))
                continue
            if jobs not in saturated:
                weights = self._rate * self.coefficients * self.modes.w ** (jobs - count)
                saturated[jobs] = weights[..., None, :] * self._times
            terms = saturated[jobs][..., phases, :].sum(-2) * self.modes.vectors[..., place]
            found.append(A.real(terms.sum(-1)))
        return last_axis(found)
