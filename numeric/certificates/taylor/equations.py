"""Taylor models of the solutions of two matrix equations: X = C + K X S, and A2 + A1 G + A0 G**2 = 0.

The coefficients come from a recurrence, and a contraction bounds the rest.
"""

from __future__ import annotations

import flint
from flint import arb, arb_mat

from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor import matrices
from numeric.certificates.taylor.matrices import Matrix
from numeric.certificates.taylor.series import Disc, Series, beyond, total

_MOST_SQUARINGS, _EXACT_SQUARINGS = 40, 6
"""Each squaring doubles the length of a fraction, so only the first few are exact."""

_FEW_TERMS = 7
"""A bound on a norm needs fewer terms than a value does."""


class _Stein:
    """Solves X = C + K X S for constant K and S, as the sum of K**j C S**j, by repeated squaring.

    It exists only if the product of the spectral radii of K and S is proved to be below 1.
    """

    def __init__(self, disc: Disc, K: Matrix, S: Matrix) -> None:
        self._disc, self._squares = disc, list[tuple[Matrix, Matrix]]()
        self.sizes = [matrices.norm(K) * matrices.norm(S)]
        while not self.sizes[-1] < arb(2) ** -flint.ctx.prec:
            if len(self._squares) == _MOST_SQUARINGS:
                raise Unproved("the level process may be periodic, or next to one that falls apart")
            disc.pay(3, K.nrows(), K.nrows(), K.nrows())
            self._squares.append((K, S))
            if len(self._squares) > _EXACT_SQUARINGS:
                K, S = arb_mat(K), arb_mat(S)
            K, S = K * K, S * S
            self.sizes.append(matrices.norm(K) * matrices.norm(S))

    def __call__(self, X: Matrix) -> Matrix:
        self._disc.pay(2 * len(self._squares), X.nrows(), X.nrows(), X.ncols())
        for K, S in self._squares:
            X = X + K * X * S
        return matrices.widened(X, 2 * self.sizes[-1] * matrices.norm(X))

    @property
    def gain(self) -> arb:
        """A bound on norm(X)/norm(C)."""
        bound = arb(2)
        for size in self.sizes[:-1]:
            bound *= 1 + size
        return bound


def _gain(K: Series, S: Series, at_centre: _Stein) -> arb:
    """Return a bound on norm(X)/norm(C) for X = C + K X S, and shrink the disc until there is one."""
    squarings = 1 + next(j for j, size in enumerate(at_centre.sizes) if 4 * size < 1)
    bounds = []

    def converges() -> bool:
        left, right, bound = K.cut(_FEW_TERMS), S.cut(_FEW_TERMS), arb(2)
        for squared in range(squarings + 1):
            if 2 * (size := left.norm() * right.norm()) < 1:
                bounds.append(bound)
                return True
            if squared < squarings:
                left, right, bound = left * left, right * right, bound * (1 + size)
        return False

    K.disc.shrink_until(converges, 0.7)
    return bounds[0]


def stein(C: Series, K: Series, S: Series) -> Series:
    """Return the solution of X = C + K X S."""
    if C.is_zero or K.is_zero or S.is_zero:
        return C
    if not C.terms or min(K.low, S.low) < 0:
        raise Unproved("the series of a wait has no leading term")
    disc, low, C = C.disc, C.low, C.shifted(-C.low)
    count, solve = min(C.order, K.order, S.order, disc.length), _Stein(disc, K[0], S[0])
    disc.pay(count**2, C.shape[0], *C.shape)
    x, xs = list[Matrix](), list[Matrix]()
    for k in range(count):
        known = total((x[i] * S[k - i] for i in range(k)), C.shape)
        x.append(solve(C[k] + K[0] * known + total((K[k - i] * xs[i] for i in range(k)), C.shape)))
        xs.append(known + x[k] * S[0])
    tail = _gain(K, S, solve) * (beyond(count, C) + beyond(count, K, Series(disc, C.shape, x), S))
    return Series(disc, C.shape, x, low, low + count, tail)


