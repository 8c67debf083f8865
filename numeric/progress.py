"""Progress reports on standard error. They appear only when the work has taken more than a second."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import TypeAlias

Progress: TypeAlias = Callable[..., None]
"""A function of the units of work done, their total, and optionally the name of the next."""

_PATIENCE = 1.0
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress_bar(
    label: str, wanted: Progress | bool | None = None, *, lines: bool = False
) -> Iterator[Progress]:
    """Yield the function to which a computation reports its progress.

    Args:
        label: The name of the work.
        wanted: A function of the user's own, True for a bar at once, False for nothing, or None for a bar
            once the work has taken a second.
        lines: Whether to print a line now and then where no bar can be drawn, as in a log.
            ``wanted=True`` does so too.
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
    if not (find_spec("ipywidgets") if console.is_jupyter else console.is_terminal):  # Rich would only warn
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
