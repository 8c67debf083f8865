"""The checks that every model gets."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

import mpmath
import sympy

from derive.errors import PrecisionError, TooLargeError, UnsupportedError
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import agreement, judge, mp
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.references import Reference, compare
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject
from numeric.solution import Solution

_LOAD = Quantity("load")


class Checks(ABC):
    """The checks of one model. Most are methods that take a solution."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._known_references: dict[int, list[Reference]] = {}

    def plan(self) -> Plan:
        """List the checks. A subclass adds its own to these."""
        if self.subject.built_in:
            yield "process", self.description
        yield from self.for_both("load", self.load)

    @abstractmethod
    def description(self) -> Outcome:
        """Compare the transitions of a built-in model's description with the cross-check's own."""

    @property
    @abstractmethod
    def own_load(self) -> Number:
        """The load, from the transitions."""

    @abstractmethod
    def references(self, digits: int) -> list[Reference]:
        """Return the ways to solve the chain, in the order in which to try them on a solution's digits."""

    @abstractmethod
    def further_quantities(self) -> Iterable[Quantity]:
        """Return the quantities that are compared with the chain although they are not shown."""

    def for_both(self, name: str, check: Callable[[Any], Outcome]) -> Plan:
        """List a check for the solution with many digits, and for the default one."""
        yield name, lambda: check(self.subject.precise)
        yield f"{name}, default", partial(check, self.subject.default)

    def load(self, solution: Solution) -> Outcome:
        """Compare the load with the one that the transitions give."""
        digits = {"the load": agreement(solution.load, self.own_load)}
        outcome = judge(digits, solution.digits, "the work offered over the capacity, from the transitions")
        return outcome._replace(measures={"load": outcome})

    def chain(self, solution: Solution) -> Outcome:
        """Compare the measures that are shown, and further quantities, with the chain."""
        shown = [quantity for quantity in self.subject.shown if quantity != _LOAD]
        found = {quantity: quantity.of(solution) for quantity in shown} | self._further_values(solution)
        return compare(found, solution.digits, self._references(solution.digits), "measures", shown)

    def default_digits(self) -> Outcome:
        """Compare the two solutions. They share their method, so this alone verifies nothing."""
        default, precise = (
            {quantity: quantity.of(solution) for quantity in self.subject.shown}
            | self._further_values(solution)
            for solution in (self.subject.default, self.subject.precise)
        )
        both = [quantity for quantity in default if quantity in precise and default[quantity] != mpmath.inf]
        digits = {str(quantity): agreement(default[quantity], precise[quantity]) for quantity in both}
        required = min(self.subject.precise.digits, self.subject.default.digits)
        return judge(digits, required, f"{len(digits)} measures of the two solutions")

    def _further_values(self, solution: Solution) -> dict[Quantity, Number]:
        """Return the further quantities, without those that the solution refuses to give."""
        found = {}
        for quantity in self._further:
            with suppress(UnsupportedError, PrecisionError, TooLargeError):
                found[quantity] = quantity.of(solution)
        return found

    @cached_property
    def _further(self) -> list[Quantity]:
        return list(self.further_quantities())

    def _references(self, digits: int) -> list[Reference]:
        if digits not in self._known_references:
            self._known_references[digits] = self.references(digits)
        return self._known_references[digits]

    def sojourn_and_transforms(self, times: Sequence[sympy.Rational] = ()) -> Iterator[Quantity]:
        """Yield the sojourn's tail and transform, by default at its mean, and the number's pgf."""
        with suppress(PrecisionError, TooLargeError):
            for time in times or self.typical_times("sojourn", [1]):
                yield from points(["sojourn"], "sf", [time])
                yield from points(["sojourn"], "transform", [1 / time])
        yield from points(["number"], "pgf", ["0.9"])

    def typical_times(self, law: str, shares: Sequence[float]) -> list[sympy.Rational]:
        """Return round multiples of the mean of a time, given that it is positive, if the model has it."""
        try:
            time = attrgetter(law)(self.subject.default)
            typical = abs(mp(time.mean()) / (mp(time.sf(0)) or 1))
        except UnsupportedError:
            return []
        if not 0 < typical < mpmath.inf:
            return [sympy.S.One]
        return [round_number(typical * share) for share in shares]


def round_number(value: Number, digits: int = 2) -> sympy.Rational:
    """Return a value with few digits, as an argument that reads well in a report."""
    return sympy.Rational(mpmath.nstr(mp(value), digits))


def points(laws: Iterable[str], method: str, arguments: Iterable[Any]) -> list[Quantity]:
    """Return the quantities ``law.method(argument)``."""
    exact = [sympy.Rational(argument) for argument in arguments]
    return [Quantity(f"{law}.{method}", (argument,)) for law in laws for argument in exact]
