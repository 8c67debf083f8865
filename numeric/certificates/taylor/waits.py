"""Taylor models of the moments and the tail of a waiting time, or of a sojourn.

A job that waits sees the servers work off the levels ahead of it. Let x be the stationary row of the last
layer listed. At time t after their arrival, the jobs that are j >= 1 layers above it are x R**(j - 1) Y(t),
and the others that still wait are z(t). With B1 and B2 for the moves that stay in a layer and go down, and
W for those among the lower states,

    Y' = Y B1 + R Y B2,        z' = z W + x Y B2.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add

import flint
from flint import arb, fmpq

from derive.errors import TooLargeError, UnsupportedError
from derive.processes.groups import serves
from derive.processes.states import State, is_structured
from derive.processes.waiting import WaitingMoves
from numeric.certificates.matrices import Unproved
from numeric.certificates.taylor.chains import Chain, SteadyState, Table
from numeric.certificates.taylor.equations import stein
from numeric.certificates.taylor.expressions import exp
from numeric.certificates.taylor.layouts import Levels, check_size
from numeric.certificates.taylor.series import Series
from numeric.certificates.transitions import Transitions

_MOST_JUMPS = 1000


class Wait:
    """The time until the chain that a waiting job sees comes to an end.

    ``starts`` gives, for a state of the model, the rate at which waits start in each state of that chain.
    It has the ``moves``, and the states ``lower`` besides those from level 0 up.
    """

    def __init__(
        self, chain: Chain, layout: Levels, starts: Transitions, moves: Transitions, lower: Iterable[State]
    ) -> None:
        self._process = layout.process
        self._repeats = chain.repeats
        low = self._kept([*lower, *(s for states in layout.layers for s in states if is_structured(s))])
        high = self._kept(layout.block(1)) if chain.repeats else []
        check_size(len(low), 0)
        self._moves = self._projected(moves)
        starts = self._projected(starts)
        for states in layout.layers:
            reachable = low + high if states is layout.layers[-1] else low
            if {target for state in states for target, _ in starts(state)} - {None, *reachable}:
                raise UnsupportedError("a wait starts outside the states of the waiting chain")
        self._into_low = [Table.of(starts, states, low, leave=False) for states in layout.layers]
        self._W = Table.of(self._moves, low, low, leave=True)
        if chain.repeats:
            self._into_high = [Table.of(starts, layout.block(n), high, leave=False) for n in (0, 1)]
            pairs = (high, high), (self._kept(layout.block(2)), high), (high, low)
            self._blocks = [Table.of(self._moves, *pair, leave=True) for pair in pairs]

    def _served(self, state: State | None) -> State | None:
        """Put the components that do not serve into one fixed state, since no wait depends on them."""
        if state is None or not isinstance(state[0], int):
            return state
        groups = zip(self._process.groups, state[1], self._process.configurations[0], strict=True)
        return state[0], tuple(own if serves(chain) else fixed for (chain, _), own, fixed in groups)

    def _kept(self, states: Iterable[State]) -> list[State]:
        return [state for state in states if self._served(state) == state]

    def _projected(self, moves: Transitions) -> Transitions:
        def projected(state: State) -> WaitingMoves:
            return ((self._served(target), rate) for target, rate in moves(state))

        return projected

    def _at(self, steady: SteadyState) -> _Equations:
        expand, zero = steady.expand, steady.disc.constant(0)
        tables = enumerate(self._into_low)
        z = reduce(add, (steady.row(n) * table.at(expand) for n, table in tables))
        if not self._repeats:
            return _Equations(steady, zero, z, self._W.at(expand), [])
        across, within = (table.at(expand) for table in self._into_high)
        blocks = [table.at(expand) for table in self._blocks]
        return _Equations(steady, across + steady.R * within, z, self._W.at(expand), blocks)

    def moment(self, steady: SteadyState, order: int) -> Series:
        """Return a moment of order 1 or more, times the rate of all the jobs that are counted."""
        equations = self._at(steady)
        for _ in range(order):
            equations.integrate()
        return steady.disc.constant(math.factorial(order)) * equations.mass()

    def tail_transform(self, steady: SteadyState, s: Series) -> Series:
        """Return the integral of exp(-s t) P(W > t) at an s > 0, times the rate of the jobs counted."""
        equations = self._at(steady)
        equations.discount(s)
        return equations.mass()

    def tail(self, steady: SteadyState, t: Series, density: bool) -> Series:
        """Return P(W > t) or the density at a t >= 0, times the rate of all the jobs that are counted.

        It is a Poisson mixture of the masses that are left after 0, 1, 2, ... steps of the uniformised chain.
        """
        disc, equations = steady.disc, self._at(steady)
        speed = equations.speed()
        growth, size = equations.bounds(speed)
        mean, masses = disc.constant(speed) * t, equations.masses(speed)
        first = mass = next(masses)
        if first.is_zero:
            return first
        if not first.terms or not (reach := growth * mean.norm()) < _MOST_JUMPS / 3:
            raise TooLargeError("the time is too long for a Taylor model of the tail")
        # No mass exceeds the first at a real h, so what is left out has no lower power of h than that has.
        decay, weight, found = exp(-mean), disc.constant(1), disc.constant(0)
        small = (
            abs(arb(first.terms[0][0, 0])) * arb(disc.radius) ** first.low * arb(2) ** -(flint.ctx.prec // 4)
        )
        rest, jumps = 2 * size * (1 + growth) * decay.norm(), 0
        while not mean.is_zero or not jumps:
            later = next(masses)
            found = found + weight * (mass - later if density else mass)
            mass, jumps = later, jumps + 1
            weight, rest = disc.constant(fmpq(1, jumps)) * mean * weight, rest * reach / jumps
            if 2 * reach < jumps and (rest < small or jumps >= _MOST_JUMPS):
                break
        found = (decay * found).widened(rest, first.low)
        return disc.constant(speed) * found if density else found


class _Equations:
    """The pair (Y, z) and the matrices of its equations. A finite chain has no ``blocks``, and no Y."""

    def __init__(self, steady: SteadyState, Y: Series, z: Series, W: Series, blocks: list[Series]) -> None:
        self._steady, self._Y, self._z, self._W, self._blocks = steady, Y, z, W, blocks
        self._x = steady.row(steady.chain.top)
        self._above = self._x * steady.powers if blocks else Y

    def mass(self) -> Series:
        """Return the rate of the jobs that wait."""
        Y, z, ones = self._Y, self._z, self._steady.ones
        return z * ones(z.shape[1]) + self._above * (Y * ones(Y.shape[1]))

    def integrate(self) -> None:
        """Replace the pair, as the start of a solution, by the integral of that solution over all t.

        V = -(the integral of Y) B1 solves V = Y + R V H, with the stochastic H = (-B1)**-1 B2. Its row sums
        are found first, which takes the eigenvalue 1 out of H, so that the rest is regular at load 1.
        """
        steady, z = self._steady, self._z
        if self._blocks:
            (B1, B2, into_low), size = self._blocks, self._Y.shape[1]
            stay, sums = -B1.inverse(), steady.powers * (self._Y * steady.ones(size))
            known = self._Y + steady.R * sums * steady.uniform(size)
            self._Y = (stein(known, steady.R, stay * B2 - steady.mixing(size)) if size > 1 else sums) * stay
            z = z + self._x * self._Y * into_low
        self._z = -z * self._W.inverse()

    def discount(self, s: Series) -> None:
        """Do as ``integrate`` does, with the weight exp(-s t). H is then strictly substochastic."""
        steady, z = self._steady, self._z
        if self._blocks:
            B1, B2, into_low = self._blocks
            stay = (s * steady.identity(B1.shape[0]) - B1).inverse()
            self._Y = stein(self._Y, steady.R, stay * B2) * stay
            z = z + self._x * self._Y * into_low
        self._z = z * (s * steady.identity(z.shape[1]) - self._W).inverse()

    def speed(self) -> fmpq:
        """Return about the largest rate out of a state. Any positive number would be correct."""
        generators = [self._W, *self._blocks[:1]]
        if min(each.low for each in generators) < 0:
            raise Unproved("a rate is infinite there")
        fastest = max(-float(arb(each[0][i, i])) for each in generators for i in range(each.shape[0]))
        mantissa, power = math.frexp(fastest or 1)
        return math.ceil(16 * mantissa) * fmpq(2) ** (power - 4)

    def _steps(self, speed: fmpq) -> list[Series]:
        """Return the matrices of one step of the uniformised chain: those for W, B1, B2 and B2 again."""
        steps = [self._steady.disc.constant(1 / speed) * each for each in (self._W, *self._blocks)]
        return [step + self._steady.identity(step.shape[0]) for step in steps[:2]] + steps[2:]

    def bounds(self, speed: fmpq) -> tuple[arb, arb]:
        """Return g and c such that the mass after j steps has a norm of at most c g**j."""
        growth, *others = (step.norm() for step in self._steps(speed))
        if others:
            growth = growth.max(others[0] + self._steady.R.norm() * others[1] + self._x.norm() * others[2])
        return growth, (self._Y.norm() + self._z.norm()) * (1 + self._above.norm())

    def masses(self, speed: fmpq) -> Iterator[Series]:
        """Yield the mass after 0, 1, 2, ... steps."""
        W, *blocks = self._steps(speed)
        while True:
            yield self.mass()
            Y, self._z = self._Y, self._z * W
            if blocks:
                self._Y, self._z = (
                    Y * blocks[0] + self._steady.R * (Y * blocks[1]),
                    self._z + self._x * Y * blocks[2],
                )
