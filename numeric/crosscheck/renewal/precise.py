"""Means over a gap with more bits, for the loads at which the embedded chain in float64 cannot decide."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

import flint
import mpmath
import numpy as np
from flint import acb, acb_mat, arb

from derive.laws.general import Deterministic, Empirical, Uniform
from derive.progress import eigenvalue_problem, linear_system
from derive.values import exact
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.matrices import Inverse, Matrix, MatrixExponential, from_flint, number, to_flint
from numeric.crosscheck.renewal.chain import Batches, Means
from numeric.crosscheck.renewal.gaps import Gaps
from numeric.crosscheck.subject import Undecided

MOST_STATES = 90
"""The limit on the configurations of the levels 0 .. c."""

Roots: TypeAlias = Callable[[], tuple[Sequence[mpmath.mpc], Sequence[mpmath.mpc]]]
"""Finds the eigenvalues of the rate matrix at mpmath's precision, and the decay rate of each."""

_MOST_PRODUCTS = 3e8
_MOST_LOGARITHMS = 40_000


def _too_large() -> Undecided:
    return Undecided("the chain at arrivals is too large to solve with more bits")


class BoundedGaps(Means):
    """Constant, sampled or uniform gaps, through matrix exponentials.

    In light traffic they give probabilities far below the range of float64, which keep their digits here.
    """

    def __init__(self, law: Deterministic | Empirical | Uniform) -> None:
        self._law, self._spent = law, 0.0
        self._atoms = Counter(map(exact, law.samples) if isinstance(law, Empirical) else [law.mean])

    def afford(self, size: int, calls: float = 1) -> float:
        work = calls * (40 + 40 * len(self._atoms)) * (size + 10) ** 3
        if size > MOST_STATES or self._spent + work > _MOST_PRODUCTS:
            raise _too_large()
        return float(work)

    def exponential(self, generator: Matrix) -> Matrix:
        self._spent += self.afford(len(generator))
        law, unit = self._law, np.eye(len(generator), dtype=object)
        exponential = MatrixExponential(generator)
        if isinstance(law, Uniform):
            fall = exponential.after(unit, law.low) - exponential.after(unit, law.high)
            return np.asarray(Inverse(-generator).before(fall) / number(law.high - law.low, precise=True))
        parts = [exponential.after(unit, gap) * count for gap, count in self._atoms.items()]
        return np.asarray(np.sum(parts, 0) / self._atoms.total())


class Spectral(Means):
    """Any gaps, through the eigenvalues of a generator and the cross-check's own transform and roots.

    No iteration slows down in heavy traffic. About a third of the bits are right, in absolute terms.
    """

    def __init__(self, gaps: Gaps, roots: Roots) -> None:
        self._gaps, self._roots = gaps, roots
        self._noise = random.Random(flint.ctx.prec)

    def afford(self, size: int, calls: float = 1) -> None:
        if size > MOST_STATES or size * self._gaps.cost > _MOST_LOGARITHMS:
            raise _too_large()

    def _random(self, rows: int, columns: int) -> acb_mat:
        return acb_mat(rows, columns, [self._noise.uniform(0.5, 1) for _ in range(rows * columns)])

    def exponential(self, generator: Matrix) -> Matrix:
        """A generator may lack eigenvectors. A tiny random perturbation of it has them all (Davies 2007)."""
        size, tiny = len(generator), arb(2) ** -(2 * flint.ctx.prec // 5)
        scale = max(map(abs, generator.diagonal())) * tiny
        matrix = (acb_mat(to_flint(generator)) + self._random(size, size) * scale).mid()
        with eigenvalue_problem(size, flint.ctx.prec):
            eigenvalues, vectors = matrix.eig(right=True, algorithm="approx")
        logarithms, _ = self._gaps.log(np.array([-mpmath.mpc(mp(z)) for z in eigenvalues], object))
        return _similar(vectors, list(map(mpmath.exp, logarithms)))

    def rate_matrix(self, moves: Matrix, restarts: Matrix, batches: Batches | None = None) -> Matrix:
        """R has each root w as an eigenvalue, with the left null vector of S + w T + x I.

        With batches of up to K jobs, w**K is in the place of w.
        """
        size, tiny = len(moves), arb(2) ** (32 - flint.ctx.prec)
        roots, decay_rates = self._roots()
        if len(roots) != size:
            raise Undecided(
                "a service distribution has redundant phases, so its roots do not give the rate matrix"
            )
        S, T, unit = (acb_mat(to_flint(x)) for x in (moves.T, restarts.T, np.eye(size, dtype=object)))
        vectors = []
        for w, x in zip(roots, decay_rates, strict=True):  # one step of inverse iteration
            shift = acb(x) + max(map(abs, moves.diagonal())) * tiny
            vector = (S + T * acb(w) + unit * shift).mid().solve(self._random(size, 1), algorithm="approx")
            vectors.append(vector.entries())
        return _similar(acb_mat(vectors).transpose(), roots).T


def _similar(vectors: acb_mat, eigenvalues: Sequence[mpmath.mpc]) -> Matrix:
    """Return the real matrix that has these columns as its eigenvectors, with these eigenvalues."""
    rows = vectors.transpose().mid()
    scaled = acb_mat([[x * acb(z) for x in row] for row, z in zip(rows.tolist(), eigenvalues, strict=True)])
    with linear_system(rows.nrows(), rows.nrows(), flint.ctx.prec):
        return from_flint(rows.solve(scaled.mid(), algorithm="approx").real).T
