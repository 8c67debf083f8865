"""A Taylor model holds the true value at every point of its disc, and so do those of its derivatives."""

from fractions import Fraction

import mpmath
import pytest
import sympy
from flint import arb, fmpq, fmpq_mat

import numeric
from derive import UnsupportedError, parse
from derive.global_precision import working_bits
from derive.text.derivatives import Diff
from derive.text.quantities import parse_quantity
from derive.values import exact
from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor.measures import Measures
from numeric.certificates.taylor.series import Disc, Series
from numeric.claims.expansions import Expansions
from tests.marks import slow
from tests.setup_queue import SetupQueue

x = sympy.Symbol("x", positive=True)
HALF = Fraction(1, 2)
SETUP = (
    "Process('n : 0..; on : 0..1; true -> x : n = n + 1; n > 0 and on == 0 -> 1/3 : on = 1; "
    "n > 1 and on == 1 -> 1 : n = n - 1; n == 1 and on == 1 -> 1 : n = 0, on = 0')"
)
REPAIR = "Process('n : 0..4; n < 4 -> (4 - n)*x : n = n + 1; n > 0 -> 1 : n = n - 1; n == 4 -> 1 : n = 0')"
UNLIKE = "[Exponential(3/2), Erlang(2, mean=2)]"
TIMES = "wait.var() wait.cdf(1/4) wait.pdf(1/4) sojourn.moment(2)"


@pytest.fixture(autouse=True)
def bits():
    with working_bits(200):
        yield


def points(disc, side):
    """Return values of h at the rim of the disc, where the remainder is largest, and further in."""
    radius = Fraction(disc.radius)
    return [radius * share for share in (1, Fraction(1, 8), *(() if side else (-1,)))]


def ball(value):
    return arb(mpmath.nstr(value, 30), abs(float(value)) * 1e-24)


@pytest.mark.parametrize(
    "expr",
    [
        1 / (1 + x**3),
        sympy.exp(-5 * x) * sympy.sqrt(1 + 8 * x),
        sympy.log(2 + x) ** 2 / (sympy.pi + x),
        (1 + x) ** x - (2 + x) ** sympy.Rational(-4, 3),
    ],
)
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_short_series_and_its_derivatives_hold_the_function(expr, order):
    disc = Disc(3.0, 5)
    series = Expansions({}, x).about(disc, HALF, 1)(Diff(expr, x, order) if order else expr)
    assert disc.radius > 0.01
    for h in points(disc, 0):
        true = expr.diff(x, order).subs(x, sympy.Float(exact(HALF + h), 40)).evalf(35)
        assert series.at(h).overlaps(arb(str(true), 1e-25))
    assert series.at(Fraction(1, 10**4)).rad() < 1e-6


def test_a_matrix_that_is_singular_at_the_centre_has_an_inverse_with_a_pole():
    disc = Disc(0.5, 6, one_sided=True)
    matrix = Series(
        disc, (2, 2), [fmpq_mat([[1, 2], [2, 4]]), fmpq_mat([[0, 0], [0, 1]]), fmpq_mat([[1, 0], [0, 0]])]
    )
    corner = disc.constant(fmpq_mat([[1, 0]])) * matrix.inverse() * disc.constant(fmpq_mat([[1], [0]]))
    assert (corner.low, corner[-1][0, 0]) == (-1, 4)
    for h in points(disc, 1):
        true = (4 + h) / ((1 + h * h) * (4 + h) - 4)
        assert corner.at(h).contains(arb(fmpq(true.numerator, true.denominator)))


def test_a_pole_or_a_zero_at_the_centre_counts_unless_the_centre_is_an_end():
    for one_sided in (False, True):
        h = Disc(1.0, 6, one_sided).constant(1).shifted(1)
        assert bool((h * h).positive_within()) == one_sided
    with pytest.raises(Unproved):
        Disc(1.0, 6).constant(1).shifted(1).inverse()


def test_a_sign_is_proved_up_to_the_first_zero_and_no_further():
    disc, narrow = Disc(1.0, 6), (x - sympy.Rational(3, 10)) ** 2 - sympy.Rational(1, 10**8)
    assert 0.19 < Expansions({}, x).about(disc, HALF, 1)(narrow).positive_within() <= 0.1999
    # Here the zero is in the remainder alone.
    assert (
        0.2 < Expansions({}, x).about(disc, HALF, 1)(1 - (3 * x - exact(1.5)) ** 8).positive_within() <= 1 / 3
    )


