import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import derive
from derive import BreakdownQueue, Coxian, Erlang, Exponential, Hyperexponential, OnOffQueue, Queue
from numeric import solve, verify
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.separation.structured.process import StructuredProblem
from numeric.separation.structured.solution import StructuredSolution
from tests.structured_examples import CASES, two_phases
from tests.tolerance import approx

# E[N], P(W > 0), E[W], P(W > 0.5) and the same for the first job of a batch, from truncated chains.
REFERENCE = {
    "A": (0.9062003216, 0.2195366334, 0.1385152076, 0.1026835249, 0.1026835249),
    "B": (2.899146220, 0.5246162928, 0.6311673384, 0.3616232306, 0.2916856159),
    "C": (3.046794872, 0.6666666667, 0.8567307692, 0.4657476207, 0.3986334602),
    "D": (17.52935958, 0.3349108625, 0.07965414476, 0.03886256067, 0.03621301152),
    "E": (2.541037092, 0.4855869404, 0.6360933470, 0.3208300564, 0.3208300564),
    "F": (1.843100996, 0.4230821816, 0.4825960451, 0.2627264726, 0.2295324350),
    "G": (4.038445944, 0.8077027040, 4.384594592, 0.7358716579, 0.7358716579),
    "H": (2.385279727, 0.7184460074, 2.301605736, 0.6127781983, 0.6127781983),
}
HALVES = [0.5, 0.5]


def close(expected, rel=1e-10):
    return approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("case", REFERENCE)
def test_the_reference_cases_hold(case):
    s = solve(CASES[case])
    found = s.mean_number, s.prob_wait, s.mean_wait, s.wait.sf(0.5), s.first_wait.sf(0.5)
    assert found == close(REFERENCE[case], 6e-10)


def test_without_batches_the_structured_method_agrees_with_that_for_phase_type_arrivals():
    ours, theirs = StructuredSolution(StructuredProblem(CASES["A"], 100), None), solve(CASES["A"])
    assert ours.summary() == close(theirs.summary())
    states = [(0, 0, (0, 0, 0, 0)), (1, 0, (0, 0, 0, 1)), (7, 0, (0, 1, 1, 0))]
    assert ours.probabilities(states) == close(theirs.probabilities(states))


@pytest.mark.parametrize(
    "law", [Exponential(2), Erlang(5, 9), Hyperexponential([0.9, 0.1], [9, 0.5])], ids=repr
)
def test_one_server_has_the_mean_wait_of_pollaczek_and_khinchine_to_60_digits(law):
    rate, first, second = Fraction(1, 2), Fraction(7, 4), Fraction(2)  # E[X] and E[X (X - 1)]
    load = rate * first * law.mean
    expected = (rate * first * law.moment(2) + law.mean * second / first) / (2 * (1 - load))
    found = solve(Queue(Exponential(rate), law, batch=[0.5, 0.25, 0.25]), digits=60).mean_wait
    with mpmath.workdps(80):
        assert abs(found * expected.q / expected.p - 1) < 1e-60


def test_servers_that_never_fail_are_those_of_a_plain_queue():
    found = solve(BreakdownQueue(Exponential(1), Exponential(1), 3, 0, 1, HALVES))
    expected = solve(Queue(Exponential(1), Exponential(1), servers=3, batch=HALVES))
    assert found.summary() == close(expected.summary())
    assert found.wait.pdf([0, 1, 9]) == close(expected.wait.pdf([0, 1, 9]))
    assert found.probabilities([(1, 2), (40, 0)]).tolist() == [0, 0]


def test_sources_that_are_always_on_are_poisson():
    s = solve(OnOffQueue([0.25, 0.5], [1, 2], [0, 0], Exponential(1)))
    assert s.wait.sf(3) == close(0.75 * math.exp(-0.75))


@pytest.mark.parametrize(("case", "count"), [("B", 24), ("D", 42), ("F", 8), ("G", 3), ("H", 7)])
def test_the_terms_are_all_there_and_sum_to_the_law_of_the_number(case, count):
    s = solve(CASES[case])
    servers = int(getattr(s.model, "servers", 1))
    assert len(s.terms) == count
    assert s.degeneracies == ()
    for n in (0, 5):
        assert sum(term.weight * term.root**n for term in s.terms) == close(s.number.pmf(servers + n), 1e-8)


