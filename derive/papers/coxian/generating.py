"""Sections 2.2 and 2.3: the generating function's equation (10), the matrix A_m, and the product (20)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from derive.methods.separation import characteristic
from derive.papers import checks
from derive.papers.checks import Complexes, numbered
from derive.papers.coxian import phases, separation
from derive.papers.coxian.examples import QueueExample, examples
from derive.papers.coxian.setting import PAPER, Setting
from derive.proofs import cancelled, confirmed, defined, equation, residual
from derive.statements import UnreadableError
from derive.steps import Evidence, Step
from derive.values import Expr

_SAMPLE_W, _SAMPLE_X = 0.4 + 0.2j, 0.9 - 0.5j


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


def _applied(s: Setting, expr: Expr, function: Expr, slope: Callable[[Expr], Expr]) -> Expr:
    """Put ``function`` for U, and ``slope(j)`` for its first derivative in z_j."""
    slopes = {
        found: slope(*found.variables[0].indices)
        for found in expr.atoms(sympy.Derivative)
        if found.expr == _function(s) and found.derivative_count == 1
    }
    return expr.xreplace(slopes | {_function(s): function})


def _generates(t: QueueExample, statement: Expr) -> bool:
    """Say whether this is the sum of the equations (6), each times its power of z, for an arbitrary R."""
    s, r = t.setting, checks.arbitrary()
    z = np.linspace(0.6, 1.7, t.service.size)
    point = {
        s.w: _SAMPLE_W,
        s.x: _SAMPLE_X * t.rate,
        s.letters.function("R"): lambda i: r(tuple(i)) if min(i) >= 0 else 0,
    }
    six = t.resized(residual(separation.service_equation(s)))
    expected = sum(math.prod(z**i) * t.value(six, t.at(i) | point) for i in t.configurations)
    function, slope = sympy.Dummy(), sympy.Function("slope")
    known = {
        s.letters.indexed("z"): numbered(z),
        function: sum(r(i) * math.prod(z**i) for i in t.configurations),
        slope: numbered(np.sum([r(i) * math.prod(z**i) * np.array(i) / z for i in t.configurations], 0)),
    }
    ten = t.resized(_applied(s, residual(statement), function, slope))
    return checks.agree(t.value(ten, point | known), expected)


def _on_one_power(s: Setting, statement: Expr) -> Expr:
    """Return the equation's residual for one term of U, minus what that term adds to the equations (6)."""
    z, i, delta = map(s.letters.indexed, ("z", "i", "delta"))
    six, term = sympy.expand(residual(separation.service_equation(s))), sympy.Dummy()
    expected = sympy.S.Zero
    for r in six.atoms(AppliedUndef):
        # R(i + shift) is in the equation of i, so R(i) is in that of i - shift.
        shift = {j: r.args[0].coeff(delta[j]) for j in s.service.labels}
        coefficient = six.coeff(r).xreplace({i[j]: i[j] - shift[j] for j in shift})
        expected += term * coefficient * sympy.Mul(*(z[j] ** -shift[j] for j in shift))
    return _applied(s, residual(statement), term, lambda j: term * i[j] / z[j]) - expected


def _is_the_generating_equation(s: Setting, statement: Expr) -> Evidence:
    what = "it is the sum of the equations for R"
    check = checks.on_examples(examples(s), lambda t: _generates(t, statement), f"{what}, for arbitrary R")
    if not s.service.written_out:
        return check
    return confirmed(lambda: cancelled([_on_one_power(s, statement)], f"{what}, power by power"), check)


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
        for mode in range(first, first + law.phases):
            vector = phases.branch(law, -theta[mode]).vector
            factors.append(
                sympy.Add(*(entry * z[place] for place, entry in enumerate(vector, first))) ** nu[mode]
            )
        first += int(law.phases)
    return equation(_function(s), sympy.Mul(*factors))


def _letters_at(t: QueueExample, w: complex, powers: Sequence[int]) -> dict[Expr, Callable[..., complex]]:
    """Return the values of theta_j, nu_j and the eigenvectors u."""
    indexed, (thetas, vectors) = t.setting.letters.indexed, t.spectrum(w)
    return {
        indexed("theta"): numbered(thetas),
        indexed("nu"): numbered(powers),
        indexed("u"): numbered(vectors),
    }


def coefficients(t: QueueExample, polynomial: Expr, w: complex, powers: Sequence[int]) -> Complexes:
    """Return the coefficients R of a polynomial such as (20), with an axis for the count in each phase."""
    known, z = t.known | _letters_at(t, w, powers), t.setting.letters.indexed("z")
    degree = int(max(count for _, count in t.groups))
    return np.asarray(checks.coefficients(t.resized(polynomial), known, z, len(powers), degree))


