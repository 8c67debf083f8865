"""The stress run: its reference is right, its judge sees faults, and the first seeds hold."""

import ast
import random
import re
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
from flint import acb, arb, ctx, fmpq, fmpq_mat

from derive import PrecisionError
from numeric.distributions import CountDistribution
from tests.benchmarks.stress import judge, proofs, running
from tests.benchmarks.stress.judge import CRASHED, NOT_JUDGED, REFUSED, RIGHT, TIMED_OUT, WRONG
from tests.benchmarks.stress.limits import OutOfTime, time_limit
from tests.benchmarks.stress.models import (
    Breakdowns,
    Bulk,
    Gaps,
    Markovian,
    OnOff,
    Queue,
    Routing,
    coxian,
    erlang,
    exponential,
)
from tests.benchmarks.stress.questions import Question
from tests.benchmarks.stress.reference.accuracy import Reference
from tests.benchmarks.stress.reference.transforms import Transform
from tests.marks import slow

F = fmpq
HALF_LOADED = Queue(exponential(F(1, 2)), [(exponential(F(1)), 1)])


def value(model, path, *arguments, tolerance=1e-30):
    return Reference(model).value(Question(path, arguments or None).of_reference, tolerance)


def near(found, expected, tolerance):
    with ctx.workprec(400):
        return abs(found / arb(expected) - 1) < tolerance


def test_the_reference_imports_nothing_that_it_judges():
    folder = Path(judge.__file__).parent
    for path in [folder / "models.py", *(folder / "reference").glob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                if path.name == "room.py":  # its chain is the cross-check's, which imports no solver
                    names = [name for name in names if not re.match(r"derive$|numeric\.crosscheck\.", name)]
                assert not {name.split(".")[0] for name in names} & {"derive", "numeric"}


@pytest.mark.parametrize("load", [F(1, 10**6), F(1, 2), 1 - F(1, 10**9)], ids=str)
@pytest.mark.parametrize("arrival", [exponential(F(1)), Gaps("Gamma", F(1))], ids=["chain", "embedded"])
def test_the_reference_gives_the_textbook_formulas(arrival, load):
    arrival, far = arrival.with_mean(1 / load), 2**64
    single = Queue(arrival, [(exponential(F(1)), 1)])
    with ctx.workprec(400):
        assert near(value(single, "number.sf", far), arb(load) ** (far + 1), 1e-30)
        assert near(value(single, "wait.pdf", far), load * (1 - load) * arb((load - 1) * far).exp(), 1e-30)
    assert near(value(single, "number.moment", 2), load * (1 + load) / (1 - load) ** 2, 1e-30)
    assert near(value(single, "busy_period.served.pmf", 3), 2 * load**2 / (1 + load) ** 5, 1e-30)
    pair = Queue(arrival, [(exponential(F(1, 2)), 2)])
    assert near(value(pair, "prob_wait"), 2 * load**2 / (1 + load), 1e-30)  # Erlang's delay formula
    staged = Queue(arrival, [(erlang(3, F(3)), 1)])
    assert near(value(staged, "mean_wait"), 2 * load / (3 * (1 - load)), 1e-30)  # Pollaczek and Khinchine


def test_the_references_for_batches_agree_with_each_other():
    groups, batch = [(erlang(2, F(3)), 1), (exponential(F(2)), 1)], (F(1, 2), F(0), F(1, 2))
    erlang_gaps = Markovian([fmpq_mat([[0, 2], [0, 0]]), *(fmpq_mat([[0, 0], [2, 0]]) * p for p in batch)])
    one = Queue(erlang(2, F(2)), groups, batch, True)
    for other in (Queue(Gaps("Gamma", F(2)), groups, batch, True), Queue(erlang_gaps, groups, (F(1),), True)):
        for call in [("wait.sf", 3), ("first_wait.sf", 1), ("number.pmf", 1), ("number_at_departure.cdf", 2)]:
            assert near(value(one, *call), value(other, *call), 1e-30)


def test_the_embedded_chain_agrees_with_the_chain_in_continuous_time():
    groups = [(erlang(2, F(1)), 1), (coxian([F(3), F(1, 1000)], [F(999, 1000)]), 1)]
    one, other = Queue(erlang(2, F(2)), groups), Queue(Gaps("Gamma", F(2)), groups)
    for call in [("wait.sf", 3), ("number.pmf", 1), ("number.sf", 50), ("number_at_departure.cdf", 2)]:
        assert near(value(one, *call), value(other, *call), 1e-30)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gaps", "density"),
    [
        (Gaps("Weibull", F(2)), lambda t: mpmath.pi * t / 2 * mpmath.exp(-mpmath.pi * t**2 / 4)),
        (Gaps("Weibull", F(1, 2)), lambda t: mpmath.exp(-mpmath.sqrt(2 * t)) / mpmath.sqrt(2 * t)),
        (
            Gaps("Lognormal", F(3)),
            lambda t: mpmath.npdf(mpmath.log(2 * t), 0, mpmath.sqrt(mpmath.log(4))) / t,
        ),
        (Gaps("Lomax", F(3)), lambda t: 24 / (2 + t) ** 4),
        (Gaps("Uniform", F(0)), lambda t: 0.5 if t < 2 else 0),
        (Gaps("InverseGaussian", F(1)), lambda t: mpmath.npdf((t - 1) / mpmath.sqrt(t)) / t**1.5),
    ],
)
def test_transforms_are_the_integrals_of_their_densities(gaps, density):
    with ctx.workprec(192), mpmath.workdps(35):
        for order, found in enumerate(Transform(gaps).at(acb(-2, 1))):
            expected = mpmath.quad(
                lambda t, order=order: t**order * mpmath.exp((-2 + 1j) * t) * density(t), [0, 0.1, 2, 10, 40]
            )
            assert abs(found / acb(expected) - 1) < 1e-16


