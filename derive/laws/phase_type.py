"""The phase-type laws, which serve for interarrival times and for service times."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar

import sympy

from derive import values
from derive.errors import InputError, TooLargeError, UnsupportedError
from derive.global_precision import thread_safe
from derive.laws.base import Law, moment_order
from derive.processes.components import Chain, Move, reached
from derive.text.keywords import corrects_keywords
from derive.values import Expr, Value

MOST_PHASES = 100_000


class PhaseLaw(Law):
    """A phase-type distribution: the time until a Markov chain leaves its transient states, the phases.

    Phases count from 0. ``starts``, ``steps`` and ``exit_rates`` describe the chain.
    """

    @property
    @abstractmethod
    def starts(self) -> tuple[Expr, ...]:
        """The probability of starting in each phase."""

    @property
    @abstractmethod
    def steps(self) -> tuple[Move, ...]:
        """The transitions from one phase to another, with their rates."""

    @property
    @abstractmethod
    def exit_rates(self) -> tuple[Expr, ...]:
        """The rate of finishing from each phase."""

    @property
    def phases(self) -> Expr:
        """The number of phases."""
        return sympy.Integer(len(self.exit_rates))

    @cached_property
    def subgenerator(self) -> Expr:
        """The matrix S of rates between the phases. Each row sums to minus the exit rate of its phase."""
        moves = Chain(len(self.exit_rates), self.steps).matrix(sympy.S.One)
        return moves - sympy.diag(*self.exit_rates)

    def renewal(self, jump: int) -> Chain:
        """Return the chain of phases that starts afresh whenever such a time ends.

        Args:
            jump: The change of the level at each end: 1 for an arrival process, and -1 for a busy server.
        """
        restarts = (
            Move(phase, start, rate * chance, jump)
            for phase, rate in enumerate(self.exit_rates)
            if rate != 0
            for start, chance in enumerate(self.starts)
            if chance != 0
        )
        return Chain(len(self.exit_rates), (*self.steps, *restarts))

    def _times_in_phases(self, row: Sequence[Expr], s: Expr) -> list[Expr]:
        """Return ``row (s I - S)^-1``: the discounted time in each phase, when starting from ``row``."""
        if any(step.target < step.source for step in self.steps):
            system = (s * sympy.eye(len(row)) - self.subgenerator).T.to_DM().to_field()
            system, right = system.unify(sympy.Matrix(row).to_DM())
            return list(system.lu_solve(right).to_Matrix())
        result = list(row)
        onward: list[list[Move]] = [[] for _ in row]
        for step in self.steps:
            onward[step.source].append(step)
        for phase, exit_rate in enumerate(self.exit_rates):
            total = sum((step.rate for step in onward[phase]), exit_rate)
            result[phase] /= s + (total if total.is_Atom else sympy.expand(total))
            for step in onward[phase]:
                result[step.target] += result[phase] * step.rate
        return result

    def moment(self, n: int) -> Expr:
        n, row = moment_order(n), list(self.starts)
        for _ in range(n):
            row = self._times_in_phases(row, sympy.S.Zero)
        return math.factorial(n) * sympy.Add(*row)

    def transform(self, s: Expr) -> Expr:
        times = self._times_in_phases(self.starts, values.exact(s, "s"))
        return sympy.Add(*(time * rate for time, rate in zip(times, self.exit_rates, strict=True)))


def _unit(size: int, place: int, value: Expr = sympy.S.One) -> tuple[Expr, ...]:
    return tuple(value if j == place else sympy.S.Zero for j in range(size))


def _nonzero(moves: Iterable[Move]) -> tuple[Move, ...]:
    return tuple(move for move in moves if move.rate != 0)


def _rates(rates: Iterable[Value]) -> tuple[Expr, ...]:
    return tuple(values.positive(r, f"rates[{j}]") for j, r in enumerate(values.entries(rates, "rates")))


class Erlang(PhaseLaw):
    """The sum of ``k`` independent exponential stages of one rate.

    Args:
        k: The number of stages: a positive integer, or a symbol.
        rate: The rate of one stage.
        mean: The mean of the whole time, in place of ``rate``.

    Raises:
        InputError: A parameter is out of its range, or not exactly one of ``rate`` and ``mean`` is given.

    Example:
        >>> law = Erlang(3, mean=0.5)
        >>> law, law.scv
        (Erlang(3, rate=6), 1/3)
    """

    positional: ClassVar[int] = 1
    k: Expr
    rate: Expr

    def __init__(self, k: Value, rate: Value | None = None, *, mean: Value | None = None) -> None:
        k = values.order(k, "the number of stages k")
        self._store(k=k, rate=self._stage_rate(k, rate, mean))

    def _stage_rate(self, k: Expr, rate: Value | None, mean: Value | None) -> Expr:
        if (rate is None) == (mean is None):
            raise InputError(f"{type(self).__name__} takes a rate or a mean: give exactly one of them")
        return values.positive(rate, "the rate") if mean is None else k / values.positive(mean, "the mean")

    @property
    def phases(self) -> Expr:
        return self.k

    @property
    def _size(self) -> int:
        if not self.k.is_Integer:
            raise UnsupportedError(f"this needs a number of stages, but {self!r} leaves it as a symbol")
        if self.k > MOST_PHASES:
            raise TooLargeError(f"{self!r} has more than {MOST_PHASES:,} stages")
        return int(self.k)

    @cached_property
    def starts(self) -> tuple[Expr, ...]:
        return _unit(self._size, 0)

    @cached_property
    def steps(self) -> tuple[Move, ...]:
        return tuple(Move(j, j + 1, self.rate) for j in range(self._size - 1))

    @cached_property
    def exit_rates(self) -> tuple[Expr, ...]:
        return _unit(self._size, self._size - 1, self.rate)

    def moment(self, n: int) -> Expr:
        return math.prod(((self.k + j) / self.rate for j in range(moment_order(n))), start=sympy.S.One)

    def transform(self, s: Expr) -> Expr:
        return (self.rate / (self.rate + values.exact(s, "s"))) ** self.k


class Exponential(Erlang):
    """The exponential distribution. For interarrival times, it gives a Poisson process.

    Args:
        rate: The rate.
        mean: The mean, in place of ``rate``.

    Raises:
        InputError: The parameter is not positive, or not exactly one of the two is given.

    Example:
        >>> Exponential(mean=0.25).transform(1)
        4/5
    """

    k = sympy.S.One

    def __init__(self, rate: Value | None = None, *, mean: Value | None = None) -> None:
        self._store(rate=self._stage_rate(self.k, rate, mean))


@thread_safe
@corrects_keywords
def Poisson(rate: Value) -> Exponential:
    """Return the interarrival distribution of a Poisson process, which is ``Exponential(rate)``.

    Args:
        rate: The mean number of arrivals in a unit of time.

    Returns:
        The exponential distribution. It is not the Poisson distribution of a count.

    Raises:
        InputError: The rate is not positive.

    Example:
        >>> Poisson(3)
        Exponential(3)
    """
    return Exponential(rate)


class Coxian(PhaseLaw):
    """Exponential stages in a row, where the time may end after each stage.

    Args:
        rates: The rate of each stage.
        exits: The probability that the time ends after each stage but the last, which always ends it.

    Raises:
        InputError: A parameter is out of its range, or ``exits`` is not one shorter than ``rates``.

    Example:
        >>> Coxian([2, 1], [0.25]).mean
        5/4
    """

    positional: ClassVar[int] = 2
    rates: tuple[Expr, ...]
    exits: tuple[Expr, ...]

    def __init__(self, rates: Iterable[Value], exits: Iterable[Value]) -> None:
        rates = _rates(rates)
        exits = values.entries(exits, "exits", may_be_empty=True)
        if len(exits) != len(rates) - 1:
            raise InputError(
                f"exits must be one shorter than rates, since the last stage always ends the time: "
                f"rates has length {len(rates)} and exits has length {len(exits)}"
            )
        self._store(
            rates=rates, exits=tuple(values.probability(q, f"exits[{j}]") for j, q in enumerate(exits))
        )

    @cached_property
    def starts(self) -> tuple[Expr, ...]:
        return _unit(len(self.rates), 0)

    @cached_property
    def steps(self) -> tuple[Move, ...]:
        return _nonzero(Move(j, j + 1, (1 - q) * self.rates[j]) for j, q in enumerate(self.exits))

    @cached_property
    def exit_rates(self) -> tuple[Expr, ...]:
        return tuple(q * rate for q, rate in zip((*self.exits, sympy.S.One), self.rates, strict=True))


class Hyperexponential(PhaseLaw):
    """A mixture of exponential distributions.

    Args:
        probs: The probability of each branch. Floats that sum to 1 within rounding are normalised.
        rates: The rate of each branch.

    Raises:
        InputError: The probabilities do not sum to 1, a rate is not positive, or the lengths differ.

    Example:
        >>> Hyperexponential([0.5, 0.5], [1, 3]).scv
        3/2
    """

    positional: ClassVar[int] = 2
    probs: tuple[Expr, ...]
    rates: tuple[Expr, ...]

    def __init__(self, probs: Iterable[Value], rates: Iterable[Value]) -> None:
        self._store(probs=values.probabilities(probs, "probs"), rates=_rates(rates))
        values.same_length(probs=self.probs, rates=self.rates)

    @property
    def starts(self) -> tuple[Expr, ...]:
        return self.probs

    @property
    def steps(self) -> tuple[Move, ...]:
        return ()

    @property
    def exit_rates(self) -> tuple[Expr, ...]:
        return self.rates


class ErlangMixture(PhaseLaw):
    """A mixture of Erlang distributions with 1, 2, 3, ... stages, all of one rate.

    A time of j stages starts j phases from the end, so every time ends from the last phase.

    Args:
        probs: ``probs[j]`` is the probability of j + 1 stages.
        rate: The rate of a stage.

    Raises:
        InputError: The probabilities do not sum to 1, or the rate is not positive.

    Example:
        >>> ErlangMixture([0.5, 0, 0.5], 4).mean
        1/2
    """

    positional: ClassVar[int] = 2
    probs: tuple[Expr, ...]
    rate: Expr

    def __init__(self, probs: Iterable[Value], rate: Value) -> None:
        self._store(probs=values.probabilities(probs, "probs"), rate=values.positive(rate, "the rate"))

    @property
    def starts(self) -> tuple[Expr, ...]:
        return self.probs[::-1]

    @cached_property
    def steps(self) -> tuple[Move, ...]:
        return tuple(Move(j, j + 1, self.rate) for j in range(len(self.probs) - 1))

    @cached_property
    def exit_rates(self) -> tuple[Expr, ...]:
        return _unit(len(self.probs), len(self.probs) - 1, self.rate)


class PhaseType(PhaseLaw):
    """Any phase-type distribution.

    Args:
        initial: The probability of starting in each phase. They sum to 1, so there is no atom at zero.
        generator: The subgenerator, as a list of rows or a matrix. Each row sums to minus the rate at which
            the time ends from that phase.

    Raises:
        InputError: The sizes differ, an entry has the wrong sign, or from some phase the time never ends.

    Example:
        >>> PhaseType([1, 0], [[-2, 1], [1, -2]]).mean
        1
    """

    positional: ClassVar[int] = 2
    initial: tuple[Expr, ...]
    generator: tuple[tuple[Expr, ...], ...]

    def __init__(self, initial: Iterable[Value], generator: Iterable[Iterable[Value]]) -> None:
        initial = values.probabilities(initial, "initial")
        rows = values.rows(generator, "generator")
        if len(rows) != len(initial) or any(len(row) != len(initial) for row in rows):
            raise InputError(
                f"generator must be a square matrix of the same length as initial, {len(initial)}, "
                f"but its rows have the lengths {[len(row) for row in rows]}"
            )
        self._store(initial=initial, generator=tuple(map(_subgenerator_row, range(len(rows)), rows)))
        can_finish = reached(
            (j for j, rate in enumerate(self.exit_rates) if rate != 0),
            [(step.target, step.source) for step in self.steps],
        )
        if trapped := sorted(set(range(len(rows))) - can_finish):
            raise InputError(f"generator is not a subgenerator: from phase {trapped[0]} the time never ends")

    @property
    def starts(self) -> tuple[Expr, ...]:
        return self.initial

    @cached_property
    def steps(self) -> tuple[Move, ...]:
        return _nonzero(
            Move(i, j, rate) for i, row in enumerate(self.generator) for j, rate in enumerate(row) if i != j
        )

    @cached_property
    def exit_rates(self) -> tuple[Expr, ...]:
        return tuple(sympy.expand(-sympy.Add(*row)) for row in self.generator)


def _subgenerator_row(i: int, given: tuple[Value, ...]) -> tuple[Expr, ...]:
    """Check row i of a sub-generator. A sum that is zero up to rounding is made exactly zero."""
    row = [values.exact(entry, f"generator[{i}][{j}]") for j, entry in enumerate(given)]
    for j, entry in enumerate(row):
        if (sign := values.sign(entry)) in ((0, 1) if i == j else (-1,)):
            rule = (
                "the diagonal must be negative" if i == j else "rates off the diagonal must not be negative"
            )
            raise InputError(
                f"generator is not a subgenerator: [{i}][{j}] is {values.show(entry)}, but {rule}"
            )
        if sign == 0:
            row[j] = sympy.S.Zero
    total = sympy.Add(*row)
    if total.is_number and row[i].is_number and values.is_within(total, -row[i] * values.rounding(given)):
        row[i] = -sympy.Add(*row[:i], *row[i + 1 :])
    elif values.sign(total) == 1:
        raise InputError(f"generator is not a subgenerator: row {i} sums to {values.show(total)}, above zero")
    return tuple(row)
