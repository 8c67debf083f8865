"""Level processes that are solved from their stable factor, against their product forms and their chains."""

import numpy as np
import pytest
import sympy

import numeric
from derive import BreakdownQueue, Exponential, OnOffQueue, UnsupportedError
from derive.processes.components import Chain, Move
from derive.processes.modulated import ModulatedProcess
from derive.text.quantities import parse_quantity
from numeric.batch_axis import Numbers
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.precision.adaptive import spread, tolerance
from numeric.precision.arithmetic import EXTENDED, FLOAT
from numeric.separation.structured import reduction
from numeric.separation.structured.border import Border, ModulatedBorder
from numeric.separation.structured.factored import FactoredProcess
from numeric.separation.structured.process import StructuredProblem
from numeric.separation.structured.tables import Interior
from numeric.sweeps import points
from tests.setup_queue import SetupQueue
from tests.structured_examples import CASES, batch_service, one_server
from tests.tolerance import approx

MEANS = ["prob_empty", "prob_wait", "mean_wait", "mean_queue", "mean_number", "mean_sojourn"]
COUNTS = ["number.sf(300)", "number.var()", "level.pmf(1)", "number_at_arrival.pmf(7)"]
WAITS = ["wait.sf(90)", "wait.pdf(0.5)", "wait.moment(2)", "sojourn.sf(3)", "sojourn.pdf(0.1)"]
a, q = sympy.symbols("a q", positive=True)


def refuse(*_, **__):
    raise AssertionError("the stable factor was not enough")


@pytest.fixture
def without_roots(monkeypatch):
    monkeypatch.setattr(StructuredProblem, "steady_state", refuse)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (CASES["E"], [*MEANS, *COUNTS, *WAITS, "number_at_departure.sf(2)", "probability((1, 2))"]),
        (CASES["F"], MEANS + COUNTS + WAITS),
        (BreakdownQueue(Exponential(0.3), Exponential(1), 2, 0.2, 0.8, [0.5, 0, 0, 0.5]), MEANS + WAITS),
        (CASES["H"], MEANS + COUNTS + WAITS),
        (BreakdownQueue(Exponential(0.12), Exponential(1), 15, 0.02, 0.8), MEANS),
        (OnOffQueue([0.999] * 4, [0.25] * 4, [0.75] * 4, Exponential(1)), MEANS),
        (BreakdownQueue(Exponential(13.32), Exponential(1), 20, 0.1, 0.2), MEANS),
        (one_server([(0, 1, 1, 0), (1, 0, 2, 2), (0, 0, 0.3, 1)], 2, 3), MEANS + COUNTS + WAITS),
        (batch_service(1, 2, 2, 3), ["mean_queue", "level.sf(9)", "probability((7, 1))"]),
    ],
)
def test_the_factor_alone_gives_the_values_of_the_chain(model, names, without_roots):
    solution, chain = numeric.solve(model), StructuredChain(transitions_of(model))
    for quantity in map(parse_quantity, names):
        assert quantity.of(solution) == approx(float(quantity.of(chain)), rel=1e-10), quantity


def test_a_setup_time_adds_its_mean_to_the_wait(without_roots):
    solution = numeric.solve(SetupQueue(0.5, 1, 0.25))
    assert (solution.mean_wait, solution.wait.mean()) == approx((1 + 4, 1 + 4), rel=1e-12)


def test_a_process_that_counts_no_jobs_is_refused_without_its_roots(without_roots):
    solution = numeric.solve(batch_service(1, 2, 2, 3))
    assert list(solution.summary()) == ["load", "mean_queue"]
    with pytest.raises(UnsupportedError, match="how many jobs"):
        solution.mean_wait  # noqa: B018


def test_a_modulated_border_has_the_transitions_that_its_process_lists():
    source = Chain(2, (Move(0, 1, 1, 2), Move(1, 0, 2), Move(1, 1, sympy.Rational(1, 3), 1)))
    server = Chain(3, (Move(0, 1, 3), Move(1, 2, 5), Move(2, 0, 1), Move(2, 2, 7, -1)))
    interior = Interior(ModulatedProcess([(source, 2)], server, 3))

    def listed(table):
        return sorted(zip(table.sources, table.targets, table.exact, strict=True))

    quick, plain = ModulatedBorder(interior), Border(interior)
    assert listed(quick.table) == listed(plain.table)
    assert listed(quick.waiting.all_jobs) == listed(plain.waiting.all_jobs)
    assert listed(quick.waiting.falls) == listed(plain.waiting.falls)


