"""The probabilities of the levels of a room.

The levels are eliminated from the empty system upwards. As jobs leave one at a time, each level is then the
next one times a matrix. A short room goes on like that to the top. In a long one the levels where jobs wait
are sums of product forms, whose weights solve the equations at both ends together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from numeric.precision.arithmetic import Array
from numeric.separation.room.blocks import Rates
from numeric.separation.room.elimination import after, generator, masses, occupation, stationary
from numeric.separation.room.roots import Roots
from numeric.separation.room.sequences import Fading, Stretch


class Levels(NamedTuple):
    """The fractions of time in the states, all times one constant.

    Attributes:
        shapes: The laws of the states within the first levels, which are all the levels of a short room.
        masses: The weights of those levels.
        stretch: In a long room, the levels from the one with all servers busy up to the top.
        far_scale: What ``masses`` has yet to be multiplied by: sigma**-places above load 1, and otherwise 1.
    """

    shapes: Sequence[Array] | Array
    masses: Array
    stretch: Stretch | None
    far_scale: Array


def _eliminated(rates: Rates, count: int, capacity: int) -> tuple[list[Array], Array]:
    """Return Z_n with p_n = p_(n + 1) Z_n for the first levels, and the next one's returns from below."""
    A, steps, carried = rates.arithmetic, [], list[Array]()
    for jobs in range(count):
        busy = jobs >= rates.servers
        down, within, up = rates.busy if busy else (rates.down(jobs + 1), rates.within(jobs), rates.up(jobs))
        if len(up) > (fit := capacity - jobs):
            up = [*up[: fit - 1], sum(up[fit:], up[fit - 1])]
        if carried:
            within = within + carried[0]
        if len(carried) > 1:
            up = [own + more for own, more in zip(up, carried[1:], strict=False)] + up[len(carried) - 1 :]
        exits = (np.concatenate(up, 1) if len(up) > 1 else up[0]).sum(-1)
        steps.append(A.matmul(down, occupation(A, within, exits)))
        carried = [A.matmul(steps[-1], block) for block in up]
    return steps, carried[0]


def _downwards(rates: Rates, steps: Sequence[Array], top: Array) -> tuple[list[Array], Array]:
    """Return the shapes and the masses of all levels up to one whose shape is ``top``."""
    A, shapes, ratios = rates.arithmetic, [top], []
    for step in reversed(steps):
        row = after(A, shapes[-1], step)
        ratios.append(row.sum())
        shapes.append(A.midpoint(row / ratios[-1]))
    return shapes[::-1], masses(A, np.array(ratios[::-1]))


def _births_and_deaths(rates: Rates, top: int) -> tuple[Array, Array]:
    """Do as ``_downwards`` does where each level is one state, so that any number of servers is quick."""
    A, busy = rates.arithmetic, np.minimum(np.arange(1, top + 1), rates.servers)
    ratios = A.integers(busy) * (rates.of_servers(1).completions[0, 0] / rates.more[0, 0])
    return A.zeros((top + 1, 1)) + 1, masses(A, ratios)


def is_birth_and_death(rates: Rates) -> bool:
    """Say whether each level is one state, and jobs arrive one at a time."""
    return rates.phases == rates.reach == rates.service_phases == 1


def short_room(rates: Rates, capacity: int) -> Levels:
    """Solve a room level by level."""
    A = rates.arithmetic
    if is_birth_and_death(rates):
        return Levels(*_births_and_deaths(rates, capacity), None, A.ratio(1))
    steps, returns = _eliminated(rates, capacity, capacity)
    top = stationary(A, rates.busy[1] + sum(rates.busy[2]) + returns)
    return Levels(*_downwards(rates, steps, top), None, A.ratio(1))


def _weights(rates: Rates, stretch: Stretch, steps: Sequence[Array]) -> Array:
    """Return the ``row`` of a stretch that meets the equations at both ends, with the weight 1 for sigma.

    A matrix of roots has an eigenvalue 0 in the place of sigma or of 1. Its term would carry a net flow, so
    the equations give it no weight.
    """
    A, sigma, last = rates.arithmetic, rates.arithmetic.exp(stretch.log_sigma), stretch.length - 1
    down, within, up = rates.busy

    def level(k: int) -> Array:
        return stretch.moved(stretch.columns, k, last - k)

    # The terms of an equation may nearly cancel, as they do where phases change far faster than jobs leave.
    # What is left then rounds alike in all runs, so each equation is made to show a rounding of its terms.
    equations = [A.difference(level(k), sigma * A.matmul(level(k + 1), step)) for k, step in enumerate(steps)]
    full = generator(within + sum(up), down.sum(-1))
    inflows = (
        A.matmul(level(last - k - 1), sum(up[k + 1 :], up[k])) / sigma ** (k + 1) for k in range(len(up))
    )
    top = sum(inflows, A.matmul(level(last), full)) / -full.diagonal()
    equations.append(A.with_error(top, A.abs(level(last))))
    # Each unknown and each equation is measured against its own state's share of the term of sigma.
    scale = np.tile(stretch.columns[0], len(equations))
    system = A.midpoint(A.perturb(np.concatenate(equations, 1)) / scale)
    found = A.solve_refined(A.midpoint(system[1:].T * scale), -system[:1].T)[:, 0]
    return A.midpoint(np.append(A.ratio(1), found * scale))


def long_room(rates: Rates, capacity: int, roots: Roots) -> Levels:
    """Solve a room that has at least twice as many waiting places as a batch has jobs."""
    A, c, b, y = rates.arithmetic, rates.servers, rates.reach, roots.vector
    negligible = A.midpoint((A.eps**2 * y.min() / y.max()) ** 2)
    inside, outside = (Fading(A, matrix, negligible, capacity) for matrix in (roots.inside, roots.outside))
    columns = np.concatenate([y[None], A.eye(inside.size)[:, : len(y)], A.eye(len(y))])
    row = A.eye(len(columns))[0]
    stretch = Stretch(A, capacity - c + 1, roots.log_sigma, inside, outside, row, columns)
    if is_birth_and_death(rates):
        shapes, weights = _births_and_deaths(rates, c + b)
        joint = y
    else:
        steps, _ = _eliminated(rates, c + b, capacity)
        stretch = replace(stretch, row=_weights(rates, stretch, steps[c:]))
        joint = stretch.relative(stretch.counts([b]))[0]
        shapes, weights = _downwards(rates, steps, A.midpoint(joint / joint.sum()))  # type: ignore[assignment]
    # Level c + b is in both parts. The part that is scaled is the one that may underflow, never overflow.
    ratio = weights[-1] / (joint.sum() * A.exp(roots.log_sigma * b))
    if not stretch.peak:
        stretch = replace(stretch, row=A.midpoint(stretch.row * ratio))
        return Levels(shapes[:-1], weights[:-1], stretch, A.ratio(1))
    far_scale = A.exp(-roots.log_sigma * A.ratio(stretch.peak))
    return Levels(shapes[:-1], A.midpoint(weights[:-1] / ratio), stretch, far_scale)
