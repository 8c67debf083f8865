import numpy as np
import pytest
import sympy

from derive import Erlang, Exponential
from derive.papers import checks
from derive.papers.small_queue import SmallQueue
from derive.statements import UnreadableError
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


def test_the_small_chain_gives_the_exponential_wait_of_m_m_c():
    chain = SmallQueue(Exponential(2), [(Exponential(1), sympy.Integer(3))])
    assert chain.wait_tail(1.5) == approx(4 / 9 * np.exp(-1.5), rel=1e-12)


def test_a_chain_without_a_steady_state_is_refused():
    with pytest.raises(UnreadableError, match="no steady state"):
        SmallQueue(Exponential(2), [(Exponential(1), sympy.S.One)]).number()


x, i = sympy.Symbol("x"), sympy.Symbol("i", integer=True)
a = sympy.IndexedBase("a")


@pytest.mark.parametrize(
    ("statement", "true"),
    [
        (sympy.Eq(a[i], x**i), True),
        (sympy.Eq(a[i], x * i), False),  # though it holds for i = 1 and 2
        (sympy.Eq(a[i] - x**i, 0), True),
        (sympy.Eq(sympy.Sum(a[i] - 3, (i, 1, 2)), 0), True),
        (sympy.Eq(sympy.Sum(a[i], (i, 1, 2)), 0), False),
        (sympy.Le(x, a[i]), True),
        (sympy.Lt(x, a[i]), False),
        (sympy.Tuple(sympy.Eq(x, 2), sympy.Gt(x, 3)), False),
        (sympy.Tuple(), False),
    ],
)
def test_a_statement_must_hold_at_every_index(statement, true):
    example = checks.Example("powers of two", {x: 2, a: lambda i: 2**i}, {i: range(1, 4)})
    assert example.holds(statement) is true


def test_a_check_names_its_examples_and_needs_an_outcome_from_each():
    examples = [checks.Example(f"x = {value}", {x: value}) for value in (1, 2)]

    def check(test, cases=examples):
        return checks.on_examples(cases, test, "it holds")

    assert check(lambda e: e.holds(x > 0)) == ("checked", "it holds, to 9 digits, for x = 1; x = 2")
    assert check(lambda e: e.holds(x < 2)) == ("failed", "it holds: not so for x = 2")
    assert check(lambda e: []).status == check(lambda e: True, []).status == "failed"


@pytest.mark.parametrize("shift", [-1, 1])
def test_an_index_outside_its_table_is_refused_and_does_not_wrap_around(shift):
    example = checks.Example("two roots", {a: checks.numbered([1, -1])}, {i: (1, 2)})
    assert example.holds(sympy.Eq(a[i] ** 2, 1))
    with pytest.raises(UnreadableError, match="no value"):
        example.holds(sympy.Eq(a[i + shift] ** 2, 1))
