"""What a solver supplies to a sweep, to solve many points at once: a ``BatchAxis``.

A solver only computes. ``numeric.sweeps.batches`` screens the points, evaluates the quantities and
estimates their errors, and any value that it cannot vouch for is left to ``solve``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from derive.errors import UnsupportedError
from derive.laws import general
from derive.laws.base import Law
from derive.laws.markovian import MarkovianArrivals
from derive.laws.phase_type import Erlang, PhaseLaw
from derive.models.base import Description, Model
from derive.processes.queue import QueueProcess
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.kernels.formula import formula
from numeric.mixtures.laws import CountLaw
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.precision.perturbation import Perturbation
from numeric.steady_state import SteadyState, TermTable

WIDEST = 1e40
"""Parameters past this, or below its inverse, are not solved in hardware floats."""


class Numbers:
    """Evaluates a model's parameters: here to scalars, and in a sweep to a column for each."""

    batch_axes = 0
    error: Array | None = None
    """Their relative error at each point, if it is more than a rounding."""

    def __call__(self, A: Arithmetic, expressions: Sequence[Expr]) -> list[Array]:
        found = [A.number(expression) for expression in expressions]
        if A.hardware and not all(1 / WIDEST < abs(x) < WIDEST for x in found):
            raise Imprecise("with such rates, floats could underflow unseen")
        return found


class Columns(Numbers):
    """A model's parameters at ``count`` points: ``error``, and one with symbols, is a column."""

    batch_axes = 1

    def __init__(self, symbols: tuple[Expr, ...], points: Array, error: Array | None = None) -> None:
        self._symbols, self._points, self.error = symbols, points, error
        self.count: int = points.shape[1]

    def __call__(self, A: Arithmetic, expressions: Sequence[Expr]) -> list[Array]:
        varying = tuple(e for e in expressions if not e.is_number)
        found = iter(
            formula(self._symbols, varying)(A, *A.convert(self._points)[..., None]) if varying else ()
        )
        fixed = iter(super().__call__(A, [e for e in expressions if e.is_number and e != 0]))
        return [A.number(e) if e == 0 else next(fixed if e.is_number else found) for e in expressions]

    def at(self, places: Array) -> Columns:
        """Return the parameters at some of the points."""
        return Columns(
            self._symbols, self._points[:, places], None if self.error is None else self.error[places]
        )

    def copies(self, A: Arithmetic, expressions: Sequence[Expr], perturb: Perturbation) -> Array:
        """Return parameters with the axes (copy, point, expression), each copy moved by their error."""
        found = np.empty((self.count, len(expressions)), A.dtype)
        for place, column in enumerate(self(A, expressions)):
            found[:, place : place + 1] = A.real(column)
        return perturb(found, self.error)


class Attempt(NamedTuple):
    """One way to solve many points. Those that it leaves imprecise go on to the next.

    Every result of ``solve`` has the leading axes (copy, point), and so has each of its ``condition_probes``:
    copy 0 is the value, and the others are perturbed as by ``Perturbation(arithmetic, 1)``. A point that
    fails is NaN. ``UnsupportedError`` gives up one quantity. After ``Imprecise`` the points are tried again
    in parts, since a few of them may be the cause.
    """

    arithmetic: Arithmetic
    solve: Callable[[Arithmetic, Columns], SteadyState]
    most: int
    """The most points to solve in one call, so that it takes a moment and a few megabytes."""
    fewest: int = 1
    """The fewest points for which it pays."""


class BatchAxis(ABC):
    """A model whose structure is fixed and whose parameters hold symbols.

    Building one is quick, as a sweep does it for each chunk. It raises a ``ProductFormError`` if the model
    is too large or cannot be solved like this, and the points then go one by one.
    """

    attempts: Sequence[Attempt]

    positive: Sequence[Expr]
    """Where all of these are above zero, the model is valid and has this structure. See ``positive_in``."""

    parameters: Sequence[Expr] = ()
    """What else is asked of the ``Columns``. Their ``error`` covers these, ``positive`` and ``load``."""

    load: Expr | None = None
    """Stable points have it below 1. Without it, the solver gives NaN at a point that is not stable."""

    zeros: Collection[str] = ()
    """The scalar measures that are exactly 0 at every valid point."""

    def __init__(self, model: Model, max_terms: int) -> None:
        self.model, self.max_terms = model, max_terms

    @staticmethod
    @abstractmethod
    def structural(process: Description) -> set[Expr]:
        """Return the symbols that need a number before this is built: the orders, for one."""

    def instabilities(self, columns: Columns) -> Mapping[int, str]:
        """Say why some valid points have no steady state, where that does not follow from ``load``."""
        return {}

    def alike(self, columns: Columns) -> Iterable[Array]:
        """Return the places of points that may be solved together, in groups. Any others go one by one."""
        return [np.arange(columns.count)]

    def in_variables(self, solved: SteadyState, quantity: Quantity) -> Array | CountLaw:
        """Return ``mean(...)`` or ``prob(...)`` of a ``Process``, or the law for ``law(...)``."""
        raise UnsupportedError(f"{quantity} has no batch axis")


class Measures(SteadyState):
    """The base of a steady state that is only for sweeps, and may lack what ``solve`` would give."""

    @property
    def terms(self) -> TermTable:
        raise UnsupportedError(self.lacks("terms"))

    def probabilities(self, states: Sequence[object]) -> Array:
        raise UnsupportedError(self.lacks("probability"))


def _summing_to_one(chances: Sequence[Expr]) -> Sequence[Expr]:
    if (total := sympy.Add(*chances)) != 1 and sympy.cancel(total) != 1:
        raise UnsupportedError("each point must show that its probabilities sum to one")
    return chances


def positive_in(law: Law | MarkovianArrivals) -> list[Expr]:
    """Return what is above zero where a law is valid and has all the moves that it has with symbols."""
    found: Iterable[Expr]
    if not law.symbols:
        return []
    if isinstance(law, Erlang):
        found = [law.rate]
    elif isinstance(law, PhaseLaw):
        found = [*_summing_to_one(law.starts), *law.exit_rates, *(step.rate for step in law.steps)]
    elif isinstance(law, MarkovianArrivals):
        for row in zip(*law.matrices, strict=True):
            _summing_to_one([sympy.S.One, *(rate for part in row for rate in part)])
        found = [move.rate for move in law.chain.moves]
    elif isinstance(law, general.Deterministic):
        found = [law.mean]
    elif isinstance(law, general.Uniform):
        found = [law.low, law.high, law.high - law.low]
    elif isinstance(law, general.Gamma | general.Weibull | general.Lomax):
        found = [law.mean, law.shape - 1 if isinstance(law, general.Lomax) else law.shape]
    elif isinstance(law, general.Lognormal):
        found = [law.mean, law.scv]
    else:
        raise UnsupportedError(f"each point must show that {law!r} is a valid distribution")
    return [x for x in found if x.free_symbols]


def positive_in_queue(process: QueueProcess) -> list[Expr]:
    """Return ``positive_in`` for the arrivals, the batches and the servers of a queue."""
    laws = [process.arrival, *(law for law, _ in process.services)]
    chances = [x for x in _summing_to_one(process.batch or [sympy.S.One]) if x.free_symbols]
    return [*chances, *(x for law in laws for x in positive_in(law))]
