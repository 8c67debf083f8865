"""``check``: evaluate a claim at drawn points, try to prove it, and search for a counterexample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from derive import values
from derive.errors import TooLargeError, UnsupportedError
from derive.global_precision import thread_safe
from derive.laws.general import Gamma
from derive.models.base import Model
from derive.models.queue import Queue, queue_of
from derive.output.names import visible
from derive.text.calls import takes_params
from derive.text.models import a_model
from numeric.claims.budget import Budget
from numeric.claims.domain import Domain
from numeric.claims.models import Together, check_stable, members
from numeric.claims.proof import Prover
from numeric.claims.reading import Claim, read
from numeric.claims.scope import Others, Over
from numeric.claims.stages import DEFAULT_POINTS, Run, scope, shown_by
from numeric.claims.verdict import Verdict
from numeric.progress import Progress, progress_bar
from numeric.solvers import whole_number

LEAST_DIGITS, MOST_DIGITS, MOST_POINTS = 30, 1000, 10_000
_FEW_POINTS = 6
_WORDS = {"arrival": "interarrival times", "service": "service times"}


@thread_safe
@takes_params
def check(
    model: Model | str,
    claim: str | sympy.Basic | Sequence[sympy.Basic],
    params: values.Params | None = None,
    *,
    over: Over | None = None,
    others: Others | None = None,
    digits: int = LEAST_DIGITS,
    points: int | None = None,
    seed: int = 0,
    progress: Progress | bool | None = None,
) -> Verdict:
    """Prove, confirm or refute a claim such as ``"mean_wait = rho/(1 - rho)"``.

    The claim is about all values of the model's symbols at which it is stable, and about all t > 0 and all
    whole n >= 0 in quantities such as ``wait.sf(t)`` and ``number.pmf(n)``. It is evaluated at drawn points,
    a proof is sought, and a search looks for a counterexample. A proof rests on closed forms or on general
    facts, or, for an inequality in one real symbol, on Taylor models that cover its range.

    Args:
        model: A model, or its text.
        claim: An equality, an inequality or a chain of them, as text or as SymPy relations. It may hold
            derivatives, such as ``diff(mean_wait, rho)`` and ``diff(mean_queue, rho, 2)``.
        params: Values for some of the model's symbols, by symbol or by name. They narrow the claim.
        over: A closed range ``(low, high)`` for some symbols, to which the claim is confined.
        others: Further models by name. With ``{"b": "M/M/2"}`` the claim may hold ``b.mean_wait``. Symbols
            of one name are one symbol, and the claim is about the values at which all models are stable.
        digits: The digits to which both sides are evaluated at the drawn points; 30 at least.
        points: How many values of the model's symbols are drawn. More than the default of 40 also
            raises the budgets of the search and of the Taylor models in proportion.
        seed: Picks the drawn points. The same arguments always give the same verdict.
        progress: Called as ``progress(done, total, what)`` before each piece of work. By default a
            bar appears once the work has taken a second; True shows it at once, and False never.

    Returns:
        The verdict: ``proved``, ``holds numerically`` or ``refuted``, with the ranges that were tried,
        and those on which it is proved.

    Raises:
        InputError: The claim cannot be read, or names something that the model does not have.
        UnstableError: The model has no steady state.
        UnsupportedError: The model lacks a quantity, or has an unspecified distribution (GI or G) and no
            proof.
        PrecisionError: The claim could be evaluated at too few points.
        TooLargeError: ``digits`` or ``points`` is past its limit.

    Example:
        >>> check("M/M/1", "mean_wait = rho/(1 - rho)").status
        'proved'
        >>> check("M/M/c", "prob_wait >= 0.6", {"rho": 0.9}).counterexample
        {'c': 16}
        >>> check("M/M/2", "diff(mean_wait, rho) < diff(b.mean_wait, rho)", others={"b": "M/M/1"}).status
        'proved'
    """
    model, stated = read(claim, a_model(model), params, others, over)
    digits = max(whole_number(digits, "digits"), LEAST_DIGITS)
    count = whole_number(DEFAULT_POINTS if points is None else points, "points")
    if digits > MOST_DIGITS or count > MOST_POINTS:
        raise TooLargeError(f"a check takes at most {MOST_DIGITS:,} digits and {MOST_POINTS:,} points")
    check_stable(model)
    if isinstance(claim, str):
        text = " ".join(visible(claim).split())
    else:
        text = " and ".join(
            f"{link.left} {link.sign.replace('==', '=')} {link.right}" for link in stated.links
        )
    with progress_bar("check", progress) as report:
        if any(map(_undefined, members(model))):
            return _for_any_law(model, stated, text, digits, report, min(count, _FEW_POINTS), seed)
        return Run(model, stated, text, digits, report).verdict(Prover(model, stated), count, seed)


def _undefined(model: Model) -> str:
    """Return "arrival" or "service" if that law of a model is not a definite one, and else nothing."""
    return next(
        (x for x in ("arrival", "service") if getattr(getattr(model, x, None), "undefined", False)), ""
    )


def _for_any_law(
    model: Model, claim: Claim, text: str, digits: int, progress: Progress, count: int, seed: int
) -> Verdict:
    """Check a claim about a model with an unspecified law, such as GI/M/1. It has to be proved."""
    prover, models = Prover(model, claim), members(model)
    what = " and ".join(sorted({_WORDS[role] for role in map(_undefined, models) if role}))
    if not prover.proves():
        raise UnsupportedError(
            f"the closed forms do not show the claim, and trying it needs a specific distribution for the "
            f"{what}"
        )
    # Algebra alone does not see a side that is complex, has a pole or has no value at all.
    cases = [case for case in map(_with_gamma_law, models) if case is not None]
    if len(cases) == len(models):
        case = Together(cases) if len(cases) > 1 else cases[0]
        example = Run(case, claim, text, digits, progress).verdict(prover, count, seed)
        if example.status != "proved":
            return replace(example, notes=(*example.notes, f"It was tried with gamma {what} of shape 2."))
    notes = shown_by(prover.methods.values()), *scope(Domain(model, claim, Budget()))
    return Verdict(text, "proved", 0, digits, notes=notes)


def _with_gamma_law(model: Any) -> Model | None:
    """Return a model whose laws are all definite: a special case, if a law may be any with its mean."""
    if not (role := _undefined(model)):
        definite: Model = model
        return definite
    law = getattr(model, role)
    if not isinstance(law.expr, AppliedUndef) or law.expr.args != (law.s,) or law.mean.has(AppliedUndef):
        return None
    if role == "service":
        return Queue(model.arrival, Gamma(2, mean=law.mean))
    return queue_of(model.process().but(arrival=Gamma(2, mean=law.mean)))
