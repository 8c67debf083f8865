"""A matrix-geometric distribution over states, and the laws of counts and of times that follow from it."""

from collections import defaultdict
from functools import cached_property
from math import comb, factorial

from flint import arb, arb_mat, ctx

from tests.benchmarks.stress.reference.matrices import (
    Powers,
    column,
    generator,
    identity,
    inverse,
    joined,
    largest,
    matrix,
    raised,
    row,
)


class Tail:
    """The levels above the boundary, in blocks. Each block's probabilities are the last one's times R."""

    def __init__(self, states, R):
        self.states, self.R, self.powers = states, R, Powers(R)
        self.width = len({level for level, _ in states})
        self.total = inverse(identity(len(states)) - R)


class Geometric:
    """Masses on states: ``head`` maps the boundary states to theirs, and the row ``first`` is block 0."""

    def __init__(self, head, first, tail):
        self.head, self.first, self.tail, self._blocks = head, first, tail, {0: first}

    @cached_property
    def mass(self):
        return sum(self.head.values()) + sum((self.first * self.tail.total).entries())

    def scaled(self, factor):
        head = {state: mass * factor for state, mass in self.head.items()}
        return Geometric(head, (self.first * factor).mid(), self.tail)

    def block(self, j):
        if j not in self._blocks:
            known = max(i for i in self._blocks if i < j)
            self._blocks[j] = self.tail.powers.times(self._blocks[known], j - known)
        return self._blocks[j]

    def at(self, state):
        if state in self.head:
            return self.head[state]
        j = (state[0] - self.tail.states[0][0]) // self.tail.width
        return self.block(j)[0, self.tail.states.index((state[0] - j * self.tail.width, state[1]))]


class Law:
    def cdf(self, x):
        return 1 - self.sf(x)

    def mean(self):
        return self.moment(1)

    def var(self):
        return self.moment(2) - self.moment(1) ** 2

    def std(self):
        return self.var().sqrt()

    @property
    def decay_rate(self):
        """The tail's fall over a span so long, and so far out, that slower factors do not count."""
        span = getattr(self, "stride", 1) * int(
            ((1 + self.std()) * 2 ** (ctx.prec // 4)).mid().floor().fmpq()
        )
        return (self.sf(span) / self.sf(2 * span)).log() / span


class Count(Law):
    """The law of ``count(state)``, with the states weighted by ``weight(state)``."""

    def __init__(self, masses, count, weight=lambda state: 1):
        self.masses, self.tail, states = masses, masses.tail, masses.tail.states
        self.stride = count(raised(states, self.tail.width)[0]) - count(states[0])
        self.head = [(count(state), mass * weight(state)) for state, mass in masses.head.items()]
        weights = defaultdict(lambda: [0] * len(states))
        for place, state in enumerate(states):
            weights[count(state)][place] = weight(state)
        self.columns = {n: column(weights[n]) for n in sorted(weights, reverse=True)}
        self.mass = self._sum(0)

    def pmf(self, n):
        found = sum((mass for k, mass in self.head if k == n), arb(0))
        for k, weights in self.columns.items():
            if n >= k and (n - k) % self.stride == 0:
                found += (self.masses.block((n - k) // self.stride) * weights)[0, 0]
        return found / self.mass

    def sf(self, n):
        found = sum(mass for k, mass in self.head if k > n)
        for k, weights in self.columns.items():
            found += (self.masses.block(max(0, (n - k) // self.stride + 1)) * self.tail.total * weights)[0, 0]
        return found / self.mass

    def moment(self, order):
        return self._sum(order) / self.mass

    def pgf(self, z):
        later = self.masses.first * inverse(identity(self.tail.R.nrows()) - self.tail.R * z**self.stride)
        terms = [*self.head, *((k, (later * weights)[0, 0]) for k, weights in self.columns.items())]
        return sum(mass * z**k for k, mass in terms) / self.mass

    def _sum(self, order):
        sums = [self.masses.first * self.tail.total]  # sums[m] is the sum over j of j**m times block j
        for m in range(1, order + 1):
            lower = sum((comb(m, i) * sums[i] for i in range(1, m)), sums[0])
            sums.append(lower * self.tail.R * self.tail.total)
        return sum(k**order * mass for k, mass in self.head) + sum(
            comb(order, m) * k ** (order - m) * self.stride**m * (sums[m] * weights)[0, 0]
            for k, weights in self.columns.items()
            for m in range(order + 1)
        )


class Time(Law):
    """The law with P(W > t) = start exp(M t) end."""

    def __init__(self, start, M, end, states=None):
        self.start, self.M, self.end, self.states = start, M, end.mid(), states

    def transform(self, s):
        return 1 - s * (self.start * inverse(identity(self.M.nrows()) * s - self.M) * self.end)[0, 0]

    @cached_property
    def _step(self):
        return (1 / (16 * largest(self.M))).mid()

    @cached_property
    def _powers(self):
        return Powers((self.M * self._step).mid().exp())

    @cached_property
    def _inverse(self):
        return inverse(-self.M)

    def _at(self, t):
        steps = int((arb(t) / self._step).mid().floor().mid().fmpq())
        rest = (t - steps * self._step).mid()
        found = term = self._powers.times(self.start, steps) if steps else self.start
        for k in range(1, ctx.prec // 5):  # the rest is so short that each term gains five bits
            term = term * self.M * (rest / k)
            found += term
        return found.mid()

    def sf(self, t):
        return (self._at(t) * self.end)[0, 0]

    def pdf(self, t):
        return -(self._at(t) * self.M * self.end)[0, 0]

    def moment(self, order):
        vector = self.start
        for _ in range(order):
            vector = vector * self._inverse
        return factorial(order) * (vector * self.end)[0, 0]


def draining(block, R, below, service):
    """Return the matrix M that moves block 0 and the states ``below`` it on, while nothing arrives.

    Let S0 and S1 hold the service rates within a block and to the block below. Then T = S0 + R S1
    commutes with R, so that the blocks v R**j become v exp(T t) R**j (Sengupta 1989).
    """
    moves, upper = generator(service), raised(block, len({level for level, _ in block}))
    T = matrix(upper, upper, moves) + R * matrix(upper, block, moves)
    return joined(
        [T, matrix(block, below, moves)], [arb_mat(len(below), len(block)), matrix(below, below, moves)]
    ).mid()


def time_to_leave(masses, below, service, weight=lambda state: 1):
    """Return the law of the time that service takes to leave the tail and the states ``below`` it."""
    tail = masses.tail
    start = joined([masses.first, row([masses.head[state] for state in below])])
    end = joined([tail.total * column([weight(state) for state in tail.states])], [column([1] * len(below))])
    return Time(start, draining(tail.states, tail.R, below, service), end, tail.states + below)
