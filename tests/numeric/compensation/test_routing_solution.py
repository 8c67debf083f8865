import pickle

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import derive
from derive import Erlang, Exponential, Queue
from derive.processes.quadrant import jobs
from numeric import solve
from numeric.crosscheck.compensation.chain import RoutingChain
from tests.routing import exact_chain, routed
from tests.tolerance import approx

DEGENERATE_LOAD = sympy.CRootOf(sympy.Poly([1, 10, 30, 8, -32], sympy.Symbol("x")), 1)


def close(found, expected, digits=10):
    with mpmath.workdps(digits + 20):
        return abs(mpmath.mpmathify(found) / expected - 1) < mpmath.mpf(10) ** -digits


@pytest.mark.parametrize(("r", "jockeying", "work"), [(1, False, 22), (2, False, 40), (3, True, 66)])
def test_forty_digits_are_those_of_the_chain(r, jockeying, work):
    p, solution = exact_chain(r, 0.001, jockeying, work), solve(routed(r, 0.001, jockeying), digits=40)
    with mpmath.workdps(80):
        assert all(
            close(solution.probability(state), p[state], 40) for state in [(0, 0), (0, r), (1, 0), (2, 1)]
        )
        assert close(solution.prob_wait, sum(x for (m, _), x in p.items() if m), 40)
        assert close(solution.number.pmf(3), sum(x for state, x in p.items() if jobs(*state, r) == 3), 40)
        assert close(solution.mean_number, sum(x * jobs(*state, r) for state, x in p.items()), 40)
        if not jockeying:
            tail = sum(x * mpmath.gammainc(m, 1.5, regularized=True) for (m, _), x in p.items() if m)
            assert close(solution.wait.sf(1.5), tail, 40)


