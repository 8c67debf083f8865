"""What ``solve`` returns."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import mpmath
import numpy as np
import sympy

from derive.errors import UnsupportedError
from derive.global_precision import ThreadSafe
from derive.pickles import Reduction
from derive.text.quantities import SCALARS, usual_name
from numeric import display
from numeric.answers import Answers
from numeric.distributions import CountDistribution, TimeDistribution
from numeric.precision.adaptive import DEFAULT_DIGITS
from numeric.precision.arithmetic import Array
from numeric.steady_state import Problem, SteadyState

if TYPE_CHECKING:
    from numeric.separation.renewal.busy_period import BusyPeriod


class Term(NamedTuple):
    """One product form. The docs on each kind of model give the exact meaning of its parts.

    Attributes:
        root: The ratio from one level to the next.
        weight: Its coefficient in the steady state.
        factors: What else determines it, such as its decay rate or the ratios between phases.
        label: Which eigenvalues or roots of unity it is made from.
    """

    root: Any
    weight: Any
    factors: tuple[Any, ...]
    label: tuple[int, ...]


def _rank(root: Any) -> tuple[float, float, bool]:
    """Order by modulus, then by angle, with the upper of two conjugates first; rounding breaks no tie."""
    log, arg = (math.log, cmath.phase) if isinstance(root, float | complex) else (mpmath.log, mpmath.arg)
    size = float(log(abs(root))) if root else -math.inf
    return -round(size, 9), round(abs(float(arg(root))), 9) if root else 0, bool(root.imag < 0)


class Solution(ThreadSafe):
    """The steady state of a model.

    Each quantity is computed when first asked for, at whatever precision its digits take. One that the
    model does not have raises ``UnsupportedError``, which says why. One that cannot be found to the promised
    digits raises ``PrecisionError``.

    Example:
        >>> import numeric
        >>> solution = numeric.solve("M/M/2", {"rho": 0.5})
        >>> round(solution.prob_wait, 8), round(solution.probability((1, (1,))), 8)
        (0.33333333, 0.33333333)
    """

    def __init__(self, problem: Problem, digits: int | None) -> None:
        self._problem = problem
        self._answers = Answers(problem, digits)
        self.model = problem.model
        """The model, with numbers for its symbols."""
        self.digits = digits or DEFAULT_DIGITS
        """How many significant digits of every number are right, at the least."""

    def __reduce__(self) -> Reduction:
        return self._answers.solve_call.__reduce__()

    def __repr__(self) -> str:
        return display.measures(self.model, self.summary(), self.digits).text()

    def _repr_html_(self) -> str:
        return display.measures(self.model, self.summary(), self.digits).html()

    if not TYPE_CHECKING:  # type checkers would take any name for an attribute

        def __getattr__(self, name):
            if not hasattr(type(self), name) and (hint := usual_name(name)):
                raise AttributeError(f"a solution has no attribute {name!r}.{hint}")
            return object.__getattribute__(self, name)

    def _scalar(self, name: str) -> Any:
        quick = None if self._problem.solves_as_quickly else self._answers.quick_measures.get(name)
        return quick or self._answers.scalar(attrgetter(name), name)

    @cached_property
    def load(self) -> Any:
        """The offered work divided by the capacity of the servers."""
        return self._answers.constant(self.model.load)

    @cached_property
    def prob_empty(self) -> Any:
        """The fraction of time with no job in the system."""
        return self._scalar("prob_empty")

    @cached_property
    def prob_wait(self) -> Any:
        """The probability that a job has to wait."""
        return self._scalar("prob_wait")

    @cached_property
    def mean_wait(self) -> Any:
        """The mean time from a job's arrival until its service first starts."""
        return self._scalar("mean_wait")

    @cached_property
    def mean_sojourn(self) -> Any:
        """The mean time from a job's arrival until it leaves."""
        return self._scalar("mean_sojourn")

    @cached_property
    def mean_queue(self) -> Any:
        """The mean number of jobs that wait."""
        return self._scalar("mean_queue")

    @cached_property
    def mean_number(self) -> Any:
        """The mean number of jobs in the system."""
        return self._scalar("mean_number")

    def _offered(self, name: str) -> Any:
        """Return the arrival rate of a queue with an unlimited room, which admits every job."""
        rate = getattr(self._problem.process, "arrival_rate", None)
        if rate is None:
            raise UnsupportedError(f"this model does not say which jobs are turned away, so it has no {name}")
        return self._answers.constant(rate if name == "throughput" else sympy.S.Zero)

    @cached_property
    def prob_loss(self) -> Any:
        """The fraction of jobs that are turned away, which is 0 if the capacity is unlimited."""
        return self._offered("prob_loss")

    @cached_property
    def throughput(self) -> Any:
        """The mean number of jobs that are admitted in a unit of time."""
        return self._offered("throughput")

    @cached_property
    def wait(self) -> TimeDistribution:
        """The distribution of an arbitrary job's wait."""
        return TimeDistribution(self._answers, "wait", attrgetter("wait"))

    @cached_property
    def first_wait(self) -> TimeDistribution:
        """The distribution of the wait of the first job in a batch. Without batches it is ``wait``."""
        return TimeDistribution(self._answers, "first_wait", attrgetter("first_wait"))

    @cached_property
    def sojourn(self) -> TimeDistribution:
        """The distribution of the time from an arbitrary job's arrival until it leaves."""
        return TimeDistribution(self._answers, "sojourn", attrgetter("sojourn"), has_atom=False)

    @cached_property
    def number(self) -> CountDistribution:
        """The distribution of the number of jobs in the system at an arbitrary time."""
        return CountDistribution(self._answers, "number", attrgetter("number"))

    @cached_property
    def number_at_arrival(self) -> CountDistribution:
        """The distribution of the number of jobs that an arrival finds."""
        return CountDistribution(self._answers, "number_at_arrival", attrgetter("number_at_arrival"))

    @cached_property
    def number_at_departure(self) -> CountDistribution:
        """The distribution of the number of jobs that a departure leaves behind."""
        return CountDistribution(self._answers, "number_at_departure", attrgetter("number_at_departure"))

    @cached_property
    def busy_period(self) -> BusyPeriod:
        """The busy period, for a queue with one Erlang server."""
        from numeric.separation.renewal.busy_period import BusyPeriod  # few solutions need its solver

        return BusyPeriod(self.model, self._answers.digits)

    @property
    def kernels(self) -> dict[str, str]:
        """The Python source of the kernels that the roots are found with, by what they compute."""
        return {name: kernel.source for name, kernel in self._problem.kernels.items()}

    def probability(self, state: object) -> Any:
        """Return the fraction of time in a state.

        Args:
            state: For a ``Queue``, ``(jobs, busy servers in each service phase)``, with the arrival phase
                between them if it is wanted. The docs on the other models give their states.

        Raises:
            InputError: If that is not a state of the model.
        """
        return self.probabilities([state]).item()

    def probabilities(self, states: Sequence[object]) -> Any:
        """Return an array with the ``probability`` of each of many states."""
        listed = list(states)

        def quantity(solved: SteadyState, places: Array) -> Array:
            return solved.probabilities([listed[place] for place in places])

        return self._answers.at(
            np.full(len(listed), np.nan), quantity, "a state's probability", (len(listed),)
        )

    def _column(self, column: Callable[[SteadyState], Array], what: str, may_vanish: bool) -> list[Any]:
        """Return one number for each product form. Parts below the promised digits are dropped."""
        precision = self._answers.precision
        rough = precision.any_run(lambda solved: solved.arithmetic.abs(column(solved)))
        scale = min(rough.max(), 1) if may_vanish and rough.size else None
        found = precision.values(
            lambda solved, places: column(solved)[..., places], rough.shape[-1], what, scale
        )
        numbers, factor = self._answers.publish_each(found), 10 ** (self.digits + 1)
        return [x.real if abs(x.imag) * factor <= abs(x) else x for x in numbers]

    @cached_property
    def _roots(self) -> tuple[list[Any], list[int]]:
        """The roots in the solver's order, and the order that puts the largest first."""
        roots = self._column(attrgetter("roots"), "a root", may_vanish=False)
        return roots, sorted(range(len(roots)), key=lambda j: _rank(roots[j]))

    @cached_property
    def roots(self) -> Any:
        """The ratio from one level to the next in each product form, largest in modulus first."""
        roots, order = self._roots
        return np.array([roots[j] for j in order])

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The product forms and their weights, in the order of ``roots``."""
        roots, order = self._roots
        table = self._answers.precision.any_run(attrgetter("terms"))
        weights = self._column(lambda solved: solved.terms.weights, "a weight", may_vanish=True)
        factors = [
            self._column(lambda solved: solved.terms.factors[i], "a factor", may_vanish=True)  # noqa: B023
            for i in range(len(table.factors))
        ]
        return tuple(Term(roots[j], weights[j], tuple(f[j] for f in factors), table.labels[j]) for j in order)

    def _find_together(self, names: list[str]) -> None:
        """Judge several measures in one pass. On a small model, six passes take as long as the solve."""

        def quantity(solved: SteadyState, places: Array) -> Array:
            return np.stack([getattr(solved, names[place]) for place in places.tolist()], -1)

        with suppress(UnsupportedError):
            found = self._answers.precision.values(quantity, len(names), "the summary")
            vars(self).update(zip(names, map(self._answers.publish, found), strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the scalar measures that this model has, by name."""
        found = {}
        if quick := self._answers.quick_measures:
            vars(self).update({**quick, **vars(self)})
        elif self._problem.is_shortcut:
            self._find_together([name for name in SCALARS[1:] if name not in vars(self)])
        for name in SCALARS:
            try:
                found[name] = getattr(self, name)
            except UnsupportedError:
                continue
        return found
