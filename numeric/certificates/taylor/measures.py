"""The quantities of a model as functions of its steady state's Taylor model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial

import sympy
from flint import fmpq

from derive.closed_forms.region import simplified_load
from derive.errors import UnsupportedError
from derive.models.base import Model
from derive.models.process import Process
from derive.processes import evaluation
from derive.processes.queue import QueueProcess
from derive.processes.sojourn import service_chain
from derive.processes.states import State, is_structured
from derive.processes.waiting import WaitingMoves
from derive.text.conditions import Indicator
from derive.text.quantities import Quantity
from derive.values import Expr
from numeric.certificates.taylor.chains import HIGHEST_MOMENT, Chain, Reward, SteadyState
from numeric.certificates.taylor.expressions import power
from numeric.certificates.taylor.layouts import FiniteRules, Levels, RepeatingRules, Room, layout
from numeric.certificates.taylor.series import Series
from numeric.certificates.taylor.waits import Wait
from numeric.certificates.transitions import Transitions

Formula = Callable[[SteadyState], Series]
Counts = Callable[[State], Iterable[tuple[int, Expr | int]]]
"""Gives the values that a count takes in a state, each with its weight."""


def _lacking(quantity: Quantity) -> UnsupportedError:
    return UnsupportedError(f"there is no Taylor model of {quantity} for this model")


def _quotient(top: Formula, bottom: Formula) -> Formula:
    return lambda steady: top(steady) / bottom(steady)


def _by_moments(quantity: Quantity, moment: Callable[[int], Formula]) -> Formula:
    """Return a mean, a variance, a standard deviation or a moment, given the moments of order 1 or more."""
    method = quantity.path.rpartition(".")[2]
    if method == "mean":
        return moment(1)
    if method == "moment" and (order := quantity.arguments[-1]).is_Integer and 0 <= order <= HIGHEST_MOMENT:
        return moment(int(order)) if order else lambda steady: steady.disc.constant(1)
    if method not in ("var", "std"):
        raise _lacking(quantity)
    first, second, exponent = moment(1), moment(2), fmpq(1, 1 if method == "var" else 2)
    return lambda steady: power(second(steady) - power(first(steady), fmpq(2)), exponent)


class Measures:
    """The quantities of one model. Its rates may hold the parameter, and all else must be numbers."""

    def __init__(self, model: Model) -> None:
        states = layout(model.checked_process())
        if states.load is not None:
            states.load = simplified_load(model)  # so that it is exactly 1 where it should be
        self._model, self.chain = model, Chain(states)

    def formula(self, quantity: Quantity) -> Formula:
        """Return the way to a quantity's Taylor model, or raise ``UnsupportedError``."""
        states = self.chain.layout
        if isinstance(states, Levels):
            return _OfQueue(self.chain, states).formula(quantity)
        if isinstance(states, FiniteRules | RepeatingRules) and isinstance(self._model, Process):
            return _OfRules(self.chain, states, self._model).formula(quantity)
        raise _lacking(quantity)


class _Means:
    """Means of rewards, and the laws of counts."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def mean(self, value: Callable[[State], Expr | int], start: int = 1, degree: int = 0) -> Formula:
        reward = Reward(self.chain, value, start, degree)
        return lambda steady: steady.mean(reward)

    def share(self, part: Formula, rest: Formula, whole: Formula | None) -> Formula:
        """Return a probability. Where it tends to 1, it is 1 minus the rest, so that this limit is exact."""

        def formula(steady: SteadyState) -> Series:
            one = steady.disc.constant(1)
            total = whole(steady) if whole else one
            if steady.disc.one_sided and (other := rest(steady) / total).low > 0:
                return one - other
            return part(steady) / total

        return formula

    def count(self, quantity: Quantity, counts: Counts, weighted: bool = False) -> Formula:
        """Return a method of the law of a count that rises by one with the level."""

        def mean(function: Callable[[int], int], start: int = 1, degree: int = 0) -> Formula:
            return self.mean(lambda s: sum(weight * function(n) for n, weight in counts(s)), start, degree)

        def moment(order: int) -> Formula:
            found = mean(lambda n: int(n**order), degree=order)
            return _quotient(found, whole) if whole else found

        whole = mean(lambda _: 1) if weighted else None
        method = quantity.path.rpartition(".")[2]
        if method == "pgf":
            found = self._generating(quantity, counts)
            return _quotient(found, whole) if whole else found
        if method not in ("pmf", "sf", "cdf"):
            return _by_moments(quantity, moment)
        if not (at := quantity.arguments[-1]).is_Integer:
            raise _lacking(quantity)
        n, start = int(at), self._past(int(at), counts)
        holds = {"pmf": n.__eq__, "sf": n.__lt__, "cdf": n.__ge__}[method]
        return self.share(mean(lambda k: int(holds(k)), start), mean(lambda k: 1 - holds(k), start), whole)

    def _generating(self, quantity: Quantity, counts: Counts) -> Formula:
        """Return the mean of z to the power of a count."""
        z = quantity.arguments[-1]
        reward = Reward(self.chain, lambda s: sum(weight * z**n for n, weight in counts(s)))
        stride = self._growth(counts)[1] if self.chain.repeats else 0
        return lambda steady: steady.discounted(reward, steady.expand(z**stride))

    def _growth(self, counts: Counts) -> tuple[int, int]:
        """Return a count's least value in the first layer above the last, and its rise with each layer."""
        one, two = (min(k for s in self.chain.layout.block(j) for k, _ in counts(s)) for j in (1, 2))
        return one, two - one

    def _past(self, n: int, counts: Counts) -> int:
        """Return a number of layers above the last from which a count exceeds n."""
        if not self.chain.repeats:
            return 1
        least, stride = self._growth(counts)
        return max(n - least, -1) // stride + 2