@pytest.mark.parametrize(
    ("model", "texts"),
    [
        (
            "E2/E2/2",
            "mean_wait prob_wait prob_empty number.var() number_at_arrival.sf(1) probability((3,(1,1)))",
        ),
        (
            "BreakdownQueue(Exponential(x), Exponential(1), 2, 1, 1)",
            "mean_queue prob_wait wait.std() level.pmf(2)",
        ),
        (SetupQueue(x, 1, sympy.Rational(1, 3)), "mean_wait mean_sojourn first_passage.mean() wait.sf(1/4)"),
        ("M/E2/2", "number.pgf(1/2) number.pgf(-1/3) wait.transform(1) sojourn.transform(2)"),
        (SETUP, "mean(n*n+x*on) prob(n>2*on) law(n).var() law(n).cdf(3)"),
        slow("E2/E2/2", TIMES),
        slow(
            "Queue(Erlang(2, mean=1/x), Exponential(1), 2, batch=[1/2, 0, 1/2])",
            "number_at_arrival.pgf(1/2) number_at_departure.pgf(0) first_wait.transform(3)",
        ),
        slow("BreakdownQueue(Exponential(x), Exponential(1), 2, 1, 1)", TIMES),
        slow(
            "Queue(Erlang(2, mean=1/x), Exponential(1), 2, batch=[1/2, 0, 1/2])",
            f"mean_wait prob_wait first_wait.moment(2) number_at_departure.pmf(5) number.moment(3) {TIMES}",
        ),
        slow(
            f"Queue(Exponential(2*x), {UNLIKE}, fastest_first=True)",
            "prob_empty mean_sojourn sojourn.sf(1/4)",
        ),
        slow("Queue(MMPP([x/2, 3*x/2], [[-1, 1], [1, -1]]), Erlang(2, mean=1))", "mean_wait wait.var()"),
        slow("Queue(Exponential(2*x), fit(1, 3), 2)", "mean_wait prob_wait"),
        slow("OnOffQueue([2*x], [1], [1], Exponential(1))", "mean_wait number.sf(3)"),
    ],
)
@pytest.mark.parametrize(("centre", "side"), [(Fraction(0), 1), (HALF, 0), (Fraction(1), -1)])
def test_few_terms_of_a_measure_and_their_remainder_hold_what_solve_gives(model, texts, centre, side):
    agree_with_solve(model, texts, centre, side)


@pytest.mark.parametrize(
    ("model", "texts"),
    [
        ("E2/M/2/4", "prob_loss throughput mean_wait wait.sf(1/4) number_at_arrival.pmf(4) sojourn.var()"),
        (
            "Queue(Exponential(x), Exponential(1), capacity=4, batch=[1/2, 1/2])",
            "prob_loss mean_sojourn prob_wait first_wait.mean() number_at_departure.mean()",
        ),
        ("M/M/2/4", "number.pgf(3) wait.transform(1)"),
        (REPAIR, "mean(n) prob(n==4)"),
    ],
)
@pytest.mark.parametrize(("centre", "side"), [(Fraction(0), 1), (Fraction(1), 0), (float("inf"), -1)])
def test_a_finite_chain_is_expanded_at_any_load(model, texts, centre, side):
    if side < 0:  # the rates are unbounded there, so a tail has no expansion
        texts = texts.replace("wait.sf(1/4)", "")
    agree_with_solve(model, texts, centre, side)


def agree_with_solve(model, texts, centre, side):
    model = parse(model) if isinstance(model, str) else model
    (symbol,), quantities = model.symbols, [parse_quantity(text, model.symbols) for text in texts.split()]
    expansions, disc = Expansions({"": model}, symbol), Disc(0.125, 6, bool(side))
    expansions.prepare(sympy.Tuple(*(quantity.as_expr() for quantity in quantities)))
    expand = expansions.about(disc, centre, side or 1)
    found = [expand(quantity.as_expr()) for quantity in quantities]
    assert disc.radius > 1e-5
    for h in [*points(disc, side), Fraction(disc.radius) / 2**12]:
        value = 1 / h if isinstance(centre, float) else centre + (side or 1) * h
        solution = numeric.solve(model, {symbol: value}, 25)
        for quantity, series in zip(quantities, found, strict=True):
            assert series.at(h).overlaps(ball(quantity.of(solution))), quantity
    assert all(series.at(h).rel_accuracy_bits() > 10 for series in found)


def test_the_limits_in_light_and_in_heavy_traffic_are_exact():
    model, wait = parse("E2/E3/2"), parse_quantity("mean_wait").as_expr()
    expansions = Expansions({"": model}, model.symbols[0])
    expansions.prepare(wait)
    # By Kingman and Köllerström, (1 - rho) mean_wait tends to (1/2 + 1/3)/(2 c).
    heavy = expansions.about(Disc(0.1, 4, True), Fraction(1), -1)(wait)
    assert (heavy.low, heavy[-1]) == (-1, fmpq_mat([[fmpq(5, 24)]]))
    # A job waits only if two gaps, of two stages each, are short.
    light = expansions.about(Disc(0.1, 4, True), Fraction(0), 1)(wait)
    assert (light.low, type(light[4])) == (4, fmpq_mat)


@pytest.mark.parametrize(
    "model",
    [
        "D/M/1",
        "M/D/1",
        "ShortestDelay(Exponential(x), Erlang(2, mean=1))",
        "Process('n : 0..; true -> x : n = n + 1; n > 0 -> n : n = n - 1')",
        "Process('n : 0..; true -> x : n = n + 1; n > 0 -> 1 : n = n - 1; n > 0 -> 1 : n = 0')",
    ],
)
def test_a_model_whose_levels_do_not_repeat_is_refused(model):
    with pytest.raises(UnsupportedError):
        Measures(parse(model))


@pytest.mark.parametrize("model", ["M/M/2", "M/M/2/4"])
def test_a_field_that_is_not_understood_is_refused(model, monkeypatch):
    model = parse(model)
    process = model.process()
    process._freeze(patience=3)
    monkeypatch.setattr(type(model), "process", lambda _: process)
    with pytest.raises(UnsupportedError):
        Measures(model)
