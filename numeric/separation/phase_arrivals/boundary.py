"""The boundary of a queue with phase-type arrivals: the weights of the product forms, and the idle states.

Just after an arrival, level c + n holds the sum of ``C_j w_j**n R_j`` over the product forms j
(Bertsimas 1987, (27)). The C_j follow from two facts: what an arrival brings to level c had left it
downwards before, and the mean time between arrivals is known.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from derive.values import Expr
from numeric.batch_axis import Numbers
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Imprecise
from numeric.precision.perturbation import Perturb, Perturbation, standard_noise
from numeric.separation.phase_arrivals.arrivals import last_axis
from numeric.separation.phase_arrivals.elimination import Eliminates
from numeric.separation.phase_arrivals.structure import Structure
from numeric.separation.roots.modes import Inputs

_STIFFEST = 1e5
"""With decay rates further apart, a slow rate added to a fast one may lose digits alike in all copies."""

_REFINED_BITS = 128
"""With perturbed copies and up to these bits, the system is factored in float64 and then refined."""

_WORTH_REFINING = 1e-12
"""A solve in float64 with a larger error is refined, which is far quicker than a solve with more bits."""

_ALL, _FIRST, _PERTURBED = slice(None), slice(1), slice(1, None)

_BAND, _POISSON_BAND = 45, 64
"""Levels are taken together up to this many states, below which a call costs more than its arithmetic."""


class Boundary:
    """The product forms of a queue in one arithmetic, and the equations that weigh them.

    If ``with_copies``, every result has a leading axis of perturbed copies. Eliminating the idle states loses
    no digits, so that is then done just once, in float64, and its error is added to the copies as noise.
    """

    def __init__(self, structure: Structure, A: Arithmetic, numbers: Numbers, with_copies: bool) -> None:
        self.structure, self.arithmetic, self.numbers, self._with_copies = structure, A, numbers, with_copies
        self._coarse = FLOAT if with_copies and A.bits > FLOAT.bits else A
        self.perturb: Perturb = Perturbation(A, numbers.batch_axes) if with_copies else A.perturb
        self._plain = plain = [numbers(A, group) for group in structure.parameters]
        self._inputs = Inputs(structure.arrivals(A, plain[0]), plain[1:])
        perturbed = [self._perturbed(group) for group in plain]
        self.arrivals = structure.arrivals(A, perturbed[0])
        perturbed_inputs = Inputs(self.arrivals, perturbed[1:]) if with_copies else None
        self.modes = structure.separation.modes(A, self._inputs, perturbed_inputs, self.perturb)
        if A is FLOAT and not numbers.batch_axes:
            decay = np.abs(self.modes.x[0]).tolist()
            if max(decay) > _STIFFEST * min(decay):
                raise Imprecise("the time scales are too far apart for float64")
        self.condition_probes = self.modes.condition_probes
        if not with_copies:
            self.condition_probes.append(A.ratio(1))  # ``coefficients`` sets it

    def _perturbed(self, group: list[Array]) -> list[Array]:
        """Return parameters with their perturbed copies. Scalars are moved in one call."""
        if self._with_copies and not self.numbers.batch_axes and len(group) > 2:
            return list(self.perturb(np.array(group)).T[..., None])
        return [self.perturb(x, self.numbers.error if isinstance(x, np.ndarray) else None) for x in group]

    def number(self, expression: Expr) -> Array:
        """Return a parameter of the model, with a last axis of one."""
        found = self.perturb(self.numbers(self.arithmetic, (expression,))[0], self.numbers.error)
        return np.atleast_1d(found)

    @cached_property
    def rate(self) -> Array:
        """The arrival rate."""
        return self.number(self.structure.process.arrival_rate)

    @cached_property
    def _shares(self) -> Array:
        """The rows for the flow into level c, and then ``times`` for the time spent there."""
        return self.arrivals.shares(self.modes)

    @property
    def times(self) -> Array:
        """The d_j[l] of Bertsimas (7), with the axes (..., phase, product form)."""
        return self._shares[..., self.arrivals.kinds :, :]

    @cached_property
    def totals(self) -> Array:
        """Each R_j summed over the configurations, times the total flow into level c that goes with it."""
        return self.arithmetic.midpoint(self.perturb(self.modes.sums() * self._shares[..., 0, :]))

    @cached_property
    def _bands(self) -> list[range]:
        most = (
            (_BAND if self.arrivals.phases > 1 else _POISSON_BAND)
            // min(self.arrivals.kinds, self.arrivals.phases)
            if self._coarse.hardware and not self.numbers.batch_axes
            else 0
        )
        sizes, edges, held = self.structure.level_sizes, [0], 0
        for level, size in enumerate(sizes):
            if level and held + size > most:
                edges.append(level)
                held = 0
            held += size
        return [range(*band) for band in zip(edges, [*edges[1:], len(sizes)], strict=True)]

    def _eliminate(self, keep: bool) -> Eliminates:
        structure, servers = self.structure, self.structure.servers
        with self._coarse as B:
            values = last_axis(self.numbers(B, servers.parameters))
            arrivals = self._plain[0] if B is self.arithmetic else self.numbers(B, structure.parameters[0])
            return structure.elimination(
                B, arrivals, values[:, 0] if values.ndim > 1 else values, self._bands, keep
            )

    @cached_property
    def _keeps_bands(self) -> bool:
        """Whether to keep the bands for ``levels``. Many large ones in float64 are quicker to find again."""
        return not self._coarse.hardware or sum(self.structure.level_sizes) < 1000

    @cached_property
    def elimination(self) -> Eliminates:
        """One in float64 serves every arithmetic that uses it, except in a sweep."""
        if self._coarse is not FLOAT or self.numbers.batch_axes:
            return self._eliminate(self._keeps_bands)
        if self.structure.eliminated is None:
            self.structure.eliminated = self._eliminate(self._keeps_bands)
        return self.structure.eliminated

    @cached_property
    def elimination_error(self) -> Array:
        """The relative error of an entry of the elimination: that of its pivots, and a rounding a product."""
        depth = self.structure.servers.count * (self.arrivals.phases + 2)
        each = FLOAT.eps if self.numbers.error is None else self.numbers.error
        return self.elimination.defect[..., None] + depth * each / 4

    def _combine(self, weights: Array, copies: slice = _ALL) -> Array:
        """Return the real sums of ``weights[..., l, j] R_j``, in the arithmetic of the elimination.

        The axes become (l, ..., copy, configuration), so that the copies are the rows of a matrix.
        """
        found = self._coarse.convert(self.modes.combination(weights, copies))
        return (found if self._with_copies else found[None]).swapaxes(0, -2)

    def _with_elimination_error(self, x: Array, axis: int, copies: slice = _ALL) -> Array:
        """Move the copies from the rows of ``x`` to an ``axis``, and add the elimination's error to them."""
        if not self._with_copies:
            return x[..., 0, :]
        shifts = standard_noise(101 + x.shape[-1], x.shape[-1], self.numbers.batch_axes, False)[copies]
        x = x.swapaxes(axis, -2)
        return x + x * shifts * self.elimination_error

    def _below(self, staying: Array, columns: Array, copies: slice = _ALL) -> Array:
        """Return what times on level c lead to below it, given the columns of ``up`` or of ``rewards``.

        ``staying`` has the axes (phase, ..., copy, configuration), and the result (copy, ..., column).
        """
        B = self._coarse
        found = B.matmul(B.matmul(staying, self.elimination.top), columns).sum(0)
        return self._with_elimination_error(found, 0, copies)

    def _equations(self, A: Arithmetic, rows: Array, returning: Array, above: Array) -> Array:
        """Return the left sides of the equations, one in each row, for each row of the arguments."""
        entering = (
            np.concatenate(list(rows[: self.arrivals.kinds]), -1) if self.arrivals.kinds > 1 else rows[0]
        )
        found = self.elimination.less_returned(A, entering, returning[..., 1:])
        found[..., self._replaced] = returning[..., 0] + above
        return found.swapaxes(-1, -2)

    @cached_property
    def _replaced(self) -> int:
        """The balance equation that is replaced by the one for the mean time between arrivals.

        The equations sum to zero, so the one left out takes up the errors of all the others. That does
        least harm in the likeliest state.
        """
        if len(self.elimination.top) * self.arrivals.kinds == 1:
            return 0

        def typical(x: Array) -> Array:
            return FLOAT.convert(x[len(x) // 2] if x.ndim > 2 else x)

        found, starts = typical(self.elimination.up[0])[:, 1:].sum(0), self.elimination.starts
        return int((found if starts is None else found @ typical(starts)).argmax())

    def _residual(self, C: Array, copies: slice) -> Array:
        """Return the residual of the equations at C, with the axes (..., equation, copy)."""
        A, B = self.arithmetic, self._coarse
        rows = self._combine(C[..., None, :] * self._shares[copies], copies)
        returning = self._below(rows[self.arrivals.kinds :], self.elimination.up, copies).swapaxes(0, -2)
        above = A.real((C * self._above[copies]).sum(-1)) - 1 / self.rate[copies, ..., 0]
        return self._equations(B, rows, returning, B.convert(above).T)

    @cached_property
    def _above(self) -> Array:
        """The time that each product form spends with all servers busy, for each arrival."""
        return self.totals / self.modes.x

    def _system(self, S: Arithmetic) -> Array:
        """Return the matrix of the equations, without the perturbed copies.

        Each is in units of probability. Scaling up those of rare states would spoil the pivots.
        """
        modes, kinds, shares, above = self.modes, self.arrivals.kinds, self._shares, self._above
        if self._with_copies:
            R, shares, above = modes.unperturbed_vectors(S), S.convert(shares[0]), S.convert(above[0])
        else:
            R = modes.vectors
        shares = shares.swapaxes(0, -2)[..., None]
        falling = modes.real_rows(S, shares[kinds:] * S.matmul(R, S.convert(self.elimination.top)))
        returning = S.matmul(falling, S.convert(self.elimination.up)).sum(0)
        above = modes.real_rows(S, above[..., None])[..., 0]
        return self._equations(S, modes.real_rows(S, shares[:kinds] * R), returning, above)

    @cached_property
    def coefficients(self) -> Array:
        """The C_j. One that stands for a conjugate pair is twice that of each."""
        A = self.arithmetic
        S = self._coarse if A.bits <= _REFINED_BITS else A
        system = self._system(S)
        solver = S.solver(system)

        def solve(columns: Array) -> Array:
            return self.modes.from_real(solver(columns).swapaxes(-1, -2))

        right = S.zeros((*system.shape[:-1], 1))
        right[..., self._replaced, :] = 1 / S.convert(self.rate[0] if self._with_copies else self.rate)
        if not self._with_copies:
            generic = A.convert(np.cos(np.arange(len(right)))[:, None])
            C, anywhere = solve(np.concatenate([right, generic], -1))
            self.condition_probes[-1] = anywhere.sum()
            return C
        C = A.convert(solve(right)[..., 0, :])

        def corrections(copies: slice = _ALL) -> Array:
            return solve(S.convert(self._residual(C, copies))).swapaxes(0, -2)

        for _ in range(0 if S is A else 2):
            C = C - corrections(_FIRST)[0]
        # Each perturbed copy takes a step of Newton's method on its own equations, and the result takes
        # none. So their spread holds both the solve's error and that of the equations.
        if self.numbers.batch_axes:
            return A.midpoint(np.concatenate([C[None], C - corrections(_PERTURBED)]))
        steps = corrections()
        if A is FLOAT and self._spoils(steps[0], C):
            C = C - steps[0]
            steps = corrections()
        steps[0] = 0
        return C - steps

    def _spoils(self, step: Array, C: Array) -> bool:
        """Say whether the solve's own error, which a step of refinement removes, would cost digits."""
        return bool((np.abs(step) - _WORTH_REFINING * np.abs(C)) @ np.abs(self._above[0]) > 0)

    def _level_c(self, coefficients: Array) -> Array:
        return self._combine((self.rate * coefficients)[..., None, :] * self.times)

    def rewards(self, coefficients: Array) -> Array | None:
        """Return the elimination's ``rewards`` for a unit of time, along the last axis, if it has any."""
        if self.elimination.rewards is None:
            return None
        found = self._below(self._level_c(coefficients), self.elimination.rewards)
        return self.arithmetic.convert(self._coarse.within_range(found))

    def levels(self, coefficients: Array) -> list[Array]:
        """Return the probabilities with idle servers, by level, with the axes (phase, ..., configuration)."""
        top = self._level_c(coefficients)
        elimination = self.elimination if self._keeps_bands else self._eliminate(keep=True)
        with self._coarse:
            bands = elimination.descend(top)
        found: list[Array] = []
        for levels, band in zip(self._bands, bands, strict=True):
            edges = np.cumsum([self.structure.level_sizes[n] for n in levels[:0:-1]], dtype=int)
            found += np.split(self.arithmetic.convert(self._with_elimination_error(band, 1)), edges, -1)[::-1]
        return found
