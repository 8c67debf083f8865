"""The roots w, found and counted from the Laplace transforms alone (Bertsimas 1987, (8), (21), (22)).

A server has as many branches s of ``w B*(s) = 1`` as B* has poles. Each choice of a branch for every
server gives one root of ``w = A*(x)``, with x = -(the sum of the chosen s). Branches may meet, so they
cannot be sorted. They are followed in floats along ``w = (w0 + u A*(x))/(1 + u)``, from u = 0, where
each lies by a pole, to large u; Newton's method in mpmath then solves the equations themselves.

The unknowns are log w and the logarithm of each branch's distance from its pole. That keeps the
branches apart at the lightest loads, where they differ by less than a float can show.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple, Protocol

import mpmath
import numpy as np

from derive.laws.phase_type import PhaseLaw
from derive.models.queue import Queue
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.functions import FLOATS, MPMATH, Functions, functions_for
from numeric.crosscheck.phase_arrivals.transforms import Factors, factors
from numeric.crosscheck.subject import Undecided
from numeric.crosscheck.winding import count_zeros
from numeric.precision.arithmetic import Array

MOST_LOGARITHMS = 40_000
"""The limit on the size of one step of Newton's method, at 100 digits."""

_FAR = 18
"""The logarithm of the u at which the paths are handed to mpmath."""


class _Equations(NamedTuple):
    """One system of equations for each root.

    ``offsets`` and ``powers`` have the shape (roots, branches in use, other factors of B*). The other arrays
    have the shape (roots, branches in use).
    """

    group: Array
    """The group of servers whose transform B* the branch belongs to."""
    servers: Array
    """How many servers are on the branch. Short rows are filled up with zeros."""
    pole: Array
    order: Array
    sheet: Array
    """Which of the ``order`` branches that leave the pole it is."""
    log_gain: Array
    offsets: Array
    """The differences between the pole and each other pole or zero of B*."""
    powers: Array

    def rows(self, chosen: Array) -> _Equations:
        """Return the systems of some of the roots."""
        return _Equations(*(field[chosen] for field in self))

    def in_floats(self) -> _Equations:
        return _Equations(*(field.astype(complex) if field.dtype == object else field for field in self))

    def x(self, distances: Array) -> Array:
        """Return x for each root, from the distances of its branches from their poles."""
        return -(self.servers * (self.pole + distances)).sum(-1)


class ArrivalTransform(Protocol):
    """The Laplace transform A* of the time between arrivals."""

    cost: int
    """About how many logarithms one value takes."""

    def log(self, x: Array) -> tuple[Array, Array]:
        """Return log A*(x) on any branch, and its derivative, for complex floats or mpmath's numbers."""


class _Rational:
    """The transform of a phase-type law."""

    def __init__(self, law: Factors) -> None:
        self._law = law
        self.cost = len(law.powers)

    def log(self, x: Array) -> tuple[Array, Array]:
        law, log = self._law, functions_for(x).log
        gaps, powers = x[..., None] - np.array(list(law.powers), x.dtype), np.array(list(law.powers.values()))
        return np.array(mpmath.log(law.gain), x.dtype) + (powers * log(gaps)).sum(-1), (powers / gaps).sum(-1)


def _newton(
    F: Functions,
    system: _Equations,
    target: Callable[[Array], tuple[Array, Array]],
    log_w: Array,
    logs: Array,
) -> tuple[Array, Array]:
    """Return Newton's steps for log w and the branches. ``target(x)`` is log w, with its derivative."""
    distances = F.exp(logs)
    gaps = system.offsets + distances[..., None]
    misfit = log_w[:, None] + system.log_gain - system.order * logs + (system.powers * F.log(gaps)).sum(-1)
    misfit, slope = F.principal(misfit), distances * (system.powers / gaps).sum(-1) - system.order
    wanted, derivative = target(system.x(distances))
    pull = derivative[:, None] * system.servers * distances / slope
    step = ((pull * misfit).sum(-1) - F.principal(log_w - wanted)) / (1 - pull.sum(-1))
    return step, -(misfit + step[:, None]) / slope


def _size(step: Array, steps: Array) -> Array:
    return np.maximum(np.abs(step), np.abs(steps).max(-1))


