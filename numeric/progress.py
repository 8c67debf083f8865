"""Work that counts its parts tells the user's function, or the line of ``derive.progress``."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from derive import progress, screens

Progress: TypeAlias = Callable[..., None]
"""A function of the units of work done, their total, and optionally the name of the next."""

_SECONDS_BETWEEN_LINES = 5.0


def _ignore(*_: object) -> None:
    pass


@contextmanager
def progress_bar(label: str, wanted: Progress | bool | None = None) -> Iterator[Progress]:
    """Yield the function to which a computation reports its progress.

    Args:
        label: The name of the public call that does the work.
        wanted: A function of the user's own, False for nothing, None for a line once the work has taken a
            second, or True for one at once. Where there is no screen, True prints a line now and then, as for
            a log, and so does None inside a command.
    """
    with progress.working(label) as work:
        if work.counted or wanted is False or callable(wanted):
            if work.name == label and not work.counted:  # an inner call does not speak for the outer one
                work.patience = math.inf
            yield wanted if callable(wanted) else _ignore
            return
        logged = (wanted or work.logged) and screens.current() is None and not progress.is_off()
        next_line = 0.0 if wanted else work.started + _SECONDS_BETWEEN_LINES

        def report(done: int, total: int, name: str = "") -> None:
            nonlocal next_line
            work.count = done, total, name
            if logged and time.monotonic() >= next_line:
                more = f"; next, {name}" if name else ""
                print(f"{label}: {done:,} of {total:,} done{more}", file=sys.stderr)
                next_line = time.monotonic() + _SECONDS_BETWEEN_LINES

        work.counted = True
        if wanted:
            work.patience = 0
            progress.timer.draw(at_once=True)
        try:
            yield report
        finally:
            work.counted, work.count = False, None
