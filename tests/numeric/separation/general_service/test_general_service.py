"""PH/G/1 and PH/D/c against other solvers, classical formulas, and mpmath's inversion."""

import pickle
import random
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import acb, arb

import numeric
from derive import Empirical, Exponential, PrecisionError, Queue, TooLargeError, UnsupportedError, parse
from derive.methods.lindley import GapPolynomials
from derive.text.quantities import parse_quantity
from numeric.crosscheck.general_service.constant import ConstantChain
from numeric.crosscheck.general_service.departures import DepartureChain
from numeric.precision.arithmetic import Flint
from numeric.separation.general_service import equation
from numeric.separation.general_service.service import Service
from numeric.separation.general_service.wait import Wait
from tests.marks import slow
from tests.tolerance import approx

QUANTITIES = """prob_wait prob_empty mean_wait mean_number wait.sf(2) wait.pdf(0) wait.sf(500) wait.var()
wait.ppf(0.99) sojourn.cdf(0.01) sojourn.pdf(0) sojourn.moment(3) wait.decay_rate
number.decay_rate number.pmf(3) number.sf(700) number_at_arrival.pmf(0)
number_at_departure.var() number.moment(3) number.pgf(-0.5) number_at_arrival.pgf(1.01)
wait.transform(2) sojourn.transform(-0.01)"""


def erlangs_tail(load, t, digits=60):
    """Return P(W > t) in M/D/1, by Erlang's formula."""
    with mpmath.workdps(digits):
        rho, t = mpmath.mpf(load), mpmath.mpf(t)
        terms = (
            (rho * (k - t)) ** k / mpmath.factorial(k) * mpmath.exp(rho * (t - k)) for k in range(int(t) + 1)
        )
        return 1 - (1 - rho) * mpmath.fsum(terms)


@pytest.mark.parametrize(
    "arrival",
    [
        "Exponential(0.7)",
        "Erlang(3, mean=1.3)",
        "Hyperexponential([0.2, 0.8], [0.2, 3])",
        pytest.param("Coxian([1000, 1000, 0.8], [0, 0.1])", marks=pytest.mark.slow),
        pytest.param("Hyperexponential([0.3, 0.3, 0.4], [0.6, 0.6, 2])", marks=pytest.mark.slow),
    ],
)
def test_gamma_service_of_a_whole_shape_gives_what_erlang_service_does(arrival):
    general, phases = (numeric.solve(f"Queue({arrival}, {law}(2, mean=1))") for law in ("Gamma", "Erlang"))
    for quantity in map(parse_quantity, QUANTITIES.split()):
        assert quantity.of(general) == approx(quantity.of(phases), 1e-10), str(quantity)


@pytest.mark.parametrize(("load", "t"), [("0.7", 1), ("0.7", 2.5), slow("0.7", 45), ("0.999999", 33)])
def test_m_d_1_has_erlangs_law_to_forty_digits(load, t):
    found = numeric.solve("M/D/1", {"rho": Fraction(load)}, digits=40).wait.sf(t)
    with mpmath.workdps(60):
        assert abs(found / erlangs_tail(load, t, 150) - 1) < 1e-40


def test_poles_beyond_the_reach_of_every_run_are_guarded_against(monkeypatch):
    def error():
        found = numeric.solve("M/D/1", {"rho": 1e-6}).wait.sf(170.5)
        return abs(found / expected - 1)

    expected = erlangs_tail("1e-6", 170.5, 1400)
    assert error() < 1e-10
    monkeypatch.setattr(Wait, "highest_frequency", lambda *_: 0.0)
    assert error() > 1e-8


def test_the_far_tail_in_heavy_traffic_is_that_of_cramer_and_lundberg():
    with mpmath.workdps(60):
        rho = 1 - mpmath.mpf(10) ** -9
        rate = mpmath.findroot(lambda x: rho * mpmath.expm1(x) / x - 1, 2e-9)
        expected = (1 - rho) / (rho * mpmath.exp(rate) - 1) * mpmath.exp(-rate * 10**11)
    wait = numeric.solve("M/D/1", {"rho": Fraction(10**9 - 1, 10**9)}).wait
    assert (wait.decay_rate, wait.sf(10**11)) == approx((float(rate), float(expected)), 1e-10)


