"""Whatever is planted in the hints, and however few the bits, a ball is true or refused."""

from contextlib import suppress
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import acb, acb_mat, arb, arb_mat

from derive import Deterministic, Erlang, Exponential, Lognormal, PrecisionError, Queue, Weibull
from derive.global_precision import working_bits
from derive.text.quantities import parse_quantity
from numeric import enclose, solve, verify
from numeric.certificates import matrix_geometric, routing
from numeric.certificates.certificate import Certificate
from numeric.certificates.gaps import GeneralGaps
from numeric.certificates.hints import Hints
from numeric.certificates.matrices import Unproved
from numeric.certificates.methods import methods
from numeric.certificates.product_forms import Hint, zero_near
from numeric.crosscheck import enclosure, level_checks
from numeric.crosscheck.phase_arrivals import checks as queue_checks
from numeric.mixtures.laws import ExponentialMixture
from numeric.separation.factored.problem import FactoredQueue
from tests.numeric.certificates.exact import holds
from tests.routing import moves, routed
from tests.structured_examples import CASES

MEAN_WAIT = parse_quantity("mean_wait")
MODELS = {
    "one server": Queue(Deterministic(1), Erlang(5, 6)),
    "like": Queue(Deterministic(1), Erlang(3, 2), 2),
    "unlike": Queue(Deterministic(1), [Erlang(3, 2), Erlang(2, 2)]),
}


def moved(hint, change):
    return hint._replace(factors=[f._replace(eigenvalue=change(f.eigenvalue)) for f in hint.factors])


FATAL = {
    "missing": lambda hints: hints[:-1],
    "none": lambda hints: [],
    "one more": lambda hints: [*hints, hints[0]],
    "repeated": lambda hints: [*hints[:-1], hints[-2]],
    "conjugate for another": lambda hints: [*hints[:-1], moved(hints[-2], acb.conjugate)],
    "the root 1": lambda hints: [moved(hints[0], lambda e: 0 * e), *hints[1:]],
    "real for a pair": lambda hints: [*hints[:-1], hints[0]._replace(paired=True)],
    "no number": lambda hints: [moved(hints[0], lambda _: acb("nan")), *hints[1:]],
    "a server too few": lambda hints: [Hint(hints[0].factors[1:], False), *hints[1:]],
}


def plant(monkeypatch, change):
    right = Hints.__call__
    monkeypatch.setattr(Hints, "__call__", lambda self, _: change(right(self, False)))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("fault", FATAL.values(), ids=FATAL)
def test_missing_repeated_and_false_roots_are_refused(monkeypatch, model, fault):
    plant(monkeypatch, fault)
    monkeypatch.setattr("numeric.certificates.embedded.MOST_IN_A_BLOCK", 0)  # or that method would take over
    with pytest.raises(PrecisionError):
        Certificate(model, extra_bits=0).ball(MEAN_WAIT, 10)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("error", [1e-6, 1e-2, 0.3, 3])
def test_wrong_hints_give_the_true_value_or_nothing(monkeypatch, model, error):
    value, draw = solve(model, digits=30).mean_wait, np.random.default_rng(0)
    plant(
        monkeypatch, lambda hints: [moved(h, lambda e: e + error * acb(*draw.normal(size=2))) for h in hints]
    )
    try:
        assert holds(Certificate(model, extra_bits=0).ball(MEAN_WAIT, 20), value, 30)
    except PrecisionError:
        assert error > 1e-2


def test_with_phase_type_gaps_useless_hints_lead_to_the_method_without_roots(monkeypatch):
    plant(monkeypatch, FATAL["repeated"])
    found = enclose(Queue(Exponential(1), Erlang(5, 10)), "mean_wait")
    assert Fraction(3, 10) in found
    assert "matrix-geometric" in found.method


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_with_other_gaps_useless_hints_lead_to_the_chain_at_arrivals(monkeypatch, model):
    value, certificate = solve(model, digits=20).mean_wait, Certificate(model)
    plant(monkeypatch, FATAL["no number"])
    assert holds(certificate.ball(MEAN_WAIT, 10), value, 20)
    assert "at arrivals" in certificate.method.name


@pytest.fixture
def wrong_weights(monkeypatch):
    def spoilt(self, arithmetic, weights, *others):
        build(self, arithmetic, weights * (1 + 1e-9), *others)

    build = ExponentialMixture.__init__
    monkeypatch.setattr(ExponentialMixture, "__init__", spoilt)
    monkeypatch.setattr("numeric.separation.factored.problem.SmallQueue", FactoredQueue)  # it has no weights


@pytest.mark.usefixtures("wrong_weights")
def test_the_solvers_wrong_weights_do_not_reach_an_enclosure():
    found = enclose("M/M/2", "prob_wait", {"rho": 0.5})
    assert Fraction(1, 3) in found
    assert solve("M/M/2", {"rho": 0.5}).prob_wait not in found


