"""Marks for single cases of a parametrized test."""

import pytest


def slow(*case):
    """Leave one case out of the quick tests."""
    return pytest.param(*case, marks=pytest.mark.slow)
