"""The roots of a level process, from the eigenvalues of each component's matrix in mpmath.

The characteristic equation is (3.8) of Selen, Adan and van Leeuwaarden.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import mpmath
import numpy as np

from derive.models.base import Model
from numeric.crosscheck.agreement import agreement, mp
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.subject import Undecided
from numeric.crosscheck.transitions import Group
from numeric.crosscheck.winding import count_zeros

_MOST_WORK = 1.5e6


def eigenvalues(group: Group, w: Any) -> list[Any]:
    """Return the eigenvalues of a component's generator, with each move weighted by ``w**-jump``."""
    matrix = [[mpmath.mpf(0)] * group.size for _ in range(group.size)]
    for source, target, rate, jump in group.moves:
        matrix[source][source] -= rate
        matrix[source][target] += rate * w**-jump
    if group.size == 1:
        return matrix[0]
    if group.size > 2:
        try:
            return list(mpmath.eig(mpmath.matrix(matrix), left=False, right=False))
        except RuntimeError:
            raise Undecided("mpmath's eigenvalues of a component did not converge") from None
    (a, b), (c, d) = matrix
    root = mpmath.sqrt((a - d) ** 2 + 4 * b * c)
    return [(a + d + root) / 2, (a + d - root) / 2]


class Characteristic:
    """The characteristic equation: at a root w, some choice of one eigenvalue per component sums to 0.

    The product of those sums over all choices is the determinant of a level's balance equations.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._groups = transitions_of(model).groups
        self._width = math.prod(math.comb(g.copies + g.size - 1, g.copies) for g in self._groups)
        self._cost = sum(g.size**3 * (1 if g.size < 3 else 25) + len(g.moves) for g in self._groups)

    @cached_property
    def _choices(self) -> list[Any]:
        """For each group, the ways to share its eigenvalues among its members."""
        return [
            np.array(
                [
                    np.bincount(c, minlength=g.size)
                    for c in itertools.combinations_with_replacement(range(g.size), g.copies)
                ]
            )
            for g in self._groups
        ]

    def _determinant(self, w: Any, groups: Sequence[Group]) -> Any:
        spectra = (np.array(eigenvalues(group, w)) for group in groups)
        sums = sum(np.ix_(*(c.astype(object) @ e for c, e in zip(self._choices, spectra, strict=True))))
        return mpmath.fprod(np.ravel(sums))

    def _nearest_sum(self, w: Any) -> Any:
        """Return the sum of eigenvalues that is nearest to 0."""
        spectra = [eigenvalues(group, w) for group in self._groups]
        unit = max(abs(e) for spectrum in spectra for e in spectrum)
        rough = (c @ [complex(e / unit) for e in own] for c, own in zip(self._choices, spectra, strict=True))
        sizes = np.abs(sum(np.ix_(*rough)))
        sums = (
            mpmath.fsum(
                mpmath.fdot(c[i].tolist(), own)
                for c, i, own in zip(self._choices, best, spectra, strict=True)
            )
            for best in np.argwhere(sizes <= sizes.min() + 1e-10)
        )
        return min(sums, key=abs)

    def _afford(self, work: float, what: str) -> None:
        if work > _MOST_WORK:
            raise Undecided(f"{what} would take too long in mpmath")

    def count(self, listed: Sequence[Any]) -> int:
        """Return the number of roots in the unit disc, without any that are far smaller than those listed."""
        sizes = [abs(mp(root)) for root in listed]
        inner, outer = min(sizes) / 1000, self._beyond_all_roots(max(sizes))
        points = 32 + 2 * len(listed)
        self._afford(points * (self._width + self._cost), f"counting {len(listed):,} roots")
        lost = -int(mpmath.log(1 - outer, 2))
        turns = self._turns(0, outer, 0, points, 80 + 2 * lost, closest=(1 - outer) / 2)
        lost = -int(mpmath.log(inner, 2)) * (1 + transitions_of(self._model).span)
        return turns - self._turns(0, inner, -len(listed), 16, 80 + lost) + len(listed)

    def _beyond_all_roots(self, start: Any) -> Any:
        """Return a radius between the largest root and 1, whether or not that root is at ``start``."""
        radius = start
        for _ in range(mpmath.mp.prec // 2):
            radius = (1 + radius) / 2
            if self._is_beyond_all_roots(radius):
                return radius
        raise Undecided("the largest root could not be told from 1")

    def _is_beyond_all_roots(self, radius: Any) -> bool:
        """Say whether a radius lies between the largest root and 1.

        The sum of the components' largest eigenvalues is convex in log w, and is negative exactly there.
        """
        largest = (g.copies * max(e.real for e in eigenvalues(g, radius)) for g in self._groups)
        return bool(mpmath.fsum(largest) < 0)

    def _turns(
        self, centre: Any, radius: Any, expected: int, points: int, bits: int, closest: Any = 0
    ) -> int:
        """Return the winding number of the determinant round a circle, less the ``expected`` number."""
        with mpmath.workprec(bits):
            groups = transitions_of(self._model).groups
            return count_zeros(
                lambda w: self._determinant(w, groups) / (w - centre) ** expected,
                radius,
                centre,
                points,
                closest,
            )

    def digits(self, listed: Sequence[Any], required: int) -> dict[str, float]:
        """Return the digits to which each listed root is a root, with the multiplicity it is listed with."""
        roots = [mp(root) for root in listed]
        self._afford(8 * len(roots) * self._cost, f"finding {len(roots):,} roots")
        logs, found = np.array([complex(mpmath.log(root)) for root in roots]), {}
        for j, root in enumerate(roots):
            near = np.flatnonzero(np.abs(np.expm1(logs - logs[j])) < 1e-4)
            gaps = {int(i): abs(roots[i] / root - 1) for i in near}
            same = [i for i, gap in gaps.items() if gap < 4 * mpmath.mpf(10) ** -required]
            if same[0] == j:
                room = min([1e-4, abs(1 - root), *(gap for i, gap in gaps.items() if i not in same)])
                name = f"the root {mpmath.nstr(root, 15)} (number {j + 1})"
                found[name] = self._by_secants(root, room / 1000) if len(same) == 1 else 0
                if found[name] < required:  # repeated, or next to a branch point of an eigenvalue
                    radius = abs(root) * (max(gaps[i] for i in same) + mpmath.mpf(10) ** -required)
                    bits = 80 + math.ceil(3.4 * required * min(1 + len(near), 5))
                    if self._turns(root, radius, len(same), 6, bits) == 0:
                        found[name] = required
        return found

    def _by_secants(self, root: Any, offset: Any) -> float:
        """Return the digits that a root shares with the one that the secant method finds from near it."""
        w, step = self._secants(root, offset)
        return agreement(root, w) if step < abs(w) * offset * 1e-6 else 0.0

    def _secants(self, root: Any, offset: Any) -> tuple[Any, Any]:
        """Return where the secant method ends from near a root, and the size of its last step."""
        before, w = root * (1 + offset), root * (1 + offset * 1j)
        earlier = self._nearest_sum(before)
        for _ in range(60):
            value = self._nearest_sum(w)
            if value == earlier or abs(w - before) <= abs(w) * 1e6 * mpmath.eps:
                break
            before, earlier, w = w, value, w - value * (w - before) / (value - earlier)
        return w, abs(w - before)
