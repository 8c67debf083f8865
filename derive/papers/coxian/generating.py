"""Sections 2.2 and 2.3: the generating function's equation (10), the matrix A_m, and the product (20)."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from derive.methods.separation import eigen_polynomial
from derive.papers import checks
from derive.papers.coxian import phases, separation
from derive.papers.coxian.setting import PAPER, Setting
from derive.papers.coxian.trial import Trial, samples, tried
from derive.proofs import equation, proved, residual
from derive.steps import Evidence, Step
from derive.values import Expr


def _function(s: Setting) -> Expr:
    z = s.letters.indexed("z")
    return s.letters.function("U")(
        *([z[j] for j in s.service.labels] if s.service.written_out else [s.letters.symbol("zbar")])
    )


def differential_equation(s: Setting) -> Expr:
    """Return (10). A move from j to j' takes a factor z_j off a term of U and puts z_j' on."""
    z, side = s.letters.indexed("z"), s.service

    def term(j: Expr) -> Expr:
        moved = side.over_moves(lambda move: move.rate * s.w**-move.jump * z[move.target], source=j)
        return (side.out(j) * z[j] - moved) * sympy.Derivative(_function(s), z[j])

    return equation(side.over_phases(term), s.x * _function(s))


def _generates(t: Trial) -> Iterator[bool]:
    s, r = t.setting, checks.arbitrary()
    everyone = {state.servers for state in t.chain.states(t.chain.servers)}
    z = np.linspace(0.6, 1.7, s.service.size)
    point = {
        s.w: 0.4 + 0.2j,
        s.x: 0.9 - 0.5j,
        s.letters.function("R"): lambda i: r(tuple(i)) if min(i) >= 0 else 0,
    }
    six = residual(separation.service_equation(s))
    expected = sum(
        math.prod(z**i) * checks.value(six, separation.at_configuration(t, i) | point) for i in everyone
    )
    slope = sympy.Function("slope")
    ten = residual(differential_equation(s)).replace(sympy.Derivative, lambda _, by: slope(*by[0].indices))
    known = {
        s.letters.indexed("z"): lambda j: z[j - 1],
        _function(s): sum(r(i) * math.prod(z**i) for i in everyone),
        slope: lambda j: sum(r(i) * math.prod(z**i) * i[j - 1] / z[j - 1] for i in everyone),
    }
    yield checks.agree(checks.value(ten, t.known | point | known), expected)


def matrix(s: Setting) -> Expr:
    """Return A_m, the matrix of the characteristics of (10)."""
    return -s.service.matrix(s.w)


def product(s: Setting) -> Expr:
    """Return (20), with the left eigenvectors of A_m written out if the phases are."""
    z, nu, theta, side = *map(s.letters.indexed, ("z", "nu", "theta")), s.service
    if not side.written_out:
        j, other = side.index, s.letters.index("j'")
        form = sympy.Sum(s.letters.indexed("u")[j, other] * z[other], (other, 1, side.size))
        return equation(_function(s), sympy.Product(form ** nu[j], (j, 1, side.size)))
    factors, first = [], 1
    for law in side.laws:
        for j in range(first, first + law.phases):
            vector = phases.branch(law, -theta[j]).vector
            factors.append(
                sympy.Add(*(entry * z[place] for place, entry in enumerate(vector, first))) ** nu[j]
            )
        first += law.phases
    return equation(_function(s), sympy.Mul(*factors))


def spectrum(t: Trial, w: complex) -> tuple[Any, Any]:
    """Return the eigenvalues of a trial's A_m, kind after kind, and its left eigenvectors as rows."""
    values, rows, first = [], np.zeros((t.service.size,) * 2, complex), 0
    for law in t.service.laws:
        block = np.array(law.subgenerator, float) + w * np.outer(
            np.array(law.exit_rates, float), np.array(law.starts, float)
        )
        own, vectors = np.linalg.eig(-block.T)
        values += list(own)
        rows[first : len(values), first : len(values)] = vectors.T
        first = len(values)
    return np.array(values), rows


def coefficients(t: Trial, w: complex, powers: Sequence[int]) -> Any:
    """Return the array of the coefficients R of (20), as stated, in a trial."""
    s, (thetas, vectors) = t.setting, spectrum(t, w)
    known = t.known | {
        s.letters.indexed("theta"): lambda j: thetas[j - 1],
        s.letters.indexed("nu"): lambda j: powers[j - 1],
        s.letters.indexed("u"): lambda j, other: vectors[j - 1, other - 1],
    }
    return checks.coefficients(product(s).rhs, known, s.letters.indexed("z"), len(powers), int(max(s.counts)))


