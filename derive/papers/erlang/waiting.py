"""Beyond the paper: the equations of the weights, and the waiting time, for any number of servers.

The paper says in the proof of Theorem 1 which equations fix the weights, and solves them for one server.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.checks import numbered
from derive.papers.erlang import balance, combination, products, reduction
from derive.papers.erlang.examples import ErlangExample, check
from derive.papers.erlang.setting import PAPER, Setting
from derive.proofs import cancelled, defined, equation, residual
from derive.steps import Evidence, Step
from derive.values import Expr

_TIMES = (0, 0.4, 1.5)
"""Where the tail of the wait is checked, in mean times between two completions."""


def _labelled(s: Setting, expr: Expr) -> Expr:
    """Give every factor beta_i the label j."""
    beta = s.letters.indexed("beta")
    return expr.xreplace({x: beta[(*x.indices, s.j)] for x in expr.atoms(sympy.Indexed) if x.base == beta})


def _over_products(s: Setting, term: Expr) -> Expr:
    return sympy.Sum(term, (s.j, 1, combination.count(s)))


def _arrival_terms(s: Setting) -> tuple[Expr, Expr]:
    """Return the term that (2) has and (3) lacks, and the term that (3) has and (2) lacks, over lambda."""
    _, second, third = (set(sympy.Add.make_args(e.rhs)) for e in balance.equations(s))
    rate = s.arrival.restart.rate
    return sympy.Add(*(second - third)) / rate, sympy.Add(*(third - second)) / rate


def missing_flow(s: Setting) -> Expr:
    """Return the flow that (2) has and (3) lacks, over lambda, for product j with n_-1 = k and n_0 = 0."""
    n = s.letters.indexed("n")
    here = reduction.product_form(s).subs({n[-1]: s.k, n[0]: 0})
    return _labelled(s, sympy.powsimp(reduction.inserted(s, _arrival_terms(s)[0]) * here))


def _boundary(s: Setting) -> Expr:
    a, beta, mass = (s.letters.indexed(name) for name in ("a", "beta", "B"))
    j, m = s.j, s.letters.index("m")
    stages = s.product_over_servers(sympy.Sum(beta[s.i, j] ** m, (m, 1, s.r)))
    saturated = a[j] * mass[j] * sympy.Sum(beta[-1, j] ** m, (m, 1, s.k)) / (1 - beta[0, j])
    return sympy.Tuple(
        equation(_over_products(s, a[j] * missing_flow(s)), _arrival_terms(s)[1]),
        equation(s.letters.symbol("P_I") + _over_products(s, saturated), 1),
        equation(mass[j], stages),
    )


@lru_cache(maxsize=16)
def _letters(example: ErlangExample) -> dict[Expr, Any]:
    """Return the values of the letters, each found by a sum over the chain's states or from its law."""
    s, chain = example.setting, example.chain
    factors, a = combination.labelled(example), combination.weights(example)
    first_level = example.saturated[example.saturated[:, 1] == 0]
    arriving = first_level[first_level[:, 0] == 1]
    mass = combination.powers(factors[:, 2:], arriving[:, 2:]).sum(axis=0)
    found = example.k * a * combination.powers(factors, arriving).sum(axis=0) / (1 - factors[:, 1])
    # Without arrivals the mass of a product leaves only by the completions with nobody waiting.
    ending = np.sum(arriving[:, 2:] == 1, axis=1) @ combination.powers(factors[:, 2:], arriving[:, 2:])
    decay = float(example.mu) * ending * (1 - factors[:, 1]) / mass
    by_label = {"B": mass, "g": found, "theta": decay}
    return {
        **example.known,
        **combination.solution(example),
        **{s.letters.indexed(name): numbered(row) for name, row in by_label.items()},
        s.letters.symbol("P_I"): chain.number()[: example.c].sum(),
        s.letters.function("Wbar"): lambda t: chain.wait_tail(complex(t).real),
        s.letters.mean("W"): chain.mean_queue * example.k / float(example.lam),  # Little's law
    }


def _labels(example: ErlangExample) -> dict[Expr, Iterable[float]]:
    return {example.setting.j: range(1, len(combination.labelled(example)) + 1)}


