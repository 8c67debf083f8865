"""Numbers for other programs to read: in JSON and CSV they keep all their digits."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import click
import mpmath
import numpy as np

from derive import progress
from numeric import display


def echo(text: str, err: bool = False) -> None:
    """Print a line, where a line of progress may have been."""
    with progress.paused():
        click.echo(text, err=err)


def full(value: Any, digits: int) -> str:
    """Write a real number for a program: a float so that it reads back, any other with its digits."""
    return repr(float(value)) if isinstance(value, float) else display.number(value, digits)


def to_json(value: Any, digits: int = 17) -> str:
    """Write JSON in which numbers keep their digits. Complex ones are objects, and infinity null."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{json.dumps(k)}: {to_json(v, digits)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(to_json(entry, digits) for entry in value)}]"
    if isinstance(value, mpmath.mpc) and mpmath.isfinite(value):
        return '{{"real": {}, "imag": {}}}'.format(*display.complex_parts(value, digits))
    if isinstance(value, complex | mpmath.mpc):
        return to_json({"real": value.real, "imag": value.imag}, digits)
    if isinstance(value, float | mpmath.mpf):
        return full(value, digits) if mpmath.isfinite(value) else "null"
    return json.dumps(value.item() if isinstance(value, np.generic) else value)
