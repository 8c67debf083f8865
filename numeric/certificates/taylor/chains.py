"""The blocks of a layered chain's generator, and the Taylor model of its steady state."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from operator import add

import sympy
from flint import arb_mat, fmpq, fmpq_mat

from derive.errors import TooLargeError, UnsupportedError
from derive.processes.states import State
from derive.values import Expr
from numeric.certificates.laws import forward_differences
from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor import matrices
from numeric.certificates.taylor.equations import first_passage, stein
from numeric.certificates.taylor.expressions import Expander
from numeric.certificates.taylor.layouts import Layout, check_size
from numeric.certificates.taylor.series import Series
from numeric.certificates.transitions import Transitions

_HIGHEST_BLOCK, HIGHEST_MOMENT = 300, 12


class Table:
    """A matrix of expressions, kept as a sum of a few expressions that each multiply a rational matrix."""

    def __init__(self, rows: int, columns: int, entries: Iterable[tuple[int, int, Expr | int]]) -> None:
        self.shape = rows, columns
        parts: dict[Expr, fmpq_mat] = defaultdict(lambda: fmpq_mat(rows, columns))
        for row, column, entry in entries:
            for term in sympy.Add.make_args(sympy.sympify(entry, strict=True)):
                factor, rest = term.as_coeff_Mul(rational=True)
                parts[rest][row, column] += fmpq(factor.p, factor.q)
        self.parts = {expr: matrix for expr, matrix in parts.items() if not matrices.is_zero(matrix)}

    @classmethod
    def column(cls, entries: Sequence[Expr | int]) -> Table:
        """Return a column vector."""
        return cls(len(entries), 1, ((row, 0, entry) for row, entry in enumerate(entries)))

    @classmethod
    def of(cls, moves: Transitions, sources: Sequence[State], targets: Sequence[State], leave: bool) -> Table:
        """Return the rates from some states to others. With ``leave``, it is a block of the generator."""
        place = {state: column for column, state in enumerate(targets)}
        entries = [
            (row, place[state], sign * rate)
            for row, source in enumerate(sources)
            for target, rate in moves(source)
            for state, sign in ((target, 1), (source if leave else None, -1))
            if state in place
        ]
        return cls(len(sources), len(targets), entries)

    def at(self, expand: Expander) -> Series:
        """Return the Taylor model of the matrix."""
        kind = fmpq_mat if expand.disc.one_sided else arb_mat  # fractions grow, and only an end needs them
        terms = (expand(expr) * expand.disc.constant(kind(matrix)) for expr, matrix in self.parts.items())
        return reduce(add, terms, Series(expand.disc, self.shape, []))


class Chain:
    """The blocks ``up``, ``local`` and ``down`` of each layer, and of the first that repeats the last."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.repeats = layout, layout.load is not None
        self.top = len(layout.layers) - 1
        layers = [[], *layout.layers, *(map(layout.block, (1, 2, 3)) if self.repeats else [[]])]
        check_size(max(map(len, layers)), 0)
        self.rates: dict[Expr, None] = {}
        self.down, self.local, self.up = list[Table](), list[Table](), list[Table]()
        for below, states, above in zip(layers, layers[1:], layers[2:], strict=False):
            near = {*below, *states, *above}
            for target, rate in (move for state in states for move in layout.moves(state)):
                if target not in near:
                    raise UnsupportedError("a transition of the chain skips a level")
                factor, rest = sympy.sympify(rate, strict=True).as_coeff_Mul()
                self.rates[sympy.sign(factor) * rest] = None
            for tables, targets in ((self.down, below), (self.local, states), (self.up, above)):
                tables.append(Table.of(layout.moves, states, targets, leave=True))
        if self.repeats:
            pairs = (self.down[-2:], self.local[-2:], self.up[-2:], self.up[-3:-1])
            if any(one.parts != other.parts for one, other in pairs):
                raise UnsupportedError("the levels of the chain do not repeat")


class Reward:
    """A function of the state. From ``start`` layers above the last on, it is a polynomial in the layer."""

    def __init__(self, chain: Chain, value: Callable[[State], Expr | int], start: int = 1, degree: int = 0):
        layers = list(chain.layout.layers)
        self.differences: list[Table] = []
        if chain.repeats:
            if start > _HIGHEST_BLOCK or degree > HIGHEST_MOMENT:
                raise TooLargeError(
                    f"Taylor models go up to level {_HIGHEST_BLOCK}, and to moments of order {HIGHEST_MOMENT}"
                )
            start = max(start, 1)
            layers += map(chain.layout.block, range(1, start))
            blocks = (map(value, chain.layout.block(start + j)) for j in range(degree + 1))
            by_state = (forward_differences(values) for values in zip(*blocks, strict=True))
            self.differences = [Table.column(column) for column in zip(*by_state, strict=True)]
        self.columns = [Table.column(list(map(value, states))) for states in layers]


