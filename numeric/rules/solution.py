"""What ``solve`` returns for a ``Process``."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
from flint import arb, fmpq

from derive.errors import PrecisionError, UnsupportedError
from derive.models.base import Model
from derive.models.process import Process
from derive.processes.elimination import eliminate, elimination_order, envelope_work
from derive.processes.evaluation import plain
from derive.processes.observables import Observable
from derive.processes.ruled import BirthDeath, FiniteChain, RepeatingLevels, RuleChain
from derive.text.conditions import Indicator
from derive.values import Expr
from numeric.batch_axis import Numbers
from numeric.kernels.formula import Formula
from numeric.mixtures.laws import CountLaw
from numeric.precision.arithmetic import Arithmetic, Array, Imprecise
from numeric.rules.birth_death import BirthDeathProblem
from numeric.rules.floats import FloatSteadyState, Layout
from numeric.rules.laws import Support, VariableDistribution, VariableLaw
from numeric.rules.levels import LevelProblem
from numeric.rules.steady_state import ChainSteadyState, RuleProblem, RuleSteadyState
from numeric.separation.factored.laws import FACTORED, Factored
from numeric.separation.factored.shortcut import Shortcut
from numeric.solution import Solution
from numeric.steady_state import MAX_TERMS, SteadyState

_MOST_EXACT_PRODUCTS = 300_000
_MOST_PRODUCTS_IN_FLOATS = 2e10


def _precise_problem(model: Model, max_terms: int) -> RuleProblem:
    process = model.process()
    if isinstance(process, RepeatingLevels):
        return LevelProblem(model, max_terms)
    return (BirthDeathProblem if isinstance(process, BirthDeath) else RuleProblem)(model, max_terms)


def fits_in_floats(layout: Layout, max_terms: int) -> bool:
    """Say whether a chain is within the limits on its size, and its blocks of states are narrow enough."""
    order, limit = layout.band.order if layout.band else 0, min(max_terms, MAX_TERMS)
    return order <= limit and layout.blocks.work <= _MOST_PRODUCTS_IN_FLOATS * (limit / MAX_TERMS) ** 3


class FloatProblem(Shortcut[RuleProblem]):
    """A chain in float64. The problem for any precision is not built until it is needed."""

    process: RuleChain
    hardware = (FACTORED, Factored(), Factored())
    """Float64 for the first solve, and for each of its ``retries``."""

    def __init__(self, model: Model, max_terms: int, layout: Layout) -> None:
        super().__init__(model, max_terms, _precise_problem)
        self._layout, self.observable = layout, layout.observable

    @property
    def kernels(self) -> Mapping[str, Formula]:
        """There are none, and the fallback may be past its limits."""
        return {}

    @cached_property
    def _first(self) -> FloatSteadyState:
        return FloatSteadyState(self._layout, Numbers(), np.ones(1, bool))

    @cached_property
    def _retries(self) -> dict[Arithmetic, FloatSteadyState]:
        return dict(zip(self.hardware[1:], self._first.retries(), strict=False))

    def steady_state(self, arithmetic: Arithmetic) -> FloatSteadyState:
        if arithmetic is FACTORED:
            return self._first
        if arithmetic not in self._retries:
            raise Imprecise("the error in floats is too large")
        return self._retries[arithmetic]


def rule_problem(model: Model, max_terms: int) -> FloatProblem | RuleProblem:
    """Return the problem that fits the kind and the size of a chain."""
    process = model.process()
    assert isinstance(process, RuleChain)
    with suppress(Imprecise):
        if fits_in_floats(layout := Layout(process, 0), max_terms):
            return FloatProblem(model, max_terms, layout)
    return _precise_problem(model, max_terms)


class RuleSolution(Solution):
    """The steady state of a ``Process``: means, probabilities and distributions in its own variables.

    Example:
        >>> import numeric
        >>> s = numeric.solve("n : 0..; true -> 1 : n = n + 1; n > 0 -> 2 : n = n - 1")
        >>> round(s.mean("n**2"), 9), round(s.prob("n > 1"), 9), s.law("n").ppf(0.99)
        (3.0, 0.25, 6)
    """

    _problem: FloatProblem | RuleProblem
    model: Process

    @property
    def notes(self) -> tuple[str, ...]:
        """A sentence on each rule that never fires."""
        return tuple(self._problem.process.notes)

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"note: {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return super()._repr_html_() + "".join(f"<p>note: {escape(note)}</p>" for note in self.notes)

    @cached_property
    def load(self) -> Any:
        """At high levels, the speed upwards over the speed downwards, in the phases where that is largest."""
        if not self._problem.process.drifts:
            raise UnsupportedError("this chain is stable at all rates, so it has no load")
        return super().load

    def mean(self, expression: str) -> Any:
        """Return the mean of an expression in the variables.

        Args:
            expression: Text such as ``"n*(n - 1)"``. It may name the model's symbols.

        Raises:
            InputError: If the text cannot be read, or has no value in some state.
            UnsupportedError: If the mean is not known to be finite.
            PrecisionError: If its digits cannot be found, as when terms of both signs cancel to 0, and the
                mean has no closed form that shows it.
        """
        return self._mean(self.model.expression(expression), f"mean({expression})")

    def prob(self, condition: str) -> Any:
        """Return the fraction of time in which a condition holds.

        Args:
            condition: Text such as ``"on == 1 and n > 3"``. It may name the model's symbols.

        Raises:
            InputError: If the text is not a condition on the variables.
        """
        return self._mean(Indicator(self.model.condition(condition)), f"prob({condition})")

    def law(self, variable: str) -> VariableDistribution:
        """Return the distribution of a variable, with ``pmf``, ``sf``, ``cdf``, ``ppf`` and its moments.

        Args:
            variable: Its name.

        Raises:
            InputError: If there is no such variable.
        """
        symbol = self._problem.process.variable(variable)
        if (name := str(symbol)) not in self._laws:
            support = Support(self._problem.process, symbol)

            def law(solved: SteadyState) -> CountLaw:
                if isinstance(solved, RuleSteadyState):
                    return VariableLaw(solved, support)
                assert isinstance(solved, FloatSteadyState)
                return solved.law(support)

            self._laws[name] = VariableDistribution(self._answers, support, law)
        return self._laws[name]

    @cached_property
    def _laws(self) -> dict[str, VariableDistribution]:
        return {}

    def _mean(self, expr: Expr, what: str) -> Any:
        def mean(solved: SteadyState) -> Array:
            assert isinstance(solved, ChainSteadyState)
            return solved.mean(expr)

        if expr in (chain := self._problem.process).variables:
            place = chain.variables.index(expr)
            if plain(chain.rules.variables[place].low) >= 0 and chain.states[-1][place]:  # it is above 0
                return self._answers.scalar(mean, what)
        observable = self._problem.observable(expr)
        if expr == 1 or observable.vanishes:
            return self._answers.publish(int(expr == 1))
        if isinstance(self._problem.process, FiniteChain) and observable.changes_sign:
            rough = abs(arb(np.ravel(self._answers.precision.any_run(mean))[0]))
            if not rough > 1e-12 * float(max(map(abs, observable.values))) and self._cancels(observable):
                return self._answers.publish(0)
        try:
            return self._answers.scalar(mean, what)
        except PrecisionError:
            if not self._has_the_formula_zero(expr):
                raise
        return self._answers.publish(0)

    def _has_the_formula_zero(self, expr: Expr) -> bool:
        """Say whether the closed form of a mean is 0, as that of the flow in less the flow out is."""
        from derive.closed_forms.rules.formulas import mean_vanishes  # numbers rarely need these modules

        return mean_vanishes(self.model, expr)

    def _cancels(self, observable: Observable) -> bool:
        """Say whether exact arithmetic shows a mean in a finite chain to be 0, as by a symmetry."""
        size, (sources, targets, rates) = len(self._problem.process.states), self._problem.process.listed
        if not all(isinstance(x, int | Fraction) for x in (*rates, *observable.values)):
            return False
        if envelope_work(size, sources, targets) > _MOST_EXACT_PRODUCTS:
            return False
        exact, weights = ([fmpq(x.numerator, x.denominator) for x in xs] for xs in (rates, observable.values))
        listed = zip(sources.tolist(), targets.tolist(), exact, strict=True)
        chances = eliminate(listed, elimination_order(size, sources, targets)[0], fmpq(1))
        return bool(sum(chances[i] * x for i, x in zip(observable.places, weights, strict=True)) == 0)

    def summary(self) -> dict[str, Any]:
        """Return the mean of each variable, by a name such as ``mean(n)``."""
        names = {f"mean({x.name})": x for x in self._problem.process.variables}
        return {name: self._mean(x, name) for name, x in names.items()}
