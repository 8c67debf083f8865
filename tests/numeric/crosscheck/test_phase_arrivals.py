import json
import math
import random
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy

import derive
from derive import Coxian, Erlang, Exponential, Hyperexponential, PhaseType, Queue
from numeric import Solution, verify
from numeric.crosscheck import level_checks, verification
from numeric.crosscheck.agreement import compare_roots
from numeric.crosscheck.phase_arrivals.chain import QueueChain
from numeric.crosscheck.phase_arrivals.roots import Characteristic
from numeric.kernels.formula import Formula
from numeric.mixtures.laws import ExponentialMixture
from numeric.precision.arithmetic import Flint
from tests.marks import slow
from tests.tolerance import approx

MODEL = Queue(Erlang(2, mean=Fraction(5, 9)), Erlang(3, mean=1), servers=2)


def with_status(report, status):
    return {check.name for check in report if check.status == status}


def test_the_chain_gives_pollaczek_khinchine():
    service = PhaseType([0.5, 0.5], [[-3, 1], [0.5, -2]])
    chain, rate = QueueChain(Queue(Exponential(1.2), service)), 1.2
    idle = 1 - rate * float(service.mean)
    mean = rate * float(service.moment(2)) / (2 * idle)
    assert (chain.prob_empty, chain.mean_wait, chain.wait.moment(1)) == approx((idle, mean, mean), rel=1e-12)
    assert chain.wait.moment(2) == approx(
        2 * mean**2 + rate * float(service.moment(3)) / (3 * idle), rel=1e-12
    )


def test_the_chain_gives_the_geometric_laws_of_one_exponential_server():
    chain = QueueChain(Queue(Erlang(2, rate=1), Exponential(1)))
    root = (3 - math.sqrt(5)) / 2  # of w (2 - w)**2 = 1
    assert chain.number_at_arrival.pmf(30) == approx((1 - root) * root**30, rel=1e-12, abs=0)
    assert chain.number.sf(2) == approx(root**2 / 2, rel=1e-12)
    assert chain.wait.sf(3) == approx(root * math.exp(-3 * (1 - root)), rel=1e-12)


def test_the_chain_lets_a_job_pick_evenly_among_different_servers():
    chain = QueueChain(Queue(Exponential(1), [Exponential(1), Exponential(2)]))
    # The chain is reversible, with the weights 1, 1/2, 1/4, and 1/4 times the powers of 1/3.
    weights = np.array([1, 1 / 2, 1 / 4, 1 / 12])
    states = [(0, 0, (0, 0)), (1, 0, (1, 0)), (1, 0, (0, 1)), (3, 0, (1, 1))]
    assert chain.probabilities(states) == approx(weights / (7 / 4 + 3 / 8), rel=1e-13)


def test_the_roots_are_those_of_the_polynomial_for_one_server():
    model, x = Queue(Erlang(2, rate=1), Coxian([3, 4, 5], [0.25, 0])), sympy.Symbol("x")
    equation = sympy.together(model.arrival.transform(x) * model.service.transform(-x) - 1)
    roots = sympy.Poly(sympy.numer(equation), x).nroots(70)
    expected = [model.arrival.transform(x).subs(x, root) for root in roots if sympy.re(root) > 1e-9]
    with mpmath.workdps(70):
        found = Characteristic(model, 50)
        assert found.count() == 3
        assert compare_roots(found.roots, expected, 50, "").status == "passed"


def test_a_right_solution_passes_every_check_and_leaves_the_precisions_alone():
    before, calls = (mpmath.mp.prec, flint.ctx.prec), []
    report = verify("E2/E3/4", {"rho": 0.9}, progress=lambda *call: calls.append(call))
    assert report.ok
    assert report.complete
    assert min(report[name].digits for name in ("roots", "balance", "terms")) >= 50
    assert report["chain, default"].digits >= 10
    assert [name for *_, name in calls] == [check.name for check in report]
    assert (mpmath.mp.prec, flint.ctx.prec) == before


