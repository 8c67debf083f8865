import numeric


def test_shanbhags_formulas_hold_but_for_the_documented_slips():
    findings = list(numeric.audit("gi-erlang").findings)
    assert all(finding.documented for finding in findings)
    slips = {finding.place for finding in findings if not finding.confirmed}
    assert slips == {"Section 1, (iii)", "After (3.2) and (4.13)", "(4.13)"}
