import mpmath
import pytest
import sympy

import numeric
from derive import InputError, TooLargeError, UnsupportedError, expansion
from tests.marks import slow

rho, mu = sympy.symbols("rho mu", positive=True)
BREAKDOWNS = "BreakdownQueue(Exponential(a), Exponential(1), 2, 1/5, 4/5, batch=[2/3, 1/3])"


@pytest.mark.parametrize(
    ("model", "quantity", "traffic", "order"),
    [
        ("E2/M/1", "mean_wait", "light", 5),
        slow("M/E2/2", "wait.sf(1)", "light", 3),
        ("M/E3/2", "wait.sf(1)", "light", 3),
        ("E2/E3/2", "mean_sojourn", "light", 5),
        ("E3/M/1", "number.pmf(2)", "light", 5),
        (BREAKDOWNS, "mean_wait", "light", 2),
        ("ShortestDelay(Exponential(a), Erlang(2, rate=3))", "mean_wait", "light", 4),
        slow("ShortestDelay(Exponential(a), Erlang(2, rate=3))", "wait.sf(1)", "light", 3),
        slow("ShortestDelay(Exponential(a), Erlang(2, rate=3), jockeying=True)", "mean_queue", "light", 4),
        ("E2/E2/1", "mean_wait", "heavy", 3),
        ("D/M/2", "prob_wait", "heavy", 2),
        ("D/E2/1", "mean_wait", "heavy", 1),
        slow("M/E2/3", "mean_wait", "heavy", 0),
        slow("Queue(Uniform(0, b), Hyperexponential([1/3, 2/3], [1, 2]))", "mean_wait", "heavy", 1),
        slow("E2/E3/3", "wait.sf(1)", "heavy", 1),
        slow(BREAKDOWNS, "mean_number", "heavy", 1),
    ],
)
def test_the_error_against_solve_has_the_order_of_the_remainder(model, quantity, traffic, order):
    form = expansion(model, quantity, traffic, order)
    assert form.remainder == (rho if traffic == "light" else 1 - rho) ** (order + 1)
    scaled = []
    for small in (sympy.Rational(1, 10**5), sympy.Rational(1, 10**6)):
        point = {rho: small if traffic == "light" else 1 - small}
        exact = form.quantity.of(numeric.solve(form.model, point, digits=45))
        with mpmath.workdps(50):
            scaled.append((form.evaluate(point, 45) - exact) / mpmath.mpf(small ** (order + 1)))
    # A wrong coefficient would make the second at least ten times the first.
    assert abs(scaled[1] / scaled[0] - 1) < 0.01


def test_the_leading_term_in_heavy_traffic_is_kingmans():
    scv_sum, servers = sympy.Rational(1, 2) + sympy.Rational(1, 3), 2
    form = expansion("E2/E3/2", "mean_wait", "heavy", -1)
    assert form.expr == scv_sum / (2 * servers) / (1 - rho)
    assert not form.definitions


def test_the_load_takes_the_place_of_the_arrival_rate():
    form = expansion("Queue(Exponential(lambda), Exponential(mu))", "mean_wait", "light", 3)
    assert sympy.expand(form.expr - (rho + rho**2 + rho**3) / mu) == 0
    assert form.text(unicode=False, legend=False) == "E[W] = rho/mu + rho^2/mu + rho^3/mu + O(rho^4)"


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (("D/M/1", "mean_wait"), UnsupportedError, "no power series"),
        (("M/M/1", "number.pmf(n)"), UnsupportedError, "not a power series"),
        (("Queue(Exponential(1), Exponential(2))", "mean_wait"), InputError, "arrival rate as a symbol"),
        (("M/M/1", "mean_wait", "medium"), InputError, "light"),
        (("M/M/1", "mean_wait", "light", 1000), TooLargeError, "order"),
    ],
)
def test_an_expansion_that_does_not_exist_is_refused(arguments, error, words):
    with pytest.raises(error, match=words):
        expansion(*arguments)
