"""The laws of the times for unrounded samples, against the finite sum and the embedded chain."""

import math
from collections import Counter
from fractions import Fraction
from itertools import combinations_with_replacement

import mpmath
import numpy as np
import pytest
import sympy
from scipy.signal import fftconvolve

import numeric
from derive import Empirical, Exponential, PrecisionError, Queue, parse
from numeric.precision.arithmetic import Flint
from numeric.separation.general_service import fourier, times
from numeric.separation.general_service.samples import Samples
from numeric.separation.general_service.solution import GeneralServiceQueue
from tests.tolerance import approx


def drawn(count):
    return np.random.default_rng(count).gamma(2, 0.5, count)


def finite_sum(rate, samples, t, services=0):
    """Return P(W <= t) or P(sojourn <= t) of M/G/1, as a sum over the multisets of samples up to t."""
    with mpmath.workdps(50):
        samples, rate, t = [mpmath.mpf(str(sympy.N(x, 50))) for x in samples], mpmath.mpf(rate), mpmath.mpf(t)
        total = 0
        for k in range(int(t / min(samples)) + 1):
            for chosen in combinations_with_replacement(samples, k + services):
                if (u := rate * (t - sum(chosen))) >= 0:
                    ways = math.factorial(len(chosen)) // math.prod(
                        map(math.factorial, Counter(chosen).values())
                    )
                    total += (
                        ways * (-u) ** k * mpmath.exp(u) / math.factorial(k) / len(samples) ** len(chosen)
                    )
        return total * (1 - rate * sum(samples) / len(samples))


def test_irrational_samples_agree_with_the_sum_over_multisets():
    samples = [sympy.sqrt(2) / 2, 1, sympy.pi / 2, sympy.E / 3]
    solution = numeric.solve(Queue(Exponential(0.75), Empirical(samples)))
    for services, law in enumerate([solution.wait, solution.sojourn]):
        for t in (0.8, 1, 2, 6.5):
            expected = finite_sum(0.75, samples, t, services)
            assert [law.cdf(t), law.sf(t)] == approx([float(expected), float(1 - expected)], 1e-10)
        assert float(1 - finite_sum(0.75, samples, law.ppf(0.9), services)) == approx(0.1, 1e-10)
    # The quantile lies in the jump at the first sample.
    assert solution.sojourn.ppf(0.05) == approx(math.sqrt(0.5), 1e-10)


def both_ways(arrival, samples, law, method, t, share):
    """Return the ball of the Fourier series, and the finite sum over a lattice with many more bits."""
    problem, t = GeneralServiceQueue(Queue(parse(arrival), Empirical(samples)), 1500), sympy.Rational(t)
    with Flint(96) as A:
        ball = getattr(problem.steady_state(A), law)._by_fourier(method, t, share)
    with Flint(256) as A:
        return ball, getattr(problem.steady_state(A), law)._summed(method, t)


LATTICE = [Fraction(round(200 * x), 200) for x in drawn(60)] + [Fraction(0)]


@pytest.mark.parametrize("arrival", ["Exponential(3/4)", "Erlang(3, mean=3/2)", "Coxian([3, 1/2], [1/2])"])
@pytest.mark.parametrize("law", ["wait", "sojourn"])
@pytest.mark.parametrize("method", ["sf", "cdf", "pdf"])
def test_the_radius_covers_the_error_even_on_a_kink(arrival, law, method):
    for t, share in (LATTICE[0], 1e-4), (LATTICE[0] + LATTICE[1], 4e-12):
        ball, exact = both_ways(arrival, LATTICE, law, method, t, share)
        assert ball.contains(exact)
        assert ball.rad() < 1.01 * share * exact


def test_the_radius_needs_the_bound_on_the_truncation(monkeypatch):
    monkeypatch.setattr(fourier.Fourier, "_truncation", lambda *_: 0.0)
    ball, exact = both_ways("Exponential(3/4)", LATTICE, "sojourn", "sf", 3, 4e-12)
    assert not ball.overlaps(exact)


def test_a_period_that_is_damped_too_little_is_refused(monkeypatch):
    monkeypatch.setattr(fourier, "_NATS", 15)
    with pytest.raises(PrecisionError, match="Fourier series"):
        both_ways("Exponential(3/4)", LATTICE, "wait", "sf", 3, 4e-12)


@pytest.mark.parametrize("data", [drawn(300), 1 + drawn(300) / 1e4, drawn(300).round(2)])
def test_the_large_sieve_bounds_the_samples_transform(data):
    samples, s = Samples(Empirical(data), 1), -0.2 + 2j * np.pi / 3 * np.arange(2048)
    direct = np.exp(-np.outer(s, data)).mean(1)
    assert abs(samples.transform(-0.2, 3, 2048) - direct).max() < 1e-11
    assert (abs(direct.reshape(-1, 128)) ** 2).mean(1).max() < samples.mean_square(-0.2, 3, 128)


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 1000, 10_000])
def test_quantiles_of_many_samples_agree_with_the_sum_over_a_fine_lattice(count):
    samples = [Fraction(round(350 * x), 350) for x in drawn(count)]
    assert 350 * max(samples) > times._COARSE_LATTICE  # or the finite sum would be compared with itself
    queue = Queue(Exponential(0.3), Empirical(samples))
    solution = numeric.solve(queue)
    for law in ("wait", "sojourn"):
        t = getattr(solution, law).ppf(0.9)
        with Flint(128) as A:
            exact = getattr(GeneralServiceQueue(queue, 1500).steady_state(A), law)
            low, high = (exact._summed("sf", sympy.Rational(t * (1 + side))) for side in (5e-11, -5e-11))
        assert low < 0.1 < high


def test_the_tail_of_a_thousand_unrounded_samples_solves_the_equation_of_level_crossings():
    solution = numeric.solve(Queue(Exponential(0.8), Empirical(drawn(1000))))
    wait, sojourn = solution.wait, solution.sojourn
    assert wait.sf(wait.ppf(0.99)) == approx(0.01, 1e-10)
    assert wait.pdf(2) == approx(0.8 * (sojourn.sf(2) - wait.sf(2)), 1e-10)


def test_a_thousand_unrounded_samples_agree_with_the_renewal_equation_on_a_fine_grid():
    # P(W <= t) = 1 - load + rate * integral of P(W <= t - x) P(S > x), by the midpoint rule.
    data, cells, t = drawn(1000), 200_000, 2
    step, atom = t / cells, 1 - 0.8 * data.mean()
    whole, part = np.divmod(data / step, 1)
    beyond = len(data) - np.cumsum(np.bincount(whole.astype(int)))
    kernel = 0.8 * step * (beyond + np.bincount(whole.astype(int), part))[:cells] / len(data)
    cdf = np.full(cells + 1, atom)
    for _ in range(22):
        cdf[1:] = atom + fftconvolve((cdf[1:] + cdf[:-1]) / 2, kernel)[:cells]
    assert numeric.solve(Queue(Exponential(0.8), Empirical(data))).wait.cdf(t) == approx(cdf[-1], 1e-10)