def _satisfies_6(t: Trial) -> Iterator[bool]:
    s, w = t.setting, 0.4 + 0.2j
    everyone = sorted({state.servers for state in t.chain.states(t.chain.servers)})
    six = separation.service_equation(s)
    for powers in everyone:
        r = np.pad(coefficients(t, w, powers), (0, 1))  # the padding answers for counts of -1
        known = {
            s.w: w,
            s.x: np.dot(powers, spectrum(t, w)[0]),
            s.letters.function("R"): lambda i, r=r: r[tuple(i)],
        }
        yield checks.agree(
            *(
                [checks.value(side, separation.at_configuration(t, i) | known) for i in everyone]
                for side in six.args
            )
        )


def _solves_10(s: Setting) -> Evidence:
    if not s.service.written_out:
        return tried(
            samples(s),
            _satisfies_6,
            "the coefficients of every such product satisfy the equations for R at w = 0.4 + 0.2i",
        )
    theta, operator = s.letters.indexed("theta"), differential_equation(s).lhs
    laws = [law for law in s.service.laws for _ in range(law.phases)]
    residuals = []
    for factor in sympy.Mul.make_args(product(s).rhs):
        form, power = factor.as_base_exp()
        (j,) = power.indices
        applied = operator.replace(sympy.Derivative, lambda _, by, form=form: form.diff(by[0]))
        residuals.append((applied - theta[j] * form).subs(s.w, 1 / laws[j - 1].transform(-theta[j])))
    return proved(residuals, "the operator multiplies factor j by theta_j, and so by the product rule U by x")


def _eigenvalues(s: Setting) -> Step:
    sides = [phases.branch(law, -s.theta) for law in s.service.laws]
    name = sympy.MatrixSymbol(s.letters.symbol("A"), s.service.size, s.service.size)
    determinant = sympy.Mul(*(poles - s.w * zeros for poles, zeros, _ in sides))
    polynomial = equation(sympy.Determinant(name - s.theta * sympy.Identity(name.rows)), determinant)

    def residuals() -> Iterator[Expr]:
        z = sympy.Matrix([s.letters.indexed("z")[j] for j in s.service.labels])
        slopes = sympy.Matrix([sympy.Derivative(_function(s), entry) for entry in z])
        yield (matrix(s) * z).dot(slopes) - differential_equation(s).lhs
        for law, (poles, zeros, _) in zip(s.service.laws, sides, strict=True):
            yield eigen_polynomial(law.renewal(-1), -s.theta, s.w) - (poles - s.w * zeros)
            yield zeros / poles - law.transform(-s.theta)

    return Step(
        "eigenvalues",
        sympy.Tuple(equation(name, matrix(s)), polynomial),
        "Along the characteristics of that equation, dz/dt is A times z. An eigenvalue theta of A is a point "
        "where w times the Laplace transform of a service time, taken at -theta, is 1.",
        f"{PAPER}, (11)-(13)",
        lambda: proved(residuals(), "A holds the equation's coefficients, and this is the determinant"),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the differential equation, its matrix and its polynomial solutions."""
    yield Step(
        "generating_function",
        differential_equation(s),
        "Let U be the sum of all R, each times the product of the z_j to the powers i_j. The servers' part "
        "becomes one differential equation of the first order, whatever the number of servers.",
        f"{PAPER}, (10)",
        lambda: tried(samples(s), _generates, "it is the sum of the equations for R, for arbitrary R"),
    )
    if s.service.written_out:
        yield _eigenvalues(s)
    nu, theta = s.letters.indexed("nu"), s.letters.indexed("theta")
    yield Step(
        "product",
        sympy.Tuple(product(s), equation(s.x, s.service.over_phases(lambda j: nu[j] * theta[j]))),
        "The operator in the differential equation maps linear forms in z to linear forms. With theta_j "
        "its eigenvalues, a product of its eigenforms solves the equation, and is a polynomial if the "
        "powers nu_j are whole numbers.",
        f"{PAPER}, (19) and (20)",
        lambda: _solves_10(s),
    )
