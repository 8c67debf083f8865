"""What a solver supplies: a ``Problem`` that gives a ``SteadyState`` in any arithmetic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb

from derive.errors import TooLargeError, UnsupportedError
from derive.laws.phase_type import PhaseLaw
from derive.models.base import Description, Model
from numeric.kernels.formula import Formula
from numeric.mixtures.laws import CountLaw, TimeLaw
from numeric.mixtures.sojourn import with_service
from numeric.precision.arithmetic import FLOAT, Arithmetic, Array

MAX_TERMS = 1500
"""The default limit on the number of product forms."""


class TermTable(NamedTuple):
    """The product forms, one for each place on the last axis, in the same order at every precision."""

    roots: Array
    weights: Array
    factors: Sequence[Array]
    labels: Sequence[tuple[int, ...]]


class SteadyState(ABC):
    """A model's solution in one arithmetic, with no claim to accuracy: ``Solution`` adds that.

    Quantities are computed when first asked for, inside ``with self.arithmetic``. The defaults here
    follow from the laws; a solver overrides what it has, and what it can do more cheaply.
    """

    arithmetic: Arithmetic

    may_cancel = True
    """Whether the solver subtracts. A result of exactly 0 then has to be confirmed with many more bits."""

    @property
    def condition_probes(self) -> Sequence[Array]:
        """Numbers that the runs agree on only if this precision resolves the roots and the linear system.

        The spread of the runs measures an error only while it is small. Past that, every run may damp
        the same terms to nothing, and all then agree on a wrong value such as a cdf of 1. The sum of
        1/|1 - w| over the roots shows this, and so does a generic entry of the system's inverse. The
        probes are read after each quantity.
        """
        return ()

    def lacks(self, quantity: str) -> str:
        """Say why this model does not have a quantity."""
        return f"this model does not have {quantity}"

    @property
    def number(self) -> CountLaw:
        raise UnsupportedError(self.lacks("number"))

    @property
    def number_at_arrival(self) -> CountLaw:
        raise UnsupportedError(self.lacks("number_at_arrival"))

    @property
    def number_at_departure(self) -> CountLaw:
        """Where jobs come and go one at a time, each level is crossed as often up as down."""
        return self.number_at_arrival

    @property
    def wait(self) -> TimeLaw:
        raise UnsupportedError(self.lacks("wait"))

    @property
    def first_wait(self) -> TimeLaw:
        return self.wait

    @property
    def service(self) -> PhaseLaw:
        """The law of a job's time in service, where that is independent of its wait."""
        raise UnsupportedError(self.lacks("sojourn"))

    @cached_property
    def sojourn(self) -> TimeLaw:
        return with_service(self.wait, self.service)

    @property
    def for_decay_rates(self) -> SteadyState:
        """This solution in a form whose slowest term has a weight of exactly 0 if it is absent from a law."""
        return self

    @property
    def prob_empty(self) -> Array:
        return self.number.pmf(np.zeros(1, int))[..., 0]

    @property
    def prob_wait(self) -> Array:
        return self.wait.sf(self.arithmetic.zeros(1))[..., 0]

    @property
    def mean_wait(self) -> Array:
        return self.wait.moment(1)

    @property
    def mean_number(self) -> Array:
        return self.number.moment(1)

    @property
    def mean_queue(self) -> Array:
        """Little's law, for the jobs that have not started service."""
        return self.arrival_rate * self.mean_wait

    @property
    def mean_sojourn(self) -> Array:
        """Little's law."""
        return self.mean_number / self.arrival_rate

    @property
    @abstractmethod
    def arrival_rate(self) -> Array:
        """The mean number of jobs that arrive in a unit of time."""

    @property
    @abstractmethod
    def terms(self) -> TermTable:
        """The product forms."""

    @property
    def roots(self) -> Array:
        """The roots of the product forms."""
        return self.terms.roots

    @abstractmethod
    def probabilities(self, states: Sequence[object]) -> Array:
        """Return the probabilities of states along the last axis; raise ``InputError`` for a non-state."""


class Problem(ABC):
    """A stable model with a number for every symbol. Building one checks its size, and is quick."""

    process: Description
    """The model's description, which is all that a solver reads. A subclass narrows its type."""

    hardware: Sequence[Arithmetic] = (FLOAT,)
    """The hardware floats to try before python-flint."""

    perturbs_itself: bool = False
    """Whether results in ``hardware`` hold their perturbed copies on a leading axis."""

    with_extended: bool = False
    """Whether the model is small enough to be solved in extended floats too, which have no BLAS.

    A small number that is added to a large one loses the same bits in every perturbed run, but not there.
    """

    spare_bits: int = 0
    """Bits that cancellation is known beforehand to cost, so that no precision below them is tried."""

    is_shortcut: bool = False
    """Whether this is solved in its ``hardware`` only, and leaves all else to its ``fallback``."""

    def __init__(self, model: Model, max_terms: int) -> None:
        self.model = model
        self.process = model.process()
        self.max_terms = max_terms

    @property
    def options(self) -> dict[str, int | None]:
        """The options of ``solve`` that this problem was built with."""
        return {"max_terms": self.max_terms}

    @abstractmethod
    def steady_state(self, arithmetic: Arithmetic) -> SteadyState:
        """Solve in one arithmetic. What is truncated must shrink with its ``bits``."""

    @cached_property
    def fallback(self) -> Problem:
        """The problem that gives every quantity at any precision. It is this one, unless ``is_shortcut``."""
        return self

    def quick_measures(self, digits: int) -> Mapping[str, float | arb]:
        """Return the scalar measures, by name, that have these digits without a ``steady_state``."""
        return {}

    @property
    def solves_as_quickly(self) -> bool:
        """Whether one measure takes no longer from a ``steady_state``, which later quantities then share."""
        return False

    @property
    def kernels(self) -> Mapping[str, Formula]:
        """The kernels that this problem's roots are found with, by what they compute."""
        return {}

    def limit(self, size: int, what: str = "terms", per_term: int = 1) -> None:
        """Refuse the model if some measure of its size exceeds ``per_term`` times ``max_terms``."""
        if size > per_term * self.max_terms:
            count = f"{size:,}" if size < 10**40 else f"about 1e{int(size.bit_length() * 0.30103)}"
            raise TooLargeError(
                f"this model has {count} {what}, past the limit of {per_term * self.max_terms:,}; "
                f"to try it all the same, raise max_terms (--max-terms)"
                + (f" above {self.max_terms:,}" if per_term > 1 else "")
            )
