"""The proof of inequalities by enclosures: at finitely many points, or on the range of one real symbol."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import sympy

from derive.closed_forms.region import Point
from derive.errors import InputError, ProductFormError, UnstableError
from derive.text.derivatives import Diff
from derive.values import Expr, exact
from numeric.claims.budget import OverBudget
from numeric.claims.comparison import Judge
from numeric.claims.covering import Covering, NotProved
from numeric.claims.enclosing import WORK, enclosed_sign
from numeric.claims.intervals import End
from numeric.claims.reading import Link
from numeric.claims.verdict import counted, where
from numeric.progress import Progress

BUDGET = 20_000
"""The work that a proof over a range may take, unless more points are asked for."""

_MOST_CASES = 200


@dataclass
class RangeProof:
    """What came of the attempt. The links are proved on the whole range if there is no ``obstacle``."""

    obstacle: str = ""
    method: str = ""
    intervals: dict[str, tuple[tuple[Expr, Expr], ...]] = field(default_factory=dict)
    suspects: list[Point] = field(default_factory=list)


def _merged(covering: Covering) -> tuple[tuple[Expr, Expr], ...]:
    """Join the proved intervals that overlap, or that meet at a point which they hold."""
    found: list[list[End]] = []
    for low, high in sorted(map(tuple, covering.proved)):
        if found and (low < found[-1][1] or (low == found[-1][1] and low not in covering.cuts)):
            found[-1][1] = max(found[-1][1], high)
        else:
            found.append([low, high])

    def number(x: End) -> Expr:
        return sympy.sympify(x, strict=True) if isinstance(x, float) else exact(x)

    return tuple((number(low), number(high)) for low, high in found)


def _cases(judge: Judge, links: Sequence[Link]) -> tuple[Expr | None, list[Point]]:
    """Return the one real symbol, if there is one, and all the values that the other symbols take."""
    domain, choices = judge.domain, dict[Expr, Sequence[int | Expr]]()
    varied = {each.args[1] for link in links for each in link.difference.atoms(Diff)}
    for symbol, (low, high) in domain.claim.over.items():
        if symbol in domain.whole and high is not None and high - low < _MOST_CASES:
            choices[symbol] = range(int(low), int(high) + 1)
        elif low == high and symbol not in varied:
            choices[symbol] = [low]
    free = [symbol for symbol in domain.symbols if symbol not in choices]
    if whole := [str(symbol) for symbol in free if symbol in domain.whole]:
        raise NotProved(f"that needs a range of at most {_MOST_CASES} values for {' and '.join(whole)}")
    if len(free) > 1:
        raise NotProved(f"that takes one real symbol, and the claim has {' and '.join(map(str, free))}")
    if math.prod(map(len, choices.values())) > _MOST_CASES:
        raise NotProved(f"the whole numbers have more than {_MOST_CASES} sets of values")
    cases = [dict(zip(choices, map(exact, each), strict=True)) for each in product(*choices.values())]
    return free[0] if free else None, cases


def _stable(judge: Judge, cases: Sequence[Point]) -> Iterator[Point]:
    """Drop the cases in which some model is invalid or unstable, whatever the real symbol is."""
    for case in cases:
        try:
            judge.domain.models_with(case)
        except (InputError, UnstableError):
            continue
        yield case


def prove(
    judge: Judge,
    links: Sequence[Link],
    closed_forms: Mapping[Expr, Expr],
    effort: float,
    progress: Progress | None,
) -> RangeProof:
    """Try to prove some inequalities for all the values that the claim is about."""
    found, total, coverings = RangeProof(), round(BUDGET * effort), list[Covering]()
    case: Point = {}
    points = 0

    def report(what: str) -> None:
        if progress:
            progress(int(total - judge.budget.left), total, what)

    with judge.budget.allowing(total):
        try:
            symbol, cases = _cases(judge, links)
            for case in _stable(judge, cases):
                if symbol is not None:
                    coverings.append(Covering(judge, links, symbol, case, report))
                    coverings[-1].run(closed_forms)
                elif judge.domain.needs_proof(case):
                    report("the enclosures")
                    points += 1
                    judge.budget.spend(min(2 * judge.cost(case, 20), WORK))
                    if not all(link.holds_with(enclosed_sign(judge, link, case)) for link in links):
                        found.suspects.append(case)
                        raise NotProved("no enclosure tells the sides apart")
            if not (points or any(covering.discs for covering in coverings)):
                raise NotProved("no values were found that the claim is about")
        except OverBudget:
            found.obstacle = f"the budget of {total:,} units of work ran out; more points raise it"
        except (NotProved, ProductFormError) as obstacle:
            found.obstacle = str(obstacle)
        except OverflowError:
            found.obstacle = "the range is too far from 1"
    if found.obstacle and case and len(cases) > 1:
        found.obstacle = f"for {where(case)}, {found.obstacle}"
    found.suspects += [point for covering in coverings for point in covering.suspects]
    if coverings and coverings[0].proved and len(cases) == 1:
        found.intervals = {str(symbol): _merged(coverings[0])}
    discs = sum(covering.discs for covering in coverings)
    found.method = f"Taylor models on {counted(discs, 'interval')}" if discs else "enclosures"
    return found
