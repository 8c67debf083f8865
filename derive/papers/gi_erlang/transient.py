"""Section 3: Conolly's formula for the arrivals within a busy period, and what follows from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from derive.methods import geometric_terms as terms
from derive.papers.gi_erlang.examples import against_the_chain
from derive.papers.gi_erlang.roots import balances, root_equation
from derive.papers.gi_erlang.setting import PAPER, Setting
from derive.papers.instances import one_term
from derive.papers.wording import counted
from derive.proofs import confirmed, defined, equation, proved
from derive.steps import Evidence, Step
from derive.values import Expr


def _combined(s: Setting, term: Expr) -> Expr:
    """Sum a formula of ``geometric_terms`` over the roots with Conolly's weights, and z xi for its eta."""
    y = s.z * s.xi[s.s]
    return s.z * s.over_roots(s.at(term * terms.eta ** (terms.k - 1), y) / s.slope(s.xi[s.s]))


def conolly(s: Setting) -> Expr:
    """Return (3.1). An arrival that finds m jobs, the first in phase i, finds m k - i + 1 phases."""
    return equation(s.named("F", s.m, s.i), _combined(s, terms.eta ** (s.m * terms.k - s.i + 1)))


def jobs_found(s: Setting) -> Expr:
    """Return (3.6)."""
    return equation(
        s.named("F", s.m), _combined(s, terms.eta ** ((s.m - 1) * terms.k) * terms.shares().found)
    )


def waiting_density(s: Setting) -> Expr:
    """Return (3.7)."""
    rate = terms.decay_rate()
    return equation(s.named("G", s.t), _combined(s, terms.shares().waits * rate * sympy.exp(-rate * terms.t)))


def _sums_conollys_formula(
    s: Setting,
    formula: Callable[[Setting], Expr],
    statement: Expr,
    weight: Expr,
    limits: tuple[Expr | int, Expr],
) -> Evidence:
    """Sum one root's term of (3.1), times a weight, over the j + 1 phases found, with j within the limits."""
    j, y = sympy.Dummy("j", integer=True, nonnegative=True), terms.eta

    def one_root(side: Expr) -> Expr:
        return sympy.expand_power_base(one_term(side, s.s, s.k).subs(s.xi[s.s], y / s.z))

    def proof() -> Evidence:
        term = one_root(conolly(s).rhs).subs(s.i, s.m * s.k - j)
        constant, varying = sympy.expand_power_exp(term * weight.subs(s.j, j)).as_independent(j)
        difference = constant * terms.total(varying, j, *limits) - one_root(
            defined(statement, formula(s).lhs)
        )
        return proved([difference], "each root's term of Conolly's formula is summed")

    return confirmed(proof, against_the_chain(s, formula, statement, discounted=True))


def busy_period(s: Setting) -> Expr:
    """Return E[u**N exp(-theta B)], and what its letters stand for."""
    w = 1 + s.theta / s.nu
    transform = 1 - (w**s.k - s.u) / sympy.Product(w - s.y[s.s], (s.s, 1, s.k))
    return sympy.Tuple(
        equation(s.named("Phi", s.theta, s.u), transform),
        equation(s.y[s.s], s.z * s.xi[s.s]),
        equation(s.u, s.z**s.k),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield section 3."""
    yield Step(
        "discounted_roots",
        s.arrivals.explained(root_equation(s, s.arrivals.psi, s.theta, s.z)),
        "Within a busy period, discount time at the rate theta and mark each arrival. The characteristic "
        f"equation then becomes this one, which has {counted(s.k, 'root')} in the unit disc.",
        f"{PAPER}, (3.2)",
        lambda statement: balances(s, statement, s.theta, s.z),
        rests_on=("phase_completions",),
    )
    yield Step(
        "conolly_formula",
        conolly(s),
        "This is Conolly's formula for the arrivals within one busy period, for m >= 1. It is not derived "
        "here, but checked.",
        f"Conolly (1960), (3.19), as quoted by {PAPER}, (3.1)",
        lambda statement: against_the_chain(s, conolly, statement, discounted=True),
        rests_on=("discounted_roots",),
    )
    block = ((s.m - 1) * s.k, s.m * s.k - 1)
    yield Step(
        "jobs_found",
        jobs_found(s),
        f"For m >= 1, {'this is' if s.k == 1 else 'sum over the phase of service in'} Conolly's formula for "
        "what arrivals find in a busy period.",
        f"{PAPER}, (3.4) and (3.6)",
        lambda statement: _sums_conollys_formula(s, jobs_found, statement, sympy.S.One, block),
        rests_on=("conolly_formula",),
    )
    erlang = s.nu * sympy.exp(-s.nu * s.t) * (s.nu * s.t) ** s.j / sympy.factorial(s.j)
    yield Step(
        "waits_in_a_busy_period",
        waiting_density(s),
        "An arrival that finds work has an Erlang wait, with one stage for each phase of that work. Sum "
        "its density over what arrivals find in a busy period.",
        f"{PAPER}, (3.5) and (3.7)",
        lambda statement: _sums_conollys_formula(s, waiting_density, statement, erlang, (0, sympy.oo)),
        rests_on=("conolly_formula",),
    )
    yield Step(
        "busy_period",
        busy_period(s),
        "A busy period ends when the work that an arrival leaves is done before the next one comes. "
        "Summing over what that arrival finds gives partial fractions, which add up to this.",
        f"from {PAPER}, (3.1)",
        lambda statement: against_the_chain(s, busy_period, statement, discounted=True),
        rests_on=("conolly_formula",),
    )
