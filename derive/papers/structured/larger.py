"""Components with any number of states, which section 7 leaves open.

The powers of beta_i give way to a left eigenvector of the component's matrix M_i(beta_0), the generator
in which a jump by k is marked by beta_0**-k. The eigenvalues then have to sum to zero.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy

from derive.methods.separation import eigen_polynomial, left_eigenvector, renewal_branch
from derive.papers.structured import flows
from derive.papers.structured.equations import inner_step
from derive.papers.structured.setting import PAPER, Plane, Setting
from derive.proofs import defined, equation, proved, residual
from derive.steps import Step
from derive.values import Expr

_SOURCE = f"{PAPER}, section 7, for (3.6)-(3.8)"


def _eigenvalue(s: Setting, plane: Plane) -> Expr:
    if plane.chain.size == 1:
        return sympy.Add(*(move.rate * (s.ratio**-move.jump - 1) for move in plane.chain.moves))
    return s.letters.indexed("xi")[s.own(plane)]


class _Eigenproblem(NamedTuple):
    """The polynomial det(xi I - M), a row, and that row times the adjugate, which is an eigenvector."""

    polynomial: Expr
    row: list[Expr]
    vector: list[Expr]


def _eigenproblem(s: Setting, plane: Plane) -> _Eigenproblem:
    chain, xi, w = plane.chain, sympy.Dummy("xi"), sympy.Dummy("w")
    matrix = chain.matrix(w)
    restarts = matrix.diff(w)
    if not restarts.has(w) and len(rows := [r for r in restarts.tolist() if any(r)]) and _proportional(rows):
        # A busy server: a triangular law keeps its factors, and no determinant is expanded.
        row = [entry / sum(rows[0]) for entry in rows[0]]
        found = renewal_branch(row, matrix.subs(w, 0), [sympy.Add(*r) for r in restarts.tolist()], xi)
        polynomial, vector = found.poles - w * found.zeros, list(found.vector)
    else:
        row = list(sympy.eye(chain.size)[0, :])
        polynomial, vector = eigen_polynomial(chain, xi, w), left_eigenvector(chain, xi, w, row)
    names = {xi: _eigenvalue(s, plane), w: s.ratio}
    return _Eigenproblem(polynomial.xreplace(names), row, [entry.xreplace(names) for entry in vector])


def _proportional(rows: list[list[Expr]]) -> bool:
    first = rows[0]
    return all(
        sympy.expand(x * sum(first) - y * sum(row)) == 0
        for row in rows
        for x, y in zip(row, first, strict=True)
    )


def _entries(s: Setting, plane: Plane) -> list[Expr]:
    return [s.letters.indexed("v")[s.own(plane), state] for state in range(plane.chain.size)]


def _eigenvector_residuals(
    s: Setting, problems: Mapping[Plane, _Eigenproblem], statement: Expr
) -> Iterator[Expr]:
    """Yield what vanishes if the net inflow for each stated v is xi v, less a multiple of the polynomial."""
    lines = iter(statement)
    for plane, problem in problems.items():
        polynomial = residual(next(lines))
        vector = [defined(next(lines), entry) for entry in _entries(s, plane)]
        for state, multiple in enumerate(problem.row):
            inflow = flows.net_inflow(s, plane, state, s.ratio, vector) / s.ratio**s.reach
            yield _eigenvalue(s, plane) * vector[state] - inflow - multiple * polynomial


def _characteristic_residuals(s: Setting, stated: Expr) -> Iterator[Expr]:
    """By the separation, a component with several states adds its eigenvalue to the relative net inflow."""
    shared = flows.stateless_inflow(s) / s.ratio**s.reach
    return flows.sum_residuals(s, residual(stated), lambda plane: [({}, _eigenvalue(s, plane))], shared)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps that take the place of section 3."""
    yield inner_step(s)
    problems = {plane: _eigenproblem(s, plane) for plane in s.planes_with_states}
    if problems:
        lines = []
        for plane, problem in problems.items():
            lines += [equation(problem.polynomial, 0), *map(equation, _entries(s, plane), problem.vector)]
        yield Step(
            "separation",
            sympy.Tuple(*lines),
            "Try beta_0 to the power n_0, times one factor for the state of each component. The factors of "
            "a component must then be a left eigenvector of its marked generator. These entries give that "
            "vector, unless they are all 0.",
            _SOURCE,
            lambda statement: proved(
                _eigenvector_residuals(s, problems, statement),
                "wherever the polynomial vanishes, the model's moves give v_i the net inflow xi_i v_i",
            ),
            ["inner_equations"],
        )
    yield Step(
        "characteristic_equation",
        equation(s.total(lambda plane: _eigenvalue(s, plane)), 0),
        "A product form balances the high levels if the eigenvalues of the components sum to zero: one "
        "equation in beta_0 for each choice of them. That of a component with one state is written out.",
        _SOURCE,
        lambda statement: proved(
            _characteristic_residuals(s, statement),
            "put in the balance equations of the model's moves, the product leaves itself times this sum",
        ),
        ["separation" if problems else "inner_equations"],
    )
