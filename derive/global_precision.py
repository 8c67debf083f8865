"""The working precisions of mpmath and python-flint, each of which is one setting for the whole process.

SymPy changes mpmath's precision too, whenever it evaluates or signs a constant. Two threads that do so at
once compute with each other's precision, and may leave it changed. So threads take turns: every public
function is ``thread_safe``, and so is every public class, which makes their calls hold one lock. The same
wrapper tells ``derive.progress`` what is running.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, wraps
from threading import get_ident
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import flint

from derive.progress import Work, running, timer

P = ParamSpec("P")
T = TypeVar("T")

_lock = threading.RLock()
_NO_WORK = Work("")

_SPECIAL_METHODS = ("__init__", "__post_init__", "__call__", "__repr__", "__str__", "__reduce__")


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # a forked worker has no thread that could release its parent's lock
    os.register_at_fork(after_in_child=_new_lock)


@contextmanager
def working_bits(bits: int) -> Iterator[None]:
    """Set python-flint's precision for a while."""
    with _lock, flint.ctx.workprec(bits):
        work = running.get(get_ident(), _NO_WORK)
        outer, work.bits = work.bits, bits
        try:
            yield
        finally:
            work.bits = outer


def thread_safe(function: Callable[P, T]) -> Callable[P, T]:
    """Return a function that waits until no other thread is inside the toolkit, and shows progress."""
    full_name: str = getattr(function, "__qualname__", "productform")
    owner, _, own = full_name.rpartition(".")
    name = owner if owner and own.startswith("_") else full_name

    @wraps(function)
    def in_turn(*arguments: P.args, **options: P.kwargs) -> T:
        with _lock:
            if (thread := get_ident()) in running:
                return function(*arguments, **options)
            # This is ``progress.working``, written out since a context manager would cost far more.
            running[thread] = work = Work(name)
            try:
                if work.started >= timer.next_look:
                    timer.start()
                return function(*arguments, **options)
            finally:
                del running[thread]
                if timer.shown:
                    timer.clear_for(work)

    return in_turn


class _CachedInTurn(cached_property[Any]):
    """Python 3.11's ``cached_property`` has a lock of its own. Taking ours first rules out a deadlock."""

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        with _lock:
            return super().__get__(instance, owner)


class ThreadSafe:
    """A base that makes the constructor, the public methods and properties, and the views ``thread_safe``."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if isinstance(member, cached_property):
                cached = _CachedInTurn(thread_safe(member.func))
                cached.__set_name__(cls, name)
                setattr(cls, name, cached)
            elif name.startswith("_") and name not in _SPECIAL_METHODS and not name.startswith("_repr_"):
                continue
            elif isinstance(member, FunctionType):
                setattr(cls, name, thread_safe(member))
            elif isinstance(member, property) and member.fget:
                setattr(cls, name, member.getter(thread_safe(member.fget)))
            elif isinstance(member, classmethod):
                setattr(cls, name, classmethod(thread_safe(member.__func__)))
