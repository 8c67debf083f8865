"""The laws of a sum of product forms: geometric terms for counts, and exponential terms for times."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Protocol

import sympy

from derive.closed_forms.definitions import Block, Roots, Span, unrolled
from derive.closed_forms.equilibrium import (
    MASS,
    ONE,
    Combination,
    Equilibrium,
    Joining,
    Markov,
    W,
    X,
    combined,
)
from derive.closed_forms.factors import Factor
from derive.closed_forms.field import CONSTANT, Element, Field, Polynomial, solve
from derive.closed_forms.measures import WITH_SOJOURN, Measures, check_count, power_sum
from derive.closed_forms.paths import Path, path_of, rates_never_vanish
from derive.closed_forms.symmetric import Explicit
from derive.closed_forms.tidy import Tidier
from derive.errors import InputError, UnsupportedError
from derive.processes.queue import QueueProcess
from derive.processes.states import State
from derive.values import Expr

_S = sympy.Dummy("s")
_EXACT_POWER = 40


class Solution(Protocol):
    """A solution of the boundary equations, either explicit or in named roots and weights."""

    def total(self, combination: Combination) -> Expr:
        """Return the value of a combination."""

    def vanishes(self, combination: Combination) -> bool:
        """Say whether a combination is known to be zero."""

    def series(self, tail: Combination, function: Callable[[Expr, Expr], Expr]) -> Expr:
        """Return the sum over the product forms of ``tail`` times any function of x and w."""


def _extreme(pick: Callable[..., Expr], values: list[Expr]) -> Expr:
    """Return the least or the greatest modulus of some values, where a positive one has it."""
    return (
        values[0]
        if len(values) == 1
        else pick(*(sympy.Abs(x, evaluate=False) for x in values), evaluate=False)
    )


class Mixtures(Measures):
    """The quantities of an equilibrium. ``blocks`` defines the decay rates that the boundary adds."""

    times = WITH_SOJOURN

    def __init__(self, equilibrium: Equilibrium, solution: Solution) -> None:
        super().__init__(equilibrium.process)
        self.equilibrium, self.solution = equilibrium, solution
        self.has_level = isinstance(equilibrium, Markov)
        self.blocks: list[Block] = []
        self._paths: dict[str, Path] = {}
        self.rates: list[Expr] = []
        """The decay rates of the delaying states that a tail in partial fractions tells from those of X."""
        self.rates_may_coincide = False

    def _total(self, combination: Combination) -> Expr:
        return combination[CONSTANT] if set(combination) == {CONSTANT} else self.solution.total(combination)

    def _share(self, total: Combination) -> tuple[Expr, Expr]:
        """Return two factors whose product is 1/total.

        The first multiplies combinations, and the second their values. A constant goes into the first.
        """
        return (1 / total[CONSTANT], ONE) if set(total) == {CONSTANT} else (ONE, 1 / self._total(total))

    @property
    def arrival_rate(self) -> Expr:
        return self._total(self.equilibrium.arrival_rate)

    def _geometric(self, tail: Combination, power: Expr) -> Expr:
        """Return the sum over the product forms of ``tail`` times a power of W."""
        if power.is_Integer and power <= _EXACT_POWER:
            return self._total(tail * W**power)
        check_count(power)
        return self.solution.series(tail, lambda _, w: w**power)

    def probability(self, state: object) -> Expr:
        parts = state if isinstance(state, tuple) else (state,)
        if not isinstance(n := parts[0], sympy.Expr) or (n.is_Integer and n < 1000):
            return self._total(self.equilibrium.probability(state))
        if not n.is_integer:
            raise InputError(f"a state starts with a whole number, not with {n}")
        level_process = self.equilibrium.level_process
        first = self.equilibrium.start + (level_process.in_service if level_process.states_count_jobs else 0)
        tail = self._geometric(self.equilibrium.probability((first, *parts[1:])), n - first)
        cases = []
        for lower in range(first):
            try:
                cases.append(
                    (self._total(self.equilibrium.probability((lower, *parts[1:]))), sympy.Eq(n, lower))
                )
            except InputError:  # so few jobs cannot keep those servers busy
                continue
        return sympy.Piecewise(
            *cases, (tail, n >= first if len(cases) < first or not n.is_nonnegative else True)
        )

    def count(self, law: str, n: Expr, beyond: bool) -> Expr:
        head, tail, total = self.equilibrium.counts(law)
        inside, outside = self._share(total)
        head, tail = [combination * inside for combination in head], tail * inside
        if beyond:  # P(N > n), which is geometric one step earlier
            tail = tail * ((ONE if head else W) / (1 - W))
            head = [combined([*head[k + 1 :], tail]) for k in range(len(head) - 1)]
        if n.is_Integer and n < len(head):
            return self._total(head[n]) * outside
        first = len(head)
        while (
            not n.is_number
            and head
            and self.solution.vanishes(head[-1] - tail * W ** (len(head) - 1 - first))
        ):
            head = head[:-1]
        general = self._geometric(tail * W ** (len(head) - first), n - len(head))
        cases = [
            (self._total(combination), sympy.Eq(n, k))
            for k, combination in enumerate(head)
            if not n.is_number
        ]
        return sympy.Piecewise(*((value * outside, when) for value, when in [*cases, (general, True)]))

    def moment(self, law: str, order: int) -> Expr:
        if law in self.times:
            return self._time_moment(law, order)
        head, tail, total = self.equilibrium.counts(law)
        inside, outside = self._share(total)
        terms = [
            *(combination * n**order for n, combination in enumerate(head)),
            tail * power_sum(len(head), order, W),
        ]
        return self._total(combined(terms) * inside) * outside

    def pgf(self, law: str, z: Expr) -> Expr:
        head, tail, total = self.equilibrium.counts(law)
        inside, outside = self._share(total)
        terms = [
            *(combination * z**n for n, combination in enumerate(head)),
            tail * (z ** len(head) / (1 - W * z)),
        ]
        return self._total(combined(terms) * inside) * outside

    # A wait that starts in a product form leaves it at the rate X. It may then go on in the states below
    # the product forms in which the job still waits, which are called delaying states here. A sojourn goes on
    # in those of its service instead.

    def _path(self, law: str) -> Path:
        if law not in self._paths:
            self._paths[law] = path_of(self.equilibrium, law)
        return self._paths[law]

    def _start(
        self, law: str
    ) -> tuple[Combination, dict[State, Combination], dict[State, Combination], Expr]:
        """Return how a wait starts.

        The parts are the probability in the product forms, their flow into each delaying state, the
        probability of each delaying state, and a factor that multiplies the values of all three.
        """
        lower, factors, total = joining = self._path(law).joining
        inside, outside = self._share(total)
        combinations = (
            Combination({MASS: factors[0]}) if len(set(factors)) == 1 else Combination(enumerate(factors))
        )
        flows = {s: combination * inside for s, combination in self._flows(law, joining).items()}
        return (
            combinations * (inside / (1 - W)),
            flows,
            {s: combination * inside for s, combination in lower.items()},
            outside,
        )

    def _flows(self, law: str, joining: Joining) -> dict[State, Combination]:
        equilibrium, flows = self.equilibrium, dict[State, Combination]()
        path = self._path(law)
        if waiting := set(path.states):
            for source in equilibrium.levels(
                equilibrium.start, equilibrium.start + equilibrium.level_process.depth
            ):
                combination = equilibrium.product_form(source)
                factor = joining.factors[next(iter(combination)) % len(joining.factors)]
                for target, rate in path.moves(source):
                    if target and target in waiting:
                        flows[target] = flows.get(target, Combination()) + combination * (factor * rate)
        return flows

    @cached_property
    def _tidy(self) -> Tidier:
        return Tidier(Field())

    def _resolvent(
        self, law: str, s: Expr, right: dict[State, Element] | None = None
    ) -> dict[State, Element]:
        """Solve (s - S) R = right, or 1, where S moves between the delaying states without arrivals."""
        (_, states, moves), field = self._path(law), self._tidy.field
        rows = []
        for state in states:
            row = Combination({state: s})
            for target, rate in moves(state):
                row += Combination({state: rate}) - Combination({target: rate} if target in states else {})
            rows.append(
                {key: field(x) for key, x in row.items()}
                | {CONSTANT: -right[state] if right else field(-ONE)}
            )
        return solve(rows, states, field)

    def _time_moment(self, law: str, order: int) -> Expr:
        mass, flows, lower, outside = self._start(law)
        terms, remaining = [mass * X**-order], None
        for k in range(1, order + 1) if lower or flows else ():
            # The k-th moment of the rest of the wait, over k!.
            remaining = self._resolvent(law, sympy.S.Zero, remaining)
            terms += [
                combination * (self._tidy.element(remaining[s]) * X ** (k - order - 1))
                for s, combination in flows.items()
            ]
        terms += [
            combination * self._tidy.element(remaining[s]) for s, combination in lower.items() if remaining
        ]
        return self._total(combined(terms) * sympy.factorial(order)) * outside

    def time(self, law: str, t: Expr, density: bool) -> Expr:
        if self.rates_may_coincide:
            return self._with_equal_rates(self.solution, law, t, density)
        try:
            return self._in_partial_fractions(law, t, density)
        except ZeroDivisionError:
            if not isinstance(self.solution, Explicit):
                raise
            return self._with_equal_rates(self.solution, law, t, density)

    def _with_equal_rates(self, solution: Solution, law: str, t: Expr, density: bool) -> Expr:
        """Convolve term by term, since some product form decays at the rate of a delaying state."""
        (mass, flows, lower, outside), u = self._start(law), sympy.Dummy(positive=True)

        def convolved(rate: Expr, i: int, x: Expr, _: Expr) -> Expr:
            """Return the convolution of exp(-x u) with u**i/i! exp(-rate u)."""
            if not isinstance(solution, Explicit):  # Kummer's function, which has no 0/0 at x = rate
                scale = u ** (i + 1) / sympy.factorial(i + 1) * sympy.exp(-rate * u)
                return scale * sympy.hyper([1], [i + 2], (rate - x) * u)
            if (apart := sympy.simplify(rate - solution.tidy(x, set()))) == 0:
                return u ** (i + 1) / sympy.factorial(i + 1) * sympy.exp(-rate * u)
            first = sympy.Add(*((apart * u) ** k / sympy.factorial(k) for k in range(i + 1)))
            return (sympy.exp(-x * u) - first * sympy.exp(-rate * u)) / apart ** (i + 1)

        tail = solution.series(mass, lambda x, _: sympy.exp(-x * u))
        for rate, parts, span in self._poles(self._resolvent(law, _S)):
            if span:
                raise ZeroDivisionError
            for i in range(max(map(len, parts.values()))):
                entering, inside = (
                    combined(combination * c for s, combination in part.items() for c in parts[s][i : i + 1])
                    for part in (flows, lower)
                )
                tail += solution.series(entering, partial(convolved, rate, i))
                tail += self._total(inside) * u**i / sympy.factorial(i) * sympy.exp(-rate * u)
        return (-tail.diff(u) if density else tail).xreplace({u: t}) * outside

    def _in_partial_fractions(self, law: str, t: Expr, density: bool) -> Expr:
        mass, flows, lower, outside = self._start(law)
        if t == 0 and not density:
            if law == "sojourn":
                return ONE
            return self._total(combined([mass, *lower.values()])) * outside
        resolvent = self._resolvent(law, _S) if lower or flows else {}
        later = (
            combination * self._tidy.element(resolvent[s]).xreplace({_S: -X})
            for s, combination in flows.items()
        )
        tail = combined([mass, *later]) * (X if density else ONE)
        terms = [self._total(tail) if t == 0 else self.solution.series(tail, lambda x, _: sympy.exp(-x * t))]
        u = sympy.Dummy(positive=True)
        for rate, parts, span in self._poles(resolvent):
            self.rates += [] if span or not flows else [rate]
            for i in range(max(map(len, parts.values()))):
                # The coefficient of 1/(s + rate)**(i + 1) in the transform.
                entering = (
                    combination * (-c / (rate - X) ** (gap + 1))
                    for s, combination in flows.items()
                    for gap, c in enumerate(parts[s][i:])
                )
                inside = (combination * c for s, combination in lower.items() for c in parts[s][i : i + 1])
                function = u**i / sympy.factorial(i) * sympy.exp(-rate * u)
                term = self._total(combined([*entering, *inside])) * (
                    -function.diff(u) if density else function
                )
                terms.append((term if span is None else sympy.Sum(term, tuple(span))).xreplace({u: t}))
        return sympy.Add(*terms) * outside

    def transform(self, law: str, s: Expr) -> Expr:
        mass, flows, lower, outside = self._start(law)
        resolvent = self._resolvent(law, _S) if lower or flows else {}
        rest = {state: self._tidy.element(x).xreplace({_S: s}) for state, x in resolvent.items()}
        tail = combined([mass, *(flow * rest[state] for state, flow in flows.items())]) * (1 / (X + s))
        inside = (combination * rest[state] for state, combination in lower.items())
        return 1 - self._total(combined([tail, *inside]) * s) * outside

    def decay_rate(self, law: str) -> Expr:
        """The slowest term is real, so no other has a decay rate of less modulus, or a ratio of more."""
        if not rates_never_vanish(self.equilibrium.process, isinstance(self.solution, Explicit)):
            raise UnsupportedError(
                "a root of this model may have the weight 0, so its decay rates have no closed form: give "
                "its probabilities their values, or use solve"
            )
        if law not in self.times:
            ratios = self._present(self.equilibrium.counts(law).tail, W)
            return -sympy.log(_extreme(sympy.Max, ratios))
        mass, flows, lower, _ = self._start(law)
        rates = self._present(mass, X)
        entered = [s for s, part in (*flows.items(), *lower.items()) if not self.solution.vanishes(part)]
        for rate, parts, span in self._poles(self._resolvent(law, _S)) if entered else ():
            if any(parts[state] for state in entered):
                rates += [rate.xreplace(case) for case in (span.substitutions() if span else [{}])]
        return _extreme(sympy.Min, rates)

    def _present(self, tail: Combination, part: Expr) -> list[Expr]:
        """Return X or W for each product form that has a share in ``tail``."""
        marked = sympy.Function("marked")
        series = unrolled(self.solution.series(tail, lambda x, w: marked(x if part == X else w)))
        if series.has(sympy.Sum) or not series.has(marked):
            raise UnsupportedError("the closed form of a decay rate needs a known number of roots, 1 or more")
        found = sorted((call.args[0] for call in series.atoms(marked)), key=sympy.default_sort_key)
        process = self.equilibrium.process
        if (
            isinstance(self.solution, Explicit)
            and isinstance(process, QueueProcess)
            and process.renewal_arrivals
        ):
            # The slowest product form of a queue is a simple root, so it is the same at all parameters.
            with suppress(UnsupportedError):
                return [self.solution.extreme(found, min if part == X else max)]
        return found

    def _poles(
        self, resolvent: dict[State, Element]
    ) -> Iterator[tuple[Expr, dict[State, list[Expr]], Span | None]]:
        """Yield each decay rate of the delaying states, with each state's partial fractions there."""
        field, names, tidy = self._tidy.field, self.equilibrium.names, self._tidy.element
        eta, k, last = names.symbol("eta"), names.symbol("l", integer=True), 0
        factors = {str(f): f for x in resolvent.values() for f, _ in field.factors(x.bottom)[1]}
        for factor in factors.values():
            c, span = field.coefficients(factor, _S), None
            if len(c) == 1:
                continue
            rate = tidy(c[-2] / c[-1])
            if len(c) > 2:  # the roots are named, and their sum bounds each
                span = Span(k, sympy.Integer(last + 1), sympy.Integer(last := last + len(c) - 1))
                equation, disc = sympy.Eq(Factor(c, 0).polynomial(-eta), 0, evaluate=False), (rate, rate)
                rate = names.base("eta")[k]
                self.blocks.append(Roots(rate, eta, equation, sympy.re(eta) > 0, disc=disc, over=span))
            yield rate, {state: self._fractions(x, factor, rate) for state, x in resolvent.items()}, span

    def _fractions(self, x: Element, factor: Polynomial, rate: Expr) -> list[Expr]:
        """Return the coefficients of 1/(s + rate), 1/(s + rate)**2, ... in x, at a root of a factor."""
        field, place, rest, power = x.field, x.field.place(_S), x.bottom, 0
        while (rest % factor).is_zero():
            rest, power = rest / factor, power + 1
        if power > 1 and factor.degrees()[place] > 1:
            raise UnsupportedError("this wait has repeated decay rates: ask for its moments, or use solve")
        regular, found = field.quotient(x.top, rest * factor.derivative(place) ** power), []
        if power and factor.degrees()[place] > 1:
            return [self._tidy.element(regular).xreplace({_S: -rate})]
        for order in range(1, power + 1):
            found.append(self._tidy.element(regular.at(_S, field(-rate))))
            regular = regular.derivative(_S) / field(sympy.Integer(order))
        return found[::-1]
