"""Limits on processor time."""

import signal
from contextlib import contextmanager

LIMIT, REFERENCE_LIMIT = 3.0, 15.0
"""The processor seconds that ``numeric`` gets for a model, and about as many as the reference gets."""


class OutOfTime(BaseException):
    """It is no ``Exception``, so that the code under test cannot catch it."""


@contextmanager
def time_limit(seconds):
    def stop(*_):
        raise OutOfTime

    if seconds <= 0:
        raise OutOfTime
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    except SystemError:  # python-flint's integration hides an exception in its integrand
        if signal.getitimer(signal.ITIMER_PROF)[0]:
            raise
        raise OutOfTime from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
