import numpy as np
import sympy

from derive import Erlang, Exponential
from derive.papers import checks
from derive.papers.small_queue import SmallQueue
from tests.tolerance import approx


def test_the_small_chain_gives_erlang_c():
    chain = SmallQueue(Exponential(2), [(Exponential(1), sympy.Integer(3))])
    assert chain.number()[3:].sum() == approx(4 / 9, rel=1e-12)


def test_the_small_chain_gives_pollaczek_khinchine_and_the_same_law_at_arrivals_and_departures():
    chain = SmallQueue(Exponential(0.5), [(Erlang(3, mean=1), sympy.S.One)])
    law = chain.number()
    assert np.dot(law, range(len(law))) == approx(1 / 2 + 1 / 3, rel=1e-12)
    assert chain.number(1)[:5] == approx(law[:5], rel=1e-12)
    assert chain.number(-1)[:5] == approx(law[:5], rel=1e-12)


def test_a_fit_needs_more_equations_than_weights_and_one_solution():
    assert checks.fitted(np.array([[1, 0], [0, 1], [1, 1]]), [1, 2, 3]) == approx([1, 2])
    assert checks.fitted(np.array([[1, 0], [0, 1], [1, 1]]), [1, 2, 3.000001]) is None
    assert checks.fitted(np.eye(2), [1, 2]) is None
    assert checks.fitted(np.ones((3, 2)), [1, 1, 1]) is None


def test_nothing_agrees_with_an_overflow():
    assert not checks.agree([1, 2], [1, np.inf])
    assert not checks.agree(1, np.nan)
