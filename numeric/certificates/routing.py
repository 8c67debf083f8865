"""Two lines with routing by the shortest expected delay. ``docs/proofs.md`` derives the bounds.

If a job changes lines whenever they would differ by more than T phases, the walk is a quasi-birth-and-death
process. With T = r that is the model with jockeying. Without jockeying T is large, and the balls are widened
by a bound on the effect of those rare changes. The unit of time is one mean phase.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from itertools import product

import sympy
from flint import arb, fmpz_poly

from derive.errors import InputError, UnsupportedError
from derive.processes.quadrant import NO_WAIT_WITH_JOCKEYING, QuadrantWalk, jobs
from derive.processes.states import Moves, State, index
from numeric.certificates.laws import Count, GeometricCount, Time
from numeric.certificates.matrices import Unproved, limit, real, total, within
from numeric.certificates.matrix_geometric import BlockChain, Equilibrium
from numeric.certificates.steady_state import Announce, ProvedState

_MOST_POISSON_TERMS = 20_000


def strip(walk: QuadrantWalk, widest: int) -> BlockChain:
    """Return the walk in which the longer line finishes a phase, in place of a step past ``widest``."""
    r, across = int(walk.phases), range(widest + 1)
    limit(r * len(across), "states in a block of levels")

    def moves(state: State) -> Moves:
        m, n = state
        for when, rate, target in walk.steps(m, n, r, walk.relative_rate, walk.jockeying):
            if when:
                yield target if target[1] <= widest else (m, n - 1), sympy.sympify(rate, strict=True)

    return BlockChain(
        list(product([0], across)), lambda k: list(product(range(k * r + 1, k * r + r + 1), across)), moves
    )


def time_to_empty(lam: arb, r: int) -> tuple[arb, arb]:
    """Return (A, B) such that A b + B bounds the mean time to empty, if the longer line has b phases.

    With L phases in all, the drift of L + c1 z**n + c2 (1 - theta**L) is at most -d/2 outside the origin.
    """
    if lam * r < 0.95:
        return 2 / (1 - lam * r), arb(0)
    d, constants = 2 - lam * r, []
    for i, j in product(range(1, 13), repeat=2):
        z, theta = arb(2 ** (i / 2 / r)), arb(2 ** (-j / 4 / r))
        kappa, eta = lam * (1 - z**-r) - (z + 1 / z - 2), 1 / theta - 1 - lam * (1 - theta**r)
        if d > 0 and kappa > 0 and eta > 0:
            c1 = d / (2 * (kappa + 2 * (z - 1) + lam) * z**r)
            c2 = theta ** ((c1 * kappa).log() / z.log()) / eta
            constants.append((c1 + c2).upper())
    if not constants:
        raise Unproved("no function with a negative drift is found")
    return 4 / d, 2 * min(constants) / d


def exponential_moment(lam: arb, r: int) -> tuple[arb, arb]:
    """Return s, and a bound on E[exp(s b)] for the longer line, from the drift of exp(s a) + exp(s b)."""
    s = ((1 - lam * r / 2) / (r + 1)).mid()
    service = 1 - (-s).exp()
    drift = service - lam * (r * s).expm1() / 2
    if not (s > 0 and drift > 0):
        raise Unproved("no function with a negative drift is found")
    return s, 2 * service / drift


def width_for(walk: QuadrantWalk, bits: int) -> int:
    """Guess a T that leaves so many bits, from the first term of Adan and Wessels. No proof rests on it."""
    lam, r = real(walk.relative_rate), int(walk.phases)
    low, high, ratio = arb(0), arb(1), arb(0)
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if lam * total(middle**-k for k in range(1, r + 1)) > 2 else (low, middle)
    for _ in range(60):
        ratio = ((1 + high**2 * ratio**2 + lam * ratio ** (r + 1)) / (2 + lam)).mid()
    slope, constant = time_to_empty(lam, r)
    needed = bits * math.log(2) + float((slope * (20 * r + r / (2 - lam * r)) + constant).log().mid())
    return r + 1 + math.ceil(needed / -float((high**2 * ratio).log().mid()))


class _Near(Count):
    """A count of at most 2b, whose law is within a ``distance`` in total variation of a known one."""

    def __init__(self, known: GeometricCount, distance: arb, moment: tuple[arb, arb]) -> None:
        self._known, self.distance, (self._s, self._moment) = known, distance.upper(), moment

    def pmf(self, n: int) -> arb:
        return self._known.pmf(n) + within(self.distance)

    def sf(self, n: int) -> arb:
        return self._known.sf(n) + within(self.distance)

    def pgf(self, z: arb) -> arb:
        return self._known.pgf(z) + within(2 * self.distance)

    def moment(self, order: int) -> arb:
        """Past a ``cut`` of 2 order/s or more, x**order is at most cut**order exp(s (x - cut)/2)."""
        cut = max((2 * x / self._s).upper() for x in (arb(order), (self._moment / self.distance).log()))
        error = cut**order * (self.distance + self._moment * (-self._s * cut / 2).exp())
        return self._known.moment(order) + within(error)


class _Phases(Time):
    """The time that a number of phases takes, with ``more`` added to them."""

    def __init__(self, phases: _Near, more: int, rate: arb) -> None:
        self._phases, self._more, self._rate, self.has_atom = phases, more, rate, not more
        self._left: Callable[[int], arb] = cache(lambda j: phases.sf(j - more) if j >= more else arb(1))

    def sf_and_pdf(self, t: arb) -> tuple[arb, arb]:
        mean = self._rate * t
        weight, rest, sf, pdf, done = (-mean).exp(), arb(1), arb(0), arb(0), 0
        while rest > self._phases.distance:
            limit(done, "terms or more of a Poisson sum", _MOST_POISSON_TERMS)
            sf += weight * self._left(done)
            pdf += weight * (self._left(done) - self._left(done + 1))
            rest, done = rest - weight, done + 1
            weight *= mean / done
        return sf + within(rest), (pdf + within(rest)) * self._rate

    def moment(self, order: int) -> arb:
        rising = math.prod(fmpz_poly([self._more + j, 1]) for j in range(order))
        terms = (
            c * (self._phases.moment(k) if k else arb(1)) for k, c in enumerate(fmpz_poly(rising).coeffs())
        )
        return total(terms) / self._rate**order

    def transform(self, s: arb) -> arb:
        z = self._rate / (self._rate + s)
        return z**self._more * self._phases.pgf(z)


class RoutingState(ProvedState):
    """The steady state of the two lines, from that on a strip of the width T."""

    def __init__(self, walk: QuadrantWalk, widest: int, announce: Announce) -> None:
        self._walk, self._r, self._widest = walk, int(walk.phases), widest
        self._lam, self.arrival_rate = real(walk.relative_rate), real(walk.arrival_rate)
        self._law = Equilibrium(strip(walk, widest), announce)
        self.distance = arb(0) if walk.jockeying else self._distance()
        """A bound on the distance in total variation between the law on the strip and the true one."""

    def _distance(self) -> arb:
        """Each change of lines affects the walk at most until the system is next empty."""

        def changes(state: State) -> list[tuple[int, int]]:
            return [(sum(state), 1)] if state[0] and state[1] == self._widest else []

        slope, constant = time_to_empty(self._lam, self._r)
        return self._law.weight(changes) * (slope * self._law.count(changes, self._r).mean() + constant)

    def _count(self, value: Callable[[int, int], int], stride: int) -> Count:
        known = self._law.count(lambda state: [(value(*state), 1)], stride)
        if self._walk.jockeying:
            return known
        assert isinstance(known, GeometricCount)
        return _Near(known, self.distance, exponential_moment(self._lam, self._r))

    def probability(self, state: object) -> arb:
        if not isinstance(state, list | tuple) or len(state) != 2:
            raise InputError(f"{state!r} is not a state of this model: give (m, n)")
        m, n = (index(part, "each part of a state") for part in state)
        block, row = divmod(m - 1, self._r)
        if n > self._widest:
            return within(self.distance)
        found = self._law.blocks.at(block)[0, row * (self._widest + 1) + n] if m else self._law.finite[m, n]
        return found + within(self.distance)

    @cached_property
    def number(self) -> Count:  # type: ignore[override]
        return self._count(lambda m, n: jobs(m, n, self._r), 2)

    @property
    def number_at_arrival(self) -> Count:
        """Poisson arrivals see time averages."""
        return self.number

    number_at_departure = number_at_arrival

    @cached_property
    def _shorter(self) -> Count:
        return self._count(lambda m, _: m, self._r)

    def _time(self, more: int) -> Time:
        if not isinstance(self._shorter, _Near):
            raise UnsupportedError(NO_WAIT_WITH_JOCKEYING)
        return _Phases(self._shorter, more, real(self._walk.phase_rate))

    @cached_property
    def wait(self) -> Time:  # type: ignore[override]
        return self._time(0)

    @cached_property
    def sojourn(self) -> Time:
        return self._time(self._r)

    @property
    def first_wait(self) -> Time:
        return self.wait

    @property
    def prob_wait(self) -> arb:
        return self._shorter.sf(0)

    @property
    def mean_wait(self) -> arb:
        """With jockeying, by Little's law: lambda r servers are busy on average."""
        if self._walk.jockeying:
            return (self.mean_number - self._lam * self._r) / self.arrival_rate
        return self.wait.mean()
