"""Changes to the working precision of python-flint, which is one setting for the whole process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint

_FLINT_LOCK = threading.RLock()


@contextmanager
def working_bits(bits: int) -> Iterator[None]:
    """Set python-flint's precision for a while. It is global, so threads take turns."""
    with _FLINT_LOCK, flint.ctx.workprec(bits):
        yield
