"""The letters of the derivation, and the small chains on which its statements are checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import sympy
from flint import acb

from derive.balls import ball
from derive.closed_forms.region import Region, whole_symbols
from derive.global_precision import working_bits
from derive.laws.markovian import MAP, MMPP
from derive.laws.phase_type import Erlang, Exponential
from derive.methods.finite_room import ShortRoom
from derive.models.base import Model
from derive.models.queue import queue_of
from derive.papers.letters import Letters
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.proofs import checked, residual
from derive.statements import relations
from derive.steps import Evidence
from derive.values import Expr

BITS = 400
LOADS = (sympy.Rational(3, 5), sympy.S.One, sympy.Rational(7, 4))
_LARGEST = 16
"""The most states within the reach of a batch, in an example."""

Known = Mapping[Expr, acb]


def at_load(queue: QueueProcess, load: Expr) -> QueueProcess:
    """Return a queue with its arrivals sped up or slowed down to a load."""
    chain, speed = queue.arrivals, load / queue.load
    matrices = [sympy.zeros(chain.size) for _ in range(chain.reach + 1)]
    for source, target, rate, jump in chain.moves:
        matrices[jump][source, target] += rate * speed
        matrices[0][source, source] -= rate * speed
    return queue.but(arrival=MAP(*(matrix.tolist() for matrix in matrices)), batch=None)


def solved(process: RoomProcess) -> ShortRoom:
    """Return a room's steady state in balls. Call it inside ``working_bits``."""
    return ShortRoom(process, ball)


def holds(statement: Expr, cases: Callable[[], Iterable[Known]], where: str) -> Evidence:
    """Check the equations of a statement, with balls for its letters."""

    def vanishes(relation: Expr, known: Known) -> bool:
        gap = ball(residual(relation), known)
        return bool(gap.contains(0) and gap.rad() < 1e-50)

    with working_bits(BITS):
        outcomes = [vanishes(relation, known) for known in cases() for relation in relations(statement)]
    return checked(outcomes, f"to 50 places, on the chain solved directly, {where}")


class Setting:
    """A model with the letters that both derivations use."""

    def __init__(self, model: Model, process: RoomProcess) -> None:
        self.model, self.process, self.queue = model, process, process.unlimited
        self.letters = letters = Letters(model.symbols)
        own = {"K": process.capacity, "c": self.queue.servers, "rho": model.load}
        own |= {"lambda": process.arrival_rate, "mu": 1 / self.queue.services[0][0].mean}
        for name, value in own.items():
            letters.adopt(value, name)
        self.K, self.c = (letters.symbol(name, integer=True, positive=True) for name in "Kc")
        self.rho, self.rate = (letters.symbol(name, positive=True) for name in ("rho", "lambda"))
        self.n = letters.symbol("n", integer=True, nonnegative=True)
        self.p = letters.indexed("p")
        self.loss, self.queue_length, self.wait = map(letters.symbol, ("B", "L_q", "W_q"))

    @property
    def void(self) -> int | None:
        """Which of a pair of equations, for n below c and from c on, the other makes needless in M/M/c/K."""
        servers = self.queue.servers
        return 1 if self.process.capacity == servers else 0 if servers == 1 else None

    @cached_property
    def example(self) -> tuple[QueueProcess, str]:
        """The unlimited queue with numbers for its symbols, or a smaller one; and which it is."""
        queue = queue_of(self.queue)
        few = dict.fromkeys(whole_symbols(queue), sympy.Integer(2))
        point = Region(queue).point(sympy.S.Half, fixed=few)
        process = queue.subs(point).process()
        assert isinstance(process, QueueProcess)
        for most in (8, 2, 1) if point is not None else ():
            found = process.but(services=[(law, min(count, most)) for law, count in process.services])
            small = found.in_service <= 8 and found.width * found.reach <= _LARGEST
            if small and all(_is_entered(chain.size, chain.moves) for chain, _ in found.groups):
                return found, f"for the phases of {queue_of(found)!r}"
        other = QueueProcess(
            MMPP([3, 1], [[-1, 1], [2, -2]]), [(Erlang(2, 3), 1), (Exponential(1), 1)], [sympy.S.Half] * 2
        )
        return other, f"not for this queue but for {queue_of(other)!r}"


def _is_entered(size: int, moves: Iterable[tuple[int, int, Expr, int]]) -> bool:
    """Say whether some move leads to each state of a component."""
    return len({target for _, target, rate, _ in moves if rate != 0}) == size
