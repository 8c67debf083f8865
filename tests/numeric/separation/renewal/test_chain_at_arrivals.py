"""The measures from the chain at arrivals, against the product forms."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import numeric
from derive import parse
from derive.text.quantities import parse_quantity
from numeric.precision.adaptive import spread, tolerance
from numeric.separation.factored.laws import FACTORED
from numeric.separation.renewal.embedded import boundary, chain, columns, events, rate_matrix, series
from numeric.separation.renewal.embedded.problem import EmbeddedQueue
from numeric.solvers import without_shortcut
from tests.tolerance import approx

QUANTITIES = [
    "prob_empty",
    "prob_wait",
    "mean_wait",
    "mean_number",
    "first_wait.sf(3)",
    "wait.ppf(0.9999)",
    "number.pmf(9)",
    "number_at_arrival.sf(1)",
    "number_at_departure.var()",
]


def solved_without_roots(model):
    solution = numeric.solve(model)
    solution._problem._with_roots = None
    return solution


@pytest.mark.parametrize(
    "text",
    [
        "Queue(Deterministic(1), Erlang(2, mean=2.997), 3)",
        "Queue(Gamma(1/2, mean=1), Coxian([3, 2], [1/4]))",
        "Queue(Uniform(0, 2), [Erlang(2, mean=1), Exponential(0.3)])",
        "Queue(Uniform(1, 2), Exponential(1), 4)",
        "Queue(Lognormal(1, scv=2), Erlang(2, mean=1), 2)",
        "Queue(Weibull(0.8, mean=1), Erlang(3, mean=0.9))",
        "Queue(Lomax(5/2, mean=1), Erlang(2, mean=0.7))",
        "Queue(Empirical([0, 1, 2.5]), Erlang(2, mean=1), 2)",
        "Queue(Deterministic(3), Exponential(1/4), 5, batch=[1/2, 0, 1/2])",
        "Queue(Deterministic(3), Erlang(2, mean=1), batch=[1/2, 1/2])",
        "Queue(Transform(exp(1 - sqrt(1 + 2*s)), s), Erlang(2, mean=1.5), 2)",
        "Queue(Transform((1 - exp(-s))/s/(1 + s)**2, s), Coxian([3, 2], [1/4]))",
    ],
)
def test_the_chain_agrees_with_the_product_forms(text):
    ours = solved_without_roots(parse(text))
    theirs = without_shortcut(numeric.solve(text))
    for quantity in map(parse_quantity, QUANTITIES):
        assert quantity.of(ours) == approx(quantity.of(theirs), rel=1e-10), quantity


def descend(monkeypatch, way):
    """Go down the levels in one of the three ways, whatever the size of the model."""

    def descent(levels, rows_for):
        rows = rows_for(levels[0])
        if way == "steps":
            return boundary._StepByStep(levels, rows)
        return boundary._AsOneMatrix(levels, rows, rows_for)

    monkeypatch.setattr(boundary, "_descent", descent)
    monkeypatch.setattr(boundary, "_FEW_STATES", 0 if way == "columns" else 1000)
    monkeypatch.setattr(columns, "_NARROWEST", 3)
    monkeypatch.setattr(columns, "_ENTRIES", 1000)


@pytest.mark.parametrize("way", ["steps", "whole", "columns"])
def test_all_ways_down_the_levels_give_the_states(way, monkeypatch):
    descend(monkeypatch, way)
    model, states = parse("Queue(Gamma(3, mean=1), Erlang(2, mean=6), 8)"), [(1, (0, 1)), (9, (5, 3))]
    expected = without_shortcut(numeric.solve(model)).probabilities(states)
    assert solved_without_roots(model).probabilities(states) == approx(expected, rel=1e-10)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="there are no extended floats")
def test_a_tail_below_the_range_of_floats_needs_no_roots():
    with mpmath.workdps(30):
        root = mpmath.findroot(lambda w: w - mpmath.exp(2 * (w - 1)), 0.2)
        found = solved_without_roots(parse("Queue(Deterministic(1), Exponential(2))")).wait.sf(2000)
        assert abs(found / (root * mpmath.exp(4000 * (root - 1))) - 1) < 1e-10


def test_a_sweep_with_batches_may_go_down_by_columns(monkeypatch):
    descend(monkeypatch, "columns")
    monkeypatch.setattr(EmbeddedQueue, "steady_state", lambda *_: pytest.fail("a point was solved by itself"))
    model = parse("Queue(Gamma(a, mean=1), Erlang(2, mean=2), 5, batch=[1/2, 1/2])")
    expected = [without_shortcut(numeric.solve(model, {"a": a})).prob_empty for a in (1.5, 2.5)]
    found = numeric.sweep(model, {"a": [1.5, 2.5]}, "prob_empty", progress=False)
    assert found["prob_empty"] == approx(expected, rel=1e-10)


def takacs(c, load):
    """Return the chance of a wait in D/M/c, by the formula of Takács (1962)."""
    step = 1 / (c * load)
    root = mpmath.findroot(lambda w: w - mpmath.exp((w - 1) / load), 0)
    root, total, product = mpmath.exp((root - 1) / load), 0, 1
    for j in range(1, c + 1):
        psi = mpmath.exp(-j * step)
        product *= psi / (1 - psi)
        total += mpmath.binomial(c, j) * (c * (1 - psi) - j) / (product * (1 - psi) * (c * (1 - root) - j))
    return 1 / (1 + (1 - root) * total)


@pytest.mark.parametrize(("servers", "load"), [(300, "1/100"), (1000, "9/10")])
def test_measures_below_the_range_of_all_floats_need_no_roots(servers, load):
    solution = solved_without_roots(
        parse(f"Queue(Deterministic(1/({load})/{servers}), Exponential(1), {servers})")
    )
    with mpmath.workdps(120):
        expected = takacs(servers, mpmath.mpf(Fraction(load).numerator) / Fraction(load).denominator)
        assert abs(solution.prob_wait / expected - 1) < 1e-10
    assert solution.number.mean() == approx(float(servers * Fraction(load) + solution.mean_queue), rel=1e-10)


@pytest.mark.slow
@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="there are no extended floats")
def test_a_wide_level_next_to_load_one_needs_no_roots():
    model = parse("Queue(Gamma(1/2, mean=1), Erlang(60, mean=0.99999))")
    ours, theirs = solved_without_roots(model), without_shortcut(numeric.solve(model))
    assert ours.summary() == approx(theirs.summary(), rel=1e-10)
    assert ours.wait.sf(1000) == approx(theirs.wait.sf(1000), rel=1e-10)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="there are no extended floats")
def test_a_wide_level_in_light_traffic_needs_no_roots():
    """A job waits, all but surely, because the last two jobs are still in service."""
    solution = solved_without_roots(parse("Queue(Deterministic(25), Erlang(20, mean=1), 2)"))
    with mpmath.workdps(30):

        def waits(t):
            return mpmath.fprod(mpmath.gammainc(20, 20 * (age + t), regularized=True) for age in (25, 50))

        assert abs(solution.prob_wait / waits(0) - 1) < 1e-10
        assert abs(solution.wait.sf(3) / waits(3) - 1) < 1e-10
    assert solution.prob_empty == approx(0.96, rel=1e-10)


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="there are no extended floats")
@pytest.mark.parametrize("gaps", ["Deterministic(300)", "Uniform(300, 400)", "Gamma(2000, mean=350)"])
def test_light_traffic_gives_what_the_whole_chain_gives_in_extended_floats(gaps, monkeypatch):
    model = parse(f"Queue({gaps}, [Coxian([2, 1], [1/2]), Exponential(3/2)])")
    monkeypatch.setattr(chain, "_WIDEST_IN_EXTENDED", 0)
    ours = [parse_quantity(text).of(solved_without_roots(model)) for text in QUANTITIES[:5]]
    monkeypatch.undo()
    monkeypatch.setattr(chain, "_MOST_IN_LIGHT_TRAFFIC", 0)
    theirs = solved_without_roots(model)
    for text, found in zip(QUANTITIES, ours, strict=False):
        assert abs(found / parse_quantity(text).of(theirs) - 1) < 1e-10, text


def test_the_roots_do_not_wait_for_a_second_solve_of_the_chain():
    solution = numeric.solve("D/M/1", {"rho": 0.5})
    assert solution.roots[0] == approx(float(-mpmath.lambertw(-2 * mpmath.exp(-2)) / 2), rel=1e-10)
    assert list(solution._problem._solved) == [FACTORED]


def test_a_split_product_keeps_within_its_bound():
    random = np.random.default_rng(0)
    a, b = (random.uniform(size=(2, 30, 30)).astype(np.longdouble) / 3) ** 9
    exact = [np.array([[Fraction(*x.as_integer_ratio()) for x in row] for row in m]) for m in (a, b)]
    found = np.array([[Fraction(*x.as_integer_ratio()) for x in row] for row in series.split_product(a, b)])
    bound = np.finfo(np.longdouble).eps * (a @ b) + series.SPLIT_ERROR * a.sum(1).max() * b.sum(0).max()
    assert (np.abs(found - exact[0] @ exact[1]).astype(float) <= bound).all()


def is_vouched_for(text):
    """Say whether float64 will do, after checking that the summary and a single measure agree on that."""
    with FACTORED:
        solved = numeric.solve(text)._problem.steady_state(FACTORED)
        vouched = spread(FACTORED, solved.mean_wait) <= tolerance(10)
        assert vouched == (solved.measures_and_error()[1] <= tolerance(10))
        return vouched


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="there are no extended floats")
def test_the_estimate_in_light_traffic_sees_an_error_in_the_coefficients(monkeypatch):
    text = "Queue(Deterministic(100), Erlang(7, mean=1))"
    assert is_vouched_for(text)
    table = events._Samples.table
    monkeypatch.setattr(
        events._Samples, "table", lambda *given: (x := table(*given))._replace(errors=x.chances / 1e9)
    )
    assert not is_vouched_for(text)


def test_the_estimate_sees_that_one_block_of_columns_has_too_few_terms(monkeypatch):
    text = "Queue(Lognormal(1, scv=1), Erlang(2, mean=2), 8)"
    descend(monkeypatch, "columns")
    assert is_vouched_for(text)
    foreseen = chain._foreseen
    monkeypatch.setattr(
        chain, "_foreseen", lambda jobs, *given: foreseen(jobs, *given) - (jobs == 3) * given[-1]
    )
    monkeypatch.setattr(chain, "_LARGEST_CUT", np.inf)
    assert not is_vouched_for(text)


def short_series(monkeypatch):
    first = series.Coefficients.first
    monkeypatch.setattr(series.Coefficients, "first", lambda self, _: first(self, 32))


def few_iterations(monkeypatch):
    monkeypatch.setattr(rate_matrix, "_MOST_ITERATIONS", 7)


def coarse_quadrature(monkeypatch):
    scales = events._Lognormal._scales
    monkeypatch.setattr(events._Lognormal, "_scales", lambda *given: (scales(*given)[0], 1))


@pytest.mark.parametrize(
    ("fault", "scv"), [(short_series, 1), (few_iterations, 1), (coarse_quadrature, 0.005)]
)
@pytest.mark.parametrize("mean", [1.4, 1.9])
def test_the_estimate_sees_a_planted_fault(fault, scv, mean, monkeypatch):
    text = f"Queue(Lognormal(1, scv={scv}), Erlang(2, mean={mean}), 2)"
    assert is_vouched_for(text)
    fault(monkeypatch)
    assert not is_vouched_for(text)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Queue(Deterministic(1/a), Erlang(2, mean=1), 2)", [0.1, 0.8, 1.8, 1.99]),
        ("Queue(Weibull(a, mean=1), Erlang(2, mean=0.7))", [0.8, 1.5, 3]),
        ("Queue(Lognormal(1, scv=a), Exponential(2))", np.linspace(0.5, 1.4, 18).round(2)),
        ("Queue(Lomax(a, mean=1), Exponential(2))", [2, 2.5, 4]),
        ("Queue(Gamma(a, mean=1), Exponential(2))", [0.3, 0.5, 4]),
        ("Queue(Uniform(a, 2), Exponential(2))", [0.1, 1, 1.9]),
        ("Queue(Empirical([0, 1/a, 5/a]), Exponential(1), 2)", [0.5, 3]),
        ("Queue(Transform(exp(-s/a)/(1 + s/a), s), Exponential(1), 2)", [0.5, 3]),
        ("Queue(Transform(exp(a*(1 - sqrt(1 + 2*s/a))), s), Exponential(2))", [0.5, 3]),
        ("Queue(Transform(1/cosh(sqrt(s)), s), Exponential(a))", [2.5, 7]),
        ("Queue(Gamma(2, mean=1), Exponential(1), 3, batch=[a, 1 - a])", [0.1, 0.9]),
    ],
)
def test_a_sweep_solves_its_points_together(text, values, monkeypatch):
    monkeypatch.setattr(events, "_MOST_MASSES", 1 << 13)
    model, names = parse(text), ["prob_empty", "mean_wait", "wait.ppf(0.99999)"]
    singles = [without_shortcut(numeric.solve(model, {"a": value})) for value in values]
    monkeypatch.setattr(EmbeddedQueue, "__init__", lambda *_: pytest.fail("a point was solved by itself"))
    found = numeric.sweep(model, {"a": values}, names, progress=False)
    for name in names:
        assert found[name] == approx([parse_quantity(name).of(single) for single in singles], rel=1e-10)


def test_a_sweep_gives_no_number_where_a_transform_is_not_that_of_a_law():
    """The second law would have a negative atom at 0, which the series at the service rate does not show."""
    model = parse("Queue(Transform((1 + (1 - a)*s)/(1 + s), s), Exponential(3))")
    found = numeric.sweep(model, {"a": [0.9, 1.1]}, "mean_wait", progress=False)["mean_wait"]
    assert np.isnan(found).tolist() == [False, True]


@pytest.mark.slow
def test_traffic_too_light_for_any_floats_is_left_to_the_product_forms():
    """A job waits, all but surely, because the last two jobs are still in service."""
    with mpmath.workdps(30):
        one, two = ((1 + 2 * t) * mpmath.exp(-2 * t) for t in map(mpmath.mpf, (5000, 10000)))
        assert abs(numeric.solve("D/E2/2", {"rho": 1e-4}).prob_wait / (one * two) - 1) < 1e-10


def test_a_sojourn_next_to_load_one_counts_the_rounding_of_its_own_rates():
    """The expected value is from the stress run's reference."""
    model = parse("Queue(Deterministic(250/818181), ErlangMixture([8/15, 7/15], 4800))")
    assert numeric.solve(model).sojourn.ppf(0.380945) == approx(58.43144916594, rel=5e-11)
