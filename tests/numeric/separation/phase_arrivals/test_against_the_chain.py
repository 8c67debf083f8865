"""Against the Markov chain solved directly, which knows nothing of product forms."""

from math import comb

import numpy as np
import pytest
from hypothesis import given, settings

import numeric
from derive import Coxian, Erlang, Exponential, Hyperexponential, PhaseType, Queue, UnsupportedError, parse
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from tests.marks import slow
from tests.strategies import queues
from tests.tolerance import approx


def assert_agree(model):
    s, chain = numeric.solve(model), QueueChain(model)
    for name in ("mean_wait", "prob_wait", "prob_empty", "mean_number", "mean_sojourn", "mean_queue"):
        assert getattr(s, name) == approx(getattr(chain, name), rel=1e-9, abs=0)
    for n in (0, 1, int(model.servers) + 1):
        assert s.number.pmf(n) == approx(chain.number.pmf(n), rel=1e-9, abs=0)
        assert s.number_at_arrival.sf(n) == approx(chain.number_at_arrival.sf(n), rel=1e-9, abs=0)
    assert s.wait.sf(0.5) == approx(chain.wait.sf(0.5), rel=1e-9, abs=0)
    return s, chain


@pytest.mark.parametrize("count", [20, slow(60)])
def test_random_queues(count):
    @settings(max_examples=count)
    @given(queues())
    def agree(model):
        assert_agree(model)

    agree()


@pytest.mark.parametrize(
    "model",
    [
        parse("E2/E3/4").subs({"rho": 0.9}),
        parse("E3/E5/1").subs({"rho": 0.7}),
        parse("M/E2/12").subs({"rho": 0.8}),
        Queue(Coxian([4, 2], [0.5]), Erlang(4, 9)),
        Queue(
            PhaseType([1, 0], [[-5, 3], [1, -4]]),
            [Erlang(2, 3), Hyperexponential([0.5, 0.5], [1, 4]), Erlang(2, 3)],
        ),
    ],
    ids=repr,
)
def test_every_state_of_the_first_levels(model):
    s, chain = assert_agree(model)
    states = [state for n in range(int(model.servers) + 2) for state in chain.states(n)]
    assert s.probabilities(states) == approx([chain.probability(x) for x in states], rel=1e-9, abs=0)


def test_terms_sum_to_the_law_of_the_number():
    model = Queue(Erlang(2, mean=0.5), Coxian([3, 4, 5], [0, 0]), servers=3)
    terms = numeric.solve(model).terms
    assert len({term.label for term in terms}) == comb(5, 2)
    assert sum(t.weight * t.root**4 for t in terms) == approx(QueueChain(model).number.pmf(7), rel=1e-9)


def test_two_multisets_may_share_a_root():
    s, _ = assert_agree(Queue(Exponential(1), Erlang(4, 3), servers=2))
    assert len(s.roots) == 10
    assert np.isclose(s.roots, 1 / 7, rtol=1e-10, atol=0).sum() == 2


def test_distinct_real_poles_may_give_complex_roots():
    s, _ = assert_agree(Queue(Exponential(0.5), Coxian([3, 4, 5], [0, 0])))
    assert s.terms[-1].factors[0].real == approx(5.0863, abs=1e-4)
    assert abs(s.terms[-1].factors[0].imag) == approx(1.2753, abs=1e-4)


@pytest.mark.parametrize(
    ("law", "poles"),
    [
        (Coxian([2, 1], [0.5]), 1),
        (Hyperexponential([0.2, 0.3, 0.5], [1, 1, 7]), 2),
        (Coxian([2, 3, 1], [0, 1]), 2),
    ],
)
def test_a_redundant_law_has_the_roots_of_its_poles(law, poles):
    s, _ = assert_agree(Queue(Erlang(2, 3), law, servers=3))
    assert len(s.roots) == comb(poles + 2, 3)
    with pytest.raises(UnsupportedError, match="more phases than poles"):
        s.probability((0, (0,) * int(law.phases)))


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 1e-8, 1e-15])
def test_colliding_roots(offset):
    # Two eigenvalues meet at w = 2/27, which is a root at this arrival rate.
    s, _ = assert_agree(Queue(Exponential(0.8 + offset), Coxian([3, 3, 6], [0, 0]), servers=2))
    if not offset:
        assert np.isclose(s.roots, 2 / 27, rtol=1e-10, atol=0).sum() == 2
        with pytest.raises(UnsupportedError, match="coincide"):
            s.terms  # noqa: B018


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "load"), [("E30/E60/1", 0.9), ("M/E2/200", 0.9), ("M/E2/200", 0.3), ("E10/E3/10", 0.3)]
)
def test_models_on_which_float64_loses_its_digits(text, load):
    model = parse(text).subs({"rho": load})
    s, chain = numeric.solve(model), QueueChain(model)
    for name in ("mean_wait", "prob_wait", "prob_empty"):
        assert getattr(s, name) == approx(getattr(chain, name), rel=1e-10, abs=0)
