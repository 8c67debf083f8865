from fractions import Fraction

import mpmath
import numpy as np
import pytest

from derive import Exponential, Hyperexponential, Queue
from numeric import solve, verify
from tests.marks import slow
from tests.structured_examples import collision
from tests.tolerance import approx


def test_example_4_3_has_the_roots_of_table_1():
    expected = [0.7424816051, 1 / 3, -1 / 3, -1 / 3, -0.3189233227, 0.2639417177]
    assert solve(collision()).roots == approx(expected, abs=1e-10)


def test_the_terms_of_example_4_3_have_the_factors_of_table_1():
    terms = solve(collision()).terms
    found = np.concatenate([np.repeat(t.factors, t.label) for t in terms if t.weight is not None])
    assert found == approx([3.77, 3.77, 7.24, -1.24, -2.48, -2.48, -1.28, -1.28], abs=0.005)


def test_the_jordan_chain_is_reported():
    (found,) = solve(collision()).degeneracies
    assert str(found) == "the root -0.3333333333 has multiplicity 2, with a Jordan chain of length 2"
    constant, slope = found.vectors / found.vectors[1, 0]
    assert slope == approx([1, -6, 9])
    assert constant - constant[0] * slope == approx([0, -21, 72], abs=1e-7)


def test_the_terms_and_the_chain_make_up_the_distribution():
    s = solve(collision())
    (chain,) = s.degeneracies
    for n in (0, 1, 6):
        simple = sum(term.weight * term.root**n for term in s.terms if term.weight is not None)
        repeated = chain.root**n * (chain.vectors[0] + n * chain.vectors[1]).sum()
        assert simple + repeated == approx(s.number.pmf(2 + n), rel=1e-9)


def test_the_point_itself_has_its_rational_measures_to_200_digits():
    s = solve(collision(), digits=200)
    with mpmath.workdps(220):
        for found, top, bottom in ((s.prob_wait, 2, 3), (s.mean_wait, 891, 1040), (s.prob_empty, 152, 585)):
            assert abs(found * bottom / top - 1) < mpmath.mpf(10) ** -200


@pytest.mark.parametrize("power", [2, 8, *map(slow, (4, 6, 12, 40))])
def test_near_the_point_the_solution_balances_and_nothing_is_degenerate(power):
    rate = 1 + Fraction(1, 10**power)
    s, phases = solve(collision(rate), digits=60), [(2, 0), (1, 1), (0, 2)]
    assert s.degeneracies == ()
    with mpmath.workdps(80):
        lam = mpmath.mpf(rate.numerator) / rate.denominator
        p = {n: s.probabilities([(n, 0, own) for own in phases]) for n in (3, 5, 6)}
        inflow = lam * p[3][1] + 12 * p[5][0] + 4 * p[6][2]
        assert abs(inflow / ((lam + 8) * p[5][1]) - 1) < 1e-59
        # Little's law for the servers.
        assert abs((s.mean_number - s.mean_queue) / (lam * 4 / 3) - 1) < 1e-58
        assert abs(s.wait.sf(0.5) - solve(collision(), digits=60).wait.sf(0.5)) < 2 * 10.0**-power


def test_a_law_with_a_repeated_eigenvalue_is_solved_like_the_law_that_it_equals():
    def queue(law):
        return solve(Queue(Exponential(0.9), law, servers=2, batch=[0.5, 0.5]))

    found, expected = queue(Hyperexponential([0.2, 0.3, 0.5], [1, 1, 1])), queue(Exponential(1))
    assert {degeneracy.chain for degeneracy in found.degeneracies} == {1}
    for law, at in (("wait", [0, 2, 300]), ("number", [0, 3, 90]), ("number_at_departure", [0, 3, 90])):
        ours, theirs = getattr(found, law), getattr(expected, law)
        assert [*ours.sf(at), ours.moment(3)] == approx([*theirs.sf(at), theirs.moment(3)], rel=1e-10, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [collision(), collision(1.0001), collision(1 + 1e-9), collision(5, 10)], ids=repr
)
def test_at_and_near_a_collision_every_check_passes(model):
    assert {check.status for check in verify(model).checks} == {"passed"}
