"""Laws of interarrival and service times."""

from derive.pickles import moved_from

__getattr__ = moved_from(__name__)
