"""``check``: try a claim against ``solve`` at many points, and then try to prove it from the closed forms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive.closed_forms.evaluation import number
from derive.closed_forms.region import Point
from derive.errors import InputError, PrecisionError, TooLargeError, UnstableError, UnsupportedError
from derive.laws.general import Gamma
from derive.models.base import Model
from derive.models.queue import Queue
from derive.output.names import visible
from derive.text.models import a_model
from derive.values import Expr, at_least
from numeric.claims.points import Place, Points, turning
from numeric.claims.proof import Prover
from numeric.claims.reading import Claim, quantities, read
from numeric.claims.trials import Judge, Trial
from numeric.claims.verdict import Status, Verdict, where
from numeric.solvers import whole_number

LEAST_DIGITS, MOST_DIGITS, MOST_POINTS = 30, 1000, 10_000
_FEW_POINTS = 6
_CLOSER_LOOK = 300
"""The digits for a claim that the closed forms should have proved, were it true."""


def check(
    model: Model | str,
    claim: Any,
    params: Mapping[Any, Any] | None = None,
    *,
    digits: int = LEAST_DIGITS,
    points: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int, str], None] | None = None,
) -> Verdict:
    """Prove, confirm or refute a claim such as ``"mean_wait = rho/(1 - rho)"``, as text or as SymPy.

    The claim is about all values of the model's symbols at which it is stable, apart from those that
    ``params`` fixes, and about all t > 0 and all whole n >= 0 in quantities such as ``wait.sf(t)`` and
    ``number.pmf(n)``. ``points`` is how many values of the model's symbols are drawn: 40 by default.
    """
    model, stated = read(claim, a_model(model), params)
    digits, count = (
        max(whole_number(digits, "digits"), LEAST_DIGITS),
        whole_number(40 if points is None else points, "points"),
    )
    if digits > MOST_DIGITS or count > MOST_POINTS:
        raise TooLargeError(f"a check takes at most {MOST_DIGITS:,} digits and {MOST_POINTS:,} points")
    if at_least(model.load, 1):
        raise UnstableError(model.instability())
    if isinstance(claim, str):
        text = " ".join(visible(claim).split())
    else:
        text = " and ".join(
            f"{link.left} {link.sign.replace('==', '=')} {link.right}" for link in stated.links
        )
    prover = Prover(model, stated)
    if not getattr(getattr(model, "arrival", None), "undefined", False):
        return _Run(model, stated, text, digits, progress).verdict(prover, count, seed)
    if not prover.proves():
        raise UnsupportedError(
            "the closed forms do not show the claim, and trying it takes a definite law for the gaps"
        )
    # Algebra alone does not see a side that is complex, has a pole or has no value at all.
    if case := _with_gamma_gaps(model):
        tried = _Run(case, stated, text, digits, progress).verdict(prover, min(count, _FEW_POINTS), seed)
        if tried.status != "proved":
            return replace(tried, notes=(*tried.notes, "It was tried with gamma gaps of shape 2."))
    return Verdict(text, "proved", 0, digits, notes=(_PROVED, *_ranges(stated)))


def _with_gamma_gaps(model: Any) -> Queue | None:
    """Return a special case of a queue, if its gaps may have any law of their mean."""
    gaps = model.arrival
    if not isinstance(gaps.expr, AppliedUndef) or gaps.expr.args != (gaps.s,) or gaps.mean.has(AppliedUndef):
        return None
    return Queue(Gamma(2, mean=gaps.mean), model.service, model.servers, model.batch)


_EQUAL = "The sides are equal there, to every digit computed."
_PROVED = "The closed forms show it for all stable values at which both sides are defined."


def _ranges(claim: Claim) -> list[str]:
    """Say what the free variables range over. It follows from where they stand, not from their names."""
    each = (f"every whole {s.name} >= 0" if s.is_integer else f"every {s.name} > 0" for s in claim.variables)
    return [f"The claim is about {' and '.join(each)}."] * bool(claim.variables)


def _named(point: Point) -> dict[str, Expr]:
    return {str(symbol.name): value for symbol, value in point.items()}


def _relative_error(trial: Trial) -> Any:
    """The error relative to the model's side, or to the other if that is written as zero."""
    from_model = [any(quantities(side)) for side in (trial.link.left, trial.link.right)]
    scale = abs(trial.right if from_model == [False, True] else trial.left)
    return trial.gap / scale if scale else mpmath.inf


