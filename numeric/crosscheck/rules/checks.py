"""The checks of a ``Process``: its description and its quantities against the chain built from its rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import mpmath
import sympy

from derive.models.process import Process
from derive.processes.ruled import UnboundedChain
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.crosscheck.agreement import agreement, judge, mp
from numeric.crosscheck.checks import Checks
from numeric.crosscheck.matrices import Number
from numeric.crosscheck.references import CHAIN_DIGITS, Reference, bits_for
from numeric.crosscheck.report import Outcome
from numeric.crosscheck.rules import chain
from numeric.crosscheck.rules.chain import State, Transitions, program, thresholds
from numeric.crosscheck.subject import Plan, Subject, Undecided

_COMPARED_STATES = 3000
_METHOD = "the chain built from the rules"


class _Solved:
    """The steady state below one ceiling."""

    def __init__(self, states: Sequence[State], chances: Sequence[Number], cut: set[State]) -> None:
        self.states, self.chances = states, chances
        at_ceiling = [chance for state, chance in zip(states, chances, strict=True) if state in cut]
        self.is_cut, self.at_ceiling = bool(at_ceiling), mp(sum(at_ceiling))

    def mean(self, function: Callable[[State], Any]) -> Number:
        """Return a mean, as the ``int`` 0 if the function is 0 in every state."""
        number = float if isinstance(self.chances[0], float) else chain.precise
        terms = [p * number(x) for p, x in zip(self.chances, map(function, self.states), strict=True) if x]
        return mp(sum(terms)) if terms else 0

    def quantile(self, place: int, q: Expr, is_level: bool) -> Number:
        """Return the least value of a variable at which its distribution function reaches q."""
        masses: dict[int, Number] = {}
        for state, chance in zip(self.states, self.chances, strict=True):
            masses[state[place]] = masses.get(state[place], 0) + chance
        if q in (0, 1):
            return min(masses) if q == 0 else math.inf if is_level and self.is_cut else max(masses)
        near = 1e-12 if isinstance(self.chances[0], float) else mpmath.sqrt(mpmath.eps)
        from_above, total = bool(2 * q > 1), mpmath.mpf(0)
        for value in sorted(masses, reverse=from_above):
            total += mp(masses[value])
            if total > mp(1 - q) * (1 + near) if from_above else total >= mp(q) * (1 - near):
                break
        return value


class _Truncations:
    """The chain below ceilings that double, each solved when a quantity first needs it."""

    def __init__(
        self, model: Process, transitions: Transitions, digits: int, solve: Callable[[Any], list[Number]]
    ) -> None:
        self._model, self._transitions, self._digits, self._solve = model, transitions, digits, solve
        self._solved: list[_Solved | Undecided] = []

    def _ceiling(self, step: int) -> int:
        return int(self._transitions.threshold + 8 * 2**step)

    def _at(self, step: int) -> _Solved:
        while len(self._solved) <= step:
            restart = self._transitions.start
            if self._solved and isinstance(last := self._solved[-1], _Solved):
                restart = max(zip(last.states, last.chances, strict=True), key=lambda pair: float(pair[1]))[0]
            try:
                states, rows, cut = self._transitions.cut_off(self._ceiling(step), restart)
                self._solved.append(_Solved(states, self._solve(rows), cut))
            except Undecided as obstacle:
                self._solved.append(obstacle)
        if isinstance(found := self._solved[step], Undecided):
            raise found
        return found

    def quantity(self, quantity: Quantity) -> Number:
        """Return a quantity once two ceilings above its thresholds agree, and hardly any mass is cut."""
        measure, highest = self._measure(quantity)
        step, before = 0, None
        while (solved := self._at(step)).is_cut:
            if self._ceiling(step) > highest:
                found = measure(solved)
                agree = before is not None and (found == before or agreement(found, before) >= self._digits)
                if agree and solved.at_ceiling * 10**self._digits < 1:
                    return found
                before = found
            step += 1
        return measure(solved)

    def _measure(self, quantity: Quantity) -> tuple[Callable[[_Solved], Number], int]:
        names, method = self._model.rules.state, quantity.path.removeprefix("law.")
        if quantity.path == "probability":
            given = quantity.arguments[0]
            state = tuple(map(int, given if isinstance(given, tuple) else (given,)))
            return lambda solved: solved.mean(lambda other: int(other == state)), max(state)
        if quantity.text is None:
            raise Undecided("the cross-check has no independent method for it")
        expr = (self._model.condition if method == "prob" else self._model.expression)(quantity.text)
        x = quantity.arguments[-1]
        if method == "ppf":
            place = names.index(expr)
            return lambda solved: solved.quantile(place, x, place == self._transitions.axis), 0
        if method in ("var", "std"):
            value = program(expr, names)

            def spread(solved: _Solved) -> Number:
                if len(set(map(value, solved.states))) == 1:
                    return 0
                mean = mp(solved.mean(value))
                variance = solved.mean(lambda state: (value(state) - mean) ** 2)
                return variance if method == "var" else mpmath.sqrt(variance)

            return spread, 0
        if method in ("pmf", "sf", "cdf"):
            expr = sympy.Rel(expr, x, {"pmf": "==", "sf": ">", "cdf": "<="}[method], evaluate=False)
        elif method == "moment":
            expr = expr**x
        elif method == "pgf" and x.is_real:
            expr = sympy.Pow(x, expr, evaluate=False)
        elif method not in ("mean", "prob"):
            raise Undecided("the cross-check has no independent method for it")
        return lambda solved: solved.mean(program(expr, names)), max(thresholds(expr), default=0)


class RuleChecks(Checks):
    """The checks of a chain that is given by rules."""

    def __init__(self, subject: Subject, model: Process) -> None:
        super().__init__(subject)
        self._model = model

    @cached_property
    def _transitions(self) -> Transitions:
        return Transitions(self._model.rules)

    def plan(self) -> Plan:
        yield "process", self.description
        yield from self.for_both("chain", self.chain)
        yield "default digits", self.default_digits

    @property
    def own_load(self) -> Number:
        raise Undecided("the cross-check has no independent method for the load")

    def description(self) -> Outcome:
        """Compare the transitions of some listed states, and of levels just above them and far above."""
        process = self._model.process()
        states = list(process.states[:: 1 + len(process.states) // _COMPARED_STATES])
        if isinstance(process, UnboundedChain):
            levels = [process.first + process.reach + above for above in (0, 1, 2, 100, 101)]
            some = process.phases[:: 1 + 10 * len(process.phases) // _COMPARED_STATES]
            states += filter(process.occurs, (process.state(n, phase) for n in levels for phase in some))
        digits = {}
        for state in states:
            ours, theirs = self._transitions.moves(state), process.moves(state)
            for target in ours.keys() | theirs.keys():
                name = f"the rate from {process.show(state)} to {process.show(target)}"
                digits[name] = agreement(ours.get(target, 0), theirs.get(target, 0))
        what = f"{len(digits)} transitions, from the rules"
        return judge(digits, self.subject.digits, what) if digits else Outcome("passed", None, what)

    def references(self, digits: int) -> list[Reference]:
        def precise(run: int | None) -> _Truncations:
            wanted = digits + 2 + 5 * (run or 0)
            return _Truncations(self._model, self._transitions, wanted, chain.by_state_reduction)

        def in_floats(run: int | None) -> _Truncations:
            solve = partial(chain.by_inverse_iteration, seed=run)
            return _Truncations(self._model, self._transitions, CHAIN_DIGITS + 1, solve)

        half = mpmath.mpf(0.5)  # state reduction loses no digits in heavy traffic
        return [
            Reference(_METHOD, precise, half, bits_for(digits, half), digits),
            Reference(_METHOD, in_floats, half),
        ]

    def further_quantities(self) -> Iterable[Quantity]:
        process = self._model.process()
        for variable, lowest in zip(process.variables, process.states[0], strict=True):
            name = str(variable)
            middle = sympy.Integer(Quantity("law.ppf", (name, sympy.S.Half)).of(self.subject.default))
            yield Quantity("law.var", (name,))
            yield Quantity("law.ppf", (name, sympy.Rational(9, 10)))
            yield from (Quantity(f"law.{method}", (name, middle)) for method in ("pmf", "sf"))
            yield Quantity("prob", (f"{name} == {lowest}",))
        yield Quantity("mean", (f"({' + '.join(map(str, process.variables))})**2",))
