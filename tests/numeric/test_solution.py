import pickle
from decimal import Decimal
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy

import derive
import numeric
from derive import Erlang, Exponential, Queue
from tests.tolerance import approx

MM1 = Queue(Exponential(0.5), Exponential(1))


@pytest.fixture(scope="module")
def mm1():
    return numeric.solve(MM1)


def test_the_example_of_the_interface():
    lam = sympy.Symbol("lambda", positive=True)
    model = Queue(Erlang(2, rate=lam), Erlang(3, mean=1), servers=4)
    for params in ({lam: 7.2}, {"lambda": Fraction(36, 5)}):
        assert numeric.solve(model, params).mean_wait == approx(0.776686754760, rel=1e-11)


def test_laws_keep_the_shape_of_their_arguments_and_know_their_edges(mm1):
    t = np.array([[-1, 0], [2, np.inf]])
    assert mm1.wait.sf(t) == approx(np.array([[1, 0.5], [0.5 / np.e, 0]]), rel=1e-10)
    assert mm1.wait.cdf(t) + mm1.wait.sf(t) == approx(1)
    assert mm1.wait.pdf(t) == approx(np.array([[0, 0.25], [0.25 / np.e, 0]]), rel=1e-10)
    assert mm1.number.pmf([-1, 0, 1.5, 2, np.inf]) == approx([0, 0.5, 0, 0.125, 0], rel=1e-10)
    assert mm1.number.sf([-0.5, 0, 1.5]) == approx([1, 0.5, 0.25], rel=1e-10)
    assert mm1.wait.sf([]).shape == (0,)
    assert type(mm1.wait.sf(1)) is float
    assert [mm1.number.moment(k) for k in range(4)] == approx([1, 1, 3, 13], rel=1e-10)


@pytest.mark.parametrize("t", [np.int8(2), np.float32(2), Fraction(2), Decimal(2), mpmath.mpf(2), sympy.S(2)])
def test_any_number_type_is_an_argument(mm1, t):
    assert mm1.wait.sf(t) == approx(0.5 / np.e, rel=1e-10)
    assert mm1.number.pmf([t])[0] == approx(0.125, rel=1e-10)


def test_quantiles_at_the_atom_at_ties_and_far_out(mm1):
    assert list(mm1.wait.ppf([0, 0.3, 0.5, 1])) == [0, 0, 0, np.inf]
    assert mm1.wait.ppf(0.500000000001) == approx(4e-12, rel=1e-10)
    assert mm1.wait.ppf(1 - Fraction(1, 10**30)) == approx(2 * np.log(5e29), rel=1e-10)
    assert list(mm1.number.ppf([0.5, 0.75, 0.7500000000000001, 0.9])) == [0, 1, 2, 3]


def test_a_value_below_the_floats_comes_as_an_mpmath_number(mm1):
    assert abs(mm1.wait.sf(10**4) / (mpmath.exp(-5000) / 2) - 1) < 1e-10
    assert mm1.number.pmf(np.arange(1200))[-1] * mpmath.mpf(2) ** 1200 == approx(1, rel=1e-10)


@pytest.mark.parametrize(("rate", "order"), [(2400, 100), (2e-200, 2), (2e200, 2), (2, 170), (2, 500)])
def test_moments_near_the_ends_of_the_floats(rate, order):
    load = Fraction(1, 10**9)
    got = numeric.solve(Queue(Exponential(derive.values.exact(rate) * load), Exponential(rate))).wait.moment(
        order
    )
    with mpmath.workdps(30):
        decay = mpmath.mpf(str(rate)) * (1 - mpmath.mpf(10) ** -9)
        assert abs(got / (mpmath.factorial(order) / decay**order / 10**9) - 1) < 5e-11


def test_a_count_past_the_machines_integers(mm1):
    with mpmath.workdps(50):
        assert abs(mm1.number.sf(10**20) * mpmath.mpf(2) ** (10**20 + 1) - 1) < 5e-11


def test_a_load_next_to_one_is_no_collision():
    terms = numeric.solve("E2/E2/2", {"rho": 1 - Fraction(1, 10**30)}).terms
    assert terms[0].weight == approx(2e-30, rel=1e-10, abs=0)  # 2 (1 - load) / (1/2 + 1/2)


def test_digits_do_not_depend_on_global_precision_and_leave_it_alone():
    before = flint.ctx.prec
    with mpmath.workdps(5):
        got = numeric.solve(MM1, digits=60).wait.sf(0.1)
        assert (mpmath.mp.dps, flint.ctx.prec) == (5, before)
    with mpmath.workdps(80):
        assert abs(got / (mpmath.exp(mpmath.mpf(-1) / 20) / 2) - 1) < 1e-60


def test_a_solution_pickles_after_use():
    s = numeric.solve("E2/E3/2", {"rho": 0.5}, digits=20)
    assert s.mean_wait == pickle.loads(pickle.dumps(s)).mean_wait == pickle.loads(pickle.dumps(s.wait)).mean()


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda s: numeric.solve("M/M/2", {"rho": 1}), derive.UnstableError, "load is 1,"),
        (lambda s: numeric.solve("M/M/2", {"rho": 1.25}), derive.UnstableError, "load is 1.25"),
        (lambda s: numeric.solve("M/M/2"), derive.InputError, "no value is given for rho"),
        (lambda s: numeric.solve(MM1, digits=0), derive.InputError, "digits must be a positive integer"),
        (lambda s: numeric.solve(MM1, depth=1), derive.InputError, "no option depth"),
        (lambda s: numeric.solve(3), derive.InputError, "needs a model"),
        (
            lambda s: numeric.solve("E2/E50/50", {"rho": 0.5}),
            derive.TooLargeError,
            "50,445,672,272,782,096,667,406,248,628 terms",
        ),
        (lambda s: numeric.solve("M/E3/4", {"rho": 0.5}, max_terms=14), derive.TooLargeError, "15 terms"),
        (
            lambda s: numeric.solve(Queue(Exponential(1), Erlang(10**9, mean=1), 10**9)),
            derive.TooLargeError,
            "limit",
        ),
        (lambda s: s.wait.sf(np.nan), derive.InputError, "NaN"),
        (lambda s: s.wait.sf("1"), derive.InputError, "real number"),
        (lambda s: s.wait.ppf(1.5), derive.InputError, "probability"),
        (lambda s: s.number.moment(0.5), derive.InputError, "integer"),
        (lambda s: s.probability((1, (2,))), derive.InputError, "not a state of this queue"),
        (lambda s: s.probability((1, 3, (1,))), derive.InputError, "arrival phases"),
        (lambda s: s.probability(1), derive.InputError, "a state is"),
        (
            lambda s: numeric.solve("M/M/2", {"rho": 0.5}).busy_period,
            derive.UnsupportedError,
            "one Erlang server",
        ),
    ],
)
def test_refusals_name_their_cause(mm1, call, error, cause):
    with pytest.raises(error, match=cause):
        call(mm1)


def test_an_exponent_past_the_first_precision_is_not_taken_for_zero(mm1):
    with mpmath.workdps(150):
        assert abs(mm1.wait.sf(10**100) / (mpmath.exp(-(mpmath.mpf(10) ** 100) / 2) / 2) - 1) < 5e-11
