import numpy as np
import pytest
import sympy

import derive
import numeric
from derive.closed_forms.definitions import Recursion
from derive.papers.checks import value
from tests.routing import routed
from tests.tolerance import approx


def symbolic(r, jockeying):
    return derive.parse(f"ShortestDelay(Exponential(lambda), Erlang({r}, rate=mu), jockeying={jockeying})")


def test_with_jockeying_and_one_phase_a_probability_is_explicit():
    model = symbolic(1, True)
    form, (lam, mu) = derive.closed_form(model, "probability((2, 1))"), model.symbols
    rho = lam / (2 * mu)
    assert form.definitions == ()
    assert sympy.simplify(form.expr - 2 * rho**5 * (1 - rho) / (1 + rho)) == 0


@pytest.mark.parametrize("r", [2, 3, pytest.param(6, marks=pytest.mark.slow)])
def test_with_jockeying_the_finite_sum_gives_the_probabilities(r):
    form = derive.closed_form(symbolic(r, True), "probability((m, n))")
    rates = {"lambda": sympy.Rational(3, r), "mu": 2}
    solution = numeric.solve(form.model, rates)
    for m, n in [(0, 0), (0, r), (4, 1)]:
        assert form.evaluate(rates | {"m": m, "n": n}) == approx(solution.probability((m, n)), rel=1e-10)


def test_with_jockeying_the_mean_queue_is_rational():
    form, rates = derive.closed_form(symbolic(2, True), "mean_queue"), {"lambda": 1.4, "mu": 2}
    assert form.definitions == ()
    assert form.evaluate(rates) == approx(numeric.solve(form.model, rates).mean_queue, rel=1e-10)


def test_with_jockeying_and_one_phase_the_mean_wait_is_that_of_two_exponential_servers():
    model = symbolic(1, True)
    lam, mu = model.symbols
    exact = lam**2 / (mu * (4 * mu**2 - lam**2))
    assert (derive.closed_form(model, "mean_wait").expr - exact).cancel() == 0
    series = derive.expansion(model.subs({mu: 1}), "mean_wait", "light", 4)
    assert series.evaluate({"rho": 0.5}) == approx(0.5**2 + 0.5**4, rel=1e-12)


@pytest.mark.parametrize("quantity", ["wait.sf(t)", "first_wait.var()"])
def test_with_jockeying_a_wait_is_refused(quantity):
    with pytest.raises(derive.UnsupportedError, match="without jockeying only"):
        derive.closed_form(symbolic(2, True), quantity)


@pytest.fixture(scope="module")
def series():
    """A solution, and values for the letters of its series: the trees' nodes count from 1."""
    solution = numeric.solve(routed(2, 0.6, rate=3))
    nodes = [None, *solution.tree(8)]

    def column(name):
        return lambda i: getattr(nodes[i], name)

    letters = {"alpha": "alpha", "beta": "beta", "b": "parent_beta", "w": "weight", "v": "parent_weight"}
    known = {sympy.IndexedBase(letter): column(name) for letter, name in letters.items()}
    known[sympy.IndexedBase("e")] = lambda i, n: nodes[i].strip[n]
    known[sympy.IndexedBase("p")] = lambda m, n: solution.probability((m, n))
    return solution, nodes, known | {sympy.oo: len(nodes) - 1}


@pytest.mark.parametrize(
    "quantity",
    [
        "mean_wait",
        "prob_empty",
        "mean_number",
        "wait.sf(2)",
        "wait.pdf(1)",
        "wait.moment(2)",
        "probability((3, 1))",
        "probability((2, 4))",
    ],
)
def test_the_series_sums_to_what_solve_gives(series, quantity):
    solution, _, known = series
    form = derive.closed_form(solution.model, quantity)
    line = form.definitions[0].equations[1]
    found = value(form.expr.xreplace({line.lhs: line.rhs}), known)
    assert found == approx(form.quantity.of(solution), rel=1e-7)


def test_the_law_of_the_number_of_jobs_is_a_sum_over_states(series):
    solution, _, known = series
    for quantity in ("number.pmf(3)", "number.sf(2)"):
        form = derive.closed_form(solution.model, quantity)
        assert value(form.expr.doit(), known) == approx(form.quantity.of(solution), rel=1e-9)


def test_the_nodes_obey_the_stated_recursion(series):
    solution, nodes, known = series
    _, roots, children, _ = derive.closed_form(solution.model, "mean_wait").definitions
    i, j, n = sympy.symbols("i j n", integer=True)
    for child in range(4, 22):
        parent = next(place for place in range(1, 22) if nodes[place].path == nodes[child].path[:-1])
        for rule in children.equations:
            sides = (value(side, known | {i: parent, j: child, n: 1}) for side in rule.args)
            assert next(sides) == approx(next(sides), rel=1e-9, abs=1e-15)
    weights = {term.label: term.weight for term in solution.terms}
    for place, node in enumerate(nodes[1:4], start=1):
        turn = np.exp(1j * np.pi * (node.path[1] - node.path[0]) / 2)
        gamma = np.sqrt(complex(node.alpha)) * (-1) ** node.path[0]
        own = {"z": gamma / turn, "zeta": gamma * turn, "k": weights[node.path]}
        table = (
            known | {sympy.IndexedBase(name): lambda _, x=x: x for name, x in own.items()} | {i: place, n: 1}
        )
        for rule in roots.equations:
            assert value(rule.lhs, table) == approx(value(rule.rhs, table), rel=1e-9, abs=1e-12)


def test_the_series_is_stated_for_a_symbolic_order_and_makes_a_kernel():
    form = derive.closed_form(symbolic("r", False), "mean_wait")
    assert all(isinstance(block, Recursion) for block in form.definitions)
    found = numeric.kernel(form)(**{"lambda": sympy.Rational(1, 3), "mu": 1, "r": 3})
    assert found == approx(0.7748107556935495, rel=1e-10)
