"""One line that says what long work is doing. It appears after a second, and goes when the work ends.

Each outermost public call registers a ``Work``, which is all that a fast call pays. If there is a screen, a
timer thread draws the oldest of them. That thread ends when nothing is running, and before a fork.
``PRODUCTFORM_PROGRESS=0`` in the environment switches it off.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from threading import get_ident
from time import monotonic

from derive import screens

SETTING = "PRODUCTFORM_PROGRESS"
PATIENCE = 1.0
_TICK = 0.2
_LONG_CALL = 5e8
"""The multiplications times the bits of a call into python-flint that may take half a second."""


class Work:
    """A call that is running, and what is known of how far it has come."""

    step = ""
    """What is being done now, such as a step of a derivation."""
    quantity = ""
    """What was last asked of a solution. It is shown if nothing else says more."""
    count: tuple[int, int, str] | None = None
    """The parts that are done, their total, and the name of the next."""
    bits = 0
    call = ""
    """What python-flint is doing in a long call."""
    counted = False
    """Whether a ``progress_bar`` reports the ``count``, so that those of inner calls do not."""
    logged = False
    """Whether the ``count`` goes to stderr now and then if there is no screen, as it does for a command."""
    patience = PATIENCE

    def __init__(self, name: str) -> None:
        self.name, self.started = name, monotonic()

    def line(self) -> str:
        """Return the line for the screen."""
        done, total, part = self.count or (0, 0, "")
        parts = [f"{done:,} of {total:,} done" if total > 1 else "", part or self.step or self.quantity]
        doing = ", ".join(filter(None, [*parts, self.call, f"with {self.bits:,} bits" if self.bits else ""]))
        return f"{self.name} ({monotonic() - self.started:.0f} s): {doing or 'working'}"


running: dict[int, Work] = {}
"""The outermost call of each thread, oldest first."""


class _Timer:
    """The thread that draws, and the line that it has drawn."""

    def __init__(self) -> None:
        self.next_look = 0.0
        """When a new call should next look for a screen and start the thread."""
        self.shown: tuple[Work, screens.Screen] | None = None
        self.lock = threading.RLock()
        self._thread: tuple[threading.Thread, threading.Event] | None = None

    def start(self) -> None:
        """Start the thread, if there is a screen and it is not running."""
        with self.lock:
            if self._thread is None:
                self.next_look = monotonic() + _TICK
                if _screen() is None:
                    return
                stop = threading.Event()
                thread = threading.Thread(target=self._run, args=(stop,), name="progress", daemon=True)
                with suppress(RuntimeError):  # no thread can be started, as when Python is shutting down
                    thread.start()
                    self._thread, self.next_look = (thread, stop), math.inf

    def stop(self) -> None:
        """End the thread and wait for it."""
        with self.lock:
            found, self._thread, self.next_look = self._thread, None, 0.0
        if found:
            found[1].set()
            found[0].join(1)

    def _run(self, stop: threading.Event) -> None:
        while not stop.wait(_TICK):
            with self.lock:
                self.draw()
                if stop.is_set():
                    return
                # In this order: a call that is not seen below then sees that it has to start a thread.
                self.next_look = 0.0
                if not running:
                    self._thread = None
                    return
                self.next_look = math.inf

    def draw(self, at_once: bool = False) -> None:
        """Show the oldest call if it has run long enough, and take away the line of any other."""
        with self.lock, suppress(Exception):  # a screen that has gone must not end the work
            work = next(iter(running.copy().values()), None)
            if self.shown and self.shown[0] is not work:
                self.clear()
            if work is None or (math.inf if at_once else monotonic() - work.started) <= work.patience:
                return
            if self.shown is None and (screen := _screen()):
                self.shown = work, screen
            # A call that ends from here on finds ``shown``, and waits for the lock to clear it.
            if self.shown and work in running.copy().values():
                self.shown[1].show(work.line())

    def clear_for(self, work: Work) -> None:
        """Take the line away if it is that of a call which has ended."""
        if (shown := self.shown) and shown[0] is work:
            self.clear()

    def clear(self) -> None:
        """Take the line away."""
        with self.lock, suppress(Exception):
            shown, self.shown = self.shown, None
            if shown:
                shown[1].clear()


def is_off() -> bool:
    """Say whether the environment asks for no progress, or this is a forked worker."""
    return _forked or os.environ.get(SETTING, "").lower() in ("0", "off", "no", "false")


def _screen() -> screens.Screen | None:
    return None if is_off() else screens.current()


timer, _forked = _Timer(), False


def _in_the_child() -> None:
    global _forked
    _forked = True
    _Timer.__init__(timer)  # its lock may have been held by a thread that the child does not have


def _in_the_parent() -> None:
    if running:
        timer.start()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=timer.stop, after_in_parent=_in_the_parent, after_in_child=_in_the_child)


@contextmanager
def working(name: str) -> Iterator[Work]:
    """Yield this thread's work, which is new unless the thread is inside a public call."""
    if (thread := get_ident()) in running:
        yield running[thread]
        return
    running[thread] = work = Work(name)
    try:
        timer.start()
        yield work
    finally:
        del running[thread]
        timer.clear_for(work)


def doing(step: str) -> None:
    """Say what this thread's call is doing now."""
    if work := running.get(get_ident()):
        work.step = step


def computing(quantity: str) -> None:
    """Say which quantity of a solution this thread's call needs now."""
    if work := running.get(get_ident()):
        work.quantity = quantity


def long_call(what: str, multiplications: int, bits: int) -> AbstractContextManager[None]:
    """Return the context for one call into python-flint, which holds the interpreter's lock throughout.

    The timer cannot draw meanwhile. So if the call may be long, its own thread draws before and after it.
    """
    is_long = multiplications * bits * math.sqrt(1 + bits / 1000) > _LONG_CALL
    return _announced(work, what) if is_long and (work := running.get(get_ident())) else nullcontext()


@contextmanager
def _announced(work: Work, what: str) -> Iterator[None]:
    work.call = what
    timer.draw(at_once=True)
    try:
        yield
    finally:
        work.call = ""
    timer.draw(at_once=True)


def matrix_product(rows: int, inner: int, columns: int, bits: int) -> AbstractContextManager[None]:
    """Return the ``long_call`` for a product of two matrices."""
    return long_call(f"multiplying matrices of order {inner:,}", rows * inner * columns, bits)


def linear_system(order: int, columns: int, bits: int) -> AbstractContextManager[None]:
    """Return the ``long_call`` for a linear system with so many right-hand sides."""
    return long_call(f"solving {order:,} equations", order**2 * (order + columns), bits)


def eigenvalue_problem(order: int, bits: int) -> AbstractContextManager[None]:
    """Return the ``long_call`` for the eigenvalues and eigenvectors of a complex matrix."""
    return long_call(f"finding {order:,} eigenvalues", 300 * order**3, bits)


@contextmanager
def paused() -> Iterator[None]:
    """Keep the line off the screen while something else is written there."""
    with timer.lock:
        timer.clear()
        yield
