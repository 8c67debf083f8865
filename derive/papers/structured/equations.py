"""Section 3: from the inner equations (3.1) to the equation (3.8) for beta_0."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import sympy

from derive.papers.structured import flows
from derive.papers.structured.setting import PAPER, Plane, Setting
from derive.processes.components import Move
from derive.proofs import defined, equation, proved, residual
from derive.steps import Step
from derive.values import Expr


class _Notation(NamedTuple):
    """The letters of (3.1): the probability p, the state n and the unit vectors e_i."""

    p: Expr
    state: Expr
    unit: Expr

    @classmethod
    def of(cls, s: Setting) -> _Notation:
        return cls(s.letters.function("p"), s.letters.symbol("n"), s.letters.indexed("e"))


def _flows(s: Setting, plane: Plane) -> tuple[Expr, Expr]:
    """Return the rate at which one component leaves the state n, and its flow into n."""
    p, n, e = _Notation.of(s)
    out = into = sympy.S.Zero
    for state in range(plane.chain.size):
        leaving = (move.rate for move in plane.chain.moves if move.source == state)
        entering = (
            move.rate * p(n - move.jump * e[0] + (move.source - state) * e[s.own(plane)])
            for move in plane.chain.moves
            if move.target == state
        )
        out += s.is_in(plane, state) * sympy.Add(*leaving)
        into += s.is_in(plane, state) * sympy.Add(*entering)
    return out, into


def inner_equations(s: Setting) -> Expr:
    """Return (3.1)."""

    def side(which: int) -> Expr:
        def term(plane: Plane) -> Expr:
            flow = _flows(s, plane)[which]
            return sympy.Sum(flow, (s.k, -sympy.oo, s.reach)) if plane.functions else flow

        return s.total(term)

    p, n, _ = _Notation.of(s)
    return equation(side(0) * p(n), side(1))


def _inner_residuals(s: Setting, stated: Expr) -> Iterator[Expr]:
    """Compare (3.1) with the model's moves, one component and one of its states at a time."""
    p, n, e = _Notation.of(s)

    def net_outflow(move: Move, state: int, unit: Expr | int) -> Expr:
        before = n - move.jump * e[0] + (move.source - move.target) * unit
        return move.rate * (int(move.source == state) * p(n) - int(move.target == state) * p(before))

    def cases(plane: Plane) -> Iterator[flows.Case]:
        for state in range(plane.chain.size):
            total = sympy.Add(*(net_outflow(move, state, e[s.own(plane)]) for move in plane.own_moves))
            yield {s.n[s.own(plane)]: sympy.Integer(state)}, flows.per_jump(plane) * total

    shared = sympy.Add(*(net_outflow(move, 0, 0) for move in s.stateless_moves))
    return flows.sum_residuals(s, residual(stated), cases, shared)


def inner_step(s: Setting) -> Step:
    """Return the step of (3.1)."""
    return Step(
        "inner_equations",
        inner_equations(s),
        "The rate out of a state with n_0 >= K equals the rate into it.",
        f"{PAPER}, (3.1)",
        lambda statement: proved(
            _inner_residuals(s, statement),
            "in each state of each component, the terms are the flows of the model's moves",
        ),
    )


def separated(s: Setting, plane: Plane) -> Expr:
    """Return a component's term in (3.5): entry n_i of (1, beta_i) z**K M(z), over that of (1, beta_i)."""
    matrix, powers = s.matrix(plane, s.ratio), (1, s.beta[s.own(plane)])
    states = range(plane.chain.size)
    return sympy.Add(
        *(
            s.is_in(plane, to) * sum(matrix[fro, to] * powers[fro] / powers[to] for fro in states)
            for to in states
        )
    )


def quadratic(s: Setting, plane: Plane) -> Expr:
    """Return the right side of (3.6)."""
    own = s.own(plane)
    return sympy.collect(sympy.expand(separated(s, plane).diff(s.n[own])), s.beta[own], partial(_tidy, s))


def discriminant(s: Setting, plane: Plane) -> Expr:
    """Return F**2 + 4 A D."""
    matrix = s.matrix(plane, s.ratio)
    return _tidy(s, matrix[1, 1] - matrix[0, 0]) ** 2 + 4 * matrix[0, 1] * matrix[1, 0]


def trace(s: Setting, plane: Plane) -> Expr:
    """Return the right side of (4.1)."""
    return _tidy(s, s.matrix(plane, s.ratio).trace())


def _tidy(s: Setting, expr: Expr) -> Expr:
    return sympy.collect(sympy.expand(expr), s.ratio**s.reach if s.undefined else s.ratio)


