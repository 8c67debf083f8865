"""The eigenvalues and eigenvectors of one kind of component, as kernels.

Each kernel is derived once for a structure, with symbols for the rates. ``parameters`` lists what
those symbols stand for, and methods take their values as a list of arrays.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from sympy.codegen.cfunctions import expm1

from derive.laws.phase_type import Erlang, PhaseLaw
from derive.laws.reduction import ReducedLaw
from derive.methods.separation import (
    cyclic_branch,
    eigen_polynomial,
    left_eigenvector,
    renewal_branch,
    two_state_branches,
)
from derive.processes.components import Chain
from derive.values import Expr
from numeric.kernels.formula import Formula, formula
from numeric.precision.arithmetic import Arithmetic, Array

# Dummies, because a user's rates may hold symbols of these names.
_E, _W, _GAP, _LOG = sympy.symbols("e w gap log_w", cls=sympy.Dummy)


class Kernels(NamedTuple):
    """``equation`` gives det(e I - M(w)) and its derivative in w; ``vector`` a left eigenvector."""

    equation: Formula
    vector: Formula


def _kernels(polynomial: Expr, vector: Sequence[Expr], symbols: Sequence[Expr]) -> Kernels:
    arguments = (_E, _W, *symbols)
    return Kernels(formula(arguments, (polynomial, polynomial.diff(_W))), formula(arguments, tuple(vector)))


class Spectrum(ABC):
    """A component with ``size`` states, known by its characteristic polynomial."""

    size: int
    parameters: tuple[Expr, ...]

    @property
    @abstractmethod
    def kernels(self) -> Kernels: ...

    @property
    def root_kernel(self) -> tuple[str, Formula]:
        """The kernel that the roots are first sought with, and what it computes."""
        return "det(e I - M(w)) and its derivative in w", self.kernels.equation

    def vectors(self, A: Arithmetic, e: Array, w: Array, values: Sequence[Array]) -> Array:
        """Return the left eigenvectors along a new last axis, scaled to length one."""
        zero = 0 * e
        vector = np.concatenate([(x + zero)[..., None] for x in self.kernels.vector(A, e, w, *values)], -1)
        return A.midpoint(vector / A.abs(vector).sum(-1, keepdims=True))


class PolynomialSpectrum(Spectrum):
    """Any component. The coefficients of its polynomials are found exactly, and are the parameters."""

    def __init__(self, polynomial: Expr, vector: Sequence[Expr]) -> None:
        self.size = len(vector)
        names: dict[Expr, Expr] = {}

        def generic(expression: Expr) -> Expr:
            parts: dict[Expr, Expr] = {}
            for term in sympy.Add.make_args(sympy.expand(expression)):
                coefficient, monomial = term.as_independent(_E, _W, as_Add=False)
                parts[monomial] = parts.get(monomial, 0) + coefficient
            total = sympy.S.Zero
            for monomial, coefficient in parts.items():
                total += monomial * names.setdefault(coefficient, sympy.Symbol(f"c{len(names)}"))
            return total

        self._polynomial, self._vector = generic(polynomial), [generic(entry) for entry in vector]
        self._symbols, self.parameters = tuple(names.values()), tuple(names)

    @cached_property
    def kernels(self) -> Kernels:
        return _kernels(self._polynomial, self._vector, self._symbols)


def generic_row(size: int) -> list[Expr]:
    """Return a positive row that is unlikely to be orthogonal to any eigenvector of a model."""
    return [sympy.Rational(1009, 1009 + 613 * j + 71 * j * j) for j in range(size)]


def chain_spectrum(chain: Chain) -> Spectrum:
    """Return the spectrum of any chain. Its left eigenvectors are a ``generic_row`` times the adjugate."""
    row = generic_row(chain.size)
    return PolynomialSpectrum(eigen_polynomial(chain, _E, _W), left_eigenvector(chain, _E, _W, row))


class Pattern(NamedTuple):
    """A phase-type law with the place of a parameter for each entry that is not zero."""

    starts: tuple[tuple[int, int], ...]
    steps: tuple[tuple[int, int, int], ...]
    exits: tuple[tuple[int, int], ...]
    totals: tuple[int, ...]

    @property
    def triangular(self) -> bool:
        """Whether the phases are passed in order, so that systems in them unroll."""
        return all(source < target for source, target, _ in self.steps)

    def generic(self) -> tuple[tuple[Expr, ...], list[Expr], Expr, list[Expr]]:
        """Return the symbols, and in them the starts, the sub-generator and the exit rates."""
        size = len(self.totals)
        p = sympy.symbols(
            f"p:{1 + max(*self.totals, *(x[-1] for x in self.starts + self.steps + self.exits))}"
        )
        matrix = -sympy.diag(*(p[slot] for slot in self.totals))
        for source, target, slot in self.steps:
            matrix[source, target] = p[slot]
        starts, exits = ({j: p[slot] for j, slot in part} for part in (self.starts, self.exits))
        return (
            p,
            [starts.get(j, sympy.S.Zero) for j in range(size)],
            matrix,
            [exits.get(j, sympy.S.Zero) for j in range(size)],
        )


def total_rates(law: PhaseLaw) -> list[Expr]:
    """Return the rate of leaving each phase."""
    totals = list(law.exit_rates)
    for step in law.steps:
        totals[step.source] += step.rate
    return totals


def pattern_of(law: PhaseLaw) -> tuple[Pattern, tuple[Expr, ...]]:
    """Return a law's structure and its parameters. Equal entries share one."""
    slots: dict[Expr, int] = {}

    def slot(value: Expr) -> int:
        return slots.setdefault(value, len(slots))

    pattern = Pattern(
        tuple((j, slot(chance)) for j, chance in enumerate(law.starts) if chance),
        tuple((step.source, step.target, slot(step.rate)) for step in law.steps),
        tuple((j, slot(rate)) for j, rate in enumerate(law.exit_rates) if rate),
        tuple(map(slot, total_rates(law))),
    )
    return pattern, tuple(slots)


