"""What the commands print in common: JSON with all digits, and progress on stderr."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click
import mpmath

from numeric import display

Progress = Callable[..., None]
_SECONDS_BETWEEN_LINES = 3


def full(value: Any, digits: int) -> str:
    """Write a real number for a program: a float so that it reads back, any other with its digits."""
    return repr(float(value)) if isinstance(value, float) else display.number(value, digits)


def to_json(value: Any, digits: int = 17) -> str:
    """Write JSON in which numbers keep their digits. Complex ones are objects, and infinity null."""
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{json.dumps(k)}: {to_json(v, digits)}' for k, v in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(to_json(entry, digits) for entry in value)}]"
    if isinstance(value, complex | mpmath.mpc):
        return to_json({"real": value.real, "imag": value.imag}, digits)
    if isinstance(value, float | mpmath.mpf):
        return full(value, digits) if mpmath.isfinite(value) else "null"
    return json.dumps(value)


@contextmanager
def progress(*, at_once: bool = False) -> Iterator[Progress]:
    """Yield ``report(done, total, name)``, which draws a bar on a terminal and else a line now and then."""
    if sys.stderr.isatty():
        with _bar() as report:
            yield report
        return
    due = time.monotonic() + (0 if at_once else _SECONDS_BETWEEN_LINES)

    def line(done: int, total: int, name: str = "") -> None:
        nonlocal due
        if time.monotonic() >= due:
            click.echo(f"{done:,} of {total:,} done{f'; next, {name}' if name else ''}", err=True)
            due = time.monotonic() + _SECONDS_BETWEEN_LINES

    yield line


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True, soft_wrap=True)
    # Rich draws results above the bar by sending them to stderr, which is right only on the same screen.
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, name="": bar.update(task, completed=done, total=total, description=name)
