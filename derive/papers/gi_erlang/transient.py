"""Section 3: Conolly's formula for the arrivals within a busy period, and what follows from it."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from derive.methods import geometric_terms as terms
from derive.papers.gi_erlang.phase_chain import THETA, PhaseChain, Points, Z, tried
from derive.papers.gi_erlang.roots import balance_residuals, root_equation
from derive.papers.gi_erlang.setting import PAPER, Setting
from derive.proofs import equation, proved
from derive.steps import Step
from derive.values import Expr


def _combined(s: Setting, term: Expr) -> Expr:
    """Weigh a formula of ``geometric_terms`` as Conolly does, with z xi for its eta."""
    y = s.z * s.xi[s.s]
    return s.z * s.over_roots(s.at(term * terms.eta ** (terms.k - 1), y) / s.slope(s.xi[s.s]))


def conolly(s: Setting) -> Expr:
    """Return (3.1). An arrival that finds m jobs, the first in phase i, finds m k - i + 1 phases."""
    return equation(s.named("F", s.m, s.i), _combined(s, terms.eta ** (s.m * terms.k - s.i + 1)))


def conolly_cases(s: Setting, chain: PhaseChain) -> Points:
    """Yield the left side of (3.1)."""
    for m in (1, 2, 4):
        for i in range(1, chain.k + 1):
            yield {s.m: m, s.i: i}, chain.visits(THETA, Z**chain.k)[m * chain.k - i + 1]


def jobs_found(s: Setting) -> Expr:
    """Return (3.6)."""
    return equation(
        s.named("F", s.m),
        _combined(s, terms.eta ** ((s.m - 1) * terms.k) * terms.shares().found),
    )


def waiting_density(s: Setting) -> Expr:
    """Return (3.7)."""
    rate = terms.decay_rate()
    return equation(
        s.named("G", s.t),
        _combined(s, terms.shares().waits * rate * sympy.exp(-rate * terms.t)),
    )


def _summed_residual(
    s: Setting, statement: Expr, weight: Expr, phases_found: tuple[Expr, Expr]
) -> list[Expr]:
    """Sum one root's term of (3.1) over a range of phases j + 1, and compare it with a statement's."""
    j, y = sympy.Dummy("j", integer=True, nonnegative=True), terms.eta

    def one_root(side: Expr) -> Expr:
        return sympy.expand_power_base(side.replace(sympy.Sum, lambda term, _: term).subs(s.xi[s.s], y / s.z))

    term = one_root(conolly(s).rhs).subs(s.i, s.m * s.k - j)
    constant, varying = sympy.expand_power_exp(term * weight.subs(s.j, j)).as_independent(j)
    return [constant * terms.total(varying, j, *phases_found) - one_root(statement.rhs)]


def busy_period(s: Setting) -> Expr:
    """Return E[u**N exp(-theta B)]."""
    w = 1 + s.theta / s.nu
    return equation(
        s.named("Phi", s.theta, s.u), 1 - (w**s.k - s.u) / sympy.Product(w - s.y[s.s], (s.s, 1, s.k))
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield section 3."""
    yield Step(
        "discounted_roots",
        s.arrivals.explained(root_equation(s, s.arrivals.psi, s.theta, s.z)),
        "Discount time at the rate theta, and mark each arrival with z^k. The same substitution, of (x "
        "z)^j, gives this equation. Its k roots in the unit disc are xi_1, ..., xi_k, and H is now their "
        "polynomial.",
        f"{PAPER}, (3.2)",
        lambda: proved(
            balance_residuals(s, s.theta, s.z), "(x z)^j is put in the discounted balance equation"
        ),
    )
    yield Step(
        "conolly_formula",
        conolly(s),
        "F(m, i) sums exp(-theta t) z^((n+1)k) over a busy period, for the arrival number n + 1, at time "
        "t, if it finds m jobs and the first of them in phase i. The formula is cited from Conolly, and "
        "checked here.",
        f"Conolly (1960), (3.19), as quoted by {PAPER}, (3.1)",
        lambda: tried(conolly, conolly_cases, THETA, Z),
    )
    block = ((s.m - 1) * s.k, s.m * s.k - 1)
    yield Step(
        "jobs_found",
        jobs_found(s),
        "Sum Conolly's formula over the phase i.",
        f"{PAPER}, (3.4) and (3.6)",
        lambda: proved(
            _summed_residual(s, jobs_found(s), sympy.S.One, block),
            "each root's term of Conolly's formula is summed",
        ),
    )
    erlang = s.nu * sympy.exp(-s.nu * s.t) * (s.nu * s.t) ** s.j / sympy.factorial(s.j)
    yield Step(
        "waits_in_a_busy_period",
        waiting_density(s),
        "An arrival that finds j phases has an Erlang wait of order j. G(t) sums its density at t, "
        "weighted as F is.",
        f"{PAPER}, (3.5) and (3.7)",
        lambda: proved(
            _summed_residual(s, waiting_density(s), erlang, (0, sympy.oo)),
            "each root's term of Conolly's formula is summed",
        ),
    )
    yield Step(
        "busy_period",
        sympy.Tuple(busy_period(s), equation(s.y[s.s], s.z * s.xi[s.s]), equation(s.u, s.z**s.k)),
        "Phi is the mean of u^N exp(-theta B), for a busy period of length B that serves N jobs. It ends "
        "when the work that an arrival leaves is done before the next one. Summing Conolly's formula over "
        "that gives a partial fraction expansion, of 1/H.",
        f"from {PAPER}, (3.1)",
        lambda: tried(busy_period, lambda _, chain: [({}, chain.busy_period(THETA, Z**chain.k))], THETA, Z),
    )