@lru_cache(maxsize=128)
def _server_kernels(pattern: Pattern) -> Kernels:
    symbols, starts, matrix, exits = pattern.generic()
    branch = renewal_branch(starts, matrix, exits, _E)
    return _kernels(branch.poles - _W * branch.zeros, branch.vector, symbols)


class ServerSpectrum(Spectrum):
    """A busy server whose law is triangular, or has two phases."""

    def __init__(self, law: PhaseLaw) -> None:
        self.size = int(law.phases)
        self.pattern, self.parameters = pattern_of(law)

    @property
    def kernels(self) -> Kernels:
        return _server_kernels(self.pattern)


@lru_cache(maxsize=128)
def _two_phase_kernel(pattern: Pattern) -> Formula:
    symbols, starts, matrix, exits = pattern.generic()
    marked = matrix + _W * sympy.Matrix(exits) * sympy.Matrix([starts])
    # The determinant is linear in w and zero at w = 1, where the matrix is a generator.
    branches = two_state_branches(marked, -_GAP * marked.det().diff(_W))
    slopes = (_W * (e.diff(_W) - e.diff(_GAP)) for e in branches)
    in_log = {_W: sympy.exp(_LOG), _GAP: -expm1(_LOG)}
    return formula((_LOG, *symbols), tuple(x.xreplace(in_log) for x in (*branches, *slopes)))


class TwoPhaseSpectrum(ServerSpectrum):
    """A busy server with two phases, whose eigenvalues are explicit, and real for real w."""

    @property
    def root_kernel(self) -> tuple[str, Formula]:
        return "the two eigenvalues and their derivatives in log w", _two_phase_kernel(self.pattern)

    def branches(self, A: Arithmetic, log_w: Array, values: Sequence[Array]) -> list[Array]:
        """Return the two eigenvalues, and then their derivatives in log w."""
        return _two_phase_kernel(self.pattern)(A, log_w, *values)


class CyclicKernels(NamedTuple):
    """``total`` sums the eigenvalues of a multiset; ``powers`` are those of z in an eigenvector."""

    total: Formula
    powers: tuple[int, ...]


@lru_cache(maxsize=128)
def _cyclic_kernels(stages: int) -> CyclicKernels:
    z, rate, count, roots_sum, grown = sympy.symbols("z rate count roots_sum grown")
    branch = cyclic_branch(Erlang(stages, rate).renewal(-1), z)
    # Each server has z = (a root of unity) * y, and the eigenvalue is linear in z. So a multiset enters
    # through the sum of its roots of unity alone, and y = 1 + grown keeps the digits near y = 1.
    constant, slope = branch.eigenvalue.subs(z, 0), branch.eigenvalue.diff(z)
    total = sympy.factor(count * constant + slope * roots_sum) + slope * roots_sum * grown
    in_log = total.diff(grown) * (1 + grown) / sympy.degree(branch.w, z)
    powers = tuple(int(sympy.degree(entry * z ** (stages - 1), z)) for entry in branch.vector)
    return CyclicKernels(formula((grown, roots_sum, count, rate), (total, in_log)), powers)


class CyclicSpectrum(Spectrum):
    """A busy Erlang server. Its eigenvectors are the powers of the ``size`` roots z of w."""

    def __init__(self, law: Erlang) -> None:
        self.size = int(law.k)
        self.parameters = (law.rate,)
        self.cyclic = _cyclic_kernels(self.size)

    @property
    def root_kernel(self) -> tuple[str, Formula]:
        return "the sum of a multiset's eigenvalues and its derivative in log w", self.cyclic.total

    @cached_property
    def kernels(self) -> Kernels:
        rate = sympy.Symbol("rate")
        law = Erlang(self.size, rate)
        branch = renewal_branch(law.starts, law.subgenerator, law.exit_rates, _E)
        return _kernels(branch.poles - _W * branch.zeros, branch.vector, (rate,))


def server_spectrum(law: PhaseLaw) -> Spectrum:
    """Return the spectrum of a busy server. Its law must not be redundant (``derive.laws.reduction``)."""
    if isinstance(law, Erlang):
        return CyclicSpectrum(law)
    if law.phases == 2 and not (isinstance(law, ReducedLaw) and law.signed):
        return TwoPhaseSpectrum(law)
    if all(step.source < step.target for step in law.steps):
        return ServerSpectrum(law)
    return _dense_spectrum(law)


@lru_cache(maxsize=16)
def _dense_spectrum(law: PhaseLaw) -> Spectrum:
    """The kernels of a law whose phases form cycles are derived from its own rates."""
    branch = renewal_branch(law.starts, law.subgenerator, law.exit_rates, _E)
    return PolynomialSpectrum(branch.poles - _W * branch.zeros, branch.vector)
