"""``check``: evaluate a claim at drawn points, try to prove it, and search for a counterexample."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from derive import values
from derive.closed_forms.region import Point
from derive.errors import InputError, PrecisionError, TooLargeError, UnstableError, UnsupportedError
from derive.global_precision import thread_safe
from derive.laws.general import Gamma
from derive.models.base import Model
from derive.models.queue import Queue, queue_of
from derive.output.names import visible
from derive.processes.general_service import GeneralServiceProcess
from derive.text.models import a_model
from derive.values import Expr
from numeric.claims.budget import Budget, OverBudget
from numeric.claims.comparison import GUARD_DIGITS, Comparison, Judge
from numeric.claims.domain import Domain
from numeric.claims.points import Points, SamplePoint, critical_parts
from numeric.claims.proof import Prover
from numeric.claims.reading import Claim, Link, quantities, read
from numeric.claims.search import Search
from numeric.claims.sides import can_evaluate
from numeric.claims.verdict import Status, Verdict, where
from numeric.solvers import whole_number
from numeric.steady_state import MAX_TERMS

LEAST_DIGITS, MOST_DIGITS, MOST_POINTS = 30, 1000, 10_000
_DEFAULT_POINTS, _FEW_POINTS = 40, 6
_MOST_TERMS_OF_A_DRAWN_MODEL = 60
"""Numbers of phases and servers that are drawn at random must not make the check endless."""

_SPECIAL_POINT_WORK, _CLOSER_LOOK_WORK, _LONG_CONSTANT_WORK = 5000, 400, 20_000
_PROVED = "The closed forms show it for all stable values at which both sides are defined."
Progress = Callable[[int, int, str], None]


@thread_safe
def check(
    model: Model | str,
    claim: str | sympy.Basic | Sequence[sympy.Basic],
    params: values.Params | None = None,
    *,
    digits: int = LEAST_DIGITS,
    points: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Verdict:
    """Prove, confirm or refute a claim such as ``"mean_wait = rho/(1 - rho)"``.

    The claim is about all values of the model's symbols at which it is stable, and about all t > 0 and all
    whole n >= 0 in quantities such as ``wait.sf(t)`` and ``number.pmf(n)``. It is evaluated at drawn points,
    a proof is sought in the closed forms, and a search looks for a counterexample.

    Args:
        model: A model, or its text.
        claim: An equality, an inequality or a chain of them, as text or as SymPy relations.
        params: Values for some of the model's symbols, by symbol or by name. They narrow the claim.
        digits: The digits to which both sides are evaluated at the drawn points; 30 at least.
        points: How many values of the model's symbols are drawn. More than the default of 40 also
            raises the budget of the search in proportion.
        seed: Picks the drawn points. The same arguments always give the same verdict.
        progress: Called as ``progress(done, total, what)`` before each piece of work.

    Returns:
        The verdict: ``proved``, ``holds numerically`` or ``refuted``, with the ranges that were tried.

    Raises:
        InputError: The claim cannot be read, or names something that the model does not have.
        UnstableError: The model has no steady state.
        UnsupportedError: The model lacks a quantity, or its gaps have no definite law and there is no proof.
        PrecisionError: The claim could be evaluated at too few points.
        TooLargeError: ``digits`` or ``points`` is past its limit.

    Example:
        >>> check("M/M/1", "mean_wait = rho/(1 - rho)").status
        'proved'
        >>> check("M/M/c", "prob_wait >= 0.6", {"rho": 0.9}).counterexample
        {'c': 16}
    """
    model, stated = read(claim, a_model(model), params)
    digits = max(whole_number(digits, "digits"), LEAST_DIGITS)
    count = whole_number(_DEFAULT_POINTS if points is None else points, "points")
    if digits > MOST_DIGITS or count > MOST_POINTS:
        raise TooLargeError(f"a check takes at most {MOST_DIGITS:,} digits and {MOST_POINTS:,} points")
    if values.at_least(model.load, 1):
        raise UnstableError(model.instability())
    if isinstance(claim, str):
        text = " ".join(visible(claim).split())
    else:
        text = " and ".join(
            f"{link.left} {link.sign.replace('==', '=')} {link.right}" for link in stated.links
        )
    prover = Prover(model, stated)
    role = "service" if isinstance(model.process(), GeneralServiceProcess) else "arrival"
    if not getattr(getattr(model, role, None), "undefined", False):
        return _Run(model, stated, text, digits, progress).verdict(prover, count, seed)
    if not prover.proves():
        raise UnsupportedError(
            "the closed forms do not show the claim, and trying it takes a definite law for the "
            + ("service" if role == "service" else "gaps")
        )
    # Algebra alone does not see a side that is complex, has a pole or has no value at all.
    if case := _with_gamma_law(model, role):
        example = _Run(case, stated, text, digits, progress).verdict(prover, min(count, _FEW_POINTS), seed)
        if example.status != "proved":
            return replace(
                example,
                notes=(
                    *example.notes,
                    f"It was tried with gamma {'service' if role == 'service' else 'gaps'} of shape 2.",
                ),
            )
    return Verdict(text, "proved", 0, digits, notes=(_PROVED, *_scope(Domain(model, stated, Budget()))))


def _with_gamma_law(model: Any, role: str) -> Queue | None:
    """Return a special case of a queue, if its gaps or its service may have any law of their mean."""
    law = getattr(model, role)
    if not isinstance(law.expr, AppliedUndef) or law.expr.args != (law.s,) or law.mean.has(AppliedUndef):
        return None
    if role == "service":
        return Queue(model.arrival, Gamma(2, mean=law.mean))
    return queue_of(model.process().but(arrival=Gamma(2, mean=law.mean)))


def _scope(domain: Domain) -> list[str]:
    """Say what the free variables range over. It follows from where they stand, not from their names."""

    def every(symbol: Expr) -> str:
        if symbol.is_integer:
            return f"every whole {symbol.name} >= 0"
        return f"every {symbol.name} {'between 0 and 1' if domain.is_probability(symbol) else '> 0'}"

    variables = domain.claim.variables
    return [f"The claim is about {' and '.join(map(every, variables))}."] if variables else []


def _named(point: Point) -> dict[str, Expr]:
    return {str(symbol.name): value for symbol, value in point.items()}


def _relative_error(failure: Comparison) -> mpmath.mpf:
    """Return the gap relative to the side that holds the model's quantities."""
    from_model = [any(quantities(side)) for side in (failure.link.left, failure.link.right)]
    scale = failure.right if from_model == [False, True] else failure.left
    return failure.gap / abs(scale) if scale and failure.gap else mpmath.inf


