"""Which methods of proof fit a description. One with any feature that they do not know is refused."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

from flint import ctx

from derive.errors import UnsupportedError
from derive.laws.base import Law
from derive.laws.general import Deterministic, Empirical, Uniform
from derive.laws.phase_type import PhaseLaw
from derive.laws.reduction import minimal
from derive.models import shortest_delay
from derive.models.base import Model
from derive.models.process import Process
from derive.processes.configurations import level_sizes, shape_of
from derive.processes.elimination import envelope_work
from derive.processes.general_service import GeneralServiceProcess
from derive.processes.levels import LevelProcess
from derive.processes.listed import ListedProcess
from derive.processes.modulated import ModulatedProcess
from derive.processes.quadrant import QuadrantWalk
from derive.processes.queue import QueueProcess
from derive.processes.room import RoomProcess
from derive.processes.ruled import BirthDeath, FiniteChain, RepeatingLevels, RuleChain
from numeric.certificates.embedded import EmbeddedState
from numeric.certificates.gaps import DISCOUNTED
from numeric.certificates.general_service import GeneralServiceState
from numeric.certificates.levels import MOST_BOUNDARY_STATES, LevelState, QueueState, block_chain
from numeric.certificates.matrices import limit
from numeric.certificates.product_forms import Hint
from numeric.certificates.renewal import RenewalState
from numeric.certificates.room_laws import RoomState
from numeric.certificates.routing import RoutingState, width_for
from numeric.certificates.rules import RuleState
from numeric.certificates.steady_state import Announce, ProvedState
from numeric.certificates.transitions import levels_in_a_block

MOST_FORMS = 1500
MOST_SERVERS = 300
SPARE_BITS = 82
"""The bits past the digits with which a proof is first tried."""

_MANY_SERVERS = 60
_ROOT_FREE = "the matrix-geometric solution"

_LISTED = {"rules", "states", "columns", "listed", "drifts", "assumed", "notes"}
_UNBOUNDED = _LISTED | {"axis", "first", "phases", "steps", "resets", "pattern"}
_UNDERSTOOD: dict[type, set[str]] = {
    QueueProcess: {"arrival", "services", "batch", "gaps", "fastest_first"},
    QuadrantWalk: {"steps", "phases", "phase_rate", "arrival_rate", "jockeying"},
    ModulatedProcess: {"groups", "waiting"},
    ListedProcess: {"groups", "waiting", "in_service", "has_boundary", "counts_jobs", "_table", "_jobs"},
    RoomProcess: {"unlimited", "capacity"},
    GeneralServiceProcess: {"arrival", "service", "servers"},
    FiniteChain: _LISTED,
    RepeatingLevels: _UNBOUNDED,
    BirthDeath: _UNBOUNDED,
}
"""The descriptions that the proofs were written for, each with its fields."""


class Method(NamedTuple):
    """A way to prove a steady state at the working precision. It is told whether to seek better hints."""

    name: str
    prove: Callable[[bool, Announce], ProvedState]
    work: float
    """About how many multiplications it takes."""
    spare_bits: int = SPARE_BITS


def methods(model: Model) -> list[Method]:
    """Return the methods that fit a model, in the order in which to try them."""
    process = model.process()
    require_understood(process)
    if isinstance(process, QuadrantWalk):
        return [_on_a_strip(process)]
    if isinstance(process, GeneralServiceProcess):
        return [_by_transform(process)]
    if isinstance(process, RoomProcess):
        return [_in_a_room(process)]
    if isinstance(process, RuleChain):
        assert isinstance(model, Process)
        return [_by_rules(model, process)]
    assert isinstance(process, LevelProcess)
    if not isinstance(process, QueueProcess):
        assert not process.gaps
        return [_without_roots(process)]
    if process.gaps:
        _require_named(process.gaps, "the interarrival times")
    if not process.renewal_arrivals:
        return [_at_arrivals(process) if process.gaps else _without_roots(process)]
    groups = [(minimal(law), int(count)) for law, count in process.services]
    if process.gaps:
        return [_with_roots(model, process, groups), _at_arrivals(process)]
    if shape_of(groups) != process.shape:
        return [_without_roots(process)]
    both = [_with_roots(model, process, groups), _without_roots(process)]
    return sorted(both, key=lambda method: method.work) if process.in_service > _MANY_SERVERS else both


def require_understood(process: object) -> None:
    """Refuse a description that the proofs were not written for, or that has a field unknown to them."""
    kind = type(process)
    if kind not in _UNDERSTOOD:
        raise UnsupportedError(f"there is no enclosure for a model that is described by a {kind.__name__}")
    for name, value in vars(process).items():
        derived = isinstance(getattr(kind, name, None), cached_property)
        if name not in _UNDERSTOOD[kind] and not derived and value is not None and value is not False:
            raise UnsupportedError(f"there is no enclosure for a process with {name.strip('_')}")


def _require_named(law: Law, role: str) -> None:
    if type(law) not in DISCOUNTED:
        raise UnsupportedError(
            f"an enclosure needs a named distribution for {role}: it is not proved that {type(law).__name__} "
            f"is a distribution, nor that its formula is the transform at complex arguments"
        )


def _with_roots(model: Model, process: QueueProcess, groups: list[tuple[PhaseLaw, int]]) -> Method:
    limit(process.in_service, "servers", 50 * MOST_SERVERS)
    limit(max(int(law.phases) for law, _ in groups), "phases of service", MOST_FORMS)
    sizes = level_sizes(shape_of(groups))
    order = sizes[-1] if len(groups) == 1 else sum(sizes)
    work = 8 * (
        order**3 + sum(size**3 + 10**3 for size in sizes[:-1]) * (process.in_service if process.gaps else 1)
    )

    @cache
    def hints() -> Callable[[bool], list[Hint]]:
        from numeric.certificates.hints import Hints  # the solvers load only when they are needed

        return Hints(model)

    def prove(precise: bool, announce: Announce) -> ProvedState:
        limit(order, "unknowns at the boundary", MOST_FORMS)
        limit(process.in_service, "servers", MOST_SERVERS)
        return RenewalState(process, groups, hints()(precise), announce)

    spare_bits = SPARE_BITS + min(sum(sizes[:-1]) // 12, 100)
    return Method("product forms that pass Krawczyk's test", prove, work, spare_bits)


def _without_roots(process: LevelProcess) -> Method:
    chain = cache(lambda: block_chain(process))
    state = QueueState if isinstance(process, QueueProcess) else LevelState
    return Method(
        _ROOT_FREE,
        lambda _, announce: state(process, chain(), announce),
        100 * (levels_in_a_block(process) * process.width) ** 3 + process.boundary_size * process.width**2,
    )


def _at_arrivals(queue: QueueProcess) -> Method:
    def prove(_: bool, announce: Announce) -> ProvedState:
        from numeric.certificates.hints import near_rate_matrix

        return EmbeddedState(queue, near_rate_matrix, announce)

    sizes = level_sizes(queue.shape)
    work = 3000 * (queue.reach * sizes[-1]) ** 3 + 300 * sum(sizes) ** 3
    is_bounded = isinstance(queue.gaps, Deterministic | Uniform | Empirical)  # else the steps may be many
    return Method(f"{_ROOT_FREE} at arrivals", prove, work if is_bounded else 1000 * work)


def _by_transform(process: GeneralServiceProcess) -> Method:
    _require_named(process.service, "the service times")
    roots = int(process.servers * process.arrival.phases)
    limit(roots, "roots", MOST_FORMS)

    def prove(_: bool, announce: Announce) -> ProvedState:
        from numeric.certificates.hints import service_hints

        return GeneralServiceState(process, minimal(process.arrival), service_hints(process), announce)

    name = "the transform of the wait, with roots that pass Krawczyk's test"
    return Method(name if roots > 1 else "the transform of the wait", prove, 100 * roots**2 + 10**4 * roots)


def _in_a_room(room: RoomProcess) -> Method:
    queue, doublings = room.unlimited, int(room.places).bit_length()
    require_understood(queue)
    size = min(queue.reach, int(room.places) + 1) * queue.width
    limit(size, "states in a block of levels")
    limit(queue.boundary_size, "boundary states", MOST_BOUNDARY_STATES)
    limit(int(room.places), "waiting places", 10**18)
    return Method(
        "the elimination of the levels up to the capacity",
        lambda _, announce: RoomState(room, announce),
        (100 + 50 * doublings) * size**3 + 10 * queue.boundary_size * (size**2 + 100),
        SPARE_BITS + 4 * doublings,
    )


def _by_rules(model: Process, chain: RuleChain) -> Method:
    name, size = "the elimination of states", len(chain.states)
    work = 1000 * size + 10 * envelope_work(size, chain.listed.sources, chain.listed.targets)
    if isinstance(chain, RepeatingLevels):
        limit(block := levels_in_a_block(chain) * len(chain.phases), "states in a block of levels")
        name, work = _ROOT_FREE, work + 100 * block**3
    elif isinstance(chain, BirthDeath):
        name = "the product of the ratios, and a geometric bound on its tail"
    return Method(name, lambda _, announce: RuleState(model, announce), work)


def _on_a_strip(walk: QuadrantWalk) -> Method:
    if walk.steps is not shortest_delay.transitions:
        raise UnsupportedError("there is no enclosure for a walk other than that of ShortestDelay")
    r = int(walk.phases)
    limit(r * (r + 1), "states in a block of levels")
    if walk.jockeying:
        return Method(_ROOT_FREE, lambda _, announce: RoutingState(walk, r, announce), 100 * (r * r + r) ** 3)
    return Method(
        f"{_ROOT_FREE} on a strip, and a drift bound on the rest",
        lambda _, announce: RoutingState(walk, width_for(walk, ctx.prec - SPARE_BITS + 12), announce),
        math.inf,
    )
