"""The table in docs/models.md of what each model has is what the toolkit gives for a small example of it.

``python -m tests.test_coverage_table`` prints the rows.
"""

from pathlib import Path

import pytest

import derive
import numeric
from derive.errors import UnsupportedError
from derive.text.quantities import parse_quantity
from tests.tolerance import approx

PAGE = Path(__file__).parents[1] / "docs" / "models.md"
LOAD = {"rho": 0.3}
POISSON, STAGES = "Exponential(rho)", "Erlang(2, mean=1)"
COLUMNS = {
    "Means": "mean_wait",
    "Wait": "wait.sf(1)",
    "Sojourn": "sojourn.sf(1)",
    "Number": "number.pmf(2)",
    "States": "probability({})",
    "Decay rate": "number.decay_rate",
    "Busy period": "busy_period.mean()",
}
# A chain of rules names its quantities by its own variables.
OF_RULES = {
    "Means": "mean(n)",
    "Number": "law(n).pmf(2)",
    "States": "prob(n == 1)",
    "Decay rate": "law(n).decay_rate",
}
RULES = "n : 0..; true -> rho : n = n + 1; n > 0 -> 1 : n = n - 1"
LISTED = """StructuredProcess(
    [Component([(0, 0, rho, 1)]), Component([(0, 0, 1, -1)])],
    [("empty", (0,), rho), ((0,), "empty", 1)], in_service=1, jobs={"empty": 0})"""
EXAMPLES = {  # a model, and one of its states
    "GI/E_k/1": ("D/E2/1", (1, (1, 0))),
    "PH/PH/c": ("E2/E2/2", (1, 0, (1, 0))),
    "GI/PH/c": ("D/E2/2", (1, (1, 0))),
    "MAP/PH/c": ("Queue(MMPP([2*rho, 0], [[-1, 1], [1, -1]]), Exponential(1))", (1, 0, (1,))),
    "PH^X/PH/c": (f"Queue({POISSON}, {STAGES}, batch=[1/2, 1/2])", (1, 0, (1, 0))),
    "GI^X/PH/c": ("Queue(Deterministic(1/rho), Exponential(1), batch=[1/2, 1/2])", (1, (1,))),
    "M/D/1": ("M/D/1", (1,)),
    "M/D/c": ("M/D/2", (1,)),
    "PH/D/c": ("E2/D/2", (1, 0)),
    "M/G/1": (f"Queue({POISSON}, Gamma(1/2, mean=1))", (1,)),
    "PH/G/1": ("Queue(Erlang(2, mean=1/rho), Gamma(1/2, mean=1))", (1, 0)),
    "MAP/PH/c/K": ("M/E2/1/2", (1, 0, (1, 0))),
    "`BreakdownQueue`": (f"BreakdownQueue({POISSON}, Exponential(1), 1, 1, 2)", (1, 1)),
    "`OnOffQueue`": ("OnOffQueue([rho], [1], [1], Exponential(1))", (1, 1)),
    "`ShortestDelay`": (f"ShortestDelay({POISSON}, Exponential(1))", (1, 1)),
    "the same with jockeying": (f"ShortestDelay({POISSON}, {STAGES}, jockeying=True)", (1, 1)),
    "`StructuredProcess`": (LISTED, (0,)),
    "`Process`": (RULES, (1,)),
}


def cell(model, quantity):
    """Return the letters of the ways that give the quantity. Those that give it must agree on its value."""
    ways = {
        "N": lambda: parse_quantity(quantity).of(numeric.solve(model, LOAD)),
        "F": lambda: derive.closed_form(model, quantity).evaluate(LOAD),
        "P": lambda: numeric.enclose(model, quantity, LOAD).lower,
    }
    values = {}
    for letter, way in ways.items():
        try:
            values[letter] = float(way())
        except UnsupportedError:
            continue
    assert all(value == approx(values["N"], rel=1e-9) for value in values.values())
    return " ".join(values) or "–"


def cells(name):
    model, state = EXAMPLES[name]
    quantities = COLUMNS | OF_RULES if model == RULES else COLUMNS
    return [cell(model, quantity.format(state)) for quantity in quantities.values()]


def table():
    """Return the cells of the page's table by the name of their row, without the link around that name."""
    section = PAGE.read_text("utf-8").split("## What each model has")[1].split("\n## ")[0]
    rows = [
        [text.strip() for text in line.split("|")[1:-1]] for line in section.splitlines() if line[:2] == "| "
    ]
    return {name.removeprefix("[").split("](")[0]: rest for name, *rest in rows}


def test_the_table_has_these_rows_and_columns():
    rows = table()
    assert rows.pop("Model") == list(COLUMNS) and list(rows) == list(EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_model_has_what_its_row_says_and_nothing_else(name):
    assert table()[name] == cells(name)


if __name__ == "__main__":
    for key in EXAMPLES:
        print(f"| {key} | {' | '.join(cells(key))} |", flush=True)