class _OfQueue(_Means):
    """The quantities of a level process, with or without a limit on its room."""

    def __init__(self, chain: Chain, states: Levels) -> None:
        super().__init__(chain)
        self._states, self._process = states, states.process

    def _arrivals(self, state: State) -> Iterator[tuple[State, int, Expr]]:
        """Yield the target, the number of jobs admitted and the rate of each arrival that admits some."""
        for target, rate in self._states.moves(state):
            if jobs := self._process.arriving(state, target):
                yield target, jobs, rate

    @cached_property
    def _throughput(self) -> Formula:
        if (rate := self._process.arrival_rate) is not None and self.chain.repeats:
            return lambda steady: steady.expand(rate)
        return self.mean(lambda state: sum(jobs * rate for _, jobs, rate in self._arrivals(state)))

    def _lost(self, state: State) -> Expr | int:
        """Return the rate at which jobs are lost in a state."""
        if not isinstance(room := self._states, Room):
            return 0
        return sum(max(to[0] - room.top, 0) * rate for to, rate in self._process.moves(state))

    def formula(self, quantity: Quantity) -> Formula:
        process, path = self._process, quantity.path
        law, _, method = path.rpartition(".")
        if law == "level" and self.chain.repeats:
            return self.count(quantity, lambda state: [(state[0] if is_structured(state) else 0, 1)])
        if law in ("wait", "first_wait", "sojourn", "first_passage"):
            return self._time(quantity, law, method)
        if path == "probability":
            return self._probability(quantity.arguments[0])
        if path == "throughput":
            return self._throughput
        if path == "prob_loss" and (offered := process.arrival_rate) is not None:
            return self.share(self.mean(self._lost), self._throughput, lambda steady: steady.expand(offered))
        if path == "prob_wait":
            return self.formula(Quantity("wait.sf", (sympy.S.Zero,)))
        if path == "mean_wait":
            return self.formula(Quantity("wait.mean"))
        if path == "mean_queue" and process.checked_waiting and process.level_is_queue:
            return self.mean(lambda state: state[0] if is_structured(state) else 0, degree=1)
        if path == "mean_queue":
            wait, throughput = self.formula(Quantity("wait.mean")), self._throughput
            return lambda steady: throughput(steady) * wait(steady)
        if not process.counts_jobs:
            raise _lacking(quantity)
        return self._of_jobs(quantity, law)

    def _of_jobs(self, quantity: Quantity, law: str) -> Formula:
        jobs, arrivals = self._process.jobs, self._arrivals
        if quantity.path == "prob_empty":
            return self.formula(Quantity("number.pmf", (sympy.S.Zero,)))
        if quantity.path == "mean_number":
            return self.formula(Quantity("number.mean"))
        if quantity.path == "mean_sojourn":
            return _quotient(self.formula(Quantity("number.mean")), self._throughput)
        if law == "number":
            return self.count(quantity, lambda state: [(jobs(state), 1)])
        if law == "number_at_arrival":
            # A batch counts whether or not it is admitted.
            def found(state: State) -> list[tuple[int, Expr]]:
                moves = self._process.moves(state)
                return [(jobs(state), rate) for to, rate in moves if self._process.arriving(state, to)]

            return self.count(quantity, found, True)
        if law == "number_at_departure":
            # A job leaves behind as many, in law, as are ahead of it on arrival.
            def ahead(state: State) -> list[tuple[int, Expr]]:
                return [(jobs(state) + k, rate) for _, size, rate in arrivals(state) for k in range(size)]

            return self.count(quantity, ahead, True)
        raise _lacking(quantity)

    def _probability(self, given: object) -> Formula:
        process = self._process
        if isinstance(process, QueueProcess):
            jobs, phase, busy = process.read_state(given)
            start = max(jobs - process.in_service, 0) // self._states.step + 1

            def matches(state: State) -> bool:
                written = process.written(state)
                return (written[0], written[-1]) == (jobs, busy) and phase in (None, written[1])

            return self.mean(lambda state: int(matches(state)), start)
        wanted = process.read(given)
        start = wanted[0] // self._states.step + 1 if is_structured(wanted) else 1
        return self.mean(lambda state: int(state == wanted), start)

    def _starts(self, law: str) -> Transitions:
        """Return the rates at which the times of a law start in each state, or end at once in None."""
        process = self._process

        def starts(state: State) -> WaitingMoves:
            for target, _, rate in self._arrivals(state):
                joining = process.joining(state, target)[: 1 if law == "first_wait" else None]
                if law == "sojourn":
                    joining = [start for start in joining if start and is_structured(start)]
                    entering = () if is_structured(state) else service_chain(process).starts(state, target)
                    yield from ((start, jobs * rate) for start, jobs in entering)
                yield from ((start, rate) for start in joining)

        if law == "first_passage":
            return lambda state: [(state if is_structured(state) else None, sympy.S.One)]
        return starts

    def _ending(self, law: str) -> tuple[Transitions, Sequence[State]]:
        """Return the moves of the chain in which a time runs, and its states below level 0."""
        process = self._process
        if law != "sojourn":
            return process.waiting_moves, () if law == "first_passage" else process.checked_waiting.states
        service = service_chain(process)

        def moves(state: State) -> WaitingMoves:
            if is_structured(state):
                yield from ((to, x) for to, x in process.waiting_moves(state) if to and is_structured(to))
            if not is_structured(state) or state[0] < process.depth:
                yield from service.moves(state)

        return moves, service.states

    def _time(self, quantity: Quantity, law: str, method: str) -> Formula:
        process, starts, ending = self._process, self._starts(law), self._ending(law)
        if law == "first_passage" and not (process.arrivals_are_independent and self.chain.repeats):
            raise _lacking(quantity)

        def rate(*waiting: bool) -> Formula:
            return self.mean(lambda s: sum(x for start, x in starts(s) if (start is not None) in waiting))

        whole = self._throughput if law == "wait" else rate(True, False)
        if quantity.path == "wait.mean" and process.level_is_queue:
            return _quotient(self.formula(Quantity("mean_queue")), whole)
        if method in ("sf", "cdf") and quantity.arguments[0] == 0:
            return self.share(rate(method == "sf"), rate(method != "sf"), whole)
        wait = Wait(self.chain, self._states, starts, *ending)
        if method not in ("sf", "cdf", "pdf", "transform"):
            return _by_moments(quantity, lambda k: _quotient(lambda steady: wait.moment(steady, k), whole))
        if method == "transform" and quantity.arguments[0].is_negative:
            raise _lacking(quantity)

        def transform(steady: SteadyState) -> Series:
            steady.expand.require_positive(quantity.arguments[0], "the argument of a transform")
            one, s = steady.disc.constant(1), steady.expand(quantity.arguments[0])
            return one if s.is_zero else one - s * wait.tail_transform(steady, s) / whole(steady)

        def tail(steady: SteadyState) -> Series:
            steady.expand.require_positive(t := quantity.arguments[0], "a time")
            found = wait.tail(steady, steady.expand(t), method == "pdf") / whole(steady)
            return steady.disc.constant(1) - found if method == "cdf" else found

        return transform if method == "transform" else tail


