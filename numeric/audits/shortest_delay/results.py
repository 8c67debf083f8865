"""The entries of Tables 1 to 5, each beside the value that we compute for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import cache, partial
from itertools import count, pairwise

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.laws.phase_type import Erlang, Exponential
from derive.methods.compensation import walk
from derive.models.shortest_delay import ShortestDelay
from derive.papers import checks
from derive.papers.shortest_delay import limits
from derive.values import exact
from numeric.audits.findings import Item, Result, last_place, table
from numeric.compensation.solution import RoutingSolution
from numeric.solvers import solve

ACCURACY = 1e-3
"""The relative accuracy that the paper gives for Tables 2 to 5."""

_NAMES = {
    "A1": "A_1",
    "A0": "A_0",
    "A1_over_A0": "A_1/A_0",
    "p_empty": "p(0, 0)",
    "p_no_wait": "sum of p(0, n)",
    "p_wait": "P(W > 0)",
    "cond_mean_over_r": "E(W | W > 0)/r",
    "cond_second_moment_over_r2": "E(W^2 | W > 0)/r^2",
    "cond_scv": "c^2 of W | W > 0",
    "N_minus_r": "N - r",
    "levels": "l",
    "tail_exact": "exact P(W > t)",
    "tail_two_moment": "approximate P(W > t)",
    "tail_at_100r": "P(W > 100 r)",
}
_OF_TABLE_3 = ("p_empty", "p_wait", "cond_mean_over_r", "cond_second_moment_over_r2", "cond_scv")
_STOPPING_RULE = "the first l at which no measure of the table moves by 0.1%"


@cache
def solution(r: int, load: str) -> RoutingSolution:
    """Return the solution for phases of mean 1."""
    solved = solve(ShortestDelay(Exponential(2 * exact(Decimal(load)) / r), Erlang(r, rate=1)))
    assert isinstance(solved, RoutingSolution)
    return solved


def limit_roots(r: int, load: str) -> NDArray[np.complex128]:
    """Return A_0, A_1, ..., A_r of Lemma 6.3, largest first."""
    polynomial = limits.limit_polynomial().subs({walk.r: r, walk.lam: 2 * float(load) / r})
    roots = np.roots(np.array(sympy.Poly(polynomial, walk.z).all_coeffs(), float))
    return np.asarray(roots[np.lexsort((-roots.real, -abs(roots).round(12)))], complex)


def level_ratio(r: int, load: str, line: int) -> float:
    """Return S(k) of Definition 6.3, for k = ``line``."""
    roots = limit_roots(r, load)
    weights = checks.value(limits.limit_weight(), {walk.z: roots, walk.r: r, walk.lam: 2 * float(load) / r})
    return float((abs(weights / weights[0]) * abs(roots / roots[0]) ** (line - r))[1:].sum())


def index(r: int, load: str) -> int:
    """Return N of Definition 6.3."""
    return next(line for line in count(r) if level_ratio(r, load, line) < 1)


def _measures(r: int, empty: float, waits: float, mean: float, second: float) -> dict[str, float]:
    return {
        "p_empty": empty,
        "p_no_wait": 1 - waits,
        "p_wait": waits,
        "cond_mean_over_r": mean / waits / r,
        "cond_second_moment_over_r2": second / waits / r**2,
        "cond_scv": second * waits / mean**2 - 1,
    }


def measures(r: int, load: str) -> dict[str, float]:
    """Return the measures of Tables 2, 3 and 5."""
    solved = solution(r, load)
    return _measures(r, solved.prob_empty, solved.prob_wait, solved.mean_wait, solved.wait.moment(2))


def _levels(r: int, load: str, n_bar: int, of_table_2: bool) -> int:
    """Follow the steps of Section 9. The paper counts the roots as level 1."""
    sums = (_measures(r, *solution(r, load).truncated_series(depth, n_bar)) for depth in count())
    names = ("p_empty", "p_no_wait") if of_table_2 else _OF_TABLE_3
    return next(
        levels
        for levels, (before, now) in enumerate(pairwise(sums), start=2)
        if all(abs(before[name] / now[name] - 1) < ACCURACY for name in names)
    )


def computed(row: Mapping[str, str]) -> float:
    """Return the value of one entry of a table."""
    r, load, name = int(row["r"]), row["rho"], row["quantity"]
    ways: dict[str, Callable[[], float]] = {
        "A0": lambda: limit_roots(r, load)[0].real,
        "A1": lambda: limit_roots(r, load)[1].real,
        "A1_over_A0": lambda: ways["A1"]() / ways["A0"](),
        "N_minus_r": lambda: index(r, load) - r,
        "levels": lambda: _levels(r, load, int(row["n_bar"]), row["table"] == "2"),
        "tail_exact": lambda: solution(r, load).wait.sf(int(row["t"])),
        "tail_two_moment": lambda: solution(r, load).two_moment_sf(int(row["t"])),
        "tail_at_100r": lambda: solution(r, load).wait.sf(100 * r),
    }
    return ways[name]() if name in ways else measures(r, load)[name]


def _compare(row: Mapping[str, str]) -> Result:
    """Compare a printed entry with the computed value, to the accuracy that the paper claims."""
    value, name = computed(row), row["quantity"]

    def matches(text: str) -> bool:
        if name in ("levels", "N_minus_r"):
            return int(text) == value
        half_a_unit = float(last_place(text)) / 2
        return abs(float(text) - value) <= max(half_a_unit, 0 if row["table"] == "1" else ACCURACY * value)

    methods = {"levels": f"partial sums, with {_STOPPING_RULE}", "N_minus_r": "S(k) from the derived limits"}
    how = (
        "roots of the derived limit equation"
        if row["table"] == "1"
        else "solve, against the paper's stated 0.1%"
    )
    corrected = row["correction"] != "" and matches(row["correction"])
    return Result(matches(row["printed"]), f"{value:.10g}", methods.get(name, how), corrected)


def items() -> Iterator[Item]:
    """Yield every entry of the tables."""
    for row in table("adan-wessels"):
        where = [f"Table {row['table']}", f"r = {row['r']}", f"rho = {row['rho']}"]
        if row["table"] == "2":
            where.append(f"Nbar = {row['n_bar']}")
        if row["t"]:
            where.append(f"t = {row['t']}")
        correction = row["correction"]
        if correction and row["quantity"] == "levels":
            correction += f", if l is {_STOPPING_RULE}, which gives every other l; the paper states no rule"
        yield Item(
            ", ".join([*where, _NAMES[row["quantity"]]]), row["printed"], partial(_compare, row), correction
        )
