"""Approximate equality with no hidden absolute tolerance."""

import pytest


def approx(expected, rel=None, abs=None, nan_ok=False):
    """Return ``pytest.approx``, without its default ``abs`` of 1e-12, under which 3e-12 passes for 4e-12."""
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return pytest.approx(expected, rel=rel, abs=abs, nan_ok=nan_ok)  # noqa: TID251
