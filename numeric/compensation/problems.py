"""A ``ShortestDelay`` model as a problem: its options, its limits, and where its series is cut."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from derive import values
from derive.errors import InputError
from derive.methods.compensation.assumptions import confirm
from derive.models.base import Model
from derive.processes.quadrant import QuadrantWalk
from numeric.compensation.steady_state import RoutingSteadyState
from numeric.compensation.truncation import Decay, Truncation, nodes, unknowns, work
from numeric.compensation.walk import kernels
from numeric.kernels.formula import Formula
from numeric.precision.arithmetic import FLOAT, Arithmetic, Hardware, bits_below_one
from numeric.steady_state import Problem

_SLACK_BITS = 4
"""The series is cut where its error is this many bits above a rounding."""

_FOR_THE_BULK, _BULK_BITS = Hardware(), 42
"""In light traffic the first solve takes a smaller n_bar, which is enough for the likely states.

Its perturbed copies are moved by the error of that truncation, so any other quantity goes on to a full solve.
"""

APPROXIMATE = "solution.truncated_series(depth, n_bar) gives the paper's approximation for any two values"


def option(value: object, name: str, least: int) -> int | None:
    """Return a whole number that the user may have left out."""
    if value is None:
        return None
    given = values.exact(value, name)
    if not given.is_Integer or given < least:
        raise InputError(f"{name} must be an integer, {least} or more, not {values.show(given)}")
    return int(given)


def a_state(state: object) -> tuple[int, int]:
    """Return a user's state as two integers."""
    pair = values.entries(state, "a state (m, n)")
    counts = [values.exact(count, "an entry of a state (m, n)") for count in pair]
    if len(counts) != 2 or not all(count.is_Integer and count >= 0 for count in counts):
        raise InputError(
            f"a state is a pair (m, n) of integers, 0 or more: the phases of work in the shorter queue, and "
            f"how many more the longer holds; not {state!r}"
        )
    return int(counts[0]), int(counts[1])


class RoutingProblem(Problem):
    """A ``ShortestDelay`` model, with the user's ``depth`` and ``n_bar`` if there are any."""

    process: QuadrantWalk
    perturbs_itself = True

    def __init__(
        self, model: Model, max_terms: int, depth: object = None, n_bar: object = None, **others: Any
    ) -> None:
        super().__init__(model, max_terms)
        if others:
            raise InputError(f"ShortestDelay takes the options depth and n_bar, but no {next(iter(others))}")
        self.r = int(self.process.phases)
        self.limit(nodes(self.r, 0), "starting values")
        confirm(self.process)
        self.depth, self.n_bar = option(depth, "depth", 0), option(n_bar, "n_bar", self.r)
        if self.process.jockeying and (depth, n_bar) != (None, None):
            raise InputError(
                "with jockeying the solution is a finite sum, so there is no depth or n_bar to set"
            )
        self.limit_solve(self.depth or 0, self.n_bar or self.r)
        # In light traffic a probability can lie below the terms that sum to it by the square of the load.
        self.spare_bits = 2 * bits_below_one(self.process.load)
        if self.spare_bits > 60:
            self.hardware = ()
        elif self.spare_bits and not self.process.jockeying and (depth, n_bar) == (None, None):
            self.hardware = (_FOR_THE_BULK, FLOAT)

    @property
    def options(self) -> dict[str, int | None]:
        return super().options | {"depth": self.depth, "n_bar": self.n_bar}

    @property
    def kernels(self) -> Mapping[str, Formula]:
        return kernels(self.r)._asdict()

    def steady_state(self, arithmetic: Arithmetic) -> RoutingSteadyState:
        return RoutingSteadyState(self, arithmetic)

    def truncation(self, decay: Decay, A: Arithmetic) -> Truncation:
        """Return a truncation whose error is as small as a rounding, or is added to the perturbed copies."""
        if A is _FOR_THE_BULK:
            return decay.for_bulk(_BULK_BITS + self.spare_bits)
        bits = A.bits - _SLACK_BITS
        if self.n_bar is None:
            return decay.cheapest(bits) if self.depth is None else decay.for_depth(self.depth, bits)
        if self.depth is not None:
            given = decay.truncation(self.depth, self.n_bar)
            return given if A.hardware or given.bits >= bits else decay.for_depth(self.depth, bits)
        if found := decay.for_line(self.n_bar, bits):
            self.limit_trees(found.depth, f" (which n_bar = {self.n_bar} needs, and a larger one would not)")
            return found
        raise InputError(
            f"with n_bar = {self.n_bar} the series shrinks too slowly for any digits to be promised: "
            f"raise it or leave it out. {APPROXIMATE}"
        )

    def limit_trees(self, depth: int, why: str = "") -> None:
        """Refuse trees that are too large."""
        self.limit(depth, f"levels in its trees{why}")
        self.limit(nodes(self.r, depth), f"nodes in its trees of depth {depth}{why}", per_term=100)

    def limit_solve(self, depth: int, n_bar: int) -> None:
        """Refuse a truncation that is too much work."""
        self.limit_trees(depth)
        self.limit(unknowns(n_bar), "equations below n_bar", per_term=100)
        self.limit(work(self.r, depth, n_bar), f"operations at depth {depth} and n_bar = {n_bar}", 100_000)
