"""``verify``: run the checks of a model's family."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import mpmath

from derive._lazy import load
from derive.errors import PrecisionError, TooLargeError, UnsupportedError
from derive.models.base import Model
from numeric.crosscheck.report import Check, Outcome, Report
from numeric.crosscheck.subject import Subject, Undecided
from numeric.solvers import bind, checked_digits, solve
from numeric.steady_state import MAX_TERMS

DIGITS = 50
GUARD_DIGITS = 20

_CHECKS = {
    "erlang": "numeric.crosscheck.phase_arrivals.checks:QueueChecks",
    "coxian": "numeric.crosscheck.phase_arrivals.checks:QueueChecks",
    "gi-erlang": "numeric.crosscheck.renewal.checks:RenewalChecks",
    "structured": "numeric.crosscheck.structured.checks:StructuredChecks",
    "shortest-delay": "numeric.crosscheck.compensation.checks:RoutingChecks",
}
"""Loaded by family, since the parts of SciPy that the last two use take half a second to import."""


def verify(
    model: Model | str,
    params: Mapping[Any, Any] | None = None,
    digits: int | None = DIGITS,
    *,
    max_terms: int = MAX_TERMS,
    progress: Callable[[int, int, str], object] | None = None,
    **options: Any,
) -> Report:
    """Check the default solution of a model, and the one with ``digits``, by independent methods.

    A model that ``solve`` refuses is refused here too. ``progress(done, total, name)`` is called
    before each check. ``max_terms`` and the options go to ``solve``.
    """
    bound = bind(model, params)
    subject = Subject(
        bound,
        checked_digits(digits) or DIGITS,
        lambda wanted: solve(bound, None, wanted, max_terms=max_terms, **options),
    )
    subject.default.summary()  # with no answer to check, the refusal is the result
    checks = []
    with mpmath.workdps(subject.digits + GUARD_DIGITS):
        plan = list(load(_CHECKS[bound.family])(subject).plan())
        for done, (name, run) in enumerate(plan):
            if progress:
                progress(done, len(plan), name)
            checks.append(Check(name, *_attempt(run)))
    return Report(bound, subject.digits, tuple(checks), subject.default)


def _attempt(run: Callable[[], Outcome]) -> Outcome:
    try:
        return run()
    except (Undecided, TooLargeError, UnsupportedError, PrecisionError) as reason:
        return Outcome("skipped", None, str(reason))
