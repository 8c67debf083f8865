"""Section 3: from the inner equations (3.1) to the equation (3.8) for beta_0."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.papers import checks
from derive.papers.structured.setting import PAPER, Plane, Setting
from derive.papers.structured.trial import Trial, tried
from derive.proofs import cited, equation, proved
from derive.steps import Evidence, Step
from derive.values import Expr


class _Notation(NamedTuple):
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


def _balances(trial: Trial) -> Iterator[bool]:
    """Compare (3.1) with the net flow that the moves give, for a function p with no structure."""
    s, p, rng = trial.setting, checks.arbitrary(), np.random.default_rng(0)
    letter, n, e = _Notation.of(s)
    chains = [chain for chain, count in trial.groups for _ in range(count) if chain.size > 1]
    members = list(enumerate(chains, start=1))
    members += [(0, chain) for chain, count in trial.groups for _ in range(count) if chain.size == 1]
    units, statement = np.eye(1 + len(chains), dtype=int), inner_equations(s)
    for _ in range(8):
        state, net = np.array([1000, *(rng.integers(chain.size) for chain in chains)]), 0.0
        for i, chain in members:
            for source, target, rate, jump in chain.moves:
                before = state - jump * units[0] + (source - target) * units[i]
                own = state[i] if i else 0
                net += float(rate) * ((own == target) * p(tuple(before)) - (own == source) * p(tuple(state)))
        known: dict[Any, Any] = {n: state, s.n: state.__getitem__, e: units.__getitem__}
        known[letter] = lambda vector: p(tuple(np.real(vector).astype(int)))
        yield checks.agree(checks.value(statement.rhs - statement.lhs, known), net)


def inner_step(s: Setting) -> Step:
    """Return the step of (3.1)."""
    source = f"{PAPER}, (3.1)"

    def establish() -> Evidence:
        if s.undefined:
            return cited("the balance of the flows into and out of a state")
        return tried(s, _balances, "against the net flow of the moves in 8 states")

    reason = (
        f"The rate out of a state n with n_0 >= {s.reach} is the rate into it. The level is n_0, component i "
        f"is in state n_i, and e_i is a unit vector."
    )
    return Step("inner_equations", inner_equations(s), reason, source, establish)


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


def _inserted(s: Setting, plane: Plane) -> Expr:
    """Return a component's net flow in (3.1) for the product (3.4), over the product at level n_0 - K."""
    (p, n, e), (out, into), own = _Notation.of(s), _flows(s, plane), s.own(plane)

    def ratio(state: Expr) -> Expr:
        shift = sympy.expand(state - n)
        return s.ratio ** shift.coeff(e[0]) * s.beta[own] ** shift.coeff(e[own])

    return (into.replace(p, ratio) - out) * s.ratio**s.reach


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps of section 3."""
    planes = s.planes

    def at_factor(plane: Plane, expr: Expr) -> Iterator[Expr]:
        own = s.own(plane)
        return (expr.subs(s.beta[own], factor(s, plane)).subs(s.x[own], sign) for sign in (1, -1))

    def constant(plane: Plane) -> Expr:
        return separated(s, plane).subs(s.n[s.own(plane)], 0)

    yield inner_step(s)
    yield Step(
        "product_form",
        equation(s.total(lambda plane: separated(s, plane)), 0),
        "Put in the product of the powers beta_i^n, with n = n_i, and divide by its value K levels lower.",
        f"{PAPER}, (3.4) and (3.5)",
        lambda: proved(
            (_inserted(s, plane) - s.one_jump(plane, separated(s, plane)) for plane in s.planes),
            "each component's terms in the inner equations give its terms here",
        ),
    )
    yield Step(
        "separation",
        sympy.Tuple(*(equation(quadratic(s, plane), 0) for plane in planes)),
        "The product form holds in all states, so the coefficient of each n_i vanishes.",
        f"{PAPER}, (3.6)",
        lambda: proved(
            (separated(s, p) - constant(p) - s.n[s.own(p)] * quadratic(s, p) for p in planes),
            "the equation is linear in each n_i, with this coefficient",
        ),
    )
    yield Step(
        "factors",
        sympy.Tuple(*(equation(s.beta[s.own(plane)], factor(s, plane)) for plane in planes)),
        "The two solutions of the quadratic equation, for x_i = 1 and x_i = -1.",
        f"{PAPER}, (3.7)",
        lambda: proved((r for p in planes for r in at_factor(p, quadratic(s, p))), "both signs solve it"),
    )
    yield Step(
        "characteristic_equation",
        equation(s.total(lambda plane: branch(s, plane)), 0),
        "What is left of the product form's equation: one equation in beta_0 for each choice of the signs "
        "x_i.",
        f"{PAPER}, (3.8)",
        lambda: proved(
            (r for plane in s.planes for r in at_factor(plane, 2 * constant(plane) - branch(s, plane))),
            "each term is twice that of the product form, for both signs",
        ),
    )
