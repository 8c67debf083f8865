"""What ``solve`` returns for ``ShortestDelay``."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError, PrecisionError, UnsupportedError
from numeric.answers import Arguments, Points
from numeric.compensation import tree, waiting
from numeric.compensation.problems import APPROXIMATE, RoutingProblem, a_state, option
from numeric.compensation.steady_state import RoutingSteadyState
from numeric.compensation.truncation import Truncation
from numeric.precision.adaptive import AdaptivePrecision
from numeric.precision.arithmetic import Array
from numeric.separation.factored.laws import needs_roots
from numeric.solution import Solution
from numeric.steady_state import Problem, SteadyState


class Node(NamedTuple):
    """One node of a tree of compensation terms. The probabilities are sums over all nodes.

    It adds ``alpha**m * (weight * beta**(n - r) + parent_weight * parent_beta**(n - r))`` to p(m, n) for
    n >= r, and ``alpha**m * strip[n]`` for n < r. ``path`` is the label of its root, followed by a
    branch from 0 to r - 1 for each level below it.
    """

    path: tuple[int, ...]
    alpha: Any
    beta: Any
    weight: Any
    parent_beta: Any
    parent_weight: Any
    strip: tuple[Any, ...]


class Approximation(NamedTuple):
    """Measures from a partial sum of the series. They are not the model's, and no digit is promised."""

    prob_empty: Any
    prob_wait: Any
    mean_wait: Any
    second_moment_of_wait: Any


def _with_trees(solved: SteadyState) -> RoutingSteadyState:
    if not isinstance(solved, RoutingSteadyState):
        needs_roots("the series")
    return solved