@given(st.integers(1, 6), st.sampled_from([0.001, 0.02, 0.2, 0.45, 0.55]), st.booleans())
def test_small_probabilities_keep_their_digits(r, load, jockeying):
    model = routed(r, load, jockeying)
    chain, solution = RoutingChain(model, 30), solve(model)
    some = np.flatnonzero(chain.p > 1e-17)[:: 1 + len(chain.p) // 300]
    found = solution.probabilities(list(zip(chain.m[some], chain.n[some], strict=True)))
    assert found == approx(chain.p[some], rel=1e-10, abs=0)


@pytest.mark.parametrize(("r", "load"), [(1, 0.6), (2, 0.001), (3, 0.3), (4, 0.8)])
def test_the_laws_are_sums_over_the_states(r, load):
    model = routed(r, load, rate=4)
    solution, (m, n, p, _) = solve(model), RoutingChain(model, 25).states(1500)
    wait, counts, times = solution.wait, np.bincount(jobs(m, n, r), p), np.array([0, 1e-3, 0.4, 3, 7])
    tails = [p @ stats.poisson.cdf(m - 1, 4 * t) for t in times]
    assert wait.sf(times) == approx(tails, rel=1e-10, abs=0)
    assert wait.cdf(times) == approx(1 - np.array(tails), rel=1e-10)
    assert wait.pdf(times) == approx(
        [4 * p @ stats.poisson.pmf(m - 1, 4 * t) for t in times], rel=1e-10, abs=0
    )
    assert wait.moment(3) == approx(p @ (m * (m + 1.0) * (m + 2)) / 64, rel=1e-10, abs=0)
    assert wait.ppf(1 - sympy.Rational(tails[3])) == approx(3, rel=1e-9)
    for law in (solution.number, solution.number_at_arrival, solution.number_at_departure):
        assert law.pmf(range(7)) == approx(counts[:7], rel=1e-10, abs=0)
        assert law.moment(2) == approx(counts @ np.arange(len(counts)) ** 2, rel=1e-10)


@pytest.mark.parametrize("r", [1, 2, 3, 7])
@pytest.mark.parametrize("load", [0.001, 0.6, 0.999])
def test_with_jockeying_the_number_of_jobs_is_that_of_one_shared_line(r, load):
    solution = solve(routed(r, load, jockeying=True, rate=2))
    shared = solve(Queue(solution.model.arrival, Erlang(r, rate=2), 2))
    for name in ("prob_empty", "prob_wait", "mean_queue", "mean_number", "mean_sojourn"):
        assert close(getattr(solution, name), getattr(shared, name))
    assert solution.number.pmf([1, 2, 5, 40]) == approx(shared.number.pmf([1, 2, 5, 40]), rel=1e-10, abs=0)


def test_with_jockeying_the_wait_is_refused_and_a_wide_gap_never_occurs():
    solution = solve(routed(2, 0.5, jockeying=True))
    for ask in (lambda: solution.wait, lambda: solution.two_moment_sf(1)):
        with pytest.raises(derive.UnsupportedError, match=r"without jockeying only.*probability"):
            ask()
    assert solution.probability((1, 3)) == 0


@pytest.mark.parametrize(("r", "load"), [(1, 0.5), (3, 0.9)])
def test_with_jockeying_the_mean_wait_is_that_of_one_shared_line(r, load):
    model = routed(r, load, jockeying=True, rate=2)
    shared = solve(derive.Queue(model.arrival, model.service, servers=2))
    assert solve(model).summary()["mean_wait"] == approx(shared.mean_wait, rel=1e-10)


@pytest.mark.parametrize("load", [0.811173880496483, DEGENERATE_LOAD])
def test_a_node_that_is_itself_a_starting_value_needs_no_care(load):
    solution = solve(routed(2, load))
    child = next(node for node in solution.tree(1) if node.path == (0, 0, 0))
    assert min(abs(solution.roots - child.alpha)) < 1e-12
    assert close(solution.mean_wait, RoutingChain(solution.model).measures["mean_wait"])


def test_one_phase_is_the_shortest_queue_problem():
    load, empty, mean_wait = 0.9, 0.042245762304966794, 4.474912821234932
    solution = solve(derive.ShortestDelay(Exponential(2 * load), Exponential(1)))
    assert close(solution.prob_empty, empty)
    assert close(solution.mean_wait, mean_wait)
    assert solution.roots == approx([load**2], rel=1e-12)
    assert close(solution.terms[0].factors[0], load**2 / (2 + load))


@pytest.mark.parametrize("far", [10**4, 10**12, 10**400], ids=["1e4", "1e12", "1e400"])
def test_a_state_however_far_out_falls_by_the_known_ratios(far):
    """For one phase at load 1/2, alpha = 1/4 and beta = 1/10."""
    solution, (step, near) = solve(routed(1, 0.5)), (far - 60, 60)
    with mpmath.workdps(500):
        assert close(solution.probability((far, 1)), solution.probability((near, 1)) * mpmath.mpf(4) ** -step)
        assert close(
            solution.probability((0, far)), solution.probability((0, near)) * mpmath.mpf(10) ** -step
        )


def test_a_far_tail_of_the_wait_falls_at_the_rate_of_the_largest_root():
    wait = solve(routed(1, 0.5)).wait
    assert close(wait.sf(10**6), wait.sf(200) * mpmath.exp(mpmath.mpf(-0.75) * (10**6 - 200)))


def test_extreme_loads_reach_their_limits():
    """In light traffic a job waits for the first of two servers; in heavy traffic, for a pooled one."""
    tiny = sympy.Rational(1, 10**30)
    assert close(solve(routed(1, tiny)).mean_wait, 2e-60)
    assert close(solve(routed(3, 1 - tiny)).mean_wait, (3 + 1) / 4 * 1e30)


def test_the_nodes_of_the_trees_sum_to_the_probabilities():
    solution = solve(routed(3, 0.7))
    nodes = solution.tree(4)
    assert len(nodes) == 6 * (1 + 3 + 9 + 27 + 81)
    tails = sum(x.alpha**4 * (x.weight * x.beta**2 + x.parent_weight * x.parent_beta**2) for x in nodes)
    chain = RoutingChain(solution.model)
    for state, found in (((4, 5), tails), ((7, 1), sum(x.alpha**7 * x.strip[1] for x in nodes))):
        assert found == approx(chain.p[(chain.m == state[0]) & (chain.n == state[1])].item(), rel=1e-9)


def test_with_jockeying_the_terms_sum_to_the_probabilities():
    p, solution = exact_chain(3, 0.05, True, 50), solve(routed(3, 0.05, jockeying=True))
    for m, n in [(0, 1), (0, 3), (2, 2)]:
        found = sum(term.weight * term.factors[n] * term.root**m for term in solution.terms)
        assert found == approx(float(p[m, n]), rel=1e-9)


@pytest.mark.parametrize("options", [{"depth": 0}, {"depth": 3}, {"n_bar": 9}, {"depth": 1, "n_bar": 16}])
def test_a_users_depth_or_line_is_kept_and_leaves_the_digits_right(options):
    solution = solve(routed(3, 0.9), **options)
    assert {name: getattr(solution, name) for name in options} == options
    assert close(solution.mean_wait, RoutingChain(solution.model).measures["mean_wait"])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"depth": 1, "n_bar": 5}, derive.PrecisionError, "take n_bar = .*truncated_series"),
        ({"depth": 1, "n_bar": 16, "digits": 20}, derive.PrecisionError, "20 digits"),
        ({"n_bar": 3}, derive.InputError, "too slowly"),
        ({"n_bar": 4}, derive.TooLargeError, "which n_bar = 4 needs"),
        ({"n_bar": 2}, derive.InputError, "3 or more"),
        ({"depth": 1.5}, derive.InputError, "integer"),
        ({"depth": 10**400}, derive.TooLargeError, "levels"),
        ({"levels": 2}, derive.InputError, "depth and n_bar"),
    ],
)
def test_options_that_cannot_give_the_digits_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        solve(routed(3, 0.9), **options)