TWO_PHASES = [(coxian([F(a), F(b)], [0]), 1) for a, b in [(1, 4), (2, 2), (3, F(3, 2))]]
BATCHES = Queue(exponential(F(1)), TWO_PHASES, (F(1, 2), F(3, 10), F(1, 5)))
FAILING = Breakdowns(exponential(F(9, 10)), F(1), 3, F(1, 5), F(4, 5), (F(2, 3), F(1, 3)))
SOURCES = OnOff([(F(1), F(1, 2), F(3, 2), 1), (F(2), F(3, 10), F(2), 1), (F(1, 2), F(1), F(1), 1)], F(6, 5))
NEARLY_EQUAL = Queue(Gaps("Deterministic", mean=F(90)), [(coxian([F(1), 1 + F(1, 10**6)], [0]), 2)])
HEAVY_TAILED = Queue(Gaps("Lomax", F(11, 10)), [(exponential(F(10, 9)), 1)])
JOCKEYING = Routing(exponential(F(8, 15)), 3, F(1), True)


@pytest.mark.parametrize(
    ("model", "call", "expected"),
    [
        (Queue(erlang(2, F(36, 5)), [(erlang(3, F(3)), 4)]), ("wait.sf", 0.5), 0.4654392612170894),
        (BATCHES, ("wait.sf", 2), 0.09608049489413242),
        (BATCHES, ("first_wait.sf", 2), 0.07723639467503997),
        (FAILING, ("wait.sf", 2), 0.07492752665641385),
        (SOURCES, ("wait.sf", 2), 0.3825208464091667),
        (NEARLY_EQUAL, ("number_at_arrival.pmf", 1), 7.4562196402755987641e-38),
        (HEAVY_TAILED, ("number.sf", 10**10), 0.0087425442038676406583),
        (JOCKEYING, ("probability", (2, 3)), 0.016423757226255636),
        (Routing(exponential(F(9, 5)), 1, F(1), False), ("prob_empty",), 0.042245762304966794),
        pytest.param(
            Routing(exponential(F(1, 3)), 3, F(1), False),
            ("wait.sf", 3),
            0.09472942372455595,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_reference_gives_values_that_other_solvers_found(model, call, expected):
    assert near(value(model, *call, tolerance=1e-12), expected, 1e-11)


def test_machines_that_take_one_job_are_the_servers_of_a_queue():
    machines = Bulk(exponential(F(1)), 2, 1, F(1), F(4))
    queue = Queue(exponential(F(1)), [(coxian([F(1), F(4)], [0]), 2)])
    assert near(value(machines, "first_passage.sf", 2), value(queue, "wait.sf", 2), 1e-30)


def verdict(path, argument, answer, digits=10, reference=None):
    return judge.judge(
        reference or Reference(HALF_LOADED), Question(path, (argument,)), answer, digits
    ).verdict


@pytest.mark.parametrize("digits", [10, 12, 25])
@pytest.mark.parametrize(
    ("error", "expected"), [(0.49, RIGHT), (-0.49, RIGHT), (0.51, WRONG), (-0.51, WRONG)]
)
def test_an_error_past_half_a_unit_is_wrong(digits, error, expected):
    with mpmath.workdps(60):
        factor, half = 1 + mpmath.mpf(error) / 10**digits, mpmath.mpf(0.5)
        assert verdict("number.sf", 2**64, half ** (2**64 + 1) * factor, digits) == expected
        assert verdict("wait.ppf", 0.9, 2 * mpmath.log(5) * factor, digits) == expected


def test_a_quantile_that_is_off_by_one_is_wrong():
    assert [verdict("number.ppf", 0.9, n) for n in (0, 2, 3, 4)] == [WRONG, WRONG, RIGHT, WRONG]
    assert [verdict("wait.ppf", Fraction(1, 3), t) for t in (0.0, 1e-300)] == [RIGHT, WRONG]


@pytest.mark.parametrize("answer", [0.0, -0.25, float("nan"), float("inf"), 0.25j, None])
@pytest.mark.parametrize("path", ["number.sf", "number.ppf"])
def test_what_is_no_positive_number_is_wrong(path, answer):
    assert verdict(path, 1 if path == "number.sf" else 0.9, answer) == WRONG


def test_a_value_past_the_references_precision_is_not_judged():
    slight = Queue(exponential(1 - F(1, 10**9)), [(exponential(F(1)), 1)])
    assert verdict("number.cdf", 0, 1e-9, reference=Reference(slight, (40, 53))) == NOT_JUDGED
    assert verdict("number.cdf", 0, 1e-9, reference=Reference(slight, (40, 53, 192, 320))) == RIGHT


def fail(error):
    raise error


@pytest.mark.parametrize(
    ("fault", "expected", "status"),
    [
        (lambda right: right * (1 + 1e-9), WRONG, 1),
        (lambda right: fail(IndexError("planted")), CRASHED, 1),
        (lambda right: fail(PrecisionError("planted")), REFUSED, 0),
        (lambda right: fail(OutOfTime()), TIMED_OUT, 0),
    ],
)
def test_the_run_reports_a_planted_fault(monkeypatch, capsys, fault, expected, status):
    sf = CountDistribution.sf
    monkeypatch.setattr(CountDistribution, "sf", lambda law, n: fault(sf(law, n)))
    monkeypatch.setattr(judge, "draw_model", lambda random: ("Erlang", HALF_LOADED))
    assert running.main(["--first", "1", "--count", "1", "--show", REFUSED, TIMED_OUT]) == status
    printed = capsys.readouterr().out
    assert f'seed 1 (Erlang): solve("{HALF_LOADED.text()}"' in printed
    assert f"    {expected}: number" in printed


@pytest.mark.parametrize("spoilt", range(3))
def test_a_fault_at_any_point_of_a_sweep_is_seen_by_some_seed(monkeypatch, spoilt):
    sweep, question = judge.numeric.sweep, Question("number.sf", (2,))

    def faulty(*arguments, **options):
        values = sweep(*arguments, **options)[str(question)]
        return {str(question): values * [1 + 1e-9 * (place == spoilt) for place in range(3)]}

    monkeypatch.setattr(judge.numeric, "sweep", faulty)
    verdicts = {}
    for seed in range(6):
        call, answer = judge._sweeper(random.Random(seed), HALF_LOADED, None, [question])
        verdicts[int(call[-2])] = verdict("number.sf", 2, answer(question))
    assert verdicts == {place: WRONG if place == spoilt else RIGHT for place in range(3)}


def test_the_time_limit_stops_endless_work():
    with pytest.raises(OutOfTime), time_limit(0.01):
        while True:
            pass


QUICK_SEEDS = {*range(12)} - {2, 6}  # these two take longer than the other ten


@pytest.mark.parametrize("seeds", [QUICK_SEEDS, slow({*range(225)} - QUICK_SEEDS)], ids=["quick", "others"])
def test_no_value_is_wrong_on_the_first_seeds(seeds):
    findings = [(seed, found) for seed in seeds for found in judge.run_seed(seed).findings]
    assert [(seed, found) for seed, found in findings if found.verdict in (WRONG, CRASHED)] == []
    assert sum(found.verdict == RIGHT for _, found in findings) > 0.8 * len(findings)


@pytest.mark.parametrize("first", [RIGHT, NOT_JUDGED, WRONG])
def test_the_second_judge_rejects_what_the_reference_lets_pass_and_fills_its_gaps(first):
    (ball,) = proofs.enclosures(HALF_LOADED.text(), [Question("number.sf", (2,))], 10)
    finding = judge.Finding(first, "number.sf(2)")
    assert judge.with_second_judge(finding, 0.125 * (1 + 6e-11), ball, 10).verdict == WRONG
    assert judge.with_second_judge(finding, float("nan"), ball, 10).verdict == WRONG
    verdict = judge.with_second_judge(finding, 0.125 * (1 + 4e-11), ball, 10).verdict
    assert verdict == (WRONG if first == WRONG else RIGHT)
