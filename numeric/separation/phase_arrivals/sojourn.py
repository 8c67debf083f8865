"""The sojourn in a queue whose wait is a sum over product forms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from derive.errors import UnsupportedError
from derive.processes.configurations import configurations
from derive.processes.queue import QueueProcess
from numeric.batch_axis import Numbers
from numeric.mixtures.laws import ExponentialMixture, TimeLaw
from numeric.mixtures.sojourn import Sojourn, with_service
from numeric.precision.arithmetic import Array
from numeric.separation.phase_arrivals.servers import Servers

_MANY_PHASES = 20


def with_like_servers(process: QueueProcess, wait: ExponentialMixture, w: Array) -> TimeLaw:
    """Return the sojourn where all servers have one law. ``w`` holds the root of each term of the wait.

    With one server the poles of the service cancel, and each term is multiplied by B*(-x) = 1/w. That sum
    loses digits in light traffic, but costs nothing for a service of many phases.
    """
    ((law, count),) = process.services
    if count == 1 and law.phases > _MANY_PHASES:
        return ExponentialMixture(wait.arithmetic, wait.weights / w, wait.rates)
    return with_service(wait, law)


def with_unlike_servers(
    process: QueueProcess,
    wait: ExponentialMixture,
    servers: Servers,
    vectors: Array,
    found: Sequence[Array],
    numbers: Numbers | None = None,
) -> TimeLaw:
    """Return the sojourn where the server that a job gets depends on its wait.

    A wait ends with a completion, so each term's vector of configurations shares it out among the groups by
    their completion rates. ``found[n]`` holds the chances that a job finds each configuration with n < c.
    """
    A = wait.arithmetic
    ends = np.cumsum([phases for phases, _ in servers.shape])
    if numbers and numbers.batch_axes:
        values = np.concatenate(np.broadcast_arrays(*map(np.atleast_2d, numbers(A, servers.parameters))), -1)
    elif any(x.free_symbols for x in servers.parameters):
        raise UnsupportedError("this distribution needs a number for each service rate")
    else:
        values = A.array(servers.parameters)

    def busy(n: int) -> Array:
        return np.add.reduceat(np.array(configurations(servers.shape, n)), [0, *ends[:-1]], 1)

    def by_group(block: Array, n: int, step: int) -> Array:
        """Sum each row of a block from n busy servers to n + step, by the group whose number changes."""
        counts = zip(busy(n).T, busy(n + step).T, strict=True)
        return np.stack([np.where(old[:, None] != new, block, A.ratio(0)).sum(-1) for old, new in counts], -1)

    flows = A.matmul(vectors, by_group(servers.completions(A, values, servers.count), servers.count, -1))
    weights = A.midpoint(wait.weights[..., None] * flows / flows.sum(-1, keepdims=True))
    picks = (by_group(servers.blocks(A, values, n).starts, n, 1) for n in range(servers.count))
    at_once = sum((level[..., None] * pick).sum(-2) for level, pick in zip(found, picks, strict=True))
    return Sojourn(wait, [law for law, _ in process.services], np.asarray(at_once), weights)
