from collections import Counter
from itertools import product

import pytest
import sympy

import derive
from derive import Erlang, Exponential, ShortestDelay
from derive.models.shortest_delay import transitions
from derive.processes.quadrant import jobs
from tests.routing import moves


@pytest.mark.parametrize(("r", "jockeying"), list(product((1, 2, 3, 5), (False, True))))
def test_the_transitions_are_those_of_two_lines(r, jockeying):
    for m, n in product(range(4), range(r + 1 if jockeying else 2 * r + 2)):
        stated, expected = Counter(), Counter()
        for when, rate, target in transitions(m, n, r, 0.25, jockeying):
            stated[target] += rate * when
        for rate, (short, long) in moves(m, m + n, r, 0.25, jockeying):
            expected[short, long - short] += rate
        assert stated == expected


def test_a_job_counts_until_its_last_phase_ends():
    assert [jobs(*state, 3) for state in [(0, 0), (0, 1), (0, 3), (0, 4), (1, 2), (1, 3), (4, 0)]] == [
        0,
        1,
        1,
        2,
        2,
        3,
        4,
    ]


def test_the_load_is_the_work_offered_to_each_server():
    lam, mu, r = sympy.symbols("lambda mu r", positive=True)
    assert ShortestDelay(Exponential(lam), Erlang(r, rate=mu)).load == lam * r / (2 * mu)


def test_a_model_reads_back_from_its_text():
    model = ShortestDelay(Exponential(0.9), Erlang(3, mean=2), jockeying=True)
    assert derive.parse(repr(model)) == model


@pytest.mark.parametrize(
    ("arrival", "service", "cause"),
    [
        (Erlang(2, mean=1), Erlang(2, mean=1), "not Poisson"),
        (derive.Deterministic(1), Erlang(2, mean=1), "not Poisson"),
        (Exponential(1), derive.Hyperexponential([0.5, 0.5], [1, 2]), "not given as an Erlang distribution"),
        (Exponential(1), derive.Deterministic(1), "not given as an Erlang distribution"),
        (Exponential(1), [Erlang(2, mean=1), Erlang(2, mean=2)], "one service distribution"),
    ],
)
def test_other_laws_are_refused_with_what_is_covered(arrival, service, cause):
    with pytest.raises(derive.UnsupportedError, match=f"covers Poisson arrivals.*Erlang.*{cause}"):
        ShortestDelay(arrival, service)


def test_jockeying_is_true_or_false():
    with pytest.raises(derive.InputError, match="True or False"):
        ShortestDelay(Exponential(1), Exponential(1), "no")


def test_lacks_wait_gives_the_reason_with_which_a_wait_is_refused():
    model = ShortestDelay(Exponential(1), Erlang(2, mean=1), jockeying=True)
    with pytest.raises(derive.UnsupportedError) as refusal:
        derive.closed_form(model, "wait.sf(t)")
    assert model.lacks_wait() in str(refusal.value)
