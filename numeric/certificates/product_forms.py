"""Proofs that product forms exist near untrusted hints, by Krawczyk's test.

A busy server has the matrix S + w s0 beta. Its row ``Phases.row`` at z is a left eigenvector, for the
eigenvalue -q (1 - z), exactly when ``poles(z) = w zeros(z)``. A product form gives each server such a z,
where w = psi(x), and x is minus the sum of the eigenvalues (Bertsimas 1987, (20)-(22)).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

from flint import acb, acb_mat, arb, ctx

from derive.processes.configurations import multisets
from numeric.certificates.gaps import Gaps, Phases
from numeric.certificates.matrices import NoRoot, Unproved, identity, solve


class Factor(NamedTuple):
    """So many ``servers`` of a ``group`` take an eigenvalue near ``eigenvalue``."""

    group: int
    servers: int
    eigenvalue: acb


class Hint(NamedTuple):
    """Where a product form may be, and whether it stands for its complex conjugate too."""

    factors: Sequence[Factor]
    paired: bool


@dataclass(frozen=True)
class Form:
    """Balls around a product form: service alone makes the rows ``w**n * vector`` decay as exp(-x t)."""

    x: acb
    w: acb
    points: Sequence[tuple[Factor, Phases, acb]]
    """The z that some servers take."""
    paired: bool

    @cached_property
    def vector(self) -> list[acb]:
        """Its entries over the configurations with all servers busy. They sum to 1."""
        rows: dict[int, list[list[acb]]] = {}
        for factor, law, z in sorted(self.points, key=lambda point: point[0].group):
            row = [entry(z) for entry in law.row]
            mass = sum(row)
            rows.setdefault(factor.group, []).extend([[entry / mass for entry in row]] * factor.servers)
        return [prod(parts) for parts in product(*map(_aggregated, rows.values()))]


def zero_near(equations: Callable[[acb_mat], tuple[acb_mat, acb_mat]], start: acb_mat) -> acb_mat:
    """Return a column of balls that holds a zero of an analytic map, given with its Jacobian.

    For any matrix Y, if ``-Y F(m) + (I - Y J(m + box)) box`` lies inside the box, then m plus it holds a zero
    (Krawczyk 1969). Newton's method, on which nothing rests, finds m, Y and the box.
    """
    one, close = identity(start.nrows()), arb(2) ** (12 - ctx.prec // 2)
    following = start
    for _ in range(12 + ctx.prec.bit_length()):
        centre = following.mid()
        residual, jacobian = equations(centre)
        Y = solve(jacobian.mid(), one, "approx").mid()
        step = Y * residual
        moves = [
            (abs(d.mid()), d.rad(), abs(m)) for d, m in zip(step.entries(), centre.entries(), strict=True)
        ]
        if not any(move > 2 * noise + close * size for move, noise, size in moves):
            break  # the test itself is one more step, and doubles the digits
        following = centre - step
    radii = [(4 * (move + noise + close**2 * size)).upper() for move, noise, size in moves]
    box = acb_mat([[acb(arb(0, radius), arb(0, radius))] for radius in radii])
    offset = (one - Y * equations(centre + box)[1]) * box - step
    if not all(abs(d) < radius for d, radius in zip(offset.entries(), radii, strict=True)):
        raise Unproved("Krawczyk's test fails at a root")
    return centre + offset


def certified(hint: Hint, gaps: Gaps, groups: Sequence[tuple[Phases, int]]) -> Form:
    """Return a product form near a hint, or raise ``NoRoot``."""
    taken = [sum(f.servers for f in hint.factors if f.group == group) for group in range(len(groups))]
    if taken != [count for _, count in groups] or not all(
        f.servers > 0 and 0 <= f.group < len(groups) for f in hint.factors
    ):
        raise NoRoot("a starting value does not give each server one eigenvalue")
    laws = [groups[factor.group][0] for factor in hint.factors]
    speeds = [factor.servers * law.q for factor, law in zip(hint.factors, laws, strict=True)]

    def decay(column: acb_mat) -> acb:
        return sum((speed * (1 - z) for speed, z in zip(speeds, column.entries(), strict=True)), acb(0))

    def equations(column: acb_mat) -> tuple[acb_mat, acb_mat]:
        w, slope = gaps.value_and_slope(decay(column))
        residual, jacobian = [], []
        for i, (law, z) in enumerate(zip(laws, column.entries(), strict=True)):
            value, in_z, in_w = law.equation(z, w)
            residual.append([value])
            jacobian.append([-in_w * slope * speed for speed in speeds])
            jacobian[i][i] += in_z
        return acb_mat(residual), acb_mat(jacobian)

    start = acb_mat([[1 + f.eigenvalue / law.q] for f, law in zip(hint.factors, laws, strict=True)])
    try:
        column = zero_near(equations, start)
    except Unproved as failure:
        raise NoRoot(str(failure)) from None
    x = decay(column)
    w = gaps.value_and_slope(x)[0]
    if not (x.real > 0 and abs(w) < 1):
        raise NoRoot("a root cannot be proved to lie inside the unit circle")
    return Form(x, w, list(zip(hint.factors, laws, column.entries(), strict=True)), hint.paired)


def _aggregated(rows: Sequence[Sequence[acb]]) -> list[acb]:
    """Return the product of the servers' rows, summed over the states that make up each configuration."""
    found, size = list(rows[0]), len(rows[0])
    for busy, row in enumerate(rows[1:], start=1):
        grown = [acb(0)] * len(multisets(size, busy + 1))
        for value, places in zip(found, _with_one_more(size, busy), strict=True):
            for entry, place in zip(row, places, strict=True):
                grown[place] += value * entry
        found = grown
    return found


@lru_cache(maxsize=256)
def _with_one_more(size: int, busy: int) -> list[list[int]]:
    """Return the place of each configuration after one more server has started, for each of its phases."""
    places = {counts: place for place, counts in enumerate(multisets(size, busy + 1))}
    return [[places[(*i[:j], i[j] + 1, *i[j + 1 :])] for j in range(size)] for i in multisets(size, busy)]
