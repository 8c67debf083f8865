import pytest
import sympy

from numeric import solve, verify
from numeric.crosscheck.compensation import chain
from numeric.crosscheck.compensation.checks import RoutingChecks
from numeric.crosscheck.subject import Subject
from tests.routing import exact_chain, routed
from tests.tolerance import approx


@pytest.mark.parametrize(
    "model",
    [
        routed(1, 0.5),
        routed(2, 0.811173880496483, rate=3),
        routed(5, 0.9, jockeying=True),
        pytest.param(routed(4, 0.001), marks=pytest.mark.slow),
        pytest.param(routed(10, 0.999), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_every_check_passes(model):
    assert {check.status for check in verify(model, digits=25).checks} == {"passed"}


def test_every_check_fails_for_the_solution_of_a_nearby_model():
    other = routed(2, 0.700001)
    subject = Subject(routed(2, 0.7), 15, lambda digits: solve(other, digits=digits))
    passed = {name for name, run in RoutingChecks(subject).plan() if run().status != "failed"}
    assert passed == {"process", "default digits"}


@pytest.mark.slow
@pytest.mark.parametrize("load", [sympy.Rational(1, 10**40), 1 - sympy.Rational(1, 10**20)])
def test_a_load_beyond_floats_is_verified_with_more_bits(load):
    report = verify(routed(2, load), digits=15)
    assert report.ok, report
    assert "bits" in report["chain, default"].detail


@pytest.mark.parametrize("states_per_phase", [0, 10**9], ids=["levels", "sparse"])
@pytest.mark.parametrize(("r", "jockeying"), [(2, False), (3, True)])
def test_both_direct_methods_agree_with_a_dense_solve(monkeypatch, states_per_phase, r, jockeying):
    monkeypatch.setattr(chain, "_STATES_PER_PHASE", states_per_phase)
    p, found = (
        exact_chain(r, 0.05, jockeying, 30 * r - 30),
        chain.RoutingChain(routed(r, 0.05, jockeying)).measures,
    )
    waiting = sum(x * (max(m - 1, 0) // r + max(m + n - 1, 0) // r) for (m, n), x in p.items())
    assert found["prob_empty"] == approx(float(p[0, 0]), rel=1e-12)
    assert found["mean_queue"] == approx(float(waiting), rel=1e-10)