class _Run:
    """One check of a claim on a model whose laws are all definite."""

    def __init__(self, model: Model, claim: Claim, text: str, digits: int, progress: Progress | None) -> None:
        self._model, self._claim, self._text, self._digits = model, claim, text, digits
        self._progress = progress
        self._budget = Budget()
        self._domain = Domain(model, claim, self._budget)
        self._judge = Judge(self._domain, self._budget)
        self._comparisons: list[Comparison] = []
        self._searched: list[Point] = []
        self._refusal: InputError | None = None

    def _with(self, *outcomes: str) -> list[Comparison]:
        return [found for found in self._comparisons if found.outcome in outcomes]

    def verdict(self, prover: Prover, count: int, seed: int) -> Verdict:
        """Run the stages in turn. The first that finds a counterexample ends the check."""
        points = Points(self._model, self._claim, seed)
        if self._domain.orders:
            self._judge.max_terms = _MOST_TERMS_OF_A_DRAWN_MODEL
        self._evaluate(points.covering(count), math.inf)
        self._judge.max_terms = MAX_TERMS
        if self._with("fails"):
            return self._refuted()
        if self._refusal and not self._with("holds"):
            raise self._refusal

        proved = prover.proves()
        if all(map(can_evaluate, prover.closed_forms.values())):
            self._judge.closed_forms = prover.closed_forms
        critical = [part for side in self._claim.sides for part in critical_parts(side)]
        if prover.explicit and not proved:
            critical += prover.differences
        usual = self._judge.cost(self._comparisons[0].point, self._digits)
        self._evaluate(points.special(critical), _SPECIAL_POINT_WORK + 20 * usual)
        if not proved and not self._with("fails"):
            self._look_closer()
        if self._with("fails"):
            return self._refuted()

        search = self._search(proved, count, seed)
        if self._with("fails"):
            return self._refuted()
        lost = self._with("undefined", "undecided")
        if len(lost) >= len(self._with("holds")) and not (proved and self._with("holds")):
            raise PrecisionError(f"the claim could be evaluated at too few points: {lost[0].reason}")
        if not proved:
            return self._verdict("holds numerically", list(_doubts(search)))
        if self._with("undefined") or any(map(search.changes_sign, _divisors(self._claim.sides))):
            note = "The closed forms show it where both sides are defined, but the claim has a pole."
            return self._verdict("holds numerically", [note])
        return self._verdict("proved", [_PROVED])

    def _evaluate(self, places: Sequence[SamplePoint], work: float) -> None:
        """Compare the sides at each point. An equality goes on after it fails, to find its worst error."""
        first = self._claim.links[0]
        for done, (point, ordinary) in enumerate(places):
            if any(failure.link.sign != "==" for failure in self._with("fails")):
                return
            if self._progress:
                self._progress(done, len(places), where(_named(point)))
            try:
                with self._budget.allowing(work):
                    found = [self._compare(link, point) for link in self._claim.links]
            except OverBudget:
                found = [Comparison(point, first, "undecided", reason="the model is too large")]
            except InputError as error:
                self._refusal = self._refusal or error
                if self._claim.variables:  # it is a state that the model does not have
                    continue
                found = [Comparison(point, first, "undefined", reason=str(error))]
            for each in found:
                if each.outcome == "tied" and ordinary:
                    each = self._judge.break_tie(each)
                elif each.outcome == "tied":
                    each = self._with_more_digits(each)
                if each.outcome == "tied":
                    each = each._replace(outcome="undecided", reason="the sides could not be told apart")
                self._comparisons.append(each)

    def _compare(self, link: Link, point: Point) -> Comparison:
        """Compare the sides by ``solve``, or by the closed forms where that would cost too much."""
        try:
            return self._judge.compare(link, point, self._digits)
        except OverBudget:
            return self._judge.compare(link, point, self._digits, closed=True)

    def _with_more_digits(self, tie: Comparison) -> Comparison:
        """Compare again with the digits that the claim's constants and terms need, if that is cheap."""
        with suppress(OverBudget), self._budget.allowing(_CLOSER_LOOK_WORK):
            if (needed := self._judge.digits_to_resolve(tie.link, tie.point)) > 4 * self._digits:
                return self._judge.compare(tie.link, tie.point, needed, [needed + GUARD_DIGITS])
        return tie

    def _look_closer(self) -> None:
        """Compare sides that agreed to all their digits again, at a few points and with many more digits."""
        for link in self._claim.links:
            ties = [each.point for each in self._with("holds") if each.link == link and each.margin is None]
            for point in ties[:2] + ties[2:][len(ties) // 3 :][:1]:
                needed = self._judge.digits_to_resolve(link, point)
                attempts = [(max(needed, 300), _CLOSER_LOOK_WORK), (max(needed, 100), _CLOSER_LOOK_WORK)]
                if needed > 80:
                    attempts.append((needed, _LONG_CONSTANT_WORK))
                for digits, work in attempts:
                    with suppress(OverBudget), self._budget.allowing(work):
                        found = self._judge.compare(link, point, digits, [digits + GUARD_DIGITS])
                        if found.outcome == "fails":
                            self._comparisons.append(found)
                        break

    def _search(self, proved: bool, count: int, seed: int) -> Search:
        """Search for a counterexample. After a proof, a short search still looks for poles of the claim."""
        effort = 0.25 if proved else max(1, count / _DEFAULT_POINTS)
        search = Search(self._judge, self._digits, seed, effort)
        stages = iter(range(total := len(self._domain.symbols) + 2))

        def report(where: str) -> None:
            if self._progress:
                self._progress(next(stages), total, f"the search {where}")

        if self._domain.symbols and (failure := search.run(self._comparisons, not proved, report)):
            self._comparisons.append(failure)
        self._searched = search.samples.held
        return search

    def _verdict(self, status: Status, notes: list[str], **more: Any) -> Verdict:
        def distinct(comparisons: list[Comparison]) -> dict[tuple[Expr, ...], Point]:
            return {tuple(each.point[s] for s in self._domain.symbols): each.point for each in comparisons}

        lost = self._with("undefined", "undecided")
        if skipped := distinct(lost):
            first = f"{lost[0].reason}, at {where(_named(lost[0].point))}"
            notes = [*notes, f"Not decided, and not counted: {len(skipped)} more. For the first, {first}."]
        if status != "refuted":
            notes = [*notes, *_scope(self._domain)]
        decided = {key: point for key, point in distinct(self._with("holds")).items() if key not in skipped}
        decided |= distinct(self._with("fails"))
        return Verdict(
            self._text,
            status,
            len(decided),
            self._digits,
            len(skipped),
            notes=tuple(notes),
            searched=len(self._searched),
            ranges=self._ranges([*decided.values(), *self._searched]),
            **more,
        )

    def _ranges(self, points: Sequence[Point]) -> dict[str, tuple[Expr, Expr]]:
        """Return the least and the greatest value of each symbol, and of the load if that is no symbol."""
        domain = self._domain
        columns = {str(symbol.name): [point[symbol] for point in points] for symbol in domain.symbols}
        loads = [domain.load(point) for point in points]
        if len(set(loads)) > 1 and loads not in columns.values():
            columns["load"] = loads
        return {name: (min(column), max(column)) for name, column in columns.items() if column}

    def _refuted(self) -> Verdict:
        failures = self._with("fails")
        first, more = failures[0], dict[str, Any]()
        notes = [first.reason] if first.reason else []
        if len(self._claim.links) > 1:
            notes.append(f"The part that fails is {first.link.left} {first.link.sign} {first.link.right}.")
        if first.link.sign == "==":
            same = [failure for failure in failures if failure.link == first.link]
            if 0 not in (first.link.left, first.link.right):
                worst = max(same, key=_relative_error)
                more = {"worst_error": float(_relative_error(worst)), "worst_point": _named(worst.point)}
            notes += self._extent(same, bool(more))
        if first.other_end:
            more["other_end"] = _named(first.other_end)
        return self._verdict(
            "refuted", notes, counterexample=_named(first.point), left=first.left, right=first.right, **more
        )

    def _extent(self, failures: list[Comparison], relative: bool) -> Iterator[str]:
        """Say where a refuted equality is still of use."""
        held = [each for each in self._with("holds") if each.link == failures[0].link]
        for n in (symbol for symbol in self._claim.variables if symbol.is_integer):
            least = max(failure.point[n] for failure in failures) + 1
            if any(each.point[n] >= least for each in held) and not self._searched:
                yield (
                    f"It held at each point tried with {n} >= {least}; "
                    f"to claim that, write {n} + {least} for {n}."
                )
        usual = [failure for failure in failures if 0.4999 < self._domain.load(failure.point) < 0.9501]
        if relative and usual:
            worst = max(map(_relative_error, usual))
            if 1.01 * worst < max(map(_relative_error, failures)):
                yield f"At loads from 0.5 to 0.95 the worst relative error is {float(worst):.3g}."


def _doubts(search: Search) -> Iterator[str]:
    """Say what the search saw that speaks against a claim without refuting it."""
    if names := [str(symbol.name) for symbol in search.lines.open_trends]:
        yield (
            f"The sides were still closing in where the search along {' and '.join(names)} had to stop, "
            f"so the claim may fail further out."
        )
    if search.lines.jumps:
        yield (
            f"The difference of the sides changes sign near {where(_named(search.lines.jumps[0]))}, "
            f"but it may have a jump or a pole there."
        )
    if search.lines.touches:
        yield (
            f"The sides all but meet near {where(_named(search.lines.touches[0]))}. "
            f"If they touch there, the claim fails, since it is strict."
        )


def _divisors(sides: Sequence[Expr]) -> set[Expr]:
    """Return the factors of what the claim divides by."""
    return {power.base for side in sides for power in side.atoms(sympy.Pow) if power.exp.is_negative}
