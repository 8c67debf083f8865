"""The phases of work that arrivals find in GI/E_k/1, as a truncated chain in floats.

Statements are tried on it as they are written. It knows nothing of the formulas, and its gaps take a
few values only, so that its transitions are finite sums of Poisson chances.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.stats import gamma, poisson

from derive.methods import geometric_terms as terms
from derive.papers import checks
from derive.papers.gi_erlang.setting import Setting, general
from derive.proofs import checked
from derive.steps import Evidence
from derive.values import Expr

GAPS = ({1.0: 1.0}, {0.2: 0.5, 1.0: 0.3, 3.0: 0.2})
"""The trial laws, each of mean 1: a gap, and its chance."""

ORDERS = (1, 2, 3, 5)
LOAD, THETA, Z = 0.6, 0.3, 0.9
_JOBS = 90


class PhaseChain:
    """One trial queue. State j is the phases that an arrival finds."""

    def __init__(self, gaps: dict[float, float], k: int) -> None:
        self.k, self.nu = k, k / LOAD
        self._times, self._chances = np.array(list(gaps)), np.array(list(gaps.values()))
        self.states = np.arange(_JOBS * k)
        self._ending = self.states[:, None] + k - self.states

    def psi(self, s: Any) -> Any:
        """Return the transform of the gaps."""
        return np.exp(-np.multiply.outer(s, self._times)) @ self._chances

    def _counts(self, counts: Any, theta: float) -> Any:
        """Return the chance that so many phases end in a gap, discounted at the rate theta."""
        weights = self._chances * np.exp(-theta * self._times)
        return poisson.pmf(counts[..., None], self.nu * self._times) @ weights

    def roots(self, theta: float = 0, z: float = 1) -> Any:
        """Return the roots of (3.2) in the unit disc: those of a Taylor polynomial, then polished."""
        powers = np.arange(25 * self.k + 25)
        series = np.polynomial.Polynomial(self._counts(powers, theta) * z**powers - (powers == self.k))
        found: Any = np.asarray(series.trim(1e-18).roots(), np.complex128)
        found = found[np.argsort(np.abs(found))[: self.k]]
        for _ in range(4):
            found -= series(found) / series.deriv()(found)
        return found

    @cache  # noqa: B019 (the few trial chains are themselves kept)
    def visits(self, theta: float = 0, u: float = 1) -> Any:
        """Return the sum over a busy period's arrivals of exp(-theta time) u**number, by what they find."""
        moves = u * self._counts(self._ending, theta) * (self.states > 0)
        return u * np.linalg.solve(np.eye(len(moves)) - moves.T, self.states == 0)

    @cached_property
    def found(self) -> Any:
        """The steady state."""
        return self.visits() / self.visits().sum()

    def with_jobs(self, by_phases: Any, jobs: int) -> Any:
        """Sum over the states with this many jobs."""
        return by_phases[-(-self.states // self.k) == jobs].sum()

    def density(self, by_phases: Any, wait: float) -> Any:
        """Weigh the states by the density of the wait that each of them gives."""
        return by_phases[1:] @ gamma.pdf(wait, self.states[1:], scale=1 / self.nu)

    def waits_longer(self, wait: float) -> Any:
        """Return P(W > wait)."""
        return self.found[1:] @ gamma.sf(wait, self.states[1:], scale=1 / self.nu)

    @cached_property
    def over_time(self) -> Any:
        """The fraction of time with j phases: it is 1/nu for each gap in which the j-th from last ends."""
        beyond = poisson.sf(self._ending[..., None], self.nu * self._times) @ self._chances
        busy = (self.found @ (beyond * (self._ending >= 0)) / self.nu)[1:]
        return np.append(1 - busy.sum(), busy)

    def busy_period(self, theta: float, u: float) -> Any:
        """Return E[u**N exp(-theta B)]: it ends if all the work is done before the next arrival."""
        work, rate = self.states + self.k, self.nu + theta
        ends = (self.nu / rate) ** work * (poisson.sf(work[:, None] - 1, rate * self._times) @ self._chances)
        return self.visits(theta, u) @ ends

    def known(self, s: Setting, theta: float = 0, z: float = 1) -> dict[Any, Any]:
        """Return values for the letters of the general setting."""
        roots = self.roots(theta, z)
        slope = np.polynomial.Polynomial.fromroots(roots).deriv()
        found = {
            terms.k: self.k,
            terms.nu: self.nu,
            terms.lam: 1,
            s.theta: theta,
            s.z: z,
            s.u: z**self.k,
        }
        found |= {
            s.eta: lambda j: roots[j - 1],
            s.xi: lambda j: roots[j - 1],
            s.y: lambda j: z * roots[j - 1],
        }
        return found | {s.slope: slope, s.f0: self.found[0]}


@cache
def chains() -> list[PhaseChain]:
    """Return the trial queues."""
    return [PhaseChain(gaps, k) for gaps in GAPS for k in ORDERS]


Points = Iterable[tuple[dict[Any, Any], Any]]
"""Values for the free letters of a statement, each with what the chain gives for its left side."""
Cases = Callable[[Setting, PhaseChain], Points]


def outcomes(right: Expr, cases: Cases, theta: float = 0, z: float = 1) -> list[bool]:
    """Say, case by case, whether the right side of a general statement is what the chains give."""
    s = general()
    return [
        checks.agree(checks.value(right, chain.known(s, theta, z) | point), expected)
        for chain in chains()
        for point, expected in cases(s, chain)
    ]


WHERE = (
    f"against the chain at arrivals to {checks.DIGITS} digits, for k = {', '.join(map(str, ORDERS))} at load "
    f"{LOAD}, with constant gaps and with gaps of three lengths"
)


def tried(statement: Callable[[Setting], Expr], cases: Cases, theta: float = 0, z: float = 1) -> Evidence:
    """Try an equation, in its general form, on the chains."""
    where = f"{WHERE}, at theta = {theta} and z = {z}" if theta else WHERE
    return checked(outcomes(statement(general()).rhs, cases, theta, z), where)
