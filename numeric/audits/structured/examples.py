"""Examples 4.2 and 4.3, Table 1, and section 6: printed statements against solved models."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import sympy

from derive.laws.phase_type import Coxian, Erlang, Exponential
from derive.models.breakdown import BreakdownQueue
from derive.models.on_off import OnOffQueue
from derive.models.queue import Queue, unlimited_process
from derive.papers.structured import assumptions, equations
from derive.papers.structured.setting import Setting
from derive.processes.groups import stationary
from derive.proofs import vanishes
from derive.values import Expr, Value
from numeric.audits.findings import Item, Result, close, table, table_entry
from numeric.crosscheck.built_in import transitions_of
from numeric.crosscheck.structured.chain import StructuredChain
from numeric.solvers import solve

_T = 0.5
_BATCHES = (0.6, 0.3)
_SOURCE, _SOURCES, _MU = 1.0, 3, 1.25


def _example(rate: Value = 1, first: Value = 6, second: Value = 2) -> Queue:
    """Return the queue of Example 4.3."""
    return Queue(Exponential(rate), Coxian([first, second], [0]), servers=2, batch=[0, 1])


@cache
def _solved(name: str) -> tuple[Any, StructuredChain]:
    arrival, batch = Exponential(0.9), [sympy.Rational(2, 3), sympy.Rational(1, 3)]
    model = {
        "collision": _example(),
        "batches": Queue(arrival, Coxian([2, 3], [0]), servers=2, batch=batch),
        "breakdowns": BreakdownQueue(arrival, Exponential(1), 3, 0.2, 0.8, batch),
        "sources": OnOffQueue([_SOURCE] * _SOURCES, [0.5] * _SOURCES, [1.5] * _SOURCES, Exponential(_MU)),
    }[name]
    return solve(model), StructuredChain(transitions_of(model))


def _numbers(
    place: str, text: str, values: Callable[[], tuple[Expr | complex, ...]], on: str, correction: str = ""
) -> Item:
    """Return an item that compares numbers.

    ``values`` gives the right number, what the printed formula gives, and what its correction gives, if any.
    """

    def run() -> Result:
        right, printed, *corrected = (complex(value).real for value in values())
        same = [close(value, right) for value in (printed, *corrected)]
        return Result(same[0], f"{right:.10g}", f"{on}: as printed it gives {printed:.10g}", any(same[1:]))

    return Item(place, text, run, correction)


def _into_the_boundary() -> tuple[Expr | complex, ...]:
    shape = unlimited_process(_example())
    state = 0, ((1,), (0, 2))
    moves = [(move.jump, rate) for _, move, rate in shape.enabled(state[1])]
    return (
        sum(rate for _, rate in shape.boundary_moves(state)),
        sum(rate for k, rate in moves if -state[0] <= k <= -1),
        sum(rate for k, rate in moves if k < -state[0]),
    )


def _drift_condition() -> tuple[Expr | complex, ...]:
    s = Setting.of(_example())
    (plane,) = s.planes
    jumps = [move.jump * move.rate * stationary(plane.chain)[move.source] for move in plane.chain.moves]
    down, up = sum(x for x in jumps if x < 0), sum(x for x in jumps if x > 0)
    return assumptions.descent(s, plane), down - up, -down - up


def _symbolic_example(part: str) -> Result:
    rate, first, second = sympy.symbols("lambda mu_1 mu_2", positive=True)
    s = Setting.of(_example(rate, first, second))
    square, right = (side(s, s.planes[0]) for side in (equations.discriminant, equations.trace))
    if part == "ergodicity":
        derived = assumptions.descent(s, s.planes[0])
        residuals = [derived - (first * second / (first + second) - rate)]
    elif part == "roots":
        derived = sympy.Tuple(sympy.factor(square), sympy.factor(right))
        roots = -((first - second) ** 2) / (4 * first * second), -sympy.sqrt(rate / (rate + first + second))
        residuals = [side.subs(s.ratio, root) for side, root in zip(derived, roots, strict=True)]
    else:
        s = Setting.of(Queue(Exponential(rate), Erlang(2, first), servers=2, batch=[0, 1]))
        derived = equations.discriminant(s, s.planes[0])
        residuals = [derived - 4 * first**2 * s.ratio ** (2 * s.reach + 1)]
    return Result(all(map(vanishes, residuals)), str(derived), "put in the derived formula, for K = 2")


def _suggested_solution() -> Result:
    """Put (n v + u) w**n in the inner equations: v P(w) = 0, and u P(w) = -w v P'(w)."""
    s = Setting.of(_example())
    own, one = s.matrix(s.planes[0], s.ratio), sympy.eye(2)
    matrix, w = sympy.kronecker_product(own, one) + sympy.kronecker_product(one, own), sympy.Rational(-1, 3)
    v, u = sympy.Matrix([[1, -3, -3, 9]]), sympy.Matrix([[0, -21, -21, 144]]) / 2
    slope, level = (w * v * matrix.diff(s.ratio)).subs(s.ratio, w), matrix.subs(s.ratio, w)
    (found,) = _solved("collision")[0].degeneracies
    corrected = vanishes(v * level) and vanishes(u * level + slope) and found.chain == 2
    return Result(
        vanishes(slope), str(found), f"n_0 times the product leaves {list(slope)} in (3.1)", corrected
    )


