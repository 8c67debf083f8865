"""The tables of docs/errata.md are the audit's. Run this file as a script to write them again."""

import re
from pathlib import Path

import pytest

from numeric.audits import PAPERS
from numeric.audits.auditing import items

PAGE = Path(__file__).parents[3] / "docs" / "errata.md"


def table(paper):
    def row(*cells):
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"

    rows = (row(i.place, f"`{i.printed}`", f"`{i.correction}`") for i in items(paper) if i.correction)
    return "| Place | As printed | Correction |\n|---|---|---|\n" + "".join(rows)


def locate(page, paper):
    return re.search(rf"^## {re.escape(PAPERS[paper])}\n.*?((?:^\|[^\n]*\n)+)", page, re.M | re.S)


@pytest.mark.parametrize("paper", PAPERS)
def test_the_errata_page_lists_what_the_audit_corrects(paper):
    assert locate(PAGE.read_text(encoding="utf-8"), paper)[1] == table(paper)


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    for key in PAPERS:
        start, end = locate(page, key).span(1)
        page = page[:start] + table(key) + page[end:]
    PAGE.write_text(page, encoding="utf-8")
