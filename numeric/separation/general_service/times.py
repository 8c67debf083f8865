"""The laws of the wait and of the sojourn, in one arithmetic."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import sympy
from flint import acb, arb

from derive import values
from derive.errors import PrecisionError
from derive.laws.general import Deterministic, Empirical
from derive.values import Expr
from numeric.mixtures.laws import TimeLaw
from numeric.precision.arithmetic import Array, Imprecise
from numeric.precision.arithmetic.multiprecision import to_rational
from numeric.separation.general_service.fourier import MOST_BITS, Fourier
from numeric.separation.general_service.inversion import Inversion, Method, OutOfReach, nats
from numeric.separation.general_service.kinks import Pieces
from numeric.separation.general_service.wait import FAR, Wait

_FEW_ARRIVALS, _FEW_SERVICES = 150, 30
"""Within so many of the fastest phases, and so many of the longest delays, the finite sum is tried first."""

_COARSE_LATTICE, _EARLY = 500, 12
"""The Fourier series is tried first for samples that need a lattice of more points than this, as long as t is
below so many times the longest sample."""

_FINE, _ROUGH, _SLOPE = 4e-12, 1e-6, 1e-3
"""The relative errors of the Fourier series: in a result, on the way to a quantile, and in Newton's slope."""


@dataclass
class Shared:
    """What one precision leaves to the next: the last point of each search for a quantile, and the series."""

    starts: dict[Expr, arb] = field(default_factory=dict)
    fourier: Fourier | None = None


def tail_transform(s: acb, value: acb) -> acb:
    """Return the Laplace transform of P(T > t), from the value of E[exp(-s T)]."""
    return (1 - value) / s


def _integral_transform(s: acb, value: acb) -> acb:
    return value / s


