"""The stages of one check: the drawn points, the proofs, and the search for a counterexample."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import mpmath
import sympy

from derive.closed_forms.region import Point
from derive.errors import InputError, PrecisionError
from derive.models.base import Model
from derive.values import Expr
from numeric.claims import ranges
from numeric.claims.budget import Budget, OverBudget
from numeric.claims.comparison import GUARD_DIGITS, Comparison, Judge
from numeric.claims.domain import Domain
from numeric.claims.enclosing import enclosed_sign
from numeric.claims.models import vanishing_rates
from numeric.claims.points import Points, SamplePoint, critical_parts
from numeric.claims.proof import CLOSED_FORMS, Prover
from numeric.claims.ranges import RangeProof
from numeric.claims.reading import Claim, Link, quantities
from numeric.claims.search import Search
from numeric.claims.sides import can_evaluate
from numeric.claims.verdict import Status, Verdict, between, where
from numeric.progress import Progress
from numeric.steady_state import MAX_TERMS

DEFAULT_POINTS = 40
_MOST_TERMS_OF_A_DRAWN_MODEL = 60
"""Numbers of phases and servers that are drawn at random must not make the check endless."""

_SPECIAL_POINT_WORK, _CLOSER_LOOK_WORK, _LONG_CONSTANT_WORK = 5000, 400, 20_000
_WHERE_DEFINED = " for all stable values at which both sides are defined"


def shown_by(methods: Iterable[str], extent: str = _WHERE_DEFINED) -> str:
    """Say what a proof rests on."""
    listed = " and ".join(dict.fromkeys(methods))
    return f"{listed[0].upper()}{listed[1:]} show it{extent}."


def scope(domain: Domain) -> list[str]:
    """Say what the claim ranges over. For a free variable it follows from where it stands, not its name."""
    over = domain.claim.over

    def every(symbol: Expr) -> str:
        if symbol in over:
            (low, high), words = over[symbol], "every whole " if symbol in domain.whole else "every "
            but = f" other than {symbol} = 0" if symbol.is_zero is False and 0 in (low, high) else ""
            return f"{'' if low == high else words}{symbol} {between(low, high)}{but}"
        if symbol.is_integer:
            return f"every whole {symbol.name} >= 0"
        return f"every {symbol.name} {'between 0 and 1' if domain.is_probability(symbol) else '> 0'}"

    variables = [symbol for symbol in domain.symbols if symbol in over or symbol in domain.claim.variables]
    return [f"The claim is about {' and '.join(map(every, variables))}."] if variables else []


def _named(point: Point) -> dict[str, Expr]:
    return {str(symbol.name): value for symbol, value in point.items()}


def _relative_error(failure: Comparison) -> mpmath.mpf:
    """Return the gap relative to the side that holds the model's quantities."""
    from_model = [any(quantities(side)) for side in (failure.link.left, failure.link.right)]
    scale = failure.right if from_model == [False, True] else failure.left
    return failure.gap / abs(scale) if scale and failure.gap else mpmath.inf


