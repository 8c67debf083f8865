"""Redundant phase-type laws: those with more phases than their transform has poles."""

from __future__ import annotations

from functools import lru_cache

import sympy

from derive import values
from derive.errors import UnsupportedError
from derive.laws.phase_type import Erlang, Exponential, PhaseLaw, PhaseType
from derive.values import Expr


class ReducedLaw(PhaseType):
    """A law written with one phase for each pole. Its rates and probabilities may be negative."""

    def __init__(self, initial: Expr, generator: Expr) -> None:
        self._store(initial=tuple(initial), generator=tuple(map(tuple, generator)))

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "PhaseType", 1)

    @property
    def signed(self) -> bool:
        """Whether a rate or a probability is negative, which makes it only matrix-exponential."""
        return any(
            values.sign(x) == -1 for x in (*self.starts, *self.exit_rates, *(s.rate for s in self.steps))
        )


def _invariant_rows(row: Expr, matrix: Expr) -> tuple[Expr, list[int]]:
    """Return the echelon basis of the rows ``row * matrix**j``, and its pivot columns."""
    exact, power = matrix.to_DM(extension=True).unify(row.to_DM(extension=True))
    powers = [power]
    for _ in range(matrix.rows - 1):
        powers.append(powers[-1] * exact)
    basis, pivots = power.vstack(*powers[1:]).to_field().rref()
    return basis.to_Matrix()[: len(pivots), :], list(pivots)


def _simplified(entry: Expr) -> Expr:
    return sympy.S.Zero if entry.is_number and values.is_zero(entry) else sympy.simplify(entry)


def _plainly_minimal(law: PhaseLaw) -> bool:
    """Rule out redundancy without algebra, for a Coxian law of two stages: the commonest case."""
    return (
        law.phases == 2
        and law.starts[1] == 0
        and len(law.steps) == 1
        and law.steps[0].source == 0
        and values.sign(law.exit_rates[0] - law.exit_rates[1]) in (1, -1)
    )


@lru_cache(maxsize=256)
def minimal(law: PhaseLaw) -> PhaseLaw:
    """Return the same law with one phase for each pole of its transform, or the law itself if it has no more.

    This is the minimal realisation of linear systems theory. The sub-generator is restricted to the subspace
    that the initial vector generates, and then to that which the vector of ones generates from the right.
    """
    if isinstance(law, Erlang) or _plainly_minimal(law):
        return law
    start, matrix = sympy.Matrix([law.starts]), sympy.Matrix(law.subgenerator)
    basis, pivots = _invariant_rows(start, matrix)
    start, matrix, total = start[:, pivots], (basis * matrix)[:, pivots], basis * sympy.ones(matrix.rows, 1)
    basis, pivots = _invariant_rows(total.T, matrix.T)
    if len(pivots) == law.phases:
        return law
    start, matrix, total = start * basis.T, (matrix * basis.T)[pivots, :], total[pivots, :]
    # Change the basis so that the phases sum to one again.
    total = total.applyfunc(_simplified)
    anchor = next(j for j, entry in enumerate(total) if entry != 0)
    change = sympy.diag(*(entry or 1 for entry in total))
    for j in (j for j, entry in enumerate(total) if entry == 0):
        change[j, anchor] = -1
    start, matrix = (m.applyfunc(_simplified) for m in (start * change, change.inv() * matrix * change))
    return Exponential(-matrix[0]) if len(pivots) == 1 else ReducedLaw(start, matrix.tolist())


def require_own_phases(given: PhaseLaw, solved: PhaseLaw) -> None:
    """Refuse the probabilities of the phases of ``given``, if it was solved as a law with fewer."""
    if solved.phases != given.phases:
        signed = isinstance(solved, ReducedLaw) and solved.signed
        cure = "" if signed else f"; for the probabilities of states, write it as {solved!r}"
        raise UnsupportedError(f"{given!r} has more phases than poles, and is solved with fewer{cure}")