class SteadyState:
    """The stationary law of a chain, at each h of a disc that is read."""

    def __init__(self, chain: Chain, expand: Expander) -> None:
        self.chain, self.expand, self.disc = chain, expand, expand.disc
        top = chain.top
        for rate in chain.rates:
            expand.require_positive(rate, "a rate")
        U = chain.local[top].at(expand)
        if chain.layout.load is not None:
            if (slack := expand(1 - chain.layout.load)).is_zero:
                raise Unproved("the load is 1")
            self._critical = slack.low > 0
            expand.require_positive(1 - chain.layout.load, "one minus the load")
            self._blocks = A0, A1, A2 = [
                tables[-1].at(expand) for tables in (chain.up, chain.local, chain.down)
            ]
            self._S = first_passage(A0, A1, A2, self.mixing(A1.shape[0]))
            self._U = A1 + A0 * (self._S + self.mixing(A1.shape[0]))
            self.R = -A0 * self._U.inverse()
            U = U + self.R * A2
        steps = []
        for n in reversed(range(top)):
            steps.append(-chain.up[n].at(expand) * U.inverse())
            U = chain.local[n].at(expand) + steps[-1] * chain.down[n + 1].at(expand)
        self._rows = [self._stationary(U)]
        for step in reversed(steps):
            self._rows.append(self._rows[-1] * step)
        mass = reduce(add, (row * self.ones(row.shape[1]) for row in self._rows[:top]), self.disc.constant(0))
        last = self._rows[top] * self.powers if chain.repeats else self._rows[top]
        scale = (mass + last * self.ones(last.shape[1])).inverse()
        self._rows = [scale * row for row in self._rows]

    def ones(self, size: int) -> Series:
        """Return a column of ones."""
        return self.disc.constant(matrices.ones(size, 1))

    def uniform(self, size: int) -> Series:
        """Return a row of equal probabilities."""
        return self.disc.constant(matrices.ones(1, size) / size)

    def mixing(self, size: int) -> Series:
        """Return the stochastic matrix with equal entries."""
        return self.ones(size) * self.uniform(size)

    def identity(self, size: int) -> Series:
        """Return the identity matrix."""
        return self.disc.constant(matrices.identity(size))

    def _stationary(self, generator: Series) -> Series:
        """Return the stationary row of a generator. The inverse exists only if that row is unique."""
        if (size := generator.shape[0]) == 1:
            return self.disc.constant(1)
        generator = generator.shifted(-generator.low) if self.disc.one_sided else generator
        return self.uniform(size) * (generator + self.mixing(size)).inverse()

    @cached_property
    def powers(self) -> Series:
        """The sum of the powers of R, which is the inverse of I - R.

        At load 1 it has a pole, which balls could not find. But (I - R) U (I - S) = A + d u, where
        A = A0 + A1 + A2, d = (A0 - A2) 1 and u is the uniform row. The formula of Sherman and Morrison
        inverts that, and divides by nothing but the drift, which is known to vanish there.
        """
        size = self.R.shape[0]
        if not self._critical:
            return (self.identity(size) - self.R).inverse()
        Z, d, phases, drift = self._drift
        return self._U * (self.identity(size) - self._S) * (Z - Z * (d - self.ones(size)) * (phases / drift))

    @cached_property
    def _drift(self) -> tuple[Series, Series, Series, Series]:
        """At load 1: the inverse Z of A + 1 u, the column d, the stationary row of A, and the drift."""
        (A0, A1, A2), size = self._blocks, self.R.shape[0]
        Z, d = (A0 + A1 + A2 + self.mixing(size)).inverse(), (A0 - A2) * self.ones(size)
        phases = self.uniform(size) * Z
        drift = phases * d
        if drift.low == 0:
            if not drift.terms or drift.terms[0][0, 0] != 0:
                raise Unproved("the drift does not vanish at load 1")
            drift = Series(self.disc, (1, 1), drift.terms[1:], 1, drift.order, drift.tail)
        return Z, d, phases, drift

    def _in_heavy_traffic(self, row: Series, k: int) -> Series:
        """Put in the exact first coefficient of the sum of binomial(j, k) times the row of layer j.

        As the load tends to 1, the phase is independent of the layer, and that is geometric with the mean
        variance/(2 abs(drift)). With this limit exact, a bound that is tight there cancels exactly.
        """
        (A0, _, A2), (Z, d, phases, drift) = self._blocks, self._drift
        if drift.low != 1 or phases.low or not row.terms:
            return row
        half = self.disc.constant(fmpq(1, 2)) * (A0 + A2) * self.ones(Z.shape[0]) - (A0 - A2) * (Z * d)
        mean = -(phases * half)[0][0, 0] / drift[1][0, 0]
        return row.starting_with(phases[0] * mean**k, -k)

    def row(self, layer: int) -> Series:
        """Return the probabilities of the states in a layer."""
        while len(self._rows) <= layer:
            self._rows.append(self._rows[-1] * self.R)
        return self._rows[layer]

    def mean(self, reward: Reward) -> Series:
        """Return the mean of a reward. The sum of binomial(j, k) R**j is R**k (I - R)**-(k + 1)."""
        columns = enumerate(reward.columns)
        terms = [self.row(n) * column.at(self.expand) for n, column in columns if column.parts]
        if any(difference.parts for difference in reward.differences):
            row = self.row(len(reward.columns))
            for k, difference in enumerate(reward.differences):
                row = (row * self.R if k else row) * self.powers
                row = self._in_heavy_traffic(row, k) if self._critical else row
                terms.append(row * difference.at(self.expand))
        return reduce(add, terms, self.disc.constant(0))

    def discounted(self, reward: Reward, ratio: Series) -> Series:
        """Return the mean of a reward that each repeating layer multiplies by a ratio, if it converges."""
        terms = [self.row(n) * column.at(self.expand) for n, column in enumerate(reward.columns)]
        for column in reward.differences:
            try:
                rows = stein(self.row(len(reward.columns)), self.disc.constant(1), ratio * self.R)
            except Unproved:
                raise Unproved("a generating function may diverge") from None
            terms.append(rows * column.at(self.expand))
        return reduce(add, terms)
