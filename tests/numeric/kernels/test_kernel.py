import math
import pickle
import random
from decimal import Decimal
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
from sympy import Piecewise, Product, Rational, Sum, exp, factorial, log, sqrt

from derive import InputError, PrecisionError, TooLargeError, UnsupportedError
from numeric import kernel
from numeric.kernels.compiled import Compiled
from numeric.kernels.formula import formula
from numeric.precision.arithmetic import FLOAT, Flint
from tests.marks import slow
from tests.tolerance import approx

x, y, n, k, j = sympy.symbols("x y n k j")
lam, mu = sympy.symbols("lambda mu", positive=True)

ERLANG_B = x**n / factorial(n) / Sum(x**k / factorial(k), (k, 0, n))


@pytest.fixture
def floats_only(monkeypatch):
    monkeypatch.setattr(Compiled, "at", lambda *_: pytest.fail("a point left NumPy"))


def close(found, expected, digits=10):
    with mpmath.workdps(digits + 20):
        expected = mpmath.mpmathify(expected)
        return abs(found - expected) <= abs(expected) * mpmath.mpf(10) ** -digits / 2


def test_arguments_go_by_position_by_name_or_in_a_mapping():
    f = kernel(lam / (mu - lam))
    assert f.arguments == (lam, mu)
    assert f(1, 3) == f(1, mu=3) == f(lambda_=1, mu=3) == f({"lambda": 1, mu: 3}) == 0.5
    assert kernel(lam / (mu - lam), "mu, lambda")(3, 1) == 0.5


def test_the_source_reads_like_the_formula():
    assert kernel(lam / (mu - lam) + exp(-mu)).source == (
        "def kernel(A, lambda_, mu):\n    return [lambda_/(mu - lambda_) + A.exp(-mu)]\n"
    )


def test_text_is_read_exactly_and_assumes_nothing():
    assert close(kernel("lambda/3 + 0.1")(1, digits=40), Fraction(13, 30), 40)
    assert kernel("sqrt(x**2)")(-2) == 2


def test_text_and_names_are_never_run(tmp_path):
    attack = f"open({str(tmp_path / 'made')!r}, 'w')"
    with pytest.raises(InputError):
        kernel(attack)
    assert kernel(sympy.Symbol(attack) + 1)(1) == 2
    assert kernel(Sum(sympy.Symbol(attack), (sympy.Symbol(attack), 1, 2)))() == 3
    for name in (attack, "exp"):
        with pytest.raises(UnsupportedError):
            kernel(sympy.Function(name)(x))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "half", [0.5, Fraction(1, 2), Decimal("0.5"), mpmath.mpf(0.5), np.float32(0.5), Rational(1, 2), 0.5 + 0j]
)
def test_numbers_of_any_type_are_taken(half):
    assert kernel(x / 3)(half) == approx(1 / 6, rel=1e-14)


def test_exact_arguments_keep_what_a_float_would_lose():
    assert kernel(x - 1)(1 + Fraction(1, 10**30)) == 1e-30
    assert close(kernel(x - 3)(sympy.pi, digits=60), (sympy.pi - 3).evalf(80), 60)
    assert close(kernel(1 / x)(Fraction(1, 10**400)), "1e400")


def test_results_have_the_shape_of_the_arguments():
    f = kernel(x + y)
    assert type(f(1, 2)) is float
    assert type(f(1, 2, digits=20)) is mpmath.mpf
    assert f([[1], [2]], [10, 20, 30]).tolist() == [[11, 21, 31], [12, 22, 32]]
    assert f([], 1).shape == (0,)


def test_erlang_b_matches_its_recursion_without_leaving_numpy(floats_only):
    loads = np.linspace(0.5, 40, 50)
    blocking = [np.ones(50)]
    for servers in range(1, 61):
        blocking.append(loads * blocking[-1] / (servers + loads * blocking[-1]))
    assert kernel(ERLANG_B)(np.arange(61)[:, None], loads) == approx(np.array(blocking), rel=1e-10, abs=0)


def test_erlang_b_holds_where_its_terms_overflow():
    blocking = Fraction(1)
    for servers in range(1, 1001):
        blocking = 950 * blocking / (servers + 950 * blocking)
    assert close(kernel(ERLANG_B)(1000, 950), blocking)


@pytest.mark.parametrize(
    "expression",
    [
        Piecewise((x, x < 1), (log(x) + 1, (x > 1) & (x < 2.5)), (sympy.Max(x, 3), True)),
        sympy.LambertW(x) + sympy.gamma(x) * sympy.erfc(x) + sympy.atan(x) * sympy.floor(x),
        Sum(Product(x + j, (j, 1, k)) * sympy.binomial(5, k), (k, 0, sympy.ceiling(x))),
        exp(sympy.I * x) / (1 + sympy.I * x) ** 3,
    ],
    ids=["cases", "functions", "nested", "complex"],
)
def test_ordinary_points_stay_in_numpy(expression, floats_only):
    points = np.round(np.linspace(0.113, 3.917, 7), 3)
    for point, found in zip(points, kernel(expression)(points), strict=True):
        assert close(found, expression.subs(x, Rational(str(point))).doit().evalf(30))