@pytest.mark.parametrize(
    "model",
    [
        "Queue(Exponential(3.2), Deterministic(1), 4)",
        "Queue(Erlang(2, mean=1/2.4), Deterministic(1), 3)",
        "Queue(Coxian([9, 2], [1/4]), Deterministic(sqrt(1/2)), 3)",
        "Queue(Erlang(2, mean=1.4), Uniform(0.5, 1.5))",
        "Queue(Coxian([3, 1], [0.2]), Empirical([0, 0.5, 0.25, 2.5, 0.5]))",
    ],
)
def test_service_with_kinks_agrees_with_the_embedded_chain(model):
    queue = parse(model)
    found, chain = numeric.solve(queue), (ConstantChain if queue.servers > 1 else DepartureChain)(queue)
    for law, method, x in [
        *(("wait", method, t) for method in ("sf", "pdf") for t in (0, 0.3, 1)),
        *(("sojourn", method, t) for method in ("sf", "pdf") for t in (1, 2.5)),
        *((law, "pmf", n) for law in ("number", "number_at_arrival") for n in (0, 4)),
        *((law, "moment", 2) for law in ("wait", "number", "number_at_arrival")),
    ]:
        ours, theirs = (getattr(getattr(side, law), method)(x) for side in (found, chain))
        assert ours == approx(float(theirs), 1e-10), (law, method, x)


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        ("Gamma(1/2, mean=1)", lambda s: (1 + 2 * s) ** -0.5),
        ("Lomax(3/2, mean=1)", lambda s: 1.5 * mpmath.exp(s / 2) * mpmath.expint(2.5, s / 2)),
        ("Transform(exp(1 - sqrt(1 + 2*s)), s)", lambda s: mpmath.exp(1 - mpmath.sqrt(1 + 2 * s))),
    ],
)
def test_smooth_service_agrees_with_talbots_inversion(law, transform):
    with mpmath.workdps(20):
        expected = mpmath.invertlaplace(lambda s: 1 / s - 1 / (2 * s - 1 + transform(s)), 3, method="talbot")
    assert numeric.solve(f"Queue(Exponential(1/2), {law})").wait.sf(3) == approx(float(expected), 1e-10)


def test_a_shifted_exponential_service_has_the_law_that_its_delay_equation_gives():
    # Before the shift ends, V' = rate V. After it, the service adds its first term.
    wait = numeric.solve("Queue(Exponential(1/4), Transform(exp(-s)/(1 + s), s))").wait
    a, u = 0.25, 0.5
    late = a * (u * np.exp(a * u) / (1 + a) - (np.exp(a * u) - np.exp(-u)) / (1 + a) ** 2)
    assert wait.cdf([1, 1 + u]) == approx(np.array([np.exp(a), np.exp(a * (1 + u)) - late]) / 2, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["Lognormal(1, scv=2)", "Weibull(2, mean=1)"])
def test_service_without_a_closed_transform_agrees_with_the_chain_at_departures(law):
    queue = parse(f"Queue(Erlang(2, mean=1.5), {law})")
    found, chain = numeric.solve(queue), DepartureChain(queue)
    if law.startswith("Lognormal"):  # mpmath's quadrature is slow for the other
        assert found.wait.sf(2) == approx(float(chain.wait.sf(2)), 1e-10)
    assert (found.mean_wait, found.number.pmf(3)) == approx((chain.mean_wait, chain.number.pmf(3)), 1e-10)


def test_the_decay_rate_for_weibull_service_solves_lundbergs_equation():
    rate = numeric.solve("Queue(Exponential(0.7), Weibull(2, mean=1))").wait.decay_rate
    assert 0.7 * mpmath.quad(lambda t: mpmath.exp(rate * t - mpmath.pi * t**2 / 4), [0, 3, 12]) == approx(
        1, 1e-10
    )


def test_the_sojourn_jumps_at_each_atom_of_the_service():
    sojourn = numeric.solve("Queue(Exponential(1), Empirical([1/3, 1/3, 2/3, 2/3]))").sojourn
    third = Fraction(1, 3)
    assert sojourn.cdf([third - Fraction(1, 10**50), third]).tolist() == [0, approx(0.25, 1e-10)]
    below = 0.25 * np.exp(1 / 3)
    assert sojourn.ppf([0.1, 0.25, 0.3, below + 0.1]) == approx(
        [1 / 3, 1 / 3, 1 / 3 + np.log(1.2), 2 / 3], 1e-10
    )


def test_a_moment_that_does_not_exist_is_refused_with_its_cause():
    solution = numeric.solve("Queue(Exponential(1/2), Lomax(5/2, mean=1))")
    assert solution.mean_wait == approx(3, 1e-10)
    for law in (solution.wait, solution.sojourn, solution.number):
        with pytest.raises(UnsupportedError, match="service time has an infinite moment of order 3"):
            law.var()


def test_a_queue_without_a_mean_wait_has_its_other_quantities():
    solution = numeric.solve("Queue(Exponential(1/2), Lomax(3/2, mean=1))")
    assert "mean_wait" not in solution.summary() and repr(solution.wait) == "<distribution of wait>"
    assert solution.wait.decay_rate == solution.number.decay_rate == 0
    # Far out, the wait has the tail of the residual service time times load/(1 - load).
    assert solution.wait.ppf(1 - Fraction(1, 10**12)) == approx(0.5e24, 1e-10)


