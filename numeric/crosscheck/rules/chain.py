"""The Markov chain of a ``Process``, built from its rules alone and cut off at a ceiling.

It has its own evaluator, and knows nothing of boundaries, phases or repeating levels. A jump above the
ceiling restarts in the likeliest state. The ceiling is doubled until a quantity no longer changes.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import Any, TypeAlias

import mpmath
import numpy as np
import scipy.sparse
import sympy
from flint import arb
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from derive.text.rules import Rules
from derive.values import Expr
from numeric.crosscheck.agreement import mp
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.subject import Undecided

State: TypeAlias = tuple[int, ...]
Program: TypeAlias = Callable[[State], Any]

MOST_STATES = 600_000
_MOST_PRODUCTS = 3e7

_SIGNS = {"==": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}


def _compare(a: Any, b: Any) -> int:
    gap = a + -b  # mpmath adds a fraction, but cannot be taken from one
    return (gap > 0) - (gap < 0)


def _number(value: Expr) -> Any:
    if value.is_Rational:
        return int(value) if value.is_Integer else Fraction(value.p, value.q)
    return mp(value)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, int) and not isinstance(base, mpmath.mpf) and abs(exponent) < 100:
        return Fraction(base) ** exponent if exponent < 0 else base**exponent
    return mpmath.power(base, exponent)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": _power,
    "Min": lambda *xs: reduce(lambda a, b: a if _compare(a, b) < 0 else b, xs),
    "Max": lambda *xs: reduce(lambda a, b: a if _compare(a, b) > 0 else b, xs),
    "Abs": abs,
    "floor": lambda x: int(mpmath.floor(x)) if isinstance(x, mpmath.mpf) else math.floor(x),
    "ceiling": lambda x: int(mpmath.ceil(x)) if isinstance(x, mpmath.mpf) else math.ceil(x),
    "Indicator": int,
}


def _decides(part: Program, state: State, wanted: bool) -> bool:
    try:
        return bool(part(state)) == wanted
    except ZeroDivisionError:  # as in "n > 0 and 1/n < x", where another part decides
        return False


def program(expr: Expr, variables: Sequence[Expr]) -> Program:
    """Return an expression or a condition as a function of the state: exact if rational, else in mpmath."""
    if expr in variables:
        return operator.itemgetter(variables.index(expr))
    if expr in (sympy.true, sympy.false) or not expr.args:
        value = _number(expr) if isinstance(expr, sympy.Expr) else bool(expr)
        return lambda _: value
    parts, name = [program(part, variables) for part in expr.args], type(expr).__name__
    if expr.is_Relational:
        (left, right), signs = parts, _SIGNS[expr.rel_op]
        return lambda state: _compare(left(state), right(state)) in signs
    if name in ("And", "Or"):
        return lambda state: any(_decides(part, state, name == "Or") for part in parts) == (name == "Or")
    function = _FUNCTIONS.get(name) or (
        lambda *xs: _number(expr.func(*(sympy.sympify(x, strict=True) for x in xs)))
    )
    return lambda state: function(*[part(state) for part in parts])


def thresholds(*exprs: Expr) -> Iterator[int]:
    """Yield the sizes of the numbers that some expressions compare with."""
    for expr in exprs:
        for part in expr.atoms(sympy.core.relational.Relational, sympy.Min, sympy.Max, sympy.Abs):
            yield from (int(abs(number)) for number in part.atoms(sympy.Rational))


class Transitions:
    """The rules as functions of a state."""

    def __init__(self, rules: Rules) -> None:
        names = rules.state
        self.start = tuple(int(variable.low) for variable in rules.variables)
        self.axis = next((i for i, variable in enumerate(rules.variables) if variable.high is None), None)
        self._rules = [
            (
                program(r.condition, names),
                program(r.rate, names),
                [program(dict(r.updates).get(x, x), names) for x in names],
            )
            for r in rules.rules
        ]
        parts = (x for rule in rules.rules for x in (rule.condition, rule.rate, *dict(rule.updates).values()))
        self.threshold = max([abs(self.start[self.axis or 0]), *thresholds(*parts)])
        """A guess at the level below which the rules may still change."""
        self._digits = mpmath.mp.dps + 30
        self.moves = cache(self._moves)

    def _moves(self, state: State) -> dict[State, Any]:
        found: dict[State, Any] = {}
        for holds, rate_of, updates in self._rules:
            if holds(state) and (rate := rate_of(state)) != 0:
                target = tuple(round(update(state)) for update in updates)
                found[target] = found[target] + rate if target in found else rate
        found.pop(state, None)
        return found

    def cut_off(self, ceiling: float, restart: State) -> tuple[list[State], list[dict[int, Any]], set[State]]:
        """Return the closed class below a ceiling, its rates, and the states that jump above it."""
        states, numbers, rows, cut = [restart], {restart: 0}, [], set()
        with mpmath.workdps(self._digits):
            for state in states:
                row: dict[int, Any] = {}
                for target, rate in self.moves(state).items():
                    if self.axis is not None and target[self.axis] > ceiling:
                        target = restart
                        cut.add(state)
                    if (number := numbers.setdefault(target, len(states))) == len(states):
                        states.append(target)
                    row[number] = row[number] + rate if number in row else rate
                rows.append(row)
                if len(states) > MOST_STATES:
                    raise Undecided(f"the chain would need more than {MOST_STATES:,} states")
        sources = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
        targets = np.array([target for row in rows for target in row], int)
        links = scipy.sparse.csr_array((np.ones(len(sources)), (sources, targets)), (len(rows),) * 2)
        count, labels = connected_components(links, connection="strong")
        closed = np.setdiff1d(np.arange(count), labels[sources[labels[sources] != labels[targets]]])
        if len(closed) > 1:
            raise Undecided("the chain that is built from the rules has several closed classes")
        members = np.flatnonzero(labels == closed[0]).tolist()
        places = {number: place for place, number in enumerate(members)}
        kept = [{places[j]: rate for j, rate in rows[i].items() if j != i} for i in members]
        return [states[i] for i in members], kept, cut


def precise(value: Any) -> arb:
    """Return an exact number, or mpmath's, as python-flint's."""
    return arb(value.numerator) / value.denominator if isinstance(value, Fraction) else arb(value)


def by_state_reduction(rows: Sequence[dict[int, Any]]) -> list[Number]:
    """Return the steady state with python-flint. The state that was found last is removed first."""
    out = [{j: precise(rate) for j, rate in row.items()} for row in rows]
    into: list[list[int]] = [[] for _ in rows]
    for i, row in enumerate(out):
        for j in row:
            into[j].append(i)
    totals, work = [arb(1)] * len(rows), 0
    for k in range(len(rows) - 1, 0, -1):
        lower = [(j, rate.mid()) for j, rate in out[k].items() if j < k]
        totals[k], into[k] = sum((rate for _, rate in lower), arb(0)).mid(), [i for i in into[k] if i < k]
        work += len(lower) * len(into[k])
        if work + len(lower) * len(into[k]) * k / 10 > _MOST_PRODUCTS:
            raise Undecided("the chain is too wide to solve with more bits")
        for i in into[k]:
            row = out[i]
            share = row[k].mid() / totals[k]
            for j, rate in lower:
                if j not in row:
                    into[j].append(i)
                row[j] = row.get(j, 0) + share * rate
    chances = [arb(1)]
    for k in range(1, len(rows)):
        chances.append((sum(chances[i] * out[i][k] for i in into[k]) / totals[k]).mid())
    total = sum(chances)
    return [chance / total for chance in chances]


def by_inverse_iteration(rows: Sequence[dict[int, Any]], seed: int | None) -> list[Number]:
    """Return the steady state in float64. With a seed, each rate is moved by a rounding."""
    if (size := len(rows)) == 1:
        return [1.0]
    sources = np.repeat(np.arange(size), [len(row) for row in rows])
    targets = [target for row in rows for target in row]
    rates = np.array([float(rate) for row in rows for rate in row.values()])
    if seed:
        rates *= 1 + 4e-16 * np.random.default_rng(seed).standard_normal(len(rates))
    leaving = np.bincount(sources, rates, size)
    flows = scipy.sparse.csc_array((rates / leaving[sources], (targets, sources)), (size, size))
    system = scipy.sparse.eye_array(size, format="csc") * (1 + 1e-14) - flows
    solve = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    visits = np.ones(size)
    for _ in range(40):
        visits = solve(visits)
        visits /= visits.sum()
    return list((visits / leaving / (visits / leaving).sum()).tolist())