@pytest.mark.parametrize("digits", [None, 40])
@pytest.mark.parametrize(
    ("expression", "point", "expected"),
    [
        ((1 - sympy.cos(x)) / x**2, 1e-30, "0.5"),
        (sqrt(x**2 + 1) - x, 1e40, "5e-41"),
        (Sum((-x) ** k / factorial(k), (k, 0, 500)), 50, exp(-50).evalf(60)),
        (((x - 1) ** 7).expand(), 1.0001, "1e-28"),
        (sympy.sin(x), 1e22, sympy.sin(10**22).evalf(60)),
        (exp(-x), 10_000, exp(-10_000).evalf(60)),
        (exp(x) / (exp(x) + 1), 10_000, 1),
        (x**2 - Rational(1, 100), 0.1, 0),
        (sqrt(x) - Rational(1, 10), 0.01, 0),
        (sympy.sin(sympy.pi * x), 3, 0),
        (Piecewise((1, 3 * x <= Rational(3, 10)), (2, True)), 0.1, 1),
        (sympy.floor(100 * x), 0.29, 29),
        (Sum(k, (k, 5, x)), 2, -7),
        (Product(k, (k, 5, x)), 4, 1),
        (sympy.LambertW(x, -1), -0.2, sympy.LambertW(Rational(-1, 5), -1).evalf(60)),
        (x ** (10**30 + 1), -1, -1),
    ],
)
def test_the_digits_survive_cancellation_overflow_and_ties(expression, point, expected, digits):
    assert close(kernel(expression)(point, digits=digits), expected, digits or 10)


UNARY = "exp log sqrt sin cos tan cot sec asin acos atan sinh cosh tanh coth asinh acosh atanh erf erfc gamma factorial LambertW Abs re im conjugate sign loggamma Ei sinc arg"  # noqa: E501
BINARY = "binomial beta RisingFactorial FallingFactorial uppergamma lowergamma expint besseli besselj besselk Mod Max Min"  # noqa: E501


@pytest.mark.parametrize("name", UNARY.split())
def test_functions_of_one_argument_are_sympys(name):
    f = getattr(sympy, name)
    for point in (Rational(3, 10), Rational(-5, 2), Rational(7, 2), Rational(1, 2) - sympy.I / 4):
        expected = sympy.N(f(point), 50)
        assert close(kernel(f(x))(complex(point) if point.has(sympy.I) else float(point)), expected)
        assert close(kernel(f(x))(point, digits=30), expected, 30)


@pytest.mark.parametrize("name", BINARY.split())
def test_functions_of_two_arguments_are_sympys(name):
    f = getattr(sympy, name)
    for a, b in ((7, 3), (2.5, 3), (4, 1.5), (3, 5)):
        expected = sympy.N(f(Rational(a), Rational(b)), 50)
        assert close(kernel(f(x, y))(a, b), expected)
        assert close(kernel(f(x, y))(a, b, digits=30), expected, 30)


def random_expression(draw, depth):
    if depth == 0:
        return draw.choice([x, y, x - y, x - 1, Rational(draw.randint(1, 9), draw.randint(1, 9))])
    a, b = (random_expression(draw, draw.randrange(depth)) for _ in range(2))
    f = draw.choice([exp, log, sqrt, sympy.sin, sympy.cos, sympy.atan, sympy.tanh, sympy.erfc])
    return draw.choice(
        [a + b, a - b, a * b, a / b, a ** draw.randint(-3, 9), f(a), f(a) - f(b), abs(a) ** sympy.sin(b)]
    )


def check_random_expression(seed):
    """The floats that NumPy lets through have the digits of the balls, at points chosen to cancel."""
    draw = random.Random(seed)
    expression = random_expression(draw, 4)
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, sympy.AccumBounds):
        return 0
    f, compared = kernel(expression, [x, y]), 0
    for _ in range(6):
        first = draw.choice([1 + 10 ** -draw.uniform(1, 14), 10 ** draw.uniform(-12, 2), -draw.random()])
        first *= draw.choice([1, 1, 1 + 0.5j])
        second = first * (1 + 10 ** -draw.uniform(0, 12))
        try:
            found, expected = f(first, second), f(first, second, digits=25)
        except (InputError, PrecisionError):
            continue
        assert close(found, expected), (expression, first, second)
        compared += 1
    return compared


