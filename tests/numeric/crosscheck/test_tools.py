import math
import subprocess
import sys
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest

from derive.global_precision import working_bits
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import agreement, compare_roots
from numeric.crosscheck.balance import check_balance
from numeric.crosscheck.levels import Levels, blocks_from_moves, stationary
from numeric.crosscheck.matrices import MatrixExponential, Powers, number
from numeric.crosscheck.references import Reference, compare
from numeric.crosscheck.report import Check, Report
from numeric.crosscheck.subject import Undecided
from numeric.crosscheck.winding import count_zeros
from tests.tolerance import approx


def test_agreement_counts_shared_digits():
    assert agreement(1e-200, 1.00001e-200) == approx(5, abs=0.01)
    assert agreement(1e-20, 0, scale=1) == approx(20)
    assert agreement(1, -1) == agreement(math.nan, math.nan) == agreement(math.inf, math.inf) == 0


def reference(main, perturbed=None, bits=None):
    def solve(run):
        return SimpleNamespace(**(perturbed if run and perturbed else main))

    return Reference("a chain", solve, 0.5, bits)


def compared(found, *references):
    found = {Quantity(name): value for name, value in found.items()}
    return compare(found, 10, references, "measures", shown=list(found))


def test_a_reference_decides_only_what_its_perturbed_runs_leave_in_no_doubt():
    def status(found, perturbed):
        return compared({"mean_wait": found}, reference({"mean_wait": 1.0}, {"mean_wait": perturbed})).status

    assert status(1 + 1e-12, 2.0) == "passed"
    assert status(1 + 1e-8, 1 + 1e-14) == status(1 + 1e-3, 1 + 1e-8) == status(math.nan, 1.0) == "failed"
    assert status(1 + 1e-8, 1 + 1e-9) == "skipped"


def test_a_doubt_about_one_number_does_not_hide_a_fault_in_another():
    def statuses(prob_wait, mean_number):
        chain = reference({"prob_wait": 0.0, "mean_number": 1.0})
        outcome = compared({"prob_wait": prob_wait, "mean_number": mean_number}, chain)
        return [outcome.status, *(each.status for each in outcome.measures.values())]

    assert statuses(mpmath.mpf("1e-400"), 1.1) == ["failed", "skipped", "failed"]
    assert statuses(0.3, 1.0) == ["failed", "failed", "passed"]
    assert statuses(mpmath.mpf("1e-400"), 1.0) == ["skipped", "skipped", "passed"]


def test_an_underflow_does_not_confirm_a_zero():
    floats, precise = reference({"prob_wait": 0.0}), reference({"prob_wait": mpmath.mpf("1e-400")}, bits=200)
    assert compared({"prob_wait": 0.0}, floats).status == "skipped"
    assert compared({"prob_wait": 0.0}, floats, precise).status == "failed"
    assert compared({"prob_wait": mpmath.mpf("1e-400")}, floats, precise).status == "passed"


@pytest.mark.parametrize("size", [1, 2, 9])
def test_powers_of_a_matrix(size):
    matrix = np.random.default_rng(0).uniform(0, 2 / size, (size, size))
    for exponent in range(12):
        expected = np.linalg.matrix_power(matrix, exponent)
        assert Powers(matrix).after(matrix[0], exponent) == approx(matrix[0] @ expected, rel=1e-13)
        assert Powers(matrix).after(np.eye(size), exponent) == approx(expected, rel=1e-13)


def test_the_exponential_keeps_its_digits_far_below_the_range_of_floats():
    with working_bits(200), mpmath.workprec(200):
        rate = number(3, precise=True)
        erlang = MatrixExponential(np.array([[-rate, rate], [0, -rate]], object))
        tail = erlang.after(np.array([1, 0], object), 1000).sum()
        assert agreement(tail, 3001 * mpmath.exp(-3000)) > 50


def test_roots_are_matched_with_their_multiplicities():
    def status(found):
        return compare_roots(found, [0.5, 0.5, 0.1j, -0.1j], 10, "roots").status

    assert status([-0.1j, 0.5, 0.1j, 0.5 + 1e-13]) == "passed"
    assert status([0.5, 0.1j, 0.1j, -0.1j]) == status([0.5, 0.1j, -0.1j]) == "failed"
    assert status([0.5, 0.5, 0.1j, -0.1j + 1e-9]) == status([0.5, 0.5, 0.1j, math.nan]) == "failed"


def test_the_argument_principle_counts_zeros_close_to_the_circle():
    assert count_zeros(lambda z: z**3 * (z - 0.999999) * (z + 1.000001) / (z - 0.5j)) == 3
    assert count_zeros(mpmath.sin, radius=4, centre=3) == 3
    with pytest.raises(Undecided):
        count_zeros(lambda z: 0)


def birth_and_death(servers, rate):
    def moves(n):
        return [(n + 1, rate), *[(n - 1, min(n, servers))] * (n > 0)]

    return moves


@pytest.mark.parametrize(("servers", "rate"), [(1, 1e-8), (3, 2.9), (900, 800)])
def test_the_level_solver_gives_erlangs_formula(servers, rate):
    moves = birth_and_death(servers, rate)
    *boundary, interior = (
        blocks_from_moves([n - 1] * (n > 0), [n], [n + 1], moves) for n in range(servers + 2)
    )
    levels = Levels(boundary, interior)
    terms = [mpmath.mpf(rate) ** n / mpmath.factorial(n) for n in range(servers + 1)]
    load = rate / servers
    full = float(terms[-1] / (sum(terms[:-1]) + terms[-1] / (1 - load)))
    assert levels.level(servers + 20)[0] == approx(full * load**20, rel=1e-11, abs=0)
    assert levels.tail[0] == approx(full / (1 - load), rel=1e-11, abs=0)


def test_a_finite_chain_may_have_transient_states_and_tiny_probabilities():
    rates = np.array([[0, 1, 0], [0, 0, 1e-200], [0, 1, 0]])
    assert stationary(rates) == approx([0, 1, 1e-200], rel=1e-14, abs=0)


def test_balance_tells_the_steady_state_from_a_near_one():
    def status(ratio):
        moves = birth_and_death(1, 0.5)
        return check_balance(range(5), range(6), moves, lambda ns: [ratio**n for n in ns], 10, "").status

    assert (status(0.5), status(0.5 + 1e-9)) == ("passed", "failed")


def test_zeros_do_not_pass_for_a_steady_state():
    with pytest.raises(Undecided, match="nothing to compare"):
        check_balance(range(5), range(6), birth_and_death(1, 0.5), lambda ns: [0] * len(ns), 10, "")


def test_checks_that_pass_do_not_make_a_report_ok_without_its_measures():
    report = Report(None, 50, (Check("roots", "passed", 50, ""), Check("balance", "passed", 50, "")), None)
    assert not report.ok
    assert report.conclusion == "not verified: no measure was compared; 2 passed"


def test_the_cross_check_loads_none_of_the_solvers():
    packages = ("phase_arrivals", "renewal", "structured", "compensation")
    modules = ", ".join(f"numeric.crosscheck.{package}.checks" for package in packages)
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    for solver in ("separation", "queues", "renewal", "structured", "compensation"):
        assert f"numeric.{solver}" not in loaded
    assert "derive.methods.separation" not in loaded
