"""The check of a solution's measures against enclosures, which take its roots as untrusted hints only."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import mpmath

from derive.errors import ProductFormError
from derive.text.quantities import Quantity
from numeric.certificates.certificate import Certificate
from numeric.crosscheck.agreement import agreement, judge
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Plan, Subject, Undecided
from numeric.solution import Solution

NAME = "enclosure, default"
QUICK_WORK = 5e6
"""Up to so many multiplications, both solutions are always compared with enclosures."""

_GUARD_DIGITS = 4
_EXTRA_BITS = 1000


class EnclosureChecks:
    """The checks by enclosures. A model that has none gets no check."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._quantities = [quantity for quantity in subject.shown if quantity != Quantity("load")]
        self._announce: Callable[[str], object] = lambda _: None
        try:
            self._certificate: Certificate | None = Certificate(
                subject.model, lambda step: self._announce(step), _EXTRA_BITS
            )
        except ProductFormError:
            self._certificate = None

    def quick(self) -> Plan:
        """List the checks that cost little enough to be run in any case."""
        if self._certificate and self._quantities and self._certificate.method.work <= QUICK_WORK:
            yield "enclosure", lambda: self._compare(self._subject.precise, self._quantities)
            yield NAME, partial(self._compare, self._subject.default, self._quantities)

    def for_undecided(self, names: list[str], announce: Callable[[str], object]) -> Plan:
        """List the check of the measures that no other has decided, if it was too dear to be run before."""
        left = [quantity for quantity in self._quantities if str(quantity) in names]
        if self._certificate and left and not list(self.quick()):
            self._announce = lambda step: announce(f"enclosure: {step}")
            yield NAME, partial(self._compare, self._subject.default, left)

    def _compare(self, solution: Solution, quantities: list[Quantity]) -> Outcome:
        """Compare the quantities that can be enclosed. The others are left to the other checks."""
        assert self._certificate
        digits, agreed, refusal = solution.digits + _GUARD_DIGITS, {}, None
        for quantity in quantities:
            try:
                ball, found = self._certificate.ball(quantity, digits), quantity.of(solution)
            except ProductFormError as reason:
                refusal = refusal or reason
                continue
            middle = mpmath.mpf(tuple(map(int, ball.mid().man_exp())))
            agreed[str(quantity)] = min(agreement(found, middle), digits)
        if not agreed:
            raise Undecided(str(refusal))
        source = f"proved from {self._certificate.method.name}"
        count = len(agreed) if refusal is None else f"{len(agreed)} of {len(quantities)}"
        each = {
            name: judge({name: d}, solution.digits, f"an enclosure, {source}") for name, d in agreed.items()
        }
        return judge(agreed, solution.digits, f"{count} measures, {source}")._replace(measures=each)
