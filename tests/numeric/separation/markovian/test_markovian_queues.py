"""Queues with Markovian arrivals, or with batches at phase-type gaps, agree with their chains."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy

from derive import MAP, MMPP, Coxian, Erlang, Exponential, Hyperexponential, InputError, Queue
from numeric import solve, sweep
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.precision.arithmetic import Imprecise
from numeric.separation.markovian import roots
from numeric.separation.markovian.arrivals import MarkovianNumbers
from numeric.separation.markovian.pairs import conjugate_pairs
from numeric.separation.markovian.problem import MarkovianQueue
from numeric.separation.roots.tracking import Point
from numeric.separation.structured.process import StructuredProblem
from numeric.separation.structured.solution import StructuredSolution
from tests.arrivals import ALTERNATING, BURSTY, IN_PAIRS, answers
from tests.tolerance import approx

THREE_PHASES = Coxian([9, 7, 5], [0.25, 0.5])
UNLIKE = [Erlang(2, 3), Erlang(2, 3), Exponential(1)]
INTERRUPTED = MMPP([3, 0, 1], [[-1, 1, 0], [0, -2, 2], [0.5, 0, -0.5]])
TUNED = {
    "bursts": Queue(BURSTY, Erlang(4, 4), 3),
    "negative roots": Queue(ALTERNATING, Erlang(3, 3), 2),
    "D1 of low rank": Queue(INTERRUPTED, Coxian([4, 1], [0.5]), 2),
    "three service phases": Queue(ALTERNATING, THREE_PHASES, 2),
    "pairs": Queue(IN_PAIRS, Erlang(2, 2), 3),
    "Erlang gaps": Queue(Erlang(3, 1), UNLIKE, batch=[0.25, 0, 0.25, 0.5], fastest_first=True),
    "exponential servers": Queue(INTERRUPTED, [Exponential(1), Exponential(3)], batch=[0.5, 0, 0.5]),
    "conjugate pairs": Queue(IN_PAIRS, [THREE_PHASES, Erlang(2, 2)]),
    "several bands": Queue(BURSTY, Erlang(2, 1), 9, batch=[0.25, 0.25, 0.5]),
}
GENERAL = {
    "a double root": Queue(MMPP([1] * 3, [[-2, 1, 1], [1, -2, 1], [1, 1, -2]]), Erlang(2, 2), 2),
    "an irrational rate": Queue(MMPP([sympy.sqrt(2), 1], [[-1, 1], [1, -1]]), Exponential(1), 2),
    "a redundant phase": Queue(BURSTY, Hyperexponential([0.5, 0.5], [1, 1]), 2),
}


def chain(model):
    return StructuredChain(transitions_of(model))


@pytest.mark.parametrize("name", [*TUNED, *GENERAL])
def test_the_laws_are_those_of_the_chain(name):
    model = (TUNED | GENERAL)[name]
    solution = solve(model)
    assert isinstance(solution._problem, MarkovianQueue) == (name in TUNED)
    assert answers(solution) == approx(answers(chain(model)), rel=1e-10)


def test_states_below_and_above_the_servers_have_the_chances_of_the_chain():
    model, states = (
        TUNED["pairs"],
        [(0, 1, (0, 0)), (2, 0, (1, 1)), (2, (0, 2)), (3, 1, (2, 1)), (8, 0, (0, 3))],
    )
    assert solve(model).probabilities(states) == approx(
        list(map(chain(model).probability, states)), rel=1e-10
    )


@pytest.mark.parametrize("name", ["three service phases", "pairs"])
def test_thirty_digits_and_the_roots_are_those_of_the_general_solver(name):
    tuned, general = (
        solve(TUNED[name], digits=30),
        StructuredSolution(StructuredProblem(TUNED[name], 1500), 30),
    )
    with mpmath.workdps(40):
        assert abs(tuned.mean_wait / general.mean_wait - 1) < 1e-30
        assert max(abs(tuned.roots / general.roots - 1)) < 1e-30


def test_a_renewal_process_in_matrices_gives_the_queue_of_its_gaps():
    matrices = Queue(MAP([[-4, 0], [0, -1]], [[1, 3], [0.25, 0.75]]), Erlang(2, 2), 2)
    gaps = Queue(Hyperexponential([0.25, 0.75], [4, 1]), Erlang(2, 2), 2)
    assert answers(solve(matrices)) == approx(answers(solve(gaps)), rel=1e-10)


def test_a_search_that_finds_a_root_twice_is_given_up_for_the_paths(monkeypatch):
    search, expected = roots._search, answers(chain(TUNED["bursts"]))

    def twice(*arguments):
        log_w = search(*arguments)
        log_w[1, 3] = log_w[0, 3]
        return log_w

    monkeypatch.setattr(roots, "_search", twice)
    solution = solve(TUNED["bursts"])
    assert solution._problem.structure.separation._tracked is not None
    assert answers(solution) == approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "spoil",
    [lambda w: w * (1 + 1e-5), lambda w: np.append(w[1:], w[1]), lambda w: np.append(w[:-1], 1 - 1e-16)],
    ids=["inexact", "one twice", "the false root"],
)
def test_eigenvalues_that_are_not_the_roots_are_given_up_for_the_search(monkeypatch, spoil):
    model, eigenvalues = TUNED["exponential servers"], MarkovianNumbers.roots_when_served_at
    monkeypatch.setattr(MarkovianNumbers, "roots_when_served_at", lambda *given: spoil(eigenvalues(*given)))
    solution = solve(model)
    assert isinstance(solution._problem, MarkovianQueue)
    assert answers(solution) == approx(answers(chain(model)), rel=1e-10)


def test_exponential_servers_need_no_search(monkeypatch):
    monkeypatch.delattr(roots, "_search")
    assert isinstance(solve(TUNED["exponential servers"])._problem, MarkovianQueue)


@pytest.mark.parametrize(
    ("w", "kept"),
    [
        ([0.2 - 0.1j, 0.5, 0.2 + 0.1j, -0.3], 3),
        ([0.2 - 0.1j, 0.5, 0.21 + 0.1j], None),
        ([0.2 - 1e-9j, 0.2 + 1e-9j], None),
        ([0.2 - 1e-14j, 0.2 + 1e-14j], None),
    ],
)
def test_roots_are_paired_only_if_there_is_no_doubt(w, kept):
    pairs = conjugate_pairs(Point(np.array(w), [np.array(w)[:, None] - 1]), [np.ones((len(w), 1))])
    assert (pairs and len(pairs.kept)) == kept


def test_without_its_roots_the_tuned_solver_hands_over_and_the_answers_stay(monkeypatch):
    def fail(*arguments):
        raise Imprecise("planted")

    tuned = solve(TUNED["pairs"])
    expected = tuned.mean_wait, tuned.level.mean(), tuned.first_passage.mean(), tuned.terms[0].weight
    monkeypatch.setattr(roots.MarkovianSeparation, "modes", fail)
    other = solve(TUNED["pairs"])
    assert not isinstance(other._problem, MarkovianQueue)
    found = other.mean_wait, other.mean_queue, other.first_passage.mean(), other.terms[0].weight
    assert found == approx(expected, rel=1e-10)


@pytest.mark.parametrize("switching", ["1e-9", "1e9"])
def test_phases_that_change_very_slowly_or_quickly_keep_the_digits(switching):
    model = (
        f"Queue(MMPP([3/2, 1/2], [[-{switching}, {switching}], [{switching}, -{switching}]]), Erlang(2, 4))"
    )
    # The limits are M/G/1 queues: one for each phase, or one at the mean rate.
    waits = {rate: rate * (3 / 8) / (2 - rate) for rate in (1.5, 0.5, 1)}
    limit = waits[1] if switching == "1e9" else (1.5 * waits[1.5] + 0.5 * waits[0.5]) / 2
    assert solve(model).mean_wait == approx(limit, rel=1e-7)
    assert solve(model).mean_wait == approx(float(solve(model, digits=25).mean_wait), rel=1e-10)


def test_the_shorthand_says_how_to_write_markovian_arrivals():
    with pytest.raises(InputError, match=r"need their matrices: write Queue\(MAP"):
        solve("MMPP2/M/1")


def test_solutions_and_their_laws_pickle():
    solution = solve(TUNED["pairs"])
    for law in ("first_wait", "level"):
        assert pickle.loads(pickle.dumps(getattr(solution, law))).mean() == getattr(solution, law).mean()


def test_a_sweep_takes_symbols_in_the_matrices():
    model = "Queue(MMPP([a, 1/2], [[-1, 1], [1/2, -1/2]]), Erlang(2, mean=1), servers=2)"
    found = sweep(model, {"a": [0, 3]}, "mean_wait", progress=False)["mean_wait"]
    assert found == approx([chain(solve(model, {"a": a}).model).mean_wait for a in (0, 3)], rel=1e-10)
