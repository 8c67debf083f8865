"""The transform of phase-type gaps at -s, as a power of a ratio of polynomials."""

from __future__ import annotations

from functools import lru_cache

from flint import acb, acb_mat, arb, arb_mat, arb_poly

from derive.balls import ball
from derive.global_precision import working_bits
from derive.laws.phase_type import Erlang, Exponential, PhaseLaw
from derive.laws.reduction import minimal


def _matrices(law: PhaseLaw) -> tuple[arb_mat, arb_mat, arb_mat]:
    """Return the row of starting chances, the sub-generator and the column of exit rates."""
    size = int(law.phases)
    exits, moves = [ball(rate).real for rate in law.exit_rates], arb_mat(size, size)
    for phase, rate in enumerate(exits):
        moves[phase, phase] = -rate
    for step in law.steps:
        rate = ball(step.rate).real
        moves[step.source, step.target] += rate
        moves[step.source, step.source] -= rate
    return arb_mat(1, size, [ball(chance).real for chance in law.starts]), moves, arb_mat(size, 1, exits)


@lru_cache(maxsize=64)
def _without_redundancy(law: PhaseLaw) -> PhaseLaw:
    """Return the law with one phase for each pole. Algebra is needed only if a Hankel matrix is singular."""
    size = int(law.phases)
    with working_bits(256 + 64 * size):
        row, moves, exits = _matrices(law)
        derivatives = []
        for _ in range(2 * size - 1):
            derivatives.append((row * exits)[0, 0])
            row = row * moves
        singular = arb_mat([derivatives[j : j + size] for j in range(size)]).det().contains(0)
    return minimal(law) if singular else law


class Gaps:
    """A*(-s) = ``(top(s) / bottom(s))**stages``, where both polynomials are 1 at 0.

    An Erlang law has one exponential stage as its ratio. Any other has ``stages = 1``.
    """

    def __init__(self, law: PhaseLaw, bits: int) -> None:
        self.stages = int(law.k) if isinstance(law, Erlang) else 1
        stage = Exponential(law.rate) if isinstance(law, Erlang) else _without_redundancy(law)
        self.degree, self._bits = int(stage.phases), bits + 32
        with working_bits(2 * bits + 32 * self.degree):
            start, self._moves, exits = _matrices(stage)
            self._restarts = exits * start
            # By the matrix determinant lemma, 1 - A* is the ratio of these two characteristic polynomials.
            poles, ones = (
                m.charpoly()(arb_poly([0, -1])) for m in (self._moves, self._moves + self._restarts)
            )
            self.bottom, self.top = (
                arb_poly([1, *(0 if x.contains(0) else x / poles[0] for x in part.coeffs()[1:])])
                for part in (poles, poles - ones)
            )
            self.norm = max(sum(map(abs, row), arb(0)).mid() for row in self._moves.tolist())
            """|A*(-s)| is at most ``(gain / (|s| - norm))**stages`` where |s| exceeds this norm."""
            self.gain = (max(abs(x).mid() for x in exits.entries()) * sum(map(abs, start.entries()))).mid()

    def solutions(self, log_z: acb, power: int) -> list[tuple[acb, acb]]:
        """Return each s with ``z (top(s) / bottom(s))**power = 1``, and with it ``bottom(s) / top(s)``."""
        found = []
        with working_bits(self._bits):
            for turns in range(power):
                log_w = (log_z + acb(0, 2 * turns) * arb.pi()) / power
                w = log_w.exp()
                if self.degree == 1:
                    found.append(((-self.gain * log_w.expm1()).mid(), w))
                else:
                    matrix = (acb_mat(self._moves) + acb_mat(self._restarts) * w).mid()
                    found += [(-x.mid(), w) for x in matrix.eig(algorithm="approx")]
        return found

    def log(self, s: arb) -> tuple[arb, arb]:
        """Return log A*(-s) and its derivative, for a real s up to 0."""
        top, bottom = self.top(s), self.bottom(s)
        slope = self.top.derivative()(s) / top - self.bottom.derivative()(s) / bottom
        return self.stages * (top / bottom).log(), self.stages * slope