def test_the_factors_of_the_terms_give_each_state():
    s, total = solve(CASES["F"]), 0
    for term in s.terms:
        omega = np.poly(-np.repeat(term.factors, term.label))
        total = total + term.weight * term.root**2 * omega / omega.sum()
    assert total.real == close(s.probabilities([(5, m) for m in range(4)]), 1e-8)


def test_a_batch_sees_time_averages_and_a_departure_what_a_job_finds_ahead_of_it():
    s, n = solve(CASES["B"]), np.arange(12)
    p = s.number.pmf(n)
    assert s.number_at_arrival.pmf(n) == close(p)
    assert s.number_at_departure.pmf(n) == close(np.convolve(p, [1, 0.5, 0.2])[:12] / 1.7)


def test_with_breakdowns_the_wait_outlasts_the_first_passage():
    s = solve(CASES["F"])
    assert (s.first_passage.sf(0), s.first_wait.sf(0)) == approx((0.2646, 0.3682), abs=5e-5)


def test_a_far_tail_of_the_breakdown_wait_decays_at_the_rate_of_the_largest_root():
    s = solve(CASES["E"])
    rate = 1.5 * (1 / s.roots[0] - 1)
    assert float(mpmath.log(s.wait.sf(5000) / s.wait.sf(5001))) == close(rate, 1e-8)
    assert s.wait.sf(s.wait.ppf(0.999)) == close(0.001, 1e-8)


@pytest.mark.parametrize("scale", [Fraction(1, 10**400), 10**200])
def test_the_unit_of_time_does_not_matter(scale):
    def queue(unit):
        return solve(Queue(Exponential(unit), Erlang(2, 10 * unit), servers=2, batch=HALVES))

    assert queue(scale).mean_number == close(queue(1).mean_number)


def test_probabilities_below_the_range_of_floats_keep_their_digits():
    s = solve(Queue(Exponential(600), Exponential(1), servers=1200, batch=HALVES))
    # As good as M^X/M/infinity: P(N = 0) = exp(-rate * (1/2 + 3/4)).
    assert float(s.prob_empty / mpmath.exp(-750)) == close(1)


@pytest.mark.slow
def test_roots_can_be_read_after_some_precisions_have_failed_on_the_boundary():
    s = solve(Queue(Exponential(3), Coxian([2, 3], [0]), servers=60, batch=[0.25] * 4))
    assert s.mean_number == close(7.5 * 5 / 6, 1e-9)
    assert len(s.roots) == 244


def test_a_quantile_is_found_where_floats_have_no_digits_of_the_mean():
    s = solve(OnOffQueue([2 - 2e-9], [1], [1], Exponential(1)))
    assert s.first_passage.sf(s.first_passage.ppf(0.999)) == close(0.001, 1e-8)


def test_a_law_with_irrational_rates_has_its_roots_at_a_load_next_to_one():
    law = derive.fit(1, 3, "hyperexponential")
    s = solve(Queue(Exponential((1 - Fraction(1, 10**12)) * 2 / 3), law, batch=HALVES))
    assert len(s.roots) == 4
    assert s.mean_wait == close((4 + 2 / 3) / 2e-12)


def test_a_solution_survives_a_pickle():
    assert pickle.loads(pickle.dumps(solve(CASES["F"]))).mean_wait == close(REFERENCE["F"][2], 6e-10)


@pytest.mark.parametrize(
    ("case", "state"),
    [
        ("B", (1, 0, (0,) * 6)),
        ("B", (2, 0, (1, 1, 0, 0, 0, 0))),
        ("B", 3),
        ("F", (2, 4)),
        ("F", (-1, 0)),
        ("H", (1, 0)),
    ],
)
def test_what_is_no_state_is_refused(case, state):
    with pytest.raises(derive.InputError):
        solve(CASES[case]).probability(state)


