"""A point of a sweep of 400, against a single solve of the model with numbers.

For some of the rows:  python -m tests.benchmarks.batch_axis TEXT
"""

import sys

import numpy as np

import numeric
from derive import parse
from derive.text.quantities import parse_quantity
from tests.benchmarks import room, rules
from tests.benchmarks.queues import ratio_row
from tests.benchmarks.timing import race

POINTS, TARGET = 400, 10
LOADS, ROOM_LOADS = (0.05, 0.95), (0.1, 2)

CASES = [
    # A model with one symbol, the range of that symbol, and the quantity.
    ("E2/E3/4", LOADS, "mean_wait"),
    ("E2/E3/4", LOADS, "wait.ppf(0.99)"),
    ("E2/E3/4", LOADS, "number.ppf(0.99)"),
    ("E2/E3/4", LOADS, "sojourn.sf(2)"),
    ("E2/E3/4", LOADS, "sojourn.ppf(0.9)"),
    ("M/M/3", LOADS, "wait.ppf(0.999)"),
    ("Queue(Exponential(rho), Lognormal(1, scv=2))", LOADS, "mean_wait"),
    ("Queue(Erlang(4, mean=1/rho), Lognormal(1, scv=2))", LOADS, "mean_wait"),
    ("Queue(Coxian([3, 2, 1], [1/5, 1/2]), Gamma(x, mean=1))", (0.5, 5), "mean_wait"),
    ("M/D/20", LOADS, "mean_wait"),
    ("M/D/1", LOADS, "wait.ppf(0.99)"),
    ("M/D/1", LOADS, "wait.sf(2)"),
    ("M/D/20", LOADS, "wait.ppf(0.99)"),
    ("E2/D/3", LOADS, "number.ppf(0.99)"),
    ("Queue(Exponential(rho), Uniform(0, 2))", LOADS, "wait.ppf(0.99)"),
    ("Queue(Exponential(rho), Lognormal(1, scv=2))", LOADS, "wait.ppf(0.99)"),
    ("Queue(Coxian([3, 2, 1], [1/5, 1/2]), Gamma(x, mean=1/2))", (0.5, 5), "sojourn.ppf(0.9)"),
    ("D/E2/1", LOADS, "mean_wait"),
    ("D/E2/3", LOADS, "number.ppf(0.99)"),
    ("D/E2/3", LOADS, "wait.ppf(0.99)"),
    ("Queue(Lognormal(1, scv=2), Erlang(2, mean=rho))", LOADS, "mean_wait"),
    ("Queue(Lomax(3, mean=1), Erlang(2, mean=rho))", LOADS, "mean_wait"),
    ("Queue(Uniform(1, 2), Coxian([2, 1], [q]), servers=2)", (0.05, 0.95), "wait.sf(1)"),
    ("Queue(Weibull(k, mean=1), Erlang(2, mean=3/2), 2)", (0.8, 3), "mean_wait"),
    ("Queue(Empirical([1/a, 2/a, 6/a]), Coxian([3, 2], [1/4]), 2)", (0.5, 8), "mean_number"),
    ("Queue(Gamma(5/2, mean=1), Erlang(2, mean=2*rho), 3, batch=[1/2, 1/2])", LOADS, "mean_wait"),
    ("Queue(MMPP([3*a, a/2], [[-1, 1], [1/2, -1/2]]), Erlang(2, mean=1), 2)", (0.1, 1.4), "mean_wait"),
    ("Queue(MMPP([3, 1/2], [[-s, s], [1, -1]]), Erlang(2, mean=1), 3)", (0.5, 5), "wait.ppf(0.99)"),
    ("Queue(Exponential(1), Erlang(2, mean=1), 3, batch=[1 - q, q])", (0.05, 0.95), "mean_wait"),
    ("Queue(Exponential(1), Erlang(2, mean=1), 3, batch=[1 - q, q])", (0.05, 0.95), "wait.ppf(0.99)"),
    ("Queue(Exponential(1), [Exponential(a), Erlang(2, 4)], fastest_first=True)", (0.5, 4), "mean_wait"),
    ("Queue(Erlang(3, rate=a), Coxian([3, 3, 2], [1/4, 1/2]), 2, batch=[1/2, 1/2])", (1, 5), "wait.sf(1)"),
    ("Queue(Exponential(a), [Exponential(1), Erlang(2, 4)], fastest_first=True)", (0.1, 2.8), "mean_number"),
    ("Queue(Erlang(2, mean=1), Coxian([2, 1], [q]), servers=2)", (0.05, 0.95), "wait.sf(1)"),
    ("M/M/2/5", ROOM_LOADS, "prob_loss"),
    ("E2/E2/2/10", ROOM_LOADS, "wait.ppf(0.95)"),
    ("E2/E3/4/20", ROOM_LOADS, "prob_loss"),
    ("E2/E3/4/20", ROOM_LOADS, "wait.sf(1)"),
    ("E2/E2/2/1000", ROOM_LOADS, "number.ppf(0.9)"),
    ("Queue(Erlang(2, mean=1), Coxian([2, 1], [q]), 2, capacity=30)", (0.05, 0.95), "wait.sf(1)"),
    (room.BATCHES, ROOM_LOADS, "mean_wait"),
    (room.BATCHES, ROOM_LOADS, "sojourn.ppf(0.9)"),
    (room.BATCHES, ROOM_LOADS, "wait.transform(1)"),
    (
        rules.N_POLICY.replace("N", "10").replace("true               -> 1", "true -> a"),
        (0.1, 1.9),
        "mean(n)",
    ),
    (rules.TANDEM.format(20, "n < 20").replace("K", "5").replace("1/2", "a"), (0.1, 2), "prob(m == 5)"),
    (rules.TANDEM.format("", "true").replace("K", "5").replace("1/2", "a"), (0.05, 0.7), "law(n).sf(10)"),
    (rules.TANDEM.format("", "true").replace("K", "5").replace("1/2", "a"), (0.05, 0.7), "law(n).ppf(0.99)"),
    ("n : 0..; true -> a : n = n + 1; n > 0 -> Min(n, 5) + Max(n - 5, 0)/4 : n = n - 1", (1, 9), "mean(n)"),
    ("BreakdownQueue(Exponential(a), Exponential(1), 3, 1/5, 4/5)", (0.1, 2.3), "mean_wait"),
    ("BreakdownQueue(Exponential(1), Exponential(1), 3, f, 1, batch=[1/2, 1/2])", (0.01, 0.9), "mean_wait"),
    ("BreakdownQueue(Exponential(a), Exponential(1), 12, 1/5, 4/5)", (0.5, 9), "mean_wait"),
    ("OnOffQueue([a, a, 2*a], [1, 1, 1], [1, 1, 3], Exponential(1))", (0.03, 0.63), "wait.ppf(0.99)"),
    ("ShortestDelay(Exponential(2*rho), Erlang(2, mean=1))", LOADS, "mean_wait"),
    ("ShortestDelay(Exponential(2*rho), Erlang(2, mean=1))", LOADS, "wait.ppf(0.99)"),
    ("ShortestDelay(Exponential(2*rho), Erlang(6, mean=1))", LOADS, "mean_wait"),
    ("ShortestDelay(Exponential(2*rho), Erlang(4, mean=1), jockeying=True)", LOADS, "mean_wait"),
]


def row(text, ends, name):
    """Five of the points are solved singly, from models that are built beforehand."""
    model, quantity, values = parse(text), parse_quantity(name), np.linspace(*ends, POINTS).round(6)
    (symbol,) = model.symbols
    some = slice(POINTS // 10, None, POINTS // 5)
    singles = [model.subs({symbol: value}) for value in values[some]]
    (ours, answers), (theirs, expected) = race(
        lambda: numeric.sweep(model, {symbol: values}, name, progress=False)[name],
        lambda: [quantity.of(numeric.solve(one)) for one in singles],
        seconds=0.3,
    )
    assert np.isfinite(answers).all() and np.allclose(answers[some], expected, rtol=1e-10, atol=0)
    return ratio_row(
        f"{' '.join(text.split())}, {name}", ours / POINTS, theirs / len(singles), "solve", TARGET
    )


def rows(containing=""):
    yield from (row(*case) for case in CASES if containing in f"{case[0]}, {case[2]}")


if __name__ == "__main__":
    for found in rows(*sys.argv[1:]):
        print(" | ".join(found), flush=True)
