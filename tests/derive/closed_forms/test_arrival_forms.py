"""Closed forms for Markovian and batch arrivals have the values that the solvers find."""

import pytest
import sympy

import derive
import numeric
from derive.text.quantities import parse_quantity
from tests.arrivals import IN_PAIRS
from tests.marks import slow
from tests.tolerance import approx

MMPP = "MMPP([a, 1/2], [[-1, 1], [1/2, -1/2]])"
WAITS = ["mean_wait", "first_wait.sf(1)", "wait.sf(1)"]
COUNTS = [
    "number.pmf(1)",
    "number_at_arrival.pmf(3)",
    "number_at_departure.pmf(1)",
    "number_at_departure.sf(3)",
]


@pytest.mark.parametrize(
    ("model", "quantities"),
    [
        (f"Queue({MMPP}, Erlang(2, 4))", ["mean_wait", "wait.sf(1)"]),
        slow("Queue(Deterministic(a), Exponential(1), 2, batch=[1/2, 0, 1/2])", WAITS + COUNTS),
        slow(f"Queue({MMPP}, Exponential(1), 2)", ["mean_wait", "number.pmf(1)"]),
        slow(
            f"Queue({MMPP}, [Exponential(1), Erlang(2, 3)], fastest_first=True)",
            ["mean_number", "wait.sf(1)"],
        ),
        slow(f"Queue({IN_PAIRS!r}, Erlang(2, a))", WAITS),
        slow("Queue(Erlang(2, a), Erlang(2, 9), batch=[1/2, 1/2])", ["mean_wait", "wait.sf(1)", "prob_wait"]),
        slow("Queue(Gamma(2, mean=a), Exponential(1), batch=[1/2, 1/2])", WAITS + COUNTS[:1]),
        slow("Queue(Deterministic(a), Coxian([4, 1], [1/2]), batch=[1/2, 1/2])", WAITS + COUNTS[:1]),
        slow("Queue(Deterministic(a), Erlang(2, 1), 2, batch=[1/2, 1/2])", ["mean_wait", "number.pmf(1)"]),
        slow(
            "Queue(Deterministic(a/4), [Exponential(1), Exponential(2)], fastest_first=True)", ["prob_empty"]
        ),
    ],
)
def test_the_formulas_have_the_values_of_the_solvers(model, quantities):
    solution = numeric.solve(model, {"a": 3})
    found = [derive.closed_form(model, quantity).evaluate({"a": 3}) for quantity in quantities]
    assert found == approx([parse_quantity(quantity).of(solution) for quantity in quantities], rel=1e-10)


@pytest.mark.parametrize(
    ("model", "limit", "load"),
    [
        ("Queue(MMPP([3*a, a/2], [[-a, a], [a/2, -a/2]]), Erlang(2, mean=1), 2)", "light", "1e-4"),
        slow("Queue(Erlang(2, a), Erlang(2, 9), 2, batch=[1/2, 1/2])", "light", "1e-4"),
        slow("Queue(Deterministic(2/a), Exponential(1), 2, batch=[1/2, 0, 1/2])", "heavy", "0.9999"),
    ],
)
def test_an_expansion_is_off_by_its_next_order_only(model, limit, load):
    parsed = derive.parse(model)
    values = {"a": sympy.Rational(load) / parsed.subs({"a": 1}).load}
    series = derive.expansion(parsed, "mean_wait", limit, 4 if limit == "light" else 1)
    assert series.evaluate({"rho": sympy.Rational(load)}) == approx(
        numeric.solve(parsed, values).mean_wait, rel=1e-9
    )


def test_several_coxian_servers_with_batches_at_constant_gaps_are_refused():
    with pytest.raises(
        derive.UnsupportedError, match="needs one server, exponential servers, or identical Erlang"
    ):
        derive.closed_form("Queue(Deterministic(3), Coxian([4, 1], [1/2]), 2, batch=[1/2, 1/2])", "mean_wait")
