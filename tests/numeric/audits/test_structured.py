import pytest

from numeric.audits.findings import examine
from numeric.audits.structured import items


def test_table_1_is_reproduced():
    findings = [examine("structured", item) for item in items() if item.place.startswith("Table 1")]
    assert len(findings) == 27
    assert [finding.place for finding in findings if not finding.confirmed] == []


@pytest.mark.slow
def test_each_formula_holds_or_else_its_correction_does():
    findings = [examine("structured", item) for item in items()]
    assert [finding.place for finding in findings if not finding.documented] == []
    assert {"(2.3)", "(6.17)", "(6.20)"} <= {finding.place for finding in findings if not finding.confirmed}
