"""The Laplace transform of a phase-type law, in lowest terms and in factors."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import mpmath
from flint import fmpq, fmpq_mat

from derive.laws.phase_type import Erlang, PhaseLaw
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.subject import Undecided
from numeric.precision.arithmetic import Flint, ratio_of, to_mpmath

MOST_PHASES = 120
"""The limit for laws other than Erlang's, whose factors have to be found."""


class Factors(NamedTuple):
    """A transform is ``gain`` times the product of ``(s - point)**power``, in mpmath's numbers."""

    gain: Any
    powers: dict[Any, int]
    cancelled: list[Any]
    """The eigenvalues of the sub-generator that are no poles, because the law is redundant."""

    @property
    def poles(self) -> dict[Any, int]:
        """The poles, with their orders."""
        return {point: -power for point, power in self.powers.items() if power < 0}


def factors(law: PhaseLaw) -> Factors:
    """Factor a law's transform, which is 1 - det(s - S - exits starts)/det(s - S)."""
    if isinstance(law, Erlang):
        return Factors(mp(law.rate) ** int(law.k), {-mp(law.rate): -int(law.k)}, [])
    if law.phases > MOST_PHASES:
        raise Undecided(
            f"a distribution with {law.phases} phases is past the limit of {MOST_PHASES} for factoring"
        )
    bits = mpmath.mp.prec
    # Irrational rates are rounded far below the working precision, so that what should cancel still does.
    starts, exits = ([fmpq(*ratio_of(x, 3 * bits)) for x in row] for row in (law.starts, law.exit_rates))
    size = len(starts)
    inner = fmpq_mat(size, size)
    for phase, rate in enumerate(exits):
        inner[phase, phase] = -rate
    for step in law.steps:
        rate = fmpq(*ratio_of(step.rate, 3 * bits))
        inner[step.source, step.target] += rate
        inner[step.source, step.source] -= rate
    bottom = inner.charpoly()
    top = bottom - (inner + fmpq_mat(size, 1, exits) * fmpq_mat(1, size, starts)).charpoly()
    zeros, poles = _roots(top, bits), _roots(bottom, bits)
    cancelled = []
    for pole in poles:
        for zero in zeros:
            if abs(pole - zero) <= abs(pole) * 2**32 * mpmath.eps:
                common = min(poles[pole], zeros[zero])
                poles[pole] -= common
                zeros[zero] -= common
                cancelled += [pole] * common
    gain = top[top.degree()]
    powers = {**(+zeros), **{pole: -order for pole, order in (+poles).items()}}
    return Factors(mpmath.mpf(int(gain.p)) / int(gain.q), powers, cancelled)


def _roots(polynomial: Any, bits: int) -> Counter[Any]:
    found: Counter[Any] = Counter()
    with Flint(bits + 32):
        for factor, outer in polynomial.factor()[1]:
            for root, inner in factor.complex_roots():
                found[to_mpmath(root, bits)] += int(outer * inner)
    return found
