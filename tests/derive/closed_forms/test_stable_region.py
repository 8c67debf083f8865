"""A region of rates is called connected only if it is."""

import pytest
import sympy

from derive.closed_forms.rules.stable import StableRegion

a, b = sympy.symbols("a b", positive=True)


@pytest.mark.parametrize(
    ("conditions", "is_connected"),
    [
        ([1 - a**3 - a**2 * b**2 + b**2], True),
        ([1 + (b**2 - 2) * a - a**2, 5 - a**3 * b**2, 4 - b**2], True),
        ([(a**2 - 1) * (a**2 - 4)], False),
        ([(a**2 - 1) / (a**2 - 4)], False),
        ([4 - a**2, (b**2 - 1) * (b**2 - 4)], False),
        ([a**2 - 1, (b**2 - 2) ** 2 - a**2], False),
    ],
)
def test_conditions_that_bound_a_symbol_from_one_side_leave_the_region_connected(conditions, is_connected):
    assert StableRegion([a, b], conditions).is_connected == is_connected
