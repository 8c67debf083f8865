"""From a solution to the quantity that is asked for: laws of counts and of waits, and Little's law."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import sympy

from derive.closed_forms.conditions import check_argument
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.laws.base import Law
from derive.laws.phase_type import Erlang
from derive.models.base import Description
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.processes.sojourn import common_service
from derive.text.quantities import Quantity
from derive.values import Expr, at_least, floor, sign

HIGHEST_MOMENT, LARGEST_COUNT = 20, 2000
WAITS = ("wait", "first_wait")
TIMES = (*WAITS, "first_passage")
WITH_SOJOURN = (*TIMES, "sojourn")
COUNTS = ("number", "number_at_arrival", "number_at_departure", "level")


def no_closed_form(path: str) -> UnsupportedError:
    """Return the refusal of a quantity that only ``solve`` gives."""
    return UnsupportedError(f"{path} has no closed form here: solve gives its value")


class Measures(ABC):
    """Derives every quantity from a few basic ones, which only get times and counts of 0 or more."""

    times: tuple[str, ...] = TIMES
    """The laws of times that ``time`` and ``moment`` are asked for."""
    has_level = False
    """Whether the model has the laws ``level`` and ``first_passage``."""

    def __init__(self, process: Description) -> None:
        self.process = process

    @abstractmethod
    def moment(self, law: str, order: int) -> Expr:
        """Return a moment of order 1 or more."""

    @abstractmethod
    def time(self, law: str, t: Expr, density: bool) -> Expr:
        """Return the probability that a time exceeds t, or its density."""

    @abstractmethod
    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        """Return the probability that a count is n, or more than n."""

    @abstractmethod
    def probability(self, state: object) -> Expr:
        """Return the probability of a user's state."""

    @property
    @abstractmethod
    def arrival_rate(self) -> Expr:
        """The mean number of jobs that arrive in a unit of time."""

    def transform(self, law: str, s: Expr) -> Expr:
        """Return the transform of a time at a positive s."""
        raise no_closed_form(f"{law}.transform")

    def pgf(self, law: str, z: Expr) -> Expr:
        """Return the generating function of a count, for |z| <= 1."""
        raise no_closed_form(f"{law}.pgf")

    def decay_rate(self, law: str) -> Expr:
        """Return the rate at which the tail of a law falls."""
        raise no_closed_form(f"{law}.decay_rate")

    def of(self, quantity: Quantity) -> Expr:
        """Return a quantity."""
        law, _, method = quantity.path.rpartition(".")
        scalars: dict[str, Callable[..., Expr]] = {
            "prob_empty": lambda: self.count("number", sympy.S.Zero, beyond=False),
            "prob_wait": lambda: self.time("wait", sympy.S.Zero, density=False),
            "mean_wait": lambda: self.moment("wait", 1),
            "mean_queue": self._mean_queue,
            "mean_number": self._mean_number,
            "mean_sojourn": self._mean_sojourn,
            "probability": self.probability,
            "busy_period.served.mean": self._served,
            "busy_period.mean": lambda: self._served() * self.process.load / self.arrival_rate,
        }
        if quantity.path in scalars:
            return scalars[quantity.path](*quantity.arguments)
        if law in ("level", "first_passage") and not self.has_level:
            raise UnsupportedError(f"only structured models have {law}: use number or wait")
        if law not in self.times + COUNTS or method == "ppf":
            raise no_closed_form(quantity.path)
        if method == "decay_rate":
            return self.decay_rate(law)
        if method in ("transform", "pgf"):
            check_argument(quantity, {})
            return self._transformed(law, *quantity.arguments)
        if method in ("var", "std"):
            variance = self._any_moment(law, 2) - self._any_moment(law, 1) ** 2
            return variance if method == "var" else sympy.sqrt(variance)
        if method in ("mean", "moment"):
            order = moment_order(*quantity.arguments)
            return self._mean_number() if (law, order) == ("number", 1) else self._any_moment(law, order)
        return self._distribution(law, method, *quantity.arguments)

    def _any_moment(self, law: str, order: int) -> Expr:
        if law == "sojourn" and (service := self._service_law):
            parts = (self._any_moment("wait", k) * service.moment(order - k) for k in range(order + 1))
            return sympy.Add(*(math.comb(order, k) * part for k, part in enumerate(parts)))
        return self.moment(law, order) if order else sympy.S.One

    def _transformed(self, law: str, at: Expr) -> Expr:
        if at == int(law in COUNTS):
            return sympy.S.One
        if law in COUNTS:
            return self.pgf(law, at)
        if law == "sojourn" and (service := self._service_law):
            return self.transform("wait", at) * service.transform(at)
        return self.transform(law, at)

    @property
    def _service_law(self) -> Law | None:
        """The law of a job's time in service, where that is independent of its wait."""
        process = self.process
        if isinstance(process, QuadrantWalk):
            return Erlang(process.phases, process.phase_rate)
        return common_service(process) if isinstance(process, LevelProcess) else None

    def _distribution(self, law: str, method: str, at: Expr) -> Expr:
        before = sympy.Integer(method == "sf")
        if law in COUNTS and not at.is_integer:
            if not at.is_number:
                raise UnsupportedError(
                    f"{law}.{method} has a closed form at whole numbers, and {at} may be none"
                )
            if method == "pmf":
                return before
            at = sympy.Integer(floor(at))
        if sign(at) == -1:
            return before
        value = (
            self.time(law, at, method == "pdf") if law in self.times else self.count(law, at, method != "pmf")
        )
        value = 1 - value if method == "cdf" else value
        return value if at_least(at, 0) else sympy.Piecewise((before, at < 0), (value, True))

    @property
    def _service_time(self) -> Expr | None:
        """The mean time in service, where it is the same for all jobs."""
        process = self.process
        if isinstance(process, QueueProcess) and len(process.services) == 1:
            return process.services[0][0].mean
        return None

    def _mean_queue(self) -> Expr:
        process = self.process
        if isinstance(process, LevelProcess) and process.arrival_rate is None and process.level_is_queue:
            return self.moment("level", 1)
        return self.arrival_rate * self.moment("wait", 1)

    def _mean_number(self) -> Expr:
        if self._service_time is None:
            return self.moment("number", 1)
        return self._mean_queue() + self.arrival_rate * self._service_time

    def _mean_sojourn(self) -> Expr:
        if self._service_time is None:
            return self.moment("number", 1) / self.arrival_rate
        return self.moment("wait", 1) + self._service_time

    def _served(self) -> Expr:
        """Return the mean number of jobs in a busy period.

        Exactly one of them finds the system empty (Shanbhag 1965, section 4).
        """
        if not (isinstance(self.process, QueueProcess) and self.process.erlang_server):
            raise UnsupportedError(
                "busy_period is known for a Queue with one Erlang server, renewal arrivals and no batches"
            )
        return 1 / (1 - self.time("wait", sympy.S.Zero, density=False))


def moment_order(order: Expr = sympy.S.One) -> int:
    """Return the order of a moment, if it is a whole number within the limit."""
    if not (order.is_Integer and order >= 0):
        kind = InputError if order.is_number else UnsupportedError
        raise kind(f"the order of a moment must be an integer, 0 or more, not {order}")
    if order > HIGHEST_MOMENT:
        raise TooLargeError(f"closed forms of moments go up to order {HIGHEST_MOMENT}; solve goes further")
    return int(order)


def check_count(n: Expr) -> None:
    """Refuse a count whose power would fill pages."""
    if n.is_Integer and n > LARGEST_COUNT:
        raise TooLargeError(f"a closed form takes counts up to {LARGEST_COUNT:,}: ask for it with a symbol n")


def power_sum(first: Expr | int, order: int, w: Expr) -> Expr:
    """Return the sum of (first + i)**order * w**i over i = 0, 1, ..."""
    u = sympy.Dummy()
    top = sympy.Poly(1, u)
    for k in range(order):  # apply first + u d/du to top/(1 - u)**(k + 1)
        top = (top * first + top.diff(u) * u) * (1 - u) + top * u * (k + 1)
    return top.as_expr().xreplace({u: w}) / (1 - w) ** (order + 1)
