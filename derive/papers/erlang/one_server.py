"""Section 6: E_k/E_r/1, equations (19)-(26). The weights solve a Vandermonde system."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import sympy

from derive.methods import vandermonde
from derive.papers import checks
from derive.papers.erlang import balance, combination, products
from derive.papers.erlang.setting import PAPER, Setting, tried
from derive.proofs import equation, in_the_roots
from derive.steps import Evidence, Step
from derive.values import Expr


class Weights(NamedTuple):
    """The boundary equations for 0 < n_1 < r, their solution (22), (23), and the constant (26)."""

    boundary: Expr
    weight: Expr
    idle: Expr
    constant: Expr


def _labelled(s: Setting, expr: Expr) -> Expr:
    beta, j = s.letters.indexed("beta"), s.letters.index("j")
    return expr.xreplace({beta[i]: beta[i, j] for i in (-1, 0, 1)})


def _missing_flow(s: Setting) -> Expr:
    """Return the flow that (2) has and (3) lacks, for one product, over the arrival rate."""
    (_, second, third), nu, n = balance.equations(s), balance.Notation.of(s).nu, s.letters.indexed("n")
    ratio = products.inserted(s, (second.rhs - third.rhs).subs(nu[1], 0)) / s.arrival.restart.rate
    return _labelled(s, sympy.powsimp(ratio * products.product_form(s).subs({n[-1]: s.k, n[0]: 0})))


def weights(s: Setting) -> Weights:
    """Derive the weights of a setting with one server."""
    a, beta, n = (s.letters.indexed(name) for name in ("a", "beta", "n"))
    j, constant, flow = s.letters.index("j"), s.letters.symbol("C"), _missing_flow(s)
    every = (j, 1, s.r)
    nodes = vandermonde.Family(lambda i: beta[1, i], s.r, index=s.i)
    weight = vandermonde.null_weight(nodes, j, first=1) / (constant * flow.subs(n[1], 0))
    return Weights(
        equation(sympy.Sum(a[j] * flow, every), 0),
        equation(a[j], weight),
        equation(balance.Notation.of(s).p(1, 0, 0), sympy.Sum(a[j] * flow.subs(n[1], s.r), every)),
        equation(constant, s.k / sympy.Product(1 - beta[1, s.i], (s.i, 1, s.r))),
    )


def _with_weights(s: Setting, found: Weights, expr: Expr) -> Expr:
    """Write out a sum over the products, with (22), (26) and beta_0 = beta_1**r."""
    a, beta, j = s.letters.indexed("a"), s.letters.indexed("beta"), s.letters.index("j")
    labels = range(1, s.r + 1)
    solved = expr.doit().xreplace({a[i]: found.weight.rhs.subs(j, i).doit() for i in labels})
    return solved.subs(found.constant.lhs, found.constant.rhs.doit()).xreplace(
        {beta[0, i]: beta[1, i] ** s.r for i in labels}
    )


def _boundary_residuals(s: Setting) -> list[Expr]:
    found, n = weights(s), s.letters.indexed("n")
    return [_with_weights(s, found, found.boundary.lhs.subs(n[1], left)) for left in range(1, s.r)]


def _normalisation_residuals(s: Setting) -> list[Expr]:
    found, j, n = weights(s), s.letters.index("j"), s.letters.indexed("n")
    term = s.letters.indexed("a")[j] * _labelled(s, products.product_form(s)).subs({n[-1]: 1, n[0]: 0})
    level = sympy.Add(*(term.subs(n[1], left) for left in range(1, s.r + 1)))
    busy = sympy.Sum(level / (1 - s.letters.indexed("beta")[0, j]), (j, 1, s.r))
    terms = sympy.Add.make_args(_with_weights(s, found, found.idle.rhs + busy))
    return [sympy.Add(*map(sympy.factor, terms)) - 1 / s.k]


def _exactly(s: Setting, residuals: Callable[[Setting], list[Expr]], what: str) -> Evidence:
    return in_the_roots("r", s.r, lambda r: residuals(s.at(r=r)), what)


def _match_the_chain(s: Setting) -> Iterator[bool]:
    found, j, claim = weights(s), s.letters.index("j"), combination.theorem_1(s)
    known = combination.factors_of(s, combination.labelled(s))
    known[found.constant.lhs] = checks.value(found.constant.rhs, known)
    known[s.letters.indexed("a")] = lambda label: checks.value(found.weight.rhs, known | {j: label})
    exact = {s.vector(state): p for state, p in s.chain.probability.items()}
    yield checks.agree(checks.value(found.idle.rhs, known), exact[found.idle.lhs.args])
    for vector in map(s.vector, s.chain.saturated):
        entries = dict(enumerate(vector, -1))
        yield checks.agree(
            checks.value(claim.rhs, known | {s.letters.indexed("n"): entries.get}), exact[vector]
        )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the case c = 1, if the model has it or leaves c open."""
    if s.c.is_Integer and s.c != 1:
        return
    s = s.at(c=1)
    found = weights(s)
    if s.r != 1:
        yield Step(
            "one_server_weights",
            sympy.Tuple(found.boundary, found.weight),
            "With one server and 0 < n_1 < r, the third balance equation is the second without its arrival "
            "term. Every product satisfies the second, so that term sums to zero. These r - 1 equations "
            "are a Vandermonde system in the beta_{1,j}, which fixes the weights up to a constant C.",
            f"{PAPER}, (20) and (22); the copy consulted has the power k on the first factor",
            lambda: _exactly(s, _boundary_residuals, "the weights satisfy the system"),
        )
    yield Step(
        "one_server_constant",
        sympy.Tuple(found.idle, found.constant),
        "For n_1 = r the same term is the flow from the empty queue. One arrival stage is left for 1/k of "
        "the time, and Lagrange's formula sums that condition.",
        f"{PAPER}, (21) and (23)-(26)",
        lambda: _exactly(s, _normalisation_residuals, "the states with n_{-1} = 1 have mass 1/k"),
    )
    claim = combination.theorem_1(s)
    yield Step(
        "one_server_solution",
        sympy.Tuple(claim, equation(found.weight.lhs, found.weight.rhs.subs(*found.constant.args))),
        "So one server needs the roots, and no linear system.",
        f"{PAPER}, (19), (22) and (26)",
        lambda: tried(s.samples(), _match_the_chain, "against the Markov chain, state by state"),
    )
