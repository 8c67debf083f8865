"""Adaptive precision and the arithmetics, on computations whose exact results are known."""

from fractions import Fraction
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import numeric
from derive import Coxian, Erlang, PrecisionError, Queue
from numeric.precision.adaptive import AdaptivePrecision, agree_roughly, spread
from numeric.precision.arithmetic import EXTENDED, FLOAT, Flint, Imprecise, to_mpmath
from numeric.precision.arithmetic.batched import BATCHED
from numeric.separation.phase_arrivals.structure import Structure
from numeric.separation.roots import tracking
from numeric.separation.roots.modes import Separation
from numeric.separation.roots.spectra import server_spectrum
from tests.strategies import queues
from tests.tolerance import approx


def adaptively(compute, **options):
    """Return a value with adaptive precision, and the most bits that it took."""
    bits = []

    def solve(A):
        bits.append(A.bits)
        return A

    return float(AdaptivePrecision(solve, 10).value(compute, "it", **options)), max(bits)


@pytest.mark.parametrize(("size", "in_floats"), [(3, True), (12, False), (60, False)])
def test_a_hilbert_system_gets_only_the_bits_that_it_needs(size, in_floats):
    def total(A):
        hilbert = A.array([[Fraction(1, i + j + 1) for j in range(size)] for i in range(size)])
        return A.solve(hilbert, A.array([[1]] * size)).sum()

    value, bits = adaptively(total)
    assert value == approx(size**2, rel=1e-10)
    assert (bits == 53) == in_floats


def test_a_term_lost_alike_in_two_runs_is_noticed():
    def lost(A):
        return (A.number(1) + A.number(Fraction(1, 10**70)) - A.number(1)) + A.number(Fraction(1, 10**70))

    assert adaptively(lost)[0] == approx(2e-70, rel=1e-10, abs=0)


def test_two_runs_that_agree_on_eight_digits_do_not_vouch_for_ten():
    def with_a_wrong_part(A):
        """Below 300 bits the small part has no right digit, and its error does not shrink."""
        return 1 - A.ratio(1 if A.bits > 300 else A.bits, 10**10)

    found = AdaptivePrecision(lambda A: A, 10, hardware=()).value(with_a_wrong_part, "it")
    assert float(found) == approx(1 - 1e-10, rel=1e-14)


def test_perturbed_runs_that_agree_after_cancellation_are_not_believed():
    assert np.isnan(spread(FLOAT, np.full((4, 1), 1 - (1 - 1e-14))))


def test_zero_is_refused_unless_it_has_a_scale():
    def zero(A):
        return A.sqrt(A.number(2)) ** 2 - 2

    assert adaptively(zero, scale=1)[0] == 0
    with pytest.raises(PrecisionError, match="could not be found to 10 digits"):
        adaptively(zero)


def test_runs_whose_condition_probes_differ_do_not_count():
    def solve(A):
        resolved = A.bits > 200
        return SimpleNamespace(
            value=A.ratio(1 if resolved else 2, 3), condition_probes=[A.ratio(1 if resolved else A.bits)]
        )

    assert float(AdaptivePrecision(solve, 20).value(lambda solved: solved.value, "it")) == approx(1 / 3)


def test_an_obstacle_is_named():
    def solve(A):
        raise Imprecise("no convergence")

    with pytest.raises(PrecisionError, match="no convergence"):
        AdaptivePrecision(solve, 10).value(lambda solved: solved, "it")


@pytest.mark.parametrize(
    "A", [FLOAT, EXTENDED, BATCHED, Flint(150)], ids=lambda A: f"{type(A).__name__}{A.bits}"
)
@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sqrt"])
def test_functions_keep_their_relative_accuracy(A, name):
    for points in (
        [1e-20 + 3e-21j, 1e-9 - 1e-5j, 0.3 + 3.1j, -0.4 + 0.01j, 40 - 7j],
        [-0.999 + 1e-9j],
        [-2.5, 1e-18],
    ):
        with A:
            found = getattr(A, name)(A.convert(np.array(points)))
        with mpmath.workdps(80):
            for x, y in zip(points, found, strict=True):
                if name == "log1p" and x == -2.5:
                    continue  # no caller leaves the real line that way
                assert abs(to_mpmath(y, 200) / getattr(mpmath, name)(x) - 1) < 2.0 ** (4 - A.bits)


