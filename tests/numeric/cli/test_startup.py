"""Ctrl-C shows no traceback, whichever import it falls in, and a library user's Ctrl-C is left alone."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
INTERRUPT_AT = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == {!r} and signal.raise_signal(2))
"""


def interrupted(folder, module, *words):
    (folder / "sitecustomize.py").write_text(INTERRUPT_AT.format(module))
    (folder / "productform").write_text("import sys\nfrom numeric.cli import main\nsys.exit(main())\n")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("start", [["productform"], ["-m", "numeric.cli"]])
@pytest.mark.parametrize("module", ["derive", "click", "sympy"])
def test_an_interrupt_while_the_command_loads_is_one_word(tmp_path, start, module):
    done = interrupted(tmp_path, module, *start, "solve", "M/M/1", "--load", "0.5")
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "interrupted\n")


def test_a_program_that_imports_the_package_keeps_its_keyboard_interrupt(tmp_path):
    assert "KeyboardInterrupt" in interrupted(tmp_path, "derive", "-c", "import numeric").stderr
