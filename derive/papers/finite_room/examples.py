"""The small rooms on whose Markov chains the statements are checked, in ball arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import sympy
from flint import acb, ctx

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

_MOST_IDLE, _MOST_WAITING = 128, 240
"""About the most states with idle servers, and with waiting jobs."""

Known = Mapping[Expr, acb]
_T = TypeVar("_T")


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


def for_each_precision(build: Callable[[], _T]) -> Callable[[], _T]:
    """Keep what a function builds from balls, for each working precision."""
    kept = cache(lambda _: build())
    return lambda: kept(ctx.prec)


def holds(statement: Expr, cases: Callable[[], Iterable[Known]], where: str) -> Evidence:
    """Check the equations of a statement, with balls for its letters. Large rates take more bits."""
    for bits in (BITS, 4 * BITS, 16 * BITS):
        with working_bits(bits):
            gaps = [ball(residual(relation), known) for known in cases() for relation in relations(statement)]
        outcomes = [bool(gap.contains(0) and gap.rad() < 1e-50) for gap in gaps]
        if all(outcomes) or not all(gap.contains(0) for gap in gaps):
            break
    return checked(outcomes, f"to 50 places, on the chain solved directly, {where}")


def _is_entered(size: int, moves: Iterable[tuple[int, int, Expr, int]]) -> bool:
    """Say whether some move leads to each state of a component."""
    return len({target for _, target, rate, _ in moves if rate != 0}) == size


class Small(NamedTuple):
    """What a room's statements are checked on.

    Attributes:
        queue: The unlimited queue with numbers for its symbols, or a smaller one.
        which: The words for which of those it is.
        is_own: Whether it is the model's own, which has no symbols.
        places: The model's number of waiting places, if that is small enough.
    """

    queue: QueueProcess
    which: str
    is_own: bool = False
    places: int | None = None

    @property
    def queues(self) -> list[QueueProcess]:
        """The queue at each load."""
        others = [at_load(self.queue, load) for load in LOADS]
        return [self.queue, *others] if self.is_own else others

    def where(self, places: Iterable[int] = ()) -> str:
        """Say on what a check was run, given the waiting places of its rooms."""
        return ", ".join(filter(None, [self.which, with_places(places), at_loads(self.is_own)]))


def with_places(places: Iterable[int]) -> str:
    """Name the sizes of some rooms, if there are any."""
    sizes = sorted(set(places))
    return f"with {in_words(sizes)} waiting place{'' if sizes == [1] else 's'}" if sizes else ""


def in_words(numbers: Sequence[int]) -> str:
    """Return "1, 2 and 3" or the like."""
    *others, last = map(str, numbers)
    return f"{', '.join(others)} and {last}" if others else last


def at_loads(own_too: bool) -> str:
    """Name the loads of the examples."""
    return f"{'at its own load and ' if own_too else ''}at loads below, at and above 1"


def small_room(room: RoomProcess) -> Small:
    """Return as much of a room as is small enough to solve state by state."""
    queue = queue_of(room.unlimited)
    few = dict.fromkeys(whole_symbols(queue), sympy.Integer(2))
    point = Region(queue).point(sympy.S.Half, fixed=few) if queue.symbols else {}
    process = queue.subs(point).process()
    assert isinstance(process, QueueProcess)
    for most in (_MOST_IDLE, 8, 2, 1) if point is not None else ():
        found = process.but(services=[(law, min(count, most)) for law, count in process.services])
        whole = found.servers == process.servers
        if (
            found.in_service <= (_MOST_IDLE if whole else 8)
            and found.width * found.reach <= _LARGEST
            and found.width * found.in_service <= _MOST_IDLE
            and all(_is_entered(chain.size, chain.moves) for chain, _ in found.groups)
        ):
            is_own = whole and not queue.symbols
            which = "for this queue" if is_own else f"for the phases of {queue_of(found)!r}"
            fits = room.places.is_Integer and room.places * found.width <= _MOST_WAITING
            return Small(found, which, is_own, int(room.places) if fits else None)
    other = QueueProcess(
        MMPP([3, 1], [[-1, 1], [2, -2]]), [(Erlang(2, 3), 1), (Exponential(1), 1)], [sympy.S.Half] * 2
    )
    return Small(other, f"not for this queue but for {queue_of(other)!r}")
