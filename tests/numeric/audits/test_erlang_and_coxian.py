import csv
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

from numeric import audit, solve
from numeric.audits import statements
from numeric.audits.coxian import results as coxian_results
from numeric.audits.coxian.results import table_2_model, table_3_model
from numeric.audits.findings import examine, table
from tests.tolerance import approx


def reference(name):
    """Mean waits to ten digits, from a matrix-geometric solver outside this project."""
    with (Path(__file__).parent / f"{name}.csv").open() as file:
        return list(csv.reader(file))[1:]


@pytest.mark.parametrize(
    ("name", "model", "entries", "wrong"),
    [("bertsimas-table2", table_2_model, 36, 21), ("bertsimas-table3", table_3_model, 25, 0)],
)
def test_the_solver_reproduces_bertsimas_tables(name, model, entries, wrong):
    expected = reference(name)
    found = [solve(model(arrival, service)).mean_wait for arrival, service, _ in expected]
    assert len(found) == entries
    assert found == approx([float(value) for *_, value in expected], rel=1e-9)
    off = [abs(float(row["printed"]) - value) > 1e-4 for row, value in zip(table(name), found, strict=True)]
    assert sum(off) == wrong


def test_a_misprinted_formula_is_not_confirmed():
    alpha, k, r = sympy.symbols("alpha k r")

    def finding(power):
        claims = {1: (sympy.IndexedBase("beta")[0], alpha**power)}
        return examine("erlang", statements.formula("(9)", "", "Ek/Er/c", "lemma_3", lambda: claims))

    assert finding(k * r).confirmed
    assert not finding(k + r).confirmed


@pytest.mark.slow
def test_the_erlang_paper_has_four_slips():
    found = audit("erlang")
    assert found.ok
    assert [finding.place for finding in found.errata] == [
        "After Lemma 2",
        "Theorem 2, (17)",
        "Section 6, the factors of E_k/E_2/c",
        "Before (22)",
    ]


@pytest.mark.slow
def test_the_coxian_paper_has_counterexamples_to_both_statements_on_roots():
    found = audit("coxian")
    errata = {finding.place: finding for finding in found.errata}
    assert found.ok
    assert "share w = 0.1111111111" in errata["Section 2.4, the conjecture on distinct roots"].derived
    assert "5.0863+1.2753j" in errata["Section 2.5, case 1"].derived
    assert sum(place.startswith("Table II,") for place in errata) == 21
    assert sum(finding.place.startswith("Table") for finding in found) == 61
    assert "proved to lie in [8.0044" in errata["Table II, V_a^2 = 0.5, V_s^2 = 50.0"].evidence


@pytest.mark.parametrize("lower", ["7.9", "8.0"])
def test_an_error_in_table_2_is_not_documented_unless_the_enclosure_proves_it(monkeypatch, lower):
    (item,) = (item for item in coxian_results.items() if item.printed == "7.9025")
    assert examine("coxian", item).documented
    right = coxian_results.enclose
    monkeypatch.setattr(
        coxian_results, "enclose", lambda *a, **k: replace(right(*a, **k), lower=Fraction(lower))
    )
    assert not examine("coxian", item).documented
