"""The roots of A*(-s)**c B*(s) = 1: those with Re s > 0, and the one on the negative axis.

For n phases in c gaps there are n - 1 roots with Re s > 0 (Rouché's theorem). So n - 1 different points there
that solve the equation are all of them, however they were found.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import sympy
from flint import acb, arb, arb_poly

from derive.errors import UnsupportedError
from derive.laws.general import Deterministic, Gamma
from derive.laws.phase_type import Erlang
from derive.processes.general_service import GeneralServiceProcess
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array, Flint, Imprecise, bits_below_one
from numeric.separation.general_service.arrivals import Gaps
from numeric.separation.general_service.equation import lambert_kernel, newton_kernel
from numeric.separation.general_service.service import Service
from numeric.separation.renewal.transforms import transform_of

_ROUGH = 1e-7
"""The relative error at which the search ends, and the refinement begins."""


def are_explicit(process: GeneralServiceProcess) -> bool:
    """Say whether Lambert's function gives the roots, as it does for E_k/D/c."""
    return isinstance(process.arrival, Erlang) and isinstance(process.service, Deterministic)


class _Equation:
    """``bottom(s)**power = z top(s)**power B*(s)`` in one arithmetic."""

    def __init__(self, A: Arithmetic, process: GeneralServiceProcess, service: Service) -> None:
        self.A, self.gaps = A, Gaps(process.arrival, A.bits)
        self.power, self._transform = self.gaps.stages * int(process.servers), transform_of(service.law)
        self._top, self._bottom = (self._coefficients(part) for part in (self.gaps.top, self.gaps.bottom))

    def _coefficients(self, polynomial: arb_poly) -> Array:
        return self.A.convert(np.array(polynomial.coeffs()[::-1], object))

    def _polynomial(self, coefficients: Array, s: Array) -> tuple[Array, Array]:
        """Return a polynomial's value and its derivative."""
        value, slope = 0 * s, 0 * s
        for coefficient in coefficients:
            value, slope = self.A.midpoint(value * s + coefficient), self.A.midpoint(slope * s + value)
        return value, slope

    def start(self, log_z: complex) -> Array:
        """Return the roots for a service that takes no time."""
        return self.A.convert(np.array([s for s, _ in self.gaps.solutions(acb(log_z), self.power)], object))

    def solved(self, s: Array, log_z: complex, tolerance: Array | float, steps: int) -> Array | None:
        """Run Aberth's iteration, and return the roots if it ends. For z = 1, the root 0 is divided out."""
        A, others = self.A, ~np.eye(len(s), dtype=bool)
        z = A.convert(np.exp([log_z]))
        for _ in range(steps):
            parts = (
                self._polynomial(self._top, s),
                self._polynomial(self._bottom, s),
                self._transform.at(A, s),
            )
            residual, slope = newton_kernel(self.power)(A, z, *(part[j] for j in (0, 1) for part in parts))
            newton = A.midpoint(A.midpoint(residual) / A.midpoint(slope))
            repulsion = (1 / A.midpoint((s[:, None] - s)[others])).reshape(len(s), -1).sum(1)
            step = A.midpoint(newton / A.midpoint(1 - newton * (repulsion if log_z else repulsion + 1 / s)))
            if not A.finite(step).all():
                return None
            if (A.midpoint(A.abs(step) + A.abs(newton)) <= A.abs(tolerance * A.real(s))).all():
                return A.midpoint(s - step)
            # A step may take a point at most half way to the imaginary axis.
            share = A.midpoint(2 * A.real(step) / A.real(s))
            s = A.midpoint(s - step / np.where(share > 1, share, 1))
        return None

    def search(self) -> Array | None:
        """Find the roots roughly: at once if that works, and otherwise by following them from a small z."""
        steps = 30 if self.A.hardware else 200

        def finished(s: Array) -> Array | None:
            tending_to_zero = FLOAT.convert(s).real.argmin()
            return self.solved(np.delete(s, tending_to_zero), 0, _ROUGH, steps)

        if (found := finished(self.start(-0.7 + 0.1j))) is not None:
            return found
        way, distance, ratio = -1 + 0.1j, 4.0 * self.power, 2.0
        s = self.solved(self.start(way * distance), way * distance, 1e-4, 2 * steps)
        while s is not None and distance > 1e-30 and ratio > 1.01:
            if (nearer := self.solved(s, way * distance / ratio, 1e-4, steps)) is None:
                ratio **= 0.5
                continue
            s, distance, ratio = nearer, distance / ratio, min(ratio**1.5, 64)
            if distance < 0.1 and (found := finished(s)) is not None:
                return found
        return None


