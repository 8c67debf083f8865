import json

import pytest

from derive import InputError
from numeric import audit
from numeric.audits import PAPERS, auditing
from numeric.audits.findings import Item, Result, examine, table_entry


@pytest.mark.parametrize(
    ("holds", "correction", "correction_holds", "documented"),
    [
        (True, "", False, True),
        (False, "", False, False),
        (False, "y", True, True),
        (False, "y", False, False),
        (True, "y", True, False),
    ],
)
def test_a_finding_is_documented_only_if_the_run_bears_out_the_errata(
    holds, correction, correction_holds, documented
):
    finding = examine(
        "erlang", Item("(1)", "x", lambda: Result(holds, "y", "", correction_holds), correction)
    )
    assert (finding.confirmed, finding.documented) == (holds, documented)


@pytest.mark.parametrize(
    ("printed", "value", "holds"),
    [("0.4489", 0.44899, True), ("0.4489", 0.44905, False), ("12", 12, True), ("12", 13, False)],
)
def test_a_table_entry_holds_within_a_unit_of_its_last_place(printed, value, holds):
    assert table_entry("here", printed, lambda: value, "given").run().holds is holds


def test_an_audit_shows_its_progress_and_its_surprises(monkeypatch):
    listed = [table_entry("<b>", "1.0", lambda: 1, "given"), table_entry("second", "2.0", lambda: 3, "given")]
    monkeypatch.setattr(auditing, "items", lambda _: listed)
    calls = []
    found = audit("erlang", progress=lambda *call: calls.append(call))
    assert calls == [(0, 2, "erlang: <b>"), (1, 2, "erlang: second")]
    assert not found.ok
    assert [finding.place for finding in found.surprises] == ["second"]
    assert "as printed in the copy consulted" in str(found)
    assert "NOT as documented" in str(found)
    assert "<b>" not in found._repr_html_()
    assert json.loads(json.dumps(found.to_dict()))["findings"][1]["derived"] == "3"


def test_an_unknown_paper_is_refused_with_a_hint():
    with pytest.raises(InputError, match="Did you mean coxian"):
        audit("Coxain")


@pytest.mark.parametrize("paper", PAPERS)
def test_no_place_in_a_paper_is_listed_twice(paper):
    places = [item.place for item in auditing.items(paper)]
    assert len(set(places)) == len(places) > 0