def test_a_report_has_views_for_people_and_programs():
    report = verify("M/M/1", {"rho": 0.5}, digits=20)
    assert str(report).endswith(f"ok: {len(report)} passed")
    assert report._repr_html_().count("<tr>") == len(report) + len(report.measures) + 2
    assert ">load</td><td" in report._repr_html_()  # the name of a check is not typeset as a measure
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["checks"][0]["status"] == "passed"
    with pytest.raises(KeyError, match="Did you mean roots"):
        report["root"]


@pytest.mark.parametrize(
    "model",
    [
        Queue(Exponential(1), Erlang(4, rate=4), servers=2),
        Queue(Exponential(0.5), Coxian([3, 4, 5], [0, 0])),
        Queue(Coxian([4, 2, 5], [0.25, 0.5]), Coxian([2, 2 + 1e-9, 3], [0.25, 0]), servers=2),
        Queue(Hyperexponential([0.5, 0.5], [1, 4]), [Erlang(2, 3), Exponential(1), Erlang(2, 3)]),
        Queue(Erlang(2, 1), PhaseType([1, 0, 0], [[-3, 3, 0], [0, -3, 3], [1, 0, -3]]), servers=2),
        slow(Queue(Exponential(1), derive.fit(1, 5, "groenevelt"), servers=2)),
        Queue(Erlang(2, mean=2500), Erlang(3, mean=1), servers=4),
    ],
    ids=["shared roots", "complex roots", "near poles", "groups", "complex poles", "irrational", "light"],
)
def test_awkward_models_pass_every_check(model):
    report = verify(model, digits=30)
    assert report.ok, report
    assert report.complete, report


@pytest.mark.slow
def test_a_chain_that_is_too_large_is_skipped_and_enclosures_decide():
    report = verify("E50/E60/1", {"rho": 0.9}, digits=20)
    assert report.ok
    assert {measure.check for measure in report.measures} == {"load, default", "enclosure, default"}
    assert "too large" in report["chain"].detail
    assert {"roots", "balance"} <= with_status(report, "passed")


def test_perturbed_runs_that_round_alike_do_not_fail_a_right_answer(monkeypatch):
    monkeypatch.setattr(level_checks, "MOST_PRECISE_CHAIN_WORK", 0)
    assert verify(random_queue(215), digits=20)["chain"].status == "skipped"


def test_a_redundant_law_is_checked_with_fewer_roots():
    report = verify(Queue(Exponential(1), Coxian([2, 1], [0.5]), servers=2))
    assert report.ok
    assert "counts 1 " in report["root count"].detail
    assert report["chain"].status == "passed"


def test_a_model_that_solve_refuses_is_refused():
    with pytest.raises(derive.UnstableError):
        verify("M/M/1", {"rho": 1})
    with pytest.raises(derive.TooLargeError):
        verify(MODEL, max_terms=5)


def plant(monkeypatch, name, change, digits):
    """Let the solution with these digits give a changed attribute."""
    solve = verification.solve

    def faulty(model, params, wanted, **options):
        solution = solve(model, params, wanted, **options)
        if wanted == digits:
            solution.__dict__[name] = change(getattr(solution, name))
        return solution

    monkeypatch.setattr(verification, "solve", faulty)


FAULTS = pytest.mark.parametrize(("digits", "size", "suffix"), [(None, 1e-8, ", default"), (50, 1e-45, "")])


@FAULTS
def test_a_wrong_root_is_caught(monkeypatch, digits, size, suffix):
    plant(monkeypatch, "roots", lambda roots: [*roots[:-1], roots[-1] + roots[-1] * size], digits)
    report = verify(MODEL)
    assert not report.ok
    assert with_status(report, "failed") == {f"roots{suffix}"}


def test_a_missing_root_is_caught(monkeypatch):
    plant(monkeypatch, "roots", lambda roots: roots[:-1], None)
    assert with_status(verify(MODEL), "failed") == {"root count", "roots, default"}


def test_a_root_that_is_found_twice_is_caught(monkeypatch):
    plant(monkeypatch, "roots", lambda roots: [*roots[:-1], roots[0]], 50)
    assert with_status(verify(MODEL), "failed") == {"roots"}


