"""A progress bar on standard error, which appears only once the work has proved to be long."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

Progress: TypeAlias = Callable[[int, int], None]
"""Is told how much is done, out of how much."""

_PATIENCE = 1.0


@contextmanager
def progress_bar(label: str, wanted: Progress | bool | None = None) -> Iterator[Progress]:
    """Give the function to report to: the user's own, or that of a bar unless ``wanted`` is false."""
    if callable(wanted):
        yield wanted
        return
    started = time.monotonic()
    bar: Any = None

    def report(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and (wanted or (wanted is None and time.monotonic() - started > _PATIENCE)):
            from rich.console import Console  # a tenth of a second, which short work need not pay
            from rich.progress import Progress as Bar

            console = Console(stderr=True)
            shown = wanted or console.is_terminal or console.is_jupyter
            bar = stack.enter_context(
                Bar(console=console, transient=not wanted, disable=not shown, redirect_stdout=False)
            )
            bar.add_task(label)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as stack:
        yield report
