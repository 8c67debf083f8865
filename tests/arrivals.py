"""Arrival processes for tests, and the comparison of a solution with a chain."""

from derive import MAP, MMPP
from derive.text.quantities import parse_quantity

BURSTY = MMPP([3, 0.5], [[-1, 1], [0.5, -0.5]])
ALTERNATING = MAP([[-3, 0], [0, -1]], [[0, 3], [1, 0]])
IN_PAIRS = MAP([[-2, 0.5], [0.25, -0.75]], [[1, 0], [0, 0.25]], [[0, 0.5], [0.25, 0]])

_COUNTS = [
    f"{law}.pmf({n})" for law in ("number", "number_at_arrival", "number_at_departure") for n in (1, 2, 6)
]
_TIMES = ["wait.sf(1)", "first_wait.sf(1)", "sojourn.sf(1)"]
ASKED = ["prob_empty", "prob_wait", "mean_wait", "mean_number", *_TIMES, *_COUNTS]


def answers(solved):
    return {text: float(parse_quantity(text).of(solved)) for text in ASKED}
