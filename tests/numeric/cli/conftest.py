import math
from typing import NamedTuple

import pytest

from numeric.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run the command line in an empty folder. A fault of the program's own is raised, not reported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PRODUCTFORM_TRACEBACK", "1")
    monkeypatch.setattr("numeric.progress._SECONDS_BETWEEN_LINES", math.inf)  # however slow the machine is
    return lambda *words: Run(main(words), *capsys.readouterr())