@pytest.mark.parametrize(("digits", "size", "suffix"), [(None, 1e-6, ", default"), (50, 1e-45, "")])
def test_a_wrong_weight_is_caught(monkeypatch, digits, size, suffix):
    def change(terms):
        return (terms[0]._replace(weight=terms[0].weight + terms[0].weight * size), *terms[1:])

    plant(monkeypatch, "terms", change, digits)
    assert with_status(verify(MODEL), "failed") == {f"terms{suffix}"}


def test_a_fault_in_the_boundary_system_beyond_the_reach_of_floats_is_caught(monkeypatch):
    solve = Flint.solve

    def faulty(self, a, b):
        x = solve(self, a, b)
        x[..., 0, :] = self.midpoint(x[..., 0, :] * self.ratio(10**30 + 1, 10**30))
        return x

    monkeypatch.setattr(Flint, "solve", faulty)
    report = verify(MODEL)
    assert "balance" in with_status(report, "failed")
    assert report["chain, default"].status == "passed"


def test_a_wrong_formula_in_the_kernels_is_caught(monkeypatch):
    call = Formula.__call__

    def faulty(self, A, *arguments):
        return [
            x * A.ratio(10**7 + 1, 10**7) if "log1p" in self.source else x for x in call(self, A, *arguments)
        ]

    monkeypatch.setattr(Formula, "__call__", faulty)
    assert {"roots", "roots, default", "balance", "chain"} <= with_status(verify(MODEL), "failed")


def test_a_wrong_formula_for_a_measure_is_caught(monkeypatch):
    moment = ExponentialMixture.moment
    monkeypatch.setattr(ExponentialMixture, "moment", lambda self, n: moment(self, n) / math.factorial(n))
    monkeypatch.setattr("numeric.separation.factored.problem._MOST_SERVERS", 0)  # use the product forms
    report = verify(MODEL)
    assert with_status(report, "failed") == {"chain", "chain, default"}
    assert "wait.moment(2)" in report["chain"].detail


def test_a_gross_fault_is_caught_even_where_the_chain_is_inexact(monkeypatch):
    monkeypatch.setattr(Solution, "mean_sojourn", property(lambda self: 2 * self.mean_wait))
    assert verify("E2/E3/2", {"rho": 1 - 1e-9}, digits=20)["chain"].status == "failed"


def random_law(draw, phases):
    rates = [
        Fraction(draw.randint(1, 9)) * Fraction(10) ** draw.choice([0, 0, 0, 0, -3, 3]) for _ in range(phases)
    ]
    chances = [Fraction(draw.randint(1, 9)) for _ in rates]
    chances = [chance / sum(chances) for chance in chances]
    steps = [[draw.choice([0, rate / phases]) for _ in rates] for rate in rates]
    generator = [[-rates[i] if i == j else x for j, x in enumerate(row)] for i, row in enumerate(steps)]
    return draw.choice(
        [
            Erlang(phases, rates[0]),
            Coxian(rates, [Fraction(draw.randint(0, 4), 4) for _ in rates[1:]]),
            Hyperexponential(chances, rates),
            derive.ErlangMixture(chances, rates[0]),
            PhaseType(chances, generator),
        ]
    )


def random_queue(seed):
    draw = random.Random(seed)
    service = [random_law(draw, draw.randint(1, 5))] * draw.randint(1, 3)
    service += [random_law(draw, draw.randint(1, 2))] * (draw.random() < 0.3)
    arrival = random_law(draw, draw.randint(1, 4))
    scale = (
        sympy.Rational(draw.choice(["1e-4", "0.1", "0.5", "0.9", "0.999", "0.999999"]))
        / Queue(arrival, service).load
    )
    return Queue(PhaseType(arrival.starts, scale * arrival.subgenerator), service)


@pytest.mark.parametrize(
    "seed", [1, 2, 3, *(pytest.param(s, marks=pytest.mark.slow) for s in (0, *range(4, 40), 124))]
)
def test_no_random_queue_fails(seed):
    report = verify(random_queue(seed), digits=25)
    assert report.ok, report
    assert report["roots"].status == "passed", report
