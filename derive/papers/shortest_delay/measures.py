"""Sections 5 to 7: the equilibrium distribution, its coefficients, and the sums for the waiting time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np
import sympy

from derive.methods.compensation import formulas, walk
from derive.methods.compensation.series import D, F, coefficient, f, nu, p, t, tail_sum, zeta
from derive.methods.compensation.walk import alpha, beta, lam, m, n, r, z
from derive.papers.checks import agree, on_examples
from derive.papers.shortest_delay.balance import work_drifts
from derive.papers.shortest_delay.examples import WalkExample, examples
from derive.papers.shortest_delay.setting import PAPER, Proof, Setting
from derive.papers.shortest_delay.starting import is_among, roots_in_gamma
from derive.proofs import cited, defined, equation, proved, residual
from derive.statements import UnreadableError
from derive.steps import Evidence, Step
from derive.values import Expr

i = sympy.Symbol("i", integer=True, nonnegative=True)
k, x, alphas = map(sympy.IndexedBase, ("k", "x", "alpha"))
_MOST_PHASES_CHECKED = 12


def _as_in(theorem: str, says: Sequence[Expr]) -> Proof:
    return lambda *stated: cited(theorem, sympy.Tuple(*stated), sympy.Tuple(*says))


def _equilibrium(s: Setting) -> Step:
    trees = i, 1, r * (r + 1) / 2
    if s.walk.jockeying:
        says = [equation(p[m, n], sympy.Sum(k[i] * f[i, n] * alphas[i] ** m, trees))]
        return s.step(
            "equilibrium",
            says,
            "This holds in every state but (0, 0). The equations of (0, r) and of m + n < r fix the k_i "
            "and p_{0,0}.",
            "Theorem 5.1",
            _as_in(f"the count of unknowns and equations in {PAPER}", says),
            ["starting_values", "standing_waves"],
        )
    says = [equation(p[m, n], sympy.Sum(k[i] * x[i, m, n], trees))]
    return s.step(
        "equilibrium",
        says,
        "Compensating in turn on the two boundaries grows a tree from each starting value, whose terms sum "
        "to x_{i,m,n}. They converge absolutely where S(m + n) < 1 for n >= r, and where S(m + r) < 1 for "
        "n < r: so in every state with m >= 1, or with n > r. The equations of m + n < N fix the k_i and "
        "the other probabilities.",
        "Theorems 6.1 and 6.2",
        _as_in(f"the comparison with a geometric tree in Lemma 6.4 of {PAPER}, and Foster's criterion", says),
        ["starting_values", "feasible_terms", "vertical_weights", "horizontal_compensation", "index_bound"],
    )


def _folded_line(example: WalkExample) -> list[float]:
    """Return the folded probabilities of the states (m, n) for n = 0, ..., r, with m the far line."""
    table, order = example.probabilities, example.order
    at_m, at_n = np.indices(table.shape)
    gaps = abs((at_n + order) % (2 * order) - order)
    on_line = 2 * at_m + at_n == 2 * example.far_line + gaps
    return [table[on_line & (gaps == gap)].sum() for gap in range(order + 1)]


def _give_the_folded_probabilities(s: Setting, stated: Expr) -> Evidence:
    """Far from the vertical boundary, the folded probabilities are a finite sum over the starting values."""
    weight = defined(stated, k[i])

    def outcomes(example: WalkExample) -> Iterator[bool]:
        table, gaps = example.probabilities, range(example.order + 1)
        found, starts = np.zeros(len(gaps), complex), list[complex]()
        for root, unit in roots_in_gamma(example):
            if abs(root) < 1 - 1e-9 and not is_among(root**2, starts):
                starts.append(root**2)
                known = {z: root / unit, zeta: root * unit, beta: root * unit, p: lambda *at: table[at]}
                known |= {nu: 2 if is_among(unit**2, [1]) else 1, sympy.oo: table.shape[1] - 1}
                wave = [example.value(formulas.standing_wave(gap, example.order), known) for gap in gaps]
                found += example.value(weight, known) * root ** (2 * example.far_line) * np.array(wave)
        yield agree(found, _folded_line(example))

    return on_examples(
        examples(s, range(1, 4), _MOST_PHASES_CHECKED), outcomes, "against the chain solved directly"
    )


def _is_the_mean_drift(s: Setting, one_idle: Expr, stated: Expr) -> Evidence:
    """``one_idle`` is the chance that one server is idle."""
    jockeying, chance = s.walk.jockeying, sympy.Dummy()
    (empty,) = work_drifts([walk.ORIGIN])
    idle, busy = work_drifts(walk.one_busy(jockeying)), work_drifts(walk.both_busy(jockeying))
    mean = empty * p[0, 0] + idle[0] * chance + busy[0] * (1 - p[0, 0] - chance)
    return proved(
        [
            residual(stated).xreplace({one_idle: chance}) - mean,
            *(drift - drifts[0] for drifts in (idle, busy) for drift in drifts),
        ],
        "it is the mean drift of the work, which depends on the number of busy servers alone",
    )


@cache
def power_sums() -> tuple[Expr, ...]:
    """Return the sums over m >= D of alpha**m times 1, m and m (m + 1), from the geometric series."""
    plain = alpha**D / (1 - alpha)
    sums = plain, alpha * plain.diff(alpha), alpha * (alpha * plain).diff(alpha, 2)
    return tuple(
        equation(sympy.Sum(factor * alpha**m, (m, D, sympy.oo)), sympy.factor(total))
        for factor, total in zip((1, m, m * (m + 1)), sums, strict=True)
    )


def _poisson(count: Expr, mean: Expr) -> Expr:
    return sympy.exp(-mean) * mean**count / sympy.factorial(count)


def _telescoping_residuals(stated: Expr) -> list[Expr]:
    """Return what vanishes if the value of a sum from D on has the terms as its differences, and tends to 0.

    As D grows, F(D, t) tends to 1 faster than any power. What that leaves of the value must be alpha**D
    times a quadratic in D.
    """
    total = stated.lhs
    if not isinstance(total, sympy.Sum) or total.limits != ((m, D, sympy.oo),) or total.function.has(D):
        raise UnreadableError("the proof needs a sum over m >= D alone on one side")
    if any(call.args[0] != D or call.args[1].has(D) for call in stated.rhs.atoms(F)):
        raise UnreadableError("the proof needs D as the first argument of F")
    later = stated.rhs.subs(D, D + 1).replace(F, lambda _, mean: F(D, mean) + _poisson(D, mean))
    far = sympy.expand(stated.rhs.replace(F, lambda *_: sympy.S.One) / alpha**D)
    return [stated.rhs - later - total.function.subs(m, D), far.diff(D, 3)]


def _telescope(*sums: Expr) -> Evidence:
    return proved(
        (rest for stated in sums for rest in _telescoping_residuals(stated)),
        "the differences in D are the terms, and the right side tends to 0 for |alpha| < 1",
    )


def _waiting_time(s: Setting) -> Step:
    states = (n, 0, sympy.oo), (m, 0, sympy.oo)
    says = [
        equation(F(m, t), sympy.Sum(_poisson(i, t), (i, 0, m - 1))),
        equation(sympy.Symbol("EW"), sympy.Sum(m * p[m, n], *states)),
        equation(sympy.Function("P")(t), sympy.Sum(F(m, t) * p[m, n], *states)),
    ]
    return s.step(
        "waiting_time",
        says,
        "A job waits for the m phases that it finds in the shorter queue.",
        "(7.1), (7.2)",
        _as_in("Poisson arrivals see time averages", says),
        ["random_walk"],
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the equilibrium distribution and the measures."""
    largest_gap = r if s.walk.jockeying else sympy.oo
    yield _equilibrium(s)
    yield s.step(
        "coefficients",
        [equation(k[i], coefficient(largest_gap))],
        "The generating function of the folded walk has a pole at each starting value alpha_i = z zeta. "
        "Its residue gives the coefficient from the states with an idle server.",
        "",
        partial(_give_the_folded_probabilities, s),
        ["starting_values", "standing_waves"],
    )
    one_idle = sympy.Sum(p[0, n], (n, 1, largest_gap))
    yield s.step(
        "idle_servers",
        [equation(2 * p[0, 0] + one_idle, 2 - lam * r)],
        "The work does not drift in equilibrium, which gives the mean number of idle servers.",
        "",
        partial(_is_the_mean_drift, s, one_idle),
        ["random_walk"],
    )
    if s.walk.jockeying:
        return
    yield _waiting_time(s)
    yield s.step(
        "moment_sums",
        power_sums(),
        "Each term of the series for the probabilities is summed over m >= D, for |alpha| < 1: for the "
        "normalisation, for the mean wait, and for its second moment.",
        "(6.20), (7.5)",
        _telescope,
    )
    yield s.step(
        "tail_sum",
        [tail_sum()],
        "For the tail of the waiting time, each term of the series for the probabilities is summed over m "
        ">= D, for |alpha| < 1.",
        "(7.6)",
        _telescope,
    )
