"""Sections 5 to 7: the equilibrium distribution, its coefficients, and the sums for the waiting time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.series import D, F, coefficient, f, nu, p, t, tail_sum, zeta
from derive.methods.compensation.walk import alpha, beta, lam, m, n, r, z
from derive.models.shortest_delay import transitions
from derive.papers import checks
from derive.papers.shortest_delay import jockeying
from derive.papers.shortest_delay.setting import Setting
from derive.proofs import checked, cited, equation, proved, residual
from derive.steps import Step
from derive.values import Expr

i = sympy.Symbol("i", integer=True, nonnegative=True)
k, x, alphas = map(sympy.IndexedBase, ("k", "x", "alpha"))
_TRIAL_LOAD, _TRIAL_WORK, _TRIAL_LINE = 0.3, 130, 18


def _chain(order: int, rate: float, with_jockeying: bool) -> Any:
    """Return p(m, n) from the walk itself, with no arrival past some work."""
    shape = _TRIAL_WORK // 2 + 1, (order if with_jockeying else _TRIAL_WORK) + 1
    states = [state for state in np.ndindex(shape) if 2 * state[0] + state[1] <= _TRIAL_WORK]
    place = {state: index for index, state in enumerate(states)}
    flows = [(0, 0, 1.0)]
    for state in states:
        for when, speed, target in transitions(state[0], state[1], order, rate, with_jockeying):
            if when and target in place:
                moves = (place[target], place[state], speed), (place[state], place[state], -speed)
                flows += [move for move in moves if move[0] > 0]
    rows, columns, entries = zip(*flows, strict=True)
    table = np.zeros(shape)
    table[tuple(np.transpose(states))] = spsolve(
        csc_array((entries, (rows, columns))), np.eye(1, len(states))[0]
    )
    return table / table.sum()


def _coefficients_hold(order: int, with_jockeying: bool) -> bool:
    """Far from the vertical boundary, the folded probabilities are the finite sum."""
    rate = 2 * _TRIAL_LOAD / order
    table, line = _chain(order, rate, with_jockeying), 1 if with_jockeying else _TRIAL_LINE
    folded, found = np.zeros(order + 1), np.zeros(order + 1, complex)
    for (at_m, at_n), chance in np.ndenumerate(table):
        gap = abs((at_n + order) % (2 * order) - order)
        folded[gap] += chance * (2 * at_m + at_n == 2 * line + gap)
    for a, b in jockeying.starting_pairs(order, rate):
        known = {
            z: a,
            zeta: b,
            beta: b,
            lam: rate,
            r: order,
            nu: 1 + (abs(a - b) < 1e-9),
            p: lambda *at: table[at],
        }
        weight = (
            checks.value(coefficient(sympy.Integer(min(table.shape[1] - 1, 60))), known) * (a * b) ** line
        )
        found += [
            weight * checks.value(formulas.standing_wave(gap, order), known) for gap in range(order + 1)
        ]
    return checks.agree(found, folded)


def power_sums() -> list[Expr]:
    """Return the sums over m >= D of alpha**m times 1, m and m (m + 1), from the geometric series."""
    plain = alpha**D / (1 - alpha)
    sums = plain, alpha * plain.diff(alpha), alpha * (alpha * plain).diff(alpha, 2)
    return [
        equation(sympy.Sum(factor * alpha**m, (m, D, sympy.oo)), sympy.factor(total))
        for factor, total in zip((1, m, m * (m + 1)), sums, strict=True)
    ]


def _poisson(count: Expr, mean: Expr) -> Expr:
    return sympy.exp(-mean) * mean**count / sympy.factorial(count)


def _telescoped(stated: Expr) -> list[Expr]:
    """Return what vanishes if a sum from D on has its terms as differences, and tends to 0.

    F tends to 1 faster than any power, and what that leaves must be alpha**D times a quadratic.
    """
    later = stated.rhs.subs(D, D + 1).replace(F, lambda _, mean: F(D, mean) + _poisson(D, mean))
    far = sympy.expand(stated.rhs.replace(F, lambda *_: sympy.S.One) / alpha**D)
    return [stated.rhs - later - stated.lhs.function.subs(m, D), far.diff(D, 3)]


def _idle_servers() -> Expr:
    """Return the mean drift of the work, which is zero in equilibrium."""
    empty, one_idle, busy = (
        at.drift(lambda m, n: 2 * m + n) for at in (walk.ORIGIN, walk.VERTICAL, walk.INTERIOR)
    )
    some = sympy.Symbol("q")
    return empty * p[0, 0] + one_idle * some + busy * (1 - p[0, 0] - some)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the equilibrium distribution and the measures."""
    trees, finite = (i, 1, r * (r + 1) / 2), s.model.jockeying
    if finite:
        yield s.step(
            "equilibrium",
            [equation(p[m, n], sympy.Sum(k[i] * f[i, n] * alphas[i] ** m, trees))],
            "This holds in every state but (0, 0). The equations of (0, r) and of m + n < r fix the k_i "
            "and p_{0,0}.",
            "Theorem 5.1",
            lambda: cited("the paper's count of unknowns and equations"),
        )
    else:
        yield s.step(
            "equilibrium",
            [equation(p[m, n], sympy.Sum(k[i] * x[i, m, n], trees))],
            "Compensating in turn on the two boundaries grows a tree from each starting value, whose terms "
            "sum to x_{i,m,n}. This holds wherever they converge; the equations of m + n < N fix the k_i "
            "and the rest.",
            "Theorem 6.2",
            lambda: cited("the paper's main result, which rests on Foster's criterion"),
        )
    yield s.step(
        "coefficients",
        [equation(k[i], coefficient(r if finite else sympy.oo))],
        "The generating function of the folded walk has a pole for each starting value alpha_i = z zeta, "
        "and its residue gives k_i from the states with an idle server. Here nu is 2 if z = zeta, and 1 "
        "otherwise.",
        "",
        lambda: checked(
            (_coefficients_hold(order, finite) for order in (1, 2, 3)),
            f"against the chain solved directly, for r = 1 to 3 at load {_TRIAL_LOAD}, to {checks.DIGITS} "
            "digits",
        ),
    )
    some = sympy.Sum(p[0, n], (n, 1, r if finite else sympy.oo))
    idle = equation(2 * p[0, 0] + some, 2 - lam * r)
    yield s.step(
        "idle_servers",
        [idle],
        "The work does not drift in equilibrium, which gives the mean number of idle servers.",
        "",
        lambda: proved(
            [residual(idle).subs(some, sympy.Symbol("q")) - _idle_servers()], "it is the mean drift"
        ),
    )
    if finite:
        return
    states = (n, 0, sympy.oo), (m, 0, sympy.oo)
    yield s.step(
        "waiting_time",
        [
            equation(F(m, t), sympy.Sum(_poisson(i, t), (i, 0, m - 1))),
            equation(sympy.Symbol("EW"), sympy.Sum(m * p[m, n], *states)),
            equation(sympy.Function("P")(t), sympy.Sum(F(m, t) * p[m, n], *states)),
        ],
        "A job waits for the m phases that it finds in the shorter line. P(t) is the chance that it waits "
        "longer than t.",
        "(7.1), (7.2)",
        lambda: cited("Poisson arrivals see time averages"),
    )
    sums, tail = power_sums(), tail_sum()
    telescopes = "the differences in D are the terms, and the right side tends to 0 for |alpha| < 1"
    yield s.step(
        "moment_sums",
        sums,
        "With D = N - r, each term of the series is summed over m >= D: for the normalisation, for the mean "
        "wait, which is A(alpha) of the paper, and for the second moment.",
        "(6.20), (7.5)",
        lambda: proved((rest for stated in sums for rest in _telescoped(stated)), telescopes),
    )
    yield s.step(
        "tail_sum",
        [tail],
        "The same for the tail of the waiting time: B(alpha) of the paper.",
        "(7.6)",
        lambda: proved(_telescoped(tail), telescopes),
    )
