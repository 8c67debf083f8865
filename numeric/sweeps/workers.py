"""Run the tasks of a sweep here or on an executor, whose workers may die."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import NamedTuple, TypeVar

from numeric.precision.arithmetic import Array
from numeric.sweeps.points import Rows

_IN_FLIGHT = 1024
"""The most tasks of one kind that wait on an executor at a time."""

LOST = "a worker died before this point was finished"

_Label = TypeVar("_Label")


class Task(NamedTuple):
    """Work that fills in rows, or None if there is nothing to do."""

    work: Callable[[Mapping[str, Array], Rows], Rows] | None
    columns: Mapping[str, Array]
    rows: Rows


def _is_death(error: Exception) -> bool:
    """Dask has an error of its own for this, and need not be installed."""
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


class Workers:
    """Runs tasks, and counts the points that were lost with a worker."""

    def __init__(self, executor: Executor | None) -> None:
        self._executor, self.lost = executor, 0

    def describe_loss(self, size: int) -> str:
        """Say what happened to a sweep of so many points that has lost some."""
        return (
            f"a worker died, perhaps because memory ran out, so {self.lost:,} of the {size:,} points are not "
            f"finished and say so in their reason. The others are kept"
        )

    def _submit(self, task: Task) -> Future[Rows]:
        future: Future[Rows] = Future()
        if task.work is None or self._executor is None:
            future.set_result(task.work(task.columns, task.rows) if task.work else task.rows)
            return future
        try:
            return self._executor.submit(task.work, task.columns, task.rows)
        except BrokenExecutor as error:
            future.set_exception(error)
            return future

    def _result(self, label: _Label, task: Task, future: Future[Rows]) -> tuple[_Label, Rows]:
        try:
            return label, future.result()
        except Exception as error:
            if not _is_death(error):
                raise
        unfinished = task.rows.unfinished()
        task.rows.reasons[unfinished] = LOST
        self.lost += len(unfinished)
        return label, task.rows

    def in_order(self, tasks: Iterable[tuple[_Label, Task]]) -> Generator[tuple[_Label, Rows]]:
        """Yield the rows of each task with its label, while later tasks run."""
        waiting: deque[tuple[_Label, Task, Future[Rows]]] = deque()
        try:
            for label, task in tasks:
                waiting.append((label, task, self._submit(task)))
                while waiting and (len(waiting) >= _IN_FLIGHT or waiting[0][2].done()):
                    yield self._result(*waiting.popleft())
            while waiting:
                yield self._result(*waiting.popleft())
        finally:
            for *_, future in waiting:
                future.cancel()