class _OfRules(_Means):
    """The quantities of a chain that is given by rules."""

    def __init__(self, chain: Chain, states: FiniteRules | RepeatingRules, model: Process) -> None:
        super().__init__(chain)
        self._states, self._model = states, model

    def formula(self, quantity: Quantity) -> Formula:
        model, variables = self._model, self._states.chain.variables
        if quantity.text is None:
            raise _lacking(quantity)
        if quantity.path == "prob":
            return self._probability(model.condition(quantity.text))
        expr = model.expression(quantity.text)
        if quantity.path == "mean":
            return self._mean_of(expr)
        method = quantity.path.removeprefix("law.")
        if expr not in variables or method not in ("pmf", "sf", "cdf"):
            return _by_moments(quantity, lambda order: self._mean_of(expr**order))
        if not (n := quantity.arguments[-1]).is_Integer:
            raise _lacking(quantity)
        return self._probability(sympy.Rel(expr, n, {"pmf": "==", "sf": ">", "cdf": "<="}[method]))

    def _probability(self, condition: Expr) -> Formula:
        holds = Indicator(condition)
        return self.share(self._mean_of(holds), self._mean_of(sympy.S.One - holds), None)

    def _mean_of(self, expr: Expr) -> Formula:
        """Return the mean of an expression that is a polynomial in the level from some level on."""
        states, variables = self._states, self._states.chain.variables
        tests = expr.atoms(Indicator, sympy.Min, sympy.Max, sympy.Abs)
        if any(test.free_symbols - set(variables) for test in tests):
            raise UnsupportedError("a condition on the state holds the parameter")
        function, start, degree = evaluation.compiled(expr, variables), 1, 0
        if isinstance(states, RepeatingRules):
            chain, n = states.chain, states.chain.level
            for phase in chain.phases:
                last = evaluation.pieces(partial(function, chain.state(n, phase)), n, chain.first)[-1]
                if last.value is None or not (value := evaluation.as_expr(last.value)).is_polynomial(n):
                    raise UnsupportedError(f"{expr} is not a polynomial in {n} at high levels")
                start = max(start, (last.start - chain.first) // states.step + 1)
                degree = max(degree, sympy.Poly(value, n).degree() if value.has(n) else 0)
        return self.mean(lambda state: evaluation.as_expr(function(state, evaluation.sign)), start, degree)
