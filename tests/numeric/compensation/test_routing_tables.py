import csv
from collections import Counter
from pathlib import Path

import pytest

from numeric import audit
from numeric.audits.shortest_delay.results import computed
from tests.tolerance import approx

# The entries of Adan and Wessels's tables to ten digits, from solvers outside this project.
with (Path(__file__).parent / "adan-wessels-computed.csv").open() as file:
    ROWS = list(csv.DictReader(file))


def reproduces(rows):
    return [computed(row) for row in rows] == approx([float(row["value"]) for row in rows], rel=2e-9, abs=0)


@pytest.mark.parametrize("table", "12345")
def test_the_solver_reproduces_a_table(table):
    assert reproduces([row for row in ROWS if row["table"] == table and row["quantity"] != "levels"])


@pytest.mark.slow
def test_the_partial_sums_reproduce_the_numbers_of_levels():
    assert reproduces([row for row in ROWS if row["quantity"] == "levels"])


@pytest.mark.slow
def test_the_audit_finds_the_documented_errata_and_no_others():
    findings = list(audit("shortest-delay"))
    assert [finding.place for finding in findings if not finding.documented] == []
    assert sum(finding.place.startswith("Table") for finding in findings) == len(ROWS)
    wrong = Counter(f.place[:7] for f in findings if f.place.startswith("Table") and not f.confirmed)
    assert wrong == {"Table 2": 2, "Table 3": 3, "Table 4": 1}