def _boundary_holds(example: ErlangExample, statement: Expr) -> bool:
    vectors = example.saturated
    boundary = vectors[(vectors[:, 0] == example.k) & (vectors[:, 1] == 0)]
    return checks.holds(statement, _letters(example) | example.at(boundary), _labels(example))


def _decay(s: Setting) -> Expr:
    """Return the rate of decay of a product, from the servers' terms of (6) and from its arrival terms."""
    theta, six = s.letters.symbol("theta"), sympy.expand_mul(residual(reduction.lemma_2(s)[0]))
    servers, arrivals = six.as_independent(s.lam, as_Add=True)
    return sympy.Tuple(equation(theta, servers), equation(theta, -sympy.factor(arrivals)))


def _prove_decay(s: Setting, statement: Expr) -> Evidence:
    """Switch off the arrivals in (1). What is left of it is the net rate out, over the product."""
    factors, theta = products.parametrised(s).factors, s.letters.symbol("theta")
    balanced = products.left_of_the_balance(s, factors)[0]
    outflow = balanced.subs(s.lam, 0)
    first, second = (
        products.collected(s, products.with_factors(s, defined(relation, theta), factors))
        for relation in statement
    )
    # The second form differs from the first by the whole of (1), which the product satisfies.
    return cancelled(
        [outflow - first, outflow - second - balanced],
        "the product times exp(-theta t) solves the forward equations without arrivals",
    )


def _wait(s: Setting) -> Expr:
    a, beta, mass, g, theta = (s.letters.indexed(name) for name in ("a", "beta", "B", "g", "theta"))
    j, t = s.j, s.letters.symbol("t", nonnegative=True)
    return sympy.Tuple(
        equation(s.letters.function("Wbar")(t), _over_products(s, g[j] * sympy.exp(-theta[j] * t))),
        equation(s.letters.mean("W"), _over_products(s, g[j] / theta[j])),
        equation(g[j], s.k * a[j] * beta[-1, j] * mass[j] / (1 - beta[0, j])),
        equation(theta[j], _labelled(s, _decay(s)[1].rhs)),
    )


def _wait_holds(example: ErlangExample, statement: Expr) -> bool:
    t = example.setting.letters.symbol("t", nonnegative=True)
    times = [time * example.r / (example.c * float(example.mu)) for time in _TIMES]
    return checks.holds(statement, _letters(example), _labels(example) | {t: times})


def steps(s: Setting) -> Iterator[Step]:
    """Yield the equations of the weights, and the law of the wait."""
    states = "n_0 = 0" if s.k == 1 else "n_{-1} = k and n_0 = 0"
    found = "Poisson arrivals find the steady state."
    if s.k != 1:
        found = "Jobs arrive from the states with one arrival stage left, which have the mass 1/k."
    yield balance.idle_step(s)
    yield Step(
        "boundary_weights",
        _boundary(s),
        f"Put the product forms into the balance of each state with {s.all_busy} and {states}. Only the "
        "terms of the arrivals are left, which is the first equation. With the balance of the idle states "
        "and a total mass of 1, this linear system fixes the weights.",
        f"{PAPER}, the proof of Theorem 1; written out here",
        check(
            s, _boundary, _boundary_holds, "the weights that give the Markov chain's solution satisfy these"
        ),
        rests_on=["theorem_1", "idle_equations"],
    )
    yield Step(
        "decay_rate",
        _decay(s),
        f"Switch off the arrivals. With {s.all_busy}, a product form then keeps its shape and decays at the "
        "rate theta. The two expressions are equal because it satisfies the balance equations.",
        f"{PAPER}, (1) and Lemma 3; carried further here",
        lambda statement: _prove_decay(s, statement),
        rests_on=["lemma_3"],
    )
    yield Step(
        "waiting_time",
        _wait(s),
        f"{found} A job waits longer than t if those that it found keep {s.all_busy} for that long, and "
        "later arrivals play no part in that.",
        f"{PAPER}, Theorem 1; carried further here",
        check(s, _wait, _wait_holds, "against the tail at three times and the mean in the Markov chain"),
        rests_on=["boundary_weights", "decay_rate"],
    )
