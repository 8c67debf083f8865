"""``mean``, ``prob`` and ``law`` of a chain that is given by its rules, as formulas."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import sympy

from derive.closed_forms.conditions import check_argument
from derive.closed_forms.definitions import Block, Definition, Names, abbreviations, needed
from derive.closed_forms.equilibrium import MOST_STATES
from derive.closed_forms.factors import samples_at
from derive.closed_forms.form import ClosedForm
from derive.closed_forms.measures import moment_order, no_closed_form
from derive.closed_forms.rules.birth_death import BirthDeathLaw, moves_by_one
from derive.closed_forms.rules.levels import LevelLaw
from derive.closed_forms.rules.stable import StableRegion
from derive.closed_forms.rules.sums import ONE, Part, Z, vanishes
from derive.closed_forms.tidy import check_size
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.models.process import Process, by_levels
from derive.processes.evaluation import as_expr, compiled
from derive.processes.ruled import NO_WAITS, BirthDeath, UnboundedChain
from derive.processes.thresholds import Levels, Threshold, compared
from derive.text.conditions import Indicator, with_values
from derive.text.quantities import Quantity
from derive.values import Expr

Law: TypeAlias = LevelLaw | BirthDeathLaw

_LONGEST, _LONGEST_IN_ROOTS = 4000, 600
_MOST_CASES, _MANY_STATES = 40, 60
_COMPARISONS = {"pmf": "==", "sf": ">", "cdf": "<="}


def stable_region(model: Process, rules: Threshold) -> StableRegion:
    """Return the values of the rates at which a chain exists and is stable."""
    conditions = [*rules.chain.assumed, *(1 - drift.load for drift in rules.drifts)]
    return StableRegion(model.symbols, conditions)


def law_of(model: Process, rules: Threshold, names: Names, explicit: bool = True) -> Law:
    """Return the steady state of a chain, by the method that suits it."""
    rules.check_outline()
    chain, points = rules.chain, stable_region(model, rules).points
    is_long = rules.symbol is not None or len(chain.states) > _MANY_STATES
    if isinstance(chain, BirthDeath) or (
        is_long and moves_by_one(rules) and not getattr(chain, "resets", ())
    ):
        return BirthDeathLaw(rules, names, samples_at(points[:1]))
    return LevelLaw(rules, names, points, explicit)


def mean_of(law: Law, expr: Expr, levels: Levels) -> Expr:
    """Return the mean of an expression in the variables, before it is tidied."""
    rules = law.rules
    function = compiled(expr, [*rules.rules.state, *filter(None, [levels.threshold])])

    def parts() -> Iterator[Part]:
        for phase, first in law.firsts.items():
            state = (*rules.state(levels.n, phase), levels.threshold)
            for start, end, value in levels.ranges(partial(function, state), first):
                if value != 0:
                    yield Part(phase, start, end, None if value is None else as_expr(value))

    return law.expectation(parts(), levels)


def _averaged(model: Process, quantity: Quantity) -> list[Expr]:
    """Return the expressions whose means give a quantity: one, or two for a variance."""
    if quantity.text is None:
        waits = "wait" in quantity.path or "sojourn" in quantity.path or quantity.path == "mean_queue"
        raise UnsupportedError(
            NO_WAITS
            if waits
            else f"a Process has no {quantity.path}: its quantities are mean(...), prob(...) and law(...)"
        )
    if quantity.path == "prob":
        return [Indicator(model.condition(quantity.text, new_symbols=True))]
    value, method = model.expression(quantity.text, quantity.path == "mean"), quantity.path.rpartition(".")[2]
    if quantity.path != "mean" and value not in model.rules.state:
        names = ", ".join(map(str, model.rules.state))
        raise InputError(f"law(...) takes one of the variables {names}, and not {quantity.text}")
    if clash := {str(s) for s in quantity.symbols} & {str(s) for s in model.rules.state}:
        raise InputError(f"{min(clash)} is a variable: write another letter for the argument, such as k")
    if method in _COMPARISONS:
        return [Indicator(sympy.Rel(value, quantity.arguments[1], _COMPARISONS[method], evaluate=False))]
    if method == "pgf":
        check_argument(quantity, {})
        return [ONE if quantity.arguments[1] == 1 else Z**value]
    if method in ("var", "std"):
        return [value**2, value]
    if method in ("mean", "moment"):
        return [value if method == "mean" else value ** moment_order(quantity.arguments[1])]
    raise no_closed_form(str(quantity))


class _Formula:
    """Finds one quantity of one chain, from the expressions that are ``averaged``."""

    def __init__(self, model: Process, averaged: list[Expr], taken: Iterable[Expr] = ()) -> None:
        self.model, self.averaged = model, averaged
        whole, state = sympy.Tuple(*averaged), model.rules.state
        self.own = whole.free_symbols - {*model.symbols, *state}
        self.names = Names({*model.symbols, *self.own, *state, *taken})
        tests = sympy.Tuple(*whole.atoms(sympy.Rel, sympy.Min, sympy.Max))
        self.rules = rules = by_levels(model, int(max(map(abs, tests.atoms(sympy.Rational)), default=0)))
        counts = compared(whole, state) - {rules.symbol}
        self.count = min(counts, key=str, default=None)
        """The quantity's own symbol that a variable is compared with."""
        self._is_pmf = averaged == [Indicator(sympy.Eq(rules.levels.n, self.count or 0, evaluate=False))]
        if (
            len(counts) > 1
            or not counts <= self.own
            or (counts and rules.symbol is not None and not self._is_pmf)
        ):
            raise rules.levels.refusal(sympy.Tuple(*counts) if rules.symbol is None else rules.symbol)

    def _value(self, law: Law, averaged: list[Expr], levels: Levels) -> Expr:
        first, *rest = (mean_of(law, expr, levels) for expr in averaged)
        return first - rest[0] ** 2 if rest else first

    def _for_any_count(self, law: Law, k: Expr) -> Expr:
        """Return the formula for large counts k, and a case for each small one that it does not cover."""
        levels, cases = Levels(self.rules.levels.n, k), []
        general = self._value(law, self.averaged, levels)
        if levels.least > MOST_STATES:
            raise TooLargeError(f"the formula would have too many cases: give {k} a value")
        for small in map(sympy.Integer, range(levels.least)):
            value = self._value(law, [with_values(x, {k: small}) for x in self.averaged], self.rules.levels)
            if not _agree(law, general.xreplace({k: small}), value):
                cases.append((law.written(value, self.own), sympy.Eq(k, small)))
        return sympy.Piecewise(*cases, (law.written(general, self.own), True))

    def _by_level(self, law: Law, k: Expr) -> Expr:
        """Return the probability of the level k, with one formula for each range of levels."""
        exact, joined = self.rules.levels.exact, list[tuple[int, int | None, Expr]]()

        def covers(formula: Expr, first: int, end: int | None, value: Expr) -> bool:
            return end == first + 1 and vanishes(
                _spelt(formula - value, law.blocks).xreplace({k: exact(first)})
            )

        for first, end, raw in law.by_level(k):
            value = law.written(raw or sympy.S.Zero, self.own)
            if joined and covers(joined[-1][2], first, end, value):
                first, _, value = joined.pop()
            while joined and end != first + 1 and covers(value, *joined[-1]):
                first = joined.pop()[0]
            joined.append((first, end, value))
        below = [(sympy.S.Zero, k < exact(joined[0][0]))]
        return sympy.Piecewise(*below, *((x, end is None or k < exact(end)) for _, end, x in joined))

    def by(self, law: Law) -> tuple[Expr, tuple[Block, ...]]:
        """Return the formula and its definitions."""
        threshold = self.rules.symbol
        if self.count is None:
            expr = law.written(self._value(law, self.averaged, self.rules.levels), self.own)
        elif threshold is not None or (self._is_pmf and isinstance(law, BirthDeathLaw) and law.moves_by_one):
            expr = self._by_level(law, self.count)
        else:
            expr = self._for_any_count(law, self.count)
        if threshold is not None:
            expr = sympy.Piecewise(*self._small_thresholds(threshold, _spelt(expr, law.blocks)), (expr, True))
        return expr, needed(expr, law.blocks)

    def _small_thresholds(self, threshold: Expr, general: Expr) -> Iterator[tuple[Expr, Expr]]:
        """Solve the chain at each threshold that the general argument leaves out, and compare."""
        if (least := self.rules.levels.least) > _MOST_CASES:
            raise TooLargeError(f"the formula would have too many cases: give {threshold} a value")
        for small in map(sympy.Integer, range(1, least)):
            table = {threshold: small}
            try:
                averaged = [with_values(expr, table) for expr in self.averaged]
                expr, blocks = _Formula(self.model.subs(table), averaged).simplest()
            except InputError:  # there is no such chain
                continue
            if needed(value := _spelt(expr, blocks), blocks):
                raise self.rules.levels.refusal(threshold)
            gaps = [general.xreplace(table) - value]
            if (k := self.count) is not None:
                last = int(
                    max(
                        (abs(x) for test in gaps[0].atoms(sympy.Rel) for x in test.atoms(sympy.Integer)),
                        default=0,
                    )
                )
                gaps = [
                    gaps[0].xreplace({k: x}) for x in (*map(sympy.Integer, range(last + 1)), k + last + 1)
                ]
            if not all(map(vanishes, gaps)):
                yield value, sympy.Eq(threshold, small)

    def simplest(self) -> tuple[Expr, tuple[Block, ...]]:
        """Return the explicit formula if it is within reach and short enough, and else one with weights."""
        rules = self.rules
        has_weights = isinstance(rules.chain, UnboundedChain) and rules.symbol is None
        try:
            expr, blocks = self.by(law_of(self.model, rules, self.names))
            check_size(expr, _LONGEST_IN_ROOTS if blocks and has_weights else _LONGEST)
            return expr, blocks
        except TooLargeError:
            if not has_weights or isinstance(rules.chain, BirthDeath):
                raise
        return self.by(law_of(self.model, rules, self.names, explicit=False))


