"""Groups of like components, and what follows from their moves: their roles, and the drift of the level."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import sympy
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError

from derive import values
from derive.errors import InputError
from derive.processes.components import Chain, Move
from derive.processes.states import index
from derive.values import Expr, Value

Group: TypeAlias = tuple[Chain, Expr]
"""A component, and the number of its independent copies."""


def with_counts(pairs: object, kind: str) -> list[tuple[object, Expr]]:
    """Check a list of pairs that each hold a component or a law, and its number of copies."""
    found = []
    for pair in values.entries(pairs, f"the list of {kind}s"):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"give each {kind} as a pair ({kind}, number of copies), not as {pair!r}")
        found.append((pair[0], values.order(pair[1], f"the number of copies of a {kind}")))
    return found


def _exact_move(move: object) -> Move:
    if not isinstance(move, Move):
        raise InputError(f"a move must be Move(source, target, rate, jump), not {move!r}")
    source, target = (index(state, "a state of a component") for state in (move.source, move.target))
    return Move(source, target, values.nonnegative(move.rate, "a rate"), index(move.jump, "a jump", None))


def exact_groups(groups: Iterable[tuple[Chain, Value]]) -> tuple[Group, ...]:
    """Return groups with exact rates and counts, and without the moves that never happen."""
    found = []
    for chain, count in with_counts(groups, "component"):
        if not isinstance(chain, Chain):
            raise InputError(f"a component must be Chain(size, moves), not {chain!r}")
        kept = tuple(move for move in map(_exact_move, chain.moves) if move.rate != 0)
        if any(not 0 <= state < chain.size for move in kept for state in (move.source, move.target)):
            raise InputError(f"a component with {chain.size} states has a move outside 0 to {chain.size - 1}")
        found.append((Chain(chain.size, kept), count))
    return tuple(found)


def in_batches(arrivals: Chain, batch: Sequence[Expr] | None) -> Chain:
    """Return a component in which each single arrival is replaced by j + 1 jobs, with chance ``batch[j]``."""
    if batch is None:
        return arrivals
    batches = (
        Move(source, target, chance * rate, size)
        for source, target, rate, jump in arrivals.moves
        for size, chance in enumerate(batch, start=1)
        if jump and chance != 0
    )
    return Chain(arrivals.size, (*(move for move in arrivals.moves if not move.jump), *batches))


def poisson_batches(rate: Expr, batch: Sequence[Expr] | None) -> Chain:
    """Return the component that brings j + 1 jobs at a time at the rate ``rate * batch[j]``."""
    return in_batches(Chain(1, (Move(0, 0, rate, 1),)), batch)


def serves(chain: Chain) -> bool:
    """Say whether a component ever lowers the level. The others are arrivals, or an environment."""
    return any(move.jump < 0 for move in chain.moves)


@lru_cache(maxsize=256)
def stationary(chain: Chain) -> tuple[Expr, ...]:
    """Return the equilibrium of a component on its own (Selen, Adan and van Leeuwaarden, (2.4))."""
    if chain.size == 1:
        return (sympy.S.One,)
    if chain.size == 2:  # quicker, and keeps radicals as they are
        on, off = (sympy.Add(*(x.rate for x in chain.moves if x.source == j != x.target)) for j in (0, 1))
        if (total := on + off) != 0:
            return off / total, on / total
    system = chain.matrix(sympy.S.One).T.as_mutable()
    system[0, :] = sympy.ones(1, chain.size)
    left, right = system.to_DM().to_field().unify(sympy.eye(chain.size)[:, 0].to_DM())
    try:
        return tuple(left.lu_solve(right).to_Matrix())
    except DMNonInvertibleMatrixError:
        raise InputError(
            "a component has several closed classes of states, so the steady state depends on where it starts"
        ) from None


def flow(groups: Sequence[Group], direction: int) -> Expr:
    """Return the mean number of levels moved up (``direction=1``) or down (-1) in a unit of time."""
    return sympy.Add(
        *(
            count * stationary(chain)[move.source] * move.rate * abs(move.jump)
            for chain, count in groups
            for move in chain.moves
            if move.jump * direction > 0
        )
    )


def steady_jumps(chain: Chain) -> dict[int, Expr] | None:
    """Return the rate of each jump up if those jumps are Poisson (Assumption 6.2), and else None."""
    rates: dict[int, list[Expr]] = {}
    for source, target, rate, jump in chain.moves:
        if jump > 0:
            if source != target:
                return None
            rates.setdefault(jump, [sympy.S.Zero] * chain.size)[source] += rate
    steady = all(sympy.expand(rate - row[0]) == 0 for row in rates.values() for rate in row)
    return {jump: row[0] for jump, row in rates.items()} if steady else None


def apart_from_arrivals(groups: Sequence[Group]) -> list[Group]:
    """Move the Poisson arrivals in serving components to components of their own, which come last."""
    kept, arrivals = [], []
    for chain, count in groups:
        if serves(chain) and (jumps := steady_jumps(chain)):
            arrivals.append((Chain(1, tuple(Move(0, 0, rate, jump) for jump, rate in jumps.items())), count))
            chain = Chain(chain.size, tuple(move for move in chain.moves if move.jump <= 0))
        kept.append((chain, count))
    return kept + arrivals
