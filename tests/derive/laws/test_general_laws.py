import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy import stats

import derive
from derive import Deterministic, Empirical, Gamma, Lognormal, Lomax, Queue, Transform, Uniform, Weibull
from tests.tolerance import approx

s = sympy.Symbol("s")
a = sympy.Symbol("a", positive=True)

IN_SCIPY = [
    (Gamma(2.5, mean=2), stats.gamma(2.5, scale=0.8)),
    (Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    (Lognormal(1, scv=sympy.E - 1), stats.lognorm(1, scale=np.exp(-0.5))),
    (Weibull(2, mean=sympy.sqrt(sympy.pi)), stats.weibull_min(2, scale=2)),
    (Lomax(4.5, mean=2), stats.lomax(4.5, scale=7)),
]
LAWS = [
    *(law for law, _ in IN_SCIPY),
    Deterministic(a),
    Empirical([0.2, 0, Fraction(1, 3), 1e-30, a]),
    Transform(1 / (1 + a * s), s),
]


@pytest.mark.parametrize(("law", "reference"), IN_SCIPY)
def test_moments_and_transforms_are_scipys(law, reference):
    assert [float(law.moment(n)) for n in (1, 2, 3)] == approx([reference.moment(n) for n in (1, 2, 3)])
    assert float(law.scv) == approx(reference.var() / reference.mean() ** 2)
    assert float(law.transform(0.7).evalf(10)) == approx(reference.expect(lambda t: np.exp(-0.7 * t)))
    assert law.transform(0) == 1


@pytest.mark.parametrize("law", LAWS)
def test_a_law_survives_text_and_pickling(law):
    model = Queue(law, derive.Exponential(9))
    assert derive.parse(repr(model)) == model
    assert hash(pickle.loads(pickle.dumps(model))) == hash(model)


def test_lomax_moments_are_infinite_from_the_shape_on():
    assert Lomax(2, mean=1).scv == sympy.oo
    assert Lomax(a, mean=1).moment(2).subs(a, 3) == 4


def test_samples_are_the_decimals_that_were_typed():
    law = Empirical(np.array([0.1, 0.2, 0.6]))
    assert law.mean == sympy.Rational(3, 10)
    assert law == Empirical([Fraction(1, 10), sympy.Rational(1, 5), 0.6])


def test_the_argument_of_a_transform_is_bound():
    law = Transform(1 / (1 + a * s), s)
    assert law.symbols == (a,)
    assert law.subs({"a": 3}).mean == 3
    outer = sympy.Symbol("s", positive=True)
    assert law.subs({a: outer}).mean == outer


def test_a_removable_singularity_at_zero_is_no_obstacle():
    assert Transform((1 - sympy.exp(-s)) / s, s).moment(2) == sympy.Rational(1, 3)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Lomax(1, mean=1), "infinite mean"),
        (lambda: Lomax(a, mean=1).subs({a: 0.5}), "infinite mean"),
        (lambda: Transform(sympy.exp(-sympy.sqrt(s)), s), "infinite mean"),
        (lambda: Transform(2 / (1 + s), s), "must be 1 at s = 0, but this one is 2"),
        (lambda: Transform(a / (1 + s), s).subs({a: 3}), "must be 1 at s = 0"),
        (lambda: Transform(1 / s, s), "must be 1 at s = 0"),
        (lambda: Transform(sympy.exp(-s - s**2), s), "not the Laplace transform"),
        (lambda: Transform(sympy.exp(s), s), "must be positive"),
        (lambda: Transform(1 / (1 + s), s, mean=2), "has the mean 1"),
        (lambda: Transform("1/(1+s)", s), "SymPy expression"),
        (lambda: Transform(1 / (1 + s), "s"), "SymPy symbol"),
        (lambda: Empirical([]), "must not be empty"),
        (lambda: Empirical([1, -0.5]), r"samples\[1\] must not be negative"),
        (lambda: Empirical([1, float("nan")]), "finite"),
        (lambda: Empirical([0, 0.0]), "all zero"),
        (lambda: Empirical(np.ones((2, 2))), "flat list"),
        (lambda: Uniform(2, 2), "below high"),
        (lambda: Gamma(2), "needs its mean"),
        (lambda: Lognormal(1), "scv"),
        (lambda: Queue(Deterministic(1), Deterministic(0.5)), "service must be phase-type"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(derive.ProductFormError, match=cause):
        build()


@pytest.mark.parametrize("order", [-1, Fraction(1, 2), 0.5, -3])
@pytest.mark.parametrize(
    ("law", "reference"),
    [
        *IN_SCIPY,
        (derive.Erlang(3, rate=2), stats.gamma(3, scale=0.5)),
        (derive.Coxian([2, 2], [0]), stats.gamma(2, scale=0.5)),
        (Transform(1 / (1 + s) ** 2, s), stats.gamma(2)),
    ],
)
def test_a_moment_of_a_negative_or_fractional_order_is_right_or_refused(law, reference, order):
    if isinstance(law, Lognormal) or (isinstance(law, Weibull) and order > -2):
        assert float(law.moment(order)) == approx(reference.expect(lambda t: t ** float(order)), rel=1e-7)
    else:
        with pytest.raises(derive.InputError, match="moment"):
            law.moment(order)