def factor(s: Setting, plane: Plane) -> Expr:
    """Return the right side of (3.7)."""
    matrix, root = s.matrix(plane, s.ratio), sympy.sqrt(discriminant(s, plane))
    return (_tidy(s, matrix[1, 1] - matrix[0, 0]) + s.x[s.own(plane)] * root) / (2 * matrix[1, 0])


def branch(s: Setting, plane: Plane) -> Expr:
    """Return a component's term in (3.8)."""
    return s.x[s.own(plane)] * sympy.sqrt(discriminant(s, plane)) + trace(s, plane)


def _inserted(s: Setting, plane: Plane, state: int, beta: Expr) -> Expr:
    """Return a component's net inflow for the product (3.4), over that product K levels lower."""
    return flows.net_inflow(s, plane, state, s.ratio, (1, beta)) / beta**state


def _dependence_on_the_state(s: Setting, plane: Plane, beta: Expr) -> Expr:
    return _inserted(s, plane, 1, beta) - _inserted(s, plane, 0, beta)


def _product_form_residuals(s: Setting, stated: Expr) -> Iterator[Expr]:
    def cases(plane: Plane) -> Iterator[flows.Case]:
        own = s.own(plane)
        return (({s.n[own]: state}, _inserted(s, plane, state, s.beta[own])) for state in (0, 1))

    return flows.sum_residuals(s, residual(stated), cases, flows.stateless_inflow(s))


def _separation_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    for plane, stated in zip(s.planes, statement, strict=True):
        yield residual(stated) - _dependence_on_the_state(s, plane, s.beta[s.own(plane)])


def _factor_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    for plane, stated in zip(s.planes, statement, strict=True):
        own = s.own(plane)
        for sign in (1, -1):
            beta = defined(stated, s.beta[own]).subs(s.x[own], sign)
            yield beta - factor(s, plane).subs(s.x[own], sign)  # the later steps rely on which sign is which
            yield _dependence_on_the_state(s, plane, beta)


def balance_residuals(s: Setting, stated: Expr) -> Iterator[Expr]:
    """Yield what vanishes if the product with the factors (3.7) has the net inflow ``stated``/2.

    That must hold for all signs x_i and in all states.
    """

    def cases(plane: Plane) -> Iterator[flows.Case]:
        for sign in (1, -1):
            signs = {s.x[s.own(plane)]: sympy.Integer(sign)}
            beta = factor(s, plane).xreplace(signs)
            yield from ((signs, 2 * _inserted(s, plane, state, beta)) for state in (0, 1))

    return flows.sum_residuals(s, stated, cases, 2 * flows.stateless_inflow(s))


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of section 3."""
    yield inner_step(s)
    yield Step(
        "product_form",
        equation(s.total(lambda plane: separated(s, plane)), 0),
        "Put a product form into the balance equations: beta_0 to the power n_0, times the factor of each "
        "component that is in state 1. Then divide by a common factor.",
        f"{PAPER}, (3.4) and (3.5)",
        lambda statement: proved(
            _product_form_residuals(s, statement),
            "in every state, it is the net inflow that the model's moves give the product",
        ),
        ["generating_functions", "inner_equations"],
    )
    yield Step(
        "separation",
        sympy.Tuple(*(equation(quadratic(s, plane), 0) for plane in s.planes)),
        "The product form holds in all states, so the coefficient of each n_i vanishes.",
        f"{PAPER}, (3.6)",
        lambda statement: proved(
            _separation_residuals(s, statement), "it is the net inflow at n_i = 1 less that at n_i = 0"
        ),
        ["product_form"],
    )
    yield Step(
        "factors",
        sympy.Tuple(*(equation(s.beta[s.own(plane)], factor(s, plane)) for plane in s.planes)),
        "These are the two factors for which the balance of a product form does not depend on the state of "
        "a component.",
        f"{PAPER}, (3.7)",
        lambda statement: flows.with_square_roots(
            s,
            _factor_residuals(s, statement),
            "with the factor of either sign, the net inflow does not depend on n_i",
        ),
        ["separation"],
    )
    yield Step(
        "characteristic_equation",
        equation(s.total(lambda plane: branch(s, plane)), 0),
        "A product form balances the high levels just when beta_0 solves this equation. There is one for "
        "each choice of the signs.",
        f"{PAPER}, (3.8)",
        lambda statement: flows.with_square_roots(
            s,
            balance_residuals(s, residual(statement)),
            "put in the balance equations of the model's moves, the product leaves a multiple of this "
            "equation, for all signs and in every state",
        ),
        ["factors"],
    )