@pytest.mark.parametrize("count", [20, slow(400)])
def test_the_running_bound_lets_no_wrong_float_through(count):
    assert sum(map(check_random_expression, range(count))) > 5 * count


def test_the_closed_form_of_an_infinite_sum_works_where_it_converges():
    f = kernel(Sum(x**k, (k, 0, sympy.oo)).doit() + sympy.EulerGamma)
    assert f(0.5) == approx(2 + np.euler_gamma, rel=1e-13)
    with pytest.raises(InputError, match="infinite sum"):
        f(2)


def test_greek_names_stay_in_the_source():
    micro, greek = sympy.symbols("\N{MICRO SIGN} \N{GREEK SMALL LETTER MU}")  # one name to Python
    f = kernel(1 / greek - micro, [greek, micro])
    assert f(4, 3) == -2.75
    assert "\N{GREEK SMALL LETTER MU}" in f.source


def test_a_very_long_sum_compiles():
    assert kernel(sympy.Add(*(x**power for power in range(3000))))(0.5) == approx(2, rel=1e-10)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: kernel(1 / (1 - x))([0.5, 1]), InputError, "no value at x = 1: it divides by zero"),
        (lambda: kernel(log(x))(0), InputError, "infinite"),
        (lambda: kernel(factorial(x))(-1), InputError, "infinite"),
        (lambda: kernel(Piecewise((1, x > 0)))(-1), InputError, "no case"),
        (lambda: kernel(Piecewise((1, x > 0), (2, True)))(1j), InputError, "complex"),
        (lambda: kernel(sympy.sin(x) ** 2 + sympy.cos(x) ** 2 - 1)(1), PrecisionError, "told from zero"),
        (lambda: kernel(exp(exp(exp(x))))(100), PrecisionError, "infinite"),
        (lambda: kernel(Sum(k, (k, 0, n)))(2.5), InputError, "must be an integer"),
        (lambda: kernel(Sum(k, (k, 0, n)))(10**12), TooLargeError, "terms"),
        (lambda: kernel(Sum(k * j, (k, 0, n), (j, 0, n)))(10**4), TooLargeError, "terms"),
        (lambda: kernel(Sum(x**k, (k, 0, sympy.oo))), UnsupportedError, "finite limits"),
        (lambda: kernel(sympy.zeta(x)), UnsupportedError, "zeta"),
        (lambda: kernel(sympy.Integral(x, (x, 0, y))), UnsupportedError, "Integral"),
        (lambda: kernel(sympy.IndexedBase("a")[1]), InputError, r"a\[1\]"),
        (lambda: kernel([x, y]), InputError, "not list"),
        (lambda: kernel(x + sympy.Symbol("x", positive=True)), InputError, "two different symbols"),
        (lambda: kernel(x, [x, "x"]), InputError, "twice"),
        (lambda: kernel(sqrt(mu**2))(-1), InputError, "mu must be positive"),
        (lambda: kernel(sympy.Symbol("m", integer=True))(0.5), InputError, "m must be integer"),
        (lambda: kernel(x)(math.nan), InputError, "finite"),
        (lambda: kernel(x)([1, math.inf]), InputError, "finite"),
        (lambda: kernel(x)("1"), InputError, "number"),
        (lambda: kernel(x)(y), InputError, "number"),
        (lambda: kernel(x)(1, 2), InputError, "takes x"),
        (lambda: kernel(x)(1, x=2), InputError, "twice"),
        (lambda: kernel(mu)(Mu=2), InputError, "Did you mean mu"),
        (lambda: kernel(x + y)([1, 2], [1, 2, 3]), InputError, "broadcast"),
        (lambda: kernel(x)(1, digits=0), InputError, "digits"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("given", [ERLANG_B, "x/(n + 1)"])
def test_a_kernel_survives_pickling(given):
    f = kernel(given, "x n")
    assert pickle.loads(pickle.dumps(f))(2, 3) == f(2, 3)


def test_global_precisions_neither_matter_nor_change():
    before = flint.ctx.prec
    with mpmath.workdps(5):
        found = kernel(1 / x)(3, digits=60)
        assert (mpmath.mp.dps, flint.ctx.prec) == (5, before)
    assert close(found, Fraction(1, 3), 60)


@pytest.mark.parametrize("arithmetic", [FLOAT, Flint(200)], ids=["floats", "balls"])
def test_a_formula_works_in_the_solvers_arithmetics(arithmetic):
    expressions = (
        -((x - y) ** 2) / (3 * x) + exp(-x / 2),
        1 / sqrt(y) - x**y,
        sympy.Integer(2),
        Rational(-1, 3),
    )
    with arithmetic as A:
        found = formula((x, y), expressions)(A, A.ratio(3, 2), A.ratio(4))
    assert list(map(float, found)) == approx([float(e.subs({x: 1.5, y: 4})) for e in expressions])