def test_a_fault_in_the_doubling_is_seen_and_left_to_the_roots(monkeypatch):
    right = reduction.returns
    monkeypatch.setattr(reduction, "returns", lambda *given: right(*given) * (1 + 1e-9 * np.arange(4)))
    with FLOAT:
        copies = FactoredProcess(StructuredProblem(CASES["E"], 100).border, Numbers()).mean_wait
    assert spread(FLOAT, copies) > tolerance(10)
    chain = StructuredChain(transitions_of(CASES["E"]))
    assert numeric.solve(CASES["E"]).mean_wait == approx(float(chain.mean_wait), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (BreakdownQueue(Exponential(2 * a), Exponential(1), 3, 0.2, 0.8), [*MEANS, "probability((9, 2))"]),
        (BreakdownQueue(Exponential(0.4), Exponential(1), 2, a, 2, [a, 1 - a]), [*MEANS, "wait.pdf(1)"]),
        (OnOffQueue([1, 2], [a, 0.3], [1.5, 2], Exponential(1.2)), [*MEANS, "wait.ppf(0.99)"]),
        (SetupQueue(0.5, 1, a), MEANS),
    ],
)
def test_a_sweep_solves_no_point_by_itself(model, names, monkeypatch):
    values = np.linspace(0.05, 0.95, 10).round(2)
    monkeypatch.setattr(points, "solve", refuse)
    swept = numeric.sweep(model, {a: values}, names, progress=False)
    for place in (0, 9):
        precise = numeric.solve(model, {a: values[place]}, digits=15)
        for name in names:
            assert swept[name][place] == approx(float(parse_quantity(name).of(precise)), rel=1e-10), name


def test_a_sweep_refuses_batch_sizes_that_do_not_sum_to_one():
    model = BreakdownQueue(Exponential(0.4), Exponential(1), 2, 0.1, 2, [a, q])
    found = numeric.sweep(model, {a: [0.5, 0.25], q: 0.5}, "mean_wait", progress=False)["mean_wait"]
    assert np.isfinite(found[0]) and np.isnan(found[1])


def test_a_wait_has_no_atom_if_every_job_waits(without_roots):
    solution = numeric.solve(SetupQueue(1, 2, 3))
    assert solution.wait.cdf(0) == solution.first_wait.cdf(0) == 0 and solution.wait.sf(0) == 1


def test_borders_of_one_structure_share_their_indices_and_not_their_rates(without_roots):
    for rate, setup in [(0.5, 0.25), (0.75, 2), (0.5, 1), (0.5, 0.5)]:
        assert numeric.solve(SetupQueue(rate, 1, setup)).mean_wait == approx(rate / (1 - rate) + 1 / setup)
    first, second = (StructuredProblem(SetupQueue(0.5, 1, setup), 100).border for setup in (2, 3))
    assert first.table.columns is second.table.columns


with_extended_floats = pytest.mark.skipif(EXTENDED.bits == FLOAT.bits, reason="there are no extended floats")
HEAVY = {
    "slow repairs": BreakdownQueue(Exponential(2.997), Exponential(1), 6, 0.002, 0.002),
    "batches": BreakdownQueue(Exponential(0.99999), Exponential(1), 3, 0.5, 0.5, [0.5, 0.5]),
    "sources": OnOffQueue([0.99999] * 4, [0.25] * 4, [0.75] * 4, Exponential(1)),
}


def in_extended_floats(model):
    with FLOAT:
        return FactoredProcess(StructuredProblem(model, 100).border, Numbers(), EXTENDED).mean_wait


@with_extended_floats
@pytest.mark.parametrize("name", HEAVY)
def test_extended_floats_keep_heavy_traffic_from_the_roots(name, monkeypatch):
    model, quantities = HEAVY[name], list(map(parse_quantity, [*MEANS, *COUNTS, "probability((9000, 2))"]))
    precise = numeric.solve(model, digits=15)
    expected = [float(quantity.of(precise)) for quantity in quantities]
    with FLOAT:
        assert (
            spread(FLOAT, FactoredProcess(StructuredProblem(model, 100).border, Numbers()).mean_wait) > 5e-11
        )
    monkeypatch.setattr(StructuredProblem, "steady_state", refuse)
    solution = numeric.solve(model)
    assert [quantity.of(solution) for quantity in quantities] == approx(expected, rel=5e-11)


@with_extended_floats
def test_a_fault_in_the_refinement_is_seen(monkeypatch):
    right = reduction._newton
    assert spread(FLOAT, in_extended_floats(HEAVY["slow repairs"])) < tolerance(10)
    monkeypatch.setattr(reduction, "_newton", lambda *given: right(*given) * (1 + 1e-13 * np.arange(7)))
    assert spread(FLOAT, in_extended_floats(HEAVY["slow repairs"])) > tolerance(10)
