"""Phase-type arrivals in numbers: the transform, and the resolvents of the arrival phases."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache, reduce
from operator import add

import numpy as np
import sympy
from sympy.codegen.cfunctions import log1p

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.methods.separation import cyclic_branch, renewal_branch
from derive.values import Expr
from numeric.kernels.formula import Formula, formula
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array
from numeric.separation.roots.couplings import Coupling, Renewal
from numeric.separation.roots.modes import Modes
from numeric.separation.roots.spectra import Pattern, pattern_of

_MOST_IN_A_KERNEL = 4


@lru_cache(maxsize=64)
def _erlang_pattern(k: int) -> Pattern:
    """Return the structure of k stages, whose parameters are the rate and the starting chance."""
    return Pattern(((0, 1),), tuple((j, j + 1, 0) for j in range(k - 1)), ((k - 1, 0),), (0,) * k)


def arrival_pattern(law: PhaseLaw) -> tuple[Pattern, tuple[Expr, ...]]:
    """Return a law's structure and parameters; for an Erlang law, from a cache."""
    if isinstance(law, Erlang):
        return _erlang_pattern(int(law.k)), (law.rate, sympy.S.One)
    return pattern_of(law)


@lru_cache(maxsize=64)
def _erlang_kernel(k: int) -> Formula:
    x, start, rate, z, grown = sympy.symbols("x start rate z grown", positive=True)
    branch = cyclic_branch(Erlang(k, rate).renewal(1), z)
    (root,) = sympy.solve(branch.eigenvalue.subs(z, 1 + grown) - x, grown)
    log_w = sympy.expand_log(sympy.log(branch.w)).subs(sympy.log(z), log1p(root))
    return formula((x, rate, start), (log_w, sympy.cancel(log_w.diff(x))))


@lru_cache(maxsize=64)
def _pattern_kernel(pattern: Pattern) -> Formula:
    x = sympy.Symbol("x")
    symbols, starts, matrix, exits = pattern.generic()
    _, zeros, vector = renewal_branch(starts, matrix, exits, x)
    # An arrival has 1/w where a server has w, and poles - zeros = x sum(vector), as rows sum to zero.
    log_w = -log1p(x * sympy.Add(*vector) / zeros)
    slope = zeros.diff(x) / zeros - sum(1 / (x - entry) for entry in matrix.diagonal())
    return formula((x, *symbols), (log_w, slope))


def arrival_kernel(law: PhaseLaw, pattern: Pattern) -> Formula | None:
    """Return the kernel of log w and its derivative, where the arrivals have the eigenvalue x.

    A large or cyclic law has none: its formula would be longer than its linear algebra.
    """
    if isinstance(law, Erlang):
        return _erlang_kernel(int(law.k))
    return _pattern_kernel(pattern) if pattern.triangular and law.phases <= _MOST_IN_A_KERNEL else None


def last_axis(values: Sequence[Array]) -> Array:
    """Stack scalars and arrays along a new last axis."""
    if not (shapes := {value.shape for value in values if isinstance(value, np.ndarray)}):
        return np.array(values)
    kind = np.result_type(*{np.asarray(value).dtype for value in values})
    found = np.empty((*np.broadcast_shapes(*shapes), len(values)), kind)
    for place, value in enumerate(values):
        found[..., place] = value
    return found


class Arrivals(Coupling):
    """An arrival process with phases, in one arithmetic."""

    phases: int

    kinds: int = 1
    """How many numbers fix what arrivals bring across a cut. For a renewal process, the total does."""

    @abstractmethod
    def shares(self, modes: Modes) -> Array:
        """Return the arrivals' part of the product forms, with the axes (..., row, product form).

        The first ``kinds`` rows are for the flow up into a level and beyond, and start with its
        total. Then each phase has a row for the time on that level.
        """

    @abstractmethod
    def finishing(self, by_phase: Array | Sequence[Array]) -> Array:
        """Return the sum over the phases, each times its rate of arrivals."""


