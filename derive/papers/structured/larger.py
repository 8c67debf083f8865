"""Components with any number of states, which section 7 leaves open.

The powers of beta_i give way to a left eigenvector of the component's matrix M_i(beta_0), the generator
in which a jump by k is marked by beta_0**-k. The eigenvalues then have to sum to zero.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import sympy

from derive.methods.separation import eigen_polynomial, left_eigenvector, renewal_branch
from derive.papers import checks
from derive.papers.structured.equations import inner_step
from derive.papers.structured.setting import PAPER, Plane, Setting
from derive.papers.structured.trial import Trial, tried
from derive.proofs import equation, proved
from derive.steps import Step
from derive.values import Expr

_SOURCE = f"{PAPER}, section 7, for (3.6)-(3.8)"


def _eigenvalue(s: Setting, plane: Plane) -> Expr:
    if plane.chain.size == 1:
        return sympy.Add(*(move.rate * (s.ratio**-move.jump - 1) for move in plane.chain.moves))
    return s.letters.indexed("xi")[s.own(plane)]


def _eigen(s: Setting, plane: Plane) -> tuple[Expr, list[Expr], list[Expr]]:
    """Return det(xi I - M), a row, and that row times the adjugate, which is an eigenvector."""
    chain, xi, w = plane.chain, sympy.Dummy("xi"), sympy.Dummy("w")
    matrix = chain.matrix(w)
    restarts = matrix.diff(w)
    if not restarts.has(w) and len(rows := [r for r in restarts.tolist() if any(r)]) and _proportional(rows):
        # A busy server: a triangular law keeps its factors, and no determinant is expanded.
        row = [entry / sum(rows[0]) for entry in rows[0]]
        found = renewal_branch(row, matrix.subs(w, 0), [sum(r) for r in restarts.tolist()], xi)
        polynomial, vector = found.poles - w * found.zeros, list(found.vector)
    else:
        row = list(sympy.eye(chain.size)[0, :])
        polynomial, vector = eigen_polynomial(chain, xi, w), left_eigenvector(chain, xi, w, row)
    names = {xi: _eigenvalue(s, plane), w: s.ratio}
    return polynomial.xreplace(names), row, [entry.xreplace(names) for entry in vector]


def _proportional(rows: list[list[Expr]]) -> bool:
    first = rows[0]
    return all(
        sympy.expand(x * sum(first) - y * sum(row)) == 0
        for row in rows
        for x, y in zip(row, first, strict=True)
    )


def _characteristic(s: Setting) -> Expr:
    return equation(s.total(lambda plane: _eigenvalue(s, plane)), 0)


def _roots_solve_it(trial: Trial) -> Iterator[bool]:
    s = trial.setting
    shaped = [plane for plane in s.planes if plane.chain.size > 1]
    polynomials = [sympy.Poly(_eigen(s, plane)[0], _eigenvalue(s, plane)).all_coeffs() for plane in shaped]
    for root in trial.forms[0]:
        spectra = [np.roots([checks.value(c, {s.ratio: root}) for c in own]) for own in polynomials]
        choices = (
            itertools.combinations_with_replacement(own, int(plane.copies))
            for own, plane in zip(spectra, shaped, strict=True)
        )
        sums = (
            checks.value(
                _characteristic(s).lhs,
                {s.ratio: root, s.letters.indexed("xi"): (0, *sum(chosen, ())).__getitem__},
            )
            for chosen in itertools.product(*choices)
        )
        scale = sum(abs(float(m.rate) * root**-m.jump) for p in s.planes for m in p.chain.moves)
        yield checks.agree(scale + min(map(abs, sums)), scale)


def steps(s: Setting) -> Iterator[Step]:
    """Yield the steps that take the place of section 3."""
    yield inner_step(s)
    shaped = {plane: _eigen(s, plane) for plane in s.planes if plane.chain.size > 1}

    def residuals() -> Iterator[Expr]:
        for plane, (polynomial, row, vector) in shaped.items():
            shifted = _eigenvalue(s, plane) * sympy.eye(len(row)) - plane.chain.matrix(s.ratio)
            yield sympy.Matrix([vector]) * shifted - polynomial * sympy.Matrix([row])

    if shaped:
        entry = s.letters.indexed("v")
        yield Step(
            "separation",
            sympy.Tuple(
                *(
                    line
                    for plane, (polynomial, _, vector) in shaped.items()
                    for line in (
                        equation(polynomial, 0),
                        *(equation(entry[s.own(plane), n], value) for n, value in enumerate(vector)),
                    )
                )
            ),
            "Try p(n) = beta_0^(n_0) times one entry v_{i,n} for each component i and its state n. Then "
            "each v_i is a left eigenvector of the component's generator, with a jump by k marked by "
            "beta_0^(-k). Its eigenvalue is xi_i.",
            _SOURCE,
            lambda: proved(residuals(), "the row is an eigenvector wherever the polynomial vanishes"),
        )
    yield Step(
        "characteristic_equation",
        _characteristic(s),
        "The product balances a level if the eigenvalues sum to zero: one equation in beta_0 for each choice "
        "of eigenvalues. That of a component with one state is written out.",
        _SOURCE,
        lambda: tried(s, _roots_solve_it, "at the largest roots of the matrix polynomial"),
    )