def test_the_truncated_series_is_only_an_approximation_and_converges():
    solution = solve(routed(2, 0.9))
    errors = [
        abs(solution.truncated_series(depth, 3).mean_wait / solution.mean_wait - 1) for depth in (0, 2, 8)
    ]
    assert errors[0] > 1e-3 > errors[1] > 1e-8 > errors[2]


@pytest.mark.parametrize("state", [(1,), (-1, 0), (1.5, 2), 3, "ab"])
def test_what_is_no_state_is_refused(state):
    with pytest.raises(derive.InputError, match="state"):
        solve(routed(2, 0.5)).probability(state)


def test_too_many_phases_are_refused_at_once():
    with pytest.raises(derive.TooLargeError, match="1,540 starting values"):
        solve(routed(55, 0.5))


def test_a_solution_can_be_pickled_with_its_options():
    copy = pickle.loads(pickle.dumps(solve(routed(3, 0.5), depth=2)))
    assert copy.depth == 2
    assert close(copy.mean_wait, 0.7748107556935495)


@pytest.mark.slow
@pytest.mark.parametrize(("r", "load"), [(10, 0.999), (15, 0.95), (30, 0.001), (30, 0.1), (30, 0.5)])
def test_many_phases_agree_with_the_chain(r, load):
    solution = solve(routed(r, load))
    found = solution.summary() | {"wait.moment(2)": solution.wait.moment(2)}
    assert all(close(found[name], value) for name, value in RoutingChain(solution.model).measures.items())


@pytest.mark.slow
def test_thirty_phases_in_heavy_traffic_meet_two_conservation_laws():
    solution = solve(routed(30, 0.999))
    assert close(solution.prob_empty + solution.wait.cdf(0), 0.002)
    assert close(solution.number.mean(), (solution.mean_wait + 30) * 0.0666)
