"""Trials of a statement on a small queue, whose Markov chain is solved without any product form."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.configurations import Configuration, Groups, blocks, configurations, shape_of
from derive.laws import PhaseLaw
from derive.values import Expr

DIGITS = 9
LOAD = sympy.Rational(7, 10)
LEVELS = 4
"""How many levels with all servers busy a trial looks at."""

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: lambda base, exponent: (base + 0j) ** exponent,
    sympy.exp: cmath.exp,
    sympy.Abs: abs,
    sympy.binomial: np.vectorize(lambda n, k: math.comb(n, k) if k >= 0 else 0),
    sympy.factorial: np.vectorize(math.factorial),
    sympy.KroneckerDelta: lambda i, j: int(i == j),
}


def value(expr: Expr, known: Mapping[Any, Any]) -> Any:
    """Evaluate a statement's side as it is written.

    ``known`` gives numbers or arrays for symbols, and callables for functions and subscripted letters.
    """
    if expr in known:
        return known[expr]
    if isinstance(expr, sympy.Sum | sympy.Product):
        *inner, (index, low, high) = expr.limits
        body = expr.func(expr.function, *inner) if inner else expr.function
        terms = (value(body, {**known, index: i}) for i in range(value(low, known), value(high, known) + 1))
        return sum(terms) if isinstance(expr, sympy.Sum) else math.prod(terms)
    if expr.is_Indexed:
        return known[expr.base](*(value(index, known) for index in expr.indices))
    if expr.is_Atom:
        return int(expr) if expr.is_Integer else complex(expr)
    return (known.get(expr.func) or _FUNCTIONS[expr.func])(*(value(part, known) for part in expr.args))


def coefficients(polynomial: Expr, known: Mapping[Any, Any], z: Expr, size: int, degree: int) -> Any:
    """Return the array of coefficients of a polynomial in ``z[1], ..., z[size]``.

    They are the discrete Fourier transform of its values at roots of unity.
    """
    grid = np.meshgrid(*[roots_of_unity(degree + 1)] * size, indexing="ij")
    return np.fft.fftn(value(polynomial, {**known, z: lambda j: grid[j - 1]}), norm="forward")


def roots_of_unity(order: Expr) -> list[complex]:
    """Return them in order, from 1."""
    return list(np.exp(2j * np.pi * np.arange(int(order)) / int(order)))


def agree(found: Any, expected: Any) -> bool:
    """Say whether numbers or arrays agree to ``DIGITS`` digits of the largest entry."""
    return bool(np.max(np.abs(np.subtract(found, expected))) <= 10.0**-DIGITS * np.max(np.abs(expected)))


def holds(statement: Expr, known: Mapping[Any, Any]) -> bool:
    """Say whether the sides of an equation agree."""
    return agree(value(statement.rhs, known), value(statement.lhs, known))


def fitted(rows: Any, expected: Any) -> NDArray[np.complex128] | None:
    """Return the weights that combine the columns into ``expected``, if there is exactly one such set."""
    sizes = np.linalg.norm(rows, axis=0)
    weights, _, rank, _ = np.linalg.lstsq(np.divide(rows, sizes), np.asarray(expected, dtype=complex))
    unique = rank == len(sizes) < len(expected)
    return np.asarray(weights / sizes) if unique and agree(np.dot(rows, weights / sizes), expected) else None


class State(NamedTuple):
    """The number of jobs, the arrival phase, and the busy servers in each phase."""

    jobs: int
    phase: int
    servers: Configuration


class SmallQueue:
    """The Markov chain of a queue with phase-type laws and numbers for all its parameters."""

    def __init__(self, arrival: PhaseLaw, groups: Groups) -> None:
        self._arrival, self._groups = arrival, groups
        self.servers = sum(int(count) for _, count in groups)
        self.top = self.servers + LEVELS - 1

    def states(self, jobs: int) -> list[State]:
        """Return the states with this many jobs."""
        busy = configurations(shape_of(self._groups), min(jobs, self.servers))
        return [State(jobs, *rest) for rest in product(range(int(self._arrival.phases)), busy)]

    @property
    def saturated(self) -> list[State]:
        """The states of the first few levels with all servers busy."""
        return [state for jobs in range(self.servers, self.top + 1) for state in self.states(jobs)]

    @cached_property
    def _generator(self) -> dict[tuple[int, int], NDArray[np.float64]]:
        """The blocks of rates from one number of jobs to another."""

        def floats(matrix: Any) -> NDArray[np.float64]:
            array = np.zeros(matrix.shape)
            for place, entry in matrix.todok().items():
                array[place] = entry
            return array

        service = [[floats(block) for block in blocks(self._groups, n)] for n in range(self.servers + 1)]
        between = floats(self._arrival.subgenerator)
        arrive = np.outer(np.array(self._arrival.exit_rates, float), np.array(self._arrival.starts, float))
        found, stay = {}, np.eye(len(between))
        for n in range(self.top + 2):
            moves, finish, start = service[min(n, self.servers)]
            same = np.eye(len(moves))
            found[n, n] = np.kron(between, same) + np.kron(stay, moves)
            found[n, n + 1] = np.kron(arrive, start if n < self.servers else same)
            found[n, n - 1] = np.kron(stay, finish if n <= self.servers else finish @ service[-2][2])
        return found

    def net_inflow(self, p: Callable[[State], float], jobs: int) -> NDArray[np.float64]:
        """Return the rate in minus the rate out, for each state of a level and any function ``p``."""
        near = (n for n in (jobs - 1, jobs, jobs + 1) if n >= 0)
        return np.asarray(sum(np.dot([p(s) for s in self.states(n)], self._generator[n, jobs]) for n in near))

    def _ratio(self, n: int, above: Any) -> NDArray[np.float64]:
        """Return R_n with p_n = p_(n-1) R_n, given R_(n+1)."""
        staying = self._generator[n, n] + above @ self._generator[n + 1, n]
        return -np.linalg.solve(staying.T, self._generator[n - 1, n].T).T

    @cached_property
    def rate_matrix(self) -> NDArray[np.float64]:
        """R, with p_(n+1) = p_n R once all servers are busy."""
        ratio = np.zeros_like(self._generator[self.top, self.top])
        for _ in range(5000):
            before, ratio = ratio, self._ratio(self.top, ratio)
            if np.abs(ratio - before).max() < 1e-15:
                break
        return ratio

    @cached_property
    def _levels(self) -> list[NDArray[np.float64]]:
        ratios = [self.rate_matrix]
        for n in range(self.servers, 0, -1):
            ratios.append(self._ratio(n, ratios[-1]))
        empty = self._generator[0, 0] + ratios[-1] @ self._generator[1, 0]
        levels = [np.abs(np.linalg.svd(empty.T)[2][-1])]
        while len(levels) <= self.top + 1 or levels[-1].sum() > 1e-20 * levels[self.servers].sum():
            levels.append(levels[-1] @ ratios[max(self.servers + 1 - len(levels), 0)])
        total = sum(level.sum() for level in levels)
        return [level / total for level in levels]

    @cached_property
    def probability(self) -> dict[State, float]:
        """The steady-state probabilities, up to the last level that a trial looks at."""
        return {
            s: p for n in range(self.top + 1) for s, p in zip(self.states(n), self._levels[n], strict=True)
        }

    def number(self, change: int = 0) -> NDArray[np.float64]:
        """Return the law of the jobs at any time (0), before arrivals (1) or after departures (-1)."""
        if change == 0:
            return np.array([level.sum() for level in self._levels])
        rates = (
            self._generator[min(n, self.top), min(n, self.top) + change] for n in range(len(self._levels))
        )
        flows = np.array([(level @ rate).sum() for level, rate in zip(self._levels, rates, strict=True)])
        return np.asarray(flows[1 if change < 0 else 0 :] / flows.sum())


def arbitrary() -> Callable[[Any], float]:
    """Return a function with no structure: a linear identity that holds for it holds for all."""
    table: defaultdict[Any, float] = defaultdict(np.random.default_rng(0).random)
    return table.__getitem__
