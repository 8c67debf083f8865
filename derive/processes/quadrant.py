"""A random walk in the quarter plane, as the compensation method takes it (Adan and Wessels 1993)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from derive.values import Expr


class Transition(NamedTuple):
    """A move of the random walk to ``target``, which is possible ``when`` its condition holds."""

    when: Any
    rate: Any
    target: tuple[Any, Any]


Steps: TypeAlias = Callable[[Any, Any, Any, Any, bool], tuple[Transition, ...]]
"""From m, n, the phases r of a job, the arrival rate and whether jobs jockey, to the moves out of (m, n).

The numbers may be integers, NumPy arrays or SymPy expressions. The conditions tell the interior, the two
axes and the origin apart.
"""


def jobs(m: Any, n: Any, r: int) -> Any:
    """Return the number of jobs in the state (m, n): each line has one for every r phases or part of r."""
    return -(-m // r) - (-(m + n) // r)


@dataclass(frozen=True)
class QuadrantWalk:
    """Two lines of work, the shorter with m phases and the longer with m + n.

    A job that arrives waits for the m phases in the shorter line, unless jobs may change lines.
    """

    steps: Steps
    """The transitions, in time units of one mean phase."""
    phases: Expr
    """The number r of phases in a job."""
    phase_rate: Expr
    arrival_rate: Expr
    jockeying: bool

    @cached_property
    def relative_rate(self) -> Expr:
        """The mean number of jobs that arrive in one phase of service: the paper's lambda."""
        return self.arrival_rate / self.phase_rate

    @cached_property
    def load(self) -> Expr:
        """The work offered over the capacity of the two servers."""
        return self.relative_rate * self.phases / 2

    @property
    def orders(self) -> set[Expr]:
        """The symbols on which the steps depend, apart from their rates."""
        return set(self.phases.free_symbols)


NO_WAIT_WITH_JOCKEYING = (
    "the distribution of the wait is covered for routing without jockeying only: a job that may change "
    "queues does not wait for just the phases ahead of it. With jockeying there are probability((m, n)), the "
    "distributions of the number of jobs, prob_empty, prob_wait, mean_wait, mean_sojourn, mean_queue and "
    "mean_number"
)