def mean_vanishes(model: Process, expr: Expr) -> bool:
    """Say whether the mean of an expression is shown to be exactly 0, in a chain without symbols."""
    try:
        formula = _Formula(model, [expr])
        law = law_of(model, formula.rules, formula.names)
        return law.is_zero(mean_of(law, expr, formula.rules.levels))
    except (TooLargeError, UnsupportedError):
        return False


def _agree(law: Law, general: Expr, value: Expr) -> bool:
    try:
        return not general.has(sympy.nan, sympy.zoo) and law.is_zero(general - value)
    except (ZeroDivisionError, TooLargeError):
        return False


def _spelt(expr: Expr, blocks: Sequence[Block]) -> Expr:
    """Return an expression with its abbreviations written out."""
    return expr.xreplace(abbreviations(blocks))


def closed_form(model: Process, quantity: Quantity) -> ClosedForm:
    """Return a quantity of a chain as a formula. A new name that a variable is compared with is a count."""
    averaged = _averaged(model, quantity)
    whole = sympy.Tuple(*averaged)
    own = whole.free_symbols - {*model.symbols, *model.rules.state}
    counts = {
        s: sympy.Symbol(s.name, integer=True, nonnegative=True)
        for s in own & compared(whole, model.rules.state)
    }
    averaged = [with_values(expr, counts) for expr in averaged]
    expr, blocks = _Formula(model, averaged, quantity.symbols).simplest()
    expr = sympy.sqrt(expr) if quantity.path == "law.std" else expr
    if Z in own:
        table = {Z: quantity.arguments[1]}
        blocks = tuple(
            replace(b, value=b.value.xreplace(table)) if isinstance(b, Definition) else b for b in blocks
        )
        if (expr := expr.xreplace(table)).has(sympy.nan, sympy.zoo):
            raise UnsupportedError(
                f"the formula for {quantity} reads 0/0: ask for it with a symbol, or use solve"
            )
    variables = tuple(sorted((counts.get(s, s) for s in own - {Z}), key=str))
    return ClosedForm(
        model, quantity.subs(counts) if quantity.symbols else quantity, expr, blocks, variables=variables
    )