class _Run:
    def __init__(
        self,
        model: Model,
        claim: Claim,
        text: str,
        digits: int,
        progress: Callable[[int, int, str], None] | None,
    ) -> None:
        self._model, self._claim, self._text, self._digits, self._progress = (
            model,
            claim,
            text,
            digits,
            progress,
        )
        self._judge = Judge(model)
        self._trials: list[Trial] = []
        self._refusal: InputError | None = None

    def _with(self, *outcomes: str) -> list[Trial]:
        return [trial for trial in self._trials if trial.outcome in outcomes]

    def _try(self, places: Sequence[Place], digits: int) -> None:
        """Go on after a counterexample to an equality, to find its worst error."""
        for done, (point, ordinary) in enumerate(places):
            if any(trial.link.sign != "==" for trial in self._with("fails")):
                return
            if self._progress:
                self._progress(done, len(places), where(_named(point)))
            try:
                found = [self._judge(link, point, digits) for link in self._claim.links]
            except InputError as error:
                self._refusal = self._refusal or error
                if not self._claim.variables:  # with them, it is a state that the model does not have
                    self._trials.append(Trial(point, self._claim.links[0], "undefined", reason=str(error)))
                continue
            for trial in found:
                if trial.outcome == "tied" and ordinary:
                    trial = trial._replace(outcome="fails", right=trial.left, reason=_EQUAL)
                elif trial.outcome == "tied":
                    trial = trial._replace(outcome="undecided", reason="the sides could not be told apart")
                self._trials.append(trial)

    def verdict(self, prover: Prover, count: int, seed: int) -> Verdict:
        points = Points(self._model, self._claim, seed)
        places = points.covering(count)
        self._try(places, self._digits)
        if self._with("fails"):
            return self._refuted()
        if self._refusal and not self._with("holds"):
            raise self._refusal
        sides = [side for link in self._claim.links for side in (link.left, link.right)]
        proved = prover.proves()
        watched = [part for side in sides for part in turning(side)]
        self._try(
            points.special([*watched, *(prover.differences if prover.explicit and not proved else ())]),
            self._digits,
        )
        if prover.explicit and not proved and not self._with("fails"):
            before = len(self._trials)
            self._try(places[:3], max(_CLOSER_LOOK, self._digits))
            self._trials[before:] = [trial for trial in self._trials[before:] if trial.outcome == "fails"]
        if self._with("fails"):
            return self._refuted()
        lost = self._with("undefined", "undecided")
        if len(lost) >= len(self._with("holds")) and not (proved and self._with("holds")):
            raise PrecisionError(f"the claim could be evaluated at too few points: {lost[0].reason}")
        if not proved:
            return self._verdict("holds numerically", [])
        if self._with("undefined") or any(self._changes_sign(part) for part in _divisors(sides)):
            note = "The closed forms show it where both sides are defined, but the claim has a pole."
            return self._verdict("holds numerically", [note])
        return self._verdict("proved", [_PROVED])

    def _changes_sign(self, expr: Expr) -> bool:
        signs = set()
        with mpmath.workdps(2 * self._digits):
            for trial in self._with("holds") if not any(quantities(expr)) else ():
                value = number(expr, {symbol: number(x, {}) for symbol, x in trial.point.items()})
                signs |= set() if value.imag else {value.real > 0}
        return len(signs) > 1

    def _verdict(self, status: Status, notes: list[str], **more: Any) -> Verdict:
        def distinct(trials: list[Trial]) -> set[tuple[tuple[Expr, Expr], ...]]:
            return {tuple(trial.point.items()) for trial in trials}

        lost = self._with("undefined", "undecided")
        if skipped := len(distinct(lost)):
            first = f"{lost[0].reason}, at {where(_named(lost[0].point))}"
            notes = [
                *notes,
                f"Not decided, and not counted: {skipped} more. For the first, {first}.",
            ]
        if status != "refuted":
            notes = [*notes, *_ranges(self._claim)]
        decided = len((distinct(self._with("holds")) - distinct(lost)) | distinct(self._with("fails")))
        return Verdict(self._text, status, decided, self._digits, skipped, notes=tuple(notes), **more)

    def _refuted(self) -> Verdict:
        failures = self._with("fails")
        first, more = failures[0], dict[str, Any]()
        notes = [first.reason] * bool(first.reason)
        if len(self._claim.links) > 1:
            notes.append(f"The part that fails is {first.link.left} {first.link.sign} {first.link.right}.")
        if first.link.sign == "==":
            same = [trial for trial in failures if trial.link == first.link]
            if 0 not in (first.link.left, first.link.right):
                worst = max(same, key=_relative_error)
                more = {"worst_error": float(_relative_error(worst)), "worst_point": _named(worst.point)}
            notes += self._extent(same, bool(more))
        return self._verdict(
            "refuted", notes, counterexample=_named(first.point), left=first.left, right=first.right, **more
        )

    def _extent(self, failures: list[Trial], relative: bool) -> Iterator[str]:
        """Say where a refuted equality is still of use."""
        held = [trial for trial in self._with("holds") if trial.link == failures[0].link]
        for n in (symbol for symbol in self._claim.variables if symbol.is_integer):
            least = max(trial.point[n] for trial in failures) + 1
            if any(trial.point[n] >= least for trial in held):
                yield (
                    f"It held at each point tried with {n} >= {least}; "
                    f"to claim that, write {n} + {least} for {n}."
                )
        loads = [self._model.load.xreplace(trial.point) for trial in failures]
        usual = [trial for trial, load in zip(failures, loads, strict=True) if 0.4999 < load < 0.9501]
        if (
            relative
            and usual
            and 1.01 * (worst := max(map(_relative_error, usual))) < max(map(_relative_error, failures))
        ):
            yield f"At loads from 0.5 to 0.95 the worst relative error is {float(worst):.3g}."


def _divisors(sides: Sequence[Expr]) -> set[Expr]:
    """Return the factors of what the claim divides by, where they have no summation index."""
    powers = ((side, power) for side in sides for power in side.atoms(sympy.Pow) if power.exp.is_negative)
    return {
        power.base
        for side, power in powers
        if power.free_symbols <= side.free_symbols and not power.base.is_positive
    }