class Run:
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
        points = Points(self._domain, seed)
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
        critical += (rates := vanishing_rates(self._model))
        if prover.explicit and not proved:
            critical += prover.differences
        usual = self._judge.cost(self._comparisons[0].point, self._digits)
        self._evaluate(points.special(critical), _SPECIAL_POINT_WORK + 20 * usual)
        if not proved and not self._with("fails"):
            self._look_closer()
        if self._with("fails"):
            return self._refuted()

        methods, ranged = list(prover.methods.values()), self._over_ranges(prover, count)
        if self._with("fails"):
            return self._refuted()
        notes, more = list[str](), dict[str, Any]()
        if ranged and ranged.intervals:
            more["proved_on"] = ranged.intervals
        if ranged and ranged.obstacle:
            partly = "Elsewhere it was only tried" if ranged.intervals else "There is no proof by enclosures"
            notes.append(f"{partly}: {ranged.obstacle}.")
        elif ranged and not self._with("undefined"):
            if not methods:  # enclosures leave no room for a pole
                extent = self._all_values() if self._domain.symbols else ""
                return self._verdict("proved", [shown_by([ranged.method], extent)], **more)
            proved, methods = True, [*methods, ranged.method]

        search = self._search(proved, count, seed)
        if self._with("fails"):
            return self._refuted()
        lost = self._with("undefined", "undecided")
        if len(lost) >= len(self._with("holds")) and not (proved and self._with("holds")):
            raise PrecisionError(f"the claim could be evaluated at too few points: {lost[0].reason}")
        if not proved:
            return self._verdict("holds numerically", [*notes, *_doubts(search)], **more)
        if self._with("undefined") or any(map(search.changes_sign, _divisors(self._claim.sides))):
            note = shown_by(methods, " where both sides are defined, but the claim has a pole")
            return self._verdict("holds numerically", [note])
        extent = f"{self._all_values()} at which both sides are defined"
        if rates and CLOSED_FORMS in methods:
            extent += " and no rule has the rate 0"
        return self._verdict("proved", [shown_by(methods, extent)], **more)

    def _over_ranges(self, prover: Prover, count: int) -> RangeProof | None:
        """Try to prove the inequalities that algebra has left open, and test the points where that stops."""
        links = [link for link in self._claim.links if link not in prover.methods]
        if not links or any(link.sign == "==" for link in links):
            return None
        effort = max(1, count / DEFAULT_POINTS)
        found = ranges.prove(self._judge, links, self._judge.closed_forms, effort, self._progress)
        suspects = [SamplePoint(point, False) for point in found.suspects if self._domain.contains(point)]
        self._evaluate(suspects, _SPECIAL_POINT_WORK)
        return found

    def _evaluate(self, places: Sequence[SamplePoint], work: float) -> None:
        """Compare the sides at each point. An equality goes on after it fails, to find its worst error."""
        first = self._claim.links[0]
        for done, (point, ordinary) in enumerate(places):
            if any(failure.link.sign != "==" for failure in self._with("fails")):
                return
            if self._progress:
                self._progress(done, len(places), where(point))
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
        effort = 0.25 if proved else max(1, count / DEFAULT_POINTS)
        search = Search(self._judge, self._digits, seed, effort)
        stages = iter(range(total := len(self._domain.symbols) + 2))

        def report(where: str) -> None:
            if self._progress:
                self._progress(next(stages), total, f"the search {where}")

        if self._domain.symbols and (failure := search.run(self._comparisons, not proved, report)):
            self._comparisons.append(failure)
        self._searched = search.samples.held
        return search

    def _all_values(self) -> str:
        return f" for all stable values{' in the given ranges' if self._domain.claim.over else ''}"

    def _verdict(self, status: Status, notes: list[str], **more: Any) -> Verdict:
        def distinct(comparisons: list[Comparison]) -> dict[tuple[Expr, ...], Point]:
            return {tuple(each.point[s] for s in self._domain.symbols): each.point for each in comparisons}

        lost = self._with("undefined", "undecided")
        if skipped := distinct(lost):
            first = f"{lost[0].reason}, at {where(lost[0].point)}"
            notes = [*notes, f"Not decided, and not counted: {len(skipped)} more. For the first, {first}."]
        if status != "refuted":
            notes = [*notes, *scope(self._domain)]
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
        more["confirmed"] = self._confirmed(first)
        return self._verdict(
            "refuted", notes, counterexample=_named(first.point), left=first.left, right=first.right, **more
        )

    def _confirmed(self, failure: Comparison) -> bool:
        """Say whether enclosures show a failure too, and raise ``PrecisionError`` if they contradict it."""
        link, size = failure.link, abs(failure.left or 0)
        if failure.other_end:
            signs = [enclosed_sign(self._judge, link, end, 40) for end in (failure.point, failure.other_end)]
            return set(signs) == {-1, 1}
        close = int(mpmath.log10(size / failure.gap)) if failure.gap and size > failure.gap else 0
        sign = enclosed_sign(self._judge, link, failure.point, 15 + close)
        if link.holds_with(sign):
            raise PrecisionError(
                f"the claim seemed to fail at {where(failure.point)}, but enclosures show it to hold"
            )
        return sign is not None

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
            f"The difference of the sides changes sign near {where(search.lines.jumps[0])}, "
            f"but it may have a jump or a pole there."
        )
    if search.lines.touches:
        yield (
            f"The sides all but meet near {where(search.lines.touches[0])}. "
            f"If they touch there, the claim fails, since it is strict."
        )


def _divisors(sides: Sequence[Expr]) -> set[Expr]:
    """Return the factors of what the claim divides by."""
    return {power.base for side in sides for power in side.atoms(sympy.Pow) if power.exp.is_negative}