def test_a_sweep_gives_a_mean_where_it_exists():
    found = numeric.sweep("Queue(Exponential(1/2), Lomax(a, mean=1))", {"a": [1.5, 3]}, progress=False)
    assert np.isnan(found["mean_wait"][0]) and "does not exist" in found.reasons[0]
    assert found["mean_wait"][1] == approx(2, 1e-10)


def test_a_lattice_that_inversion_would_smooth_over_is_refused():
    wait = numeric.solve("Queue(Exponential(0.7), Transform(exp(100*(exp(-s/100) - 1)), s))").wait
    with pytest.raises(PrecisionError, match="too many kinks"):
        wait.sf(1)


@pytest.mark.slow
def test_the_hint_for_samples_with_too_many_kinks_works():
    draw = random.Random(1)
    samples = [draw.gammavariate(2, 0.5) for _ in range(400)]
    with pytest.raises(PrecisionError, match="round the samples, say to a fiftieth"):
        numeric.solve(Queue(Exponential(0.8), Empirical(samples)), digits=20).wait.sf(4)
    rounded = Queue(Exponential(0.8), Empirical([Fraction(round(50 * x), 50) for x in samples]))
    assert float(numeric.solve(rounded, digits=20).wait.sf(4)) == approx(
        DepartureChain(rounded).wait.sf(4), 1e-10
    )


@pytest.mark.parametrize(
    ("template", "service", "cause"),
    [
        ("Queue(Exponential(1), {}, 2)", "Uniform(0, 2)", "several servers"),
        ("Queue(Exponential(9), {}, 12)", "Gamma(50, mean=1)", "several servers"),
        ("Queue(Exponential(1), {}, 2)", "Lomax(3/2, mean=1)", "several servers"),
        ("Queue(Exponential(1), {}, 2)", "Weibull(0.7, mean=1)", "several servers"),
        ("Queue(Exponential(1), {}, 2)", "Transform(psi(s), s, mean=1)", "several servers"),
        ("Queue(Deterministic(2), {})", "Deterministic(1)", "interarrival times that are not phase-type"),
        ("Queue(Exponential(1/4), {}, batch=[1/2, 1/2])", "Empirical([1/2, 3/2])", "batches"),
        ("Queue(Exponential(1), [{}, Exponential(1)])", "Deterministic(1)", "servers that differ"),
        ("Queue(MMPP([1/4, 1], [[-1, 1], [1, -1]]), {})", "Lognormal(1, scv=2)", "Markovian arrivals"),
        ("Queue(Exponential(1/2), {}, capacity=5)", "Deterministic(1)", "a capacity"),
    ],
)
def test_the_hint_for_a_queue_that_is_out_of_reach_works(template, service, cause):
    with pytest.raises(UnsupportedError, match=f"with {cause}, service must be") as refusal:
        parse(template.format(service))
    hint = re.search("write (.*) in its place", str(refusal.value))[1]
    assert parse(hint).mean == parse(service).mean
    assert numeric.solve(template.format(hint)).mean_wait > 0


def suggested_law(refusal):
    return str(refusal.value).partition("such as ")[2].partition(". ")[0]


def test_the_hints_for_shorthand_work():
    with pytest.raises(UnsupportedError, match="in Kendall's notation, a distribution such as E2 or H2"):
        parse("M/G/3")
    assert (
        numeric.solve("M/E2/3", {"rho": 0.5}).mean_wait
        < numeric.solve("M/H2/3", {"rho": 0.5, "scv_s": 2}).mean_wait
    )
    with pytest.raises(UnsupportedError, match="stands for any distribution") as refusal:
        numeric.solve("M/G/1", {"rho": 0.5})
    law = suggested_law(refusal)
    assert numeric.solve(f"Queue(Exponential(1/2), {law})").mean_wait == approx(0.75, 1e-10)


def test_the_hint_for_g_g_1_leads_to_numbers():
    with pytest.raises(UnsupportedError, match=r"a distribution such as E2 or H2.*approximation"):
        parse("G/G/1")
    with pytest.raises(UnsupportedError, match="stands for any distribution") as refusal:
        numeric.solve("G/E2/1", {"rho": 0.5})
    gaps = suggested_law(refusal)
    expected = numeric.solve("E2/E2/1", {"rho": 0.5}).mean_wait
    assert numeric.solve(f"Queue({gaps}, Erlang(2, mean=1))").mean_wait == approx(expected, 1e-10)


