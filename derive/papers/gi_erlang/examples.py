"""Checks of the statements on GI/E_k/1, on the chain at arrivals of the model itself where that is small.

The model's symbols get numbers that give a moderate load. Doubles solve the chain for one server with up to
12 stages, and for several with up to 21 product forms, at loads up to 0.95 that leave the roots well apart.
Gaps whose transform is not elementary (Weibull, Lomax, lognormal, an undefined one, more than 200 samples)
are replaced by simple gaps of the same mean. Where the chain is out of reach, the formula for any k is
checked for k = 1, 2, 3 and 5. The statements for several servers are always checked on three fixed queues as
well.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.checks import numbered
from derive.papers.gi_erlang.gaps import is_elementary, other_gaps
from derive.papers.gi_erlang.phase_chain import PhaseChain, phase_chain
from derive.papers.gi_erlang.setting import Setting
from derive.papers.instances import instances, with_limits
from derive.statements import relations, substituted
from derive.steps import Evidence
from derive.values import Expr

THETA, Z = 0.3, 0.9
"""The discount rate, in units of the arrival rate, and the mark z at which section 3 is checked."""

_ORDERS = (1, 2, 3, 5)
_MOST_STAGES = 12
_WAITS = (0.1, 1.5)
_MARK, _LENGTH = sympy.Dummy(), sympy.Dummy(integer=True)


class ChainExample(checks.Example):
    """A queue with a value from its chain for every letter, in the steady state or within a busy period."""

    def __init__(
        self, description: str, s: Setting, values: dict[Expr, Expr], chain: PhaseChain, discounted: bool
    ) -> None:
        self.chain, k = chain, chain.k
        theta, z = (THETA * chain.lam, Z) if discounted else (0.0, 1.0)
        self.roots = roots = chain.roots(theta, z)
        known = checks.in_floats(values)
        known[s.slope] = np.polynomial.Polynomial.fromroots(roots).deriv()
        if discounted:
            known |= {s.theta: theta, s.z: z, s.u: z**k, s.xi: numbered(roots), s.y: numbered(z * roots)}
            known |= _in_a_busy_period(s, chain, theta, z**k)
        else:
            known |= {s.eta: numbered(roots), **_in_the_steady_state(s, chain)}
        stages, waits = range(1, k + 1), [wait / chain.lam for wait in _WAITS]
        ranges: checks.Ranges = {s.s: stages, s.i: stages, s.j: range(2 * k + 2), s.m: (1, 2, 4), s.t: waits}
        super().__init__(description, known, ranges)


def _in_a_busy_period(s: Setting, chain: PhaseChain, theta: float, u: float) -> dict[Expr, Any]:
    visits, function = chain.visits(theta, u), s.letters.function

    def found(jobs: int, phase: int | None = None) -> float:
        return chain.with_jobs(visits, jobs) if phase is None else float(visits[jobs * chain.k - phase + 1])

    return {
        function("F"): found,
        function("G"): lambda t: chain.density(visits, np.real(t)),
        function("Phi"): cache(lambda theta, u: chain.busy_period(np.real(theta), np.real(u))),
    }


def _in_the_steady_state(s: Setting, chain: PhaseChain) -> dict[Expr, Any]:
    letters, found = s.letters, chain.found
    means = {
        "W": found @ chain.states / chain.nu,
        "N": chain.visits().sum(),
        "B": (1 - chain.over_time[0]) / (chain.lam * found[0]),
    }
    return {
        s.f0: found[0],
        letters.indexed("pi"): numbered(found, 0),
        letters.indexed("f"): lambda m: chain.with_jobs(found, m),
        letters.indexed("p"): lambda m: chain.with_jobs(chain.over_time, m),
        letters.function("g"): lambda t: chain.density(found, np.real(t)),
        letters.function("Wbar"): lambda t: chain.waits_longer(np.real(t)),
        **{letters.mean(name): mean for name, mean in means.items()},
    }


@lru_cache(maxsize=8)
def examples(s: Setting, discounted: bool) -> list[ChainExample]:
    """Return queues with the model's k and rates. The list is empty if floats cannot solve their chains.

    They have the model's gaps too if the transform is elementary, and otherwise other gaps of the same mean.
    """
    found, cases = [], instances(s.model, _ORDERS)
    for place, instance in enumerate(cases):
        gaps, k = instance.model.gap_law, int(s.k.xreplace(instance.values))
        nu = float(s.decay_from_transitions(sympy.S.Zero).xreplace(instance.values))
        if k > _MOST_STAGES:
            continue
        laws = {instance.description: gaps}
        if not is_elementary(gaps):
            start = f"k = {k} at load {float(s.model.load.xreplace(instance.values)):.3g}"
            if not s.model.symbols:
                start = "this model's k and rates"
            others = [(f"{start} with {name}", law) for name, law in other_gaps(instance.mean_gap).items()]
            laws = dict(others if len(cases) == 1 else [others[place % 2]])
        for description, law in laws.items():
            if (chain := phase_chain(law, k, nu)).well_conditioned:
                found.append(ChainExample(description, s, instance.values, chain, discounted))
    return found


def _term_by_term(s: Setting, statement: Expr) -> Expr:
    """Return a statement with a marked term for each sum over the roots, and products of any length."""
    lines = []
    for relation in relations(statement):
        sums = relation.atoms(sympy.Sum) if s.s not in relation.free_symbols else ()
        terms = {total: _MARK * total.function for total in sums if total.limits == ((s.s, 1, s.k),)}
        lines.append(substituted(relation, terms))
    return with_limits(sympy.Tuple(*lines), dict.fromkeys((s.s, s.r), (s.k, _LENGTH)))


ChainTest = Callable[[Setting, ChainExample, Expr], bool]
"""Says whether a statement in the letters of a setting holds in an example."""


def against_the_chain(
    s: Setting,
    formula: Callable[[Setting], Expr],
    statement: Expr,
    *,
    discounted: bool = False,
    test: ChainTest | None = None,
) -> Evidence:
    """Check a statement on the model's chain.

    If floats cannot solve that, the statement must be the model's case of ``formula``, written with symbols
    for k and the rates. That formula is then checked on smaller queues.
    """
    what = "against the chain at arrivals"
    if discounted:
        what += f", at z = {Z} and theta = {THETA} times the arrival rate"
    setting, claim = s, statement
    if not examples(s, discounted):
        setting, claim = s.general, formula(s.general)
        checks.confirm_formula(_term_by_term(s, statement), _term_by_term(s, s.case_of(claim)))
        what = f"it is the model's case of a formula for any k and rates, which holds {what}"
    return checks.on_examples(
        examples(setting, discounted), lambda e: test(setting, e, claim) if test else e.holds(claim), what
    )