class PhaseArrivals(Renewal, Arrivals):
    """An arrival law (alpha, T) with exit rates t0. Its ``values`` are scalars, or end in an axis of 1."""

    def __init__(
        self, A: Arithmetic, pattern: Pattern, values: Sequence[Array], kernel: Formula | None
    ) -> None:
        self.arithmetic, self.pattern, self.values = A, pattern, values
        self.phases = len(pattern.totals)
        self._kernel = kernel

    def in_floats(self) -> PhaseArrivals:
        return PhaseArrivals(FLOAT, self.pattern, [FLOAT.convert(x)[()] for x in self.values], self._kernel)

    @cached_property
    def generator(self) -> Array:
        """The matrix T, after the axes of the values."""
        entries = {(j, j): -self.values[slot] for j, slot in enumerate(self.pattern.totals)}
        entries |= {(source, target): self.values[slot] for source, target, slot in self.pattern.steps}
        zero, span = self.arithmetic.ratio(0), range(self.phases)
        flat = last_axis([entries.get((i, j), zero) for i in span for j in span])
        return flat.reshape(*flat.shape[:-1], self.phases, self.phases)

    def _resolve(self, row: dict[int, Array], x: Array) -> list[Array]:
        """Return ``row (x I - T)^-1`` for a triangular T, by phase; ``row`` leaves out its zeros."""
        values = self.values
        inverse = {slot: 1 / (x + values[slot]) for slot in set(self.pattern.totals)}
        found, sums, steps = [], dict(row), iter(self.pattern.steps)
        step = next(steps, None)
        for phase, slot in enumerate(self.pattern.totals):
            found.append(sums.get(phase, 0) * inverse[slot])
            while step and step[0] == phase:
                onward = found[-1] * values[step[2]]
                sums[step[1]] = sums[step[1]] + onward if step[1] in sums else onward
                step = next(steps, None)
        return found

    @cached_property
    def _ends(self) -> list[Array]:
        """The row alpha and the exit rates t0, after the axes of the values."""
        slots, zero = (dict(self.pattern.starts), dict(self.pattern.exits)), self.arithmetic.ratio(0)
        return [
            last_axis([self.values[at[j]] if j in at else zero for j in range(self.phases)]) for at in slots
        ]

    def _with_resolvent(self, x: Array) -> tuple[Array, Array]:
        """Return ``times`` along a new last axis, and the matrix (x I - T)^-1."""
        A = self.arithmetic
        resolvent = A.invert(x[..., None, None] * A.eye(self.phases) - self.generator)
        return (self._ends[0][..., None] * resolvent).sum(-2), resolvent

    def times(self, x: Array) -> list[Array]:
        """Return d = alpha (x I - T)^-1: the time in each phase, discounted at the rate x."""
        if not self.pattern.triangular:
            times = self._with_resolvent(x)[0]
            return [times[..., phase] for phase in range(self.phases)]
        return self._resolve({phase: self.values[slot] for phase, slot in self.pattern.starts}, x)

    def shares(self, modes: Modes) -> Array:
        times = self.times(modes.x)
        found = self.arithmetic.empty(
            (*times[0].shape[:-1], 1 + self.phases, times[0].shape[-1]), times[0].dtype
        )
        for row, time in enumerate((self.arithmetic.ratio(1), *times)):
            found[..., row, :] = time
        return found

    def starting(self, by_phase: Array | Sequence[Array], values: Sequence[Array]) -> Array:
        """Return the sum over the phases, each times its starting chance among ``values``."""
        return reduce(add, (by_phase[phase] * values[slot] for phase, slot in self.pattern.starts))

    def finishing(self, by_phase: Array | Sequence[Array]) -> Array:
        return reduce(add, (by_phase[phase] * self.values[slot] for phase, slot in self.pattern.exits))

    def log_transform(self, A: Arithmetic, x: Array) -> tuple[Array, Array]:
        if self._kernel:
            log_w, slope = self._kernel(A, x, *self.values)
            return log_w, slope
        if not self.pattern.triangular:
            discounted, resolvent = self._with_resolvent(x)
            ending = (resolvent * self._ends[1][..., None, :]).sum(-1)
            w = (discounted * self._ends[1]).sum(-1)
            return -A.log1p(x * discounted.sum(-1) / w), -(discounted * ending).sum(-1) / w
        times = self.times(x)
        w, gap = self.finishing(times), x * reduce(add, times)
        return -A.log1p(gap / w), -self.finishing(self._resolve(dict(enumerate(times)), x)) / w
