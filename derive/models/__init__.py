"""The models, one to a file."""

from derive.pickles import moved_from

__getattr__ = moved_from(__name__)
