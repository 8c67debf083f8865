"""The aliases for expressions, values and arrays are real types: mypy tells them apart."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

IMPORTS = """\
from fractions import Fraction
import numpy as np
from derive.values import Expr, Value, sign
from derive import Erlang, Queue
from numeric import solve
from numeric.precision.arithmetic import FLOAT, Array, Operand

def use(x: Expr, value: Value, array: Array, operand: Operand, maybe: Expr | None) -> None:
"""

RIGHT = [
    "sign(2 * x - Fraction(1, 3))",
    "Erlang(2, x), Erlang(np.int64(2), 0.5), Erlang(2, mean=Fraction(1, 3))",
    "solve('M/M/1', {'rho': 0.5}).wait.sf([0, 1.5]), solve('M/M/1', {x: value})",
    "FLOAT.exp(array), FLOAT.difference(1, array), FLOAT.convert(operand)",
]

WRONG = [
    "sign(None)",
    "sign(maybe)",
    "sign(1)",
    "sign('x')",
    "sign(array)",
    "sign(value)",
    "x + 'y'",
    "count: int = x",
    "text: str = x",
    "FLOAT.exp(x)",
    "FLOAT.exp(None)",
    "FLOAT.matmul(array, 2.0)",
    "operand.shape",
    "Erlang(2, '0.5')",
    "Erlang(2, [0.5])",
    "Queue(Erlang(2, 1), 0.5)",
    "solve('M/M/1', {'rho': None})",
]


@pytest.mark.slow
def test_mypy_rejects_each_planted_misuse_and_nothing_else(tmp_path):
    source = IMPORTS + "".join(f"    {line}\n" for line in RIGHT + WRONG)
    planted = tmp_path / "planted.py"
    planted.write_text(source)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", planted]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    numbers = re.findall(r"planted\.py:(\d+): error", run.stdout)
    rejected = {source.splitlines()[int(number) - 1].strip() for number in numbers}
    assert rejected == set(WRONG), run.stdout + run.stderr