@pytest.mark.parametrize("load", ["0.8", "1e-40"])
def test_the_roots_of_m_d_c_are_crommelins(load):
    roots = numeric.solve("M/D/5", {"rho": Fraction(load)}, digits=20).roots
    with mpmath.workdps(40):
        assert len({round(float(mpmath.arg(z)), 6) for z in roots}) == 4
        assert all(abs(z**5 / mpmath.exp(-5 * mpmath.mpf(load) * (1 - z)) - 1) < 1e-19 for z in roots)


def test_the_root_for_two_arrival_stages_solves_the_equation_in_z():
    # With y**2 = z, the equation y**2 = (2/(3 - y))**2 has the root y = (3 - sqrt(17))/2.
    (root,) = numeric.solve("Queue(Erlang(2, 2), Gamma(2, mean=1/2))").roots
    assert root == approx(((3 - 17**0.5) / 2) ** 2, 1e-10)
    assert len(numeric.solve("M/D/1", {"rho": 0.5}).roots) == 0


@pytest.mark.parametrize("model", ["M/D/1", "E2/D/3", "Queue(Erlang(2, mean=2), Uniform(0, 2))"])
def test_the_solver_evaluates_the_equation_that_is_derived(model, monkeypatch):
    def mean_wait():
        for kernel in (equation.residual_kernel, equation.newton_kernel):
            kernel.cache_clear()
        solution = numeric.solve(model, None if "(" in model else {"rho": 0.5})
        assert all("def kernel" in source for source in solution.kernels.values()) and solution.kernels
        return solution.wait.mean()  # the scalar mean_wait has a method of its own in floats

    with monkeypatch.context() as patch:
        patch.setattr(GapPolynomials, "residual", lambda gaps, service, z: gaps.D / service - z * gaps.N)
        other = mean_wait()
    assert other != approx(mean_wait(), 1e-3)


def test_a_sojourn_is_the_wait_and_the_constant_service_even_with_a_very_fast_arrival_phase():
    solution = numeric.solve("Queue(Hyperexponential([0.1, 0.9], [1e6, 1]), Deterministic(1), 2)")
    assert solution.sojourn.sf(1) == approx(solution.prob_wait, 1e-10)
    assert solution.sojourn.ppf(0.01) == 1


@pytest.mark.parametrize("law", ["Lognormal(1, scv=4)", "Lognormal(3, scv=0.001)", "Weibull(0.3, mean=1)"])
@pytest.mark.parametrize("half_period", [0.01, 1000])
def test_a_transform_along_a_line_is_what_it_is_at_each_point(law, half_period):
    service = Service(parse(law))
    with Flint(96) as A:
        points = [acb(20, arb.pi() * k) / half_period for k in range(97)]
        together, alone = service.at(A, points)[::48], service.at(A, points[::48])
        assert all(abs(x - y) < abs(alone[0]) * 1e-15 for x, y in zip(together, alone, strict=True))


def test_nearly_constant_gamma_service_has_the_far_tail_of_erlang_service_in_light_traffic():
    general, phases = (
        numeric.solve(f"Queue(Exponential(1e-6), {x}(40, mean=1))") for x in ("Gamma", "Erlang")
    )
    assert general.wait.sf([3, 12]) == approx(phases.wait.sf([3, 12]), 1e-10)


def test_what_needs_product_forms_is_refused():
    solution = numeric.solve("M/D/2", {"rho": 0.5})
    for ask in (lambda: solution.terms, lambda: solution.probability((1, (1,)))):
        with pytest.raises(UnsupportedError, match="service that is not phase-type"):
            ask()
    with pytest.raises(TooLargeError, match="1,999 roots"):
        numeric.solve("M/D/2000", {"rho": 0.5})


def test_models_solutions_and_laws_read_back():
    solution = numeric.solve("E2/D/3", {"rho": 0.8})
    assert parse(repr(solution.model)) == pickle.loads(pickle.dumps(solution)).model == solution.model
    assert pickle.loads(pickle.dumps(solution.wait)).sf(1) == approx(0.046580816245329636, 1e-10)


def test_a_far_count_of_m_d_1_is_as_likely_as_that_many_service_times_of_waiting():
    found = numeric.solve("M/D/1", {"rho": 1e-3}).number.sf(400)
    assert abs(found / erlangs_tail("1e-3", 400, 1700) - 1) < 1e-10


@pytest.mark.slow
def test_a_rare_long_service_leaves_its_ripples_in_the_far_counts():
    queue = Queue(Exponential(Fraction(1, 2)), Empirical([1] * 999 + [600]))
    found, chain = numeric.solve(queue).number, DepartureChain(queue).number
    assert found.pmf([290, 620]) == approx([chain.pmf(290), chain.pmf(620)], 1e-10)
