"""Section 6: E_k/E_r/1, equations (19)-(26). The weights solve a Vandermonde system."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import sympy

from derive.methods import vandermonde
from derive.papers.erlang import combination, reduction, waiting
from derive.papers.erlang.examples import ErlangExample, check, restated
from derive.papers.erlang.setting import PAPER, Setting
from derive.proofs import confirmed, defined, equation, in_the_roots, residual
from derive.statements import substituted
from derive.steps import Evidence, Step
from derive.values import Expr


def _weights(s: Setting) -> Expr:
    """Return the boundary equations for 0 < n_1 < r, and their solution (22)."""
    a, beta, n = (s.letters.indexed(name) for name in ("a", "beta", "n"))
    flow, nodes = waiting.missing_flow(s), vandermonde.Family(lambda i: beta[1, i], s.r, index=s.i)
    weight = vandermonde.null_weight(nodes, s.j, first=1) / (s.letters.symbol("C") * flow.subs(n[1], 0))
    return sympy.Tuple(equation(sympy.Sum(a[s.j] * flow, (s.j, 1, s.r)), 0), equation(a[s.j], weight))


def _constant(s: Setting) -> Expr:
    """Return (23) and (26)."""
    a, beta, n = (s.letters.indexed(name) for name in ("a", "beta", "n"))
    flow = waiting.missing_flow(s).subs(n[1], s.r)
    return sympy.Tuple(
        equation(s.notation.p(1, 0, 0), sympy.Sum(a[s.j] * flow, (s.j, 1, s.r))),
        equation(s.letters.symbol("C"), s.k / sympy.Product(1 - beta[1, s.i], (s.i, 1, s.r))),
    )


def _solution(s: Setting) -> Expr:
    weight = _weights(s)[1]
    return sympy.Tuple(combination.theorem_1(s), equation(weight.lhs, weight.rhs.subs(*_constant(s)[1].args)))


def _arrivals_to_an_empty_queue(s: Setting, left: Expr | int) -> Expr:
    """Return the flow that (3) asks of the state (k, 0, left) beyond what (2) gives, over lambda.

    It is worked out from the product itself: (2) takes it from the state (1, -1, left), which does not exist.
    """
    a, n = s.letters.indexed("a"), s.letters.indexed("n")
    before = {n[-1]: s.k + s.arrival.restart.stages, n[0]: s.arrival.restart.jobs, n[1]: left}
    return sympy.Add(*(a[j] * reduction.product_form(s, j).subs(before) for j in range(1, s.r + 1)))


def _with_weights(s: Setting, weight: Expr, expr: Expr) -> Expr:
    """Put the equation ``weight`` for each a_j in a sum of terms, and use that beta_0 = beta_1**r."""
    a, beta, labels = s.letters.indexed("a"), s.letters.indexed("beta"), range(1, s.r + 1)
    solved = expr.xreplace({a[j]: defined(weight, a[s.j]).subs(s.j, j).doit() for j in labels})
    return solved.xreplace({beta[0, j]: beta[1, j] ** s.r for j in labels})


def _weight_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    boundary, weight = statement
    for left in range(1, s.r):
        row = _arrivals_to_an_empty_queue(s, left)
        yield residual(boundary).subs(s.letters.indexed("n")[1], left).doit() - row
        yield _with_weights(s, weight, row)
    yield _with_weights(s, weight, _arrivals_to_an_empty_queue(s, s.r)) - 1 / s.letters.symbol("C")


def _constant_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    a, beta, n = (s.letters.indexed(name) for name in ("a", "beta", "n"))
    idle, constant = defined(statement[0], s.notation.p(1, 0, 0)).doit(), s.letters.symbol("C")
    yield idle - _arrivals_to_an_empty_queue(s, s.r)
    busy = (
        a[j] * reduction.product_form(s, j).subs({n[-1]: 1, n[0]: 0, n[1]: left}) / (1 - beta[0, j])
        for j in range(1, s.r + 1)
        for left in range(1, s.r + 1)
    )
    mass = sympy.collect(
        sympy.Add(_arrivals_to_an_empty_queue(s, s.r), *busy), [a[j] for j in range(1, s.r + 1)]
    )
    terms = sympy.Add.make_args(_with_weights(s, _weights(s)[1], mass))
    total = sympy.Add(*map(sympy.factor, terms))
    yield total.subs(constant, defined(statement[1], constant).doit()) - 1 / s.k


def _letters(example: ErlangExample) -> dict[Expr, Any]:
    """Return the values of the factors, the weights and the constant C."""
    constant = example.setting.letters.symbol("C")
    return combination.solution(example) | {constant: 1 / example.probability((1, 0, 0))}


def _matches_the_chain(example: ErlangExample, statement: Expr) -> bool:
    s = example.setting
    return example.holds(
        statement, example.at(example.saturated) | _letters(example), {s.j: range(1, example.r + 1)}
    )


def _weights_match_the_chain(example: ErlangExample, statement: Expr) -> Iterator[bool]:
    s, known = example.setting, _letters(example)
    yield example.holds(statement[1], known, {s.j: range(1, example.r + 1)})
    for left in range(1, example.r):
        yield example.holds(statement[0], known | {s.letters.indexed("n"): {1: left}.__getitem__})


def _proof(
    s: Setting,
    formula: Callable[[Setting], Expr],
    residuals: Callable[[Setting, Expr], Iterator[Expr]],
    test: Callable[[ErlangExample, Expr], bool | Iterator[bool]],
    what: str,
) -> Callable[[Expr], Evidence]:
    """Return the proof of an identity in the r roots, which a check on the Markov chain must confirm."""

    def judge(statement: Expr) -> Evidence:
        def at_order(r: int) -> Iterator[Expr]:
            small = s.at(r=r)
            values = {s.r: small.r} if s.r.is_Symbol else {}
            return residuals(small, substituted(restated(s, statement, formula, small), values))

        against = check(s, formula, test, "against the Markov chain")
        return confirmed(lambda: in_the_roots("r", s.r, at_order, what), against(statement))

    return judge


def steps(s: Setting) -> Iterator[Step]:
    """Yield the case c = 1, if the model has it or leaves c open."""
    if s.c.is_Integer and s.c != 1:
        return
    conditions = () if s.c.is_Integer else (equation(s.c, 1),)
    s = s.at(c=1)
    mass = "The probabilities sum to 1"
    if s.k != 1:
        mass = "One arrival stage is left for the fraction 1/k of the time"
    mass += ", which gives the constant." if s.r == 1 else ", and Lagrange's formula sums that condition."
    premises = ["theorem_1"]
    if s.r != 1:
        premises.append("one_server_weights")
        yield Step(
            "one_server_weights",
            _weights(s),
            "With one server, a job that arrives at an empty system starts in the first stage. So for 0 < "
            "n_1 < r no arrival leads to a state in which nobody waits, and the flow that the product "
            "forms bring there must sum to zero. That is a Vandermonde system, which fixes the weights up "
            "to a constant.",
            f"{PAPER}, (20) and (22); the copy consulted has the power k on the first factor",
            _proof(
                s, _weights, _weight_residuals, _weights_match_the_chain, "the weights satisfy the system"
            ),
            rests_on=["stages", "lemma_3"],
            conditions=conditions,
        )
    yield Step(
        "one_server_constant",
        _constant(s),
        "The flow from the empty system is the flow that the product forms would bring to the first stage "
        f"of service. {mass}",
        f"{PAPER}, (21) and (23)-(26)",
        _proof(s, _constant, _constant_residuals, _matches_the_chain, "the probabilities have the right sum"),
        rests_on=premises,
        conditions=conditions,
    )
    yield Step(
        "one_server_solution",
        _solution(s),
        "With one server the weights follow from the roots, and no linear system is needed.",
        f"{PAPER}, (19), (22) and (26)",
        check(s, _solution, _matches_the_chain, "against the Markov chain, state by state"),
        rests_on=["one_server_constant"],
        conditions=conditions,
    )
