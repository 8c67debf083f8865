"""The small rooms on whose Markov chains the statements are checked, in ball arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import sympy
from flint import acb

from derive.balls import ball
from derive.closed_forms.region import Region, whole_symbols
from derive.global_precision import working_bits
from derive.laws.markovian import MAP, MMPP
from derive.laws.phase_type import Erlang, Exponential
from derive.methods.finite_room import ShortRoom
from derive.models.queue import queue_of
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


def _is_entered(size: int, moves: Iterable[tuple[int, int, Expr, int]]) -> bool:
    """Say whether some move leads to each state of a component."""
    return len({target for _, target, rate, _ in moves if rate != 0}) == size


def small_queue(unlimited: QueueProcess) -> tuple[QueueProcess, str]:
    """Return the queue with numbers for its symbols, or a smaller one, and the words for which it is."""
    queue = queue_of(unlimited)
    few = dict.fromkeys(whole_symbols(queue), sympy.Integer(2))
    point = Region(queue).point(sympy.S.Half, fixed=few) if queue.symbols else {}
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