@cache
def _table_row(signs: tuple[int, ...], near: str) -> list[Expr]:
    """Return the solution's root nearest to the printed one that solves (3.8), and its factors by (3.7)."""
    s = Setting.of(_example())
    term, factor = (part(s, s.planes[0]) for part in (equations.branch, equations.factor))
    roots = [sympy.Float(root, 40) for root in solve(_example(), digits=40).roots]

    def at(expr: Expr, root: Expr) -> list[Expr]:
        return [expr.subs({s.x[s.i]: sign, s.ratio: root}).evalf(40) for sign in signs]

    root = min((w for w in roots if abs(sympy.Add(*at(term, w))) < 1e-15), key=lambda w: abs(w - float(near)))
    return [root, *map(sympy.re, at(factor, root))]


def _passage(law: str, sign: int = 1) -> tuple[Expr | complex, ...]:
    """Return the chain's P(W > t) for a queue with batches, then (6.3), then the arbitrary job's."""
    solution, chain = _solved("batches")
    weights, roots = np.array([term.weight for term in solution.terms]), solution.roots
    exponents = sum((1 - roots**-k) * rate for k, rate in enumerate(_BATCHES, start=1))
    terms = weights / (1 - roots) * np.exp(sign * _T * exponents)
    arbitrary = terms * -exponents * roots / (1 - roots) / np.dot(_BATCHES, (1, 2))
    return getattr(chain, law).sf(_T), terms.sum(), arbitrary.sum()


def _breakdowns() -> tuple[Expr | complex, ...]:
    solution, chain = _solved("breakdowns")
    low = [(n, m) for n in range(400) for m in range(4)]
    p = np.array([chain.probability((n, m)) for n, m in low])
    not_served = p @ [max(n - m, 0) for n, m in low]
    return not_served, solution.level.mean(), solution.mean_number - solution.model.arrival_rate


def _sources(part: str) -> tuple[Expr | complex, ...]:
    """Return (6.20), (6.21) or (6.22), with the number of jobs as the level and omega(0) = 1."""
    solution, chain = _solved("sources")
    roots, sums, gammas = solution.roots, [], []
    for term in solution.terms:
        omega = np.poly(-np.repeat(term.factors, term.label))
        sums.append(omega @ np.arange(_SOURCES + 1) * _SOURCE / (1 - term.root))
        gammas.append(term.weight / omega.sum() / term.root)
    rate, flows = chain.number_at_arrival.total, np.array(gammas) * sums
    if part == "(6.20)":
        return rate, sum(sums), flows.sum()
    tail = (flows * roots * np.exp(-(1 - roots) * _MU * _T)).sum() / rate
    if part == "(6.22)":
        return chain.wait.sf(_T), tail
    return chain.wait.sf(_T), (flows * roots).sum() / rate - tail, tail


