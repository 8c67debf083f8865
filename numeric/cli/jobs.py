"""The pool of worker processes for ``--jobs``."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import active_children, parent_process
from signal import SIG_IGN, SIGINT, signal
from threading import Thread

from numeric.cli import inputs

_MOST_JOBS = 256
_MOST_ON_WINDOWS = 61
"""Windows cannot wait for more processes at once, so Python refuses a larger pool there."""

jobs_option = inputs.count_option("--jobs", default=1, help="Work in N processes.")


def _start_worker() -> None:
    """Make a worker ignore Ctrl-C, which the command handles, and exit when the command ends or is killed."""

    def follow() -> None:
        if command := parent_process():
            command.join()
            os._exit(1)

    signal(SIGINT, SIG_IGN)
    Thread(target=follow, daemon=True).start()


@contextmanager
def processes(jobs: int) -> Iterator[Executor | None]:
    """Yield a pool of processes if more than one is asked for. An interrupt does not wait for its work."""
    if jobs == 1:
        yield None
        return
    most = _MOST_ON_WINDOWS if sys.platform == "win32" else _MOST_JOBS
    pool = ProcessPoolExecutor(min(jobs, most), initializer=_start_worker)
    before = set(active_children())
    try:
        yield pool
    except BaseException:
        for worker in set(active_children()) - before:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