def _cyclic_reduction(disc: Disc, up: Matrix, local: Matrix, down: Matrix) -> arb_mat:
    """Approximate the solution with the smallest eigenvalues. Nothing here is trusted."""
    A0, A1, A2 = (arb_mat(block).mid() for block in (up, local, down))
    first, unit = A1, arb_mat(matrices.identity(A1.nrows()))
    small = matrices.norm(A1) ** 2 * arb(2) ** -flint.ctx.prec
    for _ in range(_MOST_SQUARINGS):
        if matrices.norm(A0) * matrices.norm(A2) < small:
            break
        disc.pay(9, A1.nrows(), A1.nrows(), A1.nrows())
        pivot = A1.solve(unit, nonstop=True, algorithm="approx")
        rise, fall = A0 * pivot, A2 * pivot
        first, A1 = (first - (back := rise * A2)).mid(), (A1 - back - fall * A0).mid()
        A0, A2 = (-rise * A0).mid(), (-fall * A2).mid()
    return first.solve(-arb_mat(down), nonstop=True, algorithm="approx").mid()


def _at_centre(disc: Disc, up: Matrix, local: Matrix, down: Matrix) -> Matrix:
    """Enclose a solution P + Z near an approximation P. Then Z = E + K Z P + K Z**2 is a contraction."""
    if matrices.is_zero(up):
        return -matrices.inverse(local) * down
    P = _cyclic_reduction(disc, up, local, down)
    stay = -matrices.inverse(U := local + up * P)
    K, residual = stay * up, matrices.norm(stay * (down + U * P))
    gain = _Stein(disc, K, P).gain
    if not 8 * gain**2 * matrices.norm(K) * residual < 1:
        raise Unproved("the matrix G could not be enclosed")
    return matrices.widened(P, 2 * gain * residual)


def first_passage(up: Series, local: Series, down: Series, mixing: Series) -> Series:
    """Return S = G - ``mixing``, where G gives the phase in which the next level down is first reached.

    ``mixing`` is a constant stochastic matrix with equal rows. It moves G's eigenvalue 1 to 0, after which
    S is a simple solution of its own quadratic equation even at load 1.
    """
    disc, shape = local.disc, local.shape
    if shape == (1, 1):
        return disc.constant(0)
    scale = min(up.low, local.low, down.low)
    A0, A1, A2 = (block.shifted(-scale) for block in (up, local + up * mixing, down - down * mixing))
    s = [_at_centre(disc, A0[0], A1[0], A2[0])]
    stay, squares = -matrices.inverse(A1[0] + A0[0] * s[0]), [s[0] * s[0]]
    count, solve = min(A0.order, A1.order, A2.order, disc.length), _Stein(disc, stay * A0[0], s[0])
    disc.pay(count * (count / 2 + 4 + len(A0.terms) + len(A1.terms)), shape[0], *shape)
    for k in range(1, count):
        inner = total((s[i] * s[k - i] for i in range(1, k)), shape)
        known = [A2[k], A0[0] * inner]
        for block, powers in ((A1, s), (A0, squares)):
            known += [block[i] * powers[k - i] for i in range(1, min(k + 1, block.low + len(block.terms)))]
        s.append(solve(stay * total(known, shape)))
        squares.append(inner + s[0] * s[k] + s[k] * s[0])

    # The rest Z solves Z = E + K Z P + K Z**2 too, now among the series that start at h**count.
    P = Series(disc, shape, s)
    stays = -(A1 + A0 * P.cut(_FEW_TERMS)).cut(_FEW_TERMS).inverse()
    K = stays * A0
    gain = _gain(K, P, solve)

    def rest() -> arb:
        return 2 * gain * stays.norm() * (beyond(count, A2) + beyond(count, A1, P) + beyond(count, A0, P, P))

    disc.shrink_until(lambda: bool(4 * gain * K.norm() * rest() * arb(disc.radius) ** count < 1))
    return Series(disc, shape, s, 0, count, rest())
