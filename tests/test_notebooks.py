"""The notebooks run, and are stored so that they can be read without running."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
LOCAL_PATH = re.compile(
    r"(?<![\w)}])/(?:home|Users|tmp|root|work|var|usr|opt)/|\b[A-Z]:\\Users|site-packages"
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def complaints(notebook):
    """Return the errors and warnings among a notebook's outputs."""
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    return [o for o in outputs if o.output_type == "error" or "Warning" in o.get("text", "")]


def test_there_are_notebooks():
    assert NOTEBOOKS


@each_notebook
def test_a_notebook_is_stored_with_the_outputs_of_one_clean_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(cell.outputs for cell in cells)
    assert complaints(notebook) == []
    assert not any("execution" in cell.metadata for cell in cells)


@each_notebook
def test_a_notebook_holds_no_path_of_the_machine_that_ran_it(path):
    without_pictures = re.sub(r'"image/png": "[^"]*"', "", path.read_text(encoding="utf-8"))
    assert LOCAL_PATH.findall(without_pictures) == []


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs_and_shows_output_where_it_is_stored_with_some(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that pictures are drawn inline
    notebook = nbformat.read(path, as_version=4)
    stored = [bool(cell.outputs) for cell in code_cells(notebook)]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert complaints(notebook) == []
    assert all(cell.outputs for cell, shown in zip(code_cells(notebook), stored, strict=True) if shown)
