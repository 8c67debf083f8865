"""Each trap of a bare ``lambdify``, and the value that a kernel gives in its place."""

import cmath
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Piecewise, Product, Sum, binomial, exp, factorial, log, sqrt

from derive import InputError, PrecisionError
from derive.values import exact_complex
from numeric import kernel
from tests.tolerance import approx

x, y, n, k = sympy.symbols("x y n k")


def has_digits(found, exact, digits=50):
    with mpmath.workdps(digits + 20):
        return abs(found / mpmath.mpmathify(sympy.N(exact, digits + 20)) - 1) < mpmath.mpf(10) ** -digits


def test_python_integers_do_not_divide_in_floats():
    assert has_digits(kernel(x / y)(1, 3, digits=50), sympy.Rational(1, 3))
    assert has_digits(kernel(2**x)(-1, digits=50), sympy.S.Half)


def test_a_float_argument_is_the_decimal_that_was_typed():
    assert has_digits(kernel(exp(x))(0.1, digits=50), exp(sympy.Rational(1, 10)))
    assert kernel(1 - x)(0.999999999999) == 1e-12


def test_a_float_literal_is_the_decimal_that_was_typed():
    assert has_digits(kernel(0.1 * x + x**0.5)(2, digits=50), sympy.Rational(1, 5) + sqrt(2))


def test_the_index_of_a_sum_does_not_divide_in_floats():
    assert has_digits(kernel(Sum(1 / k, (k, 1, n)))(30, digits=50), sympy.harmonic(30))


def test_unevaluated_integers_do_not_divide_in_floats():
    with sympy.evaluate(False):
        third = (sympy.Integer(1) + 1) / (sympy.Integer(2) * 3) + sympy.Integer(3) ** -1
    assert has_digits(kernel(third)(digits=50), sympy.Rational(2, 3))


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64])
def test_integer_arrays_do_not_wrap(dtype):
    found = kernel(x**30 - y)(np.array([10, 100], dtype), np.array([1], dtype))
    assert found == approx([1e30, 1e60], rel=1e-12)


def test_long_integers_are_exact():
    assert kernel(x - y)(np.array([2**62 + 1]), 2**62) == [1]
    assert list(kernel(x - y)([2**70 + 1, 0.5], [2**70, 0])) == [1, 0.5]


@pytest.mark.parametrize("value", [3, 30, 150])
def test_a_large_power_over_a_large_factorial_does_not_underflow(value):
    expected = float(Fraction(value**200, math.factorial(200)))
    assert kernel(x**200 / factorial(200))(value) == approx(expected, rel=1e-10, abs=0)
    assert kernel(x**n / factorial(n))(x=value, n=200) == approx(expected, rel=1e-10, abs=0)


def test_a_symbolic_binomial_does_not_overflow():
    found = kernel(binomial(n, k), [n, k])([500, 1000, 10**9, 5, 5], [2, 500, 3, 7, -1])
    expected = [math.comb(500, 2), math.comb(1000, 500), math.comb(10**9, 3), 0, 0]
    assert found == approx(list(map(float, expected)), rel=1e-10, abs=0)


def test_a_root_of_a_negative_float_is_the_principal_one():
    assert kernel(sqrt(x))(np.array([4.0, -4.0])) == approx([2, 2j])
    assert kernel(x ** sympy.Rational(1, 3))(-8.0) == approx(1 + math.sqrt(3) * 1j)


@pytest.mark.parametrize("value", [4, 4.0, 4 + 0j, complex(4, -0.0)])
@pytest.mark.parametrize("digits", [None, 30])
def test_the_cut_is_approached_from_above_at_every_precision(value, digits):
    assert complex(kernel(sqrt(-x))(value, digits=digits)) == approx(2j)
    assert complex(kernel(log(-x))(value, digits=digits)) == approx(math.log(4) + math.pi * 1j)


@pytest.mark.parametrize("digits", [None, 20])
def test_a_constant_broadcasts(digits):
    found = kernel(sympy.Integer(2), [x, y])(np.zeros((2, 1)), np.zeros(3), digits=digits)
    assert found.shape == (2, 3)
    assert (found == 2).all()


def test_symbols_named_like_constants_and_functions_shadow_nothing():
    names = sympy.symbols("pi e I A exp lambda t0 kernel")
    expression = sum(names) * sympy.pi + sympy.E * exp(names[0]) + sqrt(sum(names))
    assert kernel(expression, names)(*range(1, 9)) == approx(36 * math.pi + math.e**2 + 6)


def test_a_missing_argument_is_an_error():
    with pytest.raises(InputError, match="y is not among"):
        kernel(x + y, [x])
    with pytest.raises(InputError, match="no value is given for y"):
        kernel(x + y)(1)


