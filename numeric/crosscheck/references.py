"""Comparing a solution's quantities with those of a Markov chain that has been solved directly."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import mpmath
import numpy as np

from derive.global_precision import working_bits
from derive.text.quantities import Quantity
from numeric.crosscheck.agreement import agreement, mp, rounded_down
from numeric.crosscheck.laws import Count, Law, Time
from numeric.crosscheck.matrices import EPS, Number
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.subject import Undecided

CHAIN_DIGITS = 10
"""The digits to which a chain in float64 is compared."""

SMALLEST_FLOAT = 1e-280
"""A float below this may have lost terms to underflow."""

_MARGIN = 100
"""How many times the error of a chain may exceed the spread of its runs."""


def bits_for(digits: int, load: Number) -> int:
    """Return the bits with which a chain has ``digits`` to spare. Heavy traffic costs some of them."""
    return math.ceil(3.33 * (digits + 25) + 2 * max(0, -float(mpmath.log(1 - load, 2))))


class Reference:
    """One way of solving a model's chain directly. The chain is solved when it is first needed.

    Args:
        method: Its name in a report.
        solve: Returns the chain. Its argument is None for the main run, and 1 or 2 for a further run that
            estimates the error: one with perturbed rates in float64, and otherwise one with more bits.
        load: The model's load, on which the effect of a rounding depends.
        bits: The precision of mpmath and python-flint in the main run, or None for float64.
        digits: The most digits to which it is compared.
        floor: Differences below this may come from a truncation, and so prove no fault.
    """

    def __init__(
        self,
        method: str,
        solve: Callable[[int | None], Any],
        load: Number,
        bits: int | None = None,
        digits: int = CHAIN_DIGITS,
        floor: Number = 0,
    ) -> None:
        self.method = f"{method} in float64" if bits is None else f"{method} with {bits} bits"
        self.bits, self.digits, self._floor, self._solve = bits, digits, floor, solve
        self._rounding = (EPS if bits is None else mpmath.ldexp(1, -bits)) / (1 - mp(load))
        self._chains: dict[int | None, Any] = {}

    @contextmanager
    def _arithmetic(self, run: int | None) -> Iterator[None]:
        if self.bits is None:
            with np.errstate(all="ignore"):
                yield
        else:
            bits = self.bits + 64 * (run or 0)
            with working_bits(bits), mpmath.workprec(bits), np.errstate(all="ignore"):
                yield

    def _value(self, quantity: Quantity, found: Number, run: int | None = None) -> Number:
        if self._rounding > 1e-3:  # all the runs could then agree on the same wrong value
            raise Undecided(f"{self.method} is too inexact at a load so close to 1")
        with self._arithmetic(run):
            if run not in self._chains:
                try:
                    self._chains[run] = self._solve(run)
                except Undecided as obstacle:  # finding that out may take long, so it is remembered
                    self._chains[run] = obstacle
            if isinstance(self._chains[run], Undecided):
                raise Undecided(str(self._chains[run]))
            try:
                value = _evaluate(self._chains[run], quantity, found, 10 * self._rounding)
            except (OverflowError, ZeroDivisionError):
                raise Undecided(f"it is outside the range of {self.method}") from None
            return value if isinstance(value, int) else mp(value)

    def judge(self, quantity: Quantity, found: Number, digits: int, shown: bool) -> Outcome:
        """Say whether the value that a solution ``found`` has its ``digits``, or as many as this chain has.

        A value that is ``shown`` to the user is not confirmed by a zero that may be an underflow.

        Raises:
            Undecided: If the chain lacks the quantity, or a disagreement could be the chain's own error.
        """
        expected, required = self._value(quantity, found), min(digits, self.digits)
        if quantity.path.endswith((".ppf", ".decay_rate")) and found == expected == math.inf:
            return Outcome("passed", float(digits), self.method)
        exact, agreed = isinstance(expected, int), agreement(found, expected)
        if not exact and not mpmath.isfinite(expected):
            raise Undecided(f"it is outside the range of {self.method}")
        if self.bits is None:
            agreed = min(agreed, sys.float_info.dig + 1)
            tiny = not exact and abs(expected) < SMALLEST_FLOAT and abs(mp(found)) < 1e-200
            if tiny and (shown or agreed < required):
                raise Undecided("it is outside the range of float64")
        if agreed >= required:
            return Outcome("passed", rounded_down(agreed), self.method)
        others = [self._value(quantity, found, run) for run in ((1, 2) if self.bits is None else (1,))]
        if self.bits and found == 0 and abs(others[0]) * 2**32 < abs(expected) < mpmath.sqrt(self._rounding):
            return Outcome("passed", float(digits), self.method)  # the chain's rounding error around a zero
        # Runs can round alike by chance, but one rounding of the load always moves the results this far.
        others.append(expected * (1 + self._rounding))
        sure = min(agreement(expected, other) for other in others) - math.log10(_MARGIN)
        if abs(mp(found) - expected) < self._floor:
            raise Undecided(f"it is too small for {self.method}")
        if agreed >= sure and mpmath.isfinite(mp(found)):
            raise Undecided(f"{self.method} is too inexact")
        ours, theirs = (mpmath.nstr(mp(x), int(agreed) + 4) for x in (found, expected))
        return Outcome("failed", rounded_down(agreed), f"{quantity} is {ours}, but should be {theirs}")


def _evaluate(chain: Any, quantity: Quantity, found: Number, rounding: Number) -> Number:
    """Return a quantity of a chain. A value that holds by definition is returned as an ``int``."""
    if hasattr(chain, "quantity"):  # a chain that is built from rules reads the text in a quantity itself
        return chain.quantity(quantity)
    *owners, name = quantity.path.split(".")
    law = chain
    for owner in owners:
        law = getattr(law, owner, None)
    if isinstance(law, Law) and quantity.arguments and name not in ("transform", "pgf"):
        x = quantity.arguments[0]
        if name == "ppf":
            return _quantile(law, mp(x), found, rounding)
        if name == "moment":
            return law.moment(int(x)) if x else 1
        if x < 0 or (name == "pmf" and x != int(x)):
            return int(name == "sf")
        return getattr(law, name)(x if isinstance(law, Time) else int(x))
    if law is None or not hasattr(law, name):
        raise Undecided("the cross-check has no independent method for it")
    return Quantity(name, quantity.arguments).of(law)


def _quantile(law: Law, q: Number, found: Number, rounding: Number) -> Number:
    """Return ``found`` if it is the q-quantile of a law, and otherwise a value that is nearer to that."""

    def excess(x: Number) -> Number:
        """Return P(X <= x) - q, from the smaller side of the law."""
        return mp(law.cdf(x)) - q if 2 * q < 1 else 1 - q - mp(law.sf(x))

    def reaches(x: Number) -> bool:
        return bool(excess(x) >= -rounding * min(q, 1 - q))

    if q == 1:
        return getattr(law, "highest", math.inf)
    if q == 0 or reaches(0):
        return 0
    if not 0 < found < math.inf:
        return mp(law.mean()) + 1
    if isinstance(law, Time) and law.may_jump:
        before, after = (mp(found) * (1 + way * mpmath.mpf(1e-12)) for way in (-1, 1))
        if reaches(after) and not reaches(before):
            return after
    if isinstance(law, Time):  # one step of Newton's method
        return mp(found) - excess(found) / mp(law.pdf(found))
    assert isinstance(law, Count)
    n = int(found)
    for nearer, lower in ((n, n - 1), (n + n // 10**11, n - 1 - n // 10**11)):
        if reaches(nearer) and not reaches(lower):
            return n
    step = 1 + n // 10**9
    return n - step if reaches(n) else n + step


def compare(
    found: Mapping[Quantity, Number],
    digits: int,
    references: Sequence[Reference],
    what: str,
    shown: Collection[Quantity] = (),
) -> Outcome:
    """Compare each value that a solution with ``digits`` has ``found`` with a chain.

    The references are tried in order until one agrees. Of those that disagree, the last has the final word.
    The outcome holds one outcome for each of the quantities that are ``shown``.
    """
    results: dict[Quantity, Outcome] = {}
    for quantity, value in found.items():
        reasons: list[str] = []
        for reference in references:
            try:
                results[quantity] = reference.judge(quantity, value, digits, quantity in shown)
            except Undecided as reason:
                reasons.append(str(reason))
                continue
            if results[quantity].status == "passed" or reference.bits:
                break
        why = ", and ".join(dict.fromkeys(reasons[:1] + reasons[-1:]))
        results.setdefault(quantity, Outcome("skipped", None, why))
    measures = {str(quantity): results[quantity] for quantity in shown if quantity in results}
    passed, failed, skipped = (
        {quantity: outcome for quantity, outcome in results.items() if outcome.status == status}
        for status in ("passed", "failed", "skipped")
    )
    if failed:
        worst = min(failed.values(), key=lambda outcome: outcome.digits or 0)
        detail = f"{len(failed)} of {len(results)} {what} disagree with the chain: {worst.detail}"
        return Outcome("failed", worst.digits, detail, measures)
    if skipped:
        first, outcome = next(iter(skipped.items()))
        count = f"{len(passed)} {what} agree, but {len(skipped)} are undecided, such as {first}: "
        return Outcome("skipped", None, count + outcome.detail if passed else outcome.detail, measures)
    if not passed:
        raise Undecided(f"there are no {what} to compare")
    methods = " and ".join(dict.fromkeys(outcome.detail for outcome in passed.values()))
    fewest = min(outcome.digits or 0 for outcome in passed.values())
    return Outcome("passed", fewest, f"{len(passed)} {what}, from {methods}", measures)
