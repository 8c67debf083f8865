import math

import mpmath
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st

import derive
from derive import Component, Erlang, Exponential, Queue, StructuredProcess
from numeric import solve, verify
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from tests.structured_examples import batch_service, one_server
from tests.tolerance import approx

ARRIVALS, SERVER = Component([(0, 0, 1, 1)]), Component([(0, 0, 2, -1)])


def close(expected):
    return approx(expected, rel=2e-10, abs=0)


def test_one_exponential_batch_server_has_baileys_geometric_line():
    boundary = [(0, "idle", 1), ("idle", 0, 2), (1, 0, 1), (2, 0, 1)]
    s = solve(StructuredProcess([Component([(0, 0, 2, 1)]), Component([(0, 0, 1, -3)])], boundary))
    root = float(mpmath.findroot(lambda w: w + w**2 + w**3 - 2, 0.8))
    busy = 1 / (1 + (1 - root) / 2)
    assert s.probability("idle") == close(1 - busy)
    assert s.first_passage.sf(2) == close(busy * math.exp(-2 * (1 - root**3)))


def test_batch_service_with_symbols_obeys_littles_law():
    lam, mu = sympy.symbols("lambda mu", positive=True)
    s = solve(batch_service(lam, mu, 3, 4), {"lambda": 5, "mu": 1})
    assert s.mean_queue == close(5 * s.first_passage.mean())


def test_batches_of_one_are_the_erlang_queue():
    ours, theirs = solve(batch_service(1, 1, 3, 1)), solve(Queue(Exponential(1), Erlang(2, 1), servers=3))
    assert ours.first_passage.sf([0, 4]) == close(theirs.wait.sf([0, 4]))


def test_a_source_with_three_states_gives_the_queue_with_erlang_arrivals():
    ours = solve(one_server([(0, 1, 2, 0), (1, 2, 2, 0), (2, 0, 2, 1)], 3, 1))
    theirs = solve(Queue(Erlang(3, 2), Exponential(1)))
    assert ours.summary() == close(theirs.summary())
    assert ours.roots == close(theirs.roots)
    assert ours.number_at_arrival.pmf([0, 9]) == close(theirs.number_at_arrival.pmf([0, 9]))


def test_without_a_boundary_there_are_product_forms_and_no_distribution():
    bounded = batch_service(5, 1, 3, 4)
    s = solve(StructuredProcess(bounded.components))
    assert s.roots == close(solve(bounded).roots)
    assert {term.weight for term in s.terms} == {None}
    assert list(s.summary()) == ["load"]
    with pytest.raises(derive.UnsupportedError, match="no boundary"):
        s.level.mean()


def test_a_boundary_whose_parts_hardly_meet_is_still_right():
    # The two idle states swap 1e60 times more slowly than anything else happens.
    slow = sympy.Rational(1, 10**60)
    boundary = [
        (0, "a", 2),
        ("a", 0, 1),
        ("a", "b", slow),
        ("b", "c", 1),
        ("c", "b", 1),
        ("b", "a", 3 * slow),
    ]
    s = solve(StructuredProcess([ARRIVALS, SERVER], boundary))
    assert s.probabilities(["a", "b", "c"]) == close([3 / 8, 1 / 8, 1 / 8])


@pytest.mark.parametrize(
    ("model", "quantity", "cause"),
    [
        (batch_service(8, 1, 3, 4), "load", "not ergodic: the drift of its level is 2 "),
        (batch_service(6, 1, 3, 4), "load", "the drift of its level is 0 "),
        (batch_service(5, 1, 3, 4), "mean_number", "how many jobs its boundary states hold"),
        (StructuredProcess(Component(functions="A B C D", reach=1)), "load", "for a derivation only"),
        (
            StructuredProcess([ARRIVALS, SERVER], [(0, "idle", 2), ("idel", 0, 1)]),
            "load",
            "from the state 'idle'",
        ),
        (
            StructuredProcess([Component([(0, 0, 1, 2), (0, 0, 2, -2)])], [(0, 0, 2), (1, 1, 2)]),
            "load",
            "depends on where it starts",
        ),
        (
            StructuredProcess([Component(a={1: 1}, c={-1: 5}, d={0: 1})], [((0, 1), (0, 1), 5)]),
            "wait",
            "Assumption 6.2",
        ),
        (
            StructuredProcess([Component(a={1: 1}, c={-1: 5, 1: 1}, d={0: 1})], [((0, 1), (0, 1), 5)]),
            "first_passage",
            "need not end",
        ),
    ],
)
def test_what_the_method_does_not_cover_is_refused_with_the_cause(model, quantity, cause):
    with pytest.raises(derive.ProductFormError, match=cause):
        getattr(solve(model), quantity)


def test_first_passage_does_not_need_assumption_6_2():
    server = Component(a={0: 1}, b={1: 1, -1: 1}, c={2: 0.5, -1: 4}, d={0: 1})
    model = StructuredProcess([server], [((0, 0), (0, 0), 1), ((0, 1), (0, 0), 4)])
    s, chain = solve(model), StructuredChain(transitions_of(model))
    assert s.first_passage.sf(1.5) == close(chain.first_passage.sf(1.5))
    assert s.first_passage.moment(2) == close(chain.first_passage.moment(2))


@st.composite
def sources(draw):
    size = draw(st.integers(2, 3))
    states, rates, jumps = st.integers(0, size - 1), st.integers(1, 5), st.integers(0, 3)
    cycle = [(i, (i + 1) % size, draw(rates), draw(jumps)) for i in range(size)]
    return cycle + draw(st.lists(st.tuples(states, states, rates, jumps), max_size=2)), size


@pytest.mark.slow
@given(sources())
def test_any_source_of_batches_agrees_with_the_chain(source):
    assume(any(jump for *_, jump in source[0]))
    model = one_server(*source, 25)
    assume(model.load < 0.9)
    s, chain = solve(model), StructuredChain(transitions_of(model))
    for law, at in (("wait", 0.1), ("first_wait", 0.1), ("first_passage", 0.1), ("number_at_departure", 2)):
        assert getattr(s, law).sf(at) == close(getattr(chain, law).sf(at))


def test_batch_service_passes_every_check():
    assert {check.status for check in verify(batch_service(5, 1, 3, 4)).checks} == {"passed"}