@pytest.mark.parametrize("wrong", [False, True])
@pytest.mark.parametrize("quick", [False, True])
def test_without_a_chain_verify_decides_by_enclosures_and_shows_their_steps(
    monkeypatch, request, quick, wrong
):
    monkeypatch.setattr(level_checks, "MOST_PRECISE_CHAIN_WORK", 0)
    monkeypatch.setattr(queue_checks, "MOST_CHAIN_WORK", 0)
    monkeypatch.setattr(enclosure, "QUICK_WORK", 1e9 if quick else 0)
    if wrong:
        request.getfixturevalue("wrong_weights")
    steps = []
    report = verify("M/E2/2", {"rho": 0.5}, 10, progress=lambda *call: steps.append(call[-1]))
    assert report.ok != wrong
    assert report.measures[2].name == "prob_wait"
    assert (report.measures[2].check, report.measures[2].status == "failed") == ("enclosure, default", wrong)
    assert any(step.startswith("enclosure: the weights") for step in steps) != quick


def test_krawczyks_test_fails_where_there_is_no_simple_zero():
    def at(function, slope):
        return lambda z: (acb_mat([[function(z[0, 0])]]), acb_mat([[slope(z[0, 0])]]))

    with working_bits(100):
        assert zero_near(at(lambda z: z * z - 2, lambda z: 2 * z), acb_mat([[1]]))[0, 0].overlaps(
            acb(2).sqrt()
        )
        for equations in (at(acb.exp, acb.exp), at(lambda z: (z - 3) ** 2, lambda z: 2 * z - 6)):
            with pytest.raises(Unproved):
                zero_near(equations, acb_mat([[1]]))


@pytest.mark.parametrize("model", [*MODELS.values(), Queue(Erlang(2, 3), Erlang(2, 2), 2), CASES["E"]])
def test_balls_of_few_bits_hold_the_true_values(model):
    solution, judged = solve(model, digits=25), 0
    quantities = [parse_quantity(q) for q in ("mean_wait", "prob_empty", "sojourn.sf(1)", "wait.ppf(0.99)")]
    values = [quantity.of(solution) for quantity in quantities]
    for method in methods(model):
        for bits in (30, 38, 46, 54):
            with working_bits(bits), suppress(Unproved):
                state = method.prove(False, lambda _: None)
                for quantity, value in zip(quantities, values, strict=True):
                    ball = state.value(quantity)
                    assert holds(ball, value, 25)
                    judged += ball.rel_accuracy_bits() > 8
    assert judged >= 6


def test_the_rest_of_the_logarithmic_reduction_is_in_the_radius():
    """With exact binary rates and a stop after no step, only that bound brings G to 1."""
    with working_bits(64):
        up, down = arb_mat([[arb(2) ** -70]]), arb_mat([[1 - arb(2) ** -60]])
        G = matrix_geometric.first_passage_down(up, arb_mat([[-1]]), down, lambda _: None)
        assert G[0, 0].rad() >= arb(2) ** -70


@pytest.mark.parametrize(
    ("law", "density"),
    [
        (Weibull(2, mean=1), lambda t: mpmath.pi * t / 2 * mpmath.exp(-mpmath.pi * t**2 / 4)),
        (Lognormal(1, scv=3), lambda t: mpmath.npdf(mpmath.log(2 * t), 0, mpmath.sqrt(mpmath.log(4))) / t),
    ],
    ids=["Weibull", "Lognormal"],
)
def test_an_integral_holds_the_transform_at_every_point_of_a_ball(law, density):
    with working_bits(40):
        series = GeneralGaps(law).series(acb(arb(1, 1e-4), arb(0.5, 1e-4)), 3)
    x = mpmath.mpc(1 - 1e-4, 0.5 + 1e-4)
    for k, ball in enumerate(series):
        value = mpmath.quad(lambda t, k=k: density(t) * mpmath.exp(-x * t) * (-t) ** k, [0, 1, 5, 50])
        assert ball.contains(acb(complex(value / mpmath.factorial(k))))
        assert ball.rad() < 1e-2


@pytest.mark.parametrize(("r", "load", "widest"), [(1, 0.3, 4), (2, 0.4, 7), (1, 0.8, 14)])
def test_on_a_narrow_strip_the_drift_bound_covers_the_true_error(r, load, widest):
    model = routed(r, load)
    solution = solve(model, digits=20)
    with working_bits(100):
        state = routing.RoutingState(model.process(), widest, lambda _: None)
        for quantity in map(parse_quantity, ["prob_empty", "mean_wait", "wait.sf(1)", "number.moment(2)"]):
            ball, value = state.value(quantity), quantity.of(solution)
            assert holds(ball, value, 20)
            assert not holds(ball.mid(), value, 20)
        assert state.distance < 0.1


@pytest.mark.parametrize(("r", "lam"), [(1, 0.5), (1, 1.5), (2, 0.5), (3, 0.5)])
def test_the_drift_bounds_hold_on_a_truncated_chain(r, lam):
    """Leaving out moves past the truncation only shortens the times."""
    states = [(a, b) for b in range(30) for a in range(b + 1)]
    places, Q = {state: i for i, state in enumerate(states)}, np.zeros((len(states), len(states)))
    for state, i in places.items():
        for rate, target in moves(*state, r, lam, False):
            if target in places:
                Q[i, places[target]] += rate
                Q[i, i] -= rate
    longer = np.array([b for _, b in states])
    slope, constant = map(float, routing.time_to_empty(arb(lam), r))
    assert (np.linalg.solve(-Q[1:, 1:], np.ones(len(Q) - 1)) <= slope * longer[1:] + constant).all()
    s, bound = map(float, routing.exponential_moment(arb(lam), r))
    law = np.append(1, np.linalg.solve(-Q[1:, 1:].T, Q[0, 1:]))
    assert law @ np.exp(s * longer) / law.sum() < bound
