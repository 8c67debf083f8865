import mpmath
import pytest

from derive import BreakdownQueue, Exponential, Queue
from derive.processes.modulated import ModulatedProcess
from numeric import solve, verify
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.matrices import MatrixExponential
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.roots import Characteristic
from numeric.crosscheck.subject import Undecided
from numeric.separation.structured import factored, reduction
from numeric.separation.structured.border import Border, ModulatedBorder
from numeric.separation.structured.products import Products
from tests.structured_examples import CASES
from tests.tolerance import approx


def failed(model):
    return {check.name for check in verify(model, digits=20).checks if check.status == "failed"}


@pytest.mark.parametrize("case", [pytest.param("B", marks=pytest.mark.slow), "F", "H"])
def test_every_check_passes_on_a_right_solution(case):
    assert {check.status for check in verify(CASES[case]).checks} == {"passed"}


def test_the_direct_solver_has_the_reference_values():
    chain = StructuredChain(transitions_of(CASES["F"]))
    found = chain.mean_number, chain.mean_wait, chain.first_wait.sf(0.5)
    assert found == approx((1.843100995605524, 0.4825960450684724, 0.2295324349665603), rel=1e-11)


def test_a_wrong_boundary_is_caught(monkeypatch):
    right = ModulatedProcess.boundary_moves

    def wrong(self, state):
        return ((target, rate * (1 + (state[0] == -2) / 10**8)) for target, rate in right(self, state))

    monkeypatch.setattr(ModulatedProcess, "boundary_moves", wrong)
    monkeypatch.setattr(ModulatedBorder, "_list", Border._list)  # so that the solver reads those moves
    assert {"balance", "balance, default", "chain", "chain states"} <= failed(CASES["E"])


def test_a_wrong_wait_is_caught(monkeypatch):
    monkeypatch.setattr(Products, "decay", lambda self, column: column * self._rates * (1 + 1e-8))
    monkeypatch.setattr(factored, "has_factor", lambda *_: False)
    assert failed(CASES["G"]) == {"chain", "chain, default", "enclosure", "enclosure, default"}


def test_a_wrong_factor_is_caught_by_the_product_forms(monkeypatch):
    right = reduction.stationary
    monkeypatch.setattr(reduction, "stationary", lambda moves: right(moves) + 1e-7)
    assert {"product forms, default", "chain, default"} <= failed(CASES["G"])


def test_missing_moved_and_doubled_roots_are_caught():
    with mpmath.workdps(40):
        roots, equation = list(solve(CASES["F"], digits=20).roots), Characteristic(CASES["F"])
        assert equation.count(roots[:2] + roots[3:]) == 8
        assert min(equation.digits(roots, 20).values()) >= 20
        assert min(equation.digits([roots[0] * (1 + 1e-15), *roots[1:]], 20).values()) < 16
        assert min(equation.digits([roots[1], *roots[1:]], 20).values()) == 0


def test_a_missing_largest_root_is_counted_however_far_out_it_lies():
    model = Queue(Exponential(0.66), Exponential(1), batch=[0.5, 0.5])
    with mpmath.workdps(40):
        small, large = sorted(solve(model, digits=20).roots, key=abs)
        assert abs(large) > (1 + abs(small)) / 2
        assert Characteristic(model).count([small]) == 2


def test_a_chain_that_leaves_out_some_quantities_has_not_passed(monkeypatch):
    def too_long(self, rows, time):
        raise Undecided("too many steps")

    monkeypatch.setattr(MatrixExponential, "after", too_long)
    report = verify(CASES["G"], digits=15)
    assert (report.ok, report.complete, report["chain"].status) == (True, False, "skipped")
    assert verify(CASES["G"], digits=15, quantities=["wait.sf(1)"]).measures[-1].check == "enclosure, default"


def test_roots_that_crowd_next_to_one_are_all_counted():
    model = BreakdownQueue(Exponential(2.3976), Exponential(1), 3, 0.0002, 0.0008)
    with mpmath.workdps(40):  # one root for each number of operative servers
        assert Characteristic(model).count(solve(model).roots) == 4