class RoutingSolution(Solution):
    """The steady state of ``ShortestDelay``, with its trees of compensation terms."""

    def __init__(self, problem: Problem, digits: int | None) -> None:
        super().__init__(problem, digits)
        assert isinstance(problem.fallback, RoutingProblem)
        self._routing = problem.fallback
        if (self._routing.depth, self._routing.n_bar) != (None, None):
            self._answers.precision.any_run(self._check_options)

    def _check_options(self, solved: SteadyState) -> None:
        assert isinstance(solved, RoutingSteadyState)
        depth, n_bar, bits = self._routing.depth, self._routing.n_bar, (self.digits + 2) * np.log2(10)
        if (
            depth is not None
            and n_bar is not None
            and (n_bar == solved.r or solved.decay.truncation(depth, n_bar).bits < bits)
        ):
            raise PrecisionError(
                f"depth = {depth} and n_bar = {n_bar} leave out too much of the series for {self.digits} "
                f"digits: take n_bar = {solved.decay.for_depth(depth, bits).n_bar}, or leave one of them "
                f"out. {APPROXIMATE}"
            )
        self._routing.limit_solve(*solved.truncation[:2])

    def _series_only(self, what: str) -> None:
        if self._routing.process.jockeying:
            raise UnsupportedError(f"with jockeying the solution is the finite sum in terms, with no {what}")

    @cached_property
    def _truncation(self) -> Truncation:
        self._series_only("series to cut off")
        return self._answers.precision.any_run(lambda solved: _with_trees(solved).truncation)

    @property
    def depth(self) -> int:
        """The levels of the trees that are summed below their roots. A number that needs more gets more."""
        return self._truncation.depth

    @property
    def n_bar(self) -> int:
        """The series gives the states with m + n >= n_bar or m >= n_bar - r; the others are solved for."""
        return self._truncation.n_bar

    def probabilities(self, states: Sequence[object]) -> Any:
        """Return the fractions of time in states (m, n), as an array. With jockeying, n > r never occurs.

        Raises:
            InputError: If a state is not a pair of integers, 0 or more.
        """
        pairs, problem = [a_state(state) for state in states], self._routing
        known = np.array(
            [0 if problem.process.jockeying and n > problem.r else np.nan for _, n in pairs], float
        )
        return self._answers.at(
            known,
            lambda solved, places: solved.probabilities([pairs[place] for place in places]),
            "a state's probability",
            known.shape,
        )

    def tree(self, depth: int | None = None) -> tuple[Node, ...]:
        """Return the nodes of all the trees, level by level, down to ``depth`` levels below the roots.

        Args:
            depth: By default the solution's own depth, or 1 if it needs none.

        Raises:
            UnsupportedError: With jockeying, where there are no trees.
            TooLargeError: If the trees have too many nodes.
        """
        self._series_only("trees")
        problem = self._routing
        levels = option(depth, "depth", 0)
        levels = max(1, self.depth) if levels is None else levels
        problem.limit_trees(levels)

        @cache
        def term_sets(solved: RoutingSteadyState) -> list[tree.Terms]:
            k, first = solved.coefficients, solved.first
            roots = first._replace(weight=k * first.weight, strip=k[..., None] * first.strip)
            return tree.grow(solved.walk, roots, levels)

        def columns(level: int, given: SteadyState) -> Array:
            solved = _with_trees(given)
            own, strip = term_sets(solved)[2 * level], term_sets(solved)[2 * level].strip
            found = [solved.arithmetic.exp(own.log_alpha), own.beta, own.weight]
            if level:
                inherited = term_sets(solved)[2 * level - 1]
                found, strip = [*found, inherited.beta, inherited.weight], strip + inherited.strip
            return np.concatenate([*found, *np.moveaxis(strip, -1, 0)], -1)

        labels = self._answers.precision.any_run(lambda solved: _with_trees(solved).starts.turns).T.tolist()
        zero, nodes = self._answers.publish(0.0), []
        for level in range(levels + 1):
            paths = [(*label, *way) for label in labels for way in product(range(problem.r), repeat=level)]
            flat = self._column(partial(columns, level), "a node", may_vanish=False)
            for place, path in enumerate(paths):
                alpha, beta, weight, *rest = flat[place :: len(paths)]
                parent_beta, parent_weight, *strip = rest if level else (zero, zero, *rest)
                nodes.append(Node(path, alpha, beta, weight, parent_beta, parent_weight, tuple(strip)))
        return tuple(nodes)

    def two_moment_sf(self, t: Points) -> Any:
        """Return the approximation of P(W > t) from P(W > 0) and two moments of the wait (Table 4).

        Args:
            t: A time, or an array of times.

        Raises:
            UnsupportedError: If a positive wait has a squared coefficient of variation of 1/2 or less.
        """
        answers, given = self._answers, Arguments(t, "t")
        if (
            answers.precision.sign(
                lambda solved: 2 * waiting.squared_variation(solved.wait) - 1, "the fit", 1
            )
            <= 0
        ):
            raise UnsupportedError(
                "the two-moment approximation needs a positive wait whose squared coefficient of variation "
                "is above 1/2; wait.sf gives the exact value"
            )
        return answers.at(
            given.outside(1, 0),
            lambda solved, places: waiting.two_moment_sf(
                solved.wait, given.numbers(solved.arithmetic, places)
            ),
            "two_moment_sf",
            given.shape,
        )

    def truncated_series(self, depth: int, n_bar: int) -> Approximation:
        """Return the measures of the partial sum of Section 9, which approximate the model's.

        Args:
            depth: The levels of the trees below their roots, which is the paper's l less one.
            n_bar: The line m + n = n_bar from which the series is used; r or more.

        Raises:
            InputError: If either is not an integer in its range.
            UnsupportedError: With jockeying, where there is no series.
        """
        self._series_only("series to cut off")
        problem = RoutingProblem(self._routing.model, self._routing.max_terms, depth, n_bar)
        if problem.depth is None or problem.n_bar is None:
            raise InputError("truncated_series needs both a depth and an n_bar")
        cut = Truncation(problem.depth, problem.n_bar)
        precision = AdaptivePrecision(
            lambda A: RoutingSteadyState(problem, A, cut),
            self.digits,
            problem.hardware,
            True,
            problem.spare_bits,
        )

        def measures(solved: RoutingSteadyState, places: Array) -> Array:
            found = solved.prob_empty, solved.prob_wait, solved.wait.moment(1), solved.wait.moment(2)
            return np.stack([np.asarray(x) for x in found], -1)[..., places]

        return Approximation(
            *map(self._answers.publish, precision.values(measures, 4, "the truncated series"))
        )