@pytest.mark.parametrize("digits", [None, 20])
def test_nothing_is_lifted_out_of_a_sum_or_a_product(digits):
    expression = Sum((k + x) ** 2 + 1 / (k + x), (k, 1, 3)) + Product(k + x, (k, 1, 2)) + (k + x)
    assert float(kernel(expression)(k=10, x=1, digits=digits)) == approx(29 + 13 / 12 + 6 + 11)


@pytest.mark.parametrize("digits", [None, 20])
def test_nothing_is_lifted_out_of_a_guard(digits):
    guarded = Piecewise((1 / x + sympy.sin(1 / x), sympy.Ne(x, 0)), (7, True))
    assert kernel(guarded)([0, 1], digits=digits).astype(float) == approx([7, 1 + math.sin(1)])


def test_algebraic_roots_are_passed_as_arguments():
    real, upper = sympy.CRootOf(y**5 - y - 1, 0), sympy.CRootOf(y**5 - y - 1, 4)
    f = kernel(x * real + upper)
    assert "root" in f.source.splitlines()[0]
    assert f([1, 2]) == approx([complex(m * real + upper) for m in (1, 2)], rel=1e-10)
    assert has_digits(kernel(x * real)(3, digits=50), 3 * real)


def test_a_sum_over_roots_has_a_value():
    f = kernel(sympy.RootSum(y**3 + y + 1, sympy.Lambda(y, exp(x * y))))
    with mpmath.workdps(60):
        expected = sum(mpmath.exp(2 * root) for root in mpmath.polyroots([1, 0, 1, 1])).real
    assert f(2) == approx(float(expected), rel=1e-10)
    assert has_digits(f(2, digits=40), expected, 40)


@pytest.mark.parametrize("facts", [{}, {"real": True}])
@pytest.mark.parametrize("digits", [None, 20])
def test_the_parts_of_a_root_on_its_cut_have_values(facts, digits):
    z = sympy.Symbol("z", **facts)
    assert list(kernel(sympy.im(sqrt(-z)))([4, 0, -4], digits=digits)) == approx([2, 0, 0])
    assert list(kernel(sympy.re(sqrt(-z)))([4, 0, -4], digits=digits)) == approx([0, 0, 2])


ON_AND_NEAR_CUTS = [4, -4, 0.3, -0.3, 2j, -2j, -4 + 1e-20j, -4 - 1e-20j, 4 - 1e-20j, complex(-4, -0.0)]
MULTIVALUED = [
    sqrt(-x),
    (1 - x) ** sympy.Rational(-2, 3),
    x**x,
    log(-x),
    sympy.atan2(1, x + 5),
    *(f(x) for f in (sympy.asin, sympy.acos, sympy.atan, sympy.asinh, sympy.acosh, sympy.atanh)),
    *(f(x) for f in (sympy.acot, sympy.asec, sympy.acsc, sympy.acoth, sympy.LambertW, sympy.Ei, sympy.Ci)),
]


@pytest.mark.parametrize(
    "inner",
    [pytest.param(e, marks=[pytest.mark.slow] if j else [], id=str(e)) for j, e in enumerate(MULTIVALUED)],
)
def test_floats_and_balls_take_the_side_of_a_cut_that_sympy_takes(inner):
    parts = [sympy.Id, sympy.re, sympy.im, sympy.arg, sympy.conjugate, sympy.Abs]
    kernels = [kernel(part(inner) if part is sympy.Id else part(inner, evaluate=False)) for part in parts]
    kernels += [kernel(sympy.re(inner)), kernel(sympy.im(inner))]  # as SymPy rewrites them
    for point in ON_AND_NEAR_CUTS:
        z = complex(inner.subs(x, exact_complex(point, "x")).evalf(60))
        expected = [z, z.real, z.imag, cmath.phase(z), z.conjugate(), abs(z), z.real, z.imag]
        for f, value in zip(kernels, expected, strict=True):
            for digits in (None, 20):
                try:
                    found = complex(f(point, digits=digits))
                except PrecisionError:  # a part that is zero may be refused, and nothing else
                    assert abs(value) < 1e-50, (f, point)
                else:
                    assert found == approx(value, rel=1e-10, abs=1e-50), (f, point)


def test_assumptions_are_checked_with_proof():
    zero = sqrt(3 + 2 * sqrt(2)) - 1 - sqrt(2)
    f = kernel(sympy.Symbol("p", positive=True) + 1)
    assert f(zero + sympy.Rational(1, 10**400)) == 1
    with pytest.raises(InputError, match="must be positive"):
        f(zero - sympy.Rational(1, 10**400))
    assert kernel(sympy.Symbol("m", even=True) + 1)(zero + 2) == 3
    with pytest.raises(InputError, match="must be imaginary"):
        kernel(sympy.im(sympy.Symbol("w", imaginary=True)))(4)
