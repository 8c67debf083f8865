"""Separation of variables, one component at a time.

While all servers are busy, a model is a level plus independent components. The row
``w**n * (v_1 x v_2 x ...)`` balances level n when each v_i is a left eigenvector of its component's
matrix M_i(w) and the eigenvalues sum to zero. This module finds those eigenvalues and vectors.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from derive.errors import UnsupportedError
from derive.processes.components import Chain
from derive.values import Expr


def characteristic(matrix: Expr, e: Expr) -> Expr:
    """Return det(e I - matrix), in powers of ``e``."""
    exact = matrix.to_DM(extension=True)
    coefficients = [exact.domain.to_sympy(c) for c in exact.charpoly()]
    return sympy.Add(*(c * e**power for power, c in enumerate(reversed(coefficients))))


def adjugate_row(matrix: Expr, e: Expr, row: Sequence[Expr]) -> list[Expr]:
    """Return ``row`` times adj(e I - matrix), in powers of ``e`` (Cayley-Hamilton)."""
    exact, start = matrix.to_DM(extension=True).unify(sympy.Matrix([list(row)]).to_DM(extension=True))
    term, total = start * exact.domain.zero, sympy.zeros(1, len(row))
    for power, coefficient in zip(range(len(row) - 1, -1, -1), exact.charpoly(), strict=False):
        term = term * exact + start * coefficient
        total += term.to_Matrix() * e**power
    return list(total)


def eigen_polynomial(chain: Chain, e: Expr, w: Expr) -> Expr:
    """Return det(e I - M(w)), whose roots in ``e`` are the component's eigenvalues."""
    return characteristic(chain.matrix(w), e)


def left_eigenvector(chain: Chain, e: Expr, w: Expr, row: Sequence[Expr]) -> list[Expr]:
    """Return ``row`` times adj(e I - M(w)): a left eigenvector for the eigenvalue ``e``, or zero.

    For a server, with its starting probabilities as ``row``, the result does not depend on ``w``.
    """
    return adjugate_row(chain.matrix(w), e, row)


class RenewalBranch(NamedTuple):
    """A server's eigenvalues ``e`` solve ``poles = w * zeros``, with the left eigenvector ``vector``."""

    poles: Expr
    zeros: Expr
    vector: tuple[Expr, ...]


def renewal_branch(
    starts: Sequence[Expr], subgenerator: Expr, exits: Sequence[Expr], e: Expr
) -> RenewalBranch:
    """Separate a busy server, whose matrix is ``subgenerator + w * exits * starts``.

    The part in w has rank one, so the determinant is linear in w (Bertsimas 1987, Proposition 1).
    For a triangular subgenerator the results stay in factors. Multiplied out, they would lose the
    digits of eigenvalues that lie close to a pole.
    """
    if subgenerator.is_upper:
        factors = [e - entry for entry in subgenerator.diagonal()]
        poles = sympy.Mul(*factors)
        partial: list[Expr] = []  # entry j of the vector, without the factors after the j-th
        for j, start in enumerate(starts):
            into = (i for i in range(j) if subgenerator[i, j] != 0)
            paths = (partial[i] * subgenerator[i, j] * sympy.Mul(*factors[i + 1 : j]) for i in into)
            partial.append(sympy.Add(start * sympy.Mul(*factors[:j]), *paths))
        vector = [entry * sympy.Mul(*factors[j + 1 :]) for j, entry in enumerate(partial)]
    else:
        poles, vector = characteristic(subgenerator, e), adjugate_row(subgenerator, e, starts)
    return RenewalBranch(
        poles, sympy.Add(*(u * rate for u, rate in zip(vector, exits, strict=True))), tuple(vector)
    )


class CyclicBranch(NamedTuple):
    """An eigenvalue of a cycle of equal stages, the level ratio w and the left eigenvector, all in ``z``."""

    eigenvalue: Expr
    w: Expr
    vector: tuple[Expr, ...]


def cyclic_branch(chain: Chain, z: Expr) -> CyclicBranch:
    """Separate an Erlang component by taking the geometric vector ``z**-j`` as a left eigenvector of M(w).

    The balance of any later stage gives the eigenvalue, and that of the first stage, where the law
    restarts, gives w (Adan et al. 1992, (9)).
    """
    w = sympy.Dummy("w")
    columns = [sympy.S.Zero] * chain.size
    for source, target, rate, jump in chain.moves:
        columns[source] -= rate
        columns[target] += rate * w**-jump * z ** (target - source)
    if chain.size == 1:
        solved = z ** -chain.moves[0].jump
        return CyclicBranch(sympy.factor(columns[0].subs(w, solved)), solved, (sympy.S.One,))
    levels = sympy.solve(columns[0] - columns[1], w)
    if len(set(columns[1:])) > 1 or len(levels) != 1:
        raise UnsupportedError("this component is not a cycle of equal stages")
    return CyclicBranch(sympy.factor(columns[1]), levels[0], tuple(z**-j for j in range(chain.size)))


def two_state_branches(matrix: Expr, determinant: Expr) -> tuple[Expr, Expr]:
    """Return the eigenvalues of a 2 x 2 matrix with negative trace, the one nearer zero first.

    If the determinant is given in factors, neither formula loses digits to cancellation.
    """
    discriminant = (matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * matrix[0, 1] * matrix[1, 0]
    far = (matrix.trace() - sympy.sqrt(discriminant)) / 2
    return determinant / far, far
