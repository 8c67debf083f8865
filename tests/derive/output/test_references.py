"""The papers are cited in full, alike in the manual, in documents and in CITATION.cff."""

import re
import tomllib
from pathlib import Path

import pytest

import numeric
from derive import closed_form, derivation, latex_table
from derive.output.references import REFERENCES, cited
from numeric.audits import PAPERS

ROOT = Path(__file__).parents[3]
CITATION = re.compile(r"\b[A-Z][a-zá]+(?: et al\.)? \(?(?:19|20)[0-9]{2}\b")


def test_the_manual_cites_each_paper_in_full_and_names_the_copy():
    page = (ROOT / "docs/errata.md").read_text(encoding="utf-8")
    for key in PAPERS:
        assert str(REFERENCES[key]) in page and REFERENCES[key].copy[1:] in page
        assert REFERENCES[key].title in PAPERS[key]


def test_each_work_that_a_derivation_may_cite_is_known_in_full():
    for path in (ROOT / "derive/papers").rglob("*.py"):
        text = " ".join(re.sub(r'"\s*\n\s*f?"', "", path.read_text(encoding="utf-8")).split())
        for found in CITATION.finditer(text):
            known = cited(text[max(0, found.start() - 40) : found.end()])
            assert any(found[0].endswith(str(work.year)) for work in known), (path.name, found[0])


def test_a_document_ends_with_the_works_that_it_cites_and_no_others():
    result = numeric.sweep("E2/M/1", {"rho": [0.5]})
    for page in (
        derivation("E2/M/1")[:2].latex(),
        closed_form("E2/M/1", "mean_wait").latex(document=True),
        latex_table(result, document=True),
    ):
        assert page.endswith("\\end{thebibliography}\n\\end{document}\n")
        assert page.count("WP-92-047") == 1 == page.count(r"\bibitem")


def test_the_citation_file_is_that_of_this_release():
    citation = pytest.importorskip("yaml").safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert {"cff-version", "message", "title", "authors"} <= set(citation)
    assert (citation["title"], citation["version"]) == (project["name"], project["version"])
    listed = {(work["title"], work["year"]) for work in citation["references"]}
    assert listed == {(REFERENCES[key].title, REFERENCES[key].year) for key in PAPERS}
