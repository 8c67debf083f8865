"""Signs of constants are proved, and a sign that cannot be proved is an error."""

import itertools

import pytest
import sympy
from sympy import CRootOf, I, Rational, cos, exp, gamma, log, pi, sqrt

import derive
import numeric
from derive import balls, values
from derive.global_precision import working_bits
from tests.tolerance import approx

x = sympy.Symbol("x")
ZERO = sqrt(3 + 2 * sqrt(2)) - 1 - sqrt(2)
ZEROS = [
    ZERO,
    1 / (sqrt(2) + sqrt(3)) - sqrt(3) + sqrt(2),
    sympy.cbrt(2 + sqrt(5)) - sympy.GoldenRatio,
    CRootOf(x**5 - x - 1, 0) ** 5 - CRootOf(x**5 - x - 1, 0) - 1,
    sum(CRootOf(x**3 - x - 1, j) for j in range(3)),
    cos(pi / 7) - cos(2 * pi / 7) + cos(3 * pi / 7) - Rational(1, 2),
    (pi + 1) ** 2 - pi**2 - 2 * pi - 1 + exp(1) * ZERO,
    gamma(Rational(4, 3)) - gamma(Rational(1, 3)) / 3,
]


@pytest.mark.parametrize("zero", ZEROS, ids=range(len(ZEROS)))
def test_a_zero_in_disguise_is_told_from_its_neighbours(zero):
    tiny = Rational(1, 10**300)
    assert [values.sign(zero + j * tiny) for j in (-1, 0, 1)] == [-1, 0, 1]


def test_a_tiny_algebraic_number_is_not_taken_for_zero():
    # Pell's equation p^2 - 2 q^2 = 1 gives the closest that p - q sqrt(2) can come to zero.
    p, q = 3, 2
    for _ in range(400):
        p, q = 3 * p + 4 * q, 2 * p + 3 * q
    assert values.sign(p - q * sqrt(2)) == 1
    assert values.sign(exp(-(10**6)) + exp(pi * sqrt(163)) - 262537412640768744) == -1


def test_a_sign_that_cannot_be_proved_is_an_error():
    unknown = log(6) - log(2) - log(3)
    with pytest.raises(derive.PrecisionError, match="cannot be told from zero"):
        numeric.solve("M/M/1", {"rho": 1 + unknown})
    with pytest.raises(derive.PrecisionError, match="undefined"):
        values.sign(1 / ZERO)
    with pytest.raises(derive.InputError, match="real"):
        values.sign(1 + I)


@pytest.mark.parametrize("name", sorted(balls.FUNCTIONS))
def test_each_function_of_balls_is_sympys(name):
    function = getattr(sympy, name)
    count = 2 if name in ("Max", "Min", "beta") else min(function.nargs)
    for last in (Rational(3, 7), Rational(-17, 7)):
        expr = function(*[Rational(2)] * (count - 1), last, evaluate=False)
        with working_bits(80):
            assert complex(balls.ball(expr)) == approx(complex(expr.doit().evalf(30)), rel=1e-13)


@pytest.mark.parametrize(("scv_a", "scv_s"), list(itertools.product([1.5, 2, 4, 10], [2, 3, 7])))
def test_the_stability_of_fitted_laws_is_decided_exactly(scv_a, scv_s):
    model = derive.parse("H2/H2/1").subs({"scv_a": scv_a, "scv_s": scv_s})
    assert numeric.solve(model, {"rho": 0.8}).prob_empty == approx(0.2, rel=1e-10)
    tiny = Rational(1, 10**40)
    assert values.sign(model.subs({"rho": 1 - tiny}).load - 1) == -1
    for load, call in itertools.product((1, 1 + tiny), (numeric.solve, derive.derivation)):
        with pytest.raises(derive.UnstableError):
            call(model.subs({"rho": load}))


@pytest.mark.parametrize(
    "arguments",
    [
        (pi, 3, "hyperexponential"),
        (1, 5, "groenevelt"),
        (2, 0.7, "groenevelt"),
        (1, 0.3),
        (1, sqrt(7), "erlang_mixture"),
    ],
)
def test_a_fitted_law_has_exactly_the_mean_that_was_asked(arguments):
    law, mean = derive.fit(*arguments), arguments[0]
    with pytest.raises(derive.UnstableError):
        numeric.solve(derive.Queue(derive.Exponential(mean=mean), law))
    with pytest.raises(derive.UnstableError):
        derive.closed_form(derive.Queue(derive.Exponential(mean=mean), law), "mean_wait")
    assert values.sign(law.mean - mean * (1 - Rational(1, 10**60))) == 1


def test_laws_see_through_a_disguise():
    for build in (
        derive.Exponential,
        lambda z: derive.Uniform(1, 1 + z),
        lambda z: derive.Lomax(1 + z, mean=1),
    ):
        with pytest.raises(derive.InputError):
            build(ZERO)
    with pytest.raises(derive.InputError, match="never ends"):
        derive.PhaseType([1, 0], [[-1, 1 + ZERO], [1, -1]])
    with pytest.raises(derive.InputError, match="sum to 1"):
        derive.Hyperexponential([sqrt(2) / 2, 1 - sqrt(2) / 2 + exp(-400)], [1, 2])
    assert derive.Coxian([1, 2], [1 + ZERO]).exits == (1,)
    assert derive.Lomax(2 + ZERO, mean=1).moment(2) == sympy.oo
    assert [values.floor(ZERO + shift) for shift in (-3, 0, Rational(5, 2), 7)] == [-3, 0, 2, 7]
