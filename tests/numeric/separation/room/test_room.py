"""A finite room at any load, against formulas written here and against its chain."""

import math
import pickle
from fractions import Fraction

import mpmath
import pytest

import numeric
from derive import Erlang, Exponential, Hyperexponential, Queue, parse
from derive.errors import InputError, UnsupportedError
from numeric.separation.room import solution, times
from numeric.solvers import without_shortcut
from tests.tolerance import approx

TINY = Fraction(1, 10**12)
UNLIKE = (
    "Queue(MMPP([3*a, a/2], [[-1, 1], [1/2, -1/2]]), [Erlang(2, mean=1), Exponential(2)], batch=[1/2, 0, "
    "1/2], fastest_first=True, capacity={})"
)


def agree(found, expected, digits=10):
    return abs(mpmath.mpf(found) / expected - 1) < 0.5 * 10**-digits


@pytest.mark.parametrize("capacity", [1, 7, 500, 10**6, 10**15])
@pytest.mark.parametrize("load", [Fraction(9, 10), 1 - TINY, Fraction(1), 1 + TINY, Fraction(3)], ids=str)
def test_one_exponential_server_has_the_truncated_geometric_law(load, capacity):
    s = numeric.solve("M/M/1/K", {"rho": load, "K": capacity})
    with mpmath.workdps(100):
        rho, size = mpmath.mpf(load.numerator) / load.denominator, capacity + 1
        empty = (1 - rho) / (1 - rho**size) if load != 1 else mpmath.mpf(1) / size
        mean = rho / (1 - rho) - size * rho**size / (1 - rho**size) if load != 1 else mpmath.mpf(capacity) / 2
        assert agree(s.prob_empty, empty) and agree(s.prob_loss, empty * rho**capacity)
        assert agree(s.mean_number, mean) and agree(s.throughput, 1 - empty)
        assert agree(s.number.pmf(capacity // 3), empty * rho ** (capacity // 3))


@pytest.mark.parametrize(("servers", "service"), [(3, Erlang(2, mean=1)), (2000, Exponential(1))])
def test_a_loss_system_has_erlangs_formula_whatever_its_service_law(servers, service):
    offered, loss = Fraction(9, 10) * servers, 1.0
    for busy in range(1, servers + 1):
        loss = offered * loss / (busy + offered * loss)
    s = numeric.solve(Queue(Exponential(offered), service, servers, capacity=servers))
    assert s.prob_loss == approx(loss, rel=1e-10)
    assert (s.prob_wait, s.mean_wait, s.wait.sf(0), s.wait.ppf(1), s.wait.decay_rate) == (
        0,
        0,
        0,
        0,
        math.inf,
    )
    assert s.sojourn.moment(2) == approx(float(service.moment(2)), rel=1e-10)
    assert (s.number.pmf(servers + 1), s.number.cdf(servers), s.number.ppf(1)) == (0, 1, servers)


def test_two_service_phases_are_not_taken_for_one():
    # With one waiting place, a departure leaves nobody behind just when no job came during the service.
    s, none_came = numeric.solve("M/E2/1/2", {"rho": 0.5}, digits=15), (2 / 2.5) ** 2
    assert float(s.prob_empty) == approx(none_came / (none_came + 0.5), rel=1e-13)


def test_a_huge_room_below_load_one_is_the_unlimited_queue():
    room, unlimited = (numeric.solve(text, {"rho": 0.9}) for text in ("E2/E3/2/1000000", "E2/E3/2"))
    for ask in (lambda s: s.mean_wait, lambda s: s.number.var(), lambda s: s.sojourn.sf(30)):
        assert ask(room) == approx(ask(unlimited), rel=1e-10)
    shorter = numeric.solve("E2/E3/2/999999", {"rho": 0.9})
    assert agree(room.prob_loss / shorter.prob_loss, unlimited.roots[0].real, 9)


@pytest.mark.parametrize("speed", [1, Fraction(9, 8), 2], ids=["below", "at load 1", "above"])
def test_the_product_forms_agree_with_the_levels_listed_one_by_one(speed, monkeypatch):
    def measures():
        s = without_shortcut(numeric.solve(UNLIKE.format(40), {"a": speed}))
        laws = s.wait.moment(2), s.first_wait.cdf(2), s.sojourn.pdf(3), s.sojourn.transform(0.1 + 1j)
        counts = s.number.var(), s.number_at_arrival.sf(20), s.number_at_departure.cdf(38), s.number.pgf(-1.1)
        return s._problem.structure.is_long, [
            *s.summary().values(),
            *laws,
            *counts,
            s.probability((39, (1, 0, 1))),
        ]

    is_long, listed = measures()
    monkeypatch.setattr(solution, "SHORT", 1)
    assert not is_long and measures() == (True, approx(listed, rel=1e-10))


@pytest.mark.parametrize("law", ["wait", "sojourn"])
def test_the_contour_integral_agrees_with_uniformisation(law, monkeypatch):
    def values():
        time = getattr(without_shortcut(numeric.solve(UNLIKE.format(90), {"a": 1.5})), law)
        return [time.sf(45), time.cdf(10), time.pdf(28)]

    walked = values()
    monkeypatch.setattr(times, "MOST_WORK", {True: 0, False: 0})
    assert values() == approx(walked, rel=1e-10)


def test_the_wait_behind_a_million_jobs_is_a_mixture_of_gamma_laws():
    capacity, t = 10**6, 1_002_000
    with mpmath.workdps(30):  # an admitted job finds k + 1 free places with the chance 2**-(k + 1)
        chances = [mpmath.exp(capacity * mpmath.log(t) - t - mpmath.loggamma(capacity + 1))]
        for j in range(capacity, capacity - 9000, -1):  # those of K, K - 1, ... departures
            chances.append(chances[-1] * j / t)
        expected = mpmath.fsum(chance * (1 - mpmath.mpf(2) ** -k) for k, chance in enumerate(chances[1:]))
    assert agree(numeric.solve(f"M/M/1/{capacity}", {"rho": 2}).wait.sf(t), expected)


def test_phases_that_are_never_entered_change_nothing():
    s = numeric.solve(Queue(Exponential(1), Hyperexponential([1, 0], [1, 5]), capacity=200))
    assert s.prob_loss == approx(1 / 201, rel=1e-10)


def test_a_queue_without_a_capacity_loses_nothing_and_keeps_its_summary():
    s = numeric.solve("E2/E3/4", {"rho": 0.5})
    assert (s.prob_loss, s.throughput) == (0, 2)
    assert list(numeric.solve("E2/E3/4/6", {"rho": 0.5}).summary()) == [
        *s.summary(),
        "prob_loss",
        "throughput",
    ]


def test_a_sweep_goes_over_the_capacity_and_past_load_one():
    found = numeric.sweep("M/M/1", {"capacity": [[1], [2]], "rho": [1, 2]})
    assert found["prob_loss"].ravel().tolist() == approx([1 / 2, 2 / 3, 1 / 3, 4 / 7], rel=1e-10)


def test_a_room_reads_back_and_pickles():
    model = parse("E2/E2/2/5").subs({"rho": 2})
    assert parse(repr(model)) == model != parse("E2/E2/2/6").subs({"rho": 2})
    assert pickle.loads(pickle.dumps(numeric.solve(model))).prob_loss == numeric.solve(model).prob_loss


@pytest.mark.parametrize(
    ("ask", "error", "cause"),
    [
        (lambda: parse("M/M/3/2"), InputError, "below the number of servers, 3"),
        (lambda: numeric.solve("M/M/3/K", {"rho": 1, "K": 2}), InputError, "below the number of servers"),
        (lambda: parse("M/M/1/2.5"), InputError, "capacity must be a positive integer"),
        (lambda: parse("D/M/1/4"), UnsupportedError, "phase-type or Markovian arrivals"),
        (lambda: numeric.solve("M/M/1/2", {"rho": 1}).probability((3, (1,))), InputError, "at most 2 jobs"),
        (lambda: numeric.solve("M/M/1/2", {"rho": 1}).roots, UnsupportedError, "lists no roots"),
    ],
)
def test_a_refusal_names_its_cause(ask, error, cause):
    with pytest.raises(error, match=cause):
        ask()
