"""Statements in the paper's text that can be put to a test."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import sympy

from derive.derivations import derivation
from derive.methods.compensation import formulas
from derive.methods.compensation.walk import alpha, beta, lam, r
from numeric.audits.findings import Item, Result
from numeric.audits.shortest_delay.results import ACCURACY, index, level_ratio, measures, solution

_LOADS = ("0.001", "0.1", "0.5", "0.9", "0.999")


def _product_of_roots() -> Result:
    products = {
        order: (-1) ** (order + 1) * sympy.Poly(formulas.kernel().subs(r, order), alpha).monic().TC()
        for order in range(1, 7)
    }
    return Result(
        all(found == (-1) ** order * lam * beta**order for order, found in products.items()),
        f"{products[2]} for r = 2".replace("**", "^"),
        "the constant term of the derived kernel, for r = 1 to 6",
        all(found == (-beta) ** (order + 1) * lam for order, found in products.items()),
    )


def _rates_in_the_strip() -> Result:
    order, load = 2, "0.9"
    nodes = solution(order, load).tree(8)
    last = [sum(abs(node.strip[0]) for node in nodes if len(node.path) == 2 + level) for level in (7, 8)]
    ratio = last[1] / last[0]
    printed, corrected = level_ratio(order, load, 0), level_ratio(order, load, order)
    return Result(
        math.isclose(ratio, printed, rel_tol=ACCURACY),
        f"levels shrink by {ratio:.6f}; the sum of R_j(m) is {printed:.6f}, and of R_j(m + r) "
        f"{corrected:.6f}",
        "levels 7 and 8 of the trees at (m, n) = (0, 0), for r = 2 and rho = 0.9",
        math.isclose(ratio, corrected, rel_tol=ACCURACY),
    )


def _degenerate_node() -> Result:
    nodes = solution(2, "0.811173880496483").tree(1)
    starts, children = ([node.alpha for node in nodes if len(node.path) == size] for size in (2, 3))
    gap, shared = min((abs(child - start), abs(start)) for child in children for start in starts)
    return Result(
        gap < 1e-9, f"alpha = {shared:.7f} is both", "the trees for r = 2 and rho = 0.811173880496483"
    )


def _iteration() -> Result:
    order, rate, sigma = 3, 0.4, 2
    kappa = -(2 + rate)

    def limit(sign: int) -> complex:
        gamma = 0j
        for _ in range(2000):
            gamma = (sign * rate / (kappa + sigma * gamma) + 0j) ** (1 / order)
        return gamma

    printed, corrected = (
        abs(sigma * g ** (order + 1) + kappa * g**order + rate) for g in (limit(1), limit(-1))
    )
    return Result(
        printed < 1e-12,
        f"the limit leaves {printed:.3g} in (5.17), and with the minus sign {corrected:.0e}",
        "iterated for r = 3, lambda = 0.4 and sigma = 2",
        corrected < 1e-12,
    )


def _last_index() -> Result:
    order, levels = 3, 3
    last = sum(node.path[:2] == (0, 0) for node in solution(order, "0.5").tree(levels - 1)) - 1
    return Result(
        last == (order ** (levels - 1) - order) // (order - 1),
        f"the last node has the index {last}",
        "one tree of l = 3 levels for r = 3",
        last == (order**levels - order) // (order - 1),
    )


def _monotone() -> Result:
    names, orders = ("cond_mean_over_r", "cond_second_moment_over_r2"), (1, 2, 3, 4, 5, 10)
    rises = [
        measures(more, load)[name] > measures(fewer, load)[name]
        for load in _LOADS[1:4]
        for fewer, more in pairwise(orders)
        for name in names
    ]
    means = ", ".join(f"{measures(order, '0.9')[names[0]]:.4g}" for order in orders)
    evidence = "both moments for r = 1, 2, 3, 4, 5 and 10, at rho = 0.1, 0.5 and 0.9"
    return Result(all(rises), f"at rho = 0.9 the mean is {means}", evidence, not any(rises))


def _order_of_table_5() -> Result:
    four, five = (measures(order, "0.999")["cond_mean_over_r"] for order in (4, 5))
    holds, corrected = (math.isclose(found, 300.1, rel_tol=ACCURACY) for found in (four, five))
    return Result(
        holds, f"{four:.1f} for r = 4 and {five:.1f} for r = 5", "the row's mean of 300.1", corrected
    )


def _usual_index() -> Result:
    small, large = (
        np.mean([index(order, load) == order for order in orders for load in _LOADS])
        for orders in (range(1, 6), range(28, 41))
    )
    return Result(
        bool(small > 0.5 and large > 0.5),
        f"N = r in {small:.0%} of the cases with r <= 5, and in {large:.0%} of those with 28 <= r <= 40",
        f"Definition 6.3 at rho = {', '.join(_LOADS)}",
        bool(small > 0.5 and large == 0),
    )


def _conjecture() -> Result:
    step = derivation(solution(2, "0.5").model)["index_bound"]
    worst = max(level_ratio(order, load, order + 1) for order in range(1, 41) for load in _LOADS)
    evidence = f"step index_bound is {step.status} for every r; up to r = 40, S(r + 1) is at most {worst:.3f}"
    return Result(step.status == "proved" and worst < 2 / 3, "S(r + 1) < 2/3", evidence)


def items() -> Iterator[Item]:
    """Yield the remarks."""
    yield Item(
        "Before Lemma 3.2",
        "the product of the r + 1 roots alpha is (-1)^r lambda beta^r",
        _product_of_roots,
        "it is (-1)^(r+1) lambda beta^(r+1)",
    )
    yield Item("Section 6, degeneration", "a node of a tree can itself be a feasible alpha", _degenerate_node)
    yield Item(
        "Proof of Theorem 6.1",
        "for n < r the tree has the rates R_j(m)",
        _rates_in_the_strip,
        "the rates are R_j(m + r); the theorem's range m >= N - r is right",
    )
    yield Item(
        "Section 8, the iteration for (5.17)",
        "gamma = phi (lambda/(kappa + sigma gamma))^(1/r)",
        _iteration,
        "gamma = phi (-lambda/(kappa + sigma gamma))^(1/r)",
    )
    yield Item(
        "Section 9 (i)",
        "for n < r, the l levels are the indices i up to (r^(l-1) - r)/(r - 1)",
        _last_index,
        "they go up to (r^l - r)/(r - 1)",
    )
    yield Item(
        "After Table 3",
        "the normalised moments of W | W > 0 decrease in 1/r",
        _monotone,
        "they increase in 1/r",
    )
    yield Item(
        "Before Table 5", "the second row is for Erlang-4 service", _order_of_table_5, "it is for Erlang-5"
    )
    yield Item(
        "Section 10, the usual N",
        "N is usually r",
        _usual_index,
        "that is so for small r; from r = 28 on it was r + 1 at every load tried",
    )
    yield Item("Section 10, the conjecture", "N <= r + 1", _conjecture)
