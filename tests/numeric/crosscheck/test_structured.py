import mpmath
import pytest

from derive.structured_models import _Modulated
from numeric import solve, verify
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.crosscheck.structured.roots import Characteristic
from numeric.crosscheck.structured.transitions import process
from numeric.structured.products import Products
from tests.structured_examples import CASES


def failed(model):
    return {check.name for check in verify(model, digits=20).checks if check.status == "failed"}


@pytest.mark.parametrize("case", [pytest.param("B", marks=pytest.mark.slow), "F", "H"])
def test_every_check_passes_on_a_right_solution(case):
    assert {check.status for check in verify(CASES[case]).checks} == {"passed"}


def test_the_direct_solver_has_the_reference_values():
    chain = StructuredChain(process(CASES["F"]))
    found = chain.mean_number, chain.mean_wait, chain.first_wait.sf(0.5)
    assert found == pytest.approx((1.843100995605524, 0.4825960450684724, 0.2295324349665603), rel=1e-11)


def test_a_wrong_boundary_is_caught(monkeypatch):
    right = _Modulated.boundary_moves

    def wrong(self, state):
        return ((target, rate * (1 + (state[0] == -2) / 10**8)) for target, rate in right(self, state))

    monkeypatch.setattr(_Modulated, "boundary_moves", wrong)
    assert {"balance", "balance, default", "chain", "chain states"} <= failed(CASES["E"])


def test_a_wrong_wait_is_caught(monkeypatch):
    monkeypatch.setattr(Products, "decay", lambda self, column: column * self._rates * (1 + 1e-8))
    assert failed(CASES["G"]) == {"chain", "chain, default"}


def test_missing_moved_and_doubled_roots_are_caught():
    with mpmath.workdps(40):
        roots, equation = list(solve(CASES["F"], digits=20).roots), Characteristic(CASES["F"])
        assert equation.count(roots[:2] + roots[3:]) == 8
        assert min(equation.digits(roots, 20).values()) >= 20
        assert min(equation.digits([roots[0] * (1 + 1e-15), *roots[1:]], 20).values()) < 16
        assert min(equation.digits([roots[1], *roots[1:]], 20).values()) == 0
