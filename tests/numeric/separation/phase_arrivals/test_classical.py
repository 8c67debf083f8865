"""Against formulas that owe nothing to product forms."""

import math
from fractions import Fraction

import mpmath
import pytest

import numeric
from derive import Coxian, Erlang, ErlangMixture, Exponential, Hyperexponential, PhaseType, Queue

LOADS = [
    Fraction(1, 10**4),
    Fraction(3, 10),
    Fraction(9, 10),
    1 - Fraction(1, 10**6),
    1 - Fraction(1, 10**30),
]


def close(got, expected, digits=10):
    with mpmath.workdps(digits + 40):
        expected = (
            mpmath.mpf(expected.numerator) / expected.denominator
            if hasattr(expected, "numerator")
            else expected
        )
        return abs(mpmath.mpf(got) / expected - 1) < mpmath.mpf(10) ** -digits / 2


@pytest.mark.parametrize("digits", [None, 40, 200])
@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("servers", [1, 3, 40])
def test_erlang_c(servers, load, digits):
    offered = servers * load
    terms = [offered**n / math.factorial(n) for n in range(servers + 1)]
    total = sum(terms[:-1]) + terms[-1] / (1 - load)
    waiting = terms[-1] / (1 - load) / total
    s = numeric.solve(Queue(Exponential(offered), Exponential(1), servers), digits=digits)
    for got, expected in [
        (s.prob_wait, waiting),
        (s.prob_empty, 1 / total),
        (s.mean_wait, waiting / (servers - offered)),
        (s.mean_number, offered + waiting * load / (1 - load)),
        (s.wait.cdf(0), 1 - waiting),
        (s.wait.var(), waiting * (2 - waiting) / (servers - offered) ** 2),
        (s.number.pmf(servers - 1), terms[-2] / total),
        (s.number_at_departure.sf(servers + 2), waiting * load**3),
        (s.load, load),
    ]:
        assert close(got, expected, digits or 10)


@pytest.mark.parametrize("load", LOADS[:4])
@pytest.mark.parametrize(
    "law",
    [
        Erlang(3, 2),
        Erlang(60, 1),
        Coxian([3, 4, 5], [0, 0]),
        Coxian([1e6, 1e-6, 1], [0.5, 0.25]),
        Coxian([1, 1 + 1e-12, 1], [0, 0.5]),
        Hyperexponential([0.2, 0.3, 0.5], [1, 1, 7]),
        ErlangMixture([0.1, 0, 0, 0.9], 2),
        PhaseType([0.5, 0.5, 0], [[-3, 2, 0], [0, -3, 3], [2, 0, -3]]),
    ],
    ids=repr,
)
def test_pollaczek_khinchine(law, load):
    rate = load / law.mean
    s = numeric.solve(Queue(Exponential(rate), law))
    mean = rate * law.moment(2) / (2 * (1 - load))
    assert close(s.mean_wait, mean)
    assert close(s.wait.moment(2), 2 * mean**2 + rate * law.moment(3) / (3 * (1 - load)))
    assert close(s.prob_wait, load)
    assert close(s.number_at_arrival.pmf(0), 1 - load)


@pytest.mark.parametrize("load", LOADS[:4])
@pytest.mark.parametrize("k", [2, 30])
def test_erlang_arrivals_at_one_exponential_server(k, load):
    s = numeric.solve(Queue(Erlang(k, k * load), Exponential(1)))
    with mpmath.workdps(150):
        rate, root = mpmath.mpf(k * load.numerator) / load.denominator, mpmath.mpf(0)
        for _ in range(100):  # Newton's method from 0 rises to the least root of a convex function
            value = (rate / (rate + 1 - root)) ** k
            root -= (value - root) / (k * value / (rate + 1 - root) - 1)
        assert close(s.roots[0], root)
        assert close(s.mean_wait, root / (1 - root))
        assert close(s.number_at_arrival.pmf(2), (1 - root) * root**2)
        assert close(s.wait.sf(69), root * mpmath.exp(-69 * (1 - root)))
        if root > 0.01:
            assert close(s.wait.ppf(0.99), mpmath.log(100 * root) / (1 - root))