@pytest.mark.parametrize(
    "model",
    [
        Queue(Exponential(1), Erlang(2, 1), servers=10**9, batch=HALVES),
        Queue(Exponential(1), Erlang(2, 1), servers=400, batch=[0.25] * 4),
        Queue(Exponential(1), two_phases(*((n, 2) for n in range(1, 10))), batch=HALVES),
        OnOffQueue(range(1, 41), [1] * 40, [1] * 40, Exponential(999)),
    ],
    ids=["terms", "identical", "different", "sources"],
)
def test_a_larger_model_meets_the_size_limit(model):
    with pytest.raises(derive.TooLargeError, match="raise max_terms"):
        solve(model)


@pytest.mark.slow
def test_100_identical_servers_with_batches_up_to_four_agree_with_the_chain():
    model = Queue(Exponential(38.4), Coxian([2, 3], [0]), servers=100, batch=[0.25] * 4)
    s, chain = solve(model), StructuredChain(transitions_of(model))
    assert len(s.roots) == 404
    assert (s.prob_empty, s.mean_queue, s.wait.sf(0.1)) == close(
        (chain.prob_empty, chain.mean_queue, chain.wait.sf(0.1))
    )


@pytest.mark.slow
def test_8_different_servers_have_all_their_roots_and_finish_the_jobs_that_arrive():
    rates = [(1.5 + i / 4, 4 - i / 5) for i in range(8)]
    s = solve(Queue(Exponential(5), two_phases(*rates), batch=HALVES))
    assert len(s.roots) == 512
    chain = transitions_of(s.model)
    states = [state for layer in range(chain.lowest, 112) for state in chain.states(layer)]
    counts = np.array([sum(state[1][1:], ()) for state in states])
    p = s.probabilities(
        [(chain.jobs(state), own) for state, own in zip(states, counts.tolist(), strict=True)]
    )
    assert p.sum() == close(1, 1e-9)
    assert p @ counts[:, 1::2] @ [second for _, second in rates] == close(7.5, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        Queue(Exponential(0.5), [Exponential(1), Erlang(3, 4), Coxian([2, 3], [0.4])], batch=HALVES),
        Queue(Exponential(0.9), Coxian([1, 1, 1], [1, 0]), servers=2, batch=HALVES),
        Queue(Exponential(0.5), derive.fit(1, 3, "hyperexponential"), servers=3, batch=HALVES),
        Queue(Exponential(1e-9), Coxian([2, 3], [0.2]), servers=4, batch=HALVES),
        Queue(Exponential(1), Coxian([2, 3], [0.2]), servers=4, batch=[0.5, 0.499999999, 1e-9]),
        Queue(Exponential(1.99), Erlang(2, 2), servers=3, batch=HALVES),
        BreakdownQueue(Exponential(1), Exponential(1), 3, 1e-6, 1e-3),
        OnOffQueue([1, 2], [1e-7, 1e-8], [3e-7, 3e-8], Exponential(4)),
        OnOffQueue([1, 0], [0.5, 1], [1.5, 1], Exponential(1)),
    ],
    ids=lambda model: repr(model)[:70],
)
def test_awkward_queues_pass_every_check(model):
    assert {check.status for check in verify(model, digits=25).checks} == {"passed"}


@pytest.mark.parametrize("repair", [1e5, 1e7])
def test_a_fast_rate_beside_slow_ones_costs_the_tail_no_digits(repair):
    model = BreakdownQueue(Exponential(1), Exponential(1), 3, 1, repair)
    rough, fine = (solve(model, digits=digits).wait.sf([4, 40]) for digits in (None, 30))
    assert max(abs(rough / fine - 1)) < 5e-11


def test_a_time_past_every_digit_of_floats_is_not_taken_for_the_end_of_the_tail():
    # A server that is up for 1e-8 at a time serves, in effect, at the rate 1e-5 * 1e-12.
    s = solve(BreakdownQueue(Exponential(5e-18), Exponential(1e-5), 1, 1e8, 1e-4))
    assert s.wait.cdf(2e17) == approx(1 - 0.5 / math.e, rel=1e-9)
