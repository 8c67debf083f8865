"""Progress on standard error, which appears only once the work has proved to be long."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeAlias

Progress: TypeAlias = Callable[..., None]
"""Is told how much is done, out of how much, and perhaps the name of what comes next."""

_PATIENCE = 1.0
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(
    label: str, wanted: Progress | bool | None = None, *, lines: bool = False
) -> Iterator[Progress]:
    """Give the function to report to: the user's own, or that of a bar unless ``wanted`` is false.

    Where no bar can be drawn, as in a log, ``wanted=True`` or ``lines`` gives a line now and then.
    """
    if callable(wanted):
        yield wanted
        return
    started = time.monotonic()
    bar: Progress | None = None
    next_line = started + (0 if wanted else _SECONDS_BETWEEN_LINES)

    def line(done: int, total: int, name: str) -> None:
        nonlocal next_line
        if (wanted or lines) and time.monotonic() >= next_line:
            print(f"{label}: {done:,} of {total:,} done{f'; next, {name}' if name else ''}", file=sys.stderr)
            next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

    def report(done: int, total: int, name: str = "") -> None:
        nonlocal bar
        if bar is None and (wanted or (wanted is None and time.monotonic() - started > _PATIENCE)):
            bar = _drawn_bar(label, stack) or line
        if bar is not None:
            bar(done, total, name)

    with ExitStack() as stack:
        yield report


def _drawn_bar(label: str, stack: ExitStack) -> Progress | None:
    """Start a bar that lasts until the stack closes, if there is a screen for it."""
    from rich import progress  # a tenth of a second, which short work need not pay
    from rich.console import Console

    console = Console(stderr=True, soft_wrap=True)
    if not (console.is_terminal or console.is_jupyter):
        return None
    columns = (
        label,
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    # Rich keeps results above the bar by sending them to stderr, which is right only on the same screen.
    bar = progress.Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty())
    task = stack.enter_context(bar).add_task("", total=None)
    return lambda done, total, name: bar.update(task, completed=done, total=total, description=name)
