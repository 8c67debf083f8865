import mpmath
import numpy as np
import pytest
import sympy

import derive
from derive import Deterministic, Empirical, Gamma, Lognormal, Lomax, Transform, Uniform, Weibull
from numeric.precision.arithmetic import FLOAT, Flint, to_mpmath
from numeric.separation.renewal.transforms import densities, transform_of

s = sympy.Symbol("s")
POINTS = np.array([2.0**-40, 0.25 + 3j, 7 - 5j, 900 + 700j])
GAPS = [round(gap, 3) for gap in np.random.default_rng(0).gamma(2, size=600)]


def half_weibull(z):
    return mpmath.sqrt(mpmath.pi / (4 * z)) * mpmath.exp(1 / (4 * z)) * mpmath.erfc(1 / mpmath.sqrt(4 * z))


CLOSED_FORMS = [
    (Deterministic(2), lambda z: mpmath.exp(-2 * z)),
    (Gamma(0.5, mean=1), lambda z: 1 / mpmath.sqrt(1 + 2 * z)),
    (Uniform(1, 3), lambda z: mpmath.exp(-2 * z) * mpmath.sinh(z) / z),
    (Lomax(1.5, mean=2), lambda z: 1.5 * mpmath.hyperu(1, -0.5, z)),
    (Weibull(1, mean=3), lambda z: 1 / (1 + 3 * z)),
    (Weibull(0.5, mean=2), half_weibull),
    (
        Weibull(2, mean=sympy.sqrt(sympy.pi)),
        lambda z: 1 - mpmath.sqrt(mpmath.pi) * z * mpmath.exp(z * z) * mpmath.erfc(z),
    ),
    (
        Empirical(GAPS),
        lambda z: mpmath.fsum(mpmath.exp(-z * mpmath.mpf(str(gap))) for gap in GAPS) / len(GAPS),
    ),
    (
        Transform(1 / sympy.sqrt(sympy.cosh(sympy.sqrt(s))), s),
        lambda z: mpmath.exp(-mpmath.sqrt(z) / 2) * mpmath.sqrt(2 / (1 + mpmath.exp(-2 * mpmath.sqrt(z)))),
    ),
    (Transform(sympy.log(1 + s) / s, s), lambda z: mpmath.log1p(z) / z),
]


@pytest.mark.parametrize(("A", "digits"), [(FLOAT, 11), (Flint(120), 31)], ids=["floats", "flint"])
@pytest.mark.parametrize(("law", "exact"), CLOSED_FORMS, ids=lambda x: type(x).__name__)
def test_the_transform_its_complement_and_its_slope_keep_their_digits(law, exact, A, digits):
    with A:
        found = transform_of(law).log(A, A.convert(POINTS))
    with mpmath.workdps(75):
        for point, log, slope in zip(map(mpmath.mpc, POINTS), *found, strict=True):
            log, slope, value = to_mpmath(log, 200), to_mpmath(slope, 200), exact(point)
            step = point / 10**20
            pairs = (
                (mpmath.exp(log), value),
                (-mpmath.expm1(log), 1 - value),
                (slope * value, (exact(point + step) - exact(point - step)) / (2 * step)),
            )
            assert max(abs(one / other - 1) for one, other in pairs) < 10**-digits


def test_the_lognormal_transform_is_its_integral_where_that_oscillates():
    point = 8 + 40j
    with Flint(120) as A:
        found = to_mpmath(transform_of(Lognormal(1, scv=0.01)).at(A, A.convert(np.array([point])))[0][0], 120)
    with mpmath.workdps(45):
        variance = mpmath.log(mpmath.mpf("1.01"))
        integral = mpmath.quad(
            lambda v: (
                mpmath.npdf(v, -variance / 2, mpmath.sqrt(variance)) * mpmath.exp(-point * mpmath.exp(v))
            ),
            mpmath.linspace(-1.5, 1.5, 25),
            method="gauss-legendre",
        )
        assert abs(found / integral - 1) < 1e-32


@pytest.mark.parametrize("bits", [100, 400])
def test_arguments_that_share_their_nodes_keep_their_digits(bits, monkeypatch):
    built, nodes = [], densities.Nodes
    monkeypatch.setattr(densities, "Nodes", lambda *given: built.append(given[-1]) or nodes(*given))
    points = np.outer(np.linspace(1.1, 3.9, 5), np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 9))).ravel()
    with Flint(bits) as A:
        found = densities.WeibullTransform(Weibull(0.5, mean=1)).at(A, A.convert(points))[0]
    with mpmath.workprec(bits + 60):
        errors = [
            to_mpmath(x, bits) / half_weibull(mpmath.mpc(z) / 2) - 1
            for x, z in zip(found, points, strict=True)
        ]
        assert max(map(abs, errors)) < 2.0 ** (6 - bits)
    assert 0 < len(built) < len(points)


def test_an_array_keeps_its_shape_and_zero_gives_the_mean():
    with FLOAT:
        psi, slope = transform_of(Lognormal(3, scv=2)).at(FLOAT, np.zeros((2, 2)))
    assert psi.tolist() == [[1, 1], [1, 1]]
    assert slope.tolist() == [[-3, -3], [-3, -3]]


@pytest.mark.parametrize("expr", [sympy.Function("psi")(s), 6 * sympy.zeta(2 + s) / sympy.pi**2])
def test_a_function_without_numbers_is_named(expr):
    with pytest.raises(derive.UnsupportedError, match=r"psi|zeta"):
        transform_of(Transform(expr, s))
