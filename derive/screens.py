"""The places where one line of progress can be shown and taken away again: a terminal, and a notebook."""

from __future__ import annotations

import os
import sys
import time
from typing import Any, Protocol, TextIO


class Screen(Protocol):
    """Shows one line at a time."""

    def show(self, text: str) -> None:
        """Show a line in place of the last."""

    def clear(self) -> None:
        """Take the line away."""


class Terminal:
    """The current line of a terminal. It needs no escape codes, and the cursor stays at its start."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._length = stream, 0

    def show(self, text: str) -> None:
        width = os.get_terminal_size(self._stream.fileno()).columns or 80
        line = "".join(c if c.isascii() and c.isprintable() else "?" for c in text)[: width - 1]
        covered, self._length = min(self._length, width - 1), len(line)
        self._stream.write(f"\r{line:<{covered}}\r")
        self._stream.flush()

    def clear(self) -> None:
        self.show("")


class Notebook:
    """An output of the running cell, which is emptied at the end. It needs no widgets."""

    def __init__(self, publisher: Any) -> None:
        self._publisher, self._name, self._exists = publisher, f"productform-{os.urandom(8).hex()}", False

    def _publish(self, data: dict[str, str]) -> None:
        update, self._exists = self._exists, True
        self._publisher.publish(data, transient={"display_id": self._name}, update=update)

    def show(self, text: str) -> None:
        self._publish({"text/plain": text})
        # The kernel sends it from another thread, which needs the interpreter's lock.
        sys.stdout.flush()  # waits for that thread, unless the stream is redirected
        time.sleep(0.01)

    def clear(self) -> None:
        if self._exists:
            self._publish({})


def _in_the_foreground(stream: TextIO) -> bool:
    """Say whether this is the job that the user of a terminal is waiting for."""
    try:
        return sys.platform == "win32" or os.tcgetpgrp(stream.fileno()) == os.getpgrp()
    except OSError:  # the terminal has no job control over this process
        return True


def current() -> Screen | None:
    """Return the screen that a person is looking at, if there is one."""
    processes, ipython = sys.modules.get("multiprocessing"), sys.modules.get("IPython")
    try:
        if processes and processes.parent_process():  # a worker leaves the screen to its parent
            return None
        shell = ipython.get_ipython() if ipython else None
        if shell is not None and hasattr(shell, "kernel"):
            # A program that runs a notebook to store it, such as nbconvert, offers no input.
            watched = getattr(shell.kernel, "_allow_stdin", True) and hasattr(shell.display_pub, "session")
            return Notebook(shell.display_pub) if watched else None
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and _in_the_foreground(sys.stderr):
            return Terminal(sys.stderr)
    except (AttributeError, ValueError):  # stderr is missing or closed, or a module is only half loaded
        pass
    return None