def test_a_large_inverse_keeps_the_digits_of_its_small_entries():
    size, places = 211, np.arange(211)
    a = 2.5 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    a[0, 0] = a[-1, -1] = 2
    assert FLOAT.invert(a) == approx(0.5 ** np.abs(places[:, None] - places) / 1.5, rel=1e-12)


def test_a_large_inverse_with_mixed_signs_may_swap_rows():
    reversal = np.eye(120)[::-1]
    assert (FLOAT.invert(reversal) == reversal).all()


@pytest.mark.parametrize("upper", [False, True])
def test_batched_algebra_is_that_of_numpy(upper):
    random = np.random.default_rng(0)
    a, b, one = random.random((300, 5, 5)), random.random((2, 300, 5, 3)), random.random((5, 5))
    a = (np.triu(a) if upper else a) + 5 * np.eye(5)
    assert BATCHED.invert(a, upper) == approx(np.linalg.inv(a))
    assert BATCHED.solver(a[:, ::-1])(b[0]) == approx(np.linalg.solve(a[:, ::-1], b[0]))
    for left, right in ((a, b), (one, b), (a, one)):
        assert BATCHED.matmul(left, right) == approx(left @ right)


@settings(max_examples=30)
@given(queues(loads=(0.0001, 0.05, 0.5, 0.9, 0.999999)))
def test_ten_digits_are_those_of_twenty_five(model):
    rough, fine = numeric.solve(model), numeric.solve(model, digits=25)
    for quantity in (
        lambda s: s.mean_wait,
        lambda s: s.prob_empty,
        lambda s: s.number.var(),
        lambda s: s.wait.sf(70),
        lambda s: s.wait.cdf(0.01),
    ):
        assert abs(quantity(rough) / quantity(fine) - 1) < 5e-11
    for root, better in zip(rough.roots, fine.roots, strict=True):
        assert min(abs(root / better - 1), abs(root.conjugate() / better - 1)) < 1e-8


def test_forms_that_are_found_again_keep_their_order(monkeypatch):
    model = Queue(Erlang(2, 3), Coxian([3, 4, 5], [0.25, 0.5]), servers=3)
    separation = Separation([(server_spectrum(model.service), 3)])
    arrivals = Structure(model.process()).arrivals
    with FLOAT as A:
        first = separation.modes(A, separation.inputs(A, arrivals(A, A.array([3, 1])))).w
    polish, calls = tracking.Paths.polish, iter([False])

    def fails_once(paths, point):
        found, converged = polish(paths, point)
        return found, converged & next(calls, True)

    monkeypatch.setattr(tracking.Paths, "polish", fails_once)
    monkeypatch.setattr(tracking, "_STARTS", (-0.4 - 0.3j, -0.2 + 0.6j))
    with Flint(100) as A:
        again = separation.modes(A, separation.inputs(A, arrivals(A, A.array([3, 1])))).w
    assert again.astype(complex) == approx(first, rel=1e-9)


@pytest.mark.parametrize("A", [FLOAT, EXTENDED], ids=["float64", "extended"])
@pytest.mark.parametrize("result", [0.0, 1e-260, 1e-200, -0.3, 1.0, 1e260, np.inf, np.nan])
@pytest.mark.parametrize("moves", [(0, 0, 0), (1e-13, 0, -3e-13), (1e-2, 0, 0), (0, np.nan, 0)])
def test_one_number_is_judged_as_an_array_of_them_is(A, result, moves):
    with A:
        copies = A.convert(result * (1 + np.array([0, *moves])))
        twice = np.stack([copies, copies], -1)
        assert np.allclose(spread(A, copies[:, None]), spread(A, twice)[:1], 1e-12, 0, equal_nan=True)
        assert agree_roughly(A, copies) == agree_roughly(A, twice)[0]
