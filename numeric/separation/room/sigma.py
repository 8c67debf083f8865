"""The positive root sigma with more digits than floats have, for its powers in a very long room."""

from __future__ import annotations

import numpy as np
from flint import arb

from derive.processes.configurations import configurations
from numeric.precision.arithmetic import FLOAT, Array, Flint, Imprecise
from numeric.separation.room.structure import Structure

_MOST_STEPS = 30


def _shares(room: Structure, vector: Array) -> list[Array]:
    """Return the law of the arrival phase, and that of a server's phase in each group."""
    shape = room.servers.shape
    counts = np.array(configurations(shape, room.servers.count))
    joint = FLOAT.convert(vector).reshape(-1, len(counts))
    parts = [
        joint.sum(1),
        *np.split(joint.sum(0) @ counts, np.cumsum([size for size, _ in shape[:-1]], dtype=int)),
    ]
    return [part / part.sum() for part in parts]


def refined(room: Structure, log_sigma: Array, vector: Array) -> arb:
    """Return log(sigma), so that its error times the capacity is far below a rounding of a float.

    ``vector`` holds the states' shares of the product form, in floats. Each component's share y has
    y M(sigma) = theta y, and the thetas sum to 0. Newton's method solves these equations with one Jacobian
    in floats, until a step changes nothing that matters.
    """
    load, start = room.process.load, float(log_sigma)
    with Flint(160 + room.capacity.bit_length()) as B:
        if load == 1 or room.process.is_birth_and_death:
            return arb(room.log_load(B))
        groups, shares = room.queue.groups, _shares(room, vector)
        sizes, y = [len(share) for share in shares], np.concatenate(shares)
        owners, firsts, n = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes[:-1]]), len(y)
        moves = [
            (first + move.source, first + move.target, move.jump, B.number(move.rate))
            for first, (chain, _) in zip(firsts.tolist(), groups, strict=True)
            for move in chain.moves
        ]
        counts, each = np.array([int(count) for _, count in groups]), np.arange(n)
        # The unknowns are the relative changes of y, then the thetas, and then log(sigma).
        jacobian = np.zeros((n + len(sizes) + 1,) * 2)
        for source, target, jump, rate in moves:
            flow = y[source] * float(rate)
            jacobian[source, source] -= flow
            jacobian[target, source] += (marked := flow * np.exp(-jump * start))
            jacobian[target, -1] -= jump * marked
        thetas = np.add.reduceat(jacobian[:n, :n].sum(1), firsts)
        jacobian[each, each] -= thetas[owners] * y
        jacobian[each, n + owners], jacobian[n + owners, each], jacobian[-1, n:-1] = -y, y, counts
        scales = np.abs(jacobian).max(1)
        solve = FLOAT.solver(jacobian / scales[:, None])
        x = [arb(value) for value in (*y.tolist(), *thetas.tolist(), start)]
        for _ in range(_MOST_STEPS):
            marks = {jump: (-jump * x[-1]).exp() for jump in {move[2] for move in moves}}
            residual = [-x[n + owner] * x[j] for j, owner in enumerate(owners.tolist())]
            for source, target, jump, rate in moves:
                residual[source] -= (flow := x[source] * rate)
                residual[target] += flow * marks[jump]
            residual += [sum(x[first : first + size]) - 1 for first, size in zip(firsts, sizes, strict=True)]
            residual.append(sum(count * theta for count, theta in zip(counts.tolist(), x[n:], strict=False)))
            step = solve(np.array([float(value) for value in residual]) / scales)
            changes = np.append(step[:n] * y, step[n:]).tolist()
            x = [(value - change).mid() for value, change in zip(x, changes, strict=True)]
            if not abs(float(x[-1]) - start) < abs(start) / 4:  # it must not end at the root 1
                break
            if arb(np.abs(np.append(step[:n], step[-1])).max()) * room.capacity < 1e-16:
                return x[-1]
    raise Imprecise("the positive root could not be refined")