class Roots:
    """The roots of one model. Each precision starts from those of the one before."""

    def __init__(self, process: GeneralServiceProcess, service: Service) -> None:
        self._process, self._service = process, service
        self._known: Array | None = None

    def in_right_half_plane(self, A: Arithmetic, gaps: Gaps) -> list[acb]:
        """Return the roots with Re s > 0."""
        power = gaps.stages * int(self._process.servers)
        if power * gaps.degree == 1:
            return []
        if are_explicit(self._process):
            offset, scale, argument = lambert_kernel()(
                A, gaps.gain, A.number(self._process.service.mean / power)
            )
            return [(offset + scale * (argument * w).lambertw()).mid() for w in A.unit_roots(power)[1:]]
        if self._known is None:
            self._known = self._search()
        # Roots that nearly coincide are found slowly, and take several times the bits that they get.
        for factor, steps in ((1, 8), (2, A.bits), (4, 2 * A.bits), (16, 8 * A.bits)):
            with Flint(factor * A.bits + 32) as B:
                equation = _Equation(B, self._process, self._service)
                found = equation.solved(B.convert(self._known), 0, A.eps, steps)
            if found is not None:
                self._known = found
                return list(found)
        raise Imprecise("the roots could not be told apart")

    def _search(self) -> Array:
        for B in (FLOAT, Flint(256), Flint(2048)):
            with B, suppress(Imprecise):
                if (found := _Equation(B, self._process, self._service).search()) is not None:
                    return found
        raise UnsupportedError("the roots of this model could not be found")

    def decay_rate(self, A: Arithmetic) -> arb:
        """Return the x > 0 with A*(x)**c B*(-x) = 1, or 0 for a heavy tail.

        The logarithm of that product is convex, so Newton's method finds the root from its right.
        """
        process, service = self._process, self._service
        if service.has_heavy_tail:
            return arb(0)
        unknown = UnsupportedError(
            "the decay rate depends on how far to the left the service transform converges, "
            "which its form does not show"
        )
        if service.abscissa == 0:
            raise unknown
        with Flint(A.bits + 2 * bits_below_one(1 - process.load) + 32) as B:
            gaps, servers = Gaps(process.arrival, B.bits), int(process.servers)

            def excess(x: arb) -> tuple[arb, arb]:
                (gap, gap_slope), (work, work_slope) = gaps.log(-x), service.log_mgf(B, x)
                return (servers * gap + work).mid(), (work_slope - servers * gap_slope).mid()

            edge = arb("inf") if service.abscissa == sympy.oo else arb(B.number(service.abscissa))
            x = arb(B.number((1 - process.load) / process.service.mean)).min(edge / 2).mid()
            while not excess(x)[0] > 0:
                x = (x * 1.5).min((x + edge) / 2).mid()
                if edge.is_finite() and edge - x < edge * A.eps:
                    if isinstance(service.law, Gamma):  # its transform is infinite at the edge
                        return x
                    raise unknown
            for _ in range(100 + B.bits):
                value, slope = excess(x)
                x = (x - value / slope).mid()
                if abs(value / slope) < x * A.eps:
                    return x
        raise Imprecise("the search for the decay rate did not converge")