class Characteristic:
    """The characteristic equations of a queue. If its gaps are not phase-type, give their transform."""

    def __init__(self, model: Queue, digits: int, arrival: ArrivalTransform | None = None) -> None:
        self._model = model
        self._digits = digits
        self._near_one = max(0, -int(mpmath.log10(mp(1 - model.load))))
        self._working_digits = digits + 40 + 3 * self._near_one
        with mpmath.workdps(self._working_digits):
            if arrival is None:
                assert isinstance(model.arrival, PhaseLaw)
                arrival = _Rational(factors(model.arrival))
            self._arrival = arrival
            self._services = [factors(law) for law, _ in model.phase_groups]

    @cached_property
    def _choices(self) -> list[Counter[int]]:
        """Each way to put the servers on the branches, which are numbered through all the groups."""
        ways, first = [], 0
        for law, (_, servers) in zip(self._services, self._model.phase_groups, strict=True):
            branches = range(first, first := first + sum(law.poles.values()))
            ways.append(combinations_with_replacement(branches, int(servers)))
        return [Counter(sum(choice, ())) for choice in product(*ways)]

    @cached_property
    def _system(self) -> _Equations:
        width = max(len(law.powers) for law in self._services) - 1
        branches = []
        with mpmath.workdps(self._working_digits):
            for group, law in enumerate(self._services):
                for pole, order in law.poles.items():
                    others = [(pole - point, power) for point, power in law.powers.items() if point != pole]
                    others += [(mpmath.mpf(1), 0)] * (width - len(others))
                    shared = mpmath.log(law.gain), [o for o, _ in others], [p for _, p in others]
                    branches += [(group, 0, pole, order, sheet, *shared) for sheet in range(order)]
        table = _Equations(*map(np.array, zip(*branches, strict=True)))
        used = max(map(len, self._choices))
        padded = np.array([[*c.items(), *[(min(c), 0)] * (used - len(c))] for c in self._choices])
        return table.rows(padded[..., 0])._replace(servers=padded[..., 1])

    @cached_property
    def _rough(self) -> tuple[Array, Array]:
        """Log w and the logarithms of the branches' distances, in floats, for every root exactly once."""
        system = self._system.in_floats()
        with np.errstate(all="ignore"):
            for angle, caution in ((0.7, 0.1), (-1.9, 0.02), (2.6, 0.004)):
                found = self._follow(system, angle, caution)
                if found and _all_differ(system, found[1]):
                    return found
        raise Undecided("the paths to the roots could not be kept apart in floats")

    def _follow(self, system: _Equations, angle: float, caution: float) -> tuple[Array, Array] | None:
        """Follow all the paths from a w0 at this angle, with Newton corrections below ``caution``."""
        # Near its pole, a branch is at the distance (w * strength)**(1/order).
        log_strength = system.log_gain + (system.powers * np.log(system.offsets + 0j)).sum(-1)
        room = np.minimum(
            abs(system.pole), np.where(system.powers, abs(system.offsets), np.inf).min(-1, initial=np.inf)
        )
        log_w0 = (system.order * np.log(room / 1000) - log_strength.real).min(initial=-5) + 1j * angle
        logs = (log_w0 + log_strength + 2j * np.pi * system.sheet) / system.order
        log_w = np.full(len(logs), log_w0)
        log_u, stride = log_w.real - 10, np.ones(len(logs))
        for _ in range(int(30 / caution) + 300):
            rows = np.flatnonzero(np.minimum(log_u, log_u + (log_w - log_w0).real) < _FAR)
            if not len(rows):
                return log_w, logs
            if stride.min() < 1e-9:
                break
            part, u, w, branches = system.rows(rows), log_u[rows] + stride[rows], log_w[rows], logs[rows]

            def target(x: Array, u: Array = u) -> tuple[Array, Array]:
                value, derivative = self._arrival.log(x)
                # A rotation, which fades as u grows, keeps the paths off the real axis, where branches meet.
                value = value + 1j * angle * np.exp(-np.logaddexp(0, u))
                top = np.maximum(log_w0.real, u + value.real)
                old, new = np.exp(log_w0 - top), np.exp(u + value - top)
                return top + np.log(old + new) - np.logaddexp(0, u), derivative * new / (old + new)

            good = np.ones(len(rows), bool)
            for limit in (None, caution, caution, 1e-5, 1e-5):
                step, steps = _newton(FLOATS, part, target, w, branches)
                w, branches = w + step, branches + steps
                good &= _size(step, steps) < limit if limit else _size(step.imag, steps.imag) < 1
            moved = rows[good]
            log_u[moved], log_w[moved], logs[moved] = u[good], w[good], branches[good]
            stride[rows] *= np.where(good, 1.7, 0.3)
        return None

    @property
    def roots(self) -> list[Any]:
        """The roots w inside the unit circle, to the digits asked for."""
        return self._polished[0]

    @property
    def decay_rates(self) -> list[Any]:
        """The x of each root, for which w = A*(x)."""
        return self._polished[1]

    @cached_property
    def _polished(self) -> tuple[list[Any], list[Any]]:
        system = self._system
        size = len(system.pole) * self._arrival.cost + system.pole.size + system.offsets.size
        if size * max(1, self._working_digits / 100) ** 1.7 > MOST_LOGARITHMS:
            raise Undecided(f"{len(system.pole):,} roots at {self._digits} digits are too much for mpmath")
        log_w, logs = (np.frompyfunc(mpmath.mpc, 1, 1)(rough) for rough in self._rough)
        with mpmath.workdps(self._working_digits):
            small = mpmath.mpf(10) ** -(self._digits // 2 + 10 + self._near_one)
            rows = np.arange(len(logs))
            for _ in range(30 + 4 * self._near_one):
                step, steps = _newton(
                    MPMATH,
                    system.rows(rows),
                    self._arrival.log,
                    log_w[rows],
                    logs[rows],
                )
                log_w[rows] += step
                logs[rows] += steps
                rows = rows[~(_size(step, steps) < small)]
                if not len(rows):
                    break
            inside = all(z.real < -(mpmath.mpf(10) ** -(self._near_one + 18)) for z in log_w)
            if len(rows) or not inside or not _all_differ(system.in_floats(), logs.astype(complex)):
                raise Undecided("Newton's method in mpmath did not converge to separate roots")
            return list(MPMATH.exp(log_w)), list(system.x(MPMATH.exp(logs)))

    def arrival_transform(self, x: Any) -> tuple[Any, Any]:
        """Return A*(x) and its derivative."""
        logarithm, slope = self._arrival.log(np.array([x], object))
        return mpmath.exp(logarithm[0]), mpmath.exp(logarithm[0]) * slope[0]

    def count(self) -> int:
        """Count the zeros of the product of ``w - A*(x)`` over all choices, by the argument principle.

        The product is symmetric in the branches, and so is analytic even where they meet.
        """
        servers = np.zeros((len(self._choices), sum(sum(law.poles.values()) for law in self._services)))
        for row, choice in zip(servers, self._choices, strict=True):
            row[list(choice)] = list(choice.values())
        laws = [
            [np.array(x, float) for x in (law.subgenerator, law.exit_rates, law.starts)]
            for law, _ in self._model.phase_groups
        ]

        def direction(point: Any) -> Any:
            """Return exp(i arg f), where f is the product of 1 - A*(x)/w over the classes of roots."""
            w, branches = complex(point), []
            for (inner, exits, starts), law in zip(laws, self._services, strict=True):
                found = list(np.linalg.eigvals(inner + w * np.outer(exits, starts)))
                for pole in law.cancelled:
                    del found[int(np.abs(np.array(found) - complex(pole)).argmin())]
                branches += found
            values = np.exp(self._arrival.log(-servers @ np.array(branches))[0])
            return np.exp(1j * np.angle(1 - values / w).sum())

        moduli = np.sort(np.exp(self._rough[0].real))
        radius = (1 + moduli[-1]) / 2
        fastest_turn = (moduli / (radius - moduli))[:-1].sum()
        with np.errstate(all="ignore"):
            turns = count_zeros(direction, radius, points=32 + math.ceil(4 * min(fastest_turn, 1000)))
        if turns:  # Rouché's theorem leaves none, so the floats have failed
            raise Undecided("float64 could not follow the argument round the circle")
        return len(servers)


def _all_differ(system: _Equations, logs: Array) -> bool:
    """Say whether no two rows put the same numbers of servers on the same branches.

    Each row is hashed to a complex number, from its branches' distances from the poles and zeros.
    """

    def scramble(z: Array) -> Array:
        return 1.7 * z.real + 23 * np.cos(z.imag + 0.3)

    others = np.where(system.powers, scramble(np.log(system.offsets + np.exp(logs)[..., None])), 0)
    marks = (system.servers * np.exp(1j * (system.group + scramble(logs) + others.sum(-1)))).sum(-1)
    return bool((np.abs(marks[:, None] - marks) > 1e-6).sum() == len(marks) * (len(marks) - 1))
