"""Markovian arrivals are exact and immutable, and matrices that are no MAP are refused with the cause."""

import pickle

import numpy as np
import pytest
import sympy

from derive import MAP, MMPP, Erlang, Exponential, InputError, Queue, parse
from tests.arrivals import BURSTY, IN_PAIRS

SYMBOLIC = "MAP([[-a - b, b], [0, -2]], [[0, 0], [1, 0]], [[a, 0], [0, 1]])"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("MAP([[-1, 1]], [[1, 1]])", "D0 must be a square matrix"),
        ("MAP([[-1]], [[1, 0], [0, 1]])", "D0 has 1 rows and D1 has 2"),
        ("MAP([[-1, -1], [1, -2]], [[2, 0], [0, 1]])", r"D0\[0\]\[1\] must not be negative"),
        ("MAP([[-1]], [[2]], [[-1]])", r"D2\[0\]\[0\] must not be negative"),
        ("MAP([[-2, 1], [1, -3]], [[1, 0], [0, 1]])", r"row 1 of D0 \+ D1 must sum to 0.*must be -2"),
        ("MAP([[-a]], [[b]])", r"D0\[0\]\[0\] must be -b"),
        ("MAP([[-1, 1], [1, -1]], [[0, 0], [0, 0]])", "no job ever arrives"),
        ("MAP([[-1, 0], [0, -2]], [[1, 0], [0, 2]])", "phase 1 is never reached from phase 0"),
        ("MAP([[-1]])", r"MAP\(D0, D1, ...\) cannot take"),
        ("MMPP([1, 2], [[-1, 1], [0, 0]])", "phase 0 is never reached from phase 1"),
        ("MMPP([1, 2], [[-1, 2], [1, -1]])", "row 0 of generator must sum to 0"),
        ("MMPP([1, 2, 3], [[-1, 1], [1, -1]])", "rates has 3 and generator has 2"),
        ("MMPP([1, -2], [[-1, 1], [1, -1]])", r"rates\[1\] must not be negative"),
        ("MMPP([0, 0], [[-1, 1], [1, -1]])", "no job ever arrives"),
        ("Queue(MAP([[-1]], [[0]], [[1]]), Exponential(9), batch=[1/2, 1/2])", "batches of its own"),
        ("Queue(Exponential(1), MMPP([2], [[0]]))", "service must be a distribution"),
        ("Queue(Exponential(1), Exponential(2), fastest_first=1)", "True or False"),
    ],
)
def test_what_is_no_arrival_process_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_a_diagonal_that_is_rounded_is_made_exact():
    arriving = np.array([[0.1, 0.2], [1 / 3, 1 / 7]])
    arrivals = MAP(np.diag(-arriving.sum(1)), arriving)
    assert [sum(silent) + sum(own) for silent, own in zip(*arrivals.matrices, strict=True)] == [0, 0]


@pytest.mark.parametrize("arrivals", [BURSTY, IN_PAIRS, parse(SYMBOLIC)], ids=repr)
def test_text_and_pickles_give_the_same_model(arrivals):
    model = Queue(arrivals, [Erlang(2, 9), Exponential(7)], fastest_first=True)
    assert parse(repr(model)) == model == pickle.loads(pickle.dumps(model))
    assert b"markovian" not in pickle.dumps(model)


def test_values_for_symbols_are_put_into_every_matrix():
    bound = parse(SYMBOLIC).subs({"a": 2, "b": 3})
    assert bound == MAP([[-5, 3], [0, -2]], [[0, 0], [1, 0]], [[2, 0], [0, 1]])


def test_the_arrival_rate_weighs_the_phases_by_their_equilibrium_and_counts_each_job():
    a, b, r, s = sympy.symbols("a b r s", positive=True)
    model = Queue(MMPP([a, b], [[-r, r], [s, -s]]), Exponential(1), batch=[0, 1])
    assert sympy.cancel(model.arrival_rate - 2 * (a * s + b * r) / (r + s)) == 0