def items() -> Iterator[Item]:
    """List the examples, and the statements that are tested on them."""
    example, batches, sources = "Example 4.3", "two servers, K = 2, t = 0.5", "three sources, t = 0.5"
    yield _numbers(
        "Section 1.2, rate into V",
        "the sum of the rates over k = -n_0, ..., -1",
        _into_the_boundary,
        f"{example}, from (0, 1, 1)",
        "the sum runs over k < -n_0, as in Section 5",
    )
    yield _numbers(
        "Example 1.2",
        "n_0 is the number of jobs waiting in the queue",
        _breakdowns,
        "the mean number not in service, with three servers",
        "n_0 is N - c; where jobs may change server, max(N - m, 0) of the N jobs wait when m servers are "
        "operative",
    )
    yield _numbers(
        "(2.3)",
        "sum over k < 0 of k pi Lambda_k 1 > sum over k > 0 of k pi Lambda_k 1",
        _drift_condition,
        f"the left side less the right for one server of {example}",
        "the left side needs -k for k",
    )
    yield Item("Example 4.2", "F^2 + 4 A D = 4 mu^2 beta_0^(2K+1)", partial(_symbolic_example, "erlang"))
    yield Item(
        f"{example}, ergodicity",
        "lambda < mu_1 mu_2 / (mu_1 + mu_2)",
        partial(_symbolic_example, "ergodicity"),
    )
    yield Item(
        "(4.3)",
        "beta_0a = -(mu_1 - mu_2)^2 / (4 mu_1 mu_2), beta_0b = -sqrt(lambda / (lambda + mu_1 + mu_2))",
        partial(_symbolic_example, "roots"),
    )
    yield Item(
        f"{example}, suggested solution",
        "the missing solutions may be (a n_0 + b) times the product with beta_0 = -1/3",
        _suggested_solution,
        "that forces a = 0; a Jordan chain (-1/3)^n_0 (n_0 (1, -3, -3, 9) + (0, -21/2, -21/2, 72)) solves "
        "(3.1)",
    )
    for row in table("structured_table1"):
        signs = int(row["x_1"]), int(row["x_2"])
        for i, name in enumerate(("beta_0", "beta_1", "beta_2")):
            yield table_entry(
                f"Table 1, x = {signs}, root {row['beta_0']}, {name}",
                row[name],
                partial(lambda signs, near, i: _table_row(signs, near)[i], signs, row["beta_0"], i),
                "the solution's root that solves (3.8) for these signs, and (3.7)",
            )
    yield _numbers(
        "(6.1) and Example 6.4",
        "F(t) is P(W > t) for the waiting time W of a customer",
        partial(_passage, "wait"),
        batches,
        "for K >= 2 it is the wait of the first job of a batch; for an arbitrary job, weight term j by r_j "
        "beta_0j / ((1 - beta_0j) sum_k k lambda_k), with -r_j its exponent",
    )
    yield _numbers(
        "(6.3)",
        "F(t) = sum_j gamma_j omega_j 1 / (1 - beta_0j) exp(t sum_i (1 - beta_0j^-i) lambda_i)",
        lambda: _passage("first_passage")[:2],
        batches,
    )
    yield _numbers(
        "(6.17)",
        "the exponent is -t ((1 - 1/beta_0j) lambda_1 + (1 - 1/beta_0j^2) lambda_2)",
        lambda: (*_passage("first_wait", -1)[:2], _passage("first_wait")[1]),
        batches,
        "drop the leading minus, as in (6.3)",
    )
    yield _numbers(
        "(6.20)",
        "1/N = sum_j sum_k omega_j(k) k lambda / (1 - beta_0j)",
        partial(_sources, "(6.20)"),
        "the mean rate of arrivals from three sources",
        "term j needs the factor gamma_j",
    )
    yield _numbers(
        "(6.21)",
        "P(W > t) = sum a(n_0, m) F(t), where F is an Erlang-n_0 distribution",
        partial(_sources, "(6.21)"),
        sources,
        "F is the survival function of that distribution, not its distribution function",
    )
    yield _numbers(
        "(6.22)",
        "P(W > t) = N sum_j gamma_j sum_m omega_j(m) m lambda beta_0j exp(-(1 - beta_0j) mu t) / (1 - "
        "beta_0j)",
        partial(_sources, "(6.22)"),
        sources,
    )
