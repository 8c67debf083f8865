"""A queue whose interarrival times are not phase-type, by the chain that is embedded at arrivals.

Service is uniformised, with the steps P_0 within a block of levels and P_1 to the block below. It turns the
rows ``p R**n`` into ``p R**n Z_k`` in k steps, where Z_(k+1) = Z_k P_0 + R Z_k P_1. Let Z be its mean over an
interarrival time, and let U_0 and U_1 hold the probabilities of an arrival's jumps. Then the rows are
stationary if R = Z U_1 + R Z U_0. Such an R commutes with Z, so the rows before an arrival are
``(p Z) R**n``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from flint import acb, arb, arb_mat

from derive.errors import UnsupportedError
from derive.processes.queue import QueueProcess
from derive.processes.states import State
from numeric.certificates.gaps import DISCOUNTED
from numeric.certificates.laws import ExponentialTime, Powers
from numeric.certificates.levels import QueueState, block_chain
from numeric.certificates.matrices import (
    Unproved,
    filled,
    identity,
    joined,
    limit,
    ones,
    real,
    solve_row,
    total,
    within,
)
from numeric.certificates.matrix_geometric import BlockChain, Equilibrium, rates, summable
from numeric.certificates.steady_state import Announce

MOST_IN_A_BLOCK = 30
_MOST_STEPS, _MOST_PRODUCTS = 8192, 300_000_000


class Equation(NamedTuple):
    """The equation for R. An interarrival time has k steps with the probability ``weights[k]``, or more."""

    stay: arb_mat
    fall: arb_mat
    within_block: arb_mat
    to_next_block: arb_mat
    weights: Sequence[arb]

    def image(self, R: arb_mat) -> arb_mat:
        """Return balls that hold Z U_1 + R Z U_0, for each matrix in R that has no negative entry."""
        (Z,) = _after_steps(R, self.stay, self.fall, [self.weights])
        return Z * self.to_next_block + R * Z * self.within_block


Guess: TypeAlias = Callable[[Equation], arb_mat | None]
"""Gives balls that may hold R, or None if more ``weights`` are needed. It is not trusted."""


def _after_steps(
    R: arb_mat, stay: arb_mat, fall: arb_mat, laws: Sequence[Sequence[arb]], empty: int | None = None
) -> list[arb_mat]:
    """Return the mean of Z_k for each law of k. The probability that is not listed belongs to a larger k.

    Service never adds to the mass that is left in the blocks, so that mass bounds all later changes of an
    entry. With the boundary among the states, the mass that is left is all that is not yet ``empty``.
    """
    size, summed = R.nrows(), summable(R).summed
    Z, means = identity(size), [arb_mat(size, size) for _ in laws]
    for weights in zip(*laws, strict=True):
        means = [mean + Z * weight for mean, weight in zip(means, weights, strict=True)]
        Z = Z * stay + R * Z * fall
    if empty is None:
        left = (summed * (Z * ones(size))).entries()
    else:
        left = [mass - Z[i, empty] for i, mass in enumerate((summed * ones(size)).entries())]
    later = Z + arb_mat([[within(mass)] * size for mass in left])
    return [mean + later * (1 - total(law)) for mean, law in zip(means, laws, strict=True)]


class _MatrixGeometricLaw(Equilibrium):
    """A law with the row ``finite`` on the boundary and block 0, and that part times R**n on block n."""

    def __init__(self, chain: BlockChain, finite: arb_mat, R: arb_mat) -> None:
        self.chain, self.moves = chain, chain.moves
        self.finite = dict(zip(chain.finite, finite.entries(), strict=True))
        self.blocks = Powers(arb_mat([finite.entries()[-R.nrows() :]]), R)


class EmbeddedState(QueueState):
    """The steady state of GI/PH/c with batches or without.

    What a job finds follows as for Poisson batches of rate 1, from the law just before an arrival.
    """

    def __init__(self, queue: QueueProcess, guess: Guess, announce: Announce) -> None:
        self._queue, self._process, self._span = queue, queue.at_arrivals, queue.reach
        limit(self._span * self._process.width, "states in a block of levels", MOST_IN_A_BLOCK)
        self._chain = chain = block_chain(self._process)
        finite, (below, block, above) = chain.finite, map(chain.block, range(3))
        limit(len(finite), "states in the boundary")

        def part(rising: bool, sources: Sequence[State], targets: Sequence[State]) -> arb_mat:
            return rates(
                lambda a: (m for m in chain.moves(a) if (m[0][0] > a[0]) == rising), sources, targets
            )

        service, one = part(False, finite, finite), identity(len(block))
        q = max((-service[i, i]).upper() for i in range(len(finite)))
        steps = one + part(False, block, block) / q, part(False, block, below) / q
        equation = Equation(*steps, one + part(True, block, block), part(True, block, above), [])
        count, R = 16, None
        while R is None:
            limit(count := 2 * count, "steps of service between two arrivals", _MOST_STEPS)
            limit(count * len(finite) ** 3, "multiplications for the boundary", _MOST_PRODUCTS)
            announce(f"the matrix R, from {count} steps of service")
            terms = DISCOUNTED[type(queue.gaps)](queue.gaps, acb(q), count)
            equation = equation._replace(weights=[term.real * q**k for k, term in enumerate(terms)])
            R = guess(equation)
        image = equation.image(R)  # Brouwer's theorem, on the matrices in R that have no negative entry
        if not all(x.mid() >= 0 and x.contains(y) for x, y in zip(R.entries(), image.entries(), strict=True)):
            raise Unproved("no solution R is proved to lie near the starting value")
        announce("the boundary")
        arrival = identity(len(finite)) + part(True, finite, finite)
        before, over_time = self._boundary(equation, image, identity(len(finite)) + service / q, arrival, q)
        self._law, self._at_random_time = (
            _MatrixGeometricLaw(chain, before, image),
            _MatrixGeometricLaw(chain, over_time, image),
        )

    def _boundary(
        self, equation: Equation, R: arb_mat, stay: arb_mat, arrival: arb_mat, q: arb
    ) -> tuple[arb_mat, arb_mat]:
        """Return the laws on the finite states just before an arrival, and at a random time."""
        finite, sizes = self._chain.finite, [len(self._chain.finite) - R.nrows(), R.nrows()]
        R, fall = (joined(sizes, sizes, {(1, 1): matrix}) for matrix in (R, equation.fall))
        arrivals_per_step = 1 / (q * real(self._queue.gap_law.mean))
        elapsed = [(1 - weight) * arrivals_per_step for weight in accumulate(equation.weights)]
        empty = list(map(self._jobs, finite)).index(0)
        gap, part_of_gap = _after_steps(R, stay, fall, [equation.weights, elapsed], empty)
        system = gap * arrival - identity(len(finite))
        for i, mass in enumerate((summable(R).summed * ones(len(finite))).entries()):
            system[i, 0] = mass  # mass is conserved, so one equation follows from the others
        after = solve_row(system, filled(1, len(finite), [(0, 0, 1)]), "precond")
        return after * gap, after * part_of_gap

    @property
    def _over_time(self) -> Equilibrium:
        return self._at_random_time

    def _meant(self, state: object) -> list[State]:
        return [self._queue.read(state)]

    @property
    def mean_sojourn(self) -> arb:
        """Little's law. Here ``arrival_rate`` is the mean number of jobs that arrive together."""
        return self.mean_number / real(self._queue.arrival_rate)

    @property
    def first_passage(self) -> ExponentialTime:
        raise UnsupportedError("an enclosure of first_passage needs phase-type interarrival times")
