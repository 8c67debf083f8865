"""A whole number stays a symbol only where the formula is right at each of its values."""

import pytest
import sympy

import numeric
from derive import Process, UnsupportedError, closed_form, derivation
from tests.tolerance import approx

REPAIR = "true -> Min(n, c)*mu : n = n - 1"


@pytest.mark.parametrize(
    "model",
    [
        f"n : 0..100; true -> (100 - n)*lambda : n = n + 1; {REPAIR}",
        f"n : 0..; true -> (70 - n)*lambda : n = n + 1; {REPAIR}",
        f"n : 0..; true -> (2*c - n)*lambda : n = n + 1; {REPAIR}",
        f"n : 0..; true -> (c/2 - n)*lambda : n = n + 1; {REPAIR}",
        "n : 0..2*c; true -> (2*c - n)*lambda : n = n + 1; n > 0 -> mu : n = n - 1",
    ],
)
def test_a_last_level_that_does_not_move_with_the_symbol_is_not_taken_to(model):
    with pytest.raises(UnsupportedError, match="give c a value"):
        closed_form(model, "mean(n)")
    with pytest.raises(UnsupportedError, match="give c a value"):
        derivation(model)
    with pytest.raises(UnsupportedError, match="give c a value"):
        Process(model).tikz()


@pytest.mark.parametrize(
    "model",
    [
        f"n : 0..; true -> (c + 2 - n)*lambda : n = n + 1; {REPAIR}",
        f"n : 0..4; true -> (4 - n)*lambda : n = n + 1; {REPAIR}",
        pytest.param(
            "n : 0..; true -> lambda : n = n + 1; n > 0 -> mu : n = n - 1; n > c -> 1 : n = c",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_formula_agrees_with_the_numbers_at_small_and_large_thresholds(model):
    form = closed_form(model, "mean(n)")
    for c in (1, 2, 5, 60):
        point = {"lambda": 0.75, "mu": 2, "c": c}
        assert form.evaluate(point) == approx(numeric.solve(model, point).mean("n"))


def test_the_mean_number_of_broken_machines_follows_from_the_chance_that_none_is():
    lam, mu = sympy.symbols("lambda mu", positive=True)
    model = "n : 0..N; true -> (N - n)*lambda : n = n + 1; n > 0 -> mu : n = n - 1"
    form = closed_form(model, "mean(n)")
    (total,), (machines,) = form.definitions, (x for x in form.expr.free_symbols if x.name == "N")
    assert sympy.cancel(form.expr - (machines - mu / lam * (1 - 1 / total.name))) == 0


@pytest.mark.parametrize("expression", ["n**3", "Max(n - 2, 0)", "n*(n < c)"])
@pytest.mark.parametrize("rate", ["a", "a*(c + 1 - n)", "a/(n + 1)"])
@pytest.mark.slow
def test_sums_that_end_at_the_symbol_are_reduced_rightly(rate, expression):
    model = f"n : 0..c; n < c -> {rate} : n = n + 1; true -> n**2 : n = n - 1"
    form = closed_form(model, f"mean({expression})")
    for c in (1, 2, 3, 4, 9):
        point = {"a": 2.5, "c": c}
        assert form.evaluate(point) == approx(numeric.solve(model, point).mean(expression))