def _satisfies_6(t: QueueExample, statement: Expr) -> Iterator[bool]:
    s = t.setting
    polynomial, x = defined(statement[0], _function(s)), t.resized(defined(statement[1], s.x))
    six = t.resized(separation.service_equation(s))
    nobody = _letters_at(t, _SAMPLE_W, [0] * t.service.size) | {s.letters.indexed("z"): lambda _: 0.7}
    yield checks.agree(t.value(t.resized(polynomial), nobody), 1)
    for powers in t.configurations:
        r = np.pad(coefficients(t, polynomial, _SAMPLE_W, powers), (0, 1))  # a count of -1 reads the padding
        known = {
            s.w: _SAMPLE_W,
            s.x: t.value(x, _letters_at(t, _SAMPLE_W, powers)),
            s.letters.function("R"): lambda i, r=r: r[tuple(i)],
        }
        yield checks.agree(*([t.value(side, t.at(i) | known) for i in t.configurations] for side in six.args))


def _product_residuals(s: Setting, statement: Expr) -> Iterator[Expr]:
    """Put the stated U in (10) and divide by it. The result is linear in the powers nu_j."""
    z, nu, theta = map(s.letters.indexed, ("z", "nu", "theta"))
    function, x = defined(statement[0], _function(s)), defined(statement[1], s.x)
    nobody = {nu[j]: 0 for j in s.service.labels}
    yield function.xreplace(nobody) - 1
    factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(function)]
    if any(power.has(z) for _, power in factors):
        raise UnreadableError("U is not a product of powers of forms in z")

    def slope(j: Expr) -> Expr:
        return sympy.Add(*(power * form.diff(z[j]) / form for form, power in factors))

    left = _applied(s, differential_equation(s).lhs, sympy.S.One, slope) - x
    yield left.xreplace(nobody)
    laws = [law for law in s.service.laws for _ in range(law.phases)]
    for j, law in zip(s.service.labels, laws, strict=True):
        yield left.diff(nu[j]).subs(s.w, 1 / law.transform(-theta[j]))


def _solves_10(s: Setting, statement: Expr) -> Evidence:
    if s.service.written_out:
        what = "the product is put in the differential equation, for any powers"
        return cancelled(_product_residuals(s, statement), what)
    what = "the coefficients of every such product satisfy the equations for R at w = 0.4 + 0.2i"
    return checks.on_examples(examples(s), lambda t: _satisfies_6(t, statement), what)


def _eigenvalues(s: Setting) -> Step:
    sides = [phases.branch(law, -s.theta) for law in s.service.laws]
    name = sympy.MatrixSymbol(s.letters.symbol("A"), s.service.size, s.service.size)
    determinant = sympy.Mul(*(poles - s.w * zeros for poles, zeros, _ in sides))
    polynomial = equation(sympy.Determinant(name - s.theta * sympy.Identity(name.rows)), determinant)

    def residuals(statement: Expr) -> Iterator[Expr]:
        stated = separation.stated_matrix(statement[0], name)
        z = sympy.Matrix([s.letters.indexed("z")[j] for j in s.service.labels])
        slopes = sympy.IndexedBase(sympy.Dummy())
        drift = _applied(s, differential_equation(s).lhs, sympy.S.Zero, lambda j: slopes[j])
        yield (stated * z).dot([slopes[j] for j in s.service.labels]) - drift

        def expanded(argument: Expr) -> Expr:
            blocks = sympy.Matrix(argument.xreplace({name: stated}).doit().as_explicit()).get_diag_blocks()
            return sympy.Mul(*(characteristic(-block, sympy.S.Zero) for block in blocks))

        yield residual(statement[1]).replace(sympy.Determinant, expanded)

    return Step(
        "eigenvalues",
        sympy.Tuple(equation(name, matrix(s)), polynomial),
        "The characteristics of the differential equation for U are linear, with this matrix. At an "
        "eigenvalue theta, w times the transform of a service time, taken at -theta, is 1.",
        f"{PAPER}, (11)-(13)",
        lambda statement: cancelled(
            residuals(statement), "A holds the equation's coefficients, and this is the determinant"
        ),
        rests_on=("generating_function",),
    )


def steps(s: Setting) -> Iterator[Step]:
    """Yield the differential equation, its matrix and its polynomial solutions."""
    yield Step(
        "generating_function",
        differential_equation(s),
        "In terms of a generating function, the balance of the service phases becomes one differential "
        "equation of the first order.",
        f"{PAPER}, (10)",
        lambda statement: _is_the_generating_equation(s, statement),
        rests_on=("separation",),
    )
    if s.service.written_out:
        yield _eigenvalues(s)
    nu, theta = s.letters.indexed("nu"), s.letters.indexed("theta")
    yield Step(
        "product",
        sympy.Tuple(product(s), equation(s.x, s.service.over_phases(lambda j: nu[j] * theta[j]))),
        "The operator in the differential equation for U maps linear forms to linear forms. So a product "
        "of powers of its eigenforms solves that equation, and it is a polynomial if the powers are whole "
        "numbers.",
        f"{PAPER}, (19) and (20)",
        lambda statement: _solves_10(s, statement),
        rests_on=("generating_function",),
    )
