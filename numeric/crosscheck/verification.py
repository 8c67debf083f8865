"""``verify``: pick the checks that fit a model's process, run them, and give the verdict on each measure."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import mpmath

from derive.errors import InputError, PrecisionError, ProductFormError, TooLargeError, UnsupportedError
from derive.global_precision import thread_safe
from derive.laws.base import Law
from derive.laws.phase_type import PhaseLaw
from derive.models.base import Model
from derive.models.process import Process
from derive.models.queue import queue_of
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.levels import LevelProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.room import RoomProcess
from derive.text.quantities import Quantity, parse_quantity
from derive.values import Params
from numeric.crosscheck import enclosure
from numeric.crosscheck.agreement import agreement, judge
from numeric.crosscheck.built_in import as_queue, is_built_in
from numeric.crosscheck.checks import Checks
from numeric.crosscheck.report import Check, Measure, Outcome, Report
from numeric.crosscheck.subject import Subject, Undecided
from numeric.hints import add_hint
from numeric.progress import Progress, progress_bar
from numeric.solvers import bind, checked_digits, solve, takes_shortcut, without_shortcut
from numeric.steady_state import MAX_TERMS

DIGITS = 50
GUARD_DIGITS = 20
_PRODUCT_FORMS = "product forms, default"
_BEST_LAST = ("failed", "skipped", "passed")


@thread_safe
def verify(
    model: Model | str,
    params: Params | None = None,
    digits: int | None = DIGITS,
    *,
    quantities: Iterable[str | Quantity] | str = (),
    max_terms: int = MAX_TERMS,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Report:
    """Check a model's default solution, and one with more digits, by methods that share only the model.

    Args:
        model: A model, or its text.
        params: A value for each symbol, by symbol or by name.
        digits: The digits of the second solution.
        quantities: Quantities such as ``"wait.sf(2)"``, to be verified besides the solution's summary.
        max_terms: As for ``solve``.
        progress: Called as ``progress(done, total, name)`` before each check, and in the steps of a long
            enclosure. By default progress appears after a second; True shows it at once, and False never.
        **options: As for ``solve``.

    Returns:
        A ``Report``. It is ``ok`` only if each measure agreed with an independent method.

    Raises:
        ProductFormError: Whatever ``solve`` raises for the model, or the solution for a quantity.

    Example:
        >>> report = verify("M/M/2", {"rho": 0.5}, digits=15, quantities=["wait.sf(2)"])
        >>> report.ok, report.measures[-1].name, report.measures[-1].digits >= 10
        (True, 'wait.sf(2)', True)
    """
    try:
        bound = bind(model, params)
    except ProductFormError as refusal:
        add_hint(refusal, "verify", model, params, options)
        raise
    subject = Subject(
        bound,
        checked_digits(digits) or DIGITS,
        lambda wanted: solve(bound, None, wanted, max_terms=max_terms, **options),
        tuple(map(parse_quantity, [quantities] if isinstance(quantities, str) else quantities)),
        is_built_in(bound) or isinstance(bound, Process),
    )
    names, outcomes = list(map(str, subject.shown)), dict[str, Outcome]()
    with progress_bar("verify", progress) as announce, mpmath.workdps(subject.digits + GUARD_DIGITS):
        for quantity in subject.shown:  # where the solver refuses, there is no answer to check
            quantity.of(subject.default)
        proofs = enclosure.EnclosureChecks(subject)
        plan = [*_checks_for(subject).plan(), *proofs.quick()]
        # The chain of a Process is cut off and solved as a sparse system, so it shares no method.
        if takes_shortcut(subject.default) and not isinstance(subject.model, Process):
            plan.append((_PRODUCT_FORMS, partial(_against_product_forms, subject)))
        for done, (name, run) in enumerate(plan):
            announce(done, len(plan), name)
            outcomes[name] = _attempt(run)
        left = [name for name in names if _measure(name, outcomes).status == "skipped"]
        for name, run in proofs.for_undecided(left, partial(announce, len(plan), len(plan) + 1)):
            announce(len(plan), len(plan) + 1, name)
            outcomes[name] = _attempt(run)
    checks = tuple(Check(name, found.status, found.digits, found.detail) for name, found in outcomes.items())
    if isinstance(process := bound.process(), LevelProcess) and not process.has_boundary:
        names.append("roots")  # they are all that such a process has
    measures = tuple(_measure(name, outcomes) for name in names)
    return Report(
        bound, subject.digits, checks, subject.default, measures, "own" if subject.built_in else "process"
    )


def _checks_for(subject: Subject) -> Checks:
    """Return the checks that fit the model. Each branch imports its own, as parts of SciPy load slowly."""
    if isinstance(subject.model, Process):
        from numeric.crosscheck.rules.checks import RuleChecks

        return RuleChecks(subject, subject.model)
    queue = as_queue(subject.model)
    if isinstance(process := subject.model.process(), GeneralServiceProcess):
        from numeric.crosscheck.general_service.checks import GeneralServiceChecks

        return GeneralServiceChecks(subject, queue or queue_of(process))
    if isinstance(process, RoomProcess):
        from numeric.crosscheck.room.checks import RoomChecks

        return RoomChecks(subject, queue or queue_of(process))
    single = queue is not None and len(queue.batch or ()) <= 1
    if queue and isinstance(queue.arrival, Law) and not isinstance(queue.arrival, PhaseLaw):
        from numeric.crosscheck.renewal.batches import BatchChecks
        from numeric.crosscheck.renewal.checks import RenewalChecks

        return (RenewalChecks if single else BatchChecks)(subject, queue)
    if queue and single and isinstance(queue.arrival, PhaseLaw):
        from numeric.crosscheck.phase_arrivals.checks import QueueChecks

        return QueueChecks(subject, queue)
    if isinstance(process, QuadrantWalk):
        from numeric.crosscheck.compensation.checks import RoutingChecks

        return RoutingChecks(subject)
    from numeric.crosscheck.structured.checks import StructuredChecks

    return StructuredChecks(subject)


def _against_product_forms(subject: Subject) -> Outcome:
    """Compare the measures with those of the product forms.

    The default solution may have them from a matrix factor. The chain has one too, so it is not enough.
    """
    other, digits, each = without_shortcut(subject.default), subject.default.digits, {}
    for quantity in subject.shown:

        def compare(quantity: Quantity = quantity) -> Outcome:
            ours, theirs = quantity.of(subject.default), quantity.of(other)
            agreed = min(agreement(ours, theirs), 16) if ours != theirs else 16  # both may be infinite
            return judge({str(quantity): agreed}, digits, "the measures from the product forms")

        each[str(quantity)] = _attempt(compare)
    worst = min(each.values(), key=lambda found: (_BEST_LAST.index(found.status), found.digits or 0))
    return worst._replace(measures=each)


def _attempt(run: Callable[[], Outcome]) -> Outcome:
    try:
        return run()
    except (Undecided, TooLargeError, UnsupportedError, PrecisionError) as reason:
        return Outcome("skipped", None, str(reason))
    except InputError as reason:
        return Outcome("failed", None, f"the solution and the cross-check differ on the states: {reason}")


def _measure(name: str, outcomes: Mapping[str, Outcome]) -> Measure:
    """Return the evidence for a measure of the default solution, from the check that is responsible."""
    check = f"{name if name in ('load', 'roots') else 'chain'}, default"
    whole = outcomes.get(check, Outcome("skipped", None, "no check compares it"))
    found = whole.measures.get(name, Outcome("skipped", None, whole.detail))
    if name == "roots" and found.status == "passed" and outcomes["root count"].status != "passed":
        check, found = "root count", outcomes["root count"]
    if _PRODUCT_FORMS in outcomes and found.status == "passed" and name != "load":
        second = outcomes[_PRODUCT_FORMS].measures.get(name, outcomes[_PRODUCT_FORMS])
        if second.status != "passed":
            check, found = _PRODUCT_FORMS, second
    proof = outcomes[enclosure.NAME].measures.get(name) if enclosure.NAME in outcomes else None
    if proof and (found.status == "skipped" or (found.status, proof.status) == ("passed", "failed")):
        check, found = enclosure.NAME, proof
    decided = found.status != "skipped"
    return Measure(name, found.status, found.digits, check if decided else None, found.detail)
