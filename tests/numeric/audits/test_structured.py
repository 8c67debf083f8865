import pytest

from numeric.audits.findings import examine
from numeric.audits.structured import items
from tests.marks import slow


@pytest.mark.parametrize("part", [slice(3), slow(slice(3, None))], ids=["start", "rest"])
def test_table_1_is_reproduced(part):
    entries = [item for item in items() if item.place.startswith("Table 1")]
    assert len(entries) == 27
    findings = [examine("structured", item) for item in entries[part]]
    assert [finding.place for finding in findings if not finding.confirmed] == []


@pytest.mark.slow
def test_each_formula_holds_or_else_its_correction_does():
    findings = [examine("structured", item) for item in items()]
    assert [finding.place for finding in findings if not finding.documented] == []
    assert {"(2.3)", "(6.17)", "(6.20)"} <= {finding.place for finding in findings if not finding.confirmed}
