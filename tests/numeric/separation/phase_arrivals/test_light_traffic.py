"""The elimination of the idle states subtracts nothing, so light traffic needs no more bits for it."""

from fractions import Fraction

import numpy as np
import pytest
import sympy

import numeric
from derive import Coxian, Erlang, Exponential, PhaseType, Queue
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.precision.arithmetic import FLOAT, Flint
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.phase_arrivals import elimination
from numeric.separation.phase_arrivals.phase_arrivals import PhaseQueue
from tests.tolerance import approx


def exact_times(moves, exits):
    rates = sympy.Matrix(moves).applyfunc(sympy.Rational)
    leaving = [sum(rates.row(i)) + sympy.Rational(rate) for i, rate in enumerate(exits)]
    return np.array((sympy.diag(*leaving) - rates).to_DM().to_field().inv().to_Matrix(), float)


@pytest.mark.parametrize("seed", range(12))
def test_each_mean_time_keeps_its_digits_however_rare_an_exit_is(seed):
    """In a birth-death chain the pivots tie with other entries, which invites row swaps."""
    random, size = np.random.default_rng(seed), 9 if seed < 9 else seed - 7
    moves = np.diag(10 ** random.uniform(-9, 0, size - 1), 1) + np.diag(
        10 ** random.uniform(-9, 0, size - 1), -1
    )
    order = random.permutation(size) if seed % 2 else np.arange(size)
    moves, exits = moves[order][:, order], 1e-20 * (np.arange(size) == seed % size)
    expected, stacked = exact_times(moves, exits), (np.tile(moves, (20, 1, 1)), np.tile(exits, (20, 1)))
    with FLOAT:
        found = [FLOAT.mean_times(moves, exits), *(A.mean_times(*stacked)[0] for A in (FLOAT, BATCHED))]
    with Flint(96) as A:
        found.append(FLOAT.convert(A.mean_times(A.convert(moves), A.convert(exits))))
    assert np.abs(np.array(found) / expected - 1).max() < 1e-13


@pytest.mark.parametrize(
    "model",
    [
        Queue(Exponential(Fraction(1, 250)), Exponential(1), 40),
        Queue(Erlang(19, 37), Exponential(1), 39),
        Queue(PhaseType([1, 0], [[-1, 1], [Fraction(1, 2), -1]]), Exponential(1), 30),
    ],
)
def test_float64_is_enough_for_many_idle_servers(model, monkeypatch):
    expected = numeric.solve(model, digits=20).summary()
    solve, bits = PhaseQueue.steady_state, []
    monkeypatch.setattr(PhaseQueue, "steady_state", lambda self, A: bits.append(A.bits) or solve(self, A))
    found = numeric.Solution(PhaseQueue(model, 100), None).summary()
    assert bits == [53] and found["prob_wait"] < 1e-30
    assert found == approx({name: float(value) for name, value in expected.items()}, rel=1e-10)


@pytest.mark.parametrize("largest_dense", [0, 400], ids=["by rows", "dense"])
def test_the_rewards_of_the_elimination_agree_with_the_chain(largest_dense, monkeypatch):
    monkeypatch.setattr(elimination, "_LARGEST_DENSE", largest_dense)
    model = Queue(Coxian([9, 5], [0.25]), [*[Erlang(2, 2)] * 5, *[Coxian([3, 1], [0.5])] * 3])
    found, chain = numeric.Solution(PhaseQueue(model, 100), None), QueueChain(model)
    for name in ("prob_empty", "mean_number", "mean_wait"):
        assert getattr(found, name) == approx(getattr(chain, name), rel=1e-9)