class Time(TimeLaw):
    """The wait, or ``with_service`` the sojourn. Times are exact, since the law may jump at them."""

    def __init__(self, wait: Wait, with_service: bool, shared: Shared) -> None:
        self._shared, self._starts = shared, shared.starts
        self.arithmetic, self._wait, self._with_service = wait.A, wait, with_service
        transforms = partial(wait.transforms, with_service=with_service)
        self._inversion = Inversion(wait.A, transforms, wait.cost(on_a_line=True))

    def moment(self, order: int) -> Array:
        found: Array = self._wait.series(order, self._with_service)[order] * (-1) ** order * arb.fac_ui(order)
        return found

    def transform(self, s: Array) -> Array:
        points = [(acb(x) * (1 - self._wait.nudge)).mid() for x in s]
        return np.array(self._wait.transforms(points, self._with_service), object)

    @cached_property
    def decay_rate(self) -> Array:
        found: Array = self._wait.decay_rate
        return found

    def sf(self, t: Array) -> Array:
        return self.values("sf", [to_rational(x) for x in t])

    def cdf(self, t: Array) -> Array:
        return self.values("cdf", [to_rational(x) for x in t])

    def pdf(self, t: Array) -> Array:
        return self.values("pdf", [to_rational(x) for x in t])

    def values(self, method: Method, times: Sequence[Expr]) -> Array:
        """Return ``sf``, ``cdf`` or ``pdf`` at exact times. The latest is first, as its table serves all."""
        found = {t: self._value(method, t) for t in sorted(set(times), key=float, reverse=True)}
        return np.array([found[t] for t in times], object)

    @cached_property
    def _pieces(self) -> Pieces | None:
        delays = self._wait.service.delays
        return Pieces(self._wait, delays, self._with_service) if delays else None

    @cached_property
    def _without_service(self) -> Time:
        return Time(self._wait, with_service=False, shared=Shared())

    def _value(self, method: Method, t: Expr, share: float = _FINE) -> arb:
        A, service = self.arithmetic, self._wait.service
        if self._with_service and values.sign(t - service.span[0]) == -1:
            return arb(int(method == "sf"))
        if self._with_service and isinstance(service.law, Deterministic):
            return self._without_service._value(method, t - service.law.mean)
        if t == 0:
            return self._at_zero(method)
        ways: list[Callable[[Method, Expr], arb]] = [self._inverted]
        if self._pieces:
            near = self._pieces.radius * A.number(t) < _FEW_ARRIVALS and t < _FEW_SERVICES * service.span[1]
            ways.insert(0 if near else 1, self._summed)
        if samples := isinstance(service.law, Empirical):
            coarse = service.delays and max(service.delays.weights) <= _COARSE_LATTICE
            early = not coarse and t < _EARLY * service.span[1]
            ways.insert(0 if early else len(ways), partial(self._by_fourier, share=share))
        reasons = []
        for way in ways:
            try:
                return way(method, t)
            except OutOfReach as reason:
                reasons.append(str(reason))
        cure = "; round the samples, say to a fiftieth of their mean, for fewer kinks" if samples else ""
        law = "sojourn" if self._with_service else "wait"
        raise PrecisionError(
            f"the distribution of the {law} is out of reach at {float(t):.6g}: {', and '.join(reasons)}{cure}"
        )

    def _at_zero(self, method: Method) -> arb:
        wait, service, number = self._wait, self._wait.service, self.arithmetic.number
        instant = number(service.atom_at_zero) if self._with_service else 1
        if method != "pdf":
            return wait.atom * instant if method == "cdf" else 1 - wait.atom * instant
        served = wait.atom * number(service.density_at_zero) if self._with_service else 0
        # After a sum of gaps the density may be exactly 0, so it is only computed if it is needed.
        return served + (wait.density_at_zero * instant if instant != 0 else arb(0))

    def _summed(self, method: Method, t: Expr) -> arb:
        assert self._pieces is not None
        found = self._pieces.at(t, density=method == "pdf")
        return 1 - found if method == "sf" else found

    def _by_fourier(self, method: Method, t: Expr, share: float) -> arb:
        if self.arithmetic.bits > MOST_BITS:
            raise OutOfReach("its Fourier series has too few digits")
        self._shared.fourier = self._shared.fourier or Fourier(self._wait, self._with_service)
        return self._shared.fourier.at(method, t, share)

    def _density_transform(self, _: acb, value: acb) -> acb:
        return value if self._with_service else value - self._wait.atom

    def _inverted(self, method: Method, time: Expr) -> arb:
        wait, t = self._wait, self.arithmetic.number(time)
        tilt = wait.usable_decay if wait.usable_decay * t > FAR else arb(0)
        if method == "cdf" and tilt > 0:
            return 1 - self._inverted("sf", time)
        # The sojourn has the kinks of the wait, later by up to the longest delay.
        since = t - self.arithmetic.number(wait.service.span[1]) if self._with_service else t
        if not wait.service.has_many_kinks:
            since = t
        shape = {"sf": tail_transform, "cdf": _integral_transform, "pdf": self._density_transform}[method]
        return self._inversion.at(shape, t, tilt, lambda: wait.highest_frequency(since, tilt, nats(wait.A)))

    def quantile(self, q: Expr) -> arb:
        """Return the least t with cdf(t) >= q, for a q between cdf(0) and 1.

        Newton's method runs on the logarithm of the smaller side of the law, inside a bracket.
        """
        A, lower = self.arithmetic, bool(2 * q < 1)
        side: Method = "cdf" if lower else "sf"
        target, aim = A.number(q if lower else 1 - q), arb(-0.8 * nats(A)).exp()

        def excess(t: Expr, jump: arb | int = 0) -> tuple[arb, arb]:
            """Return cdf(t) - jump - q, and the side of the law that it was found from."""
            chance, goal = self._value(side, t, _ROUGH), target + (jump if lower else -jump)
            if self._shared.fourier and t > 0 and abs(chance - goal).lower() < 4 * chance.rad():
                elasticity = float(self._value("pdf", t, _SLOPE) * A.number(t) / chance)
                chance = self._value(side, t, min(_ROUGH, 0.9 * _FINE * elasticity))
            if not chance.rad() < chance.mid().max(target) / 1024:
                raise Imprecise("the distribution has too few digits left for its quantile")
            return chance - goal if lower else goal - chance, chance

        if (atom := self._atom_at(q, excess)) is not None:
            return atom
        wait = self._wait
        first = wait.service.span[0] if self._with_service else sympy.S.Zero
        # x is the time since the first one that is possible.
        x = self._starts.get(q, A.number(wait.process.service.mean / wait.process.servers) * 0.7).mid()
        low, high, leap = arb(0), None, arb(4)
        for _ in range(100 + A.bits):
            self._starts[q], t = x, first + to_rational(x)
            (surplus, chance), density = excess(t), self._value("pdf", t, _SLOPE)
            if surplus.contains(0) or abs((surplus / density).mid()) < aim * x:
                return A.number(t) - surplus / density
            low, high = (low, x) if surplus.mid() > 0 else (x, high)
            step = (target / chance).log() * chance / (density if lower else -density)
            # Next to its start the law rises like a power, and a heavy tail falls like one.
            x = (x * (step / x).exp() if lower or wait.service.has_heavy_tail else x + step).mid()
            least, most = (
                low if low > 0 or high is None else high / leap,
                low * leap if high is None else high,
            )
            if not least < x < most:
                x = (most if high is None else (low * high).sqrt() if low > 0 else least).mid()
                leap = (leap**1.5).mid()
        raise Imprecise("the search for a quantile did not converge")

    @cached_property
    def _atoms(self) -> list[tuple[Expr, Expr]]:
        """The atoms of the service law in order, each with its chance."""
        if not isinstance(law := self._wait.service.law, Empirical):
            return self._pieces.atoms() if self._pieces else []
        counts = sorted(Counter(law.samples).items(), key=lambda pair: (float(pair[0]), pair[0]))
        return [(values.exact(x), sympy.Rational(count, len(law.samples))) for x, count in counts]

    def _atom_at(self, q: Expr, excess: Callable[..., tuple[arb, arb]]) -> arb | None:
        """Return the atom of the sojourn in whose jump q lies, if there is one: a job that does not wait."""
        atoms = self._atoms if self._with_service else []
        end = 1
        while end < len(atoms) and excess(atoms[end - 1][0])[0] < 0:  # early atoms are far cheaper to look at
            end *= 2
        place = bisect_left(atoms[:end], True, key=lambda atom: not excess(atom[0])[0] < 0)
        if place == len(atoms):
            return None
        time, chance = atoms[place]
        after = excess(time)[0]
        before = excess(time, self._wait.atom * self.arithmetic.number(chance))[0]
        if before > 0:
            return None
        # Where q cannot be told from an end of the jump, the quantile is the atom up to that doubt.
        if after > 0 and before < 0:
            return arb(self.arithmetic.number(time))
        doubt = (before if after > 0 else after).rad() / self._value("pdf", time, _SLOPE)
        return self.arithmetic.number(time) + doubt * arb(0, 1)
