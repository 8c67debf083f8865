"""What one geometric term contributes to each law of GI/E_k/1.

The work that an arrival finds is X exponential phases of rate nu, and P(X = j) is a sum of terms
``eta**j``. Everything here is summed from that and from the model's two kinds of transition: an
arrival adds k phases, and a phase ends at rate nu.
"""

from __future__ import annotations

from functools import cache
from typing import Generic, NamedTuple, TypeVar

import sympy

from derive.values import Expr

eta = sympy.Symbol("eta")
gap, w_gap = sympy.symbols("gap w_gap")
"""Symbols for 1 - eta and 1 - eta**k. A kernel takes them as arguments, since subtracting loses digits."""

k = sympy.Symbol("k", integer=True, positive=True)
nu, lam, t = sympy.symbols("nu lambda t", positive=True)


def total(term: Expr, index: Expr, first: Expr | int, last: Expr | int) -> Expr:
    """Return the sum of a power series in eta, in the form that holds for |eta| < 1."""
    found = sympy.summation(term, (index, first, last))
    return found.replace(sympy.Piecewise, lambda *pieces: next(e for e, when in pieces if when.subs(eta, 0)))


def _in_gaps(expr: Expr) -> Expr:
    w = sympy.Dummy("w")
    factors = sympy.factor(sympy.expand_power_exp(expr).subs(eta**k, w))
    return factors.xreplace({eta - 1: -gap, w - 1: -w_gap, w: eta**k})


@cache
def decay_rate() -> Expr:
    """Return x for which E[eta**(phases that end in a time t)] = exp(-x t), with the server kept busy."""
    j = sympy.Dummy("j", integer=True, nonnegative=True)
    chance = sympy.exp(-nu * t) * sympy.summation((nu * t * eta) ** j / sympy.factorial(j), (j, 0, sympy.oo))
    return _in_gaps(-chance.diff(t) / chance)


def run(first: Expr | int, last: Expr | int) -> Expr:
    """Return the sum of ``eta**j`` from ``first`` to ``last``."""
    j = sympy.Dummy("j", integer=True)
    return total(eta**j, j, first, last)


_Share = TypeVar("_Share")


class Shares(NamedTuple, Generic[_Share]):
    """The part of each quantity that comes from the term ``eta**j``. Below, w is ``eta**k``."""

    waits: _Share
    """P(X >= 1). Of P(W > t) it is this times exp(-decay_rate t)."""
    found: _Share
    """The chance that an arrival finds one job; for m jobs, times ``w**(m - 1)``."""
    phases: _Share
    """The fraction of time with j >= k phases of work, over ``eta**(j - k)``."""
    present: _Share
    """The fraction of time with two jobs; with m >= 2 jobs, times ``w**(m - 2)``."""


@cache
def shares() -> Shares[Expr]:
    """Return what the term ``eta**j`` adds to each quantity, by summing it over the numbers of phases j."""
    # Work falls from j to j - 1 as often as arrivals lift it from j - k .. j - 1 to j or more.
    phases = lam / nu * run(0, k - 1)
    found = run(1, k)
    parts = (run(1, sympy.oo), found, phases, phases * found)
    return Shares(*map(_in_gaps, parts))
